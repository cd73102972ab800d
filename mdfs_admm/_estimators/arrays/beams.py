"""A large array, seen through a few beams: those on its peaks, which hold the sources, and random ones for the noise.

The beams are orthonormal, so white noise stays white, and the search takes them for a small array (beamspace
processing). Its cost then grows with the cube of their number, not with that of the sensors'.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._engine.fit.covariance import LEAST_NOISE
from mdfs_admm._estimators.arrays.bins import Bins
from mdfs_admm._estimators.arrays.manifold import Manifold
from mdfs_admm._estimators.arrays.regions import Regions

# Up to this many sensors are searched as they are; and there are never more beams than the second number.
_SMALL, _MOST = 96, 256
# Random beams. They tell the noise to a seventh, even from one snapshot.
_RANDOM = 48
# Eigenvalues are cut at this many times their median, so that a strong source's errors do not hide a weak one.
_CEILING = 30
# Peaks are sought on this many nodes per bin, which miss the top of none by much.
_DENSITY = 2
# Responses are turned into beams in batches of about this many numbers.
_BATCH = 1 << 20
# A peak gets beams if noise reaches it with less than this chance: a needless beam costs little.
_CHANCE = 0.1
# Beams pay only if the sensors are this many times as many.
_SAVING = 1.5


class Beams(Manifold):
    """Each row of `weights` forms a beam from the sensors of `whole`."""

    def __init__(self, whole: Manifold, weights: np.ndarray) -> None:
        self._whole, self._weights, self.share = whole, weights, weights.shape[0] / weights.shape[1]
        self.axes, self.bins, self.span, self.radius = whole.axes, whole.bins, whole.span, whole.radius
        self.error, self.unit, self.spacings = whole.error, whole.unit, len(weights)
        self.is_flat, self.mirror, self.line = whole.is_flat, whole.mirror, whole.line

    @property
    def lengths(self) -> np.ndarray:
        return self._whole.lengths

    def jets(self, places: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        batches = np.array_split(places, 1 + len(places) * self._weights.shape[1] // _BATCH)
        return np.concatenate([self._whole.jets(batch, axes) @ self._weights.T for batch in batches], axis=2)

    def diffuse(self) -> list[np.ndarray]:
        return [self._weights @ own @ self._weights.conj().T for own in self._whole.diffuse()]


def _on_peaks(manifold: Manifold, bins: Bins, prior: Prior) -> np.ndarray:
    """Orthonormal columns, by a matching pursuit: a response and its slopes, for each peak over the noise."""
    powers, vectors = np.linalg.eigh(bins.squares[0])
    rank = int(np.count_nonzero(powers > 2 * bins.least[0])) or 1
    rest = vectors[:, -rank:] * np.sqrt(np.minimum(powers[-rank:], _CEILING * np.median(powers[-rank:])))
    scans = Regions(manifold, prior).scans(bins, _DENSITY)
    nodes = np.vstack([scan.nodes.reshape(len(scan.atoms), -1) for scan in scans])
    atoms = np.vstack([scan.atoms[:, 0].conj() for scan in scans])
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True) + TINY
    outputs, basis = atoms @ rest, np.zeros((len(rest), 0), complex)
    height = gammainccinv(bins.snapshots, _CHANCE / len(nodes)) / bins.snapshots
    while basis.shape[1] + len(manifold.axes) < _MOST - _RANDOM:
        heights = np.einsum("ij,ij->i", outputs.view(float), outputs.view(float))
        if heights.max() <= height * np.vdot(rest, rest).real / (len(rest) - basis.shape[1]) + bins.least[0]:
            break
        jets = manifold.jets(nodes[[heights.argmax()]], manifold.axes)[0, :, 0].T
        new = np.linalg.qr(np.hstack([basis, jets]))[0][:, basis.shape[1] :]
        taken = new.conj().T @ rest
        rest, outputs, basis = rest - new @ taken, outputs - (atoms @ new) @ taken, np.hstack([basis, new])
        if basis.shape[1] + _RANDOM >= len(rest):
            break
    return basis


def in_beams(manifold: Manifold, bins: Bins, prior: Prior) -> tuple[Manifold, Bins]:
    """As they are for a small array, for a recording, or where the beams would be nearly as many as the sensors."""
    sensors = bins.squares.shape[1]
    if sensors <= _SMALL or bins.is_recording:
        return manifold, bins
    basis, rng = _on_peaks(manifold, bins, prior), np.random.default_rng(0)
    if sensors <= min(_MOST, _SAVING * (basis.shape[1] + _RANDOM)):
        return manifold, bins
    basis = np.linalg.qr(np.hstack([basis, rng.standard_normal((sensors, _RANDOM, 2)) @ [1, 1j]]))[0]
    # Mixed, so that each beam holds a part of every source, as a sensor does.
    weights = np.linalg.qr(rng.standard_normal((basis.shape[1], basis.shape[1], 2)) @ [1, 1j])[0] @ basis.conj().T
    square = weights @ bins.squares @ weights.conj().T
    least = np.maximum(bins.least / max(1.0, square[0].trace().real / len(weights)), LEAST_NOISE)
    own = Bins.of(square - bins.least[0] * np.eye(len(weights)), bins.scales[0], bins.snapshots, least)
    return Beams(manifold, weights), replace(own, offset=bins.offset)
