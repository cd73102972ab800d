"""A reconstructed signal with its error band and its samples, and the fitted spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.input.reconstruct import boxes
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.explained import with_snapshots
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.reconstruction import Reconstruction
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._labels import Labels, set_label
from mdfs_admm.plot._layers import MOST_DRAWN, curve
from mdfs_admm.plot._series import _date_ticks, _dots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The spectrum is shown down to this many decibels below its top.
_RANGE = 70
# Its points on one axis, on each of two, and on all the others together.
_ALONG, _ACROSS, _OTHERS = (2000, 100_000), 200, 48
# Points of a curve between uneven positions, and stretches of a long error band.
_BETWEEN, _STRETCHES = 4000, 1000


def _cut(samples: Samples, axis: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The coordinates of the line along `axis` that has the most samples, and which samples lie on it."""
    sampling = samples.sampling
    times = [np.zeros(1) for _ in sampling.shape]
    is_uneven = isinstance(sampling, Points) and sampling.uneven[axis]
    times[axis] = np.arange(float(sampling.shape[axis])) if not is_uneven else np.zeros(0)
    if isinstance(sampling, Matrix):
        return times, np.zeros(0, int)
    others = np.array(sampling.coordinates, float).T
    others[:, axis] = 0
    lines, which, counts = np.unique(others, axis=0, return_inverse=True, return_counts=True)
    cut = [own if at == axis else lines[counts.argmax(), [at]] for at, own in enumerate(times)]
    rows = np.flatnonzero(which.ravel() == counts.argmax())
    rows = rows[np.argsort(sampling.coordinates[axis][rows], kind="stable")]
    if is_uneven:
        own = sampling.coordinates[axis]
        cut[axis] = np.union1d(np.linspace(0, own.max(), _BETWEEN), own[rows[:: 1 + len(rows) // _BETWEEN]])
    return cut, rows


def _band(ax: Axes, places: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    if len(places) > MOST_DRAWN:
        starts = np.arange(0, len(places), len(places) // _STRETCHES)
        places, low, high = places[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    ax.fill_between(places, low, high, color=_canvas.FOUND, alpha=0.25, linewidth=0, label="± 2 errors")


def _signal(upper: Axes, lower: Axes, result: Reconstruction, samples: Samples, labels: Labels, axis: int) -> None:
    """Real parts, of the first snapshot."""
    sampling, placement = samples.sampling, samples.placement

    def place(own: np.ndarray) -> np.ndarray:
        distances, origin = own / placement.rates[axis], placement.origins[axis]
        if labels.has_dates(axis):
            return origin.astype("M8[us]") + np.rint(1e6 * distances).astype("m8[us]")
        return distances + float(origin)

    cut, rows = _cut(samples, axis)
    signal, errors = (result._unit * own[:, 0].real for own in result._process.at(cut, True))
    places, reach = place(cut[axis]), errors * (2 if result.real else np.sqrt(2))
    _band(upper, places, signal - reach, signal + reach)
    curve(upper, places, signal, color=_canvas.FOUND, lw=0.8, label="signal")
    if not isinstance(sampling, Matrix):
        weights = samples.gain * (1.0 if sampling.weights is None else sampling.weights[rows])
        values = (samples.given[rows, 0] / weights).real
        _dots(upper, place(sampling.coordinates[axis][rows]), values, label="samples", zorder=2.5)
    lower.sharex(upper)
    curve(lower, places, errors, color=_canvas.FOUND, lw=0.8)
    lower.set_ylim(bottom=0)
    lower.set_ylabel("RMS error")
    where = [
        f"axis {at} at {own[0] / placement.rates[at]:.4g}"
        for at, own in enumerate(cut)
        if at != axis and sampling.shape[at] > 1
    ] + (["snapshot 0"] if samples.given.shape[1] > 1 else [])
    upper.set_ylabel(", ".join(["x" if result.real else "Re x", *where]))
    upper.margins(x=0.01)
    upper.tick_params(labelbottom=False)
    upper.xaxis.get_offset_text().set_visible(False)
    set_label(lower, "x", labels.position(axis))
    if places.dtype.kind == "M":
        _date_ticks(lower)


def _spectrum(
    ax: Axes, result: Reconstruction, prior: Prior, samples: Samples, labels: Labels, drawn: list[int]
) -> None:
    """Along one axis or two, as the greatest over the rest."""
    centres, widths = boxes(prior, real=False)
    if result.real:
        centres = np.where(widths == 1, 0.0, centres)
    widths = np.where(widths > 0, widths, 1 / np.array(samples.shape))
    lows, highs = (centres - widths / 2).min(axis=0), (centres + widths / 2).max(axis=0)
    if result.real and lows[drawn[0]] == -highs[drawn[0]]:
        lows[drawn[0]] = 0
    counts = [
        1 if length == 1 else max(2, round(_OTHERS ** (1 / max(1, len(samples.shape) - 2)))) for length in samples.shape
    ]
    for axis in drawn:
        bins = int(4 * (highs - lows)[axis] * samples.shape[axis])
        counts[axis] = int(np.clip(bins, *_ALONG)) if len(drawn) == 1 else _ACROSS // (2 if len(counts) > 2 else 1)
    axes = [
        rate * (low + (high - low) * (np.arange(count) + 0.5) / count)
        for low, high, count, rate in zip(lows, highs, counts, prior.rates, strict=True)
    ]
    density = result.spectrum(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)))
    density = density.reshape(counts).max(axis=tuple(at for at in range(len(axes)) if at not in drawn))
    levels = 10 * np.log10(np.where(density > 0, np.maximum(density, density.max() * 10 ** (-_RANGE / 10)), np.nan))
    set_label(ax, "x", labels.frequency(drawn[-1]))
    if len(drawn) == 1:
        ax.plot(axes[drawn[0]], levels, color=_canvas.SPECTRUM, lw=1, label="fitted spectrum")
        if np.ptp(ax.get_ylim()) < 10:
            ax.set_ylim(np.mean(ax.get_ylim()) - 5, np.mean(ax.get_ylim()) + 5)
        ax.set_ylabel("power density (dB)")
    else:
        image = ax.pcolormesh(axes[drawn[1]], axes[drawn[0]], levels, rasterized=True)
        set_label(ax, "y", labels.frequency(drawn[0]))
        bar = ax.inset_axes((0, 1.03, 1, 0.035))
        ax.figure.colorbar(image, cax=bar, location="top", label="power density (dB)")


def reconstruction(
    result: Reconstruction,
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    shape: Any = None,
    fs: Any = 1.0,
    snapshot_axis: int | None = None,
    positions: Any = None,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw what `reconstruct` found: the spectrum, the signal with its error band and its samples, and the error.

    Of several axes, the signal is cut along the longest where it has the most samples, and the spectrum is an image
    over the two on which the prior is the most bins wide.

    Parameters
    ----------
    result : Reconstruction
    y, Phi, intervals, shape, fs, snapshot_axis, positions
        As in the call that gave `result`.
    unit : str
        That of the frequencies, such as "Hz".
    ax : matplotlib.axes.Axes, optional
        The panels share its place, which should be about 12 inches wide.

    Returns
    -------
    matplotlib.axes.Axes
        Its `child_axes` are the spectrum, the signal and the error.

    Examples
    --------
    >>> import mdfs_admm
    >>> from matplotlib.figure import Figure
    >>> y = np.convolve(np.random.default_rng(0).standard_normal(120), np.hanning(21), "valid")
    >>> y[40:45] = np.nan
    >>> ax = reconstruction(mdfs_admm.reconstruct(y, None, (0, 0.2)), y, None, (0, 0.2), ax=Figure().add_subplot())
    >>> [panel.get_ylabel() for panel in ax.child_axes]
    ['power density (dB)', 'x', 'RMS error']
    """
    _canvas.require_matplotlib()
    if not isinstance(result, Reconstruction):
        raise bad_type(f"`result` is of type {type(result).__name__}; pass what reconstruct returned")
    samples, prior = read_problem(y, Phi, intervals, shape, fs, snapshot_axis, positions)
    layout = samples.shape if samples.spots is None else samples.spots.shape
    fits = result.x.shape == with_snapshots(layout, samples.signal_axis, samples.given.shape[1])
    if not fits or not np.array_equal(prior.rates, result._placement.rates):
        raise bad_value(
            f"`y`, `fs` or `positions` do not fit the result, whose x has shape {result.x.shape}; "
            "pass the arguments that gave it"
        )
    labels, lengths = Labels.read(unit, samples.placement), np.array(samples.shape)
    widest = np.argsort(-prior.width.max(axis=0) * (lengths - 1) - 1e-9 * lengths, kind="stable")
    drawn = sorted(widest[: min(2, max(1, np.count_nonzero(prior.width.max(axis=0))))].tolist())
    ax = _canvas.axes(ax, 3)
    spectrum, upper, lower = _canvas.one_beside_two(ax)
    _spectrum(spectrum, result, prior, samples, labels, drawn)
    _signal(upper, lower, result, samples, labels, int(lengths.argmax()))
    _canvas.legend(ax)
    return ax
