"""`frequencies` are the fewest lines that reproduce `x`, however many atoms the optimum has."""

import numpy as np
import pytest

from mdfs_admm import solve
from tests.independent import PAPER_BOX, in_box, phases, relative, separation, signal


def five_tones(seed):
    rng = np.random.default_rng(seed)
    tones = in_box(rng, PAPER_BOX, 5)
    return tones, signal(tones, phases(rng, 5), (16, 16))


def assert_lists(solution, tones, x):
    assert len(solution.frequencies) == len(tones)
    assert separation(solution.frequencies, tones).max() < 1e-4
    assert relative(signal(solution.frequencies, solution.amplitudes, x.shape), x) < 1e-5
    assert (np.diff(np.abs(solution.amplitudes)) <= 1e-12).all()


@pytest.mark.parametrize("seed", [6, 19, 54])
def test_five_tones_are_listed_as_five(seed):
    tones, x = five_tones(seed)
    solution = solve(x, None, PAPER_BOX)
    assert len(solution.atoms.frequencies) > 5
    assert_lists(solution, tones, x)


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 4, 24])
def test_five_tones_are_listed_as_five_without_the_polish(seed):
    tones, x = five_tones(seed)
    assert_lists(solve(x, None, PAPER_BOX, polish=False, tol=1e-2), tones, x)


@pytest.mark.parametrize("polish", [True, False])
def test_a_faint_line_is_listed(polish):
    tones = [[0.12], [0.33]]
    x = signal(tones, [1, 1e-3], (24,))
    assert_lists(solve(x, None, (0.1, 0.4), polish=polish), tones, x)


def test_close_tones_with_snapshots():
    tones = [[0.2], [0.21], [0.23]]
    x = np.array([signal(tones, phases(np.random.default_rng(seed), 3), (20,)) for seed in range(2)])
    solution = solve(x, None, (0.1, 0.4), snapshot_axis=0)
    np.testing.assert_allclose(np.sort(solution.frequencies, axis=0), tones, atol=1e-5)
