"""The peak picker: where values on a grid have their local maxima."""

import itertools
from collections.abc import Sequence

import numpy as np

from mdfs_admm._core.spectrum import kernels


def grid_maxima(
    power: np.ndarray, periodic: Sequence[bool], level: float, most: int | None = None, *, shoulders: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the maxima along the axes whose cell may rise above `level`, and a guess at each one's top.

    Of more than `most`, the highest are kept. With `shoulders`, points on a ridge or a flank count too.
    """
    flat, sides = np.ascontiguousarray(power.ravel(), float), np.array(power.shape)
    places, tops = np.empty(len(flat), np.intp), np.empty(len(flat))
    count = kernels.candidates(flat, sides, np.array(periodic), level, not shoulders, places, tops)
    kept = slice(count) if most is None or count <= most else np.argpartition(-tops[:count], most)[:most]
    return places[kept], tops[kept]


def isolated(power: np.ndarray, places: np.ndarray, periodic: Sequence[bool], reach: int) -> np.ndarray:
    """Those of these flat indices with nothing higher within `reach` nodes, diagonals included. Highest first."""
    offsets = np.array([*itertools.product(*(range(-reach, reach + 1) if n > 1 else [0] for n in power.shape))])
    around = np.array(np.unravel_index(places, power.shape))[:, None] + offsets.T[:, :, None]
    flat, modes = power.ravel(), tuple("wrap" if wraps else "clip" for wraps in periodic)
    places = places[flat[places] >= flat[np.ravel_multi_index(tuple(around), power.shape, modes)].max(axis=0)]  # type: ignore[arg-type]
    return places[np.argsort(-flat[places], kind="stable")]
