"""Cheap tests of whether a residual is white, even, Gaussian noise. They err towards the whole loop."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inlined_kernel, inner_kernel
from mdfs_admm._engine.quick.arrays import LINES, OUTSIDE_LINE, UNEVEN, Plan, Work
from mdfs_admm._engine.quick.fit import TINY, amplitude, dot, freedom, misfit, spread, subtract
from mdfs_admm._engine.quick.path import scan

# Colour is sought at so many lags, or one for every so many points if that is fewer; and no farther than the last.
_LAGS, _POINTS_PER_LAG, _FARTHEST = 16, 16, 64
# What any colour pays, the gain beyond that which suggests it, and the highest squared correlation that counts.
_COLOUR_PENALTY, _COLOUR, _CORRELATED = 2.0, 2.5, 0.99
# The narrowest hill of the floor has so many nodes of a scan, of which there are that many in a bin.
_HILL, NODES_PER_BIN = 12, 3
# A line is weak below so many times its penalty. Colour may stand for it by gaining that share as much.
_WEAK, _COLOUR_SHARE = 8.0, 0.7
# A scan misses up to this much of a line's gain, by its nodes and by holding the other lines.
_SCAN_MARGIN = 2.5
# The least square of a sample that counts, and the least share of a line on either side of a change.
_ZERO, _BRIEFEST = 1e-30, 1e-9


@inner_kernel
def has_outlier(plan: Plan, work: Work) -> bool:
    """The scale is the geometric mean, which a few wild samples hardly move."""
    count, largest, logs, product = work.atoms.shape[1], 0.0, 0.0, 1.0
    for residual in work.residual:
        for i in range(count):
            square = residual[i] ** 2 + (0.0 if plan.real else residual[count + i] ** 2)
            largest, product = max(largest, square), product * (square + _ZERO)
            if not TINY < product < 1 / TINY:
                logs, product = logs + math.log(product), 1.0
    typical = math.exp((logs + math.log(product)) / (count * len(work.residual)))
    return bool(largest > plan.limits.wild * typical)


@inlined_kernel
def _hill_gain(plan: Plan, work: Work, rows: np.ndarray, energy: float) -> float:
    """At uneven times: the most that a raised stretch of the floor gains beyond a line's penalty."""
    scan(plan, work, rows, 0)
    spectrum, numbers, width, best = work.spectrum, work.atoms.shape[1] / plan.copies, _HILL, 0.0
    level = energy / numbers
    while width <= min(len(spectrum), numbers * NODES_PER_BIN / 2):
        total, highest = 0.0, 0.0
        for node in range(len(spectrum)):
            total += spectrum[node] - (spectrum[node - width] if node >= width else 0.0)
            highest = max(highest, total)
        bins, ratio = width / NODES_PER_BIN, max(highest / width / level, 1.0)
        rest = max((numbers - bins * ratio) / (numbers - bins), 1 - _CORRELATED)
        best, width = max(best, -len(rows) * (bins * math.log(ratio) + (numbers - bins) * math.log(rest))), 2 * width
    return float(best - plan.penalties[LINES, 1])


@inner_kernel
def _colour_gain(plan: Plan, work: Work, rows: np.ndarray) -> float:
    """About the most that an autoregression along one axis gains beyond its penalty, from the rows' correlations."""
    grid, count, stride = plan.grid, work.atoms.shape[1], len(plan.grid.places)
    penalty, energy = plan.parts * math.log(count * len(rows)) / 2, TINY
    for row in rows:
        energy += dot(row, row)
    best = -math.inf if grid.is_even else _hill_gain(plan, work, rows, energy) + _COLOUR
    for axis in range(len(grid.sides)):
        length, gain, lags = grid.sides[axis], -_COLOUR_PENALTY, 0
        stride //= length
        for lag in range(1, min(length, _FARTHEST)):
            real, imaginary, pairs = 0.0, 0.0, 0
            for i in range(count):
                j = grid.places[grid.points[i] + lag * stride] if grid.indices[axis, i] + lag < length else -1
                if j < 0:
                    continue
                pairs += 1
                for snapshot in range(len(rows)):
                    real += rows[snapshot, i] * rows[snapshot, j]
                    if not plan.real:
                        real += rows[snapshot, count + i] * rows[snapshot, count + j]
                        imaginary += rows[snapshot, i] * rows[snapshot, count + j]
                        imaginary -= rows[snapshot, count + i] * rows[snapshot, j]
            if pairs:
                square = min((real**2 + imaginary**2) * (count / pairs / energy) ** 2, _CORRELATED)
                gain, lags = gain - plan.parts * pairs * len(rows) * math.log1p(-square) / 2 - penalty, lags + 1
                best = max(best, gain)
            if lags > min(_LAGS, length // _POINTS_PER_LAG):
                break
    return best


@inner_kernel
def is_coloured(plan: Plan, work: Work, lines: int, cost: float, unit: float) -> bool:
    """Weak lines may be part of the colour. So it is sought with them put back too, and must then outweigh them."""
    if _colour_gain(plan, work, work.residual) > _COLOUR:
        return True
    rows, line_vector, penalty, larger, weak = work.jacobian[-1], work.basis[-1], plan.penalties[LINES, 1], 0.0, 0
    for snapshot in range(len(rows)):
        weak = 0
        for i in range(rows.shape[1]):
            rows[snapshot, i] = work.residual[snapshot, i]
        for line in range(lines):
            if work.losses[line] < _WEAK * penalty * unit:
                spread(line_vector, amplitude(plan, work, snapshot, line), work.atoms[line])
                subtract(rows[snapshot], -1.0, line_vector)
                weak += 1
        larger += dot(rows[snapshot], rows[snapshot])
    surplus = misfit(work, larger) - misfit(work, cost) - weak * penalty
    return weak > 0 and _colour_gain(plan, work, rows) > max(_COLOUR_SHARE * surplus - _COLOUR_PENALTY, 0)


@inner_kernel
def is_uneven(plan: Plan, work: Work, lines: int, cost: float) -> bool:
    """By John's test on the snapshots, which sees errors of gain, noisy sensors and loud snapshots."""
    count, rows, total = work.atoms.shape[1], work.residual, 0.0
    for first in range(len(rows)):
        for second in range(first + 1):
            a, b = rows[first], rows[second]
            crossed = 0.0 if plan.real else dot(a[:count], b[count:]) - dot(a[count:], b[:count])
            total += (dot(a, b) ** 2 + crossed**2) * (2 if second < first else 1)
    return bool(total > plan.penalties[UNEVEN, lines] * cost**2)


@inner_kernel
def change_saving(plan: Plan, work: Work, line: int, turn: complex) -> float:
    """The most that a sudden change of a line saves in a series; of the constant, if `line` is −1."""
    count, shifts, sizes = work.atoms.shape[1], work.jacobian[-1], work.atoms[-1]
    for i in range(count):
        sizes[i] = 1.0 if line < 0 else work.atoms[line, i]
    whole, total, pull, energy, best = TINY, 0.0, 0.0, 0.0, 0.0
    for snapshot in range(len(shifts)):
        spread(shifts[snapshot], turn if line < 0 else turn * amplitude(plan, work, snapshot, line), sizes)
        whole += dot(shifts[snapshot], shifts[snapshot])
        total += dot(shifts[snapshot], work.residual[snapshot])
    for i in range(count - 1):
        for snapshot in range(len(shifts)):
            for entry in range(i, shifts.shape[1], count):
                pull += shifts[snapshot, entry] * work.residual[snapshot, entry]
                energy += shifts[snapshot, entry] ** 2
        best = max(best, (pull - total * energy / whole) ** 2 / (energy * (1 - energy / whole) + _BRIEFEST * whole))
    return best


@inner_kernel
def trend_saving(plan: Plan, work: Work) -> float:
    """The most that one slope or one curvature of a real baseline saves in a snapshot."""
    axes, vector, best = len(plan.lengths), work.basis[-1], 0.0
    for term in range(2 * axes):
        spread(vector, 1 + 0j, plan.slopes[axes + term])
        saved = 0.0
        for residual in work.residual:
            saved += dot(vector, residual) ** 2
        best = max(best, saved / (dot(vector, vector) + TINY))
    return best


@inlined_kernel
def _is_comb(plan: Plan, work: Work) -> bool:
    """Whether the last scan is more peaked than that of noise."""
    total, squares = TINY, 0.0
    for power in work.spectrum:
        total, squares = total + power, squares + power**2
    return bool(squares * len(work.spectrum) > plan.limits.peaked * total**2)


@inlined_kernel
def _may_be_tones(plan: Plan, work: Work, lines: int, cost: float) -> bool:
    """Whether the residual is as likely to be many tones in the prior as white noise. Only a wide prior allows that."""
    continuum, snapshots, left, whitened = plan.continuum, len(work.target), freedom(plan, work, lines), TINY
    for residual in work.residual:
        for row in continuum.whitener:
            whitened += dot(row, residual) ** 2
    volume = snapshots * continuum.volume - (work.target.size - left) * continuum.per_unknown
    return bool(left * math.log(whitened / cost) / 2 + volume < 1)


@inner_kernel
def hides_lines(plan: Plan, work: Work, lines: int, cost: float) -> bool:
    """Whether the residual may hold a line outside the prior, one that decays fast, or many that none stands out of."""
    level, outside = misfit(work, cost), scan(plan, work, work.residual, 0)[1]
    if level - misfit(work, cost - outside) > plan.penalties[OUTSIDE_LINE, lines] - _SCAN_MARGIN:
        return True
    is_lost = cost > plan.limits.lost * work.energy[0]
    if not work.known[0] and (_is_comb(plan, work) or (is_lost and _may_be_tones(plan, work, lines, cost))):
        return True
    penalty = plan.penalties[LINES, lines + 1] - plan.penalties[LINES, lines] + plan.limits.decay - 1
    for window in range(1, len(plan.windows)):
        node, outside = scan(plan, work, work.residual, window)
        if level - misfit(work, cost - max(work.spectrum[node], outside)) > penalty:
            return True
    return False
