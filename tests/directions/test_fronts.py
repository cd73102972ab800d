"""`speed` and `distance` as unknowns, and what happens if they are given wrongly."""

import numpy as np
import pytest

import mdfs_admm
from tests.directions import scenes
from tests.directions.scenes import line, recording, snapshots, spherical

LINE, SCATTERED = line(np.arange(16) / 2, 1), np.random.default_rng(0).uniform(-6, 6, (7, 2))
STATIONS, BAND = np.random.default_rng(1).uniform(-50, 50, (13, 2)), (0.03, 0.25)


def near(y, distance, unit=1.0):
    return mdfs_admm.directions(y, unit * LINE, wavelength=unit, azimuth=(-90, 90), distance=distance)


def scattered(y, speed):
    return mdfs_admm.directions(y, SCATTERED, fs=1, speed=speed, band=BAND)


def seismic(speed):
    y = scenes.pulse(np.random.default_rng(0), STATIONS, 50, 24)
    return mdfs_admm.directions(y, STATIONS, fs=20, speed=speed, band=(0.5, 2))


def check(results, name, truth, bound, ratio):
    found = [(own.azimuths[0], getattr(own, f"{name}s")[0]) for own in results]
    errors = [(own.azimuth_errors[0], getattr(own, f"{name}_errors")[0]) for own in results]
    gaps = np.abs(np.subtract(found, truth))
    assert sum(len(own.azimuths) != 1 for own in results) <= 1
    assert np.all(np.sqrt(np.mean(gaps**2, axis=0)) < ratio * bound)
    assert np.all(np.mean(gaps < 1.96 * np.array(errors), axis=0) > 0.8)
    assert np.all(np.mean(errors, axis=0) < ratio * bound)


@pytest.mark.long
def test_a_distance_meets_the_bound_and_its_error_bars():
    ys = (snapshots(np.random.default_rng(seed), spherical(LINE, 20, 15)) for seed in range(40))
    check([near(y, (5, np.inf)) for y in ys], "distance", (20, 15), scenes.distance_bound(LINE, 20, 15), 1.35)


@pytest.mark.long
def test_a_speed_meets_the_bound_and_its_error_bars():
    ys = (recording(np.random.default_rng(seed), SCATTERED, [70], samples=1000, decibels=5) for seed in range(40))
    check([scattered(y, (0.7, 2)) for y in ys], "speed", (70, 1), scenes.speed_bound(SCATTERED, 70, BAND, 1000, 5), 1.5)


def test_distances_are_in_the_unit_of_the_sensors_and_may_be_known():
    y = snapshots(np.random.default_rng(0), spherical(LINE, [20, -30], np.array([15, 1e9]), 1) * [2, 1])
    result = near(y, (1, np.inf), 0.2)
    assert (*result.azimuths, result.distances[0]) == pytest.approx((20, -30, 3), abs=0.1)
    assert result.distances[1] > 100
    assert "distance" in repr(result)
    known = near(snapshots(np.random.default_rng(0), spherical(LINE, 20, 15)), 15)
    assert (*known.azimuths, *known.distances, *known.distance_errors) == pytest.approx((20, 15, 0), abs=0.1)
    assert np.isnan(known.speeds).all()


def test_two_waves_have_their_own_speeds():
    rng = np.random.default_rng(0)
    y = 2 * recording(rng, SCATTERED, [70], samples=1000) + recording(rng, SCATTERED / 1.5, [200], samples=1000)
    result = scattered(y, (0.7, 2))
    assert result.azimuths == pytest.approx([70, 200], abs=1)
    assert result.speeds == pytest.approx([1, 1.5], rel=0.02)


def test_a_wrong_speed_is_named_and_allowed_for():
    y = recording(np.random.default_rng(0), SCATTERED, [70], samples=2000, decibels=5)
    with pytest.warns(UserWarning, match=r"cross the array at about (0\.99|1(\.00|,))"):
        result = scattered(y, 0.88)
    assert abs(result.azimuths[0] - 70) < 4 * result.azimuth_errors[0] < 1
    assert (*result.speeds, *result.speed_errors) == (0.88, 0)
    with pytest.warns(UserWarning, match="at an end of the range of speed"):
        scattered(y, (0.7, 0.98))


@pytest.mark.long
@pytest.mark.parametrize("speed", [24, (15, 40)])
def test_a_pulse_that_takes_a_fifth_of_the_record_to_cross(speed):
    result = seismic(speed)
    assert (*result.azimuths, *result.speeds) == pytest.approx((50, 24), abs=0.3)


@pytest.mark.long
def test_a_wave_that_outlasts_so_short_a_record_is_one_source():
    y = recording(np.random.default_rng(0), STATIONS * 20 / 24, [50], samples=4000)[:, :400]
    result = mdfs_admm.directions(y, STATIONS, fs=20, speed=(15, 40), band=(0.5, 2))
    assert (*result.azimuths, *result.speeds) == pytest.approx((50, 24), abs=0.7)


def test_an_arrival_that_nothing_explains_is_warned_of():
    with pytest.warns(UserWarning, match="coherent power is left.*speed, elevation or distance"):
        assert len(seismic(20).azimuths) == 0
    y = recording(np.random.default_rng(0), 4 * SCATTERED, [70], 65, samples=8000)
    with pytest.warns(UserWarning, match="coherent power is left"):
        mdfs_admm.directions(y, 4 * SCATTERED, fs=1, speed=1, band=BAND)
