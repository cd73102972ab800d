"""Compiled evaluation of tensor-product polynomials and the climb to their peaks.

A basis is described by a row (kind, size, centre, width) per axis. A jet lists the value, the d first
derivatives and then the second ones, (i, j ≤ i) at 1 + d + i(i+1)/2 + j, all with respect to frequency.

Every first run pays for compiling these, so the kernels hold only the loops that NumPy cannot run, and make no arrays.
"""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inner_kernel, lean_kernel

# The values of `Kind`. They are repeated because numba's cache would miss a change in another file.
_EXPONENTIAL, _BAND, _FOURIER = 0, 1, 2
# A recurrence for exponentials drifts by one rounding a step, so it restarts this often: a power of two.
_RESTART = 16
# Points per matrix product: bounds the workspace.
_BATCH = 64
# From this many coefficients on, a real basis is worth a real product.
_REAL_FROM = 2048
_ROOT_HALF = math.sqrt(0.5)
# A Newton step's shift starts at these shares of the curvature and of the slope. It is quadrupled up to so often.
_CURVATURE_SHIFT, _SLOPE_SHIFT, _MOST_SHIFTS = 1e-9, 1e-3, 100
# A climb ends once its reach is under this share of a cell.
_SHORTEST = 1e-6
# Heights and places are exact to within the first. The second keeps a divisor, and its square, from zero.
_ROUNDING, _TINY = 1e-15, 1e-150


@lean_kernel
def _fill_tables(basis: np.ndarray, points: np.ndarray, tables: np.ndarray) -> None:
    """tables[o, l, k]: derivative o = 0, 1, 2 of function k at point l. The axes' functions follow each other."""
    for point in range(len(points)):
        place = 0
        for axis in range(len(basis)):
            kind, size, f = basis[axis, 0], int(basis[axis, 1]), points[point, axis]
            angle = 2 * math.pi * f if kind == _EXPONENTIAL else math.pi * (f - basis[axis, 2])
            sine, h = math.sin(angle), math.cos(angle)
            edge = math.sin(math.pi * basis[axis, 3] / 2) if kind == _BAND else 1.0
            u, du, ddu = sine / edge, math.pi * h / edge, -math.pi * math.pi * sine / edge
            t, dt, ddt = 1.0, 0.0, 0.0
            last, dlast, ddlast = u, du, ddu  # T₋₁ = T₁ starts the recurrence
            phasor = 0j
            for k in range(size):
                if kind == _EXPONENTIAL:
                    time = k - (size - 1) / 2
                    if k & (_RESTART - 1) == 0:
                        angle = 2 * math.pi * (f * time - np.rint(f * time))
                        phasor = complex(math.cos(angle), math.sin(angle))
                    rate = complex(0.0, 2 * math.pi * time)
                    value, slope, bend = phasor, rate * phasor, rate * rate * phasor
                    phasor *= complex(h, sine)
                else:
                    v, dv, ddv = t, dt, ddt
                    if kind == _BAND:
                        if (size - k) & 1 == 0:
                            v, dv = h * t, h * dt - math.pi * sine * t
                            ddv = h * ddt - math.pi * (math.pi * v + 2 * sine * dt)
                        ddt, ddlast = 2 * (ddu * t + 2 * du * dt + u * ddt) - ddlast, ddt
                        dt, dlast = 2 * (du * t + u * dt) - dlast, dt
                        t, last = 2 * u * t - last, t
                    elif kind == _FOURIER:
                        order = k + ((k + size + 1) & 1)
                        v, dv = math.cos(order * angle), -math.sin(order * angle)
                        if k & 1:
                            v, dv = -dv, v
                        v, dv, ddv = (
                            v if order else _ROOT_HALF,
                            math.pi * order * dv,
                            -math.pi * math.pi * order * order * v,
                        )
                    value, slope, bend = complex(v), complex(dv), complex(ddv)
                tables[0, point, place], tables[1, point, place], tables[2, point, place] = value, slope, bend
                place += 1


def _tables(basis: np.ndarray, points: np.ndarray) -> np.ndarray:
    tables = np.empty((3, len(points), int(sum(basis[:, 1].tolist()))), complex)
    _fill_tables(basis, np.ascontiguousarray(points), tables)
    return tables


def axis_tables(basis: np.ndarray, points: np.ndarray, axis: int) -> np.ndarray:
    """The functions of one axis and their two derivatives at the points: shape (3, points, size)."""
    return _tables(basis[axis : axis + 1], points[:, axis : axis + 1])


def features(basis: np.ndarray, places: np.ndarray, points: np.ndarray, *, real: bool = False) -> np.ndarray:
    """Products over the axes of the functions that `places` lists, and their d first derivatives."""
    tables = _tables(basis, points)[:2]
    tables = tables.real if real else tables
    result = np.empty((len(places) + 1, len(points), places.shape[1]), tables.dtype)
    tables.take(places[0], 2, result[:2], "clip")
    start = 0
    for axis in range(1, len(places)):
        start += int(basis[axis - 1, 1])
        value, slope = tables[:, :, start:].take(places[axis], 2)
        np.multiply(result[0], slope, out=result[axis + 1])
        result[: axis + 1] *= value
    return result


@lean_kernel
def _contract(basis: np.ndarray, tables: np.ndarray, first: np.ndarray, work: np.ndarray, result: np.ndarray) -> None:
    """Finish the jets from `first`, in which the first axis is summed. Each further axis adds its own slots."""
    count, second = len(result), 1 + len(basis)
    for point in range(count):
        rest, start = first.shape[1], 0
        for i in range(len(basis)):
            size = int(basis[i, 1])
            row = second + (i * (i + 1) >> 1)
            if i:
                rest //= size
            for slot in range(row + i + 1):
                # The slot that this one comes from, and its order of derivative along axis i.
                source, order = slot, 0
                if slot == row + i:
                    source, order = 0, 2
                elif slot >= row:
                    source, order = 1 + slot - row, 1
                elif slot == 1 + i:
                    source, order = 0, 1
                elif i < slot < second:
                    continue
                for b in range(rest):
                    total = 0j if i else first[order * count + point, b]
                    for k in range(size if i else 0):
                        total += tables[order, point, start + k] * work[1 - (i & 1), source, k * rest + b]
                    if i == len(basis) - 1:
                        result[point, slot, b] = total
                    else:
                        work[i & 1, slot, b] = total
            start += size


def jets(basis: np.ndarray, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Jets of Σ coefficients·functions: shape (points, slots, snapshots).

    `coefficients` has a row per function of the first axis; the other axes and then the snapshots follow.
    """
    count, dimensions = points.shape
    if count > _BATCH:
        return np.concatenate([jets(basis, coefficients, points[i : i + _BATCH]) for i in range(0, count, _BATCH)])
    size, rest = coefficients.shape
    slots = (dimensions + 1) * (dimensions + 2) // 2
    tables = _tables(basis, points)
    rows = tables.reshape(3 * count, tables.shape[2])[:, :size]
    if basis[0, 0] != _EXPONENTIAL and coefficients.size >= _REAL_FROM and np.iscomplexobj(coefficients):
        first = (rows.real.copy() @ coefficients.view(float)).view(complex)
    else:
        first = rows @ coefficients
    result = np.empty((count, slots, rest // int(math.prod(basis[1:, 1].tolist()))), complex)
    _contract(basis, tables, first, np.empty((2, slots, rest), complex), result)
    return result


def products(jets: np.ndarray, dimensions: int) -> np.ndarray:
    """Re⟨a, b⟩ over the snapshots, at each point, for a the value or a first derivative and b any slot."""
    parts = jets.view(float)
    return parts[:, : 1 + dimensions] @ parts.transpose(0, 2, 1)


@inner_kernel
def _newton_step(system: np.ndarray, shift: float, work: np.ndarray) -> None:
    """Solve (curvature + shift·I) step = slope, raising the shift until that matrix is positive definite.

    `system` is the curvature with the slope as a last column. Gauss-Jordan leaves the step in that column of `work`.
    """
    size = len(system)
    for _ in range(_MOST_SHIFTS):
        for i in range(size):
            for j in range(size + 1):
                work[i, j] = system[i, j]
            work[i, i] += shift
        pivots = 0
        while pivots < size and work[pivots, pivots] > 0:
            for j in range(pivots + 1, size + 1):
                ratio = work[pivots, j] / work[pivots, pivots]
                for i in range(size):
                    work[i, j] -= work[i, pivots] * ratio
                work[pivots, j] = ratio
            pivots += 1
        if pivots == size:
            break
        shift *= 4


@lean_kernel
def climb(
    basis: np.ndarray,
    found: np.ndarray,
    active: np.ndarray,
    trials: np.ndarray,
    points: np.ndarray,
    cells: np.ndarray,
    state: np.ndarray,
    system: np.ndarray,
    work: np.ndarray,
    accuracy: float,
) -> int:
    """One step uphill on ‖Q‖² within the box, given the `products` `found` at the `trials` of the `active` points.

    A point moves to its trial if that is higher. Those that can still gain get new trials, at the front of both
    lists, and their number is returned. A row of `state` holds a point's height, its reach in cells, the length of
    its Newton step, and that step. No step is longer than the point's own cell: a longer one could jump over a peak.
    """
    size, remaining = points.shape[1], 0
    for row in range(len(found)):
        point = active[row]
        height, reach, longest = found[row, 0, 0], state[point, 1], state[point, 2]
        if height >= state[point, 0] * (1 - _ROUNDING):
            state[point, 0], reach, slot, shift = height, min(1.0, 2 * reach), 1 + size, 0.0
            for i in range(size):
                points[point, i] = trials[row, i]
                offset, half, rise = trials[row, i] - basis[i, 2], basis[i, 3] / 2, found[row, 0, 1 + i]
                is_pinned = (half < 0.5) & (abs(offset) >= half - _ROUNDING) & (offset * rise >= 0)
                state[point, 3 + i] = scale = 0.0 if is_pinned else cells[point, i]
                for j in range(i + 1):
                    bend = found[row, 1 + i, 1 + j] + found[row, 0, slot + j]
                    system[i, j] = system[j, i] = -bend * scale * state[point, 3 + j]
                system[i, size] = rise * scale
                shift += _CURVATURE_SHIFT * abs(system[i, i]) + _SLOPE_SHIFT * abs(rise * scale) + _TINY
                slot += i + 1
            _newton_step(system, shift, work)
            gain, longest = 0.0, 0.0
            for i in range(size):
                state[point, 3 + i] = step = work[i, size]
                gain += system[i, size] * step
                longest = max(longest, abs(step))
            if not gain > accuracy * height:
                continue
        else:
            reach = min(reach, longest) / 4
            if reach < _SHORTEST:
                continue
        state[point, 1], state[point, 2] = reach, longest
        shrink = min(1.0, reach / longest)
        for i in range(size):
            moved = points[point, i] + shrink * state[point, 3 + i] * cells[point, i]
            half = basis[i, 3] / 2
            trials[remaining, i] = min(max(moved, basis[i, 2] - half), basis[i, 2] + half) if half < 0.5 else moved
        active[remaining] = point
        remaining += 1
    return remaining


@lean_kernel
def candidates(
    power: np.ndarray,
    sides: np.ndarray,
    periodic: np.ndarray,
    level: float,
    summits_only: bool,
    places: np.ndarray,
    guesses: np.ndarray,
) -> int:
    """List the grid points whose cell may hold a value above `level`, with a guess at that value, and count them.

    A concave quadratic exceeds its nearest grid value by at most (Σ b)²/8, and its slope there is at
    most b·Σb/2, where b² is the second difference along an axis. Twice each is allowed for. Band axes are
    sampled in the Chebyshev angle, in which `power` is even about each face.
    """
    lowest, slab = level / (1 << len(sides)), len(power) // sides[0]
    count = 0
    for place in range(len(power)):
        here = power[place]
        if here < lowest:
            continue
        if summits_only and slab <= place < len(power) - slab and here < max(power[place - slab], power[place + slab]):
            continue  # the first axis needs no division to find its neighbours
        stride, bends, steepest, summit = 1, 0.0, 0.0, True
        for axis in range(len(sides) - 1, -1, -1):
            side = sides[axis]
            if side > 1:
                index = place // stride % side
                before = index - 1 if index > 0 else (side - 1 if periodic[axis] else 1)
                after = index + 1 if index < side - 1 else (0 if periodic[axis] else side - 2)
                left, right = (
                    power[place + (before - index) * stride],
                    power[place + (after - index) * stride],
                )
                summit = summit and here >= left and here >= right
                if summits_only and not summit:
                    break
                bend = math.sqrt(abs(left + right - 2 * here))
                bends += bend
                steepest = max(steepest, abs(right - left) / (2 * bend + _TINY))
            stride *= side
        near_peak = summit or (not summits_only and steepest <= bends)
        if near_peak and here + bends * bends / 4 >= level:
            places[count], guesses[count] = place, here + bends * bends / 24
            count += 1
    return count


@lean_kernel
def add_power(values: np.ndarray, power: np.ndarray) -> None:
    for place in range(len(values)):
        power[place] += values[place].real * values[place].real + values[place].imag * values[place].imag
