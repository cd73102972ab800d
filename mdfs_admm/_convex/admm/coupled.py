"""The linear system of an iteration under a metric, for the changes δ of the nodes' weights and p of the multiplier q:

    H δ + Γ p = g        B p − Γᵀ δ = r

H is the Toeplitz step's normal matrix, B holds the data's softness and the border, and Γ couples the two.
Either unknown can be eliminated. p has two real entries per direction of the data and snapshot.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mdfs_admm._convex.admm.nodes import JITTER, Cholesky, Columns


@dataclass(frozen=True, eq=False)
class Terms:
    """One box's part. Row k of Γ is the outer product of conj(seen[k]) and sheared[k], in real and imaginary parts.

    The box adds the map p ↦ reachᴴ ((reach p) mixing) to B, where `mixing` acts on real and imaginary parts.
    """

    normal: Columns
    seen: np.ndarray
    sheared: np.ndarray
    reach: np.ndarray
    mixing: np.ndarray

    @property
    def is_even(self) -> bool:
        """Whether B treats all snapshots alike."""
        return np.array_equal(self.mixing, self.mixing[0, 0] * np.eye(len(self.mixing)))

    def coupling(self) -> np.ndarray:
        product = np.multiply(self.seen.conj()[:, :, None], self.sheared[:, None], order="C")
        return product.view(float).reshape(len(product), -1)

    def border(self) -> np.ndarray:
        """Its part of B, as a real matrix."""
        mixing = self.mixing
        rr, ri, ir, ii = mixing[::2, ::2], mixing[::2, 1::2], mixing[1::2, ::2], mixing[1::2, 1::2]
        # On a complex row x the mixing is x·straight + conj(x)·crossed.
        straight, crossed = (rr + ii + 1j * (ri - ir)) / 2, (rr - ii + 1j * (ri + ir)) / 2
        left = self.reach.conj().T
        linear, antilinear = np.kron(left @ self.reach, straight.T), np.kron(left @ left.T, crossed.T)
        result = np.empty((2 * len(linear),) * 2)
        result[::2, ::2], result[::2, 1::2] = (linear + antilinear).real, (antilinear - linear).imag
        result[1::2, ::2], result[1::2, 1::2] = (linear + antilinear).imag, (linear - antilinear).real
        return result


class ByMultiplier:
    """Eliminates δ box by box, and factors the Schur complement B + Γᵀ H⁻¹ Γ."""

    def __init__(self, boxes: list[Terms], softness: np.ndarray) -> None:
        self._factors = [Cholesky(len(box.seen), box.normal) for box in boxes]
        self._couplings = [factor.forward_all(box.coupling()) for factor, box in zip(self._factors, boxes, strict=True)]
        schur = np.diag(np.repeat(softness, len(boxes[0].mixing)))
        for box in boxes:
            schur += box.border()

        def columns(start: int, stop: int) -> np.ndarray:
            return schur[start:, start:stop] + sum(part[:, start:].T @ part[:, start:stop] for part in self._couplings)

        self._schur = Cholesky(len(schur), columns)

    def solve(self, gradients: list[np.ndarray], missing: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """δ for each box, and p; from g for each box, and r."""
        halfway = [factor.forward(gradient) for factor, gradient in zip(self._factors, gradients, strict=True)]
        right = missing.view(float).ravel()
        for half, coupling in zip(halfway, self._couplings, strict=True):
            right = right + half @ coupling
        change = self._schur.backward(self._schur.forward(right))
        parts = zip(self._factors, halfway, self._couplings, strict=True)
        weights = [factor.backward(half - coupling @ change) for factor, half, coupling in parts]
        return weights, change.view(complex).reshape(missing.shape)


class ByWeights:
    """Where B is one small matrix for all snapshots: eliminates p, and factors H + Γ B⁻¹ Γᵀ over all boxes."""

    def __init__(self, boxes: list[Terms], softness: np.ndarray) -> None:
        border = np.diag(softness) + sum(box.mixing[0, 0] * (box.reach.conj().T @ box.reach) for box in boxes)
        border[np.diag_indices(len(border))] *= 1 + JITTER
        self._lower = np.linalg.cholesky(border)
        seen = np.vstack([box.seen for box in boxes])
        self._seen = self._divided(seen.conj().T, "N").conj().T
        self._sheared = np.vstack([box.sheared for box in boxes])
        self._ends = np.cumsum([len(box.seen) for box in boxes])

        def columns(start: int, stop: int) -> np.ndarray:
            seen, sheared = self._seen[start:], self._sheared[start:]
            products = seen @ seen[: stop - start].conj().T
            products *= sheared.conj() @ sheared[: stop - start].T
            panel = products.real.copy()
            for box, end in zip(boxes, self._ends, strict=True):
                origin = end - len(box.seen)
                first, last = max(start, origin), min(stop, end)
                if first < last:
                    own = box.normal(first - origin, last - origin)
                    panel[first - start : end - start, first - start : last - start] += own
            return panel

        self._factor = Cholesky(len(seen), columns)

    def _divided(self, right: np.ndarray, transpose: str) -> np.ndarray:
        return scipy.linalg.solve_triangular(self._lower, right, transpose, lower=True, check_finite=False)

    def solve(self, gradients: list[np.ndarray], missing: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        half = self._divided(missing, "N")
        right = np.concatenate(gradients) - ((self._seen @ half) * self._sheared.conj()).real.sum(axis=1)
        weights = self._factor.backward(self._factor.forward(right))
        half += (self._seen.T @ (weights[:, None] * self._sheared.conj())).conj()
        return np.split(weights, self._ends[:-1]), self._divided(half, "C")
