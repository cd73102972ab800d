"""Compiled Fisher scoring of Whittle's likelihood, for a log-spectrum that is a constant and a few terms.

A term is a row (kind, centre, width, moves, least width), in bins. `cells` has a row each for the places, the mean
powers and the counts. The unknowns are the constant, the weights, the logarithms of the widths, and the centres in
units of the widths.
"""

import math

import numpy as np

from mdfs_admm._runtime.jit import kernel

POLE, STEP = 0, 1
# A fit ends when a step gains less log-likelihood than this, or after that many steps.
_ENOUGH, _STEPS = 0.05, 20
# A weight's prior variance. Two like terms with huge, opposite weights would make a spike as sharp as a line.
_WEIGHT_VARIANCE = 16.0


@kernel
def _evaluate(
    cells: np.ndarray,
    radius: float,
    even: bool,
    terms: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    logs: np.ndarray,
) -> float:
    """Fill in `slopes` and `logs`, set the best constant, and return the cost. `radius` is 0 on an open axis."""
    count, size = len(terms), cells.shape[1]
    ratio, total, cost = 0.0, 0.0, 0.0
    for cell in range(size):
        slopes[0, cell], logs[cell] = 1.0, weights[0]
        for i in range(count):
            width, value, by_width, by_centre = terms[i, 2], 0.0, 0.0, 0.0
            for side in range(2 if even and terms[i, 0] == POLE else 1):
                sign = 1.0 - 2 * side
                offset, turn = cells[0, cell] - sign * terms[i, 1], 1.0
                if terms[i, 0] == STEP:
                    value = math.tanh(offset / width)
                    by_centre = value * value - 1
                    by_width = by_centre * offset / width
                    continue
                if radius > 0:
                    offset, turn = radius * math.sin(offset / radius), math.cos(offset / radius)
                outer = offset * offset + width * width
                value -= math.log(outer)
                by_width -= 2 * width * width / outer
                by_centre += 2 * sign * width * offset * turn / outer
            slopes[1 + i, cell] = value
            slopes[1 + count + i, cell] = weights[1 + i] * by_width
            slopes[1 + 2 * count + i, cell] = weights[1 + i] * by_centre * terms[i, 3]
            logs[cell] += weights[1 + i] * value
        total += cells[2, cell]
        cost += cells[2, cell] * logs[cell]
    mean = cost / total
    for cell in range(size):
        ratio += cells[2, cell] * cells[1, cell] * math.exp(min(mean - logs[cell], 200.0))
    shift = math.log(ratio / total) - mean
    weights[0] += shift
    for cell in range(size):
        logs[cell] += shift
    for i in range(count):
        cost += weights[1 + i] ** 2 / (2 * _WEIGHT_VARIANCE)
    return cost + total * (shift + 1)


@kernel
def _whiten(counts: np.ndarray, slopes: np.ndarray, rows: np.ndarray, inverse: np.ndarray) -> None:
    """rows = L⁻¹·slopes and inverse = L⁻¹, for the information L Lᵀ. Widths and centres have a prior of one unit."""
    unknowns, size = slopes.shape
    ridges = np.empty(unknowns)
    for i in range(unknowns):
        length = 0.0
        for cell in range(size):
            rows[i, cell] = slopes[i, cell]
            length += counts[cell] * slopes[i, cell] ** 2
        ridges[i] = 1e-11 * length + (1.0 if 3 * i > unknowns + 1 else 1 / _WEIGHT_VARIANCE if i else 1e-9)
        for k in range(unknowns):
            inverse[i, k] = 1.0 if i == k else 0.0
        for j in range(i + 1):  # Gram-Schmidt, which ends with the row's own length
            product = 0.0
            for cell in range(size):
                product += counts[cell] * rows[i, cell] * rows[j, cell]
            for k in range(j + 1):
                product += ridges[k] * inverse[i, k] * inverse[j, k]
            share = product if j < i else 1 - 1 / math.sqrt(product)
            for cell in range(size):
                rows[i, cell] -= share * rows[j, cell]
            for k in range(j + 1):
                inverse[i, k] -= share * inverse[j, k]


@kernel
def refine(
    cells: np.ndarray, radius: float, even: bool, terms: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Improve `terms` and `weights` in place. Returns the cost, the log-spectrum, and `_whiten`'s two results.

    Far from the fit, the logarithm of a cell's ratio to it is the better guide, and near it the score.
    """
    count, size = len(terms), cells.shape[1]
    unknowns = 1 + 3 * count
    slopes, rows, inverse = np.empty((unknowns, size)), np.empty((unknowns, size)), np.empty((unknowns, unknowns))
    logs, step, old_terms, old_weights = np.empty(size), np.empty(unknowns), terms.copy(), weights.copy()
    cost, by_logarithm = _evaluate(cells, radius, even, terms, weights, slopes, logs), True
    for _ in range(_STEPS):
        _whiten(cells[2], slopes, rows, inverse)
        for cell in range(size):  # `logs` now holds each cell's pull
            ratio = cells[1, cell] * math.exp(min(-logs[cell], 200.0))
            pull = math.log(ratio + 1e-30) + 1 / (2 * cells[2, cell] + 0.1) if by_logarithm else min(ratio - 1, 30.0)
            logs[cell] = cells[2, cell] * pull
        for i in range(unknowns):
            step[i], pull = 0.0, 0.0
            for cell in range(size):
                pull += rows[i, cell] * logs[cell]
            for k in range(1, min(i, count) + 1):
                pull -= inverse[i, k] * weights[k] / _WEIGHT_VARIANCE
            for k in range(i + 1):
                step[k] += inverse[i, k] * pull
        for i in range(count):
            old_terms[i, 1], old_terms[i, 2], old_weights[1 + i] = terms[i, 1], terms[i, 2], weights[1 + i]
        share, trial = 1.0, cost
        for attempt in range(4):
            for i in range(count):
                weights[1 + i] = old_weights[1 + i] + share * step[1 + i]
                terms[i, 1] = old_terms[i, 1] + old_terms[i, 2] * min(max(share * step[1 + 2 * count + i], -1.0), 1.0)
                width = old_terms[i, 2] * math.exp(min(max(share * step[1 + count + i], -1.0), 1.0))
                terms[i, 2] = max(min(width, cells[0, size - 1] - cells[0, 0]), terms[i, 4])
            trial = _evaluate(cells, radius, even, terms, weights, slopes, logs)
            if trial < cost:
                break
            share = 0.3 * share if attempt < 2 else 0.0
        gain, cost = cost - trial, trial
        if gain < (1.0 if by_logarithm else _ENOUGH):
            if not by_logarithm:
                break
            by_logarithm = False
    _whiten(cells[2], slopes, rows, inverse)
    return cost, logs, rows, inverse
