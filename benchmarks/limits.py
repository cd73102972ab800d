"""How well `solve` keeps its time limit on problems that need much longer."""

import warnings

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


def overrun():
    """Seconds taken under each limit, and the relative residual then. A star marks a bound of zero."""
    head("grid", "bands", "samples", "polish", *(f"limit {limit:g} s" for limit in LIMITS))
    worst = 0.0
    warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)
    for polish in False, True:  # loads the kernels
        problems.solve(simulate.random_problem((14, 14), tones=30, samples=60, rng=0), polish=polish)
    for shape, width, tones, samples, noise, polish in CASES:
        prior = problems.bands(len(shape), width) if width else None
        scene = simulate.random_problem(shape, prior, tones=tones, samples=samples, noise=noise, rng=problems.SEED)
        options, cells = {"tau": mdfs_admm.tau_for(noise, samples), "polish": polish}, []
        for limit in LIMITS:
            seconds, solution = timed(lambda s=scene, t=limit, o=options: problems.solve(s, time_limit=t, **o))
            worst = max(worst, (seconds - limit) / max(0.2 * limit, 0.2))
            cells.append(f"{seconds:.2f} s, {solution.residual:.0e}" + "*" * (solution.lower_bound == 0))
        row("×".join(map(str, shape)), width or "none", samples, polish, *cells)
    print(f"\nThe worst overrun, as a share of the larger of 20% and 0.2 s: {worst:.2f}")


if __name__ == "__main__":
    main(__doc__, [overrun])
