"""Find the table in a text file: its separator and decimal mark, its heading, its rows, and what surrounds them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..messages import BadFile, quoted
from .cells import PAIR, number, split
from .heading import find_names, find_units, is_numbered_heading, used_width
from .lines import comment, is_data, is_empty
from .names import UNIT
from .options import TextOptions

SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
COMMA_IN_NUMBER = re.compile(r",[0-9]")
# Octave's text format flattens arrays beyond 2-D, and sparse ones, into what looks like a table.
OCTAVE_LAYOUT = re.compile(r"# (ndims: |type: .*(sparse|range|diagonal|cell|struct))")


@dataclass(frozen=True)
class Row:
    """A line's cells. A blank line or a comment has none; a line of separators has empty ones."""

    line: int
    cells: list[str]
    is_comment: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of `width` cells, among rows of none. `names` and `units` are empty where no line gives them."""

    names: list[str]
    rows: list[Row]
    width: int
    decimal_comma: bool
    dialect: str
    notes: list[str]
    units: list[str]
    preamble: list[str]
    # The number that the user gives the first column.
    first: int = 1

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    @cached_property
    def filled(self) -> list[Row]:
        return [row for row in self.rows if any(row.cells)]


def tabulate(
    lines: Sequence[str], options: TextOptions, sides: tuple[int, ...] | None, is_known: Callable[[str], object]
) -> Table:
    data = [at for at, line in enumerate(lines) if is_data(line)]
    if not data:
        raise BadFile("it has no line that starts with a number")
    if any(OCTAVE_LAYOUT.match(line) for line in lines) or sum(x.startswith("# name: ") for x in lines) > 1:
        raise BadFile("Octave's text format is read only for one plain matrix; use save -v7")
    above = [at for at in range(data[0]) if not is_empty(lines[at])]
    heading = lines[above[-1]] if data[0] - 1 in above and comment(lines[above[-1]]) is None else None
    separator = _separator([lines[at] for at in data], heading, options)
    rows = _rows(lines, above[-1] + 1 if above else 0, set(data), separator)

    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise BadFile("it has no line that starts with a number")
    notes, units = [], []
    may_head = not above and not _fills(len(filled), sides)
    if is_numbered_heading([row.cells for row in filled], filled[0].line, may_head, options):
        names, rows = filled[0].cells, rows[rows.index(filled[0]) + 1 :]
        if used_width(names) == 1 and names[0] == "0" and not options.heading:
            notes.append("the lone 0 on top taken as a heading (the word no-heading keeps it)")
    else:
        names = find_names(lines, above, separator, filled[0].cells, is_known)
        units = find_units(lines[above[-1]], separator, names) if names else []
        # A title padded with separators comes from a spreadsheet, and so do the empty rows below it.
        if above and not names and lines[above[-1]].endswith(separator):
            rows = rows[rows.index(filled[0]) :]
    rows, start, stop = _rectangle(names, rows, options)
    names, units = ((cells + [""] * stop)[start:stop] if cells else [] for cells in (names, units))
    width = stop - start
    dropped = len(filled[-1].cells) - width

    decimal_comma = _uses_decimal_comma([row.cells for row in rows], separator, options)
    dialect = "text" if width == 1 and not dropped else f"text with {SEPARATORS[separator]}"
    notes += ["decimal commas"] * decimal_comma
    first_line = next(row.line for row in rows if row.cells)
    if first_line > 1:
        notes.append(f"data from line {first_line}")
    if dropped > 0:
        notes.append(f"{dropped} empty outer column(s) left out")
    return Table(names, rows, width, decimal_comma, dialect, notes, units, [lines[at] for at in above])


def _separator(rows: Sequence[str], heading: str | None, options: TextOptions) -> str:
    """Prefer the marks that are never part of a number."""
    for separator in ";|\t":
        # Tabs that only indent or trail a row separate nothing, nor do marks in a few remarks among commas.
        count = sum(separator in row and len(split(row.strip(), separator)) > 1 for row in rows)
        if count > (len(rows) // 4 if all("," in row for row in rows) else 0):
            return separator
    if not any("," in row and len(split(row, ",")) > 1 for row in rows):
        tabbed = all("\t" in row and len(split(row, " ")) == 1 for row in rows)
        return "\t" if tabbed else " "
    if options.decimal:
        return "," if any('"' in row for row in rows) else " "
    if not all(_has_decimal_commas(row) for row in rows):
        return ","
    if any(number(cell) is None for row in rows for cell in split(row, ",")):
        return " "
    # "1,5" fits both. A heading of one word, right above the data, names one column.
    one_name = heading is not None and "," not in heading and len(UNIT.sub("", heading).split()) == 1
    return " " if one_name and not (options.layout or options.first) else ","


def _has_decimal_commas(row: str) -> bool:
    return "." not in row and all(
        number(cell, decimal_comma=True) is not None and not cell.endswith(",") and not cell.startswith(",")
        for cell in split(row, " ")
    )


def _uses_decimal_comma(rows: Sequence[Sequence[str]], separator: str, options: TextOptions) -> bool:
    cells = [cell for row in rows for cell in row]
    commas = [cell for cell in cells if COMMA_IN_NUMBER.search(cell) and number(cell, True) is not None]
    if options.decimal is None:
        commas = [cell for cell in commas if not PAIR.fullmatch(cell.lower())]
    if not commas:
        return False
    point = next((cell for cell in cells if "." in cell and number(cell) is not None), None)
    if point is not None:
        remedy = "save it with one decimal mark and no thousands separators"
        raise BadFile(f"it has both {quoted(commas[0])} and {quoted(point)}; {remedy}")
    # Semicolons are used where the comma is the decimal mark, so they settle the question.
    if separator != ";" and not options.decimal and all(GROUPED.fullmatch(cell) for cell in commas):
        remedy = f"pass {options.suggest('decimal-comma')}, or save it without thousands separators"
        raise BadFile(f"the comma in {quoted(commas[0])} may mark decimals or thousands; {remedy}")
    return True


def _fills(count: int, sides: tuple[int, ...] | None) -> bool:
    cells = math.prod(sides or [0])
    return count == cells or (cells < -1 and count % cells == 0)


def _rows(lines: Sequence[str], start: int, data: set[int], separator: str) -> list[Row]:
    rows, last = [], max(data)
    for at in range(start, len(lines)):
        line = lines[at]
        if at in data:
            rows.append(Row(at + 1, split(re.sub(r"\s#\s.*", "", line), separator)))
        elif is_empty(line):
            has_cells = '"' in line or (separator != " " and separator in line)
            rows.append(Row(at + 1, [""] * len(split(line, separator)) if has_cells else []))
        elif (remark := comment(line)) is not None:
            # A row that was commented out leaves a hole, as a blank line may.
            if at < last and is_data(remark):
                rows.append(Row(at + 1, [], is_comment=True))
        elif at < last or line.strip(" \t,;").upper() != "END":
            raise BadFile(f"line {at + 1}, {quoted(line)}, is not a row of numbers; mend it, or put # before a remark")
    return rows


def _rectangle(names: list[str], rows: list[Row], options: TextOptions) -> tuple[list[Row], int, int]:
    """Cut all rows from one start to one stop, without the empty columns of a margin or a trailing separator."""
    filled = [row for row in rows if any(row.cells)]
    start, stop = 0, len(filled[0].cells)
    if options.empty != "keep-empty":
        content = [row.cells for row in filled] + [names] * bool(names)
        start = min(next(at for at, cell in enumerate(cells) if cell) for cells in content)
        stop = 0
    stop = max(stop, used_width(names), *(used_width(row.cells) for row in filled))
    for row in filled:
        if len(row.cells) < stop:
            hint = f"; if 1,5 is one number, pass {options.suggest('decimal-comma')}" if stop == 2 else ""
            raise BadFile(
                f"line {row.line} has {len(row.cells)} cell(s) where {stop} are needed; "
                f"write NaN for a missing sample{hint}"
            )
    blank = [""] * (stop - start)
    rows = [Row(row.line, row.cells[start:stop] if any(row.cells) else blank) if row.cells else row for row in rows]
    return rows, start, stop
