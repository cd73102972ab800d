"""Instruments' formats, against what their own libraries write and read."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import re
import sys
import tarfile
import tracemalloc
import wave
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
import soundfile
from numpy.testing import assert_allclose

from mdfs_admm import load, read
from mdfs_admm._edges.files import formats, sheets

from .support import assert_same, mat5, mat73, netCDF4, refusal, saved

K = np.arange(200)
TONE = 0.5 * np.exp(0.3j * K)
PAIRS = np.c_[TONE.real, TONE.imag]
SCIPY_DATA = Path(scipy.io.__file__).parent / "tests" / "data"


def sound(data, subtype="PCM_16", format="WAV"):
    return saved(soundfile.write, data, 8000, subtype, format=format)


def hdf5(edit):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as root:
        edit(root)
    return stream.getvalue()


def workbook(**tables):
    book = openpyxl.Workbook()
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def recording(write, data, datatype="cf32_le", captures=({},), annotations=(), **settings):
    write(data, "radio.sigmf-data")
    settings = {"datatype": datatype, "sample_rate": 1000, "version": "1.2.0"} | settings
    metadata = {
        "global": {f"core:{key}": value for key, value in settings.items()},
        "captures": [{f"core:{key}": value for key, value in ({"sample_start": 0} | one).items()} for one in captures],
        "annotations": [{"core:sample_start": start, "core:sample_count": count} for start, count in annotations],
    }
    return write(json.dumps(metadata), "radio.sigmf-meta")


@pytest.mark.parametrize(
    ("subtype", "format"),
    [(subtype, "WAV") for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")]
    + [("PCM_24", "WAVEX"), ("PCM_16", "RF64"), ("PCM_24", "FLAC")],
)
def test_sound(write, subtype, format):
    path = write(sound(PAIRS, subtype, format), "sound.flac" if format == "FLAC" else "sound.wav")
    both = read(path)
    assert (both.fs, both.unit, both.snapshot_axis) == (8000, "Hz", 1)
    assert_allclose(both.y, PAIRS, atol=1e-2 if subtype == "PCM_U8" else 1e-4)
    assert_same(load(path, "2"), both.y[:, 1])
    assert_same(load(path, columns="iq"), both.y[:, 0] + 1j * both.y[:, 1])
    assert_same(load(path, stretch=("0.005s", 60)), both.y[40:60])
    assert "channel from 1 to 2" in refusal(path, "0")
    assert "cut short" in refusal(write(path.read_bytes()[:-40], path.name))


def test_a_wav_from_the_standard_library_and_one_from_a_pipe(write):
    stream = io.BytesIO()
    with wave.open(stream, "wb") as writer:
        writer.setparams((1, 2, 100, 0, "NONE", ""))
        writer.writeframes(np.array([16384, -32768], "<i2").tobytes())
    content = stream.getvalue()
    piped = content[:4] + b"\xff" * 4 + content[8:40] + b"\xff" * 4 + content[44:]
    for each in (content, piped):
        assert_same(load(write(each, "a.wav")), [0.5, -1])


@pytest.mark.parametrize("path", sorted(SCIPY_DATA.glob("test-4*.wav")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_scipys_sample_wavs(path):
    if re.search("eof|incomplete", path.name):
        assert "cut short" in refusal(path)
        return
    rate, expected = scipy.io.wavfile.read(path)
    assert read(path).fs == rate
    assert_allclose(load(path), expected / (2**31 if expected.dtype.kind == "i" else 1))


@pytest.mark.parametrize(("suffix", "stored", "middle"), [("cfile", "<f4", 0), ("cs8", "i1", 0), ("cu8", "u1", 127.5)])
def test_raw_radio_samples(write, suffix, stored, middle):
    parts = np.round(40 * PAIRS + middle)
    path = write(parts.astype(stored).tobytes(), f"radio.{suffix}")
    expected = (parts - middle).view(complex)[:, 0].astype(np.complex64)
    assert_same(load(path), expected)
    assert_same(load(path, stretch=(-50, None)), expected[-50:])
    assert_same(load(write(path.read_bytes(), "radio.bin"), format=suffix), expected)
    for other in {"cfile", "cs8", "cu8"} - {suffix}:
        misnamed = write(path.read_bytes(), f"misnamed.{other}")
        assert "look like" in refusal(misnamed)
        assert load(misnamed, format=other).size


@pytest.mark.parametrize(
    ("datatype", "stored", "middle"),
    [("cf64_le", "<f8", 0), ("cf32_be", ">f4", 0), ("ci32_le", "<i4", 0), ("ci16_be", ">i2", 0), ("cu8", "u1", 127.5)],
)
def test_sigmf_datatypes(write, datatype, stored, middle):
    parts = (100 * PAIRS + middle).astype(stored)
    path = recording(write, parts.tobytes(), datatype, [{"frequency": 1e8}])
    for name in (path, path.with_suffix(".sigmf-data")):
        found = read(name)
        assert (found.fs, found.centre_frequency) == (1000, 1e8)
        assert found.y.tolist() == (parts.astype(float) - middle).view(complex)[:, 0].tolist()
    real = read(recording(write, parts.tobytes(), "r" + datatype[1:], num_channels=2))
    assert (real.y.tolist(), real.snapshot_axis) == ((parts.astype(float) - middle).tolist(), 1)


def test_a_sigmf_archive_and_its_checksum(write, tmp_path):
    data = TONE.astype("<c8")
    written = sigmf.fromfile(recording(write, data.tobytes()))
    written.archive(tmp_path / "one.sigmf")
    assert_same(load(tmp_path / "one.sigmf"), data)
    assert_same(load(tmp_path / "one.sigmf", stretch=("0.1s", None)), data[100:])
    checksum = written.get_global_field("core:sha512")
    assert "hash" in refusal(recording(write, data[:-1].tobytes(), sha512=checksum))
    assert "cut short" in refusal(recording(write, data.tobytes()[:-3]))
    assert "meta file is missing" in refusal(write(data.tobytes(), "alone.sigmf-data"))


@pytest.mark.parametrize(
    ("change", "cause"), [({"frequency": 2e8}, "tuned anew"), ({"frequency": 1e8, "global_index": 500}, "lost samples")]
)
def test_sigmf_captures_are_not_joined_across_a_break(write, change, cause):
    path = recording(write, TONE.astype("<c8").tobytes(), captures=[{"frequency": 1e8}, {"sample_start": 120} | change])
    assert f"{cause} at sample 120" in refusal(path)
    assert read(path, stretch=":120").centre_frequency == 1e8
    assert read(path, stretch=(120, None)).centre_frequency == change["frequency"]


def test_an_archive_of_two_recordings(write, tmp_path):
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for name, factor in ("a", 1), ("b", 2):
            meta = recording(write, (factor * TONE).tobytes(), "cf64_le", sample_rate=1000 * factor)
            for suffix in ".sigmf-meta", ".sigmf-data":
                archive.add(meta.with_suffix(suffix), f"{name}/{name}{suffix}")
    assert "choose with variable: 'a', 'b'" in refusal(tmp_path / "two.sigmf")
    for name, factor in ("a", 1), ("b", 2), ("b/1", 2):
        found = read(tmp_path / "two.sigmf", name)
        assert (found.fs, found.y.tolist()) == (1000 * factor, (factor * TONE).tolist())


def captured(write, *seconds):
    stamps = [f"2024-01-01T00:{stamp}Z" for stamp in seconds]
    captures = [{"sample_start": 100 * at, "datetime": stamp} for at, stamp in enumerate(stamps)]
    return recording(write, TONE.tobytes(), "cf64_le", captures)


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [("00:00", "00:00", 0), ("00:00.0000", "00:00.1004", 0), ("00:00", "00:01", 900), ("00:59.95", "01:00.25", 200)],
)
def test_a_pause_between_captures_is_missing_samples(write, first, second, gap):
    found = read(captured(write, first, second))
    assert_same(found.y, np.insert(TONE, 100, [np.nan] * gap))
    assert found.fs == 1000


def test_a_pause_off_the_grid_gives_positions(write):
    path = captured(write, "00:00.000000000", "00:05.000250001")
    assert_allclose(read(path).positions, K / 1000 + 4.900250001 * (K >= 100), rtol=1e-13)
    assert_same(read(path).y, TONE)
    assert_same(load(path), np.insert(TONE, 100, [np.nan] * 4900))
    assert_same(read(path, stretch=(100, None)).y, TONE[100:])
    assert "back in time at sample 100" in refusal(captured(write, "00:09", "00:01"))


def test_sigmf_counts_from_its_offset(write):
    options = {"captures": [{"sample_start": 5000}], "offset": 5000}
    assert_same(load(recording(write, TONE.tobytes(), "cf64_le", annotations=[(5100, 100)], **options)), TONE)
    assert "cut short" in refusal(recording(write, TONE.tobytes(), "cf64_le", annotations=[(5100, 101)], **options))


@pytest.mark.parametrize("compression", ["zstd", "bzip2"])
def test_netcdf_filters(tmp_path, compression):
    with netCDF4().Dataset(tmp_path / "a.nc", "w") as dataset:
        if not getattr(dataset, f"has_{compression}_filter")():
            pytest.skip("this netCDF4 cannot write the filter")
        dataset.createDimension("time", 200)
        dataset.createVariable("run/y", "i2", "time", compression=compression).scale_factor = 0.5
        dataset["run/y"][:] = K % 7
    assert_same(load(tmp_path / "a.nc", stretch=(3, 90)), K[3:90] % 7.0)


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("limits", [np.float32([273.15, 274.15]), np.int16([15, 115])])
def test_the_valid_range_of_packed_values(tmp_path, version, limits):
    with netCDF4().Dataset(tmp_path / "a.nc", "w", format=version) as dataset:
        dataset.createDimension("time", 200)
        dataset.createVariable("y", "i2", "time")[:] = K
        dataset["y"].setncatts({"scale_factor": 0.01, "add_offset": 273.0, "valid_range": limits})
    assert_allclose(load(tmp_path / "a.nc"), np.where((K < 15) | (K > 115), np.nan, 273 + K / 100))


def test_hdf5(write):
    def edit(root):
        root["run/iq"] = TONE
        root["run"].attrs["sample_rate"] = 500
        root["run/gain"] = 3.0
        root["run/circle"] = root["run"]
        root["note"] = "text"

    path = write(hdf5(edit), "run.h5")
    assert_same(load(path), TONE)
    assert_same(load(path, "/run/iq", stretch=(5, 9)), TONE[5:9])
    assert read(path, stretch=("0.1s", None)).y.size == 150


def test_hdf5_tables_and_pairs(write):
    def edit(root):
        root["log"] = np.rec.fromarrays([K / 4, TONE.real], names="time,level")
        root["iq"] = np.rec.fromarrays([K.astype("i2"), -K.astype("i2")], names="I,Q")

    path = write(hdf5(edit), "log.h5")
    assert_same(load(path, "iq"), K - 1j * K)
    assert (read(path, "log").fs, read(path, "log/level").y.tolist()) == (4, TONE.real.tolist())


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"])
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_netcdf_reads_as_in_its_own_library(tmp_path, version):
    import netCDF4

    path = tmp_path / "sea.nc"
    with netCDF4.Dataset(path, "w", format=version) as dataset:
        dataset.createDimension("time", None)
        dataset.createDimension("station", 2)
        time = dataset.createVariable("time", "f8", ("time",))
        time.units, time[:] = "hours since 2024-01-01", np.delete(np.arange(201), 50) / 2
        packed = dataset.createVariable("packed", "i2", ("time", "station"), fill_value=-999)
        packed.setncatts({"scale_factor": 0.001, "add_offset": 20.0, "valid_max": np.int16(450)})
        packed[:] = np.ma.masked_less(20 + PAIRS, 19.6)
        unwritten = dataset.createVariable("unwritten", "f4", ("time",))
        unwritten.missing_value, unwritten[197:200] = np.float32(1e20), [1, 1e20, 3]
        unsigned = dataset.createVariable("unsigned", "i1", ("time",), fill_value=-56)
        unsigned._Unsigned, unsigned[:] = "true", (K + 56).astype("u1")
    with netCDF4.Dataset(path) as dataset:
        for name in ("packed", "unwritten", "unsigned"):
            expected = dataset[name][:].astype(float).filled(np.nan)
            assert 0 < np.isnan(expected).sum() < expected.size
            assert_allclose(load(path, name), expected, rtol=1e-12)
    found = read(path, "packed", per="day", snapshot_axis=1)
    assert (found.fs, found.y.shape, np.isnan(found.y[50]).all()) == (pytest.approx(48), (201, 2), True)
    path.write_bytes(path.read_bytes()[:-100])
    assert "cut short" in refusal(path, "packed")


@pytest.mark.parametrize("writer", [mat5, lambda variables: mat5(variables, compressed=True), mat73])
def test_structs_and_cells(write, writer):
    cell = np.empty((2, 2), object)
    cell[:] = [[TONE, 2 * TONE], [{"y": 3 * TONE}, np.array(1.0)]]
    path = write(writer({"rec": {"inner": {"y": TONE}, "fs": 9.0}, "c": cell}), "nested.mat")
    for name, factor in {"rec.inner.y": 1, "rec": 1, "c{1}": 1, "c{2}.y": 3, "c{3}": 2}.items():
        assert_same(load(path, name), factor * TONE)
    assert "'rec.inner.y' (1x200 double)" in refusal(path)
    assert_same(load(write(writer({"y": K / 2, "c": cell}), "top.mat")), K / 2)


def test_an_array_of_structs(write):
    runs = np.array([(TONE, 1.0), (2 * TONE, 2.0)], [("y", object), ("fs", object)])
    found = read(write(mat5({"runs": runs}), "runs.mat"), "runs(2).y")
    assert (found.y.tolist(), found.fs) == ((2 * TONE).tolist(), 2)


@pytest.mark.parametrize(
    "text",
    [
        "# MHz S RI R 50\n1 0 1\n2 -0.1 0 ! remark\n",
        "! no fields at all\n#\n0.001 1 90\n0.002 0.1 180\n",
        "# db R 75 khz\n1000 0 90\n2000 -20 180\n",
        "[Version] 2.0\n# Hz S MA R 50\n[Number of Ports] 1\n[Number of Frequencies] 2\n[Network Data]\n"
        "1e6 1 90\n2e6 0.1 180\n[End]\n",
    ],
)
def test_touchstone_dialects(write, text):
    path = write(text, "sweep.s1p")
    assert_allclose(load(path), [1j, -0.1], atol=1e-15)
    assert (read(path).fs, read(path).unit) == (1e-6, "s")
    assert_same(read(path).y, load(path).conj())


def test_touchstone_ports(write):
    text = "# Hz S RI R 50\n1 11 0 21 0 12 0 22 0\n2 11 1 21 1 12 1 22 1\n"
    path = write(text, "two.s2p")
    assert "'S11', 'S12', 'S21', 'S22'" in refusal(path)
    assert_same(load(path, "s21"), [21, 21 + 1j])
    assert load(path, columns="time,iq").shape == (2, 4)
    assert "cut short" in refusal(write(text[:-6], "two.s2p"), "S21")
    assert "2 port(s)" in refusal(write("# Hz S RI\n1 1 0\n", "one.s2p"), "S21")


def test_scikit_rfs_sample_files():
    import skrf

    paths = sorted(Path(skrf.__file__).with_name("data").glob("*.s[123]p"))
    assert len(paths) > 10
    for path in paths:
        network = skrf.Network(path)
        found = read(path, f"S{network.nports}1")
        assert_same(found.y, network.s[:, -1, 0].conj())
        assert found.fs == pytest.approx(1 / np.diff(network.f).mean(), rel=1e-4)


def test_workbooks(write):
    start = datetime.datetime(2024, 1, 1, 23)
    log = [["Log; of\ttoday"], [], ["time", "a", "b"]]
    log += [[start + datetime.timedelta(hours=at), value, 0] for at, value in enumerate([1.5, "#DIV/0!", 3])]
    path = write(workbook(log=[*log, ["Total", 4.5, 0]], notes=[["words"]]), "one.xlsx")
    assert_same(load(path, "a"), [1.5, np.nan, 3])
    assert read(path, "a", per="hour").fs == pytest.approx(1)
    path = write(workbook(log=log, other=[[1], [2]]), "two.xlsx")
    assert "sheets 'log', 'other'" in refusal(path)
    assert_same(load(path, "other"), [1.0, 2])
    assert_same(load(path, "log/b"), [0.0, 0, 0])
    assert_same(load(write(workbook(named=[["name", "x"], ["a", 1], ["b", 2]]), "named.xlsx")), [1.0, 2])
    assert "formula" in refusal(write(workbook(sums=[["=1+1"]]), "formula.xlsx"))


SAMPLES = {
    "a.csv": saved(np.savetxt, TONE.real),
    "a.npy": saved(np.save, TONE),
    "a.npz": saved(np.savez, other=1, y=TONE),
    "b.npz": saved(np.savez_compressed, y=TONE),
    "a.mat": mat5({"y": TONE}),
    "a.wav": sound(TONE.real),
    "a.h5": hdf5(lambda root: root.create_dataset("y", data=TONE)),
    "a.xlsx": workbook(one=TONE.real[:, None].tolist()),
    "a.cfile": TONE.astype("<c8").tobytes(),
    "a.s1p": saved(np.savetxt, np.c_[K + 1, PAIRS], header="Hz S RI"),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(("suffix", "packer"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_compressed_files_and_stretches(write, name, suffix, packer):
    expected = load(write(SAMPLES[name], name))
    packed = packer.compress(SAMPLES[name])
    assert_same(load(write(packed, name + suffix)), expected)
    assert_same(load(write(packed, name + suffix), stretch=(10, 30)), expected[10:30])
    assert "cut short" in refusal(write(packed[:-9], name + suffix))
    assert "not compressed" in refusal(write(SAMPLES[name], name + suffix))


@pytest.mark.parametrize("name", ["a.csv", "a.wav", "a.h5", "a.xlsx", "a.cfile", "a.s1p"])
def test_a_wrong_name_is_refused(write, name):
    others = {"wav", "h5", "xlsx", "npy", "cfile", "cu8", "s1p", "csv", "sigmf-meta", "mat"} - {name[2:]}
    # Text is text under any name that has always been read as such.
    others -= {"csv", "mat"} if name in ("a.csv", "a.s1p") else set()
    for other in others:
        assert refusal(write(SAMPLES[name], f"misnamed.{other}"))


def test_limits_hold_after_unpacking(write, monkeypatch):
    monkeypatch.setattr(formats, "TEXT", replace(formats.TEXT, largest=2**20))
    assert "more than 1 MiB" in refusal(write(gzip.compress(b"0\n" * 2**20), "zeros.gz"))
    monkeypatch.setattr(sheets, "LARGEST_UNPACKED", 2 * len(SAMPLES["a.xlsx"]))
    assert "unpacks to more" in refusal(write(SAMPLES["a.xlsx"], "a.xlsx"))


@pytest.mark.parametrize("name", ["long.cfile", "long.npy", "long.wav", "long.h5", "radio.sigmf-meta"])
def test_a_stretch_is_read_without_the_rest(write, name):
    y = np.arange(2**21, dtype="<f4")
    if name.endswith("meta"):
        path = recording(write, y.tobytes(), "rf32_le")
    else:
        writers = {
            "cfile": y.astype("<c8").tobytes,
            "npy": lambda: saved(np.save, np.stack([y, y])),
            "wav": lambda: sound(y, "FLOAT"),
            "h5": lambda: hdf5(lambda root: root.create_dataset("y", data=y)),
        }
        path = write(writers[name[5:]](), name)
    tracemalloc.start()
    part = load(path, stretch=(10**6, 10**6 + 3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.all(part == y[10**6 : 10**6 + 3])
    assert peak < y.nbytes / 8


@pytest.mark.parametrize(
    ("stretch", "cause"),
    [((500, None), "none of its 200"), (("1s", "2s"), "needs a rate"), ((0.5, 2), "takes a start")],
)
def test_a_bad_stretch(write, stretch, cause):
    assert cause in refusal(write(SAMPLES["a.npy"], "a.npy"), stretch=stretch)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.wav", "soundfile", "audio"),
        ("a.h5", "h5py", "hdf5"),
        ("a.xlsx", "openpyxl", "xlsx"),
        ("a.s1p", "skrf.io.touchstone", "touchstone"),
        ("a.sigmf-meta", "sigmf.sigmffile", "sigmf"),
    ],
)
def test_a_missing_extra_gives_the_install_command(write, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in refusal(write(SAMPLES.get(name, "{}"), name))
