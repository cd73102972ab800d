"""The calls into LAPACK, with integers of either width."""

import ctypes
from unittest import mock

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import mdfs_admm
from mdfs_admm._convex.admm import lapack
from tests.independent import relative, signal


@pytest.fixture
def wide_lapack():
    """NumPy's wheels bundle an OpenBLAS with 64-bit integers, which stands in for that of such a SciPy."""
    libraries = [ctypes.CDLL(info["filepath"]) for info in threadpool_info() if info["user_api"] == "blas"]
    library = next((library for library in libraries if hasattr(library, "scipy_dsytrd_64_")), None)
    if library is None:
        pytest.skip("no LAPACK with 64-bit integers is loaded")

    def routine(name, arguments):
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)((f"scipy_{name}_64_", library))

    lapack.integer_type.cache_clear()
    with mock.patch.object(lapack, "_routine", routine):
        yield
    lapack.integer_type.cache_clear()


@pytest.mark.usefixtures("wide_lapack")
def test_a_solve_works_with_64_bit_integers():
    x = signal([[0.1], [0.6]], [1, 2j], (24,))
    solution = mdfs_admm.solve(x, np.arange(24) % 5 != 2, polish=False)
    assert solution.status == "solved"
    assert relative(solution.x, x) < 1e-5
    assert lapack.integer_type() is np.int64
