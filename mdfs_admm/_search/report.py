"""An explanation, in the user's terms."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._fit.atoms import at_origin
from mdfs_admm._fit.model import OUTSIDE
from mdfs_admm._model.errors import Status
from mdfs_admm._model.estimate import Estimate
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.prior import Prior, wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.sampling import Points
from mdfs_admm._model.signal import Signal
from mdfs_admm._model.tones import Lines
from mdfs_admm._search.explain import Explanation
from mdfs_admm._search.finding import lines_signal, trend_signal
from mdfs_admm._search.listing import list_lines


def _around(problem: Problem) -> Prior:
    """The whole spectrum, signed on the axes where the user's bands are, and on those that have no period."""
    prior = problem.prior
    whole, signed = Prior.everywhere(problem.shape, prior.rates), (np.minimum(prior.low, prior.high) < 0).any(axis=0)
    if isinstance(problem.sampling, Points):
        signed = signed | problem.sampling.uneven
    return Prior(whole.low - whole.high / 2 * signed, whole.high - whole.high / 2 * signed, prior.rates)


def as_written(
    problem: Problem, frequencies: np.ndarray, boxes: np.ndarray, real: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in the user's units and bands, and which were turned into their mirror images.

    Of a cosine's f and −f, the one whose first nonzero component is in [0, ½] is taken, if the prior holds it.
    """
    prior, outside = problem.prior, boxes == OUTSIDE
    signed = wrap(frequencies)
    decisive = (np.abs(signed) > 1e-9) & (np.abs(signed) < 0.5 - 1e-9)
    negative = (signed * decisive)[np.arange(len(boxes)), decisive.argmax(axis=1)] < 0
    mirrored, homes, distances = prior.nearest(-frequencies)
    turned = negative & real & (outside | (distances <= 1e-12))
    inner = prior.report(np.where(turned[:, None], mirrored, frequencies), np.where(turned, homes, boxes))
    outer = _around(problem).report(np.where(turned[:, None], -frequencies, frequencies), np.zeros(len(boxes), np.intp))
    return np.where(outside[:, None], outer, inner), turned


def _floor(explanation: Explanation, variance: float) -> Floor:
    """Scaled to the samples' own variance, where they had weights."""
    floor, deviations = explanation.finding.floor, explanation.deviations
    if floor is None:
        return Floor(variance)
    return floor if deviations is None else floor.scaled(np.mean(deviations**2) / np.exp(2 * np.log(deviations).mean()))


def report(
    explanation: Explanation, problem: Problem, samples: Samples, scales: np.ndarray, status: Status
) -> Estimate:
    """Each column of the problem's values is that of the samples over its entry in `scales`."""
    finding, rates = explanation.finding, problem.prior.rates
    moves = finding.scene.moves
    request, real, units = moves.request, moves.request.real, samples.unit * scales
    listing, slow = list_lines(finding)
    frequencies, turned = as_written(problem, listing.frequencies, listing.boxes, real)
    amplitudes = units * np.where(turned[:, None], listing.amplitudes.conj(), listing.amplitudes)
    inside = listing.boxes != OUTSIDE
    column = slice(None) if samples.snapshot_axis is not None else 0

    every, turned = as_written(problem, finding.model.frequencies, finding.model.boxes, real)
    starts = (1 + real) * units * finding.amplitudes * at_origin(finding.model.poles, moves.lengths)[:, None]
    signal = Signal(
        every / rates + 1j * finding.model.poles.imag,
        np.where(turned[:, None], starts.conj(), starts),
        replace(finding.trend, coefficients=units * finding.trend.coefficients),
        real,
    )
    baseline = trend_signal(problem.sampling, signal.trend)
    if slow.any():
        baseline = baseline + units * lines_signal(
            problem.sampling, finding.model[slow], finding.amplitudes[slow], real
        )
    offset = baseline.mean(axis=0)[column] if real or not finding.trend.is_constant else np.float64(0)

    # Complex samples of a real signal were split into two real ones, each with half of the noise's variance.
    split = problem.sampling.count // samples.sampling.count
    variance = explanation.variance
    if request.noise is not None:
        variance = request.noise**2
    elif explanation.deviations is not None and request.deviations is not None:
        variance = float(np.mean(explanation.deviations**2))
    size = samples.scale * math.sqrt(split * np.mean(scales**2))
    outliers, misfits, values = explanation.outliers, explanation.residual, problem.values
    if outliers.any() or np.ptp(scales):
        misfits, values = (misfits * scales)[~outliers], (values * scales)[~outliers]
    return Estimate(
        x=samples.as_signal(units * finding.signal),
        frequencies=frequencies[inside],
        amplitudes=amplitudes[inside, column],
        frequency_errors=listing.frequency_errors[inside] * rates,
        amplitude_errors=(units * listing.amplitude_errors)[inside, column],
        noise=size * math.sqrt(variance),
        residual=math.sqrt(np.vdot(misfits, misfits).real / (np.vdot(values, values).real or 1.0)),
        outside=Lines(frequencies[~inside], amplitudes[~inside, column]),
        offset=offset if offset.ndim else offset.item(),
        real=real,
        status=status,
        solve_time=moves.fitter.clock.elapsed,
        decays=listing.decays[inside] * rates,
        decay_errors=listing.decay_errors[inside] * rates,
        widths=listing.widths[inside] * rates,
        snr=listing.snr[inside],
        outliers=_as_flags(samples, np.asarray(outliers.reshape(split, -1, problem.snapshots).any(axis=0))),
        baseline=samples.as_signal(np.broadcast_to(baseline, finding.signal.shape).astype(finding.signal.dtype)),
        outside_decays=listing.decays[~inside] * rates,
        _floor=_floor(explanation, variance).scaled(size * size),
        _signal=signal,
        _placement=samples.placement,
    )


def _as_flags(samples: Samples, flags: np.ndarray) -> np.ndarray:
    spread = np.zeros((math.prod(samples.layout), flags.shape[1]), bool)
    spread[samples.positions] = flags
    spread = spread.reshape(*samples.layout, -1)
    return spread[..., 0] if samples.snapshot_axis is None else np.moveaxis(spread, -1, samples.snapshot_axis)
