"""The subcommand `demo`: the paper's example with and without the prior."""

from argparse import Namespace

import numpy as np

from mdfs_admm import simulate
from mdfs_admm._core.model.errors import Status, collect_warnings
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.results import Solution
from mdfs_admm._core.runtime import jit
from mdfs_admm._edges.cli import console
from mdfs_admm._edges.cli.progress import progress
from mdfs_admm._solve import solve

# On some masks the optimum is not the signal, even with the prior. This one is not among them.
_SEED = 1
_MOST_SPURIOUS = 3
# In Python the kernels take about two seconds here, and compiling them takes this many.
_PATIENCE = 8.0
_HEADING = f"{'frequency 0':>13}{'frequency 1':>13}{'amplitude':>11}"


def _cells(frequency: np.ndarray, amplitude: complex) -> str:
    return f"{frequency[0]:13.6f}{frequency[1]:13.6f}{abs(amplitude):11.4f}"


def _comparison(title: str, scene: simulate.Scene, solution: Solution) -> str:
    """Each true line beside the nearest one found, and below them the others found."""
    blank = " " * len(_HEADING)
    rows = [
        f"{title}: {solution.status} in {solution.solve_time:.2g} s, signal error {scene.error(solution.x):.1e}",
        f"{'true':^{len(blank)}}  |{'found':^{len(blank)}}".rstrip(),
        f"{_HEADING}  |{_HEADING}",
    ]
    found = list(zip(solution.frequencies, solution.amplitudes, strict=True))
    for frequency, amplitude in zip(scene.frequencies, scene.amplitudes, strict=True):
        distances = [np.linalg.norm(wrap(other - frequency)) for other, _ in found]
        match = _cells(*found.pop(int(np.argmin(distances)))) if found else ""
        rows.append(f"{_cells(frequency, amplitude)}  |{match}")
    rows += [f"{blank}  |{_cells(*line)}" for line in found[:_MOST_SPURIOUS]]
    if len(found) > _MOST_SPURIOUS:
        rows.append(f"{blank}  |     and {len(found) - _MOST_SPURIOUS} weaker")
    return "\n".join(rows)


def run(options: Namespace) -> bool:
    """Whether the problem with the prior was solved."""
    scene = simulate.paper_example(rng=_SEED)
    console.show(
        "The example of Li, Zhang, Ding and Wang (arXiv:1904.11404):\n"
        f"{len(scene.frequencies)} tones, and {scene.Phi.sum()} of the {scene.Phi.size} samples of an 8x8 grid."
    )
    # The solve without a prior is meant to fail. The first keeps the kernels' loading out of the times shown.
    priors, allowance = (scene.intervals, scene.intervals, None), jit.Allowance(_PATIENCE)
    with progress("solve"), collect_warnings(), jit.interpreting(allowance):
        _, informed, blind = (solve(scene.y, scene.Phi, intervals) for intervals in priors)
    box = " x ".join(f"[{low}, {high}]" for low, high in scene.intervals)
    console.show("\n" + _comparison(f"With the prior {box}", scene, informed))
    console.show("\n" + _comparison("Without a prior", scene, blind))
    if 0 < allowance.seconds < _PATIENCE:
        console.show("\nThe kernels are not compiled yet. Once they are, these solves are about ten times as quick.")
    return informed.status is Status.solved
