"""Ending on time, with a bound that still holds."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.paths.outcome import Outcome, nothing
from mdfs_admm._convex.polish.certificate import certify, without_search
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.runtime.clock import Overdue

# Time is kept for the certificate's search only if this many of them would fit: the answer matters more.
_SEARCHES = 3
# Its forecast leaves out the climbs, and a search that is cut short is lost whole.
_MARGIN = 1.5


def reserve(problem: Problem, monitor: Monitor) -> None:
    """Make the solve halt early enough for its report and, if the limit allows, its certificate."""
    if np.isfinite(monitor.clock.limit):
        search = _plan.certificate_work(problem) if _plan.is_searchable(problem) else 0.0
        monitor.reserve = _plan.signal_work(problem, 0) + _MARGIN * search * monitor.clock.affords(_SEARCHES * search)


def feasible_dual(problem: Problem, monitor: Monitor, dual: np.ndarray) -> np.ndarray:
    """The dual, scaled by its polynomial's maximum if there is time to find that, and else by a bound on it."""
    with suppress(Overdue), monitor.clock.guarding(_plan.signal_work(problem, 0)):
        if monitor.clock.affords(_plan.certificate_work(problem) / 2):
            return certify(problem, dual).dual
    return without_search(problem, dual)


def not_started(problem: Problem, monitor: Monitor) -> Outcome:
    """The zero signal, where the time would end before a first answer."""
    monitor.clock.stop()
    objective = problem.norm**2 / (2 * problem.tau) if problem.tau else 0.0
    cause = "the steps before a first answer cannot be interrupted, and would outlast it"
    return replace(
        nothing(problem, False),
        status=Status.time_limit,
        method="not started",
        cause=cause,
        objective=objective,
        accuracy=1.0,
    )
