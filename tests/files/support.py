"""Writers for the binary formats, and the checks that the tests share."""

import importlib
import io
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mdfs_admm._edges.files import load

CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def assert_same(actual, expected):
    """Equal in shape, dtype and value, where any NaN stands for the same missing sample."""
    np.testing.assert_array_equal(actual, np.asarray(expected), strict=True)


def refusal(path, *arguments, **options):
    """The message with which a file is refused."""
    with pytest.raises(ValueError, match=r"\A[^\n\r]+\Z") as caught:
        load(path, *arguments, **options)
    return str(caught.value)


def cheap_refusal(path):
    """The same, for a file that must be refused with next to no memory."""
    tracemalloc.start()
    try:
        message = refusal(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**22
    return message


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def netCDF4():
    """Some of its wheels warn of NumPy's layout as they are imported."""
    with warnings.catch_warnings(action="ignore"):
        return importlib.import_module("netCDF4")


def mat5(variables, compressed=False):
    return saved(scipy.io.savemat, variables, do_compression=compressed)


def mat73(variables, edit=None):
    """Lay out arrays as MATLAB does; `edit` may then add to the open file."""
    h5py = pytest.importorskip("h5py")
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as root:
        for name, value in variables.items():
            _add(root, name, value)
        if edit:
            edit(root)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + stream.getvalue()[128:]


def _add(group, name, value):
    """A dict is a struct, and an array of objects a cell."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, member in value.items():
            _add(node, field, member)
    elif scipy.sparse.issparse(value):
        node, kind = group.create_group(name), value.dtype.type(0).real.dtype.name
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node["ir"], node["data"] = value.indices.astype(np.uint64), _stored(value.data)
    elif (value := np.atleast_2d(value).T).dtype == object:
        store = group.file.require_group("#refs#")
        references = [_add(store, str(len(store)), member).ref for member in value.flat]
        dtype = pytest.importorskip("h5py").ref_dtype
        node, kind = group.create_dataset(name, data=np.array(references, dtype).reshape(value.shape)), "cell"
    else:
        node, kind = group.create_dataset(name, data=_stored(value)), value.real.dtype.name
    node.attrs["MATLAB_class"] = np.bytes_(CLASSES.get(kind, kind))
    return node


def _stored(values):
    if values.dtype.kind == "c":
        part = values.real.dtype
        return np.ascontiguousarray(values).view([("real", part), ("imag", part)])
    return values.astype(np.uint8) if values.dtype == bool else values
