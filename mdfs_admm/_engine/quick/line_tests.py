"""Cheap tests of whether the lines are steady, distinct and in the prior. They err towards the whole loop."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inner_kernel
from mdfs_admm._engine.quick.arrays import BEND, DECAY, LINES, OUTSIDE_LINE, SHAPES, TRIAL, Plan, Work
from mdfs_admm._engine.quick.fit import (
    amplitude,
    differentiate,
    dot,
    eliminate,
    linearise,
    misfit,
    refit,
    spread,
    strength,
)
from mdfs_admm._engine.quick.path import SETTLED, apart, nearest

# In bins: lines this close may cancel, lines that close may be one with a shape, and the last are neighbours.
_TOO_CLOSE, _CLOSE, NEIGHBOURS = 0.6, 1.5, 3.0
# A close pair may be listed as one if a line has so many times the pair's energy, or that share of the other's.
_CANCELLING, _SATELLITE = 3.8, 0.06
# So many neighbours in a series may be a line and its train of satellites.
_TRAIN = 4
# A sum hardly beats if its mean size has this share of its energy; or if it never falls below that share of its
# highest, and the weakest line has under the last share of the strongest's energy.
_STEADY, _SHALLOW, _UNEQUAL = 0.96, 0.2, 1 / 3
# The log-likelihood by which a shape, or a step out of the prior, may gain more than Rao's test says.
_SHAPE_MARGIN, _CROSSING_MARGIN = 0.5, 1.0
# Bits for the shapes that a refit frees.
DECAYING, _GAUSSIAN, _CHIRPED, _ALL_SHAPES = 1, 2, 4, 7
# The tolerance of such a refit: well under the least gain that counts.
_TOLERANCE = 0.02


@inner_kernel
def _label(plan: Plan, work: Work, lines: int, reach: float) -> None:
    """Each line gets the first of those that it is chained to by steps of this reach."""
    for line in range(lines):
        work.labels[line] = line
        for other in range(line):
            if apart(plan, work.values[lines], line, other) < reach:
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
            if work.labels[line] == first:
                total += amplitude(plan, work, 0, line) * work.atoms[line, i]
        size = abs(total)
        least, most, mean, square = min(least, size), max(most, size), mean + size, square + size**2
    weakest, strongest = math.inf, 0.0
    for line in range(lines):
        if work.labels[line] == first:
            weakest, strongest = min(weakest, strength(plan, work, line)), max(strongest, strength(plan, work, line))
    return mean**2 > _STEADY * square * count or (least > _SHALLOW * most and weakest < _UNEQUAL * strongest)


@inner_kernel
def _are_unresolved(plan: Plan, work: Work, first: int, second: int) -> bool:
    """Whether one of two close lines only cancels the other, or is so faint that it may only mend its shape."""
    own, other = strength(plan, work, first), strength(plan, work, second)
    jointly, vector, other_vector = own + other, work.basis[-1], work.jacobian[-1, 0]
    for snapshot in range(len(work.target)):
        spread(vector, amplitude(plan, work, snapshot, first), work.atoms[first])
        spread(other_vector, amplitude(plan, work, snapshot, second), work.atoms[second])
        jointly += 2 * dot(vector, other_vector)
    return max(own, other) > _CANCELLING * jointly or min(own, other) < _SATELLITE * max(own, other)


@inner_kernel
def may_be_groups(plan: Plan, work: Work, lines: int) -> bool:
    """Whether some lines are not resolved, or may be sidebands: many in a series, or several that hardly beat."""
    _label(plan, work, lines, NEIGHBOURS)
    values = work.values[lines]
    for first in range(lines):
        members, is_tight, last = 0, False, first
        for line in range(first, lines):
            if work.labels[line] == first:
                members, last = members + 1, line
                is_tight = is_tight or nearest(plan, values, lines, line) < _TOO_CLOSE
        if apart(plan, values, first, first) < NEIGHBOURS or (members >= _TRAIN and plan.axes == 1):
            return True
        if plan.steady and (is_tight or members > 2):
            return True
        if members == 2 and is_tight and _are_unresolved(plan, work, first, last):
            return True
        if members > 2 and (is_tight or _hardly_beat(plan, work, lines, first)):
            return True
    return False


@inner_kernel
def may_be_shaped(plan: Plan, work: Work, lines: int, cost: float) -> bool:
    """By Rao's test of each shape of each line, and of leaving the prior. `stakes` gets each line's gain by a decay."""
    axes, level, penalties = len(plan.lengths), misfit(work, cost), plan.penalties
    released, plain, fewer = 0.0, lines * axes, max(lines - 1, 0)
    linearise(plan, work, lines)
    for row in range(plain):
        released += eliminate(work, row, 0.0)
    crossing = penalties[OUTSIDE_LINE, fewer] - penalties[LINES, lines] + penalties[LINES, fewer]
    if lines and level - misfit(work, cost - released) > crossing - _CROSSING_MARGIN:
        return True
    for line in range(lines):
        work.stakes[line] = 0
        for shape in range(SHAPES * axes):
            differentiate(plan, work, lines, plain, line, axes + shape)
            gain = level - misfit(work, cost - eliminate(work, plain, 0.0))
            is_decay = shape < axes and work.step[plain] > 0
            if gain > penalties[DECAY if is_decay else BEND, lines] - _SHAPE_MARGIN:
                return True
            if is_decay:
                work.stakes[line] = max(work.stakes[line], gain)
    return False


@inner_kernel
def _merged(plan: Plan, work: Work, lines: int, first: int) -> int:
    """Make a trial with one line, the last, at the centre of those labelled `first`. Returns its number of lines."""
    axes, values, moved, kept, total = len(plan.lengths), work.values[lines], work.values[TRIAL], 0, 0.0
    for line in range(lines):
        if work.labels[line] != first:
            work.boxes[TRIAL, kept] = work.boxes[lines, line]
            for axis in range(axes):
                moved[kept * axes + axis] = values[line * axes + axis]
            kept += 1
        else:
            total += work.losses[line]
    box = work.boxes[TRIAL, kept] = work.boxes[lines, first]
    for axis in range(axes):
        centre = start = values[first * axes + axis]
        for line in range(lines):
            if work.labels[line] == first:
                gap = values[line * axes + axis] - start
                centre += (gap - np.rint(gap)) * work.losses[line] / total
        moved[kept * axes + axis] = min(max(centre, plan.lower[box, axis]), plan.upper[box, axis])
    for shape in range(SHAPES * axes):
        moved[(kept + 1) * axes + shape] = 0
    return kept + 1


@inner_kernel
def may_be_one(plan: Plan, work: Work, lines: int) -> bool:
    """Whether close lines score worse than one with a shape. All shapes at once bound what any one can gain."""
    axes = len(plan.lengths)
    _label(plan, work, lines, _CLOSE)
    for first in range(lines):
        for shapes in (_ALL_SHAPES, DECAYING, _GAUSSIAN, _CHIRPED):
            fewer = _merged(plan, work, lines, first) if work.labels[first] == first else lines
            if fewer == lines:
                break
            cost = refit(plan, work, TRIAL, fewer, shapes, _TOLERANCE)
            gain = work.scores[lines] - misfit(work, cost) - plan.penalties[LINES, fewer] - SETTLED
            decay, bend = plan.penalties[DECAY, fewer], plan.penalties[BEND, fewer]
            penalty = decay + bend if shapes == _ALL_SHAPES else bend
            for axis in range(axes if shapes == DECAYING else 0):
                if work.values[TRIAL, fewer * axes + axis] > 0:  # a growth pays at least what a bend does
                    penalty = decay
            if gain > penalty:
                return True
            if shapes == _ALL_SHAPES and gain < min(decay, bend):
                break
    return False
