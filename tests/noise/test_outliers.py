import warnings

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm._engine.noise.outliers import find_outliers
from tests import instruments, noises
from tests.independent import complex_normal, signal
from tests.marks import OUTLIERS, expecting


def flagged(y):
    return np.flatnonzero(find_outliers(y[:, None], np.isrealobj(y), 0.0, np.arange(len(y))))


@pytest.mark.parametrize("length", [24, 100, 5000])
def test_gaussian_noise_loses_no_sample(length):
    rng = np.random.default_rng(0)
    assert (
        sum(len(flagged(y)) for _ in range(200) for y in (rng.standard_normal(length), complex_normal(rng, length)))
        == 0
    )


def test_a_lull_in_a_loud_ring_down_is_no_edge_of_a_burst():
    records = [instruments.crowded_spectrum(np.random.default_rng(seed), 4096)[0]["y"] for seed in range(10)]
    assert [len(flagged(y)) for y in records] == [0] * 10


def test_a_random_walk_with_gaps_loses_no_sample():
    rng, lost = np.random.default_rng(6), 0
    for _ in range(300):
        times = np.flatnonzero(rng.random(1024) < 0.6)
        lost += find_outliers(np.cumsum(rng.standard_normal(1024))[times, None], True, 0.0, times).sum()
    assert lost == 0


def test_coarse_quantisation_loses_no_sample():
    assert len(flagged(np.rint(0.3 * np.random.default_rng(1).standard_normal(2000)))) == 0


@pytest.mark.long
@pytest.mark.parametrize("places", [[0], [1023], [500, 501], [3, 9, 15, 700], list(range(30)), list(range(1000, 1024))])
def test_wild_samples_are_set_aside_wherever_they_are(places):
    y, f = instruments.cosine(np.random.default_rng(2))
    y[places] = -9999
    with pytest.warns(UserWarning, match=f"{len(places)} of 1024 samples .* outliers"):
        result = mdfs_admm.estimate(y, None, noises.BAND)
    assert np.flatnonzero(result.outliers).tolist() == places
    assert instruments.is_the_line(result, f, within=0.02)
    assert f"{len(places)} outlier" in str(result)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kept = mdfs_admm.estimate(y, None, noises.BAND, outliers=False)
    assert not kept.outliers.any()
    assert [warning.category for warning in caught] == [mdfs_admm.ConvergenceWarning] * (kept.status == "uncertified")


def test_outliers_are_shaped_like_y():
    rng = np.random.default_rng(3)
    x = signal([[0.2, 0.3]], [1], (12, 14)) * complex_normal(rng, (3, 1, 1))
    y = x + 0.05 * complex_normal(rng, x.shape)
    y[:, 4, 5], y[1, 7, 2] = np.nan, 80
    with expecting(OUTLIERS):
        result = mdfs_admm.estimate(y, None, [(0.1, 0.3), (0.2, 0.4)], snapshot_axis=0)
    assert np.argwhere(result.outliers).tolist() == [[1, 7, 2]]
    np.testing.assert_allclose(result.frequencies, [[0.2, 0.3]], atol=2e-3)
    mask = np.isfinite(y[1])
    with expecting(OUTLIERS):
        result = mdfs_admm.estimate(y[1][mask], mask, [(0.1, 0.3), (0.2, 0.4)])
    assert y[1][mask][result.outliers].tolist() == [80]


@pytest.mark.parametrize("name", ["a fast decay", "tones in phase"])
def test_large_samples_that_are_signal_stay(name):
    k = np.arange(512)
    x = (
        np.exp((2j * np.pi * 0.2 - 0.15) * k)
        if name == "a fast decay"
        else signal(np.arange(8, 20)[:, None] / 64, [1] * 12, (512,))
    )
    result = mdfs_admm.estimate(x + 0.005 * complex_normal(np.random.default_rng(4), 512), None, (0.1, 0.32))
    assert not result.outliers.any()
    assert len(result.amplitudes) == (1 if name == "a fast decay" else 12)


def test_an_outlier_in_one_of_a_few_snapshots_hides_no_weak_line():
    amplitudes = complex_normal(np.random.default_rng(5), (3, 3)) * [1, 1, 100]
    y = np.array([signal([[0.08], [0.12], [0.2]], c, (64,)) for c in amplitudes])
    y[0, [10, 41]] = 1e5
    with expecting(OUTLIERS):
        result = mdfs_admm.estimate(y, None, (0.06, 0.135), snapshot_axis=0)
    np.testing.assert_allclose(np.sort(result.frequencies[:, 0]), [0.08, 0.12], atol=1e-9)
    assert np.argwhere(result.outliers).tolist() == [[0, 10], [0, 41]]


def test_zeros_have_no_outlier():
    assert not mdfs_admm.estimate(np.zeros(100)).outliers.any()
