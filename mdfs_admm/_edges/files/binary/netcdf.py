"""Classic netCDF, through SciPy, and the packing of values that netCDF-4 and HDF5 share with it."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import check_size
from ..containers import read_tree
from ..messages import BadFile, damage_reported
from ..reading import Reading
from ..request import ReadRequest
from ..variables import Index, Variable, sides, text_of, top

# What the netCDF library stores where nothing was written.
DEFAULT_FILLS = {"int16": -32767, "int32": -2147483647} | dict.fromkeys(["float32", "float64"], 9.969209968386869e36)


def read(file: Path, request: ReadRequest) -> Reading:
    from scipy.io import netcdf_file

    # On closing, SciPy warns that its arrays still refer to the mapped file. Only copies are kept.
    with file.open("rb") as stream, damage_reported("netCDF"), warnings.catch_warnings(action="ignore"):
        if stream.peek(4).startswith(b"CDF\x05"):
            raise BadFile("CDF-5 is not read; convert it with nccopy -k nc4")
        with netcdf_file(stream, mmap=True) as dataset:
            variables = [_variable(name, stored) for name, stored in dataset.variables.items()]
            return read_tree(top(variables, dataset._attributes), request, "netCDF variable")


def _variable(name: str, stored: Any) -> Variable:
    def values(index: Index) -> np.ndarray:
        check_size(sides(index))
        return unpacked(np.array(stored.data[index]), stored._attributes, DEFAULT_FILLS.get(stored.data.dtype.name))

    dtype, axes, marks = stored.data.dtype, stored.dimensions, stored._attributes
    return Variable(name, dtype.name, stored.shape, dtype.kind in "if", values, list, marks, axes, axes == (name,))


def unpacked(stored: np.ndarray, attributes: Mapping[str, Any], default_fill: Any = None) -> np.ndarray:
    """The physical values, with NaN for missing ones.

    netCDF4's own masking drops a double `missing_value` on singles, and holds packed values to a physical range.
    """
    if stored.dtype.kind not in "iufc":
        return stored
    kind = stored.dtype
    if kind.kind == "i" and text_of(attributes, "_Unsigned").lower() == "true":
        stored = stored.view(kind.str.replace("i", "u"))

    def numbers(name: str, default: Any = None) -> np.ndarray:
        value = np.ravel(attributes.get(name, [] if default is None else default))
        return value if value.dtype.kind in "iufc" else np.zeros(0)

    def limits(name: str, default: Any = None) -> np.ndarray:
        value = numbers(name, default)
        # A double such as 1e20 must be rounded as the data were. Unsigned limits are stored signed too.
        return value.astype(kind).view(stored.dtype) if kind.kind in "fc" or stored.dtype != kind else value

    # Every value of a byte may be data, so the conventions give it no default.
    fills = limits("_FillValue", default_fill if kind.itemsize > 1 else None)
    missing = np.isin(stored, fills) | np.isin(stored, limits("missing_value"))
    scale, offset = numbers("scale_factor")[:1], numbers("add_offset")[:1]
    is_packed = bool(scale.size or offset.size)
    values = stored.astype(np.result_type(stored, float)) * scale.prod() + offset.sum() if is_packed else stored
    for name, at, sign in ("valid_min", 0, -1), ("valid_range", 0, -1), ("valid_max", 0, 1), ("valid_range", 1, 1):
        # Limits are in the stored units, unless they are floats over packed integers.
        if is_packed and kind.kind in "iu" and numbers(name).dtype.kind == "f":
            missing |= np.any([sign * (values - x) > abs(scale.prod()) / 2 for x in numbers(name)[at : at + 1]], axis=0)
        else:
            missing |= np.any([stored > x if sign > 0 else stored < x for x in limits(name)[at : at + 1]], axis=0)
    return np.where(missing, np.nan, values) if missing.any() else values
