"""The fast forms of the atoms, against their definition."""

import numpy as np
import pytest

from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.spectrum.frames import DenseFrame
from mdfs_admm._engine.geometry.fold import Fold, FoldedFrame
from mdfs_admm._engine.geometry.zoom import Zoom, transform, windows_around
from tests.independent import complex_normal


def jets(poles, length):
    """Atoms whose phase refers to the middle and whose envelope peaks at 1, and 2πi (k − middle) times them."""
    k = np.arange(length)
    envelopes = np.exp(-2 * np.pi * poles.imag[:, None] * (k - (length - 1) * (poles.imag[:, None] < 0)))
    atoms = envelopes * np.exp(2j * np.pi * poles.real[:, None] * (k - (length - 1) / 2))
    return np.array([atoms, atoms * 2j * np.pi * (k - (length - 1) / 2)])


def assert_same(frame, dense, rng, rows):
    vectors, scale = complex_normal(rng, (rows, 2)), np.sqrt(dense.gram(None, True).diagonal().real)
    amplitudes = complex_normal(rng, (len(scale) // 2, 2))
    np.testing.assert_allclose((frame.gram(None, True) - dense.gram(None, True)) / np.outer(scale, scale), 0, atol=1e-9)
    difference = frame.correlate(vectors, True) - dense.correlate(vectors, True)
    np.testing.assert_allclose(difference / scale[:, None], 0, atol=1e-8)
    np.testing.assert_allclose(frame.combine(amplitudes), dense.combine(amplitudes), atol=1e-8)


@pytest.mark.parametrize("length", [2048, 4099])
@pytest.mark.parametrize("centre", [0.2, -0.1, 0.0, 0.5, 1.3])
def test_a_zoom_holds_the_fft_of_the_atoms(length, centre):
    rng = np.random.default_rng(0)
    samples, prior = read_problem(complex_normal(rng, length), None, None, None, 1.0, None, None)
    windows = windows_around(np.array([[centre - 0.01, centre + 0.01]]), 5, length, False)
    zoom = Zoom(Problem(samples.values, samples.sampling, prior), False, transform(samples.values, False), windows)
    # Between bins, on one, all but on one, decaying, growing, and gone within a few samples.
    poles = (np.rint(centre * length) + np.array([0.37, 2, -3 + 1e-6, 4 + 0.8j, -6.5 - 0.3j, 1 + 300j])) / length
    bins = np.concatenate(windows)
    lines = Model.of(poles.real[:, None], np.zeros(len(poles), int), 2 * np.pi * poles.imag[:, None])
    expected = DenseFrame(np.fft.fft(jets(poles, length), norm="ortho")[:, :, bins])
    assert_same(zoom.frame(lines, 1), expected, rng, len(bins))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_fold_gives_the_products_of_the_stored_atoms(weighted):
    rng, length = np.random.default_rng(1), 1003
    indices = np.flatnonzero(rng.random(length) < 0.8)
    weights = complex_normal(rng, len(indices)) if weighted else None
    poles = np.array([0.11, 0.1104, -0.3 + 0.002j, 0.45 - 0.0005j])
    expected = DenseFrame(jets(poles, length)[:, :, indices] * (1 if weights is None else weights))
    assert_same(FoldedFrame(Fold(Picks((length,), indices, weights)), poles), expected, rng, len(indices))
