"""This package beside generic solvers. Each part takes a few minutes."""

import itertools
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.generic import direct_scs, through_cvxpy
from benchmarks.interior import SOLVERS, RealForm, with_qics
from benchmarks.timing import geometric_mean, head, main, row, timed
from mdfs_admm import simulate

TARGET = 1e-5
MASKS = 5
# Rivals are stopped after these many seconds, which then count as their time. Our own solves have no limit.
LIMIT, SHORT_LIMIT = 20.0, 10.0
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "growth.png"


def ours(scene, polish, repeats=3):
    seconds, solution = timed(lambda: problems.solve(scene, polish=polish), repeats)
    assert solution.status == "solved"
    return seconds, scene.error(solution.x)


def race(rivals):
    """On the first masks of the paper's example whose optimum is the signal."""
    scenes = ((seed, simulate.paper_example(seed)) for seed in itertools.count(problems.SEED))
    good = ((seed, scene) for seed, scene in scenes if ours(scene, False, 1)[1] < TARGET)
    head("seed", "polished", "ADMM alone", *rivals)
    times = []
    for seed, scene in itertools.islice(good, MASKS):
        runs = [ours(scene, True), ours(scene, False), *(rival(scene) for rival in rivals.values())]
        row(seed, *(f"{seconds:.3g} s, {error:.0e}" for seconds, error in runs))
        times.append([seconds for seconds, _ in runs])
    means = [geometric_mean(column) for column in np.transpose(times)]
    row("geometric mean", *(f"{mean:.3g} s" for mean in means))
    for name, own in zip(("polished", "ADMM alone"), means, strict=False):
        row(f"over {name}", "", "", *(f"{mean / own:.0f}" for mean in means[2:]))


def example():
    """Time to an error of 1e-5, against SCS on the paper's own form."""
    race({"direct SCS": lambda s: direct_scs(s, TARGET, LIMIT), "CVXPY": lambda s: through_cvxpy(s, SHORT_LIMIT)})


def interior():
    """Time to a tolerance of 1e-6, against interior-point solvers on our real form."""
    with_qics(RealForm(simulate.paper_example(0)), SHORT_LIMIT)  # compiles its kernels
    race({name: lambda scene, run=run: run(RealForm(scene), SHORT_LIMIT) for name, run in SOLVERS.items()})


def growth():
    """Time against N_D: three tones 1.5 bins apart in bands 3.2 bins wide, from 40 samples."""
    from matplotlib.figure import Figure

    curves = {"polished and certified": [], "ADMM alone": [], "QICS on our real form": [], "direct SCS": []}
    with_qics(RealForm(simulate.paper_example(0)), SHORT_LIMIT)  # compiles its kernels
    head("grid", *curves)
    for n in (7, 8, 10, 12, 16, 32, 64, 256, 1024):
        bands = [(0.1, 0.1 + 3.2 / n), (0.5, 0.5 + 3.2 / n)]
        scene = simulate.random_problem((n, n), bands, tones=3, samples=40, separation=1.5, rng=problems.SEED + n)
        runs = [ours(scene, True), ours(scene, False, 1 + (n <= 16))]
        runs += [with_qics(RealForm(scene), LIMIT)] if n <= 12 else []
        runs += [direct_scs(scene, TARGET, LIMIT)] if n <= 10 else []
        row(f"{n}×{n}", *(f"{seconds:.3g} s, {error:.0e}" for seconds, error in runs))
        for curve, (seconds, error), limit in zip(curves.values(), runs, [np.inf] * 2 + [LIMIT] * 2, strict=False):
            if error < TARGET and seconds < limit:
                curve.append((n * n, seconds))
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    for name, curve in curves.items():
        ax.loglog(*np.reshape(curve, (-1, 2)).T, "o-", label=name)
    ax.set(xlabel="grid points $N_D$", ylabel="seconds", title="Time to an error of 1e-5")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main(__doc__, [example, interior, growth])
