"""Atoms, sums and polynomials at uneven places, against their definitions."""

import itertools

import numpy as np
import pytest

from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.spectrum import analyser, grid
from mdfs_admm._core.spectrum.nufft import RegularSums
from mdfs_admm._core.spectrum.scattered import atoms_at
from mdfs_admm._core.spectrum.spaces import SampleSpace
from tests.independent import complex_normal
from tests.positions.support import atoms, largest_norm


def test_atoms_are_exact_to_rounding():
    times = np.random.default_rng(0).uniform(-0.5, 0.5, (1, 10_000))
    np.testing.assert_allclose(atoms_at(np.ones((1, 1)), times), np.exp(2j * np.pi * times), rtol=0, atol=2e-15)


@pytest.mark.parametrize("count", [(50,), (1,), (7, 12), (3, 9), (5, 2, 6), (5, 6, 5, 7)])
def test_sums_on_a_regular_grid(count):
    rng = np.random.default_rng(0)
    times, values = rng.uniform(-30, 50, (len(count), 25)), complex_normal(rng, (25, 2))
    start, step = rng.uniform(-1, 1, (2, len(count)))
    frequencies = start + step * np.array(list(itertools.product(*map(range, count))))
    expected = (atoms(times.T, frequencies).conj().T @ values).reshape(*count, 2)
    np.testing.assert_allclose(RegularSums(times, start, step, count, 1e-9)(values), expected, atol=1e-7)


@pytest.mark.parametrize("entries", [0, 1 << 30], ids=["by NUFFT", "by band bases"])
@pytest.mark.parametrize(
    "box",
    [[(2, 2.01)], [(-20, 30)], [(0, 2), (5, 5.3)], [(1, 1), (0, 3)], [(0, 0.2), (1, 1.3), (-0.2, 0)]],
    ids=str,
)
def test_a_polynomial_and_its_maximum(box, entries, monkeypatch):
    monkeypatch.setattr(analyser, "_MOST_ENTRIES", entries)
    monkeypatch.setattr(analyser, "_MOST_FUNCTIONS", entries)
    rng = np.random.default_rng(0)
    points, dual = rng.uniform(0, 10, (30, len(box))), complex_normal(rng, (30, 2))
    samples, prior = read_problem(dual, None, box, None, 1, 1, points)
    polynomial = SampleSpace(Problem(samples.values, samples.sampling, prior)).polynomial(dual)
    height, peaks = polynomial.maximum(0.0)
    assert 1 - 1e-12 <= height / largest_norm(points, dual, box) <= 1.01

    peaks = polynomial.peaks(grid.WORKING, 0.0, 0.5, 5)
    times = samples.sampling.centred.T
    at_peaks, jets = atoms(times, peaks.frequencies).T, polynomial.jets(peaks.frequencies, peaks.boxes)
    np.testing.assert_allclose(peaks.heights, np.linalg.norm(at_peaks @ dual.conj(), axis=1), rtol=1e-11)
    rate = 2j * np.pi * times[:, -1:]
    for slot, order in (0, 0), (len(box), 1), (-1, 2):
        expected = at_peaks @ (rate**order * dual.conj())
        np.testing.assert_allclose(jets[:, slot], expected, atol=1e-9 * np.abs(rate).max() ** order)
