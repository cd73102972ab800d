"""Plain atoms, which may decay, and their derivatives, on samples and on grids.

An atom is exp(2πi f (k − middle)) · exp(−α (k − peak)), where its envelope peaks at the first sample, or at the
last if it grows. So its phase does not depend on a small change of f, and it never overflows. Its "derivative"
is 2πi (k − middle) times itself, which differs from the true one only by a multiple of the atom.
"""

import math

import numpy as np

from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import khatri_rao
from mdfs_admm._core.runtime.jit import kernel

# A recurrence for exponentials drifts by one rounding a step, so it restarts this often.
_RESTART = 32
# An envelope is cut to zero below this, since subnormal numbers are slow.
_VANISHED = 1e-100


@kernel
def _entry(pole: complex, time: float, length: float) -> complex:
    turns = pole.real * (time - (length - 1) / 2)
    angle = 2 * math.pi * (turns - np.rint(turns))
    peak = length - 1 if pole.imag < 0 else 0.0
    size = math.exp(-2 * math.pi * pole.imag * (time - peak)) if pole.imag else 1.0
    return complex(size * math.cos(angle), size * math.sin(angle))


@kernel
def _fill_row(pole: complex, row: np.ndarray) -> None:
    """From the peak on, so that an envelope that underflows stays at zero."""
    length, sign = len(row), -1 if pole.imag < 0 else 1
    size, angle = math.exp(-2 * math.pi * abs(pole.imag)), 2 * math.pi * sign * pole.real
    step, value = complex(size * math.cos(angle), size * math.sin(angle)), 0j
    for count in range(length):
        k = count if sign > 0 else length - 1 - count
        if count % _RESTART == 0:
            value = _entry(pole, float(k), float(length))
            if abs(value.real) + abs(value.imag) < _VANISHED:
                value = 0j
        row[k] = value
        value *= step


@kernel
def sampled(poles: np.ndarray, times: np.ndarray, lengths: np.ndarray, tabled: np.ndarray, slopes: bool) -> np.ndarray:
    """Shape (d + 1, atoms, samples), or (1, …) without `slopes`.

    `times` has a row per axis. Where an axis is `tabled`, they are whole numbers, and are looked up.
    """
    count, dimensions = poles.shape
    jets = np.empty((dimensions * slopes + 1, count, times.shape[1]), np.complex128)
    for axis in range(dimensions):
        row = np.empty(int(lengths[axis]) if tabled[axis] else 0, np.complex128)
        for line in range(count):
            pole, atom = poles[line, axis], jets[0, line]
            _fill_row(pole, row)
            for j in range(len(atom)):
                value = row[int(times[axis, j])] if tabled[axis] else _entry(pole, times[axis, j], lengths[axis])
                atom[j] = atom[j] * value if axis else value
    for axis in range(dimensions * slopes):
        for line in range(jets.shape[1]):
            for j in range(times.shape[1]):
                rate, value = 2 * math.pi * (times[axis, j] - (lengths[axis] - 1) / 2), jets[0, line, j]
                jets[axis + 1, line, j] = complex(-rate * value.imag, rate * value.real)
    return jets


def table(poles: np.ndarray, length: int) -> np.ndarray:
    """The atoms of one whole axis and their derivatives: shape (2, atoms, length)."""
    times = np.arange(float(length))[None]
    return sampled(np.array(poles[:, None], complex), times, np.array([float(length)]), np.ones(1, bool), True)


def at_origin(poles: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each atom's value at the first sample."""
    turns = wrap(poles.real * ((lengths - 1) / 2)).sum(axis=1)
    return np.exp(2 * np.pi * (np.minimum(poles.imag, 0) @ (lengths - 1) - 1j * turns))


@kernel
def _fill_fold(poles: np.ndarray, length: int, coarse: np.ndarray, fine: np.ndarray) -> None:
    width = fine.shape[1]
    for line, pole in enumerate(poles):
        step, value = np.exp(2j * math.pi * pole), 1 + 0j
        for j in range(width):
            fine[line, j] = value = 0j if abs(value.real) + abs(value.imag) < _VANISHED else value
            value *= step
        step = np.exp(2j * math.pi * (pole * width - np.rint(pole.real * width)))
        for i in range(coarse.shape[1]):
            is_due = i % _RESTART == 0 or abs(value.real) + abs(value.imag) < _VANISHED
            coarse[line, i] = value = _entry(pole, float(i * width), float(length)) if is_due else value * step


def folded(poles: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The atoms of one long axis as products: atom[i·width + j] = coarse[i]·fine[j], for a width near √length."""
    width = math.isqrt(length - 1) + 1
    coarse, fine = np.empty((len(poles), -(-length // width)), complex), np.empty((len(poles), width), complex)
    _fill_fold(np.array(poles, complex), length, coarse, fine)
    return coarse, fine


def on_grid(poles: np.ndarray, amplitudes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The sum of the atoms on a whole grid: shape (points, snapshots)."""
    if len(shape) == 1:
        first, *rest = folded(poles[:, 0], shape[0])
    else:
        first, *rest = (table(poles[:, axis], length)[0] for axis, length in enumerate(shape))
    return (first.T @ khatri_rao([*rest, amplitudes])).reshape(-1, amplitudes.shape[1])[: math.prod(shape)]
