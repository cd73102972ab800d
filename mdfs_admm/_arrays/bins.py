"""The data as covariances: one for snapshots, or one for each bin of a recording's short-time spectrum."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from mdfs_admm._fit.covariance import LEAST_NOISE
from mdfs_admm._model.errors import bad_value

# A frame is so long that the band has this many bins, and that a wave crosses the array in this share of it.
_BINS, _CROSSING = 32, 1 / 16
# It is up to this many times longer, within as many times those bins: a shorter crossing blurs the responses less.
_LONGER = 4
# A short record gets shorter frames, so that there are this many; but a wave must cross in this share of one.
_FEWEST_FRAMES, _LONGEST_CROSSING = 8, 1 / 4
# Frames are transformed in batches of about this many samples.
_BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Bins:
    """`squares` are covariances of this many `snapshots`, each of mean diagonal 1 in units of its bin's `scales`².

    White noise of variance `least` is added to them and to every model: the responses are no more exact than that.
    `floors` has the covariance of each kind of noise in each bin, the white one first.
    """

    squares: np.ndarray
    scales: np.ndarray
    snapshots: int
    least: np.ndarray
    floors: np.ndarray

    @classmethod
    def of(cls, squares: np.ndarray, unit: float, snapshots: int, least: np.ndarray, *coloured: np.ndarray) -> "Bins":
        white = np.broadcast_to(np.eye(squares.shape[1]), squares.shape)
        powers = np.einsum("bii->b", squares).real / squares.shape[1]
        squares = squares / np.where(powers > 0, powers, 1)[:, None, None] + least[:, None, None] * white
        floors = np.ascontiguousarray(np.stack([white, *coloured], axis=1), complex)
        return cls(squares, unit * np.sqrt(powers), snapshots, least, floors)


def _unit(y: np.ndarray) -> float:
    return float(max(np.abs(y.real).max(), np.abs(y.imag).max() if np.iscomplexobj(y) else 0)) or 1.0


def of_snapshots(y: np.ndarray, error: float) -> Bins:
    """`error` is the responses' relative one."""
    values = y / (unit := _unit(y))
    square = values @ values.conj().T / y.shape[1]
    return Bins.of(square[None] + 0j, unit, y.shape[1], np.array([max(LEAST_NOISE, error**2)]))


def frame_length(samples: int, width: float, crossing: float) -> int:
    """For a band of this `width` in cycles per sample, and an array that a wave takes this many samples to cross."""
    shorter, longer = sorted([2 * _BINS / width, crossing / _CROSSING])
    wanted, least = max(longer, _LONGER * shorter), max(2 / width, crossing / _LONGEST_CROSSING, 8)
    if samples < least:
        raise bad_value(
            f"`y` has {samples} samples, and this `band` and array need {math.ceil(least)}; pass a longer recording, "
            "or check that `sensors` and `speed` have the same unit of length"
        )
    length = max(least, min(wanted, 2 * samples / (_FEWEST_FRAMES + 1)))
    return min(2 * scipy.fft.next_fast_len(math.ceil(length / 2), real=True), samples // 2 * 2)


def short_time(y: np.ndarray, band: tuple[float, float], length: int) -> tuple[np.ndarray, float, int, np.ndarray]:
    """Each bin's part of the covariance, its unit, the number of whole frames, and the bins' mean frequencies.

    Frames have a Hann window and overlap by half, and every second bin is used: so all are nearly independent.
    A bin's mean frequency comes from the window's derivative, by Auger and Flandrin's reassignment.
    """
    is_real, half, unit = not np.iscomplexobj(y), length // 2, _unit(np.nan_to_num(y))
    numbers = np.arange(math.ceil(band[0] * half - 1e-9), math.floor(band[1] * half + 1e-9) + 1)[:half]
    if is_real and (is_inner := (numbers > 0) & (2 * numbers < half)).any():
        numbers = numbers[is_inner]
    angles = 2 * np.pi * np.arange(length) / length
    frames = sliding_window_view(y, length, axis=1)[:, ::half]
    squares, pulls, count = np.zeros((len(numbers), len(y), len(y)), complex), np.zeros(len(numbers)), 0

    def spectra(batch: np.ndarray, window: np.ndarray) -> np.ndarray:
        folded = batch[..., :half] * window[:half] + batch[..., half:] * window[half:]
        return (scipy.fft.rfft if is_real else scipy.fft.fft)(folded)[..., numbers % half].transpose(2, 0, 1)

    for start in range(0, frames.shape[1], step := max(1, _BATCH // (len(y) * length))):
        batch = frames[:, start : start + step]
        batch = batch[:, ~np.isnan(batch).any(axis=(0, 2))] / unit
        values = np.ascontiguousarray(spectra(batch, 1 - np.cos(angles)))
        squares += values @ values.conj().transpose(0, 2, 1)
        pulls += (spectra(batch, np.sin(angles)) * values.conj()).imag.sum(axis=(1, 2))
        count += batch.shape[1]
    if count == 0:
        raise bad_value(f"`y` has no stretch of {length} samples without a missing one; fill or cut the gaps")
    shifts = np.clip(pulls / (np.einsum("bii->b", squares).real + 1e-300), -1.5, 1.5)
    return squares * ((1 + is_real) / (0.75 * count * length**2)), unit, count, (2 * numbers - shifts) / length
