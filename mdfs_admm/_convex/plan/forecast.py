"""The work of what cannot be interrupted, so that none of it starts too late. It matters only under a time limit."""

import math

from mdfs_admm._convex.plan.costs import Lift, block_orders, dense_svd_work, iteration_work, step_work, svd_work
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.analyser import analyser_for

# In operations of a matrix product: a complex exponential, a point of a search grid, and the passes over one entry
# of the signal that a report makes.
_EXPONENTIAL, _GRID_POINT, _REPORT = 700.0, 2000.0, 1500.0
# The same for building one entry of an axis's stencils and their normal equations.
_STENCIL_ENTRY = 2.5e4
# The same for a basis function at an uneven position, and for a PSD block's rows, workspace and LAPACK calls.
_ROW_ENTRY, _BLOCK = 4000.0, 5e7
# An SVD's operations take this many times as long as a matrix product's.
_SVD_SLOWNESS = 1.5
# The same for the SVD of the snapshots.
_ROTATION_SLOWNESS = 2.5
# Operations for each atom: at each entry of the signal, and at each entry of a matrix Φ.
_SIGNAL_ENTRY, _MATRIX_ENTRY = 10.0, 8.0
# A round takes as long as this many Newton steps, and that many signals.
_ROUND_STEPS, _ROUND_SIGNALS = 1.5, 3
# After ADMM come rows for the signal and for two searches, and as much again for the searches' own tables.
_ANSWER_ROWS = 6


def signal_work(problem: Problem, atoms: int) -> float:
    """Of summing the atoms, and measuring and reporting the result."""
    sampling = problem.sampling
    exponentials = sampling.size if isinstance(sampling, Points) else sum(problem.shape)
    return atoms * _EXPONENTIAL * exponentials + (_SIGNAL_ENTRY * atoms + _REPORT) * sampling.size * problem.snapshots


def round_work(problem: Problem, atoms: int) -> float:
    """Of a Newton step, its evaluations and the signal of its result."""
    work = _ROUND_STEPS * step_work(problem, atoms) + _ROUND_SIGNALS * signal_work(problem, atoms)
    if isinstance(problem.sampling, Matrix):
        entries = getattr(problem.sampling.matrix, "size", problem.sampling.size)  # an operator passes over the grid
        work += _MATRIX_ENTRY * (len(problem.shape) + 1) * atoms * entries
    return work


def certificate_work(problem: Problem) -> float:
    """Of the grid alone. Nothing foretells the climbs from it."""
    points = sum(math.prod(grid.sides(box, grid.FINE)) for box in analyser_for(problem).boxes)
    return _GRID_POINT * (points + problem.sampling.size) * problem.snapshots


def rotation_work(problem: Problem) -> float:
    """Of the SVD of the snapshots."""
    return _ROTATION_SLOWNESS * dense_svd_work(*problem.values.shape, real=False)


def _rows_work(problem: Problem, lift: Lift) -> float:
    functions = sum(axis.size for box in lift.boxes for axis in box)
    return _ROW_ENTRY * functions * problem.sampling.size if isinstance(problem.sampling, Points) else 0.0


def setup_work(problem: Problem, lift: Lift) -> float:
    """Of all that comes before ADMM's first answer: the SVD, the normal equations, the stencils and an iteration."""
    stencils = _STENCIL_ENTRY * max(axis.size for box in lift.boxes for axis in box) ** 2
    building = stencils + _rows_work(problem, lift) + _BLOCK * len(block_orders(problem, lift))
    return _SVD_SLOWNESS * svd_work(problem, lift) + building + 2 * iteration_work(problem, lift)


def answer_work(problem: Problem, lift: Lift) -> float:
    """What uneven positions add after ADMM's last iteration: their rows, and a second search."""
    if not isinstance(problem.sampling, Points):
        return 0.0
    return _ANSWER_ROWS * _rows_work(problem, lift) + certificate_work(problem)
