"""`estimate_table`: a stack of any length, read a block at a time, with no object left for each record."""

import math
import threading
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, NamedTuple

import numpy as np

from mdfs_admm._batch import Task, answers_to, batch, check_shared_options, executor_of, warn_of_problem
from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import BatchError, bad_type, collect_warnings
from mdfs_admm._estimate import estimate
from mdfs_admm._stacks import Chunk, chunk_size
from mdfs_admm._table import Columns, table

# So many blocks, of a megabyte or less each, are with the executor at a time.
_MOST_PENDING = 256
# So many warnings are raised, and the rest are counted.
_MOST_WARNINGS = 5
# The whole search of a small record holds the GIL, and two at once are slower than one after the other.
_one_search = threading.Lock()


class _Part(NamedTuple):
    """What a block gives. Records have their indices in the whole stack."""

    columns: Columns
    errors: dict[int, BaseException]
    warnings: list[tuple[int, Warning]]


def _joined(parts: list[Columns]) -> Columns:
    """It empties the parts as it goes. Those without rows may lack columns."""
    names = dict.fromkeys(name for part in parts for name in part)
    parts = [part for part in parts if len(part["result"])] or [max(parts, key=len)]
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in names}


def _together(
    block: np.ndarray, Phi: Any, intervals: Any, options: dict[str, Any]
) -> tuple[Columns, np.ndarray] | None:
    """The table of the records that the compiled search settles, and the others' rows. None if it takes none."""
    if type(block) is not np.ndarray:  # a mask would be lost
        return None
    values = block.reshape(len(block), -1)
    first = block[np.count_nonzero(np.isfinite(values) & (values != 0), axis=1).argmax()]
    if not (chunk := Chunk(first, Phi, intervals, options, [], block)).is_stackable():
        return None
    stack = chunk.run()
    rows, lines = stack.joined()
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return {"result": rows} | table(lines) | {"line": ranks}, np.flatnonzero(~stack.settled)


def _tabulated(start: int, block: np.ndarray, Phi: Any, intervals: Any, options: dict[str, Any]) -> _Part:
    """Runs in a worker."""
    together, part = _together(block, Phi, intervals, options), _Part({}, {}, [])
    settled, others = together or (table([]), np.arange(len(block)))
    turn: AbstractContextManager[object] = _one_search if together else nullcontext()
    parts, alike = [settled], dict[str, BaseException]()
    for row in others.tolist():
        try:
            with turn, collect_warnings() as warnings:
                own = table([estimate(block[row], Phi, intervals, **options)])
        except Exception as error:  # a masked region fails in the same way at each pixel, so one error serves them all
            part.errors[start + row] = alike.setdefault(repr(error), error.with_traceback(None))
        else:
            parts.append(own | {"result": own["result"] + row})
            part.warnings.extend((start + row, warning) for warning in warnings)
    columns = _joined(parts)
    columns["result"] += start
    order = np.argsort(columns["result"], kind="stable")
    return part._replace(columns={name: column[order] for name, column in columns.items()})


def _read(ys: Any, rows: slice) -> np.ndarray:
    block = ys[rows]
    return block if np.ma.is_masked(block) else np.asarray(block)


def estimate_table(
    ys: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> dict[str, np.ndarray]:
    """`table(estimate_many(ys, ...))` for a stack of any length, in little more memory than the table takes.

    Parameters
    ----------
    ys : array
        With a record at each index of its first axis. It is read a slice at a time, so it may be memory-mapped, or an
        HDF5 dataset.
    Phi, intervals, executor, progress, **options
        As in `estimate_many`.

    Returns
    -------
    dict of ndarray
        A row per line, as from `table`. The column `result` has its record's index.

    Raises
    ------
    BatchError
        After all records have run, if some failed. Its `results` are the table of the others.

    Examples
    --------
    >>> ys = np.exp(2j * np.pi * np.outer([0.12, 0.17], np.arange(16)))
    >>> columns = estimate_table(ys, None, (0.1, 0.2))
    >>> columns["result"].tolist(), columns["frequency_0"].round(6).tolist()
    ([0, 1], [0.12, 0.17])
    """
    check_shared_options(estimate, options)
    if len(getattr(ys, "shape", ())) < 2 or getattr(getattr(ys, "dtype", None), "kind", "O") not in "iufc":
        raise bad_type(
            f"`ys={checks.show(ys)}` is not a stack; pass an array of numbers whose first axis counts the records"
        )
    executor, count, size = executor_of(executor), ys.shape[0], chunk_size(math.prod(ys.shape[1:]))
    parts, errors = {-1: table([])}, dict[int, BaseException]()
    warnings, warned = list[tuple[int, Warning]](), 0
    with batch("estimate", count, executor, progress) as (token, bar):
        tasks = (
            Task(token, start, _tabulated, (start, _read(ys, slice(start, start + size)), Phi, intervals, options), {})
            for start in range(0, count, size)
        )
        with closing(answers_to(tasks, executor, _MOST_PENDING)) as answers:
            for start, answer in answers:
                rows = range(start, min(start + size, count))
                try:
                    part = answer()[0]
                except Exception as error:  # its worker has died
                    part = _Part(table([]), dict.fromkeys(rows, error), [])
                parts[start], warned = part.columns, warned + len(part.warnings)
                warnings = sorted(warnings + part.warnings, key=lambda own: own[0])[:_MOST_WARNINGS]
                errors |= part.errors
                bar.update(len(rows))
    columns = _joined([parts[start] for start in sorted(parts)])
    for index, warning in warnings:
        warn_of_problem(index, warning, f" (one of {warned} warnings)" if warned > len(warnings) else "")
    if errors:
        raise BatchError(columns, dict(sorted(errors.items()))) from errors[min(errors)]
    return columns
