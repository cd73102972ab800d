"""The shape of a line: exp(2πi Σ ν_k p_k(t)) between a start and an end, scaled so that its envelope peaks at 1.

The first terms p_k are the time on each axis, from its middle, so ν = f + i·decay/2π. The others, the bends, are
Legendre polynomials over the record. Their real coefficients give a chirp, and their imaginary ones an envelope such
as a Gaussian.
"""

import functools
import itertools
import math

import numpy as np

# The highest degree of a series' bends. With more axes it is 2, since the terms multiply.
_SERIES_DEGREE = 5
# An envelope's peak is sought at this many times. Its logarithm is bounded, so that its square cannot overflow.
_PROBES, _LARGEST_LOG = 33, 150


@functools.cache
def term_degrees(dimensions: int) -> np.ndarray:
    """A row per term, lowest first, with its degree on each axis."""
    return np.array(
        [
            np.bincount(axes, minlength=dimensions)
            for total in range(1, 1 + (_SERIES_DEGREE if dimensions == 1 else 2))
            for axes in itertools.combinations_with_replacement(range(dimensions), total)
        ]
    )


def terms_at(times: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
    """The first `count` terms, a row each. `times` has a row per axis."""
    axes, middles = len(lengths), (lengths[:, None] - 1) / 2
    terms = np.empty((max(count, axes), times.shape[1]))
    terms[:axes] = times - middles
    if count > axes:
        degrees, u = term_degrees(axes)[:count].tolist(), terms[:axes] / np.maximum(middles, 0.5)
        legendre = [np.ones(u.shape), u]
        for n in range(1, sum(degrees[-1])):
            legendre.append(((2 * n + 1) * u * legendre[n] - n * legendre[n - 1]) / (n + 1))
        for row in range(axes, count):
            terms[row] = math.prod(legendre[n][axis] for axis, n in enumerate(degrees[row]) if n)
    return terms


def _peaks(slopes: np.ndarray, gates: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The logarithm of each envelope's highest value. On several axes the bends are left out."""
    axes, axis = len(lengths), lengths.argmax()
    if np.count_nonzero(lengths > 1) > 1 or not slopes.any():
        return np.pi * np.abs(slopes[:, :axes]) @ (lengths - 1)
    first, last = np.minimum(np.maximum(gates, 0), lengths[axis] - 1).T
    times = np.zeros((axes, len(gates), _PROBES))
    times[axis] = first[:, None] + (last - first)[:, None] * np.linspace(0, 1, _PROBES)
    terms = terms_at(times.reshape(axes, -1), lengths, slopes.shape[1]).reshape(-1, len(gates), _PROBES)
    return -2 * np.pi * (slopes.T[:, :, None] * terms).sum(axis=0).min(axis=1)


def shaped_atoms(
    coefficients: np.ndarray, gates: np.ndarray, terms: np.ndarray, lengths: np.ndarray, gated: bool = True
) -> np.ndarray:
    """A row per line, at the times of `terms`. `gates` has each line's start and end on the longest axis.

    Unless they are `gated`, the atoms go on beyond those times.
    """
    axis, own = lengths.argmax(), coefficients[:, : len(terms)]
    times, turns = terms[axis] + (lengths[axis] - 1) / 2, own.real @ terms
    logs = -2 * np.pi * own.imag @ terms - _peaks(own.imag, gates, lengths)[:, None]
    atoms = np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG) + 2j * np.pi * (turns - np.rint(turns)))
    return atoms * ((times >= gates[:, :1]) & (times < gates[:, 1:])) if gated else atoms
