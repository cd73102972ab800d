"""The search in a covariance, on an array's manifold: the moves that effects and an ambient field add."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.fit.covariance import refit
from mdfs_admm._engine.search.source_loop import (
    KEPT_NOISE,
    LARGEST_SCAN,
    TRIED,
    Scan,
    SourceLoop,
    adequacy,
    scan_maxima,
)
from mdfs_admm._estimators.arrays.beams import in_beams
from mdfs_admm._estimators.arrays.bins import Bins
from mdfs_admm._estimators.arrays.effects import FAINT, ScenePenalties, further_kinds
from mdfs_admm._estimators.arrays.fit import ArrayFit, Observation
from mdfs_admm._estimators.arrays.manifold import Manifold
from mdfs_admm._estimators.arrays.regions import Regions, most_sources
from mdfs_admm._estimators.arrays.scene import ArrayScene, EffectKind
from mdfs_admm._estimators.arrays.starts import echoes, sparse_powers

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
# A source is split into two that lie this many bins to each side. A second peak is tried if it has this much promise.
_SPLIT, _SECOND = 0.2, 0.3
# So many sources that still leave a misfit may stand for noise with a shape.
_MANY = 3
# Errors of the responses beyond this are no longer small: they can turn any wave into any other.
GROSS_GAINS = 0.35
# If no effect brings a fit within this many sources' penalties of the best, none will with fewer sources.
_HOPELESS = 10
# On more sensors than these, sources that hide each other leave at least this many times the expected misfit.
_FEW, _HIDING = 8, 3.0
# These effects describe the same errors, so a scene has one or the other.
_RIVALS = {EffectKind.gains: EffectKind.bends, EffectKind.bends: EffectKind.gains}
# A refit is repeated, more finely, if it has cut the misfit by this factor.
_REFINED = 4
# Once a fit that has too few sources lags by this many sources' penalties, none with still fewer is tried.
_LAGGING = 3


class ArraySearch(SourceLoop[ArrayFit]):
    def __init__(
        self, manifold: Manifold, bins: Bins, prior: Prior, clock: Clock, order: int | None, false_alarm: float
    ) -> None:
        request = Request(False, order, None, None, np.zeros((2, 2)), np.zeros(2, bool), False, false_alarm)
        manifold, bins = in_beams(manifold, bins, prior)
        self.manifold, self.bins, self._regions = manifold, bins, Regions(manifold, prior)
        super().__init__(request, clock, prior, self._regions.lengths, most_sources(manifold, bins, prior))
        self.observation = Observation(manifold, bins, *self._regions.bounds())
        self._is_wide, self._penalties = bins.is_recording, ScenePenalties(self._regions, bins, false_alarm)
        self._done: set[tuple[str, ArrayFit]] = set()
        self._paid: dict[ArrayFit, float] = {}

    @cached_property
    def _scans(self) -> list[Scan]:
        return self._regions.scans(self.bins)

    @cached_property
    def penalties(self) -> tuple[float, float]:
        return self._penalties.inside, self._penalties.outside

    def penalty(self, sources: ArrayScene) -> float:
        return self._penalties(sources)

    def score(self, fit: ArrayFit) -> float:
        if fit not in self._paid:
            self._paid[fit] = self.penalty(fit.sources) + fit.occam
        return fit.cost / self.dispersion + self._paid[fit]

    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.manifold.distances(first, second)

    def _refit(self, sources: ArrayScene) -> ArrayFit:
        """A fit that explains little is of no use to many digits, so each is refined as far as its misfit deserves."""
        fit = ArrayFit(self.observation, sources, _INNER * self.dispersion)
        for _ in range(_ROUNDS):
            unevenness = max(1.0, fit.misfit / fit.numbers)
            fit = refit(fit, self.clock, _ROUGH * min(unevenness, _ROUGHEST))
            scene = fit.respread()
            changes = [scene.effects[kind].spread / own.spread for kind, own in fit.sources.effects.items()]
            if not all(1 / _SPREAD_STEP < change < _SPREAD_STEP for change in changes):
                fit = fit.at(scene.ranked())
            elif min(unevenness, _ROUGHEST) < _REFINED * max(1.0, fit.misfit / fit.numbers):
                break
        scene = self._regions.folded(fit.sources if fit.sources.powers.any(axis=0).all() else fit.sources.ranked())
        return fit if scene is fit.sources else fit.at(scene)

    def _fit(self, sources: ArrayScene) -> ArrayFit:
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
        for box, nodes, atoms in self._scans[: len(self.prior)] if self.manifold.line is None else ():
            products = np.abs(np.einsum("nbm,bm->nb", atoms, atom.conj())) ** 2
            norms = np.einsum("nbm,nbm->nb", atoms, atoms.conj()).real * (np.abs(atom) ** 2).sum(axis=1)
            heights = (products / (norms + TINY)) @ weights / (weights.sum() + TINY)
            places = nodes.reshape(len(atoms), -1)
            is_far = self._distances(place, places)[0] > DISTINCT
            if (heights[is_far] > _ALIKE).any():
                rows = scan_maxima(np.where(heights > _ALIKE, heights, 0), nodes)
                lobes += [(heights[own], places[own], box) for own in rows[is_far[rows]]]
        return sorted(lobes, key=lambda lobe: -lobe[0])

    def _twins(self, fit: ArrayFit, row: int) -> list[tuple[np.ndarray, int]]:
        return [lobe[1:] for lobe in self.lobes(fit, row)[:MOST_LOBES]]

    def _is_adequate(self, fit: ArrayFit) -> bool:
        """With fewer snapshots than sensors, the misfit hardly shows what is missing. Gross errors hide it."""
        if fit.sources.gain_error > GROSS_GAINS:
            return False
        return self.bins.snapshots >= fit.sensors and adequacy(fit).chance > _ADEQUATE

    def _is_new(self, move: str, fit: ArrayFit) -> bool:
        is_new = (move, fit) not in self._done
        self._done.add((move, fit))
        return is_new

    def _with_fields(self, scene: ArrayScene, fields: list[int]) -> Iterator[ArrayScene]:
        for field in fields:
            yield scene.with_ambient(field, self.observation.ambient.floors(field).shape[1])

    def _may_win(self, scene: ArrayScene) -> bool:
        """Whether so many sources in this noise could beat the best fit, were their responses free."""
        if self._is_wide or scene.ambient or EffectKind.levels in scene.effects or self.request.order is not None:
            return True
        return self.bins.least_cost(len(scene)) / self.dispersion + self.penalty(scene) < self.score(self.best)

    def _is_promising(self, scene: ArrayScene, kind: EffectKind) -> bool:
        statistic, freedom = ArrayFit(self.observation, scene, _INNER * self.dispersion).promise(kind)
        surplus = statistic / self.dispersion - freedom
        return surplus > max(self._penalties.of_effect(kind), math.sqrt(2 * max(freedom, 0)))

    def _richer(self, scene: ArrayScene) -> Iterator[ArrayScene]:
        for kind in further_kinds(scene, self.manifold, self.bins):
            base = scene.without_effect(_RIVALS[kind]) if kind in _RIVALS else scene
            start = base.with_effect(kind, self.bins.squares.shape[1])
            if self.clock.expired:
                return
            if kind is EffectKind.links or (self._may_win(start) and self._is_promising(start, kind)):
                yield start
        # A recording's plain floors have a diffuse field, so a shaped one is dear to try and seldom needed.
        is_worth_trying = not self._is_wide or scene.ambient or len(scene) >= _MANY
        if self.bins.snapshots > 1 and is_worth_trying:
            yield from self._with_fields(scene, self.observation.ambient.finer(scene.ambient))

    def _linked(self, scene: ArrayScene) -> Iterator[ArrayScene]:
        if EffectKind.links in further_kinds(scene, self.manifold, self.bins):
            yield scene.with_effect(EffectKind.links, self.bins.squares.shape[1])

    def _splits(self, scene: ArrayScene) -> Iterator[ArrayScene]:
        """Two close sources that are coherent and in phase leave no peak near either: try the strongest as two."""
        scene = scene.ranked()
        place, box, variances = scene.frequencies[0], scene.boxes[0], scene.variances.copy()
        variances[:, 0] /= 2
        for step in np.diag(_SPLIT / self.lengths)[[*self.manifold.axes]]:
            left, right = np.clip(
                [place - step, place + step], self.observation.lower[box], self.observation.upper[box]
            )
            if (left != right).any():
                pair = replace(scene, variances=variances).moved(0, left, box).added(right, box, variances[:, 0])
                yield next(self._linked(pair), pair)

    def _may_be_effect(self, fit: ArrayFit) -> bool:
        """Whether some of its sources may only stand for errors of the sensors."""
        powers = fit.sources.powers.sum(axis=0)
        return len(fit) > 0 and (powers.min() < FAINT * powers.max() or 2 * len(fit) > fit.sensors)

    def _enlargements(self, fit: ArrayFit) -> Iterator[ArrayScene]:
        """Likeliest first: a source, the same with links, a split, a source at another peak, and an effect."""
        additions, is_adequate = self._additions(fit), self._is_adequate(fit)
        has_room = len(fit) < self.most and (EffectKind.links not in fit.sources.effects or len(fit) + 1 < fit.sensors)
        first, start = next(additions, (0.0, None)) if has_room else (0.0, None)
        # With fewer snapshots than sensors, a source gains far more than its peak promises.
        is_foreseen = is_adequate or (self._is_wide and self.bins.snapshots >= fit.sensors)
        if start is None or (is_foreseen and first < -self.penalties[0] / 2):
            return
        yield start
        if self._is_wide:
            if len(fit) == _MANY:
                yield from self._richer(fit.sources)
            return
        larger = self.fits[-1]
        if len(fit) < len(larger) < self.bins.signals:  # more sources are needed, whatever else is
            return
        yield from self._linked(larger.sources)
        if len(fit) and (self._may_be_effect(larger) or self.score(larger) > self.score(fit)):
            yield from self._splits(fit.sources)
        yield from (other for surplus, other in additions if surplus > _SECOND * first or first < 0)
        if is_adequate or len(larger) <= self.bins.signals:
            return
        if self._may_be_effect(larger) or (len(larger) - self.bins.signals) % _MANY == 0:
            yield from self._richer(fit.sources)

    def _larger(self, fit: ArrayFit) -> Iterator[ArrayScene]:
        for start in self._enlargements(fit) if self._is_new("grow", fit) else ():
            yield start
            if self.clock.expired or self._is_adequate(self.fits[-1]):
                return

    def _patience(self, fit: ArrayFit) -> int:
        """Sources that hide each other leave a gross misfit."""
        if self._is_wide:
            return 1
        return super()._patience(fit) if adequacy(fit).dispersion > _HIDING or fit.sensors <= _FEW else TRIED

    def _without(self, fit: ArrayFit, rank: int) -> ArrayScene:
        """Without the weakest source, or the next one."""
        dropped = np.argsort(np.log1p(fit.strengths).sum(axis=0), kind="stable")[rank]
        return fit.sources[np.delete(np.arange(len(fit)), dropped)]

    def _smaller(self, fit: ArrayFit) -> Iterator[ArrayScene]:
        is_hopeless = (
            len(fit) < len(self.best) and self.score(fit) > self.score(self.best) + _LAGGING * self.penalties[0]
        )
        is_known = (
            len(fit) == 1 and not fit.sources.ambient and EffectKind.levels not in fit.sources.effects
        )  # the first fit
        if len(fit) == 0 or is_known or is_hopeless or not self._is_new("shrink", fit):
            return
        for rank in range(TRIED if len(fit) > 2 and not self._is_wide else 1):
            if self._may_win(start := self._without(fit, rank)):
                yield start

    def _exchange(self, fit: ArrayFit) -> None:
        """Also try the fit without each of its effects; and each effect on it, or in place of its weaker sources."""
        if not self._is_new("exchange", fit):
            return
        super()._exchange(fit)
        scene, is_adequate = fit.sources, self._is_adequate(fit)
        self._step(scene.without_effect(kind) for kind in scene.effects)
        self._step(self._with_fields(scene, self.observation.ambient.coarser(scene.ambient)))
        if not is_adequate:
            self._step(self._richer(scene))
        if EffectKind.links in scene.effects and scene.gain_error:
            self._enrich_plain()
        if self._is_doubtful(fit):
            self._enrich_smaller(fit)

    def _is_doubtful(self, fit: ArrayFit) -> bool:
        """Whether fewer sources and an effect may do better."""
        if self._may_be_effect(fit) or (EffectKind.links in fit.sources.effects and len(fit) > 2):
            return True
        if self._is_wide:
            return False
        return not self._is_adequate(fit) or fit.strengths.min(initial=1) < 1 or self._is_near(len(fit) - 1, fit)

    def _is_near(self, count: int, fit: ArrayFit) -> bool:
        smaller = self._best_of(count)
        return smaller is not None and self.score(smaller) < self.score(fit) + _HOPELESS * self.penalties[0]

    def _enrich_plain(self) -> None:
        """Links that were taken too soon can hide errors of response: try those on a source for each clear signal."""
        plain = (fit for fit in self.fits if len(fit) == self.bins.signals and not fit.sources.effects)
        if (fit := min(plain, key=self.score, default=None)) is not None and self._is_new("enrich", fit):
            self._step(self._richer(fit.sources))

    def _enrich_smaller(self, fit: ArrayFit) -> None:
        for count in reversed(range(len(fit))):
            if (smaller := self._best_of(count)) is None:
                continue
            if self._is_new("enrich", smaller):
                self._step(self._richer(smaller.sources))
            if not self._is_near(count, fit):
                return

    def _best_of(self, count: int) -> ArrayFit | None:
        return min((fit for fit in self.fits if len(fit) == count), key=self.score, default=None)

    def _gathered(
        self, fit: ArrayFit, frequencies: np.ndarray, boxes: np.ndarray, powers: np.ndarray, white: float
    ) -> ArrayScene:
        return ArrayScene(
            frequencies, boxes, np.append(powers, max(white, KEPT_NOISE * fit.sources.variances[0, len(fit)]))[None]
        )

    def _coherent_start(self, fit: ArrayFit) -> None:
        """From the peaks of a sparse spectrum, with links; and with gains too if the fit has them."""
        scan, square = self._scans[-1], self.bins.squares[0]
        if self.clock.expired or scan.atoms.size * fit.sensors > LARGEST_SCAN:
            return
        noise = max(float(fit.noise[0]), FAINT**2)
        powers = sparse_powers(square, scan.atoms[:, 0], noise)
        rows = scan_maxima(powers, scan.nodes)[: min(self.most, 2 * fit.sensors // 3)]
        rows = rows[powers[rows] > FAINT**2 * powers.max()]
        places = scan.nodes.reshape(-1, len(self.lengths))[rows]
        start = self._gathered(fit, places, np.full(len(rows), scan.box), powers[rows], noise)
        for linked in self._linked(start):
            self._shrink(self._fit(linked))
            if EffectKind.gains in fit.sources.effects:
                self._shrink(self._fit(linked.with_effect(EffectKind.gains, fit.sensors)))
            self._settle()

    def _echo_start(self, fit: ArrayFit) -> None:
        """What passes for errors of the sensors may be echoes that a greedy search missed."""
        scan = self._scans[-1]
        if scan.atoms.size * fit.sensors > LARGEST_SCAN:
            return
        for start in echoes(self.bins.squares[0], scan, self.most):
            if self.clock.expired or self._is_adequate(self._fit(start)):
                return

    def run(self) -> ArrayFit:
        variances = np.zeros(self.bins.floors.shape[:2])
        variances[:, 0] = 1
        empty = self._fit(ArrayScene(np.zeros((0, len(self.lengths))), np.zeros(0, np.intp), variances))
        self._settle()
        if self._is_wide:
            return self.best
        if 2 * len(self.best) >= empty.sensors or not self._is_adequate(self.best):
            for regions in sorted({len(self.prior), len(self._scans)}):
                self._all_at_once(empty, regions)
                self._settle()
        effects = self.best.sources.effects
        has_echoes = EffectKind.links in effects and len(self.best) > 2
        if EffectKind.gains in effects or has_echoes or not self._is_adequate(self.best):
            if self.best.sources.gain_error and self.bins.signals == 1:
                self._echo_start(self.best)
            self._coherent_start(self.best)
        self._done.clear()
        self._discount()
        return self.best
