"""The proof: a dual vector whose polynomial is at most 1 on the prior, and the bound that it gives."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.spectrum.analyser import analyser_for
from mdfs_admm._core.spectrum.polynomial import Peaks

# Whoever checks Q in doubles makes errors of about rounding·‖Φᴴq‖. The worst over a fine grid is a few times that.
_ROUNDING_MARGIN = 3.0


@dataclass(frozen=True, eq=False)
class Certificate:
    """`dual` has a row per sample, and was divided by `height` + `allowance` where that exceeded 1."""

    dual: np.ndarray
    bound: float
    height: float
    allowance: float
    peaks: Peaks


def certify(problem: Problem, dual: np.ndarray) -> Certificate:
    """Scale a dual over the samples until it is feasible, whatever the rounding of whoever checks it."""
    signal = problem.sampling.adjoint(dual)
    height, peaks = analyser_for(problem)(signal).maximum(1.0)
    allowance = _ROUNDING_MARGIN * problem.atom_rounding * float(np.linalg.norm(signal))
    feasible = dual / (height + allowance)
    return Certificate(feasible, problem.bound(feasible), height, allowance, peaks)


def without_search(problem: Problem, dual: np.ndarray) -> np.ndarray:
    """A feasible dual by the triangle inequality, |Q| ≤ Σ|Φᴴq|. Its bound is weak."""
    total = float(np.linalg.norm(problem.sampling.adjoint(dual), axis=1).sum())
    return dual / max(1.0, total * (1 + _ROUNDING_MARGIN * problem.atom_rounding))
