"""`directions` on arrays as they are in the field: noise with a shape, responses that are off, and poor snapshots."""

import warnings

import numpy as np
import pytest

import mdfs_admm
from tests.directions import scenes
from tests.directions.scenes import RING, line, snapshots, steering
from tests.independent import complex_normal

THREE = [-40, 5, 30]


def generators(count):
    return map(np.random.default_rng, range(2000, 2000 + count))


def broadside(count):
    return line(np.arange(count) / 2, 1)


def on_line(y, **options):
    return mdfs_admm.directions(y, broadside(len(y)), wavelength=1, azimuth=(-90, 90), **options)


def on_ring(y):
    return mdfs_admm.directions(y, RING, wavelength=1)


def is_right(result, azimuths, tolerance):
    return scenes.Case({}, np.array(azimuths)).is_right(result, tolerance)


@pytest.mark.long
def test_sea_noise_is_no_source_and_hides_none_that_is_15_db_under_it():
    empty, right, sensors = 0, 0, broadside(32)
    for rng in generators(8):
        sea = scenes.sea(rng, sensors, 1000)
        empty += len(on_line(sea).azimuths) == 0
        right += is_right(
            on_line(sea + 10**-0.25 * steering(sensors, THREE) @ complex_normal(rng, (3, 1000))), THREE, 1
        )
    assert min(empty, right) >= 7


@pytest.mark.long
@pytest.mark.parametrize(("flaw", "coverage"), [(scenes.misplaced, 0.8), (scenes.coupled_line, 0.6)])
def test_wrong_responses_leave_the_sources_alone_with_wider_errors(flaw, coverage):
    results = [on_line(snapshots(rng, flaw(rng, broadside(16), THREE), 500, 20)) for rng in generators(15)]
    right = [result for result in results if is_right(result, THREE, 1.5)]
    assert len(right) >= 14
    covered = [(scenes.misses(own, THREE)[1] < 1.96 * own.azimuth_errors[np.argsort(own.azimuths)]) for own in right]
    assert np.mean(covered) > coverage
    assert all("responses are off by about" in repr(result) for result in right)


@pytest.mark.long
@pytest.mark.parametrize("spreading", [0, 1])
def test_a_near_source_is_one_source_and_its_distance_is_named(spreading):
    y = snapshots(np.random.default_rng(0), scenes.spherical(broadside(32), 20, 100, spreading))
    with pytest.warns(UserWarning, match=r"curved, as from a distance of about (9[7-9]|10[0-3])"):
        result = on_line(y)
    assert result.azimuths == pytest.approx([20], abs=0.05)
    assert (*result.distances, *result.distance_errors) == (np.inf, 0)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: scenes.filtered(rng, 8, 2000),
        lambda rng: scenes.filtered(rng, 8, 300),
        lambda rng: complex_normal(rng, (8, 500)) + complex_normal(rng, (8, 1)),
    ],
    ids=["filtered", "filtered and short", "offsets"],
)
def test_without_a_transmitter_there_is_no_source(make):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert sum(len(on_ring(make(rng)).azimuths) > 0 for rng in generators(10)) <= 1


def test_the_errors_cover_in_filtered_noise():
    covered = []
    for rng in generators(20):
        result = on_ring(steering(RING, 70) @ scenes.filtered(rng, 8, 1000)[:1] + 0.3 * scenes.filtered(rng, 8, 1000))
        covered.append(abs(result.azimuths[0] - 70) < 1.96 * result.azimuth_errors[0])
    assert sum(covered) >= 16


def test_an_offset_is_stated_and_leaves_the_source():
    rng = np.random.default_rng(0)
    offsets = 3 * np.array([[1], [-1j], [-1], [-1], [1j], [1], [1], [-1j]])
    result = on_ring(snapshots(rng, steering(RING, 70)) + offsets)
    assert (*result.azimuths, result.offset) == pytest.approx((70, 3), abs=0.5)
    with pytest.warns(UserWarning, match="same constant"):
        assert len(on_line(complex_normal(rng, (8, 500)) + 1).azimuths) == 0


@pytest.mark.parametrize("frequencies", [(0, 0), (0.11, 0.013)], ids=["steady", "tones"])
def test_a_steady_source_is_no_offset_and_a_tone_no_dependence(frequencies):
    waves = np.exp(2j * np.pi * np.outer(frequencies, np.arange(200))) * [[2], [1j]]
    result = on_ring(steering(RING, [10, 100]) @ waves + 0.3 * complex_normal(np.random.default_rng(0), (8, 200)))
    assert result.azimuths == pytest.approx([10, 100], abs=0.6)
    assert result.azimuth_errors.max() < 0.25


@pytest.mark.parametrize("rows", [slice(None), slice(3, 4)], ids=["all sensors", "one sensor"])
def test_two_wild_snapshots_in_200_do_no_harm(rows):
    right = 0
    for rng in generators(10):
        y = snapshots(rng, steering(RING, [10, 100]))
        y[rows, rng.choice(200, 2)] += 10 ** rng.uniform(1, 4) * complex_normal(rng, (8, 2))[rows]
        right += is_right(on_ring(y), [10, 100], 1)
    assert right >= 9


def test_a_burst_from_a_source_is_not_wild():
    rng = np.random.default_rng(0)
    y = snapshots(rng, steering(RING, 10))
    y[:, 50:56] += 5 * steering(RING, 100) @ complex_normal(rng, (1, 6))
    assert is_right(on_ring(y), [10, 100], 1)


@pytest.mark.long
@pytest.mark.parametrize(("count", "error"), [(256, 0), (160, 0.03), (1024, 0)])
def test_a_large_array(count, error):
    rng, sensors = np.random.default_rng(0), scenes.ring(count, count / 25)
    y = snapshots(rng, scenes.misplaced(rng, sensors, [200, 65, 330], error) * [4, 2, 1], 200, 0)
    result = mdfs_admm.directions(y, sensors, wavelength=1)
    assert np.all(np.abs(result.azimuths - [200, 65, 330]) < 4 * result.azimuth_errors)
    assert result.snr == pytest.approx([12, 6, 0], abs=1)
    assert result.powers == pytest.approx([16, 4, 1], rel=0.25)
    assert result.gain_error == pytest.approx(2 * np.pi * error, rel=0.5)


def test_too_many_sensors_are_refused():
    with pytest.raises(mdfs_admm.TooLargeError, match="20000 sensors, and the limit is 1024"):
        on_line(np.ones((20_000, 2), complex))
