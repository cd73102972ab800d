"""What the residual says of one line's shape: a decay, a bend, a start or an end. Each estimate is a score test."""

import numpy as np

from mdfs_admm._geometry.base import Trace
from mdfs_admm._model.components import Model
from mdfs_admm._model.shapes import shaped_atoms, term_degrees
from mdfs_admm._search.births import NO_ROWS
from mdfs_admm._search.candidate import Candidate, Move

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
    penalties = scorer.penalties.of_shapes(candidate.model.changed(row, values=line.values[0] + steps * allowed))[row]
    if not allowed.any():
        return None
    best = np.unravel_index(
        np.where(allowed, saved * scorer.share / candidate.unit - penalties, -np.inf).argmax(), saved.shape
    )
    # A start of the right sign tells a decay from a growth.
    return Move(np.array([row]), line.changed((0, *best), free=True, values=1e-9 * steps[best]), saved[best])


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


def reshapings(candidate: Candidate, row: int) -> list[Move]:
    """The best bend or decay for this line, and its best gate."""
    scorer, model = candidate.scorer, candidate.model
    trace = scorer.geometry.trace(candidate.pulls, model.frequencies[row])
    level = float(scorer.noise.floor(model.frequencies[[row]])[0])
    moves = [_bend(candidate, trace, row, level)]
    if np.count_nonzero(scorer.lengths > 1) == 1 and trace.times.shape[1] >= 32:
        gates = _gates(candidate, trace, np.array([row]), level)
        sharing = np.flatnonzero((model.gates == model.gates[row]).all(axis=1))
        if 1 < len(sharing) <= 12 and not trace.is_analytic:
            gates += _gates(candidate, trace, sharing, level)
        least = candidate.unit * scorer.penalties.edge * (tuple(model.gates[row]) == _OPEN) / 2
        moves.append(max((m for m in gates if m.saved > least), key=lambda m: candidate.promise(m)[1], default=None))
    return [move for move in moves if move is not None]
