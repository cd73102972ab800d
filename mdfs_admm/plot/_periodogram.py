"""The periodogram, scaled so that a lone steady line peaks at its amplitude; and what else is drawn on that scale."""

import math

import numpy as np

from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Matrix, Picks, Points
from mdfs_admm.plot._surface import Surface, evaluate
from mdfs_admm.plot._view import PlotView

# In dB. Where the floor falls by more, the side lobes of its top would hide its foot.
_STEEP = 40.0


def periodogram(
    samples: Samples, values: np.ndarray, real: bool, view: PlotView, frequencies: np.ndarray, share: float = 1.0
) -> Surface:
    """Of `values`, which are laid out like `samples.given`. A cosine has half of its amplitude at +f."""
    sampling, values = samples.sampling, values / samples.scale
    scale = (1 + real) * samples.unit / (sampling.count * math.sqrt(values.shape[1]))
    if values.shape[1] > len(values):
        # Only the sum of powers is shown, and a square factor gives the same one from fewer transforms.
        values = np.asarray(np.linalg.qr(values.T, mode="r")).T
    places = sampling.places if isinstance(sampling, Points) else None
    return evaluate(scale * sampling.adjoint(values), samples.shape, view, frequencies, places, share)


def tapered(values: np.ndarray, samples: Samples, result: Estimate) -> np.ndarray:
    """Times a Hann window of unit power on each axis along which the floor is steep. Gaps would leak in spite of it."""
    if isinstance(samples.sampling, Picks) and samples.sampling.is_whole and result._floor.decibels > _STEEP:
        for axis in {profile.axis for profile in result._floor.profiles}:
            window = np.hanning(samples.shape[axis] + 2)[1 + samples.sampling.coordinates[axis], None]
            values = values * window / np.sqrt(np.mean(window**2))
    return values


def floor(result: Estimate, samples: Samples, nodes: list[np.ndarray]) -> Surface:
    """The RMS height of the periodogram of the noise alone."""
    spectrum = result._floor.on_grid([own / rate for own, rate in zip(nodes, result._placement.rates, strict=True)])
    heights = (1 + result.real) * np.sqrt(spectrum / samples.sampling.count) / samples.gain
    return Surface(nodes, np.broadcast_to(heights, [len(own) for own in nodes]))


def mean_envelopes(samples: Samples, decays: np.ndarray) -> np.ndarray:
    """The share of its amplitude at which each line peaks. `decays` are per sample."""
    shares = np.ones(len(decays))
    for line in np.flatnonzero(decays.any(axis=1)):
        sampling = Picks.everything(samples.shape) if isinstance(samples.sampling, Matrix) else samples.sampling
        exponents = sum(decay * own for decay, own in zip(decays[line], sampling.coordinates, strict=True))
        weights = None if sampling.weights is None else np.abs(sampling.weights) ** 2
        shares[line] = np.average(np.exp(-exponents), weights=weights)
    return shares
