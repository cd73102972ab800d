import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import plot
from tests.directions.scenes import CUBE, RING, snapshots, steering


def drawn(ax):
    return {line.get_label(): (np.degrees(line.get_xdata()), line.get_ydata()) for line in ax.child_axes[0].lines}


def test_sources_lie_at_their_azimuths_and_levels_under_the_beam(ax):
    given = {"y": snapshots(np.random.default_rng(0), steering(RING, [-20, 40, 170]) * [4, 1, 1]), "sensors": RING}
    given |= {"wavelength": 1, "azimuth": (-60, 60)}
    assert plot.directions(mdfs_admm.directions(**given), **given, ax=ax) is ax
    lines = drawn(ax)
    assert np.ravel(lines["sources"]) == pytest.approx([-20, 40, 0, -12], abs=1)
    assert lines["outside"][0] == pytest.approx([170], abs=1)
    assert lines["beam scan"][0][lines["beam scan"][1].argmax()] == pytest.approx(340, abs=3)


@pytest.mark.parametrize("with_data", [False, True])
def test_with_elevation_the_zenith_is_in_the_middle(ax, with_data):
    given = {"y": snapshots(np.random.default_rng(0), steering(CUBE, 200, -30)), "sensors": CUBE}
    given |= {"wavelength": 1, "elevation": None}
    plot.directions(mdfs_admm.directions(**given), **(given if with_data else {}), ax=ax)
    assert np.ravel(drawn(ax)["sources"]) == pytest.approx([200, 120], abs=1)
    assert len(ax.child_axes[0].collections) == with_data


def test_no_sources_and_a_wrong_result(ax):
    given = {"y": np.zeros((8, 10), complex), "sensors": RING, "wavelength": 1}
    assert "sources" not in drawn(plot.directions(mdfs_admm.directions(**given), **given, ax=ax))
    with pytest.raises(TypeError, match="not a result of directions"):
        plot.directions([10, 20], ax=ax)


def test_a_list_gives_bearings_over_time(ax):
    rng, given = np.random.default_rng(0), {"sensors": RING, "wavelength": 1, "azimuth": (300, 60)}
    ys = [snapshots(rng, steering(RING, azimuth)) for azimuth in (350, 0, 5, 10)]
    results = [mdfs_admm.directions(y, **given) for y in ys]
    results[1] = None
    assert plot.directions(results, ys, **given, times=[2, 4, 6, 8], ax=ax) is ax
    assert np.ravel(ax.lines[0].get_data()).astype(float) == pytest.approx([2, 6, 8, 350, 365, 370], abs=1)
    assert 300 + ax.collections[0].get_array().reshape(361, 3).argmax(axis=0) / 3 == pytest.approx(
        [350, 365, 370], abs=1
    )
    with pytest.raises(ValueError, match="one for each of the 4 results"):
        plot.directions(results, times=[1, 2], ax=ax)
