"""Samples with their units, in the terms that `estimate` and `solve` take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import bad_value

from .messages import quoted
from .reading import Reading
from .units import PER, SAMPLES, SWEEP, AxisPlaces


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """The answer of `read`.

    Attributes
    ----------
    y : ndarray
        The samples, in time order. Missing ones are NaN.
    fs : float, tuple of float, or None
        The sampling rate, or one per axis; None if the file gives none, or if all axes are uneven.
    positions : ndarray, tuple, or None
        Uneven times, counted from the first. With several axes, an array or None for each.
    unit : str
        That of the frequencies found with this `fs` or these `positions`, such as "Hz", "cycles per day",
        or "s" for delays. Where axes differ, their units are joined by commas.
    errors : ndarray or None
        Each sample's standard deviation, if asked for: the `noise` of `estimate`.
    snapshot_axis : int or None
        As given, or the axis of a recording's channels.
    centre_frequency : float
        What a radio was tuned to: add it to the frequencies found. Otherwise 0.
    conjugated : bool
        Whether `y` is the conjugate of a frequency sweep, which gives an echo a positive delay.
    description : str
        One line on how the file was read, with all that was skipped or guessed.
    """

    y: np.ndarray
    fs: float | tuple[float, ...] | None
    positions: np.ndarray | tuple[np.ndarray | None, ...] | None
    unit: str
    errors: np.ndarray | None
    snapshot_axis: int | None
    centre_frequency: float
    conjugated: bool
    description: str

    @property
    def arguments(self) -> dict[str, Any]:
        """`y`, and those of `fs`, `positions` and `snapshot_axis` that are known, as keywords."""
        known = {"y": self.y, "fs": self.fs, "positions": self.positions, "snapshot_axis": self.snapshot_axis}
        return {name: value for name, value in known.items() if value is not None}

    def __repr__(self) -> str:
        return f"Recording of {self.description}"


def recorded(reading: Reading, snapshot_axis: int | None = None, per: str | None = None) -> Recording:
    y = reading.array
    snapshot_axis = reading.snapshot_axis if snapshot_axis is None else snapshot_axis
    kept = [at for at in range(y.ndim) if snapshot_axis not in (at, at - y.ndim)]
    axes = [reading.axes.get(at, AxisPlaces(SAMPLES)) for at in kept]
    centre = reading.centre_frequency
    if per is not None:
        axes = _counted_per(per, axes, reading)
        centre *= PER[per].seconds or 1.0
    # Conjugating would also turn the sign on any other axis.
    delays = len(axes) == 1 and axes[0].unit == SWEEP
    labels = ["s"] if delays else [axis.unit.label for axis in axes] or [SAMPLES.label]
    unit = labels[0] if len(set(labels)) == 1 else ", ".join(labels)
    # A rate's last bits only record how a step such as 0.001 was divided.
    rates = tuple(float(f"{axis.rate or 1.0:.14g}") for axis in axes)
    places = tuple(axis.positions for axis in axes)
    fs = (rates if len(axes) > 1 else rates[0]) if any(axis.rate for axis in axes) else None
    positions = (places if len(axes) > 1 else places[0]) if any(place is not None for place in places) else None
    description = reading.description
    if fs is not None or positions is not None:
        description += "; delays in s" if delays else f"; frequencies in {unit}"
    y = y.conj() if delays else y
    return Recording(y, fs, positions, unit, reading.errors, snapshot_axis, centre, delays, description)


def _counted_per(per: str, axes: list[AxisPlaces], reading: Reading) -> list[AxisPlaces]:
    if per not in PER:
        raise bad_value(f"`per` takes one of {', '.join(PER)}, not {quoted(per)}")
    if not any(axis.unit.seconds for axis in axes):
        raise reading.failure("it gives no times in a known unit, so `per` has nothing to convert")
    lengths = [axis.unit.year if per == "year" else PER[per].seconds or 1 for axis in axes]
    pairs = zip(axes, lengths, strict=True)
    return [axis.scaled(axis.unit.seconds / length, PER[per]) if axis.unit.seconds else axis for axis, length in pairs]
