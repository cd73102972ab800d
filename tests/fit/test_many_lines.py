"""The short cuts for many lines agree with atoms that are written out."""

import numpy as np
import pytest

from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.spectrum.nufft import SteadyAtoms
from mdfs_admm._engine.geometry.samples import Grid
from mdfs_admm._engine.noise.model import WHITE
from tests.independent import complex_normal


@pytest.mark.parametrize("shape", [(64,), (17, 20), (16, 19, 18)])
def test_transforms_of_steady_atoms(shape):
    pytest.importorskip("finufft")
    rng = np.random.default_rng(0)
    frequencies, amplitudes = rng.uniform(-1.5, 1.5, (9, len(shape))), complex_normal(rng, (9, 2))
    times = np.indices(shape).reshape(len(shape), -1).T - (np.array(shape) - 1) / 2
    atoms, values = np.exp(2j * np.pi * times @ frequencies.T), complex_normal(rng, (len(times), 2))
    steady = SteadyAtoms(frequencies, shape)
    np.testing.assert_allclose(steady.combine(amplitudes), atoms @ amplitudes, atol=1e-11)
    factors = [np.ones(len(times)), *(2j * np.pi * times.T)]
    for found, factor in zip(steady.correlate(values), factors, strict=True):
        expected = (factor[:, None] * atoms).conj().T @ values
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_a_call_leaves_nothing_behind_for_the_next():
    def coverage(shape):
        problem = Problem(np.ones((np.prod(shape), 1), complex), Picks.everything(shape), None, 0.0, 1e-16)
        return WHITE.coverage(Grid(problem))

    assert [(len(own.densities), own.total) for own in map(coverage, [(64,), (8, 16)])] == [(1, 64), (2, 128)]
