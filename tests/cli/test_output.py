"""What --output and --plot write, and what they refuse to."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from mdfs_admm._edges.cli import analyse

BANDS = "--band -0.1:0.1 --band 0.3:0.4"

# Version 1, for two lines on a 12×10 grid: each field's kind and shape. Fields may be added, but none changed.
COMMON = {
    "format_version": ("i", ()),
    "command": ("U", ()),
    "status": ("U", ()),
    "frequencies": ("f", (2, 2)),
    "amplitudes": ("c", (2,)),
    "residual": ("f", ()),
    "solve_time": ("f", ()),
    "x": ("c", (12, 10)),
    "unit": ("U", ()),
    "centre_frequency": ("f", ()),
}
VERSION_1 = {
    "estimate": COMMON
    | {
        "frequency_errors": ("f", (2, 2)),
        "amplitude_errors": ("f", (2,)),
        "noise": ("f", ()),
        "offset": ("f", ()),
        "real": ("b", ()),
        "outside_frequencies": ("f", (0, 2)),
        "outside_amplitudes": ("c", (0,)),
        "decays": ("f", (2, 2)),
        "decay_errors": ("f", (2, 2)),
        "widths": ("f", (2, 2)),
        "snr": ("f", (2,)),
        "floors": ("f", (2,)),
        "outside_decays": ("f", (0, 2)),
        "outlier_count": ("i", ()),
        "baseline_mean": ("c", ()),
        "uncorrelated": ("b", ()),
        "outliers": ("b", (12, 10)),
        "baseline": ("c", (12, 10)),
        "bump_frequencies": ("f", (0, 2)),
        "bump_powers": ("f", (0,)),
        "bump_widths": ("f", (0, 2)),
        "chirps": ("f", (2, 2)),
        "extents": ("f", (2, 2)),
    },
    "solve": COMMON
    | {
        "outside_frequencies": ("f", (0, 2)),
        "outside_amplitudes": ("c", (0,)),
        "objective": ("f", ()),
        "lower_bound": ("f", ()),
        "certified": ("b", ()),
        "iterations": ("i", ()),
        "method": ("U", ()),
        "dual": ("c", (12, 10)),
        "atom_frequencies": ("f", (2, 2)),
        "atom_amplitudes": ("c", (2,)),
    },
}
NOT_IN_JSON = {"x", "dual", "atom_frequencies", "atom_amplitudes", "outliers", "baseline"}


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(analyse, "estimate", lambda **_: pytest.fail("the work began"))


@pytest.mark.parametrize("command", VERSION_1)
def test_version_1(run, y, command):
    printed = run(f"{command} y.npy {BANDS} --json --output out.npz").json
    with np.load("out.npz", allow_pickle=False) as stored:
        assert {name: (stored[name].dtype.kind, stored[name].shape) for name in stored} == VERSION_1[command]
        assert (stored["format_version"], stored["command"]) == (1, command)
        assert_allclose(stored["x"], y, atol=1e-4)
        assert set(printed) == set(stored) - NOT_IN_JSON
        for name, value in printed.items():
            array = np.full((2, 2), None) if name == "extents" else stored[name]  # infinite, which JSON lacks
            assert value == (np.stack([array.real, array.imag], -1) if array.dtype.kind == "c" else array).tolist()


def test_every_field_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "command.md").read_text(encoding="utf-8")
    assert [name for fields in VERSION_1.values() for name in fields if f"`{name}`" not in page] == []


def test_json_file_is_what_is_printed(run):
    assert run(f"estimate y.npy {BANDS} --json --output out.JSON").json == json.loads(Path("out.JSON").read_text())


@pytest.mark.parametrize("command", VERSION_1)
def test_mat(run, y, command):
    printed = run(f"{command} y.npy {BANDS} --json --output out.mat").json
    stored = scipy.io.loadmat("out.mat")
    assert stored["frequencies"].tolist() == printed["frequencies"]
    assert stored["amplitudes"].shape == (2, 1)
    assert "real" not in stored
    assert_allclose(stored["x"], y, atol=1e-4)


def test_csv(run):
    printed = run(f"estimate y.npy {BANDS} --json --output out.csv").json
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert table[["frequency_0", "frequency_1"]].tolist() == list(map(tuple, printed["frequencies"]))
    assert table["amplitude_error"].tolist() == printed["amplitude_errors"]
    assert_allclose(table[["amplitude", "phase", "re", "im"]].tolist(), [[2, 0, 2, 0], [1, np.pi / 2, 0, 1]], atol=1e-6)


def test_csv_of_snapshots(run):
    run("estimate y.npy --snapshot-axis 1 --band -0.1:0.1 --output out.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert_allclose(table["frequency_0"], [-0.05] * 10 + [0.08] * 10, atol=1e-6)
    assert_allclose(table["re"][:10], 2 * np.cos(2 * np.pi * 0.32 * table["snapshot"][:10]), atol=1e-6)


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv", "json"])
def test_no_lines(run, suffix):
    np.save("zeros.npy", np.zeros(8, complex))
    assert run(f"estimate zeros.npy --json --output out.{suffix}").json["frequencies"] == []
    assert Path(f"out.{suffix}").stat().st_size > 0


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_plot(run, suffix, start):
    pytest.importorskip("matplotlib")
    result = run(f"estimate y.npy {BANDS} --plot out.{suffix}")
    assert (result.status, result.err.count("\n")) == (0, 1)
    assert Path(f"out.{suffix}").read_bytes().startswith(start)


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("source", ["y.npy", "mask.npy"])
@pytest.mark.parametrize(("flag", "name"), [("--output", "out.npz"), ("--plot", "out.png")])
def test_never_over_an_input(run, link, source, flag, name):
    np.save("mask.npy", np.ones((12, 10), bool))
    link(source, name)
    for target in (name, f"./{source}"):
        assert "would overwrite" in run(f"estimate y.npy --phi mask.npy {flag} {target}").refusal


@pytest.mark.usefixtures("no_work")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--output out.txt", ".npz, .mat, .csv, .json"),
        ("--plot out", ".png"),
        ("--output absent/out.npz", "folder does not exist"),
        ("--output folder.npz", "not a regular file"),
        ("--output out.npz --plot ./out.npz", "overwrite the --output file"),
    ],
)
def test_bad_paths_are_refused_before_the_work(run, flags, words):
    os.mkdir("folder.npz")
    assert words in run(f"estimate y.npy {flags}").refusal
    assert sorted(os.listdir()) == ["folder.npz", "y.npy"]


@pytest.mark.usefixtures("no_work")
def test_missing_matplotlib_is_found_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in run("estimate y.npy --plot out.png").refusal
