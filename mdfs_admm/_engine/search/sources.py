"""The search for uncorrelated sources among the lines of a problem: its regions, penalties and moves."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.precision import ROOT_TWELVE, TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.fit.covariance import Moments, SourceFit, Sources, refit, spacings, steering
from mdfs_admm._engine.search.penalties import for_line, for_unknowns
from mdfs_admm._engine.search.source_loop import KEPT_NOISE, LARGEST_SCAN, TRIED, Scan, SourceLoop

# Nodes per bin of a scan. A covariance spans twice the aperture, so this is two for each of its own bins.
_DENSITY = 4
# An axis without a period is searched this many bins beyond the prior, shared among the axes.
_MARGIN = 12
# Bounds an infinite reach, so that its middle and its width can be taken.
_FAR = 1e3
# A source that goes gives its power to a neighbour within this many bins, or else to the noise.
_NEAR = 0.5


def reach_of(problem: Problem) -> np.ndarray:
    """The lowest and the highest frequency of a source outside the prior, on each axis."""
    prior, lengths, sampling = problem.prior, np.array(problem.shape), problem.sampling
    uneven = np.array(sampling.uneven if isinstance(sampling, Points) else False)
    margin = prior.width / 2 + _MARGIN / len(lengths) / lengths
    ends = np.array([(prior.centre - margin).min(axis=0), (prior.centre + margin).max(axis=0)])
    return np.where(lengths == 1, prior.centre[0], np.where(uneven, ends, [[-np.inf], [np.inf]]))


def _regions(problem: Problem) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """The box, the centre and the widths of each region that is scanned."""
    prior, (low, high) = problem.prior, np.clip(reach_of(problem), -_FAR, _FAR)
    regions = [(box, prior.centre[box], prior.width[box]) for box in range(len(prior))]
    widths = np.minimum(high - low, 1.0)
    is_covered = (prior.width >= widths).all(axis=1).any()
    return regions if is_covered else [*regions, (OUTSIDE, (low + high) / 2, widths)]


def _counts(problem: Problem, widths: np.ndarray) -> list[int]:
    return [math.ceil(_DENSITY * width * n) + 1 for width, n in zip(widths, problem.shape, strict=True)]


def is_scannable(problem: Problem) -> bool:
    nodes = sum(math.prod(_counts(problem, widths)) for _, _, widths in _regions(problem))
    return nodes * problem.sampling.count <= LARGEST_SCAN


def most_sources(problem: Problem, real: bool) -> int:
    """As many as the spacings determine, beside the noise and a real signal's offset."""
    return (spacings(problem, real) - 1 - real) // (1 + int((problem.prior.width > 0).sum(axis=1).max()))


def distances(problem: Problem, real: bool, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In bins, from each of the first frequencies to each of the second."""
    both = Model.of(np.vstack([first, second]), np.zeros(len(first) + len(second), np.intp))
    return both.apart(np.array(problem.shape, float), real)[: len(first), len(first) :]


class SourceSearch(SourceLoop[SourceFit]):
    def __init__(self, moments: Moments, request: Request, clock: Clock) -> None:
        self.moments, self.problem = moments, moments.problem
        most = most_sources(self.problem, request.real)
        super().__init__(request, clock, self.problem.prior, np.array(self.problem.shape), most)

    @cached_property
    def _scans(self) -> list[Scan]:
        scans = []
        for box, centre, widths in _regions(self.problem)[: None if self.request.outside else len(self.problem.prior)]:
            axes = map(np.linspace, centre - widths / 2, centre + widths / 2, _counts(self.problem, widths))
            nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
            scans.append(Scan(box, nodes, steering(self.problem, nodes.reshape(-1, len(centre)))[0]))
        return scans

    @cached_property
    def penalties(self) -> tuple[float, float, float]:
        """What noise gains, but for the chance `false_alarm`, from a source inside, one outside, and a noisy sensor.

        A power is one real unknown, and it varies with frequency as fast as the spacings are long.
        """
        sampling, chance = self.problem.sampling, self.request.false_alarm
        lengths = np.array(sampling.shape) - 1.0
        if not isinstance(sampling, Matrix):
            lengths = ROOT_TWELVE * np.std(sampling.coordinates, axis=1)
        inside = for_line(math.sqrt(2) * lengths * self.problem.prior.width, 0.5, chance)
        sides = math.sqrt(2) * lengths * np.vstack([self.problem.prior.width, _regions(self.problem)[-1][2]])
        # Counting the prior too, a source outside always costs more, so that of two aliases the one inside is taken.
        return inside, for_line(sides, 0.5, chance / 2), for_unknowns(1, chance / sampling.count)

    def penalty(self, sources: Sources) -> float:
        return float(np.dot(self.penalties, (sources.inside, len(sources) - sources.inside, len(sources.noisy))))

    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return distances(self.problem, self.request.real, first, second)

    def _refit(self, sources: Sources) -> SourceFit:
        return refit(SourceFit(self.moments, sources), self.clock, self.dispersion)

    def _twins(self, fit: SourceFit, row: int) -> list[tuple[np.ndarray, int]]:
        """The node of the prior, a bin or more away, that the sensors can least tell from this source; and its box."""
        atom, place, twins = fit.jets[0, row], fit.sources.frequencies[row], []
        for box, nodes, atoms in self._scans[: len(self.problem.prior)]:
            places = nodes.reshape(len(atoms), -1)
            likeness = np.abs(atoms @ atom.conj()) / (np.linalg.norm(atoms, axis=1) + TINY)
            for sign in (1, -1)[: 1 + self.request.real]:
                likeness[np.abs(wrap(places - sign * place) * self.problem.shape).max(axis=1) < 1] = 0
            twins.append((likeness.max(), places[likeness.argmax()], box))
        likest, place, box = max(twins, key=lambda twin: twin[0])
        return [(place, box)] if likest > 0 else []

    def _larger(self, fit: SourceFit) -> Iterator[Sources]:
        if len(fit) < self.most:
            yield from (start for _, start in self._additions(fit))
        if self.request.noise is None and self.request.deviations is None:
            gains, powers = fit.prospects(np.eye(len(fit.variances)))
            gains[fit.sources.noisy] = 0
            if gains.max() > self.dispersion * self.penalties[2] and len(fit.sources.noisy) < len(gains) - 1:
                excess = fit.sources.excess.copy()
                excess[gains.argmax()] = powers[gains.argmax()]
                yield replace(fit.sources, excess=excess)

    def _smaller(self, fit: SourceFit) -> Iterator[Sources]:
        sources = fit.sources
        for row in np.argsort(fit.stakes, kind="stable")[:TRIED]:
            if row >= len(fit):
                others = np.arange(len(sources.excess)) != sources.noisy[row - len(fit)]
                yield replace(sources, excess=sources.excess * others)
                continue
            rest, power = sources[np.arange(len(fit)) != row], sources.powers[row]
            gaps = self._distances(sources.frequencies[[row]], rest.frequencies)[0]
            if gaps.min(initial=np.inf) < _NEAR:
                rest.powers[gaps.argmin()] += power
            elif not self.moments.is_known:
                rest = replace(rest, white=rest.white + power)
            yield rest

    def _gathered(
        self, fit: SourceFit, frequencies: np.ndarray, boxes: np.ndarray, powers: np.ndarray, white: float
    ) -> Sources:
        white = 0.0 if self.moments.is_known else max(white, KEPT_NOISE * fit.sources.white)
        return replace(fit.sources, frequencies=frequencies, boxes=boxes, powers=powers, white=white)

    def run(self, log: Callable[[str, SourceFit], None]) -> SourceFit:
        count, dimensions = len(self.moments.square), len(self.problem.shape)
        white = 0.0 if self.moments.is_known else float(self.moments.square.trace().real) / count
        self._fit(Sources(np.zeros((0, dimensions)), np.zeros(0, np.intp), np.zeros(0), np.zeros(count), 0.0, white))
        for regions in sorted({len(self.problem.prior), len(self._scans)}):
            self._all_at_once(self.best, regions)
            self._settle()
        log("uncorrelated sources", self.best)
        if self._discount():
            log("with fewer snapshots' worth", self.best)
        return self._fit(self.best.sources)
