"""What fits: refusals that say what would, and caps on atoms and lines."""

import math

from mdfs_admm._convex.plan.costs import (
    MOST_SEARCH_AXES,
    admm_bytes,
    admm_lift,
    block_orders,
    is_searchable,
    search_axes,
    search_bytes,
)
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.spectrum.analyser import PointAnalyser, analyser_for
from mdfs_admm._core.spectrum.spaces import is_separable

# `estimate` keeps the distance between each two lines, which for this many takes 130 MB.
MOST_LINES = 4096
# The least that `estimate` takes for each sample of a long series with gaps.
_BYTES_WITH_GAPS = 350.0
# The polish may hold this many atoms for each number in the data, and that many more; and always the third number.
_ATOMS_PER_VALUE, _SPARE_ATOMS, _FEWEST_ATOMS = 4, 100, 8
# Its bytes for each pair of unknowns, and for each unknown and row.
_PAIR_BYTES, _ROW_BYTES = 100.0, 64.0


def _or_fewer_snapshots(problem: Problem) -> str:
    return f", or fewer than {problem.snapshots} snapshots" if problem.snapshots > 1 else ""


def _narrow(problem: Problem, remedy: str) -> str:
    """Under a soft prior the whole spectrum counts, however narrow the bands are."""
    return remedy if problem.prior.outside is None else "leave out `outside`, or use a crop of the grid"


def require_admm(problem: Problem, tol: float) -> None:
    """The problem may be in any units."""
    lift = admm_lift(problem, tol)
    blocks = block_orders(problem, lift)
    memory.require(
        admm_bytes(problem, lift),
        f"`polish=False`, with {len(blocks)} PSD block(s) of order up to {max(blocks)},",
        _narrow(problem, "use narrower bands, fewer boxes or a crop of the grid")
        + _or_fewer_snapshots(problem)
        + (", or `polish=True`" if is_searchable(problem) else ""),
    )


def require_search(problem: Problem) -> None:
    if search_axes(problem) > MOST_SEARCH_AXES:
        raise memory.too_large(
            f"a search over {search_axes(problem)} axes is past the limit of {MOST_SEARCH_AXES}; crop some axes to "
            "length 1 or give them known frequencies `(f, f)`, or use solve with `polish=False` on a small grid",
            "intervals",
        )
    analyser = analyser_for(problem)
    if isinstance(analyser, PointAnalyser):
        needed = search_bytes(problem) + analyser.extra_bytes(problem.snapshots)
        what = "a search of `intervals` over the span of `positions`"
        memory.require(needed, what, "narrow the bands or the span" + _or_fewer_snapshots(problem))
    else:
        what = f"a search of the prior on a grid of shape {problem.shape}"
        memory.require(search_bytes(problem), what, _narrow(problem, "use narrower bands or a crop of the grid"))


def most_atoms(problem: Problem, rows: int) -> int:
    """As many atoms as an optimum can need in a space of this many rows, or as fit in memory."""
    atoms = _ATOMS_PER_VALUE * rows * problem.snapshots + _SPARE_ATOMS
    blocks = len(problem.shape) + 1
    if rows == problem.sampling.count and is_separable(problem):
        rows = math.prod(problem.shape) - rows + math.prod(problem.shape[1:])
    while atoms > _FEWEST_ATOMS:
        unknowns = blocks * atoms
        if memory.fits(unknowns * (_PAIR_BYTES * unknowns + _ROW_BYTES * rows)):
            break
        atoms = atoms * 2 // 3
    return atoms


def most_lines(problem: Problem, determined: int, order: int | None) -> int:
    """How many lines `estimate` may fit, of the `determined` that the samples allow."""
    if order is not None and order > determined:
        raise bad_value(
            f"`order={order}` is more than {problem.sampling.count} samples can determine; "
            f"the largest order is {determined}"
        )
    require_search(problem)
    if len(problem.shape) == 1 and isinstance(sampling := problem.sampling, Picks) and not sampling.is_whole:
        what = f"a series of {sampling.count} samples with gaps"
        memory.require_granted(_BYTES_WITH_GAPS * sampling.count, what, "split the record, or decimate it")
    if order is not None and order > MOST_LINES:
        raise memory.too_large(f"`order={order}` is more than `estimate` can fit; the largest order is {MOST_LINES}")
    return MOST_LINES
