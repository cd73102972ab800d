"""Read a column of times, and place the rows by it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from ..messages import BadFile, quoted
from ..placement import RowPlaces, Times, calendar_rounding
from .cells import number
from .dates import DAY, TIME_OF_DAY, is_date, seconds, with_centuries
from .options import TextOptions
from .table import Table


def real_values(cells: Sequence[str], decimal_comma: bool) -> np.ndarray:
    """The cells' values, with NaN for any that is not a real number."""
    values = (number(cell, decimal_comma) for cell in cells)
    return np.array([np.nan if value is None or value.imag else value.real for value in values])


def is_missing(cell: str) -> bool:
    return (value := number(cell)) is not None and value != value


def resolution(cells: Sequence[str]) -> float:
    """The last digit's worth in the largest of these numbers, were it printed as fully as any of them."""
    parts = [*filter(None, map(Decimal, cells))]
    if not parts:
        return 0.0
    return 10.0 ** (max(part.adjusted() for part in parts) + 1 - max(len(part.as_tuple().digits) for part in parts))


def place(table: Table, cells: Sequence[str], options: TextOptions, rule: Callable[[Times], RowPlaces]) -> RowPlaces:
    dated = with_centuries(cells)

    def where(at: int) -> str:
        return f"{quoted(cells[at])} on line {table.filled[at].line}"

    def elapsed(read: Callable[[str], Decimal | None]) -> np.ndarray:
        """Subtracted in decimal, because a float keeps a Unix time only to a quarter of a microsecond."""
        exact = [read(cell) for cell in dated]
        for at, time in enumerate(exact):
            if time is None and not is_missing(cells[at]):
                raise BadFile(f"{where(at)} is not a time or an index")
        origin = next((time for time in exact if time is not None), 0)
        return np.array([math.nan if time is None else float(time - origin) for time in exact])

    def digits(cell: str) -> Decimal | None:
        value = number(cell, table.decimal_comma)
        if value is None or value.imag or not math.isfinite(value.real):
            return None
        is_plain = value and not cell.strip("0123456789+-.,eE") and len(cell) < 40
        return Decimal(cell.replace(",", ".") if is_plain else repr(value.real))

    first = next((cell for cell in cells if not is_missing(cell)), "")
    if not is_date(first):
        values = elapsed(digits)
        some = [str(time) for cell in (*cells[:500], *cells[-500:]) if (time := digits(cell)) is not None]
        largest = max((abs(float(time)) for time in some), default=0.0)
        # Times that were once single or double floats are no finer than those, however many digits they show.
        single = all(float(np.float32(time)) == float(time) or str(np.float32(time)) == time for time in some)
        spacing = float(np.spacing(np.float32(largest) if single else largest))
        return rule(Times(values, max(resolution(some), 2 * spacing), where))

    placements, failures = [], []
    orders = [options.dates == "day-first"] if options.dates or first[:4].isdigit() else [True, False]
    for day_first in orders:
        try:
            values = elapsed(lambda cell: seconds(cell, day_first))  # noqa: B023
            values, notes = _past_midnight(values) if TIME_OF_DAY.fullmatch(first) else (values, ())
            placement = rule(Times(values, calendar_rounding(values) or _tick(values), where))
            placements.append(replace(placement, notes=placement.notes + notes))
        except BadFile as failure:
            failures.append(failure)
    if not placements:
        raise max(failures, key=lambda failure: type(failure) is not BadFile)
    one, *others = (each for each in placements if each.disorder == min(each.disorder for each in placements))
    if any(other.step != one.step or not np.array_equal(other.positions, one.positions) for other in others):
        remedy = options.suggest("day-first", "month-first")
        raise Undecided(f"{quoted(first)} may have the day or the month first; pass {remedy}")
    return one


class Undecided(BadFile):
    """The message already names the words that decide."""


def _past_midnight(values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """A time of day that jumps by most of a day, against the run of the others, has passed midnight."""
    known = np.isfinite(values)
    steps = np.diff(values[known], prepend=values[known][:1])
    sign = -1 if np.sum(steps < 0) > max(1, np.sum(steps > 0)) else 1
    days = np.cumsum((sign * steps < -DAY / 2) & (sign * steps > -DAY))
    values[known] += sign * DAY * days
    return values, (f"past midnight {days[-1]} time(s)",) * bool(days[-1])


def _tick(values: np.ndarray) -> float:
    """The coarsest unit of a clock that shows all these seconds."""
    values = values[np.isfinite(values)]
    ticks = (DAY, 3600, 60, *(10.0**-power for power in range(10)))
    return next((tick for tick in ticks if np.allclose(values / tick, np.round(values / tick), 0, 1e-6)), 0.0)
