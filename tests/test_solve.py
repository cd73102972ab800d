"""How a solve ends, what it says, and what its result offers."""

import contextlib
import itertools
import signal as signals
import subprocess
import sys

import numpy as np
import pytest

from mdfs_admm import ConvergenceWarning, Status, solve, tau_for, vandermonde
from mdfs_admm._core.runtime import clock
from tests.independent import (
    PAPER_BOX,
    PAPER_TONES,
    atom,
    check_certificate,
    complex_normal,
    random_mask,
    relative,
    separation,
    signal,
)

both_paths = pytest.mark.parametrize("polish", [True, False])

BOX = [(0.1, 0.4), (0.5, 0.8)]
TONES = np.array([[0.13, 0.77], [0.37, 0.54]])
X = signal(TONES, [2, 1j], (6, 6))
MASK = random_mask(np.random.default_rng(0), (6, 6), 20)
NOISY = X + 0.1 * complex_normal(np.random.default_rng(1), (6, 6))


def assert_usable(solution, y=X, mask=MASK, optimum=3):
    """Even an unfinished answer has an honest residual, a valid bound, and lines in the prior."""
    assert not solution.certified
    assert solution.residual == pytest.approx(relative(solution.x[mask], y[mask]), abs=1e-12)
    assert solution.lower_bound <= optimum * (1 + 1e-6)
    low, high = np.array(BOX).T
    assert ((low <= solution.frequencies) & (solution.frequencies <= high)).all()
    assert np.isfinite(solution.amplitudes).all()
    assert solution.status in str(solution)


@both_paths
def test_a_solved_result(polish):
    solution = solve(X, MASK, BOX, polish=polish)
    assert solution.status is Status.solved
    assert f"{solution.status}" == "solved"
    assert solution.solve_time > 0
    iterations = [record.iteration for record in solution.history]
    assert iterations == sorted(iterations)
    last = solution.history[-1]
    assert last.iteration == solution.iterations
    assert last.objective == pytest.approx(solution.objective, rel=1e-6)
    assert max(last.primal_residual, last.dual_residual, last.gap) <= 1e-6
    heading, columns, *rows = str(solution).splitlines()
    assert ("certified" in heading) is polish
    assert "amplitude" in columns
    np.testing.assert_allclose(np.loadtxt(rows), [[0.13, 0.77, 2, 0], [0.37, 0.54, 1, np.pi / 2]], atol=1e-3)


def test_max_iter_warns_at_the_callers_line():
    with pytest.warns(ConvergenceWarning, match=r"max_iter.*raise") as caught:
        solution = solve(X, MASK, BOX, polish=False, max_iter=3)
    assert (solution.status, solution.iterations) == ("max_iter", 3)
    assert caught[0].filename == __file__
    assert_usable(solution)


def test_the_polish_needs_no_more_than_one_iteration_of_admm():
    solution = solve(X, MASK, BOX, max_iter=1)
    assert solution.iterations <= 1
    check_certificate(solution, X, MASK, [BOX])


@both_paths
@pytest.mark.parametrize("readings", [1, 3, 8])
def test_time_limit(polish, readings, monkeypatch):
    ticks = itertools.count(1)
    monkeypatch.setattr(clock.Clock, "elapsed", property(lambda _: next(ticks)))
    with pytest.warns(ConvergenceWarning, match=rf"time_limit={readings} s.*raise"):
        solution = solve(X, MASK, BOX, polish=polish, time_limit=readings)
    assert solution.status == "time_limit"
    assert_usable(solution)


def test_an_infinite_time_limit_is_none():
    assert solve(X, MASK, BOX, time_limit=np.inf).certified


@both_paths
def test_the_callback_gets_each_record_and_only_true_stops(polish):
    seen = []
    solution = solve(X, MASK, BOX, polish=polish, callback=lambda record: seen.append(record) or len(seen))
    assert solution.status == "solved"
    assert seen == solution.history


@both_paths
@pytest.mark.parametrize("answer", [True, np.True_])
def test_the_callback_stops_without_a_warning(polish, answer):
    solution = solve(X, MASK, BOX, polish=polish, callback=lambda _: answer)
    assert solution.status == "stopped"
    assert len(solution.history) == 1
    assert_usable(solution)


@both_paths
def test_the_log_appears_only_on_request(polish, capsys):
    quiet = solve(X, MASK, BOX, polish=polish)
    assert capsys.readouterr() == ("", "")
    loud = solve(X, MASK, BOX, polish=polish, verbose=True)
    log = capsys.readouterr().out
    assert all(word in log for word in ("(6, 6)", "20 samples", "objective", "gap", "solved"))
    assert len(log.splitlines()) < 60
    assert loud.history == quiet.history


@both_paths
@pytest.mark.parametrize("scale", [1, 1e9])
def test_a_warm_start_saves_work_and_is_not_modified(polish, scale):
    earlier = solve(NOISY, MASK, BOX, tau=1, polish=polish)
    y = scale * (NOISY + 1e-4 * complex_normal(np.random.default_rng(2), (6, 6)))
    cold = solve(y, MASK, BOX, tau=scale, polish=polish)
    before = earlier.x.copy(), earlier.dual.copy(), list(earlier.history)
    warm, again = (solve(y, MASK, BOX, tau=scale, polish=polish, warm_start=earlier) for _ in range(2))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert warm.iterations < cold.iterations or len(warm.history) < len(cold.history)
    assert warm.history == again.history
    np.testing.assert_equal((earlier.x, earlier.dual, earlier.history), before)


EARLIER = {
    "polished": lambda _: solve(X, MASK, BOX),
    "unpolished": lambda _: solve(X, MASK, BOX, polish=False),
    "zero": lambda polish: solve(0 * X, MASK, BOX, polish=polish),
    "other mask": lambda polish: solve(NOISY, ~MASK, BOX, tau=1, polish=polish),
    "listed": lambda polish: solve(X[MASK], MASK, BOX, polish=polish),
    "other prior and fs": lambda polish: solve(X.conj(), MASK, [(-40, -10), None], fs=100, polish=polish),
    "snapshots": lambda polish: solve([X, 2 * X], MASK, BOX, snapshot_axis=0, polish=polish),
}


@both_paths
@pytest.mark.parametrize("name", EARLIER)
def test_any_solution_on_the_grid_is_a_harmless_start(name, polish):
    solution = solve(X, MASK, BOX, polish=polish, warm_start=EARLIER[name](polish))
    assert solution.status == "solved"
    assert relative(solution.x, X) < 1e-4


def test_a_warm_start_from_another_grid_is_refused():
    with pytest.raises(ValueError, match=r"warm_start.*\(5, 6\).*\(6, 6\).*pass"):
        solve(X, MASK, BOX, warm_start=solve(X[:5], None, BOX))


@both_paths
@pytest.mark.parametrize("tau", [0, 1])
def test_zero_data_give_the_zero_signal(polish, tau):
    solution = solve(np.zeros((6, 6)), MASK, BOX, tau=tau, polish=polish)
    assert (solution.status, solution.certified) == ("solved", polish)
    assert solution.objective == solution.residual == solution.lower_bound == 0
    assert (solution.frequencies.shape, solution.amplitudes.shape) == ((0, 2), (0,))
    np.testing.assert_array_equal(solution.x, np.zeros((6, 6)))
    np.testing.assert_array_equal(solution.toeplitz(), np.zeros((36, 36)))
    assert "no lines" in str(solution)


@both_paths
@pytest.mark.parametrize("tau", [60, 1e4, 1e12])
def test_a_large_tau_gives_the_zero_signal(polish, tau):
    solution = solve(X, MASK, BOX, tau=tau, polish=polish)
    assert (solution.status, solution.certified) == ("solved", polish)
    assert np.abs(solution.x).max() < 1e-5
    assert len(solution.frequencies) == 0
    assert solution.objective == pytest.approx(np.linalg.norm(X[MASK]) ** 2 / (2 * tau), rel=1e-5)
    assert solution.lower_bound == pytest.approx(solution.objective, rel=1e-5)


@both_paths
@pytest.mark.parametrize(("side", "samples"), [(8, 64), (8, 40), (16, 256), (16, 100)])
@pytest.mark.parametrize("fault", ["noise", "faint noise", "stray tone"])
def test_data_that_the_prior_cannot_fit_are_infeasible_at_once(fault, side, samples, polish):
    rng, shape = np.random.default_rng(0), (side, side)
    extra = {"noise": 0.03, "faint noise": 1e-3}.get(fault, 0) * complex_normal(rng, shape)
    y = signal(PAPER_TONES, [1, 1j, -1], shape) + extra + (fault == "stray tone") * atom([0.8, 0.1], shape)
    with pytest.warns(ConvergenceWarning, match=r"noisy.*outside.*tau"):
        solution = solve(y, random_mask(rng, shape, samples), PAPER_BOX, polish=polish)
    assert (solution.status, solution.certified) == ("infeasible", False)
    assert solution.iterations <= 50
    assert np.isfinite(solution.x).all()
    assert "infeasible" in str(solution)


def test_the_remedy_for_noise_works():
    solution = solve(NOISY, MASK, BOX, tau=tau_for(0.1, 20))
    check_certificate(solution, NOISY, MASK, [BOX], tau=tau_for(0.1, 20))
    np.testing.assert_allclose(solution.frequencies, TONES, atol=0.01)


def through_text(form):
    return np.vectorize(lambda value: complex(float(form % value.real), float(form % value.imag)))


ROUNDINGS = {
    "complex64": lambda x: x.astype(np.complex64),
    "complex64 widened": lambda x: x.astype(np.complex64).astype(complex),
    "six digits": through_text("%.6g"),
    "six decimals": through_text("%.6f"),
    "nine digits": through_text("%.8e"),
}


@pytest.mark.parametrize(
    ("side", "samples", "polish"), [(8, 64, True), (8, 40, False), (16, 256, True), (16, 60, True), (32, 200, True)]
)
@pytest.mark.parametrize("name", ROUNDINGS)
def test_rounded_data_are_solved_at_their_own_precision(name, side, samples, polish):
    tones, shape = [[0.31, 0.59], [0.39, 0.51]], (side, side)
    x = signal(tones, [1.234567891, 0.7j], shape)
    mask = random_mask(np.random.default_rng(0), shape, samples)
    solution = solve(ROUNDINGS[name](x), mask, PAPER_BOX, polish=polish, tol=1e-6 if polish else 1e-5)
    assert solution.status == "solved"
    assert solution.residual < 2e-5
    assert relative(solution.x, x) < 1e-3
    np.testing.assert_allclose(solution.frequencies, tones, atol=1e-3)


@pytest.mark.parametrize(
    ("intervals", "mirrored"),
    [(None, True), ((-0.3, 0.3), True), ([[(0.1, 0.3), (0.7, 0.9)]], True), ((0.1, 0.3), False), ((-0.25, 0.3), False)],
)
def test_real_samples_warn_where_the_prior_lacks_their_mirror(intervals, mirrored):
    y = np.cos(2 * np.pi * 0.2 * np.arange(16) + 1)
    with contextlib.nullcontext() if mirrored else pytest.warns(UserWarning, match=r"real.*mirror.*estimate"):
        solution = solve(y, None, intervals, tau=0.5)
    assert separation(solution.frequencies, [[0.2]]) < 0.01
    assert not mirrored or np.abs(solution.x.imag).max() < 1e-5


@both_paths
@pytest.mark.parametrize("shape", [(6, 6), (5, 24)])
def test_toeplitz_is_the_sum_over_the_lines(shape, polish):
    x = 1e3 * signal(TONES, [2, 1j], shape)
    box = [BOX[0], (0.52, 0.78)]
    solution = solve(x, None, np.array(box) * 50, fs=50, polish=polish)
    T = solution.toeplitz()
    vectors = np.array([atom(f, shape).ravel() for f in TONES]).T
    assert relative(T, (vectors * [2e3, 1e3]) @ vectors.conj().T) < 1e-4
    assert np.trace(T).real / x.size == pytest.approx(solution.objective, rel=1e-5)
    values = np.linalg.eigvalsh(T)
    assert np.abs(values[:-2]).max() < 1e-5 * values[-1]
    frequencies, weights = vandermonde(T, shape, box, tol=1e-6 if polish else 1e-4)
    np.testing.assert_allclose(frequencies, TONES, atol=1e-5)
    np.testing.assert_allclose(weights, [2e3, 1e3], rtol=1e-4)


INTERRUPTED = """
import signal, numpy as np, mdfs_admm
signal.signal(signal.SIGINT, signal.default_int_handler)
y = np.random.default_rng(0).standard_normal((10, 20)).view(complex)
try:
    mdfs_admm.solve(y, polish=False, tol=1e-300, max_iter=10**9, callback=lambda r: print("running", flush=True))
except KeyboardInterrupt:
    print("afterwards", mdfs_admm.solve(y[0, :4], polish=False, tol=1e-3).status)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
def test_ctrl_c_ends_an_endless_solve_and_the_next_one_works():
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signals.SIGINT)
            assert child.communicate(timeout=120)[0].endswith("afterwards solved\n")
        finally:
            child.kill()
