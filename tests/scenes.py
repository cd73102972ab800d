"""Scenes with known lines, and the count of what an estimate misses and invents in them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.signal

from tests.independent import complex_normal, phases, signal

# A line is due if an oracle that knows the noise gains this log-likelihood from it.
DUE = 50.0


@dataclass
class Scene:
    """The arguments of `estimate`, and as much as is known of the answer.

    `reach` is the distance, on each axis, within which a line counts as found. Lines that are not `due` may be
    missed. If the truth is not `complete`, further lines are not false.
    """

    arguments: dict
    frequencies: np.ndarray | None = None
    reach: np.ndarray | float = 0.0
    due: np.ndarray | bool = True
    x: np.ndarray | None = None
    judge: Callable | None = None
    complete: bool = True


def tally(scene, result):
    """Lines that are due, missed and false; frequencies found, and those within ±2 errors; the squared error of x."""
    counts = {}
    if scene.judge is not None:
        counts["right"] = bool(scene.judge(result))
    if scene.x is not None:
        counts["error"] = float(np.sum(np.abs(result.x - scene.x) ** 2) / np.sum(np.abs(scene.x) ** 2))
    if scene.frequencies is None:
        return counts
    truth = np.reshape(scene.frequencies, (-1, result.frequencies.shape[1]))
    gaps, due = np.abs(truth[:, None] - result.frequencies), np.broadcast_to(scene.due, len(truth))
    reach = np.broadcast_to(scene.reach, truth.shape)[:, None]
    distances = (gaps / np.clip(4 * result.frequency_errors, reach, 4 * reach)).max(axis=2)
    rows, columns = scipy.optimize.linear_sum_assignment(np.where(distances < 1, distances, 1e3) - due[:, None] / 4)
    rows, columns = (side[distances[rows, columns] < 1] for side in (rows, columns))
    counts |= {"due": int(due.sum()), "missed": int(due.sum() - due[rows].sum())}
    if scene.complete:
        covered = gaps[rows, columns] <= 2 * result.frequency_errors[columns]
        counts |= {"false": len(result.frequencies) - len(rows), "found": covered.size, "covered": int(covered.sum())}
    return counts


def oracle_gains(length, frequencies, decays, amplitudes, denominator, real):
    """What each line adds to the log-likelihood in unit autoregressive noise.

    Without it, the lines within three bins are refitted: their amplitudes, their frequencies, and any decays.
    """

    def whitened(poles, sizes=1.0):
        columns = np.exp(np.outer(np.arange(length) / length, poles)) * sizes
        columns = scipy.signal.lfilter(denominator, [1], columns, axis=0)[len(denominator) - 1 :]
        return columns.real if real else np.sqrt(2) * np.vstack([columns.real, columns.imag])

    def misfits(steps, poles, target):
        poles = poles + 1j * steps[: len(poles)] + steps[len(poles) :] * (poles.real != 0)
        basis = np.hstack([whitened(poles), whitened(poles, 1j)])
        return target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]

    gains, poles = [], (2j * np.pi * frequencies - decays) * length
    for line, frequency in enumerate(frequencies):
        near = np.abs(frequencies - frequency) * length < 3
        target = whitened(poles[near], amplitudes[near]).sum(axis=1)
        near[line] = False
        if near.any():
            start = np.zeros(2 * near.sum())
            target = scipy.optimize.least_squares(
                misfits, start, args=(poles[near], target), ftol=1e-3, max_nfev=30
            ).fun
        gains.append(target @ target / 2)
    return np.array(gains)


def lines_in_noise(rng, length, frequencies, decays, amplitudes, denominator, real, band):
    atoms = np.exp(np.outer(np.arange(length), 2j * np.pi * frequencies - decays))
    white = rng.standard_normal(length + 500) if real else complex_normal(rng, length + 500)
    x = (atoms @ amplitudes).real if real else atoms @ amplitudes
    return Scene(
        {"y": x + scipy.signal.lfilter([1], denominator, white)[500:], "intervals": band},
        frequencies,
        (0.5 / length + decays / (2 * np.pi))[:, None],
        oracle_gains(length, frequencies, decays, amplitudes, denominator, real) > DUE,
        x,
    )


def random_scene(rng, length=None):
    """1 to 10 lines over 40 dB, from half a bin apart, a quarter of them decaying; 64 to 4,096 samples."""
    drawn, real = int(2 ** rng.uniform(6, 12)), rng.random() < 0.5
    length = length or drawn
    width = rng.uniform(0.1, 0.35)
    low = rng.uniform(0.04, 0.46 - width) if real else rng.uniform(-0.5, 0.5 - width)
    count = min(rng.integers(1, 11), int(width * length / 2))
    bins = []
    while len(bins) < count:
        place = rng.uniform(0, width * length)
        if bins and rng.random() < 0.3:
            place = rng.choice(bins) + rng.choice([-1, 1]) * rng.uniform(0.5, 3)
        if 0.5 < place < width * length - 0.5 and np.abs(np.subtract(bins, place)).min(initial=1) >= 0.5:
            bins.append(place)
    frequencies = low + np.array(bins) / length
    decays = (rng.random(count) < 0.25) * rng.uniform(0.5, 6, count) / length
    pole = rng.uniform(0.5, 0.95) * (1 if real else phases(rng, 1)[0])
    denominator = [1, -pole] if rng.random() < 0.5 else [1]
    floor = np.abs(np.polyval(denominator, np.exp(2j * np.pi * (low + width / 2)))) ** -2
    sizes = np.sqrt(30 * floor * (1 + 3 * real) / length) * 10 ** rng.uniform(0, 2, count)
    amplitudes = sizes * phases(rng, count)
    return lines_in_noise(rng, length, frequencies, decays, amplitudes, denominator, real, (low, low + width))


def random_image(rng):
    """1 to 6 lines over 30 dB on a complex grid, of which half or all is seen."""
    shape, count, low = rng.integers(8, 25, 2), rng.integers(1, 7), rng.uniform(-0.5, 0.1, 2)
    frequencies = low + 0.4 * rng.random((count, 2))
    amplitudes = np.sqrt(60 / shape.prod()) * 10 ** rng.uniform(0, 1.5, count) * phases(rng, count)
    y = signal(frequencies, amplitudes, tuple(shape)) + complex_normal(rng, tuple(shape))
    y[rng.random(shape) < rng.choice([0, 0.5])] = np.nan
    return Scene({"y": y, "intervals": np.column_stack([low, low + 0.4])})


def _shifted(y, intervals):
    turned = y * np.exp(2j * np.pi * 0.2371 * np.indices(y.shape).sum(axis=0))
    return np.iscomplexobj(y) and {"y": turned, "intervals": np.add(intervals, 0.2371)}


# Each gives the same problem in other terms, or False where it does not apply.
SYMMETRIES = {
    "scaling": lambda y, intervals: {"y": -3.7e5 * y, "intervals": intervals},
    "conjugation": lambda y, intervals: {"y": y.conj(), "intervals": -np.flip(intervals, -1)},
    "a shift": _shifted,
    "transposing": lambda y, intervals: y.ndim > 1 and {"y": y.T, "intervals": intervals[::-1]},
}
