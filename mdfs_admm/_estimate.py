"""`estimate`: lines from measured data, with nothing to tune."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._convex import paths as _paths
from mdfs_admm._convex import plan as _plan
from mdfs_admm._core.input import checks
from mdfs_admm._core.input.estimate import check_options, read_request
from mdfs_admm._core.input.harmonics import read_harmonic_problem
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.input.real import real_problem
from mdfs_admm._core.model.errors import Status, bad_value, warn
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.precision import beside_offset
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.jit import Allowance, interpreting
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._engine.fit.covariance import SourceFit
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.quick.single import settled
from mdfs_admm._engine.report.report import report
from mdfs_admm._engine.report.rivals import aliases
from mdfs_admm._engine.report.source_report import report_sources
from mdfs_admm._engine.report.warnings import warn_of
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.check import NO_FAULTS, faults_of
from mdfs_admm._engine.search.clutter import search_beside_clutter
from mdfs_admm._engine.search.finding import finding_of, record_of
from mdfs_admm._engine.search.penalties import most_determined
from mdfs_admm._engine.search.score import Setting
from mdfs_admm._engine.search.verdict import Verdict, most_uncorrelated, verdict_on
from mdfs_admm._engine.search.zoomed import search_zoomed
from mdfs_admm._estimators.harmonics.report import with_harmonics

# Enough for the first few small records. Whoever asks for more is likely to repay the compiler.
_FIRST_CALLS = Allowance(seconds=2.0)


def read_estimate(
    y: Any, Phi: Any, intervals: Any, given: dict[str, Any]
) -> tuple[Samples, Problem, Request, np.ndarray, Any]:
    """From options that have been checked. Also gives each snapshot's scale, and the ties between any harmonics."""
    placing = given["shape"], given["fs"], given["snapshot_axis"], given["positions"]
    samples, prior, ties = read_harmonic_problem(
        lambda bands: read_problem(y, Phi, bands, *placing), intervals, given["harmonics"]
    )
    precision = max(beside_offset(samples.values, samples.precision), samples.position_rounding)
    problem = Problem(samples.values, samples.sampling, prior, 0.0, precision)
    problem = real_problem(problem) if (samples.is_real if given["real"] is None else given["real"]) else problem
    request, scales = read_request(given, samples, prior.rates, problem.sampling.count // samples.sampling.count)
    problem = replace(problem, values=problem.values / scales) if np.ptp(scales) else problem
    return samples, problem, request, scales, ties


def estimate(
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    snapshot_axis: int | None = None,
    noise: Any = None,
    order: int | None = None,
    real: bool | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    decay: Any = None,
    outliers: bool = True,
    false_alarm: float = 1e-3,
    positions: Any = None,
    outside: bool = True,
    floor: str = "auto",
    harmonics: Any = None,
    clutter: Any = None,
) -> Estimate:
    """Find the lines in measured data: their number, maximum-likelihood values and standard errors.

    The noise may be coloured, uneven and now and then wild, and may sit on a baseline: all that is found from the
    data. Strong lines outside the prior are fitted too, so that they do not disturb those inside.

    With snapshots, uncorrelated sources are fitted to their covariance where the data favour that. A sparse array then
    finds more sources than it has sensors.

    Parameters
    ----------
    y, Phi, intervals, shape, fs, snapshot_axis, positions
        As in `solve`.
    noise : float or array_like, optional
        A number is the standard deviation of white noise. An array that broadcasts to `y` gives each sample's; if
        the residual is larger, a common term is added in quadrature. Found from the data if left out.
    order : int, optional
        The number of lines in the prior. Found from the data if left out.
    real : bool, optional
        Model the signal as `offset + Σ |c| cos(2π f·k + arg c)`. The default if `y` and `Phi` are real.
    time_limit : float, optional
        Seconds, after which the best answer so far is returned.
    verbose : bool
        Print a line for each stage of the search.
    decay : optional
        Of the line `c·exp((2πi f − decay)·t)`, in the units of `fs`. None: a line decays or grows only where the
        data demand it. 0: never. `(low, high)`: every line has a decay in this range. Or one of these per axis.
    outliers : bool
        Set wild samples aside. False keeps every sample.
    false_alarm : float
        The chance that noise alone gives a line in the prior.
    outside : bool
        Fit lines outside the prior too. False says that there are none.
    floor : {"auto", "white"}
        "white" says that the noise is white, of unknown size.
    harmonics : sequence of int, optional
        For a series, multiples such as `[1, 3, 5]`. The prior, `order` and `frequencies` are then the fundamentals',
        and `Estimate.harmonics` has each multiple's amplitude. One that aliases onto another is left out.
    clutter : optional
        Boxes in the form of `intervals`, such as a radar's static echoes. Whatever lies there, however strong or
        diffuse, is not listed and hides nothing beyond a bin or two around them. `Estimate.clutter` has it.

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
    given = {
        "noise": noise,
        "order": order,
        "real": real,
        "decay": decay,
        "outliers": outliers,
        "false_alarm": false_alarm,
        "outside": outside,
        "floor": floor,
        "harmonics": harmonics,
        "clutter": clutter,
    }
    check_options(given)
    placing = {"shape": shape, "fs": fs, "snapshot_axis": snapshot_axis, "positions": positions}
    samples, problem, request, scales, ties = read_estimate(y, Phi, intervals, given | placing)
    request = request if ties is None else replace(request, order=None)  # the first search knows no fundamentals
    determined, most_sources = most_determined(problem, request), most_uncorrelated(problem, request)
    if request.order is not None and determined < most_sources < request.order:
        raise bad_value(
            f"`order={order}` is more than the spacings of {samples.sampling.count} sensors can determine; "
            f"the largest order is {most_sources}"
        )
    # An order that only the covariance can determine is left out of the least-squares search.
    for_lines = replace(request, order=None) if determined < (request.order or 0) <= most_sources else request
    most_lines = _plan.most_lines(problem, determined, for_lines.order)
    if not problem.norm:
        request = for_lines = replace(request, order=None)

    def log(stage: str, best: Candidate) -> None:
        if verbose:
            print(
                f"{stage:>28}: {best.model.inside} lines in the prior, {len(best) - best.model.inside} outside, "
                f"residual {math.sqrt(best.cost) / (problem.norm or 1):.3g}, score {best.score:.1f}, "
                f"{clock.elapsed:.3f} s",
                flush=True,
            )

    def log_sources(stage: str, fit: SourceFit) -> None:
        if verbose:
            print(
                f"{stage:>28}: {fit.sources.inside} lines in the prior, {len(fit) - fit.sources.inside} outside, "
                f"covariance misfit {fit.misfit:.3g} on {fit.moments.numbers} numbers, {clock.elapsed:.3f} s",
                flush=True,
            )

    if ties is None and not clock.expired and (quick := settled(samples, problem, request, noise)) is not None:
        result = replace(quick, solve_time=clock.elapsed)
        if verbose:
            print(
                f"{'added one by one':>28}: {len(result.frequencies)} lines in the prior, 0 outside, "
                f"residual {result.residual:.3g}, which is white noise, {clock.elapsed:.3f} s",
                flush=True,
            )
        return result

    with single_thread(), interpreting(_FIRST_CALLS):
        setting = Setting(for_lines, clock, most_lines, _paths.rough_atoms, log)
        finding = search_zoomed(setting, problem) or finding_of(
            search_beside_clutter(record_of(setting, samples_of(problem, request.real)))
        )
        if ties is not None:
            return with_harmonics(setting, finding, ties, order, samples, scales)
        model = finding.best.model
        may_be_sources = most_sources and not clock.expired
        verdict = verdict_on(problem, request, finding, clock, log_sources) if may_be_sources else Verdict()
        status = Status.time_limit if clock.expired else Status.solved
        if status is Status.solved:
            found = model.inside if verdict.fit is None else verdict.fit.sources.inside
            if request.order not in (None, found):
                limit = "the prior has room for" if verdict.fit is None else "the snapshots' covariance shows"
                raise bad_value(f"`order={order}` is more than {limit}; the most found is {found}")
            if order is None and verdict.fit is None and len(model) >= most_lines < determined:
                status = Status.max_iter
        faults = faults_of(finding.best) if status is Status.solved and verdict.fit is None else NO_FAULTS
        status = Status.uncertified if faults else status
        result = report(finding, samples, scales, status)
        if verdict.fit is not None:
            result = report_sources(result, verdict, samples, scales, finding.outliers)
        rivals = aliases(finding.best) if verdict.fit is None else []
    warn_of(result, finding, rivals, faults)
    if verdict.doubt and status is not Status.time_limit:
        warn(UserWarning(verdict.doubt))
    return replace(result, solve_time=clock.elapsed)
