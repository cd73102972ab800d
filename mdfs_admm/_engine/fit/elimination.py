"""The small dense algebra of variable projection, on the products of a frame."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inner_kernel, kernel

# The jitter is this share of an atom's energy, which counts for at least that share of their mean, and is never zero.
_JITTER, _FAINT, _TINY = 1e-15, 1e-3, 1e-300


@inner_kernel
def _forward(factor: np.ndarray, vector: np.ndarray) -> None:
    """vector = L⁻¹ vector."""
    for i in range(len(vector)):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total * (1 / factor[i, i].real)


@kernel
def eliminate(
    gram: np.ndarray,
    pulls: np.ndarray,
    norms: np.ndarray,
    ridge: float,
    real: bool,
    columns: np.ndarray,
    factor: np.ndarray,
) -> tuple[float, float]:
    """Correct the amplitudes in `columns`, update `pulls` to the new residual, and fill `factor`.

    Returns the fall of the squared residual, and the sum of the atoms' energies. A jitter on the diagonal keeps
    coincident lines from stopping the factorisation.
    """
    count, mean = len(columns), norms.sum() / len(norms)
    for i in range(count):
        jitter = _JITTER * (norms[i] + _FAINT * mean) + _TINY
        for j in range(i + 1):
            total = gram[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k].conjugate()
            if j < i:
                factor[i, j], factor[j, i] = total * (1 / factor[j, j].real), 0
            else:
                pivot = total.real + ridge * norms[i] + jitter
                factor[i, i] = math.sqrt(pivot if pivot > jitter / 2 else norms[i] + jitter)
    gain, singly, change = 0.0, 0.0, np.empty(count, np.complex128)
    for snapshot in range(columns.shape[1]):
        for i in range(count):
            change[i] = pulls[i, snapshot] - ridge * norms[i] * columns[i, snapshot]
        _forward(factor, change)
        for i in range(count - 1, -1, -1):
            change[i] *= 1 / factor[i, i].real
            for k in range(i):
                change[k] -= factor[i, k].conjugate() * change[i]
        for i in range(count // 2 if real else 0):  # rounding breaks the symmetry where a line meets its mirror image
            change[i] = (change[i] + change[i + count // 2].conjugate()) * 0.5
            change[i + count // 2] = change[i].conjugate()
        for i in range(len(pulls)):
            before = total = pulls[i, snapshot]
            for k in range(count):
                total -= gram[i, k] * change[k]
            pulls[i, snapshot] = total
            if i < count:
                gain += (change[i].conjugate() * (before + total)).real
                columns[i, snapshot] += change[i]
                singly += norms[i] * (columns[i, snapshot].real ** 2 + columns[i, snapshot].imag ** 2)
    return gain, singly


@kernel
def curvature(
    gram: np.ndarray,
    pulls: np.ndarray,
    factor: np.ndarray,
    columns: np.ndarray,
    lines: int,
    terms: int,
    unknowns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `Fit.curvature`. The last result has a row for each unknown and each of its line's one or two atoms."""
    count, copies = len(columns), len(columns) // lines
    size = len(unknowns) * copies
    atoms, places, ties = np.empty(size, np.intp), np.empty(size, np.intp), np.empty(size, np.complex128)
    reach = np.empty((size, count), np.complex128)
    gradient, hessian = np.zeros(len(unknowns)), np.zeros((len(unknowns), len(unknowns)))
    for a in range(size):
        unknown, copy = unknowns[a // copies], a % copies
        atoms[a] = unknown // (2 * terms) + lines * copy
        places[a] = (1 + unknown // 2 % terms) * count + atoms[a]
        ties[a] = 1j if unknown % 2 else -1.0 if copy else 1.0
        for k in range(count):
            reach[a, k] = gram[places[a], k].conjugate()
        _forward(factor, reach[a])
        for snapshot in range(columns.shape[1]):
            gradient[a // copies] -= (
                (ties[a] * columns[atoms[a], snapshot]).conjugate() * pulls[places[a], snapshot]
            ).real
        for b in range(a + 1):
            total, power = gram[places[a], places[b]], 0j
            for k in range(count):
                total -= reach[a, k].conjugate() * reach[b, k]
            for snapshot in range(columns.shape[1]):
                power += columns[atoms[a], snapshot].conjugate() * columns[atoms[b], snapshot]
            entry = (ties[a].conjugate() * ties[b] * total * power).real
            hessian[a // copies, b // copies] += entry
            if a != b:
                hessian[b // copies, a // copies] += entry
    for a in range(size):
        for k in range(count):
            reach[a, k] *= ties[a]
    return gradient, hessian, reach
