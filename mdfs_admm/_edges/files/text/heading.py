"""Tell a heading from a title, and both from a first row of samples."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..messages import BadFile, quoted
from .cells import number, split
from .lines import comment
from .names import is_clock, part_of
from .options import TextOptions

# Over columns that spaces separate, this title would pass for the names of a time and a sample.
TITLE = re.compile(r"time[ -](series|domain)", re.IGNORECASE)
WHOLE = re.compile(r"[+-]?[0-9]+")
# Enough samples to tell what came before them.
PREDICTED_FROM = 256
FRACTION = re.compile(r"\d[.,]\d")


def used_width(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def is_numbered_heading(rows: Sequence[Sequence[str]], line: int, may_head: bool, options: TextOptions) -> bool:
    """Recognise the 0, 1, 2 that pandas writes over unnamed columns. A lone 0 counts only if it `may_head`."""
    first, rest = list(rows[0]), rows[1:]
    if options.heading:
        return options.heading == "heading" and bool(rest)
    if first[0] == "0" and all(used_width(row) <= 1 for row in rows):
        return may_head and _is_lone_heading([row[0] for row in rest])
    counting = [str(count) for count in range(len(first))]
    if rest and len(first) > 1 and first == ["", *counting[:-1]]:
        return all(row[0] for row in rest)
    if len(first) > 2 and first == counting and any("." in cell for row in rest for cell in row):
        remedy = options.suggest("heading", "no-heading")
        raise BadFile(f"line {line} may hold column numbers or samples; pass {remedy}")
    return False


def _is_lone_heading(below: Sequence[str]) -> bool:
    """pandas gives every float a point or an exponent. But a sine from MATLAB or Excel starts with a bare 0 too."""
    if not below or any(WHOLE.fullmatch(cell) for cell in below) or not any("." in cell for cell in below):
        return False
    return not _leads_back_to_zero(np.array([number(cell) for cell in below[:PREDICTED_FROM]], complex))


def _leads_back_to_zero(values: np.ndarray) -> bool:
    """Whether linear prediction is sharp on these samples, and puts 0 before the first."""
    values = values[: np.argmin(np.append(np.isfinite(values), False))]
    order = min(values.size // 4, 16)
    if order < 2 or not values.any():
        return False
    values = values / np.abs(values).max()
    windows = np.lib.stride_tricks.sliding_window_view(values, order + 1)
    weights = np.linalg.lstsq(windows[:, 1:], windows[:, 0], rcond=1e-8)[0]
    misfit = np.linalg.norm(windows[:, 1:] @ weights - windows[:, 0]) / np.sqrt(len(windows) - order)
    spread = np.sqrt(np.mean(np.abs(values) ** 2))
    return bool(misfit < spread / 5 and abs(values[:order] @ weights) <= 4 * misfit + 1e-6)


def find_names(
    lines: Sequence[str], above: Sequence[int], separator: str, first: Sequence[str], is_known: Callable[[str], object]
) -> list[str]:
    """Take the heading from the nearest line `above` the `first` row that names every column."""
    found: list[str] = []
    # Two lines, because instruments put a line of units under the heading.
    for at in reversed(above[-2:]):
        remark = comment(lines[at])
        text = lines[at] if remark is None else remark.strip(" ")
        names = _split_heading(text, separator, used_width(first), len(first), is_known)
        numbers = sum(number(name) is not None for name in names)
        if not names or (separator == " " and (TITLE.search(text) or 0 < 3 * numbers < len(names))):
            continue
        is_row = not names[0] and any(FRACTION.search(name) and number(name, True) is not None for name in names)
        if (len(names) > 1 and not is_row and is_clock(names[0], leading=True)) or any(map(is_known, names)):
            return names
        if remark is None:
            if at == above[-1] and _may_be_samples(names):
                raise BadFile(f"line {at + 1}, {quoted(text)}, mixes words and numbers; mend it, or put # before it")
            found = found or names
    return found


def find_units(line: str, separator: str, names: Sequence[str]) -> list[str]:
    """The units under the heading, if `line`, the last before the data, is not the heading itself."""
    remark = comment(line)
    cells = _split_heading(line if remark is None else remark.strip(" "), separator, 1, len(names), part_of)
    return cells if len(cells) == len(names) and cells != list(names) else []


def _may_be_samples(cells: Sequence[str]) -> bool:
    """Whether a line may be a first row with a typo, which must not vanish as a heading."""
    if ":" in cells[0] or "=" in cells[0]:
        return False
    if len(cells) == 1:
        return bool(FRACTION.search(cells[0])) and len(cells[0].split()) <= 2
    return any(cell and number(cell, decimal_comma=True) is not None for cell in cells)


def _split_heading(text: str, separator: str, fewest: int, most: int, is_known: Callable[[str], object]) -> list[str]:
    units_attached = re.sub(r"(?<=\S) (?=[(\[])", "", text)
    by_spaces, by_commas = split(units_attached, " "), split(text, ",")
    if separator == " ":
        readings = [by_spaces, re.split(r"\s{2,}|\t", text.strip()), by_commas]
    else:
        # A typed heading may use another separator than the rows. So may any title, hence the test.
        others = [names for names in (by_commas, by_spaces) if sum(bool(is_known(x)) for x in names) > 1]
        readings = [split(text, separator), *others]
    return next((names for names in readings if fewest <= used_width(names) <= most), [])
