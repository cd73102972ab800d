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

from mdfs_admm._fit.covariance import Fitted
from mdfs_admm._fit.mixture import Mixture, outer
from mdfs_admm._model.components import OUTSIDE, homes
from mdfs_admm._model.prior import Prior
from mdfs_admm._model.request import Request
from mdfs_admm._noise.variances import UNEVEN_ALARM
from mdfs_admm._runtime.clock import Clock

# A scan holds at most this many nodes times sensors, which keeps it to hundredths of a second.
LARGEST_SCAN = 1 << 20
# Starts that are refitted for one step, and steps that are taken past the last one that paid: one alone misleads.
TRIED = 2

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
    def prices(self) -> tuple[float, ...]:
        """What noise gains, but for the chance `false_alarm`, from a source inside and from one outside, first."""

    @abstractmethod
    def price(self, sources: Any) -> float: ...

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
        return fit.cost / self.dispersion + self.price(fit.sources)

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
            if (entered := (fit.sources.boxes == OUTSIDE) & (gaps <= 1e-12)).any():
                frequencies = np.where(entered[:, None], nearest, fit.sources.frequencies)
                boxes = np.where(entered, boxes, fit.sources.boxes)
                fit = fit.at(replace(fit.sources, frequencies=frequencies, boxes=boxes))
        self.fits.append(fit)
        return fit

    def _additions(self, fit: Fit) -> Iterator[tuple[float, Any]]:
        """With one more source at each of the best peaks, best first; and what that should gain beyond its price."""
        peaks = []
        for box, nodes, atoms in self._scans:
            gains, powers = fit.prospects(atoms)
            rows = summits(gains, nodes)[: 8 * TRIED]
            places = nodes.reshape(len(atoms), -1)
            price = self.prices[box == OUTSIDE] * (box == OUTSIDE or not self._is_short(fit))
            if box == OUTSIDE:
                rows = rows[homes(self.prior, places[rows], self.request.real)[2] > 1e-12]
            peaks += [(gains[row] / self.dispersion - price, places[row], box, powers[row]) for row in rows]
        taken: list[np.ndarray] = []
        for surplus, place, box, power in sorted(peaks, key=lambda peak: -peak[0]):
            if not taken or self._distances(place[None], np.array(taken)).min() > 0.1:
                taken.append(place)
                yield surplus, fit.sources.added(place, box, power)
            if len(taken) == TRIED:
                break

    def _step(self, starts: Iterator[Any]) -> Fit | None:
        return min((self._fit(start) for start in starts if not self.clock.expired), key=self.score, default=None)

    def _patience(self, fit: Fit) -> int:
        """The steps to take past the last one that paid. Sources that are not yet fitted show in the misfit."""
        return TRIED + fit.sensors // 2 * (adequacy(fit).dispersion > self.dispersion)

    def _grow(self, fit: Fit) -> Fit:
        idle = 0
        for _ in range(2 * self.most + fit.sensors):
            if (larger := self._step(self._larger(fit))) is None:
                break
            is_needed = self._is_short(fit) and len(larger) > len(fit)
            idle = 0 if is_needed or fit.cost - larger.cost > self.dispersion * self.prices[0] / 2 else idle + 1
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
        is_pressed = (room < 1e-12)[:, self.lengths > 1].any(axis=1)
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
        powers = Mixture(fit, outer(atoms @ fit.whitener.T)).solve()[0]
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
            if self._rank(self.best) > (self._rank(start)[0], self.score(start) - 0.5):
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


def summits(heights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The flat indices of the nodes where the heights have a positive local maximum, highest first."""
    highest = scipy.ndimage.maximum_filter(heights.reshape(nodes.shape[:-1]), 3, mode="nearest").ravel()
    rows = np.flatnonzero((heights == highest) & (heights > 0))
    return rows[np.argsort(-heights[rows], kind="stable")]
