"""Lines of which some are tied: a harmonic's phase is its multiple times the fundamental's. Envelopes are their own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.harmonics import Harmonics
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.fit.constraints import Constraints
from mdfs_admm._engine.fit.covariance import covariance_root
from mdfs_admm._engine.fit.refit import Fit, Fitter, cancellation_penalty
from mdfs_admm._engine.fit.uncertainty import line_losses
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.penalties import for_line, for_unknowns
from mdfs_admm._engine.search.score import Scorer

# The owner of a line that is no harmonic.
FREE = -1
# A refit ends after this many steps, or when one would gain less log-likelihood than this.
_MOST_STEPS, _SETTLED = 40, 1e-3
# Half a fundamental explains its even multiples just as well. So one whose lowest multiple does not show, at this
# chance, pays this much more.
_SHOWS, _MISSING = 0.01, 4.0


@dataclass(frozen=True, eq=False)
class Ties:
    """For each line of the `model`: the number of its fundamental, or FREE, and which multiple it is."""

    model: Model
    owners: np.ndarray
    multiples: np.ndarray

    @classmethod
    def none(cls, model: Model) -> "Ties":
        return cls(model, np.full(len(model), FREE), np.ones(len(model), np.intp))

    def __getitem__(self, rows: Any) -> "Ties":
        return Ties(self.model[rows], self.owners[rows], self.multiples[rows])

    def __add__(self, other: "Ties") -> "Ties":
        return Ties(self.model + other.model, np.r_[self.owners, other.owners], np.r_[self.multiples, other.multiples])

    @cached_property
    def families(self) -> list[np.ndarray]:
        """The rows of each fundamental, from its lowest multiple up."""
        rows = np.argsort(self.multiples, kind="stable")
        return [rows[self.owners[rows] == owner] for owner in np.unique(self.owners[self.owners != FREE])]

    @cached_property
    def leads(self) -> np.ndarray:
        return np.array([rows[0] for rows in self.families], np.intp)

    @property
    def fundamentals(self) -> np.ndarray:
        return self.model.frequencies[self.leads, 0] / self.multiples[self.leads]

    def constraints(self, fitter: Fitter) -> Constraints:
        """The phase of each family's lowest multiple decides those of the others."""
        lower, upper = fitter.bounds(self.model)
        movable = lower < upper
        entries = np.arange(movable.size).reshape(movable.shape)
        deciders, factors = entries.copy(), np.ones(movable.shape)
        for rows in self.families:
            deciders[rows, :, 0], factors[rows, :, 0] = entries[rows[0], :, 0], self.multiples[rows, None]
        own = np.flatnonzero(self.model.free & movable.ravel()[deciders])
        follows = deciders.ravel()[own, None] == np.unique(deciders.ravel()[own])
        return Constraints(own, np.where(follows, factors.ravel()[own, None], 0.0))


@dataclass(frozen=True, eq=False)
class Tied:
    """A fit of tied lines under one model of the noise."""

    scorer: Scorer
    harmonics: Harmonics
    ties: Ties
    fit: Fit

    @property
    def fitter(self) -> Fitter:
        return self.scorer.fitter(self.ties.model)

    @cached_property
    def candidate(self) -> Candidate:
        """The same lines, for what knows nothing of ties."""
        fit, excess = self.fit, np.full(len(self.fit), self.fit.excess / max(1, len(self.fit)))
        return Candidate(self.scorer, fit.model, fit.amplitudes * self.scorer.scales, excess, fit.cost, fit)

    @property
    def freedom(self) -> int:
        """Each tie gives back the unknowns of one phase."""
        ties, phases = self.ties, self.ties.model.free[:, :, 0].sum(axis=1)
        is_sought = self.scorer.geometry.problem.prior.width[ties.model.boxes, 0] > 0
        return self.scorer.freedom(ties.model) + sum(
            int(phases[rows[1:]] @ is_sought[rows[1:]]) for rows in ties.families
        )

    @cached_property
    def unit(self) -> float:
        """The change of cost that is one unit of log-likelihood."""
        untied = max(1, self.scorer.freedom(self.ties.model))
        return self.scorer.unit(
            self.ties.model, max(self.fit.cost, self.scorer.record.rounding) * untied / max(1, self.freedom)
        )

    @cached_property
    def gains(self) -> np.ndarray:
        """The log-likelihood that each line holds."""
        return self.scorer.share * line_losses(self.fitter, self.fit) / self.unit if len(self.fit) else np.zeros(0)

    def is_family(self, rows: np.ndarray) -> bool:
        """One line at a higher multiple does not make a fundamental: some other multiple must show too."""
        gains, worth, chance = self.gains[rows], self.scorer.penalties.worth, self.scorer.request.false_alarm
        if gains.argmax() == 0:
            return True
        others = np.delete(gains, gains.argmax())
        is_one = others.max() > for_unknowns(2 * worth, chance / len(others))
        return bool(is_one or others.sum() > for_unknowns(2 * worth * len(others), chance))

    @cached_property
    def score(self) -> float:
        """A fundamental pays as a line that is seen in one more snapshot for each multiple."""
        scorer, ties, penalties = self.scorer, self.ties, self.scorer.penalties
        if self.freedom <= 0:
            return math.inf
        alone = np.r_[np.flatnonzero(ties.owners == FREE), ties.leads]
        envelopes = np.delete((penalties.of_shapes(ties.model) * ties.model.free)[:, :, 1].sum(axis=1), alone).sum()
        more = float(envelopes)
        for rows in ties.families:
            sides = self.harmonics.prior.width * self.harmonics.length * np.sqrt(np.mean(ties.multiples[rows] ** 2.0))
            more += for_line(sides, penalties.worth * len(rows), scorer.request.false_alarm) - penalties.line
            if self.gains[rows[0]] < for_unknowns(2 * penalties.worth, _SHOWS):
                more += _MISSING
        if not scorer.request.noise:
            more *= scorer.numbers / self.freedom
        return (
            scorer.misfit(self.fit.cost)
            + scorer.penalty(ties.model[alone])
            + more
            + cancellation_penalty(self.fit.excess)
        )

    @cached_property
    def frequency_errors(self) -> np.ndarray:
        """Of the fundamentals."""
        tied, errors = self.ties.constraints(self.fitter), np.zeros(self.ties.model.values.shape)
        if len(tied.entries):
            gradient, hessian, _ = self.fit.curvature(tied.entries)
            hessian = tied.curvature(gradient, hessian)[1]
            root = tied.matrix @ covariance_root(hessian, np.arange(len(hessian)))
            errors.flat[tied.entries] = np.linalg.norm(root, axis=1) * math.sqrt(self.unit / self.scorer.share / 2)
        return errors[self.ties.leads, 0, 0] / self.ties.multiples[self.ties.leads]


def fit_tied(scorer: Scorer, harmonics: Harmonics, ties: Ties) -> Tied:
    fitter = scorer.fitter(ties.model)
    start = Tied(scorer, harmonics, ties, fitter.at(ties.model))
    enough = _SETTLED * start.unit / (start.fit.cost + TINY)
    fit = fitter.refine(start.fit, _MOST_STEPS, enough, scorer.record.rounding, ties=ties.constraints(fitter))
    return Tied(scorer, harmonics, replace(ties, model=fit.model), fit)
