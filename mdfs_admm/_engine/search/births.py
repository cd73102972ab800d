"""Where a residual asks for one more line."""

import math

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._core.spectrum.maxima import grid_maxima
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.geometry.base import Spectrum
from mdfs_admm._engine.search import triage
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.fitted import Move
from mdfs_admm._engine.search.score import Scorer
from mdfs_admm._engine.search.twins import ALIAS_DOUBT, at_best_twins

# Peaks of the residual that are weighed as a new line, in the prior and outside it.
_PEAKS = 4
# A new line is also tried this many bins from the nearest old one, where it would split it.
_SPLIT = 0.3
# In a scan of more nodes than this, only peaks over the highest so many of noise count. That many nodes tell its level.
_LONG_SCAN, _NOISE_NODES, _SAMPLED = 20_000, 1000, 4096
# Peaks are placed in the prior for this much work. Each takes one for every box, and that much more.
_PLACING, _PER_PEAK = 20_000, 20
# Brief lines are sought in up to this many rows, with decays from so many nepers over the record on, by that factor.
_BANK_ROWS, _FIRST_DECAY, _BANK_STEP = 20_000, 6, 4.0
# In white noise their scan must show this share of a line's penalty.
_HINT = 0.25
# The least share of a new line's energy that counts as beyond its neighbours: less is rounding.
_NOVEL = 1e-12

NO_ROWS = np.zeros(0, np.intp)


def lines_at(scorer: Scorer, frequencies: np.ndarray, boxes: np.ndarray, decays: np.ndarray | None = None) -> Model:
    """With these decays, or the least that they may have."""
    request = scorer.request
    decays = request.least_decays if decays is None else decays
    return Model.of(frequencies, boxes, decays, request.forced | (request.optional & (decays != 0)))


def usual_decays(candidate: Candidate) -> np.ndarray:
    """Lines decay by a common cause. So where most of several do, a new one starts with their median decay."""
    request, model = candidate.scorer.request, candidate.model
    if len(model) < 2 or not candidate.scorer.record.has_decays:
        return request.least_decays
    decays = np.sort(model.decays, axis=0)[(len(model) - 1) // 2]
    return np.where(decays * candidate.scorer.lengths > 1, decays, request.least_decays)


def summits(spectrum: Spectrum, most: int, least: float = 0.0) -> np.ndarray:
    """The frequencies of the highest local maxima above `least`, highest first, by a parabola on each axis."""
    power = spectrum.power
    flat = np.ascontiguousarray(power.ravel(), float)
    if len(flat) > _LONG_SCAN and not least:
        level = float(flat[:: 1 + len(flat) // _SAMPLED].mean())
        least = min(math.log(len(flat) / _NOISE_NODES) * level, float(flat.max()) / 2)
    places, tops = grid_maxima(flat.reshape(power.shape), spectrum.periodic, least, most)
    places = places[np.argsort(-tops, kind="stable")]
    frequencies = np.zeros((len(places), power.ndim))
    for axis, (nodes, index) in enumerate(zip(spectrum.nodes, np.unravel_index(places, power.shape), strict=True)):
        if len(nodes) > 1:
            stride = math.prod(power.shape[axis + 1 :])
            around = (index + np.arange(-1, 2)[:, None]) % len(nodes) - index
            left, here, right = np.cbrt(flat[places + around * stride])
            shift = (right - left) / (2 * np.maximum(2 * here - left - right, np.abs(right - left) + TINY))
            frequencies[:, axis] = nodes[index] + shift * (nodes[1] - nodes[0])
    return frequencies


def peaks(candidate: Candidate, spectrum: Spectrum, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and boxes: in the prior, on its edge beside a peak just beyond it, and outside."""
    scorer, prior = candidate.scorer, candidate.scorer.geometry.problem.prior
    spectrum = scorer.normalised(spectrum)
    frequencies = summits(spectrum, max(count, _PLACING // (len(prior) + _PER_PEAK)))
    if not scorer.local.is_flat:
        frequencies = frequencies[np.argsort(scorer.local(frequencies) / spectrum.at(frequencies), kind="stable")]
    nearest, boxes, distances = homes(prior, frequencies, scorer.real)
    is_far = distances > ROUNDING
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
    frequencies, boxes = peaks(candidate, candidate.scorer.geometry.scan(rows), _PEAKS)
    return frequencies[boxes != OUTSIDE], boxes[boxes != OUTSIDE]


def places(candidate: Candidate) -> Model:
    """For a line that decays as little as it may: the residual's peaks, and splits of the lines near them."""
    scorer, model, geometry = candidate.scorer, candidate.model, candidate.scorer.geometry
    prior, frequencies, boxes = geometry.problem.prior, model.frequencies[:0], NO_ROWS
    if geometry.has_scan:
        frequencies, boxes = peaks(candidate, candidate.spectrum, _PEAKS)
    needs_one_inside = scorer.request.order is not None and (boxes == OUTSIDE).all()
    if needs_one_inside or not _is_scanned(scorer):
        own, own_boxes = geometry.climb(candidate.pulls, _PEAKS)
        frequencies, boxes = np.vstack([own, frequencies]), np.append(own_boxes, boxes)
    if len(model) and len(inner := frequencies[boxes != OUTSIDE][:_PEAKS]):
        signs = np.array([1, -1][: 1 + scorer.real])[:, None, None]
        others = (signs * model.frequencies).reshape(-1, model.dimensions)
        offsets = wrap(inner[:, None] - others)
        bins = np.sqrt(((offsets * scorer.lengths) ** 2).sum(axis=2))
        rows, nearest = np.arange(len(inner)), bins.argmin(axis=1)
        shares = np.minimum(0.5, _SPLIT / np.maximum(bins[rows, nearest], TINY))[:, None]
        splits = prior.nearest((others[nearest] + shares * offsets[rows, nearest])[bins[rows, nearest] < NEIGHBOURS])
        frequencies, boxes = np.vstack([frequencies, splits[0]]), np.append(boxes, splits[1])
    lines, decays = lines_at(scorer, frequencies, boxes), usual_decays(candidate)
    is_usual = np.array_equal(decays, scorer.request.least_decays)
    return lines if is_usual or triage.is_cheap(candidate) else lines + lines_at(scorer, frequencies, boxes, decays)


def broad_places(candidate: Candidate) -> Model:
    """For a line that is brief: from a bank of decays, and from the gate of the strongest line."""
    scorer, model = candidate.scorer, candidate.model
    request, lengths = scorer.request, scorer.lengths
    lines, free = model[:0], request.decays[0] < request.decays[1]
    if not scorer.geometry.has_scan or scorer.geometry.count > _BANK_ROWS:
        return lines
    choices = np.unique(np.vstack([free, np.diag(free)[free]]), axis=0)
    bank = _FIRST_DECAY * _BANK_STEP ** np.arange(max(1, math.log(lengths.max() / _FIRST_DECAY, _BANK_STEP)))
    decays = np.clip((bank[:, None, None] * choices / lengths).reshape(-1, len(free)), *request.decays)
    broadest = np.maximum(scorer.geometry.problem.prior.width.max(axis=0), 2 / lengths) * math.pi
    decays = np.unique(decays[(decays <= np.maximum(broadest, request.least_decays)).all(axis=1)], axis=0)
    likes = [lines_at(scorer, 0 * own[None], np.zeros(1, np.intp), own) for own in decays if own.any()]
    likes += [model[[row]] for row in np.flatnonzero(np.isfinite(model.gates).any(axis=1))[:1]]
    least = _HINT * candidate.unit * scorer.penalties.line / scorer.snapshots
    for like in likes:
        spectrum = scorer.geometry.scan(candidate.pulls, like)
        if scorer.noise.is_coloured or spectrum.power.max() > least:
            own = lines_at(scorer, *peaks(candidate, spectrum, 2), like.decays[0])
            lines = lines + own.changed(slice(None), gates=like.gates)
    return lines


def novelty(candidate: Candidate, lines: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gram matrix of what these lines have beyond their neighbours, its least diagonal, and their pulls."""
    scorer, model = candidate.scorer, candidate.model
    if not scorer.fits_at_once(model):
        model = model[model.apart_from(lines, scorer.lengths, scorer.real).min(axis=1) < NEIGHBOURS]
    both, fitter = model + lines, scorer.fitter(model)
    frame, new = fitter.frame(both), slice(len(model), len(both))
    gram = frame.gram(None, False)
    least = _NOVEL * gram.diagonal().real + TINY
    old = np.flatnonzero(np.arange(len(gram)) % len(both) < len(model))
    if fitter.basis.size:
        overlap = frame.correlate(fitter.basis)
        gram = gram - overlap @ overlap.conj().T
    novel, cross = gram[new, new], gram[old, new]
    if len(old):
        novel = novel - cross.conj().T @ np.linalg.solve(gram[old[:, None], old] + np.diag(least[old]), cross)
    return novel, least[new], frame.correlate(candidate.whitened)[new]


def birth(candidate: Candidate, lines: Model) -> Move | None:
    """The best of these lines."""
    scorer, model, record = candidate.scorer, candidate.model, candidate.scorer.record
    has_room = np.where(
        lines.boxes == OUTSIDE, len(model) - model.inside < record.most_outside, model.inside < record.most_inside
    )
    lines = lines[has_room]
    if len(lines) == 0 or len(model) >= record.setting.most_lines:
        return None
    novel, least, pulls = novelty(candidate, lines)
    saved = (1 + scorer.real) * (pulls.real**2 + pulls.imag**2).sum(axis=1) / np.maximum(novel.diagonal().real, least)
    saved *= triage.outshine(candidate, lines, saved)
    gains, is_outside = saved * scorer.share / candidate.unit / scorer.floors(lines), lines.boxes == OUTSIDE
    if scorer.geometry.has_aliases:
        gains[is_outside] *= ALIAS_DOUBT
    penalties = scorer.penalties.heights(lines)
    if model.inside < (scorer.request.order or 0):
        penalties[~is_outside] = 0
    penalties += scorer.penalties.decay * (lines.damped & scorer.request.optional).sum(axis=1)
    best = int((gains - penalties).argmax())
    move = Move(NO_ROWS, model[:0] + at_best_twins(candidate, lines[[best]]), saved[best])
    return move if scorer.freedom(move.applied(model)) > 0 else None
