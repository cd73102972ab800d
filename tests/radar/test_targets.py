"""`targets`, on frames that are written from each echo's delay."""

import pickle

import numpy as np
import pytest

import mdfs_admm
from tests.clutter import normal
from tests.radar.scenes import HALF, KINDS, THREE, C, _waveform, columns, fmcw, frame, judged, matches, ofdm, scene


def assert_found(result, truth, waveform):
    assert (matches(columns(result), truth, waveform.cells) >= 0).all(), result
    assert len(result.ranges) == len(truth), result


def check_scenes(kind, seeds, **size):
    outcomes = []
    for seed in seeds:
        own = scene(kind, seed, **size)
        outcomes.append(judged(own, mdfs_admm.targets(own.y, own.waveform.radar, **own.options)))
    missed, false, over_bound, over_stated = zip(*outcomes, strict=True)
    assert sum(missed) == 0
    assert sum(false) <= 1
    for ratios in over_bound, over_stated:
        assert 0.7 < np.sqrt(np.mean(np.vstack(ratios) ** 2)) < 1.3


@pytest.mark.parametrize("kind", KINDS)
def test_every_target_is_found_at_the_bound_with_errors_that_cover(kind):
    check_scenes(kind, range(2), count=12, rounds=32, samples=64)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_likewise_thirty_targets_in_a_whole_frame(kind):
    check_scenes(kind, [10])


@pytest.mark.parametrize("make", [lambda: fmcw("planar", 8, 16), lambda: ofdm(8, 16)])
def test_simulate_gives_the_echoes_of_the_delays(make):
    waveform, truth = make(), THREE + np.array([0, 0, 0, 10])
    simulated = waveform.radar.simulate(waveform.times.shape, *truth.T, [1, 2j, -3])
    assert simulated == pytest.approx(waveform.echoes(truth, [1, 2j, -3]), abs=1e-9)


@pytest.mark.parametrize("form", ["FMCW", "real", "OFDM", "falling"])
def test_simulate_gives_the_fit_back_from_the_result(form):
    waveform = ofdm(16, 64) if form == "OFDM" else fmcw("line", 16, 128, -4e9 if form == "falling" else 4e9)
    truth = THREE * ([300, 50, 1, 1] if form == "OFDM" else 1)
    y = frame(waveform, truth, 1e6)
    y = np.sqrt(2) * y.real if form == "real" else y
    result = mdfs_admm.targets(y, waveform.radar)
    assert_found(result, truth, waveform)
    fit = waveform.radar.simulate(y.shape, *columns(result).T, result.amplitudes)
    assert np.std(y - (fit.real if form == "real" else fit)) == pytest.approx(1, abs=0.03)
    assert result.noise == pytest.approx(1, abs=0.03)
    assert result.snr == pytest.approx(np.full(3, 57 if form == "real" else 60), abs=0.5)
    assert np.linalg.norm(result.points, axis=1) == pytest.approx(result.ranges)
    assert np.degrees(np.arctan2(result.points[:, 1], result.points[:, 0])) == pytest.approx(result.azimuths)


@pytest.mark.parametrize(("array", "sweep"), [("line", 4e9), ("line", 1e8), ("single", 4e9)])
@pytest.mark.parametrize("is_stated", [True, False])
def test_the_walk_or_the_turns_tell_a_speed_beyond_the_span(array, sweep, is_stated):
    waveform = fmcw(array, 48, 64, sweep)
    span, truth = 48 * waveform.cells[1], THREE * [waveform.cells[0] / 0.0375, 0, 1, 1]
    truth[:, 1] = np.array([1.2, -0.8, 0.3]) * span
    prior = {"speed": (-1.5 * span, 1.5 * span)} if is_stated else {}
    assert_found(mdfs_admm.targets(frame(waveform, truth), waveform.radar, **prior), truth, waveform)


def test_an_alias_that_cannot_be_told_is_named():
    waveform = fmcw("single", 32, 64, 1e6)
    span = 32 * waveform.cells[1]
    y = frame(waveform, np.array([[3000, 0.2 * span, 0, 0]]), 300)
    with pytest.warns(UserWarning, match="cannot tell some targets from their aliases") as caught:
        result = mdfs_admm.targets(y, waveform.radar, speed=(0, 1.5 * span))
    speeds = [float(words.split()[-1]) for words in str(caught[0].message).split(" m/s")[:2]]
    assert sorted(speeds) == pytest.approx([0.2 * span, 1.2 * span], abs=0.1)
    assert len(result.ranges) == 1


def test_a_sector_settles_a_grating_lobe():
    arrays = np.zeros((1, 3)), np.outer(range(6), [0, 2 * HALF, 0])
    waveform = _waveform(
        mdfs_admm.Fmcw(79e9, 1e11, 1e6, 1e-4, *arrays), 79e9 + 1e5 * np.arange(32), 1e-6, 16, arrays, 1
    )
    truth = np.array([[500, 2, 40, 0]])
    assert_found(mdfs_admm.targets(frame(waveform, truth), waveform.radar, azimuth=(10, 60)), truth, waveform)
    with pytest.warns(UserWarning, match="aliases"):
        mdfs_admm.targets(frame(waveform, truth), waveform.radar)


@pytest.mark.parametrize(
    ("prior", "rows"),
    [
        ({"range": (1, 2.2)}, [1, 2]),
        ({"range": [(0.5, 0.8), (1.8, 2)]}, [0, 2]),
        ({"speed": (0, 4)}, [0, 2]),
        ({"azimuth": (-50, 10)}, [1, 2]),
        ({"azimuth": (300, 10)}, [1, 2]),
        ({"azimuth": 20}, [0]),
        ({"speed": -3.5, "range": 1.3}, [1]),
        ({"clutter": (0.3, 0.7)}, [0, 1]),
    ],
)
def test_only_what_lies_in_the_prior_is_listed(prior, rows):
    waveform = fmcw("line", 32, 64)
    result = mdfs_admm.targets(frame(waveform, THREE), waveform.radar, **prior)
    truth = THREE[rows] + ([0, 0, 360, 0] if prior.get("azimuth") == (300, 10) else 0)
    assert_found(result, truth, waveform)
    for name, value in prior.items():
        if np.ndim(value) == 0:
            assert getattr(result, f"{name}s") == pytest.approx([value])
            assert getattr(result, f"{name}_errors").tolist() == [0]


def test_an_angle_that_is_not_measured_is_nan():
    single, line = fmcw("single", 16, 64), fmcw("line", 16, 64)
    result = mdfs_admm.targets(frame(single, THREE)[:, 0], single.radar)
    assert np.isnan([*result.azimuths, *result.azimuth_errors, *result.points[:, 0]]).all()
    result = mdfs_admm.targets(frame(line, THREE), line.radar, elevation=None)
    assert np.isnan(result.elevations).all()
    assert np.sort(result.azimuths) == pytest.approx([-40, 5, 20], abs=0.3)


def test_targets_off_the_plane_are_not_lost_in_silence():
    waveform = fmcw("planar", 16, 64)
    with pytest.warns(UserWarning, match="3 target.* at other elevations"):
        result = mdfs_admm.targets(frame(waveform, THREE + np.array([0, 0, 0, 35])), waveform.radar)
    assert len(result.ranges) == 0


def test_antennas_that_lie_askew_give_the_same_targets():
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    arrays = np.array([[0.05, 0.02, 0.0]]), np.outer(range(8), [0, HALF, 0]) @ turn
    waveform = _waveform(
        mdfs_admm.Fmcw(77e9, 6e13, 1e6, 1e-4, *arrays), 77e9 + 6e7 * np.arange(64), 1e-6, 16, arrays, 1
    )
    truth = THREE + np.array([0, 0, 30, 0])
    result = mdfs_admm.targets(frame(waveform, truth), waveform.radar, azimuth=(-40, 90))
    assert_found(result, truth, waveform)
    assert np.sort(result.ranges) == pytest.approx(truth[:, 0], abs=1e-3)


def test_static_clutter_hides_no_mover():
    rng, waveform = np.random.default_rng(1), fmcw("line", 32, 64)
    static = rng.uniform([0.1, -0.05, -70, 0], [2.3, 0.05, 70, 0], (60, 4))
    y = frame(waveform, THREE[:2], 300) + waveform.echoes(static, 30 * normal(rng, (60,)))
    assert_found(mdfs_admm.targets(y, waveform.radar, clutter=(-0.05, 0.05)), THREE[:2], waveform)


@pytest.mark.parametrize("fill", ["noise", "zeros"])
def test_an_empty_frame_has_no_target(fill):
    waveform = fmcw("line", 16, 32)
    result = mdfs_admm.targets(frame(waveform, THREE[:0]) * (fill == "noise"), waveform.radar)
    assert result.points.shape == (0, 3)
    assert result.status is mdfs_admm.Status.solved
    assert len(mdfs_admm.table(result)["range"]) == 0


def test_an_exact_frame_gives_exact_targets():
    waveform = fmcw("line", 32, 64)
    result = mdfs_admm.targets(waveform.echoes(THREE, [3, 2, 1]), waveform.radar)
    assert columns(result) == pytest.approx(THREE, abs=1e-6)


def test_bursts_of_interference_are_set_aside():
    waveform = fmcw("line", 32, 64)
    y = frame(waveform, THREE, 300)
    y[5, :4, 20:28] += 100 * normal(np.random.default_rng(2), (4, 8))
    with pytest.warns(UserWarning, match="set aside"):
        assert_found(mdfs_admm.targets(y, waveform.radar), THREE, waveform)


def test_the_result_prints_tabulates_and_pickles():
    waveform = fmcw("line", 16, 64)
    truth = np.vstack([THREE, THREE[0] + np.append(waveform.cells * 1.3, [0, 0])])
    result = pickle.loads(pickle.dumps(mdfs_admm.targets(frame(waveform, truth), waveform.radar)))
    labels = result.objects[matches(columns(result), truth, waveform.cells)]
    assert labels[0] == labels[3]
    assert sorted(set(labels)) == [0, 1, 2]
    assert "4 in 3 object(s)" in repr(result)
    assert "elevation" not in repr(result)
    assert mdfs_admm.table([result, result])["x"].tolist() == 2 * result.points[:, 0].tolist()


def test_a_time_limit_ends_the_search():
    own = scene("line", 0, rounds=32, samples=64)
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
        assert mdfs_admm.targets(own.y, own.waveform.radar, time_limit=1e-6).status is mdfs_admm.Status.time_limit


@pytest.mark.long
def test_a_ridge_of_echoes_is_a_few_objects_and_hides_no_target():
    rng, waveform, along = np.random.default_rng(3), fmcw("line", 64, 128), np.linspace(0, 1, 1500)
    ridge = np.column_stack([1 + 2.5 * along, -3 + 5 * along, np.full(1500, 20), np.zeros(1500)])
    truth = ridge[[300, 750, 1200]] + np.append(6 * waveform.cells * [1, -1], [0, 0])
    sizes = normal(rng, (1500,)) * np.sqrt(300 / waveform.times.size)
    y = frame(waveform, truth, 100) + waveform.radar.simulate(waveform.times.shape, *ridge.T, sizes)
    result = mdfs_admm.targets(y, waveform.radar)
    assert (matches(columns(result), truth, waveform.cells) >= 0).all()
    assert len(set(result.objects)) <= 3 + 5


@pytest.mark.long
def test_the_measured_cube_has_two_moving_objects(data_dir):
    """Its source: about 2.9 m away, at about 0.6 m/s in opposite directions, some 20° apart."""
    half = [0, C / 77.42e9 / 2]
    radar = mdfs_admm.Fmcw(77.42e9, 60e12, 2.5e6, 92e-6, np.outer([0, 4], half), np.outer(range(4), half))
    result = mdfs_admm.targets(np.load(data_dir / "measured/radar/cube.npy"), radar, clutter=(-0.1, 0.1))
    is_strong = (result.snr > 38) & (np.abs(result.speeds) > 0.3)
    away, towards = (np.flatnonzero(is_strong & (sign * result.speeds > 0)) for sign in (1, -1))
    assert len(set(result.objects[away])) == len(set(result.objects[towards])) == 1
    assert result.objects[away[0]] != result.objects[towards[0]]
    leads = [away[0], towards[0]]
    assert result.ranges[leads] == pytest.approx([2.9, 2.9], abs=0.15)
    assert result.speeds[leads] == pytest.approx([0.6, -0.6], abs=0.25)
    assert np.ptp(result.azimuths[leads]) == pytest.approx(20, abs=5)
