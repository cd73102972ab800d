"""The fewest lines in the prior that reproduce a signal.

The convex optimum often spreads close tones over many atoms, even where its signal is right.
"""

import math

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.prior import Prior, bins_apart
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.fit.refit import Fit, Fitter
from mdfs_admm._engine.geometry.samples import Grid
from mdfs_admm._engine.subspace.music import Subspace

# A larger signal is fitted at this many random points, or so many per line: its norm there is about the same.
_POINTS, _POINTS_PER_LINE = 4096, 16
# Orders tried above the Hankel matrix's rank.
_EXTRA_ORDERS = (0, 1, 2, 4, 8)
# A refit ends after this many steps, at a step that gains under that share, or at this share of the allowed cost.
_STEPS, _ENOUGH, _AMPLY = 40, 0.02, 1e-6
# Atoms this many bins apart are independent enough that none can stand in for another.
_RESOLVED = 0.75
# Where no atoms bound the order, the Hankel matrix's rows grow by this factor until they are so many times its rank.
_FIRST_ROWS, _MOST_ROWS, _GROWTH, _ROOM = 64, 1024, 4, 1.5
# Else it has two rows for each atom and this many more. Its SVD takes that many operations times their cube.
_SPARE_ROWS, _SVD_WORK = 16, 100.0


def _random_points(size: int, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(size, count, replace=False))


def _fitter(signal: np.ndarray, shape: tuple[int, ...], prior: Prior, order: int, clock: Clock) -> Fitter:
    points = max(_POINTS, _POINTS_PER_LINE * order)
    picks = Picks.everything(shape) if len(signal) <= points else Picks(shape, _random_points(len(signal), points))
    return Fitter(Grid(Problem(signal[picks.indices], picks, prior)), clock)


def refitted(fitter: Fitter, frequencies: np.ndarray, boxes: np.ndarray, allowed: float) -> Fit:
    return fitter.refine(fitter.at(Model.of(frequencies, boxes)), _STEPS, _ENOUGH, _AMPLY * allowed)


def _without_traces(atoms: Tones, accuracy: float) -> Tones:
    """The atoms, less the weakest ones whose sum is too small to show in the signal."""
    ranking = atoms.ranking
    tails = np.cumsum(atoms.strengths[ranking][::-1])[::-1]
    return atoms[ranking[tails > accuracy * np.linalg.norm(atoms.amplitudes) / 2]]


def are_resolved(atoms: Tones, shape: tuple[int, ...]) -> bool:
    distances = bins_apart(atoms.frequencies, atoms.frequencies, shape)
    return np.count_nonzero(distances < _RESOLVED) == len(atoms)


def _by_subspace(subspace: Subspace, fitter: Fitter, rank: int, most: int, allowed: float) -> Fit | None:
    """The first fit within the `allowed` cost; failing that, the best one."""
    prior, best = fitter.problem.prior, None
    for order in (rank + extra for extra in _EXTRA_ORDERS if rank + extra <= min(most, subspace.capacity)):
        frequencies, boxes, _ = prior.nearest(subspace.shift_estimates(order))
        fit = refitted(fitter, frequencies, boxes, allowed)
        best = fit if best is None or fit.cost < best.cost else best
        if fit.cost <= allowed or fitter.clock.expired:
            break
    return best


def _hankel_work(signal: np.ndarray, rows: int) -> float:
    """Of the SVD in `Subspace.of`."""
    return _SVD_WORK * min(rows, signal.size) ** 3


def _allowed(fitter: Fitter, accuracy: float) -> float:
    return (accuracy * fitter.problem.norm) ** 2


def from_atoms(
    atoms: Tones, signal: np.ndarray, shape: tuple[int, ...], prior: Prior, accuracy: float, clock: Clock
) -> Tones:
    """Fewer lines than the `atoms` whose sum is `signal`, if some reproduce it within `accuracy`; else those."""
    if len(atoms) <= 1 or clock.expired:
        return atoms
    strong = _without_traces(atoms, accuracy)
    if are_resolved(strong, shape) and len(strong) == len(atoms):
        return atoms
    fitter = _fitter(signal, shape, prior, len(atoms), clock)
    allowed = _allowed(fitter, accuracy)
    if len(strong) < len(atoms) and (fit := fitter.at(Model.of(strong.frequencies, strong.boxes))).cost <= allowed:
        atoms = fit.tones
    rows = 2 * len(atoms) + _SPARE_ROWS
    if not clock.affords(_hankel_work(signal, rows)):
        return atoms
    subspace = Subspace.of(signal, shape, rows, 2 * rows)
    rank = max(1, subspace.rank(accuracy))
    fewer = _by_subspace(subspace, fitter, rank, len(atoms) - 1, allowed)
    return fewer.tones if fewer is not None and fewer.cost <= allowed else atoms


def from_signal(signal: np.ndarray, shape: tuple[int, ...], prior: Prior, accuracy: float, clock: Clock) -> Tones:
    """Lines by MD-MUSIC and a refit, at the least order that reproduces `signal` within `accuracy`, or the nearest."""
    if not signal.any():
        return Tones.none(len(shape), signal.shape[1])
    rows = _FIRST_ROWS
    subspace = Subspace.of(signal, shape, rows, 2 * rows)
    while _ROOM * subspace.rank(accuracy) > rows and rows < min(_MOST_ROWS, math.prod(subspace.window)):
        rows *= _GROWTH
        if clock.expired or not clock.affords(_hankel_work(signal, rows)):
            break
        subspace = Subspace.of(signal, shape, rows, 2 * rows)
    rank = min(max(1, subspace.rank(accuracy)), subspace.capacity)
    fitter = _fitter(signal, shape, prior, rank, clock)
    allowed = _allowed(fitter, accuracy)
    if clock.expired:
        return fitter.at(Model.of(*prior.nearest(subspace.shift_estimates(rank))[:2])).tones
    fit = refitted(fitter, *subspace.peaks(rank, prior, rank), allowed)
    if fit.cost > allowed:
        other = _by_subspace(subspace, fitter, rank, rank + 2, allowed)
        fit = other if other is not None and other.cost < fit.cost else fit
    return fit.tones
