"""Arrays, cells and structs in MATLAB's Level 5 format, which `save` writes up to `-v7`.

`scipy.io.loadmat` is not used: it allocates what a tag claims, and its compiled reader trusts type
codes, so a damaged file can end the process.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..arrays import MOST_VALUES, check_size, densified, joined
from ..containers import read_tree
from ..messages import BadFile, damage_reported, quoted
from ..reading import Reading
from ..request import ReadRequest
from ..variables import MOST_VARIABLES, Variable, top

HEADER_BYTES = 128
# Holds the flags, dimensions and name that open a variable, so listing reads no more of each.
PREVIEW_BYTES = 4096

MATRIX, COMPRESSED = 14, 15
STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
NUMERIC = ("double", "single", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
CLASSES = dict(enumerate(("cell", "struct", "object", "char", "sparse", *NUMERIC, "function"), start=1))
OPAQUE = 17
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200


@dataclass(frozen=True)
class Element:
    """A tagged run of bytes, in the file's byte order."""

    code: int
    data: memoryview
    order: str

    def numbers(self) -> np.ndarray:
        if self.code not in STORAGE:
            raise ValueError(f"unknown data type {self.code}")
        return np.frombuffer(self.data, self.order + STORAGE[self.code])


def read(file: Path, request: ReadRequest) -> Reading:
    with file.open("rb") as stream, damage_reported("MATLAB"):
        order = "<" if stream.read(HEADER_BYTES).endswith(b"IM") else ">"
        bodies = [partial(_matrix, stream, order, start) for start in _starts(stream, order, file.stat().st_size)]
        variables = [_variable(None, body(PREVIEW_BYTES), partial(body, whole=True), order) for body in bodies]
        # The one unnamed variable is MATLAB's own store for objects.
        return read_tree(top([each for each in variables if each.name]), request, "MATLAB variable", top_first=True)


def nested(path: str, count: int, fields: Sequence[str] | None, take: Callable[[str], Variable]) -> list[Variable]:
    """The contents of a cell, or of structs with these `fields`, under MATLAB's names. `take` gives the next one."""
    if count * max(1, len(fields or ())) > MOST_VARIABLES:
        raise BadFile(f"{quoted(path)} holds more than {MOST_VARIABLES} variables")
    if fields is None:
        return [take(f"{path}{{{at + 1}}}") for at in range(count)]
    if count == 1:
        return [take(f"{path}.{field}") for field in fields]
    names = (f"{path}({at + 1})" for at in range(count))
    return [Variable(name, "struct", (1, 1), contents=nested(name, 1, fields, take).copy) for name in names]


def _variable(path: str | None, preview: memoryview, body: Callable[[int], memoryview], order: str) -> Variable:
    """`body` gives all of the variable's bytes, given the most that it may have."""
    # An empty array within a cell or a struct may have no bytes at all.
    if not preview:
        return Variable(path or "", "double", (0, 0), numeric=True)
    described, _ = _opening(_elements(preview, order))
    name, shape = path or described.name, described.shape or ()

    def elements() -> Iterator[Element]:
        check_size(shape)
        # A sparse matrix may reserve room for more entries than its shape has.
        count = math.prod(shape) if described.kind in (*NUMERIC, "logical") else MOST_VALUES
        return _elements(body(PREVIEW_BYTES + 16 * count), order)

    def contents() -> list[Variable]:
        return _members(name, elements()) if described.kind in ("cell", "struct") else []

    return replace(described, name=name, values=lambda index: _array(elements())[index], contents=contents)


def _members(path: str, elements: Iterator[Element]) -> list[Variable]:
    holder, _ = _opening(elements)
    fields = None
    if holder.kind == "struct":
        width, names = int(next(elements).numbers()[0]), bytes(next(elements).data)
        padded = (names[at : at + width] for at in range(0, len(names), width or 1))
        fields = [name.partition(b"\0")[0].decode("utf-8", "replace") for name in padded]

    def take(name: str) -> Variable:
        element = next(elements)
        return _variable(name, element.data, lambda _: element.data, element.order)

    return nested(path, holder.size, fields, take)


def _starts(stream: IO[bytes], order: str, size: int) -> Iterator[int]:
    start = HEADER_BYTES
    while start < size:
        stream.seek(start)
        _, length = struct.unpack(order + "II", stream.read(8))
        if start + 8 + length > size:
            raise BadFile(f"a variable claims {length} bytes, but the file is too short to hold them")
        yield start
        start += 8 + length


def _matrix(stream: IO[bytes], order: str, start: int, limit: int, whole: bool = False) -> memoryview:
    """Read at most `limit` bytes of a variable. With `whole`, its checksum must be reached."""
    stream.seek(start)
    code, length = struct.unpack(order + "II", stream.read(8))
    # Twice the limit covers deflate's code tables and its worst case.
    body = memoryview(stream.read(min(length, 2 * limit)))
    if code == COMPRESSED:
        inflater = zlib.decompressobj()
        body = memoryview(inflater.decompress(body, limit))
        if whole and not inflater.eof:
            raise ValueError("the compressed data do not end with the array")
        code, body = struct.unpack_from(order + "I", body)[0], body[8:]
    if code != MATRIX:
        raise ValueError(f"data type {code} in place of a variable")
    return body


def _elements(body: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while True:
        code, length = struct.unpack_from(order + "II", body, at)
        if code >> 16:
            # Up to four bytes share a tag, whose first word then holds both length and type.
            code, length, start, at = code & 0xFFFF, code >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + length + -length % 8
        if start + length > min(at, len(body)):
            raise BadFile(f"a variable claims {length} bytes, but is too short to hold them")
        yield Element(code, body[start : start + length], order)


def _opening(elements: Iterator[Element]) -> tuple[Variable, int]:
    flags = int(next(elements).numbers()[0])
    # Strings, tables and other newer classes have no dimensions here.
    shape = None if flags & 0xFF == OPAQUE else tuple(map(int, next(elements).numbers()))
    name = str(next(elements).data, "utf-8", "replace")
    kind = CLASSES.get(flags & 0xFF, "object")
    if flags & LOGICAL_FLAG and kind in NUMERIC:
        kind = "logical"
    return Variable(name, kind, shape, numeric=kind in (*NUMERIC, "logical", "sparse")), flags


def _array(elements: Iterator[Element]) -> np.ndarray:
    variable, flags = _opening(elements)
    shape = variable.shape or ()
    indices = [next(elements).numbers() for _ in range(2)] if variable.kind == "sparse" else []
    first = next(elements)
    if flags & LOGICAL_FLAG:
        # MATLAB stores a sparse logical as one byte an entry, whatever type its tag names. Other writers use
        # that type, in which true has a zero byte.
        used = int(indices[1][-1]) if indices else 0
        bytewise = indices and (len(first.data) == used or all(first.data[:used]))
        values = (np.frombuffer(first.data, np.uint8) if bytewise else first.numbers()) != 0
    else:
        # The class sets the precision; the stored type is only the smallest that holds the values.
        values = first.numbers().astype(np.float32 if variable.kind == "single" else np.float64)
    if flags & COMPLEX_FLAG:
        values = joined(values, next(elements).numbers().reshape(values.shape))
    if indices:
        return densified(shape, indices[0], indices[1], values)
    if values.size != math.prod(shape):
        raise BadFile(f"it claims {variable} but holds {values.size} values")
    return values.reshape(shape, order="F")
