"""`mdfs-admm targets`, and --clutter on the other subcommands."""

import csv
from pathlib import Path

import numpy as np
import pytest

from tests.radar.scenes import THREE, fmcw, frame, ofdm
from tests.test_clutter import LINES, series

WAVEFORM = fmcw("line", 16, 64)


def settings(radar, *names):
    return "".join(f"{name} = {np.asarray(getattr(radar, name)).tolist()}\n" for name in names)


TOML = settings(WAVEFORM.radar, "carrier", "slope", "fs", "period", "transmitters", "receivers")


@pytest.fixture
def run(run):
    Path("radar.toml").write_text(TOML)
    np.save("cube.npy", frame(WAVEFORM, THREE))
    return run


def test_a_cube_gives_a_table_a_file_and_a_picture(run):
    done = run("targets cube.npy --radar radar.toml --range 1:2.2 --clutter -4:-3 --output t.npz --plot t.png")
    assert (done.status, done.out.count("\n")) == (0, 3)
    stored = np.load("t.npz")
    assert (stored["command"], stored["format_version"]) == ("targets", 1)
    assert [*stored["ranges"], *stored["speeds"], *stored["azimuths"]] == pytest.approx(THREE[2, :3], abs=0.2)
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


def test_raw_frames_give_a_row_for_each_target_and_frame(run):
    frames = np.array([frame(WAVEFORM, THREE[: 1 + at], seed=at) for at in range(3)])
    np.rint(100 * frames.view(float)).astype("<i2").tofile("capture.cs16")
    assert run("targets capture.cs16 --shape -1,16,12,64 --radar radar.toml --output t.csv --plot t.png").status == 0
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [row["frame"] for row in rows] == list("011222")
    assert sorted(float(row["range"]) for row in rows[3:]) == pytest.approx(THREE[:, 0], abs=0.01)
    assert "--shape ROUNDS,ANTENNAS,SAMPLES" in run("targets capture.cs16 --radar radar.toml").refusal


def test_a_frame_that_is_lost_is_named_and_the_others_stand(run):
    np.save("frames.npy", [np.load("cube.npy"), np.full(WAVEFORM.times.shape, np.nan)])
    done = run("targets frames.npy --radar radar.toml --json")
    assert done.json["frame"] == [0, 0, 0]
    assert "at frame 1: left out" in done.err


def test_symbols_come_from_a_variable_or_a_file(run):
    waveform, truth = ofdm(16, 64), THREE * [300, 50, 1, 1]
    sent = 1j ** np.random.default_rng(0).integers(4, size=(16, 64))
    np.savez("slot.npz", y=frame(waveform, truth) * sent[:, None], sent=sent)
    np.save("sent.npy", sent)
    Path("ofdm.toml").write_text("[ofdm]\n" + settings(waveform.radar, "carrier", "spacing", "period", "receivers"))
    for flags in "--symbols sent", "--variable y --symbols sent.npy":
        assert sorted(run(f"targets slot.npz --radar ofdm.toml --json {flags}").json["ranges"]) == pytest.approx(
            truth[:, 0], abs=1
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TOML.replace("slope", "slop"), "one radar"),
        (TOML + "spacing = 15e3", "one radar"),
        (TOML + "chirps = 3", "'chirps' is no setting"),
        (TOML.replace("period", "#"), "lacks period"),
        (TOML.replace("77000000000.0", "77"), "radar.toml: carrier=77 is too low"),
        (TOML.replace("77000000000.0", '"77 GHz"'), "not a real number"),
        (TOML.replace("77000000000.0", "77 GHz"), "not TOML"),
        (TOML.replace("transmitters", "#"), "cube.npy has the shape (16, 12, 64)"),
    ],
)
def test_a_bad_radar_is_refused_with_its_cause(run, text, words):
    Path("radar.toml").write_text(text)
    assert words in run("targets cube.npy --radar radar.toml").refusal


def test_flags_are_named_and_no_input_is_overwritten(run):
    assert "--range reaches from 1 to 300 m" in run("targets cube.npy --radar radar.toml --range 1:300").refusal
    Path("radar.json").write_text(TOML)
    assert "would overwrite" in run("targets cube.npy --radar radar.json --output radar.json").refusal


def test_estimate_leaves_clutter_out_and_stores_it(run):
    y, _, _, clutter = series(1, "plain")
    np.save("y.npy", y)
    assert run("estimate y.npy --fs 100 --band 2:40 --clutter 10:12 --output o.npz --plot o.png").status == 0
    stored = np.load("o.npz")
    assert np.sort(stored["frequencies"][:, 0]) == pytest.approx(100 * LINES, abs=0.1)
    assert np.std(stored["clutter"] - clutter) < 1
    assert "--clutter has" in run("estimate y.npy --clutter 10:12").refusal
