"""MATLAB v7.3: HDF5 with reversed axes, and each variable's class in an attribute."""

from pathlib import Path
from typing import Any

import numpy as np

from .arrays import check_size, densified, joined
from .mat5 import NUMERIC
from .messages import BadFile, damage_reported, quoted
from .variables import Variable, choose


def read(file: Path, name: str | None) -> tuple[np.ndarray, str]:
    try:
        import h5py
    except ImportError:
        raise BadFile(
            'a MATLAB v7.3 file needs the hdf5 extra: pip install ".[hdf5]" in the checkout, or pip install h5py'
        ) from None
    with file.open("rb") as stream, damage_reported("MATLAB v7.3"), h5py.File(stream, "r") as root:
        # Names such as #refs# are MATLAB's own stores for the contents of cells and objects.
        variables = [_describe(key, _member(root, key)) for key in root if not key.startswith("#")]
        variable = variables[choose(variables, name)]
        node = _member(root, variable.name)
        is_sparse = "MATLAB_sparse" in node.attrs
        array = _sparse(node, variable.shape or ()) if is_sparse else _values(node).T
        if variable.kind == "logical":
            array = array != 0
        return array, f"MATLAB v7.3 variable {quoted(variable.name)}"


def _member(group: Any, key: str) -> Any:
    import h5py

    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise BadFile(f"{quoted(key)} is missing or is a link, and links are not followed")
    return group[key]


def _describe(name: str, node: Any) -> Variable:
    label = node.attrs.get("MATLAB_class", "")
    kind = label.decode("ascii", "replace") if isinstance(label, bytes) else str(label)
    shape: tuple[int, ...] | None
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), _member(node, "jc").size - 1)
    elif node.attrs.get("MATLAB_empty", 0):
        # The data of an empty array are its dimensions.
        shape = (0, 0)
    else:
        shape = node.shape[::-1] if hasattr(node, "shape") else None
    numeric = shape is not None and kind in (*NUMERIC, "logical")
    return Variable(name, kind if kind.isidentifier() else "object", shape, numeric)


def _values(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise BadFile("its data lie in other files, which are not read")
    is_complex = dataset.dtype.names == ("real", "imag")
    parts = [dataset.dtype["real"], dataset.dtype["imag"]] if is_complex else [dataset.dtype]
    if any(part.kind not in "biufc" for part in parts):
        raise BadFile("its variable is marked as numeric but holds something else")
    # Unwritten chunks take no bytes, so the file's size bounds nothing.
    # HDF5 allocates a whole chunk to read any part of it.
    for shape in (dataset.shape, dataset.chunks or ()):
        check_size(shape[::-1])
    values = np.asarray(dataset[()])
    return joined(values["real"], values["imag"]) if is_complex else values


def _sparse(group: Any, shape: tuple[int, ...]) -> np.ndarray:
    check_size(shape)
    # A matrix of zeros has only its column starts.
    rows, column_starts, values = (
        _values(_member(group, key)).ravel() if key in group else np.zeros(0) for key in ("ir", "jc", "data")
    )
    return densified(shape, rows, column_starts, values)
