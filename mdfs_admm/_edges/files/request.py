"""What a reader is asked for."""

import math
import operator
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import bad_value

from .messages import BadFile, quoted

_END = re.compile(r"(-?[0-9]+)|((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?) ?s")


@dataclass(frozen=True)
class Stretch:
    """A part of a recording. An end is a sample number (int), seconds (float), or open (None)."""

    start: float | None = None
    stop: float | None = None

    @classmethod
    def parse(cls, ends: Any) -> "Stretch":
        if ends is None:
            return cls()
        try:
            if isinstance(ends, str):
                ends = [end.strip() or None for end in ends.split(":")]
            start, stop = map(_end, ends)
        except (TypeError, ValueError):
            accepted = "a start and a stop, as sample numbers or as seconds like '2.5s'"
            raise bad_value(f"`stretch` takes {accepted}, not {quoted(ends)}") from None
        return cls(start, stop)

    @property
    def is_timed(self) -> bool:
        return isinstance(self.start, float) or isinstance(self.stop, float)


def _end(end: Any) -> float | None:
    if isinstance(end, str) and (parts := _END.fullmatch(end)):
        return int(parts[1]) if parts[1] else float(parts[2])
    return None if end is None else operator.index(end)


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of `read`, and what only the command knows."""

    variable: str | None = None
    columns: str | None = None
    errors: str | None = None
    stretch: Stretch = Stretch()
    snapshot_axis: int | None = None
    # Whether to look for a rate or times beside the samples. A header's rate is always reported.
    units: bool = False
    # Whether only the array is wanted, so that it alone must show any gaps.
    is_bare: bool = False
    # The rate as the user gave it, for a stretch in seconds.
    rate: float | None = None
    # The grid that the values must fill, which tells whether a first line of 0 is one of them.
    sides: tuple[int, ...] | None = None
    # The variable that holds Phi, and so is not the samples.
    Phi: str | None = None
    # The file's suffix, and whether the user chose it, so that odd values are no reason to doubt it.
    suffix: str = ""
    is_certain: bool = False
    # A part of the stretch. Only a reader that can seek, in samples without a clock of their own, keeps to it.
    piece: tuple[int | None, int | None] = (None, None)
    # The channels to keep, as in "1-4,6". All of a table's columns are channels then, or if it `is_multichannel`.
    channels: str | None = None
    is_multichannel: bool = False

    def within(self, parts: list[str]) -> tuple[str | None, "ReadRequest"]:
        """The sheet or recording that `variable` names, as PART or PART/INNER, and what is asked of that part."""
        part, _, inner = str(self.variable).partition("/")
        if self.variable is not None and part in parts:
            return part, replace(self, variable=inner or None)
        return None, self

    def window(
        self, length: int, rate: float | None = None, seconds: np.ndarray | None = None, *, seeks: bool = False
    ) -> slice:
        """The stretch among `length` samples, which the file puts at a `rate` in Hz or at rising `seconds`."""
        rate = self.rate or rate

        def sample(end: float | None) -> int | None:
            if not isinstance(end, float):
                return end
            if rate:
                return first_from(end * rate)
            if seconds is not None:  # with a margin, as in `first_from`
                return int(np.searchsorted(seconds, end * (1 - 1e-12)))
            remedy = ", as the file has neither" if self.units else ", or `call read`"
            raise BadFile(f"a `stretch` in seconds needs a rate or times; give sample numbers{remedy}")

        start, stop, _ = slice(sample(self.stretch.start), sample(self.stretch.stop)).indices(length)
        if length and start >= stop:
            raise BadFile(f"`stretch` holds none of its {length} samples")
        part = range(start, stop)[slice(*self.piece) if seeks else slice(None)]
        return slice(part.start, part.stop)


def first_from(place: float) -> int:
    """The first sample at or after a place. One that lies on it is not lost to rounding."""
    return math.ceil(round(place, 6))


def window_note(window: slice, length: int) -> list[str]:
    return [f"samples {window.start}:{window.stop} of {length}"] if window != slice(0, length) else []
