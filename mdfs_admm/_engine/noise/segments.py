"""A floor over the bins of an FFT, where Whittle's likelihood is exact: the best partition into levels.

The partition is found by dynamic programming, as for Scargle's Bayesian blocks.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from mdfs_admm._core.model.floor import Profile
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._engine.geometry.base import mean_power
from mdfs_admm._engine.noise.model import Term

# The bins are pooled into about this many cells first, since the work grows with their square.
CELLS = 320
# Noise is at most this many times the power of the record around it.
_CEILING = 4.0
# A segment needs more than this many complex numbers. An empty one counts as the second.
_FEWEST, _EMPTY = 1.5, 1e-9
# Levels that are joined settle in this many rounds.
_ROUNDS = 8
# The highest few peaks get this many finer cells on each side, which reach over so many bins.
_PEAKS, _FINE_CELLS, _REACH = 4, 16, 100


@kernel
def _partition(energies: np.ndarray, counts: np.ndarray, penalty: float) -> np.ndarray:
    """For each edge, the one before it in the best partition up to it. The arguments are cumulative."""
    best, previous = np.zeros(len(counts)), np.zeros(len(counts), np.intp)
    for end in range(1, len(counts)):
        best[end], energy = math.inf, 1e-300
        for start in range(end - 1, -1, -1):
            count, energy = counts[end] - counts[start] + _EMPTY, energy + energies[start]
            score = best[start] + count * math.log(energy / count) + penalty
            if score < best[end] and (count > _FEWEST or start == 0):
                best[end], previous[end] = score, start
    return previous


def levels_of(places: np.ndarray, energies: np.ndarray, counts: np.ndarray, penalty: float) -> tuple[np.ndarray, int]:
    """The log-level at these rising places, which have this energy in this many complex numbers; and its segments.

    It is constant on each segment, or joins their middles, whichever is likelier.
    """
    previous, edges = _partition(energies, np.append(0, np.cumsum(counts)), penalty), [len(places)]
    while edges[0]:
        edges.insert(0, previous[edges[0]])
    starts, sizes = edges[:-1], np.diff(edges)
    totals = np.add.reduceat(counts, starts) + _EMPTY
    logs = np.log(np.add.reduceat(energies, starts) / totals + TINY)
    steps, middles = np.repeat(logs, sizes), np.add.reduceat(places * (counts + _EMPTY), starts) / totals
    hats = np.array([np.interp(places, middles, own) for own in np.eye(len(middles))])
    for _ in range(_ROUNDS):
        logs += np.log((hats @ (energies * np.exp(-logs @ hats)) + _EMPTY) / (hats @ counts + _EMPTY)).clip(-2, 2)
    return min(steps, logs @ hats, key=lambda own: own @ counts + energies @ np.exp(-own)), len(starts)


def _cells(places: np.ndarray, power: np.ndarray, least: int) -> np.ndarray:
    """The cell of each place: even ones, and finer ones towards the highest few peaks."""
    edges, power = [np.arange(0, len(places), max(least, 2 * len(places) // CELLS))], power.copy()
    offsets = least * np.unique(np.geomspace(1, _REACH, _FINE_CELLS).astype(np.intp)) - least // 2
    for _ in range(_PEAKS if 2 * len(places) > least * CELLS else 0):
        edges += [power.argmax() + offsets, power.argmax() - offsets]
        power[max(0, power.argmax() - _REACH) : power.argmax() + _REACH] = 0
    starts = np.unique(np.concatenate(edges).clip(0, len(places) - 1))
    return np.searchsorted(starts, np.arange(len(places)), "right") - 1


class Segments(Term):
    """`shares` is the part of each row's noise that is left in the residual. No level is narrower than `least` bins.

    None is far above the `record` itself, or it would excuse lines that only cancel each other.
    """

    def __init__(
        self,
        bins: np.ndarray,
        length: int,
        residual: np.ndarray,
        shares: np.ndarray,
        real: bool,
        least: int,
        record: np.ndarray | None = None,
    ) -> None:
        places, rows = np.unique((bins + length // 2) % length - length // 2, return_inverse=True)
        squares = (residual.real**2 + residual.imag**2).sum(axis=1)
        own = _cells(places, np.bincount(rows, squares), least)
        cells, worth = own[rows], residual.shape[1] / (1 + real)
        middles = np.bincount(own, places) / np.bincount(own)
        each = math.log(own[-1] + 1) + math.log(residual.size) / 2 + 1
        energies = np.bincount(cells, squares)
        if record is not None:
            ceilings = maximum_filter1d(np.bincount(cells, mean_power(record)) / np.bincount(cells), 3)
            energies = np.minimum(energies, _CEILING * ceilings * np.bincount(cells) * residual.shape[1])
        logs, self.count = levels_of(middles, energies, worth * np.bincount(cells, shares), each)
        logs = logs - logs[cells].mean()
        self.weights, self.penalty = np.exp(-logs[cells] / 2), each * (self.count - 1)
        self.coefficients, self._profile = 2 * (self.count - 1), Profile(0, places / length, logs[own], real)

    @property
    def profile(self) -> Profile:
        return self._profile

    def passband(self, coherence: float) -> Profile:
        """For a line midway between bins, whose side lobes reach beyond a hill."""
        inverse, size = np.exp(-self._profile.values), scipy.fft.next_fast_len(2 * len(self._profile.nodes), real=True)
        shares = 1 / (scipy.fft.fftfreq(size, 1 / size) ** 2 + 0.25)
        spread = scipy.fft.rfft(inverse, size) * scipy.fft.rfft(shares / shares.sum())
        lobes = scipy.fft.irfft(spread, size)[: len(inverse)]
        return replace(self._profile, values=-np.log(np.maximum(lobes, 1e-14 * inverse.max())))
