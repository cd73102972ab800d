"""Records with labels, and records without samples."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mdfs_admm import Tracker, track
from tests.tracking.scenes import frames_of

PLACES = np.arange(16.0)
SIGNED = (-0.5, 0.5)


@pytest.fixture
def series():
    t = np.arange(1200) / 100
    y = np.cos(2 * np.pi * (10 * t + 0.1 * t**2)) + 0.05 * np.random.default_rng(0).standard_normal(1200)
    return pd.Series(y, pd.date_range("2025-01-01", periods=1200, freq="10ms"))


def labelled(times, places):
    """A line at 0.2 cycles per unit of place."""
    y = frames_of(np.full((12, 1, 1), 0.2), 5, (16,), np.random.default_rng(0))
    return xr.DataArray(y[:, places.astype(int)], {"time": times, "x": places})


def test_a_series_with_a_gap_gets_a_warning_whose_remedy_works(series):
    gappy = series.drop(series.index[400:500])
    with pytest.warns(UserWarning, match=r"y\.index does not rise in even steps.*reindex"):
        track(gappy, None, (5, 20), fs=100, window=200)
    tracks = track(gappy.asfreq("10ms"), None, (5, 20), fs=100, window=200)
    assert tracks.times[-1] == pytest.approx(10.995)
    assert tracks.frequencies[-1, 0, 0] == pytest.approx(10 + 0.2 * 10.995, abs=0.02)


def test_the_labels_of_channels_do_not_matter(series):
    channels = pd.DataFrame({3.0: series, 1.0: series, 2.5: series})
    assert len(track(channels, None, (5, 20), fs=100, window=200, snapshot_axis=1).times) == 11
    with pytest.warns(UserWarning, match=r"y\.columns does not rise"):
        track(channels[::-1].T, None, (5, 20), fs=100, window=200, snapshot_axis=0)


@pytest.mark.parametrize("times", [np.arange(12.0)[::-1], np.r_[0:6, 9:15]], ids=["falling", "gap"])
def test_frames_out_of_step_get_a_warning_even_beside_positions(times):
    with pytest.warns(UserWarning, match=r"y\['time'\] does not rise in even steps"):
        track(labelled(times, PLACES).T, None, SIGNED, frame_axis=-1, positions=PLACES)


def test_a_coordinate_that_falls_within_a_frame_gets_a_warning_whose_remedy_works():
    y = labelled(np.arange(12), PLACES[::-1])
    warning = r"y\['x'\] falls.*mirrors.*positions=y\['x'\],"
    with pytest.warns(UserWarning, match=warning):
        track(y, None, SIGNED, frame_axis=0)
    with pytest.warns(UserWarning, match=warning):
        Tracker(None, SIGNED).update(y[0])
    assert np.allclose(track(y, None, SIGNED, frame_axis=0, positions=y["x"]).frequencies, 0.2, atol=0.01)


@pytest.mark.parametrize(("value", "mask"), [(np.nan, None), (np.inf, None), (1.0, np.zeros(400))])
def test_a_record_without_a_sample_is_refused(value, mask):
    with pytest.raises(ValueError, match="y has no samples"):
        track(np.full(400, value), mask, window=100)
