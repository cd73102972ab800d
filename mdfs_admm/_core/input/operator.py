"""A user's `LinearOperator`, made safe to apply to many columns at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type
from mdfs_admm._core.model.sampling import CHUNK

Product = Callable[[np.ndarray], np.ndarray]

# Far above the rounding of an operator in single precision, and far below what a wrong axis gives.
_AGREEMENT = 1e-4


def _on_columns(on_vector: Product, on_matrix: Product, length: int, is_real: bool) -> Product:
    """`on_matrix` where it can be trusted, and otherwise `on_vector` for each column.

    SciPy's default passes columns of shape (n, 1), which `w * v` or `fft(v)` in a matvec silently get wrong.
    """

    def one_by_one(columns: np.ndarray) -> np.ndarray:
        return np.stack([on_vector(column.copy()) for column in columns.T], axis=1)

    probe = np.random.default_rng(0).standard_normal((length, 2)).astype(float if is_real else complex)
    expected = checks.finite("Phi", one_by_one(probe))
    try:
        given = on_matrix(probe)
        agrees = given.shape == expected.shape and np.abs(given - expected).max() <= _AGREEMENT * np.abs(expected).max()
    except Exception:  # whatever the user's function raises when it gets a column
        agrees = False
    product = on_matrix if agrees else one_by_one

    def on_any(columns: np.ndarray) -> np.ndarray:
        if not is_real:
            return product(columns.astype(complex, copy=False))
        # A real operator may write into a real buffer, which would drop an imaginary part.
        result = product(np.ascontiguousarray(columns.real))
        return result + 1j * product(np.ascontiguousarray(columns.imag)) if np.iscomplexobj(columns) else result

    return on_any


def operator_rows(Phi: Any, rows: np.ndarray) -> Any:
    """The given rows of an operator: as a dense matrix, unless it is large."""
    from scipy.sparse.linalg import LinearOperator, aslinearoperator  # slow to import

    Phi = aslinearoperator(Phi)
    count, size = Phi.shape
    is_real = np.dtype(Phi.dtype).kind != "c"
    forward = _on_columns(Phi.matvec, Phi.matmat, size, is_real)
    if count * size <= CHUNK and size * size <= 16 * CHUNK:
        step = max(1, CHUNK // size)
        columns = [forward(np.eye(size, min(step, size - start), -start)) for start in range(0, size, step)]
        return checks.finite("Phi", np.hstack(columns))[rows]
    try:
        backward = _on_columns(Phi.rmatvec, Phi.rmatmat, count, is_real)
    except NotImplementedError as error:
        raise bad_type(f"`Phi` is a LinearOperator of shape {Phi.shape} without rmatvec; define it") from error

    def matmat(signal: np.ndarray) -> np.ndarray:
        return np.asarray(forward(signal.reshape(size, -1)))[rows]

    def rmatmat(values: np.ndarray) -> np.ndarray:
        spread = np.zeros((count, values.size // len(rows)), complex)
        spread[rows] = values.reshape(len(rows), -1)
        return backward(spread)

    return LinearOperator((len(rows), size), matmat, rmatmat, matmat, Phi.dtype, rmatmat)
