"""The matrix penalty: its steps against dense least squares, its answers against CVXPY, and its failures."""

import itertools
import math
import pickle
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mdfs_admm
from benchmarks.suite.cases import noisy_snapshots
from mdfs_admm import simulate
from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.admm import cones, coupled, loop, nodes, scaled, schedule
from mdfs_admm._convex.admm.metric import Metric
from mdfs_admm._convex.admm.program import BORDER, Program
from mdfs_admm._convex.paths.sdp import whiten_at
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.lift import axis
from mdfs_admm._core.model.problem import Problem
from tests.admm.test_cone import pack
from tests.admm.test_sdp import BASES, problems
from tests.independent import PAPER_BOX, complex_normal, paper_example, relative
from tests.marks import not_sparse
from tests.reference import sdp_value

X, MASK = paper_example(1)
PRIORS = [
    ((5,), [(0.1, 0.3)]),
    ((4,), [[(0.1, 0.3), (0.4, 1.3)]]),
    ((3, 2), [(0.2, 0.9), None]),
    ((2, 3, 2), [(0.1, 0.2), (0.3, 0.3), (0.5, 0.8)]),
]


def admm(y=X, mask=MASK, prior=PAPER_BOX, **options):
    return mdfs_admm.solve(y, mask, prior, polish=False, **options)


def unpack(packed, order):
    matrix = np.zeros((order, order))
    matrix[np.tril_indices(order)] = packed
    return (matrix + matrix.T) / np.where(np.eye(order), 2, np.sqrt(2))


def congruence(metric, packed):
    pairs = zip(metric.blocks, metric.scalings, strict=True)
    return np.concatenate([pack(D @ unpack(packed[block.span], block.order) @ D.T) for block, D in pairs])


def random_program(rng, shape, intervals, snapshots, tau):
    size = math.prod(shape)
    y, Phi = complex_normal(rng, (3, snapshots)), complex_normal(rng, (3, size))
    samples, prior = read_problem(y, Phi, intervals, shape, 1.0, 1)
    problem = Problem(samples.values, samples.sampling, prior, tau)
    program = Program(whiten_at(problem, _plan.admm_lift(problem, 1e-6), 1e-6)[0])
    triangles = [np.tril(rng.standard_normal((block.order,) * 2), -1) / 3 for block in program.blocks]
    metric = Metric(program.blocks, [lower + np.diag(rng.uniform(0.3, 3, len(lower))) for lower in triangles])
    return program, metric


@pytest.mark.parametrize(("shape", "intervals"), PRIORS)
@pytest.mark.parametrize(("snapshots", "tau"), [(1, 0), (2, 0), (3, 0.4)])
@pytest.mark.parametrize("system", [coupled.ByMultiplier, coupled.ByWeights])
def test_the_steps_minimise_the_scaled_distance(shape, intervals, snapshots, tau, system):
    rng, penalty = np.random.default_rng(0), 0.3
    program, metric = random_program(rng, shape, intervals, snapshots, tau)
    if system is coupled.ByWeights:
        program.even_corners = {part.blocks[0].number: program.width for part in program.parts}
        for number, width in program.even_corners.items():
            metric.scalings[number][-width:, -width:] = rng.uniform(0.3, 3) * np.eye(width)
    data, given = program.data, rng.standard_normal(program.size)
    start = program.zeros()
    start.moments = [rng.standard_normal(len(moments)) for moments in start.moments]
    start.dual = complex_normal(rng, start.dual.shape)
    with mock.patch.object(nodes, "PANEL", 4):
        steps, blocks = scaled.ScaledSteps(program, metric, penalty, start), np.empty(program.size)
    assert isinstance(steps._system, system)
    steps.toeplitz_step(given, penalty)
    steps.data_step(given, penalty)
    steps.write(given, penalty, blocks)

    # The same from the dense optimality conditions, with the moments and every entry of Z and W as unknowns.
    ends = np.cumsum([len(moments) for moments in start.moments])
    free = np.concatenate([program.border.ravel(), program.diagonal, program.corner])
    plain, cost = np.zeros((ends[-1] + len(free), program.size)), np.zeros(ends[-1] + len(free))
    for unit, image in zip(np.eye(ends[-1]), plain, strict=False):
        program.apply(np.split(unit, ends[:-1]), image)
    plain[ends[-1] + np.arange(len(free)), free] = 1
    cost[np.r_[0, ends[:-1]]] = 0.5
    cost += plain[:, program.diagonal].sum(axis=1) / (2 * BORDER**2)
    images = np.array([congruence(metric, image) for image in plain])
    borders = [np.ascontiguousarray(image[program.border]).view(complex) / (np.sqrt(2) * BORDER) for image in plain]
    seen = np.array([(program.rows @ border).view(float).ravel() for border in borders])
    matrix = np.block(
        [[penalty * images @ images.T, -seen], [seen.T, np.diag(np.repeat(data.softness, 2 * snapshots))]]
    )
    solved = np.linalg.solve(matrix, np.r_[penalty * images @ given - cost, data.target.view(float).ravel()])
    np.testing.assert_allclose(blocks, solved[: len(plain)] @ images, atol=1e-7)
    np.testing.assert_allclose(steps.unscaled(blocks), solved[: len(plain)] @ plain, atol=1e-7)
    np.testing.assert_allclose(steps.unknowns.dual.view(float).ravel(), solved[len(plain) :], atol=1e-7)


def test_a_rescaling_keeps_the_blocks_and_their_multipliers_and_evens_them_out():
    rng = np.random.default_rng(1)
    program, metric = random_program(rng, *PRIORS[2], 1, 0)
    point = rng.standard_normal(program.size)
    new, moved, projected = metric.balanced(point, 1e-3, np.float64, {})
    for block, old, D in zip(program.blocks, metric.scalings, new.scalings, strict=True):
        values, vectors = np.linalg.eigh(unpack(point[block.span], block.order))
        Y, S = (vectors * np.maximum(sign * values, 0) @ vectors.T for sign in (1, -1))
        change = D @ np.linalg.inv(old)
        back = np.linalg.inv(change)
        np.testing.assert_allclose(projected[block.span], pack(change @ Y @ change.T), atol=1e-10)
        np.testing.assert_allclose((projected - moved)[block.span], pack(back.T @ S @ back), atol=1e-10)
        assert np.linalg.cond(unpack(moved[block.span], block.order)) <= np.abs(values).max() / np.abs(values).min()


def test_an_even_corner_keeps_the_blocks_and_their_multipliers():
    rng = np.random.default_rng(1)
    program, _ = random_program(rng, *PRIORS[2], 3, 0)
    block, point = program.blocks[0], rng.standard_normal(program.size)
    new, moved, projected = Metric(program.blocks).balanced(point, 1e-3, np.float64, {0: 6})
    D, back = new.scalings[0], np.linalg.inv(new.scalings[0])
    np.testing.assert_array_equal(D[-6:, -6:], D[-1, -1] * np.eye(6))
    values, vectors = np.linalg.eigh(unpack(point[block.span], block.order))
    Y, S = (vectors * np.maximum(sign * values, 0) @ vectors.T for sign in (1, -1))
    np.testing.assert_allclose(projected[block.span], pack(D @ Y @ D.T), atol=1e-10)
    np.testing.assert_allclose((projected - moved)[block.span], pack(back.T @ S @ back), atol=1e-10)


@not_sparse
@pytest.mark.parametrize("seed", range(4))
def test_thirty_noisy_snapshots_take_under_two_hundred_iterations(seed):
    solution, proof = (noisy_snapshots(seed).solve(polish=polish) for polish in (False, True))
    assert (solution.status, proof.certified) == ("solved", True)
    assert solution.iterations <= 200
    assert solution.objective == pytest.approx(proof.objective, rel=1e-3 if solution.x.ndim > 2 else 1e-5)


def failing(function, fails):
    """`function`, but for the calls whose number `fails`."""
    calls = itertools.count()

    def call(*arguments, **keywords):
        if fails(next(calls)):
            raise np.linalg.LinAlgError
        return function(*arguments, **keywords)

    return call


def ruined(error, call):
    """Multiply the result of one solve with a factor by `error`."""
    backward, calls = nodes.Cholesky.backward, itertools.count()
    return mock.patch.object(
        nodes.Cholesky, "backward", lambda *a: backward(*a) * (error if next(calls) == call else 1)
    )


# Small problems would take few of the loop's branches by themselves.
BRANCHES = {
    "metric": lambda: mock.patch.object(nodes, "PANEL", 8),
    "single precision": lambda: mock.patch.object(cones, "SINGLE_FROM", 1),
    "restarts": lambda: mock.patch.object(loop, "MOST_SPREAD", 100),
    "last metric": lambda: mock.patch.object(schedule, "MOST_RESCALINGS", 1),
    "failing factors": lambda: mock.patch.object(
        scaled, "normal_matrix", failing(nodes.normal_matrix, lambda k: k % 2)
    ),
    "ruined factor": lambda: ruined(np.nan, 4),
    "scalar": lambda: mock.patch.object(_plan, "rescaling_cost", return_value=math.inf),
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:ADMM reached")
@settings(max_examples=25)
@given(problems(), st.sampled_from(list(BASES.values())), st.integers(1, 25))
@not_sparse
def test_every_branch_agrees_with_cvxpy(problem, growth, pause):
    y, Phi, shape, box, tau = problem
    expected = sdp_value(y, Phi, shape, [box], tau)
    assume(expected is not None)
    for branch in BRANCHES.values():
        with (
            branch(),
            mock.patch.object(axis, "FOURIER_GROWTH", growth),
            mock.patch.multiple(schedule, FIRST=2, _ITERATIONS=0, _RESCALINGS=0),
        ):
            first = admm(
                y, Phi, box, shape=shape, tau=tau, max_iter=pause, callback=lambda record: record.iteration >= 20
            )
            solution = admm(y, Phi, box, shape=shape, tau=tau, max_iter=100_000, warm_start=first)
        assert (solution.status, solution.objective) == ("solved", pytest.approx(expected, rel=1e-5))
        assert solution.lower_bound >= expected * (1 - 1e-4)


@pytest.mark.parametrize(
    ("shape", "prior", "noise", "snapshots"),
    [
        ((8, 8), PAPER_BOX, 0, 1),
        ((8, 8), PAPER_BOX, 0.1, 3),
        ((40,), [[(0.1, 0.15), (0.6, 0.7)]], 0, 1),
        ((7, 6, 5), [(0.1, 0.2), (0.3, 0.3), (0.5, 0.9)], 0.05, 1),
        ((6, 6), None, 0, 1),
        ((300,), (0.2, 0.22), 0.1, 2),
    ],
)
@not_sparse
def test_about_a_hundred_iterations_suffice(shape, prior, noise, snapshots):
    scene, rng = simulate.random_problem(shape, prior, tones=4, samples=14, rng=2), np.random.default_rng(3)
    tones = np.array([mdfs_admm.synthesize([f], [1], shape) for f in scene.frequencies])
    y = np.tensordot(complex_normal(rng, (snapshots, 4)), tones, 1) + noise * complex_normal(rng, (snapshots, *shape))
    options = {"tau": mdfs_admm.tau_for(noise, 14), "snapshot_axis": 0}
    solution = admm(y, scene.Phi, prior, max_iter=120, **options)
    assert solution.status == "solved"
    atomic = mdfs_admm.solve(y, scene.Phi, prior, **options).objective
    assert solution.objective * (1 - 1e-4) <= solution.lower_bound <= atomic * (1 + 1e-6)


@pytest.mark.parametrize("good", [0, 2])
def test_after_a_failed_factor_the_last_good_metric_goes_on(good):
    with mock.patch.object(scaled, "normal_matrix", failing(nodes.normal_matrix, lambda k: k >= good)):
        solution = admm()
    assert solution.status == "solved"
    assert solution.method.endswith("2 rescalings") if good else "rescalings" not in solution.method
    assert relative(solution.x, X) < 1e-5


@pytest.mark.parametrize("entry", [-1.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_has_no_factor(entry):
    matrix = np.diag([1.0, 1.0, entry])
    with pytest.raises(np.linalg.LinAlgError):
        nodes.Cholesky(3, lambda start, stop: matrix[start:, start:stop])


def test_a_factor_that_is_far_off_does_not_move_the_answer():
    with mock.patch.object(nodes, "JITTER", 1e-5):
        solution = admm(max_iter=2000)
    assert solution.objective == pytest.approx(3, rel=2e-6)
    assert relative(solution.x, X) < 1e-5


@pytest.mark.parametrize("error", [np.nan, 1e20])
def test_a_ruined_factor_is_dropped(error):
    with ruined(error, 20):
        solution = admm(max_iter=150)
    assert solution.status == "solved"
    assert relative(solution.x, X) < 1e-5


def test_steps_that_solve_another_program_are_never_called_solved():
    toeplitz_step = scaled.ScaledSteps.toeplitz_step
    with (
        mock.patch.object(
            scaled.ScaledSteps, "toeplitz_step", lambda s, given, rho: toeplitz_step(s, given, 1.01 * rho)
        ),
        pytest.warns(mdfs_admm.ConvergenceWarning, match="max_iter"),
    ):
        assert admm(max_iter=100).status == "max_iter"


def test_a_solved_toeplitz_matrix_is_positive_semidefinite():
    values = scipy.linalg.eigvalsh(admm().toeplitz())
    assert values[0] > -1e-6 * values[-1]


def test_a_tolerance_beyond_reach_returns_the_best_iterate():
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="max_iter"):
        solution = admm(tol=1e-18, max_iter=150)
    best = min(solution.history, key=lambda record: max(record.primal_residual, record.dual_residual, record.gap))
    assert solution.objective == pytest.approx(best.objective, rel=1e-14)
    assert relative(solution.x, X) < 1e-8


@pytest.mark.parametrize("seed", range(4))
@not_sparse
def test_a_metric_does_not_keep_a_tight_tolerance_out_of_reach(seed):
    scene = simulate.random_problem(24, tones=3, samples=14, noise=0.1, separation=1, rng=seed)
    assert admm(scene.y, scene.Phi, None, tau=0.5, tol=1e-12, max_iter=200).status == "solved"


def test_the_scalar_penalty_serves_where_the_factor_does_not_fit(monkeypatch):
    scene = simulate.random_problem((4, 4, 4), [(0.1, 0.5)] * 3, tones=2, samples=40, separation=1, rng=0)
    roomy = admm(scene.y, scene.Phi, scene.intervals)
    scalar_bytes = mock.patch.object(_plan.costs, "_scalar_bytes", return_value=0.999e9)
    monkeypatch.setenv("MDFS_ADMM_MEMORY_GB", "1")
    with scalar_bytes:
        tight = admm(scene.y, scene.Phi, scene.intervals)
    assert ("rescalings" in roomy.method, "rescalings" in tight.method) == (True, False)
    assert tight.objective == pytest.approx(roomy.objective, rel=1e-5)


def test_a_scalar_penalty_that_is_about_to_finish_is_left_to():
    scene = simulate.random_problem((12, 12), tones=2, samples=60, separation=1.5, rng=4)
    solution = admm(scene.y, scene.Phi, None)
    assert solution.iterations > 2 * schedule.FIRST
    assert "rescalings" not in solution.method


def test_a_solve_goes_on_in_its_metric_after_a_pause():
    whole = admm()
    first = pickle.loads(pickle.dumps(admm(callback=lambda record: record.iteration >= 30)))
    assert admm(warm_start=first).iterations <= whole.iterations - 20
    assert admm(warm_start=whole).iterations <= 3


@pytest.mark.filterwarnings("ignore:ADMM reached")
def test_a_solve_in_short_pieces_still_finds_its_metric():
    solution = None
    for _ in range(25):
        solution = admm(max_iter=5, warm_start=solution)
    assert solution.status == "solved"


@pytest.mark.parametrize("change", [1e-6, 1e-3, 1])
@not_sparse
def test_a_warm_start_from_other_data_does_no_harm(change):
    rng = np.random.default_rng(4)
    y = X + 0.1 * complex_normal(rng, X.shape)
    earlier, y = admm(y, tau=0.5), y + change * complex_normal(rng, X.shape)
    cold, warm = admm(y, tau=0.5), admm(y, tau=0.5, warm_start=earlier)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert warm.iterations < cold.iterations * (1.5 if change == 1 else 1)
