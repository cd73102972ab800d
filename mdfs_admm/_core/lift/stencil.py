"""Stencils: the sparse maps from one axis's moments to the products v_j·v_k of its basis functions.

A stencil has a row per pair j ≤ k, at k(k+1)/2 + j, and a column per moment. The moments are those of the
basis of size 2n − 1, with the first function equal to 1.
"""

import math
from typing import TypeAlias

import numpy as np
import scipy.sparse

from mdfs_admm._core.lift.axis import Axis, Kind, fourier_orders

Stencil: TypeAlias = scipy.sparse.csr_array


def _sum_of(terms: list[tuple[np.ndarray, np.ndarray | float]], columns: int) -> Stencil:
    """Each term puts one weight in every row."""
    count = len(terms[0][0])
    weights = np.concatenate([np.broadcast_to(weight, count) for _, weight in terms])
    places = np.tile(np.arange(count), len(terms)), np.concatenate([place for place, _ in terms])
    stencil = Stencil((weights, places), shape=(count, columns))
    stencil.eliminate_zeros()
    return stencil


def _times_u_squared(moments: int) -> Stencil:
    """u² φ_p = (φ_{p+2} + 2 φ_p + φ_{|p−2|}) / 4. The last two rows would overflow, and are never used."""
    p = np.arange(moments)
    return _sum_of([(np.minimum(p + 2, moments - 1), 0.25), (p, 0.5), (np.abs(p - 2), 0.25)], moments)


def _trigonometric_products(
    first: np.ndarray, first_sine: np.ndarray, second: np.ndarray, second_sine: np.ndarray, moments: int
) -> Stencil:
    """Products of cosines or sines of first·θ/2 and second·θ/2, by the product-to-sum rules."""
    sine = first_sine ^ second_sine
    total, difference = (first + second) // 2, (first - second) // 2
    total_sign = np.where(first_sine & second_sine, -1, 1)
    difference_sign = np.where(sine, np.sign(difference) * np.where(first_sine, 1, -1), 1)
    return _sum_of(
        [
            (np.clip(2 * total - sine, 0, moments - 1), total_sign / 2),
            (np.maximum(2 * np.abs(difference) - sine, 0), difference_sign / 2),
        ],
        moments,
    )


def _squared_sine(axis: Axis) -> float:
    """The s² in h² = 1 − s²u²."""
    return math.sin(math.pi * axis.width / 2) ** 2


def products(axis: Axis, size: int) -> Stencil:
    """The stencil of this axis's basis of `size` functions: `axis.size`, or one less in a localising block."""
    moments = 2 * axis.size - 1
    k, j = np.tril_indices(size)
    if axis.kind is Kind.FIXED:
        return Stencil(np.ones((1, 1)))
    if axis.kind is Kind.FOURIER:
        orders = fourier_orders(size)
        norms = np.where(orders == 0, math.sqrt(0.5), 1.0)
        stencil = _trigonometric_products(orders[j], j % 2 == 1, orders[k], k % 2 == 1, moments)
        return Stencil(stencil.multiply((norms[j] * norms[k])[:, None]))
    stencil = _sum_of([(j + k, 0.5), (k - j, 0.5)], moments)
    both_carry = ((size - j) % 2 == 0) & ((size - k) % 2 == 0)
    return stencil - Stencil(stencil.multiply(_squared_sine(axis) * both_carry[:, None])) @ _times_u_squared(moments)


def localiser(axis: Axis) -> Stencil:
    """Multiplication by the paper's g, scaled to a maximum of 1: positive on the band, negative off it."""
    moments = 2 * axis.size - 1
    identity = Stencil(scipy.sparse.identity(moments))
    if axis.kind is Kind.BAND:
        return identity - _times_u_squared(moments)
    sine = np.arange(moments) % 2 == 1
    cosine = _trigonometric_products(fourier_orders(moments), sine, np.full(moments, 2), np.zeros_like(sine), moments)
    edge = math.cos(math.pi * axis.width)
    return (cosine - edge * identity) / (1 - edge)


def at_nodes(axis: Axis, size: int) -> np.ndarray:
    """The basis of `size` functions, a row each, at as many nodes as the axis has moments.

    The nodes are Chebyshev's on the band, or even round the period: weights on them can give any moments.
    """
    count, index = 2 * axis.size - 1, np.arange(size)[:, None]
    angles = np.pi * (np.arange(count) + 0.5) / count
    if axis.kind is Kind.FIXED:
        return np.ones((1, 1))
    if axis.kind is Kind.FOURIER:
        orders = fourier_orders(size)[:, None]
        waves = np.where(index % 2, np.sin(orders * angles), np.cos(orders * angles))
        return np.where(orders == 0, math.sqrt(0.5), waves)
    carried = np.sqrt(1 - _squared_sine(axis) * np.cos(angles) ** 2)
    return np.cos(index * angles) * np.where((size - index) % 2, 1, carried)


def moments_at_nodes(axis: Axis) -> np.ndarray:
    """The square matrix that takes weights on the nodes to their moments."""
    moments = at_nodes(axis, 2 * axis.size - 1)
    moments[0] = 1
    return moments
