"""Moves of the baseline: its degree and its steps."""

from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import NO_BASELINE
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.signal import powers
from mdfs_admm._engine.search.births import NO_ROWS
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.fitted import Move

# The most terms of either kind, and the most entries that they may take.
_MOST_TERMS, _MOST_ENTRIES = 12, 3e6
# A term needs this many samples, and so does each side of a step: fewer are outliers. A series needs that many.
_SAMPLES_PER_TERM, _FEWEST_FOR_STEPS = 8, 48
# The degree may be this many for each bin up to the prior, which reaches about half the way.
_DEGREES_PER_BIN = 1.5
# In white noise a step gains at most about this many times what the cumulative sum shows, beside a polynomial.
_HIDDEN_GAIN = 8
# The least share of a step's energy that counts as beyond the baseline.
_NOVEL = 1e-9
# A rise time is first tried by doublings: at most this many, up to that share of the record.
_DOUBLINGS, _SLOWEST_RISE = 6, 1 / 64
# Then time and rise move in these directions, by these shares of the rise.
_COMPASS, _COMPASS_STEPS = ((1, 0), (-1, 0), (0, 1), (0, -1)), 0.6 ** np.arange(1, 9)
# Steps within this share of the record are placed afresh as one.
_NEAR = 1 / 32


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
    room = min(count // _SAMPLES_PER_TERM, max(1, int(_MOST_ENTRIES // count) - 1), _MOST_TERMS)
    degree = int(np.clip(_DEGREES_PER_BIN * bins, 2, _MOST_TERMS if is_series and real else 2))
    steps = max(1, int(bins / 2)) if is_series and count >= _FEWEST_FOR_STEPS else 0
    return min(room, degree), min(room, steps)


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
    beyond = scorer.fitter(candidate.model).beyond_baseline(columns)
    norms = (np.abs(beyond) ** 2 + _NOVEL * np.abs(columns) ** 2).sum(axis=0)
    saved = (np.abs(columns.conj().T @ candidate.whitened) ** 2).sum(axis=1) / (norms + TINY)
    return float(saved.max()), steps[saved.argmax()]


def _softened(candidate: Candidate, series: np.ndarray, time: float, saved: float) -> tuple[float, tuple[float, float]]:
    """As `_best_step`, among those with a rise time near a sharp one that saves this much."""
    gap, doublings = np.ptp(series) / len(series), int(np.clip(np.log2(_SLOWEST_RISE * len(series)), 0, _DOUBLINGS))
    best = max(_best_step(candidate, [(time, gap * 2.0**k)]) for k in range(-1, doublings + 1))
    for size in _COMPASS_STEPS if best[0] > saved else ():
        time, rise = best[1]
        around = [(time + later * size * rise, rise * (1 + size) ** slower) for later, slower in _COMPASS]
        best = max(best, _best_step(candidate, around))
    return best


def new_step(candidate: Candidate) -> Move | None:
    """Where the level changes most: by the cumulative sum for white noise, or by the jump alone for red noise."""
    scorer, model, series = candidate.scorer, candidate.model, candidate.scorer.geometry.series
    if series is None or len(model.steps) >= scorer.record.most_steps:
        return None
    order = np.argsort(series, kind="stable")
    values = scorer.geometry.trace(candidate.pulls, np.zeros(model.dimensions)).values[order]
    sums, before = (np.abs(np.cumsum(values[::-1], axis=0)[-2::-1]) ** 2).sum(axis=1), np.arange(1.0, len(order))
    sums[: _SAMPLES_PER_TERM - 1] = sums[1 - _SAMPLES_PER_TERM :] = 0
    weighed = sums / (before * before[::-1] if scorer.real else before[::-1] * len(order))
    is_slight = _HIDDEN_GAIN * len(order) * weighed.max() < candidate.unit * scorer.penalties.step
    if is_slight and not scorer.noise.is_coloured:
        return None
    places = np.unique([sums.argmax(), weighed.argmax()])
    times = (series[order[places]] + series[order[places + 1]]) / 2
    saved, step = _best_step(candidate, [(float(time), 0.0) for time in times])
    if saved * scorer.share > candidate.unit * scorer.penalties.step:
        soft = _softened(candidate, series, step[0], saved)
        if (soft[0] - saved) * scorer.share > 2 * scorer.unit(model, candidate.cost - soft[0]) * scorer.penalties.decay:
            saved, step = soft
    return _with(candidate, saved, steps=tuple(sorted((*model.steps, step))))


def without_steps(candidate: Candidate, time: float, reach: float = 0.0) -> Move:
    return _with(candidate, steps=tuple(step for step in candidate.model.steps if abs(step[0] - time) > reach))


def restepped(candidate: Candidate, time: float) -> Candidate | None:
    """The steps near this time as one, which is placed and shaped afresh."""
    without = candidate.after(without_steps(candidate, time, _NEAR * candidate.scorer.lengths.max()), (0, 0.0))
    move = new_step(without)
    return None if move is None or move.added.steps == candidate.model.steps else without.after(move)
