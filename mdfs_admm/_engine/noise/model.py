"""A model of the noise: a sequence of terms, each of which whitens a part of it.

Every term has determinant 1 on the samples that it keeps. So all models share the constants of their likelihoods, and
differ only in the size of the whitened residual.
"""

import functools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mdfs_admm._core.model.floor import Floor, Profile
from mdfs_admm._engine.geometry.base import Density, Geometry, Nodes


class Coverage(NamedTuple):
    """What whitening leaves of atoms: a steady one has the energy `total / passband`, spread by the `densities`.

    There are none if the atoms are no longer a product over the axes.
    """

    densities: list[Density | Nodes] | None
    total: float
    passband: Floor

    def energies(self, frequencies: np.ndarray) -> np.ndarray:
        return self.total / self.passband(frequencies)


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
    absorbed = 0  # the dimensions of each snapshot that it takes out
    axis = -1

    @property
    def is_filter(self) -> bool:
        return self.axis >= 0

    @property
    def profile(self) -> Profile | None:
        """The logarithm of the spectrum that it flattens."""
        return None

    @property
    def gains(self) -> np.ndarray | None:
        """The square of the factor by which it scales each row."""
        return None if self.weights is None else np.abs(self.weights) ** 2

    def passband(self, coherence: float) -> Profile | None:
        """The logarithm of the energy of an atom over that of the whitened one. Gaps and ends make it flatter.

        Only this share of the atom is a tone: uneven gains spread the rest over all frequencies.
        """
        return self.profile

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Filter each row of `vectors`."""
        return vectors


@dataclass(frozen=True, eq=False)
class Weights(Term):
    weights: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Noise:
    terms: tuple[Term, ...] = ()
    _coverages: WeakKeyDictionary[Geometry, Coverage] = field(default_factory=WeakKeyDictionary)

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
        return tuple(term for term in self.terms if term.is_filter)

    @cached_property
    def clutter(self) -> Any:
        """The term that takes dimensions out, or None."""
        return next((term for term in self.filters if term.axis < 0), None)

    @cached_property
    def floor(self) -> Floor:
        """The spectrum of noise whose whitened rows have unit variance."""
        return Floor(1.0, tuple(profile for term in self.terms if (profile := term.profile) is not None))

    @property
    def is_coloured(self) -> bool:
        return bool(self.floor.profiles)

    @property
    def is_shaped(self) -> bool:
        """Whether it has a fitted colour, or a level that changes."""
        return self.is_coloured or any(term.axis >= 0 for term in self.filters)

    @cached_property
    def deviations(self) -> np.ndarray | None:
        factors = [term.deviations for term in self.terms if term.deviations is not None]
        return functools.reduce(np.multiply, factors) if factors else None

    def coverage(self, geometry: Geometry) -> Coverage:
        """Kept for as long as the geometry lives. White noise serves every call."""
        if geometry not in self._coverages:
            gains = [gains for term in self.terms if (gains := term.gains) is not None]
            densities, total = (
                geometry.densities(functools.reduce(np.multiply, gains)) if gains else geometry.plain_densities
            )
            coherence = geometry.coherence(self.weights) if self.is_coloured else 1.0
            passbands = [own for term in self.terms if (own := term.passband(coherence)) is not None]
            self._coverages[geometry] = Coverage(self._notched(densities), total, Floor(1.0, tuple(passbands)))
        return self._coverages[geometry]

    def _notched(self, densities: list[Density | Nodes]) -> list[Density | Nodes] | None:
        if self.clutter is None:
            return densities
        if self.clutter.nodes is None:
            return None
        place, nodes = self.clutter.nodes
        return [*densities[:place], nodes, *densities[place + 1 :]]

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
