"""Scenes in which a line is easily lost, or one line is taken for many. Each takes a random generator."""

import numpy as np
import scipy.signal

from tests.independent import complex_normal, phases
from tests.scenes import Scene, lines_in_noise


def six_paths(rng, form="mask"):
    """A channel on 14×300, seen on three rows and every second column at 20 dB: as a mask, as NaNs or as positions."""
    prior, rows, columns = [(-0.014, 0.014), (-0.081, 0)], np.array([2, 7, 11]), np.arange(0, 300, 2)
    frequencies = rng.uniform(*np.transpose(prior), (6, 2))
    x = np.exp(2j * np.pi * np.indices((14, 300)).T @ frequencies.T).transpose(1, 0, 2) @ complex_normal(rng, 6)
    x /= np.sqrt(np.mean(np.abs(x) ** 2))
    y, mask = x + 0.1 * complex_normal(rng, x.shape), np.zeros(x.shape, bool)
    mask[np.ix_(rows, columns)] = True
    if form == "positions":
        seen = np.ix_(rows, columns)
        return Scene({"y": y[seen], "intervals": prior, "positions": (1.0 * rows, 1.0 * columns)}, x=x[seen])
    arguments = {"y": y * mask, "Phi": mask} if form == "mask" else {"y": np.where(mask, y, np.nan)}
    return Scene({**arguments, "intervals": prior}, x=x)


def taking_turns(rng, shape=(48, 12, 64)):
    """A radar whose three transmitters take turns. The range of each of four targets moves 0.06 bin in the frame."""
    prior = [(-0.15, 0.15), (-0.4, 0.4), (0.05, 0.45)]
    frequencies = rng.uniform([-0.14, -0.35, 0], [0.14, 0.35, 0.06], (4, 3)) + np.outer(range(4), [0, 0, 0.1])
    frequencies[:, 2] += 0.07
    chirp, antenna, sample = k = np.indices(shape)
    walk = 0.06 * (chirp / shape[0] - 0.5) * (sample / shape[2] - 0.5)
    x = sum(
        c * np.exp(2j * np.pi * (np.tensordot(f, k, 1) + np.sign(f[0]) * walk))
        for f, c in zip(frequencies, phases(rng, 4) * 10 ** rng.uniform(0, 1, 4), strict=True)
    )
    mask = chirp % 3 == antenna // 4
    y = (x + complex_normal(rng, shape)) * mask
    return Scene({"y": y, "Phi": mask, "intervals": prior}, frequencies, 0.5 / np.array(shape), x=x)


def weak_among_strong(rng):
    bins, sizes = np.array([32.06, 33.83, 39.87, 42.06, 44.26, 44.79]), np.array([24, 1.2, 4.4, 2.2, 54, 6])
    return lines_in_noise(rng, 169, bins / 169, np.zeros(6), sizes * phases(rng, 6), [1], True, (0.15, 0.3))


def decay_beside_strong(rng):
    frequencies, decays = np.array([171.9, 168.45]) / 478, np.array([0, 4 / 478])
    return lines_in_noise(rng, 478, frequencies, decays, [92, 1.6] * phases(rng, 2), [1, -0.87], False, (0.3, 0.4))


def multiplet(rng):
    """6 to 16 lines of like strength, side by side. In a third of the scenes they all decay."""
    length, count, real = int(rng.choice([200, 1000, 4096])), rng.integers(6, 17), rng.random() < 0.5
    decay = rng.uniform(1, 4) * (rng.random() < 1 / 3)
    frequencies = 0.1 + np.cumsum(rng.uniform(1.2, 2) * rng.uniform(0.9, 1.1, count) + decay / 3) / length
    amplitudes, band = rng.uniform(7, 14, count) * phases(rng, count), (0.05, frequencies[-1] + 10 / length)
    return lines_in_noise(rng, length, frequencies, np.full(count, decay / length), amplitudes, [1], real, band)


def spiky_walk(rng):
    y = np.cumsum(rng.standard_normal(1024)) + 0.25 * np.cos(2 * np.pi * (0.3 * np.arange(1024) + rng.random()))
    wild = np.sort(rng.choice(1024, 11, replace=False))
    y[wild] += rng.choice([-20, 20], 11)

    def judge(result):
        return np.array_equal(np.flatnonzero(result.outliers), wild)

    return Scene({"y": y, "intervals": (0.2, 0.4)}, np.array([0.3]), 0.5 / 1024, judge=judge)


def tiny_ring_down(rng):
    shape = [(5, 5), (6, 6), (6,)][rng.integers(3)]
    frequency, decay = rng.uniform(0.1, 0.4, len(shape)), rng.uniform(0.05, 0.8, len(shape))
    x = phases(rng, 1) * np.exp(np.tensordot(2j * np.pi * frequency - decay, np.indices(shape), 1))
    prior = [(0.05, 0.45)] * len(shape) if rng.random() < 0.5 else None

    def judge(result):
        return len(result.decays) == 1 and np.allclose([result.frequencies[0], result.decays[0]], [frequency, decay])

    return Scene({"y": x, "intervals": prior}, frequency, 1e-6, judge=judge, complete=False)


def _modulated(envelope):
    def scene(rng):
        length, f = int(rng.choice([500, 1024, 4000])), rng.uniform(0.04, 0.1)
        x = envelope(np.arange(length) / length, rng) * np.cos(2 * np.pi * (f * np.arange(length) + rng.random()))
        y = x + 10 ** rng.uniform(-2.5, -1) * rng.standard_normal(length)
        return Scene({"y": y, "intervals": (0.02, 0.12)}, np.array([f]), 0.5 / length, x=x)

    return scene


def wide_wander(rng, length=120_000):
    """A cosine of 2 in unit noise, whose frequency wanders by 12 bins RMS."""
    bins = scipy.signal.lfilter([1], [1, -1 + 10 / length], rng.standard_normal(length))
    f = rng.uniform(0.1, 0.15)
    y = 2 * np.cos(2 * np.pi * np.cumsum(f + 12 * (bins - bins.mean()) / bins.std() / length))
    band = (f - 0.002, f + 0.003) if rng.random() < 0.5 else (0.02, 0.45)

    def judge(result):
        return len(result.widths) == 1 and 8 < result.widths[0, 0] * length < 16 and 1.8 < abs(result.amplitudes) < 2.2

    return Scene({"y": y + rng.standard_normal(length), "intervals": band}, np.array([f]), 3 / length, judge=judge)


def unequal_snapshots(rng):
    """500 snapshots of 250 samples, whose strengths span 60 dB. Four in five have a weak second line."""
    frequencies = rng.uniform([0.1, 0.2], [0.15, 0.25])
    amplitudes = phases(rng, 1000).reshape(2, 500) * [np.ones(500), 0.03 * (rng.random(500) < 0.8)]
    y = np.exp(2j * np.pi * np.outer(np.arange(250), frequencies)) @ amplitudes + 0.3 * complex_normal(rng, (250, 500))
    y *= np.exp(1.5 * rng.standard_normal(500)).clip(1 / 30, 30)
    return Scene({"y": y, "intervals": (0.05, 0.3), "snapshot_axis": 1}, frequencies, 0.5 / 250)


def under_pulses(rng, length=40_000):
    """The pulses have harmonics of their own, so further lines are not false."""
    k, f, period = np.arange(length), rng.uniform(0.04, 0.1), rng.uniform(300, 900)
    pulses = 20 * np.exp(-(((k % period - period / 2) / rng.uniform(1, 3)) ** 2))
    y = np.cos(2 * np.pi * f * k) + pulses + 0.05 * rng.standard_normal(length)
    return Scene({"y": y, "intervals": (0.02, 0.12) if rng.random() < 0.5 else None}, [f], 0.5 / length, complete=False)


SCENES = {
    "six paths as a mask": six_paths,
    "six paths as NaNs": lambda rng: six_paths(rng, "NaNs"),
    "six paths as positions": lambda rng: six_paths(rng, "positions"),
    "transmitters that take turns": taking_turns,
    "weak tones among strong ones": weak_among_strong,
    "a decay beside a strong tone": decay_beside_strong,
    "a multiplet": multiplet,
    "spikes on a random walk": spiky_walk,
    "an exact decay on a tiny grid": tiny_ring_down,
    "a Gaussian envelope": _modulated(
        lambda t, rng: np.exp(-(((t - rng.uniform(0, 0.7)) / rng.uniform(0.1, 0.4)) ** 2))
    ),
    "a tone that stops": _modulated(lambda t, rng: t < 2 / 3),
    "a dip of 30%": _modulated(lambda t, rng: 1 - 0.3 * (np.abs(t - rng.uniform(0.3, 0.7)) < rng.uniform(0.03, 0.15))),
    "a wander of 12 bins": wide_wander,
    "snapshots of unequal strength": unequal_snapshots,
    "a tone under pulses": under_pulses,
}
