"""Excel workbooks, through openpyxl. A sheet becomes lines of text, and is then read as any table is."""

import datetime
import functools
import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from . import text
from .messages import BadFile, damage_reported, library, listed, quoted
from .reading import Reading
from .request import ReadRequest
from .text.dates import DAY
from .text.lines import PLAIN, is_data

# A cell takes some four times as many bytes in XML as in CSV.
LARGEST_UNPACKED = 4 * text.LARGEST_FILE
# In days: a time of day with more than this has a date that its format hides.
LONGEST_SPAN = 10_000


def read(file: Path, request: ReadRequest) -> Reading:
    return text.read_lines(*chosen_sheet(file, request))


def chosen_sheet(file: Path, request: ReadRequest) -> tuple[list[str], ReadRequest, str]:
    """Its lines, what is asked of it, and what to call it."""
    openpyxl = library("openpyxl", "xlsx")
    # It warns of styles and extensions that it cannot keep, which matters only for saving.
    with file.open("rb") as stream, damage_reported("Excel"), warnings.catch_warnings(action="ignore"):
        # zipfile unpacks no more than a member claims.
        if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > LARGEST_UNPACKED:
            raise BadFile(f"it unpacks to more than {LARGEST_UNPACKED >> 20} MiB, the limit for Excel")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)) as book:
            # openpyxl rounds times to milliseconds, and takes a time of day past midnight for a date in 1900.
            book._date_formats = set()
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title, request = request.within(list(sheets))
            tables = {name: _lines(sheet) for name, sheet in sheets.items() if title in (None, name)}
    filled = [name for name, lines in tables.items() if any(map(is_data, lines))]
    filled = filled or [name for name, lines in tables.items() if any(map(is_data, "\t".join(lines).split("\t")))]
    if not filled:
        raise BadFile("it has no row of numbers; a formula has a value only once a spreadsheet program has saved it")
    if len(filled) > 1:
        names = listed([*map(quoted, filled)])
        raise BadFile(f"it has the sheets {names}; choose one with `variable`, as SHEET or SHEET/COLUMN")
    return tables[filled[0]], request, f"Excel sheet {quoted(filled[0])}"


def _lines(sheet: Any) -> list[str]:
    # Some writers state a wrong extent, and openpyxl would stop there.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows():
        rows.append([_cell(cell, sheet.parent.epoch) for cell in row])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
        cells = max(cells, len(rows[-1]), 1)
        if cells * len(rows) > text.LARGEST_FILE // 8:
            raise BadFile(f"sheet {quoted(sheet.title)} has more than {text.LARGEST_FILE // 8} cells, the limit")
    return ["\t".join(row + [""] * (cells - len(row))) for row in rows]


@functools.lru_cache
def _fields(number_format: str) -> set[str]:
    """The letters of the date and time that a format shows."""
    numbers = library("openpyxl.styles.numbers", "xlsx")
    shown = numbers.STRIP_RE.sub("", number_format.partition(";")[0]).lower()
    return set(shown) & set("ymdhs") if numbers.is_date_format(number_format) else set()


def _cell(cell: Any, epoch: datetime.datetime) -> str:
    value = cell.value
    if type(value) in (int, float) and abs(value) < 100 * LONGEST_SPAN and (fields := _fields(cell.number_format)):
        if fields & set("hs") and not fields & set("yd") and value < LONGEST_SPAN:
            minutes, nanoseconds = divmod(round(value * DAY * 1e9), 60 * 10**9)
            return f"{minutes // 60}:{minutes % 60:02}:{nanoseconds / 1e9:012.9f}"
        # Excel counts a 29 February 1900.
        date = epoch + datetime.timedelta(value + 1 if value < 60 and epoch.year < 1900 else value)
        # A serial date is good to about a microsecond, and a time that near a round one was meant as it.
        date -= datetime.timedelta(microseconds={1: 1, 49: -1}.get(date.microsecond % 50, 0))
        value = date if fields & set("hs") or value % 1 else date.date()
    return "" if value is None else re.sub(r"[\x00-\x1f;|]", " ", str(value).translate(PLAIN)).strip()
