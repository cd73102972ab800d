"""The speed and memory of `solve`, on one thread and a warm cache unless a part says otherwise."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mdfs_admm
from benchmarks import problems
from benchmarks.timing import head, main, row, timed, unit
from mdfs_admm import simulate


def peak_megabytes(function):
    """The most memory that the call's arrays hold at once."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def small():
    """Certified solves on 8×8."""
    E = unit()
    examples = [(scene, scene.intervals) for scene in map(simulate.paper_example, problems.seeds(30))]
    head("problems", "median", "mean", "slowest", "certified")
    for name, cases in (
        ("the paper's example, 30 masks", examples),
        ("hard, 100", list(map(problems.hard, problems.seeds(100)))),
    ):
        runs = [timed(lambda s=s, p=p: mdfs_admm.solve(s.y, s.Phi, p), 2) for s, p in cases]
        times = np.array([seconds for seconds, _ in runs]) / E
        row(name, *(f"{f(times):.3f} E" for f in (np.median, np.mean, np.max)), sum(s.certified for _, s in runs))


def large():
    """Certified solves of large problems, five seeds each."""
    E = unit()
    head("problem", "median", "slowest", "memory", "certified", "atoms", "median error")
    for name in problems.LARGE:
        cases = [problems.large(name, seed) for seed in problems.seeds(5)]
        memory = peak_megabytes(lambda case=cases[0]: problems.solve(case[0], tau=case[1]))
        runs = [timed(lambda s=s, tau=tau: problems.solve(s, tau=tau)) for s, tau in cases]
        times = np.array([seconds for seconds, _ in runs]) / E
        errors = [scene.error(solution.x) for (scene, _), (_, solution) in zip(cases, runs, strict=True)]
        certified, atoms = sum(s.certified for _, s in runs), np.median([len(s.atoms.amplitudes) for _, s in runs])
        cells = f"{np.median(times):.2f} E", f"{times.max():.2f} E", f"{memory:.0f} MB"
        row(name, *cells, f"{certified} of 5", f"{atoms:.0f}", f"{np.median(errors):.0e}")


def growth():
    """Ten times the samples, and ten times the grid at the same n·w."""
    head("problem", "time", "memory", "time over the row above", "memory over the row above")
    series = [
        [((256, 256), 0.02, samples) for samples in (100, 1000, 10_000)],
        [((n, n), 3.2 / n, 200) for n in (32, 101, 320, 1012)],
        [((n,), 20 / n, 200) for n in (1000, 10_000, 100_000)],
    ]
    for steps in series:
        last = None
        for shape, width, samples in steps:
            prior = problems.bands(len(shape), width)
            cases = [
                simulate.random_problem(shape, prior, tones=3, samples=samples, separation=1.5, rng=seed)
                for seed in problems.seeds(5)
            ]
            runs = [timed(lambda scene=scene: problems.solve(scene), 2) for scene in cases]
            assert all(solution.certified for _, solution in runs)
            cost = np.array([np.median([s for s, _ in runs]), peak_megabytes(lambda s=cases[0]: problems.solve(s))])
            ratios = ["", ""] if last is None else [f"{ratio:.1f}" for ratio in cost / last]
            row(f"{'×'.join(map(str, shape))}, {samples} samples", f"{cost[0]:.3f} s", f"{cost[1]:.1f} MB", *ratios)
            last = cost


def batch():
    """The throughput of `solve_many` on 400 hard 8×8 problems."""
    cases = [problems.hard(seed)[0] for seed in problems.seeds(400)]

    def run(executor):
        ys, masks = [scene.y for scene in cases], [scene.Phi for scene in cases]
        return mdfs_admm.solve_many(ys, None, problems.PAPER_BOX, Phis=masks, executor=executor, progress=False)

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        two = timed(lambda: run(pool), 3)[0]
    one = timed(lambda: run(None), 2)[0]
    head("in one process", "on two", "ratio")
    row(f"{len(cases) / one:.0f} a second", f"{len(cases) / two:.0f} a second", f"{one / two:.2f}")


def start():
    """Import and first call in a new process, on a cold numba cache and then on a warm one."""
    script = (
        "import time; a = time.perf_counter(); import mdfs_admm; b = time.perf_counter();"
        "s = mdfs_admm.simulate.paper_example(1); mdfs_admm.solve(s.y, s.Phi, s.intervals);"
        "print(b - a, time.perf_counter() - b)"
    )
    head("cache", "import", "first solve")
    with tempfile.TemporaryDirectory() as cache:
        for name in "cold", "warm":
            output = subprocess.check_output(
                [sys.executable, "-c", script], env={**os.environ, "NUMBA_CACHE_DIR": cache}
            )
            row(name, *(f"{float(seconds):.2f} s" for seconds in output.split()))


if __name__ == "__main__":
    main(__doc__, [small, large, growth, batch, start])
