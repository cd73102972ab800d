"""Radar frames from the delay of each echo, sample by sample, and the Cramér-Rao bound from the same delays."""

from typing import Any, NamedTuple

import numpy as np

import mdfs_admm
from tests.clutter import normal

C = 299_792_458.0
HALF = C / 79e9 / 2
ARRAYS = {
    "line": (np.outer([0, 4, 8], [0, HALF, 0]), np.outer(range(4), [0, HALF, 0])),
    "planar": (np.outer(range(3), [0, 0, HALF]), np.outer(range(4), [0, HALF, 0])),
    "sparse": (np.outer([0, 7, 20], [0, HALF, 0]), np.outer([0, 1, 4, 6], [0, HALF, 0])),
    "single": (np.zeros((1, 3)), np.zeros((1, 3))),
}
KINDS = ("line", "planar", "sparse", "single", "real", "lost chirps", "OFDM")


class Waveform(NamedTuple):
    """For each sample of the cube: the frequency sent, the time from the frame's middle, and the virtual antenna."""

    radar: Any
    frequencies: np.ndarray
    times: np.ndarray
    antennas: np.ndarray
    sign: int

    def phases(self, target):
        """For its range, speed, azimuth and elevation."""
        azimuth, elevation = np.radians(target[2:])
        towards = [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
        delays = (2 * target[0] + 2 * target[1] * self.times - (self.antennas @ towards)[:, None]) / C
        return self.sign * 2 * np.pi * self.frequencies * delays

    def echoes(self, targets, amplitudes):
        cube = np.zeros(self.times.shape, complex)
        for target, amplitude in zip(targets, amplitudes, strict=True):
            cube += amplitude * np.exp(1j * self.phases(target))
        return cube

    @property
    def cells(self):
        """Of range and of speed."""
        rounds = len(self.times) * (self.times[1, 0, 0] - self.times[0, 0, 0])
        band = len(self.frequencies) * abs(self.frequencies[1] - self.frequencies[0])
        return np.array([C / 2 / band, C / self.frequencies.mean() / 2 / rounds])

    def bound(self, target, snr, free):
        """For a lone target of this energy over the noise."""
        steps = 1e-5 * np.eye(4)[free]
        slopes = np.array([(self.phases(target + h) - self.phases(target - h)).ravel()[::7] / 2e-5 for h in steps])
        return np.sqrt(np.diag(np.linalg.inv(2 * snr * np.cov(slopes))))


def _waveform(radar, frequencies, sample_time, rounds, arrays, sign):
    transmitters, receivers = arrays
    chirps = np.arange(rounds * len(transmitters)).reshape(rounds, -1).repeat(len(receivers), axis=1)
    times = chirps[:, :, None] * radar.period + np.arange(len(frequencies)) * sample_time
    antennas = np.array([one + other for one in transmitters for other in receivers])
    return Waveform(radar, frequencies, times - times.mean(), antennas, sign)


def fmcw(array="line", rounds=64, samples=256, sweep=4e9):
    """At 77 GHz. Each chirp is sampled for 51.2 of its 60 µs."""
    fs, slope, arrays = (
        samples / 51.2e-6,
        sweep / 51.2e-6,
        ARRAYS.get(array, array) if isinstance(array, str) else array,
    )
    radar = mdfs_admm.Fmcw(77e9, slope, fs, 60e-6, *arrays)
    return _waveform(radar, 77e9 + slope * np.arange(samples) / fs, 1 / fs, rounds, arrays, 1)


def ofdm(rounds=56, carriers=512):
    arrays = np.zeros((1, 3)), np.outer(range(8), [0, C / 28e9 / 2, 0])
    radar = mdfs_admm.Ofdm(28e9, 120e3, 8.92e-6, *arrays)
    return _waveform(radar, 28e9 + 120e3 * np.arange(carriers), 0.0, rounds, arrays, -1)


class Scene(NamedTuple):
    y: np.ndarray
    waveform: Waveform
    options: dict
    truth: np.ndarray
    snr: np.ndarray
    free: list


def scene(kind, seed, count=30, rounds=None, samples=None, sweep=4e9):
    """Targets of 25 to 55 dB at all unambiguous speeds, no two within a cell in both range and speed."""
    rng = np.random.default_rng([77, seed])
    if kind == "OFDM":
        waveform = ofdm(rounds or 56, samples or 512)
    else:
        waveform = fmcw(kind if kind in ARRAYS else "line", rounds or 64, samples or 256, sweep)
    shape, cells = waveform.times.shape, waveform.cells
    farthest, fastest = cells[0] * shape[2] / (2 if kind == "real" else 1), cells[1] * shape[0] / 2
    high = np.array([0.95 * farthest, 0.99 * fastest, 60, 25 if kind == "planar" else 0])
    truth = []
    while len(truth) < count:
        new = rng.uniform([0.05 * farthest, *-high[1:]], high)
        truth += [new] if all((np.abs(new - old)[:2] > cells).any() for old in truth) else []
    truth, options, gains = np.reshape(truth, (-1, 4)), {}, np.ones(shape)
    if kind == "OFDM":
        options["symbols"] = rng.choice([-3, -1, 1, 3], (shape[0], 1, shape[2], 2)) @ [1, 1j] / np.sqrt(10)
        gains = gains * options["symbols"]
    if kind == "lost chirps":
        gains[np.repeat(rng.random((shape[0], 3)) < 0.15, 4, axis=1)] = 0
    snr = 10 ** rng.uniform(2.5, 5.5, count)
    sizes = np.sqrt(snr / np.sum(np.abs(gains) ** 2))
    y = gains * waveform.echoes(truth, sizes * np.exp(2j * np.pi * rng.random(count)))
    y = 2 * y.real + rng.standard_normal(shape) if kind == "real" else y + normal(rng, shape)
    y[gains == 0] = np.nan
    if kind == "planar":
        options["elevation"] = None
    free = {"planar": [0, 1, 2, 3], "single": [0, 1]}.get(kind, [0, 1, 2])
    return Scene(y[:, 0] if kind == "single" else y, waveform, options, truth, snr, free)


THREE = np.array([[0.7, 2.0, 20.0, 0.0], [1.3, -3.5, -40.0, 0.0], [1.9, 0.5, 5.0, 0.0]])


def frame(waveform, truth, snr=1e4, seed=0):
    rng = np.random.default_rng(seed)
    sizes = np.sqrt(snr / waveform.times.size) * np.exp(2j * np.pi * rng.random(len(truth)))
    return waveform.echoes(truth, sizes) + normal(rng, waveform.times.shape)


def columns(result, suffix="s"):
    return np.column_stack([getattr(result, name + suffix) for name in ("range", "speed", "azimuth", "elevation")])


def matches(found, truth, cells, degrees=5.0):
    """For each true target, the row of the found one within half a cell, or -1."""
    if len(found) == 0:
        return np.full(len(truth), -1)
    gaps = np.nan_to_num(np.abs(found[:, None] - truth) / [*cells / 2, degrees, degrees]).max(axis=2)
    return np.where(gaps.min(axis=0) < 1, gaps.argmin(axis=0), -1)


def judged(own, result):
    """Missed and false targets; and the errors of the others over the bound, and over the stated errors."""
    rows = matches(columns(result), own.truth, own.waveform.cells)
    hit = np.flatnonzero(rows >= 0)
    errors = (columns(result)[rows[hit]] - own.truth[hit])[:, own.free]
    bounds = np.reshape([own.waveform.bound(own.truth[at], own.snr[at], own.free) for at in hit], errors.shape)
    stated = columns(result, "_errors")[rows[hit]][:, own.free]
    return len(rows) - len(hit), len(result.ranges) - len(hit), errors / bounds, errors / stated
