"""Dates, calendars and the units of axes, against the values that the files were written from."""

import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from mdfs_admm import load, read

from .support import assert_same, mat5, netCDF4, saved
from .test_units import K, Y, table

HOUR = 1 / 24


def assert_even(recording, fs, unit="Hz", y=Y):
    assert_same(recording.y, y)
    assert (recording.fs, recording.positions, recording.unit) == (pytest.approx(fs, rel=1e-5), None, unit)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("year", [1999, 1968, 2068])
@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y", "%d.%m.%y %H:%M", "%d-%b-%y"])
def test_two_digit_years_stay_in_order(write, form, year, order):
    dates = [(datetime.date(year, 6, 1) + datetime.timedelta(9 * at)).strftime(form) for at in range(40)]
    assert_even(read(write(table("date,x", dates[::order])), per="day"), 1 / 9, "cycles per day", Y[::order])


def test_two_digit_years_over_more_than_a_century(write):
    dates = [f"31/12/{year % 100:02}" for year in range(1870, 2030, 4)]
    assert read(write(table("date,x", dates)), per="year").fs == pytest.approx(0.25, rel=1e-4)


@pytest.mark.parametrize("zone", ["", "Z", "+02:00", "-0330", " UTC"])
@pytest.mark.parametrize("step", [125, 1250])
def test_nanoseconds(write, zone, step):
    stamps = np.datetime64("2024-05-01T23:59:59.999999000") + step * K
    assert_even(read(write(table("time,x", stamps, "{}" + zone))), 1e9 / step)


def test_falling_times_of_day_pass_midnight(write):
    times = [f"{(10 - at) % 24}:00" for at in K]
    assert_even(read(write(table("time,x", times))), 1 / 3600, y=Y[::-1])


def sheet(write, *columns, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append([*["date", "time"][-len(columns) :], "x"])
    for at, value in enumerate(Y):
        book.active.append([*(float(serials[at]) for serials, _ in columns), value])
        for column, (_, shown) in enumerate(columns):
            book.active.cell(at + 2, column + 1).number_format = shown
    return write(saved(book.save), "times.xlsx")


@pytest.mark.parametrize(
    ("start", "step", "shown"),
    [
        (0.75, HOUR, "h:mm"),
        (0, 2, "h:mm AM/PM"),
        (0.75, HOUR, "[h]:mm:ss"),
        (0.75, HOUR, "yyyy-mm-dd h:mm"),
        (45000.75, HOUR, "h:mm"),
        (45000, 1, "d-mmm"),
        (45000, HOUR, "dd/mm/yyyy"),
        (0, 1 / 800 / 86400, "mm:ss.000"),
        (0.5, 1 / 48000 / 86400, "h:mm:ss.000"),
        (45000.5, 1 / 800 / 86400, "yyyy-mm-dd hh:mm:ss.000"),
    ],
)
@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
def test_excel_times(write, start, step, shown, epoch):
    assert_even(read(sheet(write, (start + step * K, shown), epoch=epoch)), 1 / (step * 86400))


def test_round_excel_times_give_a_round_rate(write):
    assert read(sheet(write, (45000.5 + K / 800 / 86400, "yyyy-mm-dd hh:mm:ss.000"))).fs == 800


def test_excel_dates_beside_times_keep_a_missing_day(write):
    days, hours = np.divmod(K + 24 * (K >= 30), 24)
    recording = read(sheet(write, (45000 + days, "yyyy-mm-dd"), (hours / 24, "h:mm")))
    assert_even(recording, 1 / 3600, y=np.insert(Y, 30, [np.nan] * 24))


@pytest.mark.parametrize(("name", "step"), [("timestamp", 0.25), ("Date Time", 1), ("time", HOUR)])
def test_serial_dates_are_a_question(write, name, step):
    path = write(table(f"{name},x", 45000 + step * K))
    with pytest.raises(ValueError, match='columns="seconds" or columns="days"'):
        read(path)
    assert_even(read(path, columns="days"), 1 / step, "cycles per day")
    assert_even(read(path, columns="seconds"), 1 / step)
    assert_same(load(path), Y)


@pytest.mark.parametrize("name", ["date", "Date (UTC)", "Datum", "serial_date"])
@pytest.mark.parametrize("first", [45292, 739252], ids=["Excel", "MATLAB"])
def test_serial_dates_under_a_bare_date_are_days(write, name, first):
    path = write(table(f"{name},x", first + K / 8))
    assert_even(read(path), 8, "cycles per day")
    assert_even(read(path, per="hour"), 1 / 3, "cycles per hour")


def test_serial_dates_beside_an_array_are_days(write):
    assert_even(read(write(mat5({"y": Y, "timestamp": 45000 + HOUR * K}), "a.mat")), 24, "cycles per day")


@pytest.mark.parametrize(
    ("heading", "fs", "unit"),
    [
        ("d (mm),x", 1, "cycles per mm"),
        ("Depth h (m),x", 1, "cycles per m"),
        ("s (m),x", 1, "cycles per m"),
        ("d,x\n(mm),(V)", 1, "cycles per mm"),
        ("v [m/s],x", 1, "cycles per m/s"),
        ("d_mm,x", 1, "cycles per unit of d_mm"),
        ("time_s (ms),x", 1000, "Hz"),
        ("t_h,x", 1, "cycles per hour"),
        ("t/d,x", 1, "cycles per day"),
        ("Time (mS),x", 1000, "Hz"),
        ("Time (Ms),x", 1e-6, "Hz"),
        ("BJD (TDB),x", 1, "cycles per day"),
        ("time (days since 2000-01-01),x", 1 / 86400, "Hz"),
        ("f (mHz),x", 1e3, "s"),
        ("f (MHz),x", 1e-6, "s"),
        ("FREQ_MHZ,x", 1e-6, "s"),
    ],
)
def test_a_stated_unit_beats_a_name(write, heading, fs, unit):
    assert_even(read(write(table(heading, K))), fs, unit)


@pytest.mark.parametrize(("stated", "fs"), [("5 mHz", 5e-3), ("5 MHz", 5e6), ("5 MS/s", 5e6), ("5 kSPS", 5e3)])
def test_the_case_of_a_rate(write, stated, fs):
    assert_even(read(write(table(f"# fs = {stated}\nn,x", K))), fs)


def test_a_temperature_is_no_second_time(write):
    assert_even(read(write(table("time,T (K),x", [f"{at / 2},{290 + at}" for at in K])), "x"), 2)


def dataset(path, format="NETCDF4", dimension="time", **variables):
    with netCDF4().Dataset(path, "w", format=format) as root:
        root.createDimension(dimension, 40)
        for name, (values, attributes) in ({"y": (Y, {})} | variables).items():
            stored = root.createVariable(name, "i4" if values.dtype == int else values.dtype, dimension)
            stored[:] = values
            for key, value in attributes.items():
                (stored.setncattr_string if isinstance(value, list) else stored.setncattr)(key, value)
    return path


FORMATS = pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])


@pytest.mark.parametrize("units", ["µs", ["µs"], ["microseconds since 2024-01-01"]])
def test_units_as_a_string(tmp_path, units):
    assert_even(read(dataset(tmp_path / "a.nc", time=(2.0 * K, {"units": units}))), 5e5)


@FORMATS
@pytest.mark.parametrize("calendar", ["360_day", "noleap", "366_day", "julian", "standard"])
def test_a_year_is_the_calendars_own(tmp_path, format, calendar):
    cftime = pytest.importorskip("cftime")
    marks = {"units": "hours since 1850-01-01", "calendar": calendar}
    years = cftime.date2num([cftime.datetime(2001 + 4 * at, 1, 1, calendar=calendar) for at in range(40)], **marks)
    found = read(dataset(tmp_path / "a.nc", format, time=(years.astype(float), marks)), per="year")
    assert found.fs == pytest.approx(0.25, rel=3e-5)
    months = dataset(tmp_path / "b.nc", format, time=(K, marks | {"units": "months since 1850-01-01"}))
    assert_even(read(months, per="year"), 12, "cycles per year")


@FORMATS
@pytest.mark.parametrize(
    ("name", "marks"),
    [("valid_time", {}), ("epoch", {"units": "seconds since 1970-01-01"}), ("z", {"axis": "T", "units": "s"})],
)
def test_a_time_axis_under_any_name(tmp_path, format, name, marks):
    path = dataset(tmp_path / "a.nc", format, name, **{name: (2 * (K + (K > 5)), marks)})
    assert_even(read(path), 0.5, y=np.insert(Y, 6, np.nan))
    assert_same(load(path, stretch=("20s", None)), Y[9:])


@FORMATS
@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("name", ["time", "launch"])
def test_times_along_a_dimension_of_observations(tmp_path, format, name, numbered):
    times = np.sort(np.random.default_rng(0).uniform(0, 50, 40))
    variables = {"y": (Y, {"coordinates": f"{name} lat"}), "lat": (1.0 * K, {})}
    variables |= {name: (times, {"units": "hours since 2024-01-01"})} | ({"obs": (K, {})} if numbered else {})
    recording = read(dataset(tmp_path / "a.nc", format, "obs", **variables), per="hour")
    assert_same(recording.y, Y)
    assert_allclose(recording.positions, times - times[0])


def test_a_physical_coordinate_outranks_the_times_along_it(tmp_path):
    variables = {"depth": (2 * K, {"units": "m"}), "time": (K**1.1, {"units": "s"})}
    assert_even(read(dataset(tmp_path / "a.nc", "NETCDF4", "depth", **variables)), 0.5, "cycles per m")


def test_nanoseconds_over_centuries(write):
    dates = (np.datetime64("1700-01-01") + 4000 * K).astype("M8[ns]")
    assert_even(read(write(saved(np.savez, y=Y, when=dates), "a.npz"), per="day"), 1 / 4000, "cycles per day")
