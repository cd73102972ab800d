"""NumPy's .npy and .npz. `numpy.load` would allocate whatever a header claims, so the header comes first."""

import math
import warnings
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from .arrays import DEFLATE_RATIO, check_size
from .messages import BadFile, damage_reported, quoted
from .variables import Variable, choose

# NumPy refuses headers above 10,000 bytes, but only after reading them.
LONGEST_HEADER = 10_000


def read_npy(file: Path) -> tuple[np.ndarray, str]:
    with file.open("rb") as stream, damage_reported(".npy"):
        choose([_describe(stream, file.stem)], None)
        stream.seek(0)
        return _array(stream, file.stat().st_size), "NumPy array"


def read_npz(file: Path, name: str | None) -> tuple[np.ndarray, str]:
    with damage_reported(".npz"), zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise BadFile("this zip file holds no NumPy arrays; save a spreadsheet as CSV")
        variables = []
        for member in members:
            # NumPy writes only these two, and other methods have no bound on their expansion.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise BadFile("it is not compressed as numpy.savez_compressed does it")
            with archive.open(member) as stream:
                variables.append(_describe(stream, member.filename.removesuffix(".npy")))
        at = choose(variables, name)
        member = members[at]
        ratio = DEFLATE_RATIO if member.compress_type == zipfile.ZIP_DEFLATED else 1
        room = min(member.file_size, ratio * min(member.compress_size, file.stat().st_size))
        with archive.open(member) as stream:
            return _array(stream, room), f"NumPy archive, variable {quoted(variables[at].name)}"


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


def _describe(stream: IO[bytes], name: str) -> Variable:
    # Only a list of fields makes a header too long to parse.
    if b"{'descr': [" in stream.read(32):
        return Variable(name, "records", None, numeric=False)
    stream.seek(0)
    shape, _, dtype = _header(stream)
    kind = "pickled objects" if dtype.hasobject else dtype.name
    return Variable(name, kind, shape, numeric=dtype.kind in "biufc")


def _array(stream: IO[bytes], size: int) -> np.ndarray:
    shape, fortran_order, dtype = _header(stream)
    check_size(shape, dtype.itemsize, size - stream.tell())
    data = stream.read(math.prod(shape) * dtype.itemsize)
    if stream.read(1):
        raise BadFile("more data follow its array; save several arrays with numpy.savez")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
