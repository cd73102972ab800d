"""NumPy's .npy and .npz. `numpy.load` would allocate whatever a header claims, so the header comes first."""

import math
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..arrays import DEFLATE_RATIO, check_size
from ..containers import read_tree
from ..messages import BadFile, damage_reported, dimensions
from ..reading import Reading
from ..request import Request
from ..variables import Index, Variable, sides

# NumPy refuses headers above 10,000 bytes, but only after reading them.
LONGEST_HEADER = 10_000


def read_npy(file: Path, request: Request) -> Reading:
    with damage_reported(".npy"):
        variable = _variable("array", lambda: file.open("rb"), file.stat().st_size)
        reading = read_tree(Variable("", "file", None, contents=lambda: [variable]), request, "")
    return replace(reading, notes=["NumPy array", *reading.notes[1:]])


def read_npz(file: Path, request: Request) -> Reading:
    with damage_reported(".npz"), zipfile.ZipFile(file) as archive:
        variables = []
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            # NumPy writes only these two, and other methods have no bound on their expansion.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise BadFile("it is not compressed as numpy.savez_compressed does it")
            ratio = DEFLATE_RATIO if member.compress_type == zipfile.ZIP_DEFLATED else 1
            room = min(member.file_size, ratio * min(member.compress_size, file.stat().st_size))
            variables.append(_variable(member.filename.removesuffix(".npy"), partial(archive.open, member), room))
        if not variables:
            raise BadFile("this zip file holds no NumPy arrays; unpack it, or save a spreadsheet as .xlsx or CSV")
        return read_tree(Variable("", "file", None, contents=lambda: variables), request, "NumPy archive, variable")


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(stream)
    start = stream.tell()
    if major not in (1, 2, 3) or int.from_bytes(stream.read(2 if major == 1 else 4), "little") > LONGEST_HEADER:
        raise BadFile("its NumPy header is damaged")
    stream.seek(start)
    # Version 3 differs from 2 only in the encoding of field names, which numeric arrays lack.
    parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    with warnings.catch_warnings():
        # Headers from Python 2 parse correctly, with a warning about speed.
        warnings.simplefilter("ignore")
        return parse(stream)


def _variable(name: str, reopen: Callable[[], IO[bytes]], size: int) -> Variable:
    with reopen() as stream:
        # Only a list of fields makes a header too long to parse.
        if b"{'descr': [" in stream.read(32):
            return Variable(name, "records", None)
        stream.seek(0)
        shape, _, dtype = _header(stream)
    kind = "pickled objects" if dtype.hasobject else dtype.name
    if min(shape, default=0) < 0:
        raise BadFile("it claims an impossible shape")
    return Variable(name, kind, shape, dtype.kind in "biufc", partial(_values, reopen, size))


def _values(reopen: Callable[[], IO[bytes]], size: int, index: Index) -> np.ndarray:
    check_size(sides(index))
    with reopen() as stream:
        shape, fortran_order, dtype = _header(stream)
        spare = size - stream.tell() - math.prod(shape) * dtype.itemsize
        if spare < 0:
            raise BadFile(f"it claims {dimensions(shape)} values but is too short to hold them")
        if spare > 0:
            raise BadFile("more data follow its array; save several arrays with numpy.savez")
        if fortran_order:
            shape, index = shape[::-1], index[::-1]
        # The stretch is one run of bytes for each index of the axes before its own.
        axis = next((at for at, side in enumerate(sides(index)) if side < shape[at]), None)
        if axis is None:
            runs = [stream.read(size)]
        else:
            start, step, runs = stream.tell(), math.prod(shape[axis + 1 :]) * dtype.itemsize, []
            for outer in range(math.prod(shape[:axis])):
                stream.seek(start + (outer * shape[axis] + index[axis].start) * step)
                runs.append(stream.read(sides(index)[axis] * step))
    array = np.frombuffer(b"".join(runs), dtype).reshape(sides(index))
    return array.T if fortran_order else array
