"""Today's result files have every field of those that earlier releases wrote, with the same meaning."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from mdfs_admm._edges.cli import main
from tests.independent import signal

STORED = Path(__file__).parent
TIMES = np.arange(48) / 10
NOISE = 0.01 * np.random.default_rng(0).standard_normal(48)
PROBLEMS = {
    "solution": ("solve --band 0:0.4 --band 0.2:0.6", signal([[0.12, 0.33], [0.31, 0.45]], [2, 1j], (4, 5)), 1e-4),
    "estimate": (
        "estimate --fs 10 --band 0.5:2",
        3 + 2 * np.cos(2 * np.pi * 1.1 * TIMES + 0.5) + np.cos(2 * np.pi * 4 * TIMES) + NOISE,
        0.02,
    ),
}
# These tell of the run. The dual is a proof, and there are many.
FREE = {"solve_time", "iterations", "method", "dual"}
# These follow the noise, which is another draw of the same size.
STATISTICS = ("error", "noise", "residual")


def fields(path):
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    if path.suffix == ".mat":
        return {name: value for name, value in scipy.io.loadmat(path).items() if not name.startswith("__")}
    if path.suffix == ".json":
        return {name: np.array(value) for name, value in json.loads(path.read_text()).items()}
    names, *rows = csv.reader(path.read_text().splitlines())
    columns = zip(names, np.transpose(rows), strict=True)
    return {name: column if name == "unit" else column.astype(float) for name, column in columns}


@pytest.mark.parametrize("suffix", ["npz", "mat", "json", "csv"])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("folder", ["version1", "version1_added"])
def test_every_field_keeps_its_meaning(tmp_path, folder, name, suffix):
    flags, y, tolerance = PROBLEMS[name]
    np.save(tmp_path / "y.npy", y)
    output = tmp_path / f"{name}.{suffix}"
    assert main([*flags.split(), str(tmp_path / "y.npy"), "--output", str(output)]) == 0
    old, new = fields(STORED / folder / output.name), fields(output)
    if suffix == "csv":
        assert list(new)[: len(old)] == list(old)
    for field, value in old.items():
        assert (new[field].shape, new[field].dtype.kind) == (value.shape, value.dtype.kind), field
        if field in FREE:
            continue
        if value.dtype.kind not in "fc":
            assert np.array_equal(new[field], value), field
        elif name == "estimate" and any(word in field for word in STATISTICS):
            assert_allclose(new[field], value, rtol=0.35, err_msg=field)
        else:
            assert_allclose(new[field], value, atol=tolerance, err_msg=field)
    if "dual" in old:
        assert np.vdot(new["dual"], y).real == pytest.approx(np.vdot(old["dual"], y).real, rel=1e-5)
