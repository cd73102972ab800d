"""Variable projection of a few lines by Gauss–Newton steps, and their score."""

import cmath
import math

import numpy as np

from mdfs_admm._core.runtime.jit import inlined_kernel, inner_kernel
from mdfs_admm._engine.quick.arrays import SHAPES, STEP, Plan, Work

# The least and the most that an atom adds to the basis, per sample. Beyond, lines coincide or a shape has run away.
_NOVEL = (1e-8, 1e100)
# A cost below this is rounding, since the target has an RMS of one.
_ROUNDING = 1e-12
# A refit takes at most so many steps. None moves a frequency by more than so many bins, or a shape by more than that.
_STEPS, _LONGEST_SHIFT, _LONGEST_BEND = 40, 0.4, 2.0
# Marquardt's damping: after a first failure, and the factors by which it rises and falls. The last holds an unknown.
_FIRST_DAMPING, _RISE, _FALL, _HOLDING = 0.3, 6.0, 8.0, 1e20
# It keeps a divisor from zero.
TINY = 1e-200


@inner_kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner_kernel
def subtract(vector: np.ndarray, share: float, other: np.ndarray) -> None:
    for i in range(len(vector)):
        vector[i] -= share * other[i]


@inner_kernel
def project(basis: np.ndarray, columns: int, vector: np.ndarray, shares: np.ndarray) -> None:
    """Take out of the vector what the first columns span."""
    for column in range(columns):
        shares[column] = dot(basis[column], vector)
        subtract(vector, shares[column], basis[column])


@inner_kernel
def _solve_upper(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """vector = L⁻ᵀ vector, with L in the lower triangle."""
    for row in range(size - 1, -1, -1):
        vector[row] /= factor[row, row]
        for other in range(row):
            vector[other] -= vector[row] * factor[row, other]


@inner_kernel
def spread(vector: np.ndarray, size: complex, atom: np.ndarray) -> None:
    count = len(atom)
    for i in range(count):
        vector[i] = size.real * atom[i].real - size.imag * atom[i].imag
    for i in range(len(vector) - count):
        vector[count + i] = size.real * atom[i].imag + size.imag * atom[i].real


@inner_kernel
def amplitude(plan: Plan, work: Work, snapshot: int, line: int) -> complex:
    column = plan.constants + 2 * line
    return complex(work.amplitudes[snapshot, column], work.amplitudes[snapshot, column + 1])


@inner_kernel
def strength(plan: Plan, work: Work, line: int) -> float:
    """The energy that a steady line would have alone."""
    column, total = plan.constants + 2 * line, 0.0
    for own in work.amplitudes:
        total += own[column] ** 2 + own[column + 1] ** 2
    return total * work.atoms.shape[1] / plan.copies


@inner_kernel
def excess(plan: Plan, work: Work, lines: int) -> float:
    """How much more energy steady lines have singly than the data, as a multiple of the latter. Others stay apart."""
    singly = 0.0
    for line in range(0 if plan.steady else lines):
        singly += strength(plan, work, line)
    return float(max(singly / work.energy[0] - 1, 0.0))


@inlined_kernel
def _make_atom(plan: Plan, work: Work, values: np.ndarray, line: int, is_shaped: bool) -> None:
    axes, atom, powers = len(plan.lengths), work.atoms[line], work.powers
    for i in range(len(atom)):
        atom[i] = math.exp(values[line * axes + 1] * plan.slopes[1, i].real) if plan.steady else 1.0
    for axis in range(plan.axes):
        angle = 2 * math.pi * values[line * axes + axis]
        if not plan.grid.is_even:
            for i in range(len(atom)):
                phase = angle * plan.grid.times[axis, i]
                atom[i] *= complex(math.cos(phase), math.sin(phase))
            continue
        powers[0], done, length, turn = 1, 1, plan.lengths[axis], complex(math.cos(angle), math.sin(angle))
        while done < length:  # by doubling, which keeps the rounding small
            for i in range(min(done, length - done)):
                powers[done + i] = powers[i] * turn
            turn, done = turn * turn, 2 * done
        for i in range(len(atom)):
            atom[i] *= powers[plan.grid.indices[axis, i]]
    for i in range(len(atom) if is_shaped else 0):
        exponent = 0j
        for shape in range(axes * SHAPES):
            exponent += values[(line + 1) * axes + shape] * plan.slopes[axes + shape, i]
        atom[i] *= cmath.exp(exponent)


@inner_kernel
def add_line(plan: Plan, work: Work, state: int, line: int, is_shaped: bool) -> bool:
    """Extend the factors by this line of a state, after those before it. False if it adds nothing to them."""
    count, first = work.atoms.shape[1], plan.constants + 2 * line
    _make_atom(plan, work, work.values[state], line, is_shaped)
    for column in range(first, first + 2):
        vector = work.basis[column]
        spread(vector, 1 + 0j if column == first else 1j, work.atoms[line])
        project(work.basis, column, vector, work.triangle[column])
        square = dot(vector, vector)
        if not _NOVEL[0] * count < square < _NOVEL[1] * count:
            return False
        work.triangle[column, column], shrinkage = math.sqrt(square), 1 / math.sqrt(square)
        for i in range(len(vector)):
            vector[i] *= shrinkage
    return True


@inner_kernel
def evaluate(plan: Plan, work: Work, state: int, lines: int, is_shaped: bool) -> float:
    """The cost of a state, whose factors, amplitudes and residual are left in `work`. Infinite if lines coincide."""
    basis, triangle, columns = work.basis, work.triangle, plan.constants + 2 * lines
    if plan.real:
        triangle[0, 0] = math.sqrt(basis.shape[1])
        for i in range(basis.shape[1]):
            basis[0, i] = 1 / math.sqrt(basis.shape[1])
    for line in range(lines):
        if not add_line(plan, work, state, line, is_shaped and line == lines - 1):
            return math.inf
    cost = 0.0
    for snapshot in range(len(work.target)):
        residual, own = work.residual[snapshot], work.amplitudes[snapshot]
        for i in range(len(residual)):
            residual[i] = work.target[snapshot, i]
        project(basis, columns, residual, own)
        cost += dot(residual, residual)
        _solve_upper(triangle, columns, own)
    return cost


@inner_kernel
def differentiate(plan: Plan, work: Work, lines: int, row: int, line: int, slope: int) -> None:
    """Add a row to the Jacobian beyond the atoms, to the gradient, and to the Hessian's lower triangle."""
    scaled = work.atoms[-1]
    for i in range(len(scaled)):
        scaled[i] = work.atoms[line, i] * plan.slopes[slope, i]
    work.gradient[row] = 0
    for other in range(row + 1):
        work.hessian[row, other] = 0
    for snapshot in range(len(work.target)):
        vector = work.jacobian[row, snapshot]
        spread(vector, amplitude(plan, work, snapshot, line), scaled)
        project(work.basis, plan.constants + 2 * lines, vector, work.reach[row, snapshot])
        work.gradient[row] += dot(vector, work.residual[snapshot])
        for other in range(row + 1):
            work.hessian[row, other] += dot(vector, work.jacobian[other, snapshot])


@inner_kernel
def linearise(plan: Plan, work: Work, lines: int) -> None:
    axes = len(plan.lengths)
    for row in range(lines * axes):
        differentiate(plan, work, lines, row, row // axes, row % axes)


@inner_kernel
def eliminate(work: Work, row: int, damping: float) -> float:
    """One more row of the Cholesky factor and of the forward substitution. Returns the cost that this unknown saves.

    An infinite damping holds it where it is.
    """
    own, pull = work.factor[row], work.gradient[row]
    square = work.hessian[row, row] * (1 + min(damping, _HOLDING))
    for other in range(row):
        value = work.hessian[row, other]
        for k in range(other):
            value -= own[k] * work.factor[other, k]
        own[other] = value / work.factor[other, other]
        square, pull = square - own[other] ** 2, pull - own[other] * work.step[other]
    own[row] = math.sqrt(max(square, _ROUNDING * work.hessian[row, row]) + TINY)
    work.step[row] = pull / own[row]
    return float(work.step[row] ** 2)


@inner_kernel
def is_pressed(plan: Plan, work: Work, state: int, row: int) -> bool:
    """Whether a frequency lies on an edge of its box, and the data push it outwards."""
    axes = len(plan.lengths)
    value, box, pull = work.values[state, row], work.boxes[state, row // axes], work.gradient[row]
    return bool(value <= plan.lower[box, row % axes] if pull < 0 else value >= plan.upper[box, row % axes])


@inner_kernel
def freedom(plan: Plan, work: Work, lines: int) -> int:
    return int(work.target.size - len(work.target) * (plan.constants + 2 * lines) - lines * len(plan.lengths))


@inner_kernel
def unit_of(plan: Plan, work: Work, lines: int, cost: float) -> float:
    """The change of cost that is one unit of log-likelihood."""
    return float(2 * (work.known[0] if work.known[0] else cost / freedom(plan, work, lines)))


@inner_kernel
def misfit(work: Work, cost: float) -> float:
    return float(cost / work.known[0] if work.known[0] else work.target.size * math.log(max(cost, TINY))) / 2


@inlined_kernel
def _hold_back(plan: Plan, work: Work, lines: int, ridge: float) -> None:
    """After `linearise`: add to the gradient that of `ridge` times the sum of the squared amplitudes.

    With atoms QR and amplitudes c, a change dA of the atoms moves c by R⁻¹(R⁻ᵀ dAᵀ residual − Qᵀ dA c).
    """
    axes, columns, triangle = len(plan.lengths), plan.constants + 2 * lines, work.triangle
    once, twice, scaled, vector = work.inverse[0], work.inverse[1], work.atoms[-1], work.basis[-1]
    for snapshot in range(len(work.target)):
        for column in range(columns):
            total = work.amplitudes[snapshot, column] if column >= plan.constants else 0.0
            total -= dot(once[:column], triangle[column])
            once[column] = twice[column] = total / triangle[column, column]
        _solve_upper(triangle, columns, twice)
        for row in range(lines * axes):
            line, column = row // axes, plan.constants + 2 * (row // axes)
            for i in range(len(scaled)):
                scaled[i] = work.atoms[line, i] * plan.slopes[row % axes, i]
            spread(vector, complex(twice[column], twice[column + 1]), scaled)
            slope = dot(vector, work.residual[snapshot]) - dot(once[:columns], work.reach[row, snapshot])
            work.gradient[row] -= ridge * slope


@inlined_kernel
def _move(plan: Plan, work: Work, state: int, plain: int, unknowns: int) -> None:
    """After `eliminate`: finish the step, shorten it, and put where it leads into the state `STEP`."""
    axes, moved, longest = len(plan.lengths), work.values[STEP], 1.0
    _solve_upper(work.factor, unknowns, work.step)
    for row in range(unknowns):
        reach = _LONGEST_SHIFT / plan.lengths[row % axes] if row < plain else _LONGEST_BEND
        longest = max(longest, abs(work.step[row]) / reach)
    for row in range(unknowns):
        moved[row] = work.values[state, row] + work.step[row] / longest
        if row < plain:
            box = work.boxes[state, row // axes]
            moved[row] = min(max(moved[row], plan.lower[box, row % axes]), plan.upper[box, row % axes])


@inner_kernel
def refit(plan: Plan, work: Work, state: int, lines: int, shapes: int, tolerance: float) -> float:
    """Returns the cost, with the fit left in `work`. `shapes` has a bit for each kind that the last line may take.

    As in `Fitter.refine`, steady lines that cancel are held back.
    """
    axes, is_shaped, plain = len(plan.lengths), shapes > 0, lines * len(plan.lengths)
    unknowns, damping = plain + SHAPES * axes if is_shaped else plain, 0.0
    weight, scale = 0.0 if is_shaped else 2 * plan.limits.cancelling[0] / work.target.size, plan.limits.cancelling[1]
    cost, is_current = evaluate(plan, work, state, lines, is_shaped), True
    if cost == math.inf:
        return cost
    surplus = excess(plan, work, lines)
    for _ in range(_STEPS):
        if is_current:
            linearise(plan, work, lines)
            for row in range(plain, unknowns):
                differentiate(plan, work, lines, row, lines - 1, axes + row - plain)
            if surplus and weight:
                ridge = cost * weight / (scale + surplus) / work.energy[0]
                _hold_back(plan, work, lines, ridge * work.atoms.shape[1] / plan.copies)
        saved = 0.0
        for row in range(unknowns):
            is_held = is_pressed(plan, work, state, row) if row < plain else not shapes >> (row - plain) // axes & 1
            saved += eliminate(work, row, math.inf if is_held else damping)
        if saved < tolerance * unit_of(plan, work, lines, cost) or cost < _ROUNDING:
            break
        _move(plan, work, state, plain, unknowns)
        new, new_surplus = evaluate(plan, work, STEP, lines, is_shaped), excess(plan, work, lines)
        is_current = new * ((scale + new_surplus) / (scale + surplus)) ** weight < cost
        damping = damping / _FALL if is_current else max(_RISE * damping, _FIRST_DAMPING)
        if is_current:
            cost, surplus = new, new_surplus
            for row in range(unknowns):
                work.values[state, row] = work.values[STEP, row]
    return cost if is_current else evaluate(plan, work, state, lines, is_shaped)


@inner_kernel
def invert(plan: Plan, work: Work, lines: int) -> None:
    """Of the atoms' triangle: row j of `inverse` gives amplitude j from the shares of the basis."""
    columns = plan.constants + 2 * lines
    for row in range(columns):
        for column in range(columns):
            total = 1.0 if row == column else 0.0
            for k in range(row, column):
                total -= work.inverse[row, k] * work.triangle[column, k]
            work.inverse[row, column] = total / work.triangle[column, column] if column >= row else 0.0


@inner_kernel
def loss(plan: Plan, work: Work, lines: int, line: int) -> float:
    """After `invert`: how much dropping a line would raise the cost, with the others' amplitudes refitted."""
    column, columns = plan.constants + 2 * line, plan.constants + 2 * lines
    first, second = work.inverse[column, :columns], work.inverse[column + 1, :columns]
    a, b, c, total = dot(first, first), dot(first, second), dot(second, second), 0.0
    for own in work.amplitudes:
        total += c * own[column] ** 2 - 2 * b * own[column] * own[column + 1] + a * own[column + 1] ** 2
    return total / (a * c - b * b)
