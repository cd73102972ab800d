"""The peak picker, against SciPy's maximum filter."""

import numpy as np
import pytest
import scipy.ndimage

from mdfs_admm._core.spectrum.maxima import grid_maxima, isolated


@pytest.mark.parametrize("shape", [(200,), (17, 1, 23), (6, 7, 8)])
@pytest.mark.parametrize("wraps", [False, True])
@pytest.mark.parametrize("reach", [1, 2])
def test_isolated_maxima_are_those_of_a_filter(shape, wraps, reach):
    power, periodic = np.random.default_rng(0).exponential(size=shape), [wraps] * len(shape)
    highest = scipy.ndimage.maximum_filter(power, 2 * reach + 1, mode="wrap" if wraps else "nearest")
    found = isolated(power, grid_maxima(power, periodic, 0.0)[0], periodic, reach)
    assert sorted(found) == np.flatnonzero(power == highest).tolist()
    assert (np.diff(power.flat[found]) <= 0).all()


def test_a_peak_between_nodes_counts_for_its_top():
    nodes = np.arange(40.0)
    power = np.exp(-(((nodes - 10.5) / 2) ** 2) - 1e-3 * nodes) + 0.5 * np.exp(-(((nodes - 30) / 2) ** 2))
    assert power.max() < 0.95
    assert grid_maxima(power, [False], 0.95)[0].tolist() == [10]
    assert grid_maxima(power, [False], 0.1)[0].tolist() == [10, 30]
    assert grid_maxima(power, [False], 0.1, most=1)[0].tolist() == [10]
