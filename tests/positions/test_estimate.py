import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import estimate
from tests import instruments, oracles
from tests.independent import complex_normal, relative, signal
from tests.marks import OUTLIERS, expecting


@pytest.mark.long
@pytest.mark.parametrize("name", oracles.SAMPLINGS)
def test_statistics(name):
    right, ratio, coverage = oracles.scattered(name, range(15))
    assert right == 1
    assert ratio <= 1.1
    assert coverage >= 0.88


def test_an_even_grid_gives_the_grids_answer():
    rng = np.random.default_rng(0)
    y, order = signal([[0.11], [0.2]], [1, 0.5j], (80,)) + 0.1 * complex_normal(rng, 80), rng.permutation(80)
    grid, placed = estimate(y, None, (0.5, 3), fs=10), estimate(y[order], None, (0.5, 3), positions=5 + order / 10)
    for name in "frequencies", "frequency_errors", "amplitudes", "snr":
        np.testing.assert_allclose(getattr(placed, name), getattr(grid, name), rtol=1e-5)
    np.testing.assert_allclose(placed.x, grid.x[order], atol=1e-5)


def test_a_decay_a_trend_outliers_and_stated_noise_at_once():
    rng = np.random.default_rng(1)
    t, errors = rng.uniform(0, 50, 400), rng.uniform(0.02, 0.2, 400)

    def truth(t):
        return 3 * np.exp(-0.04 * t) * np.cos(2 * np.pi * 1.7 * t) + 10 + 0.2 * t

    y = truth(t) + errors * rng.standard_normal(400)
    y[[7, 300]] = -9999
    with expecting(OUTLIERS):
        result = mdfs_admm.estimate(y, None, (1, 2.5), positions=t, noise=errors)
    assert instruments.are_the_modes(result, [1.7], [0.04])
    assert np.flatnonzero(result.outliers).tolist() == [7, 300]
    np.testing.assert_allclose(result.baseline, 10 + 0.2 * t, atol=0.05)
    assert relative(result.predict(np.linspace(1, 49, 77)), truth(np.linspace(1, 49, 77))) < 2e-3


def test_red_noise_at_uneven_times_gives_no_line():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.uniform(0, 500, 500))
        walk = np.cumsum(np.sqrt(np.diff(t, prepend=0)) * rng.standard_normal(500))
        assert len(mdfs_admm.estimate(walk, None, (0.02, 0.2), positions=t).amplitudes) == 0


@pytest.mark.parametrize(("jitter", "is_ambiguous"), [(0.002, True), (0.3, False)])
def test_nightly_aliases_are_named_unless_the_data_exclude_them(jitter, is_ambiguous):
    rng = np.random.default_rng(2)
    t = np.arange(120) + rng.uniform(-jitter, jitter, 120)
    y = np.cos(2 * np.pi * 0.23 * t) + 0.3 * rng.standard_normal(120)
    if is_ambiguous:
        with pytest.warns(UserWarning, match=r"aliases.*\[0\.(2[23]|7[67]).*\[0\.(2[23]|7[67])"):
            estimate(y, None, (0.1, 0.9), positions=t)
    else:
        assert instruments.is_the_line(estimate(y, None, (0.1, 0.9), positions=t), 0.23)


def test_snapshots_on_an_uneven_axis_by_an_even_one_with_two_boxes():
    rng, truth = np.random.default_rng(3), [[1.3, 0.1], [2.6, 0.35]]
    positions = (rng.uniform(0, 20, 30), None)
    x = np.exp(2j * np.pi * (positions[0][:, None, None] * [1.3, 2.6] + np.arange(8)[:, None] * [0.1, 0.35]))
    y = x @ (complex_normal(rng, (2, 4)) * [[3], [1]]) + 0.05 * complex_normal(rng, (30, 8, 4))
    prior = mdfs_admm.union([(1, 1.5), (0, 0.2)], [(2.4, 3), (0.3, 0.4)])
    result = estimate(y, None, prior, positions=positions, snapshot_axis=2)
    np.testing.assert_allclose(result.frequencies[np.argsort(result.frequencies[:, 0])], truth, atol=1e-3)


@pytest.mark.parametrize(
    ("band", "far", "real"), [((0.05, 0.1), 0.8, True), ((0.01, 0.03), -0.6, False), ((5.0, 5.1), 5.9, False)]
)
def test_a_strong_line_far_from_the_band_hides_none(band, far, real):
    rng = np.random.default_rng(0)
    times, weak = np.sort(rng.uniform(0, 500, 500)), np.mean(band)
    y = np.exp(2j * np.pi * np.outer(times, [weak, far])) @ [1, 1000] + complex_normal(rng, 500)
    result = estimate(y.real if real else y, None, band, positions=times)
    assert result.frequencies[:, 0] == pytest.approx([weak], abs=3e-4)
    assert result.outside.frequencies[:, 0] == pytest.approx([far], abs=1e-6)


def test_many_snapshots_keep_the_scan_of_the_surroundings(monkeypatch):
    monkeypatch.setattr("mdfs_admm._engine.geometry.points._MOST_NODES", 20_000)
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 2000, 2000))
    lines = np.exp(2j * np.pi * np.outer(times, [0.015, 0.03])) @ complex_normal(rng, (2, 10))
    result = estimate(lines + complex_normal(rng, (2000, 10)), None, (0.01, 0.02), positions=times, snapshot_axis=1)
    assert result.outside.frequencies[:, 0] == pytest.approx([0.03], abs=1e-4)
