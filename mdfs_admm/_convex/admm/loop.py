"""The ADMM loop."""

import contextlib
import math

import numpy as np

from mdfs_admm._convex.admm.anderson import Anderson
from mdfs_admm._convex.admm.check import Check
from mdfs_admm._convex.admm.cones import Cones
from mdfs_admm._convex.admm.metric import Metric
from mdfs_admm._convex.admm.penalty import Penalty, first_penalty
from mdfs_admm._convex.admm.program import Program, Unknowns
from mdfs_admm._convex.admm.scalar import ScalarSteps
from mdfs_admm._convex.admm.scaled import ScaledSteps
from mdfs_admm._convex.admm.schedule import Schedule
from mdfs_admm._convex.admm.state import Pause, Scaled, State, Vectors
from mdfs_admm._core.lift.whiten import Whitened
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.runtime.clock import Overdue

# A metric evens out the spectrum, which makes a longer step safe.
RELAXATION, SCALED_RELAXATION = 1.6, 1.8
# Iterations between two records. The stopping test is also made whenever it is likely to pass.
CHECK_EVERY = 10
# Single precision ends at this residual, relative to the state: some ten times its rounding error.
SINGLE_UNTIL = 1e-5
# A metric magnifies rounding by its spread. It is dropped beyond this, and beyond the second times the tolerance.
MOST_SPREAD, _SPREAD_PER_TOL = 1e11, 1e17
# The data have unit size, so only a factor that rounding has ruined gives a residual like this.
_DIVERGED = 1e12
# An iteration and its check, in double precision, take up to this many times the forecast of an iteration.
_SCALAR_WORK, _SCALED_WORK = 1.5, 3.5


class Admm:
    """Douglas-Rachford form: the state P holds both the blocks Y = Π(P) and their multipliers ρ(Y − P).

    `work` is an iteration's, and `cost` a rescaling's in iterations. At infinity the penalty stays a scalar.
    """

    def __init__(self, data: Whitened, monitor: Monitor, work: float, cost: float, start: State | None = None) -> None:
        self.data, self._monitor, self._work = data, monitor, work
        self.program = program = Program(data)
        self._steps: ScalarSteps | ScaledSteps = ScalarSteps(program)
        self._now = Vectors(program.size, data.problem.rms)
        self._cones, self._anderson = Cones(program.blocks), Anderson(program.size)
        self._penalty = Penalty(first_penalty(max(block.order for block in program.blocks)))
        self._schedule = Schedule(cost)
        self._is_projected = False
        self.check = Check(program, self._now)
        self.rescalings, self.solved_to = 0, math.inf
        if start is not None and start.boxes == data.boxes and start.point.shape == self._now.point.shape:
            self._resume(start, may_scale=math.isfinite(cost))

    def run(self, tol: float, iterations: int) -> Status:
        """Vectors until residuals and gap meet `tol`, for at most `iterations` more iterations."""
        now, monitor = self._now, self._monitor
        with self._cones.on_all_cores():
            for iteration in range(1, iterations + 1):
                steps, penalty = self._steps, self._penalty.value
                if not self._is_projected:
                    self._cones.project(now.point, now.projected)
                reflected = now.reflect()
                steps.toeplitz_step(reflected, penalty)
                steps.data_step(reflected, penalty)
                steps.write(reflected, penalty, now.blocks)
                now.compare()
                monitor.iterations, self._is_projected = monitor.iterations + 1, False
                if self._is_scaled and not now.residual < _DIVERGED:
                    self._unscale(np.zeros_like(now.point))
                    continue

                error = self.check.guess(steps, penalty)
                ahead = self._work * (_SCALED_WORK if self._is_scaled else _SCALAR_WORK)
                is_last = iteration == iterations or not monitor.allows(ahead)
                if error <= tol or iteration % CHECK_EVERY == 0 or is_last:
                    if status := self._test(tol, is_final=error <= tol or is_last):
                        return status
                    error = self.check.last.accuracy

                if not self._cones.is_exact and (error <= tol or min(now.primal, now.dual) <= SINGLE_UNTIL):
                    self._cones.sharpen()
                if not (self._is_rescaling_due(error, tol) and self._rescale(tol)):
                    self._accelerate(tol)
        return Status.max_iter

    @property
    def _is_scaled(self) -> bool:
        return isinstance(self._steps, ScaledSteps)

    def _test(self, tol: float, *, is_final: bool) -> Status | None:
        """Near the optimum the objective is flat, so a test that passes while μ and z still move must pass twice."""
        is_final = is_final or self.check.last.accuracy <= tol
        last = self.check(self._steps, self._penalty.value)
        self._monitor.record("admm", last.objective, last.primal, last.dual, last.gap)
        halt = self._monitor.halt
        # Only the scalar penalty's residuals rest on the projections, and so need them in double precision.
        has_passed = last.accuracy <= tol and (self._is_scaled or self._cones.is_exact)
        if has_passed and (is_final or halt):
            self.check.best, self.solved_to = last, last.accuracy
            return Status.solved
        return halt

    def _is_rescaling_due(self, error: float, tol: float) -> bool:
        now = self._now
        if not self._is_scaled:
            error = max(error, max(now.primal, now.dual) * self.check.last.lag)
        return self._schedule.is_due(now.residual, error / tol, is_scaled=self._is_scaled)

    def _accelerate(self, tol: float) -> None:
        """Move the state on, unless the scalar penalty changes: that rescales the multipliers and voids the memory."""
        now, change, relaxation = self._now, 1.0, SCALED_RELAXATION
        if not self._is_scaled:
            finishing = max(min(now.primal, now.dual), self.check.last.gap) <= tol
            change, relaxation = self._penalty.update(now.projected, now.slack, finishing), RELAXATION
        if change != 1:
            np.subtract(now.projected, now.slack / change, out=now.point)
            self._anderson.reset()
        else:
            now.step *= relaxation
            self._anderson.advance(now.point, now.step, relaxation * now.residual)

    def _rescale(self, tol: float) -> bool:
        """Take a plain step into a better metric. If it cannot be factored, return False with nothing changed."""
        now, steps, monitor = self._now, self._steps, self._monitor
        metric = steps.metric if isinstance(steps, ScaledSteps) else Metric(self.program.blocks)
        try:
            if metric.spread > min(MOST_SPREAD, _SPREAD_PER_TOL * max(tol, 1e-13)):
                # A new metric will grow from the point reached, and need less.
                self.check(steps, self._penalty.value)
                self._unscale(self.check.point)
            else:
                self.check.point = self.check.point.copy()  # it may be the very state that is about to be scaled
                point = now.point + SCALED_RELAXATION * now.step
                with monitor.clock.guarding(monitor.reserve + _SCALED_WORK * self._work):
                    metric, point, projected = metric.balanced(
                        point, now.residual, self._cones.dtype, self.program.even_corners
                    )
                    self._scale(metric, point, steps.unknowns)
                now.projected[:], self._is_projected = projected, True
                self.rescalings += 1
        except (np.linalg.LinAlgError, Overdue):
            self._schedule.postpone()
            return False
        return True

    def _scale(self, metric: Metric, point: np.ndarray, unknowns: Unknowns) -> None:
        self._steps = ScaledSteps(self.program, metric, self._penalty.value, unknowns)
        self._now.point[:] = point
        self._anderson.reset()

    def _unscale(self, point: np.ndarray) -> None:
        self._steps, self._now.point[:] = ScalarSteps(self.program), point
        self._anderson.reset()

    def _resume(self, start: State, *, may_scale: bool) -> None:
        self._now.point[:], self._penalty = start.point, Penalty(start.penalty)
        if not (may_scale and start.pause and start.pause.suits(self.data)):
            return
        self._schedule.resume(start.pause.wait)
        if scaled := start.pause.scaled:
            with (
                contextlib.suppress(np.linalg.LinAlgError, Overdue),
                self._monitor.clock.guarding(self._monitor.reserve + _SCALED_WORK * self._work),
            ):
                self._scale(Metric(self.program.blocks, scaled.scalings), scaled.point, scaled.unknowns)

    @property
    def state(self) -> State:
        steps, data, scaled = self._steps, self.data, None
        if isinstance(steps, ScaledSteps):
            scaled = Scaled(steps.metric.scalings, self._now.point.copy(), steps.unknowns.copy())
        wait = self._schedule.wait if self.solved_to == math.inf else (0, ())
        pause = Pause(data.target, data.softness, wait, scaled)
        return State(data.boxes, self.check.point.copy(), self._penalty.value, pause)
