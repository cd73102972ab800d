"""Certificates are checked from `dual` and `atoms` alone, and every path must reach the same optimum."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.paths import atomic, attempts
from mdfs_admm._convex.polish import exchange
from mdfs_admm._convex.polish.newton import Newton
from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.spectrum.spaces import SampleSpace
from tests.independent import (
    PAPER_BOX,
    ROUGH_BOX,
    boxes_of,
    check_certificate,
    complex_normal,
    in_box,
    mixed_problem,
    paper_example,
    phases,
    random_mask,
    relative,
    signal,
)
from tests.marks import not_sparse


@pytest.mark.long
@pytest.mark.parametrize("seed", range(100))
@not_sparse
def test_mixed_problems_are_certified_truly(seed):
    y, mask, box, tau, true_cost = mixed_problem(seed)
    solution = mdfs_admm.solve(y, mask, box, tau=tau)
    assert solution.certified
    assert check_certificate(solution, y, mask, [box], tau) <= true_cost * (1 + 1e-9)


@pytest.mark.parametrize(
    ("shape", "intervals", "tones", "samples"),
    [
        ((8, 8), PAPER_BOX, 7, 30),
        ((8, 8), ROUGH_BOX, 5, 9),
        ((8, 8), PAPER_BOX, 5, 64),
        ((16, 16), PAPER_BOX, 5, 256),
        ((200, 150), [(0.7, 0.71), (0.2, 0.21)], 5, 60),
        ((2000,), [(0.1, 0.5)], 6, 80),
        ((12, 10), [[(0.1, 0.2), (0.15, 0.3), (0.6, 0.6)], [(0.4, 0.5), (0.9, 0.1)]], 4, 25),
        ((3, 4, 3, 3), [(0.1, 0.4), None, (0.5, 0.7), (0.2, 0.2)], 2, 20),
    ],
)
@pytest.mark.long
@not_sparse
def test_hard_exact_problems_are_certified_truly(shape, intervals, tones, samples):
    rng, boxes = np.random.default_rng(11), boxes_of(intervals)
    frequencies = [in_box(rng, boxes[rng.integers(len(boxes))], 1)[0] for _ in range(tones)]
    y, mask = signal(frequencies, phases(rng, tones), shape), random_mask(rng, shape, samples)
    solution = mdfs_admm.solve(y, mask, intervals)
    assert solution.certified
    assert check_certificate(solution, y, mask, boxes) <= tones * (1 + 1e-9)


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_other_tolerances(tol):
    x, mask = paper_example(1)
    check_certificate(mdfs_admm.solve(x, mask, PAPER_BOX, tol=tol), x, mask, [PAPER_BOX], tol=tol)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_every_path_reaches_the_same_optimum(noise):
    rng, box = np.random.default_rng(12), [(0.1, 0.2), (0.3, 0.4)]
    x = signal([[0.1, 0.31], [0.2, 0.39]], [1, 2j], (11, 11))
    y, mask, plan = x + noise * complex_normal(rng, x.shape), random_mask(rng, x.shape, 40), _plan.plan
    solutions = []
    for change in {"trial_steps": 0, "on_samples": False}, {"on_samples": True, "whitened": None}:
        with mock.patch.object(_plan, "plan", lambda *a, c=change: replace(plan(*a), **c)):
            solutions.append(mdfs_admm.solve(y, mask, box, tau=10 * noise))
            with mock.patch.object(_plan, "crowd", return_value=1):
                solutions.append(mdfs_admm.solve(y, mask, box, tau=10 * noise))
    assert len({solution.method for solution in solutions}) == 4
    for solution in solutions:
        check_certificate(solution, y, mask, [box], 10 * noise)
        assert relative(solution.x, solutions[0].x) < 1e-4


@not_sparse
def test_admm_finds_an_optimum_that_is_not_sparse_and_the_polish_proves_it():
    scene = mdfs_admm.simulate.random_problem((14, 14), tones=50, samples=110, rng=0)
    solution = mdfs_admm.solve(scene.y, scene.Phi)
    check_certificate(solution, scene.y, scene.Phi, [[None, None]])
    phases_run = [record.phase for record in solution.history]
    assert 1 <= phases_run[::-1].index("admm") <= 6


def test_a_sparse_optimum_needs_no_admm():
    scene = mdfs_admm.simulate.random_problem((14, 14), tones=8, samples=110, separation=1, rng=0)
    solution = mdfs_admm.solve(scene.y, scene.Phi)
    assert (solution.certified, solution.iterations) == (True, 0)


def test_a_polish_that_stalls_is_finished_from_admms_atoms():
    x, mask = paper_example(1)
    with mock.patch.object(exchange, "PATIENCE", -1):
        solution = mdfs_admm.solve(x, mask, PAPER_BOX)
    assert solution.method.endswith("from ADMM")
    assert check_certificate(solution, x, mask, [PAPER_BOX]) == pytest.approx(3)


def test_a_band_far_from_zero_is_certified():
    """Its phases are rounded coarsely, which whitening would magnify."""
    solution = mdfs_admm.solve(mdfs_admm.synthesize([1000.11], [2], 40), None, (1000, 1000.25))
    assert (solution.certified, solution.objective) == (True, pytest.approx(2))


def test_admm_stands_where_the_polish_fails():
    x, mask = paper_example(1)
    with (
        mock.patch.object(exchange, "PATIENCE", -1),
        mock.patch.object(atomic, "start_from", return_value=(Tones.none(2, 1), None)),
        pytest.warns(mdfs_admm.ConvergenceWarning, match="SDP is solved"),
    ):
        solution = mdfs_admm.solve(x, mask, PAPER_BOX)
    assert (solution.status, solution.certified, solution.atoms) == ("uncertified", False, None)
    assert relative(solution.x, x) < 1e-5


def test_gradient_and_hessian_match_finite_differences():
    rng, shape = np.random.default_rng(13), (5, 4)
    values = complex_normal(rng, (20, 2))
    newton = Newton(SampleSpace(Problem(values, Picks.everything(shape), read_prior(None, shape, 1.0))), 1.0)
    newton.aim(values, rng.uniform(0.5, 2, 20))

    def at(variables):
        return newton.evaluate(variables[3:].reshape(2, 3).T.copy(), np.zeros(3, int), variables[:3])

    variables = rng.uniform(0.1, 1, 9)
    gradient, hessian = newton._derivatives(at(variables))
    for i, step in enumerate(1e-6 * np.eye(9)):
        above, below = at(variables + step), at(variables - step)
        assert (above.value - below.value) / 2e-6 == pytest.approx(gradient[i], rel=1e-6, abs=1e-6)
        difference = (newton._derivatives(above)[0] - newton._derivatives(below)[0]) / 2e-6
        np.testing.assert_allclose(difference, hessian[i], rtol=1e-5, atol=1e-5)


def test_an_exact_fit_of_faint_noise_is_solved_with_a_warning():
    scene = mdfs_admm.simulate.random_problem((8, 8), PAPER_BOX, tones=3, samples=20, noise=0.001, rng=1)
    with pytest.warns(UserWarning, match="amplitudes that cancel.*tau"):
        solution = mdfs_admm.solve(scene.y, scene.Phi, PAPER_BOX)
    assert check_certificate(solution, scene.y, scene.Phi, [PAPER_BOX]) > 10 * 3


@pytest.mark.long
@pytest.mark.parametrize(("seed", "stalls"), [(20, False), (60_000, False), (20, True)])
def test_a_long_grid_is_whitened_first_and_tried_on_its_samples_if_that_fails(seed, stalls, monkeypatch):
    if stalls:
        monkeypatch.setattr(attempts, "_WHITENED_MISFIT", 1e-30)
        monkeypatch.setattr(attempts, "_COARSE_MISFIT", 0)
    scene = mdfs_admm.simulate.random_problem(100_000, (0.1, 0.1002), tones=3, samples=200, separation=1.5, rng=seed)
    solution = mdfs_admm.solve(scene.y, scene.Phi, scene.intervals)
    assert solution.certified
    assert scene.error(solution.x) < 1e-5
    assert ("the samples" if stalls else "whitened") in solution.method
