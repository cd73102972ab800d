"""The error against Wiener filters and `estimate`, and the honesty of the stated one."""

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import reconstruct
from tests import channels
from tests.channels import decibels, flat, gaussian, observed, scores, wiener
from tests.independent import random_mask


def test_a_slot_beats_trained_covariances(data_dir):
    rng, links = np.random.default_rng(1), channels.links(data_dir)
    covariances, scenes = channels.trained(links[:12]), [channels.slot(rng, link, 10) for link in links[12:18]]
    error, excess = scores(scenes)
    assert error < decibels([np.abs(wiener(s, covariances) - s.x) ** 2 for s in scenes]) - 4
    assert abs(excess) < 1.5


@pytest.mark.parametrize(
    ("draw", "margin"),
    [(lambda rng: channels.tdl_c(rng, 10), 0), (lambda rng: flat(rng, (200,), [(0.1, 0.3)], 0.5, 15), 0.5)],
    ids=["TDL-C", "flat"],
)
def test_against_equal_power_in_the_box(draw, margin):
    rng = np.random.default_rng(2)
    scenes = [draw(rng) for _ in range(12)]
    error, excess = scores(scenes)
    assert error < decibels([np.abs(wiener(s) - s.x) ** 2 for s in scenes]) + margin
    assert abs(excess) < 1.5


def test_tones_are_as_good_as_from_estimate():
    rng = np.random.default_rng(3)
    scenes = [channels.three_tones(rng, 20) for _ in range(10)]
    error, excess = scores(scenes)
    assert error < decibels([np.abs(mdfs_admm.estimate(*s.arguments).x - s.x) ** 2 for s in scenes]) + 0.5
    assert abs(excess) < 1.5


def test_decaying_lines_from_a_quarter_of_the_samples():
    """As in NMR, the schedule includes the first few."""
    rng = np.random.default_rng(4)
    x = mdfs_admm.synthesize([0.1, 0.34, 0.7], [1, 2j, -1], 256, decays=0.03)
    scenes = [observed(rng, x, random_mask(rng, x.shape, 60) | (np.arange(256) < 4), None, 40) for _ in range(3)]
    error, excess = scores(scenes)
    assert error < decibels([np.abs(mdfs_admm.estimate(*s.arguments).x - x) ** 2 for s in scenes]) + 0.5
    assert abs(excess) < 4


def test_a_large_record_finds_where_in_the_prior_its_power_lies():
    rng = np.random.default_rng(5)
    scene = flat(rng, (80, 80), [(0.1, 0.2), (0.3, 0.4)], 1 / 4, 10)._replace(intervals=[(0, 0.4), (0.1, 0.5)])
    error, excess = scores([scene])
    assert error < decibels(np.abs(wiener(scene) - scene.x) ** 2) - 6
    assert abs(excess) < 1.5


@pytest.mark.parametrize("length", [200, 3000])
def test_without_a_prior_the_white_floor_is_noise(length):
    rng = np.random.default_rng(6)
    frequencies = rng.uniform(0.1, 0.2, 500)
    x = mdfs_admm.synthesize(frequencies, gaussian(rng, 500), length) / np.sqrt(500)
    result = reconstruct(x + 0.1 * gaussian(rng, length))
    assert result.noise == pytest.approx(0.1, rel=0.2)
    assert decibels(np.abs(result.x - x) ** 2) < -25


@pytest.mark.parametrize("signal", ["tone", "flat"])
@pytest.mark.parametrize("seen", ["aliased", "few", "half"])
def test_errors_say_what_the_samples_cannot_determine(signal, seen):
    rng, k, scenes = np.random.default_rng(7), np.arange(120), []
    for _ in range(6):
        x = flat(rng, k.shape, [(0.1, 0.5)], 1, 0).x if signal == "flat" else np.exp(2j * np.pi * 0.13 * k)
        mask = {"aliased": k % 4 == 0, "few": random_mask(rng, k.shape, 2), "half": k < 60}[seen]
        scenes.append(observed(rng, x, mask, [(0.1, 0.5)], 20))
    error, excess = scores(scenes)
    assert error < 0.5
    assert abs(excess) < 3


def test_a_noise_that_is_far_too_small_does_not_make_the_gaps_swing():
    k = np.arange(200)
    y = np.where(k < 150, np.exp(2j * np.pi * 0.13 * k), np.nan)
    with pytest.warns(UserWarning, match="noise=0.01 is far less"):
        result = reconstruct(y, None, (0.14, 0.3), noise=0.01)
    assert np.abs(result.x).max() < 2
    assert result.noise > 0.5


@pytest.mark.long
def test_errors_allow_for_tones_too_faint_to_find():
    rng = np.random.default_rng(8)
    assert abs(scores([channels.three_tones(rng, 0) for _ in range(20)])[1]) < 1.5
