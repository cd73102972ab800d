"""1-D samples along their own axis, with the fit, the baseline and the outliers; and the residual."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.explained import Explained
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._labels import Labels, set_label
from mdfs_admm.plot._layers import MOST_DRAWN, curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The fit between uneven positions is drawn with this many points a cycle, if its cycles can be told apart.
_PER_CYCLE, _MOST_CYCLES = 16, 250
# A long record shows the range of its samples in so many stretches.
_RANGES = 500
# Room above and below the samples, as a share of their range.
_MARGIN = 0.08


class _Trace(NamedTuple):
    """A column per snapshot, at rising coordinates."""

    coordinates: np.ndarray
    values: np.ndarray


def _traces(record: Explained, result: Estimate, axis: int) -> tuple[_Trace, np.ndarray, np.ndarray, _Trace, _Trace]:
    """The samples, the residual and the outliers there, the fit and the baseline. Weights are divided out."""
    samples, sampling = record.samples, record.samples.sampling
    if isinstance(sampling, Matrix):
        numbers, fitted = np.arange(sampling.count), record.observed(record.signal)
        curves = _Trace(numbers, fitted), _Trace(numbers, record.observed(record.baseline))
        return _Trace(numbers, samples.given), samples.given - fitted, record.outliers, *curves
    order = np.argsort(sampling.coordinates[axis], kind="stable")
    coordinates, rows = sampling.coordinates[axis][order], sampling.indices[order]
    weights = samples.gain * (1.0 if sampling.weights is None else sampling.weights[order, None])
    values, fit = samples.given[order] / weights, _Trace(coordinates, record.signal[rows])
    seen = _Trace(coordinates, values), values - fit.values, record.outliers[order]
    if samples.spots is None:
        everywhere = np.arange(sampling.size)
        return *seen, _Trace(everywhere, record.signal), _Trace(everywhere, record.baseline)
    cycles = np.abs(result._signal.poles[:, axis].real).max(initial=0) * np.ptp(coordinates)
    if cycles <= _MOST_CYCLES and isinstance(sampling, Points):
        between = np.linspace(coordinates[0], coordinates[-1], _PER_CYCLE * _MOST_CYCLES)
        fit = _Trace(between, result._signal(np.outer(between, np.arange(len(samples.shape)) == axis)))
    return *seen, fit, _Trace(coordinates, record.baseline[rows])


def _dots(ax: Axes, places: np.ndarray, values: np.ndarray, **style: Any) -> None:
    """Of very many, their range and a random share: an even share would alias the lines."""
    if len(values) > MOST_DRAWN:
        starts = np.arange(0, len(values), len(values) // _RANGES)
        low, high = (np.repeat(extreme.reduceat(values, starts), 2) for extreme in (np.minimum, np.maximum))
        ends = np.column_stack([starts, np.append(starts[1:], len(values)) - 1]).ravel()
        ax.fill_between(places[ends], low, high, color="0.88", linewidth=0.6, zorder=1)
        kept = np.random.default_rng(0).choice(len(values), MOST_DRAWN // 4, replace=False)
        places, values = places[kept], values[kept]
    size = float(np.clip(90 / np.sqrt(len(values) + 1), 1.5, 6))
    ax.plot(places, values, ".", color="0.35", markersize=size, markeredgewidth=0, rasterized=size < 2, **style)


def _outliers(ax: Axes, places: np.ndarray, values: np.ndarray, label: str = "") -> None:
    """They do not set the scale: one beyond it is drawn on the edge."""
    ax.margins(x=0.01, y=_MARGIN)
    low, high = ax.set_ylim(ax.get_ylim())
    if len(values):
        beyond = np.count_nonzero((values < low) | (values > high))
        label += f" ({beyond} off the scale)" * bool(label and beyond)
        style: dict[str, Any] = {"color": _canvas.OUTLIER, "markersize": 5, "clip_on": False, "zorder": 4}
        ax.plot(places, np.clip(values, low, high), "x", label=label, rasterized=len(values) > MOST_DRAWN, **style)


def _date_ticks(ax: Axes) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def draw(upper: Axes, lower: Axes, record: Explained, result: Estimate, labels: Labels) -> None:
    """Real parts. Above is the snapshot with the most outliers, and below are all."""
    samples, axis = record.samples, int(np.argmax(record.samples.shape))
    (coordinates, values), residual, outliers, fit, baseline = _traces(record, result, axis)
    is_mixed, origin = isinstance(samples.sampling, Matrix), samples.placement.origins[axis]

    def place(own: np.ndarray) -> np.ndarray:
        distances = own if is_mixed else own / samples.placement.rates[axis]
        if labels.has_dates(axis) and not is_mixed:
            return origin.astype("M8[us]") + np.rint(1e6 * distances).astype("m8[us]")
        return distances + (0 if is_mixed else float(origin))

    places, snapshot = place(coordinates), int(outliers.sum(axis=0).argmax())
    wild = outliers[:, snapshot]
    lower.sharex(upper)
    fitted = fit.values[:, snapshot].real
    # A fit of more cycles than can be told apart is a solid block, which goes pale and behind the samples.
    is_solid = np.count_nonzero(np.diff(np.diff(fitted) > 0)) > 2 * _MOST_CYCLES
    layer = 2.5 if is_solid or len(wild) < 500 else 1.5
    _dots(upper, places[~wild], values[~wild, snapshot].real, label="samples", zorder=layer)
    curve(upper, place(fit.coordinates), fitted, color=_canvas.FOUND, lw=0.7, alpha=0.5 if is_solid else 1, label="fit")
    slow = baseline.values[:, snapshot].real
    if np.ptp(slow) > 0:
        curve(upper, place(baseline.coordinates), slow, color=_canvas.BASELINE, lw=1.5, zorder=3, label="baseline")
    _outliers(upper, places[wild], values[wild, snapshot].real, "outliers")
    every = np.broadcast_to(places[:, None], residual.shape)
    _dots(lower, every[~outliers], residual[~outliers].real)
    lower.axhline(0, color=_canvas.FOUND, linewidth=0.7)
    _outliers(lower, every[outliers], residual[outliers].real)

    name = "y" if is_mixed or samples.sampling.weights is None else "y / Phi"  # type: ignore[union-attr]
    name = f"Re {name}" if values.imag.any() or not result.real else name
    upper.set_ylabel(f"{name}, snapshot {snapshot}" if values.shape[1] > 1 else name)
    for panel in upper, lower:
        panel.ticklabel_format(axis="y", scilimits=(-3, 4))
    upper.tick_params(labelbottom=False)
    upper.xaxis.get_offset_text().set_visible(False)
    lower.set_ylabel("residual")
    set_label(lower, "x", "measurement" if is_mixed else labels.position(axis))
    if places.dtype.kind == "M":
        _date_ticks(lower)
