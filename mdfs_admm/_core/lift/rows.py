"""The rows of M at any places. A band basis holds an atom between the points of its grid as well as on them."""

import numpy as np

from mdfs_admm._core.lift.axis import Axis, Box, Kind, along_axes, band_rows, order
from mdfs_admm._core.model.sampling import CHUNK, Points, Sampling, khatri_rao


def real_rows(sampling: Sampling, index: int, axis: Axis) -> np.ndarray:
    """`Axis.real_matrix` where the signal is held: along the grid's axis, or at each place of `Points`."""
    if not isinstance(sampling, Points):
        return axis.real_matrix
    if axis.kind is Kind.FIXED:
        return np.ones((sampling.size, 1))
    if not sampling.uneven[index]:
        return axis.real_matrix[sampling.places[index].astype(np.intp)]
    assert axis.kind is Kind.BAND, "an uneven axis has no period"
    times, repeats = np.unique(sampling.centred[index], return_inverse=True)
    return band_rows(times, axis.size, axis.width)[repeats]


def carrier(sampling: Sampling, index: int, axis: Axis) -> np.ndarray:
    return axis.carrier_at(sampling.centred[index]) if isinstance(sampling, Points) else axis.carrier


def rows(sampling: Sampling, index: int, axis: Axis) -> np.ndarray:
    """`Axis.matrix` where the signal is held."""
    return carrier(sampling, index, axis)[:, None] * real_rows(sampling, index, axis) * axis.turns


def rows_bytes(sampling: Sampling, boxes: tuple[Box, ...]) -> float:
    """The memory that making the rows takes."""
    places = sampling.size if isinstance(sampling, Points) else 0
    uneven = sampling.uneven if isinstance(sampling, Points) else (False,) * len(sampling.shape)
    return 80.0 * max(
        max(places, 0 if free else axis.length) * axis.size
        for box in boxes
        for axis, free in zip(box, uneven, strict=True)
    )


def _chunks(count: int, box: Box, snapshots: int) -> list[slice]:
    step = max(1, CHUNK // (order(box[1:]) * snapshots))
    return [slice(start, start + step) for start in range(0, count, step)]


def to_signal(sampling: Sampling, box: Box, coefficients: np.ndarray) -> np.ndarray:
    """M z for one box."""
    first, *rest = (rows(sampling, index, axis) for index, axis in enumerate(box))
    if not isinstance(sampling, Points):
        return along_axes([first, *rest], coefficients)
    snapshots = coefficients.shape[1]
    signal = np.empty((len(first), snapshots), complex)
    for part in _chunks(len(first), box, snapshots):
        partial = (first[part] @ coefficients.reshape(box[0].size, -1)).reshape(-1, order(box[1:]), snapshots)
        others = khatri_rao([np.ones((len(partial), 1)), *(matrix[part] for matrix in rest)])
        signal[part] = np.einsum("jk,jks->js", others, partial)
    return signal


def from_places(box: Box, matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Mᵀ values, where row j of M is the Kronecker product of row j of each matrix."""
    first, *rest = matrices
    parts = _chunks(len(values), box, values.shape[1])
    total = sum(first[part].T @ khatri_rao([*(matrix[part] for matrix in rest), values[part]]) for part in parts)
    return np.reshape(total, (-1, values.shape[1]))
