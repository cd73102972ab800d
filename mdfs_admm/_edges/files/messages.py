"""The readers' error, and the phrases that their one-line messages share."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mdfs_admm._core.runtime.marks import unmarkable

# These keep a message readable when a file has hundreds of names, or one endless cell.
MOST_LISTED = 20
LONGEST_QUOTE = 60


class BadFile(ValueError):
    """What is wrong with a file, with arguments marked as in `runtime/marks.py`. `Source` adds the file's name."""


def choices(argument: str, *values: str) -> str:
    return " or ".join(f'`{argument}="{value}"`' for value in values)


def dimensions(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "1"


def quoted(value: object) -> str:
    """Show text from a file, short and with its control characters escaped."""
    shown = unmarkable(" ".join(repr(value).split()))
    return shown if len(shown) <= LONGEST_QUOTE else shown[:LONGEST_QUOTE] + "..."


def listed(phrases: Sequence[str]) -> str:
    more = len(phrases) - MOST_LISTED
    return ", ".join(phrases[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def library(module: str, extra: str, package: str | None = None) -> Any:
    """Import what an extra provides, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f'pip install ".[{extra}]" in the checkout, or pip install {package or module}'
        raise BadFile(f"reading it needs the {extra} extra: {remedy}") from None


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Turn a parser's failure into a `BadFile`.

    The libraries raise dozens of unrelated types on damaged input, and none of them documents the list.
    """
    try:
        yield
    except (BadFile, MemoryError):
        raise
    except Exception as error:
        raise BadFile(f"this {kind} file is damaged or cut short: {quoted(str(error))}") from error
