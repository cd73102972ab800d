"""Coloured noises with known spectra, and Monte Carlo studies of `estimate` in them."""

import warnings

import numpy as np
import scipy.signal

import mdfs_admm
from tests.independent import complex_normal, signal

LENGTH, BAND, BOX = 1024, (0.02, 0.12), [(-0.2, 0.2), (0.1, 0.3)]
FILTERS = {
    "white": ([1], [1]),
    "AR(0.9)": ([1], [1, -0.9]),
    "random walk": ([1], [1, -1]),
    "pink": (np.cumprod(np.r_[1, 1 - 0.5 / np.arange(1, 4096)]), [1]),
    "resonant": ([1], [1, -2 * 0.95 * np.cos(2 * np.pi * 0.07), 0.95**2]),
    "low-passed": scipy.signal.butter(4, 0.12),
}


def quietly(*arguments, **options):
    """`estimate`, for the benchmarks, which judge its result and not its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return mdfs_admm.estimate(*arguments, **options)


def coloured(name, rng, length=LENGTH):
    return scipy.signal.lfilter(*FILTERS[name], rng.standard_normal(length + 2000))[2000:]


def spectrum(name, frequencies):
    return np.abs(scipy.signal.freqz(*FILTERS[name], np.atleast_1d(frequencies), fs=1)[1]) ** 2


def series(name, rng, missing, snr):
    """The samples, the prior, and the frequency of a cosine whose energy is `snr` times the floor there."""
    y, kept = coloured(name, rng), rng.random(LENGTH) >= missing
    f = rng.uniform(0.025, 0.115)
    amplitude = np.sqrt(4 * snr * spectrum(name, f)[0] / kept.sum())
    y += amplitude * np.cos(2 * np.pi * (f * np.arange(LENGTH) + rng.random()))
    return np.where(kept, y, np.nan), BAND, np.array([f])


def ridge(_, rng, missing, snr):
    """64×64, with clutter 26 dB high at zero on the first axis, whatever the frequency on the second."""
    clutter = scipy.signal.lfilter([2], [1, -0.9], complex_normal(rng, (164, 64)), axis=0)[100:]
    kept, f = rng.random((64, 64)) >= missing, rng.uniform([-0.18, 0.12], [0.18, 0.28])
    amplitude = np.sqrt(snr * (1 + 4 * spectrum("AR(0.9)", f[0])[0]) / kept.sum()) * np.exp(2j * np.pi * rng.random())
    return np.where(kept, clutter + complex_normal(rng, (64, 64)) + signal([f], [amplitude], (64, 64)), np.nan), BOX, f


def study(name, missing, seeds):
    """The shares of records with no line in noise and with exactly the one at 20 dB, and the coverage of ±2 errors."""
    draw = ridge if name == "ridge" else series
    quiet, single, covered = [], [], []
    for seed in seeds:
        y, prior, _ = draw(name, np.random.default_rng([seed, 0]), missing, 0)
        result = mdfs_admm.estimate(y, None, prior)
        quiet.append(len(result.amplitudes) == 0)
        lost = result.outliers.sum()
        y, prior, truth = draw(name, np.random.default_rng([seed, 1]), missing, 100)
        result = mdfs_admm.estimate(y, None, prior)
        single.append(len(result.amplitudes) == 1 and np.abs(result.frequencies[0] - truth).max() * len(y) < 0.5)
        if single[-1]:
            covered += list(np.abs(result.frequencies[0] - truth) <= 2 * result.frequency_errors[0])
        assert lost + result.outliers.sum() == 0, "clean data lost a sample"
    return np.mean(quiet), np.mean(single), np.mean(covered)
