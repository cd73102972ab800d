"""The caller's BLAS setting outlives a call."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from mdfs_admm import estimate, music, solve, solve_many, vandermonde
from mdfs_admm._convex.admm.cone import Cone
from mdfs_admm._core.runtime import threads
from tests.independent import signal

X = signal([[0.2]], [1], (8,))


def blas_threads():
    """Of NumPy's and SciPy's BLAS. SCS brings one of its own, built without threads."""
    return {
        library["num_threads"]
        for library in threadpool_info()
        if library["user_api"] == "blas" and library.get("threading_layer") not in ("disabled", "sequential")
    }


@pytest.fixture
def callers():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no setting for its threads")
        yield {2}


@pytest.mark.parametrize("call", [solve, estimate, music, lambda x: vandermonde(np.outer(x, x.conj()), 8)])
def test_after_a_call(call, callers):
    call(X)
    assert blas_threads() == callers


def test_during_and_after_a_call_that_raises(callers):
    def fail(_):
        raise LookupError(blas_threads())

    with pytest.raises(LookupError, match=r"\{1\}"):
        solve(X, callback=fail)
    assert blas_threads() == callers


def test_after_calls_that_overlap(callers):
    with ThreadPoolExecutor(3) as pool:
        assert all(solution.certified for solution in pool.map(solve, [X] * 9))
    assert blas_threads() == callers


def test_calls_from_threads_that_stay_alive_leave_the_setting_to_others():
    before = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(solve, [X] * 9))
        assert blas_threads() == before
        with threadpool_limits(1, "blas"):
            assert blas_threads() == {1}


def test_a_lone_large_block_gets_the_callers_threads_and_gives_them_back(callers):
    seen, project = [], Cone.project

    def spy(*arguments):
        seen.append(blas_threads())
        project(*arguments)

    with mock.patch.object(Cone, "project", spy):
        solve(signal([[0.2, 0.3]], [1], (20, 20)), polish=False, callback=lambda _: seen.append(blas_threads()) or True)
    assert seen == [callers] * 10 + [{1}]
    assert blas_threads() == callers


class PerThread(threading.local):
    """A BLAS whose setting belongs to the thread, as threadpoolctl presents one."""

    user_api, internal_api, prefix, filepath, num_threads = "blas", "mkl", "libmkl_rt", "libmkl_rt.so", 4

    def info(self, *_, **__):
        return {name: getattr(self, name) for name in ("user_api", "internal_api", "prefix", "filepath", "num_threads")}

    def set_num_threads(self, count):
        self.num_threads = count


def test_thread_workers_hold_a_setting_that_is_their_own(monkeypatch):
    library, controller, seen = PerThread(), ThreadpoolController(), set()
    controller.lib_controllers = [library]
    monkeypatch.setattr(threads, "_libraries", lambda: controller)
    with ThreadPoolExecutor(1) as pool:
        solve_many([X] * 2, callback=lambda _: seen.add(library.num_threads), executor=pool)
        assert (seen, pool.submit(lambda: library.num_threads).result(), library.num_threads) == ({1}, 4, 4)
