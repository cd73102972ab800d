"""The loop of every search in a covariance: add sources past the best number, drop the weakest, and exchange.

Each of many sources gains little while the others count as noise, and on a sparse array the first ones found are
often side lobes. Both mend once the fit has more sources than it needs, so the search goes there and comes back.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import scipy.ndimage
from scipy.special import chdtrc

from mdfs_admm._core.model.components import OUTSIDE, homes
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, Prior
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum.maxima import grid_maxima, isolated
from mdfs_admm._engine.fit.covariance import Fitted
from mdfs_admm._engine.fit.mixture import CovarianceMixture, outer
from mdfs_admm._engine.noise.variances import UNEVEN_ALARM

# A scan holds at most this many nodes times sensors, which keeps it to hundredths of a second.
LARGEST_SCAN = 1 << 20
# Starts that are refitted for one step, and steps that are taken past the last one that paid: one alone misleads.
TRIED = 2
# They come from this many of a region's peaks, of which those within so many bins of each other are one.
_PEAKS, _SAME_PEAK = 16, 0.1
# A start keeps this share of the last fit's noise: without any, fewer sources than sensors would make C singular.
KEPT_NOISE = 0.1
# The search ends with a round that gains less log-likelihood than this.
_SETTLED = 0.5

Fit = TypeVar("Fit", bound=Fitted)


class Scan(NamedTuple):
    """A region's box, its grid of nodes with a last axis of frequencies, and a row of `atoms` for each node."""

    box: int
    nodes: np.ndarray
    atoms: np.ndarray


@dataclass(frozen=True)
class Adequacy:
    """A misfit that is χ² with this freedom if its model holds."""

    misfit: float
    freedom: float

    @property
    def chance(self) -> float:
        return float(chdtrc(self.freedom, self.misfit)) if self.freedom > 0 else 1.0

    @property
    def dispersion(self) -> float:
        """How many times fewer snapshots would leave this misfit by chance."""
        return self.misfit / self.freedom if self.chance < UNEVEN_ALARM else 1.0


def adequacy(fit: Fitted) -> Adequacy:
    return Adequacy(fit.misfit, fit.freedom)


class SourceLoop(ABC, Generic[Fit]):
    """`fits` has every fit that was made. Costs count for less by `dispersion`, where no fit explains the data.

    A subclass gives the geometry, with `lengths` bins in a period of each axis, and the moves.
    """

    def __init__(self, request: Request, clock: Clock, prior: Prior, lengths: np.ndarray, most: int) -> None:
        self.request, self.clock, self.prior, self.lengths, self.most = request, clock, prior, lengths, most
        self.fits: list[Fit] = []
        self.dispersion = 1.0

    @cached_property
    @abstractmethod
    def _scans(self) -> list[Scan]:
        """Those of the prior's boxes, and then the one that surrounds them, if any."""

    @cached_property
    @abstractmethod
    def penalties(self) -> tuple[float, ...]:
        """What noise gains, but for the chance `false_alarm`, from a source inside and from one outside, first."""

    @abstractmethod
    def penalty(self, sources: Any) -> float: ...

    @abstractmethod
    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In bins, from each of the first frequencies to each of the second."""

    @abstractmethod
    def _refit(self, sources: Any) -> Fit: ...

    @abstractmethod
    def _twins(self, fit: Fit, row: int) -> list[tuple[np.ndarray, int]]:
        """Distant places in the prior that the sensors can hardly tell from this source, with their boxes."""

    @abstractmethod
    def _larger(self, fit: Fit) -> Iterator[Any]:
        """Starts with one thing more. Each is fitted before the next is asked for."""

    @abstractmethod
    def _smaller(self, fit: Fit) -> Iterator[Any]:
        """Starts with one thing less."""

    @abstractmethod
    def _gathered(self, fit: Fit, frequencies: np.ndarray, boxes: np.ndarray, powers: np.ndarray, white: float) -> Any:
        """A start with these sources in place of the fit's, in this white noise."""

    def score(self, fit: Fit) -> float:
        return fit.cost / self.dispersion + self.penalty(fit.sources)

    def _rank(self, fit: Fit) -> tuple[int, float]:
        order = self.request.order
        return 0 if order is None else abs(fit.sources.inside - order), self.score(fit)

    @property
    def best(self) -> Fit:
        return min(self.fits, key=self._rank)

    def _is_short(self, fit: Fit) -> bool:
        return bool(fit.sources.inside < (self.request.order or 0))

    def _fit(self, sources: Any) -> Fit:
        fit = self._refit(sources)
        if fit.sources.inside < len(fit):
            nearest, boxes, gaps = homes(self.prior, fit.sources.frequencies, self.request.real)
            if (entered := (fit.sources.boxes == OUTSIDE) & (gaps <= ROUNDING)).any():
                frequencies = np.where(entered[:, None], nearest, fit.sources.frequencies)
                boxes = np.where(entered, boxes, fit.sources.boxes)
                fit = fit.at(replace(fit.sources, frequencies=frequencies, boxes=boxes))
        self.fits.append(fit)
        return fit

    def _additions(self, fit: Fit) -> Iterator[tuple[float, Any]]:
        """With one more source at each of the best peaks, best first; and what that should gain beyond its penalty."""
        peaks = []
        for box, nodes, atoms in self._scans:
            gains, powers = fit.prospects(atoms)
            rows = scan_maxima(gains, nodes)[:_PEAKS]
            places = nodes.reshape(len(atoms), -1)
            penalty = 0.0 if self._is_short(fit) else self.penalties[0]
            if box == OUTSIDE:
                penalty = self.penalties[1]
                rows = rows[homes(self.prior, places[rows], self.request.real)[2] > ROUNDING]
            peaks += [(gains[row] / self.dispersion - penalty, places[row], box, powers[row]) for row in rows]
        taken: list[np.ndarray] = []
        for surplus, place, box, power in sorted(peaks, key=lambda peak: -peak[0]):
            if not taken or self._distances(place[None], np.array(taken)).min() > _SAME_PEAK:
                taken.append(place)
                yield surplus, fit.sources.added(place, box, power)
            if len(taken) == TRIED:
                break

    def _step(self, starts: Iterator[Any]) -> Fit | None:
        return min((self._fit(start) for start in starts if not self.clock.expired), key=self.score, default=None)

    def _patience(self, fit: Fit) -> int:
        """The steps to take past the last one that paid. Sources that are not yet fitted show in the misfit."""
        return TRIED + fit.sensors // 2 if adequacy(fit).dispersion > self.dispersion else TRIED

    def _grow(self, fit: Fit) -> Fit:
        idle = 0
        for _ in range(2 * self.most + fit.sensors):
            if (larger := self._step(self._larger(fit))) is None:
                break
            is_needed = self._is_short(fit) and len(larger) > len(fit)
            has_paid = fit.cost - larger.cost > self.dispersion * self.penalties[0] / 2
            idle = 0 if is_needed or has_paid else idle + 1
            fit = larger
            if idle >= self._patience(fit):
                break
        return fit

    def _shrink(self, fit: Fit) -> None:
        while len(fit) > len(self.best) - TRIED and (smaller := self._step(self._smaller(fit))) is not None:
            fit = smaller

    def _exchange(self, fit: Fit) -> None:
        """Try each source at its alias or highest side lobe, and across a near edge of the prior."""
        sources, prior = fit.sources, self.prior
        nearest, boxes, gaps = homes(prior, sources.frequencies, self.request.real)
        room = np.minimum(
            sources.frequencies - prior.lower[sources.boxes], prior.upper[sources.boxes] - sources.frequencies
        )
        is_pressed = (room < ROUNDING)[:, self.lengths > 1].any(axis=1)
        for row, place in enumerate(sources.frequencies):
            if self.clock.expired:
                return
            for twin, box in self._twins(fit, row):
                self._fit(sources.moved(row, twin, box))
            if sources.boxes[row] != OUTSIDE and is_pressed[row] and self.request.outside:
                self._fit(sources.moved(row, place, OUTSIDE))
            elif sources.boxes[row] == OUTSIDE and gaps[row] * self.lengths.max() < 1:
                self._fit(sources.moved(row, nearest[row], boxes[row]))

    def _all_at_once(self, fit: Fit, regions: int) -> None:
        """Start from the convex fit on the nodes of the first few regions, with a source for each clump of nodes."""
        scans = self._scans[:regions]
        atoms = np.vstack([scan.atoms for scan in scans]).reshape(-1, fit.sensors)
        if self.clock.expired or len(atoms) * fit.numbers > LARGEST_SCAN:
            return
        powers = CovarianceMixture(fit, outer(atoms @ fit.whitener.T)).solve()[0]
        places, boxes, sums = [], [], []
        for box, nodes, own in scans:
            mine, powers = np.split(powers, [len(own)])
            clumps, count = scipy.ndimage.label(mine.reshape(nodes.shape[:-1]) > 0, np.ones((3,) * nodes.shape[-1]))
            for clump in range(1, count + 1):
                weights = mine[clumps.ravel() == clump]
                places.append(weights @ nodes[clumps == clump] / weights.sum())
                boxes.append(box)
                sums.append(weights.sum())
        kept = np.argsort(-np.array(sums), kind="stable")[: self.most]
        found = np.reshape(places, (-1, len(self.lengths)))[kept], np.array(boxes, np.intp)[kept], np.array(sums)[kept]
        self._shrink(self._fit(self._gathered(fit, *found, powers[-1])))

    def _settle(self) -> None:
        while not self.clock.expired:
            start = self.best
            self._shrink(self._grow(start))
            self._exchange(self.best)
            if self._rank(self.best) > (self._rank(start)[0], self.score(start) - _SETTLED):
                break

    def _discount(self) -> bool:
        """Search again, with the snapshots counted for what they are worth, if that is less than their number."""
        self.dispersion = adequacy(self.best).dispersion
        if self.dispersion > 1:
            self._shrink(self.best)
            self._settle()
        return self.dispersion > 1

    def doubts(self, fit: Fit) -> np.ndarray:
        """For each source, in bins: the most that another fit moves it, times the root of that fit's odds."""
        shifts = np.zeros(len(fit))
        for other, odds in self.rivals(fit):
            gaps = self._distances(fit.sources.frequencies, other.sources.frequencies)
            shifts = np.maximum(shifts, math.sqrt(odds) * gaps.min(axis=1))
        return shifts

    def rivals(self, fit: Fit) -> Iterator[tuple[Fit, float]]:
        """The fits with as many sources in the prior, or more, that the data cannot exclude; and their odds."""
        for other in self.fits:
            odds = math.exp(min(self.score(fit) - self.score(other), 0))
            if other.sources.inside >= fit.sources.inside > 0 and odds > self.request.false_alarm:
                yield other, odds


def scan_maxima(heights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The flat indices of the nodes where the heights have a positive local maximum, highest first."""
    grid, periodic = heights.reshape(nodes.shape[:-1]), [False] * nodes.shape[-1]
    return isolated(grid, grid_maxima(grid, periodic, TINY)[0], periodic, 1)
