"""Read the samples and the options of `reconstruct`."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._input import checks
from mdfs_admm._input.estimate import _deviations, _is_per_sample
from mdfs_admm._input.real import real_problem
from mdfs_admm._model.observed import Observed
from mdfs_admm._model.prior import Prior
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.samples import Samples


def check_options(given: dict[str, Any]) -> None:
    """All that can be checked without the samples."""
    if given["noise"] is not None and not _is_per_sample(given["noise"]):
        checks.number("noise", given["noise"], allow_zero=True)
    if given["real"] is not None:
        checks.flag("real", given["real"])


def boxes(prior: Prior, real: bool) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths. A band that wraps lies about zero, and a real signal has the mirror images and a mean."""
    centres, widths = prior.centre - (prior.low > prior.high) * np.rint(prior.centre), prior.width
    if not real:
        return centres, widths
    own = np.hstack([np.where(widths == 1, 0.0, centres), widths])
    mirrors = own * np.repeat([-1, 1], centres.shape[1])
    both = np.unique(np.vstack([own, mirrors, np.zeros(own.shape[1])]) + 0.0, axis=0)
    return both[:, : centres.shape[1]], both[:, centres.shape[1] :]


def read_observed(samples: Samples, prior: Prior, noise: Any, real: bool) -> tuple[Observed, np.ndarray | None, int]:
    """The samples; the deviation of each, if `noise` gives them, as an RMS over the snapshots; and the rows per sample.

    Under a complex Φ, each sample of a real signal makes two rows.
    """
    problem = Problem(samples.values, samples.sampling, prior, 0.0, max(samples.precision, samples.position_rounding))
    problem = real_problem(problem) if real else problem
    split = problem.sampling.count // samples.sampling.count
    observed = Observed(problem.values, problem.sampling, *boxes(prior, real), real)
    if noise is None:
        return observed, None, split
    if not _is_per_sample(noise):
        variance = min(float(noise) / samples.scale, 1e50) ** 2 / split
        return replace(observed, variances=(variance, variance)), None, split
    deviations = np.clip(_deviations(noise, samples) / samples.scale, 1e-50, 1e50)
    return observed, np.tile(np.sqrt(np.mean(deviations**2, axis=1) / split), split), split
