"""The pictures of `directions`, and the polar one itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input.checks import show
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import bad_type
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._beam import RANGE, BeamScan
from mdfs_admm.plot._bearings import bearings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _sources(ax: Any, result: Directions, radii: np.ndarray, outside: np.ndarray) -> None:
    """Each with an arc of two standard errors to either side."""
    for azimuth, error, radius in zip(result.azimuths, result.azimuth_errors, radii, strict=True):
        arc = np.radians(azimuth + min(2 * error, 180) * np.linspace(-1, 1, 91))
        ax.plot(arc, np.full(len(arc), radius), color=_canvas.FOUND, linewidth=2.5, solid_capstyle="butt")
    marks = {"linestyle": "", "markeredgecolor": "white", "markersize": 7, "clip_on": False, "zorder": 4}
    if len(radii):
        ax.plot(np.radians(result.azimuths), radii, marker="o", color=_canvas.FOUND, label="sources", **marks)
    if len(outside):
        ax.plot(np.radians(result.outside[:, 0]), outside, marker="D", color=_canvas.OUTSIDE, label="outside", **marks)


def _sectors(ax: Any, result: Directions) -> None:
    inner, outer = ax.get_ylim()
    for low, high in result.sectors:
        if (width := high - low + (360 if low > high else 0)) < 360:
            arc = np.radians(low + np.linspace(0, width, 181))
            ax.fill_between(arc, inner, outer, facecolor=_canvas.PRIOR + "22", edgecolor=_canvas.PRIOR, label="sector")
    ax.set_ylim(inner, outer)


def _level(ax: Any, result: Directions, seen: BeamScan | None) -> None:
    """The radius is the power beside that of the strongest source."""
    levels = result.snr - result.snr.max(initial=-np.inf)
    lowest = min(-RANGE, levels.min(initial=0) - 5)
    if seen is not None:
        azimuths = seen.azimuths
        beam = np.maximum(seen.levels(azimuths)[0], lowest)
        ax.plot(np.radians(azimuths), beam, color=_canvas.SPECTRUM, linewidth=1, label="beam scan")
    for azimuth, level in zip(np.radians(result.azimuths), levels, strict=True):
        ax.plot([azimuth] * 2, [lowest, level], color=_canvas.FOUND, linewidth=1)
    _sources(ax, result, levels, np.full(len(result.outside), 3.0))
    ticks = np.arange(0, lowest + 1, -10 * np.ceil(-lowest / 45))
    ax.set(ylim=(lowest, 3), yticks=ticks, yticklabels=[f"{tick:z.0f} dB" for tick in ticks])


def _sky(ax: Any, result: Directions, seen: BeamScan | None) -> None:
    """The radius is the angle from the zenith. The lower half is left out if nothing lies there."""
    lowest = -90 if np.append(result.elevations, result.outside[:, 1]).min(initial=0) < 0 else 0
    if seen is not None:
        azimuths = seen.azimuths
        elevations = np.linspace(lowest, 90, 1 + len(azimuths) * (90 - lowest) // 360)
        beam = seen.levels(azimuths, elevations)
        colours = {"cmap": "Blues", "vmin": max(beam.min(), -RANGE), "shading": "gouraud", "rasterized": True}
        image = ax.pcolormesh(np.radians(azimuths), 90 - elevations, beam, **colours)
        ax.figure.colorbar(image, cax=ax.inset_axes((1.15, 0.1, 0.035, 0.8)), label="beam scan (dB)")
    for azimuth, middle, error in zip(result.azimuths, result.elevations, result.elevation_errors, strict=True):
        ends = np.clip(90 - middle + np.array([-2, 2]) * error, 0, 90 - lowest)
        ax.plot(np.radians([azimuth] * 2), ends, color=_canvas.FOUND, linewidth=2.5, solid_capstyle="butt")
    _sources(ax, result, 90 - result.elevations, 90 - result.outside[:, 1])
    ticks = np.arange(60, lowest - 1, -30)
    ax.set(ylim=(0, 90 - lowest), yticks=90 - ticks, yticklabels=[f"{tick}°" for tick in ticks])
    ax.grid(True)


def directions(
    result: Directions | Sequence[Directions | None],
    y: Any = None,
    sensors: Any = None,
    *,
    wavelength: float | None = None,
    response: Any = None,
    fs: float | None = None,
    speed: Any = None,
    band: Any = None,
    azimuth: Any = None,
    elevation: Any = 0,
    carrier: float = 0.0,
    ax: Axes | None = None,
    distance: Any = None,
    times: Any = None,
) -> Axes:
    """Draw the sources by azimuth, with their sectors and two standard errors to either side.

    The radius is the power in dB; or, where the elevation was sought, the elevation, with the zenith in the middle.
    A list of results gives a bearing-time record, with further panels for elevations, speeds or distances.

    Parameters
    ----------
    result : Directions, or a list of them
    y, sensors, wavelength, response, fs, speed, band, azimuth, elevation, carrier, distance : optional
        As they were given to `directions` or `directions_many`. With them, a delay-and-sum beam scan is drawn too.
    ax : matplotlib.axes.Axes, optional
        Axes that are not polar are hidden, and get polar ones as an inset for a single result.
    times : array_like, optional
        One for each result of a list. By default they are counted.

    Returns
    -------
    matplotlib.axes.Axes
    """
    given = {"sensors": sensors, "response": response, "azimuth": azimuth, "elevation": elevation, "distance": distance}
    given |= {"wavelength": wavelength, "fs": fs, "speed": speed, "band": band, "carrier": carrier}
    if isinstance(result, Directions):
        return _polar(result, None if y is None else BeamScan(result, y, given), ax)
    solved = [own for own in result if own is not None] if isinstance(result, list | tuple) else []
    if not solved or not all(isinstance(own, Directions) for own in solved):
        raise bad_type(f"`result={show(result)}` is not a result of directions, or a list of them")
    return bearings(list(result), y, times, given, ax)


def _polar(result: Directions, seen: BeamScan | None, ax: Axes | None) -> Axes:
    _canvas.require_matplotlib()
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(6.8, 5.6), layout="constrained").add_subplot(projection="polar")
    polar: Any = ax
    if ax.name != "polar":
        ax.set_axis_off()
        polar = ax.inset_axes((0, 0, 1, 1), projection="polar")
    if result.elevation_errors.any() or (seen is not None and seen.is_spatial):
        _sky(polar, result, seen)
    else:
        _level(polar, result, seen)
    _sectors(polar, result)
    angles = np.arange(0, 360, 30)
    signed = (angles + 179) % 360 - 179 if result.sectors.min() < 0 else angles
    polar.set_thetagrids(angles, [f"{angle}°" for angle in signed])
    # The radius is labelled in the widest gap between the sources.
    taken = np.sort(np.concatenate([result.azimuths, result.outside[:, 0]]) % 360)
    if len(taken):
        gaps = np.diff(taken, append=taken[0] + 360)
        polar.set_rlabel_position((taken + gaps / 2)[gaps.argmax()] // 30 * 30 + 15)
    polar.tick_params(axis="y", labelsize="small")
    _canvas.legend(polar)
    return ax
