"""The stretched grid's fast products, against atoms that are written out from each echo's delay."""

import numpy as np
import pytest

from mdfs_admm._core.model.components import Model
from mdfs_admm._engine.fit.groups import stand_ins
from mdfs_admm._estimators.radar.asked import read_cube, read_region
from mdfs_admm._estimators.radar.view import View
from tests.clutter import normal
from tests.radar.scenes import fmcw


def view_of(array, holes=False):
    rng, waveform = np.random.default_rng(0), fmcw(array, 10, 16)
    y = normal(rng, waveform.times.shape)
    y[(rng.random(y.shape) < 0.2) & holes] = np.nan
    region = read_region(range=None, speed=None, azimuth=None, elevation=None, clutter=None)
    return View(waveform.radar, read_cube(y, waveform.radar, None), region), waveform, np.isfinite(y).T


def lines(geometry, count=3):
    rng = np.random.default_rng(1)
    return Model.of(np.column_stack([rng.choice(own, count) for own in geometry.nodes]), np.zeros(count, np.intp))


@pytest.mark.parametrize("array", ["line", "planar", "single"])
def test_an_atom_is_the_echo_of_its_target(array):
    view, waveform, seen = view_of(array, holes=True)
    target, towards = np.array([0.3, 7.0, 25.0, 10.0]), np.radians([25.0, 10.0])
    unit = np.append(np.cos(towards[1]) * np.array([np.cos(towards[0]), np.sin(towards[0])]), np.sin(towards[1]))
    place = np.array([target[0] - view.centre @ unit / 2, *view.sky.axes @ unit, target[1]]) / view.units
    atom = view.geometry.signal(Model.of(place[None], np.zeros(1, np.intp)), np.ones((1, 1)))[:, 0]
    ratios = waveform.echoes([target], [1]).T[seen] / atom
    assert ratios == pytest.approx(np.full(len(atom), ratios[0]), abs=1e-9)


@pytest.mark.parametrize("array", ["line", "planar", "single"])
def test_correlations_the_scan_and_stored_atoms_agree(array):
    geometry = view_of(array, holes=True)[0].geometry
    model, rows = lines(geometry), geometry.target
    stored = geometry.frame(model, model.dimensions).correlate(rows, True).reshape(-1, len(model), 1)
    assert geometry.correlate(model, rows) == pytest.approx(stored, rel=1e-9)
    powers = np.abs(stored[0, :, 0]) ** 2 / geometry.count
    assert geometry.scan(rows).at(model.frequencies) == pytest.approx(powers, rel=1e-3)
    for axis, step in enumerate(1e-7 * np.eye(model.dimensions)):
        moved = Model.of(model.frequencies + step, model.boxes)
        assert (geometry.correlate(moved, rows)[0] - stored[0]) / 1e-7 == pytest.approx(stored[1 + axis], rel=1e-2)


def test_the_stand_in_is_near_the_gram_matrix_of_close_lines():
    geometry = view_of("sparse")[0].geometry
    model = Model.of(np.array([[0.2, 0.5, 1.0], [0.9, -0.2, 0.4]]) / geometry.lengths, np.zeros(2, np.intp))
    densities, total = geometry.plain_densities
    (stand_in,) = stand_ins(model, [np.arange(2)], densities, geometry.lengths, np.full(2, total**0.5), False)
    exact = geometry.frame(model, 3).gram(None, True)
    scales = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()).real)
    assert stand_in / scales == pytest.approx(exact / scales, abs=0.12)
