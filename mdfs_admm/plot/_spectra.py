"""The pictures of the dual polynomial and of the MUSIC pseudo-spectrum."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.prior import plain_bands, read_prior
from mdfs_admm._core.model.errors import bad_type
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.results import Solution
from mdfs_admm._engine.subspace.music import read_signal
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._labels import Labels
from mdfs_admm.plot._layers import HEADROOM, backdrop, points
from mdfs_admm.plot._marks import FOUND
from mdfs_admm.plot._surface import Surface, evaluate
from mdfs_admm.plot._view import PlotView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without noise MUSIC's peaks are infinite. Cut off here, their flanks still show.
_MUSIC_DECIBELS = 60.0


def dual_polynomial(solution: Solution, intervals: Any = None, *, ax: Axes | None = None, unit: str = "") -> Axes:
    """Draw |Q(f)|, the proof of a solution: at most 1 on the prior, and 1 at each atom.

    Outside the prior Q is unbounded, so images leave it out.

    Parameters
    ----------
    solution : Solution
    intervals : optional
        As in the call that gave `solution`, which holds its `fs` or `positions`.
    ax : matplotlib.axes.Axes, optional
    unit : str
        As in `lines`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> solution = mdfs_admm.solve(mdfs_admm.synthesize([0.2], [1.0], 16), None, (0.1, 0.4))
    >>> dual_polynomial(solution, (0.1, 0.4), ax=Figure().add_subplot()).get_ylabel()
    '|Q(f)|'
    """
    _canvas.require_matplotlib()
    if not isinstance(solution, Solution):
        raise bad_type(f"`solution` is of type {type(solution).__name__} and has no dual; pass what solve returned")
    shape, places = solution._shape, solution._places
    placement = solution._placement or Placement.of_grid(shape, solution._rates, None)
    uneven = tuple(side is None and places is not None for side in placement.sides)
    plain_bands(intervals, shape, list(uneven))
    prior, labels = read_prior(intervals, shape, solution._rates), Labels.read(unit, placement)
    view = PlotView.around(prior, shape, labels, zoom=True, lobe=False, uneven=uneven)
    frequencies = solution.frequencies if solution.atoms is None else solution.atoms.frequencies
    surface = evaluate(solution._adjoint_dual, shape, view, frequencies, places)
    inside = surface.in_prior(view)
    # The dual of an infeasible problem, or the wrong intervals, must not look like a proof.
    top = max(1.0, float(np.fmax.reduce(inside.values, axis=None, initial=0.0)))
    if len(view.drawn) == 1:
        ax, panels = backdrop(ax, view, surface, "|Q(f)|", (0, 1.2 * top))
        ax.axhline(1, color="black", linewidth=0.8, linestyle=":", label="bound")
    else:
        ax, panels = backdrop(ax, view, inside, "|Q(f)|", (0, top))
    moduli = np.abs(solution.dual_polynomial(frequencies))
    heights = moduli if moduli.ndim == 1 else np.linalg.norm(moduli, axis=1)
    points(panels, view, frequencies, heights, label="found" if solution.atoms is None else "atoms", **FOUND)
    _canvas.legend(ax)
    return ax


def music(
    x: Any,
    intervals: Any = None,
    *,
    order: int | None = None,
    fs: Any = 1.0,
    zoom: bool = True,
    ax: Axes | None = None,
    unit: str = "",
) -> Axes:
    """Draw the MUSIC pseudo-spectrum of a fully sampled signal, in decibels up to 60.

    Parameters
    ----------
    x, intervals, order, fs
        As in `mdfs_admm.music`.
    zoom : bool
        Show the prior and a margin. False shows a whole period.
    ax : matplotlib.axes.Axes, optional
    unit : str
        As in `lines`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> x = mdfs_admm.synthesize([0.2, 0.22], [1.0, 1.0], 32)
    >>> music(x, (0.1, 0.3), ax=Figure().add_subplot()).get_ylabel()
    'MUSIC pseudo-spectrum (dB)'
    """
    _canvas.require_matplotlib()
    samples, prior, subspace, dimension = read_signal(x, intervals, order, fs)
    labels = Labels.read(unit, Placement.of_grid(samples.shape, prior.rates, None))
    view = PlotView.around(prior, samples.shape, labels, zoom=checks.flag("zoom", zoom), lobe=False)
    peaks, basis = np.zeros((0, len(samples.shape))), np.zeros((math.prod(subspace.window), 0))
    if dimension and samples.values.any():
        peaks = subspace.peaks(dimension, prior, dimension)[0]
        basis = subspace.polynomial(dimension, prior).coefficients[0].conj()
    share = evaluate(basis, subspace.window, view, peaks * prior.rates)
    decibels = -10 * np.log10(np.maximum(1 - share.values**2, 10 ** (-_MUSIC_DECIBELS / 10)))
    top = max(float(decibels.max()), 1.0) * (HEADROOM if len(view.drawn) == 1 else 1)
    ax, _ = backdrop(ax, view, Surface(share.nodes, decibels), "MUSIC pseudo-spectrum (dB)", (0, top))
    _canvas.legend(ax)
    return ax
