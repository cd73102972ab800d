"""The moves. Each only proposes; the score decides."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdfs_admm._fit.uncertainty import line_losses, stakes
from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.prior import wrap
from mdfs_admm._search import baseline
from mdfs_admm._search.births import BATCH_SHARE, NO_ROWS, birth, broad_places, highest, lines_at, places
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate, Move, Offer, best_offer, is_joint
from mdfs_admm._search.shapes import as_one, reshapings

# From this many lines on, a refit costs more than changing several at once risks.
_MANY = 8
# The score test underrates a strong decay. One that promises this share of the cost may take all of it.
_MOST = 0.3


class Trial(NamedTuple):
    """A change that is ready to be made. It need not be tried again until the lines near `rows` have changed."""

    name: str
    rows: np.ndarray
    make: Callable[[], Candidate | None]
    spare: float = 0.0  # the penalty that it may shed by pruning


def _losses(candidate: Candidate) -> np.ndarray:
    lost = np.zeros(len(candidate))
    for rows, fitter, fit in candidate.patches:
        lost[rows] = line_losses(fitter, fit)
    return lost


def losses(candidate: Candidate) -> np.ndarray:
    """The log-likelihood that dropping each line would lose, at the others' frequencies, over its penalty."""
    penalties = candidate.scorer.penalties
    heights = np.where(candidate.model.boxes == OUTSIDE, penalties.outside, penalties.line)
    return _losses(candidate) * candidate.scorer.share / candidate.unit / heights


def value_stakes(candidate: Candidate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each optional value: the log-likelihood at stake in it, its penalty, and its estimate."""
    model, scorer = candidate.model, candidate.scorer
    saved, values = np.zeros((2, *model.values.shape))
    for rows, fitter, fit in candidate.patches:
        saved[rows], values[rows] = stakes(fitter, fit)
    return saved * scorer.share / candidate.unit, scorer.penalties.of_shapes(model.at(values)), values


def _leading(candidate: Candidate, merits: np.ndarray) -> np.ndarray:
    """The lines whose merit is positive, and above that of all their neighbours."""
    return np.flatnonzero((merits > 0) & (merits >= np.where(candidate.apart < NEIGHBOURS, merits, 0).max(axis=1)))


def _decays(candidate: Candidate) -> Move | None:
    """Free the decay that gains most, and those of distant lines that gain a fair share of it."""
    model = candidate.model
    if not (candidate.scorer.record.has_decays and (candidate.scorer.request.optional & ~model.damped).any()):
        return None
    gains, penalties, values = value_stakes(candidate)
    most = _MOST * candidate.cost * candidate.scorer.share / candidate.unit
    freed = ~model.free & (gains > np.minimum(0.7 * penalties, most)) & (penalties > 0)
    merits = (gains * freed).sum(axis=(1, 2))
    rows = _leading(candidate, merits * (merits >= BATCH_SHARE * merits.max()))
    lines = model.changed(freed, free=True, values=1e-12 * np.sign(values[freed]))[rows]
    saved = merits[rows].sum() * candidate.unit / candidate.scorer.share
    return Move(rows, lines, candidate.cost if merits.max() > most else saved) if len(rows) else None


def enlargements(candidate: Candidate) -> list[Offer]:
    """A birth or a split, freed decays, another shape for the line nearest that birth, or a richer baseline."""
    scorer, model = candidate.scorer, candidate.model
    most = max(len(model) // 2 * (len(model) >= _MANY), _MANY * (scorer.geometry.count > 5000), 1)
    if scorer.geometry.count > 20_000 and scorer.geometry.has_scan and not scorer.noise.is_coloured:
        power = candidate.spectrum.power  # each place that is weighed costs a pass over the samples
        high = int(np.count_nonzero(power > scorer.penalties.line / scorer.snapshots * power.mean()))
        most = min(most, 1 + high // 2)
    born = birth(candidate, places(candidate, most), most)
    others = [_decays(candidate), baseline.other_degree(candidate, True), baseline.new_step(candidate)]
    offers = [
        candidate.offer(move)
        for move in others
        if move is not None and move.saved * scorer.share > min(3 * candidate.unit, candidate.cost / 2)
    ]
    may_bend = scorer.record.has_bends and len(model) > 0
    if may_bend and born is not None and born.saved * scorer.share > 0.7 * candidate.unit * scorer.penalties.line:
        distances = model.apart_from(born.added[:1], scorer.lengths, scorer.real)[:, 0]
        sizes = np.linalg.norm(candidate.amplitudes, axis=1) / (1 + distances) ** 2
        if distances[row := int(sizes.argmax())] < 4 * NEIGHBOURS:  # the misfit may be this line's
            offers += reshapings(candidate, row)
            is_alone = candidate.apart[row].min() > NEIGHBOURS and born.saved > 0.02 * _losses(candidate)[row]
            deep = as_one(candidate, np.array([row])) if is_alone else None
            offers += [candidate.offer(deep)] if deep is not None else []
    offers = [offer for offer in offers if offer.surplus > -2] + ([candidate.offer(born)] if born is not None else [])
    if (np.isfinite(model.gates).any() or all(offer.surplus < 0 for offer in offers)) and not scorer.clock.expired:
        brief = birth(candidate, broad_places(candidate))
        offers += [offer] if brief is not None and (offer := candidate.offer(brief)).surplus > -3 else []
    return sorted(offers, key=lambda offer: -offer.surplus)


def _death(candidate: Candidate, rows: np.ndarray) -> Move:
    return Move(rows, candidate.model[:0])


def plain(lines: Model, optional: np.ndarray) -> Model:
    """Without all that is optional."""
    closed = np.ones(lines.values.shape, bool)
    closed[:, : lines.dimensions] = np.column_stack([np.zeros_like(optional), optional])
    return lines.changed(closed, free=False, values=0.0).changed(slice(None), gates=(-np.inf, np.inf))


def weakest(candidate: Candidate, inside: bool | None = None) -> Move | None:
    """The death of the weakest line: of any, of those in the prior, or of those outside."""
    ratios = np.where((candidate.model.boxes == OUTSIDE) == inside, np.inf, losses(candidate))
    return _death(candidate, np.array([ratios.argmin()])) if np.isfinite(ratios).any() else None


def _trial(candidate: Candidate, name: str, move: Move) -> Trial:
    return Trial(name, move.removed, lambda: candidate.after(move))


def reductions(candidate: Candidate) -> Iterator[Trial]:
    """Deaths, closed coefficients and opened gates, and a simpler baseline; the likeliest first."""
    model, scorer = candidate.model, candidate.scorer
    if (lower := baseline.other_degree(candidate, False)) is not None:
        yield _trial(candidate, f"degree {lower.added.degree}", lower)
    for time, _ in model.steps:
        yield Trial(f"restep {time}", NO_ROWS, functools.partial(baseline.restepped, candidate, time))
        yield _trial(candidate, f"unstep {time}", baseline.without_steps(candidate, time))
    if len(model) == 0:
        return
    ratios, order = losses(candidate), scorer.request.order
    is_spare = (model.boxes == OUTSIDE) | (model.inside > (-1 if order is None else order))
    if order is not None and model.inside > order:
        ratios = ratios / ratios[model.boxes != OUTSIDE].min().clip(1)
    if len(rows := _leading(candidate, (1 - ratios) * is_spare)) > 1:
        yield _trial(candidate, "deaths", _death(candidate, rows))
    if np.count_nonzero(model.free) > len(model) * model.dimensions:
        gains, penalties, _ = value_stakes(candidate)
        shares = np.where(model.free & (penalties > 0), gains / np.maximum(penalties, 1e-9), np.inf)
        closed = model.changed(shares <= shares.min(axis=(1, 2), keepdims=True).clip(0.3, 3), free=False, values=0.0)
        least = shares.min(axis=(1, 2))
        for rows in [_leading(candidate, 1 - least), *np.flatnonzero(least < 3)[:, None]]:
            if len(rows):
                yield _trial(candidate, "close", Move(rows, closed[rows]))
    for pair in np.argwhere(np.triu(candidate.apart < 0.25, 1) & is_spare & is_spare[:, None]):
        pair = pair[np.argsort(-np.linalg.norm(candidate.amplitudes[pair], axis=1), kind="stable")]
        yield Trial("merge", pair, functools.partial(_merged, candidate, pair))
    # A floor may stand for a line, and so may a neighbour that moves.
    reach = np.where(candidate.apart.min(axis=1) < NEIGHBOURS / 2, 20, 3 if scorer.noise.is_coloured else 1.2)
    for row in np.argsort(ratios, kind="stable"):
        if is_spare[row] and ratios[row] < reach[row]:
            yield _trial(candidate, "death", _death(candidate, np.array([row])))
    for row, side in np.argwhere(np.isfinite(model.gates)):
        for gate in {np.inf * (2 * side - 1), *model.gates[:, side]} - {model.gates[row, side]}:
            yield _trial(candidate, f"edge {gate}", Move(np.array([row]), model[[row]].changed((0, side), gates=gate)))


def _reshaped(candidate: Candidate, place: Model, bar: float) -> Candidate:
    """With the line nearest to this one given the shape that suits it, step by step, while it may beat the `bar`."""
    scorer = candidate.scorer
    for _ in range(4):
        if len(candidate) == 0 or scorer.record.is_spent():
            break
        row = int(candidate.model.apart_from(place, scorer.lengths, scorer.real).argmin())
        offer = best_offer(reshapings(candidate, row))
        if offer is None or offer.surplus < 0 or (trial := candidate.after(offer.move)).score >= candidate.score:
            break
        if (candidate := trial).score - 2 * offer.gain > bar:  # further steps gain ever less
            break
    return candidate


def _merged(candidate: Candidate, rows: np.ndarray) -> Candidate:
    """Close lines, the strongest first, as one that takes another shape."""
    strongest = candidate.model[rows[:1]]
    deep = as_one(candidate, rows) if len(rows) > 2 or not candidate.model[rows].is_plain else None
    if deep is not None and (trial := candidate.after(deep)).score < candidate.score:
        return trial
    return _reshaped(candidate.after(Move(rows, strongest)), strongest, candidate.score)


def _reborn(candidate: Candidate, keep: Callable[[Model], np.ndarray], least: float = 0.0) -> Candidate | None:
    """With the best birth among the places that `keep` selects, if it saves at least this cost."""
    lines = places(candidate, 3)
    move = birth(candidate, lines[keep(lines)])
    return None if move is None or move.saved < least else candidate.after(move)


def _split(candidate: Candidate, row: int) -> Candidate | None:
    """A shaped line as two plain ones."""
    scorer, line = candidate.scorer, candidate.model[[row]]
    simple = candidate.after(Move(np.array([row]), plain(line, scorer.request.optional)))
    least = (simple.cost - candidate.cost) / 4
    pair = _reborn(simple, lambda new: new.apart_from(line, scorer.lengths, scorer.real)[:, 0] < NEIGHBOURS, least)
    return pair if pair is None or pair.score < candidate.score else _reshaped(pair, line, candidate.score)


def relocated(candidate: Candidate, row: int) -> Candidate | None:
    """With this line at its strongest alias in the prior, half a bin or more away."""
    scorer, line = candidate.scorer, candidate.model[[row]]
    own = scorer.noise.whiten(scorer.geometry.signal(line, candidate.amplitudes[[row]])) / scorer.scales
    twins = lines_at(scorer, *highest(candidate, scorer.noise.adjoint(own)), line.decays[0])
    twins = twins[twins.apart_from(line, scorer.lengths, scorer.real)[:, 0] > 0.5 * (line.boxes[0] != OUTSIDE)]
    if len(twins) == 0:
        return None
    frame = scorer.fitter(candidate.model).frame(twins)
    pulls = (np.abs(frame.correlate(own + candidate.whitened)) ** 2).sum(axis=1)
    saved = ((1 + scorer.real) * pulls / (frame.gram(None, False).diagonal().real + 1e-300))[: len(twins)]
    if saved.max() < np.vdot(own, own).real / 2:
        return None
    return candidate.after(Move(np.array([row]), line[:0] + twins[[saved.argmax()]]))


def _spread(candidate: Candidate, rows: np.ndarray, count: int, damped: bool) -> Candidate | None:
    """A cluster as this many lines, which start evenly spaced along it. They all decay, or none does."""
    scorer, lines = candidate.scorer, candidate.model[rows]
    signs = np.where(
        np.abs(wrap(lines.frequencies - lines.frequencies[0])).sum(axis=1) * scorer.real
        > np.abs(wrap(lines.frequencies + lines.frequencies[0])).sum(axis=1),
        -1,
        1,
    )
    offsets = wrap(signs[:, None] * lines.frequencies - lines.frequencies[0])
    axis = np.ptp(offsets * scorer.lengths, axis=0).argmax() if len(rows) > 1 else scorer.lengths.argmax()
    margin = (
        (np.arange(lines.dimensions) == axis) * lines.widths(scorer.lengths).max(axis=0) / (4 if len(rows) > 1 else 2)
    )
    places = lines.frequencies[0] + np.linspace(
        offsets[offsets[:, axis].argmin()] - margin, offsets[offsets[:, axis].argmax()] + margin, count
    )
    decays = np.where(scorer.request.optional, float(damped) / scorer.lengths, scorer.request.least_decays)
    move = Move(rows, lines[:0] + lines_at(scorer, *scorer.geometry.problem.prior.nearest(places)[:2], decays))
    return candidate.after(move) if scorer.freedom(move.applied(candidate.model)) > 0 else None


def _regroupings(candidate: Candidate, rows: np.ndarray) -> Iterator[Trial]:
    """Close lines have many local minima, in which a decay or a bend stands for a line, and two lines for a decay."""
    model, scorer = candidate.model, candidate.scorer
    if not scorer.request.optional.any() or np.count_nonzero(scorer.lengths > 1) > 1 or np.isfinite(model.gates).any():
        return
    labels = connected_components(candidate.apart < NEIGHBOURS / 2, directed=False)[1]
    for label in np.unique(labels[rows]):
        own = np.flatnonzero(labels == label)
        size, is_bent, is_damped = len(own), model.shaped[own].any(), model.damped[own].any()
        is_doubtful = is_bent or size > 2 - is_damped or candidate.apart[own].min() < 0.5
        if size >= _MANY or (model.boxes[own] == OUTSIDE).any() or not is_doubtful:
            continue
        starts = [(count, True) for count in (size + 1, size, size - 1)[:size]]
        starts += [(size + 1, False)] if is_bent or is_damped else []
        starts += [(size, False)] if size > 1 else []
        starts += [(size - 2, True)] if size > 3 else []
        for count, damped in starts:
            make = functools.partial(_spread, candidate, own, count, damped)
            yield Trial(f"spread {count} {damped}", own, make, scorer.penalties.decay * (count if damped else 1))


def _swapped(candidate: Candidate) -> Candidate | None:
    """At a given order a birth needs a death."""
    larger = _reborn(candidate, lambda lines: lines.boxes != OUTSIDE)
    return larger and larger.after(weakest(larger, True))  # type: ignore[arg-type]


def recoveries(candidate: Candidate) -> Iterator[Trial]:
    """A flexible floor rises under a line, and hides it. So these births are scored under their own noise.

    They are those on its sharpest features in the prior, and the best one elsewhere.
    """
    scorer, prior = candidate.scorer, candidate.scorer.geometry.problem.prior
    groups: list[Model] = []
    for frequency in [f for term in scorer.noise.terms for f in term.suspects] if len(scorer.lengths) == 1 else ():
        nearest, boxes, distances = homes(
            prior, frequency + np.arange(-5, 6)[:, None] / 2.5 / scorer.lengths, scorer.real
        )
        if (distances == 0).any() and len(groups) < 4:
            groups.append(lines_at(scorer, nearest[distances == 0], boxes[distances == 0]))
    if scorer.noise.total("coefficients") >= 3:
        groups.append((lines := places(candidate))[lines.boxes != OUTSIDE])
    for move in filter(None, (birth(candidate, lines) for lines in groups)):
        if move.saved * scorer.share > 2.5 * candidate.unit:
            yield _trial(candidate, f"recover {np.rint(move.added.frequencies * scorer.lengths)}", move)


def _crossings(candidate: Candidate) -> Iterator[Trial]:
    """Lines that press on an edge of the prior, set free; and lines just beyond it, held there."""
    model, scorer, prior = candidate.model, candidate.scorer, candidate.scorer.geometry.problem.prior
    is_outside = model.boxes == OUTSIDE
    room = np.minimum(model.frequencies - prior.lower[model.boxes], prior.upper[model.boxes] - model.frequencies)
    if is_outside.sum() < scorer.record.most_outside:
        for row in np.flatnonzero(~is_outside & ((room < 1e-12) & (scorer.lengths > 1)).any(axis=1)):
            yield _trial(candidate, "release", Move(np.array([row]), model[[row]].changed(0, boxes=OUTSIDE)))
    if is_outside.any() and model.inside < scorer.record.most_inside:
        held = model.placed(slice(None), *homes(prior, model.frequencies, scorer.real)[:2])
        for row in np.flatnonzero(is_outside & (held.apart_from(model, scorer.lengths, scorer.real).diagonal() < 0.5)):
            yield _trial(candidate, "capture", Move(np.array([row]), held[[row]]))


def exchanges(candidate: Candidate) -> Iterator[Trial]:
    """Moves that take one thing away and put another in its place."""
    model, scorer, apart = candidate.model, candidate.scorer, candidate.apart
    if len(model) == 0:
        return
    yield from _crossings(candidate)
    ratios, sizes = losses(candidate), np.linalg.norm(candidate.amplitudes, axis=1)
    # Among many lines, only the strongest few are worth this much work.
    rows = np.argsort(-sizes, kind="stable")[: None if is_joint(scorer, model, True) else _MANY]
    for row in rows if scorer.request.order is None else rows[model.boxes[rows] == OUTSIDE]:
        nearest, crowd = apart[row].argmin(), np.flatnonzero(apart[row] < 2 * NEIGHBOURS)
        if apart[row, nearest] < NEIGHBOURS / 2 and sizes[nearest] <= sizes[row]:
            yield Trial("merge", pair := np.array([row, nearest]), functools.partial(_merged, candidate, pair))
        if len(crowd) > 1 and sizes[crowd].max() <= sizes[row] and apart[row, nearest] < NEIGHBOURS / 2:
            yield Trial("merge", crowd := np.append(row, crowd), functools.partial(_merged, candidate, crowd))
    falls = (np.abs(model.decays) * scorer.lengths * scorer.request.optional).max(axis=1)
    for row in rows[(model.shaped | ((falls > 0) & (falls < 4)) | (model.decays < 0).any(axis=1))[rows]]:
        if model.inside != scorer.request.order:
            yield Trial("split", np.array([row]), functools.partial(_split, candidate, row))
    if scorer.request.order is None:
        yield from _regroupings(candidate, rows)
    if model.inside == scorer.request.order:
        yield Trial("swap", rows, lambda: _swapped(candidate))
    if scorer.geometry.has_aliases:
        for row in np.lexsort((ratios, model.boxes != OUTSIDE))[: 2 * _MANY]:
            yield Trial("relocate", np.array([row]), functools.partial(relocated, candidate, row))
