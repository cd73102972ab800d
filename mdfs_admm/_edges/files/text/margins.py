"""What stands around the data: an instrument's settings, labels before the rows, and totals below."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ..messages import BadFile, quoted
from ..units import stated_rate
from .cells import split, starts_like_value
from .dates import MONTHS
from .lines import comment, is_data, is_empty
from .names import is_clock
from .options import TextOptions

# Instruments list fewer settings than this.
MOST_SETTINGS = 100
# In "44,100" or "44 100" the digits go on, and which number is meant is left to the user.
SETTING = re.compile(
    r"""(?P<name>[^\W\d][\w ()\[\]/]{0,40}+)[ "']*+[:=,;\t][\s"']*+"""
    r"(?P<value>(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+)(?![,.:' ]\d)"
    r"""(?: *+(?P<unit>[^\W\d][\w/]*+)|["]?[,;\t]"?(?P<cell>[kMG]?Hz|[munµ]?s)\b)?"""
)
SUMMARY = re.compile(
    r"""[\s,;|"']*+(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count|rms"""
    r"|st(?:d|andard)?[ .]*+dev(?:iation)?|std|standard|summe|gesamt|mittelwert)(?![a-z0-9])",
    re.IGNORECASE,
)


def find_rate(lines: Sequence[str]) -> tuple[float, str] | None:
    """The rate in Hz that the lines state, and its name, unless they state several."""
    rates, lines = {}, lines[: 10 * MOST_SETTINGS]
    # Some instruments write a line of names over a line of values.
    pairs = (zip(above.split(",")[1:], below.split(",")[1:], strict=False) for above, below in pairwise(lines))
    for line in [*lines, *(f"{name},{value}" for pair in pairs for name, value in pair)]:
        for setting in SETTING.finditer(line[:1000]):
            name = setting["name"].strip()
            if rate := stated_rate(name, float(setting["value"]), setting["unit"] or setting["cell"] or ""):
                rates[rate] = name
    return next(iter(rates.items())) if rates and max(rates) <= min(rates) * (1 + 1e-4) else None


def without_summaries(lines: Sequence[str]) -> tuple[Sequence[str], int]:
    """Cut off the rows below the data that a word such as "Total" or "Mean" opens."""
    end, count = len(lines), 0
    for at in reversed(range(len(lines))):
        if SUMMARY.match(lines[at]):
            end, count = at, count + 1
        elif not is_empty(lines[at]) and comment(lines[at]) is None:
            break
        elif count:
            end = at
    return lines[:end], count


def without_settings(lines: Sequence[str]) -> tuple[Sequence[str], list[str]]:
    """The lines with the side columns that only their first rows fill emptied, and what stood there."""
    end = next((at for at in reversed(range(len(lines))) if re.search(r"\d", lines[at])), 0)
    separator = next((mark for mark in "\t;," if end and mark in lines[end]), "")
    filled = [at for at, cell in enumerate(split(lines[end], separator)) if cell] if separator else []
    if not filled:
        return lines, []
    start, stop = filled[0], filled[-1] + 1
    rows = [split(line, separator) for line in lines[: min(end, 2 * MOST_SETTINGS)]]
    data = [at for at, row in enumerate(rows) if row[start:stop] and all(map(_is_value, row[start:stop]))]
    for left in (True, False):
        sides = [row[:start] if left else row[stop:] for row in rows]
        used = [at for at in data if any(sides[at])]
        if not used or used[-1] >= MOST_SETTINGS:
            continue
        # Each row names its setting first. On the right, an empty column tells them from remarks on the samples.
        named = all(not starts_like_value(next(filter(None, sides[at]))) for at in used)
        paired = any(sum(map(bool, sides[at])) > 1 for at in used)
        if named and paired and (left or not any(side[0] for side in sides[data[0] :] if side)):
            kept = [[""] * start + row[start:] if left else row[:stop] for row in rows[: used[-1] + 1]]
            cleared = [_joined(row, separator) for row in kept]
            first = next((at for at, row in enumerate(rows) if any(row[start:stop])), 0) if left else data[0]
            settings = [separator.join(side) for side in sides[: used[-1] + 1] if any(side)]
            if not left and first and len(rows[first - 1]) > stop and not rows[first - 1][stop]:
                first -= 1
            return [*lines[:first], *cleared[first:], *lines[used[-1] + 1 :]], settings
    return lines, []


def without_labels(lines: Sequence[str], options: TextOptions) -> tuple[Sequence[str], int]:
    """Take off the columns of words that open the rows, and count them."""
    last = next((line for line in reversed(lines) if re.search(r"\d", line) and comment(line) is None), "")
    separator = next((mark for mark in "\t;|," if len(split(last, mark)) > 1), " ")
    cells = split(last, separator)
    margin = next((at for at, cell in enumerate(cells) if cell), 0)
    count = next((at for at, cell in enumerate(cells[margin:], margin) if _is_value(cell) or not cell), margin)
    if count == margin or 2 * sum(map(is_data, lines)) >= sum(not is_empty(line) for line in lines):
        return lines, 0
    rows = {at: split(line, separator) for at, line in enumerate(lines) if comment(line) is None}
    rows = {at: row for at, row in rows.items() if len(row) == len(cells) and not find_rate(lines[at : at + 1])}
    # Words that name times or parts are dates in an unknown form, or a table on its side.
    for label in (row[margin] for row in list(rows.values())[:2] if options.first != "label"):
        if is_clock(label, leading=False) or re.fullmatch(rf"(?i)re|real|i|(?:{'|'.join(MONTHS)})\W*\d.*", label):
            raise BadFile(f"its rows start with words, at {quoted(label)}; {options.suggest('label')} ignores them")
    kept = [_joined(rows[at][count:], separator) if at in rows else line for at, line in enumerate(lines)]
    # A heading that is a comment loses the same columns.
    for at, line in enumerate(lines[: min(rows, default=0)]):
        if len(names := split(comment(line) or "", separator)) == len(cells) and not find_rate([line]):
            kept[at] = "# " + _joined(names[count:], separator)
    return kept, count


def _joined(cells: Sequence[str], separator: str) -> str:
    return separator.join(f'"{cell}"' if separator in cell or cells == [""] else cell for cell in cells)


def _is_value(cell: str) -> bool:
    return bool(cell) and starts_like_value(cell)
