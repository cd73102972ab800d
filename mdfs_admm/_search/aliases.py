"""Rival frequencies: places in the prior that the sampling makes nearly as good for a line as its own."""

import math
from typing import NamedTuple

import numpy as np

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.refit import Fit
from mdfs_admm._model.sampling import Picks
from mdfs_admm._search.moves import Moves
from mdfs_admm._search.setting import Scene

# A rival takes over at least this share of a line's energy. A grid with fewer gaps than this has none.
_ALIKE = 0.5
# Lines that are checked: the strongest and the weakest, this many of each.
_CHECKED = 4


class Rival(NamedTuple):
    line: Model
    twin: Model
    loss: float  # in log-likelihood


def _rival_fit(moves: Moves, fit: Fit, line: int) -> Fit | None:
    """The best refit with this line at another peak of its own sampled spectrum."""
    without = moves.fitter.at(fit.model.without(line))
    places = moves.scout.climbed(without.residual - fit.residual, 2 * _CHECKED)

    def is_elsewhere(lines: Model) -> np.ndarray:
        return lines.apart_from(fit.model, moves.lengths, moves.fitter.real) > 0.5

    places = places[is_elsewhere(places)] if len(places) else places
    if len(places) == 0:
        return None
    novel, least, pulls = moves.scout.novelty(without, places)
    gains = (1 + moves.fitter.real) * (np.abs(pulls) ** 2).sum(axis=1) / np.maximum(novel.diagonal().real, least)
    fits = [
        moves.fit(fit.model.changed(line, frequencies=places.frequencies[i], boxes=places.boxes[i]))
        for i in np.argsort(-gains, kind="stable")[:2]
        if gains[i] > _ALIKE * (without.cost - fit.cost)
    ]
    fits = [other for other in fits if is_elsewhere(other.model[line : line + 1])[0]]
    return max(fits, key=lambda other: _gain(moves, fit, other, line), default=None)


def _gain(moves: Moves, fit: Fit, other: Fit, line: int) -> float:
    evidence = moves.evidence
    gain = -evidence.gain(other, fit) if other.cost > fit.cost else evidence.gain(fit, other)
    return gain * evidence.worth(fit) / evidence.snapshots / evidence.levels(fit.model.frequencies)[line]


def with_rivals(scene: Scene) -> tuple[Scene, list[Rival]]:
    """Move lines to rivals that are better, and list those that the data cannot exclude at `false_alarm`."""
    moves, fit = scene.moves, scene.fit
    rivals: list[Rival] = []
    picks = moves.problem.sampling
    if scene.listed is not None:
        listed, rivals = with_rivals(scene.listed)
        return scene._replace(listed=listed), rivals
    if isinstance(picks, Picks) and picks.weights is None and picks.is_ordered and picks.count > 0.7 * picks.size:
        return scene, []
    lines = [line for line in fit.tones.ranking if fit.model.boxes[line] != OUTSIDE]
    for line in dict.fromkeys(lines[:_CHECKED] + lines[-_CHECKED:]):
        if moves.fitter.clock.expired or (other := _rival_fit(moves, fit, line)) is None:
            continue
        gain = _gain(moves, fit, other, line)
        if gain > 1e-3 and other.inside == fit.inside:
            fit, other = other, fit
        if abs(gain) < -math.log(moves.request.false_alarm):
            rivals.append(Rival(fit.model[line : line + 1], other.model[line : line + 1], abs(gain)))
    return Scene(moves, fit), rivals
