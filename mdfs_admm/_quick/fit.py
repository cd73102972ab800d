"""Variable projection of a few lines by Gauss–Newton steps, and their score."""

import cmath
import math

import numpy as np

from mdfs_admm._quick.arrays import SHAPES, Plan, Work
from mdfs_admm._runtime.jit import inner_kernel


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
def spread(vector: np.ndarray, size: complex, atom: np.ndarray) -> None:
    count = len(atom)
    for i in range(count):
        vector[i] = size.real * atom[i].real - size.imag * atom[i].imag
    for i in range(len(vector) - count):
        vector[count + i] = size.real * atom[i].imag + size.imag * atom[i].real


@inner_kernel
def amplitude(plan: Plan, work: Work, snapshot: int, line: int) -> complex:
    column = plan.real + 2 * line
    return complex(work.amplitudes[snapshot, column], work.amplitudes[snapshot, column + 1])


@inner_kernel
def strength(plan: Plan, work: Work, line: int) -> float:
    """The energy that a steady line would have alone."""
    total = 0.0
    for own in work.amplitudes:
        total += own[plan.real + 2 * line] ** 2 + own[plan.real + 2 * line + 1] ** 2
    return total * plan.indices.shape[1] / (1 + plan.real)


@inner_kernel
def _make_atom(plan: Plan, work: Work, values: np.ndarray, line: int, is_shaped: bool) -> None:
    axes, atom, powers = len(plan.lengths), work.atoms[line], work.powers
    for i in range(len(atom)):
        atom[i] = 1
    for axis in range(axes):
        powers[0], done, length = 1, 1, plan.lengths[axis]
        turn = cmath.exp(2j * math.pi * values[line * axes + axis])
        while done < length:  # by doubling, which keeps the rounding small
            for i in range(min(done, length - done)):
                powers[done + i] = powers[i] * turn
            turn, done = turn * turn, 2 * done
        for i in range(len(atom)):
            atom[i] *= powers[plan.indices[axis, i]]
    for i in range(len(atom) * is_shaped):
        exponent = 0j
        for shape in range(axes * SHAPES):
            exponent += values[(line + 1) * axes + shape] * plan.slopes[axes + shape, i]
        atom[i] *= cmath.exp(exponent)


@inner_kernel
def evaluate(plan: Plan, work: Work, state: int, lines: int, is_shaped: bool) -> float:
    """The cost of a state, whose factors, amplitudes and residual are left in `work`. Infinite if lines coincide."""
    basis, triangle, first = work.basis, work.triangle, int(plan.real)
    columns, count = first + 2 * lines, work.atoms.shape[1]
    for column in range(columns):
        vector, line = basis[column], (column - first) // 2
        if column < first:
            for i in range(count):
                vector[i] = 1
        elif (column - first) % 2 == 0:
            _make_atom(plan, work, work.values[state], line, is_shaped and line == lines - 1)
            spread(vector, 1 + 0j, work.atoms[line])
        else:
            spread(vector, 1j, work.atoms[line])
        project(basis, column, vector, triangle[column])
        square = dot(vector, vector)
        if not 1e-8 * count < square < 1e100:
            return math.inf
        triangle[column, column], shrinkage = math.sqrt(square), 1 / math.sqrt(square)
        for i in range(len(vector)):
            vector[i] *= shrinkage
    cost = 0.0
    for snapshot in range(len(work.target)):
        residual, own = work.residual[snapshot], work.amplitudes[snapshot]
        for i in range(len(residual)):
            residual[i] = work.target[snapshot, i]
        project(basis, columns, residual, own)
        cost += dot(residual, residual)
        for column in range(columns - 1, -1, -1):
            own[column] /= triangle[column, column]
            for row in range(column):
                own[row] -= own[column] * triangle[column, row]
    return cost


@inner_kernel
def differentiate(plan: Plan, work: Work, lines: int, row: int, line: int, slope: int) -> None:
    """Add a row to the Jacobian beyond the atoms, to the gradient, and to the Hessian's lower triangle."""
    scaled = work.atoms[len(work.atoms) - 1]
    for i in range(len(scaled)):
        scaled[i] = work.atoms[line, i] * plan.slopes[slope, i]
    work.gradient[row] = 0
    for other in range(row + 1):
        work.hessian[row, other] = 0
    for snapshot in range(len(work.target)):
        vector = work.jacobian[row, snapshot]
        spread(vector, amplitude(plan, work, snapshot, line), scaled)
        project(work.basis, plan.real + 2 * lines, vector, work.reach[row, snapshot])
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
    square = work.hessian[row, row] * (1 + min(damping, 1e20))
    for other in range(row):
        value = work.hessian[row, other]
        for k in range(other):
            value -= own[k] * work.factor[other, k]
        own[other] = value / work.factor[other, other]
        square, pull = square - own[other] ** 2, pull - own[other] * work.step[other]
    own[row] = math.sqrt(max(square, 1e-12 * work.hessian[row, row]) + 1e-200)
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
    return int(work.target.size - len(work.target) * (plan.real + 2 * lines) - lines * len(plan.lengths))


@inner_kernel
def unit_of(plan: Plan, work: Work, lines: int, cost: float, known: float) -> float:
    """The change of cost that is one unit of log-likelihood. `known` is the variance of a real number, or 0."""
    return 2 * (known if known else cost / freedom(plan, work, lines))


@inner_kernel
def misfit(work: Work, cost: float, known: float) -> float:
    return cost / known / 2 if known else work.target.size * math.log(max(cost, 1e-20)) / 2


@inner_kernel
def refit(plan: Plan, work: Work, state: int, lines: int, shapes: int, known: float, tolerance: float) -> float:
    """Returns the cost, with the fit left in `work`. `shapes` has a bit for each kind that the last line may take."""
    axes, trial = len(plan.lengths), len(work.values) - 1
    plain, values, moved = lines * axes, work.values[state], work.values[trial]
    unknowns, damping = plain + SHAPES * axes * (shapes > 0), 0.0
    cost, is_current = evaluate(plan, work, state, lines, shapes > 0), True
    for _ in range(40 * (1e-12 < cost < math.inf)):
        if is_current:
            linearise(plan, work, lines)
            for row in range(plain, unknowns):
                differentiate(plan, work, lines, row, lines - 1, axes + row - plain)
        saved = 0.0
        for row in range(unknowns):
            is_held = is_pressed(plan, work, state, row) if row < plain else not shapes >> (row - plain) // axes & 1
            saved += eliminate(work, row, math.inf if is_held else damping)
        if saved < tolerance * unit_of(plan, work, lines, cost, known) or cost < 1e-12:
            break
        longest = 1.0
        for row in range(unknowns - 1, -1, -1):
            work.step[row] /= work.factor[row, row]
            for other in range(row):
                work.step[other] -= work.step[row] * work.factor[row, other]
            longest = max(longest, abs(work.step[row]) * (2.5 * plan.lengths[row % axes] if row < plain else 0.5))
        for row in range(unknowns):
            moved[row] = values[row] + work.step[row] / longest
            if row < plain:
                box = work.boxes[state, row // axes]
                moved[row] = min(max(moved[row], plan.lower[box, row % axes]), plan.upper[box, row % axes])
        new = evaluate(plan, work, trial, lines, shapes > 0)
        is_current = new < cost
        damping = damping / 8 if is_current else max(6 * damping, 0.3)
        if is_current:
            cost = new
            for row in range(unknowns):
                values[row] = moved[row]
    return cost if is_current else evaluate(plan, work, state, lines, shapes > 0)


@inner_kernel
def invert(plan: Plan, work: Work, lines: int) -> None:
    """Of the atoms' triangle: row j of `inverse` gives amplitude j from the shares of the basis."""
    columns = plan.real + 2 * lines
    for row in range(columns):
        for column in range(columns):
            total = 1.0 * (row == column)
            for k in range(row, column):
                total -= work.inverse[row, k] * work.triangle[column, k]
            work.inverse[row, column] = total / work.triangle[column, column] if column >= row else 0.0


@inner_kernel
def loss(plan: Plan, work: Work, lines: int, line: int) -> float:
    """After `invert`: how much dropping a line would raise the cost, with the others' amplitudes refitted."""
    column, columns = plan.real + 2 * line, plan.real + 2 * lines
    first, second = work.inverse[column, :columns], work.inverse[column + 1, :columns]
    a, b, c, total = dot(first, first), dot(first, second), dot(second, second), 0.0
    for own in work.amplitudes:
        total += c * own[column] ** 2 - 2 * b * own[column] * own[column + 1] + a * own[column + 1] ** 2
    return total / (a * c - b * b)
