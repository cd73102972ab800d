"""The compiled core of a Newton step on F(λ, f) = ½ Σ λ + ½ bᴴ K⁻¹ b, with K = Σ + Σ_l λ_l B_l B_lᴴ.

Variables are ordered like the columns of J: the r weights λ, then the r frequencies of each axis.
"""

import numpy as np

from mdfs_admm._core.runtime.jit import lean_kernel
from mdfs_admm._core.spectrum.kernels import products


def assemble(coupling: np.ndarray, jets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the exact Hessian, from `coupling` = Jᴴ K⁻¹ J and the jets of Q at the atoms.

    With P = conj(Q), the derivative of K q along a variable is J_a·X_a + B·Y_a: for a weight X = P and
    Y = 0; for a frequency X = λP and Y = λ ∂P.
    """
    size = len(coupling)
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    gradient[: len(weights)] = 0.5
    _accumulate(coupling, jets, weights, np.empty((3, size), complex), gradient, hessian)
    return gradient, hessian


def make_convex(
    hessian: np.ndarray, jets: np.ndarray, weights: np.ndarray, cells: np.ndarray, free: np.ndarray
) -> None:
    """Remove what makes the Hessian indefinite: at each atom, the slope of |Q|² and any upward curvature.

    Both vanish at the optimum along the frequencies that are `free`. Otherwise the worst atom sets the damping of all.
    """
    count, dimensions = cells.shape
    found, (i, j) = products(np.ascontiguousarray(jets), dimensions), np.tril_indices(dimensions)
    bends = np.zeros((count, dimensions, dimensions))
    bends[:, i, j] = bends[:, j, i] = found[:, 0, 1 + dimensions :]
    bends += found[:, 1:, 1 : 1 + dimensions]
    scales = free / cells
    values, vectors = np.linalg.eigh(scales[:, :, None] * bends * scales[:, None])
    upward = cells[:, :, None] * vectors * np.sqrt(weights[:, None] * np.maximum(values, 0))[:, None]
    atoms = np.arange(count)[:, None]
    places = atoms + count * np.arange(1, dimensions + 1)
    hessian[places[:, :, None], places[:, None]] += upward @ upward.transpose(0, 2, 1)
    hessian[places, atoms] += found[:, 0, 1 : 1 + dimensions]
    hessian[atoms, places] += found[:, 0, 1 : 1 + dimensions]


@lean_kernel
def _accumulate(
    coupling: np.ndarray,
    jets: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> None:
    count, snapshots = len(weights), jets.shape[2]
    size = len(coupling)
    blocks = size // count
    own, shared, mixed = work[0], work[1], work[2]
    for s in range(snapshots):
        for a in range(size):
            block, atom = a // count, a % count
            value = jets[atom, 0, s].conjugate()
            own[a] = weights[atom] * value if block else value
            shared[a] = weights[atom] * jets[atom, block, s].conjugate() if block else 0j
        for a in range(size):
            x, y, base = own[a].conjugate(), shared[a].conjugate(), a % count
            for b in range(size):
                mixed[b] = x * coupling[a, b] + y * coupling[base, b]
            for start in range(0, size, count):
                for atom in range(count):
                    b = start + atom
                    hessian[a, b] += (mixed[b] * own[b] + mixed[atom] * shared[b]).real
        for atom in range(count):
            value = jets[atom, 0, s].conjugate()
            gradient[atom] -= (value * jets[atom, 0, s]).real / 2
            for i in range(1, blocks):
                a = i * count + atom
                rise = (value * jets[atom, i, s]).real
                gradient[a] -= weights[atom] * rise
                hessian[a, atom] -= rise
                hessian[atom, a] -= rise
                for j in range(1, i + 1):
                    second = jets[atom, blocks + (i - 1) * i // 2 + j - 1, s]
                    bend = weights[atom] * (jets[atom, i, s].conjugate() * jets[atom, j, s] + value * second).real
                    hessian[a, j * count + atom] -= bend
                    if j != i:
                        hessian[j * count + atom, a] -= bend
