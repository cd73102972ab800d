"""The data as covariances: one for snapshots, or one for each bin of a recording's short-time spectrum."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.fit.covariance import LEAST_NOISE

# A frame is so long that the band has this many bins, and that a wave crosses the array in this share of it.
_BINS, _CROSSING = 32, 1 / 16
# It is up to this many times longer, within as many times those bins: a shorter crossing blurs the responses less.
_LONGER = 4
# A short record gets shorter frames, so that there are this many; but a wave must cross in this share of one.
_FEWEST_FRAMES, _LONGEST_CROSSING = 8, 1 / 8
# One transform of a whole record fades in and out over this share of it, so that loud bins leak little.
_FADE = 0.1
# A signal's eigenvalue stands clear if it is this many times the next, and among this share of them.
_CLEAR, _RELIABLE = 3.0, 0.75
# Frames are transformed in batches of about this many samples.
_BATCH = 1 << 20
# No frame has fewer samples than this.
_SHORTEST = 8
# A band's end within this share of a bin holds that bin. A mean frequency lies within so many bins of its own.
_ON_BIN, _MOST_SHIFT = 1e-9, 1.5
# The mean square of the window 1 − cos.
_WINDOW_POWER = 1.5


@dataclass(frozen=True, eq=False)
class Bins:
    """`squares` are covariances of this many `snapshots`, each of mean diagonal 1 in units of its bin's `scales`².

    White noise of variance `least` is added to them and to every model: the responses are no more exact than that.
    `floors` has the covariance of each kind of noise in each bin, the white one first. `offset` is the RMS of
    what was taken from the snapshots as a constant.
    """

    squares: np.ndarray
    scales: np.ndarray
    snapshots: float
    least: np.ndarray
    floors: np.ndarray
    offset: float = 0.0

    @classmethod
    def of(cls, squares: np.ndarray, unit: float, snapshots: float, least: np.ndarray, *coloured: np.ndarray) -> "Bins":
        white = np.broadcast_to(np.eye(squares.shape[1]), squares.shape)
        powers = np.einsum("bii->b", squares).real / squares.shape[1]
        squares = squares / np.where(powers > 0, powers, 1)[:, None, None] + least[:, None, None] * white
        floors = np.ascontiguousarray(np.stack([white, *coloured], axis=1), complex)
        return cls(squares, unit * np.sqrt(powers), snapshots, least, floors)

    @property
    def is_recording(self) -> bool:
        """Only a recording has a diffuse floor."""
        return self.floors.shape[1] > 1

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        return np.maximum(np.linalg.eigvalsh(self.squares[0]), self.least[0])[::-1]

    @cached_property
    def signals(self) -> int:
        """How many of the first bin's eigenvalues stand clear of the rest. The last ones scatter too much to tell."""
        values = self._eigenvalues[: 1 + int(_RELIABLE * min(len(self._eigenvalues), self.snapshots))]
        return int(np.flatnonzero(values[:-1] > _CLEAR * values[1:]).max(initial=-1)) + 1

    def least_cost(self, rank: int) -> float:
        """That of the first bin with any covariance of this rank in white noise (Wax and Kailath, 1985)."""
        values = self._eigenvalues.copy()
        if rank < len(values):
            values[rank:] = values[rank:].mean()
        return self.snapshots * float(np.log(values).sum())


def unit_of(y: np.ndarray) -> float:
    return float(max(np.abs(y.real).max(), np.abs(y.imag).max() if np.iscomplexobj(y) else 0)) or 1.0


def of_snapshots(y: np.ndarray, error: float, worth: float) -> Bins:
    """`error` is the responses' relative one. The snapshots are `worth` so many independent ones."""
    values = y / (unit := unit_of(y))
    square = values @ values.conj().T / y.shape[1]
    return Bins.of(square[None] + 0j, unit, worth, np.array([max(LEAST_NOISE, error**2)]))


def frame_length(samples: int, width: float, crossing: float) -> int | None:
    """For a band of this `width` in cycles per sample, and an array that a wave takes this many samples to cross.

    None if the record is too short to be cut into frames.
    """
    if samples < (needed := max(2 / width, crossing, _SHORTEST)):
        raise bad_value(
            f"`y` has {samples} samples, and this `band` and array need {math.ceil(needed)}; pass a longer recording, "
            "or check that `sensors` and `speed` have the same unit of length"
        )
    shorter, longer = sorted([2 * _BINS / width, crossing / _CROSSING])
    wanted, longest = max(longer, _LONGER * shorter), 2 * samples / (_FEWEST_FRAMES + 1)
    if longest < max(2 / width, crossing / _LONGEST_CROSSING, _SHORTEST):
        return None
    return 2 * scipy.fft.next_fast_len(math.ceil(min(wanted, longest) / 2), real=True)


def _numbers(band: tuple[float, float], period: int, is_real: bool) -> np.ndarray:
    """Those of a transform's bins in the band. A real signal has no phase at 0 and at half the rate."""
    numbers = np.arange(math.ceil(band[0] * period - _ON_BIN), math.floor(band[1] * period + _ON_BIN) + 1)[:period]
    is_inner = (numbers > 0) & (2 * numbers < period)
    return numbers[is_inner] if is_real and is_inner.any() else numbers


def _fading(times: np.ndarray) -> np.ndarray:
    """Tukey's window, at these shares of the record."""
    return np.sin(np.pi / 2 * np.clip(np.minimum(times, 1 - times) / _FADE, 0, 1)) ** 2


def unshared(y: np.ndarray, band: tuple[float, float], delay: float) -> float:
    """The share of the power in `whole` that sensors so many samples apart do not share: waves at the record's ends."""
    y = np.nan_to_num(y)
    length, spectra = y.shape[1], scipy.fft.fft(y / unit_of(y))
    spectra[:, np.setdiff1d(np.arange(length), _numbers(band, length, False) % length)] = 0
    powers, times = (np.abs(scipy.fft.ifft(spectra)) ** 2).sum(axis=0), (np.arange(length) + 0.5) / length
    window = _fading(times)
    cut = 2 * ((_fading(times + delay / length) - window)[times > 0.5] ** 2).sum()
    return float(cut * np.average(powers, weights=1 - window) / (powers @ window**2 + TINY))


def whole(y: np.ndarray, band: tuple[float, float]) -> tuple[np.ndarray, float, int, np.ndarray]:
    """As `short_time`, from one transform. That is exact for a pulse, however long it takes to cross the array."""
    is_kept = ~np.isnan(y).any(axis=0)
    if not is_kept.any():
        raise bad_value("`y` has no time at which all sensors have a sample; fill the gaps")
    y = np.where(is_kept, y, 0)
    is_real, length, unit = not np.iscomplexobj(y), y.shape[1], unit_of(y)
    numbers, window = _numbers(band, length, is_real), _fading((np.arange(length) + 0.5) / length)
    values = scipy.fft.fft(y / unit * window)[:, numbers % length].T
    squares = values[:, :, None] * values[:, None].conj()
    return squares * ((2 if is_real else 1) / (length * window**2 @ is_kept)), unit, 1, numbers / length


def short_time(y: np.ndarray, band: tuple[float, float], length: int) -> tuple[np.ndarray, float, int, np.ndarray]:
    """Each bin's part of the covariance, its unit, the number of whole frames, and the bins' mean frequencies.

    Frames have a Hann window and overlap by half, and every second bin is used: so all are nearly independent.
    A bin's mean frequency comes from the window's derivative, by Auger and Flandrin's reassignment.
    """
    is_real, half, unit = not np.iscomplexobj(y), length // 2, unit_of(np.nan_to_num(y))
    numbers = _numbers(band, half, is_real)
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
    shifts = np.clip(pulls / (np.einsum("bii->b", squares).real + TINY), -_MOST_SHIFT, _MOST_SHIFT)
    return (
        squares * ((2 if is_real else 1) / (_WINDOW_POWER / 2 * count * length**2)),
        unit,
        count,
        (2 * numbers - shifts) / length,
    )
