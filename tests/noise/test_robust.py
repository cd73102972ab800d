"""The noise's level from a quantile."""

import numpy as np
import pytest

from mdfs_admm._engine.noise.robust import noise_level


@pytest.mark.parametrize("numbers", [1, 2, 16])
@pytest.mark.parametrize("quantile", [0.2, 0.5])
def test_the_level_is_the_variance_whatever_lines_there_are(numbers, quantile):
    powers = np.mean(np.random.default_rng(0).normal(scale=3, size=(50_000, numbers)) ** 2, axis=1)
    powers[::200] = 1e9
    assert noise_level(powers, numbers / 2, quantile=quantile) == pytest.approx(9, rel=0.05)
