"""The units that headings, attributes and settings name."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .messages import quoted


@dataclass(frozen=True)
class Unit:
    """The unit of an axis: what its frequencies are called, and its length if it is a time."""

    label: str
    seconds: float | None = None
    # In seconds: the Julian year of 365.25 days, unless the file has another calendar.
    year: float = 31557600.0


# A unit, the factor that takes a coordinate's values to it, and what was guessed.
Scale = tuple[Unit, float, list[str]]
HERTZ = Unit("Hz", 1.0)
SAMPLES = Unit("cycles per sample")
SWEEP = Unit("cycles per Hz")
PER = {"second": HERTZ} | {
    name: Unit(f"cycles per {name}", seconds)
    for name, seconds in (("minute", 60.0), ("hour", 3600.0), ("day", 86400.0), ("year", HERTZ.year))
}

# Each word's unit, and how many of that unit the word stands for.
_WORDS = {
    word: (unit, factor)
    for words, unit, factor in (
        ("s sec secs second seconds sekunden", HERTZ, 1.0),
        ("ms msec millis millisecond milliseconds", HERTZ, 1e-3),
        ("us µs μs usec micros microsecond microseconds", HERTZ, 1e-6),
        ("ns nsec nanosecond nanoseconds", HERTZ, 1e-9),
        ("ps picosecond picoseconds", HERTZ, 1e-12),
        ("fs femtosecond femtoseconds", HERTZ, 1e-15),
        ("min mins minute minutes", PER["minute"], 1.0),
        ("h hr hrs hour hours", PER["hour"], 1.0),
        ("d day days jd mjd bjd hjd", PER["day"], 1.0),
        ("yr yrs year years", PER["year"], 1.0),
        *((word, SWEEP, 1e3**power) for power, word in enumerate(["mHz", "hz", "khz", "mhz", "ghz", "thz"], -1)),
        ("Ms", HERTZ, 1e6),
    )
    for word in words.split()
}
_DAYS_A_YEAR = {"360_day": 360, "365_day": 365, "noleap": 365, "366_day": 366, "all_leap": 366}
# What stands in brackets after a time, and is no unit.
_REMARKS = ("utc", "gmt", "local", "unix", "epoch", "1")
SERIAL = "taken as serial dates, in days"
_DATE = re.compile("date|datum", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[/]([^)\]]*)")
# No sign that a spreadsheet or matplotlib would act on gets from a file into a unit.
_PLAIN = re.compile(r"\w[\w °/-]{0,23}")
_RATE = re.compile(r"fs|sr|rate|srate|sfreq|fsamp(?:le)?|samp(?:le|ling)?(?:rate|freq|frequency)")
_STEP = re.compile(r"dt|deltat|timestep|x?increment|tinterval|samp(?:le|ling)(?:interval|period)")
_PER_SECOND = re.compile(r"([kKMG]?)(?:Sa?/s|sps|SPS|[Ss]amples/s(?:ec|econd)?)")


def _unit(words: Iterable[str]) -> tuple[Unit, float] | None:
    """The last unit among the words, and the factor that takes values to it. Case tells milli from mega."""
    known = [_WORDS[key] for word in words for key in (word.lower(), word) if key in _WORDS]
    return known[-1] if known else None


def axis_unit(name: str, stated: str, values: np.ndarray, is_time: bool, calendar: str = "") -> Scale:
    """A unit that the file has `stated` apart from the coordinate's `name` beats one in brackets, and that the name."""
    bracket = _BRACKETED.search(name)
    length, is_dated, _ = (stated.strip(" ()[]") or (bracket[1].strip() if bracket else "")).partition(" since ")
    year = 86400 * _DAYS_A_YEAR.get(calendar.lower(), 365.25)
    found = None if re.search(r"\d", length) else _unit(re.split(r"[\s,_.]+", length))
    if is_dated and (found or length.lower().startswith("month")):
        unit, factor = found or (PER["year"], 1 / 12)
        return replace(HERTZ, year=year), factor * (year if unit is PER["year"] else unit.seconds or 1), []
    is_other = bool(_PLAIN.fullmatch(length)) and length.lower() not in _REMARKS
    words = re.findall(r"[^\W\d_]+", name)
    if not (found or re.search(r"\d", length)) and (is_time or not is_other):
        # A lone letter is a unit after the name of a time. Elsewhere it is a symbol, such as h for a height.
        found = _unit(word for word in words if len(word) > 1 or is_time or words[0].lower() in ("t", "time"))
    if found:
        return *found, []
    if is_other:
        return Unit(f"cycles per {length}"), 1.0, []
    if re.fullmatch(r"f|freq|frequency", name.lower()):
        return SWEEP, 1.0, ["taken as Hz"]
    if is_time or _DATE.search(name):
        guess = _guessed_unit(name, values.astype(float))
        # A bare date may be a count of days, but never one of seconds.
        if is_time or guess[0] is PER["day"]:
            return guess
    return Unit(f"cycles per unit of {name if _PLAIN.fullmatch(name) else 'the axis'}"), 1.0, []


def _guessed_unit(name: str, times: np.ndarray) -> Scale:
    first, step = times[0], 86400 * abs(np.median(np.diff(times))) if times.size > 1 else 0.0
    is_logged = np.isclose(step, [1, 60, 300, 600, 900, 1800, 3600], rtol=0.01).any()
    # Excel's and MATLAB's days of our era, if they are named as dates, or lie a logger's interval apart.
    if (2e4 <= first < 8e4 or 7e5 <= first < 7.6e5) and (is_logged or "stamp" in name.lower() or _DATE.search(name)):
        return PER["day"], 1.0, [SERIAL]
    # Julian dates from 1858 to 2132.
    if 2.4e6 <= first < 2.5e6:
        return PER["day"], 1.0, ["taken as Julian dates"]
    # Unix times from 2001 to 2096.
    for word in ("ms", "µs", "ns"):
        if 1e9 <= first * _WORDS[word][1] < 4e9:
            return HERTZ, _WORDS[word][1], [f"taken as Unix time in {word}"]
    return HERTZ, 1.0, ["taken as seconds"]


def stated_rate(name: str, value: float, unit: str = "") -> float | None:
    """The rate in Hz that a setting such as fs, "Sample Rate (kHz)" or dt_ms states, if it is one."""
    bracket = _BRACKETED.search(name)
    words = re.findall(r"[^\W_]+", name[: bracket.start()] if bracket else name)
    if bracket:
        unit = unit or bracket[1].strip()
    elif len(words) > 1 and words[-1].lower() in _WORDS:
        unit = unit or words[-1]
        words.pop()
    key = "".join(words)
    if not (math.isfinite(value) and value > 0):
        return None
    is_rate = _RATE.fullmatch(key.lower())
    found, factor = _unit([_PER_SECOND.sub(r"\1Hz", unit) or ("Hz" if is_rate else "s")]) or (SAMPLES, 1.0)
    # In lower case, ts is as often a timestamp.
    if found.seconds and (_STEP.fullmatch(key.lower()) or key == "Ts"):
        return 1 / (value * factor * found.seconds)
    return value * factor if is_rate and found is SWEEP else None


def rate_note(rate: float, name: str) -> str:
    return f"{rate:.9g} Hz from {quoted(name)}"


@dataclass(frozen=True, eq=False)
class AxisPlaces:
    """Where an axis's samples lie: at a `rate`, or at `positions` that rise from 0."""

    unit: Unit
    rate: float | None = None
    positions: np.ndarray | None = None

    def scaled(self, factor: float, unit: Unit) -> "AxisPlaces":
        """The axis with every position multiplied by `factor`."""
        return AxisPlaces(
            unit, self.rate and self.rate / factor, None if self.positions is None else self.positions * factor
        )

    def cut(self, window: slice) -> "AxisPlaces":
        if self.positions is None:
            return self
        return AxisPlaces(self.unit, positions=self.positions[window] - self.positions[window.start])

    def in_seconds(self) -> tuple[float | None, np.ndarray | None]:
        """The rate in Hz and the positions in seconds, each if there is one."""
        timed = self.scaled(self.unit.seconds, HERTZ) if self.unit.seconds else AxisPlaces(self.unit)
        return timed.rate, timed.positions
