"""What `directions` warns of, and what it refuses."""

import pickle
import re

import numpy as np
import pytest

import mdfs_admm
from tests.directions.scenes import RING, coupled, lattice, line, snapshots, steering
from tests.independent import complex_normal

LINE, PLANE = line(np.arange(8) / 2), lattice(3, 3, 1)
Y = snapshots(np.random.default_rng(0), steering(RING, [10, 100]) * [2, 1])


def found(sensors, azimuths, elevations=0.0, **options):
    y = snapshots(np.random.default_rng(0), steering(sensors, azimuths, elevations))
    return mdfs_admm.directions(y, sensors, wavelength=1, **options)


@pytest.mark.parametrize(
    ("sensors", "truth", "wide", "words", "named", "narrow"),
    [
        (LINE, (300, 0), {}, "front from back", [60, 300], {"azimuth": (180, 360)}),
        (PLANE, (60, -40), {"elevation": None}, "above from below", [60, 40, 60, -40], {"elevation": (-90, 0)}),
        (2 * LINE, (70, 0), {"azimuth": (0, 180)}, "grating lobes", [70, 131.1], {"azimuth": (60, 120)}),
        (LINE, (60, 20), {"elevation": None}, "angle from that line", None, {"azimuth": (0, 180), "elevation": 20}),
    ],
    ids=["line", "plane", "grating", "cone"],
)
def test_an_ambiguity_is_named_unless_the_sector_excludes_it(sensors, truth, wide, words, named, narrow):
    with pytest.warns(UserWarning, match=words) as caught:
        assert len(found(sensors, *truth, **wide).azimuths) == 1
    angles = [float(angle) for angle in re.findall(r"(-?[\d.]+)°", str(caught[0].message))]
    assert len(caught) == 1
    assert named is None or sorted(angles) == pytest.approx(sorted(named), abs=1)
    result = found(sensors, *truth, **narrow)
    assert (*result.azimuths, *result.elevations, len(result.outside)) == pytest.approx((*truth, 0), abs=1)


def test_a_wrong_geometry_and_correlated_noise_are_warned_of():
    with pytest.warns(UserWarning, match="responses are off by"):
        found(RING, 60, 35)
    noise = complex_normal(np.random.default_rng(0), (5, 2000))
    with pytest.warns(UserWarning, match="no model explains"):
        mdfs_admm.directions(noise + 0.9 * np.roll(noise, 2, axis=0), 0.2 * LINE[:5], wavelength=1, azimuth=(0, 180))


def test_missing_and_silent_data_are_left_out_and_y_is_kept():
    y = Y.copy()
    y[3], y[5], y[0, 7] = np.nan, 0, np.nan
    before = y.copy()
    with pytest.warns(UserWarning, match="left out") as caught:
        result = mdfs_admm.directions(y, RING, wavelength=1)
    assert [str(each.message)[:10] for each in caught] == ["rows [5] o", "1 of 200 s"]
    assert result.azimuths == pytest.approx([10, 100], abs=1)
    np.testing.assert_array_equal(y, before)


def test_the_time_limit_is_reported():
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
        assert mdfs_admm.directions(Y, RING, wavelength=1, time_limit=1e-9).status == "time_limit"


def test_a_result_prints_and_pickles():
    result = mdfs_admm.directions(Y, RING, wavelength=1, azimuth=(-30, 30))
    assert re.search(r"\n +(9|10)\.\d+ ± 0\.\d+ +0 .*\nOutside the sector.*\((99|100)\.\d, 0\.0\)", repr(result))
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_pickle_without_the_later_fields_gets_them():
    result = mdfs_admm.directions(Y, RING, wavelength=1)
    for name in "speeds", "distances", "speed_errors", "distance_errors", "offset":
        del result.__dict__[name]
    loaded = pickle.loads(pickle.dumps(result))
    assert (loaded.distances.tolist(), loaded.speed_errors.tolist(), loaded.offset) == ([np.inf] * 2, [0, 0], 0)


SNAPSHOTS = {"y": Y, "sensors": RING, "wavelength": 1}
SOUND = {"y": np.random.default_rng(0).standard_normal((8, 2000)), "sensors": RING / 12, "fs": 16000, "speed": 343}
GRID = np.arange(0, 360, 5)
TABLE = {"y": Y, "response": (GRID, coupled(GRID))}


@pytest.mark.parametrize(
    ("base", "changes", "words"),
    [
        (SNAPSHOTS, {"y": Y.T}, "rows must be the 8 sensors.*transpose"),
        (TABLE, {"y": Y[:7]}, "rows must be the 8 sensors"),
        (SNAPSHOTS, {"y": Y[:, :0]}, "no samples"),
        (SNAPSHOTS, {"y": Y + np.inf * (np.arange(200) == 3).any()}, "finite"),
        (SNAPSHOTS, {"y": Y[:1], "sensors": RING[:1]}, "at least 2"),
        (SNAPSHOTS, {"wavelength": None}, "either wavelength.*or fs.*neither"),
        (SNAPSHOTS, {"fs": 1}, "either wavelength.*or fs.*both"),
        (SNAPSHOTS, {"wavelength": -1}, "wavelength=-1"),
        (SNAPSHOTS, {"band": (1, 2)}, "band is for a recording"),
        (SNAPSHOTS, {"sensors": None}, "either sensors or.*neither"),
        (SNAPSHOTS, {"sensors": RING.T}, r"sensors has shape \(2, 8\)"),
        (SNAPSHOTS, {"sensors": line(np.arange(8), 2)}, "all azimuths look the same"),
        (SNAPSHOTS, {"azimuth": (1, 2, 3)}, "no angle or sector"),
        (SNAPSHOTS, {"elevation": (0, 100)}, "-90 to 90"),
        (SNAPSHOTS, {"elevation": (40, 10)}, "lower first"),
        (SNAPSHOTS, {"order": 99}, "largest is 14"),
        (SNAPSHOTS, {"false_alarm": 1}, "false_alarm"),
        (SOUND, {"band": (300, 9000)}, "above half the rate"),
        (SOUND, {"band": (4000, 300)}, "not a band"),
        (SOUND, {"speed": None}, "needs speed"),
        (SOUND, {"carrier": 1e3}, "y is real"),
        (SOUND, {"sensors": RING * 1000}, "same unit of length"),
        (SOUND, {"speed": (400, 300)}, "lower first"),
        (SOUND, {"speed": (300, np.inf)}, "finite numbers"),
        (SOUND, {"speed": (1, 2, 3)}, "no value or range"),
        (SOUND, {"speed": (300, 400), "elevation": None}, "speed and elevation cannot both"),
        (SOUND, {"speed": (300, 400), "sensors": LINE / 12}, "speed and azimuth cannot both"),
        (SNAPSHOTS, {"distance": (0, 10)}, "over 0"),
        (SNAPSHOTS, {"distance": (0.01, 10)}, "too near the middle"),
        (TABLE, {"distance": (5, 10)}, "no use with response"),
        (TABLE, {"sensors": RING}, "both"),
        (TABLE, {"fs": 1}, "no use with response"),
        (TABLE, {"elevation": None}, "only one"),
        (TABLE, {"response": (GRID, coupled(GRID).T)}, "a column for each azimuth"),
        *((TABLE, {"response": (GRID[::n], coupled(GRID[::n]))}, "too coarse") for n in (6, 9, 12, 18, 24)),
    ],
)
def test_bad_input_is_refused_by_its_cause(base, changes, words):
    with pytest.raises(ValueError, match=words):
        mdfs_admm.directions(**(base | changes))
