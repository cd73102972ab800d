"""The shape of a line: exp(2πi Σ ν_k p_k(t)) between a start and an end, scaled so that its envelope peaks at 1.

The first terms p_k are the time on each axis, from its middle, so ν = f + i·decay/2π. The others, the bends, are
Legendre polynomials over the record. Their real coefficients give a chirp, and their imaginary ones an envelope such
as a Gaussian.
"""

import functools
import itertools

import numpy as np
from numpy.polynomial import legendre

# The highest degree of a series' bends. With more axes it is 2, since the terms multiply.
_SERIES_DEGREE = 5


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
    middles, degrees = (lengths[:, None] - 1) / 2, term_degrees(len(lengths))[len(lengths) : count]
    bends = np.ones((len(degrees), times.shape[1]))
    for own, middle, powers in zip(times, middles, degrees.T, strict=True):
        if powers.any():
            table = legendre.legvander(own / middle - 1, powers.max()).T[powers] if middle else powers[:, None] == 0
            bends *= table
    return np.vstack([times - middles, bends])


def _peaks(coefficients: np.ndarray, gates: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The logarithm of each envelope's highest value. On several axes the bends are left out."""
    slopes, axis = coefficients.imag[:, : len(lengths)], lengths.argmax()
    if np.count_nonzero(lengths > 1) > 1:
        return np.pi * np.abs(slopes) @ (lengths - 1)
    first, last = np.clip(gates, 0, lengths[axis] - 1).T
    times = np.zeros((len(lengths), len(gates), 33))
    times[axis] = first[:, None] + np.outer(last - first, np.arange(33) / 32)
    terms = terms_at(times.reshape(len(lengths), -1), lengths, coefficients.shape[1]).reshape(-1, len(gates), 33)
    return -2 * np.pi * np.einsum("lk,klj->lj", coefficients.imag, terms).min(axis=1)


def shaped_atoms(
    coefficients: np.ndarray, gates: np.ndarray, terms: np.ndarray, lengths: np.ndarray, gated: bool = True
) -> np.ndarray:
    """A row per line, at the times of `terms`. `gates` has each line's start and end on the longest axis.

    Unless they are `gated`, the atoms go on beyond those times.
    """
    axis, own = lengths.argmax(), coefficients[:, : len(terms)]
    times, turns = terms[axis] + (lengths[axis] - 1) / 2, own.real @ terms
    logs = -2 * np.pi * own.imag @ terms - _peaks(own, gates, lengths)[:, None]
    atoms = np.exp(np.clip(logs, -150, 150) + 2j * np.pi * (turns - np.rint(turns)))
    return atoms * ((times >= gates[:, :1]) & (times < gates[:, 1:])) if gated else atoms
