"""Noise that the model lacks, or has only roughly, gives no line and hides none."""

import numpy as np
import pytest
import scipy.signal

import mdfs_admm
from tests.independent import complex_normal


def counts(draw, seeds, *arguments, **options):
    return [
        len(mdfs_admm.estimate(draw(np.random.default_rng(seed)), *arguments, **options).frequencies)
        for seed in range(seeds)
    ]


@pytest.mark.parametrize(("sensors", "snapshots"), [(64, 200), pytest.param(128, 2000, marks=pytest.mark.long)])
def test_the_notches_that_sources_dig_in_many_snapshots_are_no_floor(sensors, snapshots):
    def draw(rng):
        atoms = np.exp(2j * np.pi * np.outer(np.arange(sensors), [0.1, 0.2, 0.27]))
        return atoms @ complex_normal(rng, (3, snapshots)) + complex_normal(rng, (sensors, snapshots))

    assert counts(draw, 3, None, (0, 0.5), snapshot_axis=1) == [3, 3, 3]


def test_noise_behind_a_steep_filter_has_no_line():
    def draw(rng):
        return scipy.signal.sosfilt(scipy.signal.butter(8, 0.8, output="sos"), rng.standard_normal(1024))[512:]

    assert np.count_nonzero(counts(draw, 10)) <= 1


def test_one_tone_in_band_passed_channels():
    def draw(rng):
        sections = scipy.signal.butter(4, [0.2, 0.6], "bandpass", output="sos")
        noise = scipy.signal.sosfilt(sections, rng.standard_normal((256, 8)), axis=0)[128:]
        return noise + np.cos(2 * np.pi * (0.21 * np.arange(128)[:, None] + rng.random(8)))

    assert counts(draw, 5, snapshot_axis=1).count(1) >= 4


@pytest.mark.parametrize(("shape", "band"), [((300,), None), ((4096,), (0.1, 0.2)), ((48, 16), None)])
def test_noise_that_dies_away_has_no_line(shape, band):
    def draw(rng):
        return (complex_normal(rng, shape).T * np.exp(-4 * np.arange(shape[0]) / shape[0])).T

    assert np.count_nonzero(counts(draw, 6, None, band)) <= 1


@pytest.mark.parametrize(
    ("offset", "size", "stored"),
    [(9.81, 1e-3, lambda y: y.round(4)), (8e6, 5.0, lambda y: y.round().astype(int)), (101325, 0.05, np.float32)],
)
def test_an_offset_does_not_coarsen_the_precision(offset, size, stored):
    wave = np.cos(2 * np.pi * 0.123 * np.arange(1000)) + 0.3 * np.random.default_rng(0).standard_normal(1000)
    result = mdfs_admm.estimate(stored(offset + size * wave))
    assert result.frequencies[:, 0] == pytest.approx([0.123], abs=1e-4)
    assert np.abs(result.amplitudes) == pytest.approx([size], rel=0.05)
    assert result.noise == pytest.approx(0.3 * size, rel=0.1)


def test_errors_cover_a_decay_that_missing_first_samples_hide():
    k, frequencies, decays, covered = np.arange(500), np.array([0.11, 0.23]), np.array([0.004, 0.006]), []
    for rng in map(np.random.default_rng, range(10)):
        y = np.exp(np.outer(k, 2j * np.pi * frequencies - decays)).sum(axis=1) + 0.4 * complex_normal(rng, 500)
        result = mdfs_admm.estimate(np.where(k < 200, np.nan, y), None, (0.05, 0.3))
        truth = decays[np.abs(result.frequencies - frequencies).argmin(axis=1)]
        covered += [*(np.abs(result.decays[:, 0] - truth) < 3 * result.decay_errors[:, 0])]
        covered += [*(np.abs(result.amplitudes - 1) < 3 * result.amplitude_errors)]
    assert len(covered) >= 30
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("snapshots", [5, 40])
def test_noise_per_sample_describes_one_snapshot(snapshots):
    rng, deviations = np.random.default_rng(0), np.geomspace(0.05, 2, 40)
    y = np.exp(0.8j * np.arange(40))[:, None] + deviations[:, None] * complex_normal(rng, (40, snapshots))
    short, whole = (mdfs_admm.estimate(y, noise=own, snapshot_axis=1) for own in (deviations, deviations[:, None]))
    np.testing.assert_array_equal(short.frequency_errors, whole.frequency_errors)


def test_noise_per_snapshot_is_still_taken():
    y = np.exp(0.8j * np.arange(40))[:, None] + 0.1 * complex_normal(np.random.default_rng(0), (40, 5))
    assert len(mdfs_admm.estimate(y, noise=np.full(5, 0.1), snapshot_axis=1).frequencies) == 1


@pytest.mark.parametrize("band", [(0.06, 0.22), (0.04, 0.46)])
def test_a_baseline_and_lines_do_not_stand_for_red_noise_in_many_snapshots(band):
    def draw(rng):
        return scipy.signal.lfilter([0.5], [1, -0.8], rng.standard_normal((200, 200)), axis=0)[100:]

    assert counts(draw, 6, None, band, snapshot_axis=1) == [0] * 6


def test_the_wide_notches_of_lines_in_fading_noise_are_no_floor():
    def draw(rng):
        k = np.arange(100)[:, None]
        lines = np.exp(2j * np.pi * k * [0.08, 0.11, 0.15, 0.19, 0.23, 0.3]) @ complex_normal(rng, (6, 200))
        return lines + np.exp(-3 * k / 100) * complex_normal(rng, (100, 200))

    assert counts(draw, 6, None, (0.05, 0.35), snapshot_axis=1) == [6] * 6


def test_snapshots_do_not_show_the_errors_of_a_local_floor_as_lines():
    """Behind a matrix, only the local floor knows of the colour."""
    matrix = np.random.default_rng(9).standard_normal((64, 128))

    def draw(rng):
        noise = scipy.signal.lfilter([0.5], [1, -0.8], rng.standard_normal((228, 200)), axis=0)[100:]
        return matrix @ (noise + 2 * np.cos(2 * np.pi * (0.3 * np.arange(128)[:, None] + rng.random(200))))

    assert counts(draw, 4, matrix, (0.04, 0.46), snapshot_axis=1) == [1] * 4
