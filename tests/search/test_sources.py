"""More sources than sensors: the covariance fit, and when `estimate` chooses it."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.signal

from mdfs_admm import ConvergenceWarning, estimate, union
from tests.arrays import FIVE, FOUR, atoms, bound, misses, snapshots, spread
from tests.independent import complex_normal

BAND = (-0.5, 0.5)
SEVEN = np.array([-0.41, -0.3, -0.13, -0.02, 0.12, 0.29, 0.4])


def at(positions, y, intervals=BAND, **options):
    return estimate(y, None, intervals, positions=np.asarray(positions), snapshot_axis=1, **options)


def assert_found(result, frequencies, *, uncorrelated=True):
    truth = np.reshape(frequencies, (len(frequencies), -1))
    assert (result.status, result.uncorrelated, result.frequencies.shape) == ("solved", uncorrelated, truth.shape)
    scores = np.abs((result.frequencies - truth[:, None]) / result.frequency_errors).max(axis=2)
    assert scores.min(axis=1).max() < 4
    assert len(set(scores.argmin(axis=1))) == len(truth)
    assert result.frequency_errors.max() < 0.02
    return scores.argmin(axis=1)


@pytest.fixture(scope="module")
def seven():
    y, amplitudes = snapshots(np.random.default_rng(0), FIVE, SEVEN, 500)
    return y, amplitudes, at(FIVE, y)


@pytest.mark.long
@pytest.mark.parametrize(("positions", "count", "length"), [(FOUR, 5, 2000), (FIVE, 7, 500)])
def test_errors_reach_the_bound_and_cover(positions, count, length):
    ratios, scores = [], []
    for rng in map(np.random.default_rng, range(16)):
        frequencies = spread(rng, count)
        result = at(positions, snapshots(rng, positions, frequencies, length)[0])
        assert len(result.frequencies) == count
        rows, gaps = misses(result, frequencies)
        ratios.append(gaps / bound(positions, frequencies, length, 0.1))
        scores.append(gaps / result.frequency_errors[rows, 0])
    assert np.sqrt(np.mean(np.square(ratios))) < 1.3
    assert 0.9 <= np.mean(np.array(scores) < 1.96) <= 0.99


@pytest.mark.parametrize(
    ("positions", "count", "length", "decibels"),
    [
        (FOUR, 3, 200, 10),
        (range(4), 3, 200, 10),
        (range(5), 4, 200, 10),
        (range(12), 8, 100, -5),
        (range(12), 9, 16, 10),
        (range(12), 11, 200, 10),
        (FIVE, 7, 500, 300),
        (FIVE, 4, 500, 80),
        ([0, 0.9, 2.7, 4.4, 7.3], 7, 1000, 10),
        ([0, 1, 2, 3, 4, 9, 14, 19, 24, 29], 18, 500, 0),
    ],
)
@pytest.mark.long
def test_arrays_near_and_past_the_limit_of_least_squares(positions, count, length, decibels):
    rng = np.random.default_rng(1)
    frequencies = 0.95 * spread(rng, count)
    assert_found(at(positions, snapshots(rng, positions, frequencies, length, decibels)[0]), frequencies)


def test_every_field_agrees_with_the_others(seven):
    y, amplitudes, result = seven
    rows = assert_found(result, SEVEN)
    assert result.frequency_errors[rows, 0] == pytest.approx(bound(FIVE, SEVEN, 500, 0.1), rel=0.35)
    assert result.x == pytest.approx(atoms(FIVE, result.frequencies) @ result.amplitudes)
    assert result.predict([2.5, 11]) == pytest.approx(atoms([2.5, 11], result.frequencies) @ result.amplitudes)
    assert result.residual == pytest.approx(np.linalg.norm(y - result.x) / np.linalg.norm(y))
    assert result.floor([0.1]) == pytest.approx(result.noise**2)
    assert 0.15 < result.noise < 0.6
    assert np.all(np.diff(result.snr) <= 0)
    assert 10 ** (result.snr / 10) * result.noise**2 / 5 == pytest.approx(np.ones(7), rel=0.25)
    scores = np.abs(result.amplitudes[rows] - amplitudes) / result.amplitude_errors[rows]
    assert np.sqrt(np.mean(scores**2, axis=1)) == pytest.approx(np.ones(7), rel=0.15)
    assert not any(np.any(part) for part in (result.baseline, result.offset, result.decays, result.widths))
    assert "uncorrelated sources" in repr(pickle.loads(pickle.dumps(result)))


def test_a_mask_nans_and_a_matrix_give_the_same(seven):
    y, _, result = seven
    gappy = np.full((500, 10), np.nan, complex)
    gappy[:, FIVE] = 1e6 * y.T
    masked = estimate(gappy, None, (-5, 5), fs=10, snapshot_axis=0)
    assert masked.frequencies / 10 == pytest.approx(result.frequencies, abs=1e-5)
    assert masked.x[:, FIVE] / 1e6 == pytest.approx(result.x.T, abs=1e-3)
    for Phi in np.isin(np.arange(10), FIVE), np.eye(10)[FIVE]:
        other = estimate(y, Phi, BAND, shape=10, snapshot_axis=1)
        assert other.frequencies == pytest.approx(result.frequencies, abs=1e-5)


def test_a_dense_matrix_and_weights():
    rng = np.random.default_rng(2)
    x, Phi = snapshots(rng, np.arange(12), SEVEN, 1000, 300)[0], complex_normal(rng, (5, 12))
    assert_found(estimate(Phi @ x + complex_normal(rng, (5, 1000)), Phi, BAND, shape=12, snapshot_axis=1), SEVEN)
    gains = np.array([1, 2j, -0.7, 1.5, 1 + 1j])[:, None]
    y = gains * x[FIVE] + 0.3 * complex_normal(rng, (5, 1000))
    assert_found(estimate(y, gains * np.eye(10)[FIVE], BAND, shape=10, snapshot_axis=1), SEVEN)


@pytest.mark.long
def test_a_ring():
    rng, angles = np.random.default_rng(3), 2 * np.pi * np.arange(7) / 7
    positions = 1.1 * np.column_stack([np.cos(angles), np.sin(angles)])
    frequencies = np.array([[u, v] for u in (-0.6, 0, 0.6) for v in (-0.6, 0, 0.6)]) + rng.uniform(-0.1, 0.1, (9, 2))
    result = at(positions, snapshots(rng, positions, frequencies, 1000)[0], [(-1, 1), (-1, 1)])
    rows = assert_found(result, frequencies)
    assert result.frequency_errors[rows] == pytest.approx(bound(positions, frequencies, 1000, 0.1), rel=0.3)


def test_real_snapshots_on_an_offset():
    rng, positions = np.random.default_rng(4), np.array([0, 1, 2, 6, 10, 13])
    frequencies = np.array([0.08, 0.19, 0.31, 0.42])
    y, amplitudes = snapshots(rng, positions, frequencies, 1000)
    result = at(positions, y.real, (0, 0.5))
    rows = assert_found(result, frequencies)
    assert result.frequency_errors[rows, 0] == pytest.approx(
        bound(positions, frequencies, 1000, 0.05, real=True), rel=0.3
    )
    result = at(positions, 5 + y.real, (0, 0.5))
    rows = assert_found(result, frequencies)
    assert result.offset.mean() == pytest.approx(5, abs=0.1)
    assert result.x == pytest.approx(result.offset + (atoms(positions, result.frequencies) @ result.amplitudes).real)
    scores = np.abs(result.amplitudes[rows] - amplitudes) / result.amplitude_errors[rows]
    assert np.sqrt(np.mean(scores**2, axis=1)) == pytest.approx(np.ones(4), rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize("positions", [FIVE, [0, 1.1, 3.9, 6.7, 9.2]])
def test_sources_outside_the_prior_are_listed_apart(positions):
    y = snapshots(np.random.default_rng(5), positions, SEVEN, 2000)[0]
    result = at(positions, y, union((-0.35, -0.07), (0.05, 0.35)))
    assert_found(result, SEVEN[[1, 2, 4, 5]])
    assert np.sort(result.outside.frequencies[:, 0]) == pytest.approx(SEVEN[[0, 3, 6]], abs=0.01)
    assert result.outside.amplitudes.shape == (3, 2000)


@pytest.mark.long
def test_order(seven):
    y = seven[0]
    assert_found(at(FIVE, y[:, :60], order=7), SEVEN)
    spare = at(FIVE, y, order=8)
    assert len(spare.frequencies) == 8
    assert misses(spare, SEVEN)[1].max() < 0.01
    with pytest.raises(ValueError, match="more than the snapshots' covariance shows; the most found is 8"):
        at(FIVE, y, order=9)
    with pytest.raises(ValueError, match="spacings of 5 sensors can determine; the largest order is 9"):
        at(FIVE, y, order=10)
    with pytest.raises(ValueError, match="the largest order is 3"):
        at(FIVE, y[:, :2], order=7)


@pytest.mark.long
def test_stated_noise():
    rng, deviations = np.random.default_rng(6), np.array([0.2, 0.2, 2, 0.5, 0.2])[:, None]
    x = snapshots(rng, FIVE, SEVEN, 1000, 300)[0]
    known = at(FIVE, x + 0.3 * complex_normal(rng, x.shape), noise=0.3)
    assert_found(known, SEVEN)
    assert known.noise == pytest.approx(0.3)
    y = x + deviations * complex_normal(rng, x.shape)
    for noise in deviations, None:
        result = at(FIVE, y, noise=noise)
        assert_found(result, SEVEN)
        assert result.noise == pytest.approx(np.sqrt(np.mean(deviations**2)), rel=0.15)


def test_an_outlier_is_kept_out_of_the_covariance_and_the_amplitudes(seven):
    y, amplitudes = seven[0].copy(), seven[1]
    y[2, 17] = 300
    with pytest.warns(UserWarning, match="1 of 2500 samples"):
        result = at(FIVE, y)
    rows = assert_found(result, SEVEN)
    assert np.all(np.abs(result.amplitudes[rows, 17] - amplitudes[:, 17]) < 3 * result.amplitude_errors[rows, 17])
    assert np.all(result.amplitude_errors[:, 17] > result.amplitude_errors[:, 16])


def test_verbose_and_the_time_limit(seven, capsys):
    at(FIVE, seven[0], verbose=True)
    assert "uncorrelated sources: 7 lines in the prior" in capsys.readouterr().out
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        assert at(FIVE, seven[0], order=7, time_limit=1e-6).status == "time_limit"


@pytest.mark.parametrize("fault", ["none", "coherent", "correlated", "gains", "noisy sensor", "noise alone"])
def test_a_few_sources_need_no_search_of_the_covariance(fault, capsys):
    rng, frequencies = np.random.default_rng(7), np.array([-0.3, 0.05, 0.31])
    y = snapshots(rng, np.arange(12), frequencies, 200, 10, {"coherent": 1, "correlated": 0.6}.get(fault, 0))[0]
    if fault == "gains":
        y *= 1 + 0.05 * complex_normal(rng, (12, 1))
    if fault == "noisy sensor":
        y[4] += 10 * complex_normal(rng, 200)
    if fault == "noise alone":
        y, frequencies = complex_normal(rng, y.shape), np.zeros(0)
    result = at(range(12), y, verbose=True)
    assert np.sort(result.frequencies[:, 0]) == pytest.approx(frequencies, abs=0.005)
    assert not result.uncorrelated
    assert "uncorrelated" not in capsys.readouterr().out + repr(result)


def test_many_correlated_sources_stay_with_least_squares():
    rng = np.random.default_rng(8)
    frequencies = 0.95 * spread(rng, 8)
    y = snapshots(rng, np.arange(12), frequencies, 200, correlation=0.5)[0]
    assert_found(at(range(12), y), frequencies, uncorrelated=False)


@pytest.mark.parametrize(
    ("positions", "count", "correlation", "seeds"),
    [
        (range(4), 2, 1, range(3)),
        (FOUR, 2, 1, [9, 14, 15, 24, 31, 35, 36]),  # side lobes are found first, or a loud sensor looks noisy
        (range(8), 6, 0.7, [11]),  # so few dimensions are left that white noise looks uneven
    ],
)
@pytest.mark.long
def test_correlated_sources_on_few_sensors_keep_their_number(positions, count, correlation, seeds):
    for rng in map(np.random.default_rng, seeds):
        frequencies = spread(rng, count)
        result = at(positions, snapshots(rng, positions, frequencies, 200, correlation=correlation)[0])
        assert_found(result, frequencies, uncorrelated=False)


def test_coherent_sources_that_need_not_be_unique_come_with_a_warning():
    y = snapshots(np.random.default_rng(0), range(5), SEVEN[[0, 3, 5]], 200, 30, correlation=1)[0]
    with pytest.warns(UserWarning, match="the sources are coherent"):
        assert_found(at(range(5), y), SEVEN[[0, 3, 5]], uncorrelated=False)


def test_noise_alone_gives_no_line_on_a_sparse_array():
    for rng in map(np.random.default_rng, range(10)):
        assert len(at(FOUR, complex_normal(rng, (4, 100))).frequencies) == 0


def test_coloured_noise_is_not_taken_for_sources():
    noise = scipy.signal.lfilter([1], [1, -0.7], complex_normal(np.random.default_rng(9), (50, 200)), axis=0)[-12:]
    with pytest.warns(UserWarning, match="smooth spectrum"):
        assert not at(range(12), noise).uncorrelated


@pytest.mark.long
@pytest.mark.parametrize(("positions", "count", "correlation"), [(FOUR, 8, 0), (FIVE, 12, 0), (FIVE, 7, 0.5)])
def test_what_no_model_explains_is_never_a_silent_line(positions, count, correlation):
    for rng in map(np.random.default_rng, range(4)):
        y = snapshots(rng, positions, spread(rng, count), 2000, correlation=correlation)[0]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = at(positions, y)
        assert caught or len(result.frequencies) == 0


def test_aliases_widen_the_errors_and_a_prior_removes_them():
    frequencies = np.array([0.04, 0.15, 0.26, 0.35, 0.46])
    y = np.full((13, 2000), np.nan, complex)
    y[2 * FOUR] = snapshots(np.random.default_rng(10), 2 * FOUR, frequencies, 2000)[0]
    with pytest.warns(UserWarning, match="other frequencies explain"):
        assert estimate(y, None, BAND, snapshot_axis=1).frequency_errors.min() > 0.01
    assert_found(estimate(y, None, (0, 0.49), snapshot_axis=1), frequencies)
