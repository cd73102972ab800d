"""Other answers that the data cannot exclude: an alias for a line, or a close neighbour beside it."""

import math
from typing import NamedTuple

import numpy as np

from mdfs_admm._model.components import OUTSIDE, Model
from mdfs_admm._model.prior import wrap
from mdfs_admm._search.births import NO_ROWS, lines_at, novelty
from mdfs_admm._search.candidate import Candidate, Move
from mdfs_admm._search.moves import relocated
from mdfs_admm._search.penalties import for_line

# Lines that are checked: the strongest and the weakest, this many of each.
_CHECKED = 5
# A neighbour counts if noise alone, within a bin of the line, gains as much with less than this chance.
_NEIGHBOUR_CHANCE = 0.05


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


def neighbour_shifts(best: Candidate) -> np.ndarray:
    """For each line and axis, how far its frequency moves if a neighbour that just failed to be listed is there."""
    scorer, model, rows = best.scorer, best.model, _checked(best)
    shifts, prior, axes = np.zeros(model.frequencies.shape), scorer.geometry.problem.prior, scorer.lengths > 1
    if len(rows) == 0 or best.is_exact or scorer.clock.expired or scorer.request.order is not None:
        return shifts
    offsets = (np.array([-1, -0.4, 0.4, 1])[:, None, None] * np.diag(1 / scorer.lengths)[axes]).reshape(-1, len(axes))
    places = lines_at(scorer, *prior.nearest((model.frequencies[rows, None] + offsets).reshape(-1, len(axes)))[:2])
    if scorer.geometry.work(places, scorer.noise.filters) > 1e8:
        return shifts
    novel, least, pulls = novelty(best, places)
    gains = (1 + scorer.real) * (np.abs(pulls) ** 2).sum(axis=1) / np.maximum(novel.diagonal().real, least)
    gains = gains.reshape(len(rows), -1) * scorer.share / best.unit
    height = for_line(2.0 * axes[None], scorer.penalties.worth, _NEIGHBOUR_CHANCE)
    for line in np.flatnonzero(gains.max(axis=1) > 0.6 * height):
        move = Move(NO_ROWS, model[:0] + places[[line * len(offsets) + gains[line].argmax()]])
        if scorer.freedom(move.applied(model)) > 0:
            other = best.after(move)
            if scorer.misfit(best.cost) - scorer.misfit(other.cost) > height:
                moved = np.abs(wrap(other.model.frequencies[: len(model)] - model.frequencies))
                shifts = np.maximum(shifts, np.minimum(moved, 1 / scorer.lengths))
    return shifts
