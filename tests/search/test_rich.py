"""Scenes with many lines lose none and add none."""

import numpy as np
import pytest

import mdfs_admm
from tests import rich
from tests.scenes import tally


def outcome(scene):
    return tally(scene, mdfs_admm.estimate(**scene.arguments))


@pytest.mark.parametrize(
    ("shape", "count", "observed", "pole"),
    [
        ((64, 64), 60, 1, 0),
        ((2048,), 80, 1, 0),
        pytest.param((128, 128), 100, 0.25, 0, marks=pytest.mark.long),
        pytest.param((128, 128), 300, 1, 0, marks=pytest.mark.long),
        pytest.param((8192,), 400, 1, 0, marks=pytest.mark.long),
        pytest.param((8192,), 400, 1, 0.9, marks=pytest.mark.long),
        pytest.param((64, 12, 128), 100, 1, 0, marks=pytest.mark.long),
    ],
)
def test_a_crowd_is_found_with_honest_errors(shape, count, observed, pole):
    counts = outcome(rich.crowd(np.random.default_rng(0), shape, count, observed, pole))
    assert counts["missed"] <= count / 100
    assert counts["false"] <= count / 100
    assert counts["covered"] / counts["found"] == pytest.approx(0.954, abs=0.6 / count**0.5)


def test_resolved_lines_that_fill_a_cube_are_no_continuum():
    rng, shape = np.random.default_rng(2), (40, 4, 40)
    cells = np.indices((20, 2, 20)).reshape(3, -1).T[rng.permutation(800)[:140]]
    frequencies = (2 * cells + rng.uniform(-0.2, 0.2, cells.shape)) / shape
    sizes = np.sqrt(10 ** rng.uniform(2.4, 9, 140) / 6400) * np.exp(2j * np.pi * rng.random(140))
    y = mdfs_admm.synthesize(frequencies, sizes, shape) + rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)
    result = mdfs_admm.estimate(y)
    assert len(result.frequencies) == pytest.approx(140, abs=1)
    assert result.noise == pytest.approx(1, abs=0.05)


def test_many_cosines_are_exact_without_noise():
    rng = np.random.default_rng(1)
    frequencies = (np.arange(20, 500, 8) + rng.uniform(-2, 2, 60)) / 1024
    y = mdfs_admm.synthesize(frequencies, np.exp(2j * np.pi * rng.random(60)), 1024).real
    np.testing.assert_allclose(np.sort(mdfs_admm.estimate(y).frequencies[:, 0]), frequencies, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("scene", [rich.passive_radar, rich.two_dimensional_nmr])
def test_no_line_is_lost_under_symbols_or_listed_twice_on_a_few_rows(scene):
    outcomes = [outcome(scene(np.random.default_rng(seed))) for seed in range(4)]
    assert sum(own["missed"] + own.get("false", 0) + (not own.get("right", True)) for own in outcomes) <= 1


@pytest.mark.long
def test_a_guard_rail_hides_no_target():
    assert outcome(rich.guard_rail(np.random.default_rng(0)))["missed"] == 0


@pytest.mark.long
def test_a_cluster_in_a_short_record_is_no_floor():
    outcomes = [outcome(rich.cluster(np.random.default_rng(seed), 30)) for seed in range(40)]
    assert sum(own["missed"] for own in outcomes) <= 0.02 * sum(own["due"] for own in outcomes)


@pytest.mark.long
def test_weak_tones_beside_the_echoes_of_a_measured_radar(data_dir):
    y = np.load(data_dir / "measured" / "radar" / "cube.npy")[:, 0]
    tones = np.array([[4.3, 100.7], [-3.6, 30.4]]) / 128
    found = mdfs_admm.estimate(y + rich.on_grid(tones, np.full(2, 0.83), y.shape)).frequencies
    assert np.abs((found[:, None] - tones + 0.5) % 1 - 0.5).max(axis=2).min(axis=0).max() < 0.5 / 128


@pytest.mark.long
def test_no_echo_of_a_measured_radar_grows(data_dir):
    y = np.load(data_dir / "measured" / "radar" / "frame.npy")
    assert (mdfs_admm.estimate(y - y.mean(0), None, [(-0.12, 0.12), (0.03, 0.09)]).decays >= 0).all()


@pytest.mark.long
def test_hundreds_of_cosines_are_exact_without_noise():
    rng = np.random.default_rng(2)
    frequencies = (np.arange(20, 4020, 16) + rng.uniform(-4, 4, 250)) / 8192
    y = mdfs_admm.synthesize(frequencies, np.exp(2j * np.pi * rng.random(250)), 8192).real
    np.testing.assert_allclose(np.sort(mdfs_admm.estimate(y).frequencies[:, 0]), frequencies, atol=1e-9)


@pytest.mark.parametrize("length", [1024, pytest.param(4096, marks=pytest.mark.long)])
def test_equal_lines_all_over_the_spectrum_are_no_white_noise(length):
    rng, bins = np.random.default_rng(3), np.arange(20, length / 2 - 20, 8)
    frequencies = (bins + rng.uniform(-2, 2, len(bins))) / length
    y = mdfs_admm.synthesize(frequencies, np.exp(2j * np.pi * rng.random(len(bins))), length).real
    result = mdfs_admm.estimate(y + 0.1 * rng.standard_normal(length))
    np.testing.assert_allclose(np.sort(result.frequencies[:, 0]), frequencies, atol=0.05 / length)


@pytest.mark.long
@pytest.mark.parametrize("seed", [6, 9])
def test_decaying_peaks_are_not_left_in_noise_that_fades(seed):
    counts = outcome(rich.two_dimensional_nmr(np.random.default_rng(seed)))
    assert (counts["missed"], counts["false"]) == (0, 0)


@pytest.mark.parametrize(("shape", "share"), [((64, 64), 1.0), ((64, 64), 0.5), ((2000,), 0.6)])
def test_weak_lines_in_a_narrow_prior_are_found_among_many_strong_ones_outside(shape, share):
    rng, inside = np.random.default_rng(1), np.array([[0.03, 0.05], [0.07, 0.02]])[:, : len(shape)]
    frequencies = np.vstack([inside, rng.uniform(0.15, 0.95, (60, len(shape)))])
    decibels = np.append([24, 24], rng.uniform(45, 60, 60))
    sizes = np.sqrt(10 ** (decibels / 10) / (share * np.prod(shape))) * np.exp(2j * np.pi * rng.random(62))
    y = mdfs_admm.synthesize(frequencies, sizes, shape) + rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)
    y[rng.random(shape) > share] = np.nan
    result = mdfs_admm.estimate(y, None, [(0, 0.1)] * len(shape))
    assert result.frequencies[np.argsort(result.frequencies[:, 0])] == pytest.approx(inside, abs=0.2 / shape[0])
    assert result.noise == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(5, 9))
def test_a_broad_line_is_born_though_it_is_its_own_floor(seed):
    rng, shape = np.random.default_rng(seed), np.array([42, 9, 14])
    frequencies = np.array([[0.21, -0.37, 0.21], [0.14, -0.18, -0.25]]) + rng.uniform(-0.01, 0.01, (2, 3))
    decays, times = np.array([[2.8, 1.7, 0.9], [0.8, 0.7, 1.7]]) / shape, np.indices(shape).reshape(3, -1).T
    lines = np.exp(times @ (2j * np.pi * frequencies - decays).T) @ ([1400, 85] * np.exp(2j * np.pi * rng.random(2)))
    y = (lines.real + rng.standard_normal(len(times))).reshape(shape)
    result = mdfs_admm.estimate(y, None, [(0.04, 0.46), (-0.45, 0.45), (-0.45, 0.45)])
    assert result.frequencies == pytest.approx(frequencies, abs=1e-3)
