"""The Toeplitz step and the data step under a scalar penalty, where they do not interact."""

import numpy as np

from mdfs_admm._convex.admm.program import BORDER, Program
from mdfs_admm._core.lift.operators import ROOT_TWO


class ScalarSteps:
    """Minimises the objective plus ρ/2 times the squared distance to given blocks, over μ, Z and W."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.unknowns = program.zeros()

    def toeplitz_step(self, given: np.ndarray, penalty: float) -> None:
        for part, moments in zip(self._program.parts, self.unknowns.moments, strict=True):
            part.equations.solve(self._program.descent(part, given, penalty), moments)

    def data_step(self, given: np.ndarray, penalty: float) -> None:
        program, data = self._program, self._program.data
        stiffness = 2 * penalty * BORDER**2
        start = (given[program.border] / (ROOT_TWO * BORDER)).view(complex)
        pull = data.target - program.rows @ start
        if data.problem.tau:
            pull /= 1 + stiffness * data.softness[:, None]
        self.unknowns.coefficients = start + program.columns @ pull
        self.unknowns.dual = stiffness * pull

    def write(self, given: np.ndarray, penalty: float, result: np.ndarray) -> None:
        """The blocks X of the minimiser."""
        program = self._program
        program.apply(self.unknowns.moments, result)
        result[program.border] = (ROOT_TWO * BORDER) * self.unknowns.coefficients.view(float)
        result[program.corner] = given[program.corner]
        result[program.diagonal] = given[program.diagonal] - 0.5 / (penalty * BORDER**2)

    def trace(self, blocks: np.ndarray) -> float:
        """Of the corners of the `blocks` that were written."""
        return float(blocks[self._program.diagonal].sum())
