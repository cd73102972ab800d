"""All that one scan of a residual asks for, as one move: births at its peaks, decays, and the deaths of spent lines."""

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._engine.noise.robust import noise_level
from mdfs_admm._engine.search import triage
from mdfs_admm._engine.search.births import NO_ROWS, lines_at, summits, usual_decays
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.fitted import Move
from mdfs_admm._engine.search.twins import ALIAS_DOUBT, at_best_twins

# One move changes nothing that gains less than this share of the most: 25 dB.
_RANGE = 10**-2.5
# A peak is born if it reaches this share of its penalty, since it is tested only once it is fitted.
_HOPEFUL = 0.7
# A line or a decay whose gain has fallen below this share of its penalty is not waited for.
_SPENT = 0.3
# One birth in this many bins, and none that the side lobes of a higher peak, times the margin, could explain.
_SPACING, _MARGIN = 2.5, 1.5
# A peak this near a line, in bins, is that line's own misfit.
_OWN = 0.5
# Close lines are each other's floor until they are fitted. So peaks with this share of the highest are born anyway:
# one for every so many lines that there are.
_LEADING = (0.1, 12)
# Distant atoms with this squared correlation are aliases, which the stand-in for the Hessian does not know.
_ALIKE = 0.3
_MOST_PEAKS = 8192
# Troughs are read at this quantile. They count if they are so many times too deep, and that much more over √nodes.
_TROUGH, _DEEP, _TROUGH_SCATTER = 0.4, 1.3, 10.0
# One move takes at most this share of the freedom that is left.
_ROOM = 1 / 4


@kernel
def _unshadowed(
    places: np.ndarray, images: np.ndarray, widths: np.ndarray, sizes: np.ndarray, lengths: np.ndarray, far: np.ndarray
) -> np.ndarray:
    """Which of these peaks, by falling size, stand above the side lobes of those before.

    Each casts them from all its `images`. `far` has the least size of a lobe along each axis, and then of any.
    """
    kept, shadows = np.zeros(len(sizes), np.bool_), np.zeros(len(sizes))
    for high in range(len(sizes)):
        kept[high] = sizes[high] > _MARGIN * shadows[high]
        for low in range(high + 1, len(sizes) if kept[high] else 0):
            for image in range(len(images)):
                lobe, farthest = 1.0, 0.0
                for axis in range(len(lengths)):
                    offset = places[low, axis] - images[image, high, axis]
                    bins = abs(offset - np.rint(offset)) / widths[high, axis] if lengths[axis] > 1 else 0.0
                    lobe, farthest = lobe * max(far[axis], 1 / max(1.0, np.pi * bins)), max(farthest, bins)
                shadows[low] = max(shadows[low], sizes[high] * (1.0 if farthest < _SPACING else max(lobe, far[-1])))
    return kept


def _images(candidate: Candidate, places: np.ndarray) -> np.ndarray:
    """The places themselves, their twins, and a real signal's mirror images of both."""
    twins, images = candidate.scorer.geometry.twins, places[None]
    if twins is not None:
        images = np.concatenate([images, places + twins.offsets[:, None]])
    return np.concatenate([images, -images]) if candidate.scorer.real else images


def _troughs(power: np.ndarray, worth: float) -> float:
    """The noise between a scan's peaks, over its mean. Equal lines all over the spectrum show only by this."""
    values = power.ravel()[:: 1 + power.size // _MOST_PEAKS]
    share = float(noise_level(values, worth, quantile=_TROUGH) / (values.mean() + TINY))
    return share if share < 1 / (1 + _TROUGH_SCATTER / np.sqrt(len(values))) / _DEEP else 1.0


def _peaks(candidate: Candidate) -> tuple[Model, np.ndarray]:
    """Lines at the residual's peaks that may pay their penalty, and the log-likelihood that each should gain."""
    scorer, model = candidate.scorer, candidate.model
    spectrum, local, worth = scorer.normalised(candidate.spectrum), candidate.local.hopeful(), scorer.penalties.worth
    scale, highest = worth * 2 / scorer.parts / candidate.unit, float(spectrum.power.max())
    hopeful = (worth + _HOPEFUL * (scorer.penalties.line - worth)) * scorer.penalties.margin(local.variance)
    if local.is_flat and scale * highest < scorer.penalties.line:
        hopeful *= _troughs(spectrum.power, worth)
    lowest = 1.0 if local.levels is None else float(local.levels.power.min())
    frequencies = summits(spectrum, _MOST_PEAKS, max(_RANGE * highest, hopeful * lowest / scale))
    gains = scale * spectrum.at(frequencies)
    is_hopeful = gains > hopeful * local(frequencies)
    is_leading = ~is_hopeful & (gains > max(_LEADING[0] * scale * highest, hopeful))
    is_hopeful |= is_leading & (np.cumsum(is_leading) <= len(model) // _LEADING[1])
    frequencies, gains = frequencies[is_hopeful], gains[is_hopeful]

    nearest, boxes, distances = homes(scorer.geometry.problem.prior, frequencies, scorer.real)
    is_inside = distances <= ROUNDING
    frequencies, boxes = np.where(is_inside[:, None], nearest, frequencies), np.where(is_inside, boxes, OUTSIDE)
    lines = lines_at(scorer, frequencies, boxes, usual_decays(candidate))
    is_due = lines.apart_from(model, scorer.lengths, scorer.real).min(axis=1, initial=np.inf) > _OWN
    is_due &= is_inside | (gains > _HOPEFUL * scorer.penalties.outside * local(frequencies))
    is_due &= triage.outshine(candidate, lines, gains * candidate.unit / scorer.share)
    if scorer.geometry.has_aliases:
        gains = np.where(is_inside, gains, ALIAS_DOUBT * gains)
    return lines[is_due], gains[is_due]


def _unaliased(candidate: Candidate, lines: Model) -> np.ndarray:
    """Which of these new lines are unlike the distant ones before them. Uneven times alias in no regular pattern."""
    scorer, both = candidate.scorer, candidate.model + lines
    if scorer.geometry.lattice is not None or not scorer.geometry.has_aliases or len(lines) == 0:
        return np.ones(len(lines), bool)
    gram = np.abs(scorer.geometry.frame(both, 0).gram(None, False)) ** 2
    gram = gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal()) + TINY)
    likeness = gram[len(candidate) : len(both)].reshape(len(lines), -1, len(both)).max(axis=1)
    is_distant = lines.apart_from(both, scorer.lengths, scorer.real) > _SPACING
    return ~np.asarray(np.tril((likeness > _ALIKE) & is_distant, len(candidate) - 1).any(axis=1))


def _with_room(candidate: Candidate, lines: Model) -> np.ndarray:
    """Which of these new lines the record has room for, in their order."""
    model, scorer, record, is_outside = (
        candidate.model,
        candidate.scorer,
        candidate.scorer.record,
        lines.boxes == OUTSIDE,
    )
    most_inside = min(record.most_inside, scorer.request.order or record.most_inside)
    fits = np.where(
        is_outside,
        np.cumsum(is_outside) <= record.most_outside - (len(model) - model.inside),
        np.cumsum(~is_outside) <= most_inside - model.inside,
    )
    unknowns = scorer.penalties.unknowns(lines) / max(1, len(lines))
    most = min(record.setting.most_lines - len(model), _ROOM * scorer.freedom(model) / max(unknowns, 1))
    return np.asarray(fits & (np.cumsum(fits) <= most))


def harvest(candidate: Candidate, fewest: int) -> Move | None:
    """None unless it changes this many lines. A decay and a birth beside it are rivals: the greater gain is taken."""
    scorer, model = candidate.scorer, candidate.model
    born, gains = _peaks(candidate)
    if len(born) + len(model) < fewest:
        return None
    stakes, penalties, values = candidate.value_stakes
    freed = ~model.free & (stakes > penalties) & (penalties > 0) & scorer.record.has_decays
    rows = np.flatnonzero(freed.any(axis=(1, 2)))
    decaying = model.changed(freed, free=True, values=ROUNDING * np.sign(values[freed]))[rows]
    lines, gains = decaying + born, np.append((stakes * freed).sum(axis=(1, 2))[rows], gains)

    order = np.argsort(-gains, kind="stable")
    order = order[gains[order] > _RANGE * gains.max(initial=0)]
    places, widths = np.ascontiguousarray(lines.frequencies[order]), lines.widths(scorer.lengths)[order]
    images, far = _images(candidate, places), scorer.geometry.side_lobes
    order = order[_unshadowed(places, images, widths, np.sqrt(gains[order]), scorer.lengths, far)]
    changed, new = order[order < len(rows)], order[order >= len(rows)]
    new = new[_with_room(candidate, lines[new])]
    new = new[_unaliased(candidate, lines[new])]
    if len(changed) + len(new) < fewest:
        return None
    spent = candidate.leading(_SPENT - candidate.margins) if len(model) else NO_ROWS
    are_closed = model.free & (stakes < _SPENT * penalties)
    are_closed[np.append(rows[changed], spent)] = False
    spent, simpler = np.setdiff1d(spent, rows[changed]), np.flatnonzero(are_closed.any(axis=(1, 2)))
    added = (
        model.changed(are_closed, free=False, values=0.0)[simpler]
        + lines[changed]
        + at_best_twins(candidate, lines[new])
    )
    saved = (gains[changed].sum() + gains[new].sum()) * candidate.unit / scorer.share
    return Move(np.concatenate([simpler, rows[changed], spent]), added, saved, len(simpler) + len(changed))
