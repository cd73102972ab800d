import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import estimate
from tests.independent import complex_normal
from tests.tracking.scenes import distorted

ODD = np.arange(1, 14, 2)


def series(times, fundamental, multiples, amplitudes):
    return np.exp(2j * np.pi * fundamental * np.outer(times, multiples)) @ np.asarray(amplitudes)


def test_a_weak_harmonic_is_as_accurate_as_its_fundamental():
    y, fundamental, amplitudes = distorted(0, ODD)
    result = estimate(y, None, (49, 51), fs=5000, harmonics=ODD)
    # The Cramér-Rao bound of the tied model, for noise of 0.01 on 1,000 samples.
    bound = 5000 / (2 * np.pi) * 0.01 * np.sqrt(24 / 1000**3 / np.sum(np.abs(ODD * amplitudes) ** 2))
    assert result.frequencies.shape == (1, 1)
    assert result.frequency_errors[0, 0] == pytest.approx(bound, rel=0.15)
    assert abs(result.frequencies[0, 0] - fundamental) < 4 * bound
    assert np.abs(result.harmonics[0] - amplitudes).max() < 0.003
    assert result.amplitudes[0] == result.harmonics[0, 0]
    assert np.allclose(mdfs_admm.table(result)["amplitude_x13"], abs(amplitudes[-1]), atol=0.002)


def test_two_fundamentals_and_a_stranger():
    k = np.arange(400)
    y = series(k, 0.041, [1, 2, 3], [2, 1j, 0.5]) + series(k, 0.055, [1, 2, 3], [1, 0.5, -0.3])
    y += 0.7 * np.exp(2j * np.pi * 0.31 * k) + 0.05 * complex_normal(np.random.default_rng(1), (400,))
    result = estimate(y, None, (0.03, 0.06), harmonics=[1, 2, 3])
    assert np.allclose(result.frequencies[:, 0], [0.041, 0.055], atol=2e-5)
    assert np.allclose(result.harmonics, [[2, 1j, 0.5], [1, 0.5, -0.3]], atol=0.03)
    assert result.outside.frequencies.round(3).tolist() == [[0.31]]


def test_a_missing_fundamental_is_found_from_its_multiples():
    y = series(np.arange(300), 0.05, [2, 3, 4], [1, 1, 1]).real + 0.1 * np.random.default_rng(2).standard_normal(300)
    result = estimate(y, None, (0.03, 0.07), harmonics=[1, 2, 3, 4])
    assert result.frequencies.round(4).tolist() == [[0.05]]
    assert np.allclose(np.abs(result.harmonics), [[0, 1, 1, 1]], atol=0.05)


def test_a_multiple_that_aliases_is_left_out():
    y = series(np.arange(400) / 400, 50, [1, 3], [1, 0.3]).real + 0.01 * np.random.default_rng(3).standard_normal(400)
    with pytest.warns(UserWarning, match=r"\[5\] alias"):
        result = estimate(y, None, (49, 51), fs=400, harmonics=[1, 3, 5])
    assert np.allclose(result.harmonics, [[1, 0.3, 0]], atol=0.01)


def test_a_line_with_much_phase_noise_is_a_fundamental_with_a_width():
    rng = np.random.default_rng(0)
    y = np.exp(2j * np.pi * 0.2 * np.arange(1000) + 1j * np.cumsum(0.3 * rng.standard_normal(1000)))
    result = estimate(y + 0.1 * complex_normal(rng, (1000,)), None, (0.17, 0.23), harmonics=[1, 2])
    assert result.frequencies.round(2).tolist() == [[0.2]]
    assert result.widths[0, 0] > 0.002
    assert np.allclose(np.abs(result.harmonics), [[1, 0]], atol=0.1)
    assert len(result.outside.frequencies) == 0


def test_noise_has_no_fundamental():
    result = estimate(np.random.default_rng(4).standard_normal(300), None, (0.02, 0.1), harmonics=[1, 2, 3])
    assert result.harmonics.shape == (0, 3)


@pytest.mark.parametrize("harmonics", [3, "135", [], [0, 1], [1, 1], [1, 2.5], [True], [[1, 2]]])
def test_bad_multiples_are_refused(harmonics):
    with pytest.raises((TypeError, ValueError), match="harmonics"):
        estimate(np.ones(32), harmonics=harmonics)


def test_a_grid_is_refused():
    with pytest.raises(ValueError, match="need a series"):
        estimate(np.ones((8, 8)), harmonics=[1, 2])
