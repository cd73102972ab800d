"""Raw interleaved I/Q, as software radios record it: no header, little-endian, I first."""

import re
from pathlib import Path

import numpy as np

from ..arrays import check_size
from ..messages import BadFile, choices
from ..reading import Reading
from ..request import ReadRequest, window_note

PARTS = {"cf32": "<f4", "cfile": "<f4", "fc32": "<f4", "cs16": "<i2", "cs8": "i1", "cu8": "u1"}
# Fewer bytes than this can look like anything.
_FEWEST_JUDGED, _MOST_JUDGED = 128, 2**14


def read(file: Path, request: ReadRequest) -> Reading:
    part = np.dtype(PARTS[request.suffix])
    length, rest = divmod(size := file.stat().st_size, 2 * part.itemsize)
    if rest:
        raise BadFile(f"its {size} bytes are not a whole number of {2 * part.itemsize}-byte I/Q samples")
    window = request.window(length, seeks=True)
    start = np.fromfile(file, np.uint8, _MOST_JUDGED).tobytes()
    if not request.is_certain and len(start) >= _FEWEST_JUDGED and (other := _likelier(start, part)):
        remedy = f"rename it, or pass {choices('format', request.suffix)} if the name is right"
        raise BadFile(f"its bytes look like {other}, not .{request.suffix}; {remedy}")
    array = samples(file, 0, part, 2, window).view(np.complex64)[:, 0]
    return Reading(array, [f"interleaved {part.name} I/Q", *window_note(window, length)], window=window)


def samples(file: Path, offset: int, part: np.dtype, width: int, window: slice) -> np.ndarray:
    """Rows of `width` numbers, unscaled, as floats that hold them exactly. Unsigned ones count from their middle."""
    count = window.stop - window.start
    check_size([count, max(1, width // 2)])
    stored = np.fromfile(file, part, count * width, offset=offset + window.start * width * part.itemsize)
    values = stored.astype(np.result_type(part, np.float32), copy=False).reshape(count, width)
    return values - np.iinfo(part).max / 2 if part.kind == "u" else values


def _likelier(start: bytes, part: np.dtype) -> str | None:
    """Nothing but the name says what the bytes are, so catch a name under which they make no sense."""
    if re.fullmatch(rb"[\t\n\r -~]*", start) and b"\n" in start and 3 * len(re.findall(rb"\d", start)) > len(start):
        return "text"
    sizes = np.abs(np.frombuffer(start, "<f4", len(start) // 4))
    if part.kind == "f":
        # Integers read as floats have the largest and the smallest exponents side by side.
        return "integers" if np.mean(sizes > 1e25) > 0.02 and np.mean(sizes < 1e-15) > 0.02 else None
    if part.itemsize > 1:
        return None
    if np.mean(sizes > 0) > 0.4 and np.all((sizes == 0) | ((sizes > 1e-20) & (sizes < 1e9))):
        return ".cfile"
    # With the wrong sign convention, small values jump between the ends of the range.
    signed, unsigned = (np.frombuffer(start, kind).std() for kind in ("i1", "u1"))
    if part.kind == "u":
        return ".cs8" if unsigned > 3 * signed else None
    return ".cu8" if signed > 3 * unsigned else None
