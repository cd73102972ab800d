"""MATLAB v7.3: HDF5 with reversed axes, and each variable's class in an attribute."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import check_size, densified
from ..containers import read_tree
from ..messages import BadFile
from ..reading import Reading
from ..request import ReadRequest
from ..variables import Index, Variable, text_of, top
from .hdf5 import children, opened, values
from .mat5 import NUMERIC, nested


def read(file: Path, request: ReadRequest) -> Reading:
    with opened(file, "MATLAB v7.3") as root:
        nodes = children(root)
        if len(nodes) < len(root):
            raise BadFile("it holds a link, and links are not followed")
        # Names such as #refs# are MATLAB's own stores for the contents of cells and objects.
        variables = [_variable(key, node) for key, node in nodes.items() if not key.startswith("#")]
        return read_tree(top(variables), request, "MATLAB v7.3 variable", top_first=True)


def _variable(path: str, node: Any) -> Variable:
    kind = text_of(node.attrs, "MATLAB_class")
    kind = kind if kind.isidentifier() else "object"
    numeric = kind in (*NUMERIC, "logical")
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), children(node)["jc"].size - 1)
        return Variable(path, kind, shape, numeric, partial(_sparse, node, shape, kind))
    if node.attrs.get("MATLAB_empty", 0):
        # The data of an empty array are its dimensions.
        return Variable(path, kind, (0, 0), numeric)
    if not hasattr(node, "shape"):
        return Variable(path, kind, None, contents=partial(_fields, path, node) if kind == "struct" else list)
    contents = partial(_referred, path, {"": node}) if kind == "cell" else list
    return Variable(path, kind, node.shape[::-1], numeric, partial(_dense, node, kind), contents)


def _fields(path: str, group: Any) -> list[Variable]:
    fields = children(group)
    # In an array of structs, each field is an array of references that has no class.
    if fields and not any("MATLAB_class" in node.attrs for node in fields.values()):
        return _referred(path, fields)
    return [_variable(f"{path}.{name}", node) for name, node in fields.items()]


def _referred(path: str, fields: dict[str, Any]) -> list[Variable]:
    """What arrays of references lead to: those of a struct's `fields`, or a cell's, whose one field has no name."""
    first = next(iter(fields.values()))
    nodes = (first.file[node[at]] for at in np.ndindex(first.shape) for node in fields.values())
    return nested(path, first.size, None if "" in fields else list(fields), lambda name: _variable(name, next(nodes)))


def _dense(dataset: Any, kind: str, index: Index) -> np.ndarray:
    array = values(dataset, index[::-1]).T
    return array != 0 if kind == "logical" else array


def _sparse(group: Any, shape: tuple[int, ...], kind: str, index: Index) -> np.ndarray:
    check_size(shape)
    parts = children(group)
    # A matrix of zeros has only its column starts.
    rows, starts, data = (values(parts[key]).ravel() if key in parts else np.zeros(0) for key in ("ir", "jc", "data"))
    return densified(shape, rows, starts, data != 0 if kind == "logical" else data)[index]
