"""Moves of the baseline: its degree and its steps."""

from dataclasses import replace

import numpy as np

from mdfs_admm._model.components import NO_BASELINE
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.signal import powers
from mdfs_admm._search.births import NO_ROWS
from mdfs_admm._search.candidate import Candidate, Move

# The most terms of either kind, and the most entries that they may take.
_MOST_TERMS, _MOST_ENTRIES = 12, 3e6
_COMPASS = ((1, 0), (-1, 0), (0, 1), (0, -1))


def stiffness(problem: Problem, real: bool) -> tuple[int, int]:
    """The highest degree, and the most steps, that stay well short of the prior.

    A polynomial of degree p reaches p/π bins from zero, and p steps reach p/2. A real signal may have a parabola and a
    step wherever the prior is. A complex one has no baseline where that reaches zero.
    """
    prior, lengths, count = problem.prior, np.array(problem.shape), problem.sampling.count
    bins = (np.maximum(np.abs(wrap(prior.centre)) - prior.width / 2, 0) * lengths).max(axis=1).min()
    is_series = np.count_nonzero(lengths > 1) == 1
    if not real and (bins < 2 or not is_series):
        return 0, 0
    room = min(count // 8, max(1, int(_MOST_ENTRIES // count) - 1), _MOST_TERMS)
    degree = int(np.clip(1.5 * bins, 2, _MOST_TERMS if is_series and real else 2))
    return min(room, degree), min(room, max(1, int(bins / 2))) * (is_series and count >= 48)


def _with(candidate: Candidate, saved: float = 0.0, **baseline: object) -> Move:
    return Move(NO_ROWS, replace(candidate.model[:0], **baseline), saved)  # type: ignore[arg-type]


def other_degree(candidate: Candidate, higher: bool) -> Move | None:
    """The degree above or below this one that promises most, with the lines held."""
    scorer, model = candidate.scorer, candidate.model
    lowest, most = 0 if scorer.real else NO_BASELINE, scorer.record.most_degree if higher else model.degree
    if most <= (max(model.degree, 0) if higher else 0):
        return None
    basis = scorer.basis(most, model.steps)[0]
    rows = candidate.whitened if higher else scorer.noise.whiten_data(candidate.rest)
    energies = np.append(0, np.cumsum((np.abs(rows.conj().T @ basis) ** 2).sum(axis=0)))
    degrees = [lowest, *range(1, most + 1)]
    terms = np.array([len(powers(tuple((scorer.lengths > 1).tolist()), degree)) for degree in degrees])
    saved = energies[terms + len(model.steps)] - energies[terms[degrees.index(model.degree)] + len(model.steps)]
    surplus = saved * scorer.share / candidate.unit - [scorer.penalties.of_baseline(int(own)) for own in terms]
    is_open = np.sign(np.array(degrees) - model.degree) == (1 if higher else -1)
    best = int(np.where(is_open, surplus, -np.inf).argmax())
    return _with(candidate, saved[best], degree=degrees[best])


def _best_step(candidate: Candidate, steps: list[tuple[float, float]]) -> tuple[float, tuple[float, float]]:
    """The cost that the best of these saves with the lines held, and that step."""
    scorer = candidate.scorer
    columns = scorer.noise.whiten(scorer.geometry.baseline(NO_BASELINE, tuple(steps)))
    norms = (np.abs(scorer.fitter(candidate.model).beyond_baseline(columns)) ** 2 + 1e-9 * np.abs(columns) ** 2).sum(
        axis=0
    )
    saved = (np.abs(columns.conj().T @ candidate.whitened) ** 2).sum(axis=1) / (norms + 1e-300)
    return float(saved.max()), steps[saved.argmax()]


def new_step(candidate: Candidate) -> Move | None:
    """Where the level changes most: by the cumulative sum for white noise, or by the jump alone for red noise."""
    scorer, model, series = candidate.scorer, candidate.model, candidate.scorer.geometry.series
    if series is None or len(model.steps) >= scorer.record.most_steps:
        return None
    order = np.argsort(series, kind="stable")
    values = scorer.geometry.trace(candidate.pulls, np.zeros(model.dimensions)).values[order]
    sums, before = (np.abs(np.cumsum(values[::-1], axis=0)[-2::-1]) ** 2).sum(axis=1), np.arange(1.0, len(order))
    sums[:7] = sums[-7:] = 0  # so few samples are outliers
    weighed = sums / (before * before[::-1] if scorer.real else before[::-1] * len(order))
    if not scorer.noise.is_coloured and 8 * len(order) * weighed.max() < candidate.unit * scorer.penalties.step:
        return None
    places = np.unique([sums.argmax(), weighed.argmax()])
    times, gap = (series[order[places]] + series[order[places + 1]]) / 2, np.ptp(series) / len(series)
    saved, step = _best_step(candidate, [(float(time), 0.0) for time in times])
    if saved * scorer.share > candidate.unit * scorer.penalties.step:
        soft = max(
            _best_step(candidate, [(step[0], gap * 2.0**k)])
            for k in range(-1, int(np.clip(np.log2(len(series) / 64), 0, 6)) + 1)
        )
        for size in 0.6 ** np.arange(1, 9) if soft[0] > saved else ():
            time, rise = soft[1]
            soft = max(
                soft, _best_step(candidate, [(time + a * size * rise, rise * (1 + size) ** b) for a, b in _COMPASS])
            )
        if (soft[0] - saved) * scorer.share > 2 * scorer.unit(model, candidate.cost - soft[0]) * scorer.penalties.decay:
            saved, step = soft
    return _with(candidate, saved, steps=tuple(sorted((*model.steps, step))))


def without_steps(candidate: Candidate, time: float, reach: float = 0.0) -> Move:
    return _with(candidate, steps=tuple(step for step in candidate.model.steps if abs(step[0] - time) > reach))


def restepped(candidate: Candidate, time: float) -> Candidate | None:
    """The steps near this time as one, which is placed and shaped afresh."""
    without = candidate.after(without_steps(candidate, time, candidate.scorer.lengths.max() / 32), (0, 0.0))
    move = new_step(without)
    return None if move is None or move.added.steps == candidate.model.steps else without.after(move)
