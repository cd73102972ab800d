import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mdfs_admm import simulate, union
from tests.independent import PAPER_BOX, PAPER_TONES, contains, separation, signal


def test_the_papers_example():
    scene = simulate.paper_example(rng=0)
    np.testing.assert_array_equal(scene.frequencies, PAPER_TONES)
    np.testing.assert_allclose(np.abs(scene.amplitudes), 1)
    np.testing.assert_allclose(scene.x, signal(PAPER_TONES, scene.amplitudes, (8, 8)), atol=1e-12)
    np.testing.assert_array_equal(scene.y, scene.x * scene.Phi)
    assert (scene.Phi.sum(), scene.intervals) == (12, PAPER_BOX)
    assert scene.error(1.5 * scene.x) == pytest.approx(0.5)


def test_a_seed_and_its_generator_give_the_same_problem():
    first, same, other = (
        simulate.random_problem(16, tones=2, samples=9, noise=1, rng=rng) for rng in (3, np.random.default_rng(3), 4)
    )
    np.testing.assert_array_equal(first.y, same.y)
    assert (first.y != other.y).any()


@pytest.mark.parametrize(
    "boxes", [[PAPER_BOX], [[(0.9, 0.1), None]], [[(-0.2, 0.1), (0.3, 0.3)]], [PAPER_BOX, [(0.7, 0.8), (0.1, 0.2)]]]
)
def test_tones_lie_in_the_prior_and_reach_every_box(boxes):
    scene = simulate.random_problem((5, 6), union(*boxes), tones=40, rng=0)
    inside = np.array([[contains(box, f) for box in boxes] for f in scene.frequencies])
    assert inside.any(axis=1).all()
    assert inside.any(axis=0).all()
    assert scene.Phi.all()
    np.testing.assert_allclose(scene.y, signal(scene.frequencies, scene.amplitudes, (5, 6)), atol=1e-11)


def test_tones_are_uniform_in_their_band():
    frequencies = np.sort(simulate.random_problem(4, (0.2, 0.6), tones=300, rng=0).frequencies[:, 0])
    assert np.abs(frequencies - np.linspace(0.2, 0.6, 300)).max() < 0.04


def test_separation_holds_around_the_circle():
    frequencies = simulate.random_problem(16, tones=6, separation=2, rng=0).frequencies
    assert min(separation([a], [b])[0] for a, b in itertools.combinations(frequencies, 2)) >= 2 / 16


def test_noise_has_its_standard_deviation_and_touches_only_the_samples():
    scene = simulate.random_problem((100, 100), tones=0, samples=5000, noise=3, rng=0)
    assert scene.y[scene.Phi].std() == pytest.approx(3, rel=0.03)
    assert not scene.y[~scene.Phi].any()
    assert scene.error(scene.x) == 0


@pytest.mark.parametrize("method", ["solve", "estimate"])
def test_a_phase_transition_has_tones_in_rows_and_samples_in_columns(method):
    transition = simulate.phase_transition([1, 4], range(4, 65, 60), trials=2, method=method, rng=0)
    assert (transition.tones.tolist(), transition.samples.tolist()) == ([1, 4], [4, 64])
    assert transition.success[:, 1].tolist() == [1, 1]
    assert transition.success[1, 0] == 0


def test_the_prior_helps_and_an_executor_changes_nothing():
    accurate, without = (
        simulate.phase_transition([2], [10], prior, trials=6, rng=0).success for prior in (PAPER_BOX, None)
    )
    assert accurate > without
    with ThreadPoolExecutor(2) as pool:
        assert simulate.phase_transition([2], [10], trials=6, rng=0, executor=pool).success == accurate


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: simulate.random_problem(8, tones=-1), ValueError, r"tones=-1.*≥ 0"),
        (lambda: simulate.random_problem(8, tones=1, samples=9), ValueError, r"samples=9.*at most 8"),
        (lambda: simulate.random_problem(8, tones=1, noise=-1), ValueError, r"noise=-1"),
        (lambda: simulate.random_problem(8, tones=5, separation=2, rng=0), ValueError, r"separation=2.*5 tones"),
        (lambda: simulate.paper_example(rng="seed"), TypeError, r"rng='seed'.*Generator"),
        (lambda: simulate.paper_example(rng=-1), ValueError, r"rng=-1.*≥ 0"),
        (lambda: simulate.paper_example(0).error(np.ones(8)), ValueError, r"x has shape \(8,\).*\(8, 8\)"),
        (lambda: simulate.phase_transition(3, [8]), TypeError, r"tones=3.*list"),
        (lambda: simulate.phase_transition([3], 8), TypeError, r"samples=8.*list"),
        (lambda: simulate.phase_transition([3], [8], (0.1, 0.2)), ValueError, r"intervals=\(0.1, 0.2\)"),
        (lambda: simulate.phase_transition([3], [8], trials=0), ValueError, r"trials=0"),
        (lambda: simulate.phase_transition([3], [8], method="music"), ValueError, r"method='music'.*'solve'"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_decaying_tones():
    scene = simulate.random_problem((5, 6), tones=2, decays=[[0.1, 0], [0.2, -0.3]], rng=0)
    expected = signal(scene.frequencies + 1j * scene.decays / (2 * np.pi), scene.amplitudes, (5, 6))
    np.testing.assert_allclose(scene.x, expected, atol=1e-12)
    assert scene.decays.tolist() == [[0.1, 0], [0.2, -0.3]]


def test_tones_at_positions():
    times = np.random.default_rng(0).uniform(5, 25, 40)
    scene = simulate.random_problem(None, (3, 4), tones=4, samples=30, separation=3, positions=times, rng=0)
    found = np.sort(scene.frequencies[:, 0])
    assert 3 <= found[0] < found[-1] <= 4
    assert np.diff(found).min() * np.ptp(times) > 2.9
    np.testing.assert_allclose(
        scene.x, np.exp(2j * np.pi * np.outer(times - times.min(), scene.frequencies)) @ scene.amplitudes
    )
    assert (scene.Phi.sum(), scene.positions is times) == (30, True)
    transition = simulate.phase_transition([1, 8], [8], (3, 4), truth=(3, 4), trials=2, positions=times, rng=0)
    assert transition.success.tolist() == [[1], [0]]
