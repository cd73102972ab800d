"""Starts for coherent sources, whose cross terms mislead both a greedy search and a linear fit of the covariance."""

import math
from collections.abc import Iterator

import numpy as np

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.search.source_loop import Scan
from mdfs_admm._estimators.arrays.scene import ArrayScene

# Peaks stand clear of their neighbours after this many rounds.
_ROUNDS = 40
# The sets that a beam search keeps. Coherent sources gain little one by one, so the right ones start far down the list.
_KEPT = 200
# Up to this many echoes of one signal are sought together.
_MOST_ECHOES = 5
# So many different ones are offered of each size, since the grid's errors blur their ranking.
_OFFERED = 4
# An atom joins a set only if this share of it is new: neighbours would pair up to fit anything.
_DISTINCT = 0.2


def sparse_powers(square: np.ndarray, atoms: np.ndarray, noise: float) -> np.ndarray:
    """A power for each row of `atoms`, by the fixed point of sparse Bayesian learning, in this white noise."""
    powers, white = np.full(len(atoms), 1 / np.vdot(atoms, atoms).real * len(square)), noise * np.eye(len(square))
    conjugates = atoms.conj()
    for _ in range(_ROUNDS):
        filters = conjugates @ np.linalg.inv((atoms.T * powers) @ conjugates + white)
        seen = np.einsum("nm,nm->n", filters @ square, filters.conj()).real
        powers *= seen / (np.einsum("nm,nm->n", filters, atoms).real + TINY)
    return powers


def _best_sets(signal: np.ndarray, atoms: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The rows of two atoms, then three and so on, that span the most of a signal: by a beam search."""
    atoms = atoms / (np.linalg.norm(atoms, axis=1, keepdims=True) + TINY)
    sets, rests = np.zeros((1, 0), np.intp), signal[None]
    # For each set: an orthonormal basis, and the share of each atom that lies beyond it.
    bases, beyond = np.zeros((1, 0, len(signal)), complex), np.ones((1, len(atoms)))
    for count in range(1, most + 1):
        gains = np.abs(rests @ atoms.conj().T) ** 2 / np.where(beyond > _DISTINCT, beyond, np.inf)
        left = (np.abs(rests) ** 2).sum(axis=1, keepdims=True) - gains
        ranking = np.argsort(left, axis=None, kind="stable")
        parents, rows = np.divmod(ranking[gains.ravel()[ranking] > 0][: count * _KEPT], len(atoms))
        sets = np.sort(np.column_stack([sets[parents], rows]), axis=1)
        kept = np.sort(np.unique(sets, axis=0, return_index=True)[1])[:_KEPT]
        sets, parents, new = sets[kept], parents[kept], atoms[rows[kept]]
        new = new - np.einsum("skm,sk->sm", bases[parents], np.einsum("skm,sm->sk", bases[parents].conj(), new))
        new /= np.linalg.norm(new, axis=1, keepdims=True) + TINY
        rests = rests[parents] - new * (new.conj() * rests[parents]).sum(axis=1, keepdims=True)
        bases = np.concatenate([bases[parents], new[:, None]], axis=1)
        beyond = beyond[parents] - np.abs(new @ atoms.conj().T) ** 2
        is_new = np.full(len(sets), count > 1)
        for _ in range(_OFFERED):
            if is_new.any():
                yield sets[best := is_new.argmax()]
                is_new &= beyond[best][sets].max(axis=1) > _DISTINCT


def echoes(square: np.ndarray, scan: Scan, most: int) -> Iterator[ArrayScene]:
    """The few waves that best make up the strongest signal, linked."""
    powers, vectors = np.linalg.eigh(square)
    signal, atoms = math.sqrt(powers[-1]) * vectors[:, -1], scan.atoms[:, 0]
    for rows in _best_sets(signal, atoms, min(most, len(square) // 2, _MOST_ECHOES)):
        amplitudes = np.linalg.lstsq(atoms[rows].T, signal, rcond=None)[0]
        yield ArrayScene.of_echoes(scan.nodes.reshape(len(atoms), -1)[rows], scan.box, amplitudes, powers[:-1].mean())
