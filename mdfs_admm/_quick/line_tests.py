"""Cheap tests of whether the lines are steady, distinct and in the prior, and their errors if they are."""

import math

import numpy as np

from mdfs_admm._quick.arrays import BEND, DECAY, LINES, OUTSIDE_LINE, SHAPES, Plan, Work
from mdfs_admm._quick.fit import (
    amplitude,
    differentiate,
    dot,
    eliminate,
    evaluate,
    freedom,
    linearise,
    misfit,
    refit,
    strength,
    unit_of,
)
from mdfs_admm._quick.path import copy_state
from mdfs_admm._runtime.jit import inner_kernel

# In bins: lines this close may be one rough line, lines that close one with a shape, and the last are neighbours.
_TOO_CLOSE, _CLOSE, _NEIGHBOURS = 0.6, 1.5, 3.0


@inner_kernel
def _apart(plan: Plan, values: np.ndarray, first: int, second: int) -> float:
    """In bins. A real line is also at its mirror image; from itself, only that counts."""
    axes, direct, mirrored = len(plan.lengths), 0.0, 0.0
    for axis in range(axes):
        own, other = values[first * axes + axis], values[second * axes + axis]
        direct += ((own - other - np.rint(own - other)) * plan.lengths[axis]) ** 2
        mirrored += ((own + other - np.rint(own + other)) * plan.lengths[axis]) ** 2
    return math.sqrt(min(direct if first != second else math.inf, mirrored if plan.real else math.inf))


@inner_kernel
def _nearest(plan: Plan, values: np.ndarray, lines: int, line: int) -> float:
    least = math.inf
    for other in range(lines):
        least = min(least, _apart(plan, values, line, other))
    return least


@inner_kernel
def _label(plan: Plan, work: Work, lines: int, reach: float) -> None:
    """Each line gets the first of those that it is chained to by steps of this reach."""
    for line in range(lines):
        work.labels[line] = line
        for other in range(line):
            if _apart(plan, work.values[lines], line, other) < reach:
                low, high = min(work.labels[line], work.labels[other]), max(work.labels[line], work.labels[other])
                for each in range(line + 1):
                    work.labels[each] = low if work.labels[each] == high else work.labels[each]


@inner_kernel
def _hardly_beat(plan: Plan, work: Work, lines: int, first: int) -> bool:
    """Whether the lines labelled `first` have a sum that is nearly steady, or are unequal and never cancel."""
    count, least, most, mean, square = work.atoms.shape[1], math.inf, 0.0, 0.0, 0.0
    for i in range(count):
        total = 0j
        for line in range(lines):
            total += amplitude(plan, work, 0, line) * work.atoms[line, i] * (work.labels[line] == first)
        size = abs(total)
        least, most, mean, square = min(least, size), max(most, size), mean + size, square + size**2
    weakest, strongest = math.inf, 0.0
    for line in range(lines):
        if work.labels[line] == first:
            weakest, strongest = min(weakest, strength(plan, work, line)), max(strongest, strength(plan, work, line))
    return mean**2 > 0.96 * square * count or (least > 0.2 * most and weakest < strongest / 3)


@inner_kernel
def may_be_groups(plan: Plan, work: Work, lines: int) -> bool:
    """Whether some lines all but coincide, or may be sidebands: many in a series, or several that hardly beat."""
    _label(plan, work, lines, _NEIGHBOURS)
    for first in range(lines):
        values, members = work.values[lines], 0
        if _nearest(plan, values, lines, first) < _TOO_CLOSE or _apart(plan, values, first, first) < _NEIGHBOURS:
            return True
        for line in range(lines):
            members += work.labels[line] == first
        if (members > 3 and len(plan.lengths) == 1) or (members > 2 and _hardly_beat(plan, work, lines, first)):
            return True
    return False


@inner_kernel
def may_be_shaped(plan: Plan, work: Work, lines: int, cost: float, known: float) -> bool:
    """By Rao's test of each shape of each line, and of leaving the prior. `stakes` gets each line's greatest gain."""
    axes, level, penalties = len(plan.lengths), misfit(work, cost, known), plan.penalties
    released, plain = 0.0, lines * axes
    linearise(plan, work, lines)
    for row in range(plain):
        released += eliminate(work, row, 0.0)
    crossing = (
        penalties[OUTSIDE_LINE, max(lines - 1, 0)] - penalties[LINES, lines] + penalties[LINES, max(lines - 1, 0)]
    )
    if lines and level - misfit(work, cost - released, known) > crossing - 1:
        return True
    for line in range(lines):
        work.stakes[line] = 0
        for shape in range(SHAPES * axes):
            differentiate(plan, work, lines, plain, line, axes + shape)
            gain = level - misfit(work, cost - eliminate(work, plain, 0.0), known)
            if gain > penalties[DECAY if shape < axes and work.step[plain] > 0 else BEND, lines] - 0.5:
                return True
            if gain > work.stakes[line]:
                work.stakes[line], work.axes[line] = gain, shape % axes
    return False


@inner_kernel
def _merged(plan: Plan, work: Work, lines: int, first: int, trial: int) -> int:
    """Make a state with one line, the last, at the centre of those labelled `first`. Returns its number of lines."""
    axes, values, moved, kept, total = len(plan.lengths), work.values[lines], work.values[trial], 0, 0.0
    for line in range(lines):
        if work.labels[line] != first:
            work.boxes[trial, kept] = work.boxes[lines, line]
            for axis in range(axes):
                moved[kept * axes + axis] = values[line * axes + axis]
            kept += 1
        else:
            total += work.losses[line]
    box = work.boxes[trial, kept] = work.boxes[lines, first]
    for axis in range(axes):
        centre = start = values[first * axes + axis]
        for line in range(lines):
            gap = values[line * axes + axis] - start
            centre += (gap - np.rint(gap)) * work.losses[line] / total * (work.labels[line] == first)
        moved[kept * axes + axis] = min(max(centre, plan.lower[box, axis]), plan.upper[box, axis])
    for shape in range(SHAPES * axes):
        moved[(kept + 1) * axes + shape] = 0
    return kept + 1


@inner_kernel
def may_be_one(plan: Plan, work: Work, lines: int, cost: float, known: float) -> bool:
    """Whether close lines score about as well as one with a shape. All shapes at once bound what any one can gain."""
    trial, own = len(work.values) - 2, misfit(work, cost, known) + plan.penalties[LINES, lines]
    _label(plan, work, lines, _CLOSE)
    for first in range(lines):
        for shapes in (7, 1, 2, 4):
            fewer = _merged(plan, work, lines, first, trial) if work.labels[first] == first else lines
            if fewer == lines:
                break
            gain = own - misfit(work, refit(plan, work, trial, fewer, shapes, known, 0.3), known)
            gain -= plan.penalties[LINES, fewer]
            decay, bend = plan.penalties[DECAY, fewer], plan.penalties[BEND, fewer]
            if gain > (decay + bend if shapes == 7 else decay if shapes == 1 else bend) - 0.5:
                return True
            if shapes == 7 and gain < min(decay, bend) - 0.5:
                break
    return False


@inner_kernel
def standard_errors(plan: Plan, work: Work, lines: int, unit: float, errors: np.ndarray, sizes: np.ndarray) -> None:
    """After `invert` and `may_be_shaped`: of frequencies, and of amplitudes, which follow the frequencies' errors."""
    axes, columns, vector = len(plan.lengths), plan.real + 2 * lines, work.step
    for item in range(lines * (axes + 2 * len(work.target))):
        line, kind = item % lines, item // lines
        snapshot, column, variance = max(kind - axes, 0) // 2, plan.real + 2 * line + (kind - axes) % 2, 0.0
        shares = work.inverse[column, :columns]
        for row in range(lines * axes):
            vector[row] = row == line * axes + kind if kind < axes else dot(shares, work.reach[row, snapshot])
            vector[row] = (vector[row] - dot(vector[:row], work.factor[row])) / work.factor[row, row]
            variance += unit / 2 * vector[row] ** 2
        if kind < axes:
            errors[line, kind] = math.sqrt(variance)
        else:
            sizes[line, snapshot] = math.sqrt(sizes[line, snapshot] ** 2 + variance + unit / 2 * dot(shares, shares))


@inner_kernel
def widen(plan: Plan, work: Work, lines: int, cost: float, known: float, errors: np.ndarray) -> bool:
    """Add what each frequency owes to a neighbour that is nearly as likely as none. False if one is likelier."""
    axes, values, trial, crowded = len(plan.lengths), work.values[lines], len(work.values) - 2, False
    for line in range(lines):
        crowded = crowded or _nearest(plan, values, lines, line) < (_NEIGHBOURS if axes == 1 else 1)
    height, doubts = plan.limits.near_misses[int(crowded)], work.values[len(work.values) - 3]
    for row in range(lines * axes):
        doubts[row] = 0
    for line in range(lines):
        if work.stakes[line] < height - 1.5:
            continue
        least, place, axis, box = math.inf, 0.0, work.axes[line], work.boxes[lines, line]
        copy_state(plan, work, lines, trial, lines, lines)
        work.boxes[trial, lines] = box
        for each in range(axes):
            work.values[trial, lines * axes + each] = values[line * axes + each]
        for offset in (-0.7, 0.7):
            own = values[line * axes + axis] + offset / plan.lengths[axis]
            own = work.values[trial, lines * axes + axis] = min(max(own, plan.lower[box, axis]), plan.upper[box, axis])
            larger = evaluate(plan, work, trial, lines + 1, False)
            if larger < least:
                least, place = larger, own
        work.values[trial, lines * axes + axis] = place
        larger = refit(plan, work, trial, lines + 1, 0, known, 0.2)
        if larger == math.inf:
            continue
        price = plan.penalties[LINES, lines + 1] - plan.penalties[LINES, lines]
        if misfit(work, cost, known) - misfit(work, larger, known) > price:
            return False
        gain = (cost - larger) / unit_of(plan, work, lines + 1, larger, known)
        odds = gain * (1 - height / freedom(plan, work, lines + 1)) - height
        for row in range(lines * axes * (odds > -0.5)):
            shift = min(abs(work.values[trial, row] - values[row]), 1 / plan.lengths[row % axes])
            doubts[row] = max(doubts[row], shift / math.sqrt(1 + math.exp(-odds)))
    for row in range(lines * axes):
        if doubts[row] > errors[row // axes, row % axes] / 2:
            errors[row // axes, row % axes] = math.hypot(errors[row // axes, row % axes], doubts[row])
    return True
