"""The score is a Gaussian likelihood with the same constants for every noise, plus penalties that hold their chance."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.stats

from mdfs_admm._engine.noise.autoregression import Autoregression, fibres_of
from mdfs_admm._engine.noise.model import WHITE
from mdfs_admm._engine.search.own_noise import under_own_noise
from mdfs_admm._engine.search.penalties import for_line
from mdfs_admm._engine.search.score import Scorer
from tests.independent import complex_normal, signal

BAND = (0.1, 0.3)


def likelihood(residual, covariance):
    """Negative, and at the noise's likeliest size."""
    cost = np.vdot(residual, np.linalg.solve(covariance, residual)).real
    return len(residual) * np.log(cost) + np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("missing", [0, 0.3])
def test_noise_models_differ_by_their_exact_likelihoods(fit, missing):
    rng, pole = np.random.default_rng(0), 0.8j
    y, kept = scipy.signal.lfilter([1], [1, -pole], complex_normal(rng, 100)), rng.random(100) >= missing
    white = fit(np.where(kept, y, np.nan), BAND)
    (fibres,) = fibres_of(np.flatnonzero(kept)[None], (100,), np.ones(kept.sum(), bool))
    red = white.under(Scorer(white.scorer.record, WHITE.then(Autoregression(fibres, np.array([1, -pole]), 7.0))))
    covariance = scipy.linalg.toeplitz(pole ** np.arange(100))[np.ix_(kept, kept)]
    expected = likelihood(y[kept], covariance) - likelihood(y[kept], np.eye(kept.sum()))
    assert red.score - white.score == pytest.approx(expected + 7, abs=1e-6)


def test_a_line_gains_its_likelihood_less_its_penalty(fit):
    y = signal([[0.2]], [0.5], (400,)) + complex_normal(np.random.default_rng(1), 400)
    none, one = fit(y, BAND), fit(y, BAND, [0.2])
    atom = signal(one.model.frequencies, [1], (400,))
    gain = 400 * np.log(np.vdot(y, y).real / (np.vdot(y, y).real - abs(np.vdot(atom, y)) ** 2 / 400))
    assert none.score - one.score == pytest.approx(gain - one.penalty, abs=1e-3)
    assert one.penalty == pytest.approx(for_line(np.array([[80.0]]), 1, 1e-3), rel=0.02)


@pytest.mark.parametrize("snapshots", [1, 5])
def test_noise_exceeds_the_penalty_of_a_line_with_the_stated_chance(snapshots):
    """Rice's rate has the density at that height where the penalty takes the tail, which is larger with snapshots."""
    noise = complex_normal(np.random.default_rng(2), (1500, snapshots, 64))
    heights = (np.abs(np.fft.fft(noise, 512)[..., :256]) ** 2).sum(axis=1).max(axis=1) / 64
    penalty, law = for_line(np.array([[32.0]]), snapshots, 0.1), scipy.stats.gamma(snapshots)
    assert np.mean(heights > penalty) == pytest.approx(0.1 * law.pdf(penalty) / law.sf(penalty), rel=0.25)


def test_an_alias_in_the_prior_beats_one_outside(fit):
    y = signal([[0.2]], [1], (128,)) + 0.1 * complex_normal(np.random.default_rng(3), 128)
    y[1::2] = np.nan
    inside, outside = fit(y, BAND, [0.2]), fit(y, BAND, [0.7], [-1])
    assert outside.cost == pytest.approx(inside.cost, rel=1e-3)
    assert outside.score > inside.score + np.log(100)


def test_lines_that_cancel_pay_for_it(fit):
    y = (np.arange(64) - 31.5) * signal([[0.2]], [1], (64,)) + complex_normal(np.random.default_rng(4), 64)
    pair = fit(y, BAND, [0.199, 0.201])
    assert pair.score > pair.scorer.misfit(pair.cost) + pair.penalty + 1
    assert np.abs(pair.amplitudes).max() < 30


def test_no_floor_imitates_a_line(fit):
    y = signal([[0.2]], [1], (256,)) + 0.3 * complex_normal(np.random.default_rng(5), 256)
    floor = under_own_noise(fit(y, BAND))
    assert floor.scorer.noise.is_coloured
    assert fit(y, BAND, [0.2]).score < floor.score - 20


def test_a_strong_line_elsewhere_does_not_excuse_lines_that_cancel(fit):
    y = (np.arange(256) - 127.5) / 40 * signal([[0.25]], [1], (256,)) + complex_normal(np.random.default_rng(6), 256)
    pair = fit(y + signal([[0.15]], [100], (256,)), BAND, [0.15, 0.2497, 0.2503])
    assert pair.score > pair.scorer.misfit(pair.cost) + pair.penalty + 1


def test_a_second_decay_pays_less_than_the_first(fit):
    y = complex_normal(np.random.default_rng(7), 4000)
    steady = fit(y, BAND, [0.15, 0.25])
    one, two = (steady.model.changed((slice(count), 0, 1), free=True, values=1e-3) for count in (1, 2))
    penalties = [steady.scorer.penalty(model) for model in (steady.model, one, two)]
    first, second = np.diff(penalties)
    assert 3 < second < first - 2
