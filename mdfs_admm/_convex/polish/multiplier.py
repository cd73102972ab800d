"""Proximal steps on the dual: they keep it determined where the data are hard and the solution is sparse.

Each direction's softness is raised to ε, and the target is moved so that the last dual pays for the change.
A small ε makes the steps converge faster but bends the valleys of F, so ε falls only when they lag.
"""

import numpy as np

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.spectrum.spaces import Space

# ε starts, resumes and ends at these shares of the softness at which the optimum has no atom.
FIRST = 0.1
RESUMED = 1e-3
LAST = 1e-7
STEP = 5.0
# The dual is recentred once the excess of max|Q| is below both this and a share of the dual's own move.
SETTLED = 0.01
SHARE_OF_MOVE = 0.05
# ε stays while each step cuts the misfit by this factor.
FAST = 0.4
# The dual is a residual over ε, so its error is this rounding over ε.
_ROUNDING = 1e-14
# The lag matters while it changes the objective by more than this share of `tol`.
_MATTERS = 0.25


class Multiplier:
    def __init__(self, space: Space, scale: float, tol: float) -> None:
        self._space, self._tol = space, tol
        self._softness = FIRST * scale
        self._least = scale * min(max(LAST, _ROUNDING / tol), RESUMED)
        self._centre = np.zeros_like(space.target)
        self._last_lag = 0.0

    def resume(self, dual: np.ndarray) -> None:
        """Start from an earlier solve's dual, with an ε that keeps its atoms."""
        self._centre, self._softness = dual, max(self._softness * RESUMED / FIRST, self._least)

    def _added(self) -> np.ndarray:
        return np.maximum(self._softness - self._space.softness, 0)[:, None]

    def subproblem(self) -> tuple[np.ndarray, np.ndarray]:
        """The target and the softness of the next minimisation."""
        space = self._space
        return space.target + self._added() * self._centre, np.maximum(space.softness, self._softness)

    def update(self, dual: np.ndarray, excess: float, objective: float, misfit: float) -> bool:
        """Recentre on `dual` if it has settled. Returns whether ε fell. `misfit` is the one to reach."""
        space, added = self._space, self._added()
        move = (dual - self._centre) * (added > 0)
        settled = min(SETTLED, SHARE_OF_MOVE * np.linalg.norm(move) / max(np.linalg.norm(dual), TINY))
        if excess > max(settled, self._tol / 2):
            return False
        lag = float(np.linalg.norm(added * move) / np.linalg.norm(space.target))
        if space.problem.tau:
            matters = (np.abs(added * move) ** 2 / space.softness[:, None]).sum() > _MATTERS * self._tol * objective
        else:
            matters = lag > misfit or abs(np.vdot(dual, added * move).real) > _MATTERS * self._tol * objective
        lower = matters and lag > FAST * self._last_lag and self._softness > self._least
        self._centre, self._last_lag = dual, lag
        if lower:
            self._softness = max(self._softness / STEP, self._least)
        return bool(lower)
