"""Errors and warnings name their argument, and can be spelled in other words."""

import pickle

import numpy as np
import pytest

from mdfs_admm import ConvergenceWarning, TooLargeError, solve, solve_many
from mdfs_admm._core.runtime.marks import spelled

Y = np.exp(2j * np.pi * 0.2 * np.arange(16))


@pytest.mark.parametrize(
    ("options", "kind", "argument", "shouted"),
    [
        ({"tau": -1}, ValueError, "tau", "TAU=-1 is out of range; pass"),
        ({"fs": "`a`"}, TypeError, "fs", r"FS='\X60A\X60' is not a real number"),
        ({"intervals": (0, 5)}, ValueError, "intervals", "wider than FS=1; if the band"),
        ({"Phi": [(0, 1), None]}, ValueError, "Phi", "pass them as INTERVALS=..."),
        ({"intervals": [[(f, f) for f in np.arange(2000) / 2000]]}, TooLargeError, "intervals", "INTERVALS makes"),
    ],
)
def test_an_error(options, kind, argument, shouted):
    with pytest.raises(kind) as caught:
        solve(Y, **options)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.argument) == (kind, argument)
    assert shouted in spelled(error, str.upper)
    assert spelled(error, str) == str(error)
    assert "`" not in str(error)


def test_a_warning_from_a_batch():
    with pytest.warns(ConvergenceWarning, match="pass tau=tau_for") as caught:
        solve_many([Y], None, (0.6, 0.65))
    assert caught[0].message.argument == "tau"
    assert spelled(caught[0].message, str.upper).endswith("widen THE INTERVALS, or CALL ESTIMATE")


def test_a_foreign_error_is_left_alone():
    assert spelled(OSError("no `file`"), str.upper) == "no `file`"
