"""The search in white noise: add a line at the residual's peak, look two steps ahead, and come back from above."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inlined_kernel, inner_kernel
from mdfs_admm._engine.quick.arrays import BEYOND, LENIENT, LINES, OUTSIDE_LINE, TRIAL, UNSETTLED, Plan, Work
from mdfs_admm._engine.quick.fit import evaluate, excess, freedom, invert, loss, misfit, refit, unit_of

# The whole loop's: a trial's tolerance, the least gain that counts, and the free numbers that make the noise known.
_ROUGH, SETTLED, _KNOWN = 0.1, 0.2, 400
# No refit of the others makes up for a line that gains this much.
_SAFE = 100.0
# Lines within so many bins may only build a shape. Once so many do, the path is not worth going on with.
_BUILDING, _MOST_BUILDING = 0.3, 4


@inner_kernel
def _transform(grid: np.ndarray, sizes: np.ndarray, turns: np.ndarray) -> None:
    """A radix-2 FFT on every axis, which leaves each in bit-reversed order. Each stage has its own run of `turns`."""
    inner, half, first = len(grid), len(grid) // 2, 0
    for size in sizes:
        inner //= size
        while half >= inner:
            own = turns[first : first + half]
            for start in range(0, len(grid), 2 * half):
                low, high = grid[start : start + half], grid[start + half : start + 2 * half]
                for i in range(half):
                    low[i], high[i] = low[i] + high[i], (low[i] - high[i]) * own[i]
            first, half = first + half, half // 2


@inner_kernel
def scan(plan: Plan, work: Work, rows: np.ndarray, window: int) -> tuple[int, float]:
    """`spectrum` gets the energy that a lone line under this window would take from the rows, at each node.

    Returns the best node in the prior, and the most that is taken outside it.
    """
    grid, sums, spectrum, weights = plan.grid, work.sums, work.spectrum, plan.windows[window]
    count, best, outside = len(weights), -1, 0.0
    for snapshot in range(len(rows)):
        for node in range(len(sums)):
            sums[node] = 0
        for i in range(count):
            value = weights[i] * complex(rows[snapshot, i], 0.0 if plan.real else rows[snapshot, count + i])
            if grid.is_even:
                sums[grid.slots[i]] = value
            else:
                for node in range(len(sums)):
                    sums[node] += value * grid.waves[i, node]
        _transform(sums, grid.sizes, grid.turns)
        for node in range(len(sums)):
            spectrum[node] = (spectrum[node] if snapshot else 0.0) + sums[node].real ** 2 + sums[node].imag ** 2
    highest = -1.0
    for node in range(len(sums)):
        if grid.homes[node] >= 0 and spectrum[node] > highest:
            best, highest = node, spectrum[node]
        elif grid.homes[node] == BEYOND:
            outside = max(outside, spectrum[node])
    return best, outside


@inner_kernel
def apart(plan: Plan, values: np.ndarray, first: int, second: int) -> float:
    """In bins, or in widths. A real line is also at its mirror image; from itself, only that counts."""
    axes, direct, mirrored = len(plan.lengths), 0.0, 0.0
    broadening = values[first * axes + 1] + values[second * axes + 1] if plan.steady else 0.0
    for axis in range(plan.axes):
        own, other, width = (
            values[first * axes + axis],
            values[second * axes + axis],
            1 / plan.lengths[axis] + broadening,
        )
        direct += ((own - other - np.rint(own - other)) / width) ** 2
        mirrored += ((own + other - np.rint(own + other)) / width) ** 2
    return math.sqrt(min(direct if first != second else math.inf, mirrored if plan.real else math.inf))


@inner_kernel
def nearest(plan: Plan, values: np.ndarray, lines: int, line: int) -> float:
    least = math.inf
    for other in range(lines):
        least = min(least, apart(plan, values, line, other))
    return least


@inner_kernel
def copy_state(plan: Plan, work: Work, source: int, target: int, lines: int, dropped: int) -> None:
    """Without the line `dropped`, if that is below `lines`."""
    axes, new = len(plan.lengths), 0
    for old in range(lines):
        if old != dropped:
            work.boxes[target, new] = work.boxes[source, old]
            for axis in range(axes):
                work.values[target, new * axes + axis] = work.values[source, old * axes + axis]
            new += 1


@inner_kernel
def score(plan: Plan, work: Work, lines: int, cost: float) -> float:
    """That of the fit in `work`, with the penalty for lines that cancel."""
    if cost == math.inf:
        return math.inf
    cancelling = plan.limits.cancelling[0] * math.log1p(excess(plan, work, lines) / plan.limits.cancelling[1])
    return float(misfit(work, cost) + plan.penalties[LINES, lines] + cancelling)


@inlined_kernel
def _descend(plan: Plan, work: Work, lines: int, best: int) -> int:
    """Drop the weakest line again and again, since a wrong early line goes only once the right ones are in."""
    is_on_path = True
    copy_state(plan, work, lines, TRIAL, lines, lines)
    cost = evaluate(plan, work, TRIAL, lines, False)
    for _ in range(lines):
        if lines < best or cost == math.inf:
            break
        invert(plan, work, lines)
        weakest, least = 0, math.inf
        for line in range(lines):
            work.losses[line] = loss(plan, work, lines, line)
            if work.losses[line] < least:
                weakest, least = line, work.losses[line]
        is_on_path = is_on_path and weakest == lines - 1
        if lines == best and (is_on_path or least > _SAFE * unit_of(plan, work, lines, cost)):
            break
        copy_state(plan, work, lines if is_on_path else TRIAL, TRIAL, lines, weakest)
        lines -= 1
        if is_on_path:
            copy_state(plan, work, lines, TRIAL, lines, lines)
        cost = refit(plan, work, TRIAL, lines, 0, _ROUGH)
        own = score(plan, work, lines, cost)
        if own < work.scores[lines]:
            copy_state(plan, work, TRIAL, lines, lines, lines)
            work.scores[lines] = own
            best = lines if own < work.scores[best] else best
    return best


@inlined_kernel
def search(plan: Plan, work: Work) -> int:
    """The number of lines with the lowest score, which is also their state; or `UNSETTLED` if the path did not end."""
    axes, penalties, cost = len(plan.lengths), plan.penalties, work.energy[0]
    lines, best, idle = 0, 0, 0
    hope = work.scores[0] = misfit(work, cost)
    while idle < 2 and lines < plan.limits.most:
        node, outside = scan(plan, work, work.residual, 0)
        unit, saved = unit_of(plan, work, lines, cost), work.spectrum[node]
        if outside > max(plan.limits.lead * saved, unit * penalties[OUTSIDE_LINE, lines]):
            return UNSETTLED
        # With much freedom the noise's size is known, and no later line can make this one significant.
        is_sure = freedom(plan, work, lines) > _KNOWN * len(work.target)
        if is_sure and saved < unit * (penalties[LENIENT, lines + 1] - penalties[LENIENT, lines]):
            break
        copy_state(plan, work, lines, lines + 1, lines, lines)
        work.boxes[lines + 1, lines] = plan.grid.homes[node]
        for axis in range(axes):
            work.values[lines + 1, lines * axes + axis] = plan.grid.nodes[node, axis]
        cost = refit(plan, work, lines + 1, lines + 1, 0, _ROUGH)
        if cost == math.inf:
            break
        lines += 1
        if cost < plan.limits.exact * work.target.size:
            return UNSETTLED
        work.scores[lines] = score(plan, work, lines, cost)
        lenient = work.scores[lines] - penalties[LINES, lines] + penalties[LENIENT, lines]
        idle, hope = 0 if lenient < hope - SETTLED else idle + 1, min(hope, lenient)
        best = lines if work.scores[lines] < work.scores[best] else best
        building = 0
        for line in range(lines if best == lines else 0):
            if nearest(plan, work.values[lines], lines, line) < _BUILDING:
                building += 1
        if building >= _MOST_BUILDING:
            return UNSETTLED
    if lines == plan.limits.most and idle == 0:
        return UNSETTLED
    return _descend(plan, work, lines, best)
