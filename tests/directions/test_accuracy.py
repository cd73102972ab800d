"""`directions` on snapshots, with the number of sources not given."""

import warnings
from functools import partial

import numpy as np
import pytest

import mdfs_admm
from tests.directions import scenes
from tests.directions.scenes import CUBE, ELL, RING, TILTED, line, misses, snapshots, steering
from tests.independent import complex_normal


def trials(make, count):
    for seed in range(count):
        case = make(np.random.default_rng(1000 + seed))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield case, mdfs_admm.directions(**case.arguments)


def on_ring(y, **options):
    return mdfs_admm.directions(y, RING, wavelength=1, **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"apart": 8, "sector": True}, {"coherent": True}, {"coherent": True, "sector": True}],
    ids=["25", "8", "coherent", "coherent in a sector"],
)
@pytest.mark.long
def test_a_pair_on_a_ring_meets_the_bound_and_its_error_bars(options):
    ratios, covered, correlated = [], [], []
    for case, result in trials(partial(scenes.pair, **options), 50):
        if case.is_right(result, 4):
            rows, gaps = misses(result, case.azimuths)
            ratios.append(gaps / case.bound)
            covered.append(gaps < 1.96 * result.azimuth_errors[rows])
            correlated.append(result.correlated)
    assert len(ratios) >= 48
    assert 0.75 < np.sqrt(np.mean(np.square(ratios))) < 1.25
    assert np.mean(covered) > 0.87
    assert np.mean(correlated) == pytest.approx(float(options.get("coherent", 0)), abs=0.1)


def test_errors_of_gain_are_measured_and_widen_the_error_bars():
    results = [(case, result) for case, result in trials(partial(scenes.pair, errors=True), 20)]
    right = [(misses(result, case.azimuths), result) for case, result in results if case.is_right(result, 6)]
    assert len(right) >= 18
    assert np.mean([gaps < 1.96 * result.azimuth_errors[rows] for (rows, gaps), result in right]) > 0.8
    assert np.median([result.gain_error for _, result in right]) == pytest.approx(np.hypot(0.115, 0.175), rel=0.2)


@pytest.mark.parametrize(
    ("make", "tolerance", "count"),
    [
        (scenes.tabled, 0.6, 15),
        (partial(scenes.spatial, sensors=ELL, elevation=(15, 75)), 3, 10),
        (partial(scenes.spatial, sensors=TILTED, elevation=(40, 80)), 3, 10),
        (partial(scenes.spatial, sensors=CUBE, elevation=(-70, 70)), 3, 10),
        (scenes.crowd, 2, 5),
    ],
    ids=["table", "L", "tilted", "cube", "seven on five"],
)
@pytest.mark.long
def test_other_arrays(make, tolerance, count):
    assert sum(case.is_right(result, tolerance) for case, result in trials(make, count)) >= count - 1


def test_three_coherent_paths():
    def make(rng):
        azimuths = rng.uniform(0, 360) + np.cumsum(rng.uniform(40, 90, 3))
        y = snapshots(rng, steering(RING, azimuths), mixing=np.exp(2j * np.pi * rng.uniform(size=(3, 1))))
        return scenes.Case({"y": y, "sensors": RING, "wavelength": 1}, azimuths)

    assert sum(case.is_right(result, 3) for case, result in trials(make, 10)) >= 9


@pytest.mark.long
@pytest.mark.parametrize("count", [1, 5, 200])
def test_noise_gives_sources_about_as_rarely_as_asked(count):
    rng = np.random.default_rng(count)
    alarms = [len(on_ring(complex_normal(rng, (8, count)), false_alarm=0.01).azimuths) > 0 for _ in range(40)]
    assert sum(alarms) <= 3


@pytest.mark.parametrize(("count", "mixing"), [(1, None), (30, None), (30, np.array([[1], [1j]]))])
def test_exact_data_give_exact_directions(count, mixing):
    y = snapshots(np.random.default_rng(0), steering(RING, [10, 50]), count, 400, mixing)
    assert np.sort(on_ring(y).azimuths) == pytest.approx([10, 50], abs=1e-4)


@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_powers_noise_and_ranking_are_in_the_units_of_y(scale):
    y = snapshots(np.random.default_rng(0), steering(RING, [200, 70]) * [1, 3], 4000)
    result = on_ring(scale * y)
    assert result.azimuths == pytest.approx([70, 200], abs=0.2)
    assert result.powers / scale**2 == pytest.approx([9, 1], rel=0.06)
    assert result.noise / scale == pytest.approx(0.1**0.5, rel=0.02)
    assert result.snr == pytest.approx([19.54, 10], abs=0.3)


def test_a_table_s_scale_is_that_of_the_powers():
    grid, y = np.arange(-180, 181, 6), snapshots(np.random.default_rng(0), 5 * scenes.coupled([40]), 2000)
    result = mdfs_admm.directions(y, response=(grid, 5 * scenes.coupled(grid)))
    assert (*result.azimuths, *result.powers) == pytest.approx((40, 1), abs=0.08)


def test_a_table_may_cover_an_arc_in_uneven_steps():
    rng, sensors = np.random.default_rng(0), line(np.arange(8) / 2, 1)
    grid = np.arange(-60, 61, 3) + rng.uniform(-1, 1, 41)
    y, response = snapshots(rng, steering(sensors, [-20, 33]) * [2, 1]), (grid, steering(sensors, grid))
    assert mdfs_admm.directions(y, response=response).azimuths == pytest.approx([-20, 33], abs=0.3)
    with pytest.raises(ValueError, match="beyond the table"):
        mdfs_admm.directions(y, response=response, azimuth=(0, 90))


@pytest.mark.parametrize(
    ("azimuth", "inside", "outside"),
    [
        (None, [350, 100], []),
        ((300, 60), [350], [100]),
        ((-60, 60), [-10], [100]),
        ((60, 120), [100], [350]),
        ([(340, 0), (90, 110)], [350, 100], []),
        (100, [100], [350]),
        ((150, 200), [], [350, 100]),
    ],
)
def test_azimuths_come_in_the_sector_s_terms_and_the_rest_lie_outside(azimuth, inside, outside):
    result = on_ring(snapshots(np.random.default_rng(0), steering(RING, [350, 100]) * [2, 1]), azimuth=azimuth)
    assert result.azimuths == pytest.approx(inside, abs=0.6)
    assert result.outside == pytest.approx(np.column_stack([outside, np.zeros(len(outside))]), abs=0.6)


def test_elevation_may_be_known_limited_or_at_a_pole():
    y = snapshots(np.random.default_rng(0), steering(CUBE, [60, 200], [30, -40]) * [2, 1])
    limited = mdfs_admm.directions(y, CUBE, wavelength=1, elevation=(0, 60))
    assert np.r_[limited.azimuths, limited.elevations, limited.outside[0]] == pytest.approx([60, 30, 200, -40], abs=1)
    known = on_ring(snapshots(np.random.default_rng(0), steering(RING, 60, 30)), elevation=30)
    assert (*known.azimuths, *known.elevations, *known.elevation_errors) == pytest.approx((60, 30, 0), abs=0.5)
    y = snapshots(np.random.default_rng(0), steering(CUBE, 0, 90))
    assert 89 < mdfs_admm.directions(y, CUBE, wavelength=1, elevation=None).elevations[0] <= 90


def test_the_error_along_a_line_is_finite_and_covers():
    sensors = line(0.4 * np.arange(8))
    for seed in range(6):
        y = snapshots(np.random.default_rng(seed), steering(sensors, 0))
        result = mdfs_admm.directions(y, sensors, wavelength=1, azimuth=(0, 180))
        assert result.azimuths[0] < 6
        assert 0.2 < result.azimuth_errors[0] < 4


def test_a_noisy_sensor_counts_for_less():
    rng = np.random.default_rng(0)
    y = snapshots(rng, steering(RING, [10, 100]) * [2, 1])
    y[3] += 10 * complex_normal(rng, 200)
    assert on_ring(y).azimuths == pytest.approx([10, 100], abs=0.6)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_a_given_order_is_kept(order):
    result = on_ring(snapshots(np.random.default_rng(0), steering(RING, [10, 100]) * [3, 1]), order=order)
    assert len(result.azimuths) == order
    assert result.azimuths[:2] == pytest.approx([10, 100][:order], abs=3)
