"""`directions_many`, and its results as a table."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mdfs_admm
from tests.directions.scenes import RING, snapshots, steering
from tests.independent import complex_normal

RNG = np.random.default_rng(0)
YS = [
    snapshots(RNG, steering(RING, [10, 100]) * [2, 1]),
    complex_normal(RNG, (8, 50)),
    snapshots(RNG, steering(RING, 20)),
]


def test_the_results_are_those_of_single_calls():
    singles = [mdfs_admm.directions(y, RING, wavelength=1).azimuths.tolist() for y in YS]
    with ThreadPoolExecutor(2) as pool:
        for executor in None, pool:
            results = mdfs_admm.directions_many(iter(YS), RING, executor=executor, wavelength=1)
            assert [result.azimuths.tolist() for result in results] == singles


def test_a_bad_stretch_leaves_the_others_and_their_table():
    with pytest.raises(mdfs_admm.BatchError) as caught:
        mdfs_admm.directions_many([*YS[:2], YS[2][:5], YS[2]], RING, wavelength=1)
    columns = mdfs_admm.table(caught.value.results)
    assert list(caught.value.errors) == [2]
    assert (columns["result"].tolist(), columns["source"].tolist()) == ([0, 0, 3], [0, 1, 0])
    assert columns["azimuth"] == pytest.approx([10, 100, 20], abs=1)
    assert np.isinf(columns["distance"]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either wavelength"),
        ({"wavelength": 1, "window": 3}, "not an option of directions"),
        ({"wavelength": 1, "order": -1}, "order"),
        ({"fs": 1, "speed": (2, 1)}, "lower first"),
    ],
)
def test_a_bad_option_is_refused_before_any_stretch_runs(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mdfs_admm.directions_many(YS, RING, **options)
