"""Open a file, a compressed file or standard input, and read it by its format."""

import bz2
import gzip
import lzma
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.runtime.marks import unmarkable

from .arrays import normalised
from .formats import NPY, SIGMF, START_BYTES, Format, named, recognise
from .messages import BadFile, damage_reported, quoted
from .reading import Reading, with_chosen_channels
from .request import ReadRequest

PACKERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gz": (rb"\x1f\x8b\x08", gzip.open),
    "bz2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


@dataclass(frozen=True)
class InputFile:
    """A plain file that can be read any number of times, and the `name` that the user knows it by."""

    file: Path
    name: str
    format: Format
    suffix: str
    is_certain: bool

    def read(self, request: ReadRequest) -> Reading:
        # A signalling NaN or an overflow in a file is data for the caller to judge, not a warning.
        with reported(self.name), np.errstate(all="ignore"):
            for argument in ("variable", "columns", "errors"):
                if getattr(request, argument) is not None and argument not in self.format.takes:
                    raise BadFile(f"`{argument}` does not apply to a {self.format.name} file")
            reading = self.format.read(self.file, replace(request, suffix=self.suffix, is_certain=self.is_certain))
            array, axes, along = normalised(reading.array), reading.axes, reading.along
            if array.ndim < reading.array.ndim:
                long = int(np.argmax(reading.array.shape))
                axes, along = {0: axes[long]} if long in axes else {}, 0
            errors = _errors(reading.errors, array)
            reading = replace(reading, array=array, axes=axes, errors=errors, name=self.name, along=along)
            return reading if request.channels is None else with_chosen_channels(reading, request)


def _errors(errors: np.ndarray | None, y: np.ndarray) -> np.ndarray | None:
    if errors is None:
        return None
    if errors.dtype.kind in "bc":
        raise BadFile("`errors` must name real numbers")
    errors = np.broadcast_to(errors.reshape(-1) if y.ndim == 1 else errors, y.shape).astype(float)
    present, usable = ~np.isnan(y), np.isfinite(errors) & (errors > 0)
    if np.any(present & ~usable):
        raise BadFile(f"`errors` must be positive at every sample, and {np.sum(present & ~usable)} are not")
    # The errors of missing samples are never used, but should not need a second thought.
    return np.where(usable, errors, np.median(errors[usable]) if usable.any() else 1.0)


@contextmanager
def reported(name: str) -> Iterator[None]:
    try:
        yield
    except BadFile as error:
        raise bad_value(f"{unmarkable(name)}: {error}") from error.__cause__


@contextmanager
def opened(origin: Path | IO[bytes], format: str | None = None) -> Iterator[InputFile]:
    """A stream stands for standard input. It and compressed data are copied to a temporary file."""
    name, suffixes = "standard input", []
    if isinstance(origin, Path):
        name = str(origin) if str(origin).isprintable() else repr(str(origin))
        suffixes = origin.name.lower().split(".")[1:]
    promised = suffixes.pop() if suffixes and suffixes[-1] in PACKERS else None
    suffix = suffixes[-1] if suffixes else ""
    if format is not None:
        suffix, promised = str(format).lower().lstrip("."), None
        if not named(suffix):
            raise bad_value(f"`format` takes a suffix such as csv, wav, cfile, cu8 or s2p, not {quoted(format)}")
    with ExitStack() as stack:
        with reported(name):
            file, found = _plain(origin, suffix, promised, format is not None, stack)
        yield InputFile(file, name, found, suffix, format is not None)


def _plain(
    origin: Path | IO[bytes], suffix: str, promised: str | None, is_certain: bool, stack: ExitStack
) -> tuple[Path, Format]:
    if isinstance(origin, Path) and origin.exists() and not (origin.is_file() or origin.is_dir()):
        raise BadFile("this is a pipe or a device; `save its data to a file`")
    stream = stack.enter_context(origin.open("rb")) if isinstance(origin, Path) else origin
    start = stream.read(START_BYTES)
    packer = next((name for name, (signature, _) in PACKERS.items() if re.match(signature, start)), None)
    if promised and not packer and start:
        raise BadFile(f"it is named .{promised}, but is not compressed; rename it")
    if packer:
        # A pipe cannot seek back to its start.
        packed = origin if isinstance(origin, Path) else _copy(start, stream, NPY, "piped", stack)
        with damage_reported(f".{packer}"):
            stream = stack.enter_context(PACKERS[packer][1](packed))
            start = stream.read(START_BYTES)
    found = recognise(suffix, start, is_certain)
    if isinstance(origin, Path) and not packer:
        return origin, found
    if found is SIGMF:
        raise BadFile("SigMF is read only from plain files; unpack or save it first")
    return _copy(start, stream, found, f".{packer}" if packer else "piped", stack), found


def _copy(block: bytes, rest: IO[bytes], format: Format, kind: str, stack: ExitStack) -> Path:
    file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "samples")
    with file.open("wb") as copy:
        while copy.write(block):
            if copy.tell() > format.largest:
                raise BadFile(f"it holds more than {format.largest >> 20} MiB, the limit for {format.name}")
            with damage_reported(kind):
                block = rest.read(2**20)
    return file
