"""The compiled likelihood against its definition, and its derivatives against differences."""

import numpy as np
import pytest

from mdfs_admm._estimators.arrays.bins import of_snapshots
from mdfs_admm._estimators.arrays.fit import ArrayFit, Observation
from mdfs_admm._estimators.arrays.manifold import FRONT_RATE, Sensors
from mdfs_admm._estimators.arrays.scene import ArrayScene, Effect, EffectKind
from tests.directions.scenes import CUBE, snapshots, steering, towards

ANGLES = np.array([[20.0, 10], [140, -30], [250, 50]])


@pytest.fixture(scope="module", params=[EffectKind.gains, EffectKind.bends])
def fit(request):
    rng = np.random.default_rng(0)
    bins = of_snapshots(snapshots(rng, steering(CUBE, *ANGLES.T)), 0.0, 200)
    sizes = {EffectKind.links: 6, request.param: 16 if request.param is EffectKind.gains else 48, EffectKind.levels: 8}
    sizes |= {EffectKind.slowness: 3, EffectKind.curvature: 3, EffectKind.spreading: 3}
    effects = {kind: Effect(0.05 * rng.standard_normal(size), 0.2) for kind, size in sizes.items()}
    places = np.hstack([(ANGLES + 1) / 360, np.tile([1, 0.2, 1], (3, 1)) / FRONT_RATE])
    scene = ArrayScene(places, np.zeros(3, int), np.ones((1, 4)), effects)
    bounds = np.full((1, 5), np.inf)
    return ArrayFit(Observation(Sensors(CUBE, np.ones(1), (0, 1)), bins, -bounds, bounds), scene, 1e-10)


def test_the_cost_is_the_likelihood_at_its_best_variances(fit):
    values = [effect.values for effect in fit.sources.effects.values()]
    links, errors, levels, slowness, curvature, spreading = values
    mixing = np.eye(3, dtype=complex)
    mixing[np.tril_indices(3, -1)] = links[::2] + 1j * links[1::2]
    sensors = CUBE - CUBE.mean(0)
    distances = np.linalg.norm(sensors, axis=1).max() / (0.2 + curvature)
    paths = np.linalg.norm(sensors[:, :, None] - distances * towards(*(ANGLES + 1).T), axis=1)
    fronts = np.exp(2j * np.pi * (1 + slowness) * (distances - paths)) * (distances / paths) ** (1 + spreading)
    if EffectKind.gains in fit.sources.effects:
        columns = (np.exp(errors.view(complex))[:, None] * fronts) @ mixing
    else:
        columns = (fronts + errors.view(complex).reshape(3, 8).T) @ mixing

    def cost(variances):
        covariance = columns * variances[:3] @ columns.conj().T + variances[3] * np.diag(np.exp(levels))
        misfit = np.trace(np.linalg.solve(covariance, fit.observation.bins.squares[0])).real - 8
        return 200 * (np.linalg.slogdet(covariance)[1] + misfit) + (np.concatenate(values) ** 2).sum() / 0.08

    best = fit.sources.variances[0]
    assert fit.cost == pytest.approx(cost(best), abs=1e-5)
    assert all(cost(best * (1 + step)) > fit.cost for step in np.vstack([np.eye(4), -np.eye(4)]) / 100)


def test_the_gradient_is_that_of_the_cost(fit):
    steps = 1e-6 * np.eye(len(fit.gradient))
    differences = [(fit.after(step).cost - fit.after(-step).cost) / 2e-6 for step in steps]
    assert fit.gradient == pytest.approx(differences, rel=1e-4, abs=1e-2)


def test_reordering_linked_sources_keeps_their_covariance(fit):
    def covariance(scene):
        return scene.mixing * scene.variances[0, : len(scene)] @ scene.mixing.conj().T

    rows = np.array([2, 0])
    assert covariance(fit.sources[rows]) == pytest.approx(covariance(fit.sources)[np.ix_(rows, rows)])


def test_the_slopes_of_a_curved_front_are_those_of_its_response(fit):
    manifold = fit.observation.manifold
    for axis, step in enumerate(1e-8 * np.eye(5)):
        difference = (manifold.jets(fit.places + step) - manifold.jets(fit.places - step))[:, 0] / 2e-8
        assert manifold.jets(fit.places, (axis,))[:, 1] == pytest.approx(difference, abs=1e-4)
