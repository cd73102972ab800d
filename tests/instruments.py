"""Records as instruments make them, each with a judge of what `estimate` returns for it.

A scene takes a random generator, and returns the arguments of `estimate` and that judge.
"""

import numpy as np
import scipy.signal

from tests.independent import complex_normal, phases
from tests.noises import BAND, LENGTH, coloured

K = np.arange(LENGTH)
T = K / LENGTH


def cosine(rng, phase=0.0, size=1.0):
    """A unit cosine in the band, in white noise of 0.01 to 0.1, and its frequency."""
    f = rng.uniform(0.04, 0.1)
    noise = 10 ** rng.uniform(-2, -1) * rng.standard_normal(LENGTH)
    return size * np.cos(2 * np.pi * (f * K + rng.random()) + phase) + noise, f


def is_the_line(result, f, amplitude=1.0, within=0.1):
    """One line, within four standard errors of the frequency, and with about this amplitude."""
    return (
        len(result.amplitudes) == 1
        and abs(result.frequencies[0, 0] - f) <= 4 * result.frequency_errors[0, 0]
        and abs(abs(result.amplitudes[0]) - amplitude) <= max(within * amplitude, 3 * result.amplitude_errors[0])
    )


def red_noise(rng):
    y = scipy.signal.lfilter([1], [1, -0.9], rng.standard_normal(LENGTH))
    return {"y": y, "intervals": BAND}, lambda result: len(result.amplitudes) == 0


def _in_noise(name):
    def scene(rng):
        y, f = cosine(rng)
        f, y = (f, y) if f > 0.06 else (0.08, np.cos(2 * np.pi * 0.08 * K))  # below, it is too weak to be sure of
        return {"y": y + coloured(name, rng), "intervals": BAND}, lambda result: is_the_line(result, f)

    return scene


def _wild(count, value):
    def scene(rng):
        (y, f), wild = cosine(rng), rng.choice(LENGTH, count, replace=False)
        y[wild] = value * (rng.choice([-1, 1], count) if value > 0 else 1)
        return (
            {"y": y, "intervals": BAND},
            lambda result: (
                is_the_line(result, f, within=0.02) and np.array_equal(np.flatnonzero(result.outliers), np.sort(wild))
            ),
        )

    return scene


def burst(rng):
    (y, f), start = cosine(rng), rng.integers(LENGTH - 40)
    y[start : start + 40] += 20 * rng.standard_normal(40)
    return (
        {"y": y, "intervals": BAND},
        lambda result: (
            is_the_line(result, f, within=0.02)
            and 36 <= result.outliers[start : start + 40].sum() >= result.outliers.sum() - 2
        ),
    )


def step(rng):
    y, f = cosine(rng)
    return {"y": y + 3 * (rng.uniform(0.2, 0.8) < T), "intervals": BAND}, lambda result: is_the_line(result, f)


def _impure(y, f, amplitude=1.0, bins=0.25):
    return (
        {"y": y, "intervals": BAND},
        lambda result: (
            len(result.amplitudes) == 1
            and abs(result.frequencies[0, 0] - f) * LENGTH < bins
            and abs(abs(result.amplitudes[0]) / amplitude - 1) < 0.1
            and result.widths[0, 0] > 0
        ),
    )


def drift(rng):
    return _impure(*cosine(rng, 2 * np.pi * 0.25 * (T - 0.5) ** 2))


def wander(rng):
    walk = np.cumsum(rng.uniform(0.01, 0.08) * rng.standard_normal(LENGTH))
    y, f = cosine(rng, walk)
    return _impure(y, f + (walk[-1] - walk[0]) / (2 * np.pi * LENGTH), bins=0.5)


def swell(rng):
    size = 1 + 0.3 * np.sin(2 * np.pi * (rng.uniform(1, 1.5) * T + rng.random()))
    return _impure(*cosine(rng, size=size), np.sqrt(np.mean(size**2)))


def rough_echo(rng):
    """A range profile: twelve scatterers within a bin, and ten bins on a clean target twice as strong."""
    k, centre = np.arange(256), rng.uniform(0.15, 0.2)
    echo = np.exp(2j * np.pi * np.outer(k, centre + rng.uniform(-0.5, 0.5, 12) / 256)) @ complex_normal(rng, 12)
    echo *= 0.5 / np.sqrt(np.mean(np.abs(echo) ** 2))
    y = echo + phases(rng, 1) * np.exp(2j * np.pi * (centre + 10 / 256) * k) + 0.003 * complex_normal(rng, 256)
    return (
        {"y": y, "intervals": (0.1, 0.3)},
        lambda result: (
            len(result.amplitudes) == 2
            and np.allclose((result.frequencies[:, 0] - centre) * 256, [10, 0], atol=0.7)
            and np.allclose(np.abs(result.amplitudes), [1, 0.5], atol=0.05)
        ),
    )


def _array(loud, gains):
    def scene(rng):
        truth = np.array([-0.2, 0.05, 0.22]) + rng.uniform(-0.02, 0.02, 3)
        x = np.exp(2j * np.pi * np.outer(np.arange(12), truth)) @ complex_normal(rng, (3, 200))
        noise = 0.1 * complex_normal(rng, x.shape)
        noise[rng.integers(12)] *= loud
        y = (1 + gains * complex_normal(rng, (12, 1))) * x + noise
        return (
            {"y": y, "intervals": (-0.45, 0.45), "snapshot_axis": 1},
            lambda result: (
                len(result.amplitudes) == 3
                and np.all(
                    np.abs(np.sort(result.frequencies[:, 0]) - truth) < min(4 * result.frequency_errors.max(), 0.005)
                )
                and np.allclose(np.sqrt(np.mean(np.abs(result.amplitudes) ** 2, axis=1)), 1, atol=0.2)
            ),
        )

    return scene


MEASUREMENTS = {
    "AR(0.9) noise alone": red_noise,
    "a cosine in AR(0.9) noise": _in_noise("AR(0.9)"),
    "a cosine on a random walk": _in_noise("random walk"),
    "three samples of -9999": _wild(3, -9999),
    "five spikes of 50": _wild(5, 50),
    "a burst of noise": burst,
    "a step of 3": step,
    "a drift of half a bin": drift,
    "a wandering phase": wander,
    "a swell of 30%": swell,
    "a rough echo beside a target": rough_echo,
    "one sensor 30 times noisier": _array(30, 0),
    "gains off by 5%": _array(1, 0.05),
}


def are_the_modes(result, frequencies, decays, errors=4.0, least=0.0):
    """The lines, by rising frequency, are these within so many standard errors."""
    rows = np.argsort(result.frequencies[:, 0])
    return len(rows) == len(frequencies) and all(
        np.all(np.abs(found[rows, 0] - true) <= errors * error[rows, 0] + least)
        for found, error, true in [
            (result.frequencies, result.frequency_errors, frequencies),
            (result.decays, result.decay_errors, decays),
        ]
    )


def slow_decay(rng):
    t, decay = np.arange(10_000) / 1000, -np.log(0.7) / 10
    y = np.exp(-decay * t) * np.cos(2 * np.pi * (10 * t + rng.random())) + 10 ** rng.uniform(
        -4, -1
    ) * rng.standard_normal(10_000)
    return {"y": y, "intervals": (8, 12), "fs": 1000}, lambda result: are_the_modes(result, [10], [decay])


def two_damped(rng):
    k, frequencies, decays = np.arange(96), rng.uniform([0.08, 0.17], [0.12, 0.22]), rng.uniform(0.01, 0.05, 2)
    x = (np.exp(np.outer(k, 2j * np.pi * frequencies - decays)) @ (phases(rng, 2) * [1, 0.6])).real
    y = 0.5 + x + 0.01 * x.std() * rng.standard_normal(96)
    return {
        "y": y,
        "intervals": (0.05, 0.25),
    }, lambda result: are_the_modes(result, frequencies, decays) and abs(result.offset - 0.5) < 0.01


def fifteen_modes(rng):
    frequencies = np.linspace(0.1, 0.4, 15) + rng.uniform(-0.005, 0.005, 15)
    decays = rng.uniform(0.005, 0.12, 15)
    y = np.exp(np.outer(np.arange(128), 2j * np.pi * frequencies - decays)) @ phases(rng, 15)
    return (
        {"y": y, "intervals": (0.05, 0.45)},
        lambda result: (
            are_the_modes(result, frequencies, decays, 0, 1e-6) and np.allclose(np.abs(result.amplitudes), 1, atol=1e-6)
        ),
    )


def late_start(rng):
    """Two damped cosines on an offset, after up to 300 quiet samples."""
    since, decays = K - rng.uniform(10, 300), rng.uniform(0.002, 0.02, 2)
    frequencies = rng.uniform([0.03, 0.08], [0.06, 0.11])
    x = (np.exp(np.outer(np.maximum(since, 0), 2j * np.pi * frequencies - decays)) @ phases(rng, 2)).real
    y = 2 + x * (since > 0) + 10 ** rng.uniform(-3, -1.3) * rng.standard_normal(LENGTH)
    return {"y": y, "intervals": BAND}, lambda result: are_the_modes(result, frequencies, decays)


def long_record(rng, length=10**6, missing=0.0):
    """Two cosines, 20 dB below the noise of a sample, in bands 2 Hz wide at 8 kHz."""
    truth, t = np.array([440, 1000]) + rng.uniform(-0.5, 0.5, 2), np.arange(length) / 8000
    y = rng.standard_normal(length)
    for f, amplitude in zip(truth, [0.15, 0.1], strict=True):
        y += amplitude * np.cos(2 * np.pi * (f * t + rng.random()))
    y[rng.random(length) < missing] = np.nan
    return (
        {"y": y, "intervals": [[(439, 441), (999, 1001)]], "fs": 8000},
        lambda result: (
            are_the_modes(result, truth, [0, 0]) and np.allclose(np.abs(result.amplitudes), [0.15, 0.1], atol=0.01)
        ),
    )


RING_DOWNS = {
    "a cosine that loses 30% in 10,000 samples": slow_decay,
    "two damped cosines and a constant": two_damped,
    "a ring-down that starts late": late_start,
    "15 overlapping modes, exact": fifteen_modes,
    "two cosines in a million samples": long_record,
}


def crowded_spectrum(rng, length=2**15):
    """A dozen decaying lines in a band of 3,000 bins, and 300 outside it that are up to ten times as high."""
    low, high, k = 0.2, 0.2 + 3000 / length, np.arange(length)
    truth = low + (high - low) * (np.arange(12) + rng.uniform(0.2, 0.8, 12)) / 12
    frequencies = np.r_[truth, high + (1 - high + low) * rng.uniform(0.001, 0.999, 300)]
    decays = rng.uniform(3, 15, 312) / length
    amplitudes = phases(rng, 312) * np.r_[rng.uniform(0.5, 1, 12), 10 ** rng.uniform(-1, 1, 300)]
    y = 0.1 * complex_normal(rng, length)
    for f, decay, amplitude in zip(frequencies, decays, amplitudes, strict=True):
        y += amplitude * np.exp((2j * np.pi * f - decay) * k)
    return {"y": y, "intervals": (low, high)}, lambda result: are_the_modes(result, truth, decays[:12])
