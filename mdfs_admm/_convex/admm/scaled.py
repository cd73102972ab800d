"""The Toeplitz step and the data step under a metric.

With D = [[A, 0], [E Cᵀ, E]], the scaled main block has A R Aᵀ in front, the border A (R C + βZ) Eᵀ, and a
corner that W leaves free. So the two steps are one linear system in μ and q, which `coupled.py`
solves. It is a system for the change since the last iteration: an error in a factor
then slows the iteration, and does not move its limit.
"""

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._convex.admm.coupled import ByMultiplier, ByWeights, Terms
from mdfs_admm._convex.admm.metric import Metric
from mdfs_admm._convex.admm.nodes import nodes_of, normal_matrix
from mdfs_admm._convex.admm.program import BORDER, Part, Program, Unknowns
from mdfs_admm._core.lift.operators import ROOT_TWO, pack, unpack


def _times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns."""
    return (matrix @ np.ascontiguousarray(values).view(float)).view(complex)


class _Box:
    """What the two steps need of one box under one metric."""

    def __init__(self, program: Program, part: Part, metric: Metric) -> None:
        self.part, self.nodes = part, nodes_of(part.box)
        main, *localising = (metric.scalings[block.number] for block in part.blocks)
        n = part.operators[0].order
        inverse = lapack.dtrtri(main.T)[0].T
        self.front, self.corner, self.last_rows = inverse[:n, :n], inverse[n:, n:], inverse[n:]
        shear = (self.corner @ main[n:, :n]).T
        # How the data see each node's weight through R C, as a map to the real and imaginary parts of Vᴴz.
        columns = np.ascontiguousarray(program.columns[part.rows])
        seen, sheared = (
            np.ascontiguousarray(self.nodes.values(0, matrix)).view(complex) for matrix in (columns.view(float), shear)
        )
        normal = normal_matrix(self.nodes, [main[:n, :n], *localising])
        self.terms = Terms(normal, seen, sheared, _times(self.front.T, columns), self.corner @ self.corner.T / 2)


class ScaledSteps:
    """Minimises the objective plus ρ/2 times the squared distance to given scaled blocks, over μ, Z and W.

    The constructor factors the equations. It raises LinAlgError if that fails, and may be left at a checkpoint.
    """

    def __init__(self, program: Program, metric: Metric, penalty: float, start: Unknowns) -> None:
        self._program, self.metric, self.unknowns = program, metric, start.copy()
        self._boxes = [_Box(program, part, metric) for part in program.parts]
        terms = [box.terms for box in self._boxes]
        system = ByWeights if program.even_corners and all(part.is_even for part in terms) else ByMultiplier
        self._system = system(terms, program.data.softness * (penalty * BORDER**2))
        # The trace of the corners is linear in the scaled blocks, with these coefficients.
        self._trace, self._work, self._fitted = np.zeros((3, program.size))
        for box in self._boxes:
            pack(box.last_rows.T @ box.last_rows, self._trace[box.part.blocks[0].span])
        self._cost = self._trace * (0.5 / (penalty * BORDER**2))
        self._gradients: list[np.ndarray] = []
        self._border, self._shift = np.zeros(program.border.shape), self._border_shift(penalty)
        self._fit_moments()

    def _fit_moments(self) -> None:
        """Scale the blocks of μ, with zero for Z and W. Their border is then A R C Eᵀ."""
        program, fitted = self._program, self._fitted
        program.apply(self.unknowns.moments, fitted)
        fitted[program.border] = fitted[program.diagonal] = fitted[program.corner] = 0
        self.metric.scale(fitted, fitted)

    def _border_shift(self, penalty: float) -> np.ndarray:
        """How far the data's multiplier moves the scaled borders: A⁻ᵀ (V q) E⁻¹ / (2ρβ), packed."""
        pull = (self._program.columns @ self.unknowns.dual).view(float) * (ROOT_TWO / (2 * penalty * BORDER))
        return np.vstack([box.front.T @ pull[box.part.rows] @ box.corner for box in self._boxes])

    def _coefficients(self, border: np.ndarray) -> np.ndarray:
        """The z that gives these packed scaled borders, with the present μ."""
        own = (border - self._fitted[self._program.border]) / (ROOT_TWO * BORDER)
        return np.vstack([box.front @ own[box.part.rows] @ box.corner.T for box in self._boxes]).view(complex)

    def toeplitz_step(self, given: np.ndarray, penalty: float) -> None:
        """The right side of the equations for μ, at the last q. The data step solves them."""
        program, misfit = self._program, self._work
        np.subtract(given, self._cost, out=misfit)
        self._border = misfit[program.border]
        misfit -= self._fitted
        misfit[program.border] = -self._shift
        misfit[program.diagonal] = misfit[program.corner] = 0
        self.metric.unscale_dual(misfit, misfit)
        self._gradients = [box.nodes.from_gradient(program.descent(box.part, misfit, penalty)) for box in self._boxes]

    def data_step(self, given: np.ndarray, penalty: float) -> None:
        program, data, unknowns = self._program, self._program.data, self.unknowns
        reached = program.rows @ self._coefficients(self._border + self._shift)
        missing = BORDER * (data.target - data.softness[:, None] * unknowns.dual - reached)
        weights, change = self._system.solve(self._gradients, missing)
        unknowns.dual += (penalty * BORDER) * change
        for box, own, moments in zip(self._boxes, weights, unknowns.moments, strict=True):
            moments += box.nodes.to_moments(own)

    def write(self, given: np.ndarray, penalty: float, result: np.ndarray) -> None:
        """The scaled blocks X of the minimiser."""
        program = self._program
        self._fit_moments()
        result[:] = self._fitted
        self._shift = self._border_shift(penalty)
        result[program.border] = border = self._border + self._shift
        for places in program.diagonal, program.corner:
            result[places] = given[places] - self._cost[places]
        self.unknowns.coefficients = self._coefficients(border)

    def trace(self, blocks: np.ndarray) -> float:
        """Of the unscaled corners of the `blocks` that were written."""
        return float(self._trace @ blocks)

    def unscaled(self, blocks: np.ndarray) -> np.ndarray:
        """The `blocks` that were written, in the program's own terms: built from μ, Z and W, so of the right form."""
        program, result = self._program, np.empty_like(blocks)
        program.apply(self.unknowns.moments, result)
        result[program.border] = (ROOT_TWO * BORDER) * self.unknowns.coefficients.view(float)
        corners = []
        for box in self._boxes:
            main = box.part.blocks[0]
            matrix = np.empty((main.order, main.order))
            unpack(blocks[main.span], matrix)
            corners.append(box.last_rows @ matrix @ box.last_rows.T)
        below = np.tri(program.width, k=-1, dtype=bool)
        result[program.diagonal] = np.hstack([corner.diagonal() for corner in corners])
        result[program.corner] = ROOT_TWO * np.hstack([corner[below] for corner in corners])
        return result
