"""Problems at the corners of `solve`. asv imports this folder alone, so they live here."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import mdfs_admm
from mdfs_admm import simulate

MISSING_BOX = [(0.2, 0.35), (0.5, 0.65)]
# Any angle, 350 Hz of Doppler and 5 µs of delay, in cycles per antenna, symbol and subcarrier.
CHANNEL_PRIOR = [None, (-0.0125, 0.0125), (-0.15, 0.005)]
# shape, prior, sensors
ARRAYS = [
    ((32,), [(0.1, 0.3)], 32),
    ((6, 6), [(0.1, 0.4), (0.3, 0.6)], 36),
    ((32,), [[(0.1, 0.25), (0.6, 0.7)]], 24),
    ((8, 8), [(0.1, 0.4), (0.3, 0.6)], 32),
]


@dataclass(frozen=True)
class Case:
    arguments: tuple
    options: dict

    def solve(self, **more):
        return mdfs_admm.solve(*self.arguments, **self.options | more)


def _complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def channel_file():
    path = Path(os.environ.get("MDFS_TEST_DATA", "")) / "channels" / "umi.npz"
    return path if path.is_file() else None


def channel_slot(link):
    """16 antennas, 14 symbols and 624 subcarriers at 20 dB, seen on every fourth subcarrier of two symbols."""
    with np.load(channel_file()) as links:
        gains, delays = links["gains"][link], links["delays"][link]
    channel = gains @ np.exp(-2j * np.pi * delays[:, None] * 30e3 * np.arange(624))
    pilots = np.zeros(channel.shape, bool)
    pilots[:, [2, 11], ::4] = True
    y = channel[pilots] / np.sqrt(np.mean(np.abs(channel) ** 2))
    y += 0.1 * _complex_normal(np.random.default_rng(link), len(y))
    return Case((y, pilots, CHANNEL_PRIOR), {"tau": mdfs_admm.tau_for(0.1, len(y))})


def separated_tones(seed, shape=(4096,), samples=4096, tones=200):
    """Tones two bins or more apart, at 20 dB each, with no prior."""
    scene = simulate.random_problem(shape, tones=tones, samples=samples, separation=2, noise=0.1, rng=seed)
    return Case((scene.y, scene.Phi), {"tau": mdfs_admm.tau_for(0.1, samples)})


def noisy_snapshots(seed):
    """Three sources at 20 dB in 30 snapshots, on each of the `ARRAYS` in turn, for ADMM alone."""
    rng, (shape, prior, sensors) = np.random.default_rng(seed), ARRAYS[seed % len(ARRAYS)]
    scene = simulate.random_problem(shape, prior, tones=3, samples=sensors, separation=0.5, rng=rng)
    y = np.stack([mdfs_admm.synthesize(scene.frequencies, _complex_normal(rng, 3), shape) for _ in range(30)])
    y += 0.1 * _complex_normal(rng, *y.shape)
    return Case((y, scene.Phi, prior), {"snapshot_axis": 0, "tau": mdfs_admm.tau_for(0.1, sensors), "polish": False})


def far_band(seed, start=0.0):
    """Two exact tones at 40 uneven times within a second, 2 Hz or more apart in 10 Hz at 1 MHz."""
    rng = np.random.default_rng(seed)
    times, tones = start + rng.random(40), 1e6 + rng.uniform([0, 6], [4, 10])
    y = np.exp(2j * np.pi * np.outer(times, tones)) @ np.exp(2j * np.pi * rng.random(2))
    return Case((y, None, (1e6, 1e6 + 10)), {"positions": times})


def missed_tone(seed, bins, tones=4, samples=30):
    """Tones a bin or more apart on 32×32, and the axis and side of an edge of the prior.

    With `bins`, the first tone lies that far beyond this edge.
    """
    rng = np.random.default_rng(seed)
    while True:
        scene = simulate.random_problem((32, 32), MISSING_BOX, tones=tones, samples=samples, separation=1, rng=rng)
        frequencies, (axis, side) = scene.frequencies.copy(), rng.integers(2, size=2)
        if bins:
            frequencies[0, axis] = MISSING_BOX[axis][side] + (2 * side - 1) * bins / 32
        if (np.abs(frequencies[1:] - frequencies[0]).max(axis=1) >= 1 / 32).all():
            x = mdfs_admm.synthesize(frequencies, scene.amplitudes, (32, 32))
            return replace(scene, y=x * scene.Phi, x=x, frequencies=frequencies), (axis, side)
