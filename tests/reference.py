"""The paper's SDP in CVXPY, from its elementwise definitions. Shares no code with the package."""

import itertools
import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse


def lag_selector(sides, shape, shift):
    """The 0/1 matrix that takes B, flat, to the matrix with entries B(m − n − shift), flat."""
    lags = [2 * n - 1 for n in shape]
    points = list(itertools.product(*map(range, sides)))
    columns = [
        np.ravel_multi_index([i - j - k + n - 1 for i, j, k, n in zip(row, column, shift, shape, strict=True)], lags)
        for row in points
        for column in points
    ]
    rows = np.arange(len(columns))
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows), int(np.prod(lags))))


def localising_selector(shape, axis, band):
    """The matrix that takes B to T_g of the paper's Theorem 2, both flat, and the order of T_g."""
    low, high = band
    sign = np.sign(high - low)
    first = np.exp(1j * np.pi * (low + high)) * sign
    weights = {-1: np.conj(first), 0: -2 * np.cos(np.pi * (high - low)) * sign, 1: first}
    sides = [max(1, n - 1) for n in shape]
    unit = np.eye(len(shape), dtype=int)[axis]
    return sum(r * lag_selector(sides, shape, k * unit) for k, r in weights.items()), int(np.prod(sides))


def model(y, Phi, shape, boxes, tau=0.0, costs=None):
    """The program and its variable x. `y` has a column per snapshot, or is flat. Several boxes: the corollary.

    A line c adds (w²·σ + |c|²/σ)/2 ≥ w|c| for its weight σ in T, so a box's cost w enters its trace squared.
    """
    y = y.reshape(len(y), -1)
    size, lags = int(np.prod(shape)), int(np.prod([2 * n - 1 for n in shape]))
    whole = lag_selector(shape, shape, [0] * len(shape))
    constraints, parts = [], []
    for box in boxes:
        half, centre = cp.Variable(lags // 2 + 1, complex=True), lags // 2
        B = cp.hstack([cp.conj(half[:0:-1]), cp.real(half[:1]), half[1:]]) if centre else cp.real(half)
        parts.append(cp.reshape(whole @ B, (size, size), order="C"))
        if len(boxes) > 1:
            constraints.append(parts[-1] >> 0)
        for axis, band in enumerate(box):
            if band is not None and shape[axis] > 1:
                selector, order = localising_selector(shape, axis, band)
                block = cp.reshape(selector @ B, (order, order), order="C")
                constraints.append(block >> 0 if order > 1 else cp.real(block) >= 0)
    T = sum(parts)
    x = cp.Variable((size, y.shape[1]), complex=True)
    t = cp.Variable((y.shape[1],) * 2, hermitian=True) if y.shape[1] > 1 else cp.Variable((1, 1))
    constraints.append(cp.bmat([[T, x], [x.H, t]]) >> 0)
    power = sum(cost**2 * cp.trace(part) for cost, part in zip(costs or [1] * len(parts), parts, strict=True)) / size
    objective = sum(cp.real(entry) if entry.is_complex() else entry for entry in (power, cp.trace(t))) / 2
    if tau:
        objective += cp.sum_squares(Phi @ x - y) / (2 * tau)
    else:
        constraints.append(Phi @ x == y)
    return cp.Problem(cp.Minimize(objective), constraints), x


def sdp_value(y, Phi, shape, boxes, tau=0.0, costs=None):
    """The optimal value, or None where the reference solver does not vouch for it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # its status says so too
        problem, _ = model(y, Phi, shape, boxes, tau, costs)
        problem.solve(solver=cp.SCS, eps=1e-8, max_iters=20_000)
    return problem.value if problem.status == cp.OPTIMAL else None
