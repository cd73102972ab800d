"""Classic netCDF, through SciPy. netCDF-4 is HDF5."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import check_size
from ..containers import read_tree
from ..messages import BadFile, damage_reported
from ..reading import Reading
from ..request import Request
from ..variables import Index, Variable, sides
from .packing import unpacked

# What the netCDF library stores where nothing was written.
DEFAULT_FILLS = {
    "int16": -32767,
    "int32": -2147483647,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}


def read(file: Path, request: Request) -> Reading:
    from scipy.io import netcdf_file

    with file.open("rb") as stream, damage_reported("netCDF"), warnings.catch_warnings():
        if stream.read(4) == b"CDF\x05":
            raise BadFile("CDF-5 is not read; convert it with nccopy -k nc4")
        stream.seek(0)
        # On closing, SciPy warns that its arrays still refer to the mapped file. Only copies are kept.
        warnings.simplefilter("ignore", RuntimeWarning)
        with netcdf_file(stream, mmap=True) as dataset:
            variables = [_variable(name, stored) for name, stored in dataset.variables.items()]
            root = Variable("", "file", None, contents=lambda: variables, attributes=dataset._attributes)
            return read_tree(root, request, "netCDF variable")


def _variable(name: str, stored: Any) -> Variable:
    return Variable(
        name,
        stored.data.dtype.name,
        stored.shape,
        numeric=stored.data.dtype.kind in "if",
        values=partial(_values, stored),
        attributes=stored._attributes,
        coordinates=stored.dimensions,
        is_coordinate=stored.dimensions == (name,) or name.endswith(("_bnds", "_bounds")),
    )


def _values(stored: Any, index: Index) -> np.ndarray:
    check_size(sides(index))
    return unpacked(np.array(stored.data[index]), stored._attributes, DEFAULT_FILLS.get(stored.data.dtype.name))
