import pickle
from pathlib import Path

import numpy as np
import pytest

from mdfs_admm import Tracker, track
from tests.tracking import scenes

SIGNED = (-0.5, 0.5)


@pytest.fixture(scope="module")
def y():
    return scenes.crossing(0, 10)[0][:40]


def fed(frames, tracker=None):
    tracker = tracker or Tracker(None, SIGNED)
    for frame in frames:
        tracker.update(frame)
    return tracker


def assert_same(tracks, others):
    assert len(tracks.ids) == 3
    assert np.array_equal(tracks.ids, others.ids)
    assert np.allclose(tracks.frequencies, others.frequencies, atol=1e-9, equal_nan=True)


def test_frame_by_frame_gives_the_tracks_of_the_whole_record(y):
    assert_same(fed(y).tracks(), track(y, None, SIGNED, frame_axis=0))


def test_each_line_keeps_its_id(y):
    tracker = fed(y[:10])
    results = [tracker.update(frame) for frame in y[10:]]
    assert len({tuple(result.ids[np.argsort(result.frequencies[:, 0])]) for result in results}) == 1
    assert sorted(results[-1].ids) == [0, 1, 2]


def test_a_pickled_tracker_resumes(y):
    assert_same(fed(y[20:], pickle.loads(pickle.dumps(fed(y[:20])))).tracks(), fed(y).tracks())


def test_a_refused_frame_and_a_look_at_the_tracks_change_nothing(y):
    tracker = fed(y[:20])
    with pytest.raises(ValueError, match=r"shape \(15,\), and the earlier ones had \(16,\)"):
        tracker.update(y[20, :15])
    tracker.tracks()
    assert_same(fed(y[20:], tracker).tracks(), fed(y).tracks())


def test_a_lost_frame_gives_the_predictions(y):
    tracker = fed(y[:19])
    last, lost = tracker.update(y[19]), tracker.update(None)
    assert np.array_equal(np.sort(lost.ids), np.sort(last.ids))
    assert np.allclose(np.sort(lost.frequencies, axis=0), np.sort(last.frequencies, axis=0), atol=0.005)
    assert np.isnan(tracker.tracks().noise[-1])


def test_memory_is_bounded_while_lines_come_and_go():
    rng, tracker, sizes = np.random.default_rng(0), Tracker(history=20), []
    for _ in range(24):
        fed(scenes.frames_of(np.tile([[0.1], [rng.uniform(0.3, 0.9)]], (15, 1, 1)), 4, (16,), rng), tracker)
        sizes.append(len(pickle.dumps(tracker)))
    assert max(sizes[12:]) < 1.3 * max(sizes[:12])
    assert tracker.tracks().times.tolist() == list(range(340, 360))


def test_a_tracker_that_an_earlier_release_pickled_resumes():
    """It has had 20 windows of a cosine at 0.1 + 2e-5·k, and of another that has ended."""
    tracker, tracks, rest = pickle.loads((Path(__file__).parent / "released_tracker.pickle").read_bytes())
    assert np.allclose(tracker.tracks().frequencies, tracks.frequencies, equal_nan=True)
    assert "2 in 20 frames" in repr(tracks)
    rest[-1, 3] = np.nan
    later = fed(rest, tracker).tracks()
    assert np.array_equal(later.ids, tracks.ids)
    assert np.allclose(later.frequencies[:, 0, 0], 0.1 + 2e-5 * (32 * np.arange(40) + 15.5), atol=5e-4)
