"""Scenes in which a strong line is easily lost, or one line is taken for many."""

import numpy as np
import pytest

import mdfs_admm
from tests import hard, measured
from tests.independent import complex_normal, separation
from tests.marks import OUTLIERS, expecting
from tests.scenes import random_image, random_scene, tally

LONG = hard.wide_wander, hard.under_pulses, hard.unequal_snapshots, hard.taking_turns


def outcomes(scene, count):
    scenes = [scene(np.random.default_rng(seed)) for seed in range(count)]
    return [tally(own, mdfs_admm.estimate(**own.arguments)) for own in scenes]


def is_right(outcome):
    return outcome.get("right", True) and not outcome.get("missed") and not outcome.get("false")


def decibels(scene, count):
    return 10 * np.log10(np.mean([outcome["error"] for outcome in outcomes(scene, count)]))


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in hard.SCENES if "six paths" not in name])
def test_no_line_is_lost_or_invented(name):
    scene = hard.SCENES[name]
    with expecting(OUTLIERS if name == "spikes on a random walk" else None):
        found = outcomes(scene, 1 if scene in LONG else 6)
    assert np.mean([is_right(outcome) for outcome in found]) > 0.8


@pytest.mark.long
@pytest.mark.parametrize("seed", [10060, 10087, 10101, 10448, 10587, 10647, 10653])
def test_neither_a_flexible_floor_nor_a_decaying_neighbour_hides_a_line(seed):
    scene = random_scene(np.random.default_rng(seed))
    assert is_right(tally(scene, mdfs_admm.estimate(**scene.arguments)))


@pytest.mark.long
@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param([10100, 10403, 10543, 10626, 10863], id="a common shape"),
        pytest.param([10311, 10619, 10847, 11103, 11730, 11929], id="a hill of the floor"),
        pytest.param([10259, 10302, 10462, 10570, 10622, 10761, 10891], id="steady lines that cancel"),
    ],
)
def test_crowded_lines_are_not_taken_for(seeds):
    scenes = [random_scene(np.random.default_rng(seed)) for seed in seeds]
    assert np.mean([is_right(tally(scene, mdfs_admm.estimate(**scene.arguments))) for scene in scenes]) > 0.65


def test_a_broad_hill_swallows_no_strong_line():
    result = mdfs_admm.estimate(**random_scene(np.random.default_rng(10983)).arguments)
    assert separation(result.frequencies, np.array([[12.73], [18.43]]) / 90).max() < 0.1 / 90


def test_a_first_sample_that_looks_wild_leaves_no_spike_in_x():
    scene = hard.SCENES["a Gaussian envelope"](np.random.default_rng(10015))
    assert tally(scene, mdfs_admm.estimate(**scene.arguments))["error"] < 1e-5


def test_weak_lines_around_a_strong_one_in_a_small_image_are_not_its_satellites():
    arguments = random_image(np.random.default_rng(181)).arguments
    for noise in None, np.ones(arguments["y"].shape):  # the second rules out the compiled search
        assert len(mdfs_admm.estimate(**arguments, noise=noise).frequencies) == 6


@pytest.mark.long
def test_six_paths_are_the_same_as_a_mask_as_nans_and_as_positions():
    errors = [decibels(lambda rng, form=form: hard.six_paths(rng, form), 4) for form in ("mask", "NaNs", "positions")]
    assert max(errors) < -32
    assert errors[0] == pytest.approx(errors[1], abs=0.01)


def test_a_radio_link_comes_back(data_dir):
    assert decibels(lambda rng: measured.link(data_dir / "measured", rng), 8) < -26


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_x_and_predict_follow_a_tone_that_wanders(real, missing):
    rng, k = np.random.default_rng(0), np.arange(4000)
    x = np.exp(2j * np.pi * 0.2 * k + 1j * np.cumsum(0.06 * rng.standard_normal(4000)))
    x, noise = (x.real, rng.standard_normal(4000)) if real else (x, complex_normal(rng, 4000))
    result = mdfs_admm.estimate(np.where(rng.random(4000) < missing, np.nan, x + 0.3 * noise), None, (0.1, 0.3))
    assert len(result.frequencies) == 1
    assert np.linalg.norm(result.x - x) < 0.3 * np.linalg.norm(x)
    assert result.predict(k[::50]) == pytest.approx(result.x[::50], abs=1e-8)
    if real or not missing:
        assert result.noise == pytest.approx(0.3, rel=0.15)
    assert 0.3 * 0.95 < result.noise < 1.05 * np.hypot(0.3, np.std(result.x - x))  # what x cannot follow is noise


@pytest.mark.long
def test_three_months_of_tides_show_n2(data_dir):
    scene = measured.tide_window(data_dir / "measured", "can1998_m", 2000, 2232)
    assert tally(scene, mdfs_admm.estimate(**scene.arguments))["missed"] == 0


def test_eight_elements_show_two_targets(data_dir):
    scenes = [measured.eight_elements(data_dir / "measured", start) for start in range(0, 79, 8)]
    assert np.mean([is_right(tally(scene, mdfs_admm.estimate(**scene.arguments))) for scene in scenes]) >= 0.8


def test_a_time_limit_leaves_the_strongest_lines(monkeypatch):
    """The clock runs out after a count of fits, so that no real time is involved."""
    fits = []  # each fit reserves the time that ending would take
    monkeypatch.setattr("mdfs_admm._core.runtime.clock.Clock.reserve", lambda clock, seconds: fits.append(seconds))
    monkeypatch.setattr("mdfs_admm._core.runtime.clock.Clock.expired", property(lambda clock: len(fits) > 30))
    k, frequencies = np.arange(2048), np.linspace(0.11, 0.29, 7)
    y = np.exp(2j * np.pi * np.outer(k, frequencies) - k[:, None] / 1000) @ 3.0 ** -np.arange(7)
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
        result = mdfs_admm.estimate(y + 1e-4 * complex_normal(np.random.default_rng(0), 2048), time_limit=1e6)
    assert separation(result.frequencies[:2], frequencies[:2, None]).max() < 0.2 / 2048
