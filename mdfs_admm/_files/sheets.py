"""Excel workbooks, through openpyxl. A sheet becomes lines of text, and is then read as any table is."""

import datetime
import re
import warnings
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import text
from .messages import BadFile, damage_reported, library, listed, quoted
from .reading import Reading
from .request import Request
from .text.lines import is_data, plain

# A cell takes some four times as many bytes in XML as in CSV.
LARGEST_UNPACKED = 4 * text.LARGEST_FILE


def read(file: Path, request: Request) -> Reading:
    openpyxl = library("openpyxl", "xlsx")
    with file.open("rb") as stream, damage_reported("Excel"), warnings.catch_warnings():
        # It warns of styles and extensions that it cannot keep, which matters only for saving.
        warnings.simplefilter("ignore")
        # zipfile unpacks no more than a member claims.
        if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > LARGEST_UNPACKED:
            raise BadFile(f"it unpacks to more than {LARGEST_UNPACKED >> 20} MiB, the limit for Excel")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title, column = _split(request.variable, list(sheets))
            tables = {name: _lines(sheet) for name, sheet in sheets.items() if title in (None, name)}
    filled = [name for name, lines in tables.items() if any(map(is_data, lines))]
    if not filled:
        raise BadFile("it has no row of numbers; a formula has a value only once a spreadsheet program has saved it")
    if len(filled) > 1:
        raise BadFile(
            f"it has the sheets {listed([quoted(name) for name in filled])}; "
            "choose one with `variable`, as SHEET or SHEET/COLUMN"
        )
    return text.read_lines(tables[filled[0]], replace(request, variable=column), f"Excel sheet {quoted(filled[0])}")


def _split(variable: str | None, titles: list[str]) -> tuple[str | None, str | None]:
    """The sheet and the column that `variable` names. Excel allows no slash in a sheet's name."""
    title, _, column = str(variable).partition("/")
    if variable is not None and title in titles and (column or len(titles) > 1):
        return title, column or None
    return None, None if titles == [variable] else variable


def _lines(sheet: Any) -> list[str]:
    # Some writers state a wrong extent, and openpyxl would stop there.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_cell(value) for value in row])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
        cells = max(cells, len(rows[-1]), 1)
        if cells * len(rows) > text.LARGEST_FILE // 8:
            raise BadFile(f"sheet {quoted(sheet.title)} has more than {text.LARGEST_FILE // 8} cells, the limit")
    return ["\t".join(row + [""] * (cells - len(row))) for row in rows]


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else re.sub(r"[\x00-\x1f;|]", " ", plain(str(value))).strip()
