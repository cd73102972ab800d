"""The lines of a result and of the truth, as marks over the periodogram."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.points import point_rows
from mdfs_admm._core.model.results import Solution
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.tones import Lines
from mdfs_admm.plot import _canvas
from mdfs_admm.plot._layers import Scale, points, spreads
from mdfs_admm.plot._periodogram import mean_envelopes
from mdfs_admm.plot._view import PlotView

if TYPE_CHECKING:
    from mdfs_admm.plot._layers import Panels

# Bars of two standard errors hold the truth about 95 times in 100.
_STANDARD_ERRORS = 2

FOUND: dict[str, Any] = {"color": _canvas.FOUND, "marker": "o", "markersize": 4.5}
_OUTSIDE: dict[str, Any] = {"color": _canvas.OUTSIDE, "marker": "D", "markersize": 5}
_RING: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 10, "markerfacecolor": "none"}


def _sizes(amplitudes: np.ndarray) -> np.ndarray:
    """Moduli, or their RMS over the snapshots."""
    moduli = np.abs(amplitudes)
    return moduli if moduli.ndim == 1 else np.hypot.reduce(moduli, axis=1) / math.sqrt(moduli.shape[1])


def _read_truth(truth: Any, axes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Frequencies, amplitudes and decays."""
    if truth is None:
        return np.zeros((0, axes)), np.zeros(0), np.zeros((0, axes))
    if not (hasattr(truth, "frequencies") and hasattr(truth, "amplitudes")):
        raise bad_type(f"`truth={checks.show(truth)}` has no lines; pass a Scene, or Lines(frequencies, amplitudes)")
    frequencies = point_rows("truth.frequencies", truth.frequencies, axes)
    amplitudes = np.atleast_1d(checks.finite("truth.amplitudes", truth.amplitudes))
    decays = getattr(truth, "decays", None)
    decays = np.zeros(frequencies.shape) if decays is None else point_rows("truth.decays", decays, axes)
    for name, values in ("amplitudes", amplitudes), ("decays", decays):
        if len(values) != len(frequencies):
            raise bad_value(f"`truth` has {len(frequencies)} frequencies and {len(values)} {name}; pass one each")
    return frequencies, amplitudes, decays


@dataclass(frozen=True, eq=False)
class Marks:
    """Each line has for its amplitude the height at which it alone would peak in the periodogram."""

    result: Solution | Estimate | Lines
    view: PlotView
    shape: tuple[int, ...]
    found: Lines
    height_errors: np.ndarray
    outside: Lines
    truth: Lines

    @classmethod
    def of(cls, result: Solution | Estimate | Lines, truth: Any, samples: Samples, view: PlotView) -> Marks:
        def shares(frequencies: np.ndarray, decays: np.ndarray) -> np.ndarray:
            return mean_envelopes(samples, decays / view.prior.rates * view.shows(view.place(frequencies))[:, None])

        frequencies, amplitudes, decays = _read_truth(truth, len(samples.shape))
        known = Lines(frequencies, _sizes(amplitudes) * shares(frequencies, decays))
        if not isinstance(result, Estimate):
            found = Lines(result.frequencies, _sizes(result.amplitudes))
            return cls(
                result, view, samples.shape, found, 0 * found.amplitudes, Lines(frequencies[:0], np.zeros(0)), known
            )
        frequencies, amplitudes = result.outside
        if result.real:
            # A cosine is at −f as much as at f.
            frequencies = np.where(view.shows(view.place(frequencies))[:, None], frequencies, -frequencies)
        outside = Lines(frequencies, _sizes(amplitudes) * shares(frequencies, result.outside_decays))
        share = shares(result.frequencies, result.decays)
        found = Lines(result.frequencies, _sizes(result.amplitudes) * share)
        # The errors of single snapshots are not those of their RMS, which so gets no bar.
        errors = _sizes(result.amplitude_errors) * (result.amplitudes.size == len(share))
        return cls(result, view, samples.shape, found, _STANDARD_ERRORS * errors * share, outside, known)

    @property
    def quantity(self) -> str:
        decays = isinstance(self.result, Estimate) and self.result.decays.any()
        return "RMS amplitude" if self.result.amplitudes.ndim == 2 else "mean amplitude" if decays else "amplitude"

    def top(self, peak: float) -> float:
        """The height that a panel needs for the marks, their bars, and a periodogram with this `peak`."""
        top = max(peak, self.found.amplitudes.max(initial=0), self.truth.amplitudes.max(initial=0))
        return float(max(top, (self.found.amplitudes + np.fmin(self.height_errors, top)).max(initial=0)))

    def draw(self, panels: Panels, scale: Scale, top: float) -> None:
        result, view, errors, label = self.result, self.view, None, "found"
        if isinstance(result, Estimate):
            # A line that the data do not determine gets a bar across the picture, where infinity would get none.
            errors = (
                np.fmin(_STANDARD_ERRORS * result.frequency_errors, view.prior.rates),
                np.fmin(self.height_errors, top),
            )
            label = f"found ± {_STANDARD_ERRORS} s.e."
        points(panels, view, *self.found, errors, scale=scale, stems=True, label=label, **FOUND)
        if not len(self.found.amplitudes):
            next(iter(panels.values())).plot([], [], linestyle="none", label="no line found", **FOUND)
        if isinstance(result, Estimate):
            frequencies, heights = self.found
            # A decay gives a Lorentzian line, whose power is halved at decay/2π from its centre.
            half_widths, half_power = np.abs(result.decays) / (2 * np.pi), scale(heights / math.sqrt(2))
            spreads(panels, view, frequencies, half_power, half_widths, color=_canvas.DECAY, label="decay's width")
            spreads(panels, view, frequencies, scale(heights), result.widths, color=_canvas.WIDTH, label="± width")
            # A bump's power is spread over its bins, so it stands lower than a line of that power.
            centres, widths, powers = result.bumps
            bins = np.maximum(1, math.sqrt(2 * math.pi) * widths / view.prior.rates * self.shape).prod(axis=1)
            levels = scale(np.sqrt((1 + result.real) * powers / bins))
            spreads(panels, view, centres, levels, widths, color=_canvas.OUTSIDE, label="bump ± width")
        points(panels, view, *self.outside, scale=scale, stems=True, label="outside", **_OUTSIDE)
        points(panels, view, *self.truth, scale=scale, label="true", **_RING)
