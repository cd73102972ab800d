"""Statuses, warnings and errors."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from pathlib import Path
from types import FrameType
from typing import Any

from mdfs_admm._core.runtime.marks import marked

_PACKAGE = str(Path(__file__).parents[2]) + os.sep
_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


class Status(StrEnum):
    """How a call ended. Only `solved` means that the answer meets the tolerance."""

    solved = "solved"
    uncertified = "uncertified"
    max_iter = "max_iter"
    time_limit = "time_limit"
    stopped = "stopped"
    infeasible = "infeasible"


class ConvergenceWarning(UserWarning):
    """The answer does not meet the tolerance. The message gives the cause and the remedy."""


class BatchError(RuntimeError):
    """Some problems of a batch failed.

    Attributes
    ----------
    results : list or dict
        One entry per problem: its result, or None where it failed. From `estimate_table`, the others' table.
    errors : dict
        The exception of each failed problem, by index.
    """

    def __init__(self, results: Any, errors: dict[int, BaseException]) -> None:
        super().__init__(results, errors)
        self.results = results
        self.errors = errors

    def __str__(self) -> str:
        first, total = min(self.errors), f" of {len(self.results)}" if isinstance(self.results, list) else ""
        return (
            f"{len(self.errors)}{total} problems failed (indices {sorted(self.errors)[:20]}); "
            f"problem {first}: {self.errors[first]}; the other results are in this error's `results`"
        )


def bad_value(text: str, argument: str | None = None) -> ValueError:
    """A ValueError with an `argument`. In `text`, backticks mark what is Python: see `runtime/marks.py`."""
    return marked(ValueError(text), argument)


def bad_type(text: str, argument: str | None = None) -> TypeError:
    return marked(TypeError(text), argument)


def warn(warning: Warning, argument: str | None = None) -> None:
    """Raise a warning at the user's own line, however deep in the package its cause was found. It may have marks."""
    marked(warning, argument)
    collected = _collected.get()
    if collected is not None:
        collected.append(warning)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Gather this thread's warnings in a list. `warnings.catch_warnings` is not safe among threads."""
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
