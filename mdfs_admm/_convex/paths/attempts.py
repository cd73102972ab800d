"""Runs of the polish, and the best of their results."""

import functools
import math
from dataclasses import replace

import numpy as np

from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.admm.loop import Admm
from mdfs_admm._convex.paths.lattice import Lattice
from mdfs_admm._convex.paths.outcome import Outcome, lags_of_atoms
from mdfs_admm._convex.paths.sdp import admm_outcome
from mdfs_admm._convex.paths.timely import feasible_dual
from mdfs_admm._convex.polish.exchange import Budget, Polish, Polished
from mdfs_admm._core.lift.whiten import plausible_size
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.spectrum.spaces import SampleSpace, Space

# The misfit to reach within a space, as a share of tol. The samples hide the faint directions that decide
# between close tones, so in a try that whitening could follow, only a nearly perfect fit is taken.
_WHITENED_MISFIT, _COARSE_MISFIT = 0.1, 0.7
_SAMPLE_MISFIT = 0.01
_TRIAL_MISFIT = 1e-5
# Phases are rounded in the data and in the atoms, and so are the frequencies: the true lines miss by up to this many
# times an atom's rounding.
_ROUNDED_PHASES = 4.5
# A try with more atoms than this has not found a sparse optimum.
_TRIAL_ATOMS = 60

# Atoms to start from, and a dual over the samples if one is known.
Start = tuple[Tones, np.ndarray | None]


class Attempts:
    """Runs the polish in one space after another, and keeps the best of what it and `admm` could not prove."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.results: list[tuple[Polished, str]] = []
        self.admm: Admm | None = None
        self.implausible = math.inf if problem.tau else 10 * plausible_size(problem) * problem.rms

    @property
    def done(self) -> bool:
        return bool(self.results) and (self.results[-1][0].certificate is not None or self.monitor.halt is not None)

    def polish(
        self,
        space: Space,
        start: Start,
        origin: str,
        steps: int = _plan.MOST_STEPS,
        *,
        trial: bool = False,
        crowd: int | None = None,
    ) -> Polished:
        problem, tol = self.problem, self.monitor.options.tol
        atoms = _plan.most_atoms(problem, len(space.target))
        atoms = atoms if crowd is None else min(atoms, crowd)
        work = functools.partial(_plan.round_work, problem)
        if isinstance(space, SampleSpace):
            least = max(2 * problem.precision, _ROUNDED_PHASES * problem.atom_rounding)
            misfit = max((_TRIAL_MISFIT if trial else _SAMPLE_MISFIT) * tol, least)
            budget = Budget(min(atoms, _TRIAL_ATOMS) if trial else atoms, steps, self.implausible, misfit, work)
            method = f"Newton on the samples, from {origin}"
        else:
            # Where the atoms' own phases are coarse, no lines fit better than that rounding, magnified by whitening.
            coarse = min(space.rounding, _COARSE_MISFIT * tol) if _plan.has_coarse_phases(problem) else 0.0
            budget = Budget(atoms, steps, math.inf, max(_WHITENED_MISFIT * tol, coarse), work)
            method = f"Newton on {len(space.target)} whitened directions, from {origin}"
        self.monitor.say(method)
        lattice = Lattice.of(problem) if isinstance(space, SampleSpace) else None
        if lattice is None:
            result = Polish(space, self.monitor, budget).run(*start)
        else:
            result = self._on_lattice(lattice, budget, start)
        self.results.append((result, method))
        return result

    def _on_lattice(self, lattice: Lattice, budget: Budget, start: Start) -> Polished:
        self.monitor.say(f"the samples lie on a lattice of shape {lattice.problem.shape}")
        result = Polish(SampleSpace(lattice.problem), self.monitor, budget).run(lattice.start_from(start[0]), start[1])
        atoms = lattice.on_grid(result.atoms)
        return replace(result, atoms=atoms, signal=self.problem.signal(atoms))

    def _outcome(self, result: Polished, method: str) -> Outcome:
        problem, monitor, proof = self.problem, self.monitor, result.certificate
        dual = proof.dual if proof else feasible_dual(problem, monitor, result.dual)
        bound = proof.bound if proof else problem.bound(dual)
        gap = abs(result.objective - bound) / max(result.objective, abs(bound), TINY)
        return Outcome(
            Status.solved if proof else monitor.halt or Status.max_iter,
            method,
            result.signal,
            result.objective,
            dual,
            gap if problem.tau else max(gap, result.residual),
            functools.partial(lags_of_atoms, result.atoms, problem.shape),
            result.atoms,
            cause="" if proof or monitor.halt else "the polish stalled",
        )

    def best(self) -> Outcome:
        """A bound takes a search, so only the attempt that came nearest by its own measure gets one."""
        monitor, admm = self.monitor, self.admm
        if self.results[-1][0].certificate is not None:
            return self._outcome(*self.results[-1])
        result, method = min(self.results, key=lambda attempt: attempt[0].error)
        if admm is not None and admm.solved_to <= monitor.options.tol:
            return admm_outcome(admm, monitor, monitor.halt or Status.uncertified)
        if admm is not None and admm.check.best.accuracy < result.error:
            return admm_outcome(admm, monitor, monitor.halt or Status.max_iter)
        return self._outcome(result, method)
