"""Samples in text: bytes to lines, lines to a table of cells, and columns to an array."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ..messages import BadFile
from ..reading import Reading
from ..request import ReadRequest, window_note
from ..units import HERTZ, AxisPlaces, rate_note
from .columns import interpret
from .dates import with_plain_dates
from .lines import decoded_lines, with_whole_rows
from .margins import find_rate, without_labels, without_settings, without_summaries
from .names import part_of
from .options import TextOptions
from .table import Table, tabulate
from .timing import find_timing

# Every cell becomes a Python string, so reading takes some twenty times the file's size in memory.
LARGEST_FILE = 2**27


def lines_of(file: Path) -> list[str]:
    if file.stat().st_size > LARGEST_FILE:
        raise BadFile(f"text is read up to {LARGEST_FILE >> 20} MiB; save the samples as .npy or .mat")
    return decoded_lines(file.read_bytes())


def read(file: Path, request: ReadRequest) -> Reading:
    return read_lines(with_whole_rows(lines_of(file)), request)


def table_in(
    lines: Sequence[str], request: ReadRequest, origin: str | None, is_known: Callable[[str], object] = part_of
) -> tuple[Table, TextOptions]:
    """The table within its margins, and the words of `columns` that still apply to it.

    A comment is its heading only if it names a clock, or has a name that `is_known`.
    """
    options = TextOptions.parse(request.columns)
    lines, summaries = without_summaries(lines)
    lines, settings = without_settings(with_plain_dates(lines))
    lines, labels = without_labels(lines, options)
    options = replace(options, first=None) if labels and options.first == "label" else options
    table = tabulate(lines, options, request.sides, is_known)
    notes = [origin or table.dialect, *["settings beside the data skipped"] * bool(settings), *table.notes]
    if summaries > 0:
        notes.append(f"{summaries} row(s) of totals skipped")
    if labels > 0:
        notes.append(f"{labels} first column(s) of words ignored")
    return replace(table, first=1 + labels, notes=notes, preamble=[*table.preamble, *settings]), options


def read_lines(lines: Sequence[str], request: ReadRequest, origin: str | None = None) -> Reading:
    table, options = table_in(lines, request, origin)
    timing = find_timing(table, options, request)
    whole = interpret(table, timing, request, options)
    notes = [*table.notes, *timing.notes, *whole.notes]
    axis, along = timing.axis, int(whole.array.shape[0] == 1)
    if request.units and axis is None and (stated := find_rate(table.preamble)):
        axis = AxisPlaces(HERTZ, stated[0])
        notes.append(rate_note(*stated))
    window = request.window(whole.array.shape[along], *(axis.in_seconds() if axis else ()))
    notes += window_note(window, whole.array.shape[along])
    index = (slice(None),) * along + (window,)
    axes = {along: axis.cut(window)} if axis else {}
    errors = None if whole.errors is None else whole.errors[index]
    return replace(whole, array=whole.array[index], notes=notes, axes=axes, errors=errors, window=window, along=along)
