"""The compiled likelihood against its definition, and its derivatives against differences."""

import numpy as np
import pytest

from mdfs_admm._arrays.bins import of_snapshots
from mdfs_admm._arrays.fit import ArrayFit, Observation
from mdfs_admm._arrays.manifold import Sensors
from mdfs_admm._arrays.scene import Effect, Kind, Scene
from tests.directions.scenes import CUBE, snapshots, steering

ANGLES = np.array([[20.0, 10], [140, -30], [250, 50]])


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    bins = of_snapshots(snapshots(rng, steering(CUBE, *ANGLES.T)), 0.0)
    sizes = {Kind.links: 6, Kind.gains: 16, Kind.levels: 8}
    effects = {kind: Effect(0.05 * rng.standard_normal(size), 0.2) for kind, size in sizes.items()}
    scene = Scene((ANGLES + 1) / 360, np.zeros(3, int), np.ones((1, 4)), effects)
    bounds = np.full((1, 2), np.inf)
    return ArrayFit(Observation(Sensors(CUBE, np.ones(1), 2), bins, -bounds, bounds), scene, 1e-10)


def test_the_cost_is_the_likelihood_at_its_best_variances(fit):
    links, gains, levels = (effect.values for effect in fit.sources.effects.values())
    mixing = np.eye(3, dtype=complex)
    mixing[np.tril_indices(3, -1)] = links[::2] + 1j * links[1::2]
    columns = np.exp(gains[::2] + 1j * gains[1::2])[:, None] * steering(CUBE - CUBE.mean(0), *(ANGLES + 1).T) @ mixing

    def cost(variances):
        covariance = columns * variances[:3] @ columns.conj().T + variances[3] * np.diag(np.exp(levels))
        misfit = np.trace(np.linalg.solve(covariance, fit.observation.bins.squares[0])).real - 8
        return 200 * (np.linalg.slogdet(covariance)[1] + misfit) + (np.r_[links, gains, levels] ** 2).sum() / 0.08

    best = fit.sources.variances[0]
    assert fit.cost == pytest.approx(cost(best), abs=1e-5)
    assert all(cost(best * (1 + step)) > fit.cost for step in np.vstack([np.eye(4), -np.eye(4)]) / 100)


def test_the_gradient_is_that_of_the_cost(fit):
    steps = 1e-5 * np.eye(len(fit.gradient))
    differences = [(fit.after(step).cost - fit.after(-step).cost) / 2e-5 for step in steps]
    assert fit.gradient == pytest.approx(differences, rel=1e-4, abs=1e-2)


def test_reordering_linked_sources_keeps_their_covariance(fit):
    def covariance(scene):
        return scene.mixing * scene.variances[0, : len(scene)] @ scene.mixing.conj().T

    rows = np.array([2, 0])
    assert covariance(fit.sources[rows]) == pytest.approx(covariance(fit.sources)[np.ix_(rows, rows)])
