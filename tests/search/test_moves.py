"""Each move leads from a wrong candidate to the right one, and the score agrees."""

import numpy as np
import pytest

from mdfs_admm._engine.search import loop, moves
from mdfs_admm._engine.search.compare import lowest
from tests.independent import complex_normal, signal

BAND, N = (0.1, 0.3), 256


def record(frequencies, amplitudes, decay=0.0):
    x = signal(np.reshape(frequencies, (-1, 1)), amplitudes, (N,)) * np.exp(-decay * np.arange(N))
    return x + 0.05 * complex_normal(np.random.default_rng(0), N)


def enlarged(candidate):
    return candidate.after(moves.enlargements(candidate)[0].move)


def made(trials, name):
    return lowest(rival for trial in trials if trial.name == name and (rival := trial.make()) is not None)


def check(before, after, frequencies, decays=0.0):
    assert after.score < before.score
    np.testing.assert_allclose(np.sort(after.model.frequencies[:, 0]), frequencies, atol=0.05 / N)
    np.testing.assert_allclose(after.model.decays[:, 0], decays, rtol=0.05)


def test_birth(fit):
    before = fit(record([0.15, 0.25], [1, 0.2]), BAND, [0.15])
    check(before, enlarged(before), [0.15, 0.25])


def test_a_freed_decay(fit):
    before = fit(record([0.2], [1], 3 / N), BAND, [0.2])
    check(before, enlarged(before), [0.2], 3 / N)


def test_a_closed_decay(fit):
    before = fit(record([0.2], [1]), BAND, [0.2], decays=1 / N)
    check(before, made(moves.reductions(before), "close"), [0.2])


def test_death(fit):
    before = fit(record([0.2], [1]), BAND, [0.2, 0.26])
    check(before, made(moves.reductions(before), "death"), [0.2])


def test_two_steady_lines_merge_into_one_that_decays(fit):
    before = fit(record([0.2], [1], 3 / N), BAND, [0.2 - 0.3 / N, 0.2 + 0.3 / N])
    check(before, made(moves.exchanges(before), "merge"), [0.2], 3 / N)


def test_a_decay_splits_into_two_steady_lines(fit):
    truth = [0.2, 0.2 + 0.5 / N]
    before = fit(record(truth, [1, 0.8]), BAND, [0.2], decays=1 / N)
    check(before, made(moves.exchanges(before), "split"), truth)


def test_a_line_moves_to_its_alias_in_the_prior(fit):
    before = fit(np.where(np.arange(N) % 2, np.nan, record([0.2], [1])), BAND, [0.7], [-1])
    check(before, made(moves.exchanges(before), "relocate"), [0.2])


def test_a_line_is_released_from_the_edge(fit):
    before = fit(record([0.3 + 0.3 / N], [1]), BAND, [0.3])
    check(before, made(moves.exchanges(before), "release"), [0.3 + 0.3 / N])


def test_no_move_gains_on_the_truth(fit):
    truth = fit(record([0.15, 0.15 + 1.2 / N, 0.25], [1, 0.5, 0.1]), BAND, [0.15, 0.15 + 1.2 / N, 0.25])
    assert loop.descended(truth).score == pytest.approx(truth.score, abs=0.2)
