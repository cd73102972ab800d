"""A line that is keyed on and off, or that decays within each frame, is one track."""

import numpy as np
import pytest

from mdfs_admm import Tracker, track
from tests.independent import complex_normal
from tests.tracking import scenes

BAND, WINDOW = (0.05, 0.45), 128


@pytest.mark.parametrize("decibels", [30, 70])
@pytest.mark.parametrize(("on", "off"), [(6, 2), (4.3, 0.4), (5.2, 12)])
def test_a_keyed_beacon_is_one_track(on, off, decibels):
    y, frequencies, is_on = scenes.beacon(0, on, off, decibels)
    tracks = track(y, None, BAND, window=WINDOW)
    shares = np.lib.stride_tricks.sliding_window_view(is_on, WINDOW)[:: WINDOW // 2].mean(axis=1)
    errors = (tracks.frequencies[:, 0, 0] - frequencies[WINDOW // 2 :: WINDOW // 2][: len(shares)]) * WINDOW
    assert tracks.ids.tolist() == [0]
    assert tracks.seen[shares == 1].all()
    assert not tracks.seen[shares == 0].any()
    assert np.abs(errors[shares == 1]).max() < 0.05
    assert np.nanmax(np.abs(errors)) < 0.3


def test_a_line_keeps_its_id_across_a_long_pause_and_another_gets_a_new_one():
    paths = np.full((90, 2, 1), np.nan)
    paths[:15, 0, 0], paths[40:55, 0, 0], paths[75:, 1, 0] = 0.2, 0.2, 0.35
    tracker = Tracker()
    ids = [tracker.update(frame).ids.tolist() for frame in scenes.frames_of(paths, 3, (32,), np.random.default_rng(0))]
    assert [ids[10], ids[35], ids[50], ids[85]] == [[0], [], [0], [1]]
    tracks = tracker.tracks()
    assert tracks.ids.tolist() == [0, 1]
    assert np.array_equal(tracks.alive[:, 0], np.arange(90) < 55)
    assert not tracks.amplitudes[15:40, 0].any()


def test_a_line_resumes_in_the_next_period():
    path = np.linspace(0.47, 0.53, 60)
    paths = np.where(np.abs(path - 0.5) < 0.015, np.nan, path)[:, None, None]
    tracks = track(scenes.frames_of(paths, 10, (32,), np.random.default_rng(0)), frame_axis=0)
    assert tracks.alive.shape == (60, 1)
    assert np.allclose(tracks.frequencies[:, 0, 0], path, atol=0.002)


def test_the_signal_of_a_window_has_its_gate_and_its_decay():
    times, tracker = np.arange(WINDOW), Tracker(None, BAND, hop=WINDOW)
    line = 100 * np.exp((2j * np.pi * 0.2 - 0.01) * times)
    noise = complex_normal(np.random.default_rng(0), (6, WINDOW))
    for own in noise[:-1]:
        tracker.update(line + own)
    keyed = line * ((times < 30) | (times >= 70))
    result = tracker.update(keyed + noise[-1])
    assert np.abs(result.x - keyed).max() < 1
    assert result.amplitudes == pytest.approx([100], abs=1)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("decay", "decibels"), [(1, 60), (3, 30), (8, 50), (-2, 40)])
def test_a_line_that_decays_within_each_frame_is_one_track(decay, decibels, real):
    y, path = scenes.ringing(0, decay, decibels)
    tracks = track(y.real if real else y, None, BAND, frame_axis=0, fs=1)
    assert tracks.alive.shape == (30, 1)
    assert np.allclose(tracks.frequencies[:, 0, 0], path, atol=0.002)
    assert np.median(tracks.decays) * 64 == pytest.approx(decay, rel=0.05)
    size = 10 ** (decibels / 20) / np.linalg.norm(np.exp(-decay * np.arange(64) / 64))
    assert np.median(np.abs(tracks.amplitudes)) == pytest.approx(size, rel=0.05)


def test_update_gives_decays_on_each_axis_in_the_units_of_fs():
    rng, tracker = np.random.default_rng(0), Tracker(fs=(10, 100))
    line = 20 * np.outer(np.exp(2j * np.pi * 0.1 * np.arange(12)), np.exp((2j * np.pi * 0.3 - 0.1) * np.arange(24)))
    for _ in range(5):
        result = tracker.update(line + complex_normal(rng, line.shape))
    assert result.decays[0] == pytest.approx([0, 10], abs=0.3)
    assert 0.02 < result.decay_errors[0, 1] < 0.2
    assert np.abs(result.x - line).max() < 0.6


@pytest.mark.parametrize(("decay", "expected"), [((0.01, 0.2), 3 / 64), ((0.01, 0.044), 0.044), (0.05, 0.05)])
def test_a_decay_stays_in_the_range_that_is_given(decay, expected):
    tracks = track(scenes.ringing(0, 3, 30)[0], None, BAND, frame_axis=0, decay=decay)
    assert tracks.alive.shape == (30, 1)
    assert np.median(tracks.decays) == pytest.approx(expected, rel=0.03)
    assert tracks.decays.max() <= np.max(decay) + 1e-9


def test_no_line_decays_if_that_is_forbidden():
    tracks = track(scenes.ringing(0, 3, 40)[0], None, BAND, frame_axis=0, decay=0)
    assert len(tracks.ids) > 1
    assert np.nanmax(np.abs(tracks.decays)) == 0


@pytest.mark.parametrize("gap", [0.4, 0.9])
def test_two_lines_that_beat_are_not_one_that_decays_or_is_keyed(gap):
    frequencies, times = np.array([0.2, 0.2 + gap / 32]), np.arange(1000)
    y = np.exp(2j * np.pi * np.outer(times, frequencies)) @ [5, 4.5j] + complex_normal(np.random.default_rng(0), 1000)
    tracks = track(y, None, BAND, window=32)
    assert np.allclose(np.sort(tracks.frequencies[30:, :, 0]), frequencies, atol=0.002)
    assert np.mean(tracks.decays[30:] == 0) > 0.9
