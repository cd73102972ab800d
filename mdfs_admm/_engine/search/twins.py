"""A line's twins: the places, at offsets that the geometry knows, which fit nearly as well as its own."""

from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.prior import ROUNDING
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.compare import SETTLED
from mdfs_admm._engine.search.fitted import Move

# While other lines are still unfitted, they can tip the balance towards an alias outside. So it counts for this much.
ALIAS_DOUBT = 0.8
# A line is not mistaken for a twin that has less than this share of its power.
_ALIKE = 0.2


class Choices(NamedTuple):
    """`places` has some lines and then each of their twins. `saved` has the cost that each saves, a line a column."""

    places: Model
    saved: np.ndarray

    def at(self, choices: np.ndarray) -> Model:
        return self.places[choices * len(choices) + np.arange(len(choices))]

    @property
    def are_outside(self) -> np.ndarray:
        return np.asarray(self.places.boxes == OUTSIDE).reshape(self.saved.shape)


def choices(candidate: Candidate, lines: Model, amplitudes: np.ndarray) -> Choices:
    """For lines that the candidate has with these amplitudes, which are zero for new ones."""
    scorer, geometry, twins = candidate.scorer, candidate.scorer.geometry, candidate.scorer.geometry.twins
    assert twins is not None
    offsets, overlaps = (own[np.abs(twins.overlaps) ** 2 > _ALIKE] for own in twins)
    frequencies = (lines.frequencies + offsets[:, None]).reshape(-1, lines.dimensions)
    nearest, boxes, distances = homes(geometry.problem.prior, frequencies, False)
    is_inside = distances <= ROUNDING
    places = lines + Model.of(np.where(is_inside[:, None], nearest, frequencies), np.where(is_inside, boxes, OUTSIDE))
    lower, upper = geometry.reach(np.zeros((1, lines.dimensions)))
    is_possible = np.asarray(((places.frequencies >= lower) & (places.frequencies <= upper)).all(axis=1))
    is_possible[: len(lines)] = True
    # The phases of the twins' overlaps hold for their offsets as they are, in whichever period they are written.
    written = Model.of(np.vstack([lines.frequencies, frequencies])[is_possible], places.boxes[is_possible])
    pulls = np.zeros(len(places), complex)
    pulls[is_possible] = geometry.correlate(written, candidate.pulls)[0, :, 0]
    energy = scorer.noise.coverage(geometry).total
    pulls = pulls.reshape(-1, len(lines)) + energy * np.outer(np.append(1, overlaps), amplitudes)
    return Choices(
        places, np.where(is_possible.reshape(pulls.shape), (1 + scorer.real) * np.abs(pulls) ** 2 / energy, 0)
    )


def at_best_twins(candidate: Candidate, lines: Model) -> Model:
    """New lines, each at the twin that suits the residual best."""
    if candidate.scorer.geometry.twins is None or len(lines) == 0:
        return lines
    own = choices(candidate, lines, np.zeros(len(lines)))
    return own.at(np.where(own.are_outside, ALIAS_DOUBT * own.saved, own.saved).argmax(axis=0))


def twin_losses(candidate: Candidate) -> tuple[Choices, np.ndarray]:
    """For the candidate's lines: how much each choice would raise the score."""
    scorer = candidate.scorer
    own = choices(candidate, candidate.model, candidate.amplitudes[:, 0])
    merits = own.saved / candidate.unit / scorer.floors(candidate.model)
    merits -= scorer.penalties.heights(own.places).reshape(merits.shape)
    return own, merits[0] - merits


def to_twins(candidate: Candidate) -> Move | None:
    """Every line that a twin beats moves there."""
    if candidate.scorer.geometry.twins is None or len(candidate) == 0:
        return None
    own, losses = twin_losses(candidate)
    rows, best = np.flatnonzero(losses.min(axis=0) < -SETTLED), losses.argmin(axis=0)
    saved = float((own.saved[best[rows], rows] - own.saved[0, rows]).sum())
    return Move(rows, own.at(best)[rows], max(saved, 0.0), 0) if len(rows) else None
