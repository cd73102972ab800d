"""`reconstruct`: the signal between the samples, lines or not."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.clutter import read_clutter
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.input.reconstruct import check_options, read_observed
from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.errors import ConvergenceWarning, Status, collect_warnings, warn
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.explained import Explained
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.reconstruction import Process, Reconstruction
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._estimate import estimate
from mdfs_admm._estimators.continuum import lines
from mdfs_admm._estimators.continuum.baseline import OnBaseline
from mdfs_admm._estimators.continuum.explain import Answer, Boxes, explain
from mdfs_admm._estimators.continuum.sums import Sites

# A search for lines that takes more seconds than this is lost among hundreds of them, which a spectrum holds as well.
_PATIENCE = 30.0
# A baseline or outliers count if the noise's variance falls below this share without them. Else the prior held them.
_QUIETER = 0.8
# More fitted lines than this are the course of one that wanders, or a continuum.
_MOST_LINES = 200
# A line that is this near to the prior lies in it.
_ROUNDING = 1e-12
# The floor's mean over a box is taken at so many points.
_FLOOR_POINTS = 64


def reconstruct(
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    positions: Any = None,
    snapshot_axis: int | None = None,
    noise: Any = None,
    real: bool | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    clutter: Any = None,
) -> Reconstruction:
    """Fill in and denoise a signal whose spectrum lies in the prior, and say how well each entry is known.

    This is a Wiener filter whose spectrum is fitted to the record itself. The signal need not be a few lines: it may
    be a radio channel of hundreds of paths. What lies outside the prior counts as white noise. A record of lines also
    keeps its baseline and loses its outliers, as in `estimate`.

    Parameters
    ----------
    y, Phi, intervals, shape, fs, positions
        As in `solve`.
    snapshot_axis : int, optional
        That axis of `y` holds snapshots, which share one spectrum.
    noise : float or array_like, optional
        As in `estimate`. LineList from the data if left out.
    real : bool, optional
        The signal is real: it also has the prior's mirror image, and a mean. The default if `y` and `Phi` are real.
    time_limit : float, optional
        Seconds, after which the best answer so far is worked out and returned.
    verbose : bool
        Print a line for each round of the fit.
    clutter : optional
        Boxes in the form of `intervals`. Whatever lies there, however strong, is left out of `x`. They may overlap the
        prior. Within a bin or two of them the signal is less well known, as `errors` says.

    Returns
    -------
    Reconstruction

    Examples
    --------
    Forty paths, seen on every fourth sample:

    >>> rng = np.random.default_rng(0)
    >>> x = np.exp(2j * np.pi * (np.outer(np.arange(400), rng.uniform(0.02, 0.1, 40)) + rng.random(40))).sum(axis=1)
    >>> y = np.where(np.arange(400) % 4, np.nan, x + 0.1 * rng.standard_normal(400))
    >>> result = reconstruct(y, None, (0, 0.2))
    >>> bool(np.linalg.norm(result.x - x) < 0.03 * np.linalg.norm(x)), round(result.noise, 1)
    (True, 0.1)
    """
    clock = Clock(checks.seconds(time_limit))
    verbose = checks.flag("verbose", verbose)
    check_options({"noise": noise, "real": real})
    samples, prior = read_problem(y, Phi, intervals, shape, fs, snapshot_axis, positions)
    real = samples.is_real if real is None else bool(real)
    holes = read_clutter(clutter, samples, prior.rates)
    boxes = None if holes is None else Boxes(prior, holes)
    observed, deviations, split = read_observed(samples, prior, noise, real, holes)

    def log(stage: str) -> None:
        if verbose:
            print(f"{stage:>40}: {clock.elapsed:.3f} s", flush=True)

    estimates: list[Estimate] = []

    def find_lines() -> lines.LineList | None:
        given = {"shape": shape, "fs": fs, "positions": positions, "snapshot_axis": snapshot_axis}
        estimates.extend(
            _estimates(y, Phi, intervals, given | {"noise": noise, "real": real, "clutter": clutter}, clock)
        )
        return _lines(estimates[0], samples, prior) if estimates else None

    with single_thread():
        answer = explain(observed, deviations, boxes, find_lines, clock, log)
        process: Process = answer.process
        if estimates and (cleaned := _cleaned(estimates[0], samples)) is not None:
            observed, deviations, _ = read_observed(cleaned, prior, noise, real, holes)
            rest = _lines(replace(estimates[0], offset=0.0), samples, prior)
            other = explain(observed, deviations, boxes, lambda: rest, clock, log)
            if other.variance < _QUIETER * answer.variance:
                answer, process = other, _on_baseline(other, estimates[0], samples, split)
                _warn_of_outliers(estimates[0], samples)
        status = Status.time_limit if clock.expired else Status.solved if answer.is_converged else Status.max_iter
        places = Sites.of(samples.sampling)
        signal, errors = process.at(places.times, places.is_grid)
        misfit = np.linalg.norm(samples.values - samples.sampling.apply(signal))
    found = samples.scale * math.sqrt(split * answer.variance)
    if answer.is_overruled:
        warn(
            UserWarning(
                f"`noise={noise:g}` is far less than what the prior leaves of the samples, so {found:.3g} was used; "
                "if that is signal, widen `the intervals`"
            )
        )
    _warn(status, clock)
    return Reconstruction(
        samples.as_signal(samples.unit * signal),
        samples.as_signal(samples.unit * errors),
        float(noise) if checks.is_number(noise) and not answer.is_overruled else found,
        status,
        clock.elapsed,
        float(misfit / (np.linalg.norm(samples.values) or 1)),
        real,
        answer.method,
        process,
        samples.placement,
        samples.unit,
    )


def _estimates(y: Any, Phi: Any, intervals: Any, options: dict[str, Any], clock: Clock) -> list[Estimate]:
    """One, or none. Lines are one explanation of several, so they may fail quietly."""
    seconds = min(max(clock.limit - clock.elapsed, 1e-3), _PATIENCE)
    try:
        with collect_warnings():
            result = estimate(y, Phi, intervals, **options, time_limit=seconds)
    except MemoryError:
        return []
    return [result] if result.status in (Status.solved, Status.uncertified) else []


def _lines(result: Estimate, samples: Samples, prior: Prior) -> lines.LineList | None:
    """Those that were fitted in the prior, in the package's units."""
    found = lines.LineList.of(result._signal, np.real(np.broadcast_to(result.offset, samples.given.shape[1])))
    found = found[np.flatnonzero(homes(prior, found.frequencies, result.real)[2] < _ROUNDING)]
    if not 0 < len(found) <= _MOST_LINES:
        return None
    floor = _colour(result) if _has_coloured_noise(result, prior) else None
    return replace(found, amplitudes=found.amplitudes / samples.unit, means=found.means / samples.unit, floor=floor)


def _colour(result: Estimate) -> Floor:
    """The noise's spectrum over its variance. It is white where the units are too extreme to be squared."""
    floor = result._floor
    if not (floor.profiles and 0 < floor.variance < math.inf):
        return Floor(1.0)
    return replace(floor, variance=floor.variance / result.noise / result.noise)


def _has_coloured_noise(result: Estimate, prior: Prior) -> bool:
    """Whether the floor under the lines is noise: it peaks outside the prior, and in it holds less than they do."""
    floor = result._floor
    if not floor.profiles or len(result.bumps.powers):
        return False
    for profile in floor.profiles:
        top = profile.nodes[profile.values.argmax()]
        tops = np.where(np.arange(len(prior.rates)) == profile.axis, top, prior.centre)
        if homes(prior, tops, result.real)[2].min() < _ROUNDING:
            return False
    across = np.linspace(-0.5, 0.5, _FLOOR_POINTS)[:, None]
    held = sum(floor(c + across * w).mean() * w.prod() for c, w in zip(prior.centre, prior.width, strict=True))
    return bool(held < np.nanmean(np.abs(result.x - result.baseline) ** 2))


def _cleaned(result: Estimate, samples: Samples) -> Samples | None:
    """Less the baseline, and with the fit in place of any outliers. None if there is only a mean."""
    explained = Explained.of(result, samples)
    if explained is None or (result._signal.trend.is_constant and not explained.outliers.any()):
        return None
    if explained.clutter is not None:  # it stays in the samples, to be cancelled as before
        explained = replace(explained, signal=explained.signal + explained.clutter, clutter=None)
    return replace(samples, given=np.ascontiguousarray(explained.cleaned(), complex))


def _on_baseline(answer: Answer, result: Estimate, samples: Samples, split: int) -> Process:
    trend = result._signal.trend
    if not len(trend.coefficients):
        return answer.process
    coefficients = (trend.coefficients.real if result.real else trend.coefficients) / samples.unit
    variance = split * answer.variance * float(_colour(result)(np.zeros((1, len(trend.spans))))[0])
    return OnBaseline.of(answer.process, replace(trend, coefficients=coefficients), samples.sampling, variance)


def _warn_of_outliers(result: Estimate, samples: Samples) -> None:
    if count := np.count_nonzero(result.outliers):
        warn(UserWarning(f"{count} of {samples.given.size} samples lie far from the fit and were set aside"))


def _warn(status: Status, clock: Clock) -> None:
    if status is Status.time_limit:
        warn(ConvergenceWarning(f"`time_limit={clock.limit:g}` s ran out before the spectrum was fitted; raise it"))
    if status is Status.max_iter:
        warn(
            ConvergenceWarning(
                "the filter did not converge, so the signal in long gaps is less exact than it could be; "
                "narrow `the intervals`, split the record, or give a larger `noise`"
            )
        )
