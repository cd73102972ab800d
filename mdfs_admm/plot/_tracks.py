"""Tracks over the spectrogram of their frames."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.input.track import Cut, cut
from mdfs_admm._core.model.errors import bad_type, bad_value, collect_warnings
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.tracks import Tracks
from mdfs_admm._core.model.units import period
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._labels import Labels, set_label, time_label
from mdfs_admm.plot._layers import frequency_axis
from mdfs_admm.plot._periodogram import periodogram
from mdfs_admm.plot._surface import Surface
from mdfs_admm.plot._view import PlotView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most frames that are transformed, for one axis and for more; and the most cells along a frequency axis.
_COLUMNS, _COLUMNS_BEYOND, _ROWS = 600, 60, 600
# The work of each, beside that of a picture of one record.
_SHARE = 0.12
# A frame with a smaller share of the samples counts as lost: its noise would be the darkest thing in the picture.
_EMPTIEST = 0.2
# In dB: the most that the grey scale spans.
_DEEPEST = 50.0
_COLOURS = (_canvas.FOUND, _canvas.SPECTRUM, _canvas.PRIOR, _canvas.OUTSIDE, _canvas.DECAY, _canvas.BASELINE)
_MOST_NAMED = 12
_SAME_CALL = "pass the `y`, `Phi`, `frame_axis`, `window` and `hop` that gave the tracks"


class Spectrogram:
    """The periodograms of evenly chosen frames, each axis by itself. It keeps no frame."""

    def __init__(self, frames: Cut, count: int, intervals: Any, layout: dict[str, Any], unit: Any) -> None:
        """`layout` has those of `shape`, `fs`, `snapshot_axis` and `positions` that describe a frame."""
        self._Phi, self._intervals = frames.Phi, intervals
        self._layout: dict[str, Any] = {"shape": None, "fs": 1.0, "snapshot_axis": None, "positions": None} | layout
        with collect_warnings():  # the call that gave the tracks raises them
            samples, prior = read_problem(np.ones_like(frames.frames[0]), frames.Phi, intervals, **self._layout)
        uneven = samples.sampling.uneven if isinstance(samples.sampling, Points) else False
        view = PlotView.around(prior, samples.shape, Labels.read(unit, samples.placement), zoom=True, uneven=uneven)
        self.is_real, self.axes = samples.is_real, len(samples.shape)
        self.view = view.one_sided() if samples.is_real else view
        self.stride = math.ceil(count / (_COLUMNS if self.axes == 1 else _COLUMNS_BEYOND))
        self.columns: dict[int, tuple[int, list[np.ndarray]]] = {}

    def _samples(self, frame: np.ndarray, Phi: Any) -> Samples | None:
        """None for a frame that is lost."""
        frame = np.where(np.isfinite(frame), frame, np.nan)
        if np.isnan(frame).all() or (Phi is not None and not np.any(Phi)):
            return None
        with collect_warnings():
            return read_problem(frame, self._Phi if Phi is None else Phi, self._intervals, **self._layout)[0]

    def add(self, number: int, frame: np.ndarray, Phi: Any) -> None:
        if number % self.stride == 0 and (samples := self._samples(frame, Phi)) is not None:
            has_mean = self.is_real and all(own is None or np.asarray(own).dtype == bool for own in (Phi, self._Phi))
            values = samples.given - samples.given.mean(axis=0) if has_mean else samples.given
            surface = periodogram(samples, values, self.is_real, self.view, np.zeros((0, self.axes)), _SHARE)
            cells = [self._cells(surface, axis) for axis in self.view.drawn]
            self.columns[number // self.stride] = samples.sampling.count, cells

    def _cells(self, surface: Surface, axis: int) -> np.ndarray:
        """Even cells, each with the highest value in it."""
        nodes, values = surface.nodes[axis], surface.projected((axis,))
        edges = np.linspace(nodes[0], nodes[-1], _ROWS + 1)
        cells = np.interp((edges[1:] + edges[:-1]) / 2, nodes, values)
        np.maximum.at(cells, np.searchsorted(edges[1:-1], nodes), values)
        return cells

    def decibels(self, frames: int) -> np.ndarray:
        """Shape (drawn axes, cells, columns), with NaN for lost frames."""
        heights = np.full((len(self.view.drawn), _ROWS, math.ceil(frames / self.stride)), np.nan)
        most = max((count for count, _ in self.columns.values()), default=0)
        for column, (count, cells) in self.columns.items():
            if count >= _EMPTIEST * most:
                heights[:, :, column] = cells
        return 20 * np.log10(np.where(heights > 0, heights, np.nan))


def _path(ax: Axes, tracks: Tracks, track: int, view: PlotView, axis: int) -> None:
    places, errors = view.place(tracks.frequencies[:, track])[:, axis], tracks.frequency_errors[:, track, axis]
    colour, times, seen = _COLOURS[track % len(_COLOURS)], tracks.times, tracks.seen[:, track]
    # A track that leaves by one end of a period comes back by the other.
    jumps = np.flatnonzero(np.abs(np.diff(places)) > view.prior.rates[axis] / 2) + 1
    for part in np.split(np.arange(len(times)), jumps * (not view.uneven[axis])):
        own, reach = places[part], 2 * errors[part]
        ax.fill_between(times[part], own - reach, own + reach, color=colour, alpha=0.3, linewidth=0)
        ax.plot(times[part], own, color=colour, linewidth=1.2, linestyle=":")
        ax.plot(times[part], np.where(seen[part], own, np.nan), color=colour, linewidth=1.5, gid="track")
    first = int(np.argmax(tracks.alive[:, track]))
    ax.plot(times[first], places[first], "o", color=colour, markersize=4)
    if track < _MOST_NAMED:
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour, "alpha": 0.85}
        at = times[first], places[first]
        ax.annotate(str(tracks.ids[track]), at, (6, 7), textcoords="offset points", fontsize="small", bbox=box)


def draw(tracks: Tracks, spectrogram: Spectrogram, ax: Axes | None, time_unit: str = "") -> Axes:
    view, is_new = spectrogram.view, ax is None
    ax = _canvas.axes(ax)
    if is_new:
        ax.figure.set(size_inches=_canvas.stacked_size(len(view.drawn)))
    heights, width = spectrogram.decibels(len(tracks.times)), spectrogram.stride * tracks._period
    known = heights[~np.isnan(heights)] if spectrogram.columns and not np.isnan(heights).all() else np.zeros(1)
    top = known.max()
    scale: dict[str, Any] = {
        "vmin": np.clip(np.median(known) - 3, top - _DEEPEST, top - 6),
        "vmax": top,
        "cmap": "Greys",
    }
    start, panels = tracks.times[0] - width / 2, _canvas.stacked(ax, len(view.drawn))
    for panel, axis, own in zip(panels, view.drawn, heights, strict=True):
        extent = start, start + width * own.shape[1], view.start[axis], view.stop[axis]
        image = panel.imshow(own, extent=extent, origin="lower", aspect="auto", alpha=0.7, **scale)
        for track in reversed(range(len(tracks.ids))):
            _path(panel, tracks, track, view, axis)
        frequency_axis(panel, "y", view, axis)
        panel.set_xlim(tracks.times[0] - tracks._period / 2, tracks.times[-1] + tracks._period / 2)
        panel.tick_params(labelbottom=panel is panels[-1])
    if tracks._hop:
        time_unit = time_unit or period(view.labels.units[0])
    set_label(panels[-1], "x", time_label(time_unit) if tracks._is_timed else "frame")
    _canvas.colour_bar(ax, image, "amplitude (dB)")
    return ax


def tracks(
    result: Tracks,
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    frame_axis: int | None = None,
    window: int | None = None,
    hop: int | None = None,
    shape: Any = None,
    fs: Any = 1.0,
    snapshot_axis: int | None = None,
    positions: Any = None,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw tracks over the spectrogram of their frames, each with its id and a band of ±2 standard errors.

    A track is dotted where it coasts. Each axis of a frame gets a panel, with the periodogram's maximum along the
    others. Of a long record, evenly chosen frames are shown.

    Parameters
    ----------
    result : Tracks
    y, Phi, intervals, frame_axis, window, hop, shape, fs, snapshot_axis, positions
        As in the call that gave `result`, which knows its own `window` and `hop`. Other `intervals` give another view.
    unit : str
        As in `lines`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> t = np.arange(2000) / 400
    >>> y = np.cos(2 * np.pi * (40 * t + t**2)) + np.random.default_rng(0).standard_normal(2000)
    >>> result = mdfs_admm.track(y, None, (30, 70), fs=400, window=200)
    >>> tracks(result, y, None, (30, 70), fs=400, unit="Hz", ax=Figure().add_subplot()).get_xlabel()
    'time (s)'
    """
    _canvas.require_matplotlib()
    if not isinstance(result, Tracks):
        raise bad_type(f"`result={checks.show(result)}` has no tracks; pass what track or Tracker.tracks returned")
    if frame_axis is None:
        window, hop = result._window if window is None else window, result._hop if hop is None else hop
    layout = {"shape": shape, "fs": fs, "snapshot_axis": snapshot_axis, "positions": positions}
    frames, count = cut(y, Phi, frame_axis, window, hop, layout), len(result.times)
    spectrogram = Spectrogram(frames, count, intervals, layout | {"snapshot_axis": frames.snapshot_axis}, unit)
    is_short = len(frames.frames) > count and result.status != "time_limit"
    if len(frames.frames) < count or is_short or spectrogram.axes != result.frequencies.shape[2]:
        raise bad_value(
            f"`result` has {count} frames of {result.frequencies.shape[2]} axes, and y has {len(frames.frames)} of "
            f"{spectrogram.axes}; {_SAME_CALL}"
        )
    for number, (frame, own) in zip(range(count), frames, strict=False):
        spectrogram.add(number, frame, own)
    return draw(result, spectrogram, ax)
