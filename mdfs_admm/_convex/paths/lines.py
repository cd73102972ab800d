"""From an optimum to the fewest lines that reproduce its signal."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.paths.outcome import Outcome
from mdfs_admm._core.lift.whiten import allowed_misfit
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._core.model.problem import Options, Problem
from mdfs_admm._core.model.sampling import Picks, Points
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock, Overdue
from mdfs_admm._core.spectrum.spaces import SampleSpace
from mdfs_admm._engine.subspace import fewest, merging

# ADMM's signal is less accurate than its residuals by about this factor, and lines need not do better.
_ADMM_ERROR = 10.0
_FINEST_LINES, _COARSEST_LINES = 1e-10, 0.03
# Rounding in the input reaches the unobserved samples up to this many times magnified.
_MAGNIFIED = 100
# However weak or inaccurate a line is, it counts as outside the prior from this many bins on.
_FARTHEST_INSIDE = 0.03
# From this many atoms on, a search for fewer lines that finds none takes longer than the solve. It is skipped if the
# loss of any atom would change the signal by this many times the accuracy.
_MANY_ATOMS, _NEEDED = 32, 2.0
# Where the others leave less than the first share of a typical atom's energy, the search cannot single out a few spare
# atoms. It is then skipped unless they are more than the second share.
_CROWDED, _FEW_SPARE = 0.1, 0.1
# Covers the rounding of a Gram matrix with a unit diagonal.
_RIDGE = 1e-13


def lines_of(outcome: Outcome, problem: Problem, options: Options, clock: Clock) -> Tones:
    """Under a soft prior the lines are sought in its last box, and then sorted by where they lie."""
    prior = problem.prior
    if prior.outside is None:
        return _lines_in_time(outcome, problem, options, clock)
    atoms = outcome.atoms
    if atoms is not None:
        atoms = replace(atoms, boxes=np.zeros_like(atoms.boxes))
    lines = _lines_in_time(replace(outcome, atoms=atoms), replace(problem, prior=prior[-1:]), options, clock)
    return _sorted(lines, prior, problem.shape, _accuracy(outcome, problem, options))


def _sorted(lines: Tones, prior: Prior, shape: tuple[int, ...], accuracy: float) -> Tones:
    """A line belongs to the prior if a move to it changes the signal by no more than `accuracy`."""
    nearest, boxes, _ = prior.inner.nearest(lines.frequencies)
    bins = np.abs(wrap(nearest - lines.frequencies) * shape).max(axis=1)
    inside = (bins <= _FARTHEST_INSIDE) & (bins * lines.strengths <= accuracy * np.linalg.norm(lines.amplitudes))
    frequencies = np.where(inside[:, None], nearest, lines.frequencies)
    # The middle of an even side lies between samples, where a whole period turns the phase by half.
    signs = 1 - 2 * (np.rint(frequencies - lines.frequencies) @ (np.array(shape) - 1) % 2)
    return Tones(frequencies, np.where(inside, boxes, len(prior) - 1), signs[:, None] * lines.amplitudes)


def _accuracy(outcome: Outcome, problem: Problem, options: Options) -> float:
    """The relative error of the signal."""
    if outcome.atoms is not None:
        return max(allowed_misfit(problem, options.tol), _MAGNIFIED * problem.precision)
    # Exact data on the whole grid fix the signal, however far ADMM has got.
    is_fixed = not problem.tau and isinstance(problem.sampling, Picks) and problem.sampling.is_whole
    reached = problem.misfit(outcome.signal) / (problem.norm or 1.0) if is_fixed else outcome.accuracy
    return min(_ADMM_ERROR * max(reached, _ADMM_ERROR * problem.precision, _FINEST_LINES), _COARSEST_LINES)


def _are_irreducible(atoms: Tones, signal: np.ndarray, problem: Problem, accuracy: float, clock: Clock) -> bool:
    """Whether many atoms each lie far from what the others can make, by new amplitudes and small moves."""
    if len(atoms) < _MANY_ATOMS or not clock.affords(3 * _plan.round_work(problem, len(atoms))):
        return False
    whole = Problem(signal, Picks.everything(problem.shape), problem.prior)
    gram = SampleSpace(whole).frame(atoms.frequencies, atoms.boxes).gram(None, True).real
    norms = np.sqrt(np.maximum(gram.diagonal(), 1.0))
    factor, info = lapack.dpotrf(gram / np.outer(norms, norms) + _RIDGE * np.eye(len(gram)))
    if info:
        return False
    # The inverse of an atom's block of the inverse is the Gram matrix of what the others leave of it.
    columns = lapack.dtrtri(factor)[0].reshape(-1, len(atoms), len(gram)).transpose(1, 0, 2)
    left = np.linalg.pinv(columns @ columns.transpose(0, 2, 1), hermitian=True)[:, 0, 0]
    spare = np.mean(atoms.strengths**2 * left < (_NEEDED * accuracy * whole.norm / norms[0]) ** 2)
    return bool(spare <= (_FEW_SPARE if np.median(left) < _CROWDED else 0))


def _lines_in_time(outcome: Outcome, problem: Problem, options: Options, clock: Clock) -> Tones:
    """Once the clock has expired, `_lines` takes its quickest way."""
    if not clock.expired:
        with suppress(Overdue), clock.guarding():
            return _lines(outcome, problem, options, clock)
    return _lines(outcome, problem, options, clock)


def _lines(outcome: Outcome, problem: Problem, options: Options, clock: Clock) -> Tones:
    if outcome.status is Status.infeasible or problem.norm == 0:
        return Tones.none(len(problem.shape), problem.snapshots)
    accuracy = _accuracy(outcome, problem, options)
    if outcome.atoms is not None:
        if isinstance(problem.sampling, Points):
            return merging.from_atoms(outcome.atoms, outcome.signal, problem, accuracy, clock)
        if problem.tau and _are_irreducible(outcome.atoms, outcome.signal, problem, accuracy, clock):
            return outcome.atoms
        return fewest.from_atoms(outcome.atoms, outcome.signal, problem.shape, problem.prior, accuracy, clock)
    size = np.linalg.norm(problem.sampling.apply(outcome.signal)) / problem.norm
    if size <= accuracy:
        return Tones.none(len(problem.shape), problem.snapshots)
    if isinstance(problem.sampling, Points):
        share = max(accuracy, options.tol) / min(size, 1.0)
        return merging.from_dual(outcome.dual, outcome.signal, problem, share, clock)
    return fewest.from_signal(outcome.signal, problem.shape, problem.prior, accuracy / min(size, 1.0), clock)
