"""What the residual says of one line's shape: a decay, a bend, a start or an end. Each estimate is a score test."""

import numpy as np

from mdfs_admm._geometry.base import Trace
from mdfs_admm._model.components import OUTSIDE, Model
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.shapes import shaped_atoms, term_degrees
from mdfs_admm._search.births import NO_ROWS
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate, Move, Offer, best_offer

_OPEN = (-np.inf, np.inf)


def _signal(candidate: Candidate, trace: Trace, lines: Model, rows: np.ndarray) -> np.ndarray:
    """Of these lines, with the amplitudes of those rows."""
    scorer = candidate.scorer
    atoms = shaped_atoms(lines.coefficients, lines.gates, trace.terms[: lines.terms], scorer.lengths)
    return atoms.T @ (candidate.amplitudes[rows] / scorer.scales)


def _bend(candidate: Candidate, trace: Trace, row: int, level: float) -> Move | None:
    """Free the coefficient that gains most beyond its penalty. Phase and envelope are separate regressions."""
    scorer, line, axes = candidate.scorer, candidate.model[[row]], candidate.model.dimensions
    signal = _signal(candidate, trace, line, np.array([row]))
    products, powers = (signal.conj() * trace.values).sum(axis=1), (np.abs(signal) ** 2).sum(axis=1) * trace.powers
    terms = np.vstack([np.ones(len(powers)), trace.terms])
    gram, pulls = (terms * powers) @ terms.T / level, terms @ np.column_stack([products.imag, -products.real])
    saved, steps = np.zeros((2, *line.values.shape[1:]))
    for part in 0, 1:
        known = np.append(True, line.free[0, :, part])
        links = np.linalg.solve(gram[known][:, known] + np.diag(1e-9 * gram.diagonal()[known] + 1e-300), gram[known])
        novel = np.maximum(gram.diagonal() - (gram[known] * links).sum(axis=0), 1e-6 * gram.diagonal() + 1e-300)
        pull = pulls[:, part] - pulls[known, part] @ links
        saved[:, part], steps[:, part] = ((1 + scorer.real) * pull**2 / novel)[1:], (pull / novel)[1:] / (2 * np.pi)
    uses, request = term_degrees(axes) > 0, scorer.request
    is_known = (scorer.geometry.problem.prior.width[line.boxes[0]] == 0) & (line.boxes[0] >= 0)
    allowed = np.column_stack([~(uses & is_known).any(axis=1), ~(uses & ~request.optional).any(axis=1)]) & ~line.free[0]
    # With a bend, the atoms of a line and its neighbours must be stored.
    allowed[axes:] &= (
        1 + np.count_nonzero(candidate.apart[row] < NEIGHBOURS)
    ) * scorer.geometry.count * axes < 4e5 or not candidate.apart[row].min() < NEIGHBOURS
    # A few samples can be bent into anything.
    allowed[axes:] &= (term_degrees(axes)[axes:] <= np.minimum(scorer.lengths, scorer.geometry.count) / 6).all(axis=1)[
        :, None
    ]
    penalties = scorer.penalties.of_shapes(candidate.model.changed(row, values=line.values[0] + steps * allowed))[row]
    if not allowed.any():
        return None
    best = np.unravel_index(
        np.where(allowed, saved * scorer.share / candidate.unit - penalties, -np.inf).argmax(), saved.shape
    )
    # A start of the right sign tells a decay from a growth.
    return Move(np.array([row]), line.changed((0, *best), free=True, values=1e-12 * np.sign(steps[best])), saved[best])


def _window(products: np.ndarray, powers: np.ndarray) -> list[tuple[int, int, float]]:
    """Runs that make |Σ products|² / Σ powers large, with its value: free to start, to end, and to do both."""

    def best_end(own: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
        sums = np.cumsum(own)
        gains = (sums.real**2 + sums.imag**2) / (np.cumsum(weights) + 1e-300)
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
    now = abs(own[is_on].sum()) ** 2 / (powers[is_on].sum() + 1e-300)
    for first, last, gain in _window(own, powers):
        if gain > now and last - first > 4 and (edges[first], edges[last]) != (start, end):
            gated = lines.changed(slice(None), gates=(edges[first], edges[last]))
            moves.append(Move(rows, gated, copies * (gain - now) / level))
    for first, last, gain in _window(products, powers) if len(rows) == 1 and (start, end) == _OPEN else ():
        if 4 < last - first < len(times):
            share = min(0.9, powers[first:last].sum() / powers.sum())
            moves.append(
                Move(NO_ROWS, lines.changed(0, gates=(edges[first], edges[last])), copies * gain / (1 - share) / level)
            )
    return moves


def _from_envelope(candidate: Candidate, row: int, trace: Trace, blocks: int) -> Move:
    """A deep bend, which no score test can see: by regressions on block averages, of log-size and of frequency."""
    scorer, line, axis = candidate.scorer, candidate.model[[row]], int(candidate.scorer.lengths.argmax())
    length, axes, lengths = scorer.lengths[axis], line.dimensions, scorer.lengths
    values = (
        trace.values @ candidate.amplitudes[row].conj() * np.exp(-2j * np.pi * wrap(line.frequencies[0] @ trace.times))
    )
    places = (trace.times[axis] * (blocks / length)).astype(np.intp)
    counts = np.bincount(places, trace.powers, blocks)
    means = (np.bincount(places, values.real, blocks) + 1j * np.bincount(places, values.imag, blocks)) / (
        counts + 1e-300
    )
    u, sizes = (2 * np.arange(blocks) + 1) / blocks - 1, np.abs(means) / (np.abs(means).max() + 1e-300)
    sizes, pairs = np.where(sizes > 0.05, sizes, 0), means[1:] * means[:-1].conj()
    weights = sizes[1:] * sizes[:-1]
    slope, chirp = np.linalg.lstsq(
        np.vander((u[1:] + u[:-1]) / 2, 2, True) * weights[:, None], np.angle(pairs) * weights, rcond=1e-6
    )[0]
    legendre = np.column_stack([np.ones(blocks), u, 1.5 * u**2 - 0.5])
    _, tilt, bulge = np.linalg.lstsq(legendre * sizes[:, None] ** 2, np.log(sizes + 1e-300) * sizes**2, rcond=1e-6)[0]
    square = int((term_degrees(axes)[:, axis] == 2).argmax())
    values = np.zeros(line.values.shape[1:])
    values[:axes] = line.values[0, :axes]
    values[axis, 0] += slope * blocks / length / (2 * np.pi)
    values[square, 0] = chirp * blocks / 6 / (2 * np.pi) * (abs(chirp) * blocks > 3)
    if scorer.request.optional[axis]:
        values[square, 1] = -bulge / (2 * np.pi) * (abs(bulge) > 0.2)
        values[axis, 1] = np.clip(
            -tilt / length / np.pi * (abs(tilt) > 0.2), *np.array([-1, 1]) * scorer.request.decays[1, axis] / 7
        )
    prior = scorer.geometry.problem.prior
    if line.boxes[0] != OUTSIDE:
        values[:axes, 0] = np.clip(values[:axes, 0], prior.lower[line.boxes[0]], prior.upper[line.boxes[0]])
    free = (values != 0) | (
        line.free[0] & (np.arange(len(values)) < axes)[:, None] & [True, not scorer.request.optional[axis]]
    )
    line = line.changed(0, values=values, free=free, gates=_OPEN)
    atom = shaped_atoms(line.coefficients, line.gates, trace.terms[: line.terms], lengths)[0]
    saved = np.sum(np.abs(atom.conj() @ trace.values / scorer.scales) ** 2) / (
        np.abs(atom) ** 2 @ trace.powers + 1e-300
    )
    return Move(np.array([row]), line, (1 + scorer.real) * saved)


def as_one(candidate: Candidate, rows: np.ndarray) -> Move | None:
    """These lines of a series, the strongest first, and the residual near them as one line with deep bends."""
    scorer, lines = candidate.scorer, candidate.model[rows]
    own = scorer.geometry.signal(lines, candidate.amplitudes[rows])
    values = candidate.residual + own
    trace = scorer.geometry.trace(
        values if scorer.noise.weights is None else values * (scorer.noise.weights[:, None] != 0), lines.frequencies[0]
    )
    cycles = np.abs(wrap(lines.frequencies[0])) @ scorer.lengths if scorer.real else np.inf
    banks = [blocks for blocks in (8, 32, 128) if blocks <= min(trace.times.shape[1] / 2, 1.5 * cycles)]
    if np.count_nonzero(scorer.lengths > 1) > 1 or not banks or (scorer.geometry.problem.prior.width == 0).all():
        return None
    best = max((_from_envelope(candidate, rows[0], trace, blocks) for blocks in banks), key=lambda move: move.saved)
    saved = (best.saved - float(np.sum(np.abs(own / scorer.scales) ** 2))) / scorer.noise.floor(lines.frequencies[:1])[
        0
    ]
    return None if best.added.is_plain else Move(rows, best.added, saved)


def reshapings(candidate: Candidate, row: int) -> list[Offer]:
    """The best bend or decay for this line, and its best gate."""
    scorer, model = candidate.scorer, candidate.model
    trace = scorer.geometry.trace(candidate.pulls, model.frequencies[row])
    level = float(scorer.noise.floor(model.frequencies[[row]])[0])
    bend, gates = _bend(candidate, trace, row, level), []
    if (
        np.count_nonzero(scorer.lengths > 1) == 1
        and trace.times.shape[1] >= 32
        and not (trace.is_analytic and len(model) > 4)
    ):
        gates = _gates(candidate, trace, np.array([row]), level)
        sharing = np.flatnonzero((model.gates == model.gates[row]).all(axis=1))
        if 1 < len(sharing) <= (3 if tuple(model.gates[row]) == _OPEN else 12) and not trace.is_analytic:
            gates += _gates(candidate, trace, sharing, level)
    least = candidate.unit * scorer.penalties.edge * (tuple(model.gates[row]) == _OPEN)
    least = max(least, max((move.saved for move in gates), default=0) - 3 * candidate.unit * scorer.penalties.edge)
    gate = best_offer(candidate.offer(move) for move in gates if move.saved >= least)
    return [offer for offer in (bend and candidate.offer(bend), gate) if offer]
