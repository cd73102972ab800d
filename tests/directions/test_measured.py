"""`directions` on the public recordings."""

import numpy as np
import pytest

import mdfs_admm
from tests.directions.scenes import line, ring


@pytest.mark.parametrize(("count", "tolerance"), [(86, 0.12), (10, 1.15)])
def test_two_reflectors_in_one_radar_snapshot(data_dir, count, tolerance):
    y = np.load(data_dir / "measured" / "doa" / "array86.npy")[:count]
    result = mdfs_admm.directions(y, line(np.arange(count) / 2, 1), wavelength=1, azimuth=(-90, 90))
    assert np.sort(result.azimuths[:2]) == pytest.approx([0, 7], abs=tolerance)


@pytest.mark.parametrize("band", [None, (300, 4000)])
def test_a_talker_on_a_ring_of_microphones(data_dir, band):
    y, rate = pytest.importorskip("soundfile").read(data_dir / "measured" / "microphones" / "ring.wav")
    result = mdfs_admm.directions(y.T, ring(16, 0.05), fs=rate, speed=343, band=band)
    assert result.azimuths == pytest.approx([59], abs=7)
