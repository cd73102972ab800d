"""The moves. Each only proposes; the score decides."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, is_mirrored, wrap
from mdfs_admm._engine.fit.groups import NEIGHBOURS, chains
from mdfs_admm._engine.search import baseline, triage
from mdfs_admm._engine.search.births import NO_ROWS, birth, broad_places, highest, lines_at, places
from mdfs_admm._engine.search.candidate import Candidate, Offer, best_offer
from mdfs_admm._engine.search.fitted import Move
from mdfs_admm._engine.search.harvest import harvest
from mdfs_admm._engine.search.shapes import NUDGE, as_one, reshapings
from mdfs_admm._engine.search.twins import to_twins

# From this many lines on, a refit costs more than changing several at once risks.
_MANY = 8
# Of the decays that one step frees, none gains less than this share of the best, so that none is for a side lobe.
_BATCH_SHARE = 0.2
# In a record of more samples than this, a refit costs so much that even two changes are made at once.
_LARGE = 5000
# The score test underrates a strong decay. One that promises this share of the cost may take all of it.
_MOST = 0.3
# So a decay is freed, or a shape tried in a birth's place, from this share of the penalty on.
_PROMISING = 0.7
# An offer must gain this much log-likelihood. It may fall short of its penalty by that much; a brief line by more.
_LEAST_GAIN, _SHORTFALL, _BRIEF_SHORTFALL = 3, 2, 3
# A line's wrong shape leaves a misfit within this many widths. A deep bend leaves that share of what the line saves.
_MISFIT_REACH, _DEEP = 4 * NEIGHBOURS, 0.02
# What gains under this many times its penalty is tried for removal. The second holds where that is cheap or likely.
_WEAK, _DOUBTFUL = 1.2, 3
# A coefficient that gains under this share of its penalty is closed along with the weakest.
_NEEDLESS = 0.3
# A neighbour that moves may stand for a line that gains up to this many times its penalty.
_BESIDE_NEIGHBOUR = 20
# Lines within this many widths are tried as one, and within that many they are not distinct.
_COINCIDENT, _INDISTINCT = 0.25, 0.5
# A merged line gets up to this many changes of shape.
_RESHAPINGS = 4
# Two tones may pass for a decay of up to this many nepers. The second must save that share of what the shape did.
_SPLITTABLE, _SECOND_SHARE = 4, 0.25
# At most this many features of a floor are tried as lines, each at these offsets in bins.
_SUSPECTS, _AROUND = 4, np.arange(-5, 6)[:, None] / 2.5
# A floor with this many coefficients may hide a line anywhere. Under it, such a line still gains that much.
_FLEXIBLE, _HIDDEN_GAIN = 3, 2.5


class Trial(NamedTuple):
    """A change that is ready to be made. It need not be tried again until the lines near `rows` have changed."""

    name: str
    rows: np.ndarray
    make: Callable[[], Candidate | None]
    spare: float = 0.0  # the penalty that it may shed by pruning
    needs_own_noise: bool = False


def _decays(candidate: Candidate) -> Move | None:
    """Free the decay that gains most, and those of distant lines that gain a fair share of it."""
    model = candidate.model
    if not (candidate.scorer.record.has_decays and (candidate.scorer.request.optional & ~model.damped).any()):
        return None
    gains, penalties, values = candidate.value_stakes
    most = _MOST * candidate.cost * candidate.scorer.share / candidate.unit
    freed = ~model.free & (gains > np.minimum(_PROMISING * penalties, most)) & (penalties > 0)
    merits = (gains * freed).sum(axis=(1, 2))
    rows = candidate.leading(merits * (merits >= _BATCH_SHARE * merits.max()))
    lines = model.changed(freed, free=True, values=NUDGE * np.sign(values[freed]))[rows]
    saved = merits[rows].sum() * candidate.unit / candidate.scorer.share
    return Move(rows, lines, candidate.cost if merits.max() > most else saved) if len(rows) else None


def _shapes_for(candidate: Candidate, born: Move) -> list[Offer]:
    """Other shapes for the line whose misfit this birth may be."""
    scorer, model = candidate.scorer, candidate.model
    if born.saved * scorer.share <= _PROMISING * candidate.unit * scorer.penalties.line:
        return []
    distances = model.apart_from(born.added[:1], scorer.lengths, scorer.real)[:, 0]
    row = int((np.linalg.norm(candidate.amplitudes, axis=1) / (1 + distances) ** 2).argmax())
    if distances[row] >= _MISFIT_REACH:
        return []
    offers = reshapings(candidate, row)
    may_be_deep = candidate.apart[row].min() > NEIGHBOURS and born.saved > _DEEP * candidate.savings[row]
    if may_be_deep and (deep := as_one(candidate, np.array([row]))) is not None:
        offers.append(candidate.offer(deep))
    return offers


def enlargements(candidate: Candidate) -> list[Offer]:
    """A birth or a split, freed decays, another shape for the line nearest that birth, or a richer baseline.

    A line at the wrong twin moves first, or new lines would mend its misfit. A batch takes the place of single moves
    only if it pays: it passes over a broad line, which is its own local floor until it is fitted.
    """
    scorer, model = candidate.scorer, candidate.model
    if (moved := to_twins(candidate)) is not None and (offer := candidate.offer(moved)).surplus > scorer.penalties.line:
        return [offer]
    others = [baseline.other_degree(candidate, True), baseline.new_step(candidate)]
    is_costly = scorer.geometry.count > _LARGE or not scorer.fits_at_once(model)
    batch = harvest(candidate, 2 if is_costly else _MANY) if scorer.geometry.has_scan else None
    if batch is not None and (offer := candidate.offer(batch)).surplus > 0:
        offers = [offer, *(candidate.offer(move) for move in others if move)]
        return sorted(offers, key=lambda offer: -offer.surplus)
    born, others = birth(candidate, places(candidate)), [_decays(candidate), *others]
    least = min(_LEAST_GAIN * candidate.unit, candidate.cost / 2)
    offers = [candidate.offer(move) for move in others if move is not None and move.saved * scorer.share > least]
    if born is not None and scorer.record.has_bends and len(model) > 0:
        offers += _shapes_for(candidate, born)
    offers = [offer for offer in offers if offer.surplus > -_SHORTFALL]
    if born is not None:
        offers.append(candidate.offer(born))
    may_be_brief = np.isfinite(model.gates).any() or all(offer.surplus < 0 for offer in offers)
    if may_be_brief and not scorer.clock.expired:
        brief = birth(candidate, broad_places(candidate))
        if brief is not None and (offer := candidate.offer(brief)).surplus > -_BRIEF_SHORTFALL:
            offers.append(offer)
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
    ratios = np.where((candidate.model.boxes == OUTSIDE) == inside, np.inf, candidate.margins)
    return _death(candidate, np.array([ratios.argmin()])) if np.isfinite(ratios).any() else None


def _trial(candidate: Candidate, name: str, move: Move) -> Trial:
    return Trial(name, move.removed, lambda: candidate.after(move))


def _closings(candidate: Candidate) -> Iterator[Trial]:
    """With the weakest coefficients closed: of several distant lines at once, and then of each line."""
    model, (gains, penalties, _) = candidate.model, candidate.value_stakes
    shares = np.divide(gains, penalties, out=np.full(gains.shape, np.inf), where=model.free & (penalties > 0))
    least = shares.min(axis=(1, 2))
    closed = model.changed(shares <= least.clip(_NEEDLESS, _DOUBTFUL)[:, None, None], free=False, values=0.0)
    singles = NO_ROWS
    if not triage.is_rough(candidate):
        singles = np.flatnonzero(least < (_DOUBTFUL if triage.is_cheap(candidate) else _WEAK))
    for rows in [candidate.leading(1 - least), *singles[:, None]]:
        if len(rows):
            yield _trial(candidate, "close", Move(rows, closed[rows]))


def _doubtful_margins(candidate: Candidate) -> np.ndarray:
    """For each line, the margin up to which a floor, or a neighbour that moves, may stand for it."""
    nearest = candidate.apart.min(axis=1)
    if not triage.is_cheap(candidate):  # a neighbour δ widths away takes over all but δ² of its gain
        return np.clip(2 / (nearest**2 + TINY), 1, _BESIDE_NEIGHBOUR)
    alone = _DOUBTFUL if candidate.scorer.noise.is_coloured else _WEAK
    return np.where(nearest < NEIGHBOURS / 2, _BESIDE_NEIGHBOUR, alone)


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
    ratios, order = candidate.margins, scorer.request.order
    is_spare = (model.boxes == OUTSIDE) | (model.inside > (-1 if order is None else order))
    if order is not None and model.inside > order:
        ratios = ratios / ratios[model.boxes != OUTSIDE].min().clip(1)
    if len(rows := candidate.leading((1 - ratios) * is_spare)) > (0 if triage.is_rough(candidate) else 1):
        yield _trial(candidate, "deaths", _death(candidate, rows))
    if np.count_nonzero(model.free) > len(model) * model.dimensions:
        yield from _closings(candidate)
    if triage.is_rough(candidate):
        return
    may_merge = is_spare & triage.are_doubtful(candidate)
    for pair in np.argwhere(candidate.apart < _COINCIDENT):
        if pair[0] > pair[1] or not may_merge[pair].all():
            continue
        pair = pair[np.argsort(-np.linalg.norm(candidate.amplitudes[pair], axis=1), kind="stable")]
        yield Trial("merge", pair, functools.partial(_merged, candidate, pair))
    reach = _doubtful_margins(candidate)
    for row in np.argsort(ratios, kind="stable"):
        if is_spare[row] and ratios[row] < reach[row]:
            yield _trial(candidate, "death", _death(candidate, np.array([row])))
    for row, side in np.argwhere(np.isfinite(model.gates)):
        for gate in {np.inf * (2 * side - 1), *model.gates[:, side]} - {model.gates[row, side]}:
            yield _trial(candidate, f"edge {gate}", Move(np.array([row]), model[[row]].changed((0, side), gates=gate)))


def _reshaped(candidate: Candidate, place: Model, bar: float) -> Candidate:
    """With the line nearest to this one given the shape that suits it, step by step, while it may beat the `bar`."""
    scorer = candidate.scorer
    for _ in range(_RESHAPINGS):
        if len(candidate) == 0:
            break
        row = int(candidate.model.apart_from(place, scorer.lengths, scorer.real).argmin())
        offer = best_offer(reshapings(candidate, row))
        if offer is None or offer.surplus < 0 or (trial := candidate.after(offer.move)).score >= candidate.score:
            break
        if (candidate := trial).score - 2 * offer.gain > bar:  # further steps gain ever less
            break
    return candidate


def _merged(candidate: Candidate, rows: np.ndarray) -> Candidate | None:
    """Close lines, the strongest first, as one that takes another shape."""
    strongest = candidate.model[rows[:1]]
    if not triage.is_cheap(candidate):  # a decay is the only shape that is tried
        least, most = candidate.scorer.request.decays
        damped = strongest.changed((0, slice(strongest.dimensions), 1), free=least != most)
        return candidate.after(Move(rows, damped, carried=1)) if candidate.model[rows].is_plain else None
    deep = as_one(candidate, rows) if len(rows) > 2 or not candidate.model[rows].is_plain else None
    if deep is not None and (trial := candidate.after(deep)).score < candidate.score:
        return trial
    return _reshaped(candidate.after(Move(rows, strongest)), strongest, candidate.score)


def _reborn(candidate: Candidate, keep: Callable[[Model], np.ndarray], least: float = 0.0) -> Candidate | None:
    """With the best birth among the places that `keep` selects, if it saves at least this cost."""
    lines = places(candidate)
    move = birth(candidate, lines[keep(lines)])
    return None if move is None or move.saved < least else candidate.after(move)


def _split(candidate: Candidate, row: int) -> Candidate | None:
    """A shaped line as two plain ones."""
    scorer, line = candidate.scorer, candidate.model[[row]]
    simple = candidate.after(Move(np.array([row]), plain(line, scorer.request.optional)))
    least = _SECOND_SHARE * (simple.cost - candidate.cost)
    pair = _reborn(simple, lambda new: new.apart_from(line, scorer.lengths, scorer.real)[:, 0] < NEIGHBOURS, least)
    if pair is None or pair.score < candidate.score or not triage.is_cheap(candidate):
        return pair
    return _reshaped(pair, line, candidate.score)


def relocated(candidate: Candidate, row: int) -> Candidate | None:
    """With this line at its strongest alias in the prior, half a bin or more away."""
    scorer, line = candidate.scorer, candidate.model[[row]]
    own = scorer.noise.whiten(scorer.geometry.signal(line, candidate.amplitudes[[row]])) / scorer.scales
    twins = lines_at(scorer, *highest(candidate, scorer.noise.adjoint(own)), line.decays[0])
    least = 0.0 if line.boxes[0] == OUTSIDE else _INDISTINCT
    twins = twins[twins.apart_from(line, scorer.lengths, scorer.real)[:, 0] > least]
    if len(twins) == 0:
        return None
    frame = scorer.fitter(candidate.model).frame(twins)
    pulls = (np.abs(frame.correlate(own + candidate.whitened)) ** 2).sum(axis=1)
    saved = ((1 + scorer.real) * pulls / (frame.gram(None, False).diagonal().real + TINY))[: len(twins)]
    if saved.max() < np.vdot(own, own).real / 2:
        return None
    return candidate.after(Move(np.array([row]), line[:0] + twins[[saved.argmax()]]))


def _spread(candidate: Candidate, rows: np.ndarray, count: int, damped: bool) -> Candidate | None:
    """A cluster of a series as this many lines, which start evenly spaced along it. They all decay, or none does."""
    scorer, lines = candidate.scorer, candidate.model[rows]
    first = lines.frequencies[0]
    is_turned = is_mirrored(lines.frequencies, first) & scorer.real
    offsets = wrap(np.where(is_turned[:, None], -lines.frequencies, lines.frequencies) - first)
    axis, margin = scorer.lengths.argmax(), np.zeros(lines.dimensions)
    margin[axis] = lines.widths(scorer.lengths)[:, axis].max() / (4 if len(rows) > 1 else 2)
    lowest, highest = offsets[offsets[:, axis].argmin()], offsets[offsets[:, axis].argmax()]
    places = first + np.linspace(lowest - margin, highest + margin, count)
    decays = np.where(scorer.request.optional, float(damped) / scorer.lengths, scorer.request.least_decays)
    move = Move(rows, lines[:0] + lines_at(scorer, *scorer.geometry.problem.prior.nearest(places)[:2], decays))
    return candidate.after(move) if scorer.freedom(move.applied(candidate.model)) > 0 else None


def _regroupings(candidate: Candidate, rows: np.ndarray) -> Iterator[Trial]:
    """Close lines have many local minima, in which a decay or a bend stands for a line, and two lines for a decay."""
    model, scorer = candidate.model, candidate.scorer
    if not scorer.request.optional.any() or not scorer.is_series or np.isfinite(model.gates).any():
        return
    is_chosen = np.isin(np.arange(len(model)), rows)
    for own in chains(candidate.apart, NEIGHBOURS / 2) if len(rows) else ():
        if not is_chosen[own].any():
            continue
        size, is_bent, is_damped = len(own), model.shaped[own].any(), model.damped[own].any()
        is_doubtful = is_bent or size > (1 if is_damped else 2) or candidate.apart[own].min() < _INDISTINCT
        if size >= _MANY or (model.boxes[own] == OUTSIDE).any() or not is_doubtful:
            continue
        starts = [(count, True) for count in (size + 1, size, size - 1)[:size]]
        starts += [(size + 1, False)] if is_bent or is_damped else []
        starts += [(size, False)] if size > 1 else []
        starts += [(size - 2, True)] if size - 2 > 1 else []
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
    if not (triage.may_have_peaks(candidate) or triage.is_cheap(candidate)):
        return
    for frequency in [f for term in scorer.noise.terms for f in term.suspects] if len(scorer.lengths) == 1 else ():
        nearest, boxes, distances = homes(prior, frequency + _AROUND / scorer.lengths, scorer.real)
        if (distances == 0).any() and len(groups) < _SUSPECTS:
            groups.append(lines_at(scorer, nearest[distances == 0], boxes[distances == 0]))
    if scorer.noise.total("coefficients") >= _FLEXIBLE:
        groups.append((lines := places(candidate))[lines.boxes != OUTSIDE])
    for move in filter(None, (birth(candidate, lines) for lines in groups)):
        if move.saved * scorer.share > _HIDDEN_GAIN * candidate.unit:
            name = f"recover {np.rint(move.added.frequencies * scorer.lengths)}"
            yield _trial(candidate, name, move)._replace(needs_own_noise=True)


def _crossings(candidate: Candidate) -> Iterator[Trial]:
    """Lines that press on an edge of the prior, set free; and lines just beyond it, held there."""
    model, scorer, prior = candidate.model, candidate.scorer, candidate.scorer.geometry.problem.prior
    is_outside = model.boxes == OUTSIDE
    room = np.minimum(model.frequencies - prior.lower[model.boxes], prior.upper[model.boxes] - model.frequencies)
    if is_outside.sum() < scorer.record.most_outside:
        for row in np.flatnonzero(~is_outside & ((room < ROUNDING) & (scorer.lengths > 1)).any(axis=1)):
            yield _trial(candidate, "release", Move(np.array([row]), model[[row]].changed(0, boxes=OUTSIDE)))
    if is_outside.any() and model.inside < scorer.record.most_inside:
        held = model.placed(slice(None), *homes(prior, model.frequencies, scorer.real)[:2])
        is_near = held.apart_from(model, scorer.lengths, scorer.real).diagonal() < _INDISTINCT
        for row in np.flatnonzero(is_outside & is_near):
            yield _trial(candidate, "capture", Move(np.array([row]), held[[row]]))


def _regatings(candidate: Candidate, rows: np.ndarray) -> Iterator[Trial]:
    """A second line with the same gate may only make up for an edge that is misplaced."""
    gates = candidate.model.gates
    for row in rows[np.isfinite(gates[rows]).any(axis=1)]:
        sharing = np.flatnonzero((gates == gates[row]).all(axis=1))
        if (leader := sharing[candidate.savings[sharing].argmax()]) != row:
            yield Trial("regate", pair := np.array([leader, row]), functools.partial(_merged, candidate, pair))


def exchanges(candidate: Candidate) -> Iterator[Trial]:
    """Moves that take one thing away and put another in its place."""
    model, scorer, apart = candidate.model, candidate.scorer, candidate.apart
    if len(model) == 0:
        return
    if (moved := to_twins(candidate)) is not None:
        yield _trial(candidate, "twins", moved)
    if triage.is_rough(candidate):
        return
    yield from _crossings(candidate)
    ratios, sizes = candidate.margins, np.linalg.norm(candidate.amplitudes, axis=1)
    # Among many lines, only the strongest few are worth this much work.
    rows = np.argsort(-sizes, kind="stable")
    if not triage.is_cheap(candidate):
        rows = rows[(triage.are_doubtful(candidate) & ~triage.are_on_hills(candidate))[rows]][:_MANY]
    for row in rows if scorer.request.order is None else rows[model.boxes[rows] == OUTSIDE]:
        nearest, crowd = apart[row].argmin(), np.flatnonzero(apart[row] < 2 * NEIGHBOURS)
        if apart[row, nearest] >= NEIGHBOURS / 2:
            continue
        if sizes[nearest] <= sizes[row]:
            yield Trial("merge", pair := np.array([row, nearest]), functools.partial(_merged, candidate, pair))
        if len(crowd) > 1 and sizes[crowd].max() <= sizes[row]:
            yield Trial("merge", crowd := np.append(row, crowd), functools.partial(_merged, candidate, crowd))
    yield from _regatings(candidate, rows)
    falls = (np.abs(model.decays) * scorer.lengths * scorer.request.optional).max(axis=1)
    for row in rows[(model.shaped | ((falls > 0) & (falls < _SPLITTABLE)) | (model.decays < 0).any(axis=1))[rows]]:
        if model.inside != scorer.request.order:
            yield Trial("split", np.array([row]), functools.partial(_split, candidate, row))
    if scorer.request.order is None:
        yield from _regroupings(candidate, rows)
    if model.inside == scorer.request.order:
        yield Trial("swap", rows, lambda: _swapped(candidate))
    if scorer.geometry.has_aliases:
        most = 2 * _MANY if triage.is_cheap(candidate) else _MANY // 2
        for row in np.lexsort((ratios, model.boxes != OUTSIDE))[:most]:
            yield Trial("relocate", np.array([row]), functools.partial(relocated, candidate, row))
