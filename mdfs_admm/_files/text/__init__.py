"""Samples in text: bytes to lines, lines to a table of cells, and columns to an array."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..messages import BadFile
from ..reading import Reading
from ..request import Request, window_note
from ..units import HERTZ, Axis, rate_note
from .columns import interpret
from .dates import with_plain_dates
from .lines import decoded_lines, with_whole_rows
from .margins import find_rate, without_labels, without_settings, without_summaries
from .options import Options
from .table import tabulate
from .timing import find_timing

# Every cell becomes a Python string, so reading takes some twenty times the file's size in memory.
LARGEST_FILE = 2**27


def lines_of(file: Path) -> list[str]:
    if file.stat().st_size > LARGEST_FILE:
        raise BadFile(f"text is read up to {LARGEST_FILE >> 20} MiB; save the samples as .npy or .mat")
    return decoded_lines(file.read_bytes())


def read(file: Path, request: Request) -> Reading:
    return read_lines(with_whole_rows(lines_of(file)), request)


def read_lines(lines: Sequence[str], request: Request, origin: str | None = None) -> Reading:
    options = Options.parse(request.columns)
    lines, summaries = without_summaries(lines)
    lines, settings = without_settings(with_plain_dates(lines))
    lines, labels = without_labels(lines, options)
    options = replace(options, first=None) if labels and options.first == "label" else options
    table = replace(tabulate(lines, options, request.sides), first=1 + labels)
    timing = find_timing(table, options, request)
    array, errors, said = interpret(table, timing, request, options)
    notes = [origin or table.dialect, *["settings beside the data skipped"] * bool(settings), *table.notes]
    notes += [f"{summaries} row(s) of totals skipped"] * (summaries > 0)
    notes += [f"{labels} first column(s) of words ignored"] * (labels > 0)
    notes += [*timing.notes, *said]
    axis, along = timing.axis, int(array.shape[0] == 1)
    if request.units and axis is None and (stated := find_rate([*table.preamble, *settings])):
        axis = Axis(HERTZ, stated[0])
        notes.append(rate_note(*stated))
    window = request.window(array.shape[along], *(axis.in_seconds() if axis else ()))
    notes += window_note(window, array.shape[along])
    index = (slice(None),) * along + (window,)
    axes = {along: axis.cut(window)} if axis else {}
    return Reading(array[index], notes, axes, None if errors is None else errors[index], window=window)
