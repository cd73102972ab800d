"""Other answers that the data cannot exclude: an alias for a line, or a close neighbour beside it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mdfs_admm._model.components import OUTSIDE, Model
from mdfs_admm._model.prior import wrap
from mdfs_admm._search.births import lines_at, novelty
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate, fitted, is_joint
from mdfs_admm._search.moves import plain, relocated, value_stakes
from mdfs_admm._search.penalties import for_line, for_unknowns

# Lines that are checked: the strongest and the weakest, this many of each.
_CHECKED = 5
# The least and the most that a line is taken to have a close neighbour, or a decay, beforehand.
_NEIGHBOUR_CHANCE = (0.01, 0.25)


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
    for row in _checked(best)[: 2 if scorer.record.is_spent() else None] if scorer.geometry.has_aliases else ():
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
        return min(_NEIGHBOUR_CHANCE[1], max(_NEIGHBOUR_CHANCE[0], np.count_nonzero(are_so) / (len(model) + 1)))

    gains, _, values = value_stakes(best)
    gains = gains * (~model.free & (values > 0))
    height = for_unknowns(1, 2 * chance(np.asarray(model.damped.any(axis=1))))
    for row in rows[(gains.max(axis=(1, 2)) > height)[rows] & (best.apart.min(axis=1) < NEIGHBOURS)[rows]]:
        best_value = (row, *np.unravel_index(gains[row].argmax(), gains[row].shape))
        yield model.changed(best_value, free=True), height
    offsets = (np.array([-1, -0.4, 0.4, 1])[:, None, None] * np.diag(1 / scorer.lengths)[axes]).reshape(-1, len(axes))
    places = lines_at(scorer, *prior.nearest((model.frequencies[rows, None] + offsets).reshape(-1, len(axes)))[:2])
    if scorer.geometry.work(places, scorer.noise.filters) > 1e8:
        return
    novel, least, pulls = novelty(best, places)
    gains = (1 + scorer.real) * (np.abs(pulls) ** 2).sum(axis=1) / np.maximum(novel.diagonal().real, least)
    gains = gains.reshape(len(rows), -1) * scorer.share / best.unit
    height = for_line(
        1.0 * axes[None],
        scorer.penalties.worth,
        chance(best.apart.min(axis=1) < (NEIGHBOURS if axes.sum() == 1 else 1)),
    )
    for line in np.flatnonzero(gains.max(axis=1) > 0.5 * height):
        yield model + places[[line * len(offsets) + gains[line].argmax()]], height
    for row in rows[(model.damped & scorer.request.optional).any(axis=1)[rows]]:  # a slight decay may be a neighbour
        if (model.decays[row] * scorer.lengths).max() < 1.5:
            pair = plain(model[[row]], scorer.request.optional)
            yield (
                (
                    model.changed(row, values=pair.values[0], free=pair.free[0])
                    + places[[np.flatnonzero(rows == row)[0] * len(offsets) + 1]]
                ),
                1.0,
            )


def frequency_doubts(best: Candidate) -> np.ndarray:
    """For each line and axis: the error that it owes to a neighbour or a decay that is about as likely as none."""
    scorer, model, rows = best.scorer, best.model, _checked(best)
    doubts = np.zeros(model.frequencies.shape)
    if len(rows) == 0 or best.is_exact or scorer.request.order is not None or not is_joint(scorer, model, True):
        return doubts
    for larger, height in _near_misses(best, rows):
        if scorer.clock.expired or scorer.freedom(larger) <= 0 or scorer.record.is_spent(1.5):
            break
        other = fitted(scorer, larger, (8, 0.2))
        gain = (best.cost - other.cost) * scorer.share / other.unit
        if (odds := gain * (1 - height / scorer.freedom(larger) / scorer.share) - height) > -0.5:
            shifts = np.abs(wrap(other.model.frequencies[: len(model)] - model.frequencies))
            doubts = np.maximum(doubts, np.minimum(shifts, 1 / scorer.lengths) * math.sqrt(expit(odds)))
    return doubts
