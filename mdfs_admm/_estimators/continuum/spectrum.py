"""The spectrum as a sum of tents of every width, from one node to the whole prior, and its fit.

The log-likelihood's slope in a node's power is seen − expected, with seen = Σ|bᴴC⁻¹y|² over the looks and
expected = Σ bᴴC⁻¹b, for the node's sampled atom b and the samples' covariance C. Each tent is scaled by the ratio of
the two, as in sparse Bayesian learning, but must exceed one by more than chance would. So a flat stretch stays one
wide tent, and a line becomes a few nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from mdfs_admm._estimators.continuum.nodes import NodeGrid, Ruler, outer
from mdfs_admm._estimators.continuum.sums import ROUNDING, TINY

# A tent that explains nothing yet grows only if it is seen this many standard deviations above what is expected.
_SIGNIFICANCE = 4.5
# Each kind of tent is this many times wider than the last. Finer ladders gained nothing.
_LADDER = 3.0
# The most that a tent changes in a round.
_STRIDE = 10.0
# The share of the samples' power that the fit starts from. What might as well be white noise then stays noise.
START = 0.03
# Equal power starts from this share.
FLAT_START = 0.9
# Where a white floor may be noise, a tent counts as no more looks than this, once it has had that many rounds to grow.
_DOUBTED, _GROWING = 16, 5
# The root of the looks at which a fading tent's step may double.
_CAUTION = 16.0
# Up to this many entries a dense product is quicker than a sparse one.
_DENSE = 1 << 14
# A tent with fewer looks than this is now and then very faint, and gains nothing by it.
_FEW_LOOKS = 3
# Divisors stay positive: a tent's height at its foot, its room outside the prior, and its share of what is expected.
_FOOT, _SPECK, _NEGLIGIBLE = 1e-12, 1e-100, 1e-30


def along(matrices: Sequence[Any], tensor: np.ndarray) -> np.ndarray:
    """Apply a matrix to each leading axis. None leaves its axis alone."""
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            moved = tensor.swapaxes(0, axis)
            tensor = (matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]).swapaxes(0, axis)
    return tensor


def packed(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] > _DENSE:
        return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
    return np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)


def within(ruler: Ruler, bins: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of nodes less than so many bins apart, with a weight that falls from 1 to 0 over that distance."""
    places = ruler.frequencies * ruler.span / bins
    order = np.argsort(places)
    starts, stops = (np.searchsorted(places[order], places + side) for side in (-1, 1))
    rows = np.repeat(np.arange(len(places)), stops - starts)
    columns = order[np.arange(len(rows)) + np.repeat(stops - np.cumsum(stops - starts), stops - starts)]
    return rows, columns, np.cos(np.pi / 2 * (places[rows] - places[columns])) ** 2


@dataclass(frozen=True, eq=False)
class _Tents:
    """Those of one axis. `heights` has a row per tent and a column per node; the last tent is the flat one.

    `bins` is how many each spans, and `rivals` sums over those that lie too close to be told from it.
    """

    heights: Any
    transposed: Any
    bins: np.ndarray
    rivals: Any

    @classmethod
    def of(cls, ruler: Ruler) -> "_Tents":
        size = len(ruler)
        nodes, places = np.arange(size), (ruler.frequencies - ruler.frequencies.min()) * ruler.span
        rows, columns, values, count = [nodes], [nodes], [np.ones(size)], size
        reach = 1.0
        while places.max() > _LADDER / 2 * reach:
            steps = places * (math.ceil(places.max() / reach) / places.max())
            below = np.minimum(steps.astype(int), math.ceil(places.max() / reach) - 1)
            used, numbers = np.unique(np.r_[below, below + 1], return_inverse=True)
            rows.append(count + numbers)
            columns.append(np.r_[nodes, nodes])
            values.append(np.clip(np.r_[below + 1 - steps, steps - below], _FOOT, 1))
            count, reach = count + len(used), reach * _LADDER
        if size > 1:
            rows.append(np.full(size, count))
            columns.append(nodes)
            values.append(np.ones(size))
            count += 1
        row, column, value = np.hstack(rows), np.hstack(columns), np.hstack(values)
        first, second = (np.bincount(row, value**power * ruler.cells[column]) for power in (1, 2))
        wide = np.arange(size, count)
        one, other, nearness = within(ruler, 1)
        return cls(
            packed(row, column, value, (count, size)),
            packed(column, row, value, (size, count)),
            np.maximum(first**2 / second, 1),
            packed(np.r_[one, wide], np.r_[other, wide], np.r_[nearness, np.ones(len(wide))], (count, count)),
        )


class TentSpectrum:
    """`shape` has the nodes' powers, which sum to one. The samples have `count` directions in the prior.

    `parameters` is the number of tents that the samples determine. If the prior `fills` all the samples' directions,
    a white floor is as likely signal as noise, and is left to the noise.
    """

    def __init__(self, nodes: NodeGrid, count: float, fills: bool) -> None:
        self._fills, self._rounds = fills, 0
        self.nodes = nodes
        self.parameters = 0.0
        self._tents = [_Tents.of(ruler) for ruler in nodes.rulers]
        share = min(1, count / nodes.mass.sum())
        self._bins = np.maximum(outer([tents.bins for tents in self._tents]) * share, 1)
        self._room = along([tents.heights for tents in self._tents], nodes.mass) * share + _SPECK
        self._weights = np.ones(self._bins.shape)
        self._reshape()

    def _reshape(self) -> float:
        powers = self.nodes.mass * along([tents.transposed for tents in self._tents], self._weights)
        total = float(powers.sum())
        self._weights /= total
        self.shape = powers / total
        return total

    @property
    def sharpness(self) -> float:
        """The share of the power that single nodes hold."""
        return float(np.vdot(self.nodes.mass, self._weights[tuple(slice(side) for side in self.shape.shape)]))

    def _ratios(self, seen: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each tent: seen over expected, and the latter."""
        heights = [tents.heights for tents in self._tents]
        seen, expected = (along(heights, self.nodes.mass * values) for values in (seen, expected))
        tiny = _NEGLIGIBLE * expected.max() + TINY
        return (seen + tiny) / (expected + tiny), expected

    def is_in_doubt(self, seen: np.ndarray, expected: np.ndarray, looks: float) -> bool:
        """Whether changing some tent gains more likelihood than the best of so many does by chance."""
        ratios, looks_at = self._ratios(seen, expected)[0], self._bins * looks
        gains = np.where((ratios < 1) & (looks_at < _FEW_LOOKS), 0, looks_at * (ratios - 1 - np.log(ratios)))
        return bool(gains.max() > math.log(gains.size) + _SIGNIFICANCE)

    def update(self, seen: np.ndarray, expected: np.ndarray, looks: float, power: float) -> float:
        """One round, for a signal of this `power` in so many `looks`. Returns the factor by which that changes."""
        taken = along([tents.heights for tents in self._tents], power * self.shape * expected) / (self._room * looks)
        ratios, expected = self._ratios(seen, expected)
        looks_at, self._rounds = self._bins * looks, self._rounds + 1
        gains = power * self._weights * expected / looks_at
        used = np.minimum(along([tents.rivals for tents in self._tents], gains), 1)
        trusted = np.minimum(looks_at, _DOUBTED) if self._fills and self._rounds > _GROWING else looks_at
        ratios /= 1 + _SIGNIFICANCE * (1 - used) / np.sqrt(trusted)
        # A faint tent fades ever more slowly. Where it has many looks, a step nearer to Newton's is safe.
        ratios **= np.where(ratios < 1, np.clip(0.5 / (taken + ROUNDING), 1, 1 + np.sqrt(looks_at) / _CAUTION), 1)
        self._weights *= np.clip(ratios, 1 / _STRIDE, _STRIDE)
        self.parameters = float(np.sum(gains * used * looks_at / (1 + used**2 * looks_at)))
        return self._reshape()
