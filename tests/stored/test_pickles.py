"""Results that release 0.1.0 pickled load whole, and their methods work."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import mdfs_admm
from tests.independent import signal

FREQUENCIES, AMPLITUDES, PRIOR = [[0.12, 0.33], [0.31, 0.45]], [2, 1j], [(0.0, 0.4), (0.2, 0.6)]
X = signal(FREQUENCIES, AMPLITUDES, (4, 5))


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((Path(__file__).parent / "version1" / "results.pickle").read_bytes())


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
