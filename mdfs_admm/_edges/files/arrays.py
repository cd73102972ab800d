"""Build arrays from a file's parts, after checking the sizes that it claims."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .messages import BadFile, dimensions

# 2 GiB as complex128, and far beyond any problem that can be solved.
MOST_VALUES = 2**27
# NumPy 1's limit.
MOST_AXES = 32


def check_size(shape: Sequence[int]) -> None:
    """Refuse a shape that is too large."""
    if len(shape) > MOST_AXES or min(shape, default=0) < 0:
        raise BadFile("it claims an impossible shape")
    if math.prod(shape) > MOST_VALUES:
        raise BadFile(f"it claims {dimensions(shape)} values, and the limit is {MOST_VALUES}; read a `stretch` of it")


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Make complex values by assignment: `real + 1j * imaginary` would turn infinities into NaN."""
    single = real.dtype.kind == "f" and real.dtype.itemsize <= 4
    values = np.empty(real.shape, np.complex64 if single else np.complex128)
    values.real, values.imag = real, imaginary
    return values


def densified(shape: tuple[int, ...], rows: np.ndarray, column_starts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Expand a matrix in compressed sparse columns. `rows` and `values` may have unused tails."""
    check_size(shape)
    if np.any(np.diff(column_starts.astype(np.int64)) < 0):  # SciPy skips this check if the last start is 0
        raise BadFile("its sparse matrix is damaged: the columns are out of order")
    used = int(column_starts[-1])
    parts = values[:used], rows[:used].astype(np.int64), column_starts.astype(np.int64)
    matrix = scipy.sparse.csc_array(parts, shape)
    matrix.check_format(full_check=True)
    return matrix.toarray(order="C")


def normalised(array: np.ndarray) -> np.ndarray:
    """Give a writable C-ordered array of one of five native dtypes, with vectors as 1-D."""
    if array.size == 0:
        raise BadFile("its array is empty")
    is_single = array.dtype.kind in "fc" and array.real.dtype.itemsize <= 4
    real, pair = (np.float32, np.complex64) if is_single else (np.float64, np.complex128)
    dtype = {"b": np.bool_, "c": pair}.get(array.dtype.kind, real)
    # A file may store true as any nonzero byte; NumPy expects 1.
    array = array.view(np.uint8) if array.dtype.kind == "b" else array
    if array.ndim == 0 or (array.ndim == 2 and 1 in array.shape):
        array = array.reshape(-1)
    return np.require(array, dtype, ["C", "W", "A"])
