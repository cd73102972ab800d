"""Which stages a polished solve runs."""

import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._convex.plan.costs import (
    EXACT_CUT,
    Lift,
    admm_bytes,
    admm_lift,
    iteration_work,
    lift_at,
    rescaling_cost,
    step_work,
    svd_bytes,
    svd_work,
)
from mdfs_admm._convex.plan.limits import most_atoms, require_search
from mdfs_admm._core.lift import factor
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.runtime import memory

# In operations: an SVD this cheap is made without a try on the samples, and none costlier than that is made.
_CHEAP_SVD, _LARGEST_SVD = 3e8, 1e12
# An SVD of this cost is the last resort: first a crop of that cost is tested for noise, then the samples are used.
_SCREEN_ABOVE, _SCREEN_WORK = 2e11, 1e10
# An ADMM that only stands in for the polish gets this much work, and none with more snapshots than this.
_FALLBACK_WORK = 5e11
_FALLBACK_SNAPSHOTS = 50
# Newton steps: a sparse optimum takes up to the first, and the most degenerate about half of the second.
_FEWEST_STEPS, MOST_STEPS = 60, 4000
# ADMM's iterations before the polish is tried from its peaks: nearly all that it solves, it solves in these.
ADMM_ITERATIONS = 250
# An optimum with an atom per direction of the data takes the polish about this many steps at that size. It takes
# ADMM this many iterations and rescalings, and so many times more with bands.
_DENSE_STEPS = 160
_DENSE_ITERATIONS, _DENSE_RESCALINGS, _WITH_BANDS = 130, 10, 3
# ADMM must promise to be this much faster.
_DENSE_MARGIN = 1.4
# Whitening magnifies rounding, so below this tolerance the samples themselves are tried first.
_WHITENED_TOL = 1e-7
# Likewise where the atoms' own phases are rounded more than this, as in a band thousands of cycles from zero.
_WHITENED_ROUNDING = 1e-12
# But a step on the samples passes over the whole grid. Beyond this size, that try waits until whitening has failed.
_LONG_GRID = 10_000
# Up to this cost outside the prior, whitening changes the samples too little to pay.
_LENIENT = 10.0
# What the convex program may cost when it only proposes lines to `estimate`.
_ROUGH_STEPS = 150
_ROUGH_WORK = 1e10
# It may hold twice as many atoms as lines and this many more, and usually holds that many more.
_ROUGH_SPARE, _ROUGH_USUAL = 40, 10
# A crop is compressed more finely than ADMM's problem, so that it does not refuse what that would fit.
_SCREEN_CUT = EXACT_CUT / 100
# A try on the samples is reckoned at this many atoms. It needs time for so many steps; if it must be made, gets more.
_TRIAL_ATOMS, _USEFUL_STEPS, _NEEDED_STEPS = 10, 15, 300
# Fewer iterations of ADMM than this would not improve on a failed polish.
_USEFUL_ITERATIONS = 100


@dataclass(frozen=True)
class Stages:
    """The stages of a polished solve, in the order in which they are tried. None, or 0, skips one."""

    trial_steps: int
    on_samples: bool
    whitened: Lift | None
    late_trial_steps: int
    fallback_iterations: int


def screen(problem: Problem) -> tuple[Problem, Lift] | None:
    """A crop of a large exact problem, cheap to whiten: where no lines fit the crop, none fit the whole."""
    picks = problem.sampling
    is_hard = not problem.tau and problem.prior.outside is None
    has_bands = ((problem.prior.width < 1) & (np.array(problem.shape) > 1)).any()
    if not (is_hard and has_bands and isinstance(picks, Picks)):
        return None
    crop, limit = problem, _SCREEN_ABOVE
    while svd_work(crop, lift := lift_at(crop, _SCREEN_CUT)) > limit:
        shape, limit = tuple(n - n // 4 if 2 * n > max(crop.shape) else n for n in crop.shape), _SCREEN_WORK
        rows = np.flatnonzero(np.all([k < n for k, n in zip(picks.coordinates, shape, strict=True)], axis=0))
        if shape == crop.shape or not problem.values[rows].any():
            return None
        indices = np.asarray(np.ravel_multi_index(tuple(k[rows] for k in picks.coordinates), shape))
        weights = None if picks.weights is None else picks.weights[rows]
        # The crop's values carry the rounding of the whole grid's, which may be large beside them.
        rounding = problem.rounding * max(
            1.0, math.sqrt(len(rows) / picks.count) * problem.norm / float(np.linalg.norm(problem.values[rows]))
        )
        crop = Problem(problem.values[rows], Picks(shape, indices, weights), problem.prior, 0.0, rounding)
    return None if crop is problem else (crop, lift)


def has_coarse_phases(problem: Problem) -> bool:
    return problem.atom_rounding > _WHITENED_ROUNDING


def _trial_steps(problem: Problem, work: float, tol: float) -> int:
    """A sparse, well separated optimum needs no SVD: try without one for about as long as its `work` takes."""
    steps = work / step_work(problem, _TRIAL_ATOMS)
    if work > _CHEAP_SVD and steps >= _USEFUL_STEPS:
        return int(np.clip(steps, _FEWEST_STEPS, MOST_STEPS))
    return _NEEDED_STEPS if tol < _WHITENED_TOL or has_coarse_phases(problem) else 0


def _fallback_iterations(problem: Problem, tol: float, max_iter: int) -> int:
    lift = admm_lift(problem, tol)
    work = iteration_work(problem, lift)
    iterations = min(max_iter, int(_FALLBACK_WORK / work))
    is_useful = iterations >= min(max_iter, _USEFUL_ITERATIONS) and problem.snapshots <= _FALLBACK_SNAPSHOTS
    return iterations if is_useful and memory.fits(admm_bytes(problem, lift)) else 0


def crowd(problem: Problem, directions: int, tol: float, max_iter: int) -> int | None:
    """The number of atoms that shows an optimum not to be sparse, if ADMM would then reach it before the polish."""
    sparse = directions // 2 if problem.snapshots == 1 else directions
    if problem.tau or max_iter < 2 * _DENSE_ITERATIONS:
        return None
    lift = admm_lift(problem, tol)
    iterations = _DENSE_ITERATIONS + _DENSE_RESCALINGS * rescaling_cost(problem, lift)
    if any(axis.is_banded for box in lift.boxes for axis in box):
        iterations *= _WITH_BANDS
    work = iterations * iteration_work(problem, lift) + svd_work(problem, lift)
    return sparse if _DENSE_MARGIN * work < _DENSE_STEPS * step_work(problem, 2 * sparse) else None


def plan(problem: Problem, tol: float, max_iter: int) -> Stages:
    require_search(problem)
    fine = lift_at(problem, problem.fine_cut)
    work = svd_work(problem, fine)
    if work > _LARGEST_SVD or not memory.fits(svd_bytes(problem, fine)):
        return Stages(0, True, None, 0, 0)
    # Picks are orthogonal already where no axis has a band.
    is_orthogonal = factor.is_real(problem.sampling, fine.boxes) and bool((problem.prior.width == 1).all())
    is_lenient = isinstance(problem.sampling, Picks) and (problem.prior.outside or math.inf) <= _LENIENT
    on_samples = problem.tau > 0 or is_orthogonal or is_lenient or work > _SCREEN_ABOVE
    trial_steps = 0 if on_samples else _trial_steps(problem, work, tol)
    is_late = work <= _CHEAP_SVD and tol >= _WHITENED_TOL and problem.sampling.size > _LONG_GRID
    early, late = (0, trial_steps) if is_late else (trial_steps, 0)
    return Stages(early, on_samples, fine, late, _fallback_iterations(problem, tol, max_iter))


def rough_budget(problem: Problem, lines: int) -> tuple[int, int]:
    """The atoms and Newton steps of a solve that only proposes about this many lines."""
    atoms = min(2 * lines + _ROUGH_SPARE, most_atoms(problem, problem.sampling.count))
    return atoms, int(np.clip(_ROUGH_WORK / step_work(problem, 2 * lines + _ROUGH_USUAL), 1, _ROUGH_STEPS))
