"""`estimate`: lines from measured data, with nothing to tune."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm import _paths, _plan
from mdfs_admm._fit import uncertainty
from mdfs_admm._fit.refit import OUTSIDE, Fit, Fitter
from mdfs_admm._input import checks
from mdfs_admm._input.problem import read_line_options, read_problem
from mdfs_admm._input.real import real_problem
from mdfs_admm._model.errors import ConvergenceWarning, Status, warn
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.results import Estimate
from mdfs_admm._model.tones import Tones
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._runtime.threads import single_thread
from mdfs_admm._search.evidence import Evidence
from mdfs_admm._search.moves import Moves
from mdfs_admm._search.order import find_lines
from mdfs_admm._search.report import report
from mdfs_admm._spectrum.spaces import SampleSpace

# The convex program only proposes lines, so its tau is this share of σ√m, far below `tau_for`: weak lines
# survive it. It stays above the first of these shares of the tau at which no line does, and below the second
# where the search is lost, and so knows no noise level.
_TAU_SHARE = 0.5
_TAU_RANGE = (1e-4, 0.02)


def estimate(
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    snapshot_axis: int | None = None,
    noise: float | None = None,
    order: int | None = None,
    real: bool | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
) -> Estimate:
    """Find the lines in measured data: their number, maximum-likelihood values and standard errors.

    Strong lines outside the prior are fitted too, so that they do not disturb those inside.

    Parameters
    ----------
    y, Phi, intervals, shape, fs, snapshot_axis
        As in `solve`.
    noise : float, optional
        The standard deviation per sample. Found from the data if left out.
    order : int, optional
        The number of lines in the prior. Found from the data if left out.
    real : bool, optional
        Model the signal as `offset + Σ |c| cos(2π f·k + arg c)`. The default if `y` and `Phi` are real.
    time_limit : float, optional
        Seconds, after which the best answer so far is returned.
    verbose : bool
        Print a line for each stage of the search.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> k = np.arange(200)
    >>> y = 5 + 2 * np.cos(2 * np.pi * 0.11 * k) + 0.1 * np.random.default_rng(0).standard_normal(200)
    >>> result = estimate(y, None, (0.05, 0.2))
    >>> result.frequencies.round(3).tolist(), np.abs(result.amplitudes).round(1).tolist(), round(result.offset, 1)
    ([[0.11]], [2.0], 5.0)
    """
    clock = Clock(checks.seconds(time_limit))
    verbose = checks.flag("verbose", verbose)
    noise, order, real = read_line_options(noise, order, real)
    samples, prior = read_problem(y, Phi, intervals, shape, fs, snapshot_axis)
    real = samples.is_real if real is None else real
    problem = Problem(samples.values, samples.sampling, prior, 0.0, samples.precision)
    problem = real_problem(problem) if real else problem
    # Complex samples of a real signal are split into two real ones, each with half of the noise's variance.
    split = math.sqrt(problem.sampling.count / samples.sampling.count)
    evidence = Evidence(problem, real, None if noise is None else noise / samples.scale / split)
    most_lines = _plan.most_lines(problem, real, evidence.most_lines, order)

    def log(stage: str, fit: Fit) -> None:
        if verbose:
            print(
                f"{stage:>26}: {fit.inside} lines in the prior, {len(fit) - fit.inside} outside, "
                f"residual {math.sqrt(fit.misfit) / (problem.norm or 1):.3g}, {clock.elapsed:.3f} s",
                flush=True,
            )

    with single_thread():
        fitter = Fitter(SampleSpace(problem), clock, real=real)
        moves = Moves(fitter, evidence, looks_outside=_plan.can_look_outside(problem))
        order = order if problem.norm else None
        fit = find_lines(moves, order, most_lines, functools.partial(_convex_atoms, moves), log)
        status = Status.time_limit if clock.expired else Status.solved
        if status is Status.solved and order not in (None, fit.inside):
            raise ValueError(f"order={order} is more than the prior has room for; the most found is {fit.inside}")
        if status is Status.solved and order is None and len(fit) >= most_lines < evidence.most_lines:
            status = Status.max_iter
        result = report(fitter, fit, evidence, samples, split, status)
        alias = None if clock.expired else uncertainty.find_alias(fitter, fit)
    _warn(result, fit, alias, problem, clock)
    return replace(result, solve_time=clock.elapsed)


def _convex_atoms(moves: Moves, fit: Fit, is_lost: bool) -> Tones:
    problem = moves.problem
    columns = np.zeros_like(fit.columns)
    inside = fit.tones.boxes != OUTSIDE
    columns[: len(fit)][inside] = fit.tones.amplitudes[inside]
    values = fit.residual + fit.frame.combine(columns)
    root = math.sqrt(problem.sampling.count)
    tau = _TAU_SHARE * math.sqrt(moves.evidence.unit(fit) * problem.snapshots) * root
    least, most = (share * root * float(np.linalg.norm(values)) for share in _TAU_RANGE)
    tau = max(min(tau, most) if is_lost else tau, least)
    return _paths.rough_atoms(replace(problem, values=values, tau=tau), moves.fitter.clock, fit.inside)


def _warn(
    result: Estimate,
    fit: Fit,
    alias: tuple[int, np.ndarray, np.ndarray] | None,
    problem: Problem,
    clock: Clock,
) -> None:
    if alias is not None:
        line = fit.tones[alias[0] : alias[0] + 1]
        own, twin = (
            problem.prior.report(*place)[0].round(9).tolist() for place in ((line.frequencies, line.boxes), alias[1:])
        )
        warn(
            UserWarning(
                f"the sampling aliases: the line at {own} fits as well at {twin}, and the prior holds both; "
                "narrow the intervals, or sample irregularly"
            )
        )
    if result.status is Status.time_limit:
        warn(
            ConvergenceWarning(
                f"time_limit={clock.limit:g} s ran out before the search for lines ended; raise it, or give order"
            )
        )
    if result.status is Status.max_iter:
        warn(
            ConvergenceWarning(
                f"the search stopped at its limit of {len(fit)} lines; narrow the intervals, or give order or noise"
            )
        )
