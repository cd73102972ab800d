"""The forms that `positions` takes, labelled arrays, and bad input."""

import datetime
import subprocess
import sys

import numpy as np
import pytest

from mdfs_admm import TooLargeError, solve, synthesize
from tests.positions.support import atoms, offsets

pd, xr, cftime = map(pytest.importorskip, ["pandas", "xarray", "cftime"])

MILLISECONDS = np.random.default_rng(0).choice(20_000, 30, replace=False)
SECONDS = MILLISECONDS / 1000
DATES = np.datetime64("2024-03-31T00:59:50") + MILLISECONDS.astype("m8[ms]")  # across a change of the clocks
# Across the 30th of February.
CFTIMES = [cftime.Datetime360Day(2024, 2, 30, 23, 59, 50) + datetime.timedelta(seconds=time) for time in SECONDS]
BAND = (3, 3.7)
Y = atoms(offsets(SECONDS, ()), [3.21]) @ [2j]


def assert_found(solution, frequency=3.21):
    assert solution.certified
    np.testing.assert_allclose(solution.frequencies, np.atleast_2d(frequency), rtol=1e-6)
    np.testing.assert_allclose(solution.amplitudes, [2j], atol=1e-3)


FORMS = {
    "list": SECONDS.tolist(),
    "tuple of numbers": tuple(SECONDS),
    "tuple of one axis": (SECONDS,),
    "column": SECONDS[:, None],
    "row": SECONDS[None],
    "dates": DATES,
    "spans": DATES - DATES[0],
    "datetimes": DATES.tolist(),
    "timedeltas": (DATES - DATES[0]).tolist(),
    "datetimes with a zone": [time.replace(tzinfo=datetime.UTC) for time in DATES.tolist()],
    "index": pd.Index(SECONDS),
    "index with a zone": pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Europe/Berlin"),
    "periods": pd.DatetimeIndex(DATES).to_period("ms"),
    "column of periods": pd.Series(pd.DatetimeIndex(DATES).to_period("ms")),
    "list of periods": list(pd.DatetimeIndex(DATES).to_period("ms")),
    "cftime": CFTIMES,
    "series": pd.Series(DATES),
    "nullable": pd.array(SECONDS, "Float64"),
    "frame": pd.DataFrame({"t": DATES}),
    "coordinate": xr.DataArray(Y, {"t": DATES}).t,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_times(form):
    solution = solve(Y, None, BAND, positions=FORMS[form])
    assert_found(solution)
    if form != "row":
        np.testing.assert_allclose(solution.predict(FORMS[form]), Y, atol=1e-4)


def test_large_integers_lose_no_digit():
    assert_found(solve(Y, None, (3e3, 3.7e3), positions=SECONDS / 1000), 3210)
    assert_found(solve(Y, None, (3e-3, 3.7e-3), positions=2**62 + MILLISECONDS), 3.21e-3)


@pytest.mark.parametrize("form", ["stamps", "zoned", "spans", "numpy", "integers"])
def test_lists_keep_their_nanoseconds(form):
    stamps = pd.Timestamp("2024-03-31") + pd.to_timedelta(MILLISECONDS, "ns")
    times = {
        "stamps": stamps,
        "zoned": stamps.tz_localize("Asia/Tokyo"),
        "spans": stamps - stamps[0],
        "numpy": stamps.values,
        "integers": stamps.asi8,
    }[form]
    scale = 1e-3 if form == "integers" else 1e6
    assert_found(solve(Y, None, np.multiply(BAND, scale), positions=np.array(list(times), object)), 3.21 * scale)


def test_nanoseconds_over_centuries():
    days = np.datetime64("1700-01-01") + 9 * MILLISECONDS.astype("m8[D]")
    scale, late = 1 / (9000 * 86400), np.array(["2600-01-01"], "M8[D]")
    solution = solve(Y, None, np.multiply(BAND, scale), positions=days.astype("M8[ns]"))
    assert_found(solution, 3.21 * scale)
    np.testing.assert_allclose(solution.predict(days.astype("M8[ns]")), Y, atol=1e-4)
    turns = 3.21 * (late - days.min()).astype(float) / 9000
    np.testing.assert_allclose(solution.predict(late), 2j * np.exp(2j * np.pi * turns), atol=1e-3)
    ticks = days.astype("M8[ns]").astype(np.int64)
    assert_found(solve(Y, None, np.multiply(BAND, scale / 1e9), positions=ticks), 3.21 * scale / 1e9)


def test_a_nullable_frame_is_its_numbers():
    y = np.cos(np.arange(24.0)[:, None] + [0, 1])
    y[5] = np.nan
    frame = pd.DataFrame(y).astype("Float64")
    mask = pd.Series([None, *[True] * 23], dtype="boolean")
    expected = solve(y, np.arange(24) > 0, snapshot_axis=1)
    np.testing.assert_array_equal(solve(frame, mask, snapshot_axis=1).x, expected.x)
    with pytest.raises(TypeError, match="array of numbers"):
        solve(frame.assign(note="a"), snapshot_axis=1)


def test_a_falling_index_gets_a_warning_whose_remedy_works():
    series = pd.Series(synthesize([0.2], [2j], 20))[::-1]
    with pytest.warns(UserWarning, match=r"y\.index falls.*mirrors.*positions=y\.index"):
        solve(series)
    assert_found(solve(series, None, (0, 0.9), positions=series.index), 0.2)


def test_too_many_snapshots_are_blamed(monkeypatch):
    monkeypatch.setenv("MDFS_ADMM_MEMORY_GB", "0.0615")
    with pytest.raises(TooLargeError, match=r"64 points with 2000000 snapshots.*at most 10009 snapshots at a time$"):
        solve(np.broadcast_to(1j, (64, 2_000_000)), snapshot_axis=1)


def test_columns_of_dates_and_numbers():
    places = np.random.default_rng(1).uniform(0, 2, 30)
    y, table = Y * np.exp(2j * np.pi * 0.4 * (places - places.min())), pd.DataFrame({"t": DATES, "x": places})
    for positions in table, pd.MultiIndex.from_frame(table):
        assert_found(solve(y, None, [(3.1, 3.3), (0, 1)], positions=positions), [3.21, 0.4])


@pytest.mark.parametrize("times", [SECONDS, DATES, np.arange(30.0)], ids=["numbers", "dates", "even"])
def test_missing_positions_and_samples(times):
    clean = synthesize([3.21], [2j], positions=times)
    unplaced, unseen = np.arange(30) == 4, np.arange(30) == times.argmin()
    y = np.where(unseen, np.nan, np.where(unplaced, 99, clean))
    solution = solve(y, None, BAND, positions=np.ma.masked_array(times, unplaced))
    assert_found(solution)
    np.testing.assert_allclose(solution.x, np.where(unplaced, np.nan, clean), atol=1e-4)
    assert not solution.dual[unplaced | unseen].any()


def test_repeated_positions_and_listed_values():
    assert_found(solve(np.tile(Y, 2), None, BAND, positions=np.tile(SECONDS, 2)))
    mask = np.arange(30) % 3 > 0
    solution = solve(Y[mask], mask, BAND, positions=SECONDS)
    np.testing.assert_allclose(solution.x, Y, atol=1e-4)


@pytest.mark.parametrize("fs", [8, [8], (None, 8)])
def test_an_even_axis_has_its_rate_and_needs_no_band(fs):
    y = np.outer(Y, np.exp(2j * np.pi * 7 * np.arange(4) / 8))
    assert_found(solve(y, None, [BAND, None], fs=fs, positions=(SECONDS, None)), [3.21, 7])


def test_a_band_wider_than_an_even_grids_period_is_taken_as_it_is():
    solution = solve(synthesize([0.3], [1], 8), None, (0.6, 2), positions=np.arange(8))
    assert solution.frequencies.tolist() == [[pytest.approx(1.3)]]


@pytest.mark.parametrize(
    ("y", "options", "remedy"),
    [
        (pd.Series(Y, np.sort(DATES)), {}, r"positions=y\.index"),
        (pd.Series(np.where(np.arange(30) == 7, np.nan, Y)).dropna(), {}, r"positions=y\.index"),
        (pd.DataFrame([Y, Y], columns=SECONDS), {"snapshot_axis": 0}, r"positions=y\.columns"),
        (xr.DataArray(Y, {"when": ("row", DATES)}, "row"), {}, r"positions=y\['when'\]"),
        (xr.DataArray(Y, {"when": ("row", DATES), "row": range(30)}, "row"), {}, r"positions=y\['when'\]"),
        (xr.DataArray(Y, {"time": sorted(CFTIMES)}), {}, r"positions=y\['time'\]"),
        (xr.DataArray(Y, {"when": ("row", CFTIMES)}, "row"), {}, r"positions=y\['when'\]"),
        (xr.DataArray([Y, Y], {"t": SECONDS}, ("x", "t")), {}, r"positions=\(None, y\['t'\]\)"),
    ],
)
def test_uneven_labels_get_a_warning(y, options, remedy):
    with pytest.warns(UserWarning, match=f"unevenly spaced.*{remedy}") as caught:
        solve(y, tau=1e3, **options)
    assert (caught[0].message.argument, caught[0].filename) == ("positions", __file__)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (pd.Series(Y), {}),
        (pd.Series(Y, (np.arange(30) / 3).round(3)), {}),
        (pd.Series(Y, pd.date_range("2024-01-01", periods=30, freq="h")), {}),
        (pd.Series(Y, [f"sensor {k}" for k in range(30)]), {}),
        (pd.Series(Y)[SECONDS > 5], {"Phi": SECONDS > 5}),
        (xr.DataArray([Y, Y], {"t": SECONDS}, ("x", "t")), {"snapshot_axis": 1}),
        (pd.Series(Y, SECONDS), {"positions": SECONDS, "intervals": BAND}),
    ],
)
def test_other_labels_get_none(y, options, recwarn):
    solve(y, tau=1e3, **options)
    assert not recwarn.list


def test_neither_package_is_imported():
    script = "import sys, mdfs_admm; mdfs_admm.synthesize([1], [1], positions=[0, 1.5]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "xarray", "finufft"} & set(modules)


@pytest.mark.parametrize(
    ("options", "error", "argument", "message"),
    [
        ({"intervals": None}, ValueError, "intervals", "no band for axis 0"),
        ({"intervals": [[BAND, None]]}, ValueError, "intervals", "no band for axis 0"),
        ({"intervals": (3.7, 3)}, ValueError, "intervals", r"\(3.7, 3\).*nothing wraps"),
        ({"intervals": (0, np.inf)}, ValueError, "intervals", "finite ends"),
        ({"intervals": [BAND, BAND]}, ValueError, "intervals", "for 2 axes, but positions has 1"),
        ({"intervals": (0, 1e6)}, TooLargeError, "intervals", r"band-span product of 1\.9\de\+07.*limit is 5e\+06"),
        ({"intervals": (0, 1e6), "positions": DATES}, TooLargeError, "intervals", "dates count in seconds"),
        ({"intervals": (0, 1e5), "y": np.full((30, 999), 1j), "snapshot_axis": 1}, TooLargeError, "intervals", "GB"),
        ({"intervals": (1e12, 1e12)}, TooLargeError, "intervals", "cycles over the span"),
        ({"positions": SECONDS[1:]}, ValueError, "positions", r"29 entries, but y has shape \(30,\)"),
        ({"positions": (SECONDS, SECONDS)}, ValueError, "positions", "column_stack"),
        ({"positions": [SECONDS, SECONDS]}, ValueError, "positions", "a row per sample"),
        ({"positions": (SECONDS, None)}, ValueError, "positions", r"do not fit y of shape \(30,\)"),
        ({"y": np.ones((30, 4))}, ValueError, "positions", "snapshot_axis"),
        ({"positions": np.append(SECONDS[1:], -np.inf)}, ValueError, "positions", "infinite at index 29"),
        ({"positions": np.full(30, 7.0)}, ValueError, "positions", "all equal"),
        ({"y": [1j], "positions": [7]}, ValueError, "positions", "all equal"),
        ({"positions": np.full(30, np.nan)}, ValueError, "positions", "missing"),
        ({"positions": SECONDS * 1e-315}, ValueError, "positions", "change the unit"),
        ({"positions": []}, ValueError, "positions", "0 entries"),
        ({"positions": Y}, TypeError, "positions", "real numbers, dates"),
        ({"positions": ["2024-01-01"] * 30}, TypeError, "positions", "real numbers, dates"),
        ({"positions": [[1, 2], [3]]}, ValueError, "positions", "ragged"),
        ({"positions": np.ones((30, 2, 2))}, ValueError, "positions", r"shape \(30, 2, 2\)"),
        ({"fs": 10}, ValueError, "fs", "no use beside positions"),
        ({"shape": 31}, ValueError, "positions", r"do not fit shape=\(31,\)"),
        ({"Phi": np.ones((30, 30))}, ValueError, "Phi", "a mask or weights"),
    ],
)
def test_bad_input(options, error, argument, message):
    with pytest.raises(error, match=message) as caught:
        solve(**{"y": Y, "intervals": BAND, "positions": SECONDS} | options)
    assert caught.value.argument == argument


def test_dates_and_numbers_do_not_mix():
    with pytest.raises(TypeError, match="placed by dates"):
        solve(Y, None, BAND, positions=DATES).predict([1.0])
