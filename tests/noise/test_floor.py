import numpy as np
import pytest

import mdfs_admm
from tests import instruments, noises
from tests.independent import complex_normal, signal


@pytest.mark.long
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("name", [*noises.FILTERS, "ridge"])
def test_noise_gives_no_line_and_hides_none(name, missing):
    quiet, single, coverage = noises.study(name, missing, range(6))
    assert (quiet, single) == (1, 1)
    assert coverage >= 0.8


@pytest.mark.parametrize("name", noises.FILTERS)
def test_the_floor_is_the_spectrum_of_the_noise(name):
    frequencies = np.linspace(0.02, 0.1, 9)
    result = mdfs_admm.estimate(noises.coloured(name, np.random.default_rng(0)), None, (20, 120), fs=1000)
    decibels = 10 * np.log10(result.floor(1000 * frequencies[:, None]) / noises.spectrum(name, frequencies))
    assert np.abs(decibels).max() < 3
    assert ("coloured noise" in str(result)) == (name != "white")
    if name == "white":
        np.testing.assert_allclose(result.floor([[30], [400]]), result.noise**2)


def test_a_floor_that_falls_out_of_reach_is_not_biased_elsewhere():
    frequencies = np.linspace(0.02, 0.1, 9)
    floors = [
        mdfs_admm.estimate(noises.coloured("low-passed", np.random.default_rng(seed)), None, noises.BAND).floor
        for seed in range(8)
    ]
    ratios = [floor(frequencies[:, None]) / noises.spectrum("low-passed", frequencies) for floor in floors]
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_snr_is_the_energy_over_the_floor():
    y = signal([[0.2]], [0.5], (400,)) + 0.1 * complex_normal(np.random.default_rng(1), 400)
    assert mdfs_admm.estimate(y, noise=0.1).snr == pytest.approx(10 * np.log10(400 * 0.25 / 0.01), abs=0.2)


def test_false_alarm_is_the_chance_of_a_line_in_noise():
    records = complex_normal(np.random.default_rng(2), (80, 200))
    alarms = [len(mdfs_admm.estimate(y, None, (0.1, 0.4), false_alarm=0.2).amplitudes) > 0 for y in records]
    assert 0.1 <= np.mean(alarms) <= 0.3


def test_a_trend_is_the_baseline_and_no_line():
    y, f = instruments.cosine(np.random.default_rng(3))
    trend = 300 + 40 * instruments.T + 25 * instruments.T**3
    result = mdfs_admm.estimate(y + trend, None, noises.BAND)
    assert instruments.is_the_line(result, f, within=0.02)
    assert len(result.outside.amplitudes) == 0
    np.testing.assert_allclose(result.baseline, trend, atol=0.05)
    assert result.offset == pytest.approx(trend.mean(), abs=0.02)
    np.testing.assert_allclose(result.predict(instruments.K), result.x, atol=1e-9)


@pytest.mark.parametrize(("understated", "common"), [(False, 0.0), (True, 0.3)])
def test_each_sample_is_weighed_by_its_stated_noise(understated, common):
    rng, k = np.random.default_rng(4), np.arange(600)
    stated = np.where(rng.random(600) < 0.5, 0.05, 3.0)
    deviations = np.hypot(stated, common)
    noise = rng.standard_normal(600)
    for part in stated < 1, stated > 1:
        noise[part] /= noise[part].std()
    y = np.cos(2 * np.pi * 0.13 * k) + deviations * noise
    result = mdfs_admm.estimate(y, None, (0.1, 0.2), noise=stated)
    assert instruments.is_the_line(result, 0.13)
    assert not result.outliers.any()
    bound = np.sqrt(2 / np.sum(((k - 299.5) / deviations) ** 2)) / (2 * np.pi)
    assert result.frequency_errors[0, 0] == pytest.approx(bound, rel=0.15 if understated else 0.05)
