"""What the axes are called. A unit may come from a user's file, so labels are plain text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._input import checks
from mdfs_admm._model.errors import bad_type
from mdfs_admm._model.placement import Placement

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer unit would push the picture out of its figure.
_LONGEST = 48
_PERIODS = {"Hz": "s", "kHz": "ms", "MHz": "µs", "GHz": "ns"}
_TIMES = {*_PERIODS.values(), "second", "minute", "hour", "day", "week", "month", "year"}


def set_label(ax: Axes, letter: str, text: str) -> None:
    getattr(ax, f"set_{letter}label")(text, parse_math=False, usetex=False)


def _plain(unit: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in unit).strip()
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


@dataclass(frozen=True, eq=False)
class Labels:
    """`units` has that of each axis's frequencies, or "" where the user named none."""

    placement: Placement
    units: list[str]

    @classmethod
    def read(cls, unit: Any, placement: Placement) -> Labels:
        if not isinstance(unit, str | None):
            raise bad_type(f'`unit={checks.show(unit)}` is not text; pass one like "Hz", or one per axis like "Hz, s"')
        count, parts = len(placement.rates), (unit or "").split(", ")
        return cls(placement, [_plain(part) for part in (parts if len(parts) == count else [unit or ""] * count)])

    def has_dates(self, axis: int) -> bool:
        return isinstance(self.placement.origins[axis], np.datetime64)

    def frequency(self, axis: int) -> str:
        unit, rate = self.units[axis], self.placement.rates[axis]
        if not unit and self.placement.sides[axis] is None:
            unit = "Hz" if self.has_dates(axis) else "cycles per unit of position"
        unit = unit or ("cycles per sample" if rate == 1 else f"fs = {rate:g}")
        return ("delay" if unit == "s" else "frequency") + f" {axis}" * (len(self.units) > 1) + f" ({unit})"

    def position(self, axis: int) -> str:
        """Of the axis along which the samples lie."""
        unit, is_placed = self.units[axis].split(" from ")[0], self.placement.sides[axis] is None
        if self.has_dates(axis):
            return "date"
        if unit == "s":
            return "frequency (Hz)" if is_placed else "frequency from the first sample (Hz)"
        period = unit.removeprefix("cycles per ") if unit.startswith("cycles per ") else _PERIODS.get(unit)
        if period and period != "sample":
            return f"{'time' if period in _TIMES else 'position'} ({period})"
        if is_placed:
            return "position"
        return "sample" if self.placement.rates[axis] == 1 else "sample / fs"
