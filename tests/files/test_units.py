"""`read` finds the rate or the times, and their unit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mdfs_admm
from mdfs_admm import load, read

from .support import assert_same, mat5, mat73, refusal, saved

Y = np.cos(0.7 * np.arange(40)).round(4)
K = np.arange(40)


def table(heading, times, digits="{}"):
    return "\n".join([heading, *(f"{digits.format(time)},{value}" for time, value in zip(times, Y, strict=True))])


@pytest.mark.parametrize(
    ("text", "fs", "unit"),
    [
        (table("time,x", K / 1000), 1000, "Hz"),
        (table("", K / 1000), 1000, "Hz"),
        (table("Time (ms),x", 2 * K), 500, "Hz"),
        (table("t_us,x", 2 * K), 5e5, "Hz"),
        (table("Time,x\n(µs),(V)", 2 * K), 5e5, "Hz"),
        (table("millis,x", 10 * K), 100, "Hz"),
        (table("time [h],x", K / 4), 4, "cycles per hour"),
        (table("MJD,x", 60000 + K / 2), 2, "cycles per day"),
        (table("", 2450000 + K / 2), 2, "cycles per day"),
        (table(",x", K, "3 days 00:00:00.{:03}"), 1000, "Hz"),
        (table("X,CH1,Start,Increment\nSequence,Volt,-6e-3,1e-5", K), 1e5, "Hz"),
        (table("year,x", 1950 + K), 1, "cycles per year"),
        (table("depth (m),x", K / 2), 2, "cycles per m"),
        (table("date,x", 45000 + K), 1, "cycles per day"),
        (table("date,x", 1950 + K), 1, "cycles per unit of date"),
        (table("=cmd|$x$ (=1+1),x", K / 2), 2, "cycles per unit of the axis"),
        (table("timestamp,x", 1_700_000_000_000 + 4 * K), 250, "Hz"),
        (table("timestamp,x", 1_700_000_000_000_000_000 + 100 * K), 1e7, "Hz"),
        (table("timestamp,x", K, "1700000000.{:06}"), 1e6, "Hz"),
        (table("time,x", K, "2024-05-01T12:00:00.{:03}Z"), 1000, "Hz"),
        (table("time,x", K, "2024-05-01 12:{:02}"), 1 / 60, "Hz"),
        (table("# fs = 2.5 kHz, gain 3\nn,x", K), 2500, "Hz"),
        (table("Sample Interval,2,ms\nn,x", K), 500, "Hz"),
        (table("Sample rate (MHz): 2\nn,x", K), 2e6, "Hz"),
        (table("# fs = 44,100 Hz\nn,x", K), None, "cycles per sample"),
        (table("# fs = 3 furlongs\nn,x", K), None, "cycles per sample"),
        (table(",x", K), None, "cycles per sample"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_the_rate_of_a_table(write, text, fs, unit):
    recording = read(write(text))
    assert_same(recording.y, Y)
    assert (recording.fs, recording.positions, recording.unit) == (fs and pytest.approx(fs, rel=1e-11), None, unit)


@pytest.mark.parametrize(("rate", "digits"), [(300, "{:.3f}"), (44100, "{:.6f}"), (7, "{:.4g}")])
def test_rounded_times_are_still_even(write, rate, digits):
    assert read(write(table("time,x", K / rate, digits))).fs == pytest.approx(rate, rel=2e-3)


def test_regular_gaps_stay_gaps(write):
    recording = read(write(table("time,x", (K + K // 4) / 1000, "{:.3f}")))
    assert (recording.fs, np.isnan(recording.y).sum()) == (1000, 9)


@pytest.mark.parametrize("jitter", [0.03, 0.45])
@pytest.mark.parametrize("order", [K, K[::-1], np.random.default_rng(1).permutation(40)])
def test_uneven_times_are_positions(write, jitter, order):
    times = (K + np.random.default_rng(0).uniform(-jitter, jitter, 40)).round(4)
    recording = read(write(table("time (ms),x", times[order])))
    assert recording.fs is None
    assert_allclose(recording.positions, (times - times[0]) / 1000, atol=1e-15)
    assert_same(recording.y, Y[np.argsort(order)])


def test_load_names_read_for_uneven_times(write):
    assert "call read" in refusal(write(table("time,x", K**1.1)))


@pytest.mark.parametrize(("times", "cause"), [(K // 4, "coarser than the samples"), (K % 25, "set back")])
def test_repeated_times_are_a_question(write, times, cause):
    path = write(table("time,x", times))
    with pytest.raises(ValueError, match=f'{cause}; pass columns="uneven"'):
        read(path)
    assert_same(read(path, columns="uneven").positions, np.sort(times).astype(float))


def test_one_field_of_a_date_is_no_clock(write):
    assert read(write(table("hour,x", K % 24)), "x").fs is None


@pytest.mark.parametrize(("months", "shift"), [(1, 0), (1, -1), (3, 14), (12, 0)])
def test_calendar_months_are_even(write, months, shift):
    dates = (np.datetime64("2000-01") + months * K).astype("datetime64[D]") + shift
    for path in (write(table("date,x", dates)), write(saved(np.savez, y=Y, time=dates), "a.npz")):
        assert read(path, per="year").fs == pytest.approx(12 / months, rel=1e-3)


def test_per(write):
    path = write(table("date,x", np.datetime64("2024-01-01") + K))
    assert [read(path, per=per).fs for per in ("hour", "day", "year")] == pytest.approx([1 / 24, 1, 365.25])
    assert read(path, per="day").unit == "cycles per day"
    with pytest.raises(ValueError, match="minute, hour"):
        read(path, per="week")
    with pytest.raises(ValueError, match="nothing to convert"):
        read(write(table("depth (m),x", K)), per="day")


def test_arguments_go_into_estimate(write):
    result = mdfs_admm.estimate(**read(write(table("time,x", K / 100))).arguments, intervals=(5, 20))
    assert result.frequencies[0, 0] == pytest.approx(70 / (2 * np.pi), rel=1e-4)


def test_a_sweep_in_a_table_gives_delays(write):
    echo = np.exp(-2j * np.pi * 3e-9 * 1e7 * K)
    path = write(saved(np.savetxt, np.c_[1000 + 10 * K, echo.real, echo.imag], header="Freq(MHz) re im"))
    recording = read(path)
    assert (recording.fs, recording.unit, recording.conjugated) == (1e-7, "s", True)
    assert_allclose(recording.y, load(path).conj())


def test_folding_divides_the_rate(write):
    assert read(write(table("time,x", K / 100)), shape=(-1, 8)).fs == (12.5, 100)


def test_errors_follow_their_samples(write):
    path = write("time,flux,sigma\n3,1,0.1\n1,2,0.2\n0,3,0.3\n")
    recording = read(path, errors="sigma")
    assert_same(recording.y, [3, 2, np.nan, 1])
    assert recording.errors[[0, 1, 3]].tolist() == [0.3, 0.2, 0.1]
    assert read(write("0 5 0.1\n1 4 0.2\n"), columns="time", errors="3").errors.tolist() == [0.1, 0.2]
    with pytest.raises(ValueError, match="positive at every sample, and 1 are not"):
        read(write("t,x,e\n0,1,0\n1,2,1\n"), errors="e")
    with pytest.raises(ValueError, match="samples themselves"):
        read(write("t,x\n0,1\n1,2\n"), errors="x")


@pytest.mark.parametrize(("name", "writer"), [("a.mat", mat5), ("b.mat", mat73), ("c.npz", None)])
@pytest.mark.parametrize(
    ("beside", "fs"),
    [
        ({"Fs": 250, "gain": 2.0}, 250),
        ({"dt": 0.004}, 250),
        ({"fs_kHz": 0.25}, 250),
        ({"t": K / 250}, 250),
        ({"t": 4.0 * K, "fs": 250.0}, 250),
        ({"ts": 1.7e9}, None),
    ],
)
def test_a_rate_beside_the_samples(write, name, writer, beside, fs):
    variables = {"y": Y} | beside
    path = write(writer(variables) if writer else saved(np.savez, **variables), name)
    assert_same(load(path), Y)
    assert read(path).fs == fs


def test_dates_and_errors_beside_the_samples(write):
    dates = np.datetime64("2024-01-01") + np.delete(np.arange(41), 5)
    recording = read(write(saved(np.savez, y=Y, time=dates, sigma=1 + K), "a.npz"), errors="sigma", per="day")
    assert_same(recording.y, np.insert(Y, 5, np.nan))
    assert (recording.fs, recording.errors[6]) == (pytest.approx(1), 6)


@pytest.mark.parametrize("writer", [mat5, mat73])
def test_each_recording_has_its_own_rate(write, writer):
    runs = {"a": {"y": Y, "fs": 10.0}, "b": {"y": Y, "setup": {"fs": 20.0}}, "c": {"y": Y}}
    path = write(writer(runs), "runs.mat")
    assert [read(path, name).fs for name in ("a.y", "b", "c.y")] == [10, 20, None]
    with pytest.raises(ValueError, match="several rates"):
        read(write(writer({"y": Y, "fs": 10.0, "dt": 1.0}), "two.mat"))


def test_a_rate_goes_to_the_longest_axis_that_holds_no_snapshots(write):
    path = write(saved(np.savez, y=np.ones((3, 40)), fs=50), "channels.npz")
    assert (read(path).fs, read(path).unit) == ((1, 50), "cycles per sample, Hz")
    assert read(path, snapshot_axis=0).arguments.keys() == {"y", "fs", "snapshot_axis"}
    assert read(path, snapshot_axis=0).fs == 50
