import io
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mdfs_admm import load, read

from .support import assert_same, cheap_refusal, mat5, mat73, refusal, saved

CONTAINERS = {
    "stored.npz": lambda variables: saved(np.savez, **variables),
    "deflated.npz": lambda variables: saved(np.savez_compressed, **variables),
    "v6.mat": mat5,
    "v7.mat": lambda variables: mat5(variables, compressed=True),
    "v73.mat": mat73,
}
WRITERS = CONTAINERS | {"plain.npy": lambda variables: saved(np.save, variables["y"])}
MATLAB = [name for name in CONTAINERS if name.endswith(".mat")]


def example(shape, dtype):
    real, imaginary = np.random.default_rng(0).normal(scale=50, size=(2, *shape))
    if dtype == "bool":
        return real > 0
    return (real + 1j * imaginary if "complex" in dtype else real).astype(dtype)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("dtype", ["bool", "float32", "float64", "complex64", "complex128", "int16"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (3, 4), (2, 3, 4), (1, 3, 4)])
def test_arrays_keep_their_axes_and_precision(write, name, dtype, shape):
    array = example(shape, dtype)
    expected = array.astype(float) if dtype == "int16" else array
    loaded = load(write(WRITERS[name]({"y": array}), name))
    assert_same(loaded, expected.ravel() if len(shape) == 2 and 1 in shape else expected)
    assert loaded.flags.writeable


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_in_fortran_order_and_big_endian(write, version):
    array = example((3, 4), "complex64")
    content = saved(np.lib.format.write_array, np.asfortranarray(array.astype(">c8")), version)
    assert_same(load(write(content, "misnamed.dat")), array)


@pytest.mark.parametrize("name", CONTAINERS)
def test_several_variables_are_listed(write, name):
    y, mask = example((3, 4), "complex128"), example((3, 4), "bool")
    path = write(CONTAINERS[name]({"y": y, "mask": mask}), name)
    for message in (refusal(path), refusal(path, "x")):
        assert all(part in message for part in ("variable", "'y' (3x4", "'mask' (3x4"))
    assert_same(load(path, "mask"), mask)
    assert read(path, "y").description.startswith(f"{path}: 3x4 complex128 values (")


def test_text_cells_structs_and_empty_arrays_are_passed_over(write):
    others = {"s": "text", "c": np.array([[1.0], [2.0, 3.0]], object), "t": {"a": 1}, "e": np.zeros((0, 0))}
    path = write(mat5(others | {"y": [1.0, 2.0]}), "mixed.mat")
    assert_same(load(path), [1.0, 2.0])
    assert_same(load(path, "t"), [1.0])
    assert "is empty" in refusal(path, "e")


@pytest.mark.parametrize("name", MATLAB)
@pytest.mark.parametrize(
    ("dtype", "density"), [("bool", 0.4), ("bool", 0), ("float64", 0.4), ("float64", 0), ("complex128", 0.4)]
)
def test_sparse_matrices_become_dense(write, name, dtype, density):
    dense = example((4, 6), dtype) * (np.random.default_rng(1).random((4, 6)) < density)
    assert_same(load(write(CONTAINERS[name]({"Phi": scipy.sparse.csc_matrix(dense)}), name)), dense)


@pytest.mark.parametrize(
    "name",
    [
        "test3dmatrix_6.1_SOL2",
        "testcomplex_6.1_SOL2",
        "testcomplex_7.4_GLNX86",
        "testminus_6.5.1_GLNX86",
        "testsparse_6.1_SOL2",
        "testsparsecomplex_7.4_GLNX86",
        "logical_sparse",
    ],
)
@pytest.mark.filterwarnings("ignore:The default value for `spmatrix`:DeprecationWarning")
def test_files_that_matlab_wrote_read_as_in_scipy(name):
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its test data")
    (expected,) = (value for key, value in scipy.io.loadmat(path).items() if not key.startswith("__"))
    expected = expected.toarray() if scipy.sparse.issparse(expected) else expected
    np.testing.assert_array_equal(load(path), np.squeeze(expected))


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return Path.touch, (self.marker,)


@pytest.mark.parametrize("name", ["plain.npy", "stored.npz"])
def test_pickles_are_never_loaded(write, tmp_path, name):
    marker = tmp_path / "unpickled"
    assert "pickle" in refusal(write(WRITERS[name]({"y": np.array([Trap(marker)])}), name))
    assert not marker.exists()


@pytest.mark.parametrize(("count", "cause"), [(10**12, "limit"), (10**8, "too short"), (-1, "impossible")])
def test_npy_and_npz_claims_are_checked_first(write, count, cause):
    header = {"descr": "<c16", "fortran_order": False, "shape": (count,)}
    content = saved(np.lib.format.write_array_header_1_0, header) + bytes(64)
    assert cause in cheap_refusal(write(content, "claim.npy"))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("y.npy", content)
        archive.getinfo("y.npy").file_size = 2**31 - 1
    assert cause in cheap_refusal(write(stream.getvalue(), "claim.npz"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ((3, 4), (10**6, 10**6), "limit"),
        ((3, 4), (10**4, 10**4), "holds 12 values"),
        ((9, 96), (9, 2**31), "too short"),
        ((9, 96), (200, 96), "unknown data type"),
    ],
)
def test_mat5_claims_are_checked_first(write, old, new, cause):
    content = mat5({"y": np.ones((3, 4))}).replace(struct.pack("=II", *old), struct.pack("=II", *new))
    assert cause in cheap_refusal(write(content, "claim.mat"))


@pytest.mark.parametrize("name", MATLAB)
def test_a_huge_sparse_matrix_is_not_expanded(write, name):
    content = CONTAINERS[name]({"Phi": scipy.sparse.csc_matrix((10**9, 10))})
    assert "limit" in cheap_refusal(write(content, name))


def test_a_sparse_matrix_with_disordered_columns_is_refused(write):
    content = mat5({"Phi": scipy.sparse.csc_matrix(np.eye(3))})
    damaged = content.replace(struct.pack("<4i", 0, 1, 2, 3), struct.pack("<4i", 0, 10**8, 2, 0))
    assert "out of order" in refusal(write(damaged, "sparse.mat"))


def test_hdf5_claims_are_checked_first(write):
    def claim(root):
        root.create_dataset("y", (10**6, 10**6), float, chunks=(8, 8)).attrs["MATLAB_class"] = "double"

    assert "limit" in cheap_refusal(write(mat73({}, claim), "claim.mat"))


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_unwritten_chunks_are_zeros(write, compression):
    def preallocate(root):
        y = root.create_dataset("y", (1500, 2000), float, chunks=(8, 8), compression=compression)
        y.attrs["MATLAB_class"] = "double"
        y[3, 5] = 7

    y = load(write(mat73({}, preallocate), "preallocated.mat"))
    assert (y.shape, y[5, 3], np.count_nonzero(y)) == ((2000, 1500), 7, 1)


@pytest.mark.parametrize("fields", [500, 5000])
@pytest.mark.filterwarnings("ignore:Stored array in format")
def test_a_wide_record_array_does_not_hide_its_neighbour(write, fields):
    log = np.zeros(2, [(f"channel_{at}", float) for at in range(fields)])
    path = write(saved(np.savez, log=log, y=[1.0, 2.0]), "records.npz")
    assert_same(load(path), [1.0, 2.0])
    assert "(records) is not numeric" in refusal(path, "log")


@pytest.mark.parametrize("room", [2, 16, 40])
@pytest.mark.parametrize("stored", ["doubles", "bytes", "padded bytes"])
def test_a_sparse_logical_with_spare_room(write, room, stored):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    values = {"doubles": np.ones(2, "<f8").tobytes(), "bytes": b"\1\1", "padded bytes": b"\1\1".ljust(room, b"\0")}
    parts = [
        element(6, struct.pack("<II", 0x205, room)),
        element(5, struct.pack("<2i", 3, 2)),
        element(1, b"mask"),
        element(5, struct.pack("<2i", 2, 0).ljust(4 * room, b"\0")),
        element(5, struct.pack("<3i", 0, 1, 2)),
        element(9, values[stored]),
    ]
    content = b"MATLAB".ljust(124) + b"\0\1IM" + element(14, b"".join(parts))
    assert_same(load(write(content, "roomy.mat")), [[False, True], [False, False], [True, False]])


def test_hdf5_never_reads_other_files(write):
    h5py = pytest.importorskip("h5py")
    other = str(write(bytes(32), "other.bin"))

    def external_data(root):
        root.create_dataset("y", (4,), float, external=[(other, 0, 32)]).attrs["MATLAB_class"] = "double"

    def link(root):
        root["y"] = h5py.ExternalLink(other, "y")

    assert "other files" in refusal(write(mat73({}, external_data), "external.mat"))
    assert "link" in refusal(write(mat73({}, link), "external.mat"))


def test_a_missing_h5py_gives_the_install_command(write, monkeypatch):
    path = write(mat73({"y": np.ones(3)}), "v73.mat")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert 'pip install ".[hdf5]"' in refusal(path)


def test_importing_loads_no_optional_reader():
    code = "import sys, mdfs_admm._edges.files; print('h5py' in sys.modules, 'scipy.io' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(write, name):
    content = WRITERS[name]({"y": example((20, 20), "float64")})
    assert "short" in refusal(write(content[:-40], name))


def test_a_wrong_checksum_is_refused(write):
    content = mat5({"y": example((40, 40), "float64")}, compressed=True)
    assert "damaged" in refusal(write(content[:-1] + bytes([content[-1] ^ 1]), "v7.mat"))


def test_arrays_appended_to_one_npy_are_refused(write):
    assert "more data" in refusal(write(2 * saved(np.save, np.ones(3)), "two.npy"))


@pytest.mark.parametrize(("name", "part"), [("iq.cf32", "<f4"), ("IQ.CS16", "<i2")])
def test_raw_samples(write, name, part):
    content = np.arange(-6, 6).astype(part).tobytes()
    expected = np.array([-6 - 5j, -4 - 3j, -2 - 1j, 1j, 2 + 3j, 4 + 5j], np.complex64)
    path = write(content, name)
    assert_same(load(path), expected)
    assert_same(load(path, shape=6), expected)
    assert_same(load(path, shape=(2, 3)), expected.reshape(2, 3))
    assert_same(load(path, shape=[-1, 2]), expected.reshape(3, 2))
    for shape in [(4, 2), (-1, 4), (0, 6), (-1, -1), (2.0, 3), "2x3", ()]:
        assert "shape " in refusal(path, shape=shape)
    assert "whole number" in refusal(write(content[:-1], name))


def test_arguments_that_do_not_apply_are_refused(write):
    path = write(saved(np.save, np.ones((2, 3))), "grid.npy")
    assert "variable does not apply" in refusal(path, "y")
    assert "columns does not apply" in refusal(path, columns="iq")
    assert "only a flat series" in refusal(path, shape=(3, 2))
    assert load(path, shape=(2, -1)).shape == (2, 3)


def test_other_formats_are_named(write, tmp_path):
    assert "-v7" in refusal(write(saved(scipy.io.savemat, {"y": np.ones(3)}, format="4"), "v4.mat"))
    assert "numpy.save" in refusal(write("1,2", "text.npy"))
    assert ".cf32" in refusal(write(np.linspace(0.1, 1, 64, dtype="<f4").tobytes(), "capture.bin"))
    assert "empty" in refusal(write(b"", "nothing.npy"))
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent.npy")
