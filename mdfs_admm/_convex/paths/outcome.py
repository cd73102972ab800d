"""What a path returns, and the two outcomes that need no solve."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._convex.admm.loop import State
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.tones import Tones


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result in the problem's own units. `signal` is good to about `accuracy`; `dual` is feasible."""

    status: Status
    method: str
    signal: np.ndarray
    objective: float
    dual: np.ndarray
    accuracy: float
    lags: Callable[[], np.ndarray]
    atoms: Tones | None = None
    admm_state: State | None = None
    cause: str = ""


def lags_of_atoms(atoms: Tones, shape: tuple[int, ...]) -> np.ndarray:
    lags = tuple(2 * n - 1 for n in shape)
    return Tones(atoms.frequencies, atoms.boxes, atoms.strengths[:, None]).signal(lags).reshape(lags)


def nothing(problem: Problem, polished: bool) -> Outcome:
    """The zero signal, which is optimal for zero data."""
    atoms = Tones.none(len(problem.shape), problem.snapshots)
    lags = functools.partial(lags_of_atoms, atoms, problem.shape)
    signal, dual = problem.signal(atoms), np.zeros_like(problem.values)
    return Outcome(Status.solved, "zero data", signal, 0.0, dual, 0.0, lags, atoms if polished else None)


def infeasible(problem: Problem, signal: np.ndarray, cause: str) -> Outcome:
    empty = nothing(problem, False)
    return replace(
        empty,
        status=Status.infeasible,
        method="feasibility check",
        signal=signal,
        objective=math.inf,
        cause=cause,
    )
