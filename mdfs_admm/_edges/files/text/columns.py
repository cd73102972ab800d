"""Choose the rows and columns of a table that hold samples, and make them a series, I and Q, or a grid."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import check_size, joined
from ..messages import BadFile, choices, listed, quoted
from ..reading import Reading
from ..request import ReadRequest
from .cells import TRUTH, number, starts_like_value
from .names import are_numbered, part_of, traces
from .options import TextOptions
from .table import Row, Table
from .timing import Timing

# The table's columns behind one column of the array: one, or a real and an imaginary one.
InputFile = tuple[int, ...]


def interpret(table: Table, timing: Timing, request: ReadRequest, options: TextOptions) -> Reading:
    """The samples with a row per time, their errors, and what was decided."""
    placement = timing.placement
    rows, notes = _sample_rows(table, options) if placement is None else (table.filled, list(placement.notes))
    columns = [column for column in range(table.width) if column not in timing.columns]
    remarks = [column for column in columns if _holds_words(table, column)]
    if len(remarks) < len(columns):
        columns = [column for column in columns if column not in remarks]
        notes += [f"words in column {column + table.first} ignored" for column in remarks[:1]]
    error_source = () if request.errors is None else named_source(table, columns, request.errors, "errors")
    if request.variable is None:
        taken = {*error_source, *(column for source in _matches(table, columns, request.Phi) for column in source)}
        free = [column for column in columns if column not in taken] or columns
        sources = sources_of(table, free, options, request.is_multichannel or request.channels is not None)
    else:
        sources = [named_source(table, columns, request.variable, "variable")]
    if any(column in error_source for source in sources for column in source):
        raise BadFile("`errors` names the samples themselves")

    def placed(sources: Sequence[InputFile]) -> np.ndarray:
        array = np.stack([values_of(table, rows, source) for source in sources], axis=1)
        return array if placement is None else placement.arranged(array)

    notes += [f"errors from column {quoted(request.errors)}"] * bool(error_source)
    errors = placed([error_source]) if error_source else None
    labels = labels_of(table, sources)
    return Reading(placed(sources), [described(table, sources), *notes], errors=errors, labels=labels)


def _sample_rows(table: Table, options: TextOptions) -> tuple[list[Row], list[str]]:
    """The rows that are samples. Dropping one wrongly would shift every later sample."""
    rows = table.rows
    if options.empty == "keep-empty":
        blank = [""] * table.width
        kept = [row if row.cells else Row(row.line, blank) for row in rows]
    elif options.empty == "skip-empty":
        kept = [row for row in rows if any(row.cells)]
    else:
        _refuse_doubtful(table, options)
        kept = [row for row in rows if row.cells]
        # Spreadsheets pad the end with separators, whereas a lone "" is written on purpose.
        while table.width > 1 and not any(kept[-1].cells):
            kept.pop()
    # An empty row costs the file a byte or two, and the array a whole row.
    check_size((len(kept), table.width))
    inner = sum(not row.cells and kept[0].line < row.line < kept[-1].line for row in rows)
    empty = sum(not any(row.cells) for row in kept)
    skipped = 0 if options.empty == "keep-empty" else inner + sum(bool(row.cells) for row in rows) - len(kept)
    notes = [f"{empty} empty row(s) as missing"] if empty else []
    return kept, notes + ([f"{skipped} empty row(s) skipped"] if skipped else [])


def _refuse_doubtful(table: Table, options: TextOptions) -> None:
    rows = table.rows
    doubtful = [row for row in rows if row.is_comment]
    # Beside other columns a missing sample leaves its separators. Alone, it leaves a blank line.
    if table.width == 1:
        places = [at for at, row in enumerate(rows) if row.cells]
        spacings = {after - before for before, after in pairwise(places)}
        double_spaced = spacings == {2} and len(places) > 2
        if not double_spaced:
            doubtful += [row for row in rows[places[0] : places[-1]] if not row.cells]
    for row in doubtful:
        keep, skip = options.suggest("keep-empty"), options.suggest("skip-empty")
        state = "commented out" if row.is_comment else "empty"
        raise BadFile(f"line {row.line} is {state}; pass {keep} if it is a missing sample, or {skip} if not")


def _holds_words(table: Table, column: int) -> bool:
    """Whether a named column holds only remarks. A single number makes it a column of samples."""
    cells = [row.cells[column] for row in table.rows if table.names and row.cells and row.cells[column]]
    worded = (re.search(r"^[^\W\d]|[^\W\d]{2}", cell) and not starts_like_value(cell) for cell in cells)
    return bool(cells) and all(worded) and all(number(cell) is None for cell in cells)


def _matches(table: Table, columns: Sequence[int], name: str | None) -> list[InputFile]:
    """The columns called `name`, or else the one with that number, counted from 1."""
    named = traces(table.names, columns) if table.names else []
    found = [source for trace, source in named if trace == name]
    found = found or [(column,) for column in columns if table.names and table.names[column] == name]
    return found or [(column,) for column in columns if str(column + table.first) == str(name)]


def named_source(table: Table, columns: Sequence[int], name: str, argument: str) -> InputFile:
    found = _matches(table, columns, name)
    if len(found) == 1:
        return found[0]
    names = [quoted(trace) for trace, _ in traces(table.names, columns)] if table.names else []
    accepted = listed(names or [str(column + table.first) for column in columns])
    count = "several columns" if found else "no column"
    raise BadFile(f"it has {count} {quoted(name)}; `{argument}` takes one of {accepted}")


def sources_of(table: Table, columns: Sequence[int], options: TextOptions, are_channels: bool) -> list[InputFile]:
    singles: list[InputFile] = [(column,) for column in columns]
    named = traces(table.names, columns) if table.names else []
    names, sources = [name for name, _ in named], [source for _, source in named] or singles
    paired = all(len(source) == 2 for source in sources)
    if options.layout == "grid":
        return singles
    if options.layout == "iq":
        if len(columns) % 2:
            remedy = f"if the first holds times, pass {options.suggest('time,iq')}"
            raise BadFile(f"{options.suggest('iq')} needs pairs of columns, and it has {len(columns)}; {remedy}")
        return sources if paired else list(zip(columns[::2], columns[1::2], strict=True))
    halves = [name for name, source in named if len(source) == 1 and part_of(name)]
    if are_channels and halves and len(sources) < len(singles):
        raise BadFile(f"its column {quoted(halves[0])} is one part of a complex channel, and the other is missing")
    if are_channels or len(sources) == 1 or (paired and are_numbered(names)):
        return sources
    if names and not (sources == singles and are_numbered(names)):
        layouts = ["iq"] if paired else ["iq", "grid"] if len(columns) == 2 else ["grid"]
        remedy = f"choose one with `variable`, or take all with {options.suggest(*layouts)}"
        raise BadFile(f"it has the columns {listed([*map(quoted, names)])}; {remedy}")
    if len(columns) == 2:
        rows = table.filled
        if all(values_of(table, rows, source).dtype.kind == "f" for source in singles):
            digits = table.width == 2 and all(row.cells[1].isdigit() for row in rows)
            raise BadFile(
                f"its two columns may be I and Q, or a grid; pass {options.suggest('iq', 'grid')}"
                + (f", or {options.suggest('time')} if the first holds times" if table.width == 2 else "")
                + (f", or {options.suggest('decimal-comma')} if 1,5 is one number" if digits else "")
            )
    return singles


def values_of(table: Table, rows: Sequence[Row], source: InputFile) -> np.ndarray:
    parts = [_column(table, rows, column) for column in source]
    if len(parts) == 1:
        return parts[0]
    if any(part.dtype.kind != "f" for part in parts):
        raise BadFile(f"I and Q columns must hold real numbers; pass {choices('columns', 'grid')}")
    return joined(*parts)


def _column(table: Table, rows: Sequence[Row], column: int) -> np.ndarray:
    if all(row.cells[column].lower() in TRUTH for row in rows):
        return np.array([TRUTH[row.cells[column].lower()] for row in rows])
    values = [number(row.cells[column], table.decimal_comma) for row in rows]
    for row in (row for row, value in zip(rows, values, strict=True) if value is None):
        cell = f"{quoted(row.cells[column])} on line {row.line}, column {column + table.first},"
        raise BadFile(f"{cell} is not a number; write numbers as 1234.5 or 1-2j, and NaN for a missing sample")
    return np.array(values)


def labels_of(table: Table, sources: Sequence[InputFile]) -> list[str]:
    if not table.names:
        return []
    names = {source: name for name, source in traces(table.names, [at for source in sources for at in source])}
    return [names.get(source, table.names[source[0]]) for source in sources]


def described(table: Table, sources: Sequence[InputFile]) -> str:
    labels = [quoted(table.names[column]) if table.names else str(column + table.first) for column in sources[0]]
    if len(sources) > 1:
        names = f": {listed([*map(quoted, labels_of(table, sources))])}" if table.names else ""
        return f"{len(sources)} {'I/Q pairs' if len(labels) == 2 else 'columns'} side by side{names}"
    if len(labels) == 2:
        return f"columns {labels[0]} and {labels[1]} as I and Q"
    return f"column {labels[0]} as a series"
