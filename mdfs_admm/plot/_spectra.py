"""The pictures over frequency: lines on the periodogram, the dual polynomial, the MUSIC pseudo-spectrum."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._input import checks
from mdfs_admm._input.prior import read_prior
from mdfs_admm._input.problem import read_problem
from mdfs_admm._model.points import point_rows
from mdfs_admm._model.results import Estimate, Solution
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.tones import Lines
from mdfs_admm._subspace.music import read_signal
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._layers import backdrop, points
from mdfs_admm.plot._surface import Surface, evaluate
from mdfs_admm.plot._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Bars of two standard errors hold the truth about 95 times in 100.
_STANDARD_ERRORS = 2
_HEADROOM = 1.1
# Without noise MUSIC's peaks are infinite. Cut off here, their flanks still show.
_MUSIC_DECIBELS = 60.0

_FOUND: dict[str, Any] = {"color": _canvas.FOUND, "marker": "o", "markersize": 4.5}
_OUTSIDE: dict[str, Any] = {"color": _canvas.OUTSIDE, "marker": "D", "markersize": 5}
_RING: dict[str, Any] = {"marker": "o", "markersize": 10, "markerfacecolor": "none"}


def _sizes(amplitudes: np.ndarray) -> np.ndarray:
    """Moduli, or their RMS over the snapshots."""
    moduli = np.abs(amplitudes)
    return moduli if moduli.ndim == 1 else np.hypot.reduce(moduli, axis=1) / math.sqrt(moduli.shape[1])


def _periodogram(samples: Samples, result: Solution | Estimate | Lines, view: View) -> Surface:
    """Scaled so that a lone line peaks at its amplitude."""
    values, sampling, scale = samples.values, samples.sampling, samples.unit
    if isinstance(result, Estimate) and result.real:
        # An offset would bury the lines in its side lobes, and a cosine has half its amplitude at +f.
        values = values - sampling.apply(np.ones((math.prod(samples.shape), 1))) * np.ravel(result.offset) / scale
        scale *= 2
    scale /= sampling.count * math.sqrt(values.shape[1])
    if values.shape[1] > len(values):
        # Only the sum of powers is shown, and a square factor gives the same one from fewer transforms.
        values = np.asarray(np.linalg.qr(values.T, mode="r")).T
    return evaluate(scale * sampling.adjoint(values), samples.shape, view, result.frequencies)


def _truth(truth: Any, axes: int) -> Lines:
    if not (hasattr(truth, "frequencies") and hasattr(truth, "amplitudes")):
        raise TypeError(f"truth={checks.show(truth)} has no lines; pass a Scene, or Lines(frequencies, amplitudes)")
    frequencies = point_rows("frequencies", truth.frequencies, axes)
    amplitudes = np.atleast_1d(checks.finite("truth.amplitudes", truth.amplitudes))
    if len(amplitudes) != len(frequencies):
        raise ValueError(f"truth has {len(frequencies)} frequencies and {len(amplitudes)} amplitudes; pass one each")
    return Lines(frequencies, amplitudes)


def lines(
    result: Solution | Estimate | Lines,
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    snapshot_axis: int | None = None,
    truth: Any = None,
    zoom: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a result's lines over the periodogram of the samples, with the prior.

    An `Estimate` gets bars of ±2 standard errors, and its lines outside the prior are marked. Beyond two
    dimensions each pair of axes gets a panel, with the periodogram's maximum along the other axes.

    Parameters
    ----------
    result : Estimate, Solution or Lines
    y, Phi, intervals, shape, fs, snapshot_axis
        As in the call that gave `result`.
    truth : Scene or Lines, optional
        Known lines, drawn as rings.
    zoom : bool
        Show the prior and a margin. False shows a whole period.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> y = mdfs_admm.synthesize([120.0], [1.0], 64, fs=1000)
    >>> result = mdfs_admm.estimate(y, None, (100, 150), fs=1000)
    >>> lines(result, y, None, (100, 150), fs=1000, ax=Figure().add_subplot()).get_xlabel()
    'frequency (fs = 1000)'
    """
    _canvas.require_matplotlib()
    if not isinstance(result, Solution | Estimate | Lines):
        raise TypeError(f"result={checks.show(result)} has no lines; pass what estimate, solve or music returned")
    samples, prior = read_problem(y, Phi, intervals, shape, fs, snapshot_axis)
    if result.frequencies.shape[1:] != (len(samples.shape),):
        raise ValueError(
            f"result has frequencies of shape {result.frequencies.shape}, and y a grid of shape {samples.shape}; "
            "pass the y, Phi, shape and snapshot_axis that gave the result"
        )
    known = None if truth is None else _truth(truth, len(samples.shape))
    view = View.around(prior, samples.shape, zoom=checks.flag("zoom", zoom))
    if isinstance(result, Estimate) and result.real:
        view = view.one_sided()
    surface, sizes = _periodogram(samples, result, view), _sizes(result.amplitudes)
    top, errors, label = float(surface.values.max()), None, "found"
    if len(view.drawn) == 1:
        top = max(top, sizes.max(initial=0), 0 if known is None else _sizes(known.amplitudes).max(initial=0))
    if isinstance(result, Estimate):
        # A line that the data do not determine gets a bar across the picture, where infinity would get none.
        spread = np.fmin(_STANDARD_ERRORS * result.frequency_errors, prior.rates)
        errors = spread, np.fmin(_STANDARD_ERRORS * _sizes(result.amplitude_errors), _HEADROOM * top)
        label = f"found ± {_STANDARD_ERRORS} s.e."
        if len(view.drawn) == 1:
            top = max(top, (sizes + errors[1]).max(initial=0))
    name = "RMS amplitude" if result.amplitudes.ndim == 2 else "amplitude"
    if len(view.drawn) == 1:
        ax, panels = backdrop(ax, view, surface, name, (0, _HEADROOM * top or 1.0))
        ax.lines[-1].set_label("periodogram")
    else:
        ax, panels = backdrop(ax, view, surface, f"periodogram ({name})", (0, top or 1.0))
    points(panels, view, result.frequencies, sizes, errors, stems=True, label=label, **_FOUND)
    if isinstance(result, Estimate):
        frequencies, amplitudes = result.outside
        if result.real:
            # A cosine is at −f as much as at f.
            frequencies = np.where(view.shows(view.place(frequencies))[:, None], frequencies, -frequencies)
        points(panels, view, frequencies, _sizes(amplitudes), stems=True, label="outside", **_OUTSIDE)
    if known is not None:
        points(panels, view, known.frequencies, _sizes(known.amplitudes), label="true", color="black", **_RING)
    _canvas.legend(ax)
    return ax


def dual_polynomial(solution: Solution, intervals: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw |Q(f)|, the proof of a solution: at most 1 on the prior, and 1 at each atom.

    Outside the prior Q is unbounded, so images leave it out.

    Parameters
    ----------
    solution : Solution
    intervals : optional
        As in the call that gave `solution`, in the units of its `fs`.
    ax : matplotlib.axes.Axes, optional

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
        raise TypeError(f"solution is of type {type(solution).__name__} and has no dual; pass what solve returned")
    view = View.around(read_prior(intervals, solution._shape, solution._rates), solution._shape, zoom=True, lobe=False)
    frequencies = solution.frequencies if solution.atoms is None else solution.atoms.frequencies
    surface = evaluate(solution._adjoint_dual, solution._shape, view, frequencies)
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
    points(panels, view, frequencies, heights, label="found" if solution.atoms is None else "atoms", **_FOUND)
    _canvas.legend(ax)
    return ax


def music(
    x: Any, intervals: Any = None, *, order: int | None = None, fs: Any = 1.0, zoom: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw the MUSIC pseudo-spectrum of a fully sampled signal, in decibels up to 60.

    Parameters
    ----------
    x, intervals, order, fs
        As in `mdfs_admm.music`.
    zoom : bool
        Show the prior and a margin. False shows a whole period.
    ax : matplotlib.axes.Axes, optional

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
    view = View.around(prior, samples.shape, zoom=checks.flag("zoom", zoom), lobe=False)
    peaks, basis = np.zeros((0, len(samples.shape))), np.zeros((math.prod(subspace.window), 0))
    if dimension and samples.values.any():
        peaks = subspace.peaks(dimension, prior, dimension)[0]
        basis = subspace.polynomial(dimension, prior).coefficients[0].conj()
    share = evaluate(basis, subspace.window, view, peaks * prior.rates)
    decibels = -10 * np.log10(np.maximum(1 - share.values**2, 10 ** (-_MUSIC_DECIBELS / 10)))
    top = max(float(decibels.max()), 1.0) * (_HEADROOM if len(view.drawn) == 1 else 1)
    ax, _ = backdrop(ax, view, Surface(share.nodes, decibels), "MUSIC pseudo-spectrum (dB)", (0, top))
    _canvas.legend(ax)
    return ax
