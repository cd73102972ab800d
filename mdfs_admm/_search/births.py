"""Where a residual asks for one more line."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from mdfs_admm._geometry.base import Spectrum
from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.prior import wrap
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate, Move, is_joint
from mdfs_admm._search.score import Scorer
from mdfs_admm._spectrum import kernels

# Peaks of the residual that are weighed as a new line, in the prior and outside it.
_PEAKS = 4
# A new line is also tried this many bins from the nearest old one, where it would split it.
_SPLIT = 0.3
# Of the changes that one step makes, none gains less than this share of the best, so that none is a side lobe.
BATCH_SHARE = 0.2

# In a large record, this many lines side by side get no further neighbour below this share of the strongest.
CROWD = (7, 0.01)

NO_ROWS = np.zeros(0, np.intp)


def lines_at(scorer: Scorer, frequencies: np.ndarray, boxes: np.ndarray, decays: np.ndarray | None = None) -> Model:
    """With these decays, or the least that they may have."""
    request = scorer.request
    decays = request.least_decays if decays is None else decays
    return Model.of(frequencies, boxes, decays, request.forced | (request.optional & (decays != 0)))


def _summits(spectrum: Spectrum, power: np.ndarray, most: int) -> np.ndarray:
    """The frequencies of the highest local maxima, highest first, by a parabola on each axis."""
    flat = np.ascontiguousarray(power.ravel(), float)
    least = 0.0
    if len(flat) > 20_000:  # noise has about a thousand nodes above this, however many there are
        least = min(math.log(len(flat) / 1000) * float(flat[:: 1 + len(flat) // 4096].mean()), float(flat.max()) / 2)
    places, guesses = np.empty(len(flat), np.intp), np.empty(len(flat))
    count = kernels.candidates(flat, np.array(power.shape), np.array(spectrum.periodic), least, True, places, guesses)
    places, guesses = places[:count], guesses[:count]
    top = np.argpartition(-guesses, most)[:most] if count > most else np.arange(count)
    places = places[top[np.argsort(-guesses[top], kind="stable")]]
    frequencies = np.zeros((len(places), power.ndim))
    for axis, (nodes, index) in enumerate(zip(spectrum.nodes, np.unravel_index(places, power.shape), strict=True)):
        if len(nodes) > 1:
            stride = math.prod(power.shape[axis + 1 :])
            left, here, right = np.cbrt(
                flat[places + ((index + np.arange(-1, 2)[:, None]) % len(nodes) - index) * stride]
            )
            shift = np.minimum(
                np.maximum((right - left) / (2 * np.maximum(2 * here - left - right, 1e-200)), -0.5), 0.5
            )
            frequencies[:, axis] = nodes[index] + shift * (nodes[1] - nodes[0])
    return frequencies


def _over_floor(scorer: Scorer, spectrum: Spectrum) -> np.ndarray:
    """Gaps change what a filter leaves of an atom, so there the floor is read from the spectrum itself."""
    if not scorer.noise.is_coloured:
        return spectrum.power
    if scorer.geometry.count < math.prod(scorer.geometry.problem.shape) and scorer.noise.filters:
        sizes = [min(65, len(nodes)) for nodes in spectrum.nodes]
        return spectrum.power / (np.abs(uniform_filter(spectrum.power, sizes)) + 1e-30 * spectrum.power.max() + 1e-37)
    return spectrum.power * scorer.noise.floor.on_grid(spectrum.nodes).astype(spectrum.power.dtype)


def _peaks(candidate: Candidate, spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and boxes: in the prior, on its edge beside a peak just beyond it, and outside."""
    scorer, prior = candidate.scorer, candidate.scorer.geometry.problem.prior
    frequencies = _summits(spectrum, _over_floor(scorer, spectrum), max(count, 20_000 // (len(prior) + 20)))
    nearest, boxes, distances = homes(prior, frequencies, scorer.real)
    is_far = distances > 1e-12
    is_near = distances * scorer.lengths[scorer.lengths > 1].min(initial=scorer.lengths.max()) < 0.5
    near = np.concatenate([np.flatnonzero(~is_far)[:count], np.flatnonzero(is_far & is_near)[:_PEAKS]])
    far = np.flatnonzero(is_far)[:count]
    return np.vstack([nearest[near], frequencies[far]]), np.append(boxes[near], np.full(len(far), OUTSIDE))


def _is_scanned(scorer: Scorer) -> bool:
    """Whether a scan has nodes all over the prior."""
    is_narrow = (scorer.geometry.problem.prior.width * scorer.lengths < 2) & (scorer.lengths > 1)
    return scorer.geometry.has_scan and not is_narrow.any()


def highest(candidate: Candidate, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and boxes of the highest few peaks in the prior, of these rows."""
    if not _is_scanned(candidate.scorer):
        return candidate.scorer.geometry.climb(rows, _PEAKS)
    frequencies, boxes = _peaks(candidate, candidate.scorer.geometry.scan(rows), _PEAKS)
    return frequencies[boxes != OUTSIDE], boxes[boxes != OUTSIDE]


def places(candidate: Candidate, count: int = 1) -> Model:
    """For this many lines that decay as little as they may: the residual's peaks, and splits of the lines near them."""
    scorer, model, geometry = candidate.scorer, candidate.model, candidate.scorer.geometry
    prior, count = geometry.problem.prior, _PEAKS + 2 * (count - 1)
    frequencies, boxes = model.frequencies[:0], NO_ROWS
    if geometry.has_scan:
        frequencies, boxes = _peaks(candidate, candidate.spectrum, count)
    if not _is_scanned(scorer) or (scorer.request.order is not None and (boxes == OUTSIDE).all()):
        own, own_boxes = geometry.climb(candidate.pulls, count)
        frequencies, boxes = np.vstack([own, frequencies]), np.append(own_boxes, boxes)
    if len(model) and len(inner := frequencies[boxes != OUTSIDE][:_PEAKS]):
        signs = np.array([1, -1][: 1 + scorer.real])[:, None, None]
        others = (signs * model.frequencies).reshape(-1, model.dimensions)
        offsets = wrap(inner[:, None] - others)
        bins = np.sqrt(((offsets * scorer.lengths) ** 2).sum(axis=2))
        rows, nearest = np.arange(len(inner)), bins.argmin(axis=1)
        shares = np.minimum(0.5, _SPLIT / np.maximum(bins[rows, nearest], 1e-300))[:, None]
        splits = prior.nearest((others[nearest] + shares * offsets[rows, nearest])[bins[rows, nearest] < NEIGHBOURS])
        frequencies, boxes = np.vstack([frequencies, splits[0]]), np.append(boxes, splits[1])
    return lines_at(scorer, frequencies, boxes)


def broad_places(candidate: Candidate) -> Model:
    """For a line that is brief: from a bank of decays that grow fourfold, and from the gate of the strongest line."""
    scorer, model, request, lengths = (
        candidate.scorer,
        candidate.model,
        candidate.scorer.request,
        candidate.scorer.lengths,
    )
    lines, free = model[:0], request.decays[0] < request.decays[1]
    if not scorer.geometry.has_scan or scorer.geometry.count > 20_000:
        return lines
    choices = np.unique(np.vstack([free, np.diag(free)[free]]), axis=0)
    bank = 6 * 4.0 ** np.arange(max(1, math.log(lengths.max() / 6, 4)))
    decays = np.clip((bank[:, None, None] * choices / lengths).reshape(-1, len(free)), *request.decays)
    broadest = np.maximum(scorer.geometry.problem.prior.width.max(axis=0), 2 / lengths) * math.pi
    decays = np.unique(decays[(decays <= np.maximum(broadest, request.least_decays)).all(axis=1)], axis=0)
    likes = [lines_at(scorer, 0 * own[None], np.zeros(1, np.intp), own) for own in decays if own.any()]
    likes += [model[[row]] for row in np.flatnonzero(np.isfinite(model.gates).any(axis=1))[:1]]
    least = candidate.unit * scorer.penalties.line / scorer.snapshots / 4
    for like in likes:
        spectrum = scorer.geometry.scan(candidate.pulls, like)
        if scorer.noise.is_coloured or spectrum.power.max() > least:
            own = lines_at(scorer, *_peaks(candidate, spectrum, 2), like.decays[0])
            lines = lines + own.changed(slice(None), gates=like.gates)
    return lines


def novelty(candidate: Candidate, lines: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gram matrix of what these lines have beyond their neighbours, its least diagonal, and their pulls."""
    scorer, model = candidate.scorer, candidate.model
    if not is_joint(scorer, model):
        model = model[model.apart_from(lines, scorer.lengths, scorer.real).min(axis=1) < NEIGHBOURS]
    both, fitter = model + lines, scorer.fitter(model)
    frame, new = fitter.frame(both), slice(len(model), len(both))
    gram = frame.gram(None, False)
    least, old = 1e-12 * gram.diagonal().real + 1e-300, np.flatnonzero(np.arange(len(gram)) % len(both) < len(model))
    if fitter.basis.size:
        overlap = frame.correlate(fitter.basis)
        gram = gram - overlap @ overlap.conj().T
    novel, cross = gram[new, new], gram[old, new]
    if len(old):
        novel = novel - cross.conj().T @ np.linalg.solve(gram[old[:, None], old] + np.diag(least[old]), cross)
    return novel, least[new], frame.correlate(candidate.whitened)[new]


def _faintest(candidate: Candidate, lines: Model) -> np.ndarray | float:
    """The least squared amplitude that is worth a birth at each place. A rough source would take lines without end."""
    scorer, (crowd, share) = candidate.scorer, CROWD
    if (
        len(candidate) < crowd
        or scorer.geometry.count < 1000
        or candidate.cost < 1e-8 * scorer.geometry.energy
        or scorer.request.order
    ):
        return 0.0
    is_near = lines.apart_from(candidate.model, scorer.lengths, scorer.real) < 1.5 * NEIGHBOURS
    powers = (np.abs(candidate.amplitudes / scorer.scales) ** 2).sum(axis=1)
    return share * (is_near * powers).max(axis=1) * (is_near.sum(axis=1) >= crowd)


def birth(candidate: Candidate, lines: Model, most: int = 1) -> Move | None:
    """The best of these lines; or up to `most`, if they are far from each other and from the old ones."""
    scorer, model, record = candidate.scorer, candidate.model, candidate.scorer.record
    order, outside = scorer.request.order or 0, len(model) - model.inside
    most_inside = min(order, record.most_inside) if model.inside < order else record.most_inside
    room = np.array([most_inside - model.inside, record.most_outside - outside])
    lines = lines[room[(lines.boxes == OUTSIDE).astype(int)] > 0]
    most = min(most, record.setting.most_lines - len(model), 1 + scorer.freedom(model) // 16)
    if len(lines) == 0 or most < 1:
        return None
    novel, least, pulls = novelty(candidate, lines)
    is_outside, unit = lines.boxes == OUTSIDE, candidate.unit / scorer.share
    penalties = np.where(is_outside, scorer.penalties.outside, scorer.penalties.line * (model.inside >= order))
    penalties = penalties + scorer.penalties.decay * (lines.damped & scorer.request.optional).sum(axis=1)
    chosen: list[int] = []
    saved: list[float] = []
    is_open, faintest = np.ones(len(lines), bool), _faintest(candidate, lines)
    while len(chosen) < most and is_open.any():
        lengths = np.maximum(novel.diagonal().real, least)
        gains = (1 + scorer.real) * (pulls.real**2 + pulls.imag**2).sum(axis=1) / lengths
        # While other lines are still unfitted, they can tip the balance towards an alias outside.
        doubted = np.where(is_outside & scorer.geometry.has_aliases, 0.8, 1.0) * gains
        if not (is_open := is_open & (gains >= faintest * lengths)).any():
            break
        best = int(np.where(is_open, doubted / unit - penalties, -np.inf).argmax())
        if chosen and gains[best] < max(BATCH_SHARE * saved[0], min(penalties[best] * unit, 0.7 * saved[0])):
            break
        chosen.append(best)
        saved.append(gains[best])
        if lengths[best] <= least[best] or len(chosen) == most:  # all that it has of its own is rounding
            break
        room[int(is_outside[best])] -= 1
        others = lines.apart_from(lines[[best]] + model, scorer.lengths, scorer.real)
        is_open &= (others[:, 0] > 2) & (others.min(axis=1) > 0.7) & (room[is_outside.astype(int)] > 0)
        column = novel[:, best] / lengths[best]
        pulls, novel = pulls - np.outer(column, pulls[best]), novel - np.outer(column, novel[best])
    move = Move(NO_ROWS, model[:0] + lines[chosen], sum(saved))
    return move if chosen and scorer.freedom(move.applied(model)) > 0 else None
