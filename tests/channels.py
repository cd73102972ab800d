"""Seeded scenes for `reconstruct`, which the tests run small and the benchmarks in full, and Wiener filters."""

from typing import Any, NamedTuple

import numpy as np

from mdfs_admm import reconstruct
from tests.independent import random_mask

SPACING, SYMBOL_RATE = 30e3, 28e3
SLOT_PRIOR = [None, (-0.0125, 0.0125), (-0.15, 0.005)]
# TDL-C of 3GPP TR 38.901, table 7.7.2-3: delays in units of the delay spread, and powers in dB.
TDL_C = np.array(
    [
        [0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.6560, 0.6584, 0.7935, 0.8213, 0.9336],
        [1.2285, 1.3083, 2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523],
        [-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1],
        [-5.1, -6.8, -8.7, -13.2, -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8],
    ]
).reshape(2, -1)


class Scene(NamedTuple):
    """The truth `x`, and the first three arguments of `reconstruct`."""

    x: np.ndarray
    y: np.ndarray
    Phi: np.ndarray
    intervals: Any
    noise: float

    @property
    def arguments(self):
        return self.y, self.Phi, self.intervals


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def decibels(power):
    return float(10 * np.log10(np.mean(power)))


def observed(rng, x, mask, intervals, snr):
    """Through QPSK pilots where the mask is set."""
    noise = 10 ** (-snr / 20)
    pilots = mask * np.exp(0.5j * np.pi * (rng.integers(4, size=x.shape) + 0.5))
    return Scene(x, pilots * x + mask * noise * gaussian(rng, *x.shape), pilots, intervals, noise)


def links(folder):
    """Urban micro uplinks of unit power, as (link, antenna, symbol, subcarrier)."""
    with np.load(folder / "channels" / "umi.npz") as file:
        gains, delays = file["gains"], file["delays"]
    channels = gains @ np.exp(-2j * np.pi * delays[:, None, :, None] * SPACING * np.arange(624))
    return channels / np.sqrt(np.mean(np.abs(channels) ** 2, axis=(1, 2, 3), keepdims=True))


def slot(rng, link, snr):
    mask = np.zeros(link.shape, bool)
    mask[:, [2, 11], ::4] = True
    return observed(rng, link, mask, SLOT_PRIOR, snr)


def one_symbol(rng, link, snr):
    x = link[rng.integers(len(link)), 2]
    return observed(rng, x, np.arange(len(x)) % 4 == 0, SLOT_PRIOR[2:], snr)


def tdl_c(rng, snr, subcarriers=300, spread=300e-9, doppler=390.0, longest=2.7e-6):
    """Each tap fades as 32 rays from all round, which is Jakes's model."""
    delays, powers = TDL_C[0] * spread, 10 ** (TDL_C[1] / 10)
    shifts = doppler / SYMBOL_RATE * np.cos(2 * np.pi * rng.random((len(delays), 32)))
    rays = np.exp(2j * np.pi * (np.arange(14)[:, None, None] * shifts + rng.random(shifts.shape)))
    taps = rays.sum(axis=2) * np.sqrt(powers / powers.sum() / 32)
    x = taps @ np.exp(-2j * np.pi * np.outer(delays * SPACING, np.arange(subcarriers)))
    mask = np.zeros(x.shape, bool)
    mask[[2, 7, 11], ::2] = True
    return observed(rng, x, mask, [(-doppler / SYMBOL_RATE, doppler / SYMBOL_RATE), (-longest * SPACING, 0)], snr)


def box_covariance(length, band):
    """Of equal power in a band."""
    low, high = band or (0, 1)
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    return np.sinc((high - low) * lags) * np.exp(1j * np.pi * (low + high) * lags)


def flat(rng, shape, intervals, share, snr):
    """A Gaussian signal with equal power all over the prior, of which a random share is observed."""
    x = gaussian(rng, *shape)
    for axis, band in enumerate(intervals):
        values, vectors = np.linalg.eigh(box_covariance(shape[axis], band))
        x = np.moveaxis(np.tensordot(vectors * np.sqrt(np.maximum(values, 0)), x, (1, axis)), 0, axis)
    return observed(rng, x, random_mask(rng, shape, round(share * x.size)), intervals, snr)


def three_tones(rng, snr, intervals=((0.1, 0.4), (0.5, 0.8))):
    low, high = np.array(intervals).T
    frequencies, grid = rng.uniform(low, high, (3, 2)), np.indices((16, 16))
    x = np.exp(2j * np.pi * (np.tensordot(frequencies, grid, 1) + rng.random((3, 1, 1)))).sum(axis=0) / np.sqrt(3)
    return observed(rng, x, random_mask(rng, x.shape, 40), list(intervals), snr)


def wiener(scene, covariances=None):
    """The filter that is told the noise and a covariance per axis: by default, that of equal power in the prior."""
    if covariances is None:
        covariances = [box_covariance(n, band) for n, band in zip(scene.x.shape, scene.intervals, strict=True)]
    where = np.nonzero(scene.Phi)
    values, used = scene.y[where] / scene.Phi[where], [np.unique(axis) for axis in where]

    def apply(matrices, tensor):
        for axis, matrix in enumerate(matrices):
            tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
        return tensor

    if np.prod([len(own) for own in used]) > len(values):
        inner = np.prod([matrix[np.ix_(own, own)] for matrix, own in zip(covariances, where, strict=True)], axis=0)
        weights = np.zeros(scene.x.shape, complex)
        weights[where] = np.linalg.solve(inner + scene.noise**2 * np.eye(len(values)), values)
        return apply(covariances, weights)
    pairs = [np.linalg.eigh(matrix[np.ix_(own, own)]) for matrix, own in zip(covariances, used, strict=True)]
    powers = np.prod(np.meshgrid(*(own for own, _ in pairs), indexing="ij"), axis=0)
    weights = apply([vectors.conj().T for _, vectors in pairs], values.reshape(powers.shape))
    spreads = [matrix[:, own] @ pair[1] for matrix, own, pair in zip(covariances, used, pairs, strict=True)]
    return apply(spreads, weights / (powers + scene.noise**2))


def trained(channels):
    """The covariance along each axis, over these links."""
    rows = (np.moveaxis(channels, axis, 0).reshape(channels.shape[axis], -1) for axis in range(1, channels.ndim))
    return [own @ own.conj().T / own.shape[1] for own in rows]


def scores(scenes):
    """In dB: the mean error of `reconstruct`, and by how much the stated one exceeds it."""
    errors = []
    for scene in scenes:
        result = reconstruct(*scene.arguments)
        errors.append([np.mean(np.abs(result.x - scene.x) ** 2), np.mean(result.errors**2)])
    true, stated = map(decibels, np.transpose(errors))
    return true, stated - true


PATHS_PRIOR = [None, (-0.1, 0.1), (-0.3, 0.0)]


def paths(rng, snr, diffuse=0.0, shape=(16, 28, 48), count=8):
    """Specular paths, seen in the earlier half of the symbols. A cluster of 300 rays has the share `diffuse`."""

    def rays(number, low, high):
        frequencies, gains = rng.uniform(low, high, (number, 3)).T, gaussian(rng, number)
        tables = [np.exp(2j * np.pi * np.outer(np.arange(n), f)) for n, f in zip(shape, frequencies, strict=True)]
        return np.einsum("ip,jp,kp->ijk", tables[0] * gains / np.linalg.norm(gains), *tables[1:], optimize=True)

    x = np.sqrt(1 - diffuse) * rays(count, [0, -0.1, -0.3], [1, 0.1, 0])
    x += np.sqrt(diffuse) * rays(300, [0.1, -0.02, -0.25], [0.5, 0.02, -0.05])
    return observed(rng, x, np.indices(shape)[1] < shape[1] // 2, PATHS_PRIOR, snr)
