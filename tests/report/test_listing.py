"""From the fit to the list: its order and units, which lines are one, and what the user is warned of."""

import numpy as np
import pytest

from mdfs_admm import estimate, synthesize
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._engine.report.groups import is_mirrored
from mdfs_admm._engine.report.report import as_written
from tests.independent import complex_normal

K = np.arange(512)


def noisy(x, size=0.02):
    return x + size * complex_normal(np.random.default_rng(0), x.shape)


def tone(frequency):
    return np.exp(2j * np.pi * frequency * K)


@pytest.mark.parametrize(
    ("band", "real", "inner", "box", "written", "is_turned"),
    [
        ((-30, -10), False, -0.2, 0, -20, False),
        ((90, 10), False, 1.05, 0, 5, False),
        ((-30, 30), True, -0.2, 0, 20, True),
        ((-30, -10), True, -0.2, 0, -20, False),
        ((10, 30), False, -0.2, OUTSIDE, 80, False),
        ((-5, 5), False, 0.8, OUTSIDE, -20, False),
        ((10, 30), True, 0.6, OUTSIDE, 40, True),
    ],
)
def test_a_frequency_is_written_as_the_user_wrote_the_band(band, real, inner, box, written, is_turned):
    samples, prior = read_problem(tone(0.1), None, band, None, 100, None)
    problem = Problem(samples.values, samples.sampling, prior)
    frequencies, turned = as_written(problem, np.array([[inner]]), np.array([box]), real)
    assert (frequencies[0, 0], turned[0]) == (pytest.approx(written), is_turned)


def test_a_mirror_image_is_nearer_the_short_way_round():
    assert is_mirrored(np.array([[0.11], [-0.11], [0.89], [1.1]]), np.array([0.1])).tolist() == [0, 1, 1, 0]


def test_lines_are_ranked_by_energy_and_have_their_amplitude_at_the_first_sample():
    result = estimate(noisy(3j * tone(0.15) * np.exp(-0.05 * K) + tone(0.25)), None, (0.1, 0.3))
    assert result.frequencies[:, 0] == pytest.approx([0.25, 0.15], abs=1e-3)
    assert result.amplitudes == pytest.approx([1, 3j], abs=0.05)
    energies = np.array([512, 9 / (1 - np.exp(-0.1))])
    assert result.snr == pytest.approx(10 * np.log10(energies / 0.02**2), abs=0.5)


@pytest.mark.parametrize("bins", [1, 2])
def test_two_lines_that_beat_are_two(bins):
    result = estimate(noisy(tone(0.2) + 0.8j * tone(0.2 + bins / 512)), None, (0.1, 0.3))
    assert result.frequencies[:, 0] * 512 == pytest.approx([102.4, 102.4 + bins], abs=0.02)
    assert not result.widths.any()


def test_a_slow_modulation_is_one_line_with_the_width_of_its_spectrum():
    depth, rate = 0.3, 2 / 512
    x = tone(0.2) * (1 + depth * np.cos(2 * np.pi * rate * K))
    result = estimate(noisy(x), None, (0.1, 0.3))
    assert result.frequencies[:, 0] == pytest.approx([0.2], abs=0.1 / 512)
    assert result.widths[0, 0] == pytest.approx(rate * np.sqrt(depth**2 / (2 + depth**2)), rel=0.2)
    assert np.std(result.x - x) < 0.01


def test_a_given_order_lists_the_sidebands():
    result = estimate(noisy(tone(0.2) * (1 + 0.3 * np.cos(2 * np.pi * 2 * K / 512))), None, (0.1, 0.3), order=3)
    assert np.sort(result.frequencies[:, 0]) * 512 == pytest.approx([100.4, 102.4, 104.4], abs=0.05)


def test_less_than_a_cycle_is_baseline():
    slow = 3 * np.cos(2 * np.pi * 0.2 * K / 512 + 1)
    result = estimate(noisy(slow + tone(0.05).real).real, None, (0, 0.1))
    assert result.frequencies[:, 0] == pytest.approx([0.05], abs=1e-4)
    assert result.baseline == pytest.approx(slow, abs=0.02)


def test_the_listed_lines_give_x_back():
    result = estimate(noisy(tone(0.15) * np.exp(-0.01 * K) + 2 * tone(0.25)), None, (1, 3), fs=10)
    again = synthesize(result.frequencies, result.amplitudes, 512, fs=10, decays=result.decays)
    assert again == pytest.approx(result.x, abs=1e-9)


def test_an_alias_in_the_prior_is_named_and_one_outside_is_not():
    y = np.where(K % 4, np.nan, noisy(tone(0.15)))
    with pytest.warns(UserWarning, match=r"aliases: the line at \[0\.(1[45]|[34]).* fits as well at \[0\.(1[45]|[34])"):
        estimate(y, None, (0.1, 0.45))
    assert estimate(y, None, (0.1, 0.3)).frequencies[:, 0] == pytest.approx([0.15], abs=1e-4)
