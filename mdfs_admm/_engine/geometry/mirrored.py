"""The frame of a real signal. Its atoms come with their complex conjugates, which need not be stored."""

import numpy as np

from mdfs_admm._core.runtime.jit import kernel


@kernel
def _complex_gram(square: np.ndarray, blocks: int, count: int) -> np.ndarray:
    """From the Gram matrix of the real parts and then the imaginary ones. A conjugate's derivative changes sign."""
    half = blocks * count
    gram = np.empty((2 * half, 2 * half), np.complex128)
    for a in range(half):
        for b in range(half):
            rr, ii, ri, ir = square[a, b], square[half + a, half + b], square[a, half + b], square[half + a, b]
            row, column = a + a // count * count, b + b // count * count
            left, right = 1 if a < count else -1, 1 if b < count else -1
            gram[row, column] = complex(rr + ii, ri - ir)
            gram[row + count, column + count] = complex(rr + ii, ir - ri) * (left * right)
            gram[row + count, column] = complex(rr - ii, ri + ir) * left
            gram[row, column + count] = complex(rr - ii, -ri - ir) * right
    return gram


class MirroredFrame:
    """`jets` has the shape (blocks, lines, rows), without the conjugates. All vectors are real."""

    def __init__(self, jets: np.ndarray) -> None:
        self._jets = jets

    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        jets = self._jets if derivatives else self._jets[:1]
        parts = np.concatenate([jets.real, jets.imag]).reshape(-1, jets.shape[2])
        return _complex_gram(parts @ parts.T, *jets.shape[:2])

    def correlate(self, vectors: np.ndarray, derivatives: bool = False) -> np.ndarray:
        jets = self._jets if derivatives else self._jets[:1]
        products = (jets.reshape(-1, jets.shape[2]) @ vectors).reshape(*jets.shape[:2], -1)
        both = np.concatenate([products.conj(), products], axis=1)
        both[1:, jets.shape[1] :] *= -1
        return both.reshape(-1, vectors.shape[1])

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        own, count = self._jets[0].T, self._jets.shape[1]
        return own @ amplitudes[:count] + (own @ amplitudes[count:].conj()).conj()
