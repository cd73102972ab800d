"""`solve` at uneven positions: its proofs, and its cost as the band widens."""

import numpy as np

import mdfs_admm
from benchmarks.timing import head, main, row, timed, unit
from tests.independent import complex_normal
from tests.positions.support import KINDS, solved_and_checked

# The tests use the seeds below these.
SEEDS = range(6000, 6200)


def proofs():
    """Random problems, exact and noisy, each with its proof checked in plain NumPy. A failed check stops the run."""
    solved_and_checked(mdfs_admm.solve, mdfs_admm.union, 0)
    E = unit()
    head("positions", "certified", "largest gap", "largest ‖Q‖ − 1", "median time", "longest")
    for number, kind in enumerate(KINDS):
        seeds = [seed for seed in SEEDS if seed % len(KINDS) == number]
        runs = [solved_and_checked(mdfs_admm.solve, mdfs_admm.union, seed) for seed in seeds]
        solutions, gaps, heights = zip(*runs, strict=True)
        times = np.array([solution.solve_time for solution in solutions]) / E
        certified = f"{sum(solution.certified for solution in solutions)} of {len(seeds)}"
        row(
            kind,
            certified,
            f"{max(gaps):.0e}",
            f"{max(heights) - 1:.0e}",
            f"{np.median(times):.2f} E",
            f"{times.max():.1f} E",
        )


def growth():
    """Three tones of amplitude 2, 1 and 0.5 in noise of 0.3, at random times."""
    E, rng = unit(), np.random.default_rng(1)
    head("samples", "band-span product", "status", "lines", "largest error, in bins", "time")
    for count, bins in (300, 100), (300, 10_000), (100_000, 10_000), (1000, 1_000_000):
        times, tones = rng.uniform(0, 1, count), rng.uniform(0, bins, 3)
        y = mdfs_admm.synthesize(tones, [2, 1j, -0.5], positions=times) + 0.3 * complex_normal(rng, count)
        tau = mdfs_admm.tau_for(0.3, max(count, bins)) * np.sqrt(count / max(count, bins))
        seconds, solution = timed(
            lambda y=y, bins=bins, tau=tau, times=times: mdfs_admm.solve(y, None, (0, bins), tau=tau, positions=times),
            2,
        )
        error = np.abs(solution.frequencies - tones).min(axis=0).max()
        row(
            f"{count:,}",
            f"{bins:,}",
            solution.status,
            len(solution.frequencies),
            f"{error:.1g}",
            f"{seconds / E:.2g} E",
        )


if __name__ == "__main__":
    main(__doc__, [proofs, growth])
