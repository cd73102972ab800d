"""`estimate_many` on many small records."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import numpy as np
import pytest

from benchmarks.small_scenes import BAND, IMAGES, SERIES, records
from mdfs_admm import BatchError, Estimate, _blocks, estimate, estimate_many, estimate_table, table


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *arguments):
        self.tasks += 1
        return super().submit(*arguments)


def assert_same(first, second):
    np.testing.assert_equal(*(asdict(replace(own, solve_time=0.0)) for own in (first, second)))


@pytest.mark.parametrize(("shape", "lines", "noise"), SERIES + IMAGES)
def test_the_order_is_right_the_errors_cover_and_few_tasks_are_sent(shape, lines, noise):
    y, truth = records(shape, lines, noise, 300, 0)
    with Counting(2) as pool:
        results = estimate_many(y, None, [BAND] * len(shape), executor=pool)
    assert pool.tasks < 8
    assert np.mean([len(result.frequencies) == lines for result in results]) >= 0.99
    scores = [
        np.abs((own.frequencies - true[:, None]) / own.frequency_errors)[:, :, 0].min(axis=1)
        for own, true in zip(results, truth, strict=True)
    ]
    assert 0.93 < np.mean(np.array(scores) < 2) < 0.98


@pytest.mark.parametrize("form", ["plain", "real", "NaNs", "mask", "snapshots", "noise", "uneven"])
def test_a_record_gives_the_same_alone_and_in_a_batch(form):
    y, Phi, options = records((48,), 2, 0.2, 40, 1)[0], None, {"fs": 10.0}
    if form == "real":
        y = (1000 * y.real).astype(np.int16)
    if form == "NaNs":
        y[:, [3, 20]], y[9, 30], y[11, 3] = np.nan, np.nan, y[11, 3]
    if form == "mask":
        Phi = 2.0 * (np.arange(48) % 7 > 0)
    if form == "snapshots":
        y = y[:, None] * [[1], [1j]] + np.random.default_rng(2).standard_normal((40, 2, 48))
        options["snapshot_axis"] = 0
    if form == "noise":
        options["noise"] = 0.2
    if form == "uneven":
        options = {"positions": (np.arange(48) + np.random.default_rng(2).uniform(0, 0.1, 48)) / 10}
    for row, result in enumerate(estimate_many(y, Phi, (-3, 3), **options)[:12]):
        assert_same(result, estimate(y[row], Phi, (-3, 3), **options))


def test_deferred_results_are_ordinary_ones():
    y = records((12,), 2, 0.1, 40, 3)[0]
    alone, results = estimate(y[5], None, BAND), estimate_many(y, None, BAND)
    y[:] = 0
    results[4].frequencies[:] = 9
    assert type(results[5]) is Estimate
    assert "x" not in vars(results[5])
    for other in pickle.loads(pickle.dumps(results[5])), copy.copy(results[5]), results[5]:
        assert_same(other, alone)
    assert len(pickle.dumps(results[6])) < 1.1 * len(pickle.dumps(alone))
    assert repr(results[5]) == repr(alone)
    assert len(table(results)["result"]) == sum(len(own.frequencies) for own in results)


def test_a_bad_record_fails_alone_and_an_odd_one_gets_the_whole_loop():
    y = list(records((64,), 1, 0.1, 40, 4)[0])
    y[0][3], y[7], y[8], y[9] = np.inf, y[7][:50], y[8] * np.exp(-np.arange(64) / 30), 0 * y[9]
    y[20][30] = 50
    with pytest.warns(UserWarning, match="problem 20: 1 of 64"), pytest.raises(BatchError) as caught:
        estimate_many(y, None, BAND)
    results = caught.value.results
    assert list(caught.value.errors) == [0]
    assert (results[7].x.shape, len(results[9].frequencies)) == ((50,), 0)
    assert results[8].decays[0] == pytest.approx(1 / 30, rel=0.3)


def test_threads_leave_odd_records_to_the_caller_and_lose_no_error():
    y = records((64,), 1, 0.1, 40, 4)[0]
    y[3, 3], y[8] = np.inf, y[8] * np.exp(-np.arange(64) / 30)
    with Counting(2) as pool, pytest.raises(BatchError) as caught:
        estimate_many(y, None, BAND, executor=pool)
    assert (pool.tasks, list(caught.value.errors)) == (1, [3])
    assert_same(caught.value.results[8], estimate(y[8], None, BAND))


def test_a_stack_is_read_no_faster_than_it_is_searched(monkeypatch):
    y, waiting = records((12,), 2, 0.1, 400, 0)[0], []

    class Watched:
        shape, dtype = y.shape, y.dtype

        def __getitem__(self, rows):
            waiting.append(len(waiting) - len(done))
            return y[rows]

    done, tabulated = [], _blocks._tabulated
    monkeypatch.setattr(_blocks, "_tabulated", lambda *own: (tabulated(*own), done.append(None))[0])
    monkeypatch.setattr(_blocks, "chunk_size", lambda _: 20)
    monkeypatch.setattr(_blocks, "_MOST_PENDING", 3)
    with ThreadPoolExecutor(1) as pool:
        columns = estimate_table(Watched(), None, BAND, executor=pool)
    assert (len(waiting), max(waiting) < 3) == (20, True)
    assert np.unique(columns["result"]).tolist() == list(range(400))


def test_a_table_keeps_a_mask_counts_its_warnings_and_shows_progress(capsys):
    y = records((64,), 1, 0.1, 8, 4)[0]
    y[:, 30] = 50
    with pytest.warns(UserWarning, match=r"problem [0-4]: 1 of 64.*one of 8 warnings") as caught:
        estimate_table(y, None, BAND, progress=True)
    assert len(caught) == 5
    assert "8/8" in capsys.readouterr().err
    assert estimate_table(np.ma.masked_equal(y, 50), None, BAND)["result"].tolist() == list(range(8))


def test_a_stack_without_lines_gives_empty_columns():
    assert len(estimate_table(np.zeros((3, 12)), None, BAND)["frequency_0"]) == 0
    assert len(estimate_table(np.zeros((0, 12)), None, BAND)["result"]) == 0


@pytest.mark.parametrize("ys", [[[1.0] * 12], np.ones(12), np.full((2, 12), "a")])
def test_what_is_no_stack_is_refused(ys):
    with pytest.raises(TypeError, match="is not a stack"):
        estimate_table(ys, None, BAND)
