"""The table of formats, and which of them a file has."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import sheets, text, touchstone
from .arrays import MOST_VALUES
from .binary import audio, hdf5, mat5, mat73, netcdf, npy, raw, sigmf
from .messages import BadFile, choices
from .reading import Reading
from .request import ReadRequest

# Enough for every signature.
START_BYTES = 4096


@dataclass(frozen=True)
class Format:
    """`suffixes` and `signature` are regular expressions. `takes` names the arguments that apply."""

    name: str
    read: Callable[[Path, ReadRequest], Reading]
    suffixes: str
    signature: bytes | None = None
    takes: tuple[str, ...] = ("variable", "errors")
    # The most bytes that are unpacked, or taken from a pipe.
    largest: int = 16 * MOST_VALUES + 2**20


_TABLE, _CHANNELS = ("variable", "columns", "errors"), ("variable", "columns")
_ZIP = rb"PK(?:\x03\x04|\x05\x06)"
TEXT = Format("text", text.read, "csv|tsv|txt", None, _TABLE, largest=text.LARGEST_FILE)
NPY = Format("NumPy", npy.read_npy, "npy", rb"\x93NUMPY", ())
NPZ = Format("NumPy archive", npy.read_npz, "npz", _ZIP)
XLSX = Format("Excel", sheets.read, "xlsx|xlsm", _ZIP + rb".{26}(?:xl/|\[Content_Types\]|docProps/|_rels/)", _TABLE)
MAT5 = Format("MATLAB", mat5.read, "mat", rb".{124}(?:\x00\x01IM|\x01\x00MI)")
MAT73 = Format("MATLAB v7.3", mat73.read, "mat", rb".{124}(?:\x00\x02IM|\x02\x00MI)")
RAW = Format("raw I/Q", raw.read, "|".join(raw.PARTS), None, (), largest=8 * MOST_VALUES)
TOUCHSTONE = Format("Touchstone", touchstone.read, r"[syzgh]\d+p|ts", None, _TABLE, text.LARGEST_FILE)
SIGMF = Format("SigMF", sigmf.read, "sigmf|sigmf-meta|sigmf-data", None, _CHANNELS)
HDF5 = Format("HDF5", hdf5.read, "h5|hdf5|he5|nc|nc4", rb"(?:|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n")
NETCDF = Format("netCDF", netcdf.read, "nc|cdf", rb"CDF[\x01\x02\x05]")
WAV = Format("WAV", audio.read, "wav|wave", rb"(?:RIFF|RIFX|RF64)....WAVE", _CHANNELS)
FLAC = Format("FLAC", audio.read, "flac", rb"fLaC", _CHANNELS)
FORMATS = (NPY, XLSX, NPZ, MAT5, MAT73, HDF5, NETCDF, WAV, FLAC, SIGMF, RAW, TOUCHSTONE, TEXT)
_REMEDIES = {
    **dict.fromkeys(["npy", "npz"], "this is not a NumPy file; write it with numpy.save or numpy.savez"),
    "mat": "this is not a MATLAB file of v5 to v7.3; save it again with save(..., '-v7')",
}


def named(suffix: str) -> list[Format]:
    return [entry for entry in FORMATS if re.fullmatch(entry.suffixes, suffix)]


def recognise(suffix: str, start: bytes, is_certain: bool) -> Format:
    """The format of a file whose name ends in `suffix`, which the user chose if `is_certain`."""
    if not start:
        raise BadFile("the file is empty")
    claimed = named(suffix)
    found = next((entry for entry in FORMATS if entry.signature and re.match(entry.signature, start, re.DOTALL)), None)
    if found is NPZ and XLSX in claimed:
        return XLSX
    if claimed and claimed[0].signature is None and (is_certain or claimed[0] is SIGMF):
        return claimed[0]
    if found is not None:
        # NumPy and MATLAB write under any name that they are given.
        if not claimed or found in claimed or found in (NPY, NPZ, MAT5, MAT73):
            return found
        remedy = f"rename it, or pass {choices('format', found.suffixes.partition('|')[0])}"
        raise BadFile(f"it is named as {claimed[0].name}, but its contents are {found.name}; {remedy}")
    # MATLAB's `save -ascii` and Octave's `save` write text under this name.
    if not claimed or (suffix == "mat" and b"\x00" not in start):
        return TEXT
    if claimed[0].signature is None:
        return claimed[0]
    raise BadFile(_REMEDIES.get(suffix) or f"it is named as {claimed[0].name}, but does not start as such a file does")
