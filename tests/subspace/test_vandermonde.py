"""The paper's Theorems 1 and 2 and their corollary."""

import numpy as np
import pytest

from mdfs_admm import union, vandermonde
from tests.independent import PAPER_BOX, PAPER_TONES, atom, complex_normal, in_box, relative


def matrix(tones, weights, shape):
    vectors = np.array([atom(f, shape).ravel() for f in tones]).T
    return (vectors * weights) @ vectors.conj().T


def assert_decomposes(tones, shape, intervals=None, fs=1.0, scale=1.0):
    weights = scale * np.arange(len(tones), 0, -1)
    lines = vandermonde(matrix(np.array(tones) / fs, weights, shape), shape, intervals, fs=fs)
    np.testing.assert_allclose(lines.frequencies, tones, atol=1e-7 * fs)
    np.testing.assert_allclose(lines.amplitudes, weights, rtol=1e-5)
    assert lines.amplitudes.dtype == float


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(2,), (7,), (2, 2), (5, 4), (6, 7), (3, 4, 5)])
def test_a_rank_below_every_side_decomposes(shape, seed):
    assert_decomposes(np.random.default_rng(seed).random((min(shape) - 1, len(shape))), shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("box", [PAPER_BOX, [(-0.2, 0.1), None], [(0.1, 0.9), (2.2, 2.4)]])
def test_within_bands(box, seed):
    assert_decomposes(in_box(np.random.default_rng(seed), box, 4), (6, 7), box)


@pytest.mark.parametrize(
    ("tones", "shape", "intervals"),
    [
        ([[0.1, 0.2], [0.1, 0.6], [0.5, 0.2], [0.5, 0.6]], (5, 5), None),
        ([[0.3, 0.5], [0.4, 0.6], [0.3, 0.55]], (5, 5), PAPER_BOX),
        ([[0.95, 0.2], [0.05, 0.2]], (4, 4), [(0.9, 0.1), (0.2, 0.2)]),
        ([[0.15, 0.35], [0.65, 0.35]], (4, 4), [[(0.1, 0.2), (0.6, 0.7)], (0.3, 0.4)]),
        ([[0.35, 0.55], [0.15, 0.85]], (4, 4), union(PAPER_BOX, [(0.1, 0.2), (0.8, 0.9)])),
        ([[0.0], [0.5]], (4,), None),
        ([[0.2], [0.201]], (8,), (0.1, 0.3)),
        ([[0, 0.2], [0, 0.7]], (1, 5), None),
        ([[0.2, 0.6], [0.3, 0.6]], (5, 1), [(0.1, 0.4), (0.5, 0.7)]),
        ([[0.2, 0, 0.4], [0.3, 0, 0.9]], (3, 1, 4), [(0.1, 0.4), None]),
        ([[0.0]], (1,), None),
    ],
)
def test_shared_frequencies_edges_unions_and_short_axes(tones, shape, intervals):
    assert_decomposes(tones, shape, intervals)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units(scale):
    assert_decomposes(100 * PAPER_TONES, (4, 5), 100 * np.array(PAPER_BOX), 100, scale)


def test_a_faint_line_and_a_rank_above_the_shortest_side():
    tones = np.random.default_rng(0).random((6, 2))
    weights = [5, 4, 3, 2, 1, 1e-7]
    lines = vandermonde(matrix(tones, weights, (4, 5)), (4, 5))
    np.testing.assert_allclose(lines.frequencies, tones, atol=1e-6)
    np.testing.assert_allclose(lines.amplitudes, weights, rtol=1e-4)


def test_inexact_matrices_within_their_tolerance():
    T = matrix(PAPER_TONES, [3, 2, 1], (8, 8))
    noise = complex_normal(np.random.default_rng(0), T.shape)
    for inexact, options in [
        (T.astype(np.complex64), {}),
        (T + 1e-8 * np.eye(64), {}),
        (T + 1e-5 * (noise + noise.conj().T), {"tol": 1e-4}),
    ]:
        lines = vandermonde(inexact, (8, 8), PAPER_BOX, **options)
        np.testing.assert_allclose(lines.frequencies, PAPER_TONES, atol=1e-4)
        assert relative(matrix(*lines, (8, 8)), T) < 1e-4


def test_zero_and_integer_matrices():
    assert vandermonde(np.zeros((6, 6)), (2, 3)).frequencies.shape == (0, 2)
    frequencies, weights = vandermonde([[2, -2], [-2, 2]], 2)
    np.testing.assert_allclose([frequencies[0, 0], weights[0]], [0.5, 2])


T = matrix(PAPER_TONES, [3, 2, 1], (4, 5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((T + np.diag(np.arange(20)), (4, 5)), "not Toeplitz"),
        ((T, (5, 4)), "not Toeplitz.*shape"),
        ((1j * T, (4, 5)), "not PSD.*Hermitian"),
        ((-T, (4, 5)), "not PSD.*eigenvalue"),
        ((matrix(PAPER_TONES, [3, 2, -1], (4, 5)), (4, 5)), "not PSD.*eigenvalue"),
        (([[-1]], 1), "not PSD"),
        ((T + np.eye(20), (4, 5)), "rank 20.*below 4"),
        ((np.eye(5), 5), "rank 5.*below 5"),
        ((T, (4, 5), [(0.32, 0.4), (0.5, 0.6)]), r"0.31 on axis 0.*\(0.32, 0.4\)"),
        ((T, (4, 5), [(0.3, 0.4), (0.5, 0.58)]), r"0.59 on axis 1.*\(0.5, 0.58\)"),
        ((T, (4, 5), [(0.3, 0.4), (0.5, 0.5899)]), r"0.59 on axis 1"),
        ((T, (4, 5), union([(0.3, 0.36), None], [(0.36, 0.4), (0.1, 0.2)])), r"0.37 on axis 0"),
        ((T, (4, 4)), r"T has shape \(20, 20\).*\(16, 16\)"),
        ((T * np.nan, (4, 5)), "T is .*nan.*finite"),
    ],
)
def test_the_failing_condition_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        vandermonde(*arguments)
