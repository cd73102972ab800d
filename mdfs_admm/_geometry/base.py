"""What every geometry offers. Nothing above asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from mdfs_admm._geometry.mirrored import MirroredFrame
from mdfs_admm._model.components import Model, Steps
from mdfs_admm._model.problem import Problem
from mdfs_admm._spectrum.frames import DenseFrame, Frame


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of some rows at every combination of `nodes`, half a bin apart: white noise gives its variance."""

    nodes: list[np.ndarray]
    power: np.ndarray
    periodic: tuple[bool, ...]


class Trace(NamedTuple):
    """Rows as a function of time. `terms` are those of a line's shape there, and `powers` the squared gains of Φ.

    A trace that `is_analytic` has a real line's atom without its mirror image.
    """

    times: np.ndarray
    terms: np.ndarray
    values: np.ndarray
    powers: np.ndarray
    is_analytic: bool = False


class Filter(Protocol):
    """A linear map of the rows that acts along one axis."""

    @property
    def axis(self) -> int: ...

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Of each row of `vectors`. On a whole grid such a row may also be one fibre of the axis."""


class Geometry(ABC):
    """`target` has a column per snapshot, and is real for a real signal.

    The rows are described, for the noise models, by `series`, `lattice` and `bins`; each is None where it has no sense.
    """

    problem: Problem
    real: bool
    target: np.ndarray
    atom_work = 20.0  # in multiplications, for each entry
    has_scan = True  # whether a spectrum fits in memory
    has_aliases = False  # whether distant lines can look alike
    series: np.ndarray | None = None  # each row's time, if there is one axis
    lattice: np.ndarray | None = None  # each row's whole coordinates, a row per axis, if none repeats
    bins: np.ndarray | None = None  # each row's frequency, in bins
    phases: np.ndarray | None = None  # those that Φ gives the rows

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.array(self.problem.shape, float)

    @property
    def count(self) -> int:
        return len(self.target)

    @cached_property
    def energy(self) -> float:
        """That of the data, to which rounding is proportional."""
        return float(np.vdot(self.target, self.target).real)

    @property
    def extent(self) -> np.ndarray:
        """The bins, on each axis, in which lines are sought."""
        return np.sqrt(self.lengths**2 - 1)

    @abstractmethod
    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        """The atoms, times the weights and through the filters, with their derivatives by this many terms or more.

        For a real signal the atoms' complex conjugates follow them.
        """

    def _framed(self, jets: np.ndarray) -> Frame:
        return MirroredFrame(jets) if self.real else DenseFrame(jets)

    def signal(self, model: Model, amplitudes: np.ndarray) -> np.ndarray:
        """The sum of the lines in the rows. A real line is twice its atom's real part."""
        if len(model) == 0:
            return np.zeros_like(self.target)
        return self.frame(model, 0).combine(np.vstack([amplitudes, amplitudes.conj()]) if self.real else amplitudes)

    def work(self, model: Model, filters: Sequence[Filter], whole: bool = False) -> float:
        """About the products in a Gram matrix of these lines; or in a `whole` fit, which makes the atoms too."""
        columns = float(len(model) * (1 + model.terms))
        return self.count * columns * (columns + whole * (self.atom_work + 40 * len(filters) + self.problem.snapshots))

    @abstractmethod
    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        """The columns that are fitted beside the lines: the steps, and then the terms by rising degree."""

    @abstractmethod
    def scan(self, rows: np.ndarray, like: Model | None = None) -> Spectrum:
        """Of the correlation with atoms that have the envelope of the line `like`, or none."""

    @abstractmethod
    def climb(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to this many frequencies in the prior that suit these rows, and their boxes, without a scan."""

    @abstractmethod
    def trace(self, rows: np.ndarray, frequency: np.ndarray) -> Trace:
        """The rows in time; faithful at least near this frequency."""

    @abstractmethod
    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds for lines outside the prior that start at these frequencies."""

    def focus(self, model: Model) -> tuple["Geometry", Any]:
        """The part that determines these lines, and which rows it has."""
        return self, slice(None)


def mean_power(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return parts[..., 0] ** 2 + parts[..., 1] ** 2 if values.shape[-1] == 1 else (parts**2).mean(axis=-1) * 2
