"""`solve` at uneven positions: its proofs, its answers beside a modeller's and the grid's, and what results offer."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

from mdfs_admm import ConvergenceWarning, solve, solve_many, synthesize, tau_for, union
from mdfs_admm._core.spectrum import analyser
from tests.independent import complex_normal, in_box, relative
from tests.marks import not_sparse
from tests.positions.support import KINDS, atoms, check_proof, offsets, solved_and_checked

TIMES = np.random.default_rng(0).uniform(10, 30, 40)
POINTS = offsets(TIMES, ())
TONES, AMPLITUDES, BAND = [3.21, 3.52], [2, 1j], (3, 3.7)
Y = atoms(POINTS, TONES) @ AMPLITUDES


@pytest.mark.long
@pytest.mark.parametrize("kind", range(len(KINDS)), ids=KINDS)
@not_sparse
def test_proofs_hold(kind):
    for seed in range(kind, 60, len(KINDS)):
        solved_and_checked(solve, union, seed)


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 10, 11, 17])
def test_proofs_hold_when_searched_by_nufft(seed, monkeypatch):
    monkeypatch.setattr(analyser, "_MOST_ENTRIES", 0)
    solved_and_checked(solve, union, seed)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_band_of_thousands_of_bins(noise):
    rng = np.random.default_rng(1)
    times, tones = rng.uniform(0, 1000, 80), [0.731, 1.9, 0.2]
    y = atoms(offsets(times, ()), tones) @ [3, 2j, -1] + noise * complex_normal(rng, 80)
    tau = tau_for(1.3 * noise, 80)
    solution = solve(y, None, (0, 2), positions=times, tau=tau)
    check_proof(solution, y, 1, [[(0, 2)]], offsets(times, ()), tau)
    np.testing.assert_allclose(solution.frequencies[:, 0], tones, atol=1e-4)


@pytest.mark.parametrize("tau", [0, 0.5])
@pytest.mark.parametrize("dimensions", [1, 2])
@not_sparse
def test_the_optimum_is_that_of_a_fine_grid_of_frequencies(dimensions, tau):
    rng = np.random.default_rng(dimensions)
    points = offsets(rng.uniform(0, 3 / dimensions**2, (9 - 2 * dimensions, dimensions)), ())
    box, y = [(0.5, 2.5), (-1, 0.5)][:dimensions], complex_normal(rng, len(points))
    if not tau:  # lines in the prior, but too many for these samples
        y = atoms(points, in_box(rng, box, 6)) @ complex_normal(rng, 6)
    nodes = np.meshgrid(*(np.linspace(*band, {1: 1000, 2: 45}[dimensions]) for band in box))
    matrix = atoms(points, np.column_stack([axis.ravel() for axis in nodes]))
    q = cp.Variable(len(y), complex=True)
    dual = cp.Maximize(cp.real(y.conj() @ q) - tau / 2 * cp.sum_squares(q))
    gridded = cp.Problem(dual, [cp.abs(matrix.conj().T @ q) <= 1]).solve(cp.CLARABEL)
    polished = solve(y, None, box, positions=points, tau=tau)
    assert gridded * (1 - 1e-3) <= polished.objective <= gridded * (1 + 2e-6)
    if dimensions == 1:  # where the SDP is the atomic program
        relaxed = solve(y, None, box, positions=points, tau=tau, polish=False, tol=1e-4)
        assert relaxed.objective == pytest.approx(gridded, rel=2e-3)


@pytest.mark.parametrize("intervals", [BAND, [[(3.1, 3.3), (3.4, 3.6)]]])
def test_admm_alone_finds_the_lines(intervals):
    solution = solve(Y[:14], None, intervals, positions=TIMES[:14], polish=False, tol=1e-4)
    assert (solution.status, solution.atoms) == ("solved", None)
    np.testing.assert_allclose(solution.frequencies[:, 0], TONES, atol=1e-4)
    assert solution.lower_bound <= 3 <= solution.objective * 1.001
    assert relative(solution.x, Y[:14]) < 1e-4


def test_close_tones_come_back_as_the_fewest_lines():
    tones = [3.3, 3.31, 3.6]
    solution = solve(atoms(POINTS, tones) @ [2, -1.5, 1], None, BAND, positions=TIMES)
    assert len(solution.atoms.frequencies) > 3
    np.testing.assert_allclose(solution.frequencies[:, 0], tones, atol=1e-6)


@pytest.mark.parametrize("polish", [True, False])
def test_an_even_grid_gives_the_grids_answer(polish):
    rng = np.random.default_rng(0)
    y = synthesize([[1.2, 0.3]], [1], (6, 5), fs=(10, 1)) + 0.1 * complex_normal(rng, (6, 5))
    options = {"intervals": [(1, 2), (0.2, 0.4)], "tau": 1, "polish": polish, "tol": 1e-3}
    expected, shuffle = solve(y, fs=(10, 1), **options), rng.permutation(30)
    axes = (np.arange(6) / 10, np.arange(7, 12))
    listed = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
    for values, positions, x in [(y, axes, expected.x), (y.flat[shuffle], listed[shuffle], expected.x.flat[shuffle])]:
        solution = solve(values, positions=positions, **options)
        np.testing.assert_allclose(solution.x, x, atol=1e-9)
        np.testing.assert_allclose(solution.amplitudes, expected.amplitudes, atol=1e-8)


def test_a_nearly_even_grid_gives_nearly_the_grids_answer():
    y = complex_normal(np.random.default_rng(0), 16)
    nudged = solve(y, None, (0.1, 0.4), tau=1, positions=np.arange(16) + 1e-9 * np.arange(16) ** 2)
    assert nudged.objective == pytest.approx(solve(y, None, (0.1, 0.4), tau=1).objective, rel=3e-6)


def test_a_narrow_band_far_from_zero_costs_what_its_width_does():
    y = atoms(POINTS, [1e6 + 0.21]) @ [2]
    solution = solve(y, None, (1e6, 1e6 + 0.5), positions=TIMES, tau=0.1)
    assert (solution.certified, solution.frequencies[0, 0] - 1e6) == (True, pytest.approx(0.21, abs=1e-6))


def test_data_made_from_unix_times_are_exact_to_their_rounding():
    times = 1.7e9 + np.random.default_rng(0).uniform(0, 20, 200)
    solution = solve(np.exp(2j * np.pi * 50.21 * times), None, (50, 50.5), positions=times)
    assert (solution.certified, solution.frequencies.tolist()) == (True, [[pytest.approx(50.21, abs=1e-6)]])


def test_noise_in_exact_mode_is_called_infeasible():
    with pytest.warns(ConvergenceWarning, match="pass tau"):
        solution = solve(Y + 0.01 * complex_normal(np.random.default_rng(0), 40), None, BAND, positions=TIMES)
    assert solution.status == "infeasible"


def test_what_a_solution_offers():
    solution = pickle.loads(pickle.dumps(solve(Y, None, BAND, positions=TIMES)))
    later = np.array([-5, 12.5, np.nan, 100])
    np.testing.assert_allclose(
        solution.predict(later), atoms(later[:, None] - TIMES.min(), TONES) @ AMPLITUDES, atol=1e-4
    )
    frequencies = np.linspace(2, 5, 7)
    np.testing.assert_allclose(
        solution.dual_polynomial(frequencies), solution.dual.conj() @ atoms(POINTS, frequencies), atol=1e-6
    )
    with pytest.raises(ValueError, match="no Toeplitz matrix"):
        solution.toeplitz()
    with pytest.raises(ValueError, match=r"positions has 2 coordinate.*signal 1"):
        solution.predict(np.zeros((3, 2)))


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_prediction_at_the_samples_is_x(axis):
    y = np.moveaxis(synthesize([[1.2, 0.3]], [[1, 2, 3j]], (6, 5), fs=(10, 1)), -1, axis)
    solution = solve(y, fs=(10, 1), snapshot_axis=axis)
    np.testing.assert_allclose(solution.predict((np.arange(6) / 10, None)), y, atol=1e-5)
    assert solution.predict([0.1, 2]).ravel() == pytest.approx(np.moveaxis(y, axis, -1)[1, 2], abs=1e-5)


def test_a_warm_start_serves_a_longer_record_and_another_band():
    earlier = solve(Y[:25], None, BAND, positions=TIMES[:25], tau=0.1)
    cold, warm = (solve(Y, None, (3, 9), positions=TIMES, tau=0.1, warm_start=start) for start in (None, earlier))
    assert (warm.certified, warm.objective) == (True, pytest.approx(cold.objective, rel=2e-6))
    assert len(warm.history) < len(cold.history)
    options = {"positions": TIMES[:14], "polish": False, "tol": 1e-4}
    first = solve(Y[:14], None, BAND, **options)
    assert solve(Y[:14], None, BAND, **options, warm_start=first).iterations < first.iterations
    assert solve(Y[:14], None, (3, 4), **options, warm_start=first).status == "solved"


def test_a_batch_shares_positions():
    results = solve_many([Y, 2 * Y], None, BAND, positions=TIMES)
    np.testing.assert_allclose([result.amplitudes for result in results], [[2, 1j], [4, 2j]], atol=1e-4)
    with pytest.raises(ValueError, match=r"^positions is infinite"):
        solve_many([Y], None, BAND, positions=TIMES * np.inf)
