"""Records of lines: chirps, coloured noise, specular paths, and paths beside diffuse scattering."""

import pickle

import numpy as np
import pytest
import scipy.signal

from mdfs_admm import estimate, reconstruct
from tests.channels import decibels, gaussian, paths
from tests.continuum.test_baseline import BAND, K, assert_honest, gappy, tones


def chirp(times):
    return np.exp(2j * np.pi * (0.1 * times + 0.06 * times**2 / 800)) + 0.5 * np.exp(2j * np.pi * 0.07 * times)


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_a_chirp_goes_on_through_a_gap_and_beyond_the_record(part):
    result = pickle.loads(pickle.dumps(reconstruct(gappy(part(chirp(K))), None, BAND)))
    assert_honest(result, part(chirp(K)), 0.015)
    later = np.arange(400, 430) + 0.5
    assert np.all(np.abs(result.predict(later) - part(chirp(later))) < 4 * result.predict_errors(later))
    assert result.predict_errors(later).max() < 0.05


def test_a_chirp_at_uneven_times():
    rng = np.random.default_rng(1)
    times = np.r_[rng.uniform(0, 150, 150), rng.uniform(200, 400, 200)]
    result = reconstruct(chirp(times) + 0.05 * gaussian(rng, 350), None, BAND, positions=times)
    assert np.abs(result.predict(K[150:200]) - chirp(K[150:200])).max() < 0.03


def test_a_tone_that_stops():
    x = (K < 120.5) * np.cos(2 * np.pi * 0.11 * K)
    assert_honest(reconstruct(gappy(x), None, BAND), x, 0.012)


@pytest.mark.parametrize("pole", [0.8, -0.9])
def test_errors_follow_the_colour_of_the_noise(pole):
    rng, found, stated, rival = np.random.default_rng(2), [], [], []
    for _ in range(8):
        y = tones(K) + scipy.signal.lfilter([0.1], [1, -pole], rng.standard_normal(400))
        y[150:200] = np.nan
        result = reconstruct(y, None, BAND)
        found.append((result.x - tones(K)) ** 2)
        stated.append(result.errors**2)
        rival.append((estimate(y, None, BAND).x - tones(K)) ** 2)
    assert decibels(found) < decibels(rival) + 0.5
    assert abs(decibels(stated) - decibels(found)) < 3


def test_red_noise_that_peaks_in_the_prior_is_signal():
    x = tones(K) + scipy.signal.lfilter([0.05], [1, -0.95], np.random.default_rng(3).standard_normal(400))
    assert np.std(reconstruct(x, None, (0, 0.2)).x - x) < 0.05


def later_half(error):
    return decibels(np.abs(error[:, 14:]) ** 2)


@pytest.mark.parametrize("as_grid", [True, False])
def test_specular_paths_predict_the_later_half(as_grid):
    scene, seen = paths(np.random.default_rng(4), 20), slice(28 if as_grid else 14)
    result = reconstruct(scene.y[:, seen], scene.Phi[:, seen], scene.intervals)
    whole = (None, np.arange(28), None)
    error = later_half(result.predict(whole) - scene.x)
    assert error < -36
    assert abs(later_half(result.predict_errors(whole)) - error) < 4


@pytest.mark.long
def test_paths_beside_diffuse_scattering_beat_lines_and_spectrum(monkeypatch):
    scene = paths(np.random.default_rng(5), 5, diffuse=0.1)
    result, lines = reconstruct(*scene.arguments), estimate(*scene.arguments)
    monkeypatch.setattr("mdfs_admm._estimators.continuum.signs.may_be_lines", lambda *_: False)
    error = later_half(result.x - scene.x)
    assert error < min(later_half(own.x - scene.x) for own in (lines, reconstruct(*scene.arguments))) - 0.5
    assert abs(later_half(result.errors) - error) < 3
