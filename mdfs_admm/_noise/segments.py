"""A floor over the bins of an FFT, where Whittle's likelihood is exact: the best partition into levels.

The partition is found by dynamic programming, as for Scargle's Bayesian blocks.
"""

import math

import numpy as np

from mdfs_admm._model.floor import Profile
from mdfs_admm._noise.model import Term
from mdfs_admm._runtime.jit import kernel

# The bins are pooled into about this many cells first, since the work grows with their square.
CELLS = 320


@kernel
def _partition(energies: np.ndarray, counts: np.ndarray, penalty: float) -> np.ndarray:
    """For each edge, the one before it in the best partition up to it. The arguments are cumulative."""
    best, previous = np.zeros(len(counts)), np.zeros(len(counts), np.intp)
    for end in range(1, len(counts)):
        best[end], energy = math.inf, 1e-300
        for start in range(end - 1, -1, -1):
            count, energy = counts[end] - counts[start] + 1e-9, energy + energies[start]
            score = best[start] + count * math.log(energy / count) + penalty
            if score < best[end] and (count > 1.5 or start == 0):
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
    totals = np.add.reduceat(counts, starts) + 1e-9
    logs = np.log(np.add.reduceat(energies, starts) / totals + 1e-300)
    steps, middles = np.repeat(logs, sizes), np.add.reduceat(places * (counts + 1e-9), starts) / totals
    hats = np.array([np.interp(places, middles, own) for own in np.eye(len(middles))])
    for _ in range(8):
        logs += np.log((hats @ (energies * np.exp(-logs @ hats)) + 1e-9) / (hats @ counts + 1e-9)).clip(-2, 2)
    return min(steps, logs @ hats, key=lambda own: own @ counts + energies @ np.exp(-own)), len(starts)


def _cells(places: np.ndarray, power: np.ndarray, least: int) -> np.ndarray:
    """The cell of each place: even ones, and finer ones towards the highest few peaks."""
    edges, power = [np.arange(0, len(places), max(least, 2 * len(places) // CELLS))], power.copy()
    offsets = least * np.unique(np.geomspace(1, 100, 16).astype(np.intp)) - least // 2
    for _ in range(4 * (2 * len(places) > least * CELLS)):
        edges += [power.argmax() + offsets, power.argmax() - offsets]
        power[max(0, power.argmax() - 100) : power.argmax() + 100] = 0
    starts = np.unique(np.concatenate(edges).clip(0, len(places) - 1))
    return np.searchsorted(starts, np.arange(len(places)), "right") - 1


class Segments(Term):
    """`shares` is the part of each row's noise that is left in the residual. No level is narrower than `least` bins."""

    def __init__(self, bins: np.ndarray, length: int, residual: np.ndarray, shares: np.ndarray, real: bool, least: int):
        places, rows = np.unique((bins + length // 2) % length - length // 2, return_inverse=True)
        squares = (residual.real**2 + residual.imag**2).sum(axis=1)
        own = _cells(places, np.bincount(rows, squares), least)
        cells, worth = own[rows], residual.shape[1] / (1 + real)
        middles, each = (
            np.bincount(own, places) / np.bincount(own),
            math.log(own[-1] + 1) + math.log(residual.size) / 2 + 1,
        )
        logs, self.count = levels_of(middles, np.bincount(cells, squares), worth * np.bincount(cells, shares), each)
        logs = logs - logs[cells].mean()
        self.weights, self.penalty = np.exp(-logs[cells] / 2), each * (self.count - 1)
        self.coefficients, self._profile = 2 * (self.count - 1), Profile(0, places / length, logs[own], real)

    @property
    def profile(self) -> Profile:
        return self._profile
