"""A type-1 NUFFT by Kaiser–Bessel gridding, for machines without FINUFFT.

The kernel's shape is that of Beatty, Nishimura and Pauly (IEEE Trans. Med. Imaging 24, 2005).
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.special

from mdfs_admm._core.runtime.jit import kernel

# With twice as many nodes as modes, each tap gains a digit, and past this many only rounding is left.
_MOST_TAPS = 17


@kernel
def _spread(values: np.ndarray, first: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> None:
    """Add each value to the nodes from its `first` on, around each of three axes. An axis of one node has one tap."""
    taps = [weights.shape[2] if side > 1 else 1 for side in nodes.shape]
    unused = 3 - len(weights)
    for j in range(len(values)):
        for a in range(taps[0]):
            plane = nodes[(first[0, j] + a) % nodes.shape[0]]
            on_plane = values[j] * weights[0, j, a] if unused < 1 else values[j]
            for b in range(taps[1]):
                row = plane[(first[1, j] + b) % nodes.shape[1]]
                on_row = on_plane * weights[-2, j, b] if unused < 2 else on_plane
                for c in range(taps[2]):
                    at = first[2, j] + c
                    row[at - len(row) if at >= len(row) else at] += on_row * weights[-1, j, c]


class Gridding:
    """Σ_j v_j exp(−2πi k·turns_j) on up to three axes, each with `modes` values of k from −(modes // 2) on."""

    def __init__(self, modes: Sequence[int], turns: Sequence[np.ndarray], accuracy: float) -> None:
        taps = min(_MOST_TAPS, max(4, math.ceil(-math.log10(accuracy)) + 3))
        shape = math.pi * math.sqrt((0.75 * taps) ** 2 - 0.8)
        self._sides = [scipy.fft.next_fast_len(2 * max(count, taps)) for count in modes]
        self._first = np.zeros((3, len(turns[0])), np.intp)
        self._weights = np.empty((len(modes), len(turns[0]), taps))
        self._kept, self._gains = [], []
        for axis, (count, side) in enumerate(zip(modes, self._sides, strict=True)):
            places = turns[axis] * side
            first = np.ceil(places - taps / 2)
            squares = np.minimum((((first - places)[:, None] + np.arange(taps)) * (2 / taps)) ** 2, 1)
            roots = np.sqrt(1 - squares)
            # The kernel and its transform are both scaled by exp(−shape), in forms that cancel no digits.
            self._weights[axis] = scipy.special.i0e(shape * roots) * np.exp(-shape * squares / (1 + roots))
            self._first[axis - len(modes)] = first % side
            k = np.arange(count) - count // 2
            squares = (np.pi * taps / side * k) ** 2
            roots = np.sqrt(shape**2 - squares)
            self._kept.append(k % side)
            self._gains.append(2 * roots * np.exp(squares / (shape + roots)) / (-taps * np.expm1(-2 * roots)))

    def execute(self, values: np.ndarray) -> np.ndarray:
        nodes = np.zeros([1] * (3 - len(self._sides)) + self._sides, complex)
        _spread(values, self._first, self._weights, nodes)
        sums = scipy.fft.fftn(nodes.reshape(self._sides), overwrite_x=True)[np.ix_(*self._kept)]
        for gains in np.ix_(*self._gains):
            sums *= gains
        return sums
