"""The compiled search's tables of where the samples lie: how they are scanned, and what they cannot tell apart."""

import math

import numpy as np
import scipy.linalg

from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._core.model.sampling import khatri_rao
from mdfs_admm._engine.geometry.points import Scattered
from mdfs_admm._engine.geometry.samples import Sampled
from mdfs_admm._engine.quick.arrays import BEYOND, MIRRORED, Continuum, SampleTables
from mdfs_admm._engine.quick.noise_tests import NODES_PER_BIN

# Beyond so many entries, a scan by a matrix takes longer to set up than the whole loop to run.
_MOST_WAVES = 1 << 19
# A node belongs to a box within this many steps.
_HALF_STEP = 0.5 + 1e-9
# The least side lobe of a sampling with gaps, and the factor by which one may be higher between the nodes.
_LEAST_LOBE, _BETWEEN_NODES = 0.01, 1.05
# Tones that hide each other are found only if they have about this many times the power of the noise.
_HIDDEN = 20.0

_NO_INDICES = np.zeros(0, np.intp)


def _product(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _waves(times: np.ndarray, axes: list[np.ndarray]) -> np.ndarray:
    """Conjugate atoms at every combination of these frequencies, with a row per sample."""
    return khatri_rao([np.exp(-2j * np.pi * np.outer(own, nodes)) for own, nodes in zip(times, axes, strict=True)])


def _placed(geometry: Sampled, nodes: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point of the prior that is nearest to each node, and the node's home."""
    prior = geometry.problem.prior
    nearest, boxes, _ = prior.nearest(nodes)
    is_inside = (np.abs(wrap(nearest - nodes)) <= _HALF_STEP * steps).all(axis=1)
    is_image = (np.abs(wrap(homes(prior, nodes, True)[0] + nodes)) <= _HALF_STEP * steps).all(axis=1) & geometry.real
    elsewhere = np.where(is_image, MIRRORED, BEYOND)
    return np.ascontiguousarray(nearest), np.where(is_inside, boxes, elsewhere).astype(np.intp)


def _even(geometry: Sampled) -> SampleTables:
    sides, indices, count = np.array(geometry.problem.shape, np.intp), geometry.times.astype(np.intp), geometry.count
    sizes = 2 ** np.ceil(np.log2(sides * (NODES_PER_BIN if len(sides) <= 2 else 2))).astype(np.intp)
    turns, orders, inner = [], [], int(sizes.prod())
    for size in sizes:
        inner, order = inner // size, np.zeros(1)
        for half in 2 ** np.arange(int(math.log2(size)))[::-1]:
            turns.append(np.repeat(np.exp(-1j * np.pi * np.arange(half) / half), inner))
            order = np.concatenate([order, order + half])
        orders.append(order / size)
    slots, points = (np.ravel_multi_index(tuple(indices), tuple(shape)) for shape in (sizes, sides))
    places = np.full(sides.prod(), -1, np.intp)
    places[points] = np.arange(count)
    scan = (
        sizes,
        slots,
        np.concatenate(turns),
        np.zeros((0, 0), complex),
        *_placed(geometry, _product(orders), 1 / sizes),
    )
    return SampleTables(True, np.arange(count), geometry.times, sides, indices, points, places, *scan)


def _uneven(geometry: Scattered) -> SampleTables | None:
    """It is scanned as far as in the whole loop, which takes only the positive half of a real series."""
    steps, count, order = 1 / (NODES_PER_BIN * geometry.lengths), geometry.count, np.argsort(geometry.times[0])
    ends = [(own[0], own[-1]) for own in geometry.nodes]
    if geometry.real and len(ends) == 1 and (geometry.problem.prior.lower < 0).any():
        ends = [(-ends[0][1], ends[0][1])]
    axes = [np.arange(low, high + step, step) for (low, high), step in zip(ends, steps, strict=True)]
    if count * math.prod(map(len, axes)) > _MOST_WAVES:
        return None
    times, ranks = np.ascontiguousarray(geometry.times[:, order]), np.arange(count)
    scan = (
        _NO_INDICES,
        _NO_INDICES,
        np.zeros(0, complex),
        _waves(times, axes),
        *_placed(geometry, _product(axes), steps),
    )
    return SampleTables(False, order, times, np.array([count], np.intp), ranks[None], ranks, ranks, *scan)


def grid_of(geometry: Sampled) -> SampleTables | None:
    """None if its scan would be too large."""
    return _uneven(geometry) if isinstance(geometry, Scattered) else _even(geometry)


def likeness_of(geometry: Sampled, grid: SampleTables) -> float:
    """The highest squared side lobe of the sampling at the distances that the prior holds; 0 for a whole grid."""
    prior, lengths = geometry.problem.prior, geometry.lengths
    if not geometry.has_gaps:
        return 0.0
    if grid.is_even:
        steps, reach = 1 / grid.sizes, np.ones(len(lengths)) if geometry.real or len(prior) > 1 else prior.width[0]
        gaps = np.abs(wrap(_product([np.arange(size) / size for size in grid.sizes])))
        pattern = np.fft.fftn(np.bincount(grid.slots, minlength=grid.sizes.prod()).reshape(grid.sizes)).ravel()
    else:
        edges, steps = np.vstack([prior.lower, prior.upper]), 1 / (NODES_PER_BIN * lengths)
        reach = 2 * np.abs(edges).max(axis=0) if geometry.real else np.ptp(edges, axis=0)
        axes = [np.arange(-own, own + step, step) for own, step in zip(reach, steps, strict=True)]
        gaps, pattern = np.abs(_product(axes)), _waves(grid.times, axes).sum(axis=0)
    is_held = (gaps <= reach + steps).all(axis=1) & (gaps * lengths >= 1).any(axis=1)
    return min(1.0, _BETWEEN_NODES * float(np.abs(pattern[is_held] / geometry.count).max(initial=_LEAST_LOBE)) ** 2)


def continuum_of(prior: Prior, times: np.ndarray, real: bool) -> Continuum:
    """With the same power in each box."""
    lags = times.T[:, None] - times.T
    boxes = zip(prior.centre, prior.width, strict=True)
    tones = sum(np.exp(2j * np.pi * lags @ centre) * np.sinc(lags * width).prod(axis=2) for centre, width in boxes)
    tones = np.asarray(tones) / len(prior)
    tones = tones.real if real else np.block([[tones.real, -tones.imag], [tones.imag, tones.real]])
    factor = np.linalg.cholesky(np.eye(len(tones)) + _HIDDEN * tones)
    whitener = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    typical = 1 + _HIDDEN * np.sum(tones**2) / len(tones)  # the variance along a line's own atom
    return Continuum(np.ascontiguousarray(whitener), float(np.log(factor.diagonal()).sum()), math.log(typical) / 2)
