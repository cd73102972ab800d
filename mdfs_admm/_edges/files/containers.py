"""Read one variable of a tree, with the rate, the times and the errors that lie beside it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mdfs_admm._core.model.placement import offsets, origin_of, read_columns

from .messages import BadFile, quoted
from .placement import RowPlaces, Times, anywhere, calendar_rounding
from .reading import Reading
from .request import ReadRequest, Stretch, window_note
from .units import HERTZ, AxisPlaces, Scale, axis_unit, rate_note, stated_rate
from .variables import TIME, Index, Variable, choose, find, lookup

# The earliest time lies among this many at one end of a clock, even if a few are missing.
_NEAR_END = 1000


def read_tree(root: Variable, request: ReadRequest, title: str, top_first: bool = False) -> Reading:
    if request.variable is None:
        samples = choose(root, (request.errors, request.Phi), top_first)
    else:
        samples = find(root, request.variable, "variable")
    shape = samples.shape or ()
    notes = [f"{title} {quoted(samples.name)}"]
    if not shape:
        return Reading(samples.whole(), notes)
    signal = [at for at in range(len(shape)) if request.snapshot_axis not in (at, at - len(shape))] or [0]
    clocks = _coordinates(root, samples, signal, beside=request.units)
    timed = [at for at, clock in clocks.items() if clock.is_time]
    along = timed[0] if timed else max(signal, key=lambda at: shape[at])
    rate, source = _rate(samples) if request.units else (None, "")
    pace = _pace(clocks[along], rate) if along in clocks and request.stretch.is_timed else (rate, None)
    window = request.window(shape[along], *pace, seeks=len(signal) == 1 and not clocks)
    index = tuple(window if at == along else slice(0, side) for at, side in enumerate(shape))
    notes += window_note(window, shape[along])
    if request.stretch != Stretch() and samples.size > shape[along]:
        notes.append(f"along axis {along}")

    array, errors, axes, unrecorded = samples.values(index), None, {}, 0.0
    if request.errors is not None:
        errors = _errors(find(root, request.errors, "errors"), samples, index, along)
        notes.append(f"errors from {quoted(request.errors)}")
    for at, clock in clocks.items():
        if not request.units:
            notes += _doubts(clock, index[at]) if clock.is_time else []
            continue
        placement, axis, said = _placed(clock, index[at])
        array = placement.arranged(array, at)
        errors = None if errors is None else placement.arranged(errors, at)
        if at == along and placement.step and request.stretch != Stretch():
            unrecorded = _elapsed(clock, window) / placement.step - window.start
        # A stated rate is exact, and has a unit, where stored times may be neither.
        if not (rate and at == along and placement.is_full):
            axes[at] = axis
            notes += said
        notes += placement.notes
    if rate and along not in axes:
        axes[along] = AxisPlaces(HERTZ, rate)
        notes.append(rate_note(rate, source) + (f" for axis {along}" if samples.size > shape[along] else ""))
    return Reading(array, notes, axes, errors, window=window, along=along, unrecorded=unrecorded)


def _errors(errors: Variable, samples: Variable, index: Index, along: int) -> np.ndarray:
    shape, wanted = errors.shape or (), samples.shape or ()
    if errors.name == samples.name:
        raise BadFile("`errors` names the samples themselves")
    if shape == wanted:
        return errors.values(index)
    if not (samples.size == wanted[along] == errors.size == max(shape, default=1)):
        raise BadFile(f"the `errors` {errors} are not shaped like the samples {samples}")
    return _vector(errors, index[along]).reshape([-1 if at == along else 1 for at in range(len(wanted))])


def _vector(variable: Variable, window: slice) -> np.ndarray:
    return variable.values(tuple(window if side > 1 else slice(0, 1) for side in variable.shape or ())).ravel()


def _coordinates(root: Variable, samples: Variable, signal: list[int], beside: bool) -> dict[int, Variable]:
    """By axis: the coordinates that the file ties to it, or with `beside` a vector of times that is as long."""
    shape, found = samples.shape or (), {}
    for at, path in enumerate(samples.coordinates):
        for clock in lookup(root, path) if path and at in signal and path != samples.name else []:
            # On an unlimited dimension, netCDF-4 stores each variable only as far as it was written.
            if clock.numeric and len(clock.shape or ()) == 1 and clock.size >= shape[at] > 1:
                found[at] = clock
    if any(clock.is_time for clock in found.values()):
        return found
    named = samples.text("coordinates").split()
    times = [clock for clock in (samples.parent or samples).members if clock.is_time and clock.name != samples.name]
    for clock in sorted(times, key=lambda clock: (clock.leaf not in named, not TIME.fullmatch(clock.leaf))):
        for at in signal:
            # Times on the same dimension outrank a coordinate that only numbers the samples.
            is_free = at not in found or ("int" in found[at].kind and not found[at].text("units"))
            is_tied = any(clock.coordinates) and clock.coordinates == samples.coordinates[at : at + 1]
            if (is_free and clock.size >= shape[at]) if is_tied else (beside and not found and clock.size == shape[at]):
                return found | {at: clock}
    return found


def _times(clock: Variable, window: slice) -> tuple[Times, Scale]:
    stored, resolution = _vector(clock, window), 0.0
    if stored.dtype.kind not in "iufmM":
        raise BadFile(f"{clock} holds no times")
    column: Any = read_columns(stored)[0][0]
    values = offsets(column, origin_of(column))
    unit, factor, guesses = HERTZ, 1.0, list[str]()
    if stored.dtype.kind in "iuf":
        resolution = 2 * float(np.spacing(np.fmax.reduce(np.abs(stored)))) if stored.dtype.kind == "f" else 1.0
        stated, calendar = clock.text("units"), clock.text("calendar")
        unit, factor, guesses = axis_unit(clock.leaf, stated, stored, clock.is_time, calendar)
    if unit.seconds:
        resolution = max(resolution, calendar_rounding(values * factor * unit.seconds) / (factor * unit.seconds))
    return Times(values, resolution, lambda at: f"value {at + 1} of {quoted(clock.name)}"), (unit, factor, guesses)


def _placed(clock: Variable, window: slice) -> tuple[RowPlaces, AxisPlaces, list[str]]:
    times, (unit, factor, guesses) = _times(clock, window)
    placement = anywhere(times, gaps=unit.seconds is not None)
    return placement, placement.axis(unit, factor), [f"{quoted(clock.name)} {placement.spacing()}", *guesses]


def _doubts(clock: Variable, window: slice) -> list[str]:
    """Without units the array stays as it is stored, but not in silence if its times are uneven."""
    with suppress(BadFile):
        placement = _placed(clock, window)[0]
        if placement.step and not placement.notes:
            return []
    return [f"taken as evenly spaced although {quoted(clock.name)} does not rise in even steps"]


def _elapsed(clock: Variable, window: slice) -> float:
    """From the clock's earliest time to the window's, in its own unit. A long clock is not read whole for this."""
    ends = slice(0, min(_NEAR_END, clock.size)), slice(max(0, clock.size - _NEAR_END), clock.size)
    inside = _vector(clock, window)
    column: Any = read_columns(np.concatenate([inside, *(_vector(clock, end) for end in ends)]))[0][0]
    return float(np.nanmin(offsets(column, origin_of(column))[: inside.size]))


def _pace(clock: Variable, rate: float | None) -> tuple[float | None, np.ndarray | None]:
    """For a stretch in seconds: the stated rate if the clock has no gaps, or else each sample's time."""
    times, (unit, factor, _) = _times(clock, slice(0, clock.size))
    if unit.seconds is None or not np.all(np.diff(times.values) >= 0):
        raise BadFile(f"a `stretch` in seconds needs rising times in {quoted(clock.name)}; give sample numbers")
    if rate and anywhere(times, as_they_stand=not np.diff(times.values).all()).is_full:
        return rate, None
    return None, times.values * factor * unit.seconds


def _rate(samples: Variable) -> tuple[float | None, str]:
    """The rate that is stated nearest to the samples, and the name that it has."""
    rates = next(filter(None, ({name: rate for name, rate in ring if rate} for ring in _surroundings(samples))), {})
    if rates and max(rates.values()) > min(rates.values()) * (1 + 1e-6):
        stated = " and ".join(rate_note(rate, name) for name, rate in list(rates.items())[:3])
        raise BadFile(f"it states several rates, {stated}; `use load, and pass the rate as fs`")
    return next(((rate, name) for name, rate in rates.items()), (None, ""))


def _surroundings(samples: Variable) -> Iterator[Iterable[tuple[str, float | None]]]:
    """Rings of settings, nearest first: attributes, scalars beside the samples, then those in a nearby group."""
    yield _settings(samples)
    inner = samples
    while scope := inner.parent:
        yield _settings(scope)
        # A group that holds a long array is another recording, with a rate of its own.
        groups = [group for group in scope.members if group is not inner and not group.numeric]
        long = min(samples.size, 16)
        plain = [group for group in groups if not any(part.numeric and part.size >= long for part in group.members)]
        yield [setting for group in plain for setting in _settings(group)]
        inner = scope


def _settings(scope: Variable) -> Iterator[tuple[str, float | None]]:
    """Only values whose names may state a rate are read."""
    for name in scope.attributes:
        if stated_rate(name, 1.0):
            yield name, stated_rate(name, _number(scope.attributes[name]))
    for member in scope.members:
        if member.numeric and member.size == 1 and stated_rate(member.leaf, 1.0):
            yield member.name, stated_rate(member.leaf, _number(member.whole()), member.text("units"))


def _number(value: Any) -> float:
    value = np.asarray(value)
    return float(value.item()) if value.size == 1 and value.dtype.kind in "iuf" else np.nan
