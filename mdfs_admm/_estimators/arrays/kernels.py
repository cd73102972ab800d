"""The stochastic likelihood of each bin, log det C + tr(C⁻¹R), with the variances in C fitted by Fisher scoring.

C = least·I + Σ p·b bᴴ + Σ σ·F, for given columns b and floors F. Every other derivative of C has the form c·v uᴴ
plus its transpose. Vectors are passed as the rows uᴴ, so that each product is one of rows with rows.
"""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inner_kernel, kernel

# Scoring is exact for one variance and converges in a few steps for more; these many are never needed on sound data.
_MOST_STEPS, _HALVINGS = 60, 12
# Up to this many sensors, plain loops are quicker than calls of BLAS.
_FEW = 12


@kernel
def _blas(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    np.dot(left, np.conj(right).T, out)


@kernel
def _product(left: np.ndarray, right: np.ndarray, out: np.ndarray, is_lower: bool) -> None:
    """out = left·rightᴴ. A `right` that `is_lower` triangular saves half of the work."""
    if left.shape[1] > _FEW and out.size:
        _blas(left, right, out)
        return
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0j
            for k in range(j + 1 if is_lower else left.shape[1]):
                total += left[i, k] * right[j, k].conjugate()
            out[i, j] = total


@kernel
def _whiten(whitener: np.ndarray, matrix: np.ndarray, out: np.ndarray, half: np.ndarray) -> None:
    """out = W·matrix·Wᴴ, of a Hermitian matrix."""
    if len(out) > _FEW:
        _blas(whitener, matrix, half)
        _blas(half, whitener, out)
        return
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0j
            for k in range(i + 1):
                total += whitener[i, k] * matrix[j, k].conjugate()
            half[i, j] = total
        for j in range(i + 1):
            total = 0j
            for k in range(j + 1):
                total += half[i, k] * whitener[j, k].conjugate()
            out[i, j], out[j, i] = total, total.conjugate()


@inner_kernel
def _inner(left: np.ndarray, right: np.ndarray) -> float:
    """Re tr(left·rightᴴ)."""
    total = 0.0
    for i in range(len(left)):
        for j in range(left.shape[1]):
            total += left[i, j].real * right[i, j].real + left[i, j].imag * right[i, j].imag
    return total


@inner_kernel
def _form(left: np.ndarray, matrix: np.ndarray, right: np.ndarray) -> float:
    """Re(left·matrix·rightᴴ), of two rows."""
    total = 0.0
    for i in range(len(left)):
        own = 0j
        for j in range(len(left)):
            own += matrix[i, j] * right[j].conjugate()
        total += (left[i] * own).real
    return total


@kernel
def _match(
    square: np.ndarray,
    columns: np.ndarray,
    floors: np.ndarray,
    least: float,
    variances: np.ndarray,
    whitener: np.ndarray,
    surplus: np.ndarray,
    factor: np.ndarray,
) -> float:
    """The cost. Fills W, the inverse of C's Cholesky factor, and the surplus W R Wᴴ − I."""
    size, count, cost = len(square), len(columns), 0.0
    for i in range(size):
        for j in range(i + 1):
            total = 0j
            for k in range(count):
                total += variances[k] * (columns[k, i].conjugate() * columns[k, j])
            for k in range(len(floors)):
                total += variances[count + k] * floors[k, i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k].conjugate()
            if j < i:
                factor[i, j] = total * whitener[j, j].real
            else:
                pivot = least + max(total.real, 0.0)
                whitener[i, i] = 1 / math.sqrt(pivot)
                cost += math.log(pivot)
        for j in range(i):
            whitener[i, j] = 0
        for k in range(i):
            share = factor[i, k] * whitener[i, i].real
            for j in range(k + 1):
                whitener[i, j] -= share * whitener[k, j]
    _whiten(whitener, square, surplus, factor)
    for i in range(size):
        surplus[i, i] -= 1
        cost += surplus[i, i].real
    return cost


@inner_kernel
def _scores(columns: np.ndarray, floors: np.ndarray, surplus: np.ndarray, table: np.ndarray, first: int) -> None:
    """From whitened terms, the variances' information, from row `first` on; and minus the gradient in the last row."""
    count, last = len(columns), len(table) - 1
    for i in range(count + len(floors)):
        for j in range(i + 1):
            if i < count:
                total = 0j
                for k in range(columns.shape[1]):
                    total += columns[i, k] * columns[j, k].conjugate()
                entry = total.real**2 + total.imag**2
            elif j < count:
                entry = _form(columns[j], floors[i - count], columns[j])
            else:
                entry = _inner(floors[i - count], floors[j - count])
            table[first + i, first + j] = table[first + j, first + i] = entry
        pull = _form(columns[i], surplus, columns[i]) if i < count else _inner(floors[i - count], surplus)
        table[last, first + i] = table[first + i, last] = pull


@inner_kernel
def _eliminate(table: np.ndarray, pivot: int, scale: float) -> None:
    """A Gauss-Jordan step. A slight share of the pivot's first `scale` keeps coincident terms from stopping it."""
    inverse = 1 / (max(table[pivot, pivot], 0.0) + 1e-11 * scale + 1e-300)
    for j in range(len(table)):
        table[pivot, j] *= inverse
    for i in range(len(table)):
        share = table[i, pivot]
        for j in range(0 if i == pivot else len(table)):
            table[i, j] -= share * table[pivot, j]


@inner_kernel
def _step(table: np.ndarray, variances: np.ndarray, step: np.ndarray, free: np.ndarray, work: np.ndarray) -> float:
    """Descend the quadratic model, pinning each variance that reaches zero on the way. Returns the gain."""
    size = len(step)
    for i in range(size):
        step[i], free[i] = 0.0, variances[i] > 0 or table[i, size] > 0
    for _ in range(size):
        for i in range(size):
            work[i, size] = table[i, size]
            for j in range(size):
                work[i, j] = table[i, j]
                work[i, size] -= table[i, j] * step[j]
        for i in range(size):
            if free[i]:
                _eliminate(work, i, table[i, i])
        share, blocker = 1.0, -1
        for i in range(size):
            if free[i] and variances[i] + step[i] + share * work[i, size] < 0:
                share, blocker = -(variances[i] + step[i]) / work[i, size], i
        for i in range(size):
            step[i] += share * work[i, size] if free[i] else 0.0
        if blocker < 0:
            break
        step[blocker], free[blocker] = -variances[blocker], False
    gain = 0.0
    for i in range(size):
        gain += step[i] * table[i, size]
        for j in range(size):
            gain -= step[i] * table[i, j] * step[j] / 2
    return gain


@kernel
def settle(
    squares: np.ndarray,
    columns: np.ndarray,
    floors: np.ndarray,
    least: np.ndarray,
    tolerance: float,
    variances: np.ndarray,
    whiteners: np.ndarray,
    surpluses: np.ndarray,
    whitened: np.ndarray,
) -> float:
    """Fit each bin's `variances` in place, until a step would gain less than `tolerance`. Returns the summed cost.

    The last three arrays are filled; `whitened` with the floors.
    """
    size, count, summed = squares.shape[1], variances.shape[1], 0.0
    scratch, rows = np.empty((size, size), np.complex128), np.empty((columns.shape[1], size), np.complex128)
    table, work = np.zeros((count + 1, count + 1)), np.zeros((count + 1, count + 1))
    step, trial, free = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for b in range(len(squares)):
        cost, own, whitener, surplus = math.inf, variances[b], whiteners[b], surpluses[b]
        for i in range(count):
            step[i] = 0.0
        for turn in range(_MOST_STEPS):
            share, before = 1.0, cost
            for halving in range(_HALVINGS + 1):
                if halving == _HALVINGS:
                    share = 0.0
                for i in range(count):
                    trial[i] = max(own[i] + share * step[i], 0.0)
                cost = _match(squares[b], columns[b], floors[b], least[b], trial, whitener, surplus, scratch)
                if cost < before:
                    break
                share /= 2
            for i in range(count):
                own[i] = trial[i]
            _product(columns[b], whitener, rows, True)
            for k in range(floors.shape[1]):
                _whiten(whitener, floors[b, k], whitened[b, k], scratch)
            _scores(rows, whitened[b], surplus, table, 0)
            gain = _step(table, own, step, free, work)
            if gain < tolerance:
                cost -= gain
                break
            if turn and before - cost < tolerance / 10:
                break
        summed += cost
    return summed


@kernel
def curvature(
    rows: np.ndarray,
    pairs: np.ndarray,
    factors: np.ndarray,
    floors: np.ndarray,
    surpluses: np.ndarray,
    variances: np.ndarray,
    tables: np.ndarray,
    reduced: np.ndarray,
) -> None:
    """Fill each bin's information, bordered by minus the gradient; and the same with the variances eliminated.

    `rows` are whitened, and start with the columns. The shared unknowns come first in the tables. Each has the numbers
    of its rows u and v in `pairs`, and in each bin its c in `factors`.
    """
    last, count, shared = tables.shape[1] - 1, variances.shape[1] - floors.shape[1], len(pairs)
    gram, applied = np.empty((rows.shape[1], rows.shape[1]), np.complex128), np.empty_like(rows[0])
    for b in range(len(rows)):
        own, table = rows[b], tables[b]
        _product(own, own, gram, False)
        _scores(own[:count], floors[b], surpluses[b], table, shared)
        for i in range(shared):
            u, v, c = pairs[i, 0], pairs[i, 1], 2 * factors[b, i]
            for j in range(i + 1):
                x, y, d = pairs[j, 0], pairs[j, 1], factors[b, j]
                entry = d * gram[u, y] * gram[v, x].conjugate() + (d * gram[v, y]).conjugate() * gram[u, x]
                table[i, j] = table[j, i] = (c * entry).real
            for j in range(count):
                table[i, shared + j] = table[shared + j, i] = (c * gram[u, j] * gram[v, j].conjugate()).real
        for j in range(shared + count, last + 1):
            _product(own, surpluses[b] if j == last else floors[b, j - shared - count], applied, False)
            for i in range(shared):
                total = 0j
                for k in range(own.shape[1]):
                    total += applied[pairs[i, 0], k] * own[pairs[i, 1], k].conjugate()
                table[i, j] = table[j, i] = 2 * (factors[b, i] * total).real
        for i in range(last + 1):
            for j in range(last + 1):
                reduced[b, i, j] = table[i, j]
        for j in range(shared, last):
            if variances[b, j - shared] > 0:
                _eliminate(reduced[b], j, table[j, j])
