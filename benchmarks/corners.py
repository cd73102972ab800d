"""`solve` where it has the most to do: many atoms, many snapshots, a band far from zero, and a prior that gives way."""

import warnings

import numpy as np

from benchmarks.problems import seeds
from benchmarks.suite.cases import (
    MISSING_BOX,
    Case,
    channel_file,
    channel_slot,
    far_band,
    missed_tone,
    noisy_snapshots,
    separated_tones,
)
from benchmarks.timing import head, main, row, timed, unit


def _rows(groups):
    """`groups` lists cases by name."""
    warnings.simplefilter("ignore")
    E = unit()
    head("problem", "solved", "atoms", "iterations, most", "median", "slowest")
    for name, cases in groups.items():
        cases[0].solve(time_limit=0.3)
        times, results = zip(*(timed(case.solve) for case in cases), strict=True)
        atoms = [len((result.atoms or [result.frequencies])[0]) for result in results]
        solved = f"{sum(result.status == 'solved' for result in results)} of {len(cases)}"
        spans = (f"{value / E:.2g} E" for value in (np.median(times), max(times)))
        row(name, solved, f"{min(atoms)} to {max(atoms)}", max(result.iterations for result in results), *spans)


def channels():
    """Slots of 3GPP urban micro channels, from channels/umi.npz in MDFS_TEST_DATA."""
    if channel_file():
        _rows({"A channel's slot": [channel_slot(link) for link in range(4, 24)]})


def atoms():
    """200 tones, well apart."""
    grids = {"4,096 samples": ((4096,), 4096), "64×64": ((64, 64), 4096), "Half of 4,096 samples": ((4096,), 2048)}
    _rows({name: [separated_tones(seed, *grid) for seed in seeds(5)] for name, grid in grids.items()})


def others():
    """ADMM alone with snapshots, and a band far from zero."""
    _rows({case.__name__: [case(seed) for seed in seeds(20)] for case in (noisy_snapshots, far_band)})


def outside():
    """Four tones from 30 exact samples of 32×32: all in the prior, or one a bin outside it."""
    warnings.simplefilter("ignore")
    calls = {"no prior": (None, None), "the prior": (MISSING_BOX, None), "outside=2": (MISSING_BOX, 2)}
    head("bins outside", "call", "exact and certified", "median", "mean")
    for bins in 0, 1:
        scenes = [missed_tone(seed, bins)[0] for seed in seeds(400)]
        for name, (prior, cost) in calls.items():
            cases = [Case((scene.y, scene.Phi, prior), {"outside": cost}) for scene in scenes]
            cases[0].solve()
            times, results = zip(*(timed(case.solve) for case in cases), strict=True)
            exact = [r.certified and scene.error(r.x) < 1e-5 for scene, r in zip(scenes, results, strict=True)]
            row(bins, name, f"{np.mean(exact):.0%}", f"{np.median(times):.3f} s", f"{np.mean(times):.3f} s")


if __name__ == "__main__":
    main(__doc__, [channels, atoms, others, outside])
