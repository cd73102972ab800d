"""`clutter`: whatever lies in its boxes is not listed, and hides nothing outside them."""

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._engine.noise.clutter_span import Spans
from tests.clutter import echoes, missed_and_false, normal, passive_radar

BAND, LINES = (0.1, 0.12), np.array([0.06, 0.15, 0.3])


def diffuse(rng, times, snapshots=1, band=BAND):
    """60 dB over unit noise."""
    return np.exp(2j * np.pi * np.outer(times, rng.uniform(*band, 100))) @ normal(rng, (100, snapshots)) * 100


def series(seed, form):
    """The samples, the other arguments, and the clutter in the observed samples."""
    rng, snapshots = np.random.default_rng(seed), 12 if form == "snapshots" else 1
    times = np.sort(rng.uniform(0, 400, 400)) if form == "positions" else np.arange(400.0)
    clutter = diffuse(rng, times, snapshots)
    lines = np.exp(2j * np.pi * np.outer(times, LINES)) @ np.exp(2j * np.pi * rng.random((3, snapshots)))
    y = clutter + lines + normal(rng, clutter.shape)
    if form == "snapshots":
        return y, None, {"snapshot_axis": 1}, clutter
    y, clutter = y[:, 0], clutter[:, 0]
    if form == "matrix":
        Phi = normal(rng, (250, 400)) / np.sqrt(250)
        return Phi @ (clutter + lines[:, 0]) + normal(rng, (250,)), Phi, {}, clutter
    if form == "gaps":
        y[rng.random(400) < 0.3] = np.nan
    if form == "long gap":
        y[150:250] = np.nan
    if form == "real":
        y, clutter = 2 * (clutter + lines[:, 0]).real + rng.standard_normal(400) + 7, 2 * clutter.real
    options = {"positions": {"positions": times}, "errors": {"noise": np.ones(400)}, "known": {"noise": 1.0}}
    return y, None, options.get(form, {}), np.where(np.isnan(y), np.nan, clutter)


FORMS = ["plain", "gaps", "long gap", "positions", "snapshots", "real", "matrix", "errors", "known"]


@pytest.mark.parametrize("form", FORMS)
def test_lines_beside_clutter_60_db_stronger_are_found_on_any_sampling(form):
    y, Phi, options, clutter = series(1, form)
    result = mdfs_admm.estimate(y, Phi, (0.02, 0.4), clutter=BAND, **options)
    assert np.sort(result.frequencies[:, 0]) == pytest.approx(LINES, abs=0.3 / 400)
    assert result.noise == pytest.approx(1, rel=0.15)
    assert result.clutter.shape == result.x.shape
    assert result.clutter.dtype == result.x.dtype
    assert np.nanmean(np.abs(result.clutter - clutter) ** 2) < 1
    assert np.std(result.x) < 4


@pytest.mark.parametrize("form", ["plain", "gaps", "positions", "snapshots", "real"])
def test_clutter_alone_gives_no_line(form):
    rng, count = np.random.default_rng(2), 0
    for _ in range(6):
        times = np.sort(rng.uniform(0, 200, 200)) if form == "positions" else np.arange(200.0)
        y = diffuse(rng, times, 10 if form == "snapshots" else 1)
        y = y + normal(rng, y.shape)
        if form == "gaps":
            y[rng.random(200) < 0.3] = np.nan
        options = {"positions": times} if form == "positions" else {}
        y = y.real if form == "real" else y
        count += len(mdfs_admm.estimate(y, None, (0.02, 0.4), clutter=BAND, snapshot_axis=1, **options).frequencies)
    assert count <= 1


def test_without_the_argument_there_is_no_clutter_and_no_clutter_costs_no_line():
    rng = np.random.default_rng(3)
    y = np.exp(2j * np.pi * 0.125 * np.arange(400)) + normal(rng, (400,))
    assert mdfs_admm.estimate(y).clutter is None
    assert mdfs_admm.estimate(y, clutter=BAND).frequencies[:, 0] == pytest.approx([0.125], abs=0.3 / 400)


def test_exact_data_give_exact_lines():
    times = np.arange(200)
    y = diffuse(np.random.default_rng(4), times)[:, 0] + np.exp(2j * np.pi * 0.3 * times)
    result = mdfs_admm.estimate(y, clutter=BAND)
    assert result.frequencies[:, 0] == pytest.approx([0.3], abs=1e-7)


def test_outliers_and_red_noise_are_found_under_the_clutter():
    y, *_ = series(5, "plain")
    y[[50, 300]] += 40
    y += 0.5 * np.convolve(normal(np.random.default_rng(0), (430,)), 0.9 ** np.arange(31), "valid")
    with pytest.warns(UserWarning, match="set aside as outliers"):
        result = mdfs_admm.estimate(y, None, (0.02, 0.4), clutter=BAND)
    assert np.flatnonzero(result.outliers).tolist() == [50, 300]
    assert np.sort(result.frequencies[:, 0]) == pytest.approx(LINES, abs=0.3 / 400)


def test_harmonics_are_tied_beside_clutter():
    y, *_ = series(6, "plain")
    result = mdfs_admm.estimate(y, None, (0.14, 0.16), clutter=BAND, harmonics=[1, 2])
    assert result.frequencies[:, 0] == pytest.approx([0.15], abs=0.2 / 400)


@pytest.mark.parametrize(("kind", "spread"), [("64-QAM", 0.13), ("QPSK", 0.13), ("pilots", 0.13), ("64-QAM", 0.5)])
def test_a_passive_radar_finds_its_movers_and_no_ghost(kind, spread):
    scene = passive_radar(0, kind, spread, (64, 512))
    result = mdfs_admm.estimate(scene.y, scene.symbols, [(-0.22, 0.22), (0, 0.25)], clutter=scene.clutter)
    assert missed_and_false(result.frequencies, scene.movers, scene.y.shape) == (0, 0)
    assert result.noise == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("shape", [(32, 64), (64, 512)])
def test_a_target_just_outside_the_box_has_errors_that_cover(shape):
    rng, scores = np.random.default_rng(7), []
    for seed in range(8):
        scene = passive_radar(seed, shape=shape, movers=1)
        slow = np.array([[rng.uniform(0.9, 1.3) / shape[0], 0.6]])
        y = scene.y + scene.symbols * echoes(shape, slow, 10**3 / np.sqrt(scene.y.size))
        result = mdfs_admm.estimate(y, scene.symbols, [(-0.22, 0.22), (0.5, 0.7)], clutter=scene.clutter)
        assert len(result.frequencies) == 1
        scores.append((result.frequencies[0] - slow[0]) / result.frequency_errors[0])
    assert 0.45 < np.sqrt(np.mean(np.square(scores))) < 1.7


def two_axes(rng, boxes, places):
    tones = np.vstack([rng.uniform(*np.transpose([band or (0, 1) for band in box]), (60, 2)) for box in boxes])
    lines = np.array([[0.0, 0.7], [0.3, 0.2]]) if len(boxes) == 1 else np.array([[0.3, 0.2], [-0.2, 0.6]])
    atoms = np.exp(2j * np.pi * places @ np.vstack([lines, tones]).T)
    return atoms @ np.append([0.7, 0.7], 30 * normal(rng, (len(tones),))) + normal(rng, (len(places),)), lines


@pytest.mark.parametrize("form", ["box", "cross", "holes", "scattered", "real"])
def test_boxes_with_bands_on_several_axes_hide_nothing_beside_them(form):
    rng, shape = np.random.default_rng(8), (24, 48)
    boxes = [[(-0.01, 0.01), None], [None, (0, 0.01)]] if form == "cross" else [[(-0.01, 0.01), (0.3, 0.4)]]
    places = np.indices(shape).reshape(2, -1).T + (form == "scattered") * rng.uniform(0, 1, (24 * 48, 2))
    y, lines = two_axes(rng, boxes, places)
    if form == "real":
        y, lines = np.sqrt(2) * (y - 0.7 * np.exp(2j * np.pi * places @ lines[0])).real, lines[1:]
    if form == "holes":
        y[rng.random(len(y)) < 0.4] = np.nan
    options = {"positions": places} if form == "scattered" else {"shape": shape}
    result = mdfs_admm.estimate(y, None, [(-0.4, 0.4), (0.1, 0.9)], clutter=mdfs_admm.union(*boxes), **options)
    assert missed_and_false(result.frequencies, lines, shape) == (0, 0)


@pytest.mark.parametrize("real", [False, True])
def test_the_filter_whitens_the_covariance_that_it_stands_for(real):
    rng, shape, low, high = np.random.default_rng(9), (6, 9), np.array([0.05, 0.2]), np.array([0.1, 0.35])
    gains = rng.uniform(0.5, 2, shape) * (rng.random(shape) < 0.8)
    samples, prior = read_problem(rng.standard_normal(shape), gains, None, None, 1.0, None)
    geometry = samples_of(Problem(samples.values, samples.sampling, prior), real)
    term = Clutter(Spans(geometry, Prior(low[None], high[None], np.ones(2))), 1e6)
    # Chebyshev's density of tones has the Bessel function J₀ for its covariance.
    nodes = (high + low) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(64)[:, None] + 0.5) / 64)
    lags = geometry.times.T[:, None] - geometry.times.T
    kernel = np.exp(2j * np.pi * lags[:, :, None] * nodes).mean(axis=2).prod(axis=2)
    kernel = (2 * kernel.real if real else kernel) * np.outer(*[samples.sampling.weights] * 2)
    whitener = term(np.eye(geometry.count) + 0j).T
    whitened = whitener @ (np.eye(geometry.count) + 1e6 * kernel) @ whitener.conj().T
    assert whitened == pytest.approx(np.eye(geometry.count), abs=0.05)
    assert pytest.approx(whitener.conj().T, abs=1e-9) == term(np.eye(geometry.count) + 0j, True).T


@pytest.mark.parametrize(
    ("clutter", "error", "words"),
    [
        ("static", TypeError, "clutter='static' is not a prior"),
        ((0, 3), ValueError, "clutter has .* wider than fs=1"),
        ([(0, 0.1), (0, 0.1)], ValueError, "clutter=.* is for 2 axes"),
        ([None], ValueError, "holds every frequency"),
        ((0, 0.99), ValueError, "leaves too few"),
    ],
)
def test_bad_clutter_is_refused_with_its_cause(clutter, error, words):
    with pytest.raises(error, match=words) as caught:
        mdfs_admm.estimate(normal(np.random.default_rng(0), (64,)), clutter=clutter)
    assert caught.value.argument == "clutter"
