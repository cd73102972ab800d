"""The transform that stands in where FINUFFT is not installed."""

import sys

import numpy as np
import pytest

from mdfs_admm import estimate, solve, synthesize
from mdfs_admm._core.spectrum import nufft
from mdfs_admm._core.spectrum.gridding import Gridding
from tests.independent import complex_normal
from tests.positions.support import largest_norm


@pytest.fixture
def without_finufft(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    nufft._finufft.cache_clear()
    yield
    assert nufft._finufft.cache_info().currsize, "no transform was asked for"
    nufft._finufft.cache_clear()


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-9, 1e-12, 1e-14])
@pytest.mark.parametrize("modes", [(5,), (32,), (7, 24), (6, 5, 9)])
def test_sums_are_as_accurate_as_asked(modes, accuracy):
    rng = np.random.default_rng(0)
    # Few binary digits make the reference's phases exact.
    turns, values = rng.integers(-(2**29), 2**29, (len(modes), 40)) / 2**30, complex_normal(rng, 40)
    turns[:, :3] = -0.5, 0, 0.5
    k = np.stack(np.meshgrid(*(np.arange(count) - count // 2 for count in modes), indexing="ij"), axis=-1)
    expected = np.exp(-2j * np.pi * (k @ turns % 1)) @ values
    error = np.abs(Gridding(modes, turns, accuracy).execute(values) - expected).max()
    assert error <= 3 * accuracy * np.linalg.norm(values)


@pytest.mark.usefixtures("without_finufft")
def test_a_wide_band_is_certified_and_estimated():
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0, 100, 80))
    y = synthesize([3.3, 17.1], [2, 1j], positions=times)
    solution = solve(y, None, (0, 20), positions=times)
    assert solution.certified
    assert largest_norm(times[:, None] - times[0], solution.dual[:, None], [(0, 20)]) <= 1 + 1e-6
    np.testing.assert_allclose(solution.frequencies, [[3.3], [17.1]], atol=1e-6)
    found = estimate(y + 0.05 * complex_normal(rng, 80), None, (0, 20), positions=times)
    np.testing.assert_allclose(found.frequencies, [[3.3], [17.1]], atol=1e-3)
