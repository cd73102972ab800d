"""Other answers that the data cannot exclude: an alias for a line, or a close neighbour beside it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.search.births import lines_at, novelty
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.moves import plain, relocated
from mdfs_admm._engine.search.penalties import for_line, for_unknowns

# Lines that are checked: the strongest and the weakest, this many of each.
_CHECKED = 5
# The least and the most that a line is taken to have a close neighbour, or a decay, beforehand.
NEIGHBOUR_CHANCE = (0.01, 0.25)
# A neighbour is tried this many bins from a line, if that takes no more than so much work.
_OFFSETS, _MOST_WORK = np.array([-1, -0.4, 0.4, 1]), 1e8
# A decay of under this many nepers over the record may be a neighbour.
_SLIGHT = 1.5
# A rival only has to show how far the lines move, so its refit is short. It counts from these log-odds on.
_EFFORT, _LEAST_ODDS = (8, 0.2), -0.5


class Alias(NamedTuple):
    line: Model
    twin: Model
    loss: float  # in the score


def _checked(best: Candidate) -> np.ndarray:
    rows = np.argsort(-np.linalg.norm(best.amplitudes, axis=1), kind="stable")
    rows = rows[best.model.boxes[rows] != OUTSIDE]
    return rows if len(rows) <= 2 * _CHECKED else np.r_[rows[:_CHECKED], rows[-_CHECKED:]]


def aliases(best: Candidate) -> list[Alias]:
    """Places in the prior that the sampling makes nearly as good for a line as its own."""
    scorer, found = best.scorer, []
    for row in _checked(best) if scorer.geometry.has_aliases else ():
        if scorer.clock.expired or (other := relocated(best, row)) is None:
            continue
        twin, loss = other.model[[-1]], abs(other.score - best.score)
        is_new = twin.apart_from(best.model, scorer.lengths, scorer.real).min() > 0.5
        if is_new and loss < -math.log(scorer.request.false_alarm):
            found.append(Alias(best.model[[row]], twin, loss))
    return found


def _near_misses(best: Candidate, rows: np.ndarray) -> Iterator[tuple[Model, float]]:
    """Neighbours and decays that were not taken, each with the gain at which it is as likely as not.

    That depends on how common neighbours and decays are in this record.
    """
    scorer, model, prior, axes = best.scorer, best.model, best.scorer.geometry.problem.prior, best.scorer.lengths > 1

    def chance(are_so: np.ndarray) -> float:
        return min(NEIGHBOUR_CHANCE[1], max(NEIGHBOUR_CHANCE[0], np.count_nonzero(are_so) / (len(model) + 1)))

    gains, _, values = best.value_stakes
    gains = gains * (~model.free & (values > 0))
    height = for_unknowns(1, 2 * chance(np.asarray(model.damped.any(axis=1))))
    for row in rows[(gains.max(axis=(1, 2)) > height)[rows] & (best.apart.min(axis=1) < NEIGHBOURS)[rows]]:
        best_value = (row, *np.unravel_index(gains[row].argmax(), gains[row].shape))
        yield model.changed(best_value, free=True), height
    offsets = (_OFFSETS[:, None, None] * np.diag(1 / scorer.lengths)[axes]).reshape(-1, len(axes))
    places = lines_at(scorer, *prior.nearest((model.frequencies[rows, None] + offsets).reshape(-1, len(axes)))[:2])
    if scorer.geometry.work(places, scorer.noise.filters) > _MOST_WORK:
        return
    novel, least, pulls = novelty(best, places)
    gains = (1 + scorer.real) * (np.abs(pulls) ** 2).sum(axis=1) / np.maximum(novel.diagonal().real, least)
    gains = gains.reshape(len(rows), -1) * scorer.share / best.unit
    have_neighbours = best.apart.min(axis=1) < (NEIGHBOURS if scorer.is_series else 1)
    height = for_line(axes[None].astype(float), scorer.penalties.worth, chance(have_neighbours))
    for line in np.flatnonzero(gains.max(axis=1) > 0.5 * height):
        yield model + places[[line * len(offsets) + gains[line].argmax()]], height
    is_damped = (model.damped & scorer.request.optional).any(axis=1)
    for number, row in enumerate(rows):
        if is_damped[row] and (model.decays[row] * scorer.lengths).max() < _SLIGHT:
            steady = plain(model[[row]], scorer.request.optional)
            beside = places[[number * len(offsets) + 1]]
            yield model.changed(row, values=steady.values[0], free=steady.free[0]) + beside, 1.0


def frequency_doubts(best: Candidate) -> np.ndarray:
    """For each line and axis: the error that it owes to a neighbour or a decay that is about as likely as none."""
    scorer, model, rows = best.scorer, best.model, _checked(best)
    doubts = np.zeros(model.frequencies.shape)
    is_open = not best.is_exact and scorer.request.order is None
    if len(rows) == 0 or not is_open or not scorer.fits_at_once(model, True):
        return doubts
    for larger, height in _near_misses(best, rows):
        if scorer.clock.expired or scorer.freedom(larger) <= 0:
            break
        other = Candidate.of(scorer, larger, _EFFORT)
        gain = (best.cost - other.cost) * scorer.share / other.unit
        if (odds := gain * (1 - height / scorer.freedom(larger) / scorer.share) - height) > _LEAST_ODDS:
            shifts = np.abs(wrap(other.model.frequencies[: len(model)] - model.frequencies))
            doubts = np.maximum(doubts, np.minimum(shifts, 1 / scorer.lengths) * math.sqrt(expit(odds)))
    return doubts
