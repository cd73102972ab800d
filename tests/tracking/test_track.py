import numpy as np
import pytest
from scipy.signal import lfilter

from mdfs_admm import ConvergenceWarning, table, track
from tests.tracking import scenes
from tests.tracking.scenes import are_whole, frames_of, ghosts, match

SIGNED = (-0.5, 0.5)


def drifting(frames, *ends):
    return np.stack([np.linspace(*own, frames) for own in ends], axis=1).reshape(frames, len(ends), -1)


def test_lines_keep_their_identities_through_a_crossing():
    y, paths = scenes.crossing(0, 10)
    tracks = track(y, None, SIGNED, frame_axis=0)
    assert len(tracks.ids) == 3
    assert are_whole(tracks, paths, 16).all()
    assert match(tracks.frequencies, paths, 16).rmse < 0.02


def test_lines_too_weak_for_one_frame_are_found_from_many():
    y, paths = scenes.crossing(1, -3)
    tracks = track(y, None, SIGNED, frame_axis=0)
    assert match(tracks.frequencies, paths, 16).found > 0.9
    assert ghosts(tracks, paths, 16) == 0


def test_noise_alone_starts_no_track():
    tracks = track(frames_of(np.zeros((200, 0, 1)), 1, (16,), np.random.default_rng(0)), None, SIGNED, frame_axis=0)
    assert tracks.frequencies.shape == (200, 0, 1)
    assert abs(np.median(tracks.noise) - 1) < 0.1
    assert len(table(tracks)["time"]) == 0


def test_tracks_are_born_and_end_and_the_strongest_comes_first():
    paths = drifting(60, (0.1, 0.12), (0.35, 0.3))
    paths[:20, 0] = paths[40:, 1] = np.nan
    tracks = track(frames_of(paths, [5, 2], (32,), np.random.default_rng(0)), frame_axis=0)
    assert np.array_equal(tracks.alive, ~np.isnan(paths[:, :, 0]))
    assert tracks.ids.tolist() == [1, 0]
    assert np.allclose(np.nanmean(abs(tracks.amplitudes), axis=0), [5, 2], atol=0.15)


@pytest.mark.parametrize("spoil", [np.nan, 0, 300], ids=["missing", "blank", "jammed"])
def test_a_track_coasts_through_spoiled_frames(spoil):
    rng, paths = np.random.default_rng(0), drifting(50, (0.1, 0.3))
    y = frames_of(paths, 3, (32,), rng)
    y[20:24] = spoil * rng.standard_normal((4, 32))
    tracks = track(y, frame_axis=0)
    assert tracks.alive.shape == (50, 1)
    assert np.flatnonzero(~tracks.seen).tolist() == [20, 21, 22, 23]
    assert np.abs(tracks.frequencies - paths).max() < 0.002


def test_frames_of_two_axes_with_gaps_snapshots_and_units():
    rng, paths = np.random.default_rng(0), drifting(25, ((0.1, 0.6), (0.2, 0.55)))
    y = np.stack([frames_of(paths, 1.5, (8, 12), rng) for _ in range(3)])
    y[:, rng.random(y.shape[1:]) < 0.3] = np.nan
    tracks = track(y, frame_axis=1, snapshot_axis=0, fs=(10, 100), frame_rate=4)
    assert tracks.amplitudes.shape == (25, 1, 3)
    assert np.array_equal(tracks.times, np.arange(25) / 4)
    assert np.allclose(tracks.frequencies / [10, 100], paths, atol=0.004)
    assert np.allclose(tracks.rates.mean(axis=(0, 1)), [1 / 6, -5 / 6], rtol=0.1)


def test_a_mask_for_every_frame_is_the_same_as_nan():
    rng = np.random.default_rng(0)
    y = frames_of(drifting(20, (0.1, 0.2)), 3, (24,), rng)
    mask = rng.random(y.shape) < 0.7
    masked, marked = track(y, mask, frame_axis=0), track(np.where(mask, y, np.nan), frame_axis=0)
    assert masked.frequencies.shape == (20, 1, 1)
    assert np.allclose(masked.frequencies, marked.frequencies, atol=1e-6)


def test_a_line_outside_the_prior_is_not_listed_and_does_not_bend_one_inside():
    paths = drifting(30, (0.2, 0.22), (0.33, 0.33))
    tracks = track(frames_of(paths, [2, 50], (32,), np.random.default_rng(0)), None, (0.1, 0.28), frame_axis=0)
    assert tracks.frequencies.shape == (30, 1, 1)
    assert np.abs(tracks.frequencies - paths[:, :1]).max() < 0.002


@pytest.mark.parametrize("pole", [0, 0.8])
def test_a_cluster_of_strong_lines_is_not_taken_for_a_hill_of_the_floor(pole):
    rng, bins = np.random.default_rng(0), np.array([2.2, 4.4, 6.6, 8.8])
    phases = bins[:, None] * np.arange(200) / 200 + rng.random((20, 4, 1))
    y = [10, 6, 4, 3] @ np.cos(2 * np.pi * phases) + lfilter([1 - pole], [1, -pole], rng.standard_normal((20, 200)))
    tracks = track(y, frame_axis=0, fs=200)
    assert tracks.alive.shape == (20, 4)
    assert np.allclose(tracks.frequencies[:, :, 0], bins, atol=0.05)


@pytest.mark.parametrize("pole", [0.9, 1])
def test_red_noise_starts_no_track(pole):
    y = lfilter([1], [1, -pole], np.random.default_rng(0).standard_normal(6000))
    assert len(track(y, window=256).ids) == 0


def test_errors_cover_the_truth():
    ratios = []
    for seed in range(3):
        y, paths = scenes.crossing(seed, 10)
        tracks = track(y, None, SIGNED, frame_axis=0)
        found = match(tracks.frequencies, paths, 16)
        errors = np.take_along_axis(tracks.frequency_errors[:, :, 0], found.nearest, axis=1)
        ratios.append(np.abs(found.errors[:, :, 0]) / 16 / errors)
    assert 0.85 < np.mean(np.array(ratios) < 2) < 1
    assert np.nanmedian(ratios) > 0.3


def test_a_run_up_with_four_orders_is_one_track():
    y, speed = scenes.run_up(0, seconds=4)
    tracks = track(y, None, (15, 70), fs=2000, window=500, harmonics=[1, 2, 3, 4])
    assert tracks.frequencies.shape == (31, 1, 1)
    assert np.allclose(tracks.frequencies[:, 0, 0], speed(tracks.times), atol=0.02)
    assert np.allclose(tracks.rates, 5, atol=0.2)
    assert np.allclose(abs(tracks.harmonics).mean(axis=(0, 1)), [1, 0.6, 0.4, 0.3], atol=0.02)


def test_the_mains_follow_the_analytic_signal(data_dir):
    y = np.load(data_dir / "measured" / "mains" / "voltage.npy")[:24_000]
    tracks = track(y, None, (49, 51), fs=400, window=400, harmonics=[1, 2, 3])
    reference = scenes.analytic_frequency(y, 400, (45, 55), 400, 200)
    assert tracks.frequencies.shape == (len(reference), 1, 1)
    assert np.abs(tracks.frequencies[4:-4, 0, 0] - reference[4:-4]).max() < 0.002


def test_at_a_time_limit_the_frames_so_far_are_returned():
    y = frames_of(drifting(400, (0.1, 0.2)), 3, (32,), np.random.default_rng(0))
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        tracks = track(y, frame_axis=0, time_limit=1e-9)
    assert tracks.status == "time_limit"
    assert 0 < len(tracks.times) < 400


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((10, 16), {}, "either frame_axis"),
        ((100,), {"frame_axis": 0}, "cut the series with window"),
        ((10, 16), {"window": 8}, "cuts a series"),
        ((100,), {"window": 200}, "longer than the series"),
        ((10, 16), {"frame_axis": 0, "hop": 2}, "step between windows"),
        ((10, 16), {"frame_axis": 0, "snapshot_axis": 0}, "also the snapshot_axis"),
        ((10, 16), {"frame_axis": 0, "agility": [1, 2]}, "one per axis"),
        ((10, 16), {"frame_axis": 0, "decay": (1, 0)}, "not a range"),
        ((10, 16), {"frame_axis": 0, "clutter": (0, 1)}, "holds every frequency"),
        ((10, 16), {"frame_axis": 0, "tau": 1}, "not an option"),
    ],
)
def test_bad_input_is_refused_by_name(shape, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        track(np.ones(shape, complex), **options)
