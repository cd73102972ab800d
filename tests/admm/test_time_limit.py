"""`time_limit` on a simulated machine, where only the costly steps move the clock, each by a set time."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import simulate
from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.admm import cone, nodes
from mdfs_admm._convex.paths import attempts, timely
from mdfs_admm._convex.polish import exchange
from mdfs_admm._core.lift import factor
from mdfs_admm._core.runtime import clock
from mdfs_admm._core.spectrum.polynomial import Polynomial
from tests.independent import PAPER_BOX
from tests.marks import not_sparse

SCENE = simulate.random_problem((8, 8), PAPER_BOX, tones=7, samples=24, rng=1)


class Machine(ExitStack):
    def __init__(self, speed=1e10):
        super().__init__()
        self.now = 0.0
        self.enter_context(mock.patch.object(clock.Clock, "elapsed", property(lambda _: self.now)))
        self.enter_context(mock.patch.object(clock, "speed", return_value=speed))

    def charge(self, owner, name, seconds):
        """Make each call take this long, and count the calls."""
        function, calls = getattr(owner, name), []

        def slow(*arguments, **keywords):
            self.now += seconds
            calls.append(self.now)
            return function(*arguments, **keywords)

        self.enter_context(mock.patch.object(owner, name, slow))
        return calls

    def solve(self, scene, limit, **options):
        with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
            solution = mdfs_admm.solve(scene.y, scene.Phi, scene.intervals, time_limit=limit, **options)
        assert (solution.status, solution.certified) == ("time_limit", False)
        assert self.now <= limit + max(0.2 * limit, 0.2)
        assert_feasible(solution, scene)
        return solution


@pytest.fixture
def machine():
    with Machine() as machine:
        yield machine


def assert_feasible(solution, scene):
    rows, columns = (
        np.exp(2j * np.pi * np.outer(np.linspace(*(band or (0, 1)), 500), np.arange(n)))
        for band, n in zip(scene.intervals or [None] * 2, scene.x.shape, strict=True)
    )
    assert np.abs(rows @ solution.dual.conj() @ columns.T).max() <= 1 + 1e-9
    assert solution.lower_bound <= len(scene.frequencies)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("limit", [0.05, 0.5, 1.5])
def test_slow_searches_are_left_and_the_bound_still_holds(machine, polish, limit):
    machine.charge(Polynomial, "_jets_in", 0.02)
    machine.charge(cone.Cone, "project", 0.02)
    machine.solve(SCENE, limit, polish=polish)


def test_a_factor_is_left_between_two_panels(machine):
    panels = machine.charge(nodes.blas, "dtrsm", 0.1)
    with mock.patch.object(nodes, "PANEL", 8):
        solution = machine.solve(SCENE, 1.0, polish=False)
    assert 5 < len(panels) < 225 // 8
    assert "rescalings" not in solution.method
    assert solution.residual < 1e-6


def test_an_iteration_that_would_end_late_is_not_begun(machine):
    machine.charge(cone.Cone, "project", 1.0)
    with mock.patch.object(_plan, "iteration_work", return_value=3e10):
        assert machine.solve(SCENE, 6.5, polish=False).iterations in (1, 2)


def test_a_newton_step_that_would_end_late_is_not_begun(machine):
    machine.charge(exchange.Newton, "step", 4.0)
    with mock.patch.object(_plan, "round_work", lambda _, atoms: 4e10 * bool(atoms)):
        assert machine.solve(SCENE, 9.0).residual < 1
    assert machine.now == 8


@pytest.mark.parametrize("polish", [True, False])
def test_an_svd_that_would_end_late_is_not_begun(polish):
    """The polish goes on without it; ADMM cannot."""
    scene = simulate.random_problem((40, 40), [(0.1, 0.3)] * 2, tones=40, samples=600, rng=0)
    with Machine(speed=1e9) as machine:
        svds = machine.charge(factor, "_svd", 10.0)
        machine.charge(exchange.Newton, "step", 0.02)
        solution = machine.solve(scene, 2.0, polish=polish)
    assert not svds
    assert solution.residual < 0.5 if polish else solution.method == "not started"


def test_only_the_best_attempt_is_certified(machine):
    searches, runs = machine.charge(timely, "certify", 0.0), machine.charge(attempts.Polish, "run", 0.6)
    with mock.patch.object(exchange, "PATIENCE", -1):
        assert machine.solve(SCENE, 1.19, tol=1e-8).lower_bound > 0
    assert (len(runs), len(searches)) == (2, 1)


def test_time_is_kept_for_the_certificate(machine):
    searches = machine.charge(timely, "certify", 2.0)
    machine.charge(cone.Cone, "project", 0.1)
    with mock.patch.object(_plan, "certificate_work", return_value=2e10):
        assert machine.solve(SCENE, 7.0, polish=False).lower_bound > 1
    assert len(searches) == 1


def test_admms_answer_stands_if_time_ends_after_the_handover(machine):
    scene = simulate.random_problem((14, 14), tones=50, samples=110, rng=0)
    machine.charge(cone.Cone, "project", 0.1)
    solution = machine.solve(scene, 3.0)
    assert solution.method.startswith("ADMM")
    assert solution.residual < 1e-6


@pytest.mark.parametrize("polish", [True, False])
@not_sparse
def test_a_generous_limit_changes_nothing(polish):
    free, limited = (
        mdfs_admm.solve(SCENE.y, SCENE.Phi, SCENE.intervals, polish=polish, time_limit=limit) for limit in (None, 1e4)
    )
    assert free.history == limited.history
