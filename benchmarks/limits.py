"""How well `solve` keeps its time limit on problems that need much longer."""

import functools
import warnings

import numpy as np

import mdfs_admm
from benchmarks import problems
from benchmarks.timing import head, main, row, timed
from mdfs_admm import simulate

LIMITS = (0.3, 1.0, 3.0)
# shape, band width, tones, samples, noise, polish
CASES = [
    ((32, 32), 0.1, 12, 150, 0, False),
    ((32, 32), 0.5, 60, 300, 0, False),
    ((48, 48), 0, 200, 600, 0, False),
    ((1200,), 0.6, 200, 500, 0.1, False),
    ((8, 8, 8), 0.3, 20, 100, 0, False),
    ((512, 512), 0.006, 10, 5000, 0, False),
    ((32, 32), 0, 250, 500, 0, True),
    ((96, 96), 0.15, 100, 4000, 0, True),
    ((4096,), 0, 1000, 2000, 0.01, True),
    ((500_000,), 0, 100, 20_000, 0.1, True),
    ((1024, 1024), 0.2, 100, 50_000, 0.1, True),
    ((48, 48, 48), 0, 300, 3000, 0.1, True),
    ((10,) * 4, 0, 200, 1000, 0, True),
]


def cases():
    """Each problem's name, and its arguments."""
    for shape, width, tones, samples, noise, polish in CASES:
        prior = problems.bands(len(shape), width) if width else None
        scene = simulate.random_problem(shape, prior, tones=tones, samples=samples, noise=noise, rng=problems.SEED)
        name = f"{'×'.join(map(str, shape))}, {f'bands {width}' if width else 'no prior'}, {samples} samples"
        yield name, (scene.y, scene.Phi, prior), {"tau": mdfs_admm.tau_for(noise, samples), "polish": polish}
    rng = np.random.default_rng(problems.SEED)

    def noise(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    for polish in False, True:
        top, boxes = 1e5 if polish else 200, [[(f, f + 0.002) for f in np.arange(300) / 300]]
        for name, arguments, options in [
            ("2,000 snapshots", (noise(200, 2000), None, (0, 0.5)), {"tau": 140, "snapshot_axis": 1}),
            ("2,000 positions", (noise(2000), None, (0, top)), {"tau": 30, "positions": rng.random(2000)}),
            ("a 600×900 Phi", (noise(600), noise(600, 900), [(0, 0.3)] * 2), {"tau": 200, "shape": (30, 30)}),
            ("300 boxes", (noise(100), None, boxes), {"tau": 1}),
        ]:
            yield name, arguments, {**options, "polish": polish}


def load_kernels():
    times = np.random.default_rng(0).random(100)
    for polish in False, True:
        problems.solve(simulate.random_problem((14, 14), tones=30, samples=60, rng=0), polish=polish)
        mdfs_admm.solve(np.exp(40j * times), None, (0, 3000 if polish else 30), positions=times, tau=9, polish=polish)


def overrun():
    """Seconds taken under each limit, and the relative residual then. A star marks a bound of zero."""
    head("problem", "polish", *(f"limit {limit:g} s" for limit in LIMITS))
    longest, unstarted = np.zeros((2, len(LIMITS)))
    warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)
    load_kernels()
    for name, arguments, options in cases():
        cells = []
        for i, limit in enumerate(LIMITS):
            seconds, solution = timed(functools.partial(mdfs_admm.solve, *arguments, time_limit=limit, **options))
            longest[i] = max(longest[i], seconds)
            unstarted[i] += solution.method == "not started"
            cells.append(f"{seconds:.2f} s, {solution.residual:.0e}" + "*" * (solution.lower_bound == 0))
        row(name, options["polish"], *cells)
    row("longest", "", *(f"{seconds:.2f} s" for seconds in longest))
    row("not started", "", *(f"{count:.0f}" for count in unstarted))


if __name__ == "__main__":
    main(__doc__, [overrun])
