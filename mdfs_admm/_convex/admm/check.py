"""How far an iterate is from optimal, in the program's own terms: a poor metric or factor cannot flatter it."""

import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._convex.admm.program import BORDER, Program, Unknowns
from mdfs_admm._convex.admm.scalar import ScalarSteps
from mdfs_admm._convex.admm.scaled import ScaledSteps
from mdfs_admm._convex.admm.state import Vectors
from mdfs_admm._core.lift.operators import ROOT_TWO, unpack
from mdfs_admm._core.model.precision import TINY


@dataclass(frozen=True, eq=False)
class Checked:
    """An iterate's unknowns, with its relative residuals and gap."""

    unknowns: Unknowns
    objective: float
    primal: float
    dual: float
    gap: float

    @property
    def accuracy(self) -> float:
        errors = self.primal, self.dual, self.gap
        return max(errors) if math.isfinite(sum(errors)) else math.inf

    @property
    def lag(self) -> float:
        """The factor by which the gap trails the residuals."""
        return self.gap / max(self.primal, self.dual, TINY) if self.gap > max(self.primal, self.dual) else 1.0


class Check:
    """Keeps the `last` and the `best` result, and the last iterate's state P without its metric, as `point`."""

    def __init__(self, program: Program, now: Vectors) -> None:
        self._program, self._now = program, now
        self.last = self.best = Checked(program.zeros(), *[math.inf] * 4)
        self.point, self._place = now.point, self.last.unknowns.flat()

    def guess(self, steps: ScalarSteps | ScaledSteps, penalty: float) -> float:
        """A cheap sign of the accuracy. Scaled residuals say nothing of it, but the gap and the move of μ and z do."""
        if isinstance(steps, ScalarSteps):
            return max(self._now.primal, self._now.dual)
        before, self._place = self._place, steps.unknowns.flat()
        move = float(np.linalg.norm(self._place - before)) / max(float(np.linalg.norm(before)), self._now.least_size)
        return max(self._gap(steps, penalty)[1], move)

    def __call__(self, steps: ScalarSteps | ScaledSteps, penalty: float) -> Checked:
        now = self._now
        if isinstance(steps, ScalarSteps):
            primal, dual, self.point = now.primal, now.dual, now.point
        else:
            # Of X and Y, X meets the equations; of the multipliers, these do. Both may lie outside the cones.
            blocks, multipliers = steps.unscaled(now.blocks), now.slack - now.step
            steps.metric.unscale_dual(multipliers, multipliers)
            primal, dual = self._primal(steps.unknowns, blocks), self._dual(steps.unknowns, multipliers, penalty)
            self.point = np.subtract(blocks, multipliers, out=blocks)
        objective, gap = self._gap(steps, penalty)
        self.last = Checked(steps.unknowns.copy(), objective, primal, dual, gap)
        if self.last.accuracy <= self.best.accuracy:
            self.best = self.last
        return self.last

    def _gap(self, steps: ScalarSteps | ScaledSteps, penalty: float) -> tuple[float, float]:
        """The objective and the relative gap. Products of blocks with multipliers are the same in every metric."""
        now = self._now
        objective, bound = self._program.objectives(steps.unknowns, steps.trace(now.blocks))
        # Both sides are slightly infeasible, and their errors can cancel in the difference: each counts alone too.
        errors = [penalty * abs(float(side @ now.step)) for side in (now.projected, now.slack)]
        return objective, max(abs(objective - bound), *errors) / max(abs(objective), abs(bound), TINY)

    def _primal(self, unknowns: Unknowns, blocks: np.ndarray) -> float:
        """The distance of the `blocks` from the cones and of z from the data, relative to the blocks."""
        program, softness = self._program, self._program.data.softness[:, None]
        missing = (program.rows @ unknowns.coefficients + softness * unknowns.dual - program.data.target) / (
            1 + softness
        )
        distance = math.hypot(self._off_the_cones(blocks), ROOT_TWO * BORDER * np.linalg.norm(missing))
        return distance / max(float(np.linalg.norm(blocks)), self._now.least_size)

    def _dual(self, unknowns: Unknowns, multipliers: np.ndarray, penalty: float) -> float:
        """The distance of the `multipliers` (over ρ) from the cones and from their equations, relative to them.

        The equations of Z and W fix the borders and corners, which are overwritten with those values.
        """
        program = self._program
        multipliers[program.border] = (program.columns @ unknowns.dual).view(float) / (-ROOT_TWO * BORDER * penalty)
        multipliers[program.diagonal], multipliers[program.corner] = 0.5 / (penalty * BORDER**2), 0
        squares = 0.0
        for part in program.parts:
            missing = program.descent(part, multipliers, penalty)
            solved = np.empty_like(missing)
            part.equations.solve(missing, solved)
            squares += abs(missing @ solved)
        return math.hypot(self._off_the_cones(multipliers), math.sqrt(squares)) / float(np.linalg.norm(multipliers))

    def _off_the_cones(self, packed: np.ndarray) -> float:
        """The norm of the negative eigenvalues."""
        total = 0.0
        for block in self._program.blocks:
            matrix = np.empty((block.order, block.order))
            unpack(packed[block.span], matrix)
            values = np.linalg.eigvalsh(matrix)
            total += float(np.square(np.minimum(values, 0)).sum())
        return math.sqrt(total)
