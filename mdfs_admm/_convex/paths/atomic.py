"""The atomic program: the polish, with ADMM where that is faster or the polish stalls."""

import functools
import math

import numpy as np

from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.admm.loop import Admm
from mdfs_admm._convex.paths.attempts import Attempts, Start
from mdfs_admm._convex.paths.handover import start_from
from mdfs_admm._convex.paths.outcome import Outcome, infeasible, nothing
from mdfs_admm._convex.paths.sdp import admm_on, checkable_floor, factors_at, least_squares, whiten_at
from mdfs_admm._convex.paths.timely import not_started, reserve
from mdfs_admm._convex.polish.exchange import Budget, Polish, Polished
from mdfs_admm._core.lift.whiten import whiten
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.problem import Options, Problem
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum.spaces import SampleSpace, Space, WhitenedSpace

# Where a dual is still too large to check, the floor rises by this factor.
_FLOOR_STEP = 10.0
# ADMM hands over at this accuracy: each digit less doubles the polish's time, and more saves none.
_HANDOVER_TOL = 1e-6
# A crop must miss by this many times tol before the whole is given up.
_SCREEN_MARGIN = 100.0
# The tolerance of a solve that only proposes lines.
_ROUGH_TOL = 1e-3


def _admm_of(attempts: Attempts) -> Admm | None:
    """The solve's one ADMM; None if its basis cannot fit the data, or there is no time to begin."""
    problem, monitor = attempts.problem, attempts.monitor
    lift = _plan.admm_lift(problem, monitor.options.tol)
    if attempts.admm is None and monitor.clock.affords(_plan.setup_work(problem, lift) + monitor.reserve):
        data, cause = whiten_at(problem, lift, monitor.options.tol)
        attempts.admm = None if cause else admm_on(data, lift, monitor)
    return attempts.admm


def _polish(attempts: Attempts, space: Space, start: Start, origin: str) -> Polished:
    """Once the atoms show that the optimum is not sparse, ADMM finds it if that is faster, and the polish proves it."""
    problem, monitor = attempts.problem, attempts.monitor
    tol, left = monitor.options.tol, monitor.options.max_iter - monitor.iterations
    crowd = _plan.crowd(problem, len(space.target), tol, left)
    if crowd is None or len(start[0]) > crowd:
        return attempts.polish(space, start, origin)
    result = attempts.polish(space, start, origin, crowd=crowd)
    if attempts.done or not result.crowded:
        return result
    start = result.atoms, result.dual
    if admm := _admm_of(attempts):
        monitor.say("the optimum is not sparse: on with ADMM")
        admm.run(max(tol, _HANDOVER_TOL), _plan.ADMM_ITERATIONS)
        if monitor.halt:
            return result
        start, origin = start_from(admm), "ADMM"
    return attempts.polish(space, start, origin)


def _fall_back(attempts: Attempts, plan: _plan.Stages, space: Space) -> Outcome:
    """Go on with ADMM, try the polish again from its peaks, and let its answer stand if that fails."""
    monitor, last = attempts.monitor, plan.fallback_iterations
    admm = _admm_of(attempts) if monitor.iterations < last else None
    if admm is None:
        return attempts.best()
    for iterations in _plan.ADMM_ITERATIONS, last:
        monitor.say("the polish stalled: on with ADMM")
        status = admm.run(monitor.options.tol, min(iterations, last - monitor.iterations))
        if not monitor.halt:
            attempts.polish(space, start_from(admm), "ADMM", _plan.MOST_STEPS // 4)
        if attempts.done or status is Status.solved or monitor.iterations >= last:
            break
    return attempts.best()


def _on_whitened(attempts: Attempts, lift: _plan.Lift, start: Start, origin: str) -> Space | Outcome:
    """Polish in the whitened space, which is returned; or the outcome for data that no lines fit."""
    problem, tol = attempts.problem, attempts.monitor.options.tol
    factors = factors_at(problem, lift)
    data, cause = whiten(problem, factors, lift.cut, tol, checkable_floor(problem, tol))
    if cause:
        return infeasible(problem, least_squares(data), cause)
    while True:
        space = WhitenedSpace(data)
        result = _polish(attempts, space, start, origin)
        if attempts.done or not result.unverifiable or problem.tau:
            return space
        data, cause = whiten(problem, factors, lift.cut, tol, _FLOOR_STEP * data.singular[-1] / data.singular[0])
        if cause or len(data.target) >= len(space.target):
            return space
        start = result.atoms, result.dual


def _screened(problem: Problem, tol: float, clock: Clock) -> str:
    """Why no lines fit a large exact problem, where a crop of it shows that; else ""."""
    crop = _plan.screen(problem)
    if crop is None or not clock.affords(_plan.svd_work(*crop)):
        return ""
    data, cause = whiten_at(*crop, _SCREEN_MARGIN * tol)
    return cause if np.linalg.norm(data.outside) > tol * problem.norm else ""


def polished(problem: Problem, monitor: Monitor, warm: Start | None) -> Outcome:
    plan = _plan.plan(problem, monitor.options.tol, monitor.options.max_iter)
    reserve(problem, monitor)
    if not monitor.clock.affords(_plan.certificate_work(problem) / 2):
        return not_started(problem, monitor)
    if cause := _screened(problem, monitor.options.tol, monitor.clock):
        return infeasible(problem, nothing(problem, False).signal, cause)
    attempts = Attempts(problem, monitor)
    start = warm or (Tones.none(len(problem.shape), problem.snapshots), None)
    origin = "a warm start" if warm else "spectral peaks"
    samples = SampleSpace(problem)
    if plan.trial_steps or monitor.halt:
        attempts.polish(samples, start, origin, plan.trial_steps, trial=True)
    if plan.on_samples and not attempts.done:
        result = _polish(attempts, samples, start, origin)
        if plan.whitened is None and not attempts.done and result.objective > attempts.implausible:
            cause = f"an exact fit needs amplitudes that sum to over {result.objective:.2g} times the size of y"
            return infeasible(problem, result.signal, cause)
    space: Space | Outcome = samples
    if plan.whitened is not None and not attempts.done:
        if monitor.clock.affords(_plan.svd_work(problem, plan.whitened) + monitor.reserve):
            space = _on_whitened(attempts, plan.whitened, start, origin)
        else:  # the time that is left is better spent on the samples than on half an SVD
            if not plan.on_samples:
                attempts.polish(samples, start, origin)
            if not attempts.done:
                monitor.clock.stop()
    if isinstance(space, Outcome):
        return space
    if plan.late_trial_steps and not attempts.done:
        attempts.polish(samples, start, origin, plan.late_trial_steps, trial=True)
    return attempts.best() if attempts.done else _fall_back(attempts, plan, space)


def rough_atoms(problem: Problem, clock: Clock, lines: int) -> Tones:
    """The atoms of a noisy program at a loose tolerance and a bounded cost: a start for `estimate`."""
    monitor = Monitor(Options(polish=True, tol=_ROUGH_TOL, max_iter=1), clock)
    start = Tones.none(len(problem.shape), problem.snapshots)
    budget = Budget(
        *_plan.rough_budget(problem, lines), math.inf, _ROUGH_TOL, functools.partial(_plan.round_work, problem)
    )
    return Polish(SampleSpace(problem), monitor, budget).run(start).atoms
