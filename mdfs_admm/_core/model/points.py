"""Lists of points, as results take them: a result cannot reach `_input`, so this one check lives here."""

import reprlib
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.runtime.marks import unmarkable


def point_rows(name: str, value: Any, dimensions: int) -> np.ndarray:
    """Frequencies or positions as an array with one row per point."""
    try:
        array = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
    except ValueError as error:
        raise bad_value(f"`{name}` is ragged; pass a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise bad_type(
            f"`{name}={unmarkable(reprlib.repr(array.tolist()))}` has dtype {array.dtype}; pass real numbers"
        )
    for where in np.argwhere(~np.isfinite(array))[:1]:
        raise bad_value(
            f"`{name}` is {array[tuple(where)]} at index {tuple(where.tolist())}; every entry must be finite"
        )
    if array.ndim < 2 and (dimensions == 1 or array.size in (0, dimensions)):
        array = array.reshape(-1, dimensions)
    if array.ndim != 2 or array.shape[1] != dimensions:
        raise bad_value(
            f"`{name}` has shape {array.shape}; pass shape (k, {dimensions}): a row per point, a column per axis"
        )
    return array.astype(float)
