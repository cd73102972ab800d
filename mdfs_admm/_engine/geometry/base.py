"""What every geometry offers. Nothing above asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from mdfs_admm._core.model.components import Model, Steps
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.spectrum.frames import DenseFrame, Frame
from mdfs_admm._engine.geometry.mirrored import MirroredFrame

# The multiplications that a filter takes for each entry.
_FILTER_WORK = 40


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of some rows at every combination of `nodes`, half a bin apart: white noise gives its variance."""

    nodes: list[np.ndarray]
    power: np.ndarray
    periodic: tuple[bool, ...]
    is_even: bool = False
    last_period: float = 0.0  # at which the last axis nearly repeats, if it has no true one

    def below(self, frequencies: np.ndarray, axis: int, shift: float = 0.0) -> np.ndarray:
        """The node at or below each frequency on one axis, once it is moved up by this share of a step."""
        nodes = self.nodes[axis]
        if len(nodes) == 1:
            return np.zeros(len(frequencies), np.intp)
        if self.periodic[axis]:
            return np.floor((frequencies - nodes[0]) * len(nodes) + shift).astype(np.intp) % len(nodes)
        middle = (nodes[0] + nodes[-1]) / 2
        places = middle + wrap(frequencies - middle) + shift * (nodes[1] - nodes[0])
        return np.maximum(np.searchsorted(nodes, places, "right") - 1, 0)

    def folded(self, frequencies: np.ndarray) -> np.ndarray:
        """Where the nodes hold them: a real series has only those from 0 to ½."""
        if self.last_period:
            beyond = frequencies[:, -1] - np.clip(frequencies[:, -1], self.nodes[-1][0], self.nodes[-1][-1])
            periods = np.sign(beyond) * np.ceil(np.abs(beyond) / self.last_period)
            return np.column_stack([frequencies[:, :-1], frequencies[:, -1] - periods * self.last_period])
        return np.abs(wrap(frequencies)) if self.is_even else frequencies

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """The power at the nodes nearest to these points of shape (k, d)."""
        return self.power[tuple(self.below(own, axis, 0.5) for axis, own in enumerate(self.folded(frequencies).T))]

    def thinned(self, divisor: float) -> "Spectrum":
        """At one node a bin, over this power."""
        power = self.power[(slice(None, None, 2),) * self.power.ndim] / divisor
        return replace(self, nodes=[nodes[::2] for nodes in self.nodes], power=power)

    def with_power(self, power: np.ndarray) -> "Spectrum":
        return replace(self, power=power)


class RowAxis(NamedTuple):
    """One along which the rows lie: each row's time, from 0 to under `length`."""

    number: int
    times: np.ndarray
    length: float


class Density(NamedTuple):
    """The share of the rows' weight in each unit of time, between `edges` that lie midway between whole times."""

    edges: np.ndarray
    shares: np.ndarray

    @classmethod
    def even(cls, length: float) -> "Density":
        return cls(np.array([-0.5, length - 0.5]), np.array([1 / length]))


class Nodes(NamedTuple):
    """The share of the rows' weight at some `times`, which count from the middle and have a row for each of some axes.

    The products of two atoms lose what they have in common with the columns of `taken`.
    """

    times: np.ndarray
    shares: np.ndarray
    taken: np.ndarray | None = None


class Product(NamedTuple):
    """The rows as `picks` from every combination of some `times`, which lie along these `axes`, or along none.

    `places` are those of the sampling among the combinations.
    """

    picks: Picks
    times: list[np.ndarray]
    axes: list[int | None]
    places: np.ndarray | slice


class Twins(NamedTuple):
    """The `offsets` at which any line has a twin, and that twin's product with the line over the line's energy."""

    offsets: np.ndarray
    overlaps: np.ndarray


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
    """A linear map of the rows. Its `axis` is the one that it acts along, or negative if there is none."""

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
    has_bends = True  # whether its atoms can take shapes
    has_alike_ends = False  # whether the floor joins up at the ends of the scan, even on an axis without a period
    series: np.ndarray | None = None  # each row's time, if there is one axis
    lattice: np.ndarray | None = None  # each row's whole coordinates, a row per axis, if none repeats
    bins: np.ndarray | None = None  # each row's frequency, in bins
    symbols: np.ndarray | None = None  # the gains that Φ gives the rows of a complex signal
    response: np.ndarray | float = 1.0  # the scan of white noise of unit variance
    leads: np.ndarray | float = 0.0  # on each axis, the time before the first sample, if that is much of the record
    product: Product | None = None
    twins: Twins | None = None  # if its aliases are few, and the same for every line
    axes: Sequence[RowAxis] = ()  # those along which the noise's level may change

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

    def gained(self, weights: np.ndarray | None) -> np.ndarray | None:
        """The weights of Φ and of the noise together."""
        gains: np.ndarray | None = getattr(self.problem.sampling, "weights", None)
        return gains if weights is None else weights if gains is None else gains * weights

    def _framed(self, jets: np.ndarray) -> Frame:
        return MirroredFrame(jets) if self.real else DenseFrame(jets)

    def signal(self, model: Model, amplitudes: np.ndarray) -> np.ndarray:
        """The sum of the lines in the rows. A real line is twice its atom's real part."""
        if len(model) == 0:
            return np.zeros_like(self.target)
        return self.frame(model, 0).combine(np.vstack([amplitudes, amplitudes.conj()]) if self.real else amplitudes)

    def correlate(self, model: Model, rows: np.ndarray) -> np.ndarray:
        """The products of the rows with plain atoms and their derivatives: shape (1 + d, lines, columns)."""
        products = self.frame(model, model.dimensions).correlate(rows, True)
        return products.reshape(1 + model.dimensions, -1, rows.shape[1])[:, : len(model)]

    def separable(self, model: Model, weights: np.ndarray | None, filters: Sequence[Filter]) -> Frame | None:
        """A frame of whitened plain atoms, without mirror images, if the filters can act on each axis's own atoms."""
        return None

    def densities(self, gains: np.ndarray | None) -> tuple[list[Density | Nodes], float]:
        """Of the rows with these squared weights, on the axes in turn, and the energy of a steady atom."""
        return [Density.even(length) for length in self.lengths], float(self.problem.sampling.count)

    @cached_property
    def side_lobes(self) -> np.ndarray:
        """The size of those that a line may cast far from itself, over its own: along each axis, and then anywhere."""
        return np.zeros(len(self.lengths) + 1)

    def in_time(self, rows: np.ndarray) -> tuple[Sequence[RowAxis], np.ndarray]:
        """The power of the rows as a function of time, and the axes of those times."""
        return self.axes, mean_power(rows)

    def coherence(self, weights: np.ndarray | None) -> float:
        """The share of an atom's energy that is still a tone, under the sizes of Φ's gains and of these weights."""
        return 1.0

    @cached_property
    def plain_densities(self) -> tuple[list[Density | Nodes], float]:
        return self.densities(None)

    def likeness(self, axis: int, step: float, count: int, gains: np.ndarray | None = None) -> np.ndarray:
        """The squared correlation of two atoms that differ on one axis, by each of this many multiples of `step`.

        `gains` are the rows' squared weights. They count where each row has a time.
        """
        return np.sinc(np.arange(count) * step * self.lengths[axis]) ** 2

    def work(self, model: Model, filters: Sequence[Filter], whole: bool = False) -> float:
        """About the products in a Gram matrix of these lines; or in a `whole` fit, which makes the atoms too."""
        columns = float(len(model) * (1 + model.terms))
        making = self.atom_work + _FILTER_WORK * len(filters) + self.problem.snapshots
        return self.count * columns * (columns + making if whole else columns)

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
