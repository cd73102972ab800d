"""Frames on a long series with any weights: folded into a square, each product with the atoms is one pass."""

import math

import numpy as np

from mdfs_admm._core.model.sampling import Picks, khatri_rao
from mdfs_admm._engine.geometry.atoms import folded

# Pairs of atoms per matrix product: bounds the workspace.
_PAIRS = 256


class Fold:
    """The picks of a series, laid out as rows of about √length."""

    def __init__(self, picks: Picks) -> None:
        (self.length,) = picks.shape
        self.width = math.isqrt(self.length - 1) + 1
        rows = -(-self.length // self.width)
        self.picks = Picks((rows * self.width,), picks.indices, picks.weights)
        powers = np.ones(picks.count) if picks.weights is None else np.abs(picks.weights) ** 2
        self.powers = np.bincount(picks.indices, powers, rows * self.width).reshape(rows, self.width)
        self.starts = 2 * np.pi * (np.arange(rows) * self.width - (self.length - 1) / 2)
        self.steps = 2 * np.pi * np.arange(self.width)


class FoldedFrame:
    def __init__(self, fold: Fold, poles: np.ndarray) -> None:
        self._fold = fold
        self._coarse, self._fine = folded(poles, fold.length)

    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        """From the moments of each pair's product, up to the second. The weights are the fold's own."""
        fold, count, orders = self._fold, len(self._fine), 3 if derivatives else 1
        moments = np.zeros((orders, count, count), complex)
        pairs = np.array(np.triu_indices(count))
        for left, right in (pairs[:, start : start + _PAIRS] for start in range(0, pairs.shape[1], _PAIRS)):
            fine = (self._fine[left].conj() * self._fine[right]).T
            stacked = np.ascontiguousarray(np.hstack([fine * fold.steps[:, None] ** p for p in range(orders)]))
            inner = np.split((fold.powers @ stacked.view(float)).view(complex), orders, axis=1)
            coarse = (self._coarse[left].conj() * self._coarse[right]).T
            for p in range(orders):
                moment = sum(math.comb(p, q) * fold.starts ** (p - q) @ (coarse * inner[q]) for q in range(p + 1))
                moments[p, right, left], moments[p, left, right] = np.conj(moment), moment
        return np.block([[moments[0], 1j * moments[1]], [-1j * moments[1], moments[2]]]) if derivatives else moments[0]

    def correlate(self, vectors: np.ndarray, derivatives: bool = False) -> np.ndarray:
        fold, fine = self._fold, self._fine.conj()
        fine = np.vstack([fine, fine * fold.steps]) if derivatives else fine
        result = []
        for vector in vectors.T:
            inner = fine @ fold.picks.adjoint(vector[:, None]).reshape(-1, fold.width).T
            plain, *stepped = inner.reshape(1 + derivatives, *self._coarse.shape) * self._coarse.conj()
            result.append(np.concatenate([plain.sum(1)] + [-1j * (plain @ fold.starts + s.sum(1)) for s in stepped]))
        return np.transpose(result)

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        signal = self._coarse.T @ khatri_rao([self._fine, amplitudes])
        return self._fold.picks.apply(signal.reshape(-1, amplitudes.shape[1]))
