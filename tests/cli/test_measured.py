"""The flags and fields for measured data: decays, outliers, errors and uneven times."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import mdfs_admm
from tests.independent import complex_normal

TIMES = np.arange(300) / 1000
NOISE = np.random.default_rng(0).standard_normal(300)
TONE = np.cos(2 * np.pi * 50.2 * TIMES)


def log(*columns, heading="time (s),volts"):
    np.savetxt("log.csv", np.column_stack(columns), delimiter=",", header=heading, comments="")
    return "estimate log.csv --fs auto --band 45:55"


@pytest.mark.parametrize(("flag", "decay"), [("", 8), ("--decay auto", 8), ("--decay 0:inf", 8), ("--decay 9", 9)])
def test_decay(run, flag, decay):
    answer = run(f"{log(TIMES, TONE * np.exp(-8 * TIMES) + 0.01 * NOISE)} {flag} --json").json
    assert answer["decays"][0] == [pytest.approx(decay, abs=0.1)]


def test_steady_lines_and_a_decay_per_axis(run):
    assert not np.any(run(f"{log(TIMES, TONE * np.exp(-8 * TIMES) + 0.01 * NOISE)} --decay 0 --json").json["decays"])
    np.save("fid.npy", mdfs_admm.synthesize([[0.1, 0.3]], [1], (12, 10), decays=[[0, 0.05]]))
    assert_allclose(run("estimate fid.npy --decay 0 --decay 0.05 --json").json["decays"], [[0, 0.05]])


@pytest.mark.parametrize(
    ("flags", "head", "factor"),
    [
        ("--fs auto --band 45:55", "s", 1),
        ("--per minute --band 2700:3300", "minute", 60),
        ("--band 0:0.1", "sample", 1e-3),
    ],
)
def test_the_table_gives_decays_with_their_unit_inside_and_outside_the_prior(run, flags, head, factor):
    log(TIMES, TONE * np.exp(-8 * TIMES) + np.cos(2 * np.pi * 200 * TIMES) * np.exp(-20 * TIMES) + 0.001 * NOISE)
    _, heads, inside, _, outer_heads, outside = run(f"estimate log.csv {flags}").out.splitlines()
    assert f"decay (1/{head})" in heads
    assert f"decay (1/{head})" in outer_heads
    assert_allclose(np.array(inside.split())[[5, 8]].astype(float), [8 * factor, np.pi * 50.2 / 8], rtol=0.01)
    assert float(outside.split()[-1]) == pytest.approx(20 * factor, rel=0.01)


@pytest.mark.parametrize("count", [0, 1])
def test_every_format_holds_the_same_decays(run, count):
    line = log(TIMES, count * TONE * np.exp(-8 * TIMES) + 0.01 * NOISE)
    assert [run(f"{line} --output out.{suffix}").status for suffix in ("npz", "mat", "csv", "json")] == [0] * 4
    matlab, plain = scipy.io.loadmat("out.mat"), json.loads(Path("out.json").read_text(encoding="utf-8"))
    rows = list(csv.DictReader(Path("out.csv").read_text(encoding="utf-8").splitlines()))
    with np.load("out.npz") as stored:
        assert_allclose(stored["decays"], np.full((count, 1), 8), atol=0.1)
        for name, column in ("decays", "decay_0"), ("decay_errors", "decay_error_0"), ("widths", "width_0"):
            cells = [[float(row[column])] for row in rows]
            assert stored[name].tolist() == matlab[name].tolist() == plain[name] == cells


@pytest.mark.parametrize("file", ["iq.npy --band 0.1:0.3", "iq.s1p --band -3e-7:-1e-7"])
def test_a_complex_baseline_leaves_the_offset_real(run, file):
    y = 5 + 2j + 0.01j * np.arange(300) + mdfs_admm.synthesize([0.2], [1], 300) + 0.01 * NOISE
    np.save("iq.npy", y)
    np.savetxt("iq.s1p", np.c_[1e9 + 1e6 * np.arange(300), y.real, y.imag], header="Hz S RI R 50")
    answer = run(f"estimate {file} --json").json
    assert answer["offset"] == 0
    assert_allclose(answer["baseline_mean"], [5, 3.495], atol=0.01)


def test_the_files_say_that_sources_were_taken_as_uncorrelated(run):
    rng, sources = np.random.default_rng(0), [-0.35, -0.2, 0.02, 0.15, 0.33]
    y = np.exp(2j * np.pi * np.outer(np.arange(7), sources)) @ complex_normal(rng, (5, 500))
    y[[2, 3, 5]] = np.nan
    np.save("array.npy", y + 0.3 * complex_normal(rng, y.shape))
    answer = run("estimate array.npy --snapshot-axis 1 --band -0.5:0.5 --json --plot out.png").json
    assert answer["uncorrelated"] is True
    assert_allclose(np.sort(np.ravel(answer["frequencies"])), sources, atol=0.01)


def test_outliers(run):
    y = TONE + 0.01 * NOISE
    y[[7, 100, 101]] = -9999
    result = run(f"{log(TIMES, y)} --json --output out.npz")
    assert_allclose(result.json["frequencies"], [[50.2]], atol=0.01)
    assert (result.json["outlier_count"], "--keep-outliers" in result.err) == (3, True)
    with np.load("out.npz") as stored:
        assert np.flatnonzero(stored["outliers"]).tolist() == [7, 100, 101]
    assert run(f"{log(TIMES, y)} --keep-outliers --json").json["outlier_count"] == 0


def test_false_alarm(run):
    line = log(TIMES, 0.8 * TONE + NOISE)
    assert [len(run(f"{line} {flag} --json").json["frequencies"]) for flag in ("", "--false-alarm 1e-30")] == [1, 0]


def test_a_column_of_errors(run):
    sigma = np.where(np.arange(300) % 2, 1.0, 0.01)
    line = log(TIMES, TONE + sigma * NOISE, sigma, heading="time,volts,sigma")
    expected = mdfs_admm.estimate(TONE + sigma * NOISE, None, (45, 55), fs=1000, noise=sigma)
    assert_allclose(run(f"{line} --errors sigma --json").json["frequency_errors"], expected.frequency_errors)
    assert expected.frequency_errors[0, 0] < 0.005


@pytest.mark.parametrize("flags", ["estimate log.csv --band 45:55", "estimate log.csv", "solve log.csv --noise 0.01"])
def test_uneven_times(run, flags):
    times = TIMES + np.random.default_rng(1).uniform(0, 9e-4, 300)
    y = np.cos(2 * np.pi * 50.2 * times) + 0.01 * NOISE
    log(1.7e9 + times, y)
    result = run(f"{flags} --fs auto --json --output out.mat")
    assert abs(result.json["frequencies"][0][0]) == pytest.approx(50.2, abs=0.01)
    assert ("searched --band" in result.err) == ("--band" not in flags)
    stored = scipy.io.loadmat("out.mat")
    assert_allclose(stored["positions_0"][:, 0], times - times[0], atol=1e-6)
    assert_allclose(stored["x"][:, 0], y, atol=0.06)


def test_the_floor_and_the_unit_are_written_and_printed(run):
    line = log(TIMES, 3 + TONE + 0.1 * NOISE)
    assert "(Hz)" in run(f"{line} --output out.npz").out
    run(f"{line} --output out.csv")
    with np.load("out.npz") as stored:
        assert (stored["floor_frequencies"][[0, -1]].tolist(), stored["fs"].tolist()) == ([0, 500], [1000])
        assert_allclose(np.r_[stored["floor_values"], stored["floors"]], 0.01, rtol=0.2)
        assert_allclose(stored["baseline"], 3, atol=0.02)
        row = np.genfromtxt("out.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
        assert row[["unit", "decay_0", "snr", "floor"]].item() == ("Hz", 0, stored["snr"][0], stored["floors"][0])


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--decay fast", "is not a decay"),
        ("--decay 2:1", "--decay is not a range"),
        ("--decay 0 --decay 0 --decay 0", "--decay is for 3 axes"),
        ("--false-alarm 2", "--false-alarm 2"),
        ("--noise 1 --errors e", "not allowed"),
    ],
)
def test_bad_values(run, flag, words):
    assert words in run(f"estimate y.npy {flag}").refusal


@pytest.mark.parametrize(("command", "jitter"), [("estimate", 0), ("estimate", 9e-4), ("solve --noise 0.01", 9e-4)])
def test_the_plot_names_the_unit(run, command, jitter):
    times = TIMES + np.random.default_rng(1).uniform(0, jitter, 300)
    log(times, np.cos(2 * np.pi * 50.2 * times) + 0.01 * NOISE)
    assert run(f"{command} log.csv --fs auto --band -55:55 --plot out.svg").status == 0
    assert "frequency (Hz)" in Path("out.svg").read_text(encoding="utf-8")
