"""Clutter 50 dB over the noise in each sample is no track, and hides none."""

import pickle

import numpy as np
import pytest

from mdfs_admm import Tracker, track
from tests.independent import complex_normal
from tests.tracking.scenes import frames_of

SIGNED, BOX, FRAMES = (-0.5, 0.5), (-0.02, 0.02), 24
PATHS = np.linspace([0.1, 0.3], [0.12, 0.28], FRAMES)[:, :, None]


def echoes(rng, shape, frames=FRAMES, width=BOX[1]):
    """Thirty in each frame, within this width of 0 on the first axis and anywhere on the others."""
    places = rng.random((frames, 30, len(shape)))
    places[:, :, 0] = width * (2 * places[:, :, 0] - 1)
    return frames_of(places, 60, shape, rng, noise=0)


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    return frames_of(PATHS, [2, 1.5], (96,), rng), echoes(rng, (96,))


def assert_follows(tracks, paths=PATHS):
    assert tracks.frequencies.shape == paths.shape
    assert np.allclose(tracks.frequencies, paths, atol=0.002)


@pytest.mark.parametrize("kind", ["plain", "real", "gaps", "spikes", "absent", "rising"])
def test_lines_beside_clutter_are_followed(scene, kind):
    (lines, clutter), chance = scene, np.random.default_rng(1).random(scene[0].shape)
    y = {
        "plain": lines + clutter,
        "real": (lines + clutter).real,
        "gaps": np.where(chance < 0.2, np.nan, lines + clutter),
        "spikes": lines + clutter + 100 * (chance < 0.004),
        "absent": lines,
        "rising": lines + clutter * np.repeat([0.01, 10], FRAMES // 2)[:, None],
    }[kind]
    tracks = track(y, None, (0, 0.5), frame_axis=0, clutter=BOX)
    assert_follows(tracks)
    assert np.median(tracks.noise) == pytest.approx(0.5**0.5 if kind == "real" else 1, rel=0.06)


def test_clutter_alone_starts_no_track():
    rng = np.random.default_rng(0)
    y = echoes(rng, (96,), 100) + complex_normal(rng, (100, 96))
    assert len(track(y, None, SIGNED, frame_axis=0, clutter=BOX).ids) == 0


def test_clutter_passes_through_the_symbols_of_each_frame():
    rng, shape = np.random.default_rng(0), (32, 24)
    paths = np.concatenate([PATHS, np.tile([[0.3], [0.6]], (FRAMES, 1, 1))], axis=2)
    symbols = rng.choice([-3, -1, 1, 3], (FRAMES, *shape, 2)) @ [1, 1j] / 10**0.5
    y = symbols * (frames_of(paths, [0.9, 0.7], shape, rng, noise=0) + echoes(rng, shape, width=0.004))
    y += complex_normal(rng, y.shape)
    assert_follows(track(y, symbols, frame_axis=0, clutter=[(-0.004, 0.004), None]), paths)


def test_windows_of_a_series_beside_a_band_of_hum():
    rng, times = np.random.default_rng(0), np.arange(2560)
    hum = 100 * np.cos(2 * np.pi * (np.outer(times, rng.uniform(0.19, 0.21, 50)) + rng.random(50))).sum(axis=1)
    y = 5 + 2 * np.cos(2 * np.pi * (0.1 * times + 2e-6 * times**2)) + hum + rng.standard_normal(len(times))
    tracks = track(y, None, (0.05, 0.45), window=128, fs=1, clutter=(0.19, 0.21))
    assert_follows(tracks, 0.1 + 4e-6 * tracks.times[:, None, None])


def test_a_line_that_crosses_the_clutter_is_one_track_and_is_not_listed_within_it():
    rng, path = np.random.default_rng(0), np.linspace(-0.15, 0.15, 60)
    y = frames_of(path[:, None, None], 2, (96,), rng) + echoes(rng, (96,), 60)
    tracks = track(y, None, SIGNED, frame_axis=0, clutter=BOX)
    assert np.array_equal(tracks.alive, np.abs(path[:, None]) > BOX[1])


def test_update_gives_the_clutter_and_the_tracker_pickles(scene):
    (lines, clutter), tracker = scene, Tracker(None, SIGNED, clutter=BOX)
    for frame in (lines + clutter)[:10]:
        tracker.update(frame)
    resumed = pickle.loads(pickle.dumps(tracker))
    result, again = (own.update(lines[10] + clutter[10]) for own in (tracker, resumed))
    assert np.std(result.clutter - clutter[10]) < 0.6
    assert np.std(result.x - lines[10]) < 1.2
    assert (len(result.frequencies), len(result.outside.frequencies)) == (2, 0)
    assert np.allclose(again.frequencies, result.frequencies, atol=1e-9)
    assert np.isnan(tracker.update(None).clutter).all()
