"""Decode a text file into lines, and tell rows of numbers from everything else."""

import re

from ..messages import BadFile
from .cells import FAILED, starts_like_value

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = {"\ufeff".encode(f"utf-{bits}-{order}"): f"utf-{bits}" for bits in (32, 16) for order in ("le", "be")}
# What word processors and spreadsheets put in place of a minus, a space, a quote, or nothing.
PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u201c\u201d", '--   ""', "\ufeff\u200b")
# East Asian keyboards type a full-width copy of ASCII.
PLAIN |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Python's csv module ends lines with CR CR LF on Windows unless told otherwise.
LINE_END = re.compile(r"\r{0,2}\n|\r")
COMMENT = re.compile(
    rf'\s*"?(?:#(?!{"|".join(re.escape(cell[1:]) for cell in FAILED)}|#{{2,20}}+ *+[,;\t])|%|!|//)+', re.IGNORECASE
)
# A lone quote before a line of numbers is a ditto mark.
QUOTED_CELL = re.compile(r'(?<![^\n,;|\t])"(?!\n[-+.\d])(?:[^"]|"")*+"(?![^\n,;|\t])')
TOKEN = re.compile(r"""[^\s,;|"'()\[\]{}]+""")


def decoded_lines(data: bytes) -> list[str]:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise BadFile(f"it starts as {encoding.upper()} text, but is binary or cut short") from None
        # Digits are the same in every code page, so a wrong guess can only garble a heading.
        text = data.decode("cp1252", "replace")
    # DOS programs end a file with Ctrl-Z.
    text = text.translate(PLAIN).removesuffix("\x1a")
    if CONTROL.search(text):
        raise BadFile("it is not text or a known format; name raw I/Q .cf32, .cs16, .cs8 or .cu8, or pass `format`")
    return LINE_END.split(text.removesuffix("\n").rstrip("\r"))


def with_whole_rows(lines: list[str]) -> list[str]:
    """Join the lines over which a quoted cell runs."""
    if not any(line.count('"') % 2 for line in lines):
        return lines
    return QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(lines)).split("\n")


def _encoding(data: bytes) -> str:
    """UTF-16 without a mark shows in the zero half of each ASCII character."""
    halves = ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be"))
    unmarked = (name for half, name in halves if 2 * half.count(0) > len(half))
    return next((name for mark, name in MARKS.items() if data.startswith(mark)), None) or next(unmarked, "utf-8")


def comment(line: str) -> str | None:
    """The text of a comment line, or `None` for any other line."""
    marker = COMMENT.match(line)
    return line[marker.end() :] if marker else None


def is_empty(line: str) -> bool:
    """Whether a line holds nothing but separators and quotes."""
    return not line.strip(' \t\f,;|"')


def is_data(line: str) -> bool:
    """Whether a line is meant as a row of samples. A row with a typo counts, so that it is reported."""
    first = TOKEN.search(line)
    if first is None or not starts_like_value(first[0]) or comment(line) is not None:
        return False
    if line[first.end() :].lstrip("\"')]} ").startswith((",", ";", "\t", "|")):
        return True
    # A title may start with a number, as in "3 tones in noise".
    tokens = [token for token in TOKEN.findall(line) if token not in ("+", "-", "i", "j")]
    return 2 * sum(map(starts_like_value, tokens)) >= len(tokens)
