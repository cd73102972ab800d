import numpy as np
import pytest

import mdfs_admm
from tests.radar.scenes import THREE, fmcw, frame


def test_the_marks_lie_on_the_peaks_of_the_map_and_at_the_points():
    waveform = fmcw("line", 16, 64)
    y = frame(waveform, THREE, np.array([1e5, 1e3, 1e3]))
    result = mdfs_admm.targets(y, waveform.radar)
    left, right = mdfs_admm.plot.targets(result, y, waveform.radar).child_axes
    mesh, marks = left.collections
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert (np.abs(mesh.get_coordinates()[row, column] - THREE[0, 1::-1]) < waveform.cells[::-1]).all()
    assert marks.get_offsets().tolist() == np.column_stack([result.speeds, result.ranges]).tolist()
    assert right.collections[0].get_offsets().tolist() == result.points[:, 1::-1].tolist()


def test_it_needs_targets_and_the_radar_of_a_frame():
    waveform = fmcw("single", 16, 64)
    result = mdfs_admm.targets(y := frame(waveform, THREE[:0]), waveform.radar)
    assert len(mdfs_admm.plot.targets(result).child_axes) == 2
    with pytest.raises(ValueError, match="both y and radar"):
        mdfs_admm.plot.targets(result, y)
    with pytest.raises(TypeError, match="not a Targets"):
        mdfs_admm.plot.targets(y)
