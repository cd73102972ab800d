"""The LAPACK routines that SciPy ships but does not wrap, called without the GIL and without copies."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule = cython_lapack.__pyx_capi__.get(name) or cython_blas.__pyx_capi__[name]
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_pointer_of(capsule, _name_of(capsule)))


@functools.cache
def integer_type() -> type[np.signedinteger]:
    """SciPy can be built with integers of either width. `ilaver` only writes, so it shows which without risk."""
    halves = np.full((3, 2), -1, np.int32)
    _routine("ilaver", 3)(*(number.ctypes.data for number in halves))
    return np.int32 if halves[0, 1] == -1 else np.int64


class Call:
    """A routine bound to its arguments. Pass a one-element array for a number that changes or is an output.

    Arrays of integers must be of `integer_type()`.
    """

    def __init__(self, name: str, dtype: type, *arguments: Any) -> None:
        # The arrays are kept, since the routine holds only their addresses.
        integer = integer_type()
        self._arrays = [self._as_array(argument, dtype, integer) for argument in arguments]
        self._addresses = [array.ctypes.data for array in self._arrays]
        self._function = _routine(("s" if dtype is np.float32 else "d") + name, len(arguments))

    @staticmethod
    def _as_array(argument: Any, dtype: type, integer: type) -> np.ndarray:
        if isinstance(argument, np.ndarray):
            return argument
        if isinstance(argument, str):
            return np.array([argument], "S1")
        return np.array([argument], integer if isinstance(argument, int) else dtype)

    def __call__(self) -> None:
        self._function(*self._addresses)
