"""`solved` means that no peak is left over the floor, and that every line stands over it."""

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm._engine.search import clutter
from mdfs_admm._engine.search.births import NO_ROWS, lines_at
from mdfs_admm._engine.search.fitted import Move
from mdfs_admm._engine.search.moves import weakest
from tests.independent import complex_normal

Y = mdfs_admm.synthesize([0.1, 0.3], [1, 0.3], 256) * np.exp(-0.002 * np.arange(256))
Y = Y + 0.1 * complex_normal(np.random.default_rng(0), 256)


@pytest.fixture(autouse=True)
def whole_loop(monkeypatch):
    monkeypatch.setattr("mdfs_admm._estimate.settled", lambda *_: None)


def spoil(monkeypatch, move_of):
    """Make the search end one bad move after its optimum."""
    search = clutter.search

    def spoilt(record):
        best = search(record)
        return best.after(move_of(best), (0, 0.0))

    monkeypatch.setattr(clutter, "search", spoilt)


def test_the_optimum_passes():
    result = mdfs_admm.estimate(Y, None, (0, 0.5))
    assert (result.status, len(result.frequencies)) == ("solved", 2)


def test_a_lost_line_is_named(monkeypatch):
    spoil(monkeypatch, weakest)
    with pytest.warns(mdfs_admm.ConvergenceWarning, match=r"a peak at \[0\.(299|300).*no line fits it"):
        assert mdfs_admm.estimate(Y, None, (0, 0.5)).status == "uncertified"


def test_a_false_line_is_named(monkeypatch):
    spoil(monkeypatch, lambda best: Move(NO_ROWS, lines_at(best.scorer, np.array([[0.42]]), np.zeros(1, np.intp))))
    with pytest.warns(mdfs_admm.ConvergenceWarning, match=r"the line at \[0\.42.*may be false"):
        assert mdfs_admm.estimate(Y, None, (0, 0.5)).status == "uncertified"
