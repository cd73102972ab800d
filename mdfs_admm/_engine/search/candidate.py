"""A candidate: fitted components with their score, and what their residual says of each line."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.floor import Floor
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.fit.refit import cancellation_penalty
from mdfs_admm._engine.fit.uncertainty import line_losses, stakes
from mdfs_admm._engine.geometry.base import Spectrum, mean_power
from mdfs_admm._engine.noise.local import FLAT, LocalFloor, courses
from mdfs_admm._engine.search.fitted import FittedLines, Move

# A residual shows a floor if the fit leaves it this share of the data.
LEAST_ROOM = 0.25
# What does not depend on the penalties, and is kept when they change.
_UNSCORED = "whitened", "pulls", "spectrum", "apart", "patches", "rest", "trend", "savings"
# A move is taken to leave at least this share of the cost.
_LEAST_LEFT = 1e-3


class Offer(NamedTuple):
    """A move, with the log-likelihood that it should gain, and that less its penalty."""

    surplus: float
    gain: float
    move: Move


def best_offer(offers: Iterable[Offer]) -> Offer | None:
    return max(offers, key=lambda offer: offer.surplus, default=None)


class Candidate(FittedLines):
    @cached_property
    def score(self) -> float:
        return self._misfit + self.penalty

    @property
    def _misfit(self) -> float:
        return self.scorer.misfit(self.cost) + cancellation_penalty(float(self.excess.sum()))

    def _log_over_noise(self, energies: np.ndarray) -> np.ndarray:
        """Never below 0."""
        return np.log(np.maximum(energies * (1 + self.scorer.real) / self.unit, 1))

    @cached_property
    def _log_heights(self) -> np.ndarray:
        """For each line: the logarithm of its energy beyond those before it, over the noise's."""
        heights = np.ones(len(self))
        for rows, _, fit in self.patches:
            heights[rows] = mean_power(fit.amplitudes) * fit.factor.diagonal().real[: len(rows)] ** 2
        return self._log_over_noise(heights)

    @property
    def _baseline_log_heights(self) -> np.ndarray:
        """The same for each term of the baseline."""
        scorer = self.scorer
        basis = scorer.basis(self.model.degree, self.model.steps)[0]
        return self._log_over_noise(mean_power(basis.conj().T @ scorer.noise.whiten_data(self.rest)))

    @cached_property
    def likelihood(self) -> float:
        """The score with the amplitudes integrated out, as they are for a floor: it compares lines with a floor.

        Each line keeps one fitted size. So its other snapshots pay for how far it stands over its threshold. So do
        the baseline's terms, which would otherwise stand for red noise at no cost.
        """
        score, penalties = self._misfit + self.scorer.plain_penalty(self.model), self.scorer.penalties
        if penalties.worth == 1:
            return score
        lines = (self._log_heights - math.log(penalties.line / penalties.worth)).sum()
        baseline = self._baseline_log_heights.sum() * self.scorer.parts / 2
        return score + (penalties.worth - 1) * float(lines + baseline)

    @cached_property
    def restricted(self) -> float:
        """The score with all that is fitted integrated out: it compares models of the noise for the same lines.

        A floor then gains nothing from the notches that the fit leaves (Patterson and Thompson, 1971).
        """
        scorer, model = self.scorer, self.model
        unknowns = scorer.penalties.worth + model.free.sum(axis=(1, 2)) / 2
        sizes = np.abs(scorer.basis(model.degree, model.steps)[1].diagonal()) ** 2 / self.unit
        baseline = scorer.penalties.worth * scorer.parts / 2 * float(np.log(sizes).sum())
        return self._misfit + scorer.plain_penalty(model) + float(unknowns @ self._log_heights) + baseline

    @cached_property
    def penalty(self) -> float:
        return self.scorer.penalty(self.model)

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better. A given order comes first."""
        order = self.scorer.request.order
        return 0 if order is None or not self.scorer.record.most_inside else abs(self.model.inside - order), self.score

    @property
    def room(self) -> float:
        """The share of the data that the fit leaves free."""
        return 0.0 if self.is_exact else self.scorer.freedom(self.model) / max(1, self.scorer.numbers)

    @property
    def variance(self) -> float:
        """Of a whitened row, in the units of the data."""
        return self.unit * self.scorer.parts / 2 * float(np.mean(self.scorer.scales**2))

    @property
    def floor(self) -> Floor:
        """The model's, or the local floor along each axis where the model has no colour."""
        noise = self.scorer.noise
        return (noise.floor if noise.is_coloured else self.local.by_axes()).scaled(self.variance)

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.scorer.geometry.scan(self.pulls)

    @cached_property
    def local(self) -> LocalFloor:
        """The local floor of this residual."""
        scorer, geometry = self.scorer, self.scorer.geometry
        if not scorer.record.has_floor or self.room < LEAST_ROOM:
            return FLAT
        cells = scorer.normalised(self.spectrum).thinned(self.unit * scorer.parts / 2)
        places = self.model.frequencies
        if self.model.degree >= 0:
            places = np.vstack([places, np.zeros(self.model.dimensions)])
        places, numbers = np.vstack([places, -places]) if scorer.real else places, scorer.numbers / scorer.snapshots / 2
        local = FLAT
        if geometry.bins is None or not scorer.noise.is_coloured:  # on bins, the model is a local floor already
            clutter = scorer.noise.clutter
            notch = 1.0 if clutter is None else clutter.notch[(slice(None, None, 2),) * clutter.notch.ndim]
            layout = scorer.record.cells(cells, scorer.noise)
            local = layout.floor(cells, places, scorer.penalties.worth, numbers, notch)
        is_uneven = scorer.noise.is_shaped or not local.is_flat
        if scorer.penalties.worth > 1 and is_uneven:  # snapshots would show its errors as lines
            local = local.inexact()
        if not (self.model.damped.any() or geometry.bins is not None):
            return local
        return local.along(courses(*geometry.in_time(self.whitened), scorer.penalties.worth * numbers))

    @property
    def has_floor(self) -> bool:
        """Whether its noise is other than white, by the model or by the local floor."""
        return self.scorer.noise.is_shaped or not self.local.is_flat

    def scored(self, worth: float, local: LocalFloor) -> "Candidate":
        """The same fit, with other penalties."""
        if worth == self.scorer.penalties.worth and local is self.scorer.local:
            return self
        other = replace(self, scorer=self.scorer.changed(worth, local))
        kept = (*_UNSCORED, "local") if worth == self.scorer.penalties.worth else _UNSCORED
        other.__dict__.update({name: self.__dict__[name] for name in kept if name in self.__dict__})
        return other

    def offer(self, move: Move) -> "Offer":
        scorer = self.scorer
        gain = scorer.misfit(self.cost) - scorer.misfit(max(self.cost - move.saved, _LEAST_LEFT * self.cost))
        return Offer(gain + self.penalty - scorer.penalty(move.applied(self.model)), gain, move)

    @cached_property
    def savings(self) -> np.ndarray:
        """The cost that each line saves, at the others' frequencies."""
        saved = np.zeros(len(self))
        for rows, fitter, fit in self.patches:
            saved[rows] = line_losses(fitter, fit)
        return saved

    @cached_property
    def margins(self) -> np.ndarray:
        """The log-likelihood that dropping each line would lose, over its threshold."""
        return self.savings * self.scorer.share / self.unit / self.scorer.thresholds(self.model)

    @cached_property
    def value_stakes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each optional value: the log-likelihood at stake in it, its penalty, and its estimate."""
        model, scorer = self.model, self.scorer
        saved, values = np.zeros((2, *model.values.shape))
        for rows, fitter, fit in self.patches:
            saved[rows], values[rows] = stakes(fitter, fit)
        penalties = scorer.penalties.of_shapes(model.at(values)) * scorer.floors(model)[:, None, None]
        return saved * scorer.share / self.unit, penalties, values

    def leading(self, merits: np.ndarray) -> np.ndarray:
        """The lines whose merit is positive, and above that of all their neighbours."""
        rows = np.flatnonzero(merits > 0)
        return rows[merits[rows] >= np.where(self.apart[rows] < NEIGHBOURS, merits, 0).max(axis=1, initial=0)]
