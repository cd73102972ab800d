"""A finding, in the user's terms."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.floor import Floor, Hill
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, Prior, wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm._core.model.signal import Signal
from mdfs_admm._core.model.tones import Bumps, Lines
from mdfs_admm._engine.report.bumps import with_bumps
from mdfs_admm._engine.report.listing import Listing, list_lines
from mdfs_admm._engine.report.main_lines import main_lines
from mdfs_admm._engine.report.smoothing import with_courses
from mdfs_admm._engine.search.finding import Finding, formula, lines_signal, trend_signal

# A component this near to 0 or ½ is its own mirror image.
_UNSIGNED = 1e-9
# A line without any power is listed at −300 dB.
_FAINTEST = 1e-30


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
    decisive = (np.abs(signed) > _UNSIGNED) & (np.abs(signed) < 0.5 - _UNSIGNED)
    negative = (signed * decisive)[np.arange(len(boxes)), decisive.argmax(axis=1)] < 0
    mirrored, homes, distances = prior.nearest(-frequencies)
    turned = negative & real & (outside | (distances <= ROUNDING))
    inner = prior.report(np.where(turned[:, None], mirrored, frequencies), np.where(turned, homes, boxes))
    outer = _around(problem).report(np.where(turned[:, None], -frequencies, frequencies), np.zeros(len(boxes), np.intp))
    return np.where(outside[:, None], outer, inner), turned


def in_decibels(ratios: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratios, _FAINTEST))


def lead_in(finding: Finding) -> np.ndarray:
    """The rows before any line starts, unless every sample is to be kept."""
    start, scorer = finding.model.gates[:, 0].min(initial=math.inf), finding.best.scorer
    if not (math.isfinite(start) and scorer.request.outliers) or isinstance(finding.problem.sampling, Matrix):
        return np.zeros(len(finding.residual), bool)
    return np.asarray(finding.problem.sampling.coordinates[scorer.lengths.argmax()] < start)


def _floor(finding: Finding, variance: float) -> Floor:
    """Scaled to the samples' own variance, where they had weights."""
    floor, deviations = finding.floor, finding.deviations
    if floor is None:
        return Floor(variance)
    return floor if deviations is None else floor.scaled(np.mean(deviations**2) / np.exp(2 * np.log(deviations).mean()))


def _listing(finding: Finding) -> tuple[Listing, list[Hill], Bumps, np.ndarray]:
    """The lines by falling energy, their hills, the bumps as written, and the fitted lines that are baseline."""
    scorer, prior = finding.best.scorer, finding.problem.prior
    whole, main = finding, main_lines(finding.best)
    finding = finding if main is finding.best else replace(finding, parts=[main, *finding.parts[1:]])
    listing, members, slow = list_lines(finding.best)
    for part in finding.parts[1:]:
        own, own_members, own_slow = list_lines(part)
        members += [rows + len(slow) for rows in own_members]
        listing, slow = listing + own, np.append(slow, own_slow)
    listing, hills, bumps, boxes = with_bumps(finding, listing, members)
    listing = listing[np.argsort(-listing.energies, kind="stable")]
    if scorer.request.order is not None:
        listing = listing[(listing.boxes == OUTSIDE) | (np.cumsum(listing.boxes != OUTSIDE) <= scorer.request.order)]
    half_bands = np.where((listing.boxes == OUTSIDE)[:, None], 1.0, prior.width[listing.boxes]) / 2
    listing.frequency_errors, listing.widths = np.minimum([listing.frequency_errors, listing.widths], half_bands)
    places = as_written(finding.problem, bumps.frequencies, boxes, scorer.real)[0]
    if finding.best is not whole.best:
        slow = np.zeros(len(whole.model), bool)
    return listing, hills, Bumps(places, bumps.widths * prior.rates, bumps.powers), slow


def _formula(finding: Finding, units: np.ndarray) -> Signal:
    """With each frequency in the period that the user's band names, which matters between the samples."""
    model, amplitudes, real, problem = finding.model, finding.amplitudes, finding.best.scorer.real, finding.problem
    if finding.phase_noise:
        model, amplitudes = model + finding.phase_noise.model, np.vstack([amplitudes, finding.phase_noise.amplitudes])
    written, turned = as_written(problem, model.frequencies, model.boxes, real)
    values, amplitudes = model.values.copy(), np.where(turned[:, None], amplitudes.conj(), amplitudes)
    values[turned, :, 0] *= -1
    periods = np.rint(written / problem.prior.rates - values[:, : model.dimensions, 0])
    values[:, : model.dimensions, 0] += periods
    amplitudes = units * amplitudes * (1 - 2 * (periods @ finding.trend.spans % 2))[:, None]
    return formula(
        model.at(values), amplitudes, replace(finding.trend, coefficients=units * finding.trend.coefficients), real
    )


def report(finding: Finding, samples: Samples, scales: np.ndarray, status: Status) -> Estimate:
    """Each column of the problem's values is that of the samples over its entry in `scales`."""
    problem, scorer = finding.problem, finding.best.scorer
    request, real, rates, units = scorer.request, scorer.real, problem.prior.rates, samples.unit * scales
    listing, hills, bumps, slow = _listing(finding)
    finding = with_courses(finding, hills)
    frequencies, turned = as_written(problem, listing.frequencies, listing.boxes, real)
    amplitudes = units * np.where(turned[:, None], listing.amplitudes.conj(), listing.amplitudes)
    inside, signal = listing.boxes != OUTSIDE, _formula(finding, units)
    column = slice(None) if samples.snapshot_axis is not None else 0

    baseline = trend_signal(problem.sampling, signal.trend)
    if slow.any():
        baseline = baseline + units * lines_signal(
            problem.sampling, finding.model[slow], finding.amplitudes[slow], real
        )
    offset = baseline.mean(axis=0)[column] if real or not finding.trend.is_constant else np.float64(0)

    variance = finding.variance if request.noise is None else request.noise**2
    if finding.deviations is not None and request.deviations is not None:
        variance = float(np.mean(finding.deviations**2))
    floors = finding.best.variance if finding.floor is None else finding.floor(listing.frequencies)
    floors = np.where(np.isnan(listing.floors), floors, listing.floors) * 2 / scorer.parts + TINY
    # Complex samples of a real signal were split into two real ones, each with half of the noise's variance.
    split = problem.sampling.count // samples.sampling.count
    size = samples.scale * math.sqrt(split * np.mean(scales**2))
    outliers, misfits, values = finding.outliers | lead_in(finding)[:, None], finding.residual, problem.values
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
        solve_time=scorer.clock.elapsed,
        decays=listing.decays[inside] * rates,
        decay_errors=listing.decay_errors[inside] * rates,
        widths=listing.widths[inside] * rates,
        snr=in_decibels(listing.energies / floors / problem.snapshots)[inside],
        outliers=_as_flags(samples, np.asarray(outliers.reshape(split, -1, problem.snapshots).any(axis=0))),
        baseline=samples.as_signal(np.broadcast_to(baseline, finding.signal.shape).astype(finding.signal.dtype)),
        outside_decays=listing.decays[~inside] * rates,
        _floor=_floor(finding, variance).scaled(size * size),
        _signal=signal,
        _placement=samples.placement,
        bumps=bumps._replace(powers=bumps.powers * np.mean(scales**2) * samples.unit * samples.unit),
        chirps=(np.where(turned[:, None], -1, 1) * listing.chirps * rates**2)[inside] + 0.0,
        extents=listing.gates[inside] / rates[scorer.lengths.argmax()],
        clutter=None if finding.clutter is None else samples.as_signal(units * finding.clutter),
    )


def _as_flags(samples: Samples, flags: np.ndarray) -> np.ndarray:
    spread = np.zeros((math.prod(samples.layout), flags.shape[1]), bool)
    spread[samples.positions] = flags
    spread = spread.reshape(*samples.layout, -1)
    return spread[..., 0] if samples.snapshot_axis is None else np.moveaxis(spread, -1, samples.snapshot_axis)
