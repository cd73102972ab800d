"""`solve`: the convex program."""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm import _paths, _plan
from mdfs_admm._input import checks
from mdfs_admm._input.problem import check_warm_start, read_options, read_problem
from mdfs_admm._lift.whiten import allowed_misfit, is_sharp
from mdfs_admm._model.errors import ConvergenceWarning, Status, warn
from mdfs_admm._model.monitor import Monitor
from mdfs_admm._model.problem import Options, Problem
from mdfs_admm._model.results import Record, Solution
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.sampling import Picks, Points
from mdfs_admm._model.tones import Tones
from mdfs_admm._runtime.clock import Clock, Overdue
from mdfs_admm._runtime.threads import single_thread
from mdfs_admm._subspace import fewest, merging

# ADMM's signal is less accurate than its residuals by about this factor, and lines need not do better.
_ADMM_ERROR = 10.0
_COARSEST_LINES = 0.03
# Below this tau, relative to the data, the penalty would price nothing but rounding: the fit is exact.
_NEGLIGIBLE_TAU = 1e-20
# Close tones that cancel give objectives of up to about ten times the RMS of y; noise gives more than this.
_SUSPICIOUS = 25.0
# Positions whose last digit moves a sample by more than this share are too coarse for any fit to count as exact.
_COARSEST_POSITIONS = 1e-3


def solve(
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    tau: float = 0.0,
    snapshot_axis: int | None = None,
    polish: bool = True,
    tol: float = 1e-6,
    max_iter: int = 20_000,
    time_limit: float | None = None,
    warm_start: Solution | None = None,
    verbose: bool = False,
    callback: Callable[[Record], Any] | None = None,
    positions: Any = None,
) -> Solution:
    """Find the signal of least atomic norm that fits the samples and has its frequencies in the prior.

    Minimises `Σ|c|` over `x = Σ c a(f)` with `y = Φx`, or `Σ|c| + ‖y − Φx‖² / (2·tau)` if `tau > 0`.

    Parameters
    ----------
    y : array_like
        The grid, with NaN or masked entries for missing samples; or the `m` observed values.
    Phi : array_like, sparse matrix or LinearOperator, optional
        A mask or complex weights shaped like `y`; a boolean grid with `m` True; or an `m × N_D` matrix.
    intervals : optional
        One entry per axis: a band `(low, high)`, which wraps around if `low > high`; a known frequency
        `(f, f)`; a list of bands; or None. Or `union(box, ...)`, or None for no prior.
    shape : int or tuple of int, optional
        The grid of a flat problem.
    fs : float or sequence of float
        The sampling rate, for all axes or for each. Bands and results are in its units.
    tau : float
        The weight of the misfit for noisy data; see `tau_for`.
    snapshot_axis : int, optional
        The axis of `y` that holds snapshots which share their frequencies.
    polish : bool
        Go on to the atomic program itself and prove its optimum. False solves the paper's SDP by ADMM alone.
    tol : float
        The relative tolerance of the residuals and the gap.
    max_iter : int
        The most ADMM iterations.
    time_limit : float, optional
        Seconds, after which the best answer so far is returned.
    warm_start : Solution, optional
        An earlier solution on the same grid.
    verbose : bool
        Print a log.
    callback : callable, optional
        Gets each new record of the history, and stops the solve by returning True.
    positions : array_like or tuple, optional
        Where the samples were taken, in place of `shape` and `fs`: an array `(m,)` or `(m, d)` of numbers or dates;
        or a tuple with an array for each axis of `y`, or None for an even one. Each such axis needs a band, in cycles
        per unit of position, or in Hz for dates. Phases hold at the smallest position.

    Returns
    -------
    Solution

    Warns
    -----
    ConvergenceWarning
        For any status but `solved` and `stopped`.

    Examples
    --------
    >>> import mdfs_admm
    >>> x = mdfs_admm.synthesize([[0.32, 0.58], [0.38, 0.51]], [2, 1j], (16, 16))
    >>> mask = np.random.default_rng(0).random((16, 16)) < 0.1
    >>> solution = solve(x[mask], mask, [(0.3, 0.4), (0.5, 0.6)])
    >>> solution.certified, solution.frequencies.round(5).tolist()
    (True, [[0.32, 0.58], [0.38, 0.51]])
    """
    clock = Clock(checks.seconds(time_limit))
    options = read_options(polish, tol, max_iter, verbose, callback)
    tau = checks.number("tau", tau, allow_zero=True)
    samples, prior = read_problem(y, Phi, intervals, shape, fs, snapshot_axis, positions, literal=True)
    check_warm_start(warm_start, samples)
    if not options.polish:
        _plan.require_admm(Problem(samples.given, samples.sampling, prior, tau / samples.gain), options.tol)
    softness = tau / samples.scale / samples.gain
    softness = softness if softness > _NEGLIGIBLE_TAU else 0.0
    problem = Problem(samples.values, samples.sampling, prior, softness, samples.precision)
    if samples.is_real and problem.norm and not prior.has_mirror():
        warn(
            UserWarning(
                "y is real, so each of its lines has a mirror image at −f, and `intervals` lacks the mirror bands; "
                "add them, or `call estimate`, which models real signals"
            )
        )
    monitor = Monitor(options, clock, samples.unit)
    where = "uneven positions" if isinstance(problem.sampling, Points) else f"grid {samples.shape}"
    monitor.say(f"mdfs_admm: {where}, {len(samples.values)} samples, {len(prior)} box(es), tau {tau:g}, tol {tol:g}")
    with single_thread():
        outcome = _optimum(problem, samples, monitor, warm_start)
        if outcome.status is Status.infeasible and problem.rounding < samples.position_rounding < _COARSEST_POSITIONS:
            monitor.say("again, allowing for the rounding of the positions")
            problem = replace(problem, precision=samples.position_rounding)
            outcome = _optimum(problem, samples, monitor, warm_start)
        solution = _report(outcome, _lines_in_time(outcome, problem, options, clock), problem, samples, monitor)
    if options.verbose:
        monitor.say(repr(solution))
    if solution.status not in (Status.solved, Status.stopped):
        warn(ConvergenceWarning(_explain(outcome, monitor)))
    elif solution.status is Status.solved and _fits_noise(outcome, problem):
        warn(
            UserWarning(
                f"the exact fit needs large amplitudes that cancel (objective {solution.objective:.3g}); if y is "
                "noisy or a tone lies outside the prior, pass `tau=tau_for(noise, samples)` or `call estimate`"
            )
        )
    return solution


def _optimum(problem: Problem, samples: Samples, monitor: Monitor, earlier: Solution | None) -> _paths.Outcome:
    if problem.norm == 0:
        return _paths.nothing(problem, monitor.options.polish)
    if monitor.options.polish:
        return _paths.polished(problem, monitor, _warm_atoms(earlier, problem, samples) if earlier else None)
    return _paths.admm_alone(problem, monitor, earlier._admm_state if earlier else None)


def _fits_noise(outcome: _paths.Outcome, problem: Problem) -> bool:
    """Noise too faint to be called infeasible still shows in the objective. Many lines raise it too, by √lines."""
    lines = 0 if outcome.atoms is None else len(outcome.atoms)
    suspicious = max(_SUSPICIOUS, 4 * math.sqrt(lines)) * problem.rms
    return not problem.tau and outcome.objective > suspicious and is_sharp(problem)


def _warm_atoms(earlier: Solution, problem: Problem, samples: Samples) -> tuple[Tones, np.ndarray | None]:
    frequencies, amplitudes = earlier.atoms or (earlier.frequencies, earlier.amplitudes)
    on_grids = earlier._places is None and samples.spots is None
    nearest, boxes, _ = problem.prior.nearest(frequencies / (earlier._rates if on_grids else problem.prior.rates))
    weights = np.abs(amplitudes) if amplitudes.ndim == 1 else np.hypot.reduce(np.abs(amplitudes), axis=1)
    # Only their proportions are kept if the earlier data had another scale.
    weights = weights / samples.unit
    if len(weights) and not 1e-2 < weights.sum() / problem.snapshots**0.5 < 1e2:
        weights = weights / weights.sum()
    same_layout = earlier.dual.shape == samples.as_y(problem.values).shape
    dual = samples.from_y(earlier.dual) * samples.gain if same_layout else None
    return Tones(nearest, boxes, weights[:, None].astype(complex)), dual


def _lines_in_time(outcome: _paths.Outcome, problem: Problem, options: Options, clock: Clock) -> Tones:
    """Once the clock has expired, `_lines` takes its quickest way."""
    if not clock.expired:
        with suppress(Overdue), clock.guarding():
            return _lines(outcome, problem, options, clock)
    return _lines(outcome, problem, options, clock)


def _lines(outcome: _paths.Outcome, problem: Problem, options: Options, clock: Clock) -> Tones:
    if outcome.status is Status.infeasible or problem.norm == 0:
        return Tones.none(len(problem.shape), problem.snapshots)
    accuracy = allowed_misfit(problem, options.tol)
    if outcome.atoms is not None:
        # Rounding in the input reaches the unobserved samples magnified.
        accuracy = max(accuracy, 100 * problem.precision)
        if isinstance(problem.sampling, Points):
            return merging.from_atoms(outcome.atoms, outcome.signal, problem, accuracy, clock)
        return fewest.from_atoms(outcome.atoms, outcome.signal, problem.shape, problem.prior, accuracy, clock)
    # Exact data on the whole grid fix the signal, however far ADMM has got.
    is_fixed = not problem.tau and isinstance(problem.sampling, Picks) and problem.sampling.is_whole
    reached = problem.misfit(outcome.signal) / problem.norm if is_fixed else outcome.accuracy
    accuracy = min(_ADMM_ERROR * max(reached, 10 * problem.precision, 1e-10), _COARSEST_LINES)
    size = np.linalg.norm(problem.sampling.apply(outcome.signal)) / problem.norm
    if size <= accuracy:
        return Tones.none(len(problem.shape), problem.snapshots)
    if isinstance(problem.sampling, Points):
        share = max(accuracy, options.tol) / min(size, 1.0)
        return merging.from_dual(outcome.dual, outcome.signal, problem, share, clock)
    return fewest.from_signal(outcome.signal, problem.shape, problem.prior, accuracy / min(size, 1.0), clock)


def _scaled(factor: float, array: Callable[[], np.ndarray]) -> np.ndarray:
    return factor * array()


def _report(outcome: _paths.Outcome, lines: Tones, problem: Problem, samples: Samples, monitor: Monitor) -> Solution:
    unit, snapshots = samples.unit, samples.snapshot_axis is not None
    frequencies, amplitudes = lines.report(problem.prior, problem.shape, unit, snapshots=snapshots)
    atoms = outcome.atoms
    return Solution(
        x=samples.as_signal(unit * outcome.signal),
        frequencies=frequencies,
        amplitudes=amplitudes,
        atoms=None if atoms is None else atoms.report(problem.prior, problem.shape, unit, snapshots=snapshots),
        objective=float(unit * outcome.objective),
        residual=problem.misfit(outcome.signal) / (problem.norm or 1.0),
        dual=samples.as_y(outcome.dual / samples.gain),
        lower_bound=unit * problem.bound(outcome.dual),
        certified=atoms is not None and outcome.status is Status.solved,
        status=outcome.status,
        iterations=monitor.iterations,
        history=monitor.history,
        method=outcome.method,
        _shape=problem.shape,
        _rates=problem.prior.rates,
        _adjoint_dual=problem.sampling.adjoint(outcome.dual),
        _lags=functools.partial(_scaled, unit, outcome.lags),
        _admm_state=outcome.admm_state,
        _placement=samples.placement,
        _places=problem.sampling.places if isinstance(problem.sampling, Points) else None,
        solve_time=monitor.clock.elapsed,
    )


def _explain(outcome: _paths.Outcome, monitor: Monitor) -> str:
    """The cause of a status that is not `solved`, and the remedy."""
    options = monitor.options
    reached = f"at an accuracy of {outcome.accuracy:.2g}, short of `tol={options.tol:g}`"
    if outcome.status is Status.infeasible:
        return (
            f"no lines in the prior fit y exactly: {outcome.cause}. Either y is noisy or a tone lies outside the "
            "prior; pass `tau=tau_for(noise, samples)`, widen `the intervals`, or `call estimate`"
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
    remedy = "raise `max_iter` or loosen `tol`" + ", or `use polish=True`" * (not options.polish)
    return f"ADMM reached `max_iter` ({monitor.iterations} iterations) {reached}; {remedy}"
