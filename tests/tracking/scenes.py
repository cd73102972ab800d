"""Lines that move, with their true paths, and how well tracks follow them."""

from typing import NamedTuple

import numpy as np

from tests.independent import complex_normal

# A cube of 32 chirps, 12 antennas and 128 samples at 77 GHz: the period of its axes in m/s, sines and metres.
CUBE, PERIODS, FRAME_RATE = (32, 12, 128), np.array([32.0, 2.0, 64.0]), 20.0
RADAR_PRIOR = [(-16, 16), (-1, 1), (0, 64)]


def frames_of(paths, sizes, shape, rng, noise=1.0):
    """`paths` is (frames, lines, d) in cycles per sample, NaN where a line is absent. Each frame has new phases."""
    y = noise * complex_normal(rng, (len(paths), *shape))
    for frame, lines in zip(y, paths, strict=True):
        for line, size in zip(lines, np.broadcast_to(sizes, len(lines)), strict=True):
            if not np.isnan(line).any():
                atom = size * np.exp(2j * np.pi * rng.random())
                for frequency, side in zip(line, shape, strict=True):
                    atom = np.multiply.outer(atom, np.exp(2j * np.pi * frequency * np.arange(side)))
                frame += atom
    return y


def crossing(seed, decibels, frames=100, agility=3e-5):
    """16 sensors and three lines, of which two cross. All three also wander."""
    rng, u = np.random.default_rng(seed), np.linspace(-1, 1, frames)[:, None]
    reach, middle = rng.uniform(0.08, 0.13, 2), rng.uniform(-0.15, -0.05)
    paths = np.array([middle, middle, 0.3]) + u * [reach[0], -reach[1], rng.uniform(-0.03, 0.03)]
    paths = (paths + np.cumsum(np.cumsum(agility * rng.standard_normal((frames, 3)), axis=0), axis=0))[:, :, None]
    return frames_of(paths, 10 ** (decibels / 20), (16,), rng), paths


def radar(seed, frames=50):
    """Four targets of 25 to 40 dB in a cube, and one of 22 dB from halfway on. Paths are in m/s, sines and metres."""
    rng, t = np.random.default_rng(seed), np.arange(frames)[:, None] / FRAME_RATE
    speeds, accelerations = rng.permutation([-9, -4, 2, 6, 10]) + rng.uniform(-1, 1, 5), rng.uniform(-1, 1, 5)
    ranges = np.where(speeds > 0, 5, 35) + rng.uniform(0, 24, 5) + speeds * t + accelerations * t**2 / 2
    sines = rng.uniform(-0.6, 0.6, 5) + rng.uniform(-0.08, 0.08, 5) * t
    paths = np.stack([speeds + accelerations * t, sines, ranges], axis=2)
    paths[: frames // 2, 4] = np.nan
    sizes = 10 ** (np.array([40, 35, 30, 25, 22]) / 20) / np.sqrt(np.prod(CUBE))
    return frames_of(paths / PERIODS, sizes, CUBE, rng).astype(np.complex64), paths


def run_up(seed, fs=2000, seconds=8.0, noise=0.3, orders=(1.0, 0.6, 0.4, 0.3)):
    """A shaft that runs up from 20 Hz by 5 Hz a second. Returns the record, and its speed as a function of time."""
    rng, t = np.random.default_rng(seed), np.arange(int(fs * seconds)) / fs
    turns = 20 * t + 2.5 * t**2
    y = sum(size * np.cos(2 * np.pi * (order * turns + rng.random())) for order, size in enumerate(orders, 1))
    return y + noise * rng.standard_normal(len(t)), lambda times: 20 + 5 * times


class Match(NamedTuple):
    """For each frame and true line: the nearest listed line or −1, and its error in bins. NaN where none is near."""

    nearest: np.ndarray
    errors: np.ndarray
    present: np.ndarray

    @property
    def found(self):
        return np.count_nonzero(self.nearest >= 0) / np.count_nonzero(self.present)

    @property
    def rmse(self):
        return float(np.sqrt(np.nanmean(self.errors**2)))


def match(frequencies, paths, bins):
    """Both have shape (frames, lines, d), and there are `bins` to a unit of each axis. A match is within half a bin."""
    padded = np.concatenate([frequencies, np.full((len(paths), 1, paths.shape[2]), np.nan)], axis=1)
    errors = (padded[:, None] - paths[:, :, None]) * bins
    distances = np.nan_to_num(np.abs(errors).max(axis=3), nan=np.inf)
    nearest = np.where(distances.min(axis=2) < 0.5, distances.argmin(axis=2), -1)
    own = np.take_along_axis(errors, nearest[:, :, None, None], axis=2)[:, :, 0]
    return Match(nearest, own, ~np.isnan(paths[:, :, 0]))


def are_whole(tracks, paths, bins):
    """For each true line, whether one track is within half a bin of it for nine tenths of its life."""
    is_near = (np.abs(tracks.frequencies[:, None] - paths[:, :, None]) * bins).max(axis=3) < 0.5
    return is_near.sum(axis=0).max(axis=1, initial=0) >= 0.9 * (~np.isnan(paths[:, :, 0])).sum(axis=0)


def analytic_frequency(y, fs, band, window, hop):
    """The slope of the analytic signal's phase in each window."""
    spectrum, frequencies = np.fft.fft(y), np.fft.fftfreq(len(y), 1 / fs)
    phase = np.unwrap(np.angle(np.fft.ifft(spectrum * ((band[0] < frequencies) & (frequencies < band[1])))))
    windows = np.lib.stride_tricks.sliding_window_view(phase, window)[::hop]
    return np.polyfit(np.arange(window) / fs, windows.T, 1)[0] / (2 * np.pi)


def ghosts(tracks, paths, bins):
    """How many tracks are more than half a bin from every true line for most of their lives."""
    is_near = ((np.abs(tracks.frequencies[:, None] - paths[:, :, None]) * bins).max(axis=3) < 0.5).any(axis=1)
    return int(np.count_nonzero(2 * is_near.sum(axis=0) < tracks.alive.sum(axis=0)))


def distorted(seed, multiples, fs=5000, samples=1000, noise=0.01):
    """Mains whose harmonics fall to 1% of it. Returns the record, its fundamental and the amplitudes."""
    rng, t = np.random.default_rng(seed), np.arange(samples) / fs
    fundamental = rng.uniform(49.8, 50.2)
    amplitudes = np.r_[1, np.geomspace(0.05, 0.01, len(multiples) - 1)] * np.exp(
        2j * np.pi * rng.random(len(multiples))
    )
    y = (np.exp(2j * np.pi * fundamental * np.outer(t, multiples)) @ amplitudes).real
    return y + noise * rng.standard_normal(samples), fundamental, amplitudes


def beacon(seed, on, off, decibels, windows=60, window=128):
    """A cosine on a smooth curve, `on` and `off` for so many windows by turns. With its frequency and its key."""
    rng, times = np.random.default_rng(seed), np.arange(windows * window)
    frequencies = 0.2 + 0.01 * np.sin(3 * times / len(times) + rng.uniform(0, 2 * np.pi))
    is_on = (times / window + rng.uniform(0, on / 2)) % (on + off) < on
    size = 2 * 10 ** (decibels / 20) / np.sqrt(window)
    y = size * is_on * np.cos(2 * np.pi * np.cumsum(frequencies)) + rng.standard_normal(len(times))
    return y, frequencies, is_on


def ringing(seed, decay, decibels, samples=64, frames=30):
    """A line that is struck anew in each frame, and falls by exp(−decay) over it. Returns the frames and its path."""
    rng, times = np.random.default_rng(seed), np.arange(samples)
    path = np.linspace(0.2, 0.2 + 2 / samples, frames)
    lines = np.exp(2j * np.pi * (np.outer(path, times) + rng.random((frames, 1))) - decay * times / samples)
    return lines * 10 ** (decibels / 20) / np.linalg.norm(lines[0]) + complex_normal(rng, lines.shape), path
