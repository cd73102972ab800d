"""Read the samples and the options of `reconstruct`."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.estimate import _deviations, _is_per_sample
from mdfs_admm._core.input.real import real_problem
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.prior import ROUNDING, Prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points

# The lowest and the highest frequencies of a box.
Corners = tuple[np.ndarray, np.ndarray]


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


def _cut(low: np.ndarray, high: np.ndarray, hole_low: np.ndarray, hole_high: np.ndarray) -> list[Corners]:
    """What a hole leaves of a box: the slabs on either side of it, on one axis after another."""
    overlaps = np.minimum(high, hole_high) - np.maximum(low, hole_low)
    if (overlaps < np.where(high > low, ROUNDING, -ROUNDING)).any():
        return [(low, high)]
    slabs = []
    for axis, along in enumerate(np.eye(len(low), dtype=bool)):
        if hole_low[axis] > low[axis] + ROUNDING:
            slabs.append((low, np.where(along, hole_low, high)))
            low = np.where(along, hole_low, low)
        if hole_high[axis] < high[axis] - ROUNDING:
            slabs.append((np.where(along, hole_high, low), high))
            high = np.where(along, hole_high, high)
    return slabs


def _without(observed: Observed, clutter: Prior) -> Observed:
    """With the boxes cut down to what lies outside the clutter's."""
    sampling = observed.sampling
    uneven = sampling.uneven if isinstance(sampling, Points) else (False,) * len(sampling.shape)
    is_whole = clutter.width == 1
    holes = np.vstack([clutter.centre, -clutter.centre]) if observed.real else clutter.centre
    reaches = np.resize(np.where(is_whole, np.inf, clutter.width / 2), holes.shape)
    corners = list(zip(observed.centres - observed.widths / 2, observed.centres + observed.widths / 2, strict=True))
    for hole, reach in zip(holes, reaches, strict=True):
        images = [
            (0,) if is_uneven or np.isinf(own) else (-1, 0, 1) for is_uneven, own in zip(uneven, reach, strict=True)
        ]
        for image in itertools.product(*images):
            pieces = []
            for low, high in corners:
                centre = hole + np.where(uneven, 0, np.rint((low + high) / 2 - hole)) + image
                pieces += _cut(low, high, centre - reach, centre + reach)
            corners = pieces
    if not corners:
        raise bad_value("`clutter` holds all of `the intervals`, which leaves no signal; narrow it, or widen them")
    lows, highs = np.swapaxes(corners, 0, 1)
    widths = np.where(highs - lows > 1 - ROUNDING, 1.0, highs - lows)
    return replace(observed, centres=(lows + highs) / 2, widths=widths)


def read_observed(
    samples: Samples, prior: Prior, noise: Any, real: bool, clutter: Prior | None = None
) -> tuple[Observed, np.ndarray | None, int]:
    """The samples; the deviation of each, if `noise` gives them, as an RMS over the snapshots; and the rows per sample.

    Under a complex Φ, each sample of a real signal makes two rows.
    """
    problem = Problem(samples.values, samples.sampling, prior, 0.0, max(samples.precision, samples.position_rounding))
    problem = real_problem(problem) if real else problem
    split = problem.sampling.count // samples.sampling.count
    observed = Observed(problem.values, problem.sampling, *boxes(prior, real), real)
    if clutter is not None:
        observed = _without(observed, clutter)
    if noise is None:
        return observed, None, split
    if not _is_per_sample(noise):
        variance = min(float(noise) / samples.scale, 1e50) ** 2 / split
        return replace(observed, variances=(variance, variance)), None, split
    deviations = np.clip(_deviations(noise, samples) / samples.scale, 1e-50, 1e50)
    return observed, np.tile(np.sqrt(np.mean(deviations**2, axis=1) / split), split), split
