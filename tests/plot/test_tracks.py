import numpy as np
import pytest

from mdfs_admm import plot, track
from tests.tracking import scenes


def test_a_track_lies_on_the_ridge_of_the_spectrogram(ax):
    y, speed = scenes.run_up(0, seconds=3, orders=[1.0])
    y += 100
    y[2000:3000] = np.nan
    tracks = track(y, None, (15, 45), fs=2000, window=500)
    plot.tracks(tracks, y, None, (15, 45), fs=2000, unit="Hz", ax=ax)
    heights, (*_, low, high) = ax.images[0].get_array(), ax.images[0].get_extent()
    is_whole = (tracks.times < 0.9) | (tracks.times > 1.6)
    ridge = low + (heights.argmax(axis=0) + 0.5) * (high - low) / len(heights)
    assert np.allclose(ridge[is_whole], speed(tracks.times[is_whole]), atol=0.3)
    assert heights.mask.all(axis=0).sum() == 3
    times, frequencies = next(line for line in ax.lines if line.get_gid() == "track").get_data()
    assert np.isnan(frequencies).sum() == 3
    assert np.allclose(frequencies[is_whole], speed(times[is_whole]), atol=0.1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (s)", "frequency (Hz)")


def test_each_axis_has_a_panel_and_a_wrapping_track_is_not_drawn_across(ax):
    y = scenes.frames_of(np.linspace([[0.9, 0.3]], [[1.1, 0.35]], 20), 3, (8, 12), np.random.default_rng(0))
    plot.tracks(track(y, frame_axis=0), y, frame_axis=0, ax=ax)
    first, second = ([line.get_ydata() for line in own.lines if line.get_gid() == "track"] for own in ax.child_axes[:2])
    assert (len(first), len(second)) == (2, 1)
    assert max(np.ptp(part) for part in first) < 0.11


def test_other_frames_than_the_tracked_ones_are_refused(ax):
    y = scenes.crossing(0, 10)[0][:12]
    with pytest.raises(ValueError, match="has 12 frames of 1 axes, and y has 16"):
        plot.tracks(track(y, frame_axis=0), y, frame_axis=1, ax=ax)
