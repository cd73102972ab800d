import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from tests.directions.scenes import RING, coupled, recording, ring, snapshots, spherical, steering

MICROPHONES = ring(6, 0.05)


@pytest.fixture
def files(run):
    y = snapshots(np.random.default_rng(0), steering(RING, [-20, 100]) * [2, 1])
    np.save("snapshots.npy", y)
    np.savetxt("ring.csv", RING, delimiter=",")
    np.savetxt("microphones.csv", MICROPHONES, delimiter=",", header="x,y", comments="")
    return y


def talk():
    return 0.1 * recording(np.random.default_rng(0), MICROPHONES * 16000 / 343, [59], samples=4000).T


def test_a_wav_file_gives_its_rate_and_a_picture(run, files):
    pytest.importorskip("matplotlib")
    pytest.importorskip("soundfile").write("talk.wav", talk(), 16000)
    done = run("directions talk.wav --sensors microphones.csv --speed 343 --band 300:4000 --json --plot talk.png")
    assert (done.status, done.json["command"]) == (0, "directions")
    assert done.json["azimuths"] == pytest.approx([59], abs=0.5)
    assert Path("talk.png").read_bytes().startswith(b"\x89PNG")
    line = "directions talk.wav --sensors microphones.csv --speed 343"
    assert "--band" in run(line + " --band 300:9000").refusal
    assert "6 channel(s), but --sensors has 8" in run(line.replace("microphones", "ring")).refusal
    assert "--wavelength" in run(line.replace("--speed 343", "")).refusal


def test_a_text_recording_gives_its_times_or_takes_a_rate(run, files):
    heading = "time (ms)," + ",".join(f"ch{n}" for n in range(6))
    np.savetxt("timed.csv", np.c_[np.arange(4000) / 16, talk()], delimiter=",", header=heading, comments="")
    np.savetxt("bare.csv", talk(), delimiter=",")
    for words in "timed.csv", "bare.csv --fs 16000":
        done = run(f"directions {words} --sensors microphones.csv --speed 343 --json")
        assert done.json["azimuths"] == pytest.approx([59], abs=0.5)


@pytest.mark.parametrize("waves", ["--wavelength 1", "--speed 3e8", "--speed 3e8 --band 299.8e6:300.2e6"])
def test_a_sigmf_recording_is_snapshots_or_a_band_about_its_centre(run, files, waves):
    pytest.importorskip("sigmf")
    y = recording(np.random.default_rng(0), RING / 300, [215], carrier=300, samples=3000)
    y.T.astype("<c8").tofile("air.sigmf-data")
    settings = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:num_channels": 8, "core:version": "1.0.0"}
    captures = [{"core:sample_start": 0, "core:frequency": 3e8}]
    Path("air.sigmf-meta").write_text(json.dumps({"global": settings, "captures": captures, "annotations": []}))
    done = run(f"directions air.sigmf-meta --sensors ring.csv {waves} --json")
    assert done.json["azimuths"] == pytest.approx([215], abs=0.2)


@pytest.mark.parametrize(
    ("heading", "row"),
    [("name,x,y", "A{0},{1},{2}"), ("id;Y (m);X (m)", "{0};{2};{1}"), ("# x y z", "{1} {2} 0"), ("", "{1}\t{2}")],
)
def test_sensor_tables(run, files, heading, row):
    Path("own.txt").write_text("\n".join([heading, *(row.format(n, *place) for n, place in enumerate(RING))]))
    done = run("directions snapshots.npy --sensors own.txt --wavelength 1 --json")
    assert done.json["azimuths"] == pytest.approx([340, 100], abs=0.5)


def test_snapshots_lie_either_way_round_and_a_response_replaces_the_sensors(run, files):
    grid = np.arange(0, 360, 5)
    np.savez("chamber.npz", azimuths=grid, table=coupled(grid))
    np.save("turned.npy", snapshots(np.random.default_rng(0), coupled([77])).T)
    assert run("directions turned.npy --response chamber.npz --json").json["azimuths"] == pytest.approx([77], abs=0.5)
    np.save("square.npy", files[:, :8])
    line = "directions square.npy --sensors ring.csv --wavelength 1"
    assert "--snapshot-axis 1" in run(line).refusal
    assert run(line + " --snapshot-axis 1 --json").json["azimuths"] == pytest.approx([340, 100], abs=3)


def test_every_format_holds_the_result_and_no_input_is_overwritten(run, files):
    line = "directions snapshots.npy --sensors ring.csv --wavelength 1 --azimuth -60:60 --output "
    for suffix in "npz", "mat", "csv", "json":
        assert "Outside the sector" in run(f"{line}out.{suffix}").out
    stored, (row,) = json.loads(Path("out.json").read_text()), csv.DictReader(Path("out.csv").read_text().splitlines())
    assert np.r_[stored["azimuths"], stored["outside"][0]] == pytest.approx([-20, 100, 0], abs=0.5)
    with np.load("out.npz") as archive:
        assert archive["azimuth_errors"].tolist() == stored["azimuth_errors"] == [float(row["azimuth_error"])]
    assert loadmat("out.mat")["outside"].tolist() == stored["outside"]
    before = Path("ring.csv").read_bytes()
    assert "would overwrite the --sensors file" in run(line + "ring.csv").refusal
    assert Path("ring.csv").read_bytes() == before


def test_windows_give_bearings_over_time(run, files):
    pytest.importorskip("matplotlib")
    rng = np.random.default_rng(0)
    y = np.hstack([snapshots(rng, steering(RING, azimuth), 100) for azimuth in (10, 20, 30, 40)])
    y[:, 200:300] = np.nan
    np.save("moving.npy", y)
    line = "directions moving.npy --sensors ring.csv --wavelength 1"
    done = run(f"{line} --window 100 --hop 100 --json --output out.csv --plot out.png")
    assert (done.status, done.json["window"], done.json["time"]) == (0, [0, 1, 3], [49.5, 149.5, 349.5])
    assert done.json["azimuth"] == pytest.approx([10, 20, 40], abs=1)
    assert "at 249.5 sample: left out" in done.err
    assert Path("out.csv").read_text().startswith("window,time,source,azimuth,")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert "--window 500 is longer" in run(f"{line} --window 500").refusal
    assert "without --window" in run(f"{line} --hop 5").refusal


def test_speed_and_distance_may_be_ranges(run, files):
    np.save("talk.npy", talk())
    done = run("directions talk.npy --sensors microphones.csv --fs 16000 --speed 300:400 --json")
    assert done.json["speeds"] == pytest.approx([343], abs=3)
    np.save("near.npy", snapshots(np.random.default_rng(0), spherical(RING, 40, 2), decibels=20))
    done = run("directions near.npy --sensors ring.csv --wavelength 1 --distance 1:inf --json")
    assert done.json["distances"] == pytest.approx([2], abs=0.1)
    assert "--distance" in run("directions near.npy --sensors ring.csv --wavelength 1 --distance 5:2").refusal
