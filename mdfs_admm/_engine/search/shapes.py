"""What the residual says of one line's shape: a decay, a bend, a start or an end. Each estimate is a score test."""

import numpy as np
from numpy.polynomial.legendre import legvander

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.shapes import shaped_atoms, term_degrees
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.geometry.base import Trace
from mdfs_admm._engine.search.births import NO_ROWS
from mdfs_admm._engine.search.candidate import Candidate, Offer, best_offer
from mdfs_admm._engine.search.fitted import Move

_OPEN = (-np.inf, np.inf)
# A regression's ridge, and the least share of a new term that counts as novel; the same share cuts its rank.
_RIDGE, _NOVEL = 1e-9, 1e-6
# A bend beside neighbours stores all their atoms, with at most this many entries.
_MOST_STORED = 4e5
# A few samples can be bent into anything, so each degree needs this many.
_SAMPLES_PER_DEGREE = 6
# A new coefficient starts at this size, with the sign that tells a decay from a growth.
NUDGE = 1e-12
# Gates need a series of this many times, and stay open for more than that many.
_FEWEST_TIMES, _SHORTEST_GATE = 32, 4
# A gated twin counts as sharing at most this much of its line's energy, so that its gain stays finite.
_MOST_SHARED = 0.9
# On bins, gates are tried for this many lines at most. So many may get their first gate together, or move a common one.
_MOST_ON_BINS, _MOST_OPEN, _MOST_SHARING = 4, 3, 12
# A gate is offered if it comes within this many edges' penalties of the best.
_NEARLY = 3
# An envelope is averaged in each of these numbers of blocks; for a real line, in at most so many for each cycle.
_BLOCKS, _PER_CYCLE = (8, 32, 128), 1.5
# A block under this share of the highest is noise.
_FAINT = 0.05
# A bend is deep from this many radians of chirp, or that many nepers. A tilt stays under this share of the most decay.
_DEEP_CHIRP, _DEEP_BULGE, _MOST_TILT = 3, 0.2, 1 / 7


def _signal(candidate: Candidate, trace: Trace, lines: Model, rows: np.ndarray) -> np.ndarray:
    """Of these lines, with the amplitudes of those rows."""
    scorer = candidate.scorer
    atoms = shaped_atoms(lines.coefficients, lines.gates, trace.terms[: lines.terms], scorer.lengths)
    return atoms.T @ (candidate.amplitudes[rows] / scorer.scales)


def _allowed(candidate: Candidate, row: int) -> np.ndarray:
    """Which of a line's fixed coefficients may be freed."""
    scorer, model, axes = candidate.scorer, candidate.model, candidate.model.dimensions
    uses, box = term_degrees(axes) > 0, model.boxes[row]
    is_known = (scorer.geometry.problem.prior.width[box] == 0) & (box != OUTSIDE)
    allowed = np.column_stack([~(uses & is_known).any(axis=1), ~(uses & ~scorer.request.optional).any(axis=1)])
    neighbours = np.count_nonzero(candidate.apart[row] < NEIGHBOURS)
    if neighbours and (1 + neighbours) * scorer.geometry.count * axes >= _MOST_STORED:
        allowed[axes:] = False
    highest = np.minimum(scorer.lengths, scorer.geometry.count) / _SAMPLES_PER_DEGREE
    allowed[axes:] &= (term_degrees(axes)[axes:] <= highest).all(axis=1)[:, None]
    return np.asarray(allowed & ~model.free[row])


def _bend(candidate: Candidate, trace: Trace, row: int, level: float) -> Move | None:
    """Free the coefficient that gains most beyond its penalty. Phase and envelope are separate regressions."""
    scorer, line = candidate.scorer, candidate.model[[row]]
    signal = _signal(candidate, trace, line, np.array([row]))
    products, powers = (signal.conj() * trace.values).sum(axis=1), (np.abs(signal) ** 2).sum(axis=1) * trace.powers
    terms = np.vstack([np.ones(len(powers)), trace.terms])
    gram, pulls = (terms * powers) @ terms.T / level, terms @ np.column_stack([products.imag, -products.real])
    saved, steps = np.zeros((2, *line.values.shape[1:]))
    for part in 0, 1:
        known = np.append(True, line.free[0, :, part])
        links = np.linalg.solve(gram[known][:, known] + np.diag(_RIDGE * gram.diagonal()[known] + TINY), gram[known])
        novel = np.maximum(gram.diagonal() - (gram[known] * links).sum(axis=0), _NOVEL * gram.diagonal() + TINY)
        pull = pulls[:, part] - pulls[known, part] @ links
        saved[:, part], steps[:, part] = ((1 + scorer.real) * pull**2 / novel)[1:], (pull / novel)[1:] / (2 * np.pi)
    allowed = _allowed(candidate, row)
    penalties = scorer.penalties.of_shapes(candidate.model.changed(row, values=line.values[0] + steps * allowed))[row]
    penalties *= scorer.floors(line)
    if not allowed.any():
        return None
    surplus = np.where(allowed, saved * scorer.share / candidate.unit - penalties, -np.inf)
    best = np.unravel_index(surplus.argmax(), saved.shape)
    return Move(np.array([row]), line.changed((0, *best), free=True, values=NUDGE * np.sign(steps[best])), saved[best])


def _window(products: np.ndarray, powers: np.ndarray) -> list[tuple[int, int, float]]:
    """Runs that make |Σ products|² / Σ powers large, with its value: free to start, to end, and to do both."""

    def best_end(own: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
        sums = np.cumsum(own)
        gains = (sums.real**2 + sums.imag**2) / (np.cumsum(weights) + TINY)
        return int(gains.argmax()) + 1, float(gains.max())

    def ending(start: int) -> tuple[int, int, float]:
        count, gain = best_end(products[start:], powers[start:])
        return start, start + count, gain

    def starting(end: int) -> tuple[int, int, float]:
        count, gain = best_end(products[end - 1 :: -1], powers[end - 1 :: -1])
        return end - count, end, gain

    late, early = starting(len(products)), ending(0)
    return [late, early, max(ending(late[0]), starting(early[1]), key=lambda run: run[2])]


def _gates(candidate: Candidate, trace: Trace, rows: np.ndarray, level: float) -> list[Move]:
    """Other gates for these lines, which share one; and for a single line a gated twin, as for a dip or a burst."""
    scorer, lines, axis = candidate.scorer, candidate.model[rows], candidate.scorer.lengths.argmax()
    order = np.argsort(trace.times[axis], kind="stable")
    times, (start, end) = trace.times[axis, order], lines.gates[0]
    edges, is_on = np.concatenate([[-np.inf], (times[1:] + times[:-1]) / 2, [np.inf]]), (times >= start) & (times < end)
    # The gated lines' scale is kept: they are only carried on beyond their gate.
    terms = trace.terms[: lines.terms, order]
    atoms = shaped_atoms(lines.coefficients, lines.gates, terms, scorer.lengths, gated=False)
    signal, copies = atoms.T @ (candidate.amplitudes[rows] / scorer.scales), 1 + scorer.real
    if scorer.real and not trace.is_analytic:
        signal, copies = 2 * signal.real, 1
    products = level * (signal.conj() * trace.values[order]).sum(axis=1)
    powers = (np.abs(signal) ** 2).sum(axis=1) * trace.powers[order]
    own, moves = products + powers * is_on, []
    now = abs(own[is_on].sum()) ** 2 / (powers[is_on].sum() + TINY)
    for first, last, gain in _window(own, powers):
        if gain > now and last - first > _SHORTEST_GATE and (edges[first], edges[last]) != (start, end):
            gated = lines.changed(slice(None), gates=(edges[first], edges[last]))
            moves.append(Move(rows, gated, copies * (gain - now) / level))
    for first, last, gain in _window(products, powers) if len(rows) == 1 and (start, end) == _OPEN else ():
        if _SHORTEST_GATE < last - first < len(times):
            share = min(_MOST_SHARED, powers[first:last].sum() / powers.sum())
            twin = lines.changed(0, gates=(edges[first], edges[last]))
            moves.append(Move(NO_ROWS, twin, copies * gain / (1 - share) / level))
    return moves


def _trends(means: np.ndarray) -> tuple[float, float, float, float]:
    """By regression on an envelope's blocks: the mean and slope of its turn, the tilt and bulge of its log-size."""
    blocks, sizes = len(means), np.abs(means) / (np.abs(means).max() + TINY)
    u, sizes = (2 * np.arange(blocks) + 1) / blocks - 1, np.where(sizes > _FAINT, sizes, 0)
    turns, weights = np.angle(means[1:] * means[:-1].conj()), sizes[1:] * sizes[:-1]
    linear, quadratic = legvander((u[1:] + u[:-1]) / 2, 1), legvander(u, 2)
    slope, chirp = np.linalg.lstsq(linear * weights[:, None], turns * weights, rcond=_NOVEL)[0]
    _, tilt, bulge = np.linalg.lstsq(quadratic * sizes[:, None] ** 2, np.log(sizes + TINY) * sizes**2, rcond=_NOVEL)[0]
    return slope, chirp, tilt, bulge


def _from_envelope(candidate: Candidate, row: int, trace: Trace, blocks: int) -> Move:
    """A deep bend, which no score test can see, from averages over this many blocks."""
    scorer, line, axis = candidate.scorer, candidate.model[[row]], int(candidate.scorer.lengths.argmax())
    length, axes, lengths = scorer.lengths[axis], line.dimensions, scorer.lengths
    carrier = np.exp(-2j * np.pi * wrap(line.frequencies[0] @ trace.times))
    envelope = trace.values @ candidate.amplitudes[row].conj() * carrier
    places = (trace.times[axis] * (blocks / length)).astype(np.intp)
    sums = np.bincount(places, envelope.real, blocks) + 1j * np.bincount(places, envelope.imag, blocks)
    slope, chirp, tilt, bulge = _trends(sums / (np.bincount(places, trace.powers, blocks) + TINY))
    square = int((term_degrees(axes)[:, axis] == 2).argmax())
    values = np.zeros(line.values.shape[1:])
    values[:axes] = line.values[0, :axes]
    values[axis, 0] += slope * blocks / length / (2 * np.pi)
    if abs(chirp) * blocks > _DEEP_CHIRP:
        values[square, 0] = chirp * blocks / 6 / (2 * np.pi)
    if scorer.request.optional[axis]:
        most = _MOST_TILT * scorer.request.decays[1, axis]
        values[square, 1] = -bulge / (2 * np.pi) if abs(bulge) > _DEEP_BULGE else 0
        values[axis, 1] = np.clip(-tilt / length / np.pi, -most, most) if abs(tilt) > _DEEP_BULGE else 0
    prior = scorer.geometry.problem.prior
    if line.boxes[0] != OUTSIDE:
        values[:axes, 0] = np.clip(values[:axes, 0], prior.lower[line.boxes[0]], prior.upper[line.boxes[0]])
    free = values != 0
    free[:axes] |= line.free[0, :axes] & [True, not scorer.request.optional[axis]]
    line = line.changed(0, values=values, free=free, gates=_OPEN)
    atom = shaped_atoms(line.coefficients, line.gates, trace.terms[: line.terms], lengths)[0]
    energy = np.abs(atom) ** 2 @ trace.powers + TINY
    saved = np.sum(np.abs(atom.conj() @ trace.values / scorer.scales) ** 2) / energy
    return Move(np.array([row]), line, (1 + scorer.real) * saved)


def as_one(candidate: Candidate, rows: np.ndarray) -> Move | None:
    """These lines of a series, the strongest first, and the residual near them as one line with deep bends."""
    scorer, lines = candidate.scorer, candidate.model[rows]
    own = scorer.geometry.signal(lines, candidate.amplitudes[rows])
    values = candidate.residual + own
    if scorer.noise.weights is not None:
        values = values * (scorer.noise.weights[:, None] != 0)
    trace = scorer.geometry.trace(values, lines.frequencies[0])
    cycles = np.abs(wrap(lines.frequencies[0])) @ scorer.lengths if scorer.real else np.inf
    banks = [blocks for blocks in _BLOCKS if blocks <= min(trace.times.shape[1] / 2, _PER_CYCLE * cycles)]
    if not scorer.is_series or not banks or (scorer.geometry.problem.prior.width == 0).all():
        return None
    best = max((_from_envelope(candidate, rows[0], trace, blocks) for blocks in banks), key=lambda move: move.saved)
    level = scorer.noise.floor(lines.frequencies[:1])[0]
    saved = (best.saved - float(np.sum(np.abs(own / scorer.scales) ** 2))) / level
    return None if best.added.is_plain else Move(rows, best.added, saved)


def reshapings(candidate: Candidate, row: int) -> list[Offer]:
    """The best bend or decay for this line, and its best gate."""
    scorer, model = candidate.scorer, candidate.model
    if not scorer.geometry.has_bends:
        return []
    trace = scorer.geometry.trace(candidate.pulls, model.frequencies[row])
    level = float(scorer.noise.floor(model.frequencies[[row]])[0])
    bend, gates = _bend(candidate, trace, row, level), []
    is_open, edge = tuple(model.gates[row]) == _OPEN, candidate.unit * scorer.penalties.edge
    is_long_series = scorer.is_series and trace.times.shape[1] >= _FEWEST_TIMES
    if is_long_series and (not trace.is_analytic or len(model) <= _MOST_ON_BINS):
        gates = _gates(candidate, trace, np.array([row]), level)
        sharing = np.flatnonzero((model.gates == model.gates[row]).all(axis=1))
        if 1 < len(sharing) <= (_MOST_OPEN if is_open else _MOST_SHARING) and not trace.is_analytic:
            gates += _gates(candidate, trace, sharing, level)
    least = max(edge if is_open else 0.0, max((move.saved for move in gates), default=0) - _NEARLY * edge)
    gate = best_offer(candidate.offer(move) for move in gates if move.saved >= least)
    return [offer for offer in (bend and candidate.offer(bend), gate) if offer]
