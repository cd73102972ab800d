"""A stack of records, one after another. Each is scaled by itself, so that its answer does not depend on the others."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inlined_kernel, inner_kernel, lean_kernel
from mdfs_admm._engine.quick.arrays import LINES, UNSETTLED, Found, Plan, Work
from mdfs_admm._engine.quick.errors import standard_errors, weigh_neighbours, widen
from mdfs_admm._engine.quick.fit import amplitude, dot, evaluate, freedom, invert, loss, refit, unit_of
from mdfs_admm._engine.quick.line_tests import may_be_groups, may_be_one, may_be_shaped
from mdfs_admm._engine.quick.noise_tests import (
    change_saving,
    has_outlier,
    hides_lines,
    is_coloured,
    is_uneven,
    trend_saving,
)
from mdfs_admm._engine.quick.path import score, search

# Values beyond these sizes, or noise so many times the data, may leave the range of doubles.
_SMALLEST, _LARGEST, _LOUDEST = 1e-290, 1e300, 1e100
# A shorter series has no sudden changes.
_FEWEST_TO_CHANGE = 16
# The last refit's tolerance, in log-likelihood.
_FINAL = 1e-6
# As in the whole loop, fitted noise widens a variance by this over the freedom.
_STUDENT = 2.5


@inner_kernel
def _load(plan: Plan, work: Work, record: np.ndarray) -> float:
    """Make the target, with an RMS of one. Returns the scale, or 0 for a record that has none."""
    count, largest, energy = len(record), 0.0, 0.0
    for value in record.flat:
        if not abs(value.real) + abs(value.imag) < _LARGEST:
            return 0.0
        largest = max(largest, abs(value.real), abs(value.imag))
    if largest < _SMALLEST:
        return 0.0
    for snapshot in range(len(work.target)):
        for i in range(work.target.shape[1]):
            value = record[plan.grid.order[i % count], snapshot]
            work.target[snapshot, i] = (value.real if i < count else value.imag) / largest
        energy += dot(work.target[snapshot], work.target[snapshot])
    size = math.sqrt(energy / work.target.size)
    for snapshot in range(len(work.target)):
        for i in range(work.target.shape[1]):
            work.target[snapshot, i] /= size
    return largest * size


@inlined_kernel
def _is_noise(plan: Plan, work: Work, lines: int, cost: float, unit: float) -> bool:
    """Whether nothing else in the loop has a prospect of gaining from the residual."""
    limits, may_change = plan.limits, plan.axes == 1 and work.atoms.shape[1] >= _FEWEST_TO_CHANGE
    if has_outlier(plan, work) or (len(work.target) > 1 and is_uneven(plan, work, lines, cost)):
        return False
    if limits.has_colour and is_coloured(plan, work, lines, cost, unit):
        return False
    if plan.real and trend_saving(plan, work) > limits.trend * unit:
        return False
    for line in range(-1, lines if may_change else -1):
        for turn in (1 + 0j, 1j):
            if change_saving(plan, work, line, turn) > limits.edge * unit:
                return False
    return not hides_lines(plan, work, lines, cost)


@inlined_kernel
def _write(plan: Plan, work: Work, lines: int, unit: float, scale: float, found: Found, row: int) -> None:
    axes, student = len(plan.lengths), 1.0 if work.known[0] else 1 + _STUDENT / freedom(plan, work, lines)
    standard_errors(plan, work, lines, student * unit, found.frequency_errors[row], found.amplitude_errors[row])
    for snapshot in range(len(work.target)):
        found.offsets[row, snapshot] = scale * work.amplitudes[snapshot, 0] if plan.real else 0.0
        for line in range(lines):
            found.amplitudes[row, line, snapshot] = scale * amplitude(plan, work, snapshot, line)
            found.amplitude_errors[row, line, snapshot] *= scale
    for line in range(lines):
        found.boxes[row, line] = work.boxes[lines, line]
        for axis in range(axes):
            found.frequencies[row, line, axis] = work.values[lines, line * axes + axis]
    found.sizes[row, 0] = scale * math.sqrt(unit / plan.copies)


@inlined_kernel
def _settle(plan: Plan, work: Work, record: np.ndarray, found: Found, row: int) -> int:
    """The number of lines, or `UNSETTLED`."""
    limits, scale = plan.limits, _load(plan, work, record)
    if scale == 0 or limits.noise > _LOUDEST * scale:
        return UNSETTLED
    work.known[0], work.energy[0] = (limits.noise / scale) ** 2 / plan.parts, evaluate(plan, work, 0, 0, False)
    if min(work.energy[0] / work.target.size, work.known[0] if limits.noise else 1.0) < limits.exact:
        return UNSETTLED
    lines = search(plan, work)
    if not 0 <= lines <= limits.most_listed or (limits.order >= 0 and lines != limits.order):
        return UNSETTLED
    cost = refit(plan, work, lines, lines, 0, _FINAL)
    if not limits.exact * work.target.size < cost < math.inf:
        return UNSETTLED
    unit, work.scores[lines] = unit_of(plan, work, lines, cost), score(plan, work, lines, cost)
    invert(plan, work, lines)
    for line in range(lines):
        work.losses[line] = loss(plan, work, lines, line)
        if limits.likeness and work.losses[line] * (1 - limits.likeness) < unit * plan.penalties[LINES, 1]:
            return UNSETTLED
    if may_be_groups(plan, work, lines) or not _is_noise(plan, work, lines, cost, unit):
        return UNSETTLED
    if may_be_shaped(plan, work, lines, cost):
        return UNSETTLED
    _write(plan, work, lines, unit, scale, found, row)
    found.sizes[row, 1] = math.sqrt(cost / work.target.size)
    if limits.order >= 0:
        return lines
    weigh_neighbours(plan, work, lines)
    is_distinct = not may_be_one(plan, work, lines)
    return lines if is_distinct and widen(plan, work, lines, cost, found.frequency_errors[row]) else UNSETTLED


@lean_kernel
def settle(plan: Plan, work: Work, records: np.ndarray, found: Found) -> None:
    """`records` is complex, of shape (records, samples, snapshots)."""
    for row in range(len(records)):
        found.counts[row] = _settle(plan, work, records[row], found, row)
