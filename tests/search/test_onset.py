"""Signals that start after the record does."""

import numpy as np
import pytest

import mdfs_admm
from tests.instruments import BAND, are_the_modes
from tests.marks import LATE, OUTLIERS, expecting
from tests.noises import FILTERS, coloured

K, F, DECAY = np.arange(1024.0), 0.047, 0.01


def ring_down(start, times=K, decay=DECAY, rise=1e-9):
    since = np.maximum(times - start, 0)
    x = np.exp(-decay * since) * np.cos(2 * np.pi * F * since + 1) * -np.expm1(-since / rise)
    return 2 + x + 0.01 * np.random.default_rng(0).standard_normal(len(times))


@pytest.mark.parametrize(("start", "decay"), [(100.5, DECAY), (400.5, DECAY), (300.5, 0), (500.5, 0.1)])
def test_the_lead_in_is_set_aside_and_named(start, decay):
    with pytest.warns(UserWarning, match=r"the signal starts late, so the first \d+ samples"):
        result = mdfs_admm.estimate(ring_down(start, decay=decay), None, BAND)
    assert are_the_modes(result, [F], [decay]), result
    assert result.outliers[start > K].all()
    assert result.outliers.sum() < start + 4
    assert result.offset == pytest.approx(2, abs=0.002)


@pytest.mark.parametrize("start", [0.5, 1.5, 2.5, 5.5])
def test_a_few_quiet_samples_do_not_cost_the_line(start):
    with expecting(f"{OUTLIERS}|{LATE}"):
        result = mdfs_admm.estimate(ring_down(start), None, BAND)
    assert result.frequencies[0, 0] == pytest.approx(F, abs=4e-5)
    assert result.decays[0, 0] == pytest.approx(DECAY, rel=0.03)


def test_a_soft_rise_is_no_line():
    with expecting(LATE):
        assert are_the_modes(mdfs_admm.estimate(ring_down(100, rise=3), None, BAND), [F], [DECAY])


def test_a_late_start_at_unsorted_uneven_times():
    times = np.random.default_rng(1).uniform(0, 1024, 700)
    with expecting(LATE):
        result = mdfs_admm.estimate(ring_down(200, times), None, BAND, positions=times)
    assert are_the_modes(result, [F], [DECAY]), result
    assert result.outliers[times < 200].all()


def test_the_snr_counts_only_the_samples_that_were_fitted():
    y = ring_down(400.5)
    with expecting(LATE):
        assert mdfs_admm.estimate(y, None, BAND).snr == pytest.approx(
            mdfs_admm.estimate(y[401:], None, BAND).snr, abs=0.3
        )


def test_the_baseline_is_held_before_the_first_fitted_sample():
    y = np.cos(2 * np.pi * F * K) + 5 * np.sin(K / 100) + 0.01 * np.random.default_rng(0).standard_normal(1024)
    result = mdfs_admm.estimate(np.where(K < 400, np.nan, y), None, BAND, decay=0)
    assert np.abs(result.x).max() < 10


def test_every_sample_is_kept_on_request():
    assert not mdfs_admm.estimate(ring_down(30.5)[:128], None, BAND, outliers=False).outliers.any()


def test_a_beat_that_starts_at_its_null_has_no_lead_in():
    y = np.cos(2 * np.pi * F * K) - np.cos(2 * np.pi * (F + 0.002) * K)
    result = mdfs_admm.estimate(y + 0.05 * np.random.default_rng(0).standard_normal(1024), None, BAND)
    assert are_the_modes(result, [F, F + 0.002], [0, 0]), result


@pytest.mark.parametrize("seed", range(4))
def test_three_close_tones_that_start_in_a_long_null_have_no_lead_in(seed):
    rng, truth = np.random.default_rng(seed), F + np.array([-0.8, 0, 0.8]) / 1024
    times = rng.uniform(0, 1024, 200)
    y = np.cos(2 * np.pi * np.outer(times - 200, truth)) @ [0.6, -1, 0.6] + 0.1 * rng.standard_normal(200)
    assert not mdfs_admm.estimate(y, None, BAND, positions=times).outliers.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_line_that_grows_out_of_the_noise_has_no_lead_in(seed):
    y = np.exp(0.006 * (K - 1024)) * np.cos(2 * np.pi * F * K)
    result = mdfs_admm.estimate(y + 0.01 * np.random.default_rng(seed).standard_normal(1024), None, BAND)
    assert result.frequencies[:, 0] == pytest.approx([F], abs=1e-3)
    assert not result.outliers.any()


@pytest.mark.parametrize("name", FILTERS)
def test_noise_that_starts_late_loses_no_sample(name):
    y = coloured(name, np.random.default_rng(0))
    y[:40] = y[40] + (y[:40] - y[40]) / 10
    assert not mdfs_admm.estimate(y, None, BAND).outliers.any()
