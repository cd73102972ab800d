"""`toeplitz`, `synthesize` and `tau_for` against their definitions."""

import numpy as np
import pytest

from mdfs_admm import Lines, synthesize, tau_for, toeplitz
from tests.independent import complex_normal, signal


@pytest.mark.parametrize("shape", [(1,), (5,), (2, 3), (4, 1), (3, 2, 4)])
def test_toeplitz_has_the_lag_of_row_minus_column(shape):
    B = np.asfortranarray(complex_normal(np.random.default_rng(0), [2 * n - 1 for n in shape]))
    points = list(np.ndindex(shape))
    expected = [[B[tuple(np.subtract(m, n) + shape - 1)] for n in points] for m in points]
    np.testing.assert_array_equal(toeplitz(B), expected)


@pytest.mark.parametrize(
    ("B", "message"),
    [(np.ones((3, 4)), r"B has shape \(3, 4\).*odd"), (1.0, r"B has shape \(\)"), ([1, np.nan, 1], "B is nan")],
)
def test_toeplitz_refuses(B, message):
    with pytest.raises(ValueError, match=message):
        toeplitz(B)


@pytest.mark.parametrize("shape", [(7,), (3, 4), (2, 1, 5)])
def test_synthesize_sums_the_exponentials(shape):
    rng = np.random.default_rng(0)
    frequencies, amplitudes = rng.uniform(-2, 2, (3, len(shape))), complex_normal(rng, (3, 2))
    fs = rng.uniform(1, 100, len(shape))
    expected = np.stack([signal(frequencies, column, shape) for column in amplitudes.T], axis=-1)
    np.testing.assert_allclose(synthesize(frequencies, amplitudes[:, 0], shape), expected[..., 0], atol=1e-12)
    np.testing.assert_allclose(synthesize(frequencies * fs, amplitudes, shape, fs=fs), expected, atol=1e-12)


def test_synthesize_takes_one_line_or_none():
    np.testing.assert_allclose(synthesize(0.1, 2, 5), signal([[0.1]], [2], (5,)))
    np.testing.assert_allclose(synthesize([0.1, 0.2], 2, (3, 4)), signal([[0.1, 0.2]], [2], (3, 4)))
    np.testing.assert_array_equal(synthesize([], [], (3, 4)), np.zeros((3, 4)))


def test_tau_for_follows_its_formula_and_lies_above_the_spectrum_of_noise():
    log = np.log(200)
    expected = 15 * (1 + 1 / log) * np.sqrt(200 * log + 200 * np.log(4 * np.pi * log))
    assert tau_for(15, np.int64(200)) == pytest.approx(expected)
    assert tau_for(0, 10) == 0
    assert np.abs(np.fft.fft(15 * complex_normal(np.random.default_rng(0), (50, 200)), 2000)).max() < expected


def test_lines_unpack_and_print_as_a_short_table():
    frequencies, amplitudes = lines = Lines(np.linspace(0, 0.99, 100)[:, None], np.ones(100))
    assert frequencies is lines.frequencies
    assert amplitudes is lines.amplitudes
    assert len(str(lines).splitlines()) < 16
    assert "88 weaker" in str(lines)


def test_decays_are_in_the_units_of_fs_and_start_at_the_first_sample():
    t, u = np.arange(5) / 10, np.arange(4) / 2
    expected = 2j * np.outer(np.exp((2j * np.pi * 3 - 7) * t), np.exp((2j * np.pi * 0.4 + 1) * u))
    for where in ({"shape": (5, 4), "fs": (10, 2)}, {"positions": (t + 9, None), "shape": (5, 4), "fs": 2}):
        np.testing.assert_allclose(synthesize([3, 0.4], [2j], decays=[7, -1], **where), expected)
    np.testing.assert_allclose(synthesize([0, 0.5], [1, 1], 3, decays=np.log(2)), [2, 0, 0.5], atol=1e-15)


@pytest.mark.parametrize(
    ("decays", "message"), [([1, 2], "2 rows for 1 frequencies"), ([np.nan], "finite"), (-100, "check its sign")]
)
def test_bad_decays(decays, message):
    with pytest.raises(ValueError, match=f"decays.*{message}"):
        synthesize([0.1], [1], 16, decays=decays)
