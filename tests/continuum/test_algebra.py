"""The fast forms against dense matrices."""

import numpy as np
import pytest

from mdfs_admm import union
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.input.reconstruct import read_observed
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.continuum import factors, sums
from mdfs_admm._estimators.continuum.factored import Factored
from mdfs_admm._estimators.continuum.gram import Mixed, Toeplitz
from mdfs_admm._estimators.continuum.iterative import Iterative
from mdfs_admm._estimators.continuum.nodes import on_lattice
from tests.channels import box_covariance, decibels, flat, gaussian, observed, wiener


def read(y, Phi, intervals, noise=None, real=False, positions=None):
    samples, prior = read_problem(y, Phi, intervals, None, 1.0, None, positions)
    return read_observed(samples, prior, noise, real)[0], samples.unit


def everywhere(shape):
    return sums.Sites(tuple(np.arange(float(n)) for n in shape), True)


@pytest.mark.parametrize("step", [1 / 800, -1 / 250, 0.0013])
@pytest.mark.parametrize("is_even", [True, False])
def test_sums_over_nodes(step, is_even):
    rng = np.random.default_rng(0)
    frequencies, columns = 0.07 + step * np.arange(300), gaussian(rng, 300, 2)
    times = np.arange(400) - 199.5 if is_even else rng.uniform(-200, 200, 400)
    direct = np.exp(2j * np.pi * np.outer(times, frequencies)) @ columns
    assert np.allclose(sums.at_points([frequencies], [times], columns), direct, rtol=0, atol=1e-9)


@pytest.mark.parametrize("form", ["picks", "real", "points", "matrix"])
def test_products_of_atoms(form):
    rng = np.random.default_rng(0)
    weights, intervals = gaussian(rng, 12, 9) * (rng.random((12, 9)) < 0.6), [(0.1, 0.5), None]
    if form == "points":
        record, _ = read(gaussian(rng, 50), None, [(0.1, 0.5), (-1, 1)], positions=rng.uniform(0, 9, (50, 2)))
    elif form == "matrix":
        record, _ = read(gaussian(rng, 20), gaussian(rng, 20, 40), (0.1, 0.5))
    else:
        record, _ = read(weights.real, weights.real if form == "real" else weights, intervals, real=form == "real")
    nodes, sampling = on_lattice(record), record.sampling
    places = sampling.places if form == "points" else np.indices(sampling.shape).reshape(nodes.mass.ndim, -1)
    atoms = sampling.apply(np.exp(2j * np.pi * nodes.frequencies(np.arange(nodes.mass.size)) @ places).T)
    gram, columns = (Mixed if form == "matrix" else Toeplitz)(sampling, nodes), gaussian(rng, *nodes.mass.shape, 2)
    assert np.allclose(gram(columns).reshape(-1, 2), atoms.conj().T @ atoms @ columns.reshape(-1, 2))
    assert np.allclose(gram.adjoint(record.values).reshape(-1, 1), atoms.conj().T @ record.values)
    if form != "matrix":
        some = np.arange(0, nodes.mass.size, 7)
        assert np.allclose(gram.block(some), atoms[:, some].conj().T @ atoms[:, some])


@pytest.mark.parametrize("route", ["split", "whole", "iterative"])
def test_equal_power_is_the_wiener_filter(route):
    rng, intervals = np.random.default_rng(0), [(0.1, 0.65), (-0.25, 0.2)]
    mask = np.outer(rng.random(24) < 0.8, np.arange(30) % 2 == 0)
    scene = observed(rng, flat(rng, mask.shape, intervals, 1, 0).x, mask, intervals, 10)
    record, unit = read(*scene.arguments, scene.noise)
    if route == "iterative":
        fit = Iterative(record, Clock())
    else:
        groups, values = getattr(factors, route)(record)
        fit = Factored(record, groups, values, [2] * len(groups))
    signal, variances = fit.candidate("").posterior(everywhere(mask.shape))

    covariances = [box_covariance(n, band) for n, band in zip(mask.shape, intervals, strict=True)]
    covariances[0] = covariances[0] * fit.power * unit**2
    whole, seen = np.kron(*covariances), mask.ravel()
    gains = np.linalg.solve(whole[seen][:, seen] + scene.noise**2 * np.eye(seen.sum()), whole[seen])
    exact = (whole - whole[:, seen] @ gains).diagonal().real
    assert decibels(np.abs(unit * signal.ravel() - wiener(scene, covariances).ravel()) ** 2) < decibels(exact) - 13
    assert abs(decibels(unit**2 * variances) - decibels(exact)) < 0.4


def test_an_axis_splits_off_only_with_its_own_samples_weights_and_bands():
    rng = np.random.default_rng(0)
    y, staggered = gaussian(rng, 3, 4, 6), np.indices((4, 6)).sum(axis=0) % 2 * np.ones((3, 1, 1))

    def groups(Phi, intervals=None):
        split = factors.split(read(y, Phi, intervals)[0])
        return split and [group.axes for group in split[0]]

    assert groups(None) == [(0,), (1,), (2,)]
    assert groups(staggered) == groups(np.ones((3, 1, 1)) * gaussian(rng, 4, 6)) == [(0,), (1, 2)]
    assert groups(gaussian(rng, 3, 4, 6)) is None
    assert groups(None, union([(0, 0.1), (0, 0.1), None], [(0.5, 0.6), (0.5, 0.6), None])) == [(2,), (0, 1)]
