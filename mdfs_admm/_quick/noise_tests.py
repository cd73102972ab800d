"""Cheap tests of whether a residual is white, even, Gaussian noise. Each says yes a little before the score would."""

import math

import numpy as np

from mdfs_admm._quick.arrays import LINES, OUTSIDE_LINE, UNEVEN, Plan, Work
from mdfs_admm._quick.fit import amplitude, dot, misfit, spread, subtract
from mdfs_admm._quick.path import scan
from mdfs_admm._runtime.jit import inner_kernel

# Colour is sought up to this lag.
_LAGS = 16


@inner_kernel
def has_outlier(plan: Plan, work: Work) -> bool:
    """The scale is the geometric mean, which a few wild samples hardly move."""
    count, largest, logs, product = work.atoms.shape[1], 0.0, 0.0, 1.0
    for residual in work.residual:
        for i in range(count):
            square = residual[i] ** 2 + (0.0 if plan.real else residual[count + i] ** 2)
            largest, product = max(largest, square), product * (square + 1e-30)
            if not 1e-200 < product < 1e200:
                logs, product = logs + math.log(product), 1.0
    typical = math.exp((logs + math.log(product)) / (count * len(work.residual)))
    return bool(largest > plan.limits.wild * typical * (3.56 if plan.real else 1.78))


@inner_kernel
def colour_gain(plan: Plan, work: Work, rows: np.ndarray) -> float:
    """About the most that an autoregression along one axis gains beyond its penalty, from the rows' correlations."""
    count, parts, stride, best = work.atoms.shape[1], 2 - plan.real, len(plan.places), -math.inf
    price, energy = parts * math.log(count * len(rows)) / 2, 1e-200
    for row in rows:
        energy += dot(row, row)
    for axis in range(len(plan.lengths)):
        length, gain, lags = plan.lengths[axis], -2.0, 0
        stride //= length
        for lag in range(1, min(length, 4 * _LAGS)):
            real, imaginary, pairs = 0.0, 0.0, 0
            for i in range(count):
                j = plan.places[plan.points[i] + lag * stride] if plan.indices[axis, i] + lag < length else -1
                pairs += j >= 0
                for snapshot in range(len(rows) * (j >= 0)):
                    real += rows[snapshot, i] * rows[snapshot, j]
                    if not plan.real:
                        real += rows[snapshot, count + i] * rows[snapshot, count + j]
                        imaginary += rows[snapshot, i] * rows[snapshot, count + j]
                        imaginary -= rows[snapshot, count + i] * rows[snapshot, j]
            if pairs:
                square = min((real**2 + imaginary**2) * (count / pairs / energy) ** 2, 0.99)
                gain, lags = gain - parts * pairs * len(rows) * math.log1p(-square) / 2 - price, lags + 1
                best = max(best, gain)
            if lags > min(_LAGS, length // 16):
                break
    return best


@inner_kernel
def is_coloured(plan: Plan, work: Work, lines: int, cost: float, known: float, unit: float) -> bool:
    """Weak lines may be part of the colour. So it is sought with them put back too, and must then outweigh them."""
    if colour_gain(plan, work, work.residual) > 2.5:
        return True
    rows, line_vector = work.jacobian[len(work.jacobian) - 1], work.basis[len(work.basis) - 1]
    price = plan.penalties[LINES, 1]
    larger, weak = 0.0, 0
    for snapshot in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[snapshot, i] = work.residual[snapshot, i]
        for line in range(lines):
            if work.losses[line] < 8 * price * unit:
                spread(line_vector, amplitude(plan, work, snapshot, line), work.atoms[line])
                subtract(rows[snapshot], -1.0, line_vector)
                weak += snapshot == 0
        larger += dot(rows[snapshot], rows[snapshot])
    surplus = misfit(work, larger, known) - misfit(work, cost, known) - weak * price
    return weak > 0 and colour_gain(plan, work, rows) > max(0.7 * surplus - 2, 0)


@inner_kernel
def is_uneven(plan: Plan, work: Work, lines: int, cost: float) -> bool:
    """By John's test on the snapshots, which sees errors of gain, noisy sensors and loud snapshots."""
    count, rows, total = work.atoms.shape[1], work.residual, 0.0
    for first in range(len(rows)):
        for second in range(first + 1):
            a, b = rows[first], rows[second]
            crossed = 0.0 if plan.real else dot(a[:count], b[count:]) - dot(a[count:], b[:count])
            total += (dot(a, b) ** 2 + crossed**2) * (1 + (second < first))
    return bool(total > plan.penalties[UNEVEN, lines] * cost**2)


@inner_kernel
def change_saving(plan: Plan, work: Work, line: int, turn: complex) -> float:
    """The most that a sudden change of a line saves in a series; of the constant, if `line` is −1."""
    count, shifts, sizes = work.atoms.shape[1], work.jacobian[len(work.jacobian) - 1], work.atoms[len(work.atoms) - 1]
    for i in range(count):
        sizes[i] = 1.0 if line < 0 else work.atoms[line, i]
    whole, total, pull, energy, best = 1e-200, 0.0, 0.0, 0.0, 0.0
    for snapshot in range(len(shifts)):
        spread(shifts[snapshot], turn if line < 0 else turn * amplitude(plan, work, snapshot, line), sizes)
        whole += dot(shifts[snapshot], shifts[snapshot])
        total += dot(shifts[snapshot], work.residual[snapshot])
    for i in range(count - 1):
        for snapshot in range(len(shifts)):
            for entry in range(i, shifts.shape[1], count):
                pull += shifts[snapshot, entry] * work.residual[snapshot, entry]
                energy += shifts[snapshot, entry] ** 2
        best = max(best, (pull - total * energy / whole) ** 2 / (energy * (1 - energy / whole) + 1e-9 * whole))
    return best


@inner_kernel
def trend_saving(plan: Plan, work: Work) -> float:
    """The most that one slope or one curvature of a real baseline saves in a snapshot."""
    axes, vector, best = len(plan.lengths), work.basis[len(work.basis) - 1], 0.0
    for slope in range(axes, 3 * axes):
        spread(vector, 1 + 0j, plan.slopes[slope])
        saved = 0.0
        for residual in work.residual:
            saved += dot(vector, residual) ** 2
        best = max(best, saved / (dot(vector, vector) + 1e-200))
    return best


@inner_kernel
def hides_lines(plan: Plan, work: Work, lines: int, cost: float, known: float, energy: float) -> bool:
    """Whether the residual may hold a line outside the prior, one that decays fast, or many that none stands out of."""
    level = misfit(work, cost, known)
    if level - misfit(work, cost - scan(plan, work, 0)[1], known) > plan.penalties[OUTSIDE_LINE, lines] - 2.5:
        return True
    inside, outside, share = 0.0, 0.0, 0.0
    for node in range(len(plan.homes)):
        inside += work.spectrum[node] * (plan.homes[node] != -1)
        outside += work.spectrum[node] * (plan.homes[node] == -1)
        share += (plan.homes[node] != -1) / len(plan.homes)
    is_gappy, may_be_lost = len(plan.points) < len(plan.places), cost > plan.limits.lost * energy and not known
    if may_be_lost and (is_gappy or share > 0.75 or inside * (1 - share) > 2 * outside * share):
        return True
    price = plan.penalties[LINES, lines + 1] - plan.penalties[LINES, lines] + plan.limits.decay - 1
    for window in range(1, len(plan.windows)):
        node, beyond = scan(plan, work, window)
        if level - misfit(work, cost - max(work.spectrum[node], beyond), known) > price:
            return True
    return False
