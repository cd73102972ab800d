"""What lies in the clutter's boxes is left out of `x`, and hides nothing outside them."""

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import reconstruct
from tests.channels import decibels, gaussian
from tests.clutter import echoes, passive_radar

K, BAND, CLUTTER = np.arange(300.0), (-0.2, 0.2), (-0.01, 0.02)


def scattering(rng, band, size=1.0):
    frequencies, amplitudes = rng.uniform(*band, 200), size * gaussian(rng, 200) / np.sqrt(200)
    return lambda times: np.exp(2j * np.pi * np.outer(times, frequencies)) @ amplitudes


def assert_recovers(result, x, most):
    error = decibels(np.abs(result.x - x) ** 2)
    assert error < most
    assert abs(decibels(result.errors**2) - error) < 3


FORMS = ["whole", "gaps", "symbols", "matrix", "positions", "snapshots", "real", "deviations", "no prior", "long"]


@pytest.mark.parametrize("form", FORMS)
def test_a_continuum_beside_clutter_that_is_60_decibels_stronger(form):
    rng, times, Phi, options = np.random.default_rng(0), K, None, {}
    signal, clutter = scattering(rng, (0.06, 0.14)), scattering(rng, CLUTTER, 1000)
    if form == "positions":
        times = options["positions"] = rng.uniform(0, 300, 300)
    if form == "long":
        times = np.arange(3000.0)
    x, static, noise = signal(times), clutter(times), 0.1 * gaussian(rng, len(times))
    if form == "real":
        x, static, noise = x.real, static.real + 500, np.sqrt(2) * noise.real
    if form == "snapshots":
        x, static = np.stack([x, signal(K + 900)], 1), np.stack([static, clutter(K + 900)], 1)
        noise, options["snapshot_axis"] = 0.1 * gaussian(rng, 300, 2), 1
    if form == "deviations":
        options["noise"] = np.where(K % 3, 0.1, 0.2)
        noise = 10 * noise * options["noise"]
    y = x + static + noise
    if form in ("gaps", "long"):
        y[rng.random(len(y)) < 0.3] = np.nan
    if form == "symbols":
        Phi = gaussian(rng, 300)
        y = Phi * (x + static) + noise
    if form == "matrix":
        Phi = gaussian(rng, 300, 300) / np.sqrt(300)
        y = Phi @ (x + static) + noise
    result = reconstruct(y, Phi, None if form == "no prior" else BAND, clutter=CLUTTER, **options)
    assert_recovers(result, x, -24)
    assert result.noise == pytest.approx(0.14 if form == "deviations" else 0.1, rel=0.15)
    assert result.spectrum([0.005, 0.1]).astype(bool).tolist() == [False, True]


def test_errors_allow_for_signal_at_the_edge_of_the_clutter():
    rng, errors = np.random.default_rng(1), []
    for _ in range(8):
        x = scattering(rng, (0.02, 0.1))(K)
        y = x + scattering(rng, CLUTTER, 300)(K) + 0.1 * gaussian(rng, 300)
        result = reconstruct(y, None, (0, 0.1), clutter=CLUTTER)
        errors.append([np.abs(result.x - x) ** 2, result.errors**2])
    true, stated = map(decibels, np.swapaxes(errors, 0, 1))
    assert true < -8
    assert abs(stated - true) < 2


def test_a_real_record_keeps_its_mean_and_its_tones_beside_hum():
    rng = np.random.default_rng(2)
    x = 3 + np.cos(2 * np.pi * 0.05 * K)
    y = x + scattering(rng, (0.12, 0.13), 1000)(K).real + 0.1 * rng.standard_normal(300)
    y[100:115] = np.nan
    result = reconstruct(y, None, (0, 200), fs=1000, clutter=(120, 130))
    assert np.abs(result.x - x).max() < 0.05
    assert result.errors.max() < 0.05


def test_a_box_hides_nothing_beside_it_on_either_axis():
    rng, shape, box = np.random.default_rng(3), (24, 32), [(-0.02, 0.02), (0.0, 0.1)]
    x = echoes(shape, np.array([[0.0, 0.35], [0.25, 0.05]]), [1, 1j])
    static = echoes(shape, rng.uniform(*np.transpose(box), (50, 2)), 100 * gaussian(rng, 50))
    result = reconstruct(x + static + 0.1 * gaussian(rng, *shape), None, [(-0.3, 0.3), (0, 0.4)], clutter=box)
    assert decibels(np.abs(result.x - x) ** 2) < -35


@pytest.mark.long
def test_a_passive_radar_gives_its_movers_alone():
    scene = passive_radar(0, shape=(32, 256))
    result = reconstruct(scene.y, scene.symbols, [(-0.25, 0.25), (0, 0.25)], clutter=scene.clutter)
    atoms = np.column_stack([echoes(result.x.shape, place[None], [1]).ravel() for place in scene.movers])
    assert np.linalg.lstsq(atoms, result.x.ravel(), rcond=None)[1][0] < 0.05 * np.linalg.norm(result.x) ** 2
    assert result.noise == pytest.approx(1, rel=0.03)


def test_a_batch_and_refusals():
    rng = np.random.default_rng(4)
    y = scattering(rng, BAND)(K[:80]) + 0.1 * gaussian(rng, 80)
    (result,) = mdfs_admm.reconstruct_many([y], None, BAND, clutter=CLUTTER)
    assert np.array_equal(result.x, reconstruct(y, None, BAND, clutter=CLUTTER).x)
    with pytest.raises(ValueError, match="clutter holds all of the intervals"):
        reconstruct(y, None, (0, 0.01), clutter=CLUTTER)
    with pytest.raises((ValueError, TypeError), match="clutter"):
        reconstruct(y, None, BAND, clutter="static")
