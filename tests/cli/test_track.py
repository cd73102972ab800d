import json

import numpy as np
import pytest
import soundfile
from scipy.io import loadmat

from mdfs_admm import track
from mdfs_admm._edges.cli import frames
from tests.tracking import scenes

RUN_UP = "--band 15:70 --window 500 --harmonics 1,2,3,4"


@pytest.fixture
def speed(run):
    y, speed = scenes.run_up(0, seconds=3)
    soundfile.write("shaft.wav", y / 8, 2000, "FLOAT")
    return speed


@pytest.fixture
def cubes(run):
    paths = np.linspace([[0.1, 0.6]], [[0.2, 0.55]], 20)
    y = scenes.frames_of(paths, 2, (8, 12), np.random.default_rng(0)).astype(np.complex64)
    y.tofile("cubes.cf32")
    np.save("cubes.npy", y)
    return paths


@pytest.fixture
def reads(monkeypatch):
    """Makes the pieces short, and lists the size of each."""
    sizes, read = [], frames.inputs_from

    def counting(*arguments):
        inputs = read(*arguments)
        sizes.append(inputs.recording.y.size)
        return inputs

    monkeypatch.setattr(frames, "PIECE", 700)
    monkeypatch.setattr(frames, "inputs_from", counting)
    return sizes


@pytest.mark.parametrize("hop", [250, 333, 900])
def test_a_recording_read_in_pieces_gives_the_tracks_of_the_whole(run, speed, reads, hop):
    found = run(f"track shaft.wav {RUN_UP} --hop {hop} --json").json
    whole = track(soundfile.read("shaft.wav")[0], None, (15, 70), fs=2000, window=500, hop=hop, harmonics=[1, 2, 3, 4])
    assert len(reads) > 5
    assert max(reads) < 1000
    assert (found["unit"], found["time_unit"]) == ("Hz", "s")
    assert np.allclose(found["times"], whole.times)
    assert np.allclose(found["frequencies"], whole.frequencies, atol=1e-4)


def test_times_count_from_the_start_of_the_file(run, speed, reads):
    found = run(f"track shaft.wav {RUN_UP} --stretch 1s:2.5s --json").json
    assert len(found["times"]) == 11
    assert np.allclose(np.ravel(found["frequencies"]), speed(np.array(found["times"])), atol=0.03)


@pytest.fixture
def paused(run):
    """40 s at 100 Hz without those from 5 to 10 s, in several formats. The line is at 10 + t/10 Hz."""
    t = np.r_[0:500, 1000:4000] / 100
    y = np.exp(2j * np.pi * (10 * t + t**2 / 20)) + 0.05 * np.random.default_rng(0).standard_normal(3500)
    np.savez("times.npz", y=y, t=t + 7)
    np.savez("rate.npz", y=y, t=t, fs=100)
    np.savez("dates.npz", y=y, time=np.datetime64("2025-01-01") + np.round(1000 * t).astype("m8[ms]"))
    np.savetxt("log.csv", np.c_[t, y.real, y.imag], delimiter=",", header="time,I,Q", comments="")
    y.astype(np.complex64).tofile("radio.sigmf-data")
    stamps = {0: "2025-01-01T00:00:00.000Z", 500: "2025-01-01T00:00:10.000Z"}
    captures = [{"core:sample_start": start, "core:datetime": stamp} for start, stamp in stamps.items()]
    with open("radio.sigmf-meta", "w") as file:
        json.dump({"global": {"core:datatype": "cf32_le", "core:sample_rate": 100}, "captures": captures}, file)


@pytest.mark.parametrize(
    ("words", "first"),
    [
        *((f"{file} --stretch 20s:30s", 20) for file in ("times.npz", "rate.npz", "dates.npz", "log.csv")),
        ("radio.sigmf-meta --stretch 20s:30s", 20),
        ("radio.sigmf-meta --stretch 1500:2500", 20),
        ("times.npz --stretch 1500:2500", 20),
        ("radio.sigmf-meta --stretch 7s:20s", 10),
        ("times.npz --stretch 7s:20s", 10),
        ("radio.sigmf-meta --stretch 2s:12s", 2),
    ],
)
def test_the_times_of_a_stretch_count_gaps_and_pauses(run, paused, words, first):
    found = run(f"track {words} --fs auto --window 200 --band 5:20 --json").json
    assert found["times"] == pytest.approx(first + 0.995 + np.arange(9))
    assert found["frequencies"][0][0][0] == pytest.approx(10 + found["times"][0] / 10, abs=0.02)


@pytest.mark.parametrize(
    "words",
    [
        "cubes.npy --stretch 5:15",
        "cubes.cf32 --shape -1,8,12 --stretch 480:1440",
        "cubes.cf32 --shape 10,8,12 --stretch 480:1440",
    ],
)
def test_the_times_of_a_stretch_of_frames(run, cubes, words):
    found = run(f"track {words} --frame-axis 0 --frame-rate 10 --json").json
    assert found["times"] == pytest.approx(np.arange(5, 15) / 10)
    assert np.allclose(found["frequencies"], cubes[5:15], atol=0.004)


def test_a_file_without_a_sample_is_bad_input_and_a_missing_start_is_not(run, reads):
    y = np.full(3000, np.nan)
    np.save("empty.npy", y)
    assert "empty.npy has no samples" in run("track empty.npy --window 100").refusal
    y[2000:] = np.cos(np.arange(1000)) + 0.01 * np.random.default_rng(0).standard_normal(1000)
    np.save("late.npy", y)
    assert run("track late.npy --window 100 --json").json["frequencies"][-1] == [[pytest.approx(0.5 / np.pi, 1e-3)]]


def test_every_format_holds_the_same_tracks(run, speed):
    for suffix in "npz", "mat", "csv", "json":
        result = run(f"track shaft.wav {RUN_UP} --output out.{suffix} --plot out.png")
        assert (result.status, result.out.count("\n")) == (0, 3)
    rows = np.genfromtxt("out.csv", delimiter=",", names=True, dtype=None)
    with np.load("out.npz") as file, open("out.json") as text, open("out.png", "rb") as picture:
        assert np.array_equal(file["frequencies"], json.load(text)["frequencies"])
        assert np.array_equal(file["harmonics"], loadmat("out.mat")["harmonics"])
        assert np.array_equal(rows["amplitude_x3"], abs(file["harmonics"][:, 0, 2]))
        assert picture.read(4) == b"\x89PNG"
    assert np.allclose(rows["frequency_0"], speed(rows["time"]), atol=0.03)


@pytest.mark.parametrize("file", ["cubes.npy", "cubes.cf32 --shape -1,8,12"])
def test_frames_along_an_axis(run, cubes, reads, file):
    found = run(f"track {file} --frame-axis 0 --frame-rate 10 --fs 1,100 --json --plot out.png").json
    assert np.allclose(found["times"], np.arange(20) / 10)
    assert np.allclose(np.divide(found["frequencies"], [1, 100]), cubes, atol=0.004)


def test_a_folded_recording_takes_its_frame_rate_from_the_file(run, speed):
    found = run("track shaft.wav --shape -1,200 --frame-axis 0 --band 15:150 --order 1 --json").json
    assert np.allclose(found["times"], np.arange(30) / 10)
    assert np.allclose(np.ravel(found["frequencies"]), speed(np.array(found["times"]) + 0.05), atol=0.3)


def test_a_radio_is_tracked_in_its_own_frequencies_across_a_pause(run, reads):
    t = np.r_[0:1500, 1800:3000] / 1000
    noise = np.random.default_rng(0).standard_normal((len(t), 2)) @ [0.3, 0.3j]
    (np.exp(2j * np.pi * (-100 * t + 5 * t**2)) + noise).astype(np.complex64).tofile("radio.sigmf-data")
    captures = [
        {"core:sample_start": start, "core:frequency": 1e6, "core:datetime": f"2020-01-01T00:00:0{seconds}Z"}
        for start, seconds in ((0, 0.0), (1500, 1.8))
    ]
    with open("radio.sigmf-meta", "w") as file:
        json.dump({"global": {"core:datatype": "cf32_le", "core:sample_rate": 1000}, "captures": captures}, file)
    found = run("track radio.sigmf-meta --window 100 --band 999800:1000000 --json").json
    assert np.allclose(np.ravel(found["frequencies"]), 999_900 + 10 * np.array(found["times"]), atol=0.2, rtol=0)


def test_estimate_ties_harmonics(run):
    y, fundamental, amplitudes = scenes.distorted(0, [1, 3, 5])
    np.save("mains.npy", y)
    found = run("estimate mains.npy --fs 5000 --band 49:51 --harmonics 1,3,5 --json --output out.csv").json
    assert np.allclose(found["frequencies"], fundamental, atol=0.005)
    assert np.allclose(np.array(found["harmonics"][0]) @ [1, 1j], amplitudes, atol=0.003)
    assert np.isclose(np.genfromtxt("out.csv", delimiter=",", names=True)["amplitude_x3"], 0.05, atol=0.003)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shaft.wav", "--window --frame-axis is required"),
        ("shaft.wav --window 9000", "--window 9000 is longer than the series"),
        ("shaft.wav --window 500 --harmonics 1,x", "whole multiples"),
        ("shaft.wav --frame-axis 0", "cut the series with --window"),
        ("shaft.wav --window 500 --output shaft.wav", "would overwrite the input"),
        ("cubes.npy --window 8", "pass --frame-axis"),
        ("cubes.cf32 --shape -1,7,13 --frame-axis 0", "not whole frames of 91"),
    ],
)
def test_bad_input_gets_one_line(run, speed, cubes, reads, line, message):
    assert message in run(f"track {line}").refusal
