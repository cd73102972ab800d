"""The signals that lie in some boxes of frequencies: Slepian functions on each axis, scaled by their share of a tone.

The columns A of a span give the covariance A Aᴴ of clutter that has unit power anywhere in its boxes. Along an axis on
which no box is bound, A is block diagonal: each fibre has coefficients of its own.
"""

import functools
import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mdfs_admm._core.model.prior import ROUNDING, Prior, wrap
from mdfs_admm._core.model.sampling import Matrix, Points, khatri_rao
from mdfs_admm._core.runtime import memory
from mdfs_admm._engine.geometry.base import Geometry, Product

# A band of b bins is held to rounding by the tones at πb/2 Chebyshev nodes, this many times its cube root, and so many.
_SPARE_NODES = (8.0, 12)
# The most coefficients of one fibre, and the most multiplications in finding an axis's functions: about ten seconds.
_MOST_RANK, _MOST_WORK = 5000, 4e10
# Fibres whose weights differ by less than this share have one Gram matrix.
_ALIKE = 1e-14
_REMEDY = "narrow `clutter`, or decimate or split the record"
# The bytes of an entry, and about how many copies of the functions, or of a Gram matrix, are held at once.
_BYTES, _COPIES = 16.0, 5


class Band(NamedTuple):
    """In cycles per sample."""

    centre: float
    width: float


class Span(Protocol):
    """Coefficients have the shape (fibres, rank, vectors), and rows (vectors, count). Rows do not have Φ's gains."""

    fibres: int

    def adjoint(self, rows: np.ndarray) -> np.ndarray: ...

    def apply(self, coefficients: np.ndarray) -> np.ndarray: ...

    def everywhere(self, coefficients: np.ndarray) -> np.ndarray:
        """At each place of the sampling, observed or not."""

    def gram(self, squares: np.ndarray) -> np.ndarray:
        """Aᴴ diag(squares) A for each fibre, or once if they are all alike."""


def _slepians(times: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """The functions as columns, and each one's share of a tone's energy."""
    phase = math.pi * band.width * float(np.ptp(times)) / 2
    pairs = math.ceil((phase + _SPARE_NODES[0] * phase ** (1 / 3) + _SPARE_NODES[1]) / 2)
    if len(times) * min(2 * pairs, len(times)) * 2 * pairs > _MOST_WORK:
        bins = band.width * np.ptp(times)
        raise memory.too_large(f"`clutter` is {bins:.0f} bins wide on an axis of {len(times)} samples; {_REMEDY}")
    memory.require(_BYTES * _COPIES * pairs * len(times), "`clutter`", _REMEDY)
    nodes = band.width / 2 * np.cos(np.pi * (np.arange(pairs) + 0.5) / (2 * pairs))
    angles = 2 * np.pi * np.outer(times - (times.min() + times.max()) / 2, nodes)
    functions, sizes, _ = np.linalg.svd(np.hstack([np.cos(angles), np.sin(angles)]), full_matrices=False)
    sizes = sizes / math.sqrt(pairs)
    return np.exp(2j * np.pi * wrap(band.centre * times))[:, None] * functions * sizes, sizes**2 / len(times)


def _along(matrix: np.ndarray, grid: np.ndarray, axis: int) -> np.ndarray:
    before, after = grid.shape[:axis], grid.shape[axis + 1 :]
    if math.prod(after) == 1:
        product = grid.reshape(-1, grid.shape[axis]) @ matrix.T
    else:
        product = matrix @ grid.reshape(math.prod(before), grid.shape[axis], -1)
    return product.reshape(*before, len(matrix), *after)


class KroneckerSpan:
    """On a product of times. Each of the `boxes` has a factor for each of the `bound` axes."""

    def __init__(self, product: Product, bound: list[int], boxes: list[list[np.ndarray]]) -> None:
        self.product, self.bound, self.boxes = product, bound, boxes
        self._shape, self._adjoints = product.picks.shape, [[own.conj().T for own in factors] for factors in boxes]
        self._free = [axis for axis in range(len(self._shape)) if axis not in bound]
        self._order = [*(1 + axis for axis in self._free + bound), 0]
        self.fibres = math.prod(self._shape[axis] for axis in self._free)

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        whole, parts = self.product.picks.adjoint(rows.T).T.reshape(len(rows), *self._shape), []
        for factors in self._adjoints:
            grid = whole
            for axis, factor in zip(self.bound, factors, strict=True):
                grid = _along(factor, grid, 1 + axis)
            parts.append(grid.transpose(self._order).reshape(self.fibres, -1, len(rows)))
        return np.concatenate(parts, axis=1)

    def _on_product(self, coefficients: np.ndarray) -> np.ndarray:
        vectors, start, grids = coefficients.shape[2], 0, []
        for factors in self.boxes:
            ranks = [factor.shape[1] for factor in factors]
            own = coefficients[:, start : (start := start + math.prod(ranks))]
            grid = own.reshape(*(self._shape[axis] for axis in self._free), *ranks, vectors)
            grid = grid.transpose(np.argsort(self._order))
            for axis, factor in zip(self.bound[::-1], factors[::-1], strict=True):
                grid = _along(factor, grid, 1 + axis)
            grids.append(grid.reshape(vectors, -1))
        return sum(grids[1:], grids[0])

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return self.product.picks.apply(self._on_product(coefficients).T).T

    def everywhere(self, coefficients: np.ndarray) -> np.ndarray:
        return self._on_product(coefficients)[:, self.product.places]

    def by_fibres(self, squares: np.ndarray) -> np.ndarray:
        """A value for each row, with the shape (fibres, *bound axes); one fibre if they are all alike."""
        grid = self.product.picks.adjoint(squares[:, None]).reshape(self._shape).transpose(self._free + self.bound)
        grid = grid.reshape(self.fibres, *grid.shape[len(self._free) :])
        return grid[:1] if np.allclose(grid, grid[:1], rtol=_ALIKE, atol=0) else grid

    def _block(self, grid: np.ndarray, lefts: list[np.ndarray], rights: list[np.ndarray]) -> np.ndarray:
        """One axis after another, the narrowest first, turns into a pair of axes of coefficients."""
        order = np.argsort(
            [left.shape[1] * right.shape[1] / len(left) for left, right in zip(lefts, rights, strict=True)]
        )
        grid = grid.transpose(0, *1 + order)
        for axis in order:
            grid = (lefts[axis].conj().T * np.moveaxis(grid, 1, -1)[..., None, :]) @ rights[axis]
        places = 1 + 2 * np.argsort(order)
        rank = math.prod(left.shape[1] for left in lefts)
        return grid.transpose(0, *places, *places + 1).reshape(len(grid), rank, -1)

    def gram(self, squares: np.ndarray) -> np.ndarray:
        grid = self.by_fibres(squares)
        rank = sum(math.prod(factor.shape[1] for factor in factors) for factors in self.boxes)
        _require_rank(rank, _BYTES * rank * (_COPIES * len(grid) * rank + (grid.size if len(self.bound) == 1 else 0)))
        return np.block([[self._block(grid, lefts, rights) for rights in self.boxes] for lefts in self.boxes])


class StoredSpan:
    """For rows that are no product of times. `columns` hold at the places, and `seen` in the rows."""

    fibres = 1

    def __init__(self, columns: np.ndarray, seen: np.ndarray) -> None:
        self._columns, self._seen = columns, seen

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        return (rows.conj() @ self._seen).conj().T[None]

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[0].T @ self._seen.T

    def everywhere(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[0].T @ self._columns.T

    def gram(self, squares: np.ndarray) -> np.ndarray:
        return ((self._seen.conj().T * squares) @ self._seen)[None]


def _require_rank(rank: int, needed: float) -> None:
    if rank > _MOST_RANK:
        raise memory.too_large(
            f"`clutter` spans {rank} cells that cannot be fitted apart, and the limit is {_MOST_RANK}; "
            "narrow its boxes, or leave all axes but one without a band"
        )
    memory.require(needed, "`clutter`", _REMEDY)


def _holds(band: Band, centres: np.ndarray, widths: np.ndarray) -> bool:
    return bool((np.abs(wrap(centres - band.centre)) + widths / 2 <= band.width / 2 + ROUNDING).all())


class Spans:
    """Those of some `boxes` on a geometry, to any depth. A real signal has their mirror images too, after them."""

    def __init__(self, geometry: Geometry, boxes: Prior) -> None:
        self.geometry, self.boxes, self._product = geometry, boxes, geometry.product
        self._functions: dict[tuple[int, Band], tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _times(self) -> list[np.ndarray]:
        sampling = self.geometry.problem.sampling
        if self._product is not None:
            return self._product.times
        return list(sampling.places) if isinstance(sampling, Points) else [np.arange(float(n)) for n in sampling.shape]

    @cached_property
    def _axes(self) -> list[int | None]:
        """The geometry's axis for each of `_times`."""
        return list(range(len(self._times))) if self._product is None else self._product.axes

    def _bands(self, box: int) -> dict[int, Band]:
        """On the axes that bind this box. On a whole grid, a band that holds the prior's need not bind."""
        prior, sampling, bands = self.geometry.problem.prior, self.geometry.problem.sampling, {}
        for place, axis in enumerate(self._axes):
            if axis is None or len(self._times[place]) == 1:
                continue
            if self.boxes.width[box, axis] < 1:
                bands[place] = Band(self.boxes.centre[box, axis], self.boxes.width[box, axis])
            elif isinstance(sampling, Points) and self._product is None:  # scattered times have no fibres
                centres, widths = prior.centre[:, axis], prior.width[:, axis]
                low, high = (centres - widths / 2).min(), (centres + widths / 2).max()
                bands[place] = Band((low + high) / 2, high - low)
        if self._product is None or self._product.picks.count < self._product.picks.size:
            return bands
        needed = {
            place: band
            for place, band in bands.items()
            if not _holds(band, prior.centre[:, self._axes[place]], prior.width[:, self._axes[place]])
        }
        return needed or bands

    @cached_property
    def _all_bands(self) -> list[dict[int, Band]]:
        return [self._bands(box) for box in range(len(self.boxes))]

    @cached_property
    def _bound(self) -> list[int]:
        if self._product is None:
            return list(range(len(self._times)))
        return sorted({place for bands in self._all_bands for place in bands})

    @property
    def free_axes(self) -> tuple[int, ...]:
        """The geometry's axes along which the span is the same at every frequency."""
        bound = {self._axes[place] for bands in self._all_bands for place in bands}
        return tuple(axis for axis in range(len(self.geometry.lengths)) if axis not in bound)

    @property
    def fibres(self) -> int:
        return math.prod(len(times) for place, times in enumerate(self._times) if place not in self._bound)

    def _factor(self, place: int, band: Band | None, least: float) -> np.ndarray:
        times = self._times[place]
        if band is None:
            return np.eye(len(times), dtype=complex) if np.ptp(times) else np.ones((len(times), 1), complex)
        if (place, band) not in self._functions:
            self._functions[place, band] = _slepians(times, band)
        functions, shares = self._functions[place, band]
        return np.ascontiguousarray(functions[:, : max(1, np.count_nonzero(shares > least))])

    def down_to(self, least: float) -> Span:
        """Without the functions that hold less than this share of a tone."""
        boxes = [[self._factor(place, bands.get(place), least) for place in self._bound] for bands in self._all_bands]
        if self.geometry.real:
            boxes += [[factor.conj() for factor in factors] for factors in boxes]
        if self._product is not None:
            return KroneckerSpan(self._product, self._bound, boxes)
        sampling = self.geometry.problem.sampling
        rank = sum(math.prod(factor.shape[1] for factor in factors) for factors in boxes)
        _require_rank(rank, _BYTES * _COPIES * rank * (sampling.size + rank))
        if isinstance(sampling, Matrix):
            columns = np.hstack([functools.reduce(np.kron, factors) for factors in boxes])
            return StoredSpan(columns, sampling.apply(columns))
        columns = np.hstack([khatri_rao(factors) for factors in boxes])
        return StoredSpan(columns, columns[sampling.indices])
