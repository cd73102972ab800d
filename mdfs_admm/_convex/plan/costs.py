"""What each step would cost at a given compression, in floating-point operations and in bytes."""

import math
from dataclasses import dataclass

from mdfs_admm._convex.admm.anderson import memory_for
from mdfs_admm._convex.admm.nodes import PANEL
from mdfs_admm._convex.admm.program import has_even_corners
from mdfs_admm._core.lift import factor
from mdfs_admm._core.lift.axis import Box, order, real_boxes
from mdfs_admm._core.lift.operators import localised_sides, packed_size
from mdfs_admm._core.lift.rows import rows_bytes
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.memory import COMPLEX, REAL
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.analyser import analyser_for
from mdfs_admm._core.spectrum.spaces import is_separable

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
# ADMM's compression is this share of `tol` at its finest. It is coarser from a tau of that share of the largest on.
_FINEST_SHARE, _SOFT = 1e-3, 0.01
# Operations of a real SVD, over its short side squared: for each entry of the long side, and of the short one.
_SVD_LONG, _SVD_SHORT = 6, 20
# A complex operation is this many real ones.
_COMPLEX_WORK = 4
# Operations of a separable SVD: for each pair of columns, and for each sample and pair of functions of an axis.
_PER_COLUMN_PAIR, _PER_AXIS_ENTRY = 50, 100.0
# Operations of a Newton step for each point of the grid.
_PER_POINT = 200.0
# Operations of a PSD projection, over the cube of its order and over the square.
_PROJECTION_CUBE, _PROJECTION_SQUARE = 3.0, 1500.0
# What a rescaling adds: operations for each entry and block, and for each box and pair of multipliers; and calls.
_PER_BLOCK_ENTRY, _PER_MULTIPLIER_PAIR, _RESCALING_CALLS = 100.0, 500, 10
# Beside its factors, a rescaling takes as long as this many iterations.
_RESCALING_OVERHEAD = 3
# Arrays that are held at once: of the SVD's factors and of its matrix; of ADMM's state, beside Anderson's memory.
_FACTOR_COPIES, _MATRIX_COPIES, _STATE_COPIES = 3, 4, 15
# The same for a matrix of a block's order, for one of the multipliers', and for a panel of the factorisation.
_BLOCK_COPIES, _MULTIPLIER_COPIES, _PANEL_COPIES = 5, 5, 3
# Bytes of an axis's stencils, over the square of its size.
_STENCIL_BYTES = 250.0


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
    softness = min(1.0, problem.tau / (_SOFT * largest)) if largest else 0.0
    finest = max(min(EXACT_CUT, tol * _FINEST_SHARE), problem.fine_cut)
    return lift_at(problem, min(max(tol * softness, finest), COARSEST_CUT))


def block_orders(problem: Problem, lift: Lift) -> list[int]:
    """The orders of ADMM's PSD blocks."""
    return [
        size
        for box in lift.boxes
        for size in [order(box) + 2 * min(problem.snapshots, problem.sampling.count)]
        + [math.prod(localised_sides(box)) for axis in box if axis.is_banded]
    ]


def dense_svd_work(rows: float, columns: float, *, real: bool) -> float:
    short, long = sorted((rows, columns))
    return (1 if real else _COMPLEX_WORK) * short**2 * (_SVD_LONG * long + _SVD_SHORT * short)


def svd_work(problem: Problem, lift: Lift) -> float:
    columns = float(sum(order(box) for box in lift.boxes))
    if factor.is_separable(problem.sampling, lift.boxes):
        return _PER_COLUMN_PAIR * columns**2 + sum(
            _PER_AXIS_ENTRY * axis.length * axis.size**2 for axis in lift.boxes[0]
        )
    return dense_svd_work(float(problem.sampling.count), columns, real=factor.is_real(problem.sampling, lift.boxes))


def step_work(problem: Problem, atoms: int) -> float:
    """Of a Newton step on the samples."""
    columns = atoms * (len(problem.shape) + 1.0)
    rows = problem.sampling.count * (1 if is_separable(problem) else columns)
    return _STEP_OVERHEAD + 2 * _COMPLEX_WORK * columns * (rows + columns**2) + _PER_POINT * problem.sampling.size


def svd_bytes(problem: Problem, lift: Lift) -> float:
    columns = float(sum(order(box) for box in lift.boxes))
    bases = rows_bytes(problem.sampling, lift.boxes)
    result = bases + _FACTOR_COPIES * COMPLEX * min(columns, problem.sampling.count) * columns
    if factor.is_separable(problem.sampling, lift.boxes):
        return result
    entry = REAL if factor.is_real(problem.sampling, lift.boxes) else COMPLEX
    return result + _MATRIX_COPIES * entry * columns * problem.sampling.count


def _scalar_bytes(problem: Problem, lift: Lift) -> float:
    blocks = block_orders(problem, lift)
    state = sum(packed_size(size) for size in blocks)
    normal = sum(math.prod(2.0 * axis.size**2 for axis in box) for box in lift.boxes)
    stencils = _STENCIL_BYTES * max(axis.size for box in lift.boxes for axis in box) ** 2
    doubles = state * (2 * memory_for(state) + _STATE_COPIES) + _BLOCK_COPIES * max(blocks) ** 2 + normal
    search = search_bytes(problem) if is_searchable(problem) else 0
    return REAL * doubles + stencils + search + svd_bytes(problem, lift)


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
    kept = sum(size * (size + multipliers) for size in moments) + multipliers**2
    kept += _BLOCK_COPIES * sum(n**2 for n in blocks)
    widest = max(blocks) * (len(problem.shape) + 3) + 2 * multipliers + _PANEL_COPIES * PANEL
    work = _MULTIPLIER_COPIES * multipliers**2 + (_BLOCK_COPIES + 1) * max(blocks) ** 2
    return REAL * (2 * kept + max(moments) * widest + work)


def admm_bytes(problem: Problem, lift: Lift) -> float:
    """With a metric if one fits."""
    scalar, metric = _scalar_bytes(problem, lift), _metric_bytes(problem, lift)
    return scalar + metric if memory.fits(scalar + metric) else scalar


def iteration_work(problem: Problem, lift: Lift) -> float:
    """Of an iteration with the scalar penalty, as operations of a matrix product that take as long."""
    projections = [n**2 * (_PROJECTION_CUBE * n + _PROJECTION_SQUARE) for n in block_orders(problem, lift)]
    return sum(projections) + (2 + len(projections)) * _CALL_OVERHEAD


def rescaling_cost(problem: Problem, lift: Lift) -> float:
    """The cost of a new metric and its factors, in such iterations; infinite if they do not fit."""
    if not memory.fits(_scalar_bytes(problem, lift) + _metric_bytes(problem, lift)):
        return math.inf
    blocks, (moments, multipliers) = block_orders(problem, lift), _metric_sizes(problem, lift)
    per_entry = (sum(blocks) + _PER_BLOCK_ENTRY * len(blocks)) / len(moments) + multipliers
    work = sum(size**3 / 2 + size**2 * per_entry + size * multipliers**2 for size in moments)
    work += len(moments) * (_RESCALING_CALLS * _CALL_OVERHEAD + _PER_MULTIPLIER_PAIR * multipliers**2)
    work += multipliers**3 / 2
    return _RESCALING_OVERHEAD + work / iteration_work(problem, lift)


def search_axes(problem: Problem) -> int:
    return int((problem.prior.width > 0).sum(axis=1).max())


def search_bytes(problem: Problem) -> float:
    return max(grid.search_bytes(box, grid.FINE) for box in analyser_for(problem).boxes)


def is_searchable(problem: Problem) -> bool:
    """Whether max|Q| can be found, which a certificate needs."""
    return search_axes(problem) <= MOST_SEARCH_AXES and memory.fits(search_bytes(problem))
