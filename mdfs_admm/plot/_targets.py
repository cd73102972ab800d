"""The picture of `targets`: the range-Doppler map, beside a view from above."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input.checks import show
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.targets import Targets
from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._estimators.radar.asked import check_radar, read_cube, read_region
from mdfs_admm._estimators.radar.view import View
from mdfs_admm._table import table
from mdfs_admm.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRIOR = {"range": None, "speed": None, "azimuth": None, "elevation": 0, "clutter": None}
# The map's colours span at least so many dB over its median.
_LEAST_SPAN = 15.0
# A mark's area in points², for no SNR and for each dB of it, up to that many.
_AREA, _AREA_PER_DB, _MOST_DB = 6.0, 1.0, 60.0
# The ends of a marked axis lie this share of its span beyond the marks.
_MARGIN = 0.04


def _map(ax: Axes, view: View) -> None:
    """Under a Hann window, without the clutter, and in the best direction for each cell."""
    geometry = view.geometry
    rows = geometry.target
    if view.clutter is not None:
        rows = rows - Clutter.of(geometry, view.clutter, rows).in_rows(rows)
    for axis in geometry.axes:
        rows = rows * np.sin(np.pi * (axis.times[:, None] + 0.5) / axis.length) ** 2
    spectrum = geometry.scan(rows)
    ranges, speeds = spectrum.nodes[0] * view.units[0] % abs(view.units[0]), spectrum.nodes[-1] * view.units[-1]
    order = np.argsort(ranges)[: np.count_nonzero(ranges <= view.most_range)]
    power = spectrum.power.reshape(len(ranges), -1, len(speeds)).max(axis=1)[order] + np.finfo(np.float32).tiny
    levels = 10 * np.log10(power / np.median(power))
    colours: dict[str, Any] = {"cmap": "Blues", "vmin": 0, "vmax": max(levels.max(), _LEAST_SPAN), "rasterized": True}
    image = ax.pcolormesh(speeds, ranges[order], levels, shading="nearest", **colours)
    _canvas.colour_bar(ax, image, "over the median (dB)")
    for low, high in () if view.region.clutter is None else view.region.clutter:
        ax.axvspan(low, high, color="0.5", alpha=0.3, linewidth=0, label="clutter")
    if view.region.range is not None and np.ptp(view.region.range):
        ends = view.region.range.min(), view.region.range.max()
        ax.set_ylim(*(ends + _MARGIN * np.ptp(ends) * np.array([-1, 1])))


def _from_above(ax: Axes, columns: dict[str, np.ndarray], areas: np.ndarray) -> None:
    """The radar looks up the page, so y runs to the left. Without an azimuth, a target is an arc."""
    arc = np.radians(np.linspace(-90, 90, 91))
    for distance in columns["range"][np.isnan(columns["x"])]:
        ax.plot(distance * np.sin(arc), distance * np.cos(arc), color=_canvas.FOUND, linewidth=0.8)
    fastest = np.abs(columns["speed"]).max(initial=0) or 1.0
    colours: dict[str, Any] = {
        "cmap": "coolwarm",
        "vmin": -fastest,
        "vmax": fastest,
        "edgecolors": "0.2",
        "linewidths": 0.5,
    }
    marks = ax.scatter(columns["y"], columns["x"], areas, columns["speed"], **colours)
    ax.plot(0, 0, marker="^", color="black", linestyle="", label="radar")
    _canvas.colour_bar(ax, marks, "speed (m/s)")
    ax.set(xlabel="y (m)", ylabel="x (m)", aspect="equal", adjustable="datalim")
    ax.invert_xaxis()


def targets(
    result: Targets | Sequence[Targets | None],
    y: Any = None,
    radar: Any = None,
    *,
    symbols: Any = None,
    ax: Axes | None = None,
    **prior: Any,
) -> Axes:
    """Draw targets by range and speed, beside a view from above. A larger mark is a stronger target.

    Parameters
    ----------
    result : Targets, or a list of them
        Those of several frames are drawn together.
    y, radar, symbols, **prior
        As given to `targets`. With them the frame's range-Doppler map lies under the marks, less any `clutter`.

    Examples
    --------
    >>> import mdfs_admm
    >>> radar = mdfs_admm.Fmcw(77e9, 60e12, 5e6, 60e-6)
    >>> y = radar.simulate((32, 64), [3, 5], [1, -2]) + np.random.default_rng(0).standard_normal((32, 64))
    >>> ax = targets(mdfs_admm.targets(y, radar), y, radar)
    """
    results = list(result) if isinstance(result, Sequence) else [result]
    if {type(own) for own in results} - {type(None)} != {Targets}:
        raise bad_type(f"`result={show(result)}` is not a Targets; pass the result of targets, or a list of them")
    for name in prior.keys() - _PRIOR.keys() - {"false_alarm", "time_limit"}:
        raise bad_type(f"`{name}` is not an option of targets")
    if (y is None) != (radar is None):
        raise bad_value("the map needs both `y` and `radar`; pass the two, or neither")
    view = None
    if y is not None:
        region = read_region(**{name: prior.get(name, default) for name, default in _PRIOR.items()})
        view = View(check_radar(radar), read_cube(y, radar, symbols), region)
    ax, columns = _canvas.axes(ax, 2), table(results)
    left, right = _canvas.side_by_side(ax)
    if view is not None:
        _map(left, view)
    areas = _AREA + _AREA_PER_DB * np.clip(columns["snr"], 0, _MOST_DB)
    left.scatter(
        columns["speed"], columns["range"], areas, facecolors="none", edgecolors=_canvas.FOUND, label="targets"
    )
    left.set(xlabel="speed (m/s)", ylabel="range (m)")
    _from_above(right, columns, areas)
    _canvas.legend(ax)
    return ax
