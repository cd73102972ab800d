"""`estimate` on the snapshots of sensor arrays, beside the stochastic Cramér-Rao bound."""

import warnings

import numpy as np

import mdfs_admm
from benchmarks.timing import head, main, row, unit
from tests.arrays import FIVE, FOUR, bound, misses, snapshots, spread
from tests.independent import complex_normal

# No constant was chosen on the seeds from here on.
FIRST_SEED = 7000


def trials(count, positions, sources, length, decibels=10, correlation=0.0, gains=0.0, *, masked=True):
    """For each seed: the true frequencies, the result, and whether it came with a warning."""
    layout = {"Phi": np.isin(np.arange(positions[-1] + 1), positions)} if masked else {"positions": positions}
    for rng in map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + count)):
        frequencies = spread(rng, sources)
        y = snapshots(rng, positions, frequencies, length, decibels, correlation)[0]
        y *= 1 + gains * complex_normal(rng, (len(positions), 1))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = mdfs_admm.estimate(y, intervals=(-0.5, 0.5), snapshot_axis=1, **layout)
        yield frequencies, result, bool(caught)


def named(positions):
    return f"{len(positions)} even" if np.ptp(positions) < len(positions) else ", ".join(map(str, positions))


def accuracy():
    """Uncorrelated sources of equal power. Errors and coverage are those of the trials with the right number."""
    head("sensors", "given as", "sources", "snapshots", "SNR", "right number", "RMS error / bound", "95% coverage")
    for count, positions, masked, sources, length, decibels in [
        (100, FIVE, True, 7, 500, 10),
        (100, FIVE, False, 7, 500, 10),
        (30, FOUR, True, 5, 2000, 10),
        (30, FOUR, False, 5, 2000, 10),
        (30, FIVE, True, 7, 100, 10),
        (30, FIVE, True, 7, 500, -5),
        (30, np.arange(5), True, 4, 200, 10),
    ]:
        gaps, bounds, errors = [], [], []
        for frequencies, result, _ in trials(count, positions, sources, length, decibels, masked=masked):
            if len(result.frequencies) == sources:
                rows, own = misses(result, frequencies)
                gaps.append(own)
                bounds.append(bound(positions, frequencies, length, 10 ** (-decibels / 10)))
                errors.append(result.frequency_errors[rows, 0])
        row(
            named(positions),
            "mask" if masked else "`positions`",
            sources,
            length,
            f"{decibels} dB",
            f"{len(gaps)} of {count}",
            f"{np.linalg.norm(gaps) / np.linalg.norm(bounds):.2f}",
            f"{np.mean(np.less(gaps, 1.96 * np.array(errors))):.0%}",
        )


def faults():
    """Other data, at 10 dB. A line is wrong if it lies over 5 errors from every source."""
    head("sensors", "sources", "snapshots", "data", "trials", "right number", "warned", "a wrong line, unwarned")
    for count, positions, sources, length, fault, options in [
        (100, FIVE, 0, 100, "noise alone", {}),
        (20, FOUR, 8, 500, "too many sources", {}),
        (20, FIVE, 12, 500, "too many sources", {}),
        (20, FIVE, 7, 40, "few snapshots", {}),
        (20, FIVE, 7, 500, "gains off by 5%", {"gains": 0.05}),
        (20, FIVE, 7, 500, "correlation 0.3", {"correlation": 0.3}),
        (40, FIVE, 3, 200, "correlation 0.7", {"correlation": 0.7}),
        (40, np.arange(8), 6, 200, "correlation 0.7", {"correlation": 0.7}),
        (40, np.arange(4), 2, 200, "coherent", {"correlation": 1}),
        (40, np.arange(8), 4, 200, "coherent", {"correlation": 1}),
        (40, FOUR, 2, 200, "coherent", {"correlation": 1}),
        (40, FIVE, 3, 200, "coherent", {"correlation": 1}),
    ]:
        right = warned = wrong = 0
        for frequencies, result, has_warning in trials(count, positions, sources, length, **options):
            gaps = np.abs((result.frequencies - frequencies + 0.5) % 1 - 0.5).min(axis=1, initial=np.inf)
            right, warned = right + (len(gaps) == sources), warned + has_warning
            wrong += not has_warning and bool((gaps > 5 * result.frequency_errors[:, 0]).any())
        row(named(positions), sources, length, fault, count, right, warned, wrong)


def speed():
    """The median time of seven problems at 10 dB."""
    E = unit()
    head("sensors", "sources", "snapshots", "right number", "time")
    for positions, sources, length in [
        (np.arange(4), 2, 200),
        (np.arange(12), 3, 200),
        (np.arange(32), 5, 200),
        (np.arange(5), 4, 200),
        (FIVE, 7, 500),
        (FOUR, 5, 2000),
    ]:
        results = [result for _, result, _ in trials(7, positions, sources, length)]
        right = sum(len(result.frequencies) == sources for result in results)
        time = np.median([result.solve_time for result in results]) / E
        row(named(positions), sources, length, f"{right} of 7", f"{time:.2f} E")


if __name__ == "__main__":
    main(__doc__, [accuracy, faults, speed])
