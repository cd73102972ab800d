"""`polish=False` solves the paper's SDP: against CVXPY, and against known signals."""

import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import mdfs_admm
from mdfs_admm._convex.admm import cones
from mdfs_admm._convex.plan import costs
from mdfs_admm._core.lift import axis
from tests.independent import (
    PAPER_BOX,
    boxes_of,
    complex_normal,
    in_box,
    paper_example,
    phases,
    random_mask,
    relative,
    separation,
    signal,
)
from tests.marks import not_sparse
from tests.measured import RADAR_2D
from tests.reference import sdp_value

BASES = {"band": 1.0, "fourier": np.inf}
bands = st.tuples(st.floats(0, 0.99), st.floats(0.4, 0.9)).map(lambda band: (band[0], sum(band) % 1))
shapes = st.one_of(
    st.tuples(st.integers(2, 7)), st.tuples(*[st.integers(1, 4)] * 2), st.permutations([3, 2, 2]), st.just((2, 1, 3))
).map(tuple)


@st.composite
def problems(draw):
    shape = draw(shapes)
    box = [draw(st.one_of(bands, bands, st.none())) for _ in shape]
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    size = int(np.prod(shape))
    count = int(rng.integers(1, size + 1))
    picks = np.eye(size)[rng.choice(size, count, replace=False)]
    Phi = draw(st.sampled_from([picks, picks * complex_normal(rng, (count, 1)), complex_normal(rng, (count, size))]))
    sparse = Phi @ signal(in_box(rng, box, 2), phases(rng, 2), shape).ravel()
    return draw(st.sampled_from([sparse, complex_normal(rng, count)])), Phi, shape, box, draw(st.sampled_from([0, 0.3]))


@pytest.mark.long
@settings(max_examples=80)
@given(problems())
@not_sparse
def test_both_bases_agree_with_cvxpy_and_the_polish_is_never_lower(problem):
    y, Phi, shape, box, tau = problem
    expected = sdp_value(y, Phi, shape, [box], tau)
    assume(expected is not None)
    for growth in BASES.values():
        with mock.patch.object(axis, "FOURIER_GROWTH", growth):
            solution = mdfs_admm.solve(y, Phi, box, shape=shape, tau=tau, polish=False, max_iter=100_000)
        assert solution.objective == pytest.approx(expected, rel=1e-5)
        last = solution.history[-1]
        assert max(last.primal_residual, last.dual_residual, last.gap) <= 1e-6
    polished = mdfs_admm.solve(y, Phi, box, shape=shape, tau=tau)
    assert polished.certified
    assert polished.objective >= expected * (1 - 1e-5)
    if len(shape) == 1:
        assert polished.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "intervals"),
    [
        ((5,), [[(0.05, 0.4), (0.55, 0.9)]]),
        ((4,), [[(0.8, 0.3), (0.1, 0.6)]]),
        ((3, 3), [[(0.0, 0.4), (0.5, 0.9)], (0.7, 0.3)]),
        ((3, 2), mdfs_admm.union([(0.0, 0.5), (0.1, 0.6)], [(0.4, 0.9), None])),
    ],
)
@pytest.mark.parametrize("tau", [0, 0.2])
@not_sparse
def test_several_boxes_agree_with_the_corollary(shape, intervals, tau):
    rng, size = np.random.default_rng(5), int(np.prod(shape))
    Phi, y = complex_normal(rng, (size - 1, size)), complex_normal(rng, size - 1)
    expected = sdp_value(y, Phi, shape, getattr(intervals, "boxes", None) or boxes_of(intervals), tau)
    sdp, polished = (mdfs_admm.solve(y, Phi, intervals, shape=shape, tau=tau, polish=p) for p in (False, True))
    assert sdp.objective == pytest.approx(expected, rel=1e-5)
    assert polished.certified
    assert expected * (1 - 1e-5) <= polished.objective <= expected * (1 + 1e-5 if len(shape) == 1 else 1.1)


@pytest.mark.parametrize(
    ("shape", "box", "snapshots"), [((6,), [(0.8, 0.35)], 3), ((3, 3), [(0.1, 0.6), None], 2), ((4,), [None], 7)]
)
@pytest.mark.parametrize("tau", [0, 0.5])
@not_sparse
def test_snapshots_share_one_atomic_norm(shape, box, snapshots, tau):
    rng, size = np.random.default_rng(6), int(np.prod(shape))
    Phi, y = complex_normal(rng, (size - 1, size)), complex_normal(rng, (size - 1, snapshots))
    expected = sdp_value(y, Phi, shape, [box], tau)
    sdp, polished = (
        mdfs_admm.solve(y, Phi, box, shape=shape, tau=tau, snapshot_axis=1, polish=p) for p in (False, True)
    )
    assert sdp.objective == pytest.approx(expected, rel=1e-5)
    assert polished.certified
    assert expected * (1 - 1e-5) <= polished.objective <= expected * (1 + 1e-5 if len(shape) == 1 else 1.1)


@pytest.mark.parametrize(("shape", "width", "noise"), [((128,), 0.05, 0), ((128,), 0.05, 0.1), ((14, 13), 0.02, 0)])
def test_compression_does_not_change_the_answer(shape, width, noise):
    rng, box = np.random.default_rng(7), [(0.2, 0.2 + width)] * len(shape)
    x = signal([[0.2 + 0.15 * width] * len(shape), [0.2 + 0.9 * width] * len(shape)], [1, 1j], shape)
    y, mask = x + noise * complex_normal(rng, shape), random_mask(rng, shape, 24)
    compressed = mdfs_admm.solve(y, mask, box, tau=10 * noise, polish=False)
    with mock.patch.object(costs, "COMPRESS_ABOVE", np.inf):
        whole = mdfs_admm.solve(y, mask, box, tau=10 * noise, polish=False)
    assert compressed.method != whole.method
    assert compressed.objective == pytest.approx(whole.objective, rel=1e-5)
    assert relative(compressed.x, whole.x) < 1e-3 if noise else relative(compressed.x, x) < 1e-5


def test_single_precision_and_threads_do_not_change_the_answer():
    rng, box = np.random.default_rng(8), [(0.1, 0.4), (0.5, 0.8)]
    x, mask = signal([[0.15, 0.55], [0.35, 0.7]], [1, 2j], (13, 13)), random_mask(rng, (13, 13), 30)
    with threadpool_limits(1):
        mixed = mdfs_admm.solve(x, mask, box, polish=False)
    with threadpool_limits(2):
        threaded = mdfs_admm.solve(x, mask, box, polish=False)
    with mock.patch.object(cones, "SINGLE_FROM", np.inf):
        double = mdfs_admm.solve(x, mask, box, polish=False)
    assert mixed.history != double.history
    assert mixed.history == threaded.history
    assert max(relative(mixed.x, x), relative(double.x, x)) < 1e-5


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:ADMM reached")
@pytest.mark.parametrize("polish", [False, True])
@not_sparse
def test_the_papers_example_needs_the_prior(polish):
    examples = [paper_example(seed) for seed in range(30)]
    errors = np.array([relative(mdfs_admm.solve(x, mask, PAPER_BOX, polish=polish).x, x) for x, mask in examples])
    assert np.count_nonzero(errors < 1e-5) >= 18
    without = np.array([relative(mdfs_admm.solve(x, mask, None, polish=polish, tol=1e-4).x, x) for x, mask in examples])
    assert np.count_nonzero(without > 1e-2) >= 24


@pytest.mark.parametrize("polish", [False, True])
def test_measured_radar_data(data_dir, polish):
    y, (prior, tones) = np.load(data_dir / "measured/radar/moving_2d.npy"), RADAR_2D
    mask = random_mask(np.random.default_rng(0), y.shape, 200)
    solution = mdfs_admm.solve(y[mask], mask, prior, tau=mdfs_admm.tau_for(15, 200), tol=1e-4, polish=polish)
    assert solution.status == "solved"
    assert separation(solution.frequencies[:3], tones).max() < 0.01


@pytest.mark.long
@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("tol", [1e-10, 1e-13, 1e-16])
def test_a_tolerance_beyond_reach_does_not_make_clean_data_infeasible(tol, polish):
    x = signal([[0.31], [0.38]], [1, 2j], (200,))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)
        solution = mdfs_admm.solve(x, None, (0.3, 0.4), tol=tol, polish=polish, max_iter=50)
    assert solution.status != "infeasible"
    assert relative(solution.x, x) < 1e-8


@pytest.mark.parametrize("tau", [0, 0.5])
def test_snapshots_cost_only_their_rank(tau):
    rng, box = np.random.default_rng(9), [(0.0, 0.35)]
    y = np.exp(2j * np.pi * np.outer(np.arange(32), [0.1, 0.13, 0.3])) @ complex_normal(rng, (3, 20))
    sdp, polished = (mdfs_admm.solve(y, None, box, tau=tau, snapshot_axis=1, polish=p) for p in (False, True))
    assert sdp.method.startswith("ADMM, main block of order 38")
    assert (sdp.objective, sdp.lower_bound) == pytest.approx((polished.objective,) * 2, rel=1e-5)
    assert relative(sdp.x, polished.x) < 1e-4


def test_the_rounding_of_large_phases_stays_out_of_the_optimum():
    x = mdfs_admm.synthesize([1e9 + 3e5, 1e9 + 9e5], [1, 2], 200, fs=1e8)
    mask = random_mask(np.random.default_rng(10), x.shape, 40)
    solution = mdfs_admm.solve(x, mask, (1e9, 1e9 + 1e6), fs=1e8, polish=False, max_iter=80)
    assert (solution.objective, solution.lower_bound) == pytest.approx((3, 3), rel=2e-6)


def test_a_first_iterate_has_residuals_of_at_most_one():
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="max_iter"):
        (record,) = mdfs_admm.solve(*paper_example(1), PAPER_BOX, polish=False, max_iter=1).history
    assert max(record.primal_residual, record.dual_residual) <= 1
