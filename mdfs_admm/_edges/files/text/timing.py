"""Find the column that says where each row lies, by its name, by its values or on the user's word."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..messages import BadFile, quoted
from ..placement import NotEven, RowPlaces, Times, anywhere, on_grid
from ..request import ReadRequest
from ..units import HERTZ, SERIAL, AxisPlaces, axis_unit
from .clock import Undecided, is_missing, place, real_values
from .dates import COMPACT, TIME_OF_DAY, is_date
from .names import are_numbered, is_clock, is_index, is_span, is_time, traces
from .options import TextOptions
from .table import Table

# Samples can rise a few times in a row by chance. This many in even steps are a clock.
CONVINCING_ROWS = 8


@dataclass(frozen=True)
class Timing:
    """The columns that hold no samples, where they put the rows that are not empty, and in what unit."""

    columns: tuple[int, ...] = ()
    placement: RowPlaces | None = None
    notes: tuple[str, ...] = ()
    axis: AxisPlaces | None = None


def find_timing(table: Table, options: TextOptions, request: ReadRequest) -> Timing:
    if options.first == "no-time":
        return Timing()
    if table.width == 1:
        if options.first:
            raise BadFile(f"it has one column, so {options.suggest(options.first)} leaves no samples")
        return Timing()
    first = [_first_value(table, column) for column in (0, 1)]
    named = [at for at, name in enumerate(table.names) if is_clock(name, leading=at == 0)]
    # After a time, T is a temperature.
    named = [at for at in named if not (re.match(r"T\b", table.name(at)) and any(map(is_time, table.names[:at])))]
    dated = [at for at in (0, 1) if is_date(first[at])]
    clocks = sorted({*named, *dated, *([0] if options.first else [])})[: table.width - 1]
    if options.first == "label":
        return Timing(tuple(clocks), None, ("first column ignored",))
    # "hour" or "year" may be one field of a date, so it counts only where units are asked for and nothing else does.
    if request.units and all(is_index(table.name(at)) or (at == 0 and not table.name(at)) for at in named):
        spans = [at for at, name in enumerate(table.names[:-1]) if is_span(name) and name != request.variable]
        if spans == [len(clocks)] and not (dated or options.first):
            clocks += spans if 4 * len({row.cells[spans[0]] for row in table.filled}) >= 3 * len(table.filled) else []
    if not clocks:
        return _unnamed(table, options, request)
    # A date and a time of day make one clock. Otherwise a time knows more than the row number before it.
    used = [0] if options.first else clocks[-1:]
    used = dated if len(dated) == 2 and ":" not in first[0] and TIME_OF_DAY.fullmatch(first[1]) else used
    try:
        return _timing(table, clocks, used, options, request.units)
    except Undecided:
        raise
    except BadFile as error:
        uneven = f"pass {options.suggest('uneven')}" if request.units else "`call read`"
        raise BadFile(
            f"{error}; {f'{uneven} to take the times as they stand, or ' * isinstance(error, NotEven)}"
            f"pass {options.suggest('index')} for sample numbers with gaps, "
            f"{options.suggest('label')} to take the rows as evenly spaced, "
            f"or {options.suggest('no-time')} if the column holds samples"
        ) from None


def _first_value(table: Table, column: int) -> str:
    return next((row.cells[column] for row in table.filled if not is_missing(row.cells[column])), "")


def _timing(table: Table, clocks: list[int], used: list[int], options: TextOptions, units: bool) -> Timing:
    name, rows = table.name(used[-1]), table.filled
    parts = ([row.cells[column] for column in used] for row in rows)
    cells = [" ".join(part) if all(part) else "" for part in parts]
    if "date" in name.lower() and all(map(COMPACT.fullmatch, cells)):
        cells = [COMPACT.sub(r"\1-\2-\3", cell) for cell in cells]
    first = next((cell for cell in cells if not is_missing(cell)), "")
    values = real_values(cells, table.decimal_comma)
    whole = not is_date(first) and np.array_equal(values, np.round(values), equal_nan=True)
    counts = whole and (options.first == "index" or (options.first is None and is_index(name)))
    rule: Callable[[Times], RowPlaces] = partial(on_grid, counts=counts)
    if units and not counts:
        rule = partial(anywhere, as_they_stand=options.spacing == "uneven")
    placement = place(table, cells, options, rule)

    title = quoted(name) if name else "time or index"
    start = f"{title} column from {quoted(cells[placement.rows[0]])}"
    notes = [f"{start} {placement.spacing(' s' * is_date(first))}" if len(placement.rows) > 1 else start]
    axis = None
    # An unnamed column that counts the rows is an index, and gives no rate.
    if units and len(placement.rows) > 1 and not (counts or (whole and not name and placement.step == 1)):
        unit, factor, guesses = HERTZ, 1.0, list[str]()
        may_be_seconds = not name or is_time(name)
        if not is_date(first):
            stated = options.unit or (table.units[used[-1]] if table.units else "")
            unit, factor, guesses = axis_unit(name, stated, values[placement.rows], may_be_seconds)
        if SERIAL in guesses and may_be_seconds:
            raise Undecided(f"its {start} may count seconds or days; pass {options.suggest('seconds', 'days')}")
        axis = placement.axis(unit, factor)
        notes += guesses
    return Timing(tuple(clocks), placement, tuple(notes), axis)


def _unnamed(table: Table, options: TextOptions, request: ReadRequest) -> Timing:
    paired = table.names and any(0 in pair and len(pair) == 2 for _, pair in traces(table.names, range(table.width)))
    if paired or are_numbered(table.names):
        return Timing()
    if options.layout == "grid" or (options.layout == "iq" and table.width % 2 == 0):
        return Timing()
    values, second = (real_values([row.cells[at] for row in table.filled], table.decimal_comma) for at in (0, 1))
    # One row without a time does not hide a long clock.
    if values.size > 4 * CONVINCING_ROWS and np.isnan(values).mean() < 0.05:
        values = values[~np.isnan(values)]
    steps = np.diff(values)
    long, rising = values.size >= CONVINCING_ROWS, np.all(steps >= 0)
    if np.unique(values).size < 3 or not (rising or np.all(steps <= 0)):
        return Timing()
    # In a grid that slopes as a whole, the first column is like the others.
    alone = not np.all(np.diff(second) * (1 if rising else -1) > 0)
    try:
        placement = _timing(table, [0], [0], options, units=False).placement
    except BadFile:
        placement = None
    dense = placement is not None and placement.length <= 2 * values.size and (rising or long)
    # Where units are asked for, a column that rises throughout is what can give them, even in uneven steps.
    strict = request.units and values.size >= 2 * CONVINCING_ROWS and np.all(steps != 0)
    if long and alone and (dense or strict):
        return _timing(table, [0], [0], options, request.units)
    if not (dense or long or np.array_equal(values, np.round(values))):
        return Timing()
    with_time = {2: ["time"], 3: ["time,iq", "time,grid"]}.get(table.width, ["time,grid"])
    without = ["iq", "grid"] if table.width == 2 else ["grid"]
    uneven = "; if they are uneven times, `call read`" if long and placement is None and not request.units else ""
    remedy = f"pass {options.suggest(*with_time)} for times, or {options.suggest(*without)} for samples"
    raise BadFile(f"its first column may hold times or samples; {remedy}{uneven}")
