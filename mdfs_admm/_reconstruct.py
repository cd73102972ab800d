"""`reconstruct`: the signal between the samples, lines or not."""

import math
from typing import Any

import numpy as np

from mdfs_admm._continuum import lines
from mdfs_admm._continuum.explain import explain
from mdfs_admm._estimate import estimate
from mdfs_admm._input import checks
from mdfs_admm._input.problem import read_problem
from mdfs_admm._input.reconstruct import check_options, read_observed
from mdfs_admm._model.errors import ConvergenceWarning, Status, collect_warnings, warn
from mdfs_admm._model.prior import Prior
from mdfs_admm._model.reconstruction import Reconstruction
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.sampling import Points
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._runtime.threads import single_thread

# A search for lines that takes more seconds than this is lost among hundreds of them, which a spectrum holds as well.
_PATIENCE = 30.0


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
) -> Reconstruction:
    """Fill in and denoise a signal whose spectrum lies in the prior, and say how well each entry is known.

    This is a Wiener filter whose spectrum is fitted to the record itself. The signal need not be a few lines: it may
    be a radio channel of hundreds of paths. What lies outside the prior counts as white noise.

    Parameters
    ----------
    y, Phi, intervals, shape, fs, positions
        As in `solve`.
    snapshot_axis : int, optional
        That axis of `y` holds snapshots, which share one spectrum.
    noise : float or array_like, optional
        As in `estimate`. Found from the data if left out.
    real : bool, optional
        The signal is real: it also has the prior's mirror image, and a mean. The default if `y` and `Phi` are real.
    time_limit : float, optional
        Seconds, after which the best answer so far is worked out and returned.
    verbose : bool
        Print a line for each round of the fit.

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
    observed, deviations, split = read_observed(samples, prior, noise, real)

    def log(stage: str) -> None:
        if verbose:
            print(f"{stage:>40}: {clock.elapsed:.3f} s", flush=True)

    def find_lines() -> lines.Found | None:
        given = {"shape": shape, "fs": fs, "positions": positions, "snapshot_axis": snapshot_axis}
        return _lines(y, Phi, intervals, given | {"noise": noise, "real": real}, samples, prior, clock)

    with single_thread():
        answer = explain(observed, deviations, find_lines, clock, log)
        status = Status.time_limit if clock.expired else Status.solved if answer.is_converged else Status.max_iter
        sampling = samples.sampling
        times = sampling.places if isinstance(sampling, Points) else [np.arange(float(n)) for n in sampling.shape]
        signal, errors = answer.process.at(list(times), not isinstance(sampling, Points))
        misfit = np.linalg.norm(samples.values - sampling.apply(signal))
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
        answer.process,
        samples.placement,
        samples.unit,
    )


def _lines(
    y: Any, Phi: Any, intervals: Any, options: dict[str, Any], samples: Samples, prior: Prior, clock: Clock
) -> lines.Found | None:
    """Those in the prior, in the package's units. Lines are one explanation of several, so they may fail quietly."""
    seconds = min(max(clock.limit - clock.elapsed, 1e-3), _PATIENCE)
    try:
        with collect_warnings():
            result = estimate(y, Phi, intervals, **options, time_limit=seconds)
    except MemoryError:
        return None
    if result.status is not Status.solved or not len(result.frequencies):
        return None
    amplitudes = result.amplitudes.reshape(len(result.frequencies), -1) / samples.unit
    means = np.real(np.broadcast_to(result.offset, amplitudes.shape[1])) / samples.unit
    return lines.Found(result.frequencies / prior.rates, result.decays / prior.rates, amplitudes, means)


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
