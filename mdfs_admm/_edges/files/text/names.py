"""What the names in a heading say about their columns."""

import re
from collections.abc import Sequence
from string import ascii_lowercase

UNIT = re.compile(r"[(\[/].*")
TIME = re.compile(r"(?:time ?stamp|date ?time|time|date|zeit|t(?=$|_[mun]?s$))(?:[ _][a-zµ]+)?|(?:\w+ |\w+_)time")
INDEX = re.compile(r"index|idx|n|k|nr|no|#|row|sample|sample[ _]?(?:index|number|no)")
# Further on in a heading, these may as well name the samples.
LEADING = re.compile(r"|unnamed: 0|sec|second|seconds|f|freq|frequency|(?:f|freq|frequency)[ _][kmg]?hz")
SPAN = re.compile(
    r"(?:elapsed|uptime|epoch|unix|millis|micros|[bhm]?jd|year|day|hour|minute"
    r"|[mnuµ]s|(?:milli|micro)second)s?(?:[ _]\w+)?"
)
# In order of trust: in "I1_imag", the I belongs to the name.
PARTS = (
    ("real", r"real(?:[ _]?part)?|re|in[-_ ]?phase(?: \(i\))?"),
    ("imaginary", r"(?:imaginary|imag)(?:[ _]?part)?|im|quadrature(?: \(q\))?"),
    ("real", "i"),
    ("imaginary", "q"),
)


def _bare(name: str) -> str:
    return UNIT.sub("", name).strip(" .").lower()


def is_index(name: str) -> bool:
    return bool(INDEX.fullmatch(_bare(name)))


def is_span(name: str) -> bool:
    """Whether a column is named for a time by its unit, as "days" or "MJD" is."""
    return bool(SPAN.fullmatch(_bare(name)))


def is_time(name: str) -> bool:
    """Whether a name says that its numbers are times. A bare date may be a spreadsheet's count of days."""
    return is_span(name) or (bool(TIME.fullmatch(_bare(name))) and _bare(name) != "date")


def is_clock(name: str, leading: bool) -> bool:
    """Whether a column says where each sample lies: a time, an index, or a sweep's frequency."""
    bare = _bare(name)
    if part_of(name) or (name and not bare):
        return False
    return bool(TIME.fullmatch(bare) or (leading and (INDEX.fullmatch(bare) or LEADING.fullmatch(bare))))


def part_of(name: str) -> tuple[str, str] | None:
    """Split a name such as "S11(REAL)" into its trace and "real" or "imaginary"."""
    for part, words in PARTS:
        rest, count = re.subn(rf"(?<![a-z])(?:{words})(?![a-z])", "", name, count=1, flags=re.IGNORECASE)
        if count:
            return rest.strip(" _-.:()[]{}"), part
    return None


def traces(names: Sequence[str], columns: Sequence[int]) -> list[tuple[str, tuple[int, ...]]]:
    """Group `columns` by name: a real and an imaginary column together, any other alone."""
    if _are_lettered([names[column] for column in columns]):  # channels I and Q are no pair
        return [(names[column], (column,)) for column in columns]
    parts = {column: part_of(names[column]) for column in columns}
    found: list[tuple[str, tuple[int, ...]]] = []
    halves: dict[tuple[str, str] | None, list[int]] = {}
    for column, part in parts.items():
        halves.setdefault(part, []).append(column)
    for column, part in parts.items():
        real = halves.get((part[0], "real"), []) if part else []
        imaginary = halves.get((part[0], "imaginary"), []) if part else []
        if part is None or len(real) != len(imaginary):
            found.append((names[column], (column,)))
        elif column in real:
            found.append((part[0] or "iq", (column, imaginary[real.index(column)])))
    return found


def are_numbered(names: Sequence[str]) -> bool:
    """Whether names count up, as ch1, ch2, ch3 or Channel A, Channel B do: the columns of one grid."""
    matches = [re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", name) for name in names]
    patterns = {(match[1], int(match[2]) - at, match[3]) if match else None for at, match in enumerate(matches)}
    return (len(patterns) == 1 and None not in patterns) or _are_lettered(names)


def counted_order(names: Sequence[str]) -> list[int]:
    """The order in which the names count up, or their own if there is none."""
    order = sorted(range(len(names)), key=lambda at: (len(names[at]), names[at]))
    return order if are_numbered([names[at] for at in order]) else sorted(order)


def _are_lettered(names: Sequence[str]) -> bool:
    """One stem, and then A, B and so on. Without a stem, letters may as well name unlike things."""
    bare = [_bare(name) for name in names]
    stem = bare[0][:-1] if bare else ""
    return bool(stem) and len(bare) > 1 and bare == [stem + letter for letter in ascii_lowercase[: len(bare)]]
