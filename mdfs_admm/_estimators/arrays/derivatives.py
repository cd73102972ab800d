"""The derivatives of C by the shared unknowns. Each is c·v uᴴ plus its transpose, and many have a u or a v in common.

For what belongs to a source, u is the covariance of the sensors with its signal, and v is the change of its response.
"""

import functools
from typing import NamedTuple

import numpy as np

from mdfs_admm._estimators.arrays.manifold import FRONT_RATE
from mdfs_admm._estimators.arrays.scene import SHIFTS, ArrayScene, EffectKind

_OF_SENSORS = {EffectKind.gains, EffectKind.bends, EffectKind.levels}


class Derivatives(NamedTuple):
    """For each bin the distinct vectors, as `rows`; for each unknown the numbers of its u and v; and each one's c."""

    rows: np.ndarray
    pairs: np.ndarray
    factors: np.ndarray


@functools.lru_cache(maxsize=128)
def _layout(
    bins: int, count: int, sensors: int, axes: int, kinds: tuple[EffectKind, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs and factors, for the rows in the order of `derivatives`. A complex unknown is two real ones."""
    shifts = [kind for kind in kinds if kind in SHIFTS]
    blocks = 4 + axes + len(shifts)
    _, driven, signals, responses, *slopes = np.arange(blocks * count).reshape(blocks, count)
    units, gains = blocks * count + np.arange(2 * sensors).reshape(2, sensors)
    terms: list[tuple[np.ndarray, np.ndarray, list[complex]]] = [(signals, slope, [1]) for slope in slopes[:axes]]
    for kind in kinds:
        if kind is EffectKind.links:
            later, earlier = np.nonzero(np.tri(count, k=-1))
            terms.append((driven[earlier], responses[later], [1, 1j]))
        elif kind is EffectKind.gains:
            terms.append((gains, units, [1, 1j]))
        elif kind is EffectKind.bends:
            terms.append((signals.repeat(sensors), np.tile(units, count), [1, 1j]))
        elif kind is EffectKind.levels:
            terms.append((gains + sensors if EffectKind.gains in kinds else gains, units, [0.5]))
        else:
            terms.append((signals, slopes[axes + shifts.index(kind)], [1 / FRONT_RATE]))
    pairs = np.vstack([np.column_stack([u, v]).repeat(len(parts), axis=0) for u, v, parts in terms])
    factors = np.concatenate([np.tile(np.array(parts, complex), len(u)) for u, _, parts in terms])
    return pairs, np.tile(factors, (bins, 1))


def derivatives(
    scene: ArrayScene, jets: np.ndarray, columns: np.ndarray, white: np.ndarray, whiteners: np.ndarray
) -> Derivatives:
    """`jets` has the slopes on the searched axes, and then on the shifted ones. `white` is the first floor."""
    (bins, _, count, sensors), kinds = jets.shape, tuple(scene.effects)
    driven = columns * scene.variances[:, :count, None]
    signals = scene.mixing.conj() @ driven if EffectKind.links in kinds else driven
    blocks = [columns, driven, signals, jets.reshape(bins, -1, sensors)]
    if not _OF_SENSORS.isdisjoint(kinds):
        blocks.append(np.broadcast_to(np.eye(sensors), whiteners.shape))
    if EffectKind.gains in kinds:
        blocks.append(columns.conj().transpose(0, 2, 1) @ driven)
    if EffectKind.levels in kinds:
        blocks.append(white * scene.variances[:, count, None, None])
    rows = (np.concatenate(blocks, axis=1) @ whiteners.transpose(0, 2, 1)).conj()
    axes = jets.shape[1] - 1 - len(SHIFTS.keys() & kinds)
    return Derivatives(rows, *_layout(bins, count, sensors, axes, kinds))
