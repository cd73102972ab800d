"""Results that earlier releases pickled load whole, and their methods work."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mdfs_admm
from tests.independent import signal
from tests.stored import records

FREQUENCIES, AMPLITUDES, PRIOR = [[0.12, 0.33], [0.31, 0.45]], [2, 1j], [(0.0, 0.4), (0.2, 0.6)]
X = signal(FREQUENCIES, AMPLITUDES, (4, 5))


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parent / "version1" / "results.pickle").read_bytes())


@pytest.fixture(scope="module")
def later():
    """Beside the results, what their methods gave when they were stored."""
    return pickle.loads((Path(__file__).parent / "version1_added" / "results.pickle").read_bytes())


@pytest.mark.parametrize("name", ["solution", "admm"])
def test_a_solution(stored, name):
    solution = stored[name]
    np.testing.assert_allclose(solution.x, X, atol=1e-5)
    np.testing.assert_allclose(np.abs(solution.dual_polynomial(FREQUENCIES)), 1, atol=1e-4)
    assert np.trace(solution.toeplitz()).real == pytest.approx(3 * X.size, rel=1e-4)
    assert "solved" in repr(solution)
    np.testing.assert_allclose(
        solution.predict((None, np.arange(7))), signal(FREQUENCIES, AMPLITUDES, (4, 7)), atol=1e-3
    )
    again = mdfs_admm.solve(X, None, PRIOR, polish=name == "solution", warm_start=solution)
    assert (again.status, again.objective) == ("solved", pytest.approx(3, rel=1e-5))


def test_an_estimate(stored):
    result = stored["estimate"]
    np.testing.assert_allclose([result.frequencies[0, 0], result.outside.frequencies[0, 0]], [1.1, 4], atol=1e-3)
    assert "1.0999127 ± 0.0001" in repr(result)


def test_the_rest(stored):
    np.testing.assert_allclose(stored["lines"].frequencies, FREQUENCIES)
    assert mdfs_admm.solve(X, None, stored["prior"]).certified
    assert isinstance(stored["error"].errors[1], mdfs_admm.TooLargeError)


def test_an_estimate_with_a_floor_a_jump_and_an_outlier(later):
    result = later["red"]
    np.testing.assert_allclose(result.floor(np.array([[0], [0.5], [1.1], [4]])), later["floor"])
    np.testing.assert_allclose(result.predict(np.array([0.05, 11.95, 15])), later["predicted"])
    np.testing.assert_allclose(result.predict(records.TIMES), result.x, atol=1e-9)
    assert set(later["text"].splitlines()[2].split()) <= set(repr(result).split())
    assert np.flatnonzero(result.outliers).tolist() == [77]
    assert mdfs_admm.table(result)["decay_0"] == pytest.approx([0.1], abs=0.005)
    assert dataclasses.asdict(result)["chirps"].tolist() == [[0]]
    assert mdfs_admm.plot.overview(result, records.RED, None, (0.5, 2), fs=10, ax=Figure().add_subplot()).child_axes


@pytest.mark.parametrize("name", ["uneven", "solution"])
def test_a_result_at_uneven_positions(later, name):
    np.testing.assert_allclose(later[name].predict(records.PLACES), records.UNEVEN, atol=1e-5)
    assert mdfs_admm.table(later[name])["frequency_0"] == pytest.approx([0.7])


def test_a_recording(later):
    assert (later["recording"].y.shape, later["recording"].arguments["fs"], later["recording"].unit) == (
        (8,),
        2000,
        "Hz",
    )
