"""The pictures of how the solver fares: one solve's convergence, and many solves' phase transition."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.results import Solution
from mdfs_admm.plot import _canvas
from mdfs_admm.simulate import Transition

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {"primal_residual": _canvas.SPECTRUM, "dual_residual": _canvas.FOUND, "gap": _canvas.PRIOR}
# A logarithmic axis has no place for an exact zero.
_FLOOR = 1e-16
# With more records than this, their markers would merge.
_MOST_MARKERS = 60


def convergence(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """Draw the residuals and the gap of a solve.

    They are drawn against ADMM iterations; if the polish ran, against the records of `history`, with the
    polish shaded.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> solution = mdfs_admm.solve(mdfs_admm.synthesize([0.2], [1.0], 16), polish=False)
    >>> convergence(solution, ax=Figure().add_subplot()).get_xlabel()
    'ADMM iteration'
    """
    if not isinstance(solution, Solution):
        raise bad_type(f"`solution` is of type {type(solution).__name__} and has no history; pass what solve returned")
    ax, history = _canvas.axes(ax), solution.history
    polish = np.array([record.phase == "polish" for record in history], bool)
    steps = np.arange(1, len(history) + 1) if polish.any() else [record.iteration for record in history]
    ax.set(yscale="log", xlabel="check" if polish.any() else "ADMM iteration", ylabel="relative error")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if not history:
        ax.text(0.5, 0.5, "no iterations were needed", ha="center", transform=ax.transAxes)
        return ax
    marker = "." if len(history) <= _MOST_MARKERS else ""
    for name, colour in _MEASURES.items():
        values = np.maximum([abs(getattr(record, name)) for record in history], _FLOOR)
        ax.plot(steps, values, color=colour, marker=marker, linewidth=1.2, label=name.replace("_", " "))
    for first, last in np.flatnonzero(np.diff(polish, prepend=False, append=False)).reshape(-1, 2):
        ax.axvspan(first + 0.5, last + 0.5, color="0.92", zorder=0, label="polish")
    _canvas.legend(ax)
    return ax


def _cell_edges(counts: np.ndarray) -> np.ndarray:
    halves = np.diff(counts) / 2 if len(counts) > 1 else np.array([0.5])
    return np.concatenate([counts[:1] - halves[0], counts[:-1] + halves, counts[-1:] + halves[-1]])


def phase_transition(transition: Transition, *, ax: Axes | None = None) -> Axes:
    """Draw the share of trials recovered, from black for none to white for all, and the line samples = 2·tones.

    Parameters
    ----------
    transition : Transition
        From `mdfs_admm.simulate.phase_transition`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from mdfs_admm import simulate
    >>> transition = simulate.phase_transition([1, 2], [4, 12], trials=1, rng=0)
    >>> phase_transition(transition, ax=Figure().add_subplot()).get_xlabel()
    'samples'
    """
    if not isinstance(transition, Transition):
        raise bad_type(
            f"`transition` is of type {type(transition).__name__}; pass what simulate.phase_transition returned"
        )
    if transition.success.size == 0:
        raise bad_value(f"`transition` has shape {transition.success.shape}; pass one with tones and samples")
    ax = _canvas.axes(ax)
    (tones, rows), (samples, columns) = np.unique(transition.tones, True), np.unique(transition.samples, True)
    across, up = _cell_edges(samples), _cell_edges(tones)
    image = ax.pcolormesh(across, up, transition.success[np.ix_(rows, columns)], cmap="gray", vmin=0, vmax=1)
    ax.plot(2 * up, up, color=_canvas.FOUND, label="samples = 2·tones")
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel="samples", ylabel="tones")
    ax.locator_params(integer=True, min_n_ticks=1)
    _canvas.colour_bar(ax, image, "share recovered")
    _canvas.legend(ax)
    return ax
