"""The paper's SDP by ADMM alone."""

import functools
import math
from dataclasses import replace

import numpy as np

from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.admm.loop import Admm
from mdfs_admm._convex.admm.state import State
from mdfs_admm._convex.paths.outcome import Outcome, infeasible
from mdfs_admm._convex.paths.timely import feasible_dual, not_started, reserve
from mdfs_admm._core.lift.axis import Box, along_axes
from mdfs_admm._core.lift.factor import Factors, factor
from mdfs_admm._core.lift.whiten import Whitened, whiten
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.problem import Problem

# The floor follows `tol` only between these: a higher one would cut the signal, a lower one keep rounding.
_FINEST_TOL, _COARSEST_TOL = 1e-8, 1e-6


def _lags_of_moments(boxes: tuple[Box, ...], moments: list[np.ndarray]) -> np.ndarray:
    parts = [
        along_axes([axis.lag_matrix() for axis in box], mu[:, None]) for box, mu in zip(boxes, moments, strict=True)
    ]
    return np.sum(parts, axis=0).reshape([2 * axis.length - 1 for axis in boxes[0]])


def least_squares(data: Whitened) -> np.ndarray:
    return data.signal(data.dense_rows().conj().T @ data.target)


def checkable_floor(problem: Problem, tol: float) -> float:
    """A floor of rounding over tol keeps most duals small enough to check, and the rounding of y out of the optimum."""
    return problem.atom_rounding / (2 * min(max(tol, _FINEST_TOL), _COARSEST_TOL))


def factors_at(problem: Problem, lift: _plan.Lift) -> Factors:
    return factor(problem.sampling, lift.boxes, lift.cut, tuple(problem.prior.costs.tolist()))


def whiten_at(problem: Problem, lift: _plan.Lift, tol: float) -> tuple[Whitened, str]:
    return whiten(problem, factors_at(problem, lift), lift.cut, tol, checkable_floor(problem, tol))


def admm_on(data: Whitened, lift: _plan.Lift, monitor: Monitor, start: State | None = None) -> Admm:
    problem = data.problem
    return Admm(data, monitor, _plan.iteration_work(problem, lift), _plan.rescaling_cost(problem, lift), start)


def admm_outcome(admm: Admm, monitor: Monitor, status: Status) -> Outcome:
    data, problem = admm.data, admm.data.problem
    best = admm.check.best
    dual = data.to_samples(best.unknowns.dual)
    if _plan.is_searchable(problem):
        dual = feasible_dual(problem, monitor, dual)
    elif status is not Status.solved:  # nothing vouches for it
        dual = np.zeros_like(dual)
    moments = [mu / cost for mu, cost in zip(best.unknowns.moments, problem.prior.costs, strict=True)]
    lags = functools.partial(_lags_of_moments, data.boxes, moments)
    method = f"ADMM, main block of order {max(block.order for block in admm.program.blocks)}"
    if admm.rescalings:
        method += f", {admm.rescalings} rescalings"
    signal = data.signal(best.unknowns.coefficients)
    return Outcome(status, method, signal, best.objective, dual, best.accuracy, lags, admm_state=admm.state)


def admm_alone(problem: Problem, monitor: Monitor, start: State | None) -> Outcome:
    """Each snapshot adds two to the main block's order. The program is blind to their rotation: their rank serves."""
    if problem.snapshots == 1:
        return _run(problem, monitor, start, 0.0)
    # The search for lines will make the same SVD of the answer.
    rotation = _plan.rotation_work(problem)
    if not monitor.clock.affords(2 * rotation):
        return not_started(problem, monitor)
    left, singular, right = np.linalg.svd(problem.values, full_matrices=False)
    slight = problem.rounding * problem.norm
    if problem.tau:  # what is dropped adds its square over 2·tau to the objective
        slight = min(slight, math.sqrt(problem.tau * monitor.options.tol * problem.rms) / 10)
    rank = max(1, int(np.count_nonzero(np.hypot.accumulate(singular[::-1]) > slight)))
    if rank == problem.snapshots:
        return _run(problem, monitor, start, rotation)
    outcome = _run(replace(problem, values=left[:, :rank] * singular[:rank]), monitor, start, rotation)
    return replace(outcome, signal=outcome.signal @ right[:rank], dual=outcome.dual @ right[:rank])


def _run(problem: Problem, monitor: Monitor, start: State | None, after: float) -> Outcome:
    options = monitor.options
    lift = _plan.admm_lift(problem, options.tol)
    reserve(problem, monitor)
    after += _plan.answer_work(problem, lift)
    monitor.reserve += after
    if not monitor.clock.affords(_plan.setup_work(problem, lift) + after):
        return not_started(problem, monitor)
    data, cause = whiten_at(problem, lift, options.tol)
    if cause:
        return infeasible(problem, least_squares(data), cause)
    admm = admm_on(data, lift, monitor, start)
    monitor.say(f"ADMM on PSD blocks of orders {[block.order for block in admm.program.blocks[:8]]}")
    return admm_outcome(admm, monitor, admm.run(options.tol, options.max_iter))
