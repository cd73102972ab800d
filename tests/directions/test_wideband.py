"""`directions` on recordings."""

import numpy as np
import pytest

import mdfs_admm
from tests.directions.scenes import line, recording, ring, towards

RATE, SPEED = 16_000, 343.0
MICROPHONES = ring(8, 0.05)


def heard(y, sensors=MICROPHONES, **options):
    return mdfs_admm.directions(y, sensors, fs=RATE, speed=SPEED, **options)


def sound(seed, azimuths, elevations=0.0, sensors=MICROPHONES, **options):
    return recording(np.random.default_rng(seed), sensors * RATE / SPEED, azimuths, elevations, **options)


@pytest.mark.parametrize("decibels", [-8, 20, 80])
def test_two_sources_at_any_level(decibels):
    result = heard(sound(0, [30, 110], decibels=decibels))
    assert np.sort(result.azimuths) == pytest.approx([30, 110], abs=2 if decibels < 0 else 0.1)


def test_powers_and_noise_are_those_in_the_band():
    result = heard(3 * sound(0, [200], decibels=6, samples=32_000), band=(2000, 6000))
    assert result.powers == pytest.approx([9 / 2], rel=0.06)
    assert result.noise**2 == pytest.approx(9 / 2 / 4, rel=0.06)


def test_the_band_chooses_between_tones():
    times, rng = np.arange(8000) / RATE, np.random.default_rng(0)
    y = rng.standard_normal((8, 8000))
    for frequency, azimuth in (1237, 77), (3111, 250):
        y += np.cos(2 * np.pi * frequency * (times + MICROPHONES @ towards(azimuth)[:2] / SPEED))
    assert heard(y, band=(500, 2000)).azimuths == pytest.approx([77], abs=2)
    assert heard(y, band=(2500, 4000)).azimuths == pytest.approx([250], abs=2)


def test_a_tone_between_bins_is_steered_at_its_own_frequency():
    sensors, times = line(0.04 * np.arange(6)), np.arange(8000) / RATE
    for frequency in 1510, 1560:
        y = np.cos(2 * np.pi * frequency * (times + sensors @ towards(25) / SPEED))
        y += 0.01 * np.random.default_rng(0).standard_normal(y.shape)
        assert heard(y, sensors, azimuth=(0, 180)).azimuths == pytest.approx([25], abs=0.2)


def test_a_diffuse_field_is_noise():
    rng = np.random.default_rng(0)
    azimuths, elevations = rng.uniform(0, 360, 150), np.degrees(np.arcsin(rng.uniform(-1, 1, 150)))
    field = sound(1, azimuths, elevations, samples=4000) / 150**0.5
    assert len(heard(field, band=(300, 4000)).azimuths) == 0
    assert heard(field + 0.5 * sound(2, [140], samples=4000), band=(300, 4000)).azimuths == pytest.approx([140], abs=3)


def test_elevation_is_found_too():
    result = heard(sound(0, [300], 35, samples=4000), band=(1000, 5000), elevation=(0, 90))
    assert (*result.azimuths, *result.elevations) == pytest.approx((300, 35), abs=0.5)


def test_baseband_samples_are_steered_at_their_carrier():
    y = recording(np.random.default_rng(0), ring() / 3, [123], carrier=3, samples=4000)
    result = mdfs_admm.directions(y, ring() / 3, fs=1, speed=1, carrier=3)
    assert result.azimuths == pytest.approx([123], abs=0.1)


def test_gaps_and_a_noisy_microphone_do_no_harm():
    y = sound(0, [30])
    y[2] += 5 * np.random.default_rng(1).standard_normal(8000)
    y[5, 3000:3100] = np.nan
    assert heard(y).azimuths == pytest.approx([30], abs=0.2)


def test_a_record_too_short_for_frames_may_have_a_gap():
    y = sound(0, [30], samples=150)
    y[5, 70:72] = np.nan
    assert heard(y).azimuths == pytest.approx([30], abs=2)


def test_silence_has_no_sources():
    result = heard(np.zeros((8, 4000)))
    assert (len(result.azimuths), result.noise, result.status) == (0, 0, "solved")


@pytest.mark.long
def test_the_errors_allow_for_echoes():
    covered = []
    for seed in range(12):
        rng, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(8000)
        ways = towards(np.r_[140, rng.uniform(0, 360, 40)], np.r_[0, np.degrees(np.arcsin(rng.uniform(-1, 1, 40)))])
        delays = np.r_[0, rng.uniform(40, 1500, 40)] - MICROPHONES @ ways[:2] * RATE / SPEED
        levels = np.r_[1, 0.3 * np.exp(-delays[0, 1:] / 1000)]
        room = np.einsum("k,mkf->mf", levels, np.exp(-2j * np.pi * delays[:, :, None] * frequencies))
        y = np.fft.irfft(room * np.fft.rfft(rng.standard_normal(8000))) + 0.05 * rng.standard_normal((8, 8000))
        result = heard(y, band=(300, 4000))
        covered.append(abs(result.azimuths[0] - 140) < 1.96 * result.azimuth_errors[0] < 4)
    assert sum(covered) >= 9
