"""Nothing in the prior vanishes: what stands out of the floor there is a line with a width, or else a bump."""

import math

import numpy as np

from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.floor import Hill
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.tones import Bumps
from mdfs_admm._report.groups import NARROWER
from mdfs_admm._report.listing import Listing
from mdfs_admm._search.finding import Finding, lines_signal

# A hill that is at most this many bins wide at half its height cannot be told from a line.
_LINE_BINS = 4.0
# Gaussian noise has a fifth of its power in changes of its amplitude. A tone that wanders has less than this share.
_STEADY = 0.05
# A decay is too brief for a line if it lasts under this many cycles, or if it fills half the band; among coloured
# noise, a twelfth.
_FEWEST_CYCLES = 0.8


def _envelope(finding: Finding, hill: Hill, rows: np.ndarray) -> np.ndarray:
    """The residual and these lines, brought down from the hill's centre and averaged in blocks. Empty ones are NaN."""
    problem, real, length = finding.problem, finding.best.scorer.real, finding.best.scorer.lengths[hill.axis]
    own = lines_signal(problem.sampling, finding.model[rows], finding.amplitudes[rows], real)
    times, gains = problem.sampling.coordinates[hill.axis], getattr(problem.sampling, "weights", None)  # type: ignore[union-attr]
    gains = (np.ones(len(times)) if gains is None else gains)[:, None] * ~finding.outliers
    values = (
        (finding.residual + problem.sampling.apply(own))
        * gains.conj()
        * np.exp(-2j * np.pi * wrap(wrap(hill.centre) * times))[:, None]
    )
    most = abs(wrap(hill.centre)) * length if real else len(times) / 2  # a block must average the mirror image out
    count = int(max(2, min(6 * np.ptp(hill.foot) * length, most, len(times) / 4)))
    sums, weights = np.zeros((count, values.shape[1]), complex), np.zeros((count, values.shape[1]))
    blocks = (times * (count / length)).astype(np.intp)
    for column, (own, gain) in enumerate(zip(values.T, gains.T, strict=True)):
        sums[:, column] = np.bincount(blocks, own.real, count) + 1j * np.bincount(blocks, own.imag, count)
        weights[:, column] = np.bincount(blocks, np.abs(gain) ** 2, count)
    return sums * np.where(weights > 0, 1 / np.maximum(weights, 1e-300), np.nan)


def _as_line(finding: Finding, hill: Hill, envelope: np.ndarray, is_inside: bool) -> Listing:
    """Frequency and width by the pulse-pair estimator of Doppler radars."""
    scorer, count, copies = finding.best.scorer, finding.problem.sampling.count, 1 + finding.best.scorer.real
    rate, noise = (
        len(envelope) / scorer.lengths[hill.axis],
        finding.best.floor.variance * hill.base * len(envelope) / count,
    )
    powers = np.nanmean(np.abs(envelope) ** 2, axis=0)
    powers = np.maximum(powers - noise, powers / 4)
    pairs, sizes = envelope[1:] * envelope[:-1].conj(), (np.abs(envelope[1:]) ** 2 + np.abs(envelope[:-1]) ** 2) / 2
    lagged, is_seen = np.nansum(pairs), np.isfinite(pairs)
    coherence = abs(lagged) / max(np.nansum(sizes) - noise * is_seen.sum(), abs(lagged), 1e-300)
    width = max(math.sqrt(2 * (1 - coherence)) * rate / (2 * math.pi), 0.01 * rate / len(envelope))
    along = np.arange(len(scorer.lengths)) == hill.axis
    frequency = along * (wrap(hill.centre) + np.angle(lagged) * rate / (2 * math.pi))
    listing = Listing.of(Model.of(frequency[None], np.array([OUTSIDE])), scorer.snapshots)
    first = np.nan_to_num(envelope)[np.isfinite(envelope).all(axis=1).argmax()]
    listing.place(0, finding.best, frequency, copies * np.sqrt(powers) * np.exp(1j * np.angle(first)), is_inside)
    listing.widths[0], listing.frequency_errors[0] = along * width, along * width / 2
    listing.amplitude_errors[0] = copies * np.nanstd(np.abs(envelope), axis=0) / math.sqrt(len(envelope) / 8 + 1)
    listing.floors[0] = finding.best.floor.variance * hill.base
    listing.energies[0] = copies * powers.sum() * count
    return listing


def _is_phase_noise(finding: Finding, hill: Hill, envelope: np.ndarray, carrier: float) -> bool:
    """Whether the hill leaves the envelope's size alone. Beside a strong `carrier`, other noise puts half there."""
    variance = finding.best.floor.variance
    power, white = variance * hill.power, variance * hill.base * len(envelope) / finding.problem.sampling.count
    changes = min(power, float(np.nanvar(envelope, axis=0).mean()))
    spread = float(np.nanvar(np.abs(envelope), axis=0).mean())
    in_size = spread * (1 + 2 * math.sqrt(2 / envelope.size)) - white / 2  # at most, since few blocks tell little
    return changes > power / 3 and in_size < (0.25 if carrier > 10 * power else _STEADY) * changes


def _wandering(
    finding: Finding, hill: Hill, listing: Listing, members: list[np.ndarray]
) -> tuple[Listing, np.ndarray] | None:
    """The hill as a line, and the listed lines that are part of it: if their sum is steady, or the hill is narrow."""
    scorer = finding.best.scorer
    length, power = scorer.lengths[hill.axis], finding.best.floor.variance * hill.power

    def within(ends: np.ndarray) -> np.ndarray:
        signs = np.array([1, -1][: 1 + scorer.real])[:, None]
        gaps = np.abs(wrap(signs * listing.frequencies[:, hill.axis] - ends.mean())).min(axis=0, initial=np.inf)
        is_narrower = np.abs(listing.decays[:, hill.axis]) < 2 * np.pi * np.ptp(ends)
        return np.flatnonzero((gaps < np.ptp(ends) / 2 + 1 / length) & is_narrower)

    core = within(hill.core)
    energies = listing.energies[core] / (1 + scorer.real) / finding.residual.size
    # A strong neighbour of the strongest line is a line of its own, unless it makes the sum steady.
    trials = [
        (core, False),
        (within(hill.foot), False),
        (core[(energies < 3 * power) | (energies == energies.max(initial=0))], True),
    ]
    is_clear = hill.power / hill.base * finding.residual.size > 2 * scorer.penalties.line
    trials = trials[int(len(core) == len(trials[1][0])) : 2 + int(np.ptp(hill.half) * length <= _LINE_BINS)]
    for joined, is_narrow in trials if is_clear else ():
        envelope = _envelope(finding, hill, np.concatenate([np.zeros(0, np.intp), *(members[row] for row in joined)]))
        own = listing.energies[joined] / (1 + scorer.real) / finding.residual.size
        # Blocks that are too long for the hill average its lines out.
        is_held = np.nanmean(np.abs(envelope) ** 2) > own.sum() / (1 + scorer.real) / 2
        if not is_held or not (is_narrow or _is_phase_noise(finding, hill, envelope, own.max(initial=0))):
            continue
        if own.max(initial=0) < 10 * (power + own.sum() - own.max(initial=0)) and not (
            len(own) and listing.decays[joined[own.argmax()]].any() and own.max() > power
        ):
            return _as_line(finding, hill, envelope, bool((listing.boxes[joined] != OUTSIDE).any())), joined
        line = listing[joined[[own.argmax()]]]  # the hill is only this line's skirt
        line.widths[0, hill.axis] = math.hypot(
            line.widths[0, hill.axis], hill.width * math.sqrt(power / (power + own.max()))
        )
        line.floors[0] = finding.best.floor.variance * hill.base
        return line, joined
    return None


def _are_brief(finding: Finding, listing: Listing) -> np.ndarray:
    """Lines in the prior that only mend the first samples of a far narrower one that is about as strong or stronger."""
    scorer, prior = finding.best.scorer, finding.problem.prior
    if (
        finding.best.is_exact
        or scorer.request.order is not None
        or not scorer.request.optional.any()
        or len(listing) < 2
    ):
        return np.zeros(len(listing), bool)
    decays, bands = np.maximum(listing.decays, 0), prior.width[listing.boxes]
    is_broad = (decays / math.pi > np.maximum(bands / (12 if scorer.noise.is_coloured else 2), 8 / scorer.lengths)) | (
        scorer.real
        & (_FEWEST_CYCLES * decays > np.abs(wrap(listing.frequencies)))
        & (decays * scorer.lengths > NARROWER)
    )
    spreads = (decays + 1 / scorer.lengths).max(axis=1)
    has_master = ((NARROWER * spreads < 2 * spreads[:, None]) & (2 * listing.energies > listing.energies[:, None])).any(
        axis=1
    )
    return np.asarray(is_broad.any(axis=1) & has_master & (listing.boxes != OUTSIDE))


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
    is_series = np.count_nonzero(scorer.lengths > 1) == 1
    hills: list[Hill] = []
    for hill in floor.hills(scorer.real and is_series):
        along = np.arange(dimensions) == hill.axis
        places = np.where(along, wrap(hill.centre), prior.centre)
        distances = homes(prior, np.where(along, hill.top, places), scorer.real)[2]
        if distances.min() > np.ptp(hill.half) / 2 or any(h.foot[0] <= hill.centre <= h.foot[1] for h in hills):
            continue
        has_cycles = not scorer.real or abs(wrap(hill.top)) > np.ptp(hill.half)
        if is_series and has_cycles and (found := _wandering(finding, hill, listing, members)) and kept[found[1]].all():
            extra, kept[found[1]] = extra + found[0], False
            hills.append(hill)
        elif distances.min() <= 1e-12:
            box, others = distances.argmin(), [own for own in floor.profiles if own.axis != hill.axis]
            power = floor.variance * hill.power * math.prod(np.exp(own.values).mean() for own in others)
            widths = np.where(along, hill.width, prior.width[box] / math.sqrt(12))
            bumps.append((places[box], widths, power * (1 + (scorer.real and is_series))))
    bumps.sort(key=lambda bump: -bump[2])
    places, widths = (np.reshape([bump[part] for bump in bumps], (-1, dimensions)) for part in (0, 1))
    nearest, boxes, _ = homes(prior, places, scorer.real)
    return listing[kept] + extra, hills, Bumps(nearest, widths, np.array([bump[2] for bump in bumps], float)), boxes
