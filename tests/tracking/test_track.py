from mdfs_admm import track
from tests.tracking import scenes
from tests.tracking.scenes import are_whole, match

SIGNED = (-0.5, 0.5)


def test_lines_keep_their_identities_through_a_crossing():
    y, paths = scenes.crossing(0, 10)
    tracks = track(y, None, SIGNED, frame_axis=0)
    assert len(tracks.ids) == 3
    assert are_whole(tracks, paths, 16).all()
    assert match(tracks.frequencies, paths, 16).rmse < 0.02
