"""Split a line into cells, and read the number in a cell."""

import math
import re

# What a spreadsheet shows where a formula has no value.
FAILED = ("#n/a", "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!")
MISSING = frozenset({"", "na", "n/a", "<na>", "nat", "null", "none", "missing", "--", *FAILED})
TRUTH = {"true": True, "false": False}

# Stricter than `float`, which takes underscores and the digits of any script. Fortran writes 1d-3.
UNSIGNED = r"(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|nan|inf(?:inity)?)"
REAL = re.compile(rf"[+-]?{UNSIGNED}")
COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?{UNSIGNED}) *+(?=[+-]))?(?P<signs>(?:[+-] *+){{0,2}})"
    rf"(?:(?P<before>{UNSIGNED}) *+\*? *+(?:im|[ij])|[ij] *+\*? *+(?P<after>{UNSIGNED})|(?<=[-+ ])[ij])"
)
# C++, Fortran and Octave write a complex number as (re,im).
PAIR = re.compile(rf"\( *+([+-]?{UNSIGNED}) *+, *+([+-]?{UNSIGNED}) *+\)")
VALUE_START = re.compile(r"[+-]*+(?:[.,]?[0-9]|(?:nan|inf|infinity)(?![a-hk-z]))|[+-][ij]$|#")

# A cell may hold its separator inside quotes or brackets.
ENCLOSED = r'"[^"]*+"|\([^()]*+\)'
# Between spaces, "1 + 2i" and "2024-05-01 12:00" are one cell each.
DIGITS = r"(?:[0-9.,]++(?:e[+-]?[0-9]++)?|nan|inf)"
SPACED_CELL = re.compile(
    rf"[+-]?{DIGITS} *+[+-] *+(?:{DIGITS} ?\*?[ij]|[ij] ?\*?{DIGITS})(?!\S)"
    r"|[0-9]++[-/.][0-9]++[-/.][0-9]++ [0-9]++:\S++"
    rf"|(?:{ENCLOSED}|\[[^\[\]]*+\]|\S)++",
    re.IGNORECASE,
)
BRACKETED_ROW = re.compile(r"\s*+\[{1,2}([^\[\]]*+)\]{1,2},?\s*+")


def split(line: str, separator: str) -> list[str]:
    """Cut a line at `separator`, where a space stands for any run of white space."""
    if row := BRACKETED_ROW.fullmatch(line):
        line = row[1]
    if separator == " ":
        cells = SPACED_CELL.findall(line)
    elif '"' in line or "(" in line:
        mark = re.escape(separator)
        cells = re.findall(rf"((?:{ENCLOSED}|[^{mark}])*+){mark}", line + separator)
    else:
        cells = line.split(separator)
    return [cell.replace('"', "").strip().strip("'") for cell in cells]


def starts_like_value(token: str) -> bool:
    token = token.lower()
    return bool(VALUE_START.match(token)) or token in MISSING or token in TRUTH


def number(cell: str, decimal_comma: bool = False) -> float | complex | None:
    """The cell's value: NaN if it marks a missing sample, and `None` if it is no number."""
    cell = cell.lower()
    if decimal_comma:
        cell = cell.replace(",", ".")
    elif pair := PAIR.fullmatch(cell):
        return complex(_real(pair[1]), _real(pair[2]))
    if cell[:1] + cell[-1:] in ("()", "[]", "{}"):
        in_round_brackets, cell = cell[0] == "(", cell[1:-1].strip()
        # To a spreadsheet, (5) is -5.
        if in_round_brackets and REAL.fullmatch(cell) and cell != "nan":
            return None
    if REAL.fullmatch(cell):
        return _real(cell)
    if cell in MISSING:
        return math.nan
    if parts := COMPLEX.fullmatch(cell):
        size = _real(parts["before"] or parts["after"] or "1")
        return complex(_real(parts["real"] or "0"), -size if parts["signs"].count("-") == 1 else size)
    return None


def _real(digits: str) -> float:
    return float(digits.replace("d", "e"))
