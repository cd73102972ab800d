"""A refit under linear constraints, against a search over the one frequency that is left."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.fit.constraints import Constraints
from mdfs_admm._engine.fit.refit import Fitter
from mdfs_admm._engine.geometry.samples import Grid
from tests.independent import complex_normal

MULTIPLES = np.array([1.0, 3.0])


def atoms(fundamental):
    return np.exp(2j * np.pi * fundamental * np.outer(np.arange(64), MULTIPLES))


@pytest.mark.parametrize("highest", [0.5, 0.2985], ids=["free", "held by the harmonic's band"])
def test_tied_lines_reach_the_least_squares_fundamental(highest):
    y = atoms(0.1) @ [1, 0.5j] + 0.2 * complex_normal(np.random.default_rng(0), (64,))
    prior = Prior(np.zeros((1, 1)), np.array([[highest]]), np.ones(1))
    fitter = Fitter(Grid(Problem(y[:, None], Picks.everything((64,)), prior)), Clock())
    start = Model.of(0.098 * MULTIPLES[:, None], np.zeros(2, np.intp))
    ties = Constraints(np.flatnonzero(start.free), MULTIPLES[:, None])
    fit = fitter.refine(fitter.at(start), 40, 1e-12, ties=ties)

    def cost(fundamental):
        return np.linalg.lstsq(atoms(fundamental), y, rcond=None)[1][0]

    best = minimize_scalar(cost, bounds=(0.098, min(0.102, highest / 3)), options={"xatol": 1e-10}).x
    assert fit.model.frequencies[:, 0] == pytest.approx(best * MULTIPLES, abs=1e-7)
