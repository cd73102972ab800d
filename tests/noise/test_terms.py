"""Each term of the noise whitens what it stands for, and has determinant 1, so that all share one likelihood."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from mdfs_admm._engine.noise import variances
from mdfs_admm._engine.noise.autoregression import Autoregression, fibres_of, fit_autoregression
from mdfs_admm._engine.noise.model import WHITE
from mdfs_admm._engine.noise.outliers import Outliers
from mdfs_admm._engine.noise.peaks import Peak, Series
from mdfs_admm._engine.noise.segments import Segments
from tests import noises
from tests.independent import complex_normal


def check_whitens(term, covariance):
    noise, unit = WHITE.then(term), np.eye(len(covariance), dtype=complex)
    matrix = noise.whiten(unit)
    white = matrix @ covariance @ matrix.conj().T
    np.testing.assert_allclose(white / white[0, 0], unit, atol=1e-7)
    assert np.linalg.slogdet(matrix)[1] == pytest.approx(0, abs=1e-7)
    np.testing.assert_allclose(noise.adjoint(unit), matrix.conj().T, atol=1e-9)


def fibre(length):
    return fibres_of(np.arange(length)[None], (length,), np.ones(length, bool))[0]


def test_an_autoregression_whitens_from_the_first_sample():
    polynomial = np.poly([0.9j, -0.5, 0.7 + 0.2j])
    lags = np.fft.ifft(np.abs(np.fft.fft(polynomial, 4096)) ** -2)[:64]
    check_whitens(Autoregression(fibre(64), polynomial, 0.0), scipy.linalg.toeplitz(lags))


def test_an_autoregression_is_found_only_where_there_is_one():
    white = complex_normal(np.random.default_rng(0), (2000, 1))
    assert fit_autoregression(fibre(2000), white, False) is None
    term = fit_autoregression(fibre(2000), scipy.signal.lfilter([1], [1, -1.2, 0.6], white, axis=0), False)
    np.testing.assert_allclose(term.polynomial, [1, -1.2, 0.6], atol=0.06)


def test_no_pole_is_narrower_than_two_bins():
    tone = np.exp(1j * np.arange(256))[:, None] + 1e-3 * complex_normal(np.random.default_rng(1), (256, 1))
    poles = np.roots(fit_autoregression(fibre(256), tone, False).polynomial)
    assert np.abs(poles).max() == pytest.approx(np.exp(-2 * np.pi / 256))


@pytest.mark.parametrize("real", [False, True])
def test_a_peak_whitens_at_uneven_times(real):
    rng = np.random.default_rng(2)
    times = np.sort(rng.uniform(0, 100, 80))
    series = Series(0, np.arange(80), np.diff(times, prepend=times[0]), np.ones(80), 100.0, 0.8, real)
    residual = 3 * np.cos(1.3 * times + np.sin(times / 9))[:, None] + rng.standard_normal((80, 1))
    peak = Peak(series, residual + 0j, np.array([0.2, -2.0, -1.0]), 1.4, 10.0)
    lags, (decay, growth) = times[:, None] - times, np.exp(peak.place[1:])
    walk = growth / (2 * decay) * np.exp(2j * np.pi * peak.place[0] * lags - decay * np.abs(lags))
    check_whitens(peak, np.eye(80) + (2 * walk.real if real else walk))
    assert peak.gain > 0


def test_segments_find_the_levels_of_a_spectrum():
    levels = np.repeat([1.0, 100, 5], [150, 60, 190])
    residual = np.sqrt(levels)[:, None] * complex_normal(np.random.default_rng(3), (400, 1))
    term = Segments(np.arange(400), 4096, residual, np.ones(400), False, 2)
    assert term.count == 3
    assert np.log(term.weights).sum() == pytest.approx(0, abs=1e-9)
    assert np.median(np.abs(np.log(term.weights**2 * levels / np.exp(np.log(levels).mean())))) < 0.2


def test_rows_are_weighed_by_their_variances():
    deviations = np.array([1.0, 30, 2, 0.5])
    check_whitens(variances.RowVariances(deviations, np.ones(4, bool), 0.0), np.diag(deviations**2))


def test_snapshots_get_variances_only_if_they_differ():
    white, sizes = complex_normal(np.random.default_rng(4), (200, 5)), np.array([0.1, 0.5, 1, 2, 10])
    assert variances.SnapshotVariances(white, 2, 200).gain < 0
    term = variances.SnapshotVariances(white * sizes, 2, 200)
    assert term.gain > 100
    np.testing.assert_allclose(term.scales, sizes, rtol=0.15)


def test_snapshots_are_worth_the_rank_of_what_repeats_in_them():
    rng = np.random.default_rng(5)
    assert variances.worth(complex_normal(rng, (12, 200)), 12, False) == 200
    assert 2 < variances.worth(complex_normal(rng, (12, 3)) @ complex_normal(rng, (3, 200)), 12, False) < 5


def test_an_outlier_is_a_sample_with_its_own_variance():
    residual, flags = complex_normal(np.random.default_rng(6), (100, 1)), np.arange(100)[:, None] == 40
    residual[40] = 50
    term = Outliers(flags, residual, residual, False)
    np.testing.assert_array_equal(WHITE.then(term).whiten_data(residual), residual * ~flags)
    assert (term.excluded, term.own_misfit) == (1, pytest.approx(np.log(50**2 / 2) + 1))
    assert term.penalty > np.log(100)


def test_gaps_near_the_ends_of_steep_noise_do_not_spoil_its_fit():
    """In log-likelihood, beside the coefficients of the whole record. Those have a few more, worth 3 each."""
    losses = []
    for rng in map(np.random.default_rng, range(8)):
        y, kept = noises.coloured("low-passed", rng)[:, None] + 0j, rng.random(1024) > 0.2
        kept[[2, 3, 5, -3, -4]] = False
        whole, gappy = (
            fibres_of(np.flatnonzero(own)[None], (1024,), np.ones(own.sum(), bool))[0] for own in (kept | True, kept)
        )
        ideal = Autoregression(gappy, fit_autoregression(whole, y, True).polynomial, 0)
        sizes = [np.linalg.norm(term(y[kept].T)) for term in (fit_autoregression(gappy, y[kept], True), ideal)]
        losses.append(kept.sum() * np.log(sizes[0] / sizes[1]))
    assert np.mean(losses) < 30
