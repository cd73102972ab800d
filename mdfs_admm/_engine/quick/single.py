"""One record by the compiled search: as steady lines, then without its wild samples, then as lines that all decay."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.jit import Allowance, interpreting, would_compile
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.noise.fitting import NoiseFitter
from mdfs_admm._engine.noise.level import fit_level
from mdfs_admm._engine.quick.arrays import DECAY, LINES, Plan, work_for
from mdfs_admm._engine.quick.plan import plan_for
from mdfs_admm._engine.quick.run import settle
from mdfs_admm._engine.quick.stack import Stack
from mdfs_admm._engine.report.warnings import warn_of_outliers

# A few dozen small records take this long in Python. Whoever asks for more is likely to repay the compiler.
_FIRST_CALLS = Allowance(seconds=2.0)
# A record that is too large for Python goes to the whole loop meanwhile, and counts for so many seconds.
_WHOLE_LOOP = 0.05
# A line or a decay is beyond doubt if it gains this many times its penalty.
_SAFE = 1.5


@dataclass(frozen=True, eq=False)
class _Record:
    """`noise` is the user's, or 0."""

    samples: Samples
    problem: Problem
    request: Request
    noise: float

    def searched(self, plan: Plan) -> Stack:
        return Stack(plan, self.samples, self.problem, self.noise, self.samples.given[None])

    def residual(self, result: Estimate) -> np.ndarray:
        """At each sample, in the problem's units."""
        sampling = self.problem.sampling
        places = np.array(sampling.coordinates, float).T  # type: ignore[union-attr]
        return self.problem.values - result._signal(places) / self.samples.unit

    def without(self, rows: np.ndarray) -> "_Record":
        samples, problem, kept = self.samples, self.problem, ~rows
        sampling = replace(problem.sampling, indices=problem.sampling.indices[kept])  # type: ignore[union-attr, call-arg]
        samples = replace(samples, given=samples.given[kept], positions=samples.positions[kept], sampling=sampling)
        return replace(self, samples=samples, problem=replace(problem, values=problem.values[kept], sampling=sampling))


def _without_outliers(record: _Record, plan: Plan, tried: Stack) -> Estimate | None:
    """Those that the last fit leaves must be the very ones that the fit without them does."""
    request, samples = record.request, record.samples
    if not request.outliers or record.problem.snapshots > 1:
        return None
    parts, residual = tried.last_residual.reshape(plan.parts, -1), np.empty(record.problem.values.shape, complex)
    residual[plan.grid.order, 0] = parts[0] if plan.real else parts[0] + 1j * parts[1]
    screen = NoiseFitter(samples_of(record.problem, plan.real), request, Clock(None), plan.penalties[LINES, 1]).screen
    flags = screen(residual)
    # Wild samples at the start or in a run may be a pulse, or a line that decays fast.
    in_order = flags[plan.grid.order, 0]
    if not flags.any() or in_order[0] or (in_order[1:] & in_order[:-1]).any():
        return None
    rest = record.without(flags[:, 0])
    own_plan = plan_for(rest.samples, rest.problem, request)
    if own_plan is None or not (stack := rest.searched(own_plan)).settled[0]:
        return None
    if not np.array_equal(screen(record.residual(result := stack.estimate(0))), flags):
        return None
    warn_of_outliers(int(flags.sum()), flags.size)
    return replace(result, outliers=samples.as_y(flags) != 0)


def _decaying(record: _Record, plan: Plan) -> Estimate | None:
    """Each line and each decay must be beyond doubt, and the noise must not fade with them."""
    damped = plan_for(record.samples, record.problem, record.request, damped=True)
    if damped is None or not (stack := record.searched(damped)).settled[0]:
        return None
    result, snapshots = stack.estimate(0), record.problem.snapshots
    line, decay = plan.penalties[LINES, 1], plan.penalties[DECAY, len(result.decays)]
    # In a crowded prior a decay pays about as much as a line, and so a close pair may be likelier.
    if len(result.decays) == 0 or _SAFE * decay > line + plan.limits.decay:
        return None
    if ((result.decays / result.decay_errors) ** 2 / 2).min() < _SAFE * decay:
        return None
    if snapshots * plan.copies * 10 ** (result.snr.min() / 10) < _SAFE * (line + decay):
        return None
    squares, along = (np.abs(record.residual(result)) ** 2).mean(axis=1), samples_of(record.problem, plan.real).axes[0]
    if plan.limits.has_colour and fit_level(along, squares, np.ones(len(squares), bool), snapshots / plan.copies):
        return None
    return result


def settled(samples: Samples, problem: Problem, request: Request, noise: Any) -> Estimate | None:
    """The answer for one record, unless it needs the whole loop. `noise` is the user's."""
    if (plan := plan_for(samples, problem, request)) is None:
        return None
    if _FIRST_CALLS.seconds > 0 and would_compile(settle, plan, work_for(plan, problem.snapshots)):
        _FIRST_CALLS.seconds -= _WHOLE_LOOP
        return None
    record = _Record(samples, problem, request, float(noise or 0))
    with interpreting(_FIRST_CALLS):
        if (stack := record.searched(plan)).settled[0]:
            return stack.estimate(0)
        return _without_outliers(record, plan, stack) or _decaying(record, plan)
