"""Nothing in the prior vanishes: what stands out of the floor there is a line with a width, or else a bump."""

import math
from collections.abc import Iterator

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.floor import Hill
from mdfs_admm._core.model.precision import ROOT_TWELVE, TINY
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._core.model.tones import Bumps
from mdfs_admm._engine.report.groups import NARROWER
from mdfs_admm._engine.report.listing import Listing
from mdfs_admm._engine.search.finding import Finding, lines_signal

# A hill cannot be told from a line if it is at most this many bins wide at half its height, and that many at a tenth.
_LINE_BINS, _LINE_CORE = 4.0, 16.0
# Gaussian noise has a fifth of its power in changes of its amplitude. Phase noise has less than the first share; or
# than the second beside a strong carrier, where other noise has half.
_STEADY, _STEADY_BESIDE_CARRIER = 0.05, 0.25
# A line with this many times the power of what surrounds it is a carrier; with that many, it is no part of a hill.
_CARRIER, _OWN_LINE = 10, 3
# The envelope's changes must hold this share of a hill's power.
_HELD = 1 / 3
# An envelope has this many blocks for each bin of a hill's foot, of at least that many samples; so many are worth one.
_BLOCKS_PER_BIN, _FEWEST_SAMPLES, _DEPENDENCE = 6, 4, 8
# A hill keeps at least this share of the envelope's power against the noise, and that width in bins.
_LEAST_POWER, _LEAST_WIDTH = 0.25, 0.01
# A decay is too brief for a line if it lasts under this many cycles. So it is if it is that many bins wide, and fills
# the third share of the band, or among coloured noise the fourth.
_FEWEST_CYCLES, _BROAD_BINS, _OF_BAND, _OF_BAND_IN_COLOUR = 0.8, 8, 1 / 2, 1 / 12


def _envelope(finding: Finding, hill: Hill, rows: np.ndarray) -> np.ndarray:
    """The residual and these lines, brought down from the hill's centre and averaged in blocks. Empty ones are NaN."""
    problem, real, length = finding.problem, finding.best.scorer.real, finding.best.scorer.lengths[hill.axis]
    own = lines_signal(problem.sampling, finding.model[rows], finding.amplitudes[rows], real)
    times, gains = problem.sampling.coordinates[hill.axis], getattr(problem.sampling, "weights", None)  # type: ignore[union-attr]
    gains = (np.ones(len(times)) if gains is None else gains)[:, None] * ~finding.outliers
    turns = np.exp(-2j * np.pi * wrap(wrap(hill.centre) * times))
    values = (finding.residual + problem.sampling.apply(own)) * gains.conj() * turns[:, None]
    most = abs(wrap(hill.centre)) * length if real else len(times) / 2  # a block must average the mirror image out
    count = int(max(2, min(_BLOCKS_PER_BIN * np.ptp(hill.foot) * length, most, len(times) / _FEWEST_SAMPLES)))
    sums, weights = np.zeros((count, values.shape[1]), complex), np.zeros((count, values.shape[1]))
    blocks = (times * (count / length)).astype(np.intp)
    for column, (own, gain) in enumerate(zip(values.T, gains.T, strict=True)):
        sums[:, column] = np.bincount(blocks, own.real, count) + 1j * np.bincount(blocks, own.imag, count)
        weights[:, column] = np.bincount(blocks, np.abs(gain) ** 2, count)
    return sums * np.where(weights > 0, 1 / np.maximum(weights, TINY), np.nan)


def _as_line(finding: Finding, hill: Hill, envelope: np.ndarray, is_inside: bool) -> Listing:
    """Frequency and width by the pulse-pair estimator of Doppler radars."""
    scorer, count, copies = finding.best.scorer, finding.problem.sampling.count, 1 + finding.best.scorer.real
    rate = len(envelope) / scorer.lengths[hill.axis]
    noise = finding.best.floor.variance * hill.base * len(envelope) / count
    powers = np.nanmean(np.abs(envelope) ** 2, axis=0)
    powers = np.maximum(powers - noise, _LEAST_POWER * powers)
    pairs, sizes = envelope[1:] * envelope[:-1].conj(), (np.abs(envelope[1:]) ** 2 + np.abs(envelope[:-1]) ** 2) / 2
    lagged, is_seen = np.nansum(pairs), np.isfinite(pairs)
    coherence = abs(lagged) / max(np.nansum(sizes) - noise * is_seen.sum(), abs(lagged), TINY)
    width = max(math.sqrt(2 * (1 - coherence)) * rate / (2 * math.pi), _LEAST_WIDTH * rate / len(envelope))
    along = np.arange(len(scorer.lengths)) == hill.axis
    frequency = along * (wrap(hill.centre) + np.angle(lagged) * rate / (2 * math.pi))
    listing = Listing.of(Model.of(frequency[None], np.array([OUTSIDE])), scorer.snapshots)
    first = np.nan_to_num(envelope)[np.isfinite(envelope).all(axis=1).argmax()]
    listing.place(0, finding.best, frequency, copies * np.sqrt(powers) * np.exp(1j * np.angle(first)), is_inside)
    listing.widths[0], listing.frequency_errors[0] = along * width, along * width / 2
    listing.amplitude_errors[0] = (
        copies * np.nanstd(np.abs(envelope), axis=0) / math.sqrt(len(envelope) / _DEPENDENCE + 1)
    )
    listing.floors[0] = finding.best.floor.variance * hill.base
    listing.energies[0] = copies * powers.sum() * count
    return listing


def _is_phase_noise(finding: Finding, hill: Hill, envelope: np.ndarray, carrier: float) -> bool:
    """Whether the hill leaves the envelope's size alone. `carrier` is the strongest line's power."""
    variance = finding.best.floor.variance
    power, white = variance * hill.power, variance * hill.base * len(envelope) / finding.problem.sampling.count
    changes = min(power, float(np.nanvar(envelope, axis=0).mean()))
    spread = float(np.nanvar(np.abs(envelope), axis=0).mean())
    in_size = spread * (1 + 2 * math.sqrt(2 / envelope.size)) - white / 2  # at most, since few blocks tell little
    allowed = _STEADY_BESIDE_CARRIER if carrier > _CARRIER * power else _STEADY
    return changes > _HELD * power and in_size < allowed * changes


def _parts_of(finding: Finding, hill: Hill, listing: Listing, powers: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Sets of listed lines that may be part of the hill, and whether each is so even if their sum is not steady."""
    scorer = finding.best.scorer
    length, power = scorer.lengths[hill.axis], finding.best.floor.variance * hill.power

    def within(ends: np.ndarray) -> np.ndarray:
        signs = np.array([1, -1][: 1 + scorer.real])[:, None]
        gaps = np.abs(wrap(signs * listing.frequencies[:, hill.axis] - ends.mean())).min(axis=0, initial=np.inf)
        is_narrower = np.abs(listing.decays[:, hill.axis]) < 2 * np.pi * np.ptp(ends)
        return np.flatnonzero((gaps < np.ptp(ends) / 2 + 1 / length) & is_narrower)

    core, foot = within(hill.core), within(hill.foot)
    if len(core) != len(foot):
        yield core, False
    yield foot, False
    if np.ptp(hill.half) * length <= _LINE_BINS and np.ptp(hill.core) * length <= _LINE_CORE:
        # A strong neighbour of the strongest line is a line of its own, unless it makes the sum steady.
        yield core[(powers[core] < _OWN_LINE * power) | (powers[core] == powers[core].max(initial=0))], True


def _with_skirt(finding: Finding, hill: Hill, line: Listing, carrier: float) -> Listing:
    """One line of this power, whose skirt the hill is."""
    power = finding.best.floor.variance * hill.power
    skirt = hill.width * math.sqrt(power / (power + carrier))
    line.widths[0, hill.axis] = math.hypot(line.widths[0, hill.axis], skirt)
    line.floors[0] = finding.best.floor.variance * hill.base
    return line


def _hill_as_line(
    finding: Finding, hill: Hill, listing: Listing, members: list[np.ndarray]
) -> tuple[Listing, np.ndarray] | None:
    """The hill as a line, and the listed lines that are part of it: if their sum is steady, or the hill is narrow."""
    scorer, power = finding.best.scorer, finding.best.floor.variance * hill.power
    if hill.power / hill.base * finding.residual.size <= 2 * scorer.penalties.line:
        return None
    powers = listing.energies / (1 + scorer.real) / finding.residual.size
    for joined, is_narrow in _parts_of(finding, hill, listing, powers):
        envelope = _envelope(finding, hill, np.concatenate([np.zeros(0, np.intp), *(members[row] for row in joined)]))
        total, carrier = powers[joined].sum(), powers[joined].max(initial=0)
        # Blocks that are too long for the hill average its lines out.
        is_held = np.nanmean(np.abs(envelope) ** 2) > total / (1 + scorer.real) / 2
        if not is_held or not (is_narrow or _is_phase_noise(finding, hill, envelope, carrier)):
            continue
        strongest = listing[joined[np.argsort(-powers[joined], kind="stable")[:1]]]
        is_ring_down = strongest.decays.any() and carrier > power
        if is_ring_down or carrier >= _CARRIER * (power + total - carrier):
            return _with_skirt(finding, hill, strongest, carrier), joined
        return _as_line(finding, hill, envelope, bool((listing.boxes[joined] != OUTSIDE).any())), joined
    return None


def _are_brief(finding: Finding, listing: Listing) -> np.ndarray:
    """Lines in the prior that only mend the first samples of a far narrower one that is about as strong or stronger."""
    scorer, prior = finding.best.scorer, finding.problem.prior
    is_open = scorer.request.order is None and scorer.request.optional.any()
    if finding.best.is_exact or not is_open or len(listing) < 2:
        return np.zeros(len(listing), bool)
    decays, bands = np.maximum(listing.decays, 0), prior.width[listing.boxes]
    share = _OF_BAND_IN_COLOUR if scorer.noise.is_coloured else _OF_BAND
    is_broad = decays / math.pi > np.maximum(share * bands, _BROAD_BINS / scorer.lengths)
    if scorer.real:
        is_broad |= (_FEWEST_CYCLES * decays > np.abs(wrap(listing.frequencies))) & (decays * scorer.lengths > NARROWER)
    spreads = (decays + 1 / scorer.lengths).max(axis=1)
    are_masters = (NARROWER * spreads < 2 * spreads[:, None]) & (2 * listing.energies > listing.energies[:, None])
    return np.asarray(is_broad.any(axis=1) & are_masters.any(axis=1) & (listing.boxes != OUTSIDE))


def with_bumps(
    finding: Finding, listing: Listing, members: list[np.ndarray]
) -> tuple[Listing, list[Hill], Bumps, np.ndarray]:
    """The listing with the lines that the floor holds, and without brief ones; their hills; the bumps; their boxes."""
    scorer, floor, prior = finding.best.scorer, finding.best.floor, finding.problem.prior
    brief, dimensions = _are_brief(finding, listing), len(scorer.lengths)
    kept, extra = ~brief, listing[:0]
    bumps = [
        (own.frequencies[0], np.abs(own.decays[0]) / (2 * math.pi), own.energies[0] / finding.residual.size)
        for own in map(listing.__getitem__, np.flatnonzero(brief)[:, None])
    ]
    is_real_series = scorer.real and scorer.is_series
    hills: list[Hill] = []
    for hill in floor.hills(is_real_series):
        along = np.arange(dimensions) == hill.axis
        places = np.where(along, wrap(hill.centre), prior.centre)
        distances = homes(prior, np.where(along, hill.top, places), scorer.real)[2]
        if distances.min() > np.ptp(hill.half) / 2 or any(h.foot[0] <= hill.centre <= h.foot[1] for h in hills):
            continue
        has_cycles = not scorer.real or abs(wrap(hill.top)) > np.ptp(hill.half)
        may_be_line = scorer.is_series and has_cycles and scorer.noise.is_coloured
        if may_be_line and (found := _hill_as_line(finding, hill, listing, members)) and kept[found[1]].all():
            extra, kept[found[1]] = extra + found[0], False
            hills.append(hill)
        elif distances.min() <= ROUNDING:
            box, others = distances.argmin(), [own for own in floor.profiles if own.axis != hill.axis]
            power = floor.variance * hill.power * math.prod(np.exp(own.values).mean() for own in others)
            widths = np.where(along, hill.width, prior.width[box] / ROOT_TWELVE)
            bumps.append((places[box], widths, 2 * power if is_real_series else power))
    bumps.sort(key=lambda bump: -bump[2])
    places, widths = (np.reshape([bump[part] for bump in bumps], (-1, dimensions)) for part in (0, 1))
    nearest, boxes, _ = homes(prior, places, scorer.real)
    return listing[kept] + extra, hills, Bumps(nearest, widths, np.array([bump[2] for bump in bumps], float)), boxes
