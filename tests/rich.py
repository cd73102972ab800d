"""Scenes with many lines, or with many samples. Each takes a random generator."""

import numpy as np
import scipy.signal

from tests.independent import complex_normal, phases
from tests.scenes import Scene


def _bins_apart(frequencies, others, shape):
    return np.abs(((frequencies - others + 0.5) % 1 - 0.5) * shape).max(axis=-1)


def _places(rng, shape, count):
    """At least 0.7 bin apart on some axis. A fifth lie within two bins of another."""
    found = np.zeros((0, len(shape)))
    while len(found) < count:
        place = rng.uniform(-0.45, 0.45, len(shape))
        if len(found) and rng.random() < 0.2:
            direction = rng.standard_normal(len(shape))
            place = rng.choice(found) + rng.uniform(0.7, 2) * direction / np.abs(direction).max() / shape
        if _bins_apart(found, place, shape).min(initial=1) >= 0.7:
            found = np.vstack([found, place])
    return found


def on_grid(frequencies, amplitudes, shape, decays=0.0):
    first, *others = (
        np.exp(np.outer(rates, np.arange(length)))
        for rates, length in zip((2j * np.pi * frequencies - decays).T, shape, strict=True)
    )
    rest = amplitudes[:, None]
    for table in others:
        rest = (rest[:, :, None] * table[:, None]).reshape(len(table), -1)
    return (first.T @ rest).reshape(shape)


def crowd(rng, shape, count, observed=1.0, pole=0.0):
    """Steady lines 22 to 62 dB over the floor, which an autoregression with this pole shapes along the first axis."""
    frequencies, kept = _places(rng, np.array(shape), count), rng.random(shape) < observed
    floors = np.abs(1 - pole * np.exp(-2j * np.pi * frequencies[:, 0])) ** -2
    sizes = np.sqrt(floors * 10 ** rng.uniform(2.2, 6.2, count) / kept.sum())
    noise = scipy.signal.lfilter([1], [1, -pole], complex_normal(rng, shape), axis=0)
    y = np.where(kept, on_grid(frequencies, sizes * phases(rng, count), shape) + noise, np.nan)
    return Scene({"y": y, "intervals": [(-0.5, 0.5)] * len(shape)}, frequencies, 0.35 / np.array(shape))


def guard_rail(rng, shape=(128, 12, 256)):
    """Eight targets of 24 dB, which are due, beside 150 scatterers of 30 to 50 dB along a curve."""
    along = np.sort(rng.random(150))
    rail = np.column_stack([-0.3 + 0.1 * along**2, 0.3 - 0.25 * along, 0.05 + 0.35 * along])
    targets = rng.uniform([-0.1, -0.4, 0.05], [0.4, 0.4, 0.45], (8, 3))
    sizes = np.sqrt(10 ** np.r_[rng.uniform(3, 5, 150), [2.4] * 8] / np.prod(shape))
    y = on_grid(np.vstack([rail, targets]), sizes * phases(rng, 158), shape) + complex_normal(rng, shape)
    return Scene({"y": y, "intervals": [(-0.5, 0.5)] * 3}, targets, 0.5 / np.array(shape), complete=False)


def passive_radar(rng, shape=(64, 256)):
    """16-QAM symbols, a direct path of 60 dB, 40 static echoes, and three movers of 22 dB, which are due."""
    symbols = rng.choice([-3, -1, 1, 3], (*shape, 2)) @ [1, 1j] / np.sqrt(10)
    static = np.column_stack([np.zeros(41), np.r_[0, rng.uniform(0.005, 0.25, 40)]])
    movers = np.column_stack([rng.choice([-1, 1], 3) * rng.uniform(0.06, 0.25, 3), rng.uniform(0.02, 0.24, 3)])
    sizes = np.r_[1e3, 10 ** rng.uniform(0, 1.5, 40), [np.sqrt(10**2.2 / np.prod(shape))] * 3]
    y = symbols * on_grid(np.vstack([static, movers]), sizes * phases(rng, 44), shape) + complex_normal(rng, shape)
    arguments = {"y": y, "Phi": symbols, "intervals": [(-0.3, 0.3), (-0.01, 0.26)]}
    return Scene(arguments, movers, 0.5 / np.array(shape), judge=lambda result: result.noise < 1.2, complete=False)


def two_dimensional_nmr(rng, shape=(128, 256), count=20):
    """Decaying peaks over 20 dB, seen on a quarter of the rows."""
    frequencies = np.zeros((0, 2))
    while len(frequencies) < count:
        place = rng.uniform(-0.4, 0.4, 2)
        if _bins_apart(frequencies, place, np.array(shape)).min(initial=9) > 4:
            frequencies = np.vstack([frequencies, place])
    decays = rng.uniform([1, 3], [3, 10], (count, 2)) / shape
    y = on_grid(frequencies, 10 ** rng.uniform(0, 1, count) * phases(rng, count), shape, decays)
    y += 0.3 * complex_normal(rng, shape)
    y[1 + rng.permutation(shape[0] - 1)[shape[0] // 4 - 1 :]] = np.nan
    return Scene({"y": y, "intervals": [(-0.5, 0.5)] * 2}, frequencies, 0.5 / np.array(shape))


def cluster(rng, decibels):
    """Up to ten tones in 50 samples, each 1 + 2.5·|normal| bins from the last. The SNR is that of their sum."""
    count = rng.integers(1, 11)
    bins = np.cumsum(1 + 2.5 * np.abs(rng.standard_normal(count)))
    frequencies = (rng.random() + bins[bins - bins[0] < 49] / 50) % 1 - 0.5
    sizes = 0.1 + np.abs(rng.standard_normal(len(frequencies)))
    x = on_grid(frequencies[:, None], sizes * phases(rng, len(sizes)), (50,))
    y = x + np.sqrt(np.mean(np.abs(x) ** 2) / 10 ** (decibels / 10)) * complex_normal(rng, 50)
    return Scene({"y": y, "intervals": (-0.5, 0.5)}, frequencies, 0.5 / 50)


# name: the scene, and how many the scoreboard draws
SCENES = {
    "100 lines in a quarter of 128×128": (lambda rng: crowd(rng, (128, 128), 100, 0.25), 4),
    "300 lines in 128×128": (lambda rng: crowd(rng, (128, 128), 300), 4),
    "100 lines in 8,192": (lambda rng: crowd(rng, (8192,), 100), 4),
    "400 lines in 8,192": (lambda rng: crowd(rng, (8192,), 400), 4),
    "400 lines in 8,192, under a floor of 25 dB": (lambda rng: crowd(rng, (8192,), 400, pole=0.9), 4),
    "10 lines in 128×12×256": (lambda rng: crowd(rng, (128, 12, 256), 10), 4),
    "100 lines in 128×12×256": (lambda rng: crowd(rng, (128, 12, 256), 100), 4),
    "2,000 lines in 512×512": (lambda rng: crowd(rng, (512, 512), 2000), 2),
    "8 targets beside a guard rail": (guard_rail, 2),
    "3 movers beside static echoes, under symbols": (passive_radar, 10),
    "20 decaying peaks in a quarter of the rows": (two_dimensional_nmr, 10),
    "a cluster in 50 samples, at 10 dB": (lambda rng: cluster(rng, 10), 200),
    "a cluster in 50 samples, at 30 dB": (lambda rng: cluster(rng, 30), 200),
}
