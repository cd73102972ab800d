"""A scene beside an array's covariances: the stochastic likelihood, summed over the bins.

Each bin's powers and noise are fitted in the kernel, so the unknowns that remain are those that the bins share: the
places, axis by axis, and then the effects. An effect is integrated out over its prior, by Laplace's method.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.fit.covariance import (
    LEAST_NOVELTY,
    LONGEST_STEP,
    NO_INFORMATION,
    Expansion,
    Fitted,
    covariance_root,
)
from mdfs_admm._estimators.arrays import kernels
from mdfs_admm._estimators.arrays.ambient import Ambient
from mdfs_admm._estimators.arrays.bins import Bins
from mdfs_admm._estimators.arrays.derivatives import Derivatives, derivatives
from mdfs_admm._estimators.arrays.manifold import FRONT_RATE, Manifold
from mdfs_admm._estimators.arrays.scene import SHIFTS, ArrayScene, Effect, EffectKind

# No step changes a link, or the logarithm of a gain or a level, by more than this.
_LONGEST_CHANGE = 0.7
# Even a tiny array's response is taken to change within this share of a period.
FEWEST_BINS = 8
# A scan goes in batches of about this many numbers.
_BATCH = 1 << 20
# Added to an information with a unit diagonal, and the least count of determined unknowns.
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Observation:
    """`lower` and `upper` bound a source in each box, and in their last row one outside the prior."""

    manifold: Manifold
    bins: Bins
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def ambient(self) -> Ambient:
        return Ambient(self.manifold, self.bins.floors, self.lower[-1])

    @cached_property
    def axes(self) -> np.ndarray:
        return np.array(self.manifold.axes)

    @cached_property
    def longest(self) -> np.ndarray:
        """A step on each coordinate."""
        return LONGEST_STEP / np.maximum(self.manifold.lengths, FEWEST_BINS)


class ArrayFit(Fitted):
    """The variances are fitted until all bins together could gain less than `tolerance`."""

    def __init__(self, observation: Observation, scene: ArrayScene, tolerance: float) -> None:
        bins, effects = observation.bins, scene.effects
        self.observation, self.tolerance, self.weight = observation, tolerance, bins.snapshots
        self.sensors, self.numbers = bins.squares.shape[1], bins.squares.size
        self.axes = observation.manifold.axes
        self._shifts = [kind for kind in effects if kind in SHIFTS]
        self.places = scene.frequencies.copy()
        for kind in self._shifts:
            self.places[:, SHIFTS[kind]] += effects[kind].values / FRONT_RATE
        self.jets = observation.manifold.jets(self.places, (*self.axes, *(SHIFTS[kind] for kind in self._shifts)))
        self._gains = np.exp(effects[EffectKind.gains].values.view(complex)) if EffectKind.gains in effects else None
        if self._gains is not None:
            self.jets *= self._gains
        elif EffectKind.bends in effects:
            self.jets[:, 0] += effects[EffectKind.bends].values.view(complex).reshape(len(scene), -1)
        self._floors = observation.ambient.floors(scene.ambient)
        if EffectKind.levels in effects:
            self._floors = self._floors.copy()
            self._floors[:, 0] *= np.exp(effects[EffectKind.levels].values)
        self._columns = scene.mixing.T @ self.jets[:, 0] if EffectKind.links in effects else self.jets[:, 0]
        self._whiteners, self._surpluses = np.zeros((2, *bins.squares.shape), complex)
        self._whitened, variances = np.empty(self._floors.shape, complex), scene.variances.copy()
        given = bins.squares, self._columns.conj(), self._floors, bins.least, tolerance / self.weight / len(variances)
        self.cost = self.weight * kernels.settle(*given, variances, self._whiteners, self._surpluses, self._whitened)
        self.cost += sum(values @ values / (2 * spread**2) for values, spread in effects.values())
        self.sources: ArrayScene = ArrayScene(scene.frequencies, scene.boxes, variances, effects, scene.ambient)
        self.whitener, self._angles = self._whiteners[0], len(self.axes) * len(scene)

    def at(self, sources: ArrayScene) -> Self:
        return type(self)(self.observation, sources, self.tolerance)

    @cached_property
    def _parts(self) -> dict[EffectKind, slice]:
        """Each effect's unknowns."""
        parts, start = {}, self._angles
        for kind, effect in self.sources.effects.items():
            parts[kind], start = slice(start, start + len(effect.values)), start + len(effect.values)
        return parts

    def after(self, change: np.ndarray) -> Self:
        scene, frequencies = self.sources, self.sources.frequencies.copy()
        frequencies[:, self.observation.axes] += change[: self._angles].reshape(len(self.axes), -1).T
        effects = {
            kind: Effect(own.values + change[self._parts[kind]], own.spread) for kind, own in scene.effects.items()
        }
        return self.at(ArrayScene(frequencies, scene.boxes, scene.variances, effects, scene.ambient))

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        return self._limits

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        own, scene = self.observation, self.sources
        count = self._angles + sum(len(effect.values) for effect in scene.effects.values())
        lowest, highest = np.full(count, -_LONGEST_CHANGE), np.full(count, _LONGEST_CHANGE)
        below, above = scene.frequencies - own.lower[scene.boxes], own.upper[scene.boxes] - scene.frequencies
        below, above = np.minimum(np.maximum([below, above], 0), own.longest).transpose(0, 2, 1).take(own.axes, 1)
        lowest[: self._angles], highest[: self._angles] = -below.ravel(), above.ravel()
        for kind in self._shifts:
            longest = min(FRONT_RATE * own.longest[SHIFTS[kind]], kind.greatest)
            lowest[self._parts[kind]], highest[self._parts[kind]] = -longest, longest
        return lowest, highest

    @cached_property
    def _derivatives(self) -> Derivatives:
        return derivatives(self.sources, self.jets, self._columns, self._floors[:, 0], self._whiteners)

    @cached_property
    def _curvature(self) -> np.ndarray:
        """The two results of `kernels.curvature`."""
        variances = self.sources.variances
        size = len(self._derivatives.pairs) + variances.shape[1] + 1
        tables = np.zeros((2, len(variances), size, size))
        kernels.curvature(*self._derivatives, self._whitened, self._surpluses, variances, *tables)
        return tables

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        summed, last = self.weight * self._curvature[1].sum(axis=0), -1 - self.sources.variances.shape[1]
        gradient, information = -summed[:last, -1], summed[:last, :last]
        for kind, (values, spread) in self.sources.effects.items():
            part = self._parts[kind]
            gradient[part] += values / spread**2
            information[part, part] += np.eye(len(values)) / spread**2
        return gradient, information

    @cached_property
    def gradient(self) -> np.ndarray:
        return self._sums[0]

    @cached_property
    def information(self) -> np.ndarray:
        return self._sums[1]

    @cached_property
    def misfit(self) -> float:
        return self.weight * float(np.vdot(self._surpluses, self._surpluses).real)

    @cached_property
    def root(self) -> np.ndarray:
        lowest, highest = self.limits()
        if len(lowest) and (lowest < highest).all():  # Cholesky is far quicker, where it works
            factor, info = lapack.dpotrf(self.information)
            if info == 0:
                return np.asarray(lapack.dtrtri(factor)[0])
        return covariance_root(self.information, np.flatnonzero(lowest < highest))

    @cached_property
    def _determined(self) -> dict[EffectKind, float]:
        """How many of each effect's unknowns the data fix, rather than the prior."""
        effects = self.sources.effects
        return {
            kind: len(values) - float((self.root[self._parts[kind]] ** 2).sum()) / spread**2
            for kind, (values, spread) in effects.items()
        }

    @cached_property
    def freedom(self) -> float:  # type: ignore[override]
        return self.numbers - np.count_nonzero(self.sources.variances) - self._angles - sum(self._determined.values())

    @cached_property
    def occam(self) -> float:
        """What integrating over the effects adds to the cost."""
        if not self.sources.effects:
            return 0.0
        spreads = sum(len(values) * np.log(spread) for values, spread in self.sources.effects.values())
        return float(np.linalg.slogdet(self.information[self._angles :, self._angles :])[1] / 2 + spreads)

    def respread(self) -> ArrayScene:
        """With each effect's likeliest spread, by MacKay's update."""
        effects = {}
        if not self.sources.effects:
            return self.sources
        for kind, (values, _) in self.sources.effects.items():
            spread = np.sqrt(values @ values / max(self._determined[kind], _RIDGE))
            effects[kind] = Effect(values, min(max(spread, kind.least), kind.greatest))
        return replace(self.sources, effects=effects)

    def variances_from(self, kind: EffectKind) -> np.ndarray:
        """The part of each unknown's variance that comes from what the data leave open of an effect."""
        if kind not in self._parts:
            return np.zeros(len(self.root))
        return ((self.root @ self.root[self._parts[kind]].T) ** 2).sum(axis=1) / self.sources.effects[kind].spread ** 2

    def promise(self, kind: EffectKind) -> tuple[float, float]:
        """For the score test of a new effect: twice what a step should gain, and that χ²'s freedom by chance."""
        return float(((self.gradient @ self.root) ** 2).sum()), self._determined[kind]

    def scatter(self) -> np.ndarray:
        """The variance of each unknown that the bins' disagreement implies: Huber's sandwich."""
        pulls = self.weight * self._curvature[1][:, : len(self.gradient), -1]
        return (((pulls - pulls.mean(axis=0)) @ self.root @ self.root.T) ** 2).sum(axis=0)

    @cached_property
    def _inverses(self) -> np.ndarray:
        """Of each bin's information, with what the other bins know of the shared unknowns."""
        (tables, reduced), shared = self._curvature, len(self.gradient)
        own = tables[:, :-1, :-1].copy()
        own[:, :shared, :shared] += self.information / self.weight - reduced[:, :shared, :shared]
        scales = 1 / np.sqrt(np.abs(np.einsum("bii->bi", own)) + NO_INFORMATION)
        scales[:, shared:] *= self.sources.variances > 0
        products = scales[:, :, None] * scales[:, None]
        return np.linalg.inv(own * products + _RIDGE * np.eye(own.shape[1])) * products

    def prospects(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`atoms` has the shape (nodes, bins, sensors). The gain allows for all other unknowns to follow."""
        step = max(1, _BATCH // (len(self.jets) * (len(self.gradient) + self._whitened[0, :, 0].size)))
        parts = [self._prospects(atoms[start : start + step]) for start in range(0, len(atoms), step)]
        return np.concatenate([gains for gains, _ in parts]), np.concatenate([powers for _, powers in parts])

    def _overlaps(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a new power with each atom, in each bin: its information with each unknown, its own, and its pull."""
        rows, pairs, factors = self._derivatives
        whiteners = self._whiteners if self._gains is None else self._whiteners * self._gains
        whitened = whiteners @ atoms.transpose(1, 2, 0)
        products, mirrored = rows @ whitened, whitened.conj()
        forms = np.concatenate([self._whitened, self._surpluses[:, None]], axis=1) @ whitened[:, None]
        forms = np.einsum("bfmn,bmn->bfn", forms, mirrored).real
        crossed = (factors[:, :, None] * products[:, pairs[:, 0]] * products[:, pairs[:, 1]].conj()).real
        overlaps = np.concatenate([2 * crossed, np.abs(products[:, : len(self)]) ** 2, forms[:, :-1]], axis=1)
        own = np.einsum("bmn,bmn->bn", whitened, mirrored).real ** 2
        return overlaps, own + NO_INFORMATION * own.max() + TINY, forms[:, -1]

    def _prospects(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        overlaps, own, pulls = self._overlaps(atoms)
        novel = np.maximum(own - np.einsum("bun,bun->bn", self._inverses @ overlaps, overlaps), LEAST_NOVELTY * own)
        pulls = np.maximum(pulls, 0)
        ratios = pulls / np.sqrt(novel)
        return self.weight * (ratios - np.log1p(ratios)).sum(axis=0), (pulls / own).T

    def biases(self, atoms: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """How far each shared unknown is moved by a wave that the model lacks: a column for each atom."""
        return np.einsum("b,bun->un", powers, self._inverses[:, : len(self.gradient)] @ self._overlaps(atoms)[0])

    def expansion(self) -> Expansion:
        return Expansion(self._whitened[0, :1], self._surpluses[0] + np.eye(self.sensors), self.weight, False)

    def unexplained(self) -> np.ndarray:
        """R less C, for each bin."""
        factors = np.linalg.inv(self._whiteners)
        return factors @ self._surpluses @ factors.conj().transpose(0, 2, 1)

    @property
    def noise(self) -> np.ndarray:
        """Each bin's variance, at an average sensor."""
        levels = np.einsum("bfii->bf", self._floors).real / self.sensors
        return (self.sources.variances[:, len(self) :] * levels).sum(axis=1)

    @cached_property
    def strengths(self) -> np.ndarray:
        """Each source's power over that of the noise, summed over the sensors: a row per bin."""
        noise = self.noise + self.observation.bins.least
        return self.sources.powers * (np.abs(self.jets[:, 0]) ** 2).sum(axis=2) / noise[:, None]
