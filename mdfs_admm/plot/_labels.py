"""What the axes are called. A unit may come from a user's file, so labels are plain text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.units import DELAY, per_axis, period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer unit would push the picture out of its figure.
_LONGEST = 48
_TIMES = {name: name for name in ("s", "ms", "µs", "ns")}
_TIMES |= {name: name + "s" for name in ("second", "minute", "hour", "day", "week", "month", "year")}


def set_label(ax: Axes, letter: str, text: str) -> None:
    getattr(ax, f"set_{letter}label")(text, parse_math=False, usetex=False)


def _plain(unit: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in unit).strip()
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def time_label(unit: str) -> str:
    return f"time ({_TIMES.get(unit) or _plain(unit)})" if unit else "time"


@dataclass(frozen=True, eq=False)
class Labels:
    """`units` has that of each axis's frequencies, or "" where the user named none."""

    placement: Placement
    units: list[str]

    @classmethod
    def read(cls, unit: Any, placement: Placement) -> Labels:
        if not isinstance(unit, str | None):
            raise bad_type(f'`unit={checks.show(unit)}` is not text; pass one like "Hz", or one per axis like "Hz, s"')
        return cls(placement, [_plain(part) for part in per_axis(unit or "", len(placement.rates))])

    def has_dates(self, axis: int) -> bool:
        return isinstance(self.placement.origins[axis], np.datetime64)

    def frequency(self, axis: int) -> str:
        unit, rate = self.units[axis], self.placement.rates[axis]
        if not unit and self.placement.sides[axis] is None:
            unit = "Hz" if self.has_dates(axis) else "cycles per unit of position"
        unit = unit or ("cycles per sample" if rate == 1 else f"fs = {rate:g}")
        return ("delay" if unit == DELAY else "frequency") + (f" {axis}" if len(self.units) > 1 else "") + f" ({unit})"

    def position(self, axis: int) -> str:
        """Of the axis along which the samples lie."""
        unit, is_placed = period(self.units[axis]), self.placement.sides[axis] is None
        if self.has_dates(axis):
            return "date"
        if self.units[axis] == DELAY:
            return "frequency (Hz)" if is_placed else "frequency from the first sample (Hz)"
        if unit and unit != "sample":
            return f"time ({_TIMES[unit]})" if unit in _TIMES else f"position ({unit})"
        if is_placed:
            return "position"
        return "sample" if self.placement.rates[axis] == 1 else "sample / fs"
