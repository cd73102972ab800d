"""The search in a covariance, on an array's manifold: its prices, and the moves that effects add."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mdfs_admm._arrays.bins import Bins
from mdfs_admm._arrays.fit import ArrayFit, Observation
from mdfs_admm._arrays.manifold import Manifold
from mdfs_admm._arrays.regions import Regions, most_sources
from mdfs_admm._arrays.scene import Kind, Scene
from mdfs_admm._arrays.sparse import sparse_powers
from mdfs_admm._fit.covariance import refit
from mdfs_admm._model.prior import Prior
from mdfs_admm._model.request import Request
from mdfs_admm._noise.variances import UNEVEN_ALARM
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search.penalties import for_line, for_unknowns
from mdfs_admm._search.source_loop import LARGEST_SCAN, TRIED, Scan, SourceLoop, adequacy, summits

# Refits end this many times sooner than those of lines. Their last step gains little, and leaves far less.
_ROUGH = 20
# A misfit ends them up to this many times sooner still. The variances are fitted to within this log-likelihood.
_ROUGHEST, _INNER = 50, 0.01
# A fit whose misfit has more than this chance leaves nothing for a less promising move to gain.
_ADEQUATE = 0.02
# Up to this many side lobes are tried in a source's place: those with this share of its power, so many bins off.
MOST_LOBES, _ALIKE, DISTINCT = 6, 0.64, 0.5
# An effect's spread is settled once it changes by less than this factor, or after this many rounds.
_SPREAD_STEP, _ROUNDS = 1.4, 5
# The strongest echo takes up about one row of a bin's misfit: in simulated rooms, seldom over this much a sensor.
_ECHO = 0.25
# What errors of the sensors leave is weaker than this share of the strongest source.
_FAINT = 0.1
# A source is split into two that lie this many bins to each side. A second peak is tried if it has this much promise.
_SPLIT, _SECOND = 0.2, 0.3


class ArraySearch(SourceLoop[ArrayFit]):
    def __init__(self, manifold: Manifold, bins: Bins, prior: Prior, request: Request, clock: Clock) -> None:
        self.manifold, self.bins, self._regions = manifold, bins, Regions(manifold, prior)
        super().__init__(request, clock, prior, self._regions.lengths, most_sources(manifold, bins, prior))
        self.observation = Observation(manifold, bins, *self._regions.bounds())
        self._is_wide = len(bins.squares) > 1
        self._done: set[tuple[str, ArrayFit]] = set()

    @cached_property
    def _scans(self) -> list[Scan]:
        return self._regions.scans(self.bins)

    @cached_property
    def prices(self) -> tuple[float, float, float]:
        """Of a source inside, of one outside and of an effect.

        A source has a power in each bin. Echoes gain more from those than chance would, however long the recording, so
        each further one costs what an echo gains, if that comes to more.
        """
        sides = math.sqrt(2) * self.manifold.bins * np.array([widths for _, _, widths in self._regions.boxes])
        (count, sensors, _), chance = self.bins.squares.shape, self.request.false_alarm

        def of_source(own: np.ndarray, chance: float) -> float:
            by_size = for_line(own, 0.5, chance) + (count - 1) * _ECHO * sensors
            return max(by_size, for_line(own, count / 2, chance)) if count > 1 else by_size

        return of_source(sides[: len(self.prior)], chance), of_source(sides, chance / 2), for_unknowns(1, UNEVEN_ALARM)

    def price(self, sources: Scene) -> float:
        inside, outside, effect = self.prices
        return inside * sources.inside + outside * (len(sources) - sources.inside) + effect * len(sources.effects)

    def score(self, fit: ArrayFit) -> float:
        return super().score(fit) + fit.occam

    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.manifold.distances(first, second)

    def _refit(self, sources: Scene) -> ArrayFit:
        """A fit that explains little is of no use to many digits, so each is refined as far as its misfit deserves."""
        fit = ArrayFit(self.observation, sources, _INNER * self.dispersion)
        for _ in range(_ROUNDS):
            unevenness = max(1.0, fit.misfit / fit.numbers)
            fit = refit(fit, self.clock, _ROUGH * min(unevenness, _ROUGHEST))
            scene = fit.respread()
            changes = [scene.effects[kind].spread / own.spread for kind, own in fit.sources.effects.items()]
            if not all(1 / _SPREAD_STEP < change < _SPREAD_STEP for change in changes):
                fit = fit.at(scene.ranked())
            elif min(unevenness, _ROUGHEST) < 4 * max(1.0, fit.misfit / fit.numbers):
                break
        scene = self._regions.folded(fit.sources if fit.sources.powers.any(axis=0).all() else fit.sources.ranked())
        return fit if scene is fit.sources else fit.at(scene)

    def _fit(self, sources: Scene) -> ArrayFit:
        """No model explains a room. But many bins tell the dispersion well, so there the best fit so far sets it."""
        fit = super()._fit(sources)
        if self._is_wide:
            own = adequacy(fit).dispersion
            self.dispersion = min(self.dispersion, own) if len(self.fits) > 1 else own
        return fit

    def lobes(self, fit: ArrayFit, row: int) -> list[tuple[float, np.ndarray, int]]:
        """The distant peaks in the prior of a source's beam, highest first: their height in power, place and box."""
        place, weights, lobes = fit.sources.frequencies[[row]], np.log1p(fit.strengths[:, row]), []
        atom = self.manifold.jets(place)[:, 0, 0]
        for box, nodes, atoms in self._scans[: len(self.prior) * (self.manifold.line is None)]:
            products = np.abs(np.einsum("nbm,bm->nb", atoms, atom.conj())) ** 2
            norms = np.einsum("nbm,nbm->nb", atoms, atoms.conj()).real * (np.abs(atom) ** 2).sum(axis=1)
            heights, places = (products / (norms + 1e-300)) @ weights / (weights.sum() + 1e-300), nodes.reshape(-1, 2)
            is_far = self._distances(place, places)[0] > DISTINCT
            if (heights[is_far] > _ALIKE).any():
                rows = summits(np.where(heights > _ALIKE, heights, 0), nodes)
                lobes += [(heights[own], places[own], box) for own in rows[is_far[rows]]]
        return sorted(lobes, key=lambda lobe: -lobe[0])

    def _twins(self, fit: ArrayFit, row: int) -> list[tuple[np.ndarray, int]]:
        return [lobe[1:] for lobe in self.lobes(fit, row)[:MOST_LOBES]]

    def _is_adequate(self, fit: ArrayFit) -> bool:
        """With fewer snapshots than sensors, the misfit hardly shows what is missing."""
        return self.bins.snapshots >= fit.sensors and adequacy(fit).chance > _ADEQUATE

    def _is_new(self, move: str, fit: ArrayFit) -> bool:
        is_new = (move, fit) not in self._done
        self._done.add((move, fit))
        return is_new

    def _kinds(self, count: int) -> list[Kind]:
        """The effects that this many sources can show. One snapshot cannot tell any from noise or from amplitudes.

        Links and gains change with frequency, so in a recording they count as noise.
        """
        if self._is_wide:
            return [Kind.levels]
        kinds = [Kind.links] * (1 < count < self.bins.squares.shape[1]) + [Kind.gains] * (count > 0) + [Kind.levels]
        return kinds if self.bins.snapshots > 1 else []

    def _richer(self, scene: Scene) -> Iterator[Scene]:
        for kind in self._kinds(len(scene)):
            if kind not in scene.effects:
                yield scene.with_effect(kind, self.bins.squares.shape[1])

    def _linked(self, scene: Scene) -> Iterator[Scene]:
        if Kind.links in self._kinds(len(scene)) and Kind.links not in scene.effects:
            yield scene.with_effect(Kind.links, self.bins.squares.shape[1])

    def _splits(self, scene: Scene) -> Iterator[Scene]:
        """Two close sources that are coherent and in phase leave no peak near either: try the strongest as two."""
        scene = scene.ranked()
        place, box, variances = scene.frequencies[0], scene.boxes[0], scene.variances.copy()
        variances[:, 0] /= 2
        for step in np.diag(_SPLIT / self.lengths)[: self.manifold.axes]:
            left, right = np.clip(
                [place - step, place + step], self.observation.lower[box], self.observation.upper[box]
            )
            if (left != right).any():
                pair = replace(scene, variances=variances).moved(0, left, box).added(right, box, variances[:, 0])
                yield next(self._linked(pair), pair)

    def _may_be_effect(self, fit: ArrayFit) -> bool:
        """Whether some of its sources may only stand for errors of the sensors."""
        powers = fit.sources.powers.sum(axis=0)
        return len(fit) > 0 and (powers.min() < _FAINT * powers.max() or 2 * len(fit) > fit.sensors)

    def _enlargements(self, fit: ArrayFit) -> Iterator[Scene]:
        """Likeliest first: a source, the same with links, a split, a source at another peak, and an effect."""
        additions, is_adequate = self._additions(fit), self._is_adequate(fit)
        has_room = len(fit) < self.most and (Kind.links not in fit.sources.effects or len(fit) + 1 < fit.sensors)
        first, start = next(additions, (0.0, None)) if has_room else (0.0, None)
        if start is None or ((is_adequate or self._is_wide) and first < -self.prices[0] / 2):
            return
        yield start
        if self._is_wide:
            return
        larger = self.fits[-1]
        yield from self._linked(larger.sources)
        if len(fit) and (self._may_be_effect(larger) or self.score(larger) > self.score(fit)):
            yield from self._splits(fit.sources)
        yield from (other for surplus, other in additions if surplus > _SECOND * first or first < 0)
        if self._may_be_effect(larger) and not is_adequate:
            yield from self._richer(fit.sources)

    def _larger(self, fit: ArrayFit) -> Iterator[Scene]:
        for start in self._enlargements(fit) if self._is_new("grow", fit) else ():
            yield start
            if self.clock.expired or self._is_adequate(self.fits[-1]):
                return

    def _patience(self, fit: ArrayFit) -> int:
        return 1 if self._is_wide else super()._patience(fit)

    def _without(self, fit: ArrayFit, rank: int) -> Scene:
        """Without the weakest source, or the next one."""
        dropped = np.argsort(np.log1p(fit.strengths).sum(axis=0), kind="stable")[rank]
        return fit.sources[np.delete(np.arange(len(fit)), dropped)]

    def _smaller(self, fit: ArrayFit) -> Iterator[Scene]:
        is_hopeless = len(fit) < len(self.best) and self.score(fit) > self.score(self.best) + 3 * self.prices[0]
        if len(fit) > 1 and not is_hopeless and self._is_new("shrink", fit):
            for rank in range(TRIED if len(fit) > 2 and not self._is_wide else 1):
                yield self._without(fit, rank)

    def _exchange(self, fit: ArrayFit) -> None:
        """Also try the fit without each of its effects; and each effect on it, or in place of its weaker sources."""
        if not self._is_new("exchange", fit):
            return
        super()._exchange(fit)
        scene, is_adequate = fit.sources, self._is_adequate(fit)
        self._step(scene.without_effect(kind) for kind in scene.effects)
        if not is_adequate:
            self._step(self._richer(scene))
        is_doubtful = self._may_be_effect(fit) or (Kind.links in scene.effects and len(fit) > 2)
        if not (is_doubtful or (not self._is_wide and (not is_adequate or fit.strengths.min(initial=1) < 1))):
            return
        for count in range(len(fit)):
            smaller = min((other for other in self.fits if len(other) == count), key=self.score, default=None)
            if smaller is not None and self._is_new("enrich", smaller):
                self._step(self._richer(smaller.sources))

    def _gathered(
        self, fit: ArrayFit, frequencies: np.ndarray, boxes: np.ndarray, powers: np.ndarray, white: float
    ) -> Scene:
        return Scene(frequencies, boxes, np.append(powers, max(white, fit.sources.variances[0, len(fit)] / 10))[None])

    def _coherent_start(self, fit: ArrayFit) -> None:
        """From the peaks of a sparse spectrum, with links; and with gains too if the fit has them."""
        scan, square = self._scans[-1], self.bins.squares[0]
        if self.clock.expired or scan.atoms.size * fit.sensors > LARGEST_SCAN:
            return
        noise = max(float(fit.noise[0]), _FAINT**2)
        powers = sparse_powers(square, scan.atoms[:, 0], noise)
        rows = summits(powers, scan.nodes)[: min(self.most, 2 * fit.sensors // 3)]
        rows = rows[powers[rows] > _FAINT**2 * powers.max()]
        places = scan.nodes.reshape(-1, 2)[rows]
        start = self._gathered(fit, places, np.full(len(rows), scan.box), powers[rows], noise)
        for linked in self._linked(start):
            self._shrink(self._fit(linked))
            if Kind.gains in fit.sources.effects:
                self._shrink(self._fit(linked.with_effect(Kind.gains, fit.sensors)))
            self._settle()

    def run(self) -> ArrayFit:
        variances = np.zeros(self.bins.floors.shape[:2])
        variances[:, 0] = 1
        empty = self._fit(Scene(np.zeros((0, 2)), np.zeros(0, np.intp), variances))
        self._settle()
        if self._is_wide:
            return self.best
        if 2 * len(self.best) >= empty.sensors or not self._is_adequate(self.best):
            for regions in sorted({len(self.prior), len(self._scans)}):
                self._all_at_once(empty, regions)
                self._settle()
        effects = self.best.sources.effects
        if Kind.gains in effects or (Kind.links in effects and len(self.best) > 2) or not self._is_adequate(self.best):
            self._coherent_start(self.best)
        self._done.clear()
        self._discount()
        return self.best
