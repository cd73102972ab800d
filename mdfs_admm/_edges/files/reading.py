"""What a reader returns, and how it is folded onto a grid."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.runtime.marks import unmarkable

from .messages import BadFile, choices, dimensions, listed, quoted
from .request import ReadRequest
from .units import AxisPlaces


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's samples, how they were read, and what the file says about them."""

    array: np.ndarray
    notes: Sequence[str]
    # By the axis of `array`, for those whose units are known.
    axes: Mapping[int, AxisPlaces] = field(default_factory=dict)
    errors: np.ndarray | None = None
    snapshot_axis: int | None = None
    centre_frequency: float = 0.0
    # The stretch that was read, in samples.
    window: slice | None = None
    # The file's name as messages show it.
    name: str = ""
    # The axis that a stretch cuts.
    along: int = 0
    # The steps that the file did not record before the window, in gaps and pauses.
    unrecorded: float = 0.0
    # What a table's heading calls the columns of `array`.
    labels: Sequence[str] = ()
    # The file's samples in one step of the first axis, once a series has been folded.
    fold: int = 1

    @property
    def start(self) -> float:
        """The steps `along` the array from the file's first sample to the first of these."""
        return (self.unrecorded + (self.window.start if self.window else 0)) / self.fold

    @property
    def description(self) -> str:
        missing = np.count_nonzero(np.isnan(self.array))
        summary = f"{dimensions(self.array.shape)} {self.array.dtype} values" + (
            f", {missing} missing" if missing else ""
        )
        return f"{self.name}: {summary} ({', '.join(self.notes)})"

    def failure(self, text: str) -> ValueError:
        return bad_value(f"{unmarkable(self.name)}: {text}")

    def folded(self, sides: tuple[int, ...] | None) -> "Reading":
        """The same samples on a grid. One side may be -1."""
        array = self.array
        if sides is None:
            return self
        if len(sides) == array.ndim and all(side in (-1, n) for side, n in zip(sides, array.shape, strict=True)):
            return self
        known = abs(math.prod(sides))
        if array.ndim > 1 or (array.size % known if -1 in sides else array.size != known):
            raise self.failure(
                f"it holds {dimensions(array.shape)} values, but `shape` asks for {dimensions(sides)}"
                + ("; only a flat series is reshaped" if array.ndim > 1 else "")
            )
        array, axes = array.reshape(sides), {}
        if flat := self.axes.get(0):
            if flat.positions is not None:
                raise self.failure("its times are uneven, so `shape` cannot fold them into a grid")
            axes = {at: flat.scaled(math.prod(array.shape[at + 1 :]), flat.unit) for at in range(array.ndim)}
        errors = None if self.errors is None else self.errors.reshape(sides)
        notes = [*self.notes, "reshaped with the last axis fastest"]
        return replace(self, array=array, notes=notes, axes=axes, errors=errors, fold=array.size // len(array))


def parse_sides(shape: int | Sequence[int] | None) -> tuple[int, ...] | None:
    if shape is None:
        return None
    sides = np.ravel(np.array(shape, object)).tolist()
    are_sides = all(isinstance(side, Integral) and (side == -1 or int(side) > 0) for side in sides)
    if not (sides and are_sides and sides.count(-1) < 2):
        raise bad_value(f"`shape` takes positive integers and at most one -1, not {quoted(shape)}")
    return tuple(map(int, sides))


def with_channels(reading: Reading, request: ReadRequest) -> Reading:
    """Take a column per channel as snapshots, or one of them, or pairs of them as I and Q."""
    array, count = reading.array, reading.array.shape[1]
    layout = None if request.columns is None else str(request.columns).strip().lower()
    if layout not in (None, "iq", "grid"):
        raise BadFile(f"its channels take {choices('columns', 'iq', 'grid')}, not {quoted(request.columns)}")
    notes = list(reading.notes)
    if layout == "iq":
        if count % 2 or array.dtype.kind == "c":
            raise BadFile(f"{choices('columns', 'iq')} needs pairs of real channels, and it has {count}")
        array, count = np.ascontiguousarray(array).view(np.result_type(array, np.complex64)), count // 2
        notes.append("channels as I and Q")
    if request.variable is not None:
        if str(request.variable) not in [str(number + 1) for number in range(count)]:
            raise BadFile(f"`variable` takes a channel from 1 to {count}, not {quoted(request.variable)}")
        array = array[:, int(request.variable) - 1, None]
        notes.append(f"channel {request.variable}")
    if array.shape[1] == 1:
        return replace(reading, array=array[:, 0], notes=notes)
    notes.append(f"{count} channels " + ("side by side" if layout == "grid" else "as snapshots"))
    return replace(reading, array=array, notes=notes, snapshot_axis=None if layout == "grid" else 1)


def with_chosen_channels(reading: Reading, request: ReadRequest) -> Reading:
    """Keep the `channels` that the request lists, in its order. They are snapshots, unless `columns` says grid."""
    array, axis = reading.array, request.snapshot_axis
    if axis is None and array.ndim == 2:
        axis = 1 - reading.along
    if axis is None or array.ndim == 1 or not -array.ndim <= axis < array.ndim:
        raise BadFile(
            f"its {dimensions(array.shape)} values have no axis of `channels`; if one is, pass `snapshot_axis`"
        )
    parts = str(request.channels).split(",")
    chosen = [at for part in parts for at in _channels(part.strip(), array.shape[axis], reading.labels)]
    if len(set(chosen)) < len(chosen):
        raise BadFile(f"`channels` names a channel twice in {quoted(request.channels)}")
    return replace(
        reading,
        array=array.take(chosen, axis),
        errors=None if reading.errors is None else reading.errors.take(chosen, axis),
        notes=[*reading.notes, f"only {quoted(request.channels)} kept"],
        snapshot_axis=None if "grid" in str(request.columns).lower() else axis % array.ndim,
    )


def _channels(part: str, count: int, labels: Sequence[str]) -> Sequence[int]:
    """The places of a number, of a run such as 1-6, or of a name."""
    if run := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", part):
        first, last = int(run[1]), int(run[2] or run[1])
        if 1 <= first <= last <= count:
            return range(first - 1, last)
    elif labels.count(part) == 1:
        return [labels.index(part)]
    names = f", or the names {listed([*map(quoted, labels)])}" if labels else ""
    raise BadFile(f"it has no channel {quoted(part)}; `channels` takes numbers and runs within 1-{count}{names}")
