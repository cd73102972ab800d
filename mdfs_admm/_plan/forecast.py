"""The work of what cannot be interrupted, so that none of it starts too late. It matters only under a time limit."""

import math

from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix, Points
from mdfs_admm._plan.costs import Lift, iteration_work, step_work, svd_work
from mdfs_admm._spectrum import grid
from mdfs_admm._spectrum.analyser import analyser_for

# In operations of a matrix product: a complex exponential, a point of a search grid, and the passes over one entry
# of the signal that a report makes.
_EXPONENTIAL, _GRID_POINT, _REPORT = 700.0, 2000.0, 1500.0
# The same for building one entry of an axis's stencils and their normal equations.
_STENCIL_ENTRY = 2.5e4


def signal_work(problem: Problem, atoms: int) -> float:
    """Of summing the atoms, and measuring and reporting the result."""
    sampling = problem.sampling
    exponentials = sampling.size if isinstance(sampling, Points) else sum(problem.shape)
    return atoms * _EXPONENTIAL * exponentials + (10.0 * atoms + _REPORT) * sampling.size * problem.snapshots


def round_work(problem: Problem, atoms: int) -> float:
    """Of a Newton step, its evaluations and the signal of its result."""
    work = 1.5 * step_work(problem, atoms) + 3 * signal_work(problem, atoms)
    if isinstance(problem.sampling, Matrix):
        work += 8.0 * (len(problem.shape) + 1) * atoms * problem.sampling.matrix.size
    return work


def certificate_work(problem: Problem) -> float:
    """Of the grid alone. Nothing foretells the climbs from it."""
    points = sum(math.prod(grid.sides(box, grid.FINE)) for box in analyser_for(problem).boxes)
    return _GRID_POINT * (points + problem.sampling.size) * problem.snapshots


def rotation_work(problem: Problem) -> float:
    """Of the SVD of the snapshots."""
    short, long = sorted(problem.values.shape)
    return 4.0 * short**2 * (6 * long + 20 * short)


def setup_work(problem: Problem, lift: Lift) -> float:
    """Of all that comes before ADMM's first answer: the SVD, the normal equations, the stencils and an iteration."""
    stencils = _STENCIL_ENTRY * max(axis.size for box in lift.boxes for axis in box) ** 2
    return svd_work(problem, lift) + stencils + 2 * iteration_work(problem, lift)
