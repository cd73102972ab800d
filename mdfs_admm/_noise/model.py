"""A model of the noise: a sequence of terms, each of which whitens a part of it.

Every term has determinant 1 on the samples that it keeps. So all models share the constants of their likelihoods, and
differ only in the size of the whitened residual.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdfs_admm._model.floor import Floor, Profile


class Term:
    """What a term may have. A filter's `axis` is the one that it acts along."""

    penalty = 0.0
    coefficients = 0  # the real unknowns of its spectrum
    weights: np.ndarray | None = None  # of the rows
    scales: np.ndarray | None = None  # of the snapshots
    flags: np.ndarray | None = None  # the entries that are outliers
    patch: np.ndarray | None = None  # is taken from entries whose rows keep their weight
    excluded = 0  # entries that have a variance of their own
    own_misfit = 0.0  # their negative log-likelihood
    least_variance = 0.0  # that of a whitened row is known to reach this
    deviations: np.ndarray | None = None  # of each row, up to a factor
    suspects: tuple[float, ...] = ()  # the frequencies at which it may have risen under a line
    axis = -1

    @property
    def profile(self) -> Profile | None:
        """The logarithm of the spectrum that it flattens."""
        return None

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Filter each row of `vectors`."""
        return vectors


@dataclass(frozen=True, eq=False)
class Weights(Term):
    weights: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Noise:
    terms: tuple[Term, ...] = ()

    def then(self, *terms: Term | None) -> "Noise":
        return Noise((*self.terms, *(term for term in terms if term is not None)))

    def first(self, name: str) -> Any:
        """This attribute of the first term that has one."""
        return next((own for term in self.terms if (own := getattr(term, name)) is not None), None)

    def total(self, name: str) -> float:
        return sum(getattr(term, name) for term in self.terms)

    @cached_property
    def weights(self) -> np.ndarray | None:
        factors = [term.weights for term in self.terms if term.weights is not None]
        return functools.reduce(np.multiply, factors) if factors else None

    @cached_property
    def filters(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.axis >= 0)

    @cached_property
    def floor(self) -> Floor:
        """The spectrum of noise whose whitened rows have unit variance."""
        return Floor(1.0, tuple(profile for term in self.terms if (profile := term.profile) is not None))

    @property
    def is_coloured(self) -> bool:
        return bool(self.filters or self.floor.profiles)

    def on(self, rows: Any) -> "Noise":
        """For some of the rows. Only noise without filters has such parts."""
        return self if self.weights is None or isinstance(rows, slice) else Noise((Weights(self.weights[rows]),))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Each column, by the weights and filters that the snapshots share."""
        values = values if self.weights is None else self.weights[:, None] * values
        for term in self.filters:
            values = term(values.T).T
        return values

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        for term in reversed(self.filters):
            rows = term(rows.T, True).T
        return rows if self.weights is None else self.weights.conj()[:, None] * rows

    def whiten_data(self, values: np.ndarray) -> np.ndarray:
        """The samples or a residual, which have outliers and a scale for each snapshot too."""
        patch, scales = self.first("patch"), self.first("scales")
        values = self.whiten(values if patch is None else values - patch)
        return values if scales is None else values / scales


WHITE = Noise()
