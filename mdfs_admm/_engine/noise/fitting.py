"""The models that suit a residual: outliers, then uneven variances, then colour."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.geometry.base import Geometry, mean_power
from mdfs_admm._engine.noise import variances
from mdfs_admm._engine.noise.autoregression import Autoregression, Fibres, fibres_of, fit_autoregression
from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._engine.noise.level import fit_level
from mdfs_admm._engine.noise.model import WHITE, Noise, Term, Weights
from mdfs_admm._engine.noise.outliers import MANY_SNAPSHOTS, Outliers, find_outliers
from mdfs_admm._engine.noise.peaks import Peak, Series, guess_peak
from mdfs_admm._engine.noise.robust import centre_of
from mdfs_admm._engine.noise.segments import Segments

# Fewer rows than this have no colour to speak of.
FEWEST_ROWS = 32
# Each peak is one more pass over every atom.
_MOST_PEAKS = 4
# Symbols whose sizes differ by less than this share are of one size.
_EVEN_SYMBOLS = 1e-3
# The median square of complex and of real noise of unit variance, and about how many rows show it.
_MEDIAN_SQUARE, _MEDIAN_OF = (0.693, 0.455), 4099
# No scale of the noise is below this share of the samples, nor below that many times their rounding.
_FINEST = (1e-9, 100)
# What a common term beside stated variances pays.
_COMMON_PENALTY = 2.0
# Noisy sensors show only among this many, where the fit leaves that many dimensions. Before a fit, so many go.
_FEWEST_SENSORS, _FEWEST_LEFT, _UNFITTED = 4, 2.5, 3
# A peak's place is searched this far around where it was, or where it was guessed.
_KNOWN_REACH, _NEW_REACH = 0.6, 1.4
# A broad floor on bins has at most this many levels, of at least as many bins.
_BROAD_LEVELS = 16
# The share of the data that a fit must leave, for new outliers to show and for a floor to.
_ROOM_FOR_OUTLIERS, _ROOM_FOR_FLOOR = 0.5, 0.25
# From so many rows on, the floor that keeps the outliers in is only fitted broadly.
_LONG = 4096


class Detail(IntEnum):
    """Of a floor: no feature that may stand for lines; any autoregression; or also peaks away from zero."""

    BROAD = 0
    SMOOTH = 1
    PEAKS = 2


class NoiseFitter:
    """`line_penalty` is what a line pays, and so a peak of the floor too."""

    def __init__(
        self, geometry: Geometry, request: Request, clock: Clock, line_penalty: float, clutter: Clutter | None = None
    ) -> None:
        self._clutter = clutter
        self.geometry, self.request, self.real, self._clock = geometry, request, geometry.real, clock
        self._is_open, self._line_penalty = request.noise is None and not request.white, line_penalty
        self._fibres: dict[bytes, list[Fibres]] = {}

    @cached_property
    def _by_time(self) -> Any:
        """The rows, with neighbours adjacent."""
        series = self.geometry.series
        return slice(None) if series is None or (np.diff(series) >= 0).all() else np.argsort(series, kind="stable")

    @cached_property
    def _least(self) -> float:
        """No scale of the noise is below this."""
        typical = float(np.abs(centre_of(np.abs(self.geometry.target))).max())
        return max(self.request.noise or 0.0, max(_FINEST[0], _FINEST[1] * self.geometry.problem.rounding) * typical)

    def screen(self, residual: np.ndarray, deviations: np.ndarray | None = None) -> np.ndarray:
        """Which entries look wild."""
        geometry, least, rows = self.geometry, self._least, self._by_time
        flags = np.zeros(residual.shape, bool)
        if deviations is not None:
            residual, least = residual / deviations[:, None], float(self.request.deviations is not None)
        if self.request.outliers and geometry.bins is None:
            is_even = geometry.series is not None and geometry.lattice is not None and geometry.symbols is None
            flags[rows] = find_outliers(residual[rows], self.real, least, geometry.series[rows] if is_even else None)  # type: ignore[index]
        return flags

    def _row_variances(
        self, residual: np.ndarray, flags: np.ndarray, shares: Callable[[], np.ndarray] | None
    ) -> Term | None:
        """Those stated, with a common term if the residual is larger; or each sensor's own, from many snapshots."""
        stated, parts, kept = self.request.deviations, 2 - self.real, ~np.asarray(flags.all(axis=1))
        if stated is not None:
            own = np.broadcast_to(stated[:, None] ** 2, residual.shape)[~flags]
            freedom = max(1, parts * len(own) * (1 if shares is None else 1 - shares().mean()))
            common = variances.common_variance(np.abs(residual[~flags]) ** 2, own, freedom, parts)
            return variances.RowVariances(
                np.sqrt(stated**2 + common), kept, _COMMON_PENALTY if common > 0 else 0.0, stated
            )
        if (
            not self._is_open
            or residual.shape[1] < MANY_SNAPSHOTS
            or len(residual) < _FEWEST_SENSORS
            or self.geometry.bins is not None
        ):
            return None
        if (len(residual) - _UNFITTED if shares is None else (1 - shares()).sum()) < _FEWEST_LEFT:
            return None
        clean = residual * ~flags
        excess = (
            variances.first_excess(clean) if shares is None else variances.sensor_excess(clean, shares(), self.real)
        )
        return variances.NoisySensors(excess, kept, parts * residual.shape[1]) if excess.max() > 1 else None

    def _uneven(self, residual: np.ndarray, flags: np.ndarray, shares: Callable[[], np.ndarray] | None) -> Noise:
        outliers = Outliers(flags, self.geometry.target, residual, self.real) if flags.any() else None
        noise = WHITE.then(outliers, self._row_variances(residual, flags, shares))
        if shares is None or not self._is_open or residual.shape[1] == 1:
            return noise
        scales = variances.SnapshotVariances(noise.whiten_data(residual), 2 - self.real, float((1 - shares()).sum()))
        return noise.then(scales) if scales.gain > 0 else noise

    def first(self, *, screened: bool = True) -> Noise:
        """Before any line is known. Outliers raise the floor and hide lines, so they are sought here too."""
        target = self.geometry.target
        if self._clutter is not None:
            target = self._filled(target - self._clutter.in_rows(target))
        residual, none = target - centre_of(target.real if self.real else target), np.zeros(target.shape, bool)
        stated = None if self.request.deviations is None else self._uneven(residual, none, None).deviations
        if screened or stated is not None:
            return self._cluttered(self._uneven(residual, self.screen(residual, stated) if screened else none, None))
        return self._cluttered(WHITE)

    def _cluttered(self, noise: Noise) -> Noise:
        """The clutter's filter comes first, so that it meets the rows as the weights leave them."""
        return noise if self._clutter is None else Noise((self._clutter.under(noise.weights), *noise.terms))

    def _filled(self, residual: np.ndarray) -> np.ndarray:
        """With noise where the clutter has taken it out, since the other terms would follow that notch."""
        if self._clutter is None:
            return residual
        left = 1 - self._clutter.absorbed / len(residual)
        variance = (
            float(np.median(np.abs(residual[:: 1 + len(residual) // _MEDIAN_OF]) ** 2)) / _MEDIAN_SQUARE[self.real]
        )
        return np.asarray(residual + np.sqrt(variance / left) * self._clutter.filling)

    def _autoregressions(self, noise: Noise, rows: np.ndarray, last: Noise, narrow: bool = True) -> list[Term]:
        geometry = self.geometry
        if geometry.lattice is None:
            return []
        kept = np.ones(len(rows), bool) if noise.weights is None else noise.weights != 0
        if (key := np.flatnonzero(~kept).tobytes()) not in self._fibres:
            self._fibres = {
                key: fibres_of(geometry.lattice, geometry.problem.shape, kept),
                **dict(list(self._fibres.items())[:1]),
            }
        terms: list[Term] = []
        known = [term for term in last.terms if isinstance(term, Autoregression)]
        for fibres in self._fibres[key]:
            whitened = Noise(tuple(terms)).whiten(rows)
            if (term := fit_autoregression(fibres, whitened, self.real, narrow, known)) is not None:
                terms.append(term)
        return terms

    def _peaks(self, noise: Noise, rows: np.ndarray, known: list[Peak], more: bool = True) -> list[Peak]:
        """The known ones again, and then `more`, one after another, where the whitened spectrum still stands out."""
        geometry = self.geometry
        if geometry.series is None or not geometry.has_scan:
            return []
        gains = np.ones(len(rows)) if noise.weights is None else np.abs(noise.weights)
        order = np.arange(len(rows))[self._by_time]
        order, length = order[gains[order] > 0], float(geometry.lengths.max())
        steps = np.diff(geometry.series[order], prepend=geometry.series[order[0]])
        density = 1.0 if geometry.lattice is not None else len(order) / length
        series = Series(int(geometry.lengths.argmax()), order, steps, gains[order], length, density, self.real)
        peaks: list[Peak] = []
        places = [peak.place for peak in known]
        while len(peaks) < _MOST_PEAKS and (places or more) and not self._clock.expired:
            place = places.pop(0) if (is_known := bool(places)) else None
            if place is None:
                spectrum = geometry.scan(rows if geometry.symbols is None else self._phases[:, None] * rows)
                variance = float(np.vdot(rows, rows).real) / rows.size + TINY
                place = guess_peak(series, spectrum, variance, rows.shape[1], self._line_penalty)
            if place is None:
                break
            if (
                peak := Peak(series, rows, place, _KNOWN_REACH if is_known else _NEW_REACH, self._line_penalty)
            ).gain > 0:
                peaks.append(peak)
                rows = peak.whitened
            elif not is_known:
                break
        return peaks

    def _coloured(
        self, noise: Noise, residual: np.ndarray, shares: np.ndarray, last: Noise, detail: Detail
    ) -> list[Noise]:
        geometry = self.geometry
        if geometry.bins is not None:
            rows, length = noise.whiten_data(residual), geometry.problem.shape[0]
            least = 2 if detail > Detail.BROAD else max(_BROAD_LEVELS, len(rows) // _BROAD_LEVELS)
            record = noise.whiten_data(geometry.target)
            segments = Segments(geometry.bins, length, rows, 1 - shares, self.real, least, record)
            return [noise.then(segments)] if segments.count > 1 else []
        if geometry.symbols is None:
            return self._filtered(noise, residual, last, detail)
        return [own for undone in self._undone for own in self._filtered(noise.then(undone), residual, last, detail)]

    @cached_property
    def _phases(self) -> np.ndarray:
        assert self.geometry.symbols is not None
        return np.exp(1j * np.angle(self.geometry.symbols))

    @cached_property
    def _undone(self) -> list[Weights]:
        """Coloured noise passes through the symbols. Where white noise matters too, only their phases are undone."""
        logs = np.log(np.abs(self.geometry.symbols))  # type: ignore[arg-type]
        undone = [Weights(self._phases.conj()), Weights(self._phases.conj() * np.exp(logs.mean() - logs))]
        return undone if np.ptp(logs) > _EVEN_SYMBOLS else undone[:1]

    def _filtered(self, noise: Noise, residual: np.ndarray, last: Noise, detail: Detail) -> list[Noise]:
        """With an autoregression on each axis, and with peaks."""
        geometry, rows = self.geometry, noise.whiten_data(residual)
        broad = self._autoregressions(noise, rows, last, detail > Detail.BROAD)
        found = [noise.then(*broad)] if broad else []
        if detail < Detail.PEAKS and geometry.lattice is not None:
            return found
        known = [term for term in last.terms if isinstance(term, Peak)]
        peaks = self._peaks(noise, WHITE.then(*broad).whiten(rows), known)
        if peaks and broad:  # the autoregression has stood for some of the peaks
            broad = self._autoregressions(noise, WHITE.then(*peaks).whiten(rows), WHITE)
            found.append(noise.then(*broad, *self._peaks(noise, WHITE.then(*broad).whiten(rows), peaks, False)))
        elif peaks:
            found.append(noise.then(*(peak for peak in peaks if detail is Detail.PEAKS or not peak.place[0])))
        return found

    def _levelled(self, noise: Noise, residual: np.ndarray) -> list[Noise]:
        """With a level on each axis along which the whitened residual is uneven; none if there is no such axis."""
        axes = [axis for axis in self.geometry.axes if axis.length >= FEWEST_ROWS]
        if not axes or self.request.deviations is not None:
            return []
        squares, snapshots = mean_power(noise.whiten_data(residual)), residual.shape[1]
        kept, levels = np.ones(len(squares), bool) if noise.weights is None else noise.weights != 0, []
        for axis in axes:
            if (level := fit_level(axis, squares, kept, snapshots / 2 if self.real else snapshots)) is not None:
                levels.append(level)
                squares = squares * level.gains
        return [noise.then(*levels)] if levels else []

    def proposals(
        self, residual: np.ndarray, last: Noise, shares: Callable[[], np.ndarray], room: float, detail: Detail
    ) -> list[Noise]:
        """For the score to choose from. `shares` gives each row's leverage, and `room` is the share of the data that
        the fit has left free.
        """
        residual = self._filled(residual)
        flags = self.screen(residual, last.deviations)
        if room < _ROOM_FOR_OUTLIERS:
            flags &= last.first("flags") if last.first("flags") is not None else False
        found = []
        for own in [flags, np.zeros_like(flags)] if flags.any() else [flags]:
            noise = self._uneven(residual, own, shares)
            found.append(noise)
            if self._is_open and room > _ROOM_FOR_FLOOR and len(residual) >= FEWEST_ROWS:
                left = shares() if self.geometry.bins is not None else np.zeros(0)
                found += self._coloured(
                    noise, residual, left, last, detail if own is flags or len(residual) < _LONG else Detail.BROAD
                )
                found += (
                    self._levelled(found[-1], residual) if detail > Detail.BROAD or not found[-1].is_coloured else []
                )
                even = Noise(tuple(term for term in noise.terms if not isinstance(term, variances.NoisySensors)))
                if len(even.terms) < len(noise.terms):  # a level may be what made some sensors seem noisy
                    found += self._levelled(even, residual)
        return [self._cluttered(noise) for noise in found]
