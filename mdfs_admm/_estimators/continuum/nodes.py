"""The frequencies that carry the spectrum: a list for each axis, and the share of the prior at each combination."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm._estimators.continuum.sums import ROUNDING

# A band with fewer nodes than this cannot make every signal that lies in it.
_FEWEST = 7
# A band at least this many steps wide takes its nodes from the axis's lattice, which overhangs it by under a step.
_WIDE = 24
# A narrower one has nodes of its own, this many times as dense.
_FINER = 1.5
# A prior fills the samples' directions from this share of them.
_FILLED = 0.95
# Aliases are nodes that agree to one part in so many.
_CLASSES = 2**32
# A number of steps this near to a whole one is whole, and a node that near to a band's end is not inside it.
WHOLE, _EDGE = 1e-6, 1e-12
# On a lattice, a narrower band spreads over a bell of this deviation in steps, cut off at the second.
_BELL, _BELL_REACH = 0.7, 4


def outer(factors: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, factors)


@dataclass(frozen=True, eq=False)
class Ruler:
    """One axis. Each node stands for `cells` bins and `extents` cycles, and `step` is their largest spacing in a band.

    `span` is how far the samples reach, and `comb` the spacing of a lattice that they all lie on, or 0.
    """

    frequencies: np.ndarray
    cells: np.ndarray
    extents: np.ndarray
    step: float
    span: float
    comb: int

    def __len__(self) -> int:
        return len(self.frequencies)


@dataclass(frozen=True, eq=False)
class NodeGrid:
    """`mass` has an axis per ruler: equal power in the prior, in bins. It is 0 at combinations that no box holds."""

    rulers: tuple[Ruler, ...]
    mass: np.ndarray

    @cached_property
    def active(self) -> np.ndarray:
        return np.flatnonzero(self.mass)

    def frequencies(self, flat: np.ndarray) -> np.ndarray:
        """A row for each of the nodes with these indices."""
        indices = np.unravel_index(flat, self.mass.shape)
        return np.stack([ruler.frequencies[index] for ruler, index in zip(self.rulers, indices, strict=True)], axis=1)

    def densities(self, powers: np.ndarray) -> np.ndarray:
        """Power per cycle on each axis, at the nodes in the prior."""
        volumes = self.mass * outer([ruler.extents / ruler.cells for ruler in self.rulers])
        return powers.ravel()[self.active] / volumes.ravel()[self.active]

    def fill(self, count: int) -> bool:
        """Whether they have about as many bins as there are samples, or more."""
        return bool(self.mass.sum() >= _FILLED * count)

    def at_zero(self) -> np.ndarray:
        """1 at the node of frequency zero, which a real record has for its mean."""
        marks = np.zeros(self.mass.shape)
        marks.flat[self.active[np.abs(self.frequencies(self.active)).sum(axis=1).argmin()]] = 1
        return marks

    def shared_among_aliases(self, powers: np.ndarray) -> np.ndarray:
        """Nodes that the samples cannot tell apart share their power by their mass, whichever the fit gave it to."""
        classes = [
            np.unique(np.rint(ruler.frequencies * ruler.comb * _CLASSES) % _CLASSES, return_inverse=True)[1]
            if ruler.comb
            else np.arange(len(ruler))
            for ruler in self.rulers
        ]
        if all(own.max() + 1 == len(own) for own in classes):
            return powers
        flat = np.ravel_multi_index(np.ix_(*classes), self.mass.shape).ravel()
        power, mass = (np.bincount(flat, values.ravel())[flat] for values in (powers, self.mass))
        return self.mass * (power / np.where(mass > 0, mass, 1)).reshape(self.mass.shape)


def comb(observed: Observed, axis: int) -> int:
    """The largest spacing that all the samples keep to on an axis; 0 if there is none."""
    sampling = observed.sampling
    if isinstance(sampling, Matrix):
        return 1
    if isinstance(sampling, Points) and sampling.uneven[axis]:
        return 0
    coordinates = sampling.coordinates[axis].astype(np.int64)
    return int(np.gcd.reduce(coordinates - coordinates[0]))


def _period(length: int, per_bin: float, spacing: int) -> int:
    """Nodes in a whole period. Aliases of a node are nodes too."""
    spacing = max(spacing, 1)
    return spacing * scipy.fft.next_fast_len(math.ceil(per_bin * length / spacing))


def _tent_cover(centre: float, width: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The multiples of `step` that a band touches, and the share of each one's tent that lies in it."""
    if width == 1:
        count = round(1 / step)
        return round(centre / step - count / 2) + np.arange(count), np.ones(count)
    low, high = (centre - width / 2) / step, (centre + width / 2) / step
    numbers = np.arange(math.floor(low + WHOLE), math.ceil(high - WHOLE) + 1)
    below, above = (np.clip(end - numbers, -1, 1) for end in (low, high))
    return numbers, above * (1 - np.abs(above) / 2) - below * (1 - np.abs(below) / 2)


def _own_nodes(centre: float, width: float, step: float, span: float) -> tuple[np.ndarray, np.ndarray, float]:
    """A band's frequencies, their cells and their spacing. However narrow, a band counts as one bin."""
    if width == 0:
        return np.array([centre]), np.ones(1), 0.0
    if width == 1 or width >= _WIDE * step:
        numbers, cover = _tent_cover(centre, width, step)
        return numbers * step, cover * max(step * span, 1 / cover.sum()), step
    count = max(_FEWEST, math.ceil(_FINER * width / step) + 1)
    cells = np.r_[0.5, np.ones(count - 2), 0.5] * max(1.0, width * span) / (count - 1)
    return centre + width * np.linspace(-0.5, 0.5, count), cells, width / (count - 1)


def _bands(observed: Observed, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct (centre, width) of an axis, and which of them each box has."""
    bands, which = np.unique(observed.centres[:, axis] + 1j * observed.widths[:, axis], return_inverse=True)
    return np.column_stack([bands.real, bands.imag]), which


def distinct_boxes(observed: Observed, axes: Sequence[int]) -> np.ndarray:
    """The index of one box for each that differs on these axes."""
    if len(observed.centres) == 1:
        return np.zeros(1, int)
    return np.unique(np.hstack([observed.centres[:, axes], observed.widths[:, axes]]), axis=0, return_index=True)[1]


def count_by_band(observed: Observed, axes: Sequence[int], per_bin: float) -> tuple[float, float]:
    """About how many nodes `by_band` has in the prior, and how many combinations in all."""
    lengths = np.array(observed.sampling.shape)[list(axes)]

    def counts(widths: np.ndarray, length: np.ndarray) -> np.ndarray:
        steps = widths * per_bin * length
        return np.where(widths == 0, 1, np.where(steps >= _WIDE, steps + 2, np.maximum(_FEWEST, _FINER * steps + 1)))

    widths = observed.widths[distinct_boxes(observed, axes)][:, axes]
    sides = [counts(_bands(observed, axis)[0][:, 1], n).sum() for axis, n in zip(axes, lengths, strict=True)]
    return float(counts(widths, lengths).prod(axis=1).sum()), float(np.prod(sides))


def by_band(observed: Observed, axes: Sequence[int], per_bin: float) -> NodeGrid:
    """Each band has nodes of its own, so a narrow band or a known frequency is held exactly."""
    rulers, owners = [], []
    for axis in axes:
        bands, which = _bands(observed, axis)
        span, spacing = observed.spans[axis], comb(observed, axis)
        step = 1 / _period(observed.sampling.shape[axis], per_bin, spacing)
        frequencies, cells, steps = zip(*(_own_nodes(c, w, step, span) for c, w in bands), strict=True)
        extents = [own * (width or 1 / span) / own.sum() for own, width in zip(cells, bands[:, 1], strict=True)]
        rulers.append(Ruler(np.hstack(frequencies), np.hstack(cells), np.hstack(extents), max(steps), span, spacing))
        owners.append(which[:, None] == np.repeat(np.arange(len(bands)), [len(own) for own in cells]))
    shape = tuple(len(ruler) for ruler in rulers)
    held, overlaps = np.zeros(shape, bool), np.zeros(shape)
    for box in distinct_boxes(observed, axes):
        held[np.ix_(*(owner[box] for owner in owners))] = True
        within = (
            np.abs(wrap(ruler.frequencies - observed.centres[box, axis])) < observed.widths[box, axis] / 2 - _EDGE
            for ruler, axis in zip(rulers, axes, strict=True)
        )
        overlaps[np.ix_(*within)] += 1
    return NodeGrid(tuple(rulers), held * outer([ruler.cells for ruler in rulers]) / np.maximum(overlaps, 1))


def _lattice(observed: Observed, axis: int) -> tuple[float, float]:
    """The offset and the step: two nodes a bin, or finer where the axis's bands are narrow and close together."""
    centres, widths = observed.centres[:, axis], observed.widths[:, axis]
    low, high = (centres - widths / 2).min(), (centres + widths / 2).max()
    step = 1 / _period(observed.sampling.shape[axis], 2, comb(observed, axis))
    if high - low >= _FEWEST * step or widths.max() == 1:
        return 0.0, step
    return (low + high) / 2, (high - low) / (_FEWEST + 1)


def count_on_lattice(observed: Observed) -> float:
    reaches = (observed.centres + observed.widths / 2).max(axis=0) - (observed.centres - observed.widths / 2).min(
        axis=0
    )
    return math.prod(reach / _lattice(observed, axis)[1] + 2 if reach else 1 for axis, reach in enumerate(reaches))


def _lattice_cover(centre: float, width: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    if step == 0 or (width == 0 and abs(wrap(np.array(centre / step))) < ROUNDING):
        return np.array([round(centre / step) if step else 0]), np.ones(1)
    if width == 1 or width >= (_FEWEST - 1) * step:
        return _tent_cover(centre, width, step)
    numbers = np.arange(math.ceil(centre / step - _BELL_REACH), math.floor(centre / step + _BELL_REACH) + 1)
    distances = np.maximum(np.abs(numbers - centre / step) - width / step / 2, 0)
    return numbers, np.exp(-((distances / _BELL) ** 2) / 2)


def on_lattice(observed: Observed) -> NodeGrid:
    """Evenly spaced nodes across all boxes, among which products of atoms are Toeplitz."""
    rulers, covers = [], []
    for axis, span in enumerate(observed.spans):
        offset, step = _lattice(observed, axis)
        bands, which = _bands(observed, axis)
        numbers, shares = zip(*(_lattice_cover(centre - offset, width, step) for centre, width in bands), strict=True)
        first, last = min(own[0] for own in numbers), max(own[-1] for own in numbers)
        frequencies = offset + step * np.arange(first, last + 1)
        cells = np.full(len(frequencies), max(step * span, 1 / len(frequencies)))
        rulers.append(
            Ruler(frequencies, cells, np.full(len(cells), step or 1 / span), step, span, comb(observed, axis))
        )
        covers.append([(numbers[band] - first, shares[band]) for band in which])
    cover = np.zeros([len(ruler) for ruler in rulers])
    for box in zip(*covers, strict=True):
        cover[np.ix_(*(numbers for numbers, _ in box))] += outer([shares for _, shares in box])
    return NodeGrid(tuple(rulers), np.minimum(cover, 1) * outer([ruler.cells for ruler in rulers]))


# The names in pickles of earlier releases.
Nodes = NodeGrid
