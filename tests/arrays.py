"""Snapshots of uncorrelated sources, and their stochastic Cramér-Rao bound, in plain NumPy."""

import numpy as np

from tests.independent import complex_normal

FOUR, FIVE = np.array([0, 1, 4, 6]), np.array([0, 1, 4, 7, 9])


def atoms(positions, frequencies):
    places = np.reshape(positions, (len(positions), -1))
    return np.exp(2j * np.pi * places @ np.reshape(frequencies, (-1, places.shape[1])).T)


def spread(rng, count):
    """One frequency in the middle half of each of `count` equal parts of the circle, which is turned at random."""
    return np.sort((np.arange(count) + rng.uniform(-0.25, 0.25, count) + rng.uniform()) / count % 1 - 0.5)


def snapshots(rng, positions, frequencies, count, decibels=10, correlation=0.0):
    """Sources of unit power: the samples, a row per sensor, and the amplitudes."""
    common = complex_normal(rng, (1, count)) * np.exp(2j * np.pi * rng.uniform(size=(len(frequencies), 1)))
    amplitudes = (
        np.sqrt(1 - correlation) * complex_normal(rng, (len(frequencies), count)) + np.sqrt(correlation) * common
    )
    noise = 10 ** (-decibels / 20) * complex_normal(rng, (len(positions), count))
    return atoms(positions, frequencies) @ amplitudes + noise, amplitudes


def bound(positions, frequencies, count, variance, *, real=False):
    """The frequencies' least standard errors, by the Slepian-Bangs formula with numerical derivatives."""
    size, sources = np.size(frequencies), len(frequencies)

    def covariance(unknowns):
        steering = atoms(positions, unknowns[:size].reshape(sources, -1))
        signal = (steering * unknowns[size : size + sources]) @ steering.conj().T
        noise = unknowns[-1] * np.eye(len(positions))
        return signal.real / 2 + unknowns[-2] + noise if real else signal + noise

    truth = np.r_[np.ravel(frequencies), np.ones(sources), [0.0] * real, variance]
    slopes = [(covariance(truth + step) - covariance(truth - step)) / 2e-6 for step in 1e-6 * np.eye(len(truth))]
    ratios = [np.linalg.solve(covariance(truth), slope) for slope in slopes]
    information = count / (1 + real) * np.array([[np.trace(a @ b).real for b in ratios] for a in ratios])
    return np.sqrt(np.diag(np.linalg.inv(information))[:size]).reshape(np.shape(frequencies))


def misses(result, frequencies):
    """For each true frequency on one axis of period 1: the nearest line, and its distance."""
    gaps = np.abs((result.frequencies[:, 0] - frequencies[:, None] + 0.5) % 1 - 0.5)
    return gaps.argmin(axis=1), gaps.min(axis=1)
