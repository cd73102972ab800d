"""The layers of a picture over frequency: a curve or images, the prior, and points."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm.plot import _canvas
from mdfs_admm.plot._labels import set_label
from mdfs_admm.plot._surface import Surface
from mdfs_admm.plot._view import PlotView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels = dict[tuple[int, ...], Axes]

# From amplitudes to heights in the picture.
Scale = Callable[[Any], np.ndarray]

HEADROOM = 1.1
# Points of a curve, and cells along an image, beyond which more would only take time.
MOST_DRAWN, _MOST_CELLS = 20_000, 600
# About two for each pixel of a panel.
_MOST_PEAKS = 2500


def extremes(values: np.ndarray, runs: int) -> np.ndarray:
    """The indices of the ends, and of the lowest and highest value in each of about so many runs."""
    length = -(-len(values) // runs)
    table = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(table))
    return np.unique(np.r_[0, starts + table.argmin(axis=1), starts + table.argmax(axis=1), len(values) - 1])


def curve(ax: Axes, places: np.ndarray, values: np.ndarray, **style: Any) -> None:
    """A long curve keeps its outline."""
    kept = extremes(values, MOST_DRAWN // 10) if len(values) > MOST_DRAWN else slice(None)
    ax.plot(places[kept], values[kept], **style)


def area(ax: Axes, places: np.ndarray, values: np.ndarray, **style: Any) -> None:
    """All below a curve, which keeps only its peaks where it is too fine to see."""
    if len(values) > _MOST_PEAKS:
        starts = np.arange(0, len(values), -(-len(values) // _MOST_PEAKS))
        places, values = np.append(places[starts], places[-1]), np.append(np.fmax.reduceat(values, starts), values[-1])
    ax.fill_between(places, ax.get_ylim()[0], np.fmax(values, ax.get_ylim()[0]), **style)


def _prior(ax: Axes, view: PlotView, axes: tuple[int, ...]) -> None:
    if (view.prior.width[:, axes] == 1).all(axis=1).any():
        return
    pieces = [[view.pieces(box, axis) for axis in axes] for box in range(len(view.prior))]
    if len(axes) == 1:
        for band in sorted({band for (bands,) in pieces for band in bands}):
            # It reaches past the frame, so that only its upright edges show.
            style: dict[str, Any] = {"facecolor": (_canvas.PRIOR, 0.1), "edgecolor": _canvas.PRIOR, "linestyle": "--"}
            ax.axvspan(*band, -0.1, 1.1, label="prior", **style)
        return
    for (left, right), (bottom, top) in sorted({(x, y) for across, up in pieces for x in across for y in up}):
        corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        ax.plot(*corners, color=_canvas.PRIOR, linewidth=1.6, label="prior")


def frequency_axis(ax: Axes, letter: str, view: PlotView, axis: int) -> None:
    ax.set(**{f"{letter}lim": (view.start[axis], view.stop[axis])})
    set_label(ax, letter, view.labels.frequency(axis))
    seam, rate = view.seam(axis), view.prior.rates[axis]
    if seam is not None:

        def tick(value: float, _: int) -> str:
            turns = round(value / rate, 12)
            return f"{rate * (turns - 1 if turns >= seam / rate else turns) + 0.0:g}".replace("-", "−")

        getattr(ax, f"{letter}axis").set_major_formatter(tick)


def fill(
    ax: Axes,
    view: PlotView,
    surface: Surface,
    axes: tuple[int, ...],
    label: str,
    limits: tuple[float, float],
    name: str = "",
) -> Any:
    """Draw the surface along one or two axes, and the prior. Returns the image, if it is one.

    `label` and `limits` are those of a curve's vertical axis, and the limits also those of an image's colours.
    """
    nodes, values, image = [surface.nodes[axis] for axis in axes], surface.projected(axes), None
    if len(axes) == 1:
        curve(ax, nodes[0], values, color=_canvas.SPECTRUM, linewidth=1, label=name)
        ax.set(ylim=limits, ylabel=label)
    else:
        edges = [_edges(own) for own in nodes]
        for index, own in enumerate(nodes):
            # Cells that share a pixel show their largest value, so that no peak is lost.
            starts = np.arange(0, len(own), -(-len(own) // _MOST_CELLS))
            edges[index], values = edges[index][np.append(starts, -1)], np.fmax.reduceat(values, starts, index)
        image = ax.pcolormesh(*edges, values.T, cmap=_shades(), clim=limits, rasterized=True)
    for letter, axis in zip("xy", axes, strict=False):
        frequency_axis(ax, letter, view, axis)
    _prior(ax, view, axes)
    return image


def backdrop(
    ax: Axes | None, view: PlotView, surface: Surface, label: str, limits: tuple[float, float]
) -> tuple[Axes, Panels]:
    """Fill a panel for the one axis in view, or for each pair of them."""
    ax = _canvas.axes(ax, len(view.panels))
    panels = dict(zip(view.panels, _canvas.panels(ax, len(view.panels)), strict=True))
    images = [fill(panel, view, surface, axes, label, limits) for axes, panel in panels.items()]
    if len(view.drawn) > 1:
        _canvas.colour_bar(ax, images[0], label)
    return ax, panels


def _edges(nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])


def _shades() -> Any:
    """White to a middle blue: marks of any colour stay visible on the peaks, where they mostly are."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("shades", ["#ffffff", "#dce9f5", "#a3c6e5", "#4f8fc4"])


def points(
    panels: Panels,
    view: PlotView,
    frequencies: np.ndarray,
    sizes: np.ndarray,
    errors: tuple[np.ndarray, np.ndarray] | None = None,
    *,
    scale: Scale = np.asarray,
    stems: bool = False,
    **style: Any,
) -> None:
    """Mark the lines in view. `errors` are the half-lengths of the bars of frequencies and sizes."""
    placed = view.place(frequencies)
    shown = view.shows(placed)
    if not shown.all():
        style["label"] += f" ({np.count_nonzero(~shown)} not in view)"
    if not len(placed):
        return
    # NaN hides a line and keeps its entry in the legend.
    placed = np.where(shown[:, None], placed, np.nan)
    # Heights are one more coordinate, which a panel of one axis shows upwards.
    heights = scale(sizes)
    places = np.column_stack([placed, heights]).T
    bars: list[Any] = [None] * len(places)
    if errors is not None:
        bars = [*errors[0].T, np.abs([scale(sizes - errors[1]), scale(sizes + errors[1])] - heights)]
    for axes, panel in panels.items():
        across, up = (*axes, -1)[:2]
        if stems and len(axes) == 1:
            panel.vlines(
                places[across], panel.get_ylim()[0], places[up], color=style["color"], linewidth=0.8, alpha=0.45
            )
        panel.errorbar(
            places[across], places[up], bars[up], bars[across], linestyle="none", capsize=2, zorder=3, **style
        )


def spreads(
    panels: Panels, view: PlotView, frequencies: np.ndarray, heights: np.ndarray, half_widths: np.ndarray, **style: Any
) -> None:
    """Broad bars along each axis on which a line has a width. Round ends make the narrowest one show."""
    placed = view.place(frequencies)
    centres, shown = np.column_stack([placed, heights]), view.shows(placed)
    for axes, panel in panels.items():
        ends = []
        for index, axis in enumerate(axes):
            wide = shown & (half_widths[:, axis] > 0)
            steps = half_widths[wide, axis, None, None] * np.outer([-1, 1, np.nan], np.arange(2) == index)
            ends.append((centres[wide][:, None, (*axes, -1)[:2]] + steps).reshape(-1, 2))
        if len(path := np.concatenate(ends)):
            panel.plot(*path.T, linewidth=7, alpha=0.55, solid_capstyle="round", snap=False, zorder=2.5, **style)
