"""Clutter in stated boxes, as noise: C = I + strength · Φ A Aᴴ Φᴴ, with the Slepian functions A of the boxes.

The strength is that of a single echo with all the clutter's energy, so that none of it shows outside, however it is
spread. Whitening is by Andrews's square root (1968): with L Lᴴ = I + BᴴB, it is I − B (L + I)⁻ᴴ L⁻¹ Bᴴ.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaincinv

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._engine.geometry.base import Geometry, Nodes, mean_power
from mdfs_admm._engine.noise.clutter_span import KroneckerSpan, Span, Spans
from mdfs_admm._engine.noise.model import Term

# The strength is this many times what would leave one noise variance of that echo.
_MARGIN = 10.0
# Clutter is followed up to this power over the noise in each sample; beyond it, the noise counts as that much.
_RANGE = 1e12
# A function that would be shrunk by less than this share is left out, and none is shrunk by more than that factor,
# since rounding must not outweigh the identity in I + BᴴB.
_SLIGHT, _DEEPEST = 0.03, 1e13
# The clutter must leave at least this share of the samples.
_LEAST_ROOM = 0.1
# The notch is measured with noise, in so many looks at each node, but with at most that many scans.
_LOOKS, _MOST_PROBES = 256, 32
# So many fibres stand for all, in the stand-in for a Gram matrix.
_SAMPLED_FIBRES = 16
# Triangles above this order are inverted one by one.
_LARGE = 32
# A search is repeated if its own residual calls for this many times the strength, or for that share of it.
_TOO_WEAK, _TOO_STRONG = 10.0, 1e-3


def _inverses(triangles: np.ndarray) -> np.ndarray:
    if triangles.shape[1] <= _LARGE:
        return np.linalg.inv(triangles)
    return np.array([lapack.ztrtri(own, lower=True)[0] for own in triangles])


def _adjoints(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix's conjugate transpose times its vectors, without a copy of the matrices."""
    return (matrices.transpose(0, 2, 1) @ vectors.conj()).conj()


def _to_real(matrices: np.ndarray) -> np.ndarray:
    """The columns for A and then its conjugate become those for the real and the imaginary part of A."""
    own, mirrored = np.split(matrices, 2, axis=-1)
    return np.concatenate([own + mirrored, 1j * (mirrored - own)], axis=-1) / math.sqrt(2)


def _from_real(matrices: np.ndarray) -> np.ndarray:
    """The inverse of `_to_real`."""
    real, imaginary = np.split(matrices, 2, axis=-1)
    return np.concatenate([real + 1j * imaginary, real - 1j * imaginary], axis=-1) / math.sqrt(2)


class Clutter(Term):
    """`strength` is over the noise's variance. It acts on rows that have been multiplied by `row_weights`.

    `absorbed` and `notch` are those without weights, so that all models of the noise count the same numbers.
    """

    def __init__(
        self, spans: Spans, strength: float, row_weights: np.ndarray | None = None, plain: "Clutter | None" = None
    ) -> None:
        geometry = spans.geometry
        self.spans, self.strength, self._row_weights, self._plain = spans, strength, row_weights, plain or self
        self._span: Span = plain._span if plain else spans.down_to(_SLIGHT * spans.fibres / strength / geometry.count)
        self.least_variance = plain.least_variance if plain else 0.0
        self._own_gains: np.ndarray | None = getattr(geometry.problem.sampling, "weights", None)
        self._gains = geometry.gained(row_weights)
        self._squares = np.ones(geometry.count) if self._gains is None else np.abs(self._gains) ** 2
        gram = self._span.gram(self._squares)
        energies = gram.diagonal(0, 1, 2).real.max(axis=0)
        self._scales = np.sqrt(np.minimum(strength, _DEEPEST / (energies + TINY)))
        gram = gram * np.outer(self._scales, self._scales)
        if geometry.real:
            gram = _to_real(_to_real(gram).conj().transpose(0, 2, 1)).real + 0j
        identity = np.eye(gram.shape[1])
        triangles = np.linalg.cholesky(gram + identity)
        self._inner, self._outer = _inverses(triangles), _inverses(triangles + identity)
        self._taken = self._span.fibres * float(len(identity) - (np.abs(self._inner) ** 2).sum() / len(triangles))
        if geometry.real:
            self._inner, self._outer = _from_real(self._inner), _from_real(self._outer)
        self._inner, self._outer = self._inner * self._scales, self._outer * self._scales

    def under(self, weights: np.ndarray | None) -> "Clutter":
        """The same clutter, in rows with these weights."""
        return self._plain if weights is None else Clutter(self.spans, self.strength, weights, self._plain)

    @property
    def is_filter(self) -> bool:
        return True

    @property
    def absorbed(self) -> int:  # type: ignore[override]
        return round(self._plain._taken)

    def _correlations(self, vectors: np.ndarray) -> np.ndarray:
        return self._span.adjoint(vectors if self._gains is None else vectors * self._gains.conj())

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if len(vectors) == 0:
            return vectors
        first, second = (self._outer, self._inner) if adjoint else (self._inner, self._outer)
        taken = self._span.apply(_adjoints(second, first @ self._correlations(vectors)))
        if self._gains is not None:
            taken *= self._gains
        return np.subtract(vectors, taken, out=taken)

    def _coefficients(self, residual: np.ndarray) -> np.ndarray:
        weighted = residual.T if self._row_weights is None else residual.T * self._row_weights
        return _adjoints(self._inner, self._inner @ self._correlations(weighted))

    def _as_signal(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.T.real + 0j if self.spans.geometry.real else vectors.T

    def in_rows(self, residual: np.ndarray) -> np.ndarray:
        """The clutter's expected part in a residual, which has a column per snapshot and no weights."""
        rows = self._span.apply(self._coefficients(residual))
        return self._as_signal(rows if self._own_gains is None else rows * self._own_gains)

    def everywhere(self, residual: np.ndarray) -> np.ndarray:
        """The same before Φ, at each place of the sampling."""
        return self._as_signal(self._span.everywhere(self._coefficients(residual)))

    def _probes(self, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """White noise of unit variance, and the part of it that passes for clutter."""
        geometry = self.spans.geometry
        parts = np.random.default_rng(0).standard_normal((geometry.count, columns, 2))
        noise = parts[..., 0] + 0j if geometry.real else parts.view(complex)[..., 0] / math.sqrt(2)
        return noise, self._plain.in_rows(noise)

    @cached_property
    def filling(self) -> np.ndarray:
        """As much noise as the clutter takes out of a residual of unit variance."""
        return self._probes(self.spans.geometry.problem.snapshots)[1] if self is self._plain else self._plain.filling

    @cached_property
    def notch(self) -> np.ndarray:
        """The share of a line that is left at each node of the scan. Axes on which it is level have length 1."""
        if self is not self._plain:
            return self._plain.notch
        noise, taken = self._probes(min(_MOST_PROBES, math.ceil(_LOOKS / self.spans.fibres)))
        scan, free = self.spans.geometry.scan, self.spans.free_axes
        left, lost = (  # a probe at a time, as not every geometry takes snapshots
            sum(scan(probe[:, None]).power.mean(axis=free, keepdims=True, dtype=float) for probe in rows.T)
            for rows in (noise - taken, taken)
        )
        return np.asarray(left / (left + lost + TINY))

    @cached_property
    def nodes(self) -> tuple[int, Nodes] | None:
        """If the boxes are bound on one axis only: its place in the product, and what is left of the atoms on it."""
        span = self._span
        if not isinstance(span, KroneckerSpan) or len(span.bound) > 1:
            return None
        (place,), squares = span.bound, span.by_fibres(self._squares)
        chosen = np.random.default_rng(0).permutation(np.flatnonzero(squares.any(axis=1)))[:_SAMPLED_FIBRES]
        functions, total = np.hstack([factors[0] for factors in span.boxes]), squares[chosen].sum()
        taken = squares[chosen, :, None] * (functions @ self._inner[chosen].conj().transpose(0, 2, 1))
        times = span.product.times[place] - (self.spans.geometry.lengths[span.product.axes[place]] - 1) / 2
        return place, Nodes(times[None], squares[chosen].sum(axis=0) / total, np.hstack(list(taken)) / math.sqrt(total))

    def _suited(self, power: float, variance: float) -> "Clutter":
        variance = max(variance, power / _RANGE, TINY)
        clutter = Clutter(
            self.spans, _MARGIN * self.spans.fibres * max(power / variance, 1 / self.spans.geometry.count)
        )
        clutter.least_variance, count = power / _RANGE, self.spans.geometry.count
        if clutter.absorbed > (1 - _LEAST_ROOM) * count:
            raise bad_value(
                f"`clutter` takes up {clutter.absorbed} of the {count} samples, which leaves too few to find lines in; "
                "narrow it, or give it a band on more axes"
            )
        return clutter

    @classmethod
    def of(cls, geometry: Geometry, boxes: Prior, values: np.ndarray) -> "Clutter":
        """As strong as it is in these values. Their noise is read from the median of a scan, which few lines raise."""
        spans = Spans(geometry, boxes)
        deep = cls(spans, _MARGIN * spans.fibres * _RANGE)
        inside = deep.in_rows(values)
        variance = float(mean_power(values - inside).mean())
        if geometry.has_scan:
            cells, looks = geometry.scan(values - inside).power.ravel(), values.shape[1]
            middle = (1 + min(1.0, deep.absorbed / geometry.count)) / 2  # of the cells beside the notch
            median = float(np.quantile(cells[:: 1 + 2 * (len(cells) >> 15)], middle))
            variance = min(variance, median * looks / gammaincinv(looks, 0.5))
        return deep._suited(float(mean_power(inside).mean()), variance)

    def revised(self, residual: np.ndarray, variance: float) -> "Clutter | None":
        """For a residual without the lines, if that calls for quite another strength."""
        power = float(mean_power(self.in_rows(residual)).mean())
        ratio = _MARGIN * self.spans.fibres * power / max(variance, power / _RANGE, TINY) / self.strength
        return None if _TOO_STRONG < ratio < _TOO_WEAK else self._suited(power, variance)
