"""What snapshots are worth: wild ones count for little, neighbours that are alike for fewer, and offsets for nothing.

All is judged in the noise: what is left of one half of the snapshots beyond the strongest directions of the other.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
from scipy.special import gammainccinv

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.fit.covariance import LEAST_NOISE
from mdfs_admm._engine.noise.robust import noise_level

# Fewer snapshots than this are taken as they come.
_FEWEST = 8
# The chance that plain noise is taken for a wild snapshot, or for an offset.
_CHANCE = 1e-3
# Gaussian samples exceed this many times their median power once in 10¹².
_GLITCH = 40
# A median over this many bins removes a tone from a spectrum; but it spans at most this share of a short one.
_TONE_BINS, _TONE_SHARE = 15, 1 / 16
# A dependence under this comes by chance, and would change the errors by little.
_SLIGHT = 1.3


def _principal(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of y yᴴ that need not be zero, greatest first, and their eigenvectors."""
    if y.shape[1] < len(y):
        vectors, roots, _ = np.linalg.svd(y, full_matrices=False)
        return roots**2, vectors
    powers, vectors = np.linalg.eigh(y @ y.conj().T)
    return powers[::-1], vectors[:, ::-1]


def _noise(y: np.ndarray, is_second: np.ndarray) -> tuple[np.ndarray, float]:
    """The rest of each snapshot; and the number of dimensions that it fills, at least."""
    rest, dimensions = np.empty_like(y), []
    for own in is_second, ~is_second:
        powers, vectors = _principal(y[:, ~own])
        strongest, values = vectors[:, : len(powers) // 2], y[:, own]
        rest[:, own] = values - strongest @ (strongest.conj().T @ values)
        weaker = np.maximum(powers[len(powers) // 2 :], LEAST_NOISE * powers[0] + TINY)
        dimensions.append(weaker.sum() / weaker[0])
    return rest, min(dimensions)


def _glitches(y: np.ndarray) -> np.ndarray:
    """1, or how many times louder than usual one sensor is in a snapshot while the others are not."""
    powers = np.abs(y) ** 2
    ratios = powers / (np.median(powers, axis=1, keepdims=True) + LEAST_NOISE * powers.mean() + TINY)
    peaks = ratios.max(axis=0)
    is_glitch = peaks > _GLITCH * np.maximum(np.median(ratios, axis=0), 1)
    return np.where(is_glitch, peaks, 1)


def weights(y: np.ndarray) -> np.ndarray:
    """1, or for a wild snapshot the usual variance over its own. A burst from a source shows in both halves."""
    count = y.shape[1]
    if count < _FEWEST or not y.any():
        return np.ones(count)
    rest, dimensions = _noise(y, np.arange(count) % 2 == 1)
    energies = (np.abs(rest) ** 2).sum(axis=0)
    heard, least = energies[y.any(axis=0)], LEAST_NOISE * np.vdot(y, y).real / count
    usual = noise_level(heard + least, dimensions)
    limit = usual * gammainccinv(dimensions, _CHANCE / count) / dimensions
    return np.minimum(usual / np.where(energies > limit, energies, usual), 1 / _glitches(y))


def dependence(y: np.ndarray) -> float:
    """How many snapshots are worth one: the sum of the noise's squared correlations over all lags."""
    count = y.shape[1]
    if count < _FEWEST:
        return 1.0
    rest, dimensions = _noise(y, np.arange(count) >= count // 2)
    spectrum = (np.abs(scipy.fft.fft(rest * np.sin(np.pi * (np.arange(count) + 0.5) / count))) ** 2).sum(axis=0)
    width = min(_TONE_BINS, int(_TONE_SHARE * count) | 1)
    spectrum = scipy.ndimage.median_filter(spectrum, width, mode="wrap") + LEAST_NOISE * np.vdot(y, y).real + 1e-100
    by_chance = 1 + 1 / (dimensions * (1 + width) / 2)
    ratio = float(np.mean(spectrum**2) / np.mean(spectrum) ** 2)
    return ratio if ratio > _SLIGHT * by_chance else 1.0


def has_offsets(y: np.ndarray, worth: float) -> bool:
    """Whether the mean is too large for this many independent snapshots, by Hotelling's test with a ridge."""
    sensors, count = y.shape
    if count < _FEWEST:
        return False
    mean = y.mean(axis=1)
    powers, vectors = _principal((y - mean[:, None]) / np.sqrt(count))
    parts, total = np.abs(mean @ vectors.conj()) ** 2, np.vdot(mean, mean).real
    ridge = powers[len(powers) // 2] + LEAST_NOISE * total + TINY
    ratio = (parts / np.maximum(powers, ridge)).sum() + (total - parts.sum()) / ridge
    return bool(worth * ratio > gammainccinv(sensors, _CHANCE))
