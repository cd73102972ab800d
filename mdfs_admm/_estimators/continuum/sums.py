"""Sums over the nodes, Σ c·exp(2πi f·t), on grids and at scattered points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import CHUNK, Points, Sampling
from mdfs_admm._core.spectrum.nufft import _finufft

# A table of exponentials with more entries than this, and no side shorter than that, is slower than a transform.
_LARGEST_TABLE, _SHORTEST = 1 << 16, 100
_ACCURACY = 1e-13
# FINUFFT's phases are off by this much for each frequency on an axis, and it takes at most so many axes.
_PHASE_ERROR, _MOST_AXES = 5e-16, 3
# Added to a divisor that may be zero.
TINY = 1e-300
# Frequencies, or counts of steps, that differ by less than this are the same.
ROUNDING = 1e-9
# The relative error of a difference or a product of a few doubles.
_LAST_DIGITS = 2e-15
# Fewer frequencies than this are quicker one by one than from two short lists.
_SHORT_LIST = 32
# An FFT pays if it is at most this many times as long as the times and the frequencies together.
_PADDING = 8
# Arrays of a chunk's size that are held at once.
_COPIES = 4


def step_of(values: np.ndarray) -> float | None:
    """Their spacing, if it is even."""
    step = float(values[-1] - values[0]) / max(1, len(values) - 1)
    return step if np.abs(np.diff(values) - step).max(initial=0) <= _LAST_DIGITS * np.abs(values).max() else None


def table(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """exp(2πi f t) with a row per time. Evenly spaced frequencies need the exponentials of two short lists only."""
    step = step_of(frequencies) if len(frequencies) > _SHORT_LIST else None
    if step is None:
        return np.exp(2j * np.pi * wrap(np.outer(times, frequencies)))
    side = math.isqrt(len(frequencies)) + 1
    coarse, fine = (
        np.exp(2j * np.pi * wrap(np.outer(times, f))) for f in (frequencies[::side], step * np.arange(side))
    )
    return (coarse[:, :, None] * fine[:, None, :]).reshape(len(times), -1)[:, : len(frequencies)]


def wrapped(values: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Sum the entries that lie a period of `size` apart."""
    moved = values.swapaxes(0, axis)
    if len(moved) <= size:
        return values
    total = moved[:size].copy()
    for start in range(size, len(moved), size):
        total[: len(moved) - start] += moved[start : start + size]
    return total.swapaxes(0, axis)


def _by_fft(frequencies: np.ndarray, times: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """None unless both are evenly spaced, and a whole number of their steps, not too large, makes a turn."""
    turn = (step_of(frequencies) or 0.0) * (step_of(times) or 0.0)
    size = round(1 / abs(turn)) if abs(turn) * _PADDING * (len(times) + len(frequencies)) > 1 else 0
    if abs(size * abs(turn) - 1) * len(frequencies) > ROUNDING:
        return None
    shifted = columns * np.exp(2j * np.pi * wrap((frequencies - frequencies[0]) * times[0]))[:, None]
    sums = scipy.fft.ifft(wrapped(shifted, 0, size), size, axis=0, norm="forward")
    sums = sums[int(np.sign(turn)) * np.arange(len(times)) % size]
    sums *= np.exp(2j * np.pi * wrap(frequencies[0] * times))[:, None]
    return sums


def _by_nufft(frequencies: Sequence[np.ndarray], times: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
    modes = columns.shape[:-1]
    plan = _finufft().Plan(2, modes, columns.shape[-1], max(_ACCURACY, _PHASE_ERROR * max(modes)), isign=1, nthreads=1)
    plan.setpts(*(2 * np.pi * wrap((step_of(f) or 0.0) * t) for f, t in zip(frequencies, times, strict=True)))
    # FINUFFT numbers its frequencies from the middle of each axis.
    turns = sum(wrap(f[len(f) // 2] * t) for f, t in zip(frequencies, times, strict=True))
    sums = plan.execute(np.ascontiguousarray(np.moveaxis(columns, -1, 0), complex))
    return (sums.reshape(columns.shape[-1], -1) * np.exp(2j * np.pi * turns)).T


def at_points(frequencies: Sequence[np.ndarray], times: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """`columns` has an axis for each list of frequencies, and one more. The result has a row per point."""
    count, size = len(times[0]), math.prod(columns.shape[:-1])
    if count * size > _LARGEST_TABLE and min(count, size) > _SHORTEST * len(frequencies):
        if len(frequencies) == 1 and (sums := _by_fft(frequencies[0], times[0], columns)) is not None:
            return sums
        if len(frequencies) <= _MOST_AXES and all(step_of(own) is not None for own in frequencies) and _finufft():
            return _by_nufft(frequencies, times, columns)
    result = np.empty((count, columns.shape[-1]), complex)
    for rows in chunks(count, len(columns) + columns[0].size):
        partial = table(times[0][rows], frequencies[0]) @ columns.reshape(len(columns), -1)
        for own, t in zip(frequencies[1:], times[1:], strict=True):
            partial = (table(t[rows], own)[:, None, :] @ partial.reshape(len(partial), len(own), -1))[:, 0]
        result[rows] = partial
    return result


def on_grid(frequencies: Sequence[np.ndarray], times: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """As `at_points`, at every combination of the times. The result has an axis for each list of them, and one more."""
    for axis in sorted(range(len(times)), key=lambda axis: len(times[axis]) / len(frequencies[axis])):
        moved = columns.swapaxes(0, axis)
        sums = at_points([frequencies[axis]], [times[axis]], moved.reshape(len(moved), -1))
        columns = sums.reshape(len(sums), *moved.shape[1:]).swapaxes(0, axis)
    return columns


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2


@dataclass(frozen=True, eq=False)
class Sites:
    """Coordinates on each axis: of a list of points, or of a grid of all their combinations."""

    times: tuple[np.ndarray, ...]
    is_grid: bool

    @classmethod
    def of(cls, sampling: Sampling) -> "Sites":
        """Those of the signal that Φ acts on."""
        if isinstance(sampling, Points):
            return cls(tuple(sampling.places), False)
        return cls(tuple(np.arange(float(length)) for length in sampling.shape), True)

    @property
    def layout(self) -> tuple[int, ...]:
        return tuple(len(own) for own in (self.times if self.is_grid else self.times[:1]))

    @property
    def size(self) -> int:
        return math.prod(self.layout)

    def points(self, rows: slice) -> np.ndarray:
        """Those in a range of the flattened layout, with a row per axis."""
        numbers = np.arange(*rows.indices(self.size))
        indices = np.unravel_index(numbers, self.layout) if self.is_grid else [numbers] * len(self.times)
        return np.array([own[index] for own, index in zip(self.times, indices, strict=True)])

    def sums(self, frequencies: Sequence[np.ndarray], columns: np.ndarray) -> np.ndarray:
        """A row per point."""
        sums = (on_grid if self.is_grid else at_points)(frequencies, self.times, columns)
        return sums.reshape(self.size, columns.shape[-1])


def chunks(count: int, entries_each: int) -> list[slice]:
    step = max(1, CHUNK // (_COPIES * max(1, entries_each)))
    return [slice(start, start + step) for start in range(0, count, step)]
