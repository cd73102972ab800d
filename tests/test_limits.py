"""Problems that are too large are refused before their memory is taken, and large ones that fit are solved."""

import subprocess
import sys
import tracemalloc
from unittest import mock

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import simulate
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.clock import Clock
from tests.independent import check_certificate
from tests.marks import not_sparse

CAPPED = """
import resource, numpy as np, mdfs_admm
mdfs_admm.solve(np.ones(4, complex))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
bands = [(k / 70, (k + 0.5) / 70) for k in range(70)]
for y, intervals, polish in [
    (np.broadcast_to(1j, (4096, 4096)), [(0.1, 0.2)] * 2, False),
    (np.full((4,) * 10, 1j), [(0.1, 0.2)] * 10, False),
    (np.full((4,) * 10, 1j), None, True),
    (np.full((16, 16), 1j), [bands, bands], True),
    (np.full((16, 16), 1j), [bands[:30], bands[:30]], False),
    (np.full((40, 40), 1j), None, False),
]:
    try:
        mdfs_admm.solve(y, None, intervals, polish=polish)
    except mdfs_admm.TooLargeError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through Linux's address-space limit")
def test_refusals_under_a_memory_cap_say_what_would_fit():
    lines = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    remedies = ["crop", "crop", "crop", "join neighbouring bands", "fewer boxes", "polish=True"]
    assert len(lines) == len(remedies)
    assert all(remedy in line for remedy, line in zip(remedies, lines, strict=True))


def test_the_limit_is_a_setting(monkeypatch):
    monkeypatch.setenv("MDFS_ADMM_MEMORY_GB", "0.01")
    with pytest.raises(mdfs_admm.TooLargeError, match=r"limit is 0\.01 GB.*narrower bands"):
        mdfs_admm.solve(np.full((20, 20), 1j), polish=False)


@pytest.mark.filterwarnings("ignore:ADMM reached")
@pytest.mark.parametrize(
    ("shape", "prior", "samples"),
    [
        ((400,), (0.1, 0.7), 100),
        ((18, 18), [(0.1, 0.5)] * 2, 200),
        ((6, 6, 6), None, 216),
        ((200, 200), [(0, 0.01)] * 2, 9000),
    ],
)
@pytest.mark.long
def test_the_estimate_of_admms_memory_covers_what_it_takes(shape, prior, samples):
    scene = simulate.random_problem(shape, prior, tones=2, samples=samples, rng=0)
    mdfs_admm.solve(scene.y, scene.Phi, prior, polish=False, max_iter=1)
    with mock.patch.object(memory, "require", wraps=memory.require) as require:
        tracemalloc.start()
        mdfs_admm.solve(scene.y, scene.Phi, prior, polish=False, max_iter=70)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak <= sum(call.args[0] for call in require.call_args_list) <= 6 * peak


@pytest.mark.parametrize(
    ("shape", "width", "tones", "samples", "noise"),
    [
        ((256, 256), 0.02, 4, 100, 0),
        ((64, 64), None, 10, 400, 0),
        ((1024,), None, 100, 1024, 0.1),
        ((32,) * 3, 0.2, 10, 1000, 0.1),
    ],
)
def test_large_problems_are_certified(shape, width, tones, samples, noise):
    box = [width and (0.1, 0.1 + width)] * len(shape)
    scene = simulate.random_problem(shape, box, tones=tones, samples=samples, noise=noise, separation=1.5, rng=0)
    tau = mdfs_admm.tau_for(noise, samples)
    solution = mdfs_admm.solve(scene.y, scene.Phi, box, tau=tau)
    check_certificate(solution, scene.y, scene.Phi, [box], tau)
    assert scene.error(solution.x) < (0.03 if noise else 1e-5)


def test_noise_in_a_problem_too_large_to_whiten_shows_in_a_crop():
    prior = [(-0.12, 0.12), (0.03, 0.09)]
    noisy, clean = (
        simulate.random_problem((128, 256), prior, tones=2, samples=16_000, noise=noise, separation=2, rng=0)
        for noise in (0.01, 0)
    )
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="tau"):
        solution = mdfs_admm.solve(noisy.y, noisy.Phi, prior)
    assert (solution.status, solution.history) == ("infeasible", [])
    assert mdfs_admm.solve(clean.y, clean.Phi, prior).certified


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("looks", [1, 3, 10, 30, 45])
@not_sparse
def test_running_out_of_time_in_any_phase_leaves_a_valid_bound(polish, looks):
    """The clock is made to run out after it has been looked at so many times."""
    scene = simulate.random_problem((8, 8), [(0.3, 0.4), (0.5, 0.6)], tones=7, samples=24, rng=1)
    optimum = mdfs_admm.solve(scene.y, scene.Phi, scene.intervals).objective
    readings = iter(range(10**6))
    with (
        mock.patch.object(Clock, "expired", property(lambda _: next(readings) >= looks)),
        pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"),
    ):
        solution = mdfs_admm.solve(scene.y, scene.Phi, scene.intervals, polish=polish, time_limit=1)
    assert (solution.status, solution.certified) == ("time_limit", False)
    assert next(readings) <= looks + 25
    assert solution.lower_bound <= optimum
    assert solution.residual < 1


def test_a_long_series_with_gaps_is_refused_under_a_cap_of_the_system(monkeypatch):
    monkeypatch.setattr("mdfs_admm._core.runtime.memory._granted", lambda: 1.2e8)
    y = np.random.default_rng(0).standard_normal(500_000)
    y[::10] = np.nan
    with pytest.raises(mdfs_admm.TooLargeError, match=r"450000 samples with gaps .* grants 0.12 GB; split"):
        mdfs_admm.estimate(y, None, (0.1, 0.101))
