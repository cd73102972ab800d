"""Phase transitions: the paper's, with a fourth panel for `estimate`, and that of a prior which gives way."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mdfs_admm
from benchmarks.problems import PAPER_BOX, ROUGH_BOX, SEED
from benchmarks.suite.cases import MISSING_BOX, missed_tone
from benchmarks.timing import head, main, row
from mdfs_admm import plot, simulate

IMAGES = Path(__file__).parents[1] / "docs" / "images"
TRIALS = 20
PANELS = {
    "solve, no prior": (None, "solve"),
    "solve, accurate prior": (PAPER_BOX, "solve"),
    "solve, rough prior": (ROUGH_BOX, "solve"),
    "estimate, accurate prior": (PAPER_BOX, "estimate"),
}
CALLS = {"no prior": (None, None), "the prior": (MISSING_BOX, None), "outside=2": (MISSING_BOX, 2)}


def _draw(panels, columns, size, name):
    figure = Figure(figsize=size, layout="constrained")
    head("panel", *next(iter(panels.values())).tones, "all")
    for ax, (title, result) in zip(figure.subplots(2, columns).flat, panels.items(), strict=True):
        plot.phase_transition(result, ax=ax).set_title(title)
        row(title, *(f"{share:.0%}" for share in [*result.success.mean(axis=1), result.success.mean()]))
    figure.savefig(IMAGES / name, dpi=100)


def paper():
    """The share of problems that each panel recovers, by number of tones."""
    panels = {
        title: simulate.phase_transition(range(1, 9), range(4, 33, 4), prior, trials=TRIALS, method=method, rng=0)
        for title, (prior, method) in PANELS.items()
    }
    _draw(panels, 2, (9.5, 7), "phase_transition.png")


def _missed(bins, prior, cost):
    tones, samples = np.arange(1, 7), np.arange(6, 37, 6)
    recovered = np.zeros((len(tones), len(samples), TRIALS))
    for seed, (i, j, trial) in enumerate(np.ndindex(recovered.shape), SEED):
        scene, _ = missed_tone(seed, bins, int(tones[i]), int(samples[j]))
        recovered[i, j, trial] = scene.error(mdfs_admm.solve(scene.y, scene.Phi, prior, outside=cost).x) < 1e-5
    return simulate.Transition(tones, samples, recovered.mean(axis=2))


def outside():
    """The same on 32×32, with every tone in the prior, and with one a bin outside it."""
    warnings.simplefilter("ignore")
    panels = {
        f"{truth}: {name}": _missed(bins, *call)
        for bins, truth in enumerate(["all inside", "one outside"])
        for name, call in CALLS.items()
    }
    _draw(panels, 3, (12, 6.5), "outside.png")


if __name__ == "__main__":
    main(__doc__, [paper, outside])
