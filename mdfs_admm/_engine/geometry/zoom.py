"""A long, complete series through a few windows of its FFT, so that a fit costs what the prior's width does.

White noise stays white in the bins, and an atom there is a ratio of two sines. Whatever lies beyond the windows
leaks in as a smooth curve, which is fitted beside the lines.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from mdfs_admm._core.model.components import Model, Steps, mirrored
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.shapes import shaped_atoms, term_degrees, terms_at
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._core.spectrum.frames import Frame
from mdfs_admm._engine.geometry.base import Filter, Geometry, RowAxis, Spectrum, Trace, mean_power

# What lies beyond a window is summed up by one line for each shell of bins, whose distances grow in this ratio.
_SHELL_RATIO = 1.5
# A leak is fitted where it may exceed this share of the noise's deviation; none is below the data's rounding.
_LEAK = 0.3
# A line with a bend or a gate is taken as plain within each block of the record. There are at least this many.
_BLOCKS = 512
# A line is determined by the bins within this many of its widths.
_FOCUS = 48
# Nearer to a bin than this sine, a kernel is taken from its angle; and from its series, below that square.
_CLOSE, _AT_BIN = 1e-3, 1e-6
# The order of the differences that cancel smooth leaks, and the quantile of them that shows the noise.
_DIFFERENCES, _QUIET = 4, 0.25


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
    return sorted((run - length if run[0] > length / 2 else run for run in runs), key=lambda run: run[0])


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
            if abs(turn.imag) < _CLOSE:  # the product has lost digits
                offset = frequency - bins[j] / length
                whole = math.floor(offset + 0.5)
                half = complex(rate, math.pi * (offset - whole))
                turn, factor = complex(math.cos(half.imag), math.sin(half.imag)), factor * (1 - 2 * (whole % 2))
                if (half.real**2 + half.imag**2) * length**2 < _AT_BIN:
                    factor *= (1 - 2 * ((bins[j] + length * whole) % 2)) * math.exp(-peak) * length
                    jets[0, atom, j] = factor * (1 + (length**2 - 1) / 6 * half * half)
                    jets[1, atom, j] = factor * 1j * math.pi * (length**2 - 1) / 3 * half
                    continue
            small = complex(sinh * turn.real, cosh * turn.imag)
            inverse = small.conjugate() * (1 / (small.real**2 + small.imag**2))
            value, slope = large * inverse, complex(cosh * turn.real, sinh * turn.imag)
            jets[0, atom, j] = factor * value
            jets[1, atom, j] = factor * 1j * math.pi * (length * crest - value * slope) * inverse


@kernel
def _real_rows(jets: np.ndarray) -> np.ndarray:
    """From the bins of the atoms and then of their conjugates: the atoms in the rows of a real signal."""
    count, bins = jets.shape[1] // 2, jets.shape[2]
    rows = np.empty((len(jets), count, 2 * bins), np.complex128)
    for block in range(len(jets)):
        sign = -1.0 if block else 1.0  # a conjugate's derivative changes sign
        for line in range(count):
            for j in range(bins):
                own = jets[block, line, j] * 0.5**0.5
                other = jets[block, count + line, j].conjugate() * (sign * 0.5**0.5)
                rows[block, line, j] = own + other
                rows[block, line, bins + j] = complex(own.imag - other.imag, other.real - own.real)
    return rows


class Zoom(Geometry):
    """`whole` is the record's `transform`. A real signal's rows are the bins' real parts, then the imaginary ones."""

    def __init__(self, problem: Problem, real: bool, whole: np.ndarray, windows: list[np.ndarray]) -> None:
        self.problem, self.real, self.windows = problem, real, windows
        (self._length,) = problem.shape
        self._bins = np.concatenate(windows)
        self._turns = np.exp(1j * np.pi * self._bins / self._length)
        self._sizes = np.sqrt(mean_power(whole))
        self.energy = float(np.vdot(problem.values, problem.values).real)
        self.target, self.bins = self._rows(whole[self._bins]).astype(complex), np.tile(self._bins, 1 + real)
        self._leaks = self._leak_basis(whole)

    def _rows(self, values: np.ndarray) -> np.ndarray:
        return np.vstack([values.real, values.imag]) if self.real else values

    def _values(self, rows: np.ndarray) -> list[np.ndarray]:
        """The inverse of `_rows`, window by window, and scaled so that white noise keeps its variance."""
        if self.real:
            rows = (rows[: len(self._bins)].real + 1j * rows[len(self._bins) :].real) / math.sqrt(2)
        return np.split(rows, np.cumsum([len(run) for run in self.windows])[:-1])

    def _plain(self, poles: np.ndarray) -> np.ndarray:
        jets = np.empty((2, len(poles), len(self._bins)), complex)
        _kernels(np.ascontiguousarray(poles, complex), self._bins, self._turns, self._length, jets)
        return jets

    @cached_property
    def _block_terms(self) -> np.ndarray:
        blocks = scipy.fft.next_fast_len(min(max(_BLOCKS, 2 * max(map(len, self.windows))), 8 * _BLOCKS))
        middles = (np.arange(blocks) + 0.5) * (self._length / blocks) - 0.5
        return terms_at(middles[None], self.lengths, len(term_degrees(1)))

    def _shaped(self, model: Model, terms: int) -> np.ndarray:
        """As `_plain`: the FFT of the values at the blocks' middles, times the transform of one block."""
        own = shaped_atoms(model.coefficients, model.gates, self._block_terms, self.lengths)
        own, poles = (np.vstack([own, own.conj()]), mirrored(model.poles)) if self.real else (own, model.poles)
        blocks = own.shape[1]
        factors = np.vstack([np.ones(blocks), 2j * np.pi * self._block_terms[:terms]])
        size, places = self._length / blocks, self._bins / self._length
        turns = np.rint(poles.real - places)
        block = np.sinc((poles - places - turns) * size) / np.sinc(poles - places - turns) * size
        sums = np.empty((1 + terms, *block.shape), complex)
        for line, turn in np.ndindex(len(poles), 3):  # a bin is taken in the period nearest to the line
            if (near := turns[line] % 3 == turn).any():
                bins = self._bins[near] + self._length * int(turns[line, near][0])
                shifts = np.exp(-1j * np.pi * (size - 1) * bins / self._length)
                sums[:, line, near] = scipy.fft.fft(factors * own[line])[:, bins % blocks] * shifts
        return sums * block / math.sqrt(self._length)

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
        if not places:
            return np.zeros((self.count, 0))
        lines = np.concatenate(places) / length + 0j
        leaks = (self._plain(lines)[0] * np.concatenate(heights)[:, None]).T / math.sqrt(length)
        if self.real and self._bins[0] == 1:  # a trend, which is no line
            slow = (1 - np.exp(-2j * np.pi / length)) / (1 - np.exp(-2j * np.pi * self._bins / length))
            leaks = np.hstack([leaks, sizes[1] * slow[:, None] ** np.arange(1, 4)])
        # Differences of differences cancel smooth leaks, and leave the noise of the quieter bins.
        gain = math.comb(2 * _DIFFERENCES, _DIFFERENCES)
        rough = np.sqrt((np.abs(np.diff(whole[self._bins], _DIFFERENCES, axis=0)) ** 2).mean(axis=1) / gain)
        least = max(_LEAK * 2 * float(np.quantile(rough, _QUIET)), self.problem.rounding * float(sizes.max()))
        leaks = leaks[:, np.linalg.norm(leaks, axis=0) > least / 4]
        basis, singular, _ = np.linalg.svd(leaks, full_matrices=False)
        basis = basis[:, singular > least][:, : len(self._bins) // 2]
        return np.asfortranarray(self._rows(np.hstack([basis, 1j * basis])) if self.real else basis)

    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        shaped = np.tile(model.shaped, 1 + self.real)
        jets = self._plain((mirrored(model.poles) if self.real else model.poles)[:, 0])[: 1 + terms]
        if not model.is_plain:
            jets = np.concatenate([jets, np.zeros((max(terms - 1, 0), *jets.shape[1:]))])
            jets[:, shaped] = self._shaped(model[model.shaped], terms)
        jets = _real_rows(jets) if self.real else jets
        if weights is not None:
            jets *= weights
        return self._framed(jets)

    def work(self, model: Model, filters: Sequence[Filter], whole: bool = False) -> float:
        leaks = self._leaks.shape[1] if len(self._leaks) == self.count else 0
        return super().work(model, filters, whole) + 4 * self.count * len(model) * leaks

    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        return self._leaks

    def scan(self, rows: np.ndarray, like: Model | None = None) -> Spectrum:
        """Each window is the FFT of a short series, which is weighted, padded and transformed again."""
        parts = []
        for part in self._values(rows):
            series = scipy.fft.ifft(part, axis=0)
            if like is not None:
                terms = terms_at(np.arange(len(part))[None] * self._length / len(part), self.lengths, like.terms)
                envelope = np.abs(shaped_atoms(like.coefficients, like.gates, terms, self.lengths))
                series *= envelope.T / math.sqrt(np.mean(envelope**2) + TINY)
            parts.append(mean_power(scipy.fft.fft(series, 2 * len(part), axis=0)))
        nodes = (self._bins[:, None] + [0, 0.5]).ravel() / self._length
        return Spectrum([nodes], np.concatenate(parts), (False,), self.real)

    def climb(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The boxes' centres. A scan covers all but the narrowest."""
        centres = self.problem.prior.centre
        boxes = np.argsort(self.problem.prior.width[:, 0], kind="stable")[:count]
        return centres[boxes], boxes

    def trace(self, rows: np.ndarray, frequency: np.ndarray) -> Trace:
        """From the nearest window, as if each value stood for the samples around it."""
        offsets = wrap(np.array([[1], [-1]][: 1 + self.real]) * frequency[0] - self._bins / self._length)
        is_mirrored, nearest = np.unravel_index(np.abs(offsets).argmin(), offsets.shape)
        window = int(np.searchsorted(np.cumsum([len(run) for run in self.windows]), nearest, "right"))
        run, part = self.windows[window], self._values(rows)[window]
        size = scipy.fft.next_fast_len(2 * len(run))
        times = np.arange(size) * (self._length / size)
        first = run[0] / self._length + np.rint((-1) ** is_mirrored * frequency[0] - run[0] / self._length)
        values = scipy.fft.ifft(part, size, axis=0) * np.exp(2j * np.pi * first * times)[:, None] * self._length**0.5
        terms = terms_at(times[None], self.lengths, len(term_degrees(1)))
        return Trace(
            times[None], terms, values.conj() if is_mirrored else values, np.full(size, self._length / size), True
        )

    def in_time(self, rows: np.ndarray) -> tuple[Sequence[RowAxis], np.ndarray]:
        parts = self._values(rows)
        times = np.concatenate([np.arange(len(part)) * (self._length / len(part)) for part in parts])
        powers = [mean_power(scipy.fft.ifft(part, axis=0, norm="ortho")) for part in parts]
        return [RowAxis(0, times, self._length)], np.concatenate(powers)

    def focus(self, model: Model) -> tuple[Geometry, Any]:
        centres = model.frequencies * [1, -1][: 1 + self.real]
        reaches = np.broadcast_to(_FOCUS * model.widths(self.lengths), centres.shape)
        near = (np.abs(wrap(self._bins[:, None] / self._length - centres.ravel())) < reaches.ravel()).any(axis=1)
        part, rows = copy.copy(self), np.flatnonzero(np.tile(near, 1 + self.real))
        part._bins, part._turns, part.target = self._bins[near], self._turns[near], self.target[rows]
        return part, rows

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The window that each line is in, or its mirror image is."""
        ends = np.array([(run[0], run[-1]) for run in self.windows]) / self._length
        ends = np.vstack([ends, -ends[:, ::-1]]) if self.real else ends
        offsets, halves = wrap(ends.mean(axis=1) - frequencies), np.ptp(ends, axis=1) / 2
        nearest = (np.abs(offsets) - halves).argmin(axis=1)
        centres = frequencies[:, 0] + offsets[np.arange(len(nearest)), nearest]
        return (centres - halves[nearest])[:, None], (centres + halves[nearest])[:, None]
