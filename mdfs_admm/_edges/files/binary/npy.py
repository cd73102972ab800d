"""NumPy's .npy and .npz. `numpy.load` would allocate whatever a header claims, so the header is checked first."""

import io
import math
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import check_size
from ..containers import read_tree
from ..messages import BadFile, damage_reported, dimensions
from ..reading import Reading
from ..request import ReadRequest
from ..variables import Index, Variable, sides, top

# NumPy refuses a header of over 10,000 bytes, but only after reading it.
HEADER_BYTES = 2**14
# Deflate spends at least 2 bits on a run of 258 bytes. NumPy writes no other method, and others have no bound.
EXPANSION = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}


def read_npy(file: Path, request: ReadRequest) -> Reading:
    with damage_reported(".npy"):
        reading = read_tree(top([_variable("array", file, file.stat().st_size, file, 0)]), request, "")
    return replace(reading, notes=["NumPy array", *reading.notes[1:]])


def read_npz(file: Path, request: ReadRequest) -> Reading:
    with damage_reported(".npz"), zipfile.ZipFile(file) as archive:
        variables = []
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            if member.compress_type not in EXPANSION:
                raise BadFile("it is not compressed as numpy.savez_compressed does it")
            size = min(member.file_size, EXPANSION[member.compress_type] * file.stat().st_size)
            # The data follow 30 bytes of header, which end with the lengths of two more fields.
            start = member.header_offset + 30 + int(np.fromfile(file, "<u2", 2, offset=member.header_offset + 26).sum())
            mapped = file if member.compress_type == zipfile.ZIP_STORED else None
            source = zipfile.Path(archive, member.filename)
            variables.append(_variable(member.filename.removesuffix(".npy"), source, size, mapped, start))
        if not variables:
            raise BadFile("this zip file holds no NumPy arrays; unpack it, or save a spreadsheet as .xlsx or CSV")
        return read_tree(top(variables), request, "NumPy archive, variable")


def _variable(name: str, source: Path | zipfile.Path, size: int, mapped: Path | None, start: int) -> Variable:
    """The `size` bytes of `source` also lie in the file `mapped` from `start` on, unless they are compressed."""
    # Headers from Python 2 parse correctly, with a warning about speed.
    with source.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        header = io.BytesIO(stream.read(HEADER_BYTES))
        # Only a list of fields makes a header too long to parse, or needs version 3 of the format.
        if b"{'descr': [" in header.getvalue()[:32]:
            return Variable(name, "records", None)
        is_first = np.lib.format.read_magic(header)[0] == 1
        parse = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        shape, is_fortran, dtype = parse(header)

    def values(index: Index) -> np.ndarray:
        check_size(sides(index) if mapped else shape)
        spare = size - header.tell() - math.prod(shape) * dtype.itemsize
        if spare < 0:
            raise BadFile(f"it claims {dimensions(shape)} values but is too short to hold them")
        if spare > 0:
            raise BadFile("more data follow its array; save several arrays with numpy.savez")
        if mapped and sides(index) != shape:
            order: Any = "F" if is_fortran else "C"
            return np.array(np.memmap(mapped, dtype, "r", start + header.tell(), shape, order)[index])
        with source.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return np.lib.format.read_array(stream)[index or ...]

    if min(shape, default=0) < 0:
        raise BadFile("it claims an impossible shape")
    kind = "pickled objects, which can run code and are never loaded" if dtype.hasobject else dtype.name
    return Variable(name, kind, shape, dtype.kind in "biufc", values)
