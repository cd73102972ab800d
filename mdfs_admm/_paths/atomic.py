"""The atomic program: the polish, with ADMM before it and behind it."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm import _plan
from mdfs_admm._admm.loop import Admm
from mdfs_admm._lift.factor import factor
from mdfs_admm._lift.whiten import whiten
from mdfs_admm._model.errors import Status
from mdfs_admm._model.monitor import Monitor
from mdfs_admm._model.problem import Options, Problem
from mdfs_admm._model.tones import Tones
from mdfs_admm._paths.attempts import Attempts, Start
from mdfs_admm._paths.outcome import Outcome, infeasible, nothing
from mdfs_admm._paths.sdp import admm_outcome, least_squares, whiten_at
from mdfs_admm._polish.exchange import Budget, Polish
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._spectrum import grid
from mdfs_admm._spectrum.spaces import SampleSpace, Space, WhitenedSpace

# A floor of rounding over tol keeps most duals small enough to check; where not, it rises by this factor.
_FLOOR_STEP = 10.0
# ADMM iterations after which a stalled polish is tried again from ADMM's peaks.
_RETRIES = (100, 1000)
# A crop must miss by this many times tol before the whole is given up.
_SCREEN_MARGIN = 100.0
# The tolerance of a solve that only proposes lines.
_ROUGH_TOL = 1e-3


def _peaks_of(admm: Admm) -> Tones:
    """Atoms of equal weight at the peaks of ADMM's dual polynomial."""
    peaks = (
        WhitenedSpace(admm.data)
        .polynomial(admm.check.best.unknowns.dual)
        .peaks(grid.WORKING, 0.0, 0.7, len(admm.data.target), 1e-4)
    )
    weights = np.full((len(peaks), 1), 1 / max(1, len(peaks)), complex)
    return Tones(peaks.frequencies, peaks.boxes, weights)


def _starter(problem: Problem, lift: _plan.Lift, monitor: Monitor) -> Tones:
    """A few coarse ADMM iterations. The coarse basis cannot fit the data exactly, so they are softened."""
    softened = replace(problem, tau=max(problem.tau, lift.cut * problem.norm))
    data, _ = whiten(softened, factor(problem.sampling, lift.boxes, lift.cut), lift.cut / 100, lift.cut)
    admm = Admm(data, monitor)
    admm.run(0.0, min(_plan.STARTER_ITERATIONS, monitor.options.max_iter))
    return _peaks_of(admm)


def _fall_back(attempts: Attempts, plan: _plan.Plan, space: Space) -> Outcome:
    """Go on with ADMM, try the polish again from its peaks, and let its answer stand if that fails."""
    monitor, tol = attempts.monitor, attempts.monitor.options.tol
    left = plan.fallback_iterations - monitor.iterations
    if plan.fallback is None or left <= 0:
        return attempts.best()
    data, cause = whiten_at(attempts.problem, plan.fallback, tol)
    if cause:
        return attempts.best()
    admm, last = Admm(data, monitor, _plan.rescaling_price(attempts.problem, plan.fallback)), plan.fallback_iterations
    for iterations in (*_RETRIES, left):
        monitor.say("the polish stalled: on with ADMM")
        status = admm.run(tol, min(iterations, last - monitor.iterations))
        if not monitor.halt:
            attempts.polish(
                space, (_peaks_of(admm), data.to_samples(admm.check.best.unknowns.dual)), "ADMM", _plan.MOST_STEPS // 4
            )
        if attempts.done or status is Status.solved or monitor.iterations >= last:
            break
    best = attempts.best()
    if best.status is Status.solved:
        return best
    if status is Status.solved:
        return admm_outcome(admm, Status.uncertified)
    return best if best.accuracy <= admm.check.best.accuracy else admm_outcome(admm, monitor.halt or Status.max_iter)


def _on_whitened(attempts: Attempts, lift: _plan.Lift, start: Start, origin: str) -> Space | Outcome:
    """Polish in the whitened space, which is returned; or the outcome for data that no lines fit."""
    problem, tol = attempts.problem, attempts.monitor.options.tol
    factors = factor(problem.sampling, lift.boxes, lift.cut)
    data, cause = whiten(problem, factors, lift.cut, tol, problem.atom_rounding / (2 * min(max(tol, 1e-8), 1e-6)))
    if cause:
        return infeasible(problem, least_squares(data), cause)
    while True:
        space = WhitenedSpace(data)
        result = attempts.polish(space, start, origin)
        if attempts.done or not result.unverifiable or problem.tau:
            return space
        data, cause = whiten(problem, factors, lift.cut, tol, _FLOOR_STEP * data.singular[-1] / data.singular[0])
        if cause or len(data.target) >= len(space.target):
            return space
        start = result.atoms, result.dual


def _screened(problem: Problem, tol: float) -> str:
    """Why no lines fit a large exact problem, where a crop of it shows that; else ""."""
    crop = _plan.screen(problem)
    if crop is None:
        return ""
    data, cause = whiten_at(*crop, _SCREEN_MARGIN * tol)
    return cause if np.linalg.norm(data.outside) > tol * problem.norm else ""


def polished(problem: Problem, monitor: Monitor, warm: Start | None) -> Outcome:
    plan = _plan.plan(problem, monitor.options.tol, monitor.options.max_iter)
    if cause := _screened(problem, monitor.options.tol):
        return infeasible(problem, nothing(problem, False).signal, cause)
    attempts = Attempts(problem, monitor)
    start = warm or (Tones.none(len(problem.shape), problem.snapshots), None)
    origin = "a warm start" if warm else "spectral peaks"
    if warm is None and plan.starter is not None:
        start, origin = (_starter(problem, plan.starter, monitor), None), "ADMM"

    samples = SampleSpace(problem)
    if plan.trial_steps or monitor.halt:
        attempts.polish(samples, start, origin, plan.trial_steps, trial=True)
    if plan.on_samples and not attempts.done:
        result = attempts.polish(samples, start, origin)
        if plan.whitened is None and not attempts.done and result.objective > attempts.implausible:
            cause = f"an exact fit needs amplitudes that sum to over {result.objective:.2g} times the size of y"
            return infeasible(problem, problem.signal(result.atoms), cause)
    space: Space | Outcome = samples
    if plan.whitened is not None and not attempts.done:
        space = _on_whitened(attempts, plan.whitened, start, origin)
    if isinstance(space, Outcome):
        return space
    return attempts.best() if attempts.done else _fall_back(attempts, plan, space)


def rough_atoms(problem: Problem, clock: Clock, lines: int) -> Tones:
    """The atoms of a noisy program at a loose tolerance and a bounded cost: a start for `estimate`."""
    monitor = Monitor(Options(polish=True, tol=_ROUGH_TOL, max_iter=1), clock)
    start = Tones.none(len(problem.shape), problem.snapshots)
    budget = Budget(*_plan.rough_budget(problem, lines), math.inf, _ROUGH_TOL)
    return Polish(SampleSpace(problem), monitor, budget).run(start).atoms
