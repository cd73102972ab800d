"""`estimate` on what instruments record."""

import numpy as np
import pytest

import mdfs_admm
from tests import instruments
from tests.independent import complex_normal, phases, signal
from tests.marks import LATE, OUTLIERS, allowing, expecting
from tests.measured import RECORDS

SCENES = instruments.MEASUREMENTS | instruments.RING_DOWNS
WARNINGS = dict.fromkeys(["a burst of noise", "five spikes of 50", "three samples of -9999"], OUTLIERS)
WARNINGS["a ring-down that starts late"] = LATE


@pytest.mark.long
@pytest.mark.parametrize("name", SCENES)
def test_scene(name):
    for seed in range(1 if "million" in name else 3):
        arguments, judge = SCENES[name](np.random.default_rng(seed))
        with expecting(WARNINGS.get(name)):
            result = mdfs_admm.estimate(**arguments)
        assert judge(result), f"seed {seed}\n{result}"
        assert result.status == "solved"


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("a rough echo beside a target", 3004, id="three even lines in one bin"),
        pytest.param("a rough echo beside a target", 3142, id="an envelope that falls by chance"),
        pytest.param("a step of 3", 5010, id="an early step that decaying lines can build"),
        pytest.param("gains off by 5%", 3005, id="atoms that merge beyond the band's ends"),
    ],
)
def test_rare_draw(name, seed):
    arguments, judge = SCENES[name](np.random.default_rng(seed))
    assert judge(mdfs_admm.estimate(**arguments))


@pytest.mark.long
@pytest.mark.parametrize(("band", "length"), [((150, 172), 7000), ((140, 185), 8129)])
def test_a_multiplet_does_not_hang_on_the_band_or_the_length(data_dir, band, length):
    arguments, judge = RECORDS["NMR, aspirin"](data_dir / "measured")
    assert judge(mdfs_admm.estimate(**arguments | {"y": arguments["y"][:length], "intervals": band}))


@pytest.mark.long
@pytest.mark.parametrize("name", RECORDS)
@allowing(OUTLIERS)  # the last assertion says where
def test_measured_record(data_dir, name):
    arguments, judge = RECORDS[name](data_dir / "measured")
    result = mdfs_admm.estimate(**arguments)
    assert judge(result), result
    assert result.status == "solved"
    # Two begin with a few distorted samples. The star has lone ones that lie 6 to 9 deviations from their neighbours.
    assert result.outliers.sum() <= {"a brain's spectrum": 20, "a struck beam": 20, "a pulsating star": 5}.get(name, 0)


@pytest.mark.parametrize(("bins", "noise"), [([0, 0.3], 0.03), ([0, 0.5, 1], 0.03), ([0, 0.7, 1.4, 2.1], 0.03)])
@pytest.mark.parametrize("seed", range(3))
def test_close_tones_that_the_data_resolve_stay_apart(bins, noise, seed):
    rng, truth = np.random.default_rng(seed), 0.2 + np.array(bins) / 256
    y = signal(truth[:, None], phases(rng, len(bins)), (256,)) + noise * complex_normal(rng, 256)
    result = mdfs_admm.estimate(y, None, (0.1, 0.3))
    assert instruments.are_the_modes(result, truth, 0 * truth), result
    assert not result.widths.any()


def test_three_tones_each_a_bin_from_the_others_are_no_rough_echo():
    prior = [(0.25, 0.45), (0.45, 0.65)]
    scene = mdfs_admm.simulate.random_problem((16, 16), prior, tones=4, samples=64, noise=0.5, separation=0.6, rng=3)
    assert len(mdfs_admm.estimate(scene.y, scene.Phi, prior).amplitudes) == 4


@pytest.mark.parametrize("ratio", [1e-2, 1e-4])
def test_a_weak_neighbour_of_a_pure_line_is_listed(ratio):
    y = signal([[0.2], [0.2 + 2.3 / 512]], [1, ratio], (512,)) + ratio / 10 * complex_normal(
        np.random.default_rng(0), 512
    )
    assert instruments.are_the_modes(mdfs_admm.estimate(y, None, (0.1, 0.3)), [0.2, 0.2 + 2.3 / 512], [0, 0])
