"""Dates and times of day, as seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np

from .cells import MISSING

DAY = 86400
DATE = re.compile(r"([0-9]{1,4})([-/.])([0-9]{1,2})\2([0-9]{1,4})(?![0-9])(?:T|,? *)(.*?)(?: ?(?:UTC|GMT))?")
TIME_OF_DAY = re.compile(r"([0-9]{1,6}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))? ?([AP]M)?", re.IGNORECASE)
# As pandas and Python print a span of time.
DAYS = re.compile(r"([0-9]{1,6}) days?,? (.*)")
SHORT_YEAR = re.compile(r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{2})(?![0-9])")
COMPACT = re.compile(r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])")

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:length]: at + 1 for at, name in enumerate(_NAMES.split()) for length in (3, 4, None)}
_MONTH, _DAY = rf"(?P<month>{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? )?"
# The longer forms come first, as each of the last two is part of one of them.
SPELLED = [
    re.compile(rf"(?<![\w.:-]){_WEEKDAY}{form}(?![\d.:-])", re.IGNORECASE)
    for form in (
        rf"{_MONTH} +{_DAY}(?P<time> \d\d:\d\d:\d\d(?:\.\d+)?) (?P<year>\d{{4}})",
        rf"{_MONTH}[ /-]+{_DAY}(?:, ?|[ /-])(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[ /-]{_MONTH}[ /-]{_DAY}",
        rf"{_DAY}[ /-]?{_MONTH}[ /-]?(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}[ /-](?P<year>\d{{4}})",
        r"(?P<year>[12]\d{3})-(?P<month>0[1-9]|1[0-2])(?=[,;\t \"])",
    )
]
# Enough to reach past a few closing lines.
_LAST_LINES = 12


def with_plain_dates(lines: Sequence[str]) -> Sequence[str]:
    """Write "1 Jan 2024" and its like as 2024-01-01, before their spaces and commas can pass for separators."""
    last = [line for line in lines[-10 * _LAST_LINES :] if line.strip(' \t,;"')][-_LAST_LINES:]
    form = max(SPELLED, key=lambda form: sum(_is_dated_row(form, line) for line in last))
    if sum(_is_dated_row(form, line) for line in last) < max(2, len(last) // 2):
        return lines
    first = next(at for at, line in enumerate(lines) if _is_dated_row(form, line))
    return [*lines[:first], *(form.sub(_plain, line) for line in lines[first:])]


def _is_dated_row(form: re.Pattern[str], line: str) -> bool:
    """A title may have a date too, but has no number or gap beside it."""
    rest, count = form.subn("", line)
    return bool(count and (re.search(r"\d", rest) or (rest and rest.strip(' \t,;"').lower() in {*MISSING, "nan"})))


def _plain(date: re.Match[str]) -> str:
    parts = date.groupdict()
    month, day = MONTHS.get(parts["month"].lower()) or int(parts["month"]), int(parts.get("day", 1))
    if len(parts["year"]) == 2:
        return f"{day:02}.{month:02}.{parts['year']}"
    return f"{parts['year']}-{month:02}-{day:02}{parts.get('time', '')}"


def with_centuries(cells: Sequence[str]) -> list[str]:
    """Give two-digit years the centuries that keep them in order, or else, as in POSIX, those from 1969 to 2068."""
    short = {at: found for at, cell in enumerate(cells) if (found := SHORT_YEAR.match(cell))}
    given = np.array([int(found[1]) for found in short.values()])
    years, full = np.unwrap(given, period=100), list(cells)
    is_ordered = short and (np.all(np.diff(years) >= 0) or np.all(np.diff(years) <= 0))
    years = years + (2068 - years.max()) // 100 * 100 if is_ordered else 1969 + (given - 69) % 100
    for (at, found), year in zip(short.items(), years, strict=True):
        full[at] = f"{cells[at][: found.start(1)]}{year:.0f}{cells[at][found.end(1) :]}"
    return full


def is_date(cell: str) -> bool:
    return bool(DATE.fullmatch(cell) or TIME_OF_DAY.fullmatch(cell) or DAYS.fullmatch(cell))


def seconds(cell: str, day_first: bool) -> Decimal | None:
    """Since 1970, or since midnight for a time of day. A date without a zone is in UTC."""
    if time := TIME_OF_DAY.fullmatch(cell):
        hours = int(time[1]) % 12 + (12 if time[4].upper() == "PM" else 0) if time[4] else int(time[1])
        return 3600 * hours + 60 * int(time[2]) + Decimal((time[3] or "0").replace(",", "."))
    if (span := DAYS.fullmatch(cell)) and TIME_OF_DAY.fullmatch(span[2]):
        return DAY * int(span[1]) + (seconds(span[2], day_first) or Decimal(0))
    date = DATE.fullmatch(cell)
    if date is None:
        return None
    year, month, day = date[1], date[3], date[4]
    if len(year) < 3:
        year, day = day, year
        if not day_first and date[2] != ".":
            month, day = day, month
    since_midnight = seconds(date[5], day_first) if TIME_OF_DAY.fullmatch(date[5]) else None
    clock = date[5] if date[5] and since_midnight is None else "00"
    try:
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{clock}")
    except ValueError:
        return None
    whole = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).replace(microsecond=0).timestamp()
    # `datetime` stops at microseconds.
    fraction = re.match(r"[0-9:]+[.,]([0-9]+)", clock)
    return int(whole) + Decimal(f"0.{fraction[1]}" if fraction else 0) + (since_midnight or 0)
