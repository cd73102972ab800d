"""Files that MATLAB, NumPy and instruments wrote, against their known contents."""

import numpy as np
import pytest
import scipy.io

from mdfs_admm._edges.files import load

from .support import assert_same, refusal


@pytest.fixture
def formats(data_dir):
    return data_dir / "formats"


@pytest.mark.parametrize("version", ["v7", "v73"])
def test_matlab_arrays(formats, version):
    if version == "v73":
        pytest.importorskip("h5py")
    expected = [1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]
    assert_same(load(formats / f"mat_jl/complex_{version}.mat"), expected)
    path = formats / f"mat_jl/array_{version}.mat"
    assert_same(load(path, "a1x2"), [1.0, 2])
    assert_same(load(path, "a2x1"), [1.0, 2])
    assert_same(load(path, "a2x2"), [[1.0, 3], [4, 2]])
    assert_same(load(path, "a2x2x2"), np.dstack([[[1.0, 3], [4, 2]], [[1, 2], [3, 4]]]))
    assert "'a2x2x2' (2x2x2 double)" in refusal(path)
    assert "char) is not numeric" in refusal(path, "string")
    assert "is empty" in refusal(path, "empty")


def test_radar_chirp(formats):
    path = formats / "openradar/chirp.txt"
    chirp = load(path)
    assert (chirp.shape, chirp[0]) == ((128,), 19 + 65375j)
    assert_same(chirp, np.loadtxt(path, complex))


def test_network_analyser_traces(formats):
    path = formats / "scikit_rf/pna_csv_reim.csv"
    assert "'A,1', 'R1,1'" in refusal(path)
    assert_same(load(path, "A,1"), [1 + 2j, 5 + 6j])
    assert_same(load(path, "R1,1"), [3 + 4j, 7 + 8j])
    assert_same(load(path, columns="iq"), [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]])


def test_wifi_channel(formats):
    path = formats / "csikit/example_4358.mat"
    channel = load(path)
    assert (channel.shape, channel[0, 0], channel[0, 1]) == ((4, 256), 2j, -1 + 6j)
    assert_same(channel, scipy.io.loadmat(path)["csi_buff"])


def test_cells_of_structs(formats):
    path = formats / "csikit/log.all_csi.6.7.6.mat"
    assert "'csi{1}.csi' (1x3x30 double)" in refusal(path)
    assert load(path, "csi{1}.csi")[0, 0, 0] == 11 - 3j
    assert load(path, "csi_scaled{1}")[0, 0, 0] == pytest.approx(6.34211 - 1.72967j, abs=1e-5)
    assert_same(load(path, "csi_scaled{29}"), scipy.io.loadmat(path)["csi_scaled"][28, 0])


def test_measured_radar_stays_single(data_dir):
    path = data_dir / "measured/radar/cube.npy"
    assert_same(load(path), np.load(path))
