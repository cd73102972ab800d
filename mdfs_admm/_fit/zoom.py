"""A long, complete series through a few windows of its FFT, so that a fit costs what the prior's width does.

White noise stays white in the bins, and an atom there is a ratio of two sines. Whatever lies beyond the windows
leaks in as a smooth curve, which is fitted beside the lines.
"""

import math

import numpy as np
import scipy.fft
import scipy.linalg

from mdfs_admm._fit.model import mirrored
from mdfs_admm._fit.record import Record, Spectrum
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._runtime.jit import kernel
from mdfs_admm._spectrum.frames import DenseFrame, Frame

# What lies beyond a window is summed up by one line for each shell of bins, whose distances grow in this ratio.
_SHELL_RATIO = 1.5
# A leak is fitted where it may exceed this share of the noise's deviation; none is below the data's rounding.
_LEAK = 0.3
# Below this a sine is taken from its own angle, and not from those of the atom and the bin.
_NEAR_ZERO = 1e-3


def transform(values: np.ndarray, real: bool) -> np.ndarray:
    """The unitary FFT of each column. For a real signal, the first half, scaled to hold all the energy."""
    if real:
        return math.sqrt(2) * scipy.fft.rfft(values.real, axis=0, norm="ortho")
    return scipy.fft.fft(values, axis=0, norm="ortho")


def windows_around(bands: np.ndarray, margins: np.ndarray | float, length: int, real: bool) -> list[np.ndarray]:
    """Runs of bins, as few as cover these bands and their margins. A real signal has only those inside (0, ½)."""
    covered = np.zeros(length, bool)
    for (low, high), margin in zip(bands * length, np.broadcast_to(margins, len(bands)), strict=True):
        covered[np.arange(math.floor(low - margin), math.ceil(high + margin) + 1) % length] = True
    if real:
        covered[1:] |= covered[:0:-1]
        covered[0] = covered[(length + 1) // 2 :] = False
    bins = np.flatnonzero(covered)
    runs = np.split(bins, 1 + np.flatnonzero(np.diff(bins) > 1))
    if len(runs) > 1 and covered[0] and covered[-1]:
        runs = [np.r_[runs[-1] - length, runs[0]], *runs[1:-1]]
    return sorted((run - length * (run[0] > length / 2) for run in runs), key=lambda run: run[0])


@kernel
def _kernels(poles: np.ndarray, bins: np.ndarray, turns: np.ndarray, length: int, jets: np.ndarray) -> None:
    """Fill `jets` (2, atoms, bins) with the unitary FFT of the atoms and of their derivatives.

    Σ exp(z (k − middle)) = sinh(n z/2) / sinh(z/2), with z/2 = rate + i·angle, scaled to an envelope that peaks at 1.
    `turns` is exp(iπ bin/n).
    """
    for atom in range(len(poles)):
        frequency, rate = poles[atom].real, -math.pi * poles[atom].imag
        own = complex(math.cos(math.pi * frequency), math.sin(math.pi * frequency))
        sinh, cosh = math.sinh(rate), math.cosh(rate)
        cycles = frequency * (length / 2)
        cycles = 2 * math.pi * (cycles - math.floor(cycles + 0.5))
        phase, peak = complex(math.cos(cycles), math.sin(cycles)), (length - 1) * abs(rate)
        rising, falling = math.exp(length * rate - peak) / 2, math.exp(-length * rate - peak) / 2
        large, crest = rising * phase - falling * phase.conjugate(), rising * phase + falling * phase.conjugate()
        for j in range(len(bins)):
            turn, factor = own * turns[j].conjugate(), turns[j] / math.sqrt(length)
            if abs(turn.imag) < _NEAR_ZERO:  # the product has lost digits
                offset = frequency - bins[j] / length
                whole = math.floor(offset + 0.5)
                half = complex(rate, math.pi * (offset - whole))
                turn, factor = complex(math.cos(half.imag), math.sin(half.imag)), factor * (1 - 2 * (whole % 2))
                if (half.real**2 + half.imag**2) * length**2 < 1e-6:
                    factor *= (1 - 2 * ((bins[j] + length * whole) % 2)) * math.exp(-peak) * length
                    jets[0, atom, j] = factor * (1 + (length**2 - 1) / 6 * half * half)
                    jets[1, atom, j] = factor * 1j * math.pi * (length**2 - 1) / 3 * half
                    continue
            small = complex(sinh * turn.real, cosh * turn.imag)
            inverse = small.conjugate() * (1 / (small.real**2 + small.imag**2))
            value, slope = large * inverse, complex(cosh * turn.real, sinh * turn.imag)
            jets[0, atom, j] = factor * value
            jets[1, atom, j] = factor * 1j * math.pi * (length * crest - value * slope) * inverse


class Zoom(Record):
    """`whole` is the record's `transform`. A real signal's rows are the bins' real parts, then the imaginary ones."""

    def __init__(self, problem: Problem, real: bool, whole: np.ndarray, windows: list[np.ndarray]) -> None:
        self.problem, self.real, self.windows = problem, real, windows
        (self._length,) = problem.shape
        self._bins = np.concatenate(windows)
        self._turns = np.exp(1j * np.pi * self._bins / self._length)
        self._sizes = np.sqrt((whole.real**2 + whole.imag**2).mean(axis=1))
        self._whole_energy = float(self._sizes @ self._sizes) * problem.snapshots
        self.target = self._rows(whole[self._bins]).astype(complex)
        self.count = len(self.target)
        self._leaks = self._leak_basis(whole)
        # The share of each bin's noise that the leaks leave in the residual.
        self._left = 1 - (np.abs(self._leaks) ** 2).sum(axis=1).reshape(1 + real, -1).mean(axis=0)

    @property
    def energy(self) -> float:
        return self._whole_energy

    def _rows(self, values: np.ndarray) -> np.ndarray:
        return np.vstack([values.real, values.imag]) if self.real else values

    def _jets(self, poles: np.ndarray) -> np.ndarray:
        jets = np.empty((2, len(poles), len(self._bins)), complex)
        _kernels(np.ascontiguousarray(poles, complex), self._bins, self._turns, self._length, jets)
        return jets

    def _leak_basis(self, whole: np.ndarray) -> np.ndarray:
        """The shapes that the rest of the record can give the windows, as far as they could rise above the noise."""
        length, sizes = self._length, self._sizes
        if self.real:
            sizes = np.r_[sizes, sizes[1 : (length + 1) // 2][::-1]]
        ends = np.array([(run[0], run[-1]) for run in self.windows])
        if self.real:
            ends = np.vstack([ends, -ends[::-1, ::-1]])
        ends = ends[np.argsort(ends[:, 0] % length)]
        places, heights = [], []
        for first, gap in zip(ends[:, 1] + 1, (np.roll(ends[:, 0], -1) - ends[:, 1] - 1) % length, strict=True):
            if gap == 0:
                continue
            steps = np.unique((_SHELL_RATIO ** np.arange(math.log(gap / 2 + 1, _SHELL_RATIO))).astype(int)) - 1
            starts = np.unique(np.r_[steps, gap - 1 - steps])
            heights.append(np.maximum.reduceat(np.roll(sizes, -first)[:gap], starts))
            places.append(first + starts + np.where(starts < gap / 2, 0.5, -0.5))
        lines = np.concatenate(places) / length + 0j
        leaks = (self._jets(lines)[0] * np.concatenate(heights)[:, None]).T / math.sqrt(length)
        if self.real and self._bins[0] == 1:  # a trend, which is no line
            slow = (1 - np.exp(-2j * np.pi / length)) / (1 - np.exp(-2j * np.pi * self._bins / length))
            leaks = np.hstack([leaks, sizes[1] * slow[:, None] ** np.arange(1, 4)])
        # Differences of differences cancel smooth leaks, and leave the noise of the quieter bins.
        rough = np.sqrt((np.abs(np.diff(whole[self._bins], 4, axis=0)) ** 2).mean(axis=1) / 70)
        least = max(_LEAK * 2 * float(np.quantile(rough, 0.25)), self.problem.rounding * float(sizes.max()))
        basis, singular, _ = scipy.linalg.svd(leaks, full_matrices=False, check_finite=False)
        basis = basis[:, singular > least][:, : len(self._bins) // 2]
        return np.asfortranarray(self._rows(np.hstack([basis, 1j * basis])) if self.real else basis, complex)

    def frame(self, poles: np.ndarray) -> Frame:
        jets = self._jets((mirrored(poles) if self.real else poles)[:, 0])
        if self.real:
            own, other = jets[:, : len(poles)], jets[:, len(poles) :].conj() * np.array([1, -1])[:, None, None]
            rows = np.concatenate([own + other, -1j * (own - other)], axis=2) / math.sqrt(2)
            jets = np.concatenate([rows, rows.conj() * np.array([1, -1])[:, None, None]], axis=1)
        return DenseFrame(jets)

    def fixed(self, degree: int) -> np.ndarray:
        return self._leaks

    def spectrum(self, residual: np.ndarray, decays: np.ndarray | None = None) -> Spectrum:
        """Each window is the FFT of a short series, which is weighted, padded and transformed again."""
        values = residual
        if self.real:
            values = (residual[: len(self._bins)].real + 1j * residual[len(self._bins) :].real) / math.sqrt(2)
        parts = []
        for part in np.split(values, np.cumsum([len(run) for run in self.windows])[:-1]):
            exponents = np.linspace(0, 0 if decays is None else -decays[0] * self._length, len(part), endpoint=False)
            envelope = np.exp(exponents - exponents.max())
            series = scipy.fft.ifft(part, axis=0) * (envelope / np.sqrt(np.mean(envelope**2)))[:, None]
            parts.append((np.abs(scipy.fft.fft(series, 2 * len(part), axis=0)) ** 2).mean(axis=1))
        nodes = (self._bins[:, None] + [0, 0.5]).ravel() / self._length
        return Spectrum([nodes], np.concatenate(parts), (False,))

    def bins(self, spectrum: Spectrum) -> tuple[list[np.ndarray], np.ndarray, float]:
        usable = self._left > 0.5
        nodes, power = wrap(spectrum.nodes[0][::2][usable]), spectrum.power[::2][usable] / self._left[usable]
        order = np.argsort(nodes, kind="stable")
        return [nodes[order]], power[order], 1.0

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The window that each line is in, or its mirror image is."""
        ends = np.array([(run[0], run[-1]) for run in self.windows]) / self._length
        ends = np.vstack([ends, -ends[:, ::-1]]) if self.real else ends
        offsets, halves = wrap(ends.mean(axis=1) - frequencies), np.ptp(ends, axis=1) / 2
        nearest = (np.abs(offsets) - halves).argmin(axis=1)
        centres = frequencies[:, 0] + offsets[np.arange(len(nearest)), nearest]
        return (centres - halves[nearest])[:, None], (centres + halves[nearest])[:, None]
