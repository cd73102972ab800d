"""Set-up is built once within a batch, and kept nowhere else."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mdfs_admm._core.runtime.cache import shared, sharing


def test_nothing_is_kept_outside_a_batch_or_without_a_key():
    assert shared(lambda: "key", object) is not shared(lambda: "key", object)
    with sharing({}):
        assert shared(lambda: None, object) is not shared(lambda: None, object)


def test_the_store_stays_small_and_keeps_what_is_in_use():
    with sharing(store := {}):
        first = shared(lambda: "in use", object)
        for number in range(50):
            shared(lambda number=number: f"key {number}", object)
            assert shared(lambda: "in use", object) is first
    assert len(store) < 10


def test_a_failed_build_is_tried_again():
    with sharing({}):
        with pytest.raises(ZeroDivisionError):
            shared(lambda: "key", lambda: 1 / 0)
        assert shared(lambda: "key", lambda: 7) == 7


def test_threads_that_ask_together_get_one_value():
    store, together = {}, threading.Barrier(4)

    def key():
        together.wait()
        return "key"

    def ask(_):
        with sharing(store):
            return shared(key, lambda: [threading.Event().wait(0.02)])

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(ask, range(4))
    assert all(other is first for other in others)
