"""`outside`, `floor`, `bumps`, `chirps` and `extents`, in Python and in result files."""

import json

import numpy as np
import pytest
import scipy.signal

from mdfs_admm import estimate
from mdfs_admm._edges.cli import main
from tests import noises
from tests.independent import complex_normal, signal

T = np.arange(2000) / 100


def hump():
    """Noise around 20 Hz with a power of 1, under a tone at 31 Hz."""
    rng = np.random.default_rng(0)
    noise = scipy.signal.lfilter([1], [1, -0.9 * np.exp(0.4j * np.pi)], complex_normal(rng, 2000)) * 0.19**0.5
    return noise + 0.5 * np.exp(62j * np.pi * T)


def sweep():
    """From 10 Hz, by 0.05 Hz a second."""
    return np.cos(2 * np.pi * (10 + 0.025 * T) * T) + 0.1 * np.random.default_rng(1).standard_normal(2000)


def test_no_line_is_sought_outside_if_there_are_none():
    y = signal([[0.15], [0.4]], [1, 0.3], (128,)) + 0.05 * complex_normal(np.random.default_rng(2), 128)
    assert len(estimate(y, None, (0.1, 0.2)).outside.amplitudes) == 1
    result = estimate(y, None, (0.1, 0.2), outside=False)
    assert len(result.outside.amplitudes) == 0
    np.testing.assert_allclose(result.frequencies, [[0.15]], atol=5e-4)


def test_a_floor_that_is_said_to_be_white_stays_so():
    y = noises.coloured("AR(0.9)", np.random.default_rng(3), 256)
    points = [[0.02], [0.4]]
    assert np.divide(*estimate(y, None, (0.3, 0.4)).floor(points)) > 30
    result = estimate(y, None, (0.3, 0.4), floor="white")
    np.testing.assert_allclose(result.floor(points), result.noise**2)


@pytest.mark.parametrize("options", [{"floor": "pink"}, {"floor": None}, {"outside": 2.0}])
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        estimate(np.ones(8), **options)


def test_a_hump_of_noise_is_a_bump_and_no_line():
    result = estimate(hump(), None, (5, 40), fs=100)
    np.testing.assert_allclose(result.frequencies, [[31]], atol=0.01)
    np.testing.assert_allclose(result.bumps.frequencies, [[20]], atol=1)
    np.testing.assert_allclose(result.bumps.powers, [1], rtol=0.3)
    assert "bump" in str(result)


def test_a_sweep_is_one_line_with_its_rate_and_mean_frequency():
    result = estimate(sweep(), None, (5, 20), fs=100)
    np.testing.assert_allclose(result.frequencies, [[10 + 0.05 * T.mean()]], atol=1e-3)
    np.testing.assert_allclose(result.chirps, [[0.05]], rtol=0.01)
    np.testing.assert_allclose(result.predict(T), result.x, atol=1e-9)


def test_a_burst_has_its_start_and_end_and_a_steady_tone_has_neither():
    y = np.cos(2 * np.pi * 13 * T) + 3 * np.cos(2 * np.pi * 17 * T) * (np.abs(T - 9) < 4)
    result = estimate(y + 0.1 * np.random.default_rng(4).standard_normal(2000), None, (5, 20), fs=100)
    np.testing.assert_allclose(result.extents, [[5, 13], [-np.inf, np.inf]], atol=0.03)
    assert not result.chirps.any()
    assert result.bumps.frequencies.shape == (0, 1)


def saved(folder, y, flags):
    np.save(folder / "y.npy", y)
    arguments = ["estimate", str(folder / "y.npy"), "--fs", "100", "--band", "5:40", "--output", str(folder / "r.json")]
    assert main([*arguments, *flags]) == 0
    return json.loads((folder / "r.json").read_text(), parse_constant=pytest.fail)


def test_files_hold_chirps_and_extents(tmp_path):
    fields = saved(tmp_path, sweep(), [])
    np.testing.assert_allclose(fields["chirps"], [[0.05]], rtol=0.01)
    assert np.shape(fields["extents"]) == (1, 2)


def test_files_hold_bumps(tmp_path):
    np.testing.assert_allclose(saved(tmp_path, hump(), [])["bump_frequencies"], [[20]], atol=1)


def test_the_command_takes_both_options(tmp_path):
    y = signal([[0.15], [0.45]], [1, 0.3], (128,)) + 0.05 * complex_normal(np.random.default_rng(5), 128)
    fields = saved(tmp_path, y, ["--no-outside", "--floor", "white"])
    assert fields["outside_frequencies"] == []
    assert fields["noise"] == pytest.approx(0.3, rel=0.1)
