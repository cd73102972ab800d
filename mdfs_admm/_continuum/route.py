"""Which fits a problem can afford."""

import math
from collections.abc import Sequence

import numpy as np

from mdfs_admm._continuum import factors, iterative
from mdfs_admm._continuum.factored import Factored
from mdfs_admm._continuum.factors import Group
from mdfs_admm._continuum.iterative import Iterative
from mdfs_admm._continuum.nodes import count_by_band, count_on_lattice, distinct_boxes
from mdfs_admm._model.observed import Observed
from mdfs_admm._runtime import memory
from mdfs_admm._runtime.clock import Clock

# Complex multiplications in a round of the dense fit. Past the first, about 0.1 s, conjugate gradients are quicker.
# Below the second a fit is cheap enough for finer nodes, or to try a joint spectrum beside one per axis.
_DENSE, _CHEAP = 2e8, 1e7
# Arrays of the lattice's size that conjugate gradients hold for each column, their FFTs apart.
_VECTORS = 10


def _dense_cost(observed: Observed, axes: Sequence[int], count: int, per_bin: float) -> tuple[float, float]:
    """The multiplications in a round, with a share of the set-up's, and the bytes."""
    nodes, combinations = count_by_band(observed, axes, per_bin)
    bins = observed.widths[distinct_boxes(observed, axes)][:, axes] * observed.spans[list(axes)]
    directions = float(np.where(bins > 0, bins + 4 + 3 * np.log1p(bins), 1).prod(axis=1).sum())
    rank = min(count, nodes, directions)
    setup = count * nodes * (min(count, nodes) / 4 + 50)
    work = rank**2 * (nodes + 4 * rank) + setup / 12 + 200 * 2 ** len(axes) * combinations
    return work, 16.0 * (4 * count * nodes + combinations * (3 * rank + 4 * 2 ** len(axes)))


def _plan(observed: Observed, groups: list[Group]) -> tuple[list[float], float, float]:
    """The nodes per bin of each group, and the work and the bytes of all."""
    densities, work, size = [], 0.0, 0.0
    for group in groups:
        count = observed.sampling.count if group.points is None else group.points.shape[1]
        is_fine = len(groups) == 1 and _dense_cost(observed, group.axes, count, 4)[0] <= _CHEAP
        own = _dense_cost(observed, group.axes, count, 4 if is_fine else 2)
        densities.append(4.0 if is_fine else 2.0)
        work, size = work + own[0] / (4 if group.is_symmetric else 1), size + own[1]
    return densities, work, size


def _iterative_bytes(observed: Observed) -> float:
    columns, nodes = max(observed.snapshots + iterative.PROBES, 8), count_on_lattice(observed)
    transforms = 2 * 2 ** np.count_nonzero(observed.widths.max(axis=0) < 0.5)
    tents = 4 * 2 ** len(observed.spans)
    return 16.0 * (
        nodes * (columns * (_VECTORS + transforms) + iterative.DRAWS + tents) + 3 * columns * len(observed.values)
    )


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
