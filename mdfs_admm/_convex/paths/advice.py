"""What to tell the user about an outcome: the cause, and the remedy."""

import math

import numpy as np

from mdfs_admm._convex.paths.outcome import Outcome
from mdfs_admm._core.lift.whiten import is_sharp
from mdfs_admm._core.model.errors import ConvergenceWarning, Status
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.spectrum.spaces import SampleSpace

# Close tones that cancel give objectives of up to about ten times the RMS of y; noise gives more than this.
_SUSPICIOUS = 25.0
# A line this near an edge, in bins or in widths of a narrower band, lies on it.
_ON_EDGE = 1e-3


def warning_for(outcome: Outcome, lines: Tones, problem: Problem, monitor: Monitor, unit: float) -> Warning | None:
    """At most one warning: the most specific. `unit` takes the objective to the units of y."""
    if outcome.status is Status.stopped:
        return None
    if outcome.status is not Status.solved:
        return ConvergenceWarning(_explain(outcome, problem, monitor))
    if _fits_noise(outcome, problem):
        return UserWarning(
            f"the exact fit needs large amplitudes that cancel (objective {unit * outcome.objective:.3g}); if y is "
            f"noisy, pass `tau=tau_for(noise, samples)`; {_if_outside(outcome, lines, problem)}or `call estimate`"
        )
    if len(lines) > (most := _most_determined(problem)):
        soften = "raise `tau`" if problem.tau else "if y is noisy, pass `tau=tau_for(noise, samples)`"
        return UserWarning(
            f"the optimum has {len(lines)} line(s), and {problem.sampling.count} sample(s) can determine at most "
            f"{most}, so these are unlikely to be the true ones; {_if_outside(outcome, lines, problem)}{soften}; "
            "otherwise the tones are too many or too close: take more samples, or `call estimate`"
        )
    return None


def _most_determined(problem: Problem) -> int:
    """Any data fit lines that have as many real unknowns as the samples have numbers, unless all are amplitudes."""
    unknown_axes = int((problem.prior.width > 0).sum(axis=1).min())
    if unknown_axes == 0:
        return problem.sampling.count
    return (2 * problem.sampling.count * problem.snapshots - 1) // (unknown_axes + 2 * problem.snapshots)


def _give_way(problem: Problem) -> str:
    return ("allow it with `outside=2` or " if problem.prior.outside is None else "") + "widen `the intervals`"


def _if_outside(outcome: Outcome, lines: Tones, problem: Problem) -> str:
    """The remedy for a prior that misses a tone, where it can."""
    if problem.prior.inner.holds_everything(problem.shape):
        return ""
    return f"if a tone lies outside the prior{_pile(lines, outcome.dual, problem)}, {_give_way(problem)}; "


def _pile(lines: Tones, dual: np.ndarray, problem: Problem) -> str:
    """A clause on the edge that lines press against most: moving it out lowers the objective by Σ|c|·∂|Q|/∂f."""
    prior, hardest, clause = problem.prior.inner, 0.0, ""
    lines = lines[lines.boxes < len(prior)]
    if len(lines) == 0:
        return ""
    jets = SampleSpace(problem).polynomial(dual).jets(lines.frequencies, lines.boxes)
    for axis, length in enumerate(problem.shape):
        forces = lines.strengths * (jets[:, 0].conj() * jets[:, 1 + axis]).real.sum(axis=1) / length
        widths = prior.width[lines.boxes, axis]
        steps = _ON_EDGE * np.minimum(1 / length, widths)
        for side, sign, ends in (("lower", -1, prior.low), ("upper", 1, prior.high)):
            beyond = lines.frequencies.copy()
            beyond[:, axis] += sign * steps
            on_edge = (widths > 0) & (prior.nearest(beyond)[2] > steps / 100)
            edges = ends[lines.boxes, axis]
            for edge in np.unique(edges[on_edge]):
                if (force := sign * forces[on_edge & (edges == edge)].sum()) > hardest:
                    hardest, clause = force, f" (lines pile up at its {side} edge on axis {axis}, {edge:.12g})"
    return clause


def _fits_noise(outcome: Outcome, problem: Problem) -> bool:
    """Noise too faint to be called infeasible still shows in the objective. Many lines raise it too, by √lines."""
    lines = 0 if outcome.atoms is None else len(outcome.atoms)
    suspicious = max(_SUSPICIOUS, 4 * math.sqrt(lines)) * problem.rms
    return not problem.tau and outcome.objective > suspicious and is_sharp(problem)


def _explain(outcome: Outcome, problem: Problem, monitor: Monitor) -> str:
    """The cause of a status that is not `solved`, and the remedy."""
    options = monitor.options
    reached = f"at an accuracy of {outcome.accuracy:.2g}, short of `tol={options.tol:g}`"
    if outcome.status is Status.infeasible:
        return (
            f"no lines in the prior fit y exactly: {outcome.cause}. Either y is noisy or a tone lies outside the "
            f"prior; for noise pass `tau=tau_for(noise, samples)`; for a tone, {_give_way(problem)}, or `call estimate`"
        )
    if outcome.status is Status.uncertified:
        return (
            "the SDP is solved, but the polish could not prove the atomic optimum; loosen `tol`, or pass a small `tau`"
        )
    if outcome.status is Status.time_limit and outcome.cause:
        return f"`time_limit={monitor.clock.limit:g}` s is too short: {outcome.cause}; raise `time_limit`"
    if outcome.status is Status.time_limit:
        return f"`time_limit={monitor.clock.limit:g}` s ran out {reached}; raise `time_limit` or loosen `tol`"
    if outcome.cause:
        return f"{outcome.cause} {reached}; loosen `tol`, raise `max_iter`, or pass `tau` if y is noisy"
    remedy = "raise `max_iter` or loosen `tol`" + ("" if options.polish else ", or `use polish=True`")
    return f"ADMM reached `max_iter` ({monitor.iterations} iterations) {reached}; {remedy}"
