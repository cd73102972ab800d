"""Monte Carlo studies of decaying lines and of uneven positions, beside a fit that starts at the truth."""

import numpy as np
import scipy.optimize

from mdfs_admm import estimate
from tests.independent import complex_normal, phases, random_mask, relative
from tests.monte_carlo import matched

# name: the grid, the samples taken from it, and the prior
GRIDS = {
    "256 samples": ((256,), 256, [(0.1, 0.3)]),
    "100 of 256": ((256,), 100, [(0.1, 0.3)]),
    "300 of 32×32": ((32, 32), 300, [(0.1, 0.4), (0.5, 0.8)]),
}


def atoms(times, frequencies, decays):
    return np.exp(times @ (2j * np.pi * frequencies - decays).T)


def from_the_truth(y, times, frequencies, decays, everywhere):
    """The signal at `everywhere` of a least-squares fit by SciPy. Decays are fitted where there are any."""
    spans, damped = np.ptp(times, axis=0), bool(decays.any())

    def lines(steps):
        steps = steps.reshape(-1, *frequencies.shape) / spans
        return frequencies + steps[0], decays + steps[-1] * damped

    def columns(at, steps):
        own = atoms(at, *lines(steps))
        return np.hstack([own.real, own.imag, np.ones((len(at), 1))]) if np.isrealobj(y) else own

    def amplitudes(steps):
        return np.linalg.lstsq(columns(times, steps), y, rcond=None)[0]

    start = np.zeros((1 + damped) * frequencies.size)
    steps = scipy.optimize.least_squares(lambda s: (y - columns(times, s) @ amplitudes(s)).view(float), start).x
    return columns(everywhere, steps) @ amplitudes(steps)


def apart(rng, prior, spans, count, bins):
    """Frequencies a little inside the prior, at least so many bins apart on some axis."""
    low, high = np.transpose(prior)
    while True:
        frequencies = low + (high - low) * rng.uniform(0.05, 0.95, (count, len(prior)))
        if np.sort((np.abs(frequencies[:, None] - frequencies) * spans).max(axis=2), axis=1)[:, 1].min() >= bins:
            return frequencies


def ring_down(name, seed, damped=True):
    """Three lines, two bins apart or more, that decay by e¹ to e⁴ along each axis; the noise is 30 dB below the RMS."""
    rng, (shape, samples, prior) = np.random.default_rng([seed, 7]), GRIDS[name]
    frequencies = apart(rng, prior, shape, 3, 2)
    decays = damped * rng.uniform(1, 4, frequencies.shape) / shape
    grid, mask = np.indices(shape).reshape(len(shape), -1).T, random_mask(rng, shape, samples)
    x = (atoms(grid, frequencies, decays) @ (phases(rng, 3) * rng.uniform(0.5, 1, 3))).reshape(shape)
    y = x + 10 ** (-30 / 20) * np.sqrt(np.mean(np.abs(x) ** 2)) * complex_normal(rng, shape)
    return y, mask, prior, x, frequencies, decays


def decaying(name, seeds):
    """The share of right orders, the median signal error over the oracle's, and the coverage of ±2 errors."""
    right, errors, covered = [], [], []
    for seed in seeds:
        y, mask, prior, x, frequencies, decays = ring_down(name, seed)
        result, grid = estimate(y, mask, prior), np.indices(y.shape).reshape(y.ndim, -1).T
        oracle = from_the_truth(y[mask], np.argwhere(mask), frequencies, decays, grid)
        errors.append([relative(result.x, x), relative(oracle, x.ravel())])
        right.append(len(result.amplitudes) == 3)
        if right[-1]:
            rows = matched(result.frequencies, frequencies)
            covered.append(np.abs(result.frequencies[rows] - frequencies) <= 2 * result.frequency_errors[rows])
            covered.append(np.abs(result.decays[rows] - decays) <= 2 * result.decay_errors[rows])
    return np.mean(right), np.divide(*np.median(errors, axis=0)), np.mean(covered)


def falsely_damped(name, seeds):
    """The share of steady lines that are given a decay."""
    return np.mean(np.concatenate([estimate(*ring_down(name, seed, False)[:3]).decays.any(axis=1) for seed in seeds]))


def _random_times(rng):
    return rng.uniform(0, 100, (200, 1)), [(0.5, 1.0)], False


def _julian_nights(rng):
    nights = rng.choice(400, 150, replace=False) + rng.uniform(-0.15, 0.15, 150)
    return 2459000.5 + nights[:, None], [(0.05, 0.4)], True


def _ring(rng):
    angles = 2 * np.pi * (np.arange(48) + rng.uniform(-0.2, 0.2, 48)) / 48
    return 3 * np.column_stack([np.cos(angles), np.sin(angles)]), [(-0.5, 0.5), (-0.5, 0.5)], False


SAMPLINGS = {"random times": _random_times, "nights, as Julian dates": _julian_nights, "a ring of 48 antennas": _ring}


def at_positions(name, seed):
    """Three steady tones, a bin apart or more and 14 dB above the noise."""
    rng = np.random.default_rng([seed, 8])
    positions, prior, real = SAMPLINGS[name](rng)
    times = positions - positions.min(axis=0)
    frequencies = apart(rng, prior, times.max(axis=0), 3, 1)
    x = atoms(times, frequencies, 0) @ phases(rng, 3)
    x, noise = (x.real, rng.standard_normal(len(x)) / np.sqrt(2)) if real else (x, complex_normal(rng, len(x)))
    return x + 0.2 * noise, positions, prior, x, frequencies


def scattered(name, seeds):
    """As `decaying`, at uneven positions."""
    right, errors, covered = [], [], []
    for seed in seeds:
        y, positions, prior, x, frequencies = at_positions(name, seed)
        times = positions - positions.min(axis=0)
        result = estimate(y, None, prior, positions=positions)
        errors.append(
            [relative(result.x, x), relative(from_the_truth(y, times, frequencies, 0 * frequencies, times), x)]
        )
        right.append(len(result.amplitudes) == 3)
        if right[-1]:
            rows = matched(result.frequencies, frequencies)
            covered.append(np.abs(result.frequencies[rows] - frequencies) <= 2 * result.frequency_errors[rows])
    return np.mean(right), np.divide(*np.median(errors, axis=0)), np.mean(covered)
