"""`estimate` on the snapshots of sensor arrays, beside the stochastic Cramér-Rao bound."""

import warnings

import numpy as np

import mdfs_admm
from benchmarks.timing import head, main, row, unit
from tests.arrays import FIVE, FOUR, bound, misses, snapshots, spread
from tests.independent import complex_normal

# The tests use the seeds below this.
FIRST_SEED = 5000
EVEN = np.arange(12)


def trials(count, positions, sources, length, decibels=10, correlation=0.0, gains=0.0):
    """For each seed: the true frequencies, the result, and whether it came with a warning."""
    for rng in map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + count)):
        frequencies = spread(rng, sources)
        y = snapshots(rng, positions, frequencies, length, decibels, correlation)[0]
        y *= 1 + gains * complex_normal(rng, (len(positions), 1))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = mdfs_admm.estimate(y, None, (-0.5, 0.5), positions=positions, snapshot_axis=1)
        yield frequencies, result, bool(caught)


def named(positions):
    return f"{len(positions)} even" if np.ptp(positions) < len(positions) else ", ".join(map(str, positions))


def accuracy():
    """Uncorrelated sources of equal power. Errors and coverage are those of the trials with the right number."""
    next(trials(1, FIVE, 7, 500))
    E = unit()
    head("sensors", "sources", "snapshots", "SNR", "right number", "RMS error / bound", "95% coverage", "median time")
    for count, positions, sources, length, decibels in [
        (100, FIVE, 7, 500, 10),
        (50, FOUR, 5, 2000, 10),
        (30, FIVE, 7, 100, 10),
        (30, FIVE, 7, 500, -5),
        (30, FOUR, 3, 200, 10),
        (30, np.arange(5), 4, 200, 10),
        (20, EVEN, 11, 200, 10),
        (20, EVEN, 9, 16, 10),
    ]:
        runs, gaps, bounds, errors = list(trials(count, positions, sources, length, decibels)), [], [], []
        for frequencies, result, _ in runs:
            if len(result.frequencies) == sources:
                rows, own = misses(result, frequencies)
                gaps.append(own)
                bounds.append(bound(positions, frequencies, length, 10 ** (-decibels / 10)))
                errors.append(result.frequency_errors[rows, 0])
        row(
            named(positions),
            sources,
            length,
            f"{decibels} dB",
            f"{len(gaps)} of {count}",
            f"{np.linalg.norm(gaps) / np.linalg.norm(bounds):.2f}",
            f"{np.mean(np.less(gaps, 1.96 * np.array(errors))):.0%}",
            f"{np.median([result.solve_time for _, result, _ in runs]) / E:.1f} E",
        )


def faults():
    """Data that break the model, at 10 dB. A line is wrong if it lies over 5 errors from every source."""
    head("sensors", "sources", "snapshots", "fault", "right number", "warned", "a wrong line and no warning")
    for positions, sources, length, fault, options in [
        (FOUR, 8, 2000, "more sources than spacings", {}),
        (FIVE, 12, 500, "more sources than spacings", {}),
        (FIVE, 7, 40, "few snapshots", {}),
        (FIVE, 7, 500, "gains off by 5%", {"gains": 0.05}),
        (FIVE, 7, 500, "correlation 0.3", {"correlation": 0.3}),
    ]:
        right = warned = wrong = 0
        for frequencies, result, has_warning in trials(20, positions, sources, length, **options):
            gaps = np.abs((result.frequencies - frequencies + 0.5) % 1 - 0.5).min(axis=1)
            right, warned = right + (len(gaps) == sources), warned + has_warning
            wrong += not has_warning and bool((gaps > 5 * result.frequency_errors[:, 0]).any())
        row(named(positions), sources, length, fault, *(f"{number} of 20" for number in (right, warned, wrong)))


if __name__ == "__main__":
    main(__doc__, [accuracy, faults])
