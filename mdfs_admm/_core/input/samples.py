"""Read every accepted form of `y` and `Phi` into values and one operator."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.operator import operator_rows
from mdfs_admm._core.model import precision
from mdfs_admm._core.model.errors import bad_value, warn
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.prior import Union
from mdfs_admm._core.model.samples import Samples, Shape
from mdfs_admm._core.model.sampling import Matrix, Picks, Sampling
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.marks import marked, marked_text

# Complex copies of the grid that every path holds at once: the samples, the signal, the dual and indices.
_GRID_COPIES = 6
# The commonest slip is to leave out Phi and pass the prior in its place.
_PRIOR_AS_PHI = "; if these are bands, pass them as `intervals=...`"


def _grid(own: Shape, shape: Shape | None, name: str) -> Shape:
    """The grid of an array that covers all of it, flat or not."""
    if shape is None:
        return own
    long = [side for side in own if side > 1]
    if math.prod(shape) != math.prod(own) or (len(long) > 1 and long != [side for side in shape if side > 1]):
        raise bad_value(
            f"`shape={shape}` does not match {name}, which has shape {own}; "
            "leave `shape` out, or pass `Phi` to say which samples of the grid were observed"
        )
    return shape


def _equal_sides(size: int, axes: int | None) -> Shape | None:
    """The grid that a matrix with `size` columns is taken to act on, if `axes` allows one."""
    if axes is None or axes <= 1:
        return (size,)
    side = round(size ** (1 / axes))
    return (side,) * axes if side**axes == size else None


def _is_mask_of(Phi: np.ndarray, count: int, shape: Shape | None, axes: int | None) -> bool:
    """Whether Phi marks the places of `count` listed samples. Raises where it could be a matrix as well."""
    if np.count_nonzero(Phi) != count or np.count_nonzero(Phi == 1) != count:
        return False
    if Phi.ndim != 2 or len(Phi) != count or count == 1:
        return True
    if shape is not None:
        return math.prod(shape) != Phi.shape[1]
    if axes not in (None, 2):
        return False
    if _equal_sides(Phi.shape[1], axes) is None and Phi.dtype == bool:
        return True
    raise bad_value(
        f"`Phi` of shape {Phi.shape} holds {count} ones and y {count} values, so `Phi` may be a mask of the grid or "
        f"a matrix; pass `shape={Phi.shape}` for a mask, or the shape of a grid of {Phi.shape[1]} points for a matrix"
    )


def _matrix_grid(size: int, layout: Shape, shape: Shape | None, axes: int | None) -> Shape:
    if shape is not None:
        if math.prod(shape) != size:
            raise bad_value(
                f"`shape={shape}` has {math.prod(shape)} points, but `Phi` has {size} columns; "
                "pass the grid that `Phi` acts on"
            )
        return shape
    if math.prod(layout) == size and sum(side > 1 for side in layout) > 1:
        return layout
    grid = _equal_sides(size, axes)
    if grid is not None and len(grid) > 1:
        warn(UserWarning(f"`Phi` has {size} columns, so the grid is taken to be {grid}; pass `shape` to say so"))
    return grid or (size,)


def _entries_of(Phi: Any, rows: np.ndarray) -> Any:
    """The given rows of a matrix or `LinearOperator`. A large operator stays one."""
    if isinstance(Phi, np.ndarray) or len(rows) == 0:
        return Phi[rows] if len(rows) else np.zeros((0, Phi.shape[1]))
    return scipy.sparse.csr_array(Phi)[rows] if scipy.sparse.issparse(Phi) else operator_rows(Phi, rows)


def _picks(grid: Shape, indices: np.ndarray, weights: np.ndarray) -> tuple[Sampling, float]:
    weights = weights.astype(np.result_type(weights, float))
    gain = _rms(weights)
    return Picks(grid, indices, None if (weights == gain).all() else weights / gain), gain


def _from_matrix(Phi: Any, grid: Shape, positions: np.ndarray) -> tuple[Sampling, float, np.ndarray]:
    """Drop the rows of zeros, and recognise a matrix that only picks and weights samples."""
    matrix = _entries_of(Phi, positions)
    if not (isinstance(matrix, np.ndarray) or scipy.sparse.issparse(matrix)):
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random(matrix.shape[1]))
        gain = _rms(matrix @ probe)
        return Matrix(grid, matrix, gain), gain, positions
    matrix = matrix.astype(np.result_type(matrix.dtype, float))
    entries = matrix.data if scipy.sparse.issparse(matrix) else matrix
    per_row = np.asarray((matrix != 0).sum(axis=1)).ravel()
    used = np.flatnonzero(per_row)
    if per_row.max(initial=0) <= 1:
        rows, columns = matrix.nonzero()
        weights = np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.zeros(0)
        return *_picks(grid, columns.astype(np.intp), weights), positions[used]
    gain = _rms(entries) * math.sqrt(entries.size / len(used))
    return Matrix(grid, matrix[used] / gain), gain, positions[used]


def _rms(values: np.ndarray) -> float:
    """Safe from overflow and underflow, and 1 where there is nothing to measure."""
    energy = float(np.vdot(values, values).real)
    if 1e-200 < energy < 1e200:
        return math.sqrt(energy / values.size)
    moduli = np.abs(values).ravel()
    largest = float(moduli.max(initial=0))
    if largest == 0:
        return 1.0
    moduli /= largest
    return largest * math.sqrt(moduli @ moduli / moduli.size)


def _are_weights(Phi: Any, layout: Shape, shape: Shape | None) -> bool:
    """Whether Phi has an entry for each of y's. Rows, columns and flat vectors of one length are alike."""
    count = math.prod(layout)
    if not (isinstance(Phi, np.ndarray) or scipy.sparse.issparse(Phi)):
        return False
    if max(layout) < count:
        return Phi.shape == layout
    is_matrix = len(Phi.shape) == 2 and shape is not None and math.prod(shape) != count
    return not is_matrix and math.prod(Phi.shape) == max(Phi.shape, default=0) == count


def _checked_phi(Phi: Any) -> Any:
    if Phi is None or hasattr(Phi, "matvec"):
        return Phi
    if scipy.sparse.issparse(Phi):
        stored = Phi.tocoo()
        for entry in np.flatnonzero(~np.isfinite(stored.data))[:1]:
            where = (int(stored.row[entry]), int(stored.col[entry]))
            raise bad_value(f"`Phi` is {stored.data[entry]} at index {where}; every entry must be finite")
        return Phi
    try:
        return checks.finite("Phi", checks.numeric("Phi", Phi, missing=0))
    except (TypeError, ValueError) as error:
        if isinstance(Phi, list | tuple | Union):
            raise marked(type(error)(marked_text(error) + _PRIOR_AS_PHI)) from None
        raise


def _read_phi(
    Phi: Any, layout: Shape, present: np.ndarray, shape: Shape | None, axes: int | None
) -> tuple[Sampling, float, np.ndarray]:
    """The operator, its gain, and the flat positions in `y` of the samples that it makes."""
    count = math.prod(layout)
    is_list = max(layout) == count
    if Phi is None:
        positions = np.flatnonzero(present)
        return Picks(_grid(layout, shape, "y"), positions), 1.0, positions
    if _are_weights(Phi, layout, shape):
        weights = (Phi.toarray() if scipy.sparse.issparse(Phi) else Phi).ravel()
        positions = np.flatnonzero(present & (weights != 0))
        return *_picks(_grid(layout, shape, "y"), positions, weights[positions]), positions
    positions = np.flatnonzero(present)
    if isinstance(Phi, np.ndarray) and is_list and _is_mask_of(Phi, count, shape, axes):
        return Picks(_grid(Phi.shape, shape, "Phi"), np.flatnonzero(Phi)[positions]), 1.0, positions
    if len(Phi.shape) == 2 and Phi.shape[0] == count and Phi.shape[1] > 0:
        return _from_matrix(Phi, _matrix_grid(Phi.shape[1], layout, shape, axes), positions)
    may_be_prior = axes is None and Phi.shape[-1:] == (2,)
    marks = f" with {np.count_nonzero(Phi)} nonzero entries" if isinstance(Phi, np.ndarray) else ""
    raise bad_value(
        f"`Phi` of shape {Phi.shape}{marks} does not fit y of shape {layout}; pass a mask or weights shaped like y, "
        f"a boolean grid with {count} True entries, or a matrix with {count} rows"
        + (_PRIOR_AS_PHI if may_be_prior else "")
    )


def _snapshots_last(y: np.ndarray, snapshot_axis: Any) -> tuple[np.ndarray, int | None]:
    if snapshot_axis is None:
        return y[..., None], None
    axis = checks.integer("snapshot_axis", snapshot_axis, -y.ndim)
    if y.ndim < 2 or axis >= y.ndim:
        raise bad_value(
            f"`snapshot_axis={axis}` does not fit y of shape {y.shape}; "
            "pass one of its axes, and leave at least one other for the samples"
        )
    return np.moveaxis(y, axis, -1), axis % y.ndim


def _require_grid(points: int, snapshots: int) -> None:
    needed = _GRID_COPIES * memory.COMPLEX * points * snapshots
    memory.require(needed, f"a grid of {points} points", "crop or decimate the grid", snapshots)


def _check_values(values: np.ndarray, positions: np.ndarray, layout: Shape) -> None:
    if len(positions) == 0:
        raise bad_value("`y` has no samples: every entry is NaN, masked, or where `Phi` is 0; observe at least one")
    if not np.isfinite(values.view(float)).all():
        row = np.isfinite(values).all(axis=1).argmin()
        where = tuple(int(i) for i in np.unravel_index(positions[row], layout))
        if np.isinf(values[row]).any():
            raise bad_value(f"`y` is infinite (inf) at index {where}; pass finite samples, and NaN for missing ones")
        raise bad_value(
            f"`y` is missing at index {where} in some snapshots only; snapshots share one `Phi`, "
            "so set that sample to NaN in all of them"
        )


def _read_y(y: Any, snapshot_axis: Any) -> tuple[np.ndarray, int | None]:
    y = checks.numeric("y", y)
    if y.ndim == 0 or y.size == 0:
        raise bad_value(f"`y` has shape {y.shape} and so no samples; pass an array with at least one")
    return _snapshots_last(y, snapshot_axis)


def sample_layout(y: Any, snapshot_axis: Any) -> Shape:
    """The shape of one snapshot of `y`."""
    return _read_y(y, snapshot_axis)[0].shape[:-1]


def _at_known(
    sampling: Sampling, gain: float, positions: np.ndarray, known: np.ndarray
) -> tuple[Sampling, float, np.ndarray]:
    """Drop the samples whose position is missing."""
    if not isinstance(sampling, Picks):
        raise bad_value("`Phi` is a matrix that mixes samples; beside `positions` pass a mask or weights shaped like y")
    kept = known[sampling.indices]
    weights = np.full(np.count_nonzero(kept), gain) if sampling.weights is None else gain * sampling.weights[kept]
    return *_picks(sampling.shape, sampling.indices[kept], weights), positions[kept]


def read_samples(
    y: Any, Phi: Any, shape: Any, snapshot_axis: Any, axes: int | None, known: np.ndarray | None = None
) -> Samples:
    """`axes` is the number of axes that the prior speaks of, where it does. `known` marks points with a position."""
    y, snapshot_axis = _read_y(y, snapshot_axis)
    layout, snapshots = y.shape[:-1], y.shape[-1]
    _require_grid(math.prod(layout), snapshots)
    Phi = _checked_phi(Phi)
    columns = y.reshape(-1, snapshots)
    finite = np.isfinite(columns)
    present = finite[:, 0] if finite.all() else (finite | np.isinf(columns)).any(axis=1)
    grid = None if shape is None else checks.grid_shape(shape)
    sampling, gain, positions = _read_phi(Phi, layout, present, grid, axes)
    if known is not None:
        sampling, gain, positions = _at_known(sampling, gain, positions, known)
    _require_grid(math.prod(sampling.shape), snapshots)
    values = np.ascontiguousarray(columns if len(positions) == len(columns) else columns[positions], complex)
    _check_values(values, positions, layout)

    dtypes = [y.dtype] if Phi is None else [y.dtype, np.dtype(Phi.dtype)]
    accuracy = max(precision.of_dtype(y.dtype), precision.of_values(values))
    if isinstance(sampling, Matrix) or sampling.weights is not None:
        accuracy = max(accuracy, precision.of_dtype(dtypes[-1]))
    scale = _rms(values)
    is_real = all(dtype.kind != "c" for dtype in dtypes)
    unplaced = Placement.of_grid(sampling.shape, np.ones(len(sampling.shape)), None)
    return Samples(values, sampling, scale, gain, positions, layout, snapshot_axis, accuracy, is_real, unplaced)
