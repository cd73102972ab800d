"""From a file's own units to the units of the result."""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

K = np.arange(200)
WAVE = np.cos(2 * np.pi * 0.0502 * K + 0.5)


def log(name="log.csv", heading="time,volts", columns=(K / 1000, WAVE)):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=heading, comments="")


def assert_line(run, line, frequency, unit, phase=0.5):
    result = run(f"{line} --json")
    assert (result.status, result.err.count("\n")) == (0, 1), result.err
    assert result.json["unit"] == unit
    assert_allclose(result.json["frequencies"], [[frequency]], rtol=1e-9 if frequency > 1e6 else 1e-4)
    assert_allclose(np.arctan2(*np.reshape(result.json["amplitudes"], (-1, 2))[0, ::-1]), phase, atol=2e-3)
    return result


@pytest.mark.parametrize(
    ("flags", "frequency", "unit"),
    [
        ("--band 0.04:0.06", 0.0502, "cycles per sample"),
        ("--fs 10 --band 0.4:0.6", 0.502, ""),
        ("--fs auto --band 45:55", 50.2, "Hz"),
        ("--fs auto", 50.2, "Hz"),
        ("--per minute --band 2900:3100", 3012, "cycles per minute"),
    ],
)
def test_a_time_column(run, flags, frequency, unit):
    log()
    assert_line(run, f"estimate log.csv {flags}", frequency, unit)


def test_a_band_in_the_files_units_names_fs_auto(run):
    log()
    assert "--fs auto" in run("estimate log.csv --band 45:55").refusal
    assert "warning: --band is in cycles per sample unless --fs auto" in run("estimate log.csv --band 50.1:50.4").err
    log(columns=(86400 * K, WAVE))
    assert "--fs auto" in run("estimate log.csv --band 5e-7:7e-7").err
    assert "--fs auto" not in run("estimate y.npy --band 45:55 --band any").refusal


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("y.npy --fs auto", "neither a rate nor times"),
        ("log.csv --fs auto --fs 2", "leave out the rate"),
        ("log.csv --fs 2 --per day", "leave out the rate"),
        ("log.csv --per week", "--per takes one of"),
        ("log.csv --stretch 5", "--stretch takes"),
        ("log.csv --stretch 1s:2s", "pass --fs auto"),
        ("log.csv --format doc", "--format takes"),
        ("log.csv --errors sigma", "--errors takes one of 'volts'"),
        ("uneven.csv", "pass --fs auto to take the times as they stand"),
        ("`fs`.csv", "`fs`.csv: No such file"),
    ],
)
def test_refusals(run, line, words):
    log()
    log("uneven.csv", columns=(K**1.1, WAVE))
    assert words in run(f"estimate {line}").refusal


@pytest.mark.parametrize(
    "flags",
    [
        "--fs auto --stretch 0.1s:",
        "--fs 1000 --stretch 0.1s:0.2s",
        "--fs auto --stretch -100:",
        "--fs auto --stretch 100: --phi mask",
        "--fs auto --stretch 0.1s: --phi mask.npy",
    ],
)
def test_a_stretch(run, flags):
    mask = K % 7 > 0
    log(heading="time,volts,mask", columns=(K / 1000, np.where(mask | ("phi" not in flags), WAVE, 9), mask))
    np.save("mask.npy", mask)
    unit, phase = "Hz" * ("auto" in flags), 0.5 + 2 * np.pi * 0.02
    assert_line(run, f"estimate log.csv --variable volts --band 45:55 {flags}", 50.2, unit, phase)


def test_sound_states_its_rate_and_has_channels(run):
    soundfile.write("two.wav", np.c_[WAVE, np.sin(2 * np.pi * 0.0502 * K + 0.5)], 1000, "DOUBLE")
    assert np.shape(assert_line(run, "estimate two.wav --band 45:55", 50.2, "Hz").json["amplitudes"]) == (1, 2, 2)
    assert_line(run, "estimate two.wav --fs 1 --variable 1 --band 0.04:0.06", 0.0502, "")
    assert_line(run, "solve two.wav --columns iq --band -100:100", 50.2, "Hz")


@pytest.mark.parametrize("command", ["estimate", "solve"])
@pytest.mark.parametrize(
    ("flags", "frequency", "unit"),
    [
        ("", 433e6 - 50.2, "Hz"),
        ("--band 432999900:433000100", 433e6 - 50.2, "Hz"),
        ("--band -60:-40", -50.2, "Hz from 433000000"),
    ],
)
def test_a_radios_centre_frequency(run, command, flags, frequency, unit):
    np.exp(-2j * np.pi * 0.0502 * K[:64] + 0.5j).tofile("radio.sigmf-data")
    settings = {"core:datatype": "cf64_le", "core:sample_rate": 1000, "core:version": "1.2.0"}
    captures = [{"core:sample_start": 0, "core:frequency": 433e6}]
    Path("radio.sigmf-meta").write_text(json.dumps({"global": settings, "captures": captures, "annotations": []}))
    assert assert_line(run, f"{command} radio.sigmf-meta {flags}", frequency, unit).json["centre_frequency"] == 433e6
    assert "within the recording's 432999500:433000500" in run(f"{command} radio.sigmf-meta --band 1e6:2e6").refusal


@pytest.mark.parametrize("command", ["estimate", "solve"])
def test_an_echo_has_a_positive_delay_and_its_own_phase(run, command):
    echo = np.exp(-2j * np.pi * 5.02e-9 * 1e7 * K[:64] + 0.5j)
    np.savetxt("echo.s1p", np.c_[1000 + 10 * K[:64], echo.real, echo.imag], header="MHz S RI R 50")
    assert_line(run, f"{command} echo.s1p --band 4e-9:6e-9 --output out.npz", 5.02e-9, "s")
    with np.load("out.npz") as stored:
        assert_allclose(stored["x"], echo, atol=1e-4)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(run, monkeypatch, pack):
    def pipe(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(content))))

    log(heading="time,volts,mask", columns=(K / 1000, WAVE, K % 7 > 0))
    pipe(Path("log.csv").read_bytes())
    assert "read standard input" in assert_line(run, "estimate - --fs auto --phi mask", 50.2, "Hz").err
    pipe(np.exp(2j * np.pi * 0.1 * K + 0.5j).astype("<c8").tobytes())
    assert_line(run, "estimate - --format cfile", 0.1, "cycles per sample")
    pipe(b"")
    assert "empty" in run("estimate -").refusal
