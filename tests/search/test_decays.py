import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import estimate
from tests import instruments, oracles
from tests.independent import complex_normal, relative

T = np.arange(400) / 100


def ring(decay, seed=0):
    return 2 * np.exp((2j * np.pi * 12.3 - decay) * T + 0.5j) + 0.02 * complex_normal(np.random.default_rng(seed), 400)


@pytest.mark.long
@pytest.mark.parametrize("name", oracles.GRIDS)
def test_statistics(name):
    right, ratio, coverage = oracles.decaying(name, range(12))
    assert right == 1
    assert ratio <= 1.1
    assert coverage >= 0.88
    assert oracles.falsely_damped(name, range(12)) == 0


@pytest.mark.parametrize("decay", [0.8, -0.5, 9.0])
def test_a_decay_is_in_the_units_of_fs_and_the_amplitude_holds_at_the_start(decay):
    result = estimate(ring(decay), None, (5, 20), fs=100)
    assert instruments.are_the_modes(result, [12.3], [decay])
    assert abs(result.amplitudes[0] - 2 * np.exp(0.5j)) < 4 * result.amplitude_errors[0] < 0.1
    later = np.linspace(0, 4.5, 31)
    assert relative(result.predict(later), 2 * np.exp((2j * np.pi * 12.3 - decay) * later + 0.5j)) < 0.02


def test_the_table_shows_q_only_beside_a_decay():
    result = estimate(ring(0.8), None, (5, 20), fs=100)
    assert f"{np.pi * result.frequencies[0, 0] / result.decays[0, 0]:.4g}" in str(result)
    steady = estimate(ring(0), None, (5, 20), fs=100)
    assert steady.decays.tolist() == steady.decay_errors.tolist() == [[0]]
    assert "decay" not in str(steady)


def test_decay_can_be_forbidden_forced_or_fixed():
    assert not estimate(ring(0.05), None, (5, 20), fs=100, decay=0).decays.any()
    forced = estimate(ring(0), None, (5, 20), fs=100, decay=(-1, 1))
    assert 0 < abs(forced.decays[0, 0]) < 4 * forced.decay_errors[0, 0]
    fixed = estimate(ring(0.8), None, (5, 20), fs=100, decay=(0.8, 0.8))
    assert (fixed.decays[0, 0], fixed.decay_errors[0, 0]) == (pytest.approx(0.8), 0)


def test_each_axis_has_its_own_decay_and_snapshots_share_it():
    rng, truth = np.random.default_rng(1), [[0.0, 0.06], [0.0, 0.0]]
    x = [
        mdfs_admm.synthesize([[0.2, 0.3], [0.35, 0.1]], c * [4, 1], (12, 40), decays=truth)
        for c in complex_normal(rng, (5, 2))
    ]
    y = np.array(x) + 0.02 * complex_normal(rng, (5, 12, 40))
    y[:, rng.random((12, 40)) < 0.3] = np.nan
    for decay in None, [0, None]:
        result = estimate(y, None, [(0.1, 0.4), (0.05, 0.4)], snapshot_axis=0, decay=decay)
        decays = result.decays[np.argsort(result.frequencies[:, 0])]
        np.testing.assert_allclose(decays, truth, atol=1e-3)
        assert np.count_nonzero(decays) == 1


def test_a_batch_passes_the_options_on():
    wild = ring(0.8)
    wild[100] = 500
    results = mdfs_admm.estimate_many(
        [ring(0), wild], None, (5, 20), fs=100, decay=(0, 2), outliers=False, false_alarm=1e-9
    )
    assert results[0].decay_errors[0, 0] > 0
    assert not results[1].outliers.any()


@pytest.mark.parametrize(
    "options",
    [
        {"decay": (2, 1)},
        {"decay": np.nan},
        {"decay": "fast"},
        {"decay": [0, 0, 0]},
        {"false_alarm": 0},
        {"false_alarm": 1},
        {"outliers": "no"},
        {"noise": np.ones(7)},
        {"noise": -np.ones(8)},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        estimate(np.ones(8), **options)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("seed", range(3))
def test_strong_decays_on_a_small_grid_are_no_crowd_of_steady_lines(seed, order):
    rng, frequencies = np.random.default_rng(seed), np.array([[0.17, 0.15, 0.3], [0.41, 0.26, 0.2]])
    decays = rng.uniform(1, 3.5, (2, 3)) / [8, 8, 4]
    x = mdfs_admm.synthesize(frequencies, [30, 20j], (8, 8, 4), decays=decays)
    result = estimate(x + complex_normal(rng, x.shape), None, [(0.13, 0.46), (0.1, 0.4), (0.1, 0.45)], order=order)
    assert instruments.are_the_modes(result, frequencies[:, 0], decays[:, 0]), result
