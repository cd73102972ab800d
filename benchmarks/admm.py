"""ADMM alone, and as the polish's helper."""

import math
import resource
import warnings

import numpy as np

import mdfs_admm
from benchmarks import problems
from benchmarks.timing import head, main, row, timed, unit
from mdfs_admm import simulate


def alone(scene, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)  # the status is reported
        return problems.solve(scene, polish=False, **options)


def scene_of(n, samples, separation=0.0, seed=problems.SEED):
    """Three tones in bands 0.1 wide."""
    prior = problems.bands(2, 0.1)
    return simulate.random_problem((n, n), prior, tones=3, samples=samples, separation=separation, rng=seed)


def ordinary():
    """The iterations that 300 small problems take to 1e-6."""
    runs = [alone(scene, tau=tau) for scene, tau in map(problems.ordinary, problems.seeds(300))]
    counts = np.array([run.iterations if run.status == "solved" else math.inf for run in runs])
    bounds = (30, 50, 70, 100, 200)
    head(*(f"within {bound}" for bound in bounds), "median", "most")
    row(*(f"{np.mean(counts <= bound):.1%}" for bound in bounds), np.median(counts), counts.max())


def narrow():
    """Three tones at any spacing in bands 0.1 wide."""
    E = unit()
    alone(scene_of(14, 20))
    head("problem", "draws", "iterations, median and most", "median", "slowest", "median error")
    for name, scenes in [
        ("the paper's example", map(simulate.paper_example, problems.seeds(30))),
        ("16×16, 20 samples", (scene_of(16, 20, seed=seed) for seed in problems.seeds(10))),
        ("32×32, 20 samples", (scene_of(32, 20, seed=seed) for seed in problems.seeds(5))),
    ]:
        runs = []
        for scene in scenes:
            seconds, solution = timed(lambda scene=scene: alone(scene), 1 + 2 * (scene.x.size <= 64))
            assert solution.status == "solved"
            runs.append((solution.iterations, seconds / E, scene.error(solution.x)))
        middle, most = np.median(runs, axis=0), np.max(runs, axis=0)
        times = (f"{value[1]:.3g} E" for value in (middle, most))
        row(name, len(runs), f"{middle[0]:g}, {most[0]:g}", *times, f"{middle[2]:.0e}")


def dense():
    """Certified solves of exact data without a prior, whose optimum has about an atom per sample."""
    head("grid", "samples", "atoms", "time", "status")
    problems.solve(simulate.random_problem((14, 14), tones=50, samples=110, rng=0))
    for shape, samples in ((16, 16), 128), ((20, 20), 200), ((24, 24), 300), ((8, 8, 8), 250):
        scene = simulate.random_problem(shape, tones=samples // 2, samples=samples, rng=problems.SEED)
        seconds, solution = timed(lambda scene=scene: problems.solve(scene))
        atoms = solution.atoms and len(solution.atoms.amplitudes)
        row("×".join(map(str, shape)), samples, atoms, f"{seconds:.1f} s", solution.status)


def memory():
    """The peak resident memory of this process after 30 iterations at order 486."""
    solution = alone(scene_of(32, 200, separation=0.3), max_iter=30)
    print(f"{solution.method}: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")


if __name__ == "__main__":
    main(__doc__, [memory, ordinary, narrow, dense])
