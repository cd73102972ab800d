"""Compiled evaluation of tensor-product polynomials and the climb to their peaks.

A basis is described by a row (kind, size, centre, width) per axis. A jet lists the value, the d first
derivatives and then the second ones, (i, j ≤ i) at 1 + d + i(i+1)/2 + j, all with respect to frequency.
"""

import math

import numpy as np

from mdfs_admm._runtime.jit import kernel

# The values of `Kind`. They are repeated because numba's cache would miss a change in another file.
_EXPONENTIAL, _BAND, _FOURIER = 0, 1, 2
# A recurrence for exponentials drifts by one rounding a step, so it restarts this often.
_RESTART = 16
# Points per matrix product: bounds the workspace.
_BATCH = 64


@kernel
def _fill_tables(basis: np.ndarray, frequencies: np.ndarray, tables: np.ndarray) -> None:
    """tables[o, l, k]: derivative o = 0, 1, 2 of function k of one axis at frequency l."""
    kind, size, centre, width = int(basis[0]), int(basis[1]), basis[2], basis[3]
    for point in range(len(frequencies)):
        f = frequencies[point]
        if kind == _EXPONENTIAL:
            step = complex(math.cos(2 * math.pi * f), math.sin(2 * math.pi * f))
            phasor = step
            for k in range(size):
                time = k - (size - 1) / 2
                if k % _RESTART == 0:
                    angle = 2 * math.pi * (f * time - np.rint(f * time))
                    phasor = complex(math.cos(angle), math.sin(angle))
                rate = 2 * math.pi * time
                tables[0, point, k] = phasor
                tables[1, point, k] = complex(-rate * phasor.imag, rate * phasor.real)
                tables[2, point, k] = complex(-rate * rate * phasor.real, -rate * rate * phasor.imag)
                phasor *= step
        elif kind == _BAND:
            edge = math.sin(math.pi * width / 2)
            sine, h = math.sin(math.pi * (f - centre)), math.cos(math.pi * (f - centre))
            u, du, ddu = sine / edge, math.pi * h / edge, -(math.pi**2) * sine / edge
            dh, ddh = -math.pi * sine, -(math.pi**2) * h
            t, dt, ddt = 1.0, 0.0, 0.0
            last, dlast, ddlast = u, du, ddu  # T₋₁ = T₁ starts the recurrence
            for k in range(size):
                if (size - k) % 2:
                    tables[0, point, k], tables[1, point, k], tables[2, point, k] = t, dt, ddt
                else:
                    tables[0, point, k] = h * t
                    tables[1, point, k] = dh * t + h * dt
                    tables[2, point, k] = ddh * t + 2 * dh * dt + h * ddt
                ddt, ddlast = 2 * (ddu * t + 2 * du * dt + u * ddt) - ddlast, ddt
                dt, dlast = 2 * (du * t + u * dt) - dlast, dt
                t, last = 2 * u * t - last, t
        elif kind == _FOURIER:
            for k in range(size):
                rate = math.pi * (k + (k + size + 1) % 2)
                cosine, sine = math.cos(rate * (f - centre)), math.sin(rate * (f - centre))
                value, slope = (sine, cosine) if k % 2 else (cosine, -sine)
                tables[0, point, k] = value if rate else math.sqrt(0.5)
                tables[1, point, k] = rate * slope
                tables[2, point, k] = -rate * rate * value
        else:
            tables[0, point, 0], tables[1, point, 0], tables[2, point, 0] = 1.0, 0.0, 0.0


@kernel
def axis_tables(basis: np.ndarray, points: np.ndarray, axis: int) -> np.ndarray:
    """The functions of one axis and their two derivatives at the points: shape (3, points, size)."""
    frequencies = np.empty(len(points))
    for point in range(len(points)):
        frequencies[point] = points[point, axis]
    tables = np.empty((3, len(points), int(basis[axis, 1])), np.complex128)
    _fill_tables(basis[axis], frequencies, tables)
    return tables


@kernel
def features(basis: np.ndarray, places: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Products over the axes of the functions that `places` lists, and their d first derivatives."""
    dimensions, count = places.shape
    result = np.empty((dimensions + 1, len(points), count), np.complex128)
    for axis in range(dimensions):
        tables = axis_tables(basis, points, axis)
        for point in range(len(points)):
            for column in range(count):
                value, slope = tables[0, point, places[axis, column]], tables[1, point, places[axis, column]]
                if axis == 0:
                    result[0, point, column], result[1, point, column] = value, slope
                else:
                    result[axis + 1, point, column] = result[0, point, column] * slope
                    for earlier in range(axis + 1):
                        result[earlier, point, column] *= value
    return result


@kernel
def _contract(weights: np.ndarray, source: np.ndarray, rest: int, target: np.ndarray) -> None:
    for b in range(rest):
        total = 0j
        for k in range(len(weights)):
            total += weights[k] * source[k * rest + b]
        target[b] = total


@kernel
def jets(basis: np.ndarray, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Jets of Σ coefficients·functions: shape (points, slots, snapshots).

    `coefficients` has a row per function of the first axis; the other axes and then the snapshots follow.
    """
    dimensions = len(basis)
    second = 1 + dimensions
    slots = second + dimensions * (dimensions + 1) // 2
    snapshots = coefficients.shape[1]
    for axis in range(1, dimensions):
        snapshots //= int(basis[axis, 1])
    result = np.empty((len(points), slots, snapshots), np.complex128)
    old = np.empty((slots, coefficients.shape[1]), np.complex128)
    new = np.empty((slots, coefficients.shape[1]), np.complex128)
    for start in range(0, len(points), _BATCH):
        batch = points[start : start + _BATCH]
        count = len(batch)
        tables = [axis_tables(basis, batch, axis) for axis in range(dimensions)]
        first = np.dot(tables[0].reshape(3 * count, len(coefficients)), coefficients)
        for point in range(count):
            rest = coefficients.shape[1]
            for b in range(rest):
                old[0, b], old[1, b] = first[point, b], first[count + point, b]
                old[second, b] = first[2 * count + point, b]
            for i in range(1, dimensions):
                table = tables[i]
                rest //= table.shape[2]
                row = second + i * (i + 1) // 2
                for slot in range(row):
                    if slot <= i or slot >= second:
                        _contract(table[0, point], old[slot], rest, new[slot])
                for j in range(i):
                    _contract(table[1, point], old[1 + j], rest, new[row + j])
                _contract(table[1, point], old[0], rest, new[1 + i])
                _contract(table[2, point], old[0], rest, new[row + i])
                old, new = new, old
            for slot in range(slots):
                for b in range(snapshots):
                    result[start + point, slot, b] = old[slot, b]
    return result


@kernel
def _inner(jet: np.ndarray, first: int, second: int) -> float:
    total = 0.0
    for s in range(jet.shape[1]):
        total += jet[first, s].real * jet[second, s].real + jet[first, s].imag * jet[second, s].imag
    return total


@kernel
def _newton_step(curvature: np.ndarray, slope: np.ndarray, work: np.ndarray, step: np.ndarray) -> None:
    """Solve (curvature + shift·I) step = slope, with about the least shift that makes it positive definite."""
    size = len(slope)
    shift = 0.0
    for i in range(size):
        shift += 1e-9 * abs(curvature[i, i]) + 1e-3 * abs(slope[i]) + 1e-150
    for _ in range(100):
        definite = True
        for i in range(size):
            for j in range(i + 1):
                total = curvature[i, j] + (shift if i == j else 0.0)
                for k in range(j):
                    total -= work[i, k] * work[j, k]
                definite = definite and (i != j or total > 0)
                work[i, j] = math.sqrt(abs(total)) if i == j else total / work[j, j]
        if definite:
            break
        shift *= 4
    for i in range(size):
        step[i] = slope[i]
        for k in range(i):
            step[i] -= work[i, k] * step[k]
        step[i] /= work[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= work[k, i] * step[k]
        step[i] /= work[i, i]


@kernel
def climb(
    basis: np.ndarray,
    found: np.ndarray,
    active: np.ndarray,
    trials: np.ndarray,
    points: np.ndarray,
    cells: np.ndarray,
    state: np.ndarray,
    work: np.ndarray,
    accuracy: float,
) -> int:
    """One step uphill on ‖Q‖² within the box, given the jets `found` at the `trials` of the `active` points.

    A point moves to its trial if that is higher. Those that can still gain get new trials, at the front of both
    lists, and their number is returned. A row of `state` holds a point's height, its reach in cells, the length of
    its Newton step, and that step. No step is longer than the point's own cell: a longer one could jump over a peak.
    """
    dimensions = points.shape[1]
    curvature, factor = work[:dimensions], work[dimensions:]
    slope, scale = work[2 * dimensions], work[2 * dimensions + 1]
    remaining = 0
    for row in range(len(found)):
        point, jet = active[row], found[row]
        height, reach, longest, step = _inner(jet, 0, 0), state[point, 1], state[point, 2], state[point][3:]
        if height >= state[point, 0] * (1 - 1e-15):
            state[point, 0], reach = height, min(1.0, 2 * reach)
            for i in range(dimensions):
                points[point, i] = trials[row, i]
                offset, half, rise = trials[row, i] - basis[i, 2], basis[i, 3] / 2, _inner(jet, 0, 1 + i)
                pinned = half < 0.5 and abs(offset) >= half - 1e-15 and offset * rise >= 0
                scale[i] = 0.0 if pinned else cells[point, i]
                slope[i] = rise * scale[i]
                for j in range(i + 1):
                    bend = _inner(jet, 1 + i, 1 + j) + _inner(jet, 0, 1 + dimensions + i * (i + 1) // 2 + j)
                    curvature[i, j] = -bend * scale[i] * scale[j]
            _newton_step(curvature, slope, factor, step)
            gain, longest = 0.0, 0.0
            for i in range(dimensions):
                gain += slope[i] * step[i]
                longest = max(longest, abs(step[i]))
            if not gain > accuracy * height:
                continue
        else:
            reach = min(reach, longest) / 4
            if reach < 1e-6:
                continue
        state[point, 1], state[point, 2] = reach, longest
        shrink = min(1.0, reach / longest)
        for i in range(dimensions):
            moved = points[point, i] + shrink * step[i] * cells[point, i]
            half = basis[i, 3] / 2
            trials[remaining, i] = min(max(moved, basis[i, 2] - half), basis[i, 2] + half) if half < 0.5 else moved
        active[remaining] = point
        remaining += 1
    return remaining


@kernel
def candidates(
    power: np.ndarray, sides: np.ndarray, periodic: np.ndarray, level: float, summits_only: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The grid points whose cell may hold a value above `level`, and a guess at that value.

    A concave quadratic exceeds its nearest grid value by at most (Σ b)²/8, and its slope there is at
    most b·Σb/2, where b² is the second difference along an axis. Twice each is allowed for. Band axes are
    sampled in the Chebyshev angle, in which `power` is even about each face.
    """
    places, guesses = np.empty(len(power), np.int64), np.empty(len(power))
    lowest = level * 0.5 ** len(sides)
    count = 0
    for place in range(len(power)):
        here = power[place]
        if here < lowest:
            continue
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
                steepest = max(steepest, abs(right - left) / (2 * bend + 1e-150))
            stride *= side
        near_peak = summit or (not summits_only and steepest <= bends)
        if near_peak and here + bends * bends / 4 >= level:
            places[count], guesses[count] = place, here + bends * bends / 24
            count += 1
    return places[:count], guesses[:count]


@kernel
def add_power(values: np.ndarray, power: np.ndarray) -> None:
    for place in range(len(values)):
        power[place] += values[place].real * values[place].real + values[place].imag * values[place].imag
