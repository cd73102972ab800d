"""Polynomials, their peaks and frames against direct sums."""

import numpy as np
import pytest

from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.lift.axis import Axis, Kind
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix, Picks
from mdfs_admm._core.spectrum import grid, kernels
from mdfs_admm._core.spectrum.analyser import Analyser
from mdfs_admm._core.spectrum.spaces import SampleSpace, is_separable
from tests.independent import atom, complex_normal, in_box, largest_modulus, phases


def centred(frequency, shape):
    return (atom(frequency, shape) * np.exp(-1j * np.pi * np.dot(frequency, np.array(shape) - 1))).ravel()


def test_the_kernels_number_the_kinds_alike():
    assert (kernels._EXPONENTIAL, kernels._BAND, kernels._FOURIER) == (Kind.EXPONENTIAL, Kind.BAND, Kind.FOURIER)


@pytest.mark.parametrize(
    ("shape", "box"),
    [((40,), [(0.1, 0.3)]), ((37,), [None]), ((6, 9), [(0.9, 0.2), None]), ((4, 5, 6), [None, (0, 0.1), (0.2, 0.7)])],
)
def test_jets_match_differentiated_sums(shape, box):
    rng = np.random.default_rng(1)
    signal, points = complex_normal(rng, (int(np.prod(shape)), 2)), in_box(rng, box, 70)
    jets = Analyser(shape, read_prior(box, shape, 1.0), 1e-15)(signal).jets(points, np.zeros(70, int))
    rates = 2j * np.pi * (np.indices(shape).reshape(len(shape), -1).T - (np.array(shape) - 1) / 2).T
    weights = [1, *rates, *(rates[i] * rates[j] for i in range(len(shape)) for j in range(i + 1))]
    for point, jet in zip(points, jets, strict=True):
        for weight, found in zip(weights, jet, strict=True):
            np.testing.assert_allclose(found, weight * centred(point, shape) @ signal.conj(), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("length", "width", "count"), [(20, 1.0, 64), (500, 1.0, 2000), (30, 0.3, 50), (1501, 0.4, 900)]
)
def test_every_kind_of_sweep_gives_the_modulus(length, width, count):
    coefficients = complex_normal(np.random.default_rng(2), (length, 2))
    sweep = grid.sweep(Axis(Kind.EXPONENTIAL, length, length, -0.2, width), count)
    expected = coefficients.T @ np.exp(2j * np.pi * np.outer(np.arange(length), sweep.nodes))
    np.testing.assert_allclose(np.abs(sweep.apply(coefficients)), np.abs(expected), atol=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_no_finer_grid_finds_a_higher_value(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(int(n) for n in rng.integers(2, 9, 1 + seed % 3))
    box = [None if rng.random() < 0.3 else (low, low + rng.uniform(0.02, 0.9)) for low in rng.random(len(shape))]
    signal = complex_normal(rng, shape)
    if seed % 2:  # a long, nearly level ridge
        signal = 1e-4 * signal + np.fromfunction(lambda *k: k[0] == k[-1], shape) * signal
    top, peaks = Analyser(shape, read_prior(box, shape, 1.0), 1e-15)(signal.reshape(-1, 1)).maximum(0.0)
    assert largest_modulus(signal, box, {1: 20_000, 2: 600, 3: 120}[len(shape)]) <= top * (1 + 1e-9)
    assert abs(np.vdot(signal, atom(peaks.frequencies[0], shape))) == pytest.approx(top, rel=1e-10)


@pytest.mark.parametrize("name", ["whole", "symbols", "nearly whole", "sparse", "matrix"])
def test_every_kind_of_frame_is_the_dense_jacobian(name):
    rng, shape = np.random.default_rng(3), (12, 9, 11)
    sampling = {
        "whole": Picks.everything(shape),
        "symbols": Picks(shape, np.arange(1188), phases(rng, 1188)),
        "nearly whole": Picks(shape, np.sort(rng.choice(1188, 1100, replace=False))),
        "sparse": Picks(shape, rng.choice(1188, 90), complex_normal(rng, 90)),
        "matrix": Matrix(shape, complex_normal(rng, (20, 1188))),
    }[name]
    values = complex_normal(rng, (sampling.count, 2))
    problem = Problem(values, sampling, read_prior(None, shape, 1.0))
    assert is_separable(problem) == (name not in ("sparse", "matrix"))
    points = rng.random((4, 3))
    atoms = np.transpose([centred(point, shape) for point in points])
    times = np.indices(shape).reshape(3, -1) - (np.array(shape)[:, None] - 1) / 2
    jacobian = sampling.apply(np.hstack([atoms] + [2j * np.pi * time[:, None] * atoms for time in times]))
    frame = SampleSpace(problem).frame(points, np.zeros(4, int))
    gram = jacobian.conj().T @ jacobian
    np.testing.assert_allclose(frame.gram(np.full(len(values), 2.0), True), 2 * gram, atol=1e-6)
    np.testing.assert_allclose(frame.gram(None, False), gram[:4, :4], atol=1e-8)
    np.testing.assert_allclose(frame.correlate(values, True), jacobian.conj().T @ values, atol=1e-8)
    np.testing.assert_allclose(frame.combine(values[:4]), jacobian[:, :4] @ values[:4], atol=1e-10)
