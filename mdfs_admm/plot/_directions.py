"""The polar plot of `directions`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._arrays.bins import Bins
from mdfs_admm._arrays.manifold import Manifold
from mdfs_admm._arrays.observe import observed
from mdfs_admm._input.checks import show
from mdfs_admm._input.directions import read_array
from mdfs_admm._model.directions import Directions
from mdfs_admm._model.errors import bad_type, collect_warnings
from mdfs_admm.plot import _canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The radius, or the colour scale, spans at least this many dB.
_RANGE = 25.0
# Points of a beam scan: in each bin, at least in a turn, and at most, on each of one or two axes.
_POINTS = (8, 180, (4000, 360))


def _beam(manifold: Manifold, bins: Bins, azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    """The power of a delay-and-sum beam, in dB below its highest, a row per elevation. All bins count alike."""
    rows = []
    for elevation in elevations:
        atoms = manifold.jets(np.column_stack([azimuths, np.full(len(azimuths), elevation)]) / 360)[:, 0]
        powers = ((atoms.conj() @ bins.squares) * atoms).sum(axis=2).real
        rows.append((powers / ((np.abs(atoms) ** 2).sum(axis=2) + 1e-300)).sum(axis=0))
    return 10 * np.log10(np.maximum(np.array(rows) / np.max(rows), 1e-30))


def _azimuths(manifold: Manifold) -> np.ndarray:
    count = int(np.clip(_POINTS[0] * manifold.bins, _POINTS[1], _POINTS[2][manifold.axes - 1]))
    first, last = manifold.span if np.isfinite(manifold.span[0]) else (0, 1)
    return 360 * np.linspace(first, last, count + 1)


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
        if (width := high - low + 360 * (low > high)) < 360:
            arc = np.radians(low + np.linspace(0, width, 181))
            ax.fill_between(arc, inner, outer, facecolor=_canvas.PRIOR + "22", edgecolor=_canvas.PRIOR, label="sector")
    ax.set_ylim(inner, outer)


def _level(ax: Any, result: Directions, seen: tuple[Manifold, Bins] | None, elevation: float) -> None:
    """The radius is the power beside that of the strongest source."""
    levels = result.snr - result.snr.max(initial=-np.inf)
    lowest = min(-_RANGE, levels.min(initial=0) - 5)
    if seen is not None:
        azimuths = _azimuths(seen[0])
        beam = np.maximum(_beam(*seen, azimuths, np.array([elevation]))[0], lowest)
        ax.plot(np.radians(azimuths), beam, color=_canvas.SPECTRUM, linewidth=1, label="beam scan")
    for azimuth, level in zip(np.radians(result.azimuths), levels, strict=True):
        ax.plot([azimuth] * 2, [lowest, level], color=_canvas.FOUND, linewidth=1)
    _sources(ax, result, levels, np.full(len(result.outside), 3.0))
    ticks = np.arange(0, lowest + 1, -10 * np.ceil(-lowest / 45))
    ax.set(ylim=(lowest, 3), yticks=ticks, yticklabels=[f"{tick:z.0f} dB" for tick in ticks])


def _sky(ax: Any, result: Directions, seen: tuple[Manifold, Bins] | None) -> None:
    """The radius is the angle from the zenith. The lower half is left out if nothing lies there."""
    lowest = -90 if np.append(result.elevations, result.outside[:, 1]).min(initial=0) < 0 else 0
    if seen is not None:
        azimuths = _azimuths(seen[0])
        elevations = np.linspace(lowest, 90, 1 + len(azimuths) * (90 - lowest) // 360)
        beam = _beam(*seen, azimuths, elevations)
        colours = {"cmap": "Blues", "vmin": max(beam.min(), -_RANGE), "shading": "gouraud", "rasterized": True}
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
    result: Directions,
    y: Any = None,
    sensors: Any = None,
    *,
    wavelength: float | None = None,
    response: Any = None,
    fs: float | None = None,
    speed: float | None = None,
    band: Any = None,
    azimuth: Any = None,
    elevation: Any = 0,
    carrier: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the sources by azimuth, with their sectors and two standard errors to either side.

    The radius is the power in dB; or, where the elevation was sought, the elevation, with the zenith in the middle.

    Parameters
    ----------
    result : Directions
    y, sensors, wavelength, response, fs, speed, band, azimuth, elevation, carrier : optional
        As they were given to `directions`. With them, a delay-and-sum beam scan is drawn too.
    ax : matplotlib.axes.Axes, optional
        Axes that are not polar are hidden, and get polar ones as an inset.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, Directions):
        raise bad_type(f"`result={show(result)}` is not a result of directions")
    seen, is_spatial, known = None, bool(result.elevation_errors.any()), 0.0
    if y is not None:
        waves = {"wavelength": wavelength, "fs": fs, "speed": speed, "band": band, "carrier": carrier}
        with collect_warnings():  # the call itself has given them
            manifold, bins, prior = observed(
                read_array(y, azimuth, elevation, {"sensors": sensors, "response": response, **waves})
            )
        seen, is_spatial, known = (manifold, bins), is_spatial or manifold.axes == 2, prior.low[0, 1]
    _canvas.require_matplotlib()
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(6.8, 5.6), layout="constrained").add_subplot(projection="polar")
    polar: Any = ax
    if ax.name != "polar":
        ax.set_axis_off()
        polar = ax.inset_axes((0, 0, 1, 1), projection="polar")
    if is_spatial:
        _sky(polar, result, seen)
    else:
        _level(polar, result, seen, known)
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
