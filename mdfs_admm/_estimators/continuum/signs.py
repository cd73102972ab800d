"""Signs that a record holds lines. The search for them takes long on a radio channel, and gains nothing there."""

import math

import numpy as np
import scipy.fft

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import Matrix
from mdfs_admm._core.spectrum.nufft import RegularSums
from mdfs_admm._estimators.continuum.candidates import Hypothesis, Weighted
from mdfs_admm._estimators.continuum.sums import TINY, Sites, squared

# Lines take 2 to 2.5 degrees of freedom for each parameter of their spectrum, and radio channels 4 or more.
_PEAKED = 3.2
# A strong line takes up to ten parameters. Past this many, the search for lines takes far longer than the rest.
_MOST_PARAMETERS = 150
# With snapshots, or two samples on an axis, channels can look like lines too. Those are sought in small records only.
_SMALL = 2048
# Lines have at least this `line_share`. Under a spectrum per axis, most radio channels have less than 0.7.
_SPECULAR = 0.8
# A correlation counts from this many standard deviations.
_CORRELATED = 4.0
# A record decays if its first half has this many times the power of its second.
_DECAYING = 2.5
# It drifts if a slope and a bow hold this many times the noise's variance, and the prior is so many bins from zero.
_DRIFTING, _CLEAR_OF_ZERO = 20.0, 2.0
# A sweep is sought over this share of the record, and counts from so many nats above the best that chance gives.
_LAG, _SWEEPING = 0.125, 2.0
# A test needs no more digits of a transform.
_ACCURACY = 1e-4


def _decays(observed: Observed) -> bool:
    """Whether the samples fall off along every long axis, as a spectrum cannot say that they do."""
    sampling = observed.sampling
    if isinstance(sampling, Matrix):
        return False
    energies = squared(observed.values).sum(axis=1)
    gains = np.ones(len(energies)) if sampling.weights is None else squared(sampling.weights)
    halves = [own < (own.min() + own.max()) / 2 for own in sampling.coordinates if np.ptp(own)]
    return bool(halves) and all(
        energies[first].sum() / gains[first].sum() > _DECAYING * energies[~first].sum() / gains[~first].sum()
        for first in halves
    )


def _residual(observed: Observed, candidate: Hypothesis) -> np.ndarray:
    signal, _ = candidate.posterior(Sites.of(observed.sampling))
    return observed.values - observed.cancelled(observed.sampling.apply(signal))


def _drifts(observed: Observed, best: Hypothesis) -> bool:
    """Whether a series has a slope or a bow that the prior does not hold, and that so passes for noise."""
    sampling, is_band = observed.sampling, (observed.widths > 0).any(axis=1)
    assert not isinstance(sampling, Matrix)
    gaps = (np.abs(wrap(observed.centres)) - observed.widths / 2)[is_band] * observed.spans
    if gaps.min(initial=np.inf) < _CLEAR_OF_ZERO:
        return False
    times = sampling.coordinates[0] / sampling.shape[0] - 0.5
    terms = np.column_stack([np.ones(len(times)), times, times**2])
    basis = np.linalg.qr(terms if sampling.weights is None else sampling.weights[:, None] * terms)[0][:, 1:]
    least = _DRIFTING * best.variance * observed.snapshots
    if squared(basis.conj().T @ observed.values).sum() < least:
        return False
    # Through gaps the signal itself leaks into those terms.
    return bool(squared(basis.conj().T @ _residual(observed, best)).sum() > least)


def _lies_in_coloured_noise(observed: Observed, best: Hypothesis) -> bool:
    """Whether a series is mostly lines, and neighbours in its residual are more alike than the fit makes them."""
    assert not isinstance(observed.sampling, Matrix)
    if best.line_share < _SPECULAR:
        return False
    residual = _residual(observed, best)[np.argsort(observed.sampling.coordinates[0])]
    correlation = abs(np.vdot(residual[1:], residual[:-1])) / (squared(residual).sum() + TINY)
    return bool(correlation > 2 * best.freedom / observed.size + _CORRELATED / math.sqrt(observed.size))


def _sweeps(observed: Observed) -> bool:
    """Whether a series is like itself a while later at another frequency: a peak of its ambiguity function."""
    sampling = observed.sampling
    assert not isinstance(sampling, Matrix)
    low, high = (observed.centres - observed.widths / 2).min(), (observed.centres + observed.widths / 2).max()
    low, step = max(low, 0) if observed.real else low, 1 / (2 * observed.spans[0])
    frequencies = np.arange(low, min(high, low + (0.5 if observed.real else 1)), step)
    if len(frequencies) < 1 / _LAG:
        return False
    values = observed.values if sampling.weights is None else sampling.weights.conj()[:, None] * observed.values
    sums = RegularSums([sampling.coordinates[0].astype(float)], [low], [step], [len(frequencies)], _ACCURACY)(values)
    sums[(np.abs(frequencies[:, None] - observed.centres.T) > observed.widths.T / 2).all(axis=1)] = 0
    # Strong lines would hide the sweep, so no frequency counts for more than the mean.
    sums /= np.sqrt(np.maximum(squared(sums), squared(sums).mean())) + TINY
    later = sums * np.exp(2j * np.pi * frequencies * _LAG * observed.spans[0])[:, None]

    def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """At shifts of over a bin, where steady lines have none."""
        first, second = (scipy.fft.fft(own, 2 * len(sums), axis=0) for own in (first, second))
        return scipy.fft.ifft((first * second.conj()).sum(axis=1))[3:-2]

    # Two frequencies in a bin are not independent.
    chance = 2 * correlation(squared(sums), squared(sums)).real + 1
    return bool((squared(correlation(later, sums)) / chance).max() > math.log(len(sums)) + _SWEEPING)


def _is_peaked(observed: Observed, candidate: Hypothesis) -> bool:
    is_small = observed.values.size <= _SMALL
    if candidate.is_per_axis:
        assert not isinstance(observed.sampling, Matrix)
        if candidate.line_share < _SPECULAR:
            return False
        return is_small or all(len(np.unique(axis)) != 2 for axis in observed.sampling.coordinates)
    if not is_small and observed.snapshots > 1:
        return False
    freedom = candidate.freedom / observed.snapshots
    if observed.has_mean:
        freedom -= 2  # the mean, and the nodes beside it
    return freedom <= _PEAKED * candidate.parameters


def may_be_lines(observed: Observed, weighted: Weighted) -> bool:
    best = weighted[0][1]
    if best.parameters > _MOST_PARAMETERS:
        return False
    if any(_is_peaked(observed, own) for _, own in weighted) or _decays(observed):
        return True
    if isinstance(observed.sampling, Matrix) or len(observed.spans) > 1:
        return False
    return _drifts(observed, best) or _lies_in_coloured_noise(observed, best) or _sweeps(observed)
