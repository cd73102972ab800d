"""Find a text file's separator and decimal mark."""

import re
from collections.abc import Sequence

from ..messages import BadFile, quoted
from .cells import PAIR, number, split
from .names import UNIT
from .options import Options

SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
COMMA_IN_NUMBER = re.compile(r",[0-9]")


def find_separator(rows: Sequence[str], heading: str | None, options: Options) -> str:
    """Prefer the marks that are never part of a number."""
    for separator in ";|\t":
        # Tabs that only indent or trail a row of commas or spaces separate nothing.
        if any(separator in row and len(split(row.strip(), separator)) > 1 for row in rows):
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


def uses_decimal_comma(rows: Sequence[Sequence[str]], separator: str, options: Options) -> bool:
    cells = [cell for row in rows for cell in row]
    commas = [cell for cell in cells if COMMA_IN_NUMBER.search(cell) and number(cell, True) is not None]
    if options.decimal is None:
        commas = [cell for cell in commas if not PAIR.fullmatch(cell.lower())]
    if not commas:
        return False
    point = next((cell for cell in cells if "." in cell and number(cell) is not None), None)
    if point is not None:
        raise BadFile(
            f"it has both {quoted(commas[0])} and {quoted(point)}; "
            "save it with one decimal mark and no thousands separators"
        )
    # Semicolons are used where the comma is the decimal mark, so they settle the question.
    if separator != ";" and not options.decimal and all(GROUPED.fullmatch(cell) for cell in commas):
        raise BadFile(
            f"the comma in {quoted(commas[0])} may mark decimals or thousands; "
            f"pass {options.suggest('decimal-comma')}, or save it without thousands separators"
        )
    return True
