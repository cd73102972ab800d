"""The forms that `reconstruct` takes, its result, and its refusals."""

import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import mdfs_admm
from mdfs_admm import reconstruct
from tests.channels import decibels, flat, gaussian, tdl_c

BAND, K = (0.1, 0.25), np.arange(160)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def signal(rng):
    """Hundreds of paths, at any times."""
    frequencies, amplitudes = rng.uniform(*BAND, 400), gaussian(rng, 400) / 20
    return lambda times: np.exp(2j * np.pi * np.outer(times, frequencies)) @ amplitudes


@pytest.fixture
def y(rng, signal):
    return np.where(K % 3 == 1, np.nan, signal(K) + 0.1 * gaussian(rng, 160))


def assert_recovers(x, errors, truth, bound=-21):
    assert x.shape == errors.shape == truth.shape
    assert decibels(np.abs(x - truth) ** 2) < bound
    assert abs(decibels(errors**2) - decibels(np.abs(x - truth) ** 2)) < 3


@pytest.mark.parametrize("form", ["weights", "list", "matrix", "operator", "positions", "snapshots", "real", "uneven"])
def test_every_form(form, rng, signal):
    x, noise, matrix, options = signal(K), 0.1 * gaussian(rng, 160), gaussian(rng, 160, 160) / np.sqrt(160), {}
    if form == "weights":
        Phi = gaussian(rng, 160)
        y = Phi * x + noise
    elif form == "list":
        Phi = K % 3 > 0
        y = (x + noise)[Phi]
    elif form in ("matrix", "operator"):
        y, Phi = matrix @ x + noise, matrix if form == "matrix" else aslinearoperator(matrix)
    elif form == "positions":
        options["positions"] = 1e9 + rng.uniform(0, 160, 160)
        x = signal(options["positions"] - 1e9)
        y, Phi = x + noise, None
    elif form == "snapshots":
        x, options["snapshot_axis"] = np.stack([x, signal(K + 1000)]), 0
        y, Phi = x + 0.1 * gaussian(rng, 2, 160), None
    elif form == "real":
        x = 1e4 + x.real
        y, Phi = x + noise.real, None
    else:
        options["noise"] = np.where(K % 2, 3, 0.1)
        y, Phi = x + 10 * noise * options["noise"], None
    result = reconstruct(y, Phi, BAND, **options)
    assert_recovers(result.x, result.errors, x)
    assert np.isrealobj(result.x) == result.real == (form == "real")
    assert result.noise == pytest.approx({"real": 0.07, "uneven": 2.1}.get(form, 0.1), rel=0.25)
    assert result.status == "solved"


def test_a_union_of_boxes(rng):
    first, second = (flat(rng, (20, 20), box, 0.5, 20) for box in ([(0.1, 0.2), (0.1, 0.3)], [(0.5, 0.7), (0.6, 0.7)]))
    result = reconstruct(first.y + first.Phi * second.x, first.Phi, mdfs_admm.union(first.intervals, second.intervals))
    assert_recovers(result.x, result.errors, first.x + second.x, -20)
    assert (result.spectrum([[0.15, 0.2], [0.6, 0.65], [0.15, 0.65]]) > 0).tolist() == [True, True, False]


def test_units_and_a_shift_of_the_band_change_nothing_else(y):
    plain, turn = reconstruct(y, None, BAND), np.exp(-2j * np.pi * 0.25 * K)
    moved = reconstruct(1e-30 * y * turn, None, (-150, 0), fs=1000)
    assert np.allclose(1e30 * moved.x, plain.x * turn, atol=1e-6)
    assert np.allclose(1e30 * moved.errors, plain.errors)
    assert moved.spectrum([-80.3]) * 1e63 == pytest.approx(plain.spectrum([0.1697]))


def test_predicts_between_the_samples_and_fades_beyond_them(y, signal):
    result = pickle.loads(pickle.dumps(reconstruct(y, None, BAND)))
    assert np.allclose(result.predict(K), result.x)
    assert_recovers(result.predict(K[1:] - 0.5), result.predict_errors(K[1:] - 0.5), signal(K[1:] - 0.5))
    far = np.arange(260, 3000.0)
    assert np.abs(result.predict(far)).max() < 0.3
    assert result.predict_errors(far) == pytest.approx(np.std(result.x), rel=0.25)
    assert np.isnan([result.predict([np.nan]), result.predict_errors([np.nan])]).all()
    assert result.predict([]).shape == (0,)


def test_grids_and_points_agree(rng):
    result = reconstruct(*tdl_c(rng, 20, 60).arguments)
    points = np.argwhere(np.ones((14, 60)))
    assert np.allclose(result.predict(points), result.x.ravel())
    assert np.allclose(result.predict_errors(points), result.errors.ravel())
    assert np.allclose(result.predict_errors(([3, 5], None)), result.errors[[3, 5]])


def test_the_spectrum_sums_to_the_power_and_lies_where_the_signal_does(y):
    result, frequencies = reconstruct(y, None, (0, 45), fs=100), np.arange(-50, 50, 0.01)
    density = result.spectrum(frequencies)
    assert 0.01 * density.sum() == pytest.approx(np.mean(np.abs(result.x) ** 2), rel=0.3)
    assert density[(frequencies > 9) & (frequencies < 26)].sum() > 0.97 * density.sum()
    assert not density[frequencies < -0.01].any()


def test_noiseless_silent_and_constant_records(signal):
    assert np.allclose(reconstruct(np.where(K % 2, np.nan, signal(K)), None, BAND).x, signal(K), atol=1e-3)
    assert not reconstruct(np.zeros(20, complex), None, BAND).x.any()
    assert reconstruct([3.0, np.nan, 3, 3]).x == pytest.approx(3)


def test_a_batch_is_the_single_calls(y):
    before = y.copy()
    results = mdfs_admm.reconstruct_many([y, y[:80]], None, BAND, noise=0.1)
    assert np.array_equal(results[1].x, reconstruct(y[:80], None, BAND, noise=0.1).x)
    assert np.array_equal(y, before, equal_nan=True)
    with pytest.raises(ValueError, match="noise=-1"):
        mdfs_admm.reconstruct_many([y], None, BAND, noise=-1)


@pytest.mark.parametrize("length", [160, 6000])
def test_out_of_time_it_still_answers(length, rng, signal):
    x = signal(np.arange(length))
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
        result = reconstruct(x + 0.1 * gaussian(rng, length), None, (0, 0.4), time_limit=1e-9)
    assert result.status == "time_limit"
    assert decibels(np.abs(result.x - x) ** 2) < -10


@pytest.mark.parametrize(
    "options", [{"noise": -1}, {"noise": np.ones(3)}, {"real": "yes"}, {"real": True}, {"time_limit": 0}, {"fs": 0}]
)
def test_bad_options_are_named(options, y):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        reconstruct(y, None, BAND, **options)


def test_too_large_is_refused(rng, monkeypatch):
    monkeypatch.setenv("MDFS_ADMM_MEMORY_GB", "0.05")
    with pytest.raises(mdfs_admm.TooLargeError, match="narrow the intervals"):
        reconstruct(gaussian(rng, 200, 200) * np.where(rng.random((200, 200)) < 0.5, 1, np.nan))


@pytest.mark.parametrize("band", [(0.09, 0.11), (0.05, 0.15)])
def test_estimate_points_here_when_its_x_lacks_most_of_the_signal(band, rng):
    k = np.arange(1000)
    x, noise = np.exp(2j * np.pi * np.outer(k, rng.uniform(*band, 600))) @ gaussian(rng, 600), gaussian(rng, 1000)
    result = mdfs_admm.estimate(x + noise, None, (0, 0.25))
    assert ("`reconstruct`" in repr(result)) == (np.mean(np.abs(result.x) ** 2) < np.mean(np.abs(x) ** 2) / 2)
    assert "`reconstruct`" not in repr(mdfs_admm.estimate(np.exp(0.6j * k) + noise, None, (0, 0.25)))
