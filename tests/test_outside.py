"""A prior that may be wrong: `solve(outside=w)`, and the warning without it."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mdfs_admm
from benchmarks.suite.cases import MISSING_BOX, missed_tone
from tests.admm.test_sdp import problems
from tests.independent import (
    check_certificate,
    complex_normal,
    contains,
    mixed_problem,
    random_mask,
    relative,
    separation,
    signal,
)
from tests.marks import TOO_MANY, not_sparse
from tests.reference import sdp_value


@pytest.mark.long
@not_sparse
@settings(max_examples=25)
@given(problems(), st.sampled_from([1, 1.2, 2, 5]))
def test_admm_agrees_with_cvxpy_and_the_polish_is_never_lower(problem, cost):
    y, Phi, shape, box, tau = problem
    assume(len(y) > len(shape))  # fewer samples leave a continuum of optima, which need not be certified
    expected = sdp_value(y, Phi, shape, [box, [None] * len(shape)], tau, [1, cost])
    assume(expected is not None)
    alone, polished = (
        mdfs_admm.solve(y, Phi, box, shape=shape, tau=tau, outside=cost, polish=polish) for polish in (False, True)
    )
    assert (alone.status, alone.objective) == ("solved", pytest.approx(expected, rel=1e-5))
    assert tau or relative(Phi @ alone.x.ravel(), y) < 1e-5
    assert polished.certified
    assert polished.objective >= expected * (1 - 1e-5)
    if len(shape) == 1:
        assert polished.objective == pytest.approx(expected, rel=1e-5)


@not_sparse
@pytest.mark.parametrize(("seed", "cost"), [(0, 2), (1, 1), (2, 1e4), (3, 1.5), (5, 30), (6, 2), (7, 3), (9, 1e8)])
def test_the_certificate_holds_in_plain_numpy(seed, cost):
    y, mask, box, tau, _ = mixed_problem(seed)
    y = y + signal([np.random.default_rng(seed).random(y.ndim)], [0.7], y.shape)
    solution = mdfs_admm.solve(y, mask, box, tau=tau, outside=cost)
    assert solution.certified
    check_certificate(solution, y, mask, [box], tau, outside=cost)
    assert all(contains(box, f) for f in solution.frequencies)
    assert not any(contains(box, f) for f in solution.outside.frequencies)
    assert relative(solution.predict((None,) * y.ndim), solution.x) < 1e-4


@pytest.mark.long
@pytest.mark.parametrize("bins", [None, 1])
@not_sparse
def test_four_tones_come_back_whether_or_not_one_is_outside(bins):
    exact = 0
    for seed in range(20):
        scene, _ = missed_tone(seed, bins)
        solution = mdfs_admm.solve(scene.y, scene.Phi, MISSING_BOX, outside=2)
        assert solution.certified
        counts = len(solution.frequencies), len(solution.outside.frequencies)
        exact += scene.error(solution.x) < 1e-5 and counts == ((3, 1) if bins else (4, 0))
    assert exact >= 19


def test_a_hard_prior_that_misses_a_tone_warns_and_mostly_names_the_edge():
    named = 0
    for seed in range(12):
        scene, (axis, side) = missed_tone(seed, 1)
        with pytest.warns(UserWarning, match="30 sample.* at most 14.*pile up.*outside=2") as caught:
            assert mdfs_admm.solve(scene.y, scene.Phi, MISSING_BOX).certified
        (warning,) = caught
        assert warning.category is UserWarning
        named += f"{['lower', 'upper'][side]} edge on axis {axis}, {MISSING_BOX[axis][side]}" in str(warning.message)
    assert named >= 8


def test_the_edge_is_named_in_the_users_units_and_is_not_one_between_two_bands():
    y = signal([[0.12], [0.24]], [1, 2], (24,))
    mask = random_mask(np.random.default_rng(0), (24,), 6)
    with pytest.warns(UserWarning, match=r"upper edge on axis 0, 200\)"):
        mdfs_admm.solve(y, mask, [[(50, 150), (150, 200)]], fs=1000)


def test_without_a_prior_the_warning_does_not_blame_one():
    with pytest.warns(UserWarning, match=TOO_MANY) as caught:
        mdfs_admm.solve(complex_normal(np.random.default_rng(0), (4, 4)))
    assert "prior" not in str(caught[0].message)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize(
    ("band", "inside", "beyond"),
    [((100, 300), 200, 700), ((-100, 100), -50, -300), ((900, 100), 950, 400), ((1100, 1300), 1300, 700),
     ((200, 200), 200, 700)],
)  # fmt: skip
def test_lines_are_sorted_and_reported_in_the_users_terms(band, inside, beyond, polish):
    y = signal([[inside / 1000], [beyond / 1000]], [2j, -1], (16,))
    solution = mdfs_admm.solve(y, None, band, fs=1000, outside=3, polish=polish)
    np.testing.assert_allclose(
        [solution.frequencies, solution.outside.frequencies], [[[inside]], [[beyond]]], atol=0.01
    )
    np.testing.assert_allclose([solution.amplitudes, solution.outside.amplitudes], [[2j], [-1]], atol=1e-3)
    assert solution.objective == pytest.approx(5, rel=1e-5)
    np.testing.assert_allclose(np.abs(solution.dual_polynomial([[inside], [beyond]])), [1, 3], atol=1e-3)
    assert np.trace(solution.toeplitz()).real / 16 == pytest.approx(3, rel=1e-3)
    assert "Outside the prior" in repr(pickle.loads(pickle.dumps(solution)))
    again = mdfs_admm.solve(y, None, band, fs=1000, outside=3, polish=polish, warm_start=solution)
    assert again.objective == pytest.approx(5, rel=1e-5)
    assert len(again.history) < len(solution.history)


def test_snapshots_on_a_large_whole_grid():
    rng, tones = np.random.default_rng(0), [[0.15, 0.3], [0.6, 0.8]]
    y = np.stack([signal(tones, complex_normal(rng, 2), (40, 32)) for _ in range(3)])
    solution = mdfs_admm.solve(y, None, [(0.1, 0.2), (0.2, 0.4)], snapshot_axis=0, outside=2)
    assert solution.certified
    np.testing.assert_allclose(np.vstack([solution.frequencies, solution.outside.frequencies]), tones, atol=1e-6)
    assert solution.outside.amplitudes.shape == (1, 3)


@pytest.mark.parametrize(("span", "band", "tones"), [(10, (-1, 1), [0.3, -1.7]), (300, (2, 4), [2.5, 4.8])])
def test_an_uneven_axis_is_widened_by_half_the_prior(span, band, tones):
    times = np.random.default_rng(1).uniform(0, span, 60)
    y = np.exp(2j * np.pi * np.outer(times, tones)) @ [1, 0.5]
    solution = mdfs_admm.solve(y, None, band, positions=times, outside=2)
    assert (solution.certified, solution.objective) == (True, pytest.approx(2, rel=1e-5))
    assert separation(solution.outside.frequencies, [tones[1:]]) < 1e-6
    nodes = np.linspace(band[0] - 1, band[1] + 1, 40_001)
    moduli = np.abs(np.exp(2j * np.pi * np.outer(nodes, times)) @ solution.dual.conj())
    assert (moduli <= np.where((band[0] <= nodes) & (nodes <= band[1]), 1, 2) * (1 + 1e-6)).all()


@pytest.mark.parametrize(("intervals", "cost"), [(None, 2), ((0.1, 0.3), np.inf), ((0.1, 0.3), None)])
def test_nothing_lies_outside_everything_or_at_an_infinite_cost(intervals, cost):
    solution = mdfs_admm.solve(signal([[0.2]], [1], (8,)), None, intervals, outside=cost)
    assert (solution.frequencies.shape, solution.outside.frequencies.shape) == ((1, 1), (0, 1))


@pytest.mark.parametrize("polish", [True, False])
def test_zero_data(polish):
    solution = mdfs_admm.solve(np.zeros((4, 4)), None, [(0.1, 0.2), None], outside=2, polish=polish)
    assert (solution.objective, solution.outside.frequencies.shape) == (0, (0, 2))


@pytest.mark.parametrize(
    ("cost", "error"),
    [
        (True, TypeError),
        (False, TypeError),
        ("2", TypeError),
        ([2], TypeError),
        (0.5, ValueError),
        (np.nan, ValueError),
    ],
)
def test_a_bad_cost_is_refused(cost, error):
    with pytest.raises(error, match=r"outside=.*≥ 1"):
        mdfs_admm.solve(np.ones(8, complex), None, (0, 0.1), outside=cost)
