"""Batches give what single calls give, wherever they run."""

import multiprocessing
import os
import pickle
import threading
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.small_scenes import BAND, pixels
from mdfs_admm import (
    BatchError,
    ConvergenceWarning,
    _blocks,
    estimate,
    estimate_many,
    estimate_table,
    solve,
    solve_many,
    synthesize,
    table,
    union,
)
from mdfs_admm._core.lift import factor
from tests.independent import PAPER_BOX, complex_normal, in_box, random_mask, signal
from tests.marks import not_sparse

SHAPE = (8, 8)
TONES = in_box(np.random.default_rng(0), PAPER_BOX, 6)
YS = [signal([tone], [1 + index], SHAPE) for index, tone in enumerate(TONES)]
MASKS = [random_mask(np.random.default_rng(seed), SHAPE, 30) for seed in range(6)]
NOISY = YS[0] + 0.1 * complex_normal(np.random.default_rng(0), SHAPE)

both_calls = pytest.mark.parametrize(("many", "one"), [(solve_many, solve), (estimate_many, estimate)])


@pytest.fixture(scope="module", params=["serial", "threads", "processes", "dask"])
def executor(request):
    if request.param == "serial":
        yield None
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        distributed = pytest.importorskip("distributed")
        with (
            distributed.LocalCluster(
                n_workers=1,
                threads_per_worker=2,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client.get_executor()


def test_a_memory_mapped_stack_gives_the_table_of_its_estimates(executor, tmp_path, monkeypatch):
    y, _, positions = pixels(150, 0)
    y[3], y[70], y[71, 5], y[149] = y[3] * np.exp(-positions / 5), 0, np.nan, np.nan
    np.save(tmp_path / "stack.npy", y.T.astype(np.complex64))
    stack = np.load(tmp_path / "stack.npy", mmap_mode="r").T
    monkeypatch.setattr(_blocks, "chunk_size", lambda _: 40)
    monkeypatch.setattr(_blocks, "_MOST_PENDING", 2)
    with pytest.raises(BatchError, match="1 problems failed") as caught:
        estimate_table(stack, None, BAND, positions=positions, executor=executor)
    columns, expected = caught.value.results, table(estimate_many(stack[:149], None, BAND, positions=positions))
    assert (list(caught.value.errors), list(columns)) == ([149], list(expected))
    assert columns["decay_0"][columns["result"] == 3].any()
    for name, column in expected.items():
        np.testing.assert_allclose(columns[name], column, rtol=1e-6, err_msg=name)
        assert columns[name].dtype == column.dtype


def assert_equal_results(results, expected):
    for result, single in zip(results, expected, strict=True):
        assert type(result) is type(single)
        np.testing.assert_allclose(result.x, single.x, atol=1e-9)
        np.testing.assert_allclose(result.frequencies, single.frequencies, atol=1e-9)


@pytest.mark.long
@both_calls
def test_results_are_in_order_and_equal_to_single_calls(many, one, executor):
    ys, prior = [*YS, YS[0]], union([(3, 4), (5, 6)], [(7, 8), (0, 1)])
    results = many(iter(ys), MASKS[0], prior, fs=10, executor=executor)
    assert_equal_results(results, [one(y, MASKS[0], prior, fs=10) for y in ys])
    np.testing.assert_allclose([result.frequencies[0] for result in results[:6]], 10 * TONES, atol=1e-4)


@both_calls
def test_each_problem_may_have_its_own_phi(many, one, executor):
    ys = [y[mask] for y, mask in zip(YS, MASKS, strict=True)]
    results = many(np.array(ys), None, PAPER_BOX, Phis=np.array(MASKS), executor=executor)
    assert_equal_results(results, [one(y, mask, PAPER_BOX) for y, mask in zip(ys, MASKS, strict=True)])


@both_calls
def test_a_failure_names_its_index_and_loses_no_other_result(many, one, executor):
    with pytest.raises(BatchError, match=r"2 of 4.*problem 1: y is infinite") as caught:
        many([YS[0], np.full(SHAPE, np.inf), YS[2], "text"], MASKS[0], PAPER_BOX, executor=executor)
    error = pickle.loads(pickle.dumps(caught.value))
    assert {index: type(cause) for index, cause in error.errors.items()} == {1: ValueError, 3: TypeError}
    assert error.results[1::2] == [None, None]
    assert_equal_results(error.results[::2], [one(y, MASKS[0], PAPER_BOX) for y in (YS[0], YS[2])])


def test_warnings_reach_the_caller_with_their_index(executor):
    with pytest.warns(ConvergenceWarning) as caught:
        results = solve_many([YS[0], NOISY, YS[1], NOISY], None, PAPER_BOX, executor=executor)
    assert [result.status for result in results] == ["solved", "infeasible"] * 2
    assert [str(warning.message)[:10] for warning in caught] == ["problem 1:", "problem 3:"]
    assert caught[0].filename == __file__


def stop_if_blas_has_one_thread(_):
    return all(library["num_threads"] == 1 for library in threadpool_info() if library["user_api"] == "blas")


def test_workers_hold_blas_to_one_thread(executor):
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        results = solve_many(YS, MASKS[0], PAPER_BOX, callback=stop_if_blas_has_one_thread, executor=executor)
        assert threadpool_info() == before
    assert [len(result.history) for result in results] == [1] * 6


def test_an_empty_batch(executor):
    assert solve_many([], executor=executor) == []


@pytest.fixture
def factorisations(monkeypatch):
    calls, original = [], factor._factor
    monkeypatch.setattr(factor, "_factor", lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


@pytest.mark.parametrize("threads", [0, 3])
@pytest.mark.parametrize("options", [{}, {"polish": False, "tol": 1e-2}])
def test_problems_that_share_phi_share_their_set_up(options, threads, factorisations):
    singles = [solve(y, MASKS[0], PAPER_BOX, **options) for y in YS]
    each = len(factorisations) // len(YS)
    assert each > 0
    for _ in range(2):  # nothing is kept from one batch to the next
        factorisations.clear()
        with ThreadPoolExecutor(3) as pool:
            results = solve_many(YS, MASKS[0], PAPER_BOX, executor=pool if threads else None, **options)
        assert len(factorisations) == each
        assert_equal_results(results, singles)


def test_gaps_and_weights_of_their_own_keep_set_ups_apart():
    weights = [complex_normal(np.random.default_rng(seed), SHAPE) for seed in range(3)]
    ys = [np.where(mask, y, np.nan) for y, mask in zip(YS[:3], MASKS, strict=False)] + [w * YS[0] for w in weights]
    Phis = [None] * 3 + weights
    singles = [solve(y, Phi, PAPER_BOX) for y, Phi in zip(ys, Phis, strict=True)]
    assert_equal_results(solve_many(ys, None, PAPER_BOX, Phis=Phis), singles)


def test_a_pool_that_breaks_loses_no_finished_result():
    class Breaking(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            if self.submitted > 2:
                raise BrokenExecutor("a worker died")
            return super().submit(*arguments)

    with Breaking(1) as pool, pytest.raises(BatchError, match="problem 2: a worker died") as caught:
        solve_many(YS[:4], None, PAPER_BOX, executor=pool)
    assert [result is not None for result in caught.value.results] == [True, True, False, False]


def test_ctrl_c_ends_the_batch_and_later_warnings_are_not_swallowed():
    calls = []

    def interrupt(record):
        calls.append(record)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_many(YS, None, PAPER_BOX, callback=interrupt)
    assert len(calls) == 1
    with warnings.catch_warnings(record=True, action="always") as caught:
        solve(NOISY, None, PAPER_BOX)
    assert len(caught) == 1


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), (None, False)])
def test_the_bar_goes_to_stderr_and_by_default_only_to_a_terminal(progress, shown, capsys):
    solve_many(YS[:2], None, PAPER_BOX, progress=progress)
    out, err = capsys.readouterr()
    assert out == ""
    assert "2/2" in err if shown else err == ""


@pytest.mark.parametrize(
    ("many", "options", "error", "message"),
    [
        (solve_many, {"ys": 3}, TypeError, r"ys=3.*one entry per problem"),
        (solve_many, {"ys": {"a": 1}}, TypeError, r"ys=\{'a': 1\}.*one entry per problem"),
        (solve_many, {"Phi": MASKS[0], "Phis": MASKS}, ValueError, r"Phi and Phis"),
        (solve_many, {"Phis": MASKS[:2]}, ValueError, r"Phis has 2 entries and ys 6"),
        (solve_many, {"executor": 4}, TypeError, r"executor=4.*concurrent.futures"),
        (solve_many, {"executor": ThreadPoolExecutor}, TypeError, r"executor=.*concurrent.futures"),
        (solve_many, {"progress": "yes"}, TypeError, r"progress='yes'"),
        (solve_many, {"order": 2}, TypeError, r"order=2 is not an option of solve.*tau"),
        (solve_many, {"tol": -1}, ValueError, r"tol=-1"),
        (solve_many, {"tau": "auto"}, TypeError, r"tau='auto'"),
        (estimate_many, {"tau": 1}, TypeError, r"tau=1 is not an option of estimate.*noise"),
        (estimate_many, {"order": -1}, ValueError, r"order=-1"),
    ],
)
def test_bad_arguments_are_refused_before_any_problem_runs(many, options, error, message):
    with pytest.raises(error, match=message):
        many(**{"ys": YS, **options})


@not_sparse
def test_problems_with_the_same_bytes_stay_apart(executor):
    y = signal([[0.12, 0.31]], [1], (6, 6))
    results = estimate_many([y, y.T, y, np.ma.masked_array(y, np.eye(6))], executor=executor)
    found = [result.frequencies[0] for result in results]
    np.testing.assert_allclose(found, [[0.12, 0.31], [0.31, 0.12], [0.12, 0.31], [0.12, 0.31]], atol=1e-9)
    assert results[0] is not results[2]
    matrix = complex_normal(np.random.default_rng(0), (8, 8))
    options = {"ys": [matrix @ signal([[0.2]], [1], (8,))] * 2, "Phis": [matrix, matrix.T], "tau": 0.1}
    assert_equal_results(solve_many(**options, executor=executor), solve_many(**options))


@pytest.mark.parametrize("submitted", [2, 4])
def test_a_pool_that_is_shut_down_ends_the_batch(submitted):
    started, dropped = threading.Event(), threading.Event()

    class Closing(ThreadPoolExecutor):
        count = 0

        def submit(self, *arguments):
            future = super().submit(*arguments)
            self.count += 1
            if self.count == submitted:
                started.wait()
                self.shutdown(wait=False, cancel_futures=True)
                dropped.set()
            return future

    def hold(_):
        started.set()
        dropped.wait()

    def run():
        try:
            solve_many(YS[:4], None, PAPER_BOX, callback=hold, executor=Closing(1))
        except BatchError as error:
            caught.append(error)

    caught = []
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(120)
    assert [result is not None for result in caught[0].results] == [True, False, False, False]
    assert "problem 1: the executor cancelled" in str(caught[0])


class Fatal:
    """A `y` that ends the process which reads it."""

    def __array__(self, *_, **__):
        os._exit(1)


def test_a_killed_worker_loses_no_finished_result():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, pytest.raises(BatchError) as caught:
        solve_many([YS[0], Fatal(), YS[2]], None, PAPER_BOX, executor=pool)
    assert caught.value.results[0].certified
    assert [isinstance(error, BrokenExecutor) for error in caught.value.errors.values()] == [True, True]


def test_decays_are_carried():
    ys = [synthesize([0.15], [1], 32, decays=[decay]) for decay in (0.02, 0.05)]
    for decay, expected in (None, [0.02, 0.05]), ((0.03, 0.1), [0.03, 0.05]):
        results = estimate_many(ys, None, (0.1, 0.2), decay=decay, order=1)
        assert [result.decays[0, 0] for result in results] == pytest.approx(expected, abs=1e-6)
