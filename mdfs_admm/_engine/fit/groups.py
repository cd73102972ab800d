"""Many lines as groups of neighbours, and a stand-in for each group's Gram matrix that needs no pass over the samples.

The stand-in takes the samples' weights to be a product of one density per axis, and the floor to be level across each
line. That is exact on a whole grid in white noise, and near enough elsewhere to steer Newton's method.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mdfs_admm._core.model.components import Model, mirrored
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._engine.geometry.base import Density, Nodes

# Lines within this many bins, or widths, can take over much of each other's part.
NEIGHBOURS = 3.0
# Each atom of the stand-in decays by at least this much over the record, so that no geometric sum is 0/0.
_LEAST_FALL = 5e-3


@kernel
def _labels(apart: np.ndarray, reach: float, most: int) -> np.ndarray:
    """For each line, the first of its chain. Links are made shortest first, unless the chain would get too long."""
    firsts, seconds = [0][:0], [0][:0]
    for first in range(len(apart)):
        for second in range(first):
            if apart[first, second] < reach:
                firsts.append(first)
                seconds.append(second)
    gaps, labels, sizes = np.empty(len(firsts)), np.arange(len(apart)), np.ones(len(apart), np.intp)
    for link in range(len(gaps)):
        gaps[link] = apart[firsts[link], seconds[link]]
    for link in np.argsort(gaps):
        one, other = labels[firsts[link]], labels[seconds[link]]
        if one != other and sizes[one] + sizes[other] <= most:
            low, high = min(one, other), max(one, other)
            sizes[low] += sizes[high]
            for line in range(high, len(labels)):
                labels[line] = low if labels[line] == high else labels[line]
    return labels


def chains(apart: np.ndarray, reach: float, most: int | None = None) -> list[np.ndarray]:
    """The rows of each chain of lines within this reach of the next. One of over `most` is cut at its widest gaps."""
    labels = _labels(apart, float(reach), most or len(apart))
    order = np.argsort(labels, kind="stable")
    ends = [*np.flatnonzero(np.diff(labels[order], prepend=-1)).tolist(), len(order)]
    return [order[start:end] for start, end in itertools.pairwise(ends)]


def packed(groups: list[np.ndarray], places: np.ndarray, size: int) -> list[np.ndarray]:
    """The groups in the order of their lines' `places`, joined into patches of up to this size."""
    patches: list[list[np.ndarray]] = []
    room = 0
    for index in np.argsort(places[[rows[0] for rows in groups]], kind="stable").tolist():
        if len(groups[index]) > room:
            patches.append([])
            room = size
        patches[-1].append(groups[index])
        room -= len(groups[index])
    return [np.concatenate(patch) for patch in patches]


def _moments(poles: np.ndarray, density: Density, length: float) -> list[np.ndarray]:
    """Σ w·(2πτ)ᵖ·conj(a)·b for p = 0, 1, 2 and each two atoms of each row of `poles`; τ counts from the middle.

    With conj(a)·b = exp(zτ), the sum telescopes to the density's edges, over 2 sinh(z/2). Its derivatives by z follow.
    """
    if length == 1:
        return [np.ones((1, 1, 1)), np.zeros((1, 1, 1)), np.zeros((1, 1, 1))]
    falls = 2 * np.pi * poles.imag
    rates = 2j * np.pi * poles.real - falls - np.where(falls < 0, -_LEAST_FALL, _LEAST_FALL) / length
    times, jumps = density.edges - (length - 1) / 2, -np.diff(density.shares, prepend=0, append=0)
    atoms = np.exp(rates[:, :, None] * times - (np.abs(falls) * (length - 1) / 2)[:, :, None])
    sums = [(atoms.conj() * (jumps * times**power)) @ atoms.transpose(0, 2, 1) for power in range(3)]
    halves = np.exp(rates / 2)
    turn = halves.conj()[:, :, None] * halves[:, None]
    sinh, cosh = turn - 1 / turn, (turn + 1 / turn) / 2
    inverse = 1 / np.where(sinh == 0, 1, sinh)
    plain = sums[0] * inverse
    first = (sums[1] - plain * cosh) * inverse
    second = (sums[2] - 2 * first * cosh) * inverse - plain / 4
    return [plain, 2 * np.pi * first, 4 * np.pi**2 * second]


def _at_nodes(poles: np.ndarray, nodes: Nodes, lengths: np.ndarray) -> np.ndarray:
    """Of each two atoms and their derivatives by the nodes' axes, as (blocks, blocks, patches, lines, lines)."""
    (patches, lines, axes), peaks = poles.shape, np.abs(poles.imag) @ (lengths - 1) / 2
    atoms = np.exp(2 * np.pi * (1j * poles @ nodes.times - peaks[:, :, None]))
    slopes = np.vstack([np.ones(len(nodes.shares)), 2j * np.pi * nodes.times])
    jets = (slopes[:, None] * atoms[:, None]).reshape(patches, -1, len(nodes.shares))
    grams = (jets.conj() * nodes.shares) @ jets.transpose(0, 2, 1)
    if nodes.taken is not None:
        lost = jets @ nodes.taken.conj()
        grams -= lost.conj() @ lost.transpose(0, 2, 1)
    return grams.reshape(patches, 1 + axes, lines, 1 + axes, lines).transpose(1, 3, 0, 2, 4)


def _factors(poles: np.ndarray, densities: list[Density | Nodes], lengths: np.ndarray) -> Iterator[tuple[range, Any]]:
    """For each density: the blocks of the derivatives by its axes, and its products as `_at_nodes` gives them."""
    axis = 0
    for density in densities:
        if isinstance(density, Nodes):
            own = slice(axis, axis + len(density.times))
            yield range(1 + own.start, 1 + own.stop), _at_nodes(poles[:, :, own], density, lengths[own])
            axis = own.stop
        else:
            plain, first, second = _moments(poles[:, :, axis], density, lengths[axis])
            yield range(1 + axis, 2 + axis), [[plain, 1j * first], [-1j * first, second]]
            axis += 1


def stand_ins(
    model: Model,
    patches: list[np.ndarray],
    densities: list[Density | Nodes],
    lengths: np.ndarray,
    sizes: np.ndarray,
    real: bool,
) -> list[np.ndarray]:
    """For each patch of plain lines, the Gram matrix that a frame would give. `sizes` are the steady atoms' norms."""
    rows = np.array([np.resize(patch, max(map(len, patches))) for patch in patches])
    if real:
        rows = np.hstack([rows, rows + len(model)])
    poles, sizes = mirrored(model.poles)[rows], np.tile(sizes, 2)[rows]
    factors = list(_factors(poles, densities, lengths))
    blocks, count = 1 + len(lengths), rows.shape[1]
    grams = np.empty((len(rows), blocks, count, blocks, count), complex)
    for left, right in np.ndindex(blocks, blocks):
        gram = sizes[:, :, None] * sizes[:, None]
        for own, products in factors:
            row, column = (1 + own.index(block) if block in own else 0 for block in (left, right))
            gram = gram * products[row][column]
        grams[:, left, :, right] = gram
    found, width = [], count // 2 if real else count
    for gram, patch in zip(grams, patches, strict=True):
        if len(patch) < width:
            used = np.flatnonzero(np.arange(count) % width < len(patch))
            gram = gram[:, used][:, :, :, used]
        found.append(np.ascontiguousarray(gram).reshape(blocks * gram.shape[1], -1))
    return found
