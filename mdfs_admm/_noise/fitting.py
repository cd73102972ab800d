"""The models that suit a residual: outliers, then uneven variances, then colour."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mdfs_admm._geometry.base import Geometry
from mdfs_admm._model.request import Request
from mdfs_admm._noise import variances
from mdfs_admm._noise.autoregression import Autoregression, Fibres, fibres_of, fit_autoregression
from mdfs_admm._noise.model import WHITE, Noise, Term, Weights
from mdfs_admm._noise.outliers import MANY_SNAPSHOTS, Outliers, centre_of, find_outliers
from mdfs_admm._noise.peaks import Peak, Series, guess_peak
from mdfs_admm._noise.segments import Segments
from mdfs_admm._runtime.clock import Clock

# Fewer rows than this have no colour to speak of.
FEWEST_ROWS = 32
# Each peak is one more pass over every atom.
_MOST_PEAKS = 4


class NoiseFitter:
    """`line_penalty` is what a line pays, and so a peak of the floor too."""

    def __init__(self, geometry: Geometry, request: Request, clock: Clock, line_penalty: float) -> None:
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
        return max(self.request.noise or 0.0, max(1e-9, 100 * self.geometry.problem.rounding) * typical)

    def screen(self, residual: np.ndarray, deviations: np.ndarray | None = None) -> np.ndarray:
        """Which entries look wild."""
        geometry, least, rows = self.geometry, self._least, self._by_time
        flags = np.zeros(residual.shape, bool)
        if deviations is not None:
            residual, least = residual / deviations[:, None], float(self.request.deviations is not None)
        if self.request.outliers and geometry.bins is None:
            is_even = geometry.series is not None and geometry.lattice is not None and geometry.phases is None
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
            return variances.RowVariances(np.sqrt(stated**2 + common), kept, 2.0 * (common > 0), stated)
        if (
            not self._is_open
            or residual.shape[1] < MANY_SNAPSHOTS
            or len(residual) < 4
            or self.geometry.bins is not None
        ):
            return None
        if (len(residual) - 3 if shares is None else (1 - shares()).sum()) < 2.5:  # too few dimensions are left to tell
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
        residual, none = target - centre_of(target.real if self.real else target), np.zeros(target.shape, bool)
        stated = None if self.request.deviations is None else self._uneven(residual, none, None).first("deviations")
        if screened or stated is not None:
            return self._uneven(residual, self.screen(residual, stated) if screened else none, None)
        return WHITE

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
                spectrum = geometry.scan(rows if geometry.phases is None else geometry.phases[:, None] * rows)
                variance = float(np.vdot(rows, rows).real) / rows.size + 1e-300
                place = guess_peak(series, spectrum, variance, rows.shape[1], self._line_penalty)
            if place is None:
                break
            self._clock.work += 1e6 + (1000 if geometry.lattice is not None else 4000) * len(rows)
            if (peak := Peak(series, rows, place, 0.6 if is_known else 1.4, self._line_penalty)).gain > 0:
                peaks.append(peak)
                rows = peak.whitened
            elif not is_known:
                break
        return peaks

    def _coloured(
        self, noise: Noise, residual: np.ndarray, shares: np.ndarray, last: Noise, narrow: bool
    ) -> list[Noise]:
        geometry = self.geometry
        if geometry.bins is not None:
            rows, length = noise.whiten_data(residual), geometry.problem.shape[0]
            segments = Segments(
                geometry.bins, length, rows, 1 - shares, self.real, 2 if narrow else max(16, len(rows) // 16)
            )
            return [noise.then(segments)] if segments.count > 1 else []
        noise = noise.then(None if geometry.phases is None else Weights(geometry.phases.conj()))
        rows = noise.whiten_data(residual)
        broad = self._autoregressions(noise, rows, last, narrow)
        found = [noise.then(*broad)] if broad else []
        if not narrow and geometry.lattice is not None:
            return found
        known = [term for term in last.terms if isinstance(term, Peak)]
        peaks = self._peaks(noise, WHITE.then(*broad).whiten(rows), known)
        if peaks and broad:  # the autoregression has stood for some of the peaks
            broad = self._autoregressions(noise, WHITE.then(*peaks).whiten(rows), WHITE)
            found.append(noise.then(*broad, *self._peaks(noise, WHITE.then(*broad).whiten(rows), peaks, False)))
        elif peaks:
            found.append(noise.then(*(peak for peak in peaks if narrow or not peak.place[0])))
        return found

    def proposals(
        self, residual: np.ndarray, last: Noise, shares: Callable[[], np.ndarray], room: float, narrow: bool = True
    ) -> list[Noise]:
        """For the score to choose from. `shares` gives each row's leverage, and `room` is the share of the data that
        the fit has left free. Without `narrow`, no feature of the floor is so narrow that it may stand for lines.
        """
        flags = self.screen(residual, last.first("deviations"))
        if room < 0.5:  # too little is left to find new ones
            flags &= last.first("flags") if last.first("flags") is not None else False
        found = []
        self._clock.work += 2e6 + 400 * residual.size
        for own in [flags, np.zeros_like(flags)][: 1 + bool(flags.any())]:
            noise = self._uneven(residual, own, shares)
            found.append(noise)
            if self._is_open and room > 0.25 and len(residual) >= FEWEST_ROWS:
                left = shares() if self.geometry.bins is not None else np.zeros(0)
                found += self._coloured(noise, residual, left, last, narrow and (own is flags or len(residual) < 4096))
        return found
