"""Products of the sampled atoms B at a lattice of nodes: Bᴴy and BᴴB. Columns lie along the last axis."""

import numpy as np
import scipy.fft

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.sampling import Matrix, Picks, Points
from mdfs_admm._core.spectrum.nufft import RegularSums
from mdfs_admm._estimators.continuum.nodes import WHOLE, NodeGrid
from mdfs_admm._estimators.continuum.sums import TINY, Sites, on_grid, squared, wrapped

_ACCURACY = 1e-12
# Random vectors that measure an atom's energy, and a canceller's notch.
_ENERGY_PROBES, _NOTCH_PROBES = 4, 16


class Toeplitz:
    """For weighted picks, BᴴB depends on differences of frequency alone. An FFT applies it, however many the samples.

    `energy` is that of one atom.
    """

    def __init__(self, sampling: Picks | Points, nodes: NodeGrid) -> None:
        self._shape, self._weights = nodes.mass.shape, sampling.weights
        times, steps = [own.astype(float) for own in sampling.coordinates], [ruler.step for ruler in nodes.rulers]
        self._sizes = []
        for ruler in nodes.rulers:
            size, period = scipy.fft.next_fast_len(2 * len(ruler) - 1), 1 / ruler.step if ruler.step else np.inf
            is_periodic = ruler.comb and period < size and abs(period - round(period)) < WHOLE
            self._sizes.append(round(period) if is_periodic else size)
        density = np.ones(sampling.count) if sampling.weights is None else squared(sampling.weights)
        starts = [-(size // 2) * step for size, step in zip(self._sizes, steps, strict=True)]
        lags = RegularSums(times, starts, steps, self._sizes, _ACCURACY)(density[:, None])[..., 0]
        self._lags = scipy.fft.ifftshift(lags)
        self._response = scipy.fft.fftn(self._lags).real[..., None]
        self._sums = RegularSums(times, [r.frequencies[0] for r in nodes.rulers], steps, self._shape, _ACCURACY)
        self.energy = float(density.sum())

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(
            self._sums(values if self._weights is None else self._weights.conj()[:, None] * values)
        )

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        for axis, size in enumerate(self._sizes):
            columns = scipy.fft.fft(wrapped(columns, axis, size), size, axis)
        columns *= self._response
        for axis, (size, side) in reversed(list(enumerate(zip(self._sizes, self._shape, strict=True)))):
            columns = scipy.fft.ifft(columns, axis=axis, overwrite_x=True)
            columns = columns[(slice(None),) * axis + (slice(side) if side <= size else np.arange(side) % size,)]
        return columns

    def block(self, flat: np.ndarray) -> np.ndarray | None:
        """The rows and columns of these nodes."""
        indices = zip(np.unravel_index(flat, self._shape), self._sizes, strict=True)
        return self._lags[tuple(np.subtract.outer(own, own) % size for own, size in indices)]


class Mixed:
    """The same for a matrix or an operator, by way of the grid."""

    def __init__(self, sampling: Matrix, nodes: NodeGrid) -> None:
        self._sampling = sampling
        self._frequencies = [ruler.frequencies for ruler in nodes.rulers]
        self._times = [np.arange(float(length)) for length in sampling.shape]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (*nodes.mass.shape, _ENERGY_PROBES))
        probes = on_grid(self._frequencies, self._times, signs * np.sqrt(nodes.mass / nodes.mass.sum())[..., None])
        self.energy = float(squared(sampling.apply(probes.reshape(sampling.size, -1))).sum(axis=0).mean())

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        signal = self._sampling.adjoint(values).reshape(*self._sampling.shape, -1)
        return on_grid(self._times, [-own for own in self._frequencies], signal)

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        signal = on_grid(self._frequencies, self._times, columns)
        return self.adjoint(self._sampling.apply(signal.reshape(self._sampling.size, -1)))

    def block(self, flat: np.ndarray) -> np.ndarray | None:
        """None: it would cost a product for each node."""
        return None


class Cancelled:
    """The same behind a canceller of clutter, by way of the samples. `energy` and `block` are those without it."""

    def __init__(self, plain: "Gram", observed: Observed, nodes: NodeGrid) -> None:
        self._plain, self._observed = plain, observed
        self._frequencies = [ruler.frequencies for ruler in nodes.rulers]
        self._places = Sites.of(observed.sampling)
        self.energy: float = plain.energy

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._plain.adjoint(self._observed.cancelled(values, adjoint=True))

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        values = self._observed.sampling.apply(self._places.sums(self._frequencies, columns))
        return self.adjoint(self._observed.cancelled(values))

    def passed(self) -> np.ndarray:
        """The share of each atom's energy that the canceller leaves, as noise shows it."""
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (self._observed.sampling.count, _NOTCH_PROBES)) + 0j
        left = self.adjoint(self._observed.cancelled(noise))
        kept, lost = (squared(own).sum(axis=-1) for own in (left, self._plain.adjoint(noise) - left))
        return np.maximum(kept / (kept + lost + TINY), _ACCURACY)

    def block(self, flat: np.ndarray) -> np.ndarray | None:
        return self._plain.block(flat)


Gram = Toeplitz | Mixed | Cancelled
