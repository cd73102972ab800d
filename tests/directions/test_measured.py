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


def test_an_infrasound_wave_of_unknown_speed(data_dir):
    data = np.load(data_dir / "measured" / "infrasound" / "array.npz")
    given = {"sensors": data["north_east"], "fs": 100, "band": (1, 5)}
    event = mdfs_admm.directions(data["event"], speed=(280, 600), **given)
    assert event.azimuths == pytest.approx([318.2], abs=2)
    assert event.speeds == pytest.approx([371], abs=20)
    assert len(mdfs_admm.directions(data["quiet"], speed=(280, 600), **given).azimuths) == 0
    with pytest.warns(UserWarning, match="not at the given speed"):
        assert mdfs_admm.directions(data["event"], speed=340, **given).azimuths == pytest.approx([318.2], abs=2)
