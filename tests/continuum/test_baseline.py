"""A record of lines keeps its baseline and loses its outliers."""

import pickle

import numpy as np
import pytest

import mdfs_admm

K, BAND = np.arange(400.0), (0.05, 0.2)
BASELINES = {"ramp": lambda t: 3 + t / 50, "bow": lambda t: (t / 100 - 2) ** 2, "step": lambda t: 4.0 * (t > 300.5)}


def tones(times):
    return np.cos(2 * np.pi * 0.08 * times) + 0.5 * np.cos(2 * np.pi * 0.13 * times + 1)


def gappy(x):
    y = x + 0.05 * np.random.default_rng(0).standard_normal(x.shape)
    y[150:200] = np.nan
    return y


def assert_honest(result, x, most=0.025):
    error, stated = (np.sqrt(np.mean(np.abs(own) ** 2)) for own in (result.x - x, result.errors))
    assert error < most
    assert 1 / 3 < error / stated < 2


@pytest.mark.parametrize("name", BASELINES)
def test_the_baseline_is_kept(name):
    x = tones(K) + BASELINES[name](K)
    result = pickle.loads(pickle.dumps(mdfs_admm.reconstruct(gappy(x), None, BAND)))
    assert_honest(result, x)
    assert result.noise == pytest.approx(0.05, rel=0.15)
    times = np.array([20.5, 170.25])
    np.testing.assert_allclose(result.predict(times), tones(times) + BASELINES[name](times), atol=0.06)


def test_at_uneven_times_in_other_units():
    times = np.sort(np.random.default_rng(1).uniform(0, 400, 300))
    x = 1e3 * (tones(times) + BASELINES["ramp"](times))
    y = x + 50 * np.random.default_rng(0).standard_normal(300)
    assert_honest(mdfs_admm.reconstruct(y, None, (5, 20), positions=times / 100 + 7), x, 25)


def test_complex_snapshots_on_ramps():
    x = np.exp(2j * np.pi * 0.1 * K)[:, None] * [1, 1j] + np.outer(K / 100, [1, -2j])
    assert_honest(mdfs_admm.reconstruct(gappy(x), None, BAND, snapshot_axis=1), x)


def test_outliers_are_set_aside():
    y = gappy(tones(K))
    y[[30, 250, 333]] = 8
    with pytest.warns(UserWarning, match="3 of 350 samples lie far from the fit"):
        assert_honest(mdfs_admm.reconstruct(y, None, BAND), tones(K))


def test_a_pulse_in_the_prior_is_signal():
    x = tones(K) + 10 * np.exp(-(((K - 300) / 9) ** 2)) * np.cos(2 * np.pi * 0.125 * K)
    assert np.abs(mdfs_admm.reconstruct(gappy(x), None, BAND).x - x)[250:350].max() < 0.15
