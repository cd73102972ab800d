"""The SDP as the loop sees it: where its blocks lie in one packed vector, and the operators that fill them."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from mdfs_admm._core.lift.axis import Box, order
from mdfs_admm._core.lift.operators import BlockOperator, block_operators, packed_size
from mdfs_admm._core.lift.whiten import Whitened

# Weights of the main block's border (β) and of the localising blocks (γ): the best over a mix of 1-D
# to 3-D problems, sparse, dense and noisy.
BORDER = 3.0
LOCALISING = 1.0
# Small operators take longer to build than a short run takes, and little memory to keep.
_REMEMBER_UP_TO = 100
# A factor of this order costs no more than an iteration or two.
_FEW_MULTIPLIERS = 200


class NormalEquations:
    """H = R*R + γ² Σ L*L, inverted once. Even and odd moments of an axis never meet, so H has 2^d blocks."""

    def __init__(self, operators: list[BlockOperator]) -> None:
        terms = [(operator.weight**2, operator.grams()) for operator in operators]
        sides = [len(gram) for gram in terms[0][1]]
        index = np.arange(math.prod(sides)).reshape(sides)
        self._blocks = []
        for parities in itertools.product(*(range(min(2, side)) for side in sides)):
            picks = tuple(slice(parity, None, 2) for parity in parities)
            block = sum(
                weight * functools.reduce(np.kron, [gram[pick, pick] for gram, pick in zip(grams, picks, strict=True)])
                for weight, grams in terms
            )
            self._blocks.append((index[picks].ravel(), scipy.linalg.inv(block, overwrite_a=True, check_finite=False)))

    def solve(self, right: np.ndarray, result: np.ndarray) -> None:
        for index, inverse in self._blocks:
            result[index] = inverse @ right[index]


@dataclass(frozen=True, eq=False)
class Block:
    """One PSD block: its number, and where it lies in the packed state."""

    number: int
    order: int
    span: slice


@dataclass(frozen=True, eq=False)
class Part:
    """One box: its main and localising blocks, an operator for each, and its rows of the stacked z."""

    box: Box
    operators: list[BlockOperator]
    blocks: list[Block]
    equations: NormalEquations
    rows: slice


@dataclass(eq=False)
class Unknowns:
    """Each box's moments μ, the stacked coefficients z, and the data's multiplier q."""

    moments: list[np.ndarray]
    coefficients: np.ndarray
    dual: np.ndarray

    def flat(self) -> np.ndarray:
        """μ and z as one real vector."""
        return np.concatenate([*self.moments, self.coefficients.view(float).ravel()])

    def copy(self) -> "Unknowns":
        return Unknowns([moments.copy() for moments in self.moments], self.coefficients.copy(), self.dual.copy())


class Program:
    """A main block is [[R(μ), βZ], [βZᵀ, β²W]]. `border`, `diagonal` and `corner` index Z and W, for all boxes."""

    def __init__(self, data: Whitened) -> None:
        self.data = data
        self.rows = data.dense_rows()
        self.columns = self.rows.conj().T
        self.width = width = 2 * data.problem.snapshots
        self.blocks: list[Block] = []
        self.parts: list[Part] = []
        borders, diagonals, corners = [], [], []
        built = {form: _operators(form) for form in dict.fromkeys(map(_centred, data.boxes))}
        for box in data.boxes:
            operators, equations = built[form := _centred(box)]
            main, first = operators[0].order, self.parts[-1].rows.stop if self.parts else 0
            blocks = [self._add_block(size) for size in [main + width] + [op.order for op in operators[1:]]]
            self.parts.append(Part(form, operators, blocks, equations, slice(first, first + main)))
            starts = blocks[0].span.start + np.array([packed_size(main + column) for column in range(width)])
            borders.append(starts + np.arange(main)[:, None])
            diagonals.append(starts + main + np.arange(width))
            corners += [start + main + np.arange(column) for column, start in enumerate(starts)]
        self.border, self.diagonal, self.corner = np.vstack(borders), np.hstack(diagonals), np.hstack(corners)
        self.size = self.blocks[-1].span.stop
        is_even = has_even_corners(data.boxes, len(self.rows), data.problem.snapshots)
        self.even_corners = {part.blocks[0].number: width for part in self.parts if is_even}

    def _add_block(self, size: int) -> Block:
        start = self.blocks[-1].span.stop if self.blocks else 0
        self.blocks.append(Block(len(self.blocks), size, slice(start, start + packed_size(size))))
        return self.blocks[-1]

    def zeros(self) -> Unknowns:
        moments = [np.zeros(math.prod(2 * axis.size - 1 for axis in part.box)) for part in self.parts]
        return Unknowns(
            moments, np.zeros((len(self.border), self.width // 2), complex), np.zeros_like(self.data.target)
        )

    def apply(self, moments: list[np.ndarray], packed: np.ndarray) -> None:
        """Write R(μ) and each γ L(μ), and leave the borders and corners alone."""
        for part, values in zip(self.parts, moments, strict=True):
            for operator, block in zip(part.operators, part.blocks, strict=True):
                operator.apply(values, packed[block.span])

    def descent(self, part: Part, packed: np.ndarray, penalty: float) -> np.ndarray:
        """The adjoint of `apply` for one box, less the objective's gradient in μ over ρ. The result is workspace."""
        total = part.operators[0].adjoint(packed[part.blocks[0].span])
        for operator, block in zip(part.operators[1:], part.blocks[1:], strict=True):
            total += operator.adjoint(packed[block.span])
        total[0] -= 0.5 / penalty
        return total

    def objectives(self, unknowns: Unknowns, trace: float) -> tuple[float, float]:
        """The primal and the dual objective, given the `trace` of the corners β²W."""
        data, dual = self.data, unknowns.dual
        norm = (sum(moments[0] for moments in unknowns.moments) + trace / BORDER**2) / 2
        misfit = np.vdot(dual, data.softness[:, None] * dual).real / 2
        return norm + misfit + data.constant, np.vdot(dual, data.target).real - misfit + data.constant


def has_even_corners(boxes: tuple[Box, ...], directions: int, snapshots: int) -> bool:
    """Whether a metric should scale all snapshots alike: then no factor grows with their number."""
    moments = sum(math.prod(2 * axis.size - 1 for axis in box) for box in boxes)
    return snapshots > 1 and 2 * directions * snapshots > max(moments, _FEW_MULTIPLIERS)


def _centred(box: Box) -> Box:
    """Boxes that differ only in their centres, or by rounding in their widths, have the same operators."""
    return tuple(replace(axis, centre=0.0, width=float(f"{axis.width:.14g}")) for axis in box)


def _build(box: Box) -> tuple[list[BlockOperator], NormalEquations]:
    operators = block_operators(box, LOCALISING)
    return operators, NormalEquations(operators)


_remembered = functools.lru_cache(maxsize=16)(_build)


def _operators(box: Box) -> tuple[list[BlockOperator], NormalEquations]:
    if order(box) > _REMEMBER_UP_TO:
        return _build(box)
    operators, equations = _remembered(box)
    return [operator.twin() for operator in operators], equations
