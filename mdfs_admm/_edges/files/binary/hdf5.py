"""HDF5 and netCDF-4, through h5py. Links and data in other files are never followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import check_size, joined
from ..containers import read_tree
from ..messages import BadFile, damage_reported, library
from ..reading import Reading
from ..request import ReadRequest
from ..variables import Index, Variable, sides, text_of
from .netcdf import unpacked

COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


@contextmanager
def opened(file: Path, kind: str) -> Iterator[Any]:
    h5py = library("h5py", "hdf5")
    with file.open("rb") as stream, damage_reported(kind), h5py.File(stream, "r") as root:
        yield root


def children(group: Any) -> dict[str, Any]:
    hard = library("h5py", "hdf5").HardLink
    return {key: group[key] for key in group if isinstance(group.get(key, getlink=True), hard)}


def is_numeric(dtype: np.dtype) -> bool:
    if dtype.names is None:
        return dtype.kind in "biufc"
    paired = tuple(name.lower() for name in dtype.names) in COMPLEX_FIELDS
    return paired and all(dtype[name].kind in "iuf" for name in dtype.names)


def values(dataset: Any, index: Index | None = None, field: str | None = None) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise BadFile("its data lie in other files, which are not read")
    # Unwritten chunks take no bytes, so the file's size bounds nothing. HDF5 allocates a whole chunk to read a part.
    check_size(dataset.shape if index is None else sides(index))
    check_size(dataset.chunks or ())
    stored = np.asarray((dataset.fields(field) if field else dataset)[index or ()])
    if not is_numeric(stored.dtype):
        raise BadFile("its variable is marked as numeric but holds something else")
    return joined(*(stored[name] for name in stored.dtype.names)) if stored.dtype.names else stored


def read(file: Path, request: ReadRequest) -> Reading:
    with opened(file, "HDF5") as root:
        return read_tree(_group(file, "", root, {root.id}), request, "HDF5 dataset")


def _group(file: Path, path: str, group: Any, above: set[Any]) -> Variable:
    def contents() -> list[Variable]:
        found = []
        for key, node in children(group).items():
            name = f"{path}/{key}".lstrip("/")
            if hasattr(node, "keys") and node.id not in above:
                found.append(_group(file, name, node, above | {node.id}))
            # netCDF-4 stores a dimension that has no values as a dataset too.
            elif hasattr(node, "shape") and "not a netCDF variable" not in text_of(node.attrs, "NAME"):
                found.append(_dataset(file, name, node))
        return found

    return Variable(path, "group", None, contents=contents, attributes=group.attrs)


def _dataset(file: Path, path: str, dataset: Any) -> Variable:
    dtype, shape = dataset.dtype, dataset.shape
    if dtype.names and not is_numeric(dtype):
        fields = [
            Variable(f"{path}/{name}", dtype[name].name, shape, True, partial(values, dataset, field=name))
            for name in dtype.names
            if dtype[name].kind in "biufc"
        ]
        return Variable(path, "table", shape, contents=lambda: fields, attributes=dataset.attrs)

    def physical(index: Index) -> np.ndarray:
        # HDF5's own fill value marks what was never written, unless it is the default of 0.
        fill = None if dtype.names else dataset.fillvalue or None
        try:
            stored = values(dataset, index)
        except OSError:
            if "_NCProperties" not in dataset.file.attrs:
                raise
            # netCDF4 comes with filters that h5py lacks, such as zstd and bzip2.
            with library("netCDF4", "hdf5").Dataset(file.resolve()) as root:
                root.set_auto_maskandscale(False)
                stored = root[path][index]
        return unpacked(stored, dataset.attrs, fill)

    scales = dataset.dims if "DIMENSION_LIST" in dataset.attrs else []
    coordinates = tuple(scale[0].name.lstrip("/") if len(scale) else None for scale in scales)
    kind, numeric = "complex" if dtype.names else dtype.name, shape is not None and is_numeric(dtype)
    return Variable(path, kind, shape, numeric, physical, list, dataset.attrs, coordinates, dataset.is_scale)
