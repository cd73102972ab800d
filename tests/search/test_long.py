"""Records that are zoomed or folded."""

import numpy as np
import pytest
import scipy.signal

from mdfs_admm import estimate
from tests import instruments
from tests.independent import complex_normal, relative
from tests.marks import OUTLIERS, expecting

K = np.arange(20_000)


def test_a_long_record_with_gaps():
    arguments, judge = instruments.long_record(np.random.default_rng(0), 400_000, 0.1)
    assert judge(estimate(**arguments))


@pytest.mark.long
def test_a_band_among_hundreds_of_decaying_lines():
    arguments, judge = instruments.crowded_spectrum(np.random.default_rng(0))
    result = estimate(**arguments)
    assert judge(result), result


@pytest.mark.parametrize("real", [False, True])
def test_exact_lines_beside_a_strong_one_far_outside(real):
    x = np.exp(np.outer(K, 2j * np.pi * np.array([0.1001, 0.1004, 0.31]) - [0, 2e-4, 0])) @ [1, 0.5j, 300]
    result = estimate(x.real + 7 if real else x, None, (0.099, 0.102))
    assert instruments.are_the_modes(result, [0.1001, 0.1004], [0, 2e-4], 0, 1e-9)
    np.testing.assert_allclose(result.amplitudes, [1, 0.5j], atol=1e-5)
    np.testing.assert_allclose(result.outside.frequencies, [[0.31]], atol=1e-8)
    assert relative(result.x, x.real + 7 if real else x) < 1e-6


def test_a_zoom_keeps_the_floor_the_baseline_and_the_outliers():
    rng = np.random.default_rng(1)
    y = np.cos(2 * np.pi * 0.1 * K) + scipy.signal.lfilter([1], [1, -0.9], rng.standard_normal(len(K))) + K / 100
    y[[50, 12_000]] = -9999
    with expecting(OUTLIERS):
        result = estimate(y, None, (0.095, 0.105))
    assert instruments.is_the_line(result, 0.1)
    assert np.flatnonzero(result.outliers).tolist() == [50, 12_000]
    np.testing.assert_allclose(result.baseline, K / 100, atol=1)
    places = np.array([0.01, 0.1, 0.4])
    np.testing.assert_allclose(
        result.floor(places[:, None]), np.abs(1 - 0.9 * np.exp(2j * np.pi * places)) ** -2, rtol=0.4
    )


def test_a_zoom_has_the_errors_of_the_whole_record():
    y = np.exp(2j * np.pi * 0.2 * K) + complex_normal(np.random.default_rng(2), len(K))
    zoomed, whole = estimate(y, None, (0.199, 0.201), noise=1), estimate(y, noise=1)
    assert abs(zoomed.frequencies - whole.frequencies) < whole.frequency_errors / 2
    np.testing.assert_allclose(zoomed.frequency_errors, whole.frequency_errors, rtol=0.05)
