"""`solve_many`, `estimate_many` and their like: many problems, here or on any executor."""

import functools
import inspect
import math
import os
import threading
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input import directions as directions_input
from mdfs_admm._core.input import reconstruct as reconstruct_input
from mdfs_admm._core.input.estimate import check_options
from mdfs_admm._core.input.problem import read_options
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import BatchError, bad_type, bad_value, collect_warnings, warn
from mdfs_admm._core.model.placement import read_columns
from mdfs_admm._core.model.reconstruction import Reconstruction
from mdfs_admm._core.model.results import Estimate, Solution
from mdfs_admm._core.runtime.cache import sharing
from mdfs_admm._core.runtime.marks import marked_text
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._directions import directions
from mdfs_admm._estimate import estimate
from mdfs_admm._reconstruct import reconstruct
from mdfs_admm._solve import solve
from mdfs_admm._stacks import Chunk, chunks

Result = TypeVar("Result")
Answer = tuple[Any, list[Warning]]

# A bar appears only for batches that take longer than this many seconds.
_BAR_DELAY = 1.0
_TOKEN_BYTES = 16
# The set-up of the batch that this process worked on last, under that batch's token.
_stores: dict[bytes, dict[Hashable, Any]] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Task:
    """One problem of a batch, or a chunk. Being no tuple or dict, it is not searched by Dask for tasks and keys."""

    token: bytes
    index: int
    call: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]

    def __dask_tokenize__(self) -> tuple[bytes, int]:
        """Dask merges tasks of equal hash, and its hash of an array does not tell it from its transpose."""
        return self.token, self.index


def _run_one(task: Task) -> Answer:
    """Runs in a worker. Warnings travel back with the result, since a worker's own would be lost."""
    with _lock:
        if task.token not in _stores:
            _stores.clear()
        store = _stores.setdefault(task.token, {})
    with single_thread(), sharing(store), collect_warnings() as warnings:
        return task.call(*task.arguments, **task.options), warnings


def _submit(executor: Executor, task: Task) -> Future[Answer]:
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


def answers_to(
    tasks: Iterable[Task], executor: Executor | None, most_pending: float = math.inf
) -> Generator[tuple[int, Callable[[], Answer]], None, None]:
    """Each problem's index, with a function that returns its answer or raises its error."""
    if executor is None:
        yield from ((task.index, functools.partial(_run_one, task)) for task in tasks)
        return
    futures: dict[Future[Answer], int] = {}
    # Callbacks hear of the futures that `shutdown(cancel_futures=True)` drops; `as_completed` does not.
    ended: SimpleQueue[Future[Answer]] = SimpleQueue()

    def next_answer() -> tuple[int, Callable[[], Answer]]:
        future = ended.get()
        return futures.pop(future), functools.partial(_answer_of, future)

    try:
        for task in tasks:
            future = _submit(executor, task)
            futures[future] = task.index
            future.add_done_callback(ended.put)
            if len(futures) >= most_pending:
                yield next_answer()
        while futures:
            yield next_answer()
    finally:  # Ctrl-C must not leave the executor working
        for future in futures:
            future.cancel()


@contextmanager
def batch(name: str, total: int, executor: Executor | None, progress: Any) -> Iterator[tuple[bytes, Any]]:
    """Gives a token for the batch's tasks, and its progress bar."""
    from tqdm import tqdm  # slow to import, and only batches need it

    token, hidden = os.urandom(_TOKEN_BYTES), None if progress is None else not checks.flag("progress", progress)
    bar = tqdm(total=total, desc=name, disable=hidden, delay=0 if progress else _BAR_DELAY)
    try:
        # Where threads share one BLAS setting, this thread holds it for all of them.
        with single_thread() if isinstance(executor, ThreadPoolExecutor) else nullcontext(), bar:
            yield token, bar
    finally:
        _stores.pop(token, None)


def warn_of_problem(index: int, warning: Warning, note: str = "") -> None:
    warn(type(warning)(f"problem {index}: {marked_text(warning)}{note}"), getattr(warning, "argument", None))


def _run_chunks(
    token: bytes, stacks: list[Chunk], executor: Executor | None, results: list[Any], advance: Callable[[int], Any]
) -> Generator[int, None, None]:
    """Fill in the results that the compiled search settles, and give the others' indices as each chunk ends."""
    tasks = [Task(token, -1 - number, Chunk.run, (chunk,), {}) for number, chunk in enumerate(stacks)]
    with closing(answers_to(tasks, executor)) as answers:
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


def _with_defaults(call: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    accepted = {name: p.default for name, p in inspect.signature(call).parameters.items() if p.kind is p.KEYWORD_ONLY}
    for name in options.keys() - accepted:
        raise bad_type(
            f"`{name}={checks.show(options[name])}` is not an option of {call.__name__}; it takes {', '.join(accepted)}"
        )
    given = accepted | options
    checks.seconds(given["time_limit"])
    return given


def check_shared_options(call: Callable[..., Any], options: dict[str, Any]) -> None:
    """An option that is wrong for every problem is the caller's error, and is raised before any of them runs."""
    given = _with_defaults(call, options)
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


def executor_of(executor: Any) -> Executor | None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise bad_type(f"`executor={checks.show(executor)}` is not an Executor; pass a concurrent.futures one, or None")
    return executor.get_executor() if executor is not None and hasattr(executor, "get_executor") else executor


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
    check_shared_options(call, options)
    executor = executor_of(executor)
    ys = _listed("ys", ys)
    if Phi is not None and Phis is not None:
        raise bad_value(
            "`Phi` and `Phis` are both given; pass `Phi` to share one operator, or `Phis` for one per problem"
        )
    stacks = list(chunks(ys, Phi, intervals, options)) if call is estimate and Phis is None else []
    Phis = [Phi] * len(ys) if Phis is None else _listed("Phis", Phis)
    if len(Phis) != len(ys):
        raise bad_value(f"`Phis` has {len(Phis)} entries and ys {len(ys)}; pass one Phi per problem")
    problems = [(y, own, intervals) for y, own in zip(ys, Phis, strict=True)]
    return _run_all(call, problems, options, stacks, executor, progress)


def _run_all(
    call: Callable[..., Result],
    problems: list[tuple[Any, ...]],
    options: dict[str, Any],
    stacks: list[Chunk],
    executor: Executor | None,
    progress: Any,
) -> list[Result]:
    """`problems` has the positional arguments of each. Those in `stacks` are first tried together."""
    results: list[Any] = [None] * len(problems)
    errors: dict[int, BaseException] = {}
    warnings: dict[int, list[Warning]] = {}

    def run(indices: list[int], where: Executor | None) -> None:
        tasks = [Task(token, index, call, problems[index], options) for index in indices]
        with closing(answers_to(tasks, where)) as answers:
            for index, answer in answers:
                try:
                    results[index], warnings[index] = answer()
                except Exception as error:
                    errors[index] = error
                bar.update()

    with batch(call.__name__, len(problems), executor, progress) as (token, bar):
        with closing(_run_chunks(token, stacks, executor, results, bar.update)) as unsettled:
            # The whole search of a small record holds the GIL. Two at once are slower than one after the other, so
            # they run here, while the pool goes on with the chunks.
            for index in unsettled:
                if isinstance(executor, ThreadPoolExecutor):
                    run([index], None)
        run([index for index, result in enumerate(results) if result is None and index not in errors], executor)
    for index in sorted(warnings):
        for warning in warnings[index]:
            warn_of_problem(index, warning)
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


def directions_many(
    ys: Iterable[Any],
    sensors: Any = None,
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[Directions]:
    """`directions` for each `y`, such as the stretches of a long recording, with the results in order.

    `sensors` and the options are those of `directions`; `executor`, `progress` and `BatchError` are as in `solve_many`.
    `table` and `plot.directions` take the list.

    Examples
    --------
    >>> line = np.outer(np.arange(8) / 2, [0, 1])
    >>> ys = [np.exp(2j * np.pi * line[:, 1] * np.sin(np.radians(angle))) for angle in (10, 12)]
    >>> [own.azimuths.round(3).tolist() for own in directions_many(ys, line, wavelength=1, azimuth=(-90, 90))]
    [[10.0], [12.0]]
    """
    given = _with_defaults(directions, options)
    directions_input.read_search(given["order"], given["false_alarm"])
    directions_input.check_options(given | {"sensors": sensors})
    return _run_all(directions, [(y, sensors) for y in _listed("ys", ys)], options, [], executor_of(executor), progress)
