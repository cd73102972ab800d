"""The operator Φ: weighted picks from the grid or from any places, or a general matrix."""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

# Tensor products are made this many entries at a time, to bound the memory that they take.
CHUNK = 1 << 22


def khatri_rao(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Row l is the Kronecker product of row l of each table."""
    product = tables[0]
    for table in tables[1:]:
        product = (product[:, :, None] * table[:, None, :]).reshape(len(table), product.shape[1] * table.shape[1])
    return product


def _digest(shape: tuple[int, ...], *arrays: np.ndarray | None) -> bytes:
    digest = hashlib.blake2b(repr(shape).encode(), digest_size=16)
    for array in arrays:
        if array is not None:
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


@dataclass(frozen=True, eq=False)
class Picks:
    """Sample j is `weights[j] * x.flat[indices[j]]`. Indices may repeat; no weights means ones."""

    shape: tuple[int, ...]
    indices: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def everything(cls, shape: tuple[int, ...]) -> "Picks":
        return cls(shape, np.arange(math.prod(shape)))

    @property
    def count(self) -> int:
        return len(self.indices)

    @property
    def size(self) -> int:
        """The number of rows of a signal."""
        return math.prod(self.shape)

    @cached_property
    def key(self) -> bytes | None:
        return _digest(self.shape, self.indices, self.weights)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        return np.unravel_index(self.indices, self.shape)

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the samples come in C order, none of them twice."""
        return bool((self.indices[1:] > self.indices[:-1]).all())

    @cached_property
    def is_whole(self) -> bool:
        """Whether Φ is diagonal with entries of modulus one, so that ΦᴴΦ is the identity."""
        unit = self.weights is None or bool(np.abs(np.abs(self.weights) - 1).max() < 1e-15)
        return unit and self.count == math.prod(self.shape) and self.is_ordered

    def apply(self, signal: np.ndarray) -> np.ndarray:
        picked = signal if self.is_whole else signal[self.indices]
        return picked if self.weights is None else self.weights[:, None] * picked

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        weighted = values if self.weights is None else self.weights.conj()[:, None] * values
        if self.is_whole:
            return weighted
        signal = np.zeros((math.prod(self.shape), values.shape[1]), weighted.dtype)
        if self.is_ordered:
            signal[self.indices] = weighted
        else:
            np.add.at(signal, self.indices, weighted)
        return signal

    def products(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Row l is Φ applied to the Kronecker product of row l of each table."""
        product = tables[0].take(self.coordinates[0], axis=1)
        for table, coordinate in zip(tables[1:], self.coordinates[1:], strict=True):
            product *= table.take(coordinate, axis=1)
        return product if self.weights is None else product * self.weights


@dataclass(frozen=True, eq=False)
class Matrix:
    """Φ as a dense or sparse matrix or a `LinearOperator`, divided by `gain`."""

    shape: tuple[int, ...]
    matrix: Any
    gain: float = 1.0

    @property
    def count(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def key(self) -> bytes | None:
        """None where equal operators cannot be recognised."""
        if isinstance(self.matrix, np.ndarray):
            return _digest(self.shape, self.matrix)
        if scipy.sparse.issparse(self.matrix):
            return _digest(self.shape, self.matrix.data, self.matrix.indices, self.matrix.indptr)
        return None

    def apply(self, signal: np.ndarray) -> np.ndarray:
        return np.asarray(self.matrix @ signal) / self.gain

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.matrix.T @ values.conj()).conj() / self.gain

    def products(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Row l is Φ applied to the Kronecker product of row l of each table."""
        result = np.empty((len(tables[0]), self.count), complex)
        step = max(1, CHUNK // math.prod(self.shape))
        for start in range(0, len(result), step):
            rows = slice(start, start + step)
            result[rows] = self.apply(khatri_rao([table[rows] for table in tables]).T).T
        return result


@dataclass(frozen=True, eq=False)
class Points:
    """A signal has a row for each of the `places`, of shape (d, size). Sample j is `weights[j] * x[indices[j]]`.

    Coordinates run from 0 to at most n − 1, and are integers on even axes. On an uneven axis n is nominal: the unit is
    so fine that the bands and their mirror images lie well within (−¼, ¼), and no array is ever that long.
    """

    shape: tuple[int, ...]
    uneven: tuple[bool, ...]
    places: np.ndarray
    indices: np.ndarray
    weights: np.ndarray | None = None

    @property
    def count(self) -> int:
        return len(self.indices)

    @property
    def size(self) -> int:
        return self.places.shape[1]

    @cached_property
    def key(self) -> bytes | None:
        return _digest(self.shape + self.uneven, self.places, self.indices, self.weights)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        return tuple(axis[self.indices] for axis in self.places)

    @cached_property
    def centred(self) -> np.ndarray:
        """The places, counted from the middle of the grid."""
        return self.places - (np.array(self.shape)[:, None] - 1) / 2

    @cached_property
    def _picks(self) -> Picks:
        return Picks((self.size,), self.indices, self.weights)

    def apply(self, signal: np.ndarray) -> np.ndarray:
        return self._picks.apply(signal)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._picks.adjoint(values)

    def products(self, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Row l is Φ applied to the product of row l of each table. Each table has a column per place."""
        return self._picks.products([functools.reduce(np.multiply, tables)])


Sampling = Picks | Points | Matrix
