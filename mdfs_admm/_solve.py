"""`solve`: the convex program."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._convex import paths as _paths
from mdfs_admm._convex import plan as _plan
from mdfs_admm._core.input import checks
from mdfs_admm._core.input.outside import read_cost
from mdfs_admm._core.input.problem import check_warm_start, read_options, read_program
from mdfs_admm._core.lift.whiten import allowed_misfit
from mdfs_admm._core.model.errors import Status, warn
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.results import Record, Solution
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread

# Below this tau, relative to the data, the penalty would weigh nothing but rounding: the fit is exact.
_NEGLIGIBLE_TAU = 1e-20
# Positions whose last digit moves a sample by more than this share are too coarse for any fit to count as exact.
_COARSEST_POSITIONS = 1e-3
# Positions that start at zero are rounded by up to this many times an atom's own rounding, which is allowed for.
_FAR_FROM_ZERO = 5.0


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
    outside: float | None = None,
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
    outside : float, optional
        Allow lines outside the prior, at this many times the cost: at least 1, and 2 is a good start. They are in `x`
        and in `Solution.outside`. An axis with uneven `positions` is widened by half the prior's extent on each side.

    Returns
    -------
    Solution

    Warns
    -----
    ConvergenceWarning
        For any status but `solved` and `stopped`.
    UserWarning
        If the optimum has more lines than the samples can determine, or needs large amplitudes that cancel.

    Examples
    --------
    >>> import mdfs_admm
    >>> x = mdfs_admm.synthesize([[0.32, 0.58], [0.38, 0.51]], [2, 1j], (16, 16))
    >>> mask = np.random.default_rng(0).random((16, 16)) < 0.1
    >>> solution = solve(x[mask], mask, [(0.3, 0.4), (0.5, 0.6)])
    >>> solution.certified, solution.frequencies.round(5).tolist()
    (True, [[0.32, 0.58], [0.38, 0.51]])

    A prior that misses a tone:

    >>> solution = solve(x[mask], mask, [(0.2, 0.33), (0.5, 0.6)], outside=2)
    >>> solution.frequencies.round(5).tolist(), solution.outside.frequencies.round(5).tolist()
    ([[0.32, 0.58]], [[0.38, 0.51]])
    """
    clock = Clock(checks.seconds(time_limit))
    options = read_options(polish, tol, max_iter, verbose, callback)
    tau = checks.number("tau", tau, allow_zero=True)
    samples, prior = read_program(y, Phi, intervals, shape, fs, snapshot_axis, positions, read_cost(outside))
    check_warm_start(warm_start, samples)
    if not options.polish:
        _plan.require_admm(Problem(samples.given, samples.sampling, prior, tau / samples.gain), options.tol)
    softness = tau / samples.scale / samples.gain
    softness = softness if softness > _NEGLIGIBLE_TAU else 0.0
    problem = Problem(samples.values, samples.sampling, prior, softness, samples.precision)
    if samples.is_real and problem.norm and not prior.inner.has_mirror():
        warn(
            UserWarning(
                "y is real, so each of its lines has a mirror image at −f, and `intervals` lacks the mirror bands; "
                "add them, or `call estimate`, which models real signals"
            )
        )
    monitor = Monitor(options, clock, samples.unit)
    where = "uneven positions" if isinstance(problem.sampling, Points) else f"grid {samples.shape}"
    boxes = f"{len(prior.inner)} box(es)" + ("" if prior.outside is None else f", cost {prior.outside:g} outside")
    monitor.say(f"mdfs_admm: {where}, {len(samples.values)} samples, {boxes}, tau {tau:g}, tol {tol:g}")
    with single_thread():
        outcome = _optimum(problem, samples, monitor, warm_start)
        if _may_be_the_positions(outcome.status, samples.position_rounding, problem, options.tol):
            monitor.say("again, allowing for the rounding of the positions")
            coarser = replace(problem, precision=samples.position_rounding)
            second = _optimum(coarser, samples, monitor, warm_start)
            if outcome.status is Status.infeasible or second.status is Status.solved:
                problem, outcome = coarser, second
        lines = _paths.lines_of(outcome, problem, options, clock)
        solution = _report(outcome, lines, problem, samples, monitor)
    if options.verbose:
        monitor.say(repr(solution))
    if warning := _paths.warning_for(outcome, lines, problem, monitor, samples.unit):
        warn(warning)
    return solution


def _may_be_the_positions(status: Status, rounding: float, problem: Problem, tol: float) -> bool:
    """Whether a failure may be due to the last digit of the positions. An answer is not given up for a coarser one."""
    if status is Status.uncertified:
        is_exact = allowed_misfit(replace(problem, precision=rounding), tol) == tol
        return is_exact and rounding > _FAR_FROM_ZERO * problem.rounding
    return status is Status.infeasible and problem.rounding < rounding < _COARSEST_POSITIONS


def _optimum(problem: Problem, samples: Samples, monitor: Monitor, earlier: Solution | None) -> _paths.Outcome:
    if problem.norm == 0:
        return _paths.nothing(problem, monitor.options.polish)
    if monitor.options.polish:
        return _paths.polished(problem, monitor, _warm_atoms(earlier, problem, samples) if earlier else None)
    return _paths.admm_alone(problem, monitor, earlier._admm_state if earlier else None)


def _warm_atoms(earlier: Solution, problem: Problem, samples: Samples) -> tuple[Tones, np.ndarray | None]:
    frequencies, amplitudes = earlier.atoms or (
        np.concatenate([earlier.frequencies, earlier.outside.frequencies]),
        np.concatenate([earlier.amplitudes, earlier.outside.amplitudes]),
    )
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


def _scaled(factor: float, array: Callable[[], np.ndarray]) -> np.ndarray:
    return factor * array()


def _report(outcome: _paths.Outcome, lines: Tones, problem: Problem, samples: Samples, monitor: Monitor) -> Solution:
    unit, snapshots = samples.unit, samples.snapshot_axis is not None
    listed = functools.partial(Tones.report, prior=problem.prior, shape=problem.shape, unit=unit, snapshots=snapshots)
    atoms, inside = outcome.atoms, lines.boxes < len(problem.prior.inner)
    frequencies, amplitudes = listed(lines[inside])
    return Solution(
        x=samples.as_signal(unit * outcome.signal),
        frequencies=frequencies,
        amplitudes=amplitudes,
        atoms=None if atoms is None else listed(atoms),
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
        outside=listed(lines[~inside]),
        solve_time=monitor.clock.elapsed,
    )
