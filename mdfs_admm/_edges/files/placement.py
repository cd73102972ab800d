"""Place rows by their times: on an even grid whose gaps stay open, or at uneven positions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import check_size
from .messages import BadFile
from .units import AxisPlaces, Unit

# In steps. Enough for times printed to a tenth of a step, and far too little to hide a lost sample.
JITTER = 0.1
# Smaller deviations than this are not worth a word in the description.
NOTABLE_JITTER = 0.01
# In steps: this moves no phase by more than 3 milliradians, so it is no reason to give up the grid.
HARMLESS_JITTER = 1e-3
# A grid this many times longer than the table comes from a wrong time, not from missing samples.
MOST_STEPS_PER_ROW = 1000
# Beyond this many steps a row, positions describe the samples better than a grid that is nearly all gaps.
SPARSE = 10
# This many rows that stay within the rounding of their times from one line do not do so by chance.
CONVINCING_ROUNDING = 16
# In seconds: a twelfth of the Julian year.
MONTH = 2629800.0


class NotEven(BadFile):
    """The times are sound, but no even grid holds them."""


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time from any origin, or NaN. They were rounded to `resolution`; `where` names a row."""

    values: np.ndarray
    resolution: float
    where: Callable[[int], str]


@dataclass(frozen=True, eq=False)
class RowPlaces:
    """The `rows` that have a place, in time order, and their `positions`: in steps if there is a `step`."""

    rows: np.ndarray
    positions: np.ndarray
    step: float | None
    notes: tuple[str, ...] = ()
    # 0 if the rows stood in time order, 1 if in reverse, 2 if in none.
    disorder: int = 0
    jitter: float = 0.0

    @property
    def length(self) -> int:
        return self.rows.size if self.step is None else int(self.positions[-1]) + 1

    @property
    def is_full(self) -> bool:
        """Whether the rows fill an even grid."""
        return self.step is not None and self.length == self.rows.size

    def spacing(self, unit: str = "") -> str:
        if self.step is None:
            return f"in uneven steps over {self.positions[-1]:.9g}{unit}"
        jitter = f" (even to {self.jitter:.0%} of a step)" if self.jitter > NOTABLE_JITTER else ""
        return f"in steps of {self.step:.9g}{unit}{jitter}"

    def axis(self, unit: Unit, factor: float) -> AxisPlaces:
        return (
            AxisPlaces(unit, 1 / (self.step * factor))
            if self.step
            else AxisPlaces(unit, positions=self.positions * factor)
        )

    def arranged(self, array: np.ndarray, axis: int = 0) -> np.ndarray:
        """The array with its rows along `axis` in their places, and NaN in the gaps."""
        if self.disorder or self.rows.size < array.shape[axis]:
            array = array.take(self.rows, axis)
        if self.length == self.rows.size:
            return array
        shape = (*array.shape[:axis], self.length, *array.shape[axis + 1 :])
        check_size(shape)
        spread = np.full(shape, np.nan, np.result_type(array, np.float32 if array.dtype.kind in "fc" else float))
        np.moveaxis(spread, axis, 0)[self.positions] = np.moveaxis(array, axis, 0)
        return spread


def calendar_rounding(seconds: np.ndarray) -> float:
    """The resolution of times a whole number of months apart, else 0. Monthly values stand for equal twelfths."""
    months = np.diff(np.sort(seconds[np.isfinite(seconds)])) / MONTH
    return MONTH / 6 if np.all((months > 0.5) & (np.abs(months - np.round(months)) < JITTER)) else 0.0


def on_grid(times: Times, counts: bool = False) -> RowPlaces:
    """The grid that rising or falling times lie near. With `counts` they are sample numbers, so the step is 1."""
    free = _ordered(times, sort=False)
    rows, elapsed, steps = free.rows, free.positions, np.diff(free.positions)
    if rows.size == 1:
        return _gridded(free, elapsed, 1.0, 0.0)

    def failure(at: int | np.integer, fault: str) -> NotEven:
        return NotEven(f"{times.where(int(rows[at]))} {fault}")

    if steps.min() <= 0:
        raise failure(np.argmax(steps <= 0) + 1, "does not rise above the time before it")
    slots = np.round(elapsed) if counts else _slots(steps)
    if not slots[-1] <= MOST_STEPS_PER_ROW * rows.size:
        raise failure(np.argmax(steps) + 1, f"leaves a gap of {np.diff(slots).max():.3g} steps")
    jitter = np.abs(elapsed * (slots[-1] / elapsed[-1]) - slots)
    if not jitter.max() <= JITTER:
        raise failure(np.argmax(jitter), "breaks the even spacing of the times")
    return _gridded(free, slots, _line(slots, elapsed)[0], float(jitter.max()))


def anywhere(times: Times, as_they_stand: bool = False, gaps: bool = True) -> RowPlaces:
    """A grid if only rounding keeps the times off it, and otherwise the times themselves.

    Repeats that may come from a coarse or a restarted clock are refused, unless `as_they_stand`.
    """
    free = _ordered(times, sort=True)
    count, steps = free.rows.size, np.diff(free.positions)
    if count > 1 and not steps.any():
        raise BadFile("all of its times are the same")
    if as_they_stand or count == 1:
        return free
    # The grids worth trying: one at the shortest steps, and one without gaps.
    for slots in [_slots(steps), np.arange(float(count))] if steps.all() else []:
        step, error = _line(slots, free.positions)
        # Rounding moves a time by half the resolution, and the fitted line a little more.
        rounding = times.resolution * (0.6 if count >= CONVINCING_ROUNDING else 1.0)
        most = step / 3 if count >= CONVINCING_ROUNDING and slots[-1] < count else JITTER * step
        is_dense = slots[-1] <= (SPARSE * count if gaps else count - 1)
        if is_dense and error <= max(HARMLESS_JITTER * step, min(rounding, most)):
            return _gridded(free, slots, step, error / step)
    repeats = np.flatnonzero(steps == 0)
    if repeats.size and (free.disorder == 2 or 4 * repeats.size > count):
        cause = "was set back" if free.disorder == 2 else "is coarser than the samples"
        raise NotEven(f"{times.where(int(free.rows[repeats[0] + 1]))} repeats a time, as if the clock {cause}")
    return free


def _slots(steps: np.ndarray) -> np.ndarray:
    """Each row's place on the grid of the shortest steps, whose mean averages out the rounding of printed times."""
    return np.concatenate([[0], np.cumsum(np.round(steps / steps[steps <= 1.5 * steps.min()].mean()))])


def _gridded(free: RowPlaces, slots: np.ndarray, step: float, jitter: float) -> RowPlaces:
    absent = int(slots[-1]) + 1 - slots.size
    notes = (*free.notes, f"{absent} absent row(s) as missing") if absent else free.notes
    return RowPlaces(free.rows, slots.astype(np.intp), step, notes, free.disorder, jitter)


def _line(slots: np.ndarray, times: np.ndarray) -> tuple[float, float]:
    """The step that fits the times best, and their greatest distance from that grid."""
    slots, times = slots - slots.mean(), times - times.mean()
    step = np.sum(slots * times) / np.sum(slots * slots)
    return float(step), float(np.abs(times - step * slots).max())


def _ordered(times: Times, sort: bool) -> RowPlaces:
    """The rows that have a time, earliest first, at their times from the first."""
    rows, values, notes = _timed(times)
    steps, disorder = np.diff(values), 0
    if np.any(steps < 0):
        if np.all(steps <= 0):
            rows, values, disorder = rows[::-1], values[::-1], 1
        elif sort:
            order = np.argsort(values, kind="stable")
            rows, values, disorder = rows[order], values[order], 2
    notes += ((), ("rows reversed into rising order",), ("rows sorted into rising order",))[disorder]
    elapsed = values - values[0]
    if not np.isfinite(elapsed).all():
        raise BadFile("its times lie too far apart")
    return RowPlaces(rows, elapsed, None, notes, disorder)


def _timed(times: Times) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Give a row without a time its place if the others keep step with their row numbers. Otherwise drop it."""
    known = np.isfinite(times.values)
    rows = np.flatnonzero(known)
    values, notes = times.values[rows], []
    if rows.size > 1 and (inner := rows[-1] - rows[0] + 1 - rows.size):
        step, error = _line(rows.astype(float), values)
        if error < JITTER * abs(step):
            every = np.arange(rows[0], rows[-1] + 1)
            rows, values = every, np.interp(every, rows, values)
            notes.append(f"{inner} row(s) without a time placed between their neighbours")
    if dropped := known.size - rows.size:
        if dropped > max(1, known.size // 4) or not rows.size:
            raise BadFile(f"{times.where(int(np.argmin(known)))} is not a time, and {dropped} rows have none")
        notes.append(f"{dropped} row(s) without a time skipped")
    return rows, values, tuple(notes)
