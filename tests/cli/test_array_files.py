"""Tables of sensors, of responses and of channels, as people write them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

from mdfs_admm import read
from tests.directions.scenes import recording, ring, snapshots, steering

# No mirror or swap of its columns leaves this array as it is.
PLACES = np.array([[0.5, 0.1], [0.2, 0.45], [-0.3, 0.4], [-0.5, -0.1], [-0.2, -0.4], [0.3, -0.35]])
AZIMUTHS = np.arange(0.0, 360, 5)
RESPONSES = steering(PLACES, AZIMUTHS)
PARTS = [f"ch{n}_{part}" for n in range(6) for part in ("re", "im")]
SENSORS = "directions snapshots.npy --wavelength 1 --json --sensors "
RESPONSE = "directions snapshots.npy --json --response "
SOUND = " --sensors microphones.csv --speed 343 --json"


@pytest.fixture
def waves(run):
    """Snapshots of a source at 40°."""
    waves = snapshots(np.random.default_rng(0), 3 * steering(PLACES, [40]))
    np.save("snapshots.npy", waves)
    np.savetxt("places.csv", PLACES, delimiter=",")
    return waves


@pytest.fixture
def sound(run):
    """A column per microphone, of a source at 40°."""
    np.savetxt("microphones.csv", ring(6, 0.05), delimiter=",")
    return 0.1 * recording(np.random.default_rng(0), ring(6, 0.05) * 16000 / 343, [40], samples=1500).T


def assert_found(done, azimuth=40):
    assert done.status == 0, done.err
    assert done.json["azimuths"] == pytest.approx([azimuth], abs=0.5)


def write_sensors(heading, row):
    rows = [row.format(n=n + 1, x=x, y=y) for n, (x, y) in enumerate(PLACES)]
    Path("own.txt").write_text("\n".join([heading, *rows]))
    return SENSORS + "own.txt"


def write_table(path, names, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=",".join(names), comments="")


def as_parts(table):
    return np.ascontiguousarray(table.T).view(float)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("x,y,name", "{x},{y},mic{n}"),
        ("x,y,", "{x},{y},"),
        ("# x, y, z, metres", "{x},{y},0"),
        ("x,x_err,sigma_y,y", "{x},0.00{n},0.0{n},{y}"),
        ("channel,pos_y,pos_x", "{n},{y},{x}"),
        ("serial,YPos,XPos,gain", "{n}b,{y},{x},1.{n}"),
        ("# coordsys=LOC\n# x y z diam pad#", "{x} {y} 0 0.1 A00{n}"),
        ("# name y x", "ST{n} {y} {x}"),
        ("Ring of 2025\n\ny;x\nm;m", "{y};{x}"),
        ("id,east,north,up", "{n},{x},{y},0"),
        ("north,east,y,x,z,height", "5{n},7,{y},{x},0,2"),
        (",,name,y,x", ",,mic{n},{y},{x}"),
        (",0,1", "{n},{x},{y}"),
        ("", "mic{n},{x},{y},omni"),
    ],
)
def test_coordinates_are_found_among_other_columns(run, waves, heading, row):
    done = run(write_sensors(heading, row))
    assert_found(done)
    assert "own.txt: 6 sensors that span 1" in done.err


def test_whole_numbers_beside_a_lone_x_are_ignored_only_under_the_name_of_an_id(run, waves):
    assert "unclear" in run(write_sensors("x,across", "{x},{n}0")).refusal
    assert "x from column 'x')" in run(write_sensors("x,id", "{x},{n}0")).err


def test_the_command_says_which_columns_it_took(run, waves):
    done = run(write_sensors("north (mm),east (mm)", "{y},{x}"))
    assert_found(done, 50)
    assert "span 1 mm, which --wavelength must count in too" in done.err
    assert "x from column 'north (mm)', y from column 'east (mm)'" in done.err


def test_a_workbook_and_rows_out_of_channel_order(run, waves):
    table = pd.DataFrame({"channel": range(6), "y": PLACES[:, 1], "x": PLACES[:, 0]}).iloc[[2, 0, 5, 1, 4, 3]]
    with pd.ExcelWriter("own.xlsx") as book:
        table.to_excel(book, sheet_name="ring", index=False)
        (2 * table).to_excel(book, sheet_name="old", index=False)
    assert "choose one with --array-variable" in run(SENSORS + "own.xlsx").refusal
    assert_found(run(SENSORS + "own.xlsx --array-variable ring"))


@pytest.mark.parametrize(
    ("heading", "row", "cause", "names"),
    [
        ("", "{n},{x},{y}", "column 1 may number the sensors", "2,3"),
        ("", "{x},{y},0,0.1", "4 column(s)", "1,2"),
        ("lat,lon", "{x},{y}", "names no coordinates", "lat,lon"),
        ("x,x,y", "0,{x},{y}", "unclear", "2,3"),
        ("x,across,z", "{x},{y},0", "unclear", "x,across"),
        ("# y, x, in metres", "{y},{x}", "another order", "2,1"),
    ],
)
def test_unclear_columns_are_refused_with_a_remedy_that_works(run, waves, heading, row, cause, names):
    line = write_sensors(heading, row)
    refusal = run(line).refusal
    assert all(part in refusal for part in ("own.txt: ", cause, "--array-variable 2,3"))
    assert_found(run(f"{line} --array-variable {names}"))


@pytest.mark.parametrize(
    ("heading", "row", "cause"),
    [
        ("x (m),y (cm)", "{x},{y}", "in cm and m"),
        ("x,y,id", "{x},,{n}", "no empty cell"),
        ("x,y", "{x},{y}m", "line 2, column 2, is not a number"),
        ("x\ty", "1,25{n}\t2,500", "pass --array-columns decimal-comma"),
    ],
)
def test_a_faulty_table_is_named_with_its_own_flags(run, waves, heading, row, cause):
    refusal = run(write_sensors(heading, row)).refusal
    assert "own.txt: " in refusal
    assert cause in refusal


def test_a_misnamed_second_file_gets_its_own_flag(run, waves):
    soundfile.write("mask.csv", np.ones(120), 8000, format="WAV")
    np.save("flat.npy", np.exp(0.4j * np.pi * np.arange(120)))
    assert "--phi-format wav" in run("estimate flat.npy --phi mask.csv").refusal
    assert run("estimate flat.npy --phi mask.csv --phi-format wav --json").json["frequencies"] == [[pytest.approx(0.2)]]
    assert "--array-format wav" in run(SENSORS + "mask.csv").refusal


def test_coordinates_in_variables_of_their_own(run, waves):
    np.savez("own.npz", y=PLACES[:, 1], x=PLACES[:, 0])
    assert "--array-variable" in run(SENSORS + "own.npz").refusal
    assert_found(run(SENSORS + "own.npz --array-variable x,y"))


def test_responses_in_a_table(run, waves):
    write_table("named.csv", [*PARTS, "frequency", "Azimuth"], as_parts(RESPONSES), np.full(72, 1e9), AZIMUTHS)
    write_table("radians.csv", ["angle (rad)", *PARTS], np.radians(AZIMUTHS), as_parts(RESPONSES))
    write_table("reversed.csv", [*PARTS[::-1], "azimuth"], as_parts(RESPONSES)[:, ::-1], AZIMUTHS)
    write_table("bare.csv", [], AZIMUTHS, as_parts(RESPONSES))
    pd.DataFrame(RESPONSES.T, pd.Index(AZIMUTHS, name="az"), list("abcdef")).to_csv("complex.csv")
    assert "--array-columns iq" in run(RESPONSE + "bare.csv").refusal
    for words in "named.csv", "radians.csv", "reversed.csv", "bare.csv --array-columns iq", "complex.csv":
        assert_found(run(RESPONSE + words))


def test_responses_at_several_elevations_are_not_averaged(run, waves):
    columns = np.tile(AZIMUTHS, 2), np.repeat([0, 30], 72), np.tile(as_parts(RESPONSES), (2, 1))
    write_table("sphere.csv", ["azimuth", "elevation", *PARTS], *columns)
    assert "several values of 'elevation'" in run(RESPONSE + "sphere.csv").refusal


def test_responses_transposed_in_radians_or_too_few(run, waves):
    np.savez("own.npz", az=np.radians(AZIMUTHS), gains=RESPONSES.T)
    assert "--array-variable takes one of" in run(RESPONSE + "own.npz").refusal
    line = RESPONSE + "own.npz --array-variable az,gains"
    assert "own.npz: its azimuths reach only 6.2, and may be radians" in run(line).refusal
    assert_found(run(line + " --response-unit radians"))
    np.savez("short.npz", azimuths=AZIMUTHS[:70], table=RESPONSES)
    assert "short.npz: its 6x72 responses do not fit its 70 azimuths" in run(RESPONSE + "short.npz").refusal


def test_snapshots_in_real_and_imaginary_columns(run, waves):
    write_table("named.csv", PARTS, as_parts(waves))
    write_table("bare.csv", [], as_parts(waves))
    line = "directions {} --sensors places.csv --wavelength 1 --json"
    assert "--columns iq" in run(line.format("bare.csv")).refusal
    for words in "named.csv", "named.csv --fs auto", "bare.csv --columns iq":
        assert_found(run(line.format(words)))


@pytest.mark.parametrize(
    "names", [[f"Channel {letter}" for letter in "ABCDEF"], ["front", "left", "bow", "rear", "aft", "top"]]
)
@pytest.mark.parametrize("rate", ["", "--fs auto", "--fs 16000"])
def test_channels_have_any_names(run, sound, names, rate):
    write_table("talk.csv", ["Time", *names], np.arange(1500) / 16000, sound)
    assert_found(run(f"directions talk.csv {rate}{SOUND}"))


def test_channels_out_of_order_are_a_question_and_half_a_channel_is_refused(run, waves):
    line = "directions own.csv --sensors places.csv --wavelength 1 --json"
    write_table("own.csv", PARTS[::-1], as_parts(waves)[:, ::-1])
    assert "out of order; pass --channels 6,5,4,3,2,1" in run(line).refusal
    assert_found(run(line + " --channels 6,5,4,3,2,1"))
    write_table("own.csv", PARTS[:-1], as_parts(waves)[:, :-1])
    assert "'ch5_re' is one part of a complex channel" in run(line).refusal


def test_channels_named_by_letters_are_a_grid_even_beyond_i_and_q(run):
    values = np.random.default_rng(0).standard_normal((20, 18))
    write_table("wide.csv", [f"ch {letter}" for letter in "ABCDEFGHIJKLMNOPQR"], values)
    assert np.array_equal(read("wide.csv").y, values)


def test_a_flag_chooses_and_orders_the_channels(run, sound):
    mixed = np.c_[sound[:, 5], np.zeros(1500), sound[:, :5], np.ones(1500) / 2]
    soundfile.write("talk.wav", mixed, 16000)
    np.save("talk.npy", mixed.T)
    write_table("talk.csv", ["t", *"fxabcdey"], np.arange(1500) / 16000, mixed)
    write_table("bare.csv", [], np.arange(1500) / 16000, mixed)
    refusal = run("directions talk.wav" + SOUND).refusal
    assert "8 channel(s), but --sensors has 6 sensors in microphones.csv; choose theirs, as in --channels" in refusal
    for file in "talk.wav", "talk.npy --fs 16000", "talk.csv", "bare.csv --fs 16000":
        assert_found(run(f"directions {file} --channels 3-7,1{SOUND}"))
    assert_found(run(f"directions talk.csv --channels a,b,c,d,e,f{SOUND}"))
    assert "within 1-8" in run(f"directions talk.wav --channels 0-5{SOUND}").refusal
    assert "twice" in run(f"directions talk.wav --channels 1-5,5{SOUND}").refusal


def test_chosen_channels_are_the_snapshots_of_estimate(run):
    t = np.arange(200) / 1000
    noise = 0.01 * np.random.default_rng(0).standard_normal((200, 3))
    write_table("log.csv", ["t", "hum", "left", "right"], t, np.cos(2 * np.pi * np.outer(t, [50, 120, 120])) + noise)
    found = run("estimate log.csv --fs auto --channels left,right --json").json
    assert found["frequencies"] == [[pytest.approx(120, abs=0.05)]]
    assert np.shape(found["amplitudes"]) == (1, 2, 2)


def test_a_stretch_cuts_time_whichever_axis_that_is(run, waves):
    other = snapshots(np.random.default_rng(1), 3 * steering(PLACES, [200]))
    np.save("both.npy", np.c_[other, waves])
    line = f"directions both.npy --sensors places.csv --wavelength 1 --json --stretch {other.shape[1]}:"
    assert_found(run(line + " --snapshot-axis 1"))


def test_baseband_without_a_centre_frequency_asks_for_it(run, waves):
    np.save("air.npy", recording(np.random.default_rng(0), PLACES / 300, [40], carrier=300, samples=3000))
    line = "directions air.npy --sensors places.csv --speed 3e8 --fs 1e6 --json"
    assert "air.npy: its samples are complex, and it states no centre frequency" in run(line).refusal
    assert "--carrier 2.4e9" in run(line).refusal
    assert_found(run(line + " --carrier 3e8"))


@pytest.mark.parametrize(
    ("line", "azimuth"),
    [
        ("line60.wav --sensors line_name2.csv --speed 343 --azimuth 0:90", 60),
        *(
            (f"snap40.npy --wavelength 1 --sensors s_{name}", 40)
            for name in ["casa.cfg", "comment2.csv", "err.csv", "plain.csv", "posx.csv", "trailing.csv", "yx.xlsx"]
        ),
        *((f"snap40.npy --response {name}", 40) for name in ("cT.npz", "c.csv", "crad.npz --response-unit radians")),
        ("m_reim.csv --sensors s_plain.csv --wavelength 1", 40),
        ("w_abc.csv --sensors mics.csv --speed 343", 40),
        ("w8.wav --sensors mics.csv --speed 343 --channels 1-6", 40),
    ],
)
def test_the_sample_files(run, data_dir, monkeypatch, line, azimuth):
    if not (data_dir / "formats" / "arrays").is_dir():
        pytest.skip("the test data have no formats/arrays")
    monkeypatch.chdir(data_dir / "formats" / "arrays")
    assert_found(run(f"directions {line} --json"), azimuth)
