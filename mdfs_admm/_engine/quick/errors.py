"""The standard errors of steady lines, and what their frequencies owe to a neighbour or a decay that was not taken."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inlined_kernel, inner_kernel
from mdfs_admm._engine.quick.arrays import DOUBTS, SHAPES, TRIAL, Plan, Work
from mdfs_admm._engine.quick.fit import add_line, dot, freedom, refit, unit_of
from mdfs_admm._engine.quick.line_tests import DECAYING, NEIGHBOURS
from mdfs_admm._engine.quick.path import SETTLED, copy_state, nearest, score

# The bins from a line at which the whole loop tries a neighbour, the tolerance at which such a refit ends where the
# loop's does, and the least log-odds of a trial that counts.
_OFFSETS, _TOLERANCE, _LEAST_ODDS = (-1.0, -0.4, 0.4, 1.0), 0.05, -0.5
# A decay of fewer nepers than this may be a neighbour.
_SLIGHT = 1.5


@inner_kernel
def standard_errors(plan: Plan, work: Work, lines: int, unit: float, errors: np.ndarray, sizes: np.ndarray) -> None:
    """After `invert` and `may_be_shaped`: of frequencies, and of amplitudes, which follow the frequencies' errors."""
    axes, columns, vector = len(plan.lengths), plan.constants + 2 * lines, work.step
    for item in range(lines * (axes + 2 * len(work.target))):
        line, kind = item % lines, item // lines
        snapshot, column, variance = max(kind - axes, 0) // 2, plan.constants + 2 * line + (kind - axes) % 2, 0.0
        shares = work.inverse[column, :columns]
        for row in range(lines * axes):
            vector[row] = row == line * axes + kind if kind < axes else dot(shares, work.reach[row, snapshot])
            vector[row] = (vector[row] - dot(vector[:row], work.factor[row])) / work.factor[row, row]
            variance += unit / 2 * vector[row] ** 2
        if kind < axes:
            errors[line, kind] = math.sqrt(variance)
        else:
            sizes[line, snapshot] = math.sqrt(sizes[line, snapshot] ** 2 + variance + unit / 2 * dot(shares, shares))


@inlined_kernel
def weigh_neighbours(plan: Plan, work: Work, lines: int) -> None:
    """With the fit in `work`: `neighbours` gets the best place beside each line, and `savings` the cost saved there."""
    axes, place, column = len(plan.lengths), work.values[TRIAL, lines * len(plan.lengths) :], plan.constants + 2 * lines
    for line in range(lines):
        work.savings[line], box = 0.0, work.boxes[lines, line] + plan.steady
        for trial in range(plan.axes * len(_OFFSETS)):
            for axis in range(axes):
                shift = _OFFSETS[trial // plan.axes] / plan.lengths[axis] if axis == trial % plan.axes else 0.0
                own = work.values[lines, line * axes + axis] + shift
                place[axis] = min(max(own, plan.lower[box, axis]), plan.upper[box, axis])
            saved = 0.0
            if add_line(plan, work, TRIAL, lines, False):
                for residual in work.residual:
                    saved += dot(work.basis[column], residual) ** 2 + dot(work.basis[column + 1], residual) ** 2
            if saved > work.savings[line]:
                work.savings[line] = saved
                for axis in range(axes):
                    work.neighbours[line, axis] = place[axis]


@inner_kernel
def _doubt(plan: Plan, work: Work, lines: int, gain: float, left: int, height: float, moved: int) -> None:
    """Of the frequencies that a trial shifts, by its odds. It has the line `moved` last, if that is below `lines`."""
    axes, odds, doubts = len(plan.lengths), gain * (1 - height / left) - height, work.values[DOUBTS]
    for row in range(lines * axes if odds > _LEAST_ODDS else 0):
        line, axis = row // axes, row % axes
        own = lines - 1 if line == moved else line - 1 if line > moved else line
        shift = min(abs(work.values[TRIAL, own * axes + axis] - work.values[lines, row]), 1 / plan.lengths[axis])
        if axis < plan.axes:
            doubts[row] = max(doubts[row], shift / math.sqrt(1 + math.exp(-odds)))


@inner_kernel
def _append(plan: Plan, work: Work, place: int, box: int, frequencies: np.ndarray) -> None:
    """Give the trial a last line, which is steady so far."""
    axes, work.boxes[TRIAL, place] = len(plan.lengths), box
    for entry in range(axes * (1 + SHAPES)):
        work.values[TRIAL, place * axes + entry] = frequencies[entry] if entry < axes else 0.0


@inner_kernel
def _is_better(plan: Plan, work: Work, lines: int, cost: float, height: float, spared: float) -> bool:
    """Whether the trial, which has one more line and is `spared` a penalty, wins. It adds its doubts too."""
    lower = refit(plan, work, TRIAL, lines + 1, 0, _TOLERANCE)
    gain = (cost - lower) / unit_of(plan, work, lines + 1, lower)
    _doubt(plan, work, lines, gain, freedom(plan, work, lines + 1), height, lines)
    return bool(score(plan, work, lines + 1, lower) - spared < work.scores[lines] - SETTLED)


@inlined_kernel
def widen(plan: Plan, work: Work, lines: int, cost: float, errors: np.ndarray) -> bool:
    """As `frequency_doubts`, after `may_be_shaped` and `weigh_neighbours`. False if a neighbour scores better."""
    axes, values, doubts, limits = len(plan.lengths), work.values[lines], work.values[DOUBTS], plan.limits
    height, unit, left = limits.near_misses[0], unit_of(plan, work, lines, cost), freedom(plan, work, lines)
    for line in range(lines):
        if nearest(plan, values, lines, line) < (NEIGHBOURS if plan.axes == 1 else 1):
            height = limits.near_misses[1]
    for row in range(lines * axes):
        doubts[row] = 0
    for line in range(lines):
        if (
            not plan.steady
            and work.stakes[line] > limits.near_decay
            and nearest(plan, values, lines, line) < NEIGHBOURS
        ):
            copy_state(plan, work, lines, TRIAL, lines, line)
            _append(plan, work, lines - 1, work.boxes[lines, line], values[line * axes :])
            lower = refit(plan, work, TRIAL, lines, DECAYING, _TOLERANCE)
            _doubt(plan, work, lines, (cost - lower) / unit_of(plan, work, lines, lower), left, limits.near_decay, line)
        box = work.boxes[lines, line] + plan.steady
        if work.savings[line] > height / 2 * unit:
            copy_state(plan, work, lines, TRIAL, lines, lines)
            _append(plan, work, lines, box, work.neighbours[line])
            if _is_better(plan, work, lines, cost, height, 0.0):
                return False
        if plan.steady and 2 * math.pi * values[line * axes + 1] * plan.lengths[0] < _SLIGHT:
            copy_state(plan, work, lines, TRIAL, lines, lines)
            work.boxes[TRIAL, line], work.values[TRIAL, line * axes + 1] = box, 0.0
            _append(plan, work, lines, box, work.values[TRIAL, line * axes :])
            beside = values[line * axes] + _OFFSETS[1] / plan.lengths[0]
            work.values[TRIAL, lines * axes] = max(beside, plan.lower[box, 0])
            if _is_better(plan, work, lines, cost, 1.0, limits.decay):
                return False
    for row in range(lines * axes):
        if doubts[row] > errors[row // axes, row % axes] / 2:
            errors[row // axes, row % axes] = math.hypot(errors[row // axes, row % axes], doubts[row])
    return True
