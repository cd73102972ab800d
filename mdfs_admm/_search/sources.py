"""The search for uncorrelated sources: add them one by one past the best number, drop the weakest, and exchange.

Each of many sources gains little while the others count as noise, and on a sparse array the first ones found are
often side lobes. Both mend once the fit has more sources than it needs, so the search goes there and comes back.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage
from scipy.special import chdtrc

from mdfs_admm._fit.covariance import Moments, SourceFit, Sources, refit, spacings, steering
from mdfs_admm._fit.mixture import Mixture, outer
from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.request import Request
from mdfs_admm._model.sampling import Matrix, Points
from mdfs_admm._noise.variances import UNEVEN_ALARM
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search.penalties import for_line, for_unknowns

# Nodes per bin of a scan. A covariance spans twice the aperture, so this is two for each of its own bins.
_DENSITY = 4
# A scan holds at most this many nodes times sensors, which keeps it to hundredths of a second.
_LARGEST_SCAN = 1 << 20
# An axis without a period is searched this many bins beyond the prior, shared among the axes.
_MARGIN = 12
# Starts that are refitted for one step, and steps that are taken past the last one that paid: one alone misleads.
_TRIED = 2


def reach_of(problem: Problem) -> np.ndarray:
    """The lowest and the highest frequency of a source outside the prior, on each axis."""
    prior, lengths, sampling = problem.prior, np.array(problem.shape), problem.sampling
    uneven = np.array(sampling.uneven if isinstance(sampling, Points) else False)
    margin = prior.width / 2 + _MARGIN / len(lengths) / lengths
    ends = np.array([(prior.centre - margin).min(axis=0), (prior.centre + margin).max(axis=0)])
    return np.where(lengths == 1, prior.centre[0], np.where(uneven, ends, [[-np.inf], [np.inf]]))


def _regions(problem: Problem) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """The box, the centre and the widths of each region that is scanned."""
    prior, (low, high) = problem.prior, np.clip(reach_of(problem), -1e3, 1e3)
    regions = [(box, prior.centre[box], prior.width[box]) for box in range(len(prior))]
    widths = np.minimum(high - low, 1.0)
    return regions + [(OUTSIDE, (low + high) / 2, widths)] * (not (prior.width >= widths).all(axis=1).any())


def _counts(problem: Problem, widths: np.ndarray) -> list[int]:
    return [math.ceil(_DENSITY * width * n) + 1 for width, n in zip(widths, problem.shape, strict=True)]


def is_scannable(problem: Problem) -> bool:
    nodes = sum(math.prod(_counts(problem, widths)) for _, _, widths in _regions(problem))
    return nodes * problem.sampling.count <= _LARGEST_SCAN


def most_sources(problem: Problem, real: bool) -> int:
    """As many as the spacings determine, beside the noise and a real signal's offset."""
    return (spacings(problem, real) - 1 - real) // (1 + int((problem.prior.width > 0).sum(axis=1).max()))


@dataclass(frozen=True)
class Adequacy:
    """A misfit that is χ² with this freedom if its model holds."""

    misfit: float
    freedom: int

    @property
    def chance(self) -> float:
        return float(chdtrc(self.freedom, self.misfit)) if self.freedom > 0 else 1.0

    @property
    def dispersion(self) -> float:
        """How many times fewer snapshots would leave this misfit by chance."""
        return self.misfit / self.freedom if self.chance < UNEVEN_ALARM else 1.0


def adequacy(fit: SourceFit) -> Adequacy:
    return Adequacy(fit.misfit, fit.moments.numbers - len(fit.free))


def distances(problem: Problem, real: bool, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In bins, from each of the first frequencies to each of the second."""
    both = Model.of(np.vstack([first, second]), np.zeros(len(first) + len(second), np.intp))
    return both.apart(np.array(problem.shape, float), real)[: len(first), len(first) :]


class SourceSearch:
    """`fits` has every fit that was made. Costs count for less by `dispersion`, where no fit explains the data."""

    def __init__(self, moments: Moments, request: Request, clock: Clock) -> None:
        self.moments, self.request, self.clock, self.problem = moments, request, clock, moments.problem
        self.most = most_sources(self.problem, request.real)
        self.fits: list[SourceFit] = []
        self.dispersion = 1.0

    @cached_property
    def _scans(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """The box, the grid of nodes and their atoms, for each region."""
        scans = []
        for box, centre, widths in _regions(self.problem)[: None if self.request.outside else len(self.problem.prior)]:
            axes = map(np.linspace, centre - widths / 2, centre + widths / 2, _counts(self.problem, widths))
            nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
            scans.append((box, nodes, steering(self.problem, nodes.reshape(-1, len(centre)))[0]))
        return scans

    @cached_property
    def prices(self) -> tuple[float, float, float]:
        """What noise gains, but for the chance `false_alarm`, from a source inside, one outside, and a noisy sensor.

        A power is one real unknown, and it varies with frequency as fast as the spacings are long.
        """
        sampling, chance = self.problem.sampling, self.request.false_alarm
        lengths = np.array(sampling.shape) - 1.0
        if not isinstance(sampling, Matrix):
            lengths = math.sqrt(12) * np.std(sampling.coordinates, axis=1)
        inside = for_line(math.sqrt(2) * lengths * self.problem.prior.width, 0.5, chance)
        sides = math.sqrt(2) * lengths * np.vstack([self.problem.prior.width, _regions(self.problem)[-1][2]])
        # Counting the prior too, a source outside always costs more, so that of two aliases the one inside is taken.
        return inside, for_line(sides, 0.5, chance / 2), for_unknowns(1, chance / sampling.count)

    def price(self, sources: Sources) -> float:
        return float(np.dot(self.prices, (sources.inside, len(sources) - sources.inside, len(sources.noisy))))

    def score(self, fit: SourceFit) -> float:
        return fit.cost / self.dispersion + self.price(fit.sources)

    def _rank(self, fit: SourceFit) -> tuple[int, float]:
        order = self.request.order
        return 0 if order is None else abs(fit.sources.inside - order), self.score(fit)

    @property
    def best(self) -> SourceFit:
        return min(self.fits, key=self._rank)

    def _fit(self, sources: Sources) -> SourceFit:
        fit = refit(self.moments, sources, self.clock, self.dispersion)
        nearest, boxes, gaps = homes(self.problem.prior, fit.sources.frequencies, self.request.real)
        entered = (fit.sources.boxes == OUTSIDE) & (gaps <= 1e-12)
        if entered.any():
            frequencies = np.where(entered[:, None], nearest, fit.sources.frequencies)
            boxes = np.where(entered, boxes, fit.sources.boxes)
            fit = SourceFit(self.moments, replace(fit.sources, frequencies=frequencies, boxes=boxes))
        self.fits.append(fit)
        return fit

    def _additions(self, fit: SourceFit) -> list[Sources]:
        """With one more source at each of the best peaks, best first."""
        peaks = []
        is_short = fit.sources.inside < (self.request.order or 0)
        for box, nodes, atoms in self._scans:
            gains, powers = fit.prospects(atoms)
            highest = scipy.ndimage.maximum_filter(gains.reshape(nodes.shape[:-1]), 3, mode="nearest").ravel()
            rows = np.flatnonzero((gains == highest) & (gains > 0))
            rows = rows[np.argsort(-gains[rows], kind="stable")[: 8 * _TRIED]]
            places = nodes.reshape(len(atoms), -1)[rows]
            price = self.prices[box == OUTSIDE] * (box == OUTSIDE or not is_short)
            allowed = (box != OUTSIDE) | (homes(self.problem.prior, places, self.request.real)[2] > 1e-12)
            for place, row in zip(places[allowed], rows[allowed], strict=True):
                peaks.append((gains[row] / self.dispersion - price, place, box, powers[row]))
        chosen: list[Sources] = []
        for _, place, box, power in sorted(peaks, key=lambda peak: -peak[0]):
            taken = np.array([other.frequencies[-1] for other in chosen]).reshape(-1, len(place))
            if distances(self.problem, self.request.real, place[None], taken).min(initial=1) > 0.1:
                chosen.append(fit.sources.added(place, box, power))
            if len(chosen) == _TRIED:
                break
        return chosen

    def _twins(self, fit: SourceFit, row: int) -> list[tuple[np.ndarray, int]]:
        """The node of the prior, a bin or more away, that the sensors can least tell from this source; and its box."""
        atom, place, twins = fit.jets[0, row], fit.sources.frequencies[row], []
        for box, nodes, atoms in self._scans[: len(self.problem.prior)]:
            places = nodes.reshape(len(atoms), -1)
            likeness = np.abs(atoms @ atom.conj()) / (np.linalg.norm(atoms, axis=1) + 1e-300)
            for sign in (1, -1)[: 1 + self.request.real]:
                likeness[np.abs(wrap(places - sign * place) * self.problem.shape).max(axis=1) < 1] = 0
            twins.append((likeness.max(), places[likeness.argmax()], box))
        likest, place, box = max(twins, key=lambda twin: twin[0])
        return [(place, box)] if likest > 0 else []

    def _larger(self, fit: SourceFit) -> Iterator[Sources]:
        if len(fit) < self.most:
            yield from self._additions(fit)
        if self.request.noise is None and self.request.deviations is None:
            gains, powers = fit.prospects(np.eye(len(fit.variances)))
            gains[fit.sources.noisy] = 0
            if gains.max() > self.dispersion * self.prices[2] and len(fit.sources.noisy) < len(gains) - 1:
                excess = fit.sources.excess + powers * (np.arange(len(gains)) == gains.argmax())
                yield replace(fit.sources, excess=excess)

    def _smaller(self, fit: SourceFit) -> Iterator[Sources]:
        """The power of a source that goes is given to a neighbour within half a bin, or else to the noise."""
        sources = fit.sources
        for row in np.argsort(fit.stakes, kind="stable")[:_TRIED]:
            if row >= len(fit):
                others = np.arange(len(sources.excess)) != sources.noisy[row - len(fit)]
                yield replace(sources, excess=sources.excess * others)
                continue
            rest, power = sources[np.arange(len(fit)) != row], sources.powers[row]
            gaps = distances(self.problem, self.request.real, sources.frequencies[[row]], rest.frequencies)[0]
            if gaps.min(initial=1) < 0.5:
                yield replace(rest, powers=rest.powers + power * (np.arange(len(rest)) == gaps.argmin()))
            else:
                yield replace(rest, white=rest.white + power * (not self.moments.is_known))

    def _step(self, starts: Iterator[Sources]) -> SourceFit | None:
        return min((self._fit(start) for start in starts if not self.clock.expired), key=self.score, default=None)

    def _grow(self, fit: SourceFit) -> SourceFit:
        idle = 0
        for _ in range(2 * self.most + len(fit.variances)):
            if (larger := self._step(self._larger(fit))) is None:
                break
            is_short = fit.sources.inside < (self.request.order or 0) and len(larger) > len(fit)
            idle = 0 if is_short or fit.cost - larger.cost > self.dispersion * self.prices[0] / 2 else idle + 1
            fit = larger
            if idle >= _TRIED + len(fit.variances) // 2 * (adequacy(fit).dispersion > self.dispersion):
                break
        return fit

    def _shrink(self, fit: SourceFit) -> None:
        while len(fit) > len(self.best) - _TRIED and (smaller := self._step(self._smaller(fit))) is not None:
            fit = smaller

    def _exchange(self, fit: SourceFit) -> None:
        """Try each source at its alias or highest side lobe, and across a near edge of the prior."""
        sources, prior = fit.sources, self.problem.prior
        nearest, boxes, gaps = homes(prior, sources.frequencies, self.request.real)
        lower, upper = (bound[: sources.frequencies.size] for bound in self.moments.bounds(sources))
        room = np.minimum(sources.frequencies.T.ravel() - lower, upper - sources.frequencies.T.ravel())
        is_pressed = (room.reshape(nearest.shape[::-1]).T < 1e-12)[:, np.array(self.problem.shape) > 1].any(axis=1)
        for row, place in enumerate(sources.frequencies):
            if self.clock.expired:
                return
            rest = sources[np.arange(len(fit)) != row]
            for twin, box in self._twins(fit, row):
                self._fit(rest.added(twin, box, sources.powers[row]))
            if sources.boxes[row] != OUTSIDE and is_pressed[row] and self.request.outside:
                self._fit(rest.added(place, OUTSIDE, sources.powers[row]))
            elif sources.boxes[row] == OUTSIDE and gaps[row] * max(self.problem.shape) < 1:
                self._fit(rest.added(nearest[row], boxes[row], sources.powers[row]))

    def _all_at_once(self, regions: int) -> None:
        """Start from the convex fit on the nodes of the first few regions, with a source for each clump of nodes."""
        fit, scans = self.best, self._scans[:regions]
        atoms = np.vstack([own for _, _, own in scans])
        if self.clock.expired or len(atoms) * self.moments.numbers > _LARGEST_SCAN:
            return
        powers = Mixture(fit, outer(atoms @ fit.whitener.T)).solve()[0]
        start = replace(fit.sources[np.arange(0)], white=powers[-1] * (not self.moments.is_known))
        for box, nodes, own in scans:
            mine, powers = np.split(powers, [len(own)])
            clumps, count = scipy.ndimage.label(mine.reshape(nodes.shape[:-1]) > 0, np.ones((3,) * nodes.shape[-1]))
            for clump in range(1, count + 1):
                weights = mine[clumps.ravel() == clump]
                start = start.added(weights @ nodes[clumps == clump] / weights.sum(), box, weights.sum())
        kept = np.argsort(-start.powers, kind="stable")[: self.most]
        if not self.moments.is_known:  # without noise, fewer sources than sensors would make C singular
            start = replace(start, white=max(start.white, fit.sources.white / 10))
        self._shrink(self._fit(start[kept]))

    def _settle(self) -> None:
        while not self.clock.expired:
            start = self.best
            self._shrink(self._grow(start))
            self._exchange(self.best)
            if self._rank(self.best) > (self._rank(start)[0], self.score(start) - 0.5):
                break

    def run(self, log: Callable[[str, SourceFit], None]) -> SourceFit:
        count, dimensions = len(self.moments.square), len(self.problem.shape)
        white = float(self.moments.square.trace().real) / count * (not self.moments.is_known)
        self._fit(Sources(np.zeros((0, dimensions)), np.zeros(0, np.intp), np.zeros(0), np.zeros(count), 0.0, white))
        for regions in sorted({len(self.problem.prior), len(self._scans)}):
            self._all_at_once(regions)
            self._settle()
        log("uncorrelated sources", self.best)
        self.dispersion = adequacy(self.best).dispersion
        if self.dispersion > 1:
            self._shrink(self.best)
            self._settle()
            log("with fewer snapshots' worth", self.best)
        return self._fit(self.best.sources)

    def doubts(self, fit: SourceFit) -> np.ndarray:
        """For each source, in bins: the most that another fit moves it, times the root of that fit's odds."""
        shifts = np.zeros(len(fit))
        for other in self.fits:
            odds = math.exp(min(self.score(fit) - self.score(other), 0))
            if other.sources.inside >= fit.sources.inside > 0 and odds > self.request.false_alarm:
                gaps = distances(self.problem, self.request.real, fit.sources.frequencies, other.sources.frequencies)
                shifts = np.maximum(shifts, math.sqrt(odds) * gaps.min(axis=1))
        return shifts
