"""One call for each window or frame of a record, under one time limit, with a bar and each kind of warning once."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import ConvergenceWarning, Status, collect_warnings, warn
from mdfs_admm._core.model.targets import Targets
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._edges.cli.progress import counted
from mdfs_admm._edges.cli.spelling import with_flags

Part = TypeVar("Part", Directions, Targets)

# Warnings that differ only in their figures are of one kind.
_FIGURES = re.compile(r"-?\d[\d.e+-]*")


@dataclass(frozen=True)
class ResultSeries(Generic[Part]):
    """A result is None if its part was refused, or time ran out before it."""

    results: list[Part | None]
    status: Status
    solve_time: float


def _warn_once(notes: list[tuple[str, str]], part: str) -> None:
    """Of each kind, with the first part that gave it."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for moment, text in notes:
        kinds.setdefault(_FIGURES.sub("", text), []).append((moment, text))
    for (moment, text), *others in kinds.values():
        more = f" and in {len(others)} more {part}(s)" if others else ""
        warn(UserWarning(f"at {moment}{more}: {text}"))


def one_by_one(
    label: str,
    part: str,
    calls: Sequence[Callable[..., Part]],
    names: list[str],
    time_limit: float | None,
    **flags: str,
) -> ResultSeries[Part]:
    """Each call takes a `time_limit`. `part` says what they work on, and `names` which one. `flags` spell arguments."""
    clock, notes, errors = Clock(checks.seconds(time_limit)), [], []
    results: list[Part | None] = [None] * len(calls)
    with counted(label, len(calls), part) as count:
        for at, call in enumerate(calls):
            left = clock.limit - clock.elapsed
            if left <= 0 and at > 0:
                break
            with collect_warnings() as caught:
                try:
                    results[at] = call(time_limit=max(left, math.ulp(1)) if math.isfinite(left) else None)
                except ValueError as error:
                    errors.append(error)
                    caught.append(UserWarning(f"left out, since {with_flags(error, y=f'the {part}', **flags)}"))
            told = [own for own in caught if getattr(own, "argument", None) != "time_limit"]
            notes += [(names[at], with_flags(own, y=f"the {part}", **flags)) for own in told]
            count()
    if not any(results):
        raise ValueError(with_flags(errors[0], y=f"each {part}", **flags)) from errors[0]
    _warn_once(notes, part)
    if clock.expired:
        warn(ConvergenceWarning(f"`time_limit={clock.limit:g}` s ran out before the last {part} ended; raise it"))
        return ResultSeries(results, Status.time_limit, clock.elapsed)
    statuses = (own.status for own in results if own is not None and own.status is not Status.solved)
    return ResultSeries(results, next(statuses, Status.solved), clock.elapsed)
