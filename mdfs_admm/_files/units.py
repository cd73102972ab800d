"""The units that headings, attributes and settings name."""

import math
import re
from dataclasses import dataclass

import numpy as np

from .messages import quoted


@dataclass(frozen=True)
class Unit:
    """The unit of an axis: what its frequencies are called, and its length if it is a time."""

    label: str
    seconds: float | None = None


HERTZ = Unit("Hz", 1.0)
SAMPLES = Unit("cycles per sample")
SWEEP = Unit("cycles per Hz")
# The year is the Julian one, of 365.25 days.
PER = {"second": HERTZ} | {
    name: Unit(f"cycles per {name}", seconds)
    for name, seconds in (("minute", 60.0), ("hour", 3600.0), ("day", 86400.0), ("year", 31557600.0))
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
        ("hz", SWEEP, 1.0),
        ("khz", SWEEP, 1e3),
        ("mhz", SWEEP, 1e6),
        ("ghz", SWEEP, 1e9),
        ("thz", SWEEP, 1e12),
    )
    for word in words.split()
}
_BRACKETED = re.compile(r"[(\[/]([^)\]]*)")
# No sign that a spreadsheet or matplotlib would act on gets from a file into a unit.
_PLAIN = re.compile(r"\w[\w °/-]{0,23}")
_RATE = re.compile(r"fs|sr|rate|srate|sfreq|fsamp(?:le)?|samp(?:le|ling)?(?:rate|freq|frequency)")
_STEP = re.compile(r"dt|deltat|timestep|x?increment|tinterval|samp(?:le|ling)(?:interval|period)")
_PER_SECOND = re.compile(r"([kKMG]?)(?:[Hh][Zz]|Sa?/s|sps|SPS|[Ss]amples/s(?:ec|econd)?)|([kmg])hz")


def named_unit(name: str) -> tuple[Unit, float] | None:
    """The unit in "Time (ms)", "t_ms" or "days", and the factor that takes values to it."""
    bracket = _BRACKETED.search(name)
    if bracket and re.search(r"\d", bracket[1]):
        return None
    words = re.findall(r"[^\W\d_]+", name.lower())
    return next((_WORDS[word] for word in reversed(words) if word in _WORDS), None)


def axis_unit(name: str, stated: str, first: float, is_time: bool) -> tuple[Unit, float, list[str]]:
    """The unit of the coordinate `name`, the factor that takes its values there, and what was guessed.

    `stated` is a unit that the file gives apart from the name, and `first` is the first value.
    """
    length, is_dated, _ = stated.partition(" since ")
    found = named_unit(f"({length})") or named_unit(name)
    if found:
        unit, factor = found
        return (HERTZ, factor * unit.seconds, []) if is_dated and unit.seconds else (unit, factor, [])
    bracket = _BRACKETED.search(name)
    other = (length or (bracket[1] if bracket else "")).strip(" ()[]")
    if _PLAIN.fullmatch(other) and other.lower() not in ("utc", "unix", "epoch", "1"):
        return Unit(f"cycles per {other}"), 1.0, []
    if re.fullmatch(r"f|freq|frequency", name.lower()):
        return SWEEP, 1.0, ["taken as Hz"]
    if not is_time:
        return Unit(f"cycles per unit of {name if _PLAIN.fullmatch(name) else 'the axis'}"), 1.0, []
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
    if _RATE.fullmatch(key.lower()) and (prefix := _PER_SECOND.fullmatch(unit or "Hz")):
        return value * 1e3 ** "_kmg".index((prefix[1] or prefix[2] or "_").lower())
    # In lower case, ts is as often a timestamp.
    if _STEP.fullmatch(key.lower()) or key == "Ts":
        found, factor = _WORDS.get(unit.lower() or "s", (SAMPLES, 1.0))
        return None if found.seconds is None else 1 / (value * factor * found.seconds)
    return None


def rate_note(rate: float, name: str) -> str:
    return f"{rate:.9g} Hz from {quoted(name)}"


@dataclass(frozen=True, eq=False)
class Axis:
    """Where an axis's samples lie: at a `rate`, or at `positions` that rise from 0."""

    unit: Unit
    rate: float | None = None
    positions: np.ndarray | None = None

    def scaled(self, factor: float, unit: Unit) -> "Axis":
        """The axis with every position multiplied by `factor`."""
        if self.positions is not None:
            return Axis(unit, positions=self.positions * factor)
        return Axis(unit, self.rate and self.rate / factor)

    def cut(self, window: slice) -> "Axis":
        if self.positions is None:
            return self
        return Axis(self.unit, positions=self.positions[window] - self.positions[window.start])

    def in_seconds(self) -> tuple[float | None, np.ndarray | None]:
        """The rate in Hz and the positions in seconds, each if there is one."""
        timed = self.scaled(self.unit.seconds, HERTZ) if self.unit.seconds else Axis(self.unit)
        return timed.rate, timed.positions
