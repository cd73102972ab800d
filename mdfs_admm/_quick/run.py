"""A stack of records, one after another. Each is scaled by itself, so that its answer does not depend on the others."""

import math

import numpy as np

from mdfs_admm._quick.arrays import LINES, Found, Plan, Work
from mdfs_admm._quick.fit import amplitude, dot, evaluate, freedom, invert, loss, refit, unit_of
from mdfs_admm._quick.line_tests import may_be_groups, may_be_one, may_be_shaped, standard_errors, widen
from mdfs_admm._quick.noise_tests import change_saving, has_outlier, hides_lines, is_coloured, is_uneven, trend_saving
from mdfs_admm._quick.path import search
from mdfs_admm._runtime.jit import inlined_kernel, inner_kernel, lean_kernel


@inner_kernel
def _load(plan: Plan, work: Work, record: np.ndarray) -> float:
    """Make the target, with an RMS of one. Returns the scale, or 0 for a record that has none."""
    count, largest, energy = len(record), 0.0, 0.0
    for value in record.flat:
        if not abs(value.real) + abs(value.imag) < 1e300:
            return 0.0
        largest = max(largest, abs(value.real), abs(value.imag))
    if largest < 1e-290:
        return 0.0
    for snapshot in range(len(work.target)):
        for i in range(work.target.shape[1]):
            value = record[i % count, snapshot]
            work.target[snapshot, i] = (value.real if i < count else value.imag) / largest
        energy += dot(work.target[snapshot], work.target[snapshot])
    size = math.sqrt(energy / work.target.size)
    for snapshot in range(len(work.target)):
        for i in range(work.target.shape[1]):
            work.target[snapshot, i] /= size
    return largest * size


@inlined_kernel
def _is_noise(plan: Plan, work: Work, lines: int, cost: float, known: float, energy: float) -> bool:
    """Whether nothing else in the loop has a prospect of gaining from the residual."""
    limits, unit, count = plan.limits, unit_of(plan, work, lines, cost, known), len(plan.points)
    if has_outlier(plan, work) or (len(work.target) > 1 and is_uneven(plan, work, lines, cost)):
        return False
    if limits.has_colour and is_coloured(plan, work, lines, cost, known, unit):
        return False
    if plan.real and trend_saving(plan, work) > limits.trend * unit:
        return False
    for line in range(-1, lines if len(plan.lengths) == 1 and count >= 16 else -1):
        for turn in (1 + 0j, 1j):
            if change_saving(plan, work, line, turn) > limits.edge * unit:
                return False
    return not hides_lines(plan, work, lines, cost, known, energy)


@inlined_kernel
def _settle(plan: Plan, work: Work, record: np.ndarray, found: Found, row: int) -> int:
    """The number of lines, or −1 where the whole loop is needed."""
    limits, scale, axes = plan.limits, _load(plan, work, record), len(plan.lengths)
    if scale == 0 or limits.noise > 1e100 * scale:
        return -1
    known = (limits.noise / scale) ** 2 / (2 - plan.real)
    energy = evaluate(plan, work, 0, 0, False)
    if min(energy / work.target.size, known if limits.noise else 1.0) < limits.exact:
        return -1
    lines = search(plan, work, known, energy)
    if not 0 <= lines <= limits.most_listed or (limits.order >= 0 and lines != limits.order):
        return -1
    cost = refit(plan, work, lines, lines, 0, known, 1e-6)
    if not limits.exact * work.target.size < cost < math.inf:
        return -1
    unit = unit_of(plan, work, lines, cost, known)
    invert(plan, work, lines)
    for line in range(lines):
        work.losses[line] = loss(plan, work, lines, line)
        if work.losses[line] * (1 - limits.likeness) < unit * plan.penalties[LINES, 1] * (limits.likeness > 0):
            return -1
    if may_be_groups(plan, work, lines) or not _is_noise(plan, work, lines, cost, known, energy):
        return -1
    if may_be_shaped(plan, work, lines, cost, known):
        return -1

    student = 1.0 if known else 1 + 2.5 / freedom(plan, work, lines)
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
    found.sizes[row, 0] = scale * math.sqrt(unit / (1 + plan.real))
    found.sizes[row, 1] = math.sqrt(cost / work.target.size)
    if limits.order >= 0:
        return lines
    is_distinct = not may_be_one(plan, work, lines, cost, known)
    return lines if is_distinct and widen(plan, work, lines, cost, known, found.frequency_errors[row]) else -1


@lean_kernel
def settle(plan: Plan, work: Work, records: np.ndarray, found: Found) -> None:
    """`records` is complex, of shape (records, samples, snapshots)."""
    for row in range(len(records)):
        found.counts[row] = _settle(plan, work, records[row], found, row)
