"""`solve_many`, `estimate_many` and `reconstruct_many`: many problems, here or on any executor."""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from mdfs_admm._estimate import estimate
from mdfs_admm._input import checks
from mdfs_admm._input import reconstruct as reconstruct_input
from mdfs_admm._input.estimate import check_options
from mdfs_admm._input.problem import read_options
from mdfs_admm._model.errors import BatchError, bad_type, bad_value, collect_warnings, warn
from mdfs_admm._model.placement import read_columns
from mdfs_admm._model.reconstruction import Reconstruction
from mdfs_admm._model.results import Estimate, Solution
from mdfs_admm._reconstruct import reconstruct
from mdfs_admm._runtime.cache import sharing
from mdfs_admm._runtime.marks import marked_text
from mdfs_admm._runtime.threads import single_thread
from mdfs_admm._solve import solve
from mdfs_admm._stacks import Chunk, chunks

Result = TypeVar("Result")
Answer = tuple[Any, list[Warning]]

# A bar appears only for batches that take longer than this many seconds.
_BAR_DELAY = 1.0
# The set-up of the batch that this process worked on last, under that batch's token.
_stores: dict[bytes, dict[Hashable, Any]] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class _Task:
    """One problem of a batch, or a chunk. Being no tuple or dict, it is not searched by Dask for tasks and keys."""

    token: bytes
    index: int
    call: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def __dask_tokenize__(self) -> tuple[bytes, int]:
        """Dask merges tasks of equal hash, and its hash of an array does not tell it from its transpose."""
        return self.token, self.index


def _run_one(task: _Task) -> Answer:
    """Runs in a worker. Warnings travel back with the result, since a worker's own would be lost."""
    with _lock:
        if task.token not in _stores:
            _stores.clear()
        store = _stores.setdefault(task.token, {})
    with single_thread(), sharing(store), collect_warnings() as warnings:
        return task.call(*task.arguments, **task.options), warnings


def _submit(executor: Executor, task: _Task) -> Future[Answer]:
    """A pool that is broken or shut down fails the problems still to come, and not those that are done."""
    try:
        return executor.submit(_run_one, task)
    except RuntimeError as error:
        failed: Future[Answer] = Future()
        failed.set_exception(error)
        return failed


def _answer_of(future: Future[Answer]) -> Answer:
    if future.cancelled():
        raise CancelledError("the executor cancelled it")
    return future.result()


def _answers(tasks: list[_Task], executor: Executor | None) -> Generator[tuple[int, Callable[[], Answer]], None, None]:
    """Each problem's index, with a function that returns its answer or raises its error."""
    if executor is None:
        yield from ((task.index, functools.partial(_run_one, task)) for task in tasks)
        return
    futures: dict[Future[Answer], int] = {}
    # Callbacks hear of the futures that `shutdown(cancel_futures=True)` drops; `as_completed` does not.
    ended: SimpleQueue[Future[Answer]] = SimpleQueue()
    try:
        for task in tasks:
            future = _submit(executor, task)
            futures[future] = task.index
            future.add_done_callback(ended.put)
        for _ in tasks:
            future = ended.get()
            yield futures[future], functools.partial(_answer_of, future)
    finally:  # Ctrl-C must not leave the executor working
        for future in futures:
            future.cancel()


def _run_chunks(
    token: bytes, stacks: list[Chunk], executor: Executor | None, results: list[Any], advance: Callable[[int], Any]
) -> Generator[int, None, None]:
    """Fill in the results that the compiled search settles, and give the others' indices as each chunk ends."""
    tasks = [_Task(token, -1 - number, Chunk.run, (chunk,), {}) for number, chunk in enumerate(stacks)]
    with closing(_answers(tasks, executor)) as answers:
        for index, answer in answers:
            indices = stacks[-1 - index].indices
            with suppress(Exception):  # a chunk that fails leaves its records to go one by one
                stack = answer()[0]
                for row in np.flatnonzero(stack.settled).tolist():
                    results[indices[row]] = stack.estimate(row)
                advance(int(stack.settled.sum()))
            yield from (own for own in indices if results[own] is None)


def _listed(name: str, values: Any) -> list[Any]:
    if not np.iterable(values) or isinstance(values, str | Mapping):
        raise bad_type(f"`{name}={checks.show(values)}` is not a sequence; pass one entry per problem")
    return list(values)


def _check_options(call: Callable[..., Any], options: dict[str, Any]) -> None:
    """An option that is wrong for every problem is the caller's error, and is raised before any of them runs."""
    accepted = {name: p.default for name, p in inspect.signature(call).parameters.items() if p.kind is p.KEYWORD_ONLY}
    for name in options.keys() - accepted:
        raise bad_type(
            f"`{name}={checks.show(options[name])}` is not an option of {call.__name__}; it takes {', '.join(accepted)}"
        )
    given = accepted | options
    checks.seconds(given["time_limit"])
    checks.flag("verbose", given["verbose"])
    if given.get("positions") is not None:
        read_columns(given["positions"])
    if call is solve:
        read_options(*(given[name] for name in ("polish", "tol", "max_iter", "verbose", "callback")))
        checks.number("tau", given["tau"], allow_zero=True)
    elif call is reconstruct:
        reconstruct_input.check_options(given)
    else:
        check_options(given)


def _many(
    call: Callable[..., Result],
    ys: Any,
    Phi: Any,
    intervals: Any,
    Phis: Any,
    executor: Any,
    progress: Any,
    options: dict[str, Any],
) -> list[Result]:
    from tqdm import tqdm  # slow to import, and only batches need it

    _check_options(call, options)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise bad_type(f"`executor={checks.show(executor)}` is not an Executor; pass a concurrent.futures one, or None")
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    ys = _listed("ys", ys)
    if Phi is not None and Phis is not None:
        raise bad_value(
            "`Phi` and `Phis` are both given; pass `Phi` to share one operator, or `Phis` for one per problem"
        )
    stacks = list(chunks(ys, Phi, intervals, options)) if call is estimate and Phis is None else []
    Phis = [Phi] * len(ys) if Phis is None else _listed("Phis", Phis)
    if len(Phis) != len(ys):
        raise bad_value(f"`Phis` has {len(Phis)} entries and ys {len(ys)}; pass one Phi per problem")

    token = os.urandom(16)
    results: list[Any] = [None] * len(ys)
    errors: dict[int, BaseException] = {}
    warnings: dict[int, list[Warning]] = {}
    hidden = None if progress is None else not checks.flag("progress", progress)
    bar = tqdm(total=len(ys), desc=call.__name__, disable=hidden, delay=0 if progress else _BAR_DELAY)
    # Where threads share one BLAS setting, this thread holds it for all of them.
    has_threads = isinstance(executor, ThreadPoolExecutor)

    def run(indices: list[int], where: Executor | None) -> None:
        tasks = [_Task(token, index, call, (ys[index], Phis[index], intervals), options) for index in indices]
        with closing(_answers(tasks, where)) as answers:
            for index, answer in answers:
                try:
                    results[index], warnings[index] = answer()
                except Exception as error:
                    errors[index] = error
                bar.update()

    try:
        with single_thread() if has_threads else nullcontext(), bar:
            with closing(_run_chunks(token, stacks, executor, results, bar.update)) as unsettled:
                # The whole search of a small record holds the GIL. Two at once are slower than one after the other, so
                # they run here, while the pool goes on with the chunks.
                for index in unsettled:
                    if has_threads:
                        run([index], None)
            run([index for index, result in enumerate(results) if result is None and index not in errors], executor)
    finally:
        _stores.pop(token, None)
    for index in sorted(warnings):
        for warning in warnings[index]:
            warn(type(warning)(f"problem {index}: {marked_text(warning)}"), getattr(warning, "argument", None))
    if errors:
        raise BatchError(results, dict(sorted(errors.items()))) from errors[min(errors)]
    return results


def solve_many(
    ys: Iterable[Any],
    Phi: Any = None,
    intervals: Any = None,
    *,
    Phis: Iterable[Any] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Solution]:
    """`solve` for each `y`, with the results in order.

    Problems that share `Phi` and the prior share their set-up, and BLAS is held to one thread per worker.

    Parameters
    ----------
    ys : iterable
        One `y` per problem.
    Phi, intervals, **options
        As in `solve`, for all problems.
    Phis : iterable, optional
        One `Phi` per problem, in place of `Phi`.
    executor : concurrent.futures.Executor, optional
        Where to run: a process pool, say, or Dask's `client.get_executor()`. By default, here.
    progress : bool, optional
        Show a bar on stderr. By default, one appears on a terminal after a second.

    Raises
    ------
    BatchError
        After all problems have run, if some failed. It carries `results` and `errors` by index.

    Examples
    --------
    >>> import mdfs_admm
    >>> ys = [mdfs_admm.synthesize([f], [1], 16) for f in (0.12, 0.17)]
    >>> [round(float(s.frequencies[0, 0]), 5) for s in solve_many(ys, None, (0.1, 0.2))]
    [0.12, 0.17]
    """
    return _many(solve, ys, Phi, intervals, Phis, executor, progress, options)


def estimate_many(
    ys: Iterable[Any],
    Phi: Any = None,
    intervals: Any = None,
    *,
    Phis: Iterable[Any] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Estimate]:
    """`estimate` for each `y`, with the results in order. The arguments are those of `solve_many`.

    Small records of one shape are searched in chunks, without the GIL, and their fields are made when first read.

    Examples
    --------
    >>> import mdfs_admm
    >>> ys = [mdfs_admm.synthesize([f], [1], 16) for f in (0.12, 0.17)]
    >>> [round(float(e.frequencies[0, 0]), 9) for e in estimate_many(ys, None, (0.1, 0.2))]
    [0.12, 0.17]
    """
    return _many(estimate, ys, Phi, intervals, Phis, executor, progress, options)


def reconstruct_many(
    ys: Iterable[Any],
    Phi: Any = None,
    intervals: Any = None,
    *,
    Phis: Iterable[Any] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Reconstruction]:
    """`reconstruct` for each `y`, with the results in order. The arguments are those of `solve_many`.

    Examples
    --------
    >>> ys = [[level, np.nan, level, level] for level in (2.0, 3.0)]
    >>> [r.x.round(6).tolist() for r in reconstruct_many(ys, None, (0, 0.1))]
    [[2.0, 2.0, 2.0, 2.0], [3.0, 3.0, 3.0, 3.0]]
    """
    return _many(reconstruct, ys, Phi, intervals, Phis, executor, progress, options)
