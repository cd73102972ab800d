"""What each step would cost at a given compression, in floating-point operations and in bytes."""

import math
from dataclasses import dataclass

from mdfs_admm._admm.anderson import memory_for
from mdfs_admm._admm.nodes import PANEL
from mdfs_admm._admm.program import has_even_corners
from mdfs_admm._lift import factor
from mdfs_admm._lift.axis import Box, order, real_boxes
from mdfs_admm._lift.operators import localised_sides, packed_size
from mdfs_admm._lift.rows import rows_bytes
from mdfs_admm._model.problem import Problem
from mdfs_admm._runtime import memory
from mdfs_admm._spectrum import grid
from mdfs_admm._spectrum.analyser import analyser_for
from mdfs_admm._spectrum.spaces import is_separable

# ADMM's compression in exact mode, and the coarsest with noise. Small problems are left whole.
EXACT_CUT = 1e-12
COARSEST_CUT = 1e-4
COMPRESS_ABOVE = 100
# Python's share of a Newton step, in operations.
_STEP_OVERHEAD = 3e6
# The same for the few calls that one PSD block takes.
_CALL_OVERHEAD = 1e6
# The share of a search grid that is climbed from grows with the dimension; beyond this it is nearly all.
MOST_SEARCH_AXES = 6


@dataclass(frozen=True)
class Lift:
    """The real bases of a problem at one compression."""

    boxes: tuple[Box, ...]
    cut: float


def lift_at(problem: Problem, cut: float) -> Lift:
    return Lift(real_boxes(problem.shape, problem.prior, cut), cut)


def admm_lift(problem: Problem, tol: float) -> Lift:
    """The compression at which ADMM's answer is good to `tol`."""
    if math.prod(problem.shape) <= COMPRESS_ABOVE:
        return lift_at(problem, 0.0)
    # What the cut drops is multiplied by the dual, which grows as tau shrinks.
    largest = problem.norm * math.sqrt(problem.sampling.count) if problem.tau else 0.0
    softness = min(1.0, 100 * problem.tau / largest) if largest else 0.0
    finest = max(min(EXACT_CUT, tol / 1000), problem.fine_cut)
    return lift_at(problem, min(max(tol * softness, finest), COARSEST_CUT))


def block_orders(problem: Problem, lift: Lift) -> list[int]:
    """The orders of ADMM's PSD blocks."""
    return [
        size
        for box in lift.boxes
        for size in [order(box) + 2 * min(problem.snapshots, problem.sampling.count)]
        + [math.prod(localised_sides(box)) for axis in box if axis.is_banded]
    ]


def svd_work(problem: Problem, lift: Lift) -> float:
    columns = float(sum(order(box) for box in lift.boxes))
    if factor.is_separable(problem.sampling, lift.boxes):
        return 50 * columns**2 + sum(100.0 * axis.length * axis.size**2 for axis in lift.boxes[0])
    short, long = sorted((columns, float(problem.sampling.count)))
    return (1 if factor.is_real(problem.sampling, lift.boxes) else 4) * short**2 * (6 * long + 20 * short)


def step_work(problem: Problem, atoms: int) -> float:
    """Of a Newton step on the samples."""
    columns = atoms * (len(problem.shape) + 1.0)
    rows = problem.sampling.count * (1 if is_separable(problem) else columns)
    return _STEP_OVERHEAD + 8 * columns * (rows + columns**2) + 200.0 * problem.sampling.size


def svd_bytes(problem: Problem, lift: Lift) -> float:
    columns = float(sum(order(box) for box in lift.boxes))
    bases = rows_bytes(problem.sampling, lift.boxes)
    result = bases + 48 * min(columns, problem.sampling.count) * columns
    if factor.is_separable(problem.sampling, lift.boxes):
        return result
    return result + (32 if factor.is_real(problem.sampling, lift.boxes) else 64) * columns * problem.sampling.count


def _scalar_bytes(problem: Problem, lift: Lift) -> float:
    blocks = block_orders(problem, lift)
    state = sum(packed_size(size) for size in blocks)
    normal = sum(math.prod(2.0 * axis.size**2 for axis in box) for box in lift.boxes)
    stencils = 250.0 * max(axis.size for box in lift.boxes for axis in box) ** 2
    return (
        8.0 * state * (2 * memory_for(state) + 15)
        + 40.0 * max(blocks) ** 2
        + 8 * normal
        + stencils
        + (search_bytes(problem) if is_searchable(problem) else 0)
        + svd_bytes(problem, lift)
    )


def _metric_sizes(problem: Problem, lift: Lift) -> tuple[list[float], float]:
    """The orders of the dense factors: each box's number of moments, and that of the data's real multipliers.

    With even corners the boxes share a factor, and one snapshot's multipliers stand for all.
    """
    count = problem.sampling.count
    directions = min(count, sum(order(box) for box in lift.boxes))
    moments = [math.prod(2.0 * axis.size - 1 for axis in box) for box in lift.boxes]
    snapshots = min(problem.snapshots, count)
    if has_even_corners(lift.boxes, directions, snapshots):
        return [sum(moments)], 2.0 * directions
    return moments, 2.0 * directions * snapshots


def _metric_bytes(problem: Problem, lift: Lift) -> float:
    """The last good metric is kept while the next one is factored."""
    blocks, (moments, multipliers) = block_orders(problem, lift), _metric_sizes(problem, lift)
    kept = sum(size * (size + multipliers) for size in moments) + multipliers**2 + 5.0 * sum(n**2 for n in blocks)
    widest = max(blocks) * (len(problem.shape) + 3) + 2 * multipliers + 3 * PANEL
    return 8 * (2 * kept + max(moments) * widest + 5 * multipliers**2 + 6.0 * max(blocks) ** 2)


def admm_bytes(problem: Problem, lift: Lift) -> float:
    """With a metric if one fits."""
    scalar, metric = _scalar_bytes(problem, lift), _metric_bytes(problem, lift)
    return scalar + metric if memory.fits(scalar + metric) else scalar


def iteration_work(problem: Problem, lift: Lift) -> float:
    """Of an iteration with the scalar penalty, as operations of a matrix product that take as long."""
    return 2 * _CALL_OVERHEAD + sum(3.0 * n**3 + 1500.0 * n**2 + _CALL_OVERHEAD for n in block_orders(problem, lift))


def rescaling_price(problem: Problem, lift: Lift) -> float:
    """The cost of a new metric and its factors, in such iterations; infinite if they do not fit."""
    if not memory.fits(_scalar_bytes(problem, lift) + _metric_bytes(problem, lift)):
        return math.inf
    blocks, (moments, multipliers) = block_orders(problem, lift), _metric_sizes(problem, lift)
    per_entry = (sum(blocks) + 100.0 * len(blocks)) / len(moments) + multipliers
    work = sum(size**3 / 2 + size**2 * per_entry + size * multipliers**2 + 10 * _CALL_OVERHEAD for size in moments)
    work += multipliers**3 / 2 + 500 * len(moments) * multipliers**2
    return 3 + work / iteration_work(problem, lift)


def search_axes(problem: Problem) -> int:
    return int((problem.prior.width > 0).sum(axis=1).max())


def search_bytes(problem: Problem) -> float:
    return max(grid.search_bytes(box, grid.FINE) for box in analyser_for(problem).boxes)


def is_searchable(problem: Problem) -> bool:
    """Whether max|Q| can be found, which a certificate needs."""
    return search_axes(problem) <= MOST_SEARCH_AXES and memory.fits(search_bytes(problem))
