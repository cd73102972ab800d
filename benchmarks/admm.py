"""ADMM alone: against its scalar penalty, against bare eigendecompositions, and as the polish's helper."""

import math
import resource
import time
import warnings
from unittest import mock

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import mdfs_admm
from benchmarks import problems
from benchmarks.timing import geometric_mean, head, main, row, timed, unit
from mdfs_admm import _plan, simulate
from mdfs_admm._admm import cone

# The scalar penalty is stopped after this many iterations, or seconds on large problems; the polish alone likewise.
ITERATIONS, SECONDS = 400, 25.0


def scalar_penalty():
    return mock.patch.object(_plan, "rescaling_price", return_value=math.inf)


def alone(scene, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)  # the status is reported
        return problems.solve(scene, polish=False, **options)


def scene_of(n, width, samples, noise=0.0, separation=1.5, seed=problems.SEED):
    prior = problems.bands(2, width) if width else None
    return simulate.random_problem(
        (n, n), prior, tones=3, samples=samples, separation=separation, noise=noise, rng=seed
    )


def ordinary():
    """300 small problems to 1e-6, with the planned penalty and with the scalar one."""
    alone(simulate.paper_example(0))
    counts, ratios, difference = [], [], 0.0
    for scene, tau in map(problems.ordinary, problems.seeds(300)):
        ours = scalar = math.inf
        most = ITERATIONS
        # Close races are run again, and the scalar penalty is then not stopped before it has lost.
        for _ in range(25):
            seconds, solution = timed(lambda s=scene, t=tau: alone(s, tau=t))
            ours = min(ours, seconds)
            with scalar_penalty():
                seconds, reference = timed(lambda s=scene, t=tau, m=most: alone(s, tau=t, max_iter=m))
            scalar = min(scalar, seconds)
            if ours < scalar:
                break
            if reference.status != "solved":
                most, scalar = 2 * most, math.inf
        if reference.status == "solved":
            difference = max(difference, abs(solution.objective / reference.objective - 1))
        counts.append([run.iterations if run.status == "solved" else math.inf for run in (solution, reference)])
        ratios.append(ours / min(scalar, seconds))
    bounds = (30, 50, 70, 100, 200, ITERATIONS)
    head("solved within", *bounds, "median", "most")
    for name, column in zip(("planned", "scalar"), np.transpose(counts), strict=True):
        row(name, *(f"{np.mean(column <= bound):.1%}" for bound in bounds), np.median(column), column.max())
    print(
        f"\nTime over the scalar penalty's: geometric mean {geometric_mean(ratios):.2f}, worst "
        f"{np.sort(ratios)[-3:].round(2)}. Objectives differ by up to {difference:.0e}."
    )


def narrow():
    """Three tones at any spacing in bands 0.1 wide."""
    E = unit()
    alone(scene_of(14, 0.1, 20, separation=0))
    head("problem", "draws", "iterations, median and most", "median", "slowest", "median error")
    for name, scenes in [
        ("the paper's example", map(simulate.paper_example, problems.seeds(30))),
        ("16×16, 20 samples", (scene_of(16, 0.1, 20, separation=0, seed=seed) for seed in problems.seeds(10))),
        ("32×32, 20 samples", (scene_of(32, 0.1, 20, separation=0, seed=seed) for seed in problems.seeds(5))),
    ]:
        runs = []
        for scene in scenes:
            seconds, solution = timed(lambda scene=scene: alone(scene), 1 + 2 * (scene.x.size <= 64))
            assert solution.status == "solved"
            runs.append((solution.iterations, seconds / E, scene.error(solution.x)))
        middle, most = np.median(runs, axis=0), np.max(runs, axis=0)
        times = (f"{value[1]:.3g} E" for value in (middle, most))
        row(name, len(runs), f"{middle[0]:g}, {most[0]:g}", *times, f"{middle[2]:.0e}")


def iteration():
    """One iteration in mid-run, over dsyevd on the very blocks that it projects. Rescalings are averaged in."""
    head("grid", "block orders", "bare dsyevd", "scalar", "over dsyevd", "with the metric", "over dsyevd")
    for n, width, samples in (8, 0.1, 12), (16, 0.1, 50), (32, 0.1, 200):
        scene, blocks, cells = scene_of(n, width, samples, separation=0.3), [], []
        project, repeats = cone.Cone.project, 10 if n < 16 else 2

        def spy(self, packed, result, blocks=blocks, project=project):
            blocks.append(np.zeros((self._order,) * 2))
            cone._unpack(packed, blocks[-1])
            project(self, packed, result)

        def each(scene=scene):
            stamps = {}
            alone(scene, tol=1e-12, max_iter=40, callback=lambda r: stamps.update({r.iteration: time.perf_counter()}))
            return (stamps[40] - stamps[20]) / 20

        with mock.patch.object(cone.Cone, "project", spy), scalar_penalty():
            alone(scene, tol=1e-12, max_iter=20)
        bare = sum(timed(lambda b=block: lapack.dsyevd(b.T, lower=True), 3)[0] for block in blocks[-3:])
        with scalar_penalty():
            scalar = min(each() for _ in range(repeats))
        for seconds in scalar, min(each() for _ in range(repeats)):
            cells += [f"{1e3 * seconds:.3g} ms", f"{seconds / bare:.2f}"]
        row(f"{n}×{n}, bands {width} wide", [len(block) for block in blocks[:3]], f"{1e3 * bare:.3g} ms", *cells)


def whole():
    """Whole solves at block orders of 500 and more, where a rescaling is dear."""
    head("problem", "path", "scalar penalty", "planned", "on two threads", "error")
    for name, scene, options in [
        ("32×32, bands 0.12 wide", scene_of(32, 0.12, 200), {}),
        ("32×32, bands 0.3 wide, noisy, tol=1e-4", scene_of(32, 0.3, 200, 0.1), {"tau": 5.0, "tol": 1e-4}),
        ("24×24, no prior", scene_of(24, 0, 120), {}),
        ("32×32, no prior", scene_of(32, 0, 200), {}),
    ]:

        def run(scene=scene, options=options, **more):
            seconds, solution = timed(lambda: alone(scene, **options, **more))
            return f"{seconds:.1f} s, {solution.iterations} iterations, {solution.status}", solution

        with scalar_penalty():
            scalar = run(time_limit=SECONDS)[0]
        planned, solution = run()
        with threadpool_limits(2):
            threaded = run()[0]
        row(name, solution.method, scalar, planned, threaded, f"{scene.error(solution.x):.0e}")


def dense():
    """Certified solves of exact data without a prior, whose optimum has about an atom per sample."""
    head("grid", "samples", "atoms", "the polish alone", "with ADMM")
    problems.solve(simulate.random_problem((14, 14), tones=50, samples=110, rng=0))
    for shape, samples in ((16, 16), 128), ((20, 20), 200), ((24, 24), 300), ((8, 8, 8), 250):
        scene, cells = simulate.random_problem(shape, tones=samples // 2, samples=samples, rng=problems.SEED), []
        for crowd in lambda *_: None, _plan.crowd:
            with mock.patch.object(_plan, "crowd", crowd), warnings.catch_warnings():
                warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)
                seconds, solution = timed(lambda scene=scene: problems.solve(scene, time_limit=SECONDS))
            cells.append(f"{seconds:.1f} s, {solution.status}")
        row("×".join(map(str, shape)), samples, solution.atoms and len(solution.atoms.amplitudes), *cells)


def memory():
    """The peak resident memory of this process after 30 iterations at order 486."""
    solution = alone(scene_of(32, 0.1, 200, separation=0.3), max_iter=30)
    print(f"{solution.method}: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    main(__doc__, [memory, ordinary, narrow, iteration, whole, dense])
