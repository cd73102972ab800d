"""The pictures of a result over its samples: the lines alone, and the overview of an estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.errors import bad_type, bad_value, collect_warnings
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.explained import Explained
from mdfs_admm._core.model.results import Solution
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.tones import Lines
from mdfs_admm.plot import _canvas, _layers, _series
from mdfs_admm.plot._labels import Labels
from mdfs_admm.plot._marks import Marks
from mdfs_admm.plot._periodogram import floor, periodogram, tapered
from mdfs_admm.plot._surface import Surface
from mdfs_admm.plot._view import PlotView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In dB: the room above the highest mark and below the lowest floor.
_ABOVE, _BELOW = 5.0, 15.0
# The most that a panel spans, and what it spans if the floor lies lower still, as that of exact data does.
_DEEPEST, _WITHOUT_FLOOR = 160.0, 60.0
# The residual covers the periodogram, of which what the lines explain stands out above it.
_RESIDUAL: dict[str, Any] = {"facecolor": "0.83", "edgecolor": "0.66", "linewidth": 0.6, "zorder": 2.1}
_LEFT: dict[str, Any] = {"color": "0.35", "linewidth": 0.7, "zorder": 2.15}
_FLOOR: dict[str, Any] = {"color": "black", "linewidth": 1.2, "linestyle": "--", "zorder": 2.2}
_SAME_CALL = "pass the `y`, `Phi`, `shape`, `snapshot_axis` and `positions` that gave the result"


def _read(result: Solution | Estimate | Lines, problem: tuple, unit: Any, zoom: Any) -> tuple[Samples, PlotView]:
    with collect_warnings():  # the call that gave the result has raised them
        samples, prior = read_problem(*problem)
    if result.frequencies.shape[1:] != (len(samples.shape),):
        raise bad_value(
            f"`result` has frequencies of shape {result.frequencies.shape}, and y a grid of shape "
            f"{samples.shape if samples.spots is None else samples.spots.shape}; {_SAME_CALL}"
        )
    placement = getattr(result, "_placement", None)
    # An axis that `positions` placed has one of them for its origin, and any other a plain 0.
    was_placed = placement is not None and any(isinstance(origin, np.generic) for origin in placement.origins)
    if was_placed and samples.spots is None:
        raise bad_value(f"`positions` is missing, and the result was found with them; {_SAME_CALL}")
    uneven = samples.sampling.uneven if isinstance(samples.sampling, Points) else False
    labels = Labels.read(unit, samples.placement)
    view = PlotView.around(prior, samples.shape, labels, zoom=checks.flag("zoom", zoom), uneven=uneven)
    return samples, view.one_sided() if isinstance(result, Estimate) and result.real else view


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
    positions: Any = None,
    unit: str = "",
) -> Axes:
    """Draw a result's lines over the periodogram of the samples, with the prior.

    An `Estimate` gets bars of ±2 standard errors and of its widths and decays, and its lines outside the prior are
    marked; its baseline and outliers are kept out of the periodogram. Beyond two dimensions each pair of axes gets
    a panel, with the periodogram's maximum along the other axes.

    Parameters
    ----------
    result : Estimate, Solution or Lines
    y, Phi, intervals, shape, fs, snapshot_axis, positions
        As in the call that gave `result`.
    truth : Scene or Lines, optional
        Known lines, drawn as rings.
    zoom : bool
        Show the prior and a margin. False shows a whole period, or a wide margin at uneven positions.
    ax : matplotlib.axes.Axes, optional
    unit : str
        Names the unit of the frequencies, such as "Hz" or "cycles per day"; "s" makes them delays. One for all
        axes, or one for each, joined by ", ".

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> y = mdfs_admm.synthesize([120.0], [1.0], 64, fs=1000)
    >>> result = mdfs_admm.estimate(y, None, (100, 150), fs=1000)
    >>> lines(result, y, None, (100, 150), fs=1000, unit="Hz", ax=Figure().add_subplot()).get_xlabel()
    'frequency (Hz)'
    """
    _canvas.require_matplotlib()
    if not isinstance(result, Solution | Estimate | Lines):
        raise bad_type(f"`result={checks.show(result)}` has no lines; pass what estimate, solve or music returned")
    samples, view = _read(result, (y, Phi, intervals, shape, fs, snapshot_axis, positions), unit, zoom)
    marks, values, real = Marks.of(result, truth, samples, view), samples.given, False
    if isinstance(result, Estimate):
        real = result.real
        if record := Explained.of(result, samples):
            values = record.cleaned()
        else:  # the lines of one record over the periodogram of another
            ones = samples.gain * samples.sampling.apply(np.ones((samples.sampling.size, 1)))
            values = values - ones * np.ravel(result.offset)
    surface = periodogram(samples, values, real, view, result.frequencies)
    top = float(surface.values.max())
    if len(view.drawn) == 1:
        top = _layers.HEADROOM * marks.top(top)
        ax, panels = _layers.backdrop(ax, view, surface, marks.quantity, (0, top or 1.0))
        ax.lines[-1].set_label("periodogram")
    else:
        ax, panels = _layers.backdrop(ax, view, surface, f"periodogram ({marks.quantity})", (0, top or 1.0))
    marks.draw(panels, np.asarray, top)
    _canvas.legend(ax)
    return ax


def _decibels(amplitudes: Any) -> np.ndarray:
    return 20 * np.log10(np.maximum(amplitudes, np.finfo(float).tiny))


def _spectra(panels: _layers.Panels, record: Explained, result: Estimate, marks: Marks) -> None:
    """A panel of one axis has the periodogram's maximum along the others, and the RMS of the residual's and floor.

    An RMS hides a peak that is left, so the residual's maximum is drawn too.
    """
    view, samples = marks.view, record.samples
    whole, rest = (
        periodogram(samples, values, result.real, view, result.frequencies)
        for values in (record.cleaned(), tapered(record.residual(), samples, result))
    )
    level, top = floor(result, samples, whole.nodes), marks.top(float(whole.values.max())) or 1.0
    high = float(_decibels(max(top, level.values.max()))) + _ABOVE
    low = max(float(_decibels(level.values.min())), high - _DEEPEST)
    is_hidden = bool(_decibels(level.values.max()) < low)
    low, name = (high - _WITHOUT_FLOOR, "floor (below the scale)") if is_hidden else (low, "floor")
    label, logarithms = f"{marks.quantity} (dB)", Surface(whole.nodes, _decibels(whole.values))
    for axes, panel in panels.items():
        if len(axes) == 1:
            _layers.fill(panel, view, logarithms, axes, label, (low - _BELOW, high), name="periodogram")
            nodes = whole.nodes[axes[0]]
            _layers.area(panel, nodes, _decibels(rest.rms(axes)), label="residual", **_RESIDUAL)
            _layers.curve(panel, nodes, _decibels(level.rms(axes)), label=name, **_FLOOR)
            if len(view.drawn) > 1:
                _layers.curve(panel, nodes, _decibels(rest.projected(axes)), label="residual's peaks", **_LEFT)
        else:
            image = _layers.fill(panel, view, logarithms, axes, label, (low, high))
    if len(view.drawn) > 1:
        _canvas.colour_bar(panel, image, f"periodogram ({marks.quantity}, dB)")
    marks.draw(panels, _decibels, top)


def overview(
    result: Estimate,
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    snapshot_axis: int | None = None,
    positions: Any = None,
    unit: str = "",
    truth: Any = None,
    zoom: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw all that `estimate` found: the lines, the periodogram and the noise's floor, in decibels.

    Beside the spectrum of 1-D data are the samples, with the fit, the baseline and the outliers, and the residual.
    Other data get a spectrum along each axis, and an image for each pair of axes.

    Parameters
    ----------
    result : Estimate
    y, Phi, intervals, shape, fs, snapshot_axis, positions
        As in the call that gave `result`.
    unit, truth, zoom
        As in `lines`.
    ax : matplotlib.axes.Axes, optional
        The panels share its place, which should be about 12 inches wide.

    Returns
    -------
    matplotlib.axes.Axes
        Its `child_axes` are the panels. For 1-D data: the spectrum, the samples and the residual.

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> t = np.arange(200) / 1000
    >>> y = 5 * t + np.cos(2 * np.pi * 120 * t) + 0.1 * np.random.default_rng(0).standard_normal(200)
    >>> result = mdfs_admm.estimate(y, None, (100, 150), fs=1000)
    >>> ax = overview(result, y, None, (100, 150), fs=1000, unit="Hz", ax=Figure().add_subplot())
    >>> [panel.get_ylabel() for panel in ax.child_axes]
    ['amplitude (dB)', 'y', 'residual']
    """
    _canvas.require_matplotlib()
    if not isinstance(result, Estimate):
        raise bad_type(
            f"`result` is of type {type(result).__name__} and has no noise floor; "
            "pass what estimate returned, or `call plot.lines`"
        )
    samples, view = _read(result, (y, Phi, intervals, shape, fs, snapshot_axis, positions), unit, zoom)
    marks, record = Marks.of(result, truth, samples, view), Explained.of(result, samples)
    if record is None:
        raise bad_value(
            f"`y` does not fit the result, whose x has shape {result.x.shape} and whose outliers have shape "
            f"{result.outliers.shape}; {_SAME_CALL}"
        )
    shown = list(dict.fromkeys([(axis,) for axis in view.drawn] + view.panels))
    if sum(side > 1 for side in samples.shape) <= 1:
        ax = _canvas.axes(ax, 3)
        spectrum, upper, lower = _canvas.one_beside_two(ax)
        _spectra({shown[0]: spectrum}, record, result, marks)
        _series.draw(upper, lower, record, result, view.labels)
    else:
        ax = _canvas.axes(ax, len(shown))
        _spectra(dict(zip(shown, _canvas.panels(ax, len(shown)), strict=True)), record, result, marks)
    _canvas.legend(ax)
    return ax
