"""The search in white noise: add a line at the residual's peak, look two steps ahead, and come back from above."""

import math

import numpy as np

from mdfs_admm._quick.arrays import LENIENT, LINES, OUTSIDE_LINE, Plan, Work
from mdfs_admm._quick.fit import evaluate, freedom, invert, loss, misfit, refit, strength, unit_of
from mdfs_admm._runtime.jit import inlined_kernel, inner_kernel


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
def scan(plan: Plan, work: Work, window: int) -> tuple[int, float]:
    """`spectrum` gets the cost that a lone line under this window would save at each node.

    Returns the best node in the prior, and the most that is saved outside it.
    """
    grid, spectrum, weights = work.grid, work.spectrum, plan.windows[window]
    count, best, outside = len(weights), -1, 0.0
    for snapshot in range(len(work.residual)):
        residual = work.residual[snapshot]
        for node in range(len(grid)):
            grid[node] = 0
        for i in range(count):
            grid[plan.slots[i]] = weights[i] * complex(residual[i], 0.0 if plan.real else residual[count + i])
        _transform(grid, plan.sizes, plan.turns)
        for node in range(len(grid)):
            spectrum[node] = (spectrum[node] if snapshot else 0.0) + grid[node].real ** 2 + grid[node].imag ** 2
    highest = -1.0
    for node in range(len(grid)):
        if plan.homes[node] >= 0 and spectrum[node] > highest:
            best, highest = node, spectrum[node]
        elif plan.homes[node] == -1:
            outside = max(outside, spectrum[node])
    return best, outside


@inner_kernel
def copy_state(plan: Plan, work: Work, source: int, target: int, lines: int, dropped: int) -> None:
    """Without the line `dropped`, if that is below `lines`."""
    axes = len(plan.lengths)
    for line in range(lines - (dropped < lines)):
        old = line + (line >= dropped)
        work.boxes[target, line] = work.boxes[source, old]
        for axis in range(axes):
            work.values[target, line * axes + axis] = work.values[source, old * axes + axis]


@inner_kernel
def score(plan: Plan, work: Work, lines: int, cost: float, known: float, energy: float) -> float:
    """That of the fit in `work`, with the penalty for lines that cancel."""
    if cost == math.inf:
        return math.inf
    singly = 0.0
    for line in range(lines):
        singly += strength(plan, work, line)
    cancelling = plan.limits.cancelling[0] * math.log1p(max(singly / energy - 1, 0) / plan.limits.cancelling[1])
    return float(misfit(work, cost, known) + plan.penalties[LINES, lines] + cancelling)


@inlined_kernel
def _descend(plan: Plan, work: Work, lines: int, best: int, known: float, energy: float) -> int:
    """Drop the weakest line again and again, since a wrong early line goes only once the right ones are in."""
    trial, is_on_path = len(work.values) - 2, True
    copy_state(plan, work, lines, trial, lines, lines)
    cost = evaluate(plan, work, trial, lines, False)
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
        if lines == best and (is_on_path or least > 100 * unit_of(plan, work, lines, cost, known)):
            break
        copy_state(plan, work, lines if is_on_path else trial, trial, lines, weakest)
        lines -= 1
        if is_on_path:
            copy_state(plan, work, lines, trial, lines, lines)
        cost = refit(plan, work, trial, lines, 0, known, 0.1)
        own = score(plan, work, lines, cost, known, energy)
        if own < work.scores[lines]:
            copy_state(plan, work, trial, lines, lines, lines)
            work.scores[lines] = own
            best = lines if own < work.scores[best] else best
    return best


@inner_kernel
def search(plan: Plan, work: Work, known: float, energy: float) -> int:
    """The number of lines with the lowest score, which is also their state; or −1 if the path did not end."""
    axes, penalties, cost = len(plan.lengths), plan.penalties, energy
    lines, best, idle = 0, 0, 0
    hope = work.scores[0] = misfit(work, cost, known)
    while idle < 2 and lines < plan.limits.most:
        node, outside = scan(plan, work, 0)
        unit, saved = unit_of(plan, work, lines, cost, known), work.spectrum[node]
        if outside > max(plan.limits.lead * saved, unit * penalties[OUTSIDE_LINE, lines]):
            return -1
        # With much freedom the noise's size is known, and no later line can make this one significant.
        is_sure = freedom(plan, work, lines) > 400 * len(work.target)
        if is_sure and saved < unit * (penalties[LENIENT, lines + 1] - penalties[LENIENT, lines]):
            break
        copy_state(plan, work, lines, lines + 1, lines, lines)
        work.boxes[lines + 1, lines] = plan.homes[node]
        for axis in range(axes):
            work.values[lines + 1, lines * axes + axis] = plan.nodes[node, axis]
        cost = refit(plan, work, lines + 1, lines + 1, 0, known, 0.1)
        if cost == math.inf:
            break
        lines += 1
        if cost < plan.limits.exact * work.target.size:
            return -1
        work.scores[lines] = score(plan, work, lines, cost, known, energy)
        lenient = work.scores[lines] - penalties[LINES, lines] + penalties[LENIENT, lines]
        idle, hope = 0 if lenient < hope - 0.2 else idle + 1, min(hope, lenient)
        best = lines if work.scores[lines] < work.scores[best] else best
    if lines == plan.limits.most and idle == 0:
        return -1
    return _descend(plan, work, lines, best, known, energy)
