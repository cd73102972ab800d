"""Baselines that jump."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

from mdfs_admm import estimate
from tests.independent import complex_normal
from tests.instruments import BAND, cosine, is_the_line
from tests.marks import OUTLIERS, allowing, expecting
from tests.noises import FILTERS, coloured

K, F = np.arange(1024), 0.047
LEVELS = {
    "sharp": 3.0 * (K > 160),
    "small": 0.5 * (K > 150),
    "huge": -100.0 * (K > 512),
    "soft": 3 * scipy.special.expit((K - 160) / 2),
    "twice": 3.0 * (K > 170) - 2.0 * (K > 890),
    "on a slope": 3.0 * (K > 160) + K / 300,
}


def tone(rng, times=K, noise=0.05):
    return np.cos(2 * np.pi * F * times + 1) + noise * rng.standard_normal(len(times))


@pytest.mark.parametrize("name", LEVELS)
@pytest.mark.parametrize("missing", [0, 0.1])
def test_a_jump_is_baseline_and_no_line(name, missing):
    rng = np.random.default_rng(0)
    kept = rng.random(1024) >= missing
    result = estimate(np.where(kept, tone(rng) + LEVELS[name], np.nan), None, BAND)
    assert is_the_line(result, F), result
    assert len(result.outside.amplitudes) == 0
    assert not result.outliers.any()
    assert np.sqrt(np.mean((result.baseline - LEVELS[name])[kept] ** 2)) < 0.02
    np.testing.assert_allclose(result.predict(K), result.x, atol=1e-9)
    assert "which jumps" in str(result)


def test_exact_data_with_a_jump_come_back_exactly():
    result = estimate(np.cos(2 * np.pi * F * K) + LEVELS["sharp"], None, BAND)
    np.testing.assert_allclose(result.frequencies, [[F]], atol=1e-10)
    np.testing.assert_allclose(result.baseline, LEVELS["sharp"], atol=1e-7)


def test_a_jump_at_unsorted_uneven_times():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 1024, 600)
    result = estimate(tone(rng, times) + 3 * (times > 150), None, BAND, positions=times)
    assert is_the_line(result, F), result
    np.testing.assert_allclose(result.baseline, 3 * (times > 150), atol=0.03)


def test_a_jump_in_one_channel_of_complex_data():
    levels = np.outer(K > 170, [2 + 2j, 0])
    y = np.exp(2j * np.pi * F * K)[:, None] + levels + 0.05 * complex_normal(np.random.default_rng(0), (1024, 2))
    result = estimate(y, None, BAND, snapshot_axis=1)
    np.testing.assert_allclose(result.frequencies, [[F]], atol=1e-5)
    np.testing.assert_allclose(result.baseline, levels, atol=0.03)


@pytest.mark.long
def test_a_jump_in_a_series_that_is_long_enough_to_zoom():
    times = np.arange(4096) / 4
    result = estimate(tone(np.random.default_rng(0), times) + 3 * (times > 160), None, BAND, fs=4)
    assert is_the_line(result, F), result
    np.testing.assert_allclose(result.baseline, 3 * (times > 160), atol=0.03)


@allowing(OUTLIERS)  # at the edges
def test_the_edges_of_a_square_wave_are_lines():
    y = scipy.signal.square(2 * np.pi * 3.3 * K / 1024) + 0.05 * np.random.default_rng(0).standard_normal(1024)
    result = estimate(y, None, (0.002, 0.012))
    np.testing.assert_allclose(result.frequencies[:, 0] * 1024, [3.3, 9.9], atol=0.2)
    assert "jumps" not in str(result)


@pytest.mark.parametrize("name", FILTERS)
def test_noise_with_gaps_and_spikes_has_no_jump(name):
    rng = np.random.default_rng(0)
    y = coloured(name, rng)
    y[[200, 500, 501]] += 50 * y.std()
    y[300:400] = y[rng.random(1024) < 0.2] = np.nan
    assert "jumps" not in str(estimate(y, None, BAND, outliers=False))


def test_a_long_burst_that_is_set_aside_does_not_let_the_floor_take_a_line():
    rng = np.random.default_rng([16, 3])
    (y, f), _ = cosine(rng), rng.random()
    y += 0.1 * coloured("AR(0.9)", rng) + 30 * (K > 772) * rng.standard_normal(1024)
    with expecting(OUTLIERS):
        result = estimate(y, None, BAND)
    assert is_the_line(result, f), result
    assert result.outliers.sum() > 240
