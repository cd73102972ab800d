"""The bearing-time record of `directions_many`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._table import table
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._beam import RANGE, BeamScan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# At most this many stretches are scanned, each at this many azimuths: a picture shows no more.
_COLUMNS, _ROWS = 300, 361
_LABELS = {"azimuth": "azimuth (deg)", "elevation": "elevation (deg)", "speed": "speed", "distance": "distance"}


def _span(sectors: np.ndarray) -> tuple[float, float]:
    """That of the azimuths, in which a sector that wraps is in one piece."""
    ends = sectors[:, 1] + np.where(sectors[:, 0] > sectors[:, 1], 360, 0)
    low, high = float(sectors[:, 0].min()), float(ends.max())
    return (low - 180, low + 180) if low == high else (low, min(high, low + 360))


def _scans(ax: Axes, scans: dict[int, BeamScan], times: np.ndarray, span: tuple[float, float]) -> None:
    azimuths = np.linspace(*span, _ROWS)
    levels = np.array([scan.levels(azimuths)[0] for scan in scans.values()]).T
    colours = {"cmap": "Blues", "vmin": max(levels.min(), -RANGE), "vmax": 0, "rasterized": True}
    image = ax.pcolormesh(times[list(scans)], azimuths, levels, shading="nearest", **colours)
    _canvas.colour_bar(ax, image, "beam scan (dB)")


def bearings(results: list[Directions | None], ys: Any, times: Any, given: dict[str, Any], ax: Axes | None) -> Axes:
    """A panel for the azimuth, and one for each other thing that was searched."""
    moments = np.arange(len(results)) if times is None else checks.finite("times", times)
    stretches = None if ys is None else list(ys)
    if moments.shape != (len(results),):
        raise bad_value(f"`times` has shape {moments.shape}; pass one for each of the {len(results)} results")
    if stretches is not None and len(stretches) != len(results):
        raise bad_value(f"`y` has {len(stretches)} stretches; pass one for each of the {len(results)} results")
    solved = {at: result for at, result in enumerate(results) if result is not None}
    columns, span = table(results), _span(next(iter(solved.values())).sectors)
    columns["azimuth"] = span[0] + (columns["azimuth"] - span[0]) % 360
    names = [name for name in _LABELS if name == "azimuth" or columns[f"{name}_error"].any()]
    ax = _canvas.axes(ax)
    panels = _canvas.stacked(ax, len(names))
    if stretches is not None:
        chosen = list(solved)[:: math.ceil(len(solved) / _COLUMNS)]
        _scans(panels[0], {at: BeamScan(solved[at], stretches[at], given) for at in chosen}, moments, span)
    marks: dict[str, Any] = {
        "color": _canvas.FOUND,
        "markersize": 4,
        "markeredgecolor": "white",
        "markeredgewidth": 0.5,
    }
    for panel, name in zip(panels, names, strict=True):
        shown = np.isfinite(columns[name])
        errors = 2 * columns[f"{name}_error"][shown]
        panel.errorbar(moments[columns["result"][shown]], columns[name][shown], errors, fmt="o", **marks)
        panel.set_ylabel(_LABELS[name])
        if panel is not panels[0]:
            panel.sharex(panels[0])
    margin = np.ptp(moments) / max(len(moments) - 1, 1) / 2 or 0.5
    panels[0].set(xlim=(moments.min() - margin, moments.max() + margin), ylim=span)
    panels[-1].set_xlabel("stretch" if times is None else "time")
    return ax
