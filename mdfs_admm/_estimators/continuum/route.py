"""Which fits a problem can afford."""

import math
from collections.abc import Sequence

import numpy as np

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.continuum import factors, iterative
from mdfs_admm._estimators.continuum.factored import Factored
from mdfs_admm._estimators.continuum.factors import Group
from mdfs_admm._estimators.continuum.iterative import Iterative
from mdfs_admm._estimators.continuum.nodes import count_by_band, count_on_lattice, distinct_boxes

# Complex multiplications in a round of the dense fit. Past the first, about 0.1 s, conjugate gradients are quicker.
# Below the second a fit is cheap enough for finer nodes, or to try a joint spectrum beside one per axis.
_DENSE, _CHEAP = 2e8, 1e7
# Nodes in a bin, usually and where the fit is cheap.
_COARSE, _FINE = 2.0, 4.0
# A band of b bins has about b + this + that·log(1 + b) directions above rounding.
_SPARE_DIRECTIONS, _SKIRT = 4, 3
# Costs in multiplications: of an exponential; of a tent; of an eigendecomposition, over its order cubed.
_EXPONENTIAL, _TENT, _EIGH = 50, 200, 4
# Real arithmetic, or a Hermitian product in the set-up, takes this share of the work. The set-up serves so many rounds.
_QUARTER, _ROUNDS = 0.25, 12
# The bytes of an entry. The dense fit holds so many arrays of the atoms' size, of the patterns' and of the tents'.
_BYTES, _ATOMS, _PATTERNS, _TENTS = 16.0, 4, 3, 4
# Conjugate gradients hold so many arrays for each column, their FFTs apart: of the lattice's size, and of the samples'.
_VECTORS, _SAMPLE_VECTORS = 10, 3


def _dense_cost(observed: Observed, axes: Sequence[int], count: int, per_bin: float) -> tuple[float, float]:
    """The multiplications in a round, with a share of the set-up's, and the bytes."""
    nodes, combinations = count_by_band(observed, axes, per_bin)
    bins = observed.widths[distinct_boxes(observed, axes)][:, axes] * observed.spans[list(axes)]
    directions = np.where(bins > 0, bins + _SPARE_DIRECTIONS + _SKIRT * np.log1p(bins), 1).prod(axis=1).sum()
    rank, tents = min(count, nodes, float(directions)), 2 ** len(axes) * combinations
    setup = count * nodes * (_QUARTER * min(count, nodes) + _EXPONENTIAL)
    work = rank**2 * (nodes + _EIGH * rank) + setup / _ROUNDS + _TENT * tents
    return work, _BYTES * (_ATOMS * count * nodes + _PATTERNS * combinations * rank + _TENTS * tents)


def _plan(observed: Observed, groups: list[Group]) -> tuple[list[float], float, float]:
    """The nodes per bin of each group, and the work and the bytes of all."""
    densities, work, size = [], 0.0, 0.0
    for group in groups:
        count = observed.sampling.count if group.points is None else group.points.shape[1]
        is_cheap = len(groups) == 1 and _dense_cost(observed, group.axes, count, _FINE)[0] <= _CHEAP
        densities.append(_FINE if is_cheap else _COARSE)
        own_work, own_size = _dense_cost(observed, group.axes, count, densities[-1])
        work += _QUARTER * own_work if group.is_symmetric else own_work
        size += own_size
    return densities, work, size


def _iterative_bytes(observed: Observed) -> float:
    columns = max(observed.snapshots + iterative.PROBES, iterative.AT_ONCE)
    transforms = 2 * 2 ** np.count_nonzero(observed.widths.max(axis=0) < 0.5)
    per_node = columns * (_VECTORS + transforms) + iterative.DRAWS + _TENTS * 2 ** len(observed.spans)
    return _BYTES * (count_on_lattice(observed) * per_node + _SAMPLE_VECTORS * columns * len(observed.values))


def fits(observed: Observed, clock: Clock) -> list[Factored] | Iterative:
    """Dense fits, with a spectrum per group of axes, a joint one or both; or else the iterative one."""
    chosen: list[Factored] = []
    fallback = None
    for option in filter(None, (factors.split(observed), factors.whole(observed))):
        densities, work, size = _plan(observed, option[0])
        if work <= (_CHEAP if chosen else _DENSE) and memory.fits(size):
            chosen.append(Factored(observed, *option, densities))
        elif fallback is None or size < fallback[0]:
            fallback = size, option, densities
    if chosen or fallback is None:
        return chosen
    size, option, densities = fallback
    lattice = _iterative_bytes(observed)
    bins = math.ceil(np.maximum(observed.widths * observed.sampling.shape, 1).prod(axis=1).sum())
    memory.require(
        min(size, lattice),
        f"a prior of {bins} bins with {observed.values.size} samples",
        "narrow `the intervals`, or split the record",
    )
    return Iterative(observed, clock) if memory.fits(lattice) else [Factored(observed, *option, densities)]
