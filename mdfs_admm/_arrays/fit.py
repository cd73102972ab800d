"""A scene beside an array's covariances: the stochastic likelihood, summed over the bins.

Each bin's powers and noise are fitted in the kernel, so the unknowns that remain are those that the bins share: the
directions, axis by axis, and then the effects. An effect is integrated out over its prior, by Laplace's method.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mdfs_admm._arrays import kernels
from mdfs_admm._arrays.bins import Bins
from mdfs_admm._arrays.manifold import Manifold
from mdfs_admm._arrays.scene import Effect, Kind, Scene
from mdfs_admm._fit.covariance import LONGEST_STEP, Expansion, Fitted, covariance_root

# No step changes a link, or the logarithm of a gain or a level, by more than this.
_LONGEST_CHANGE = 0.7


@dataclass(frozen=True, eq=False)
class Observation:
    """`lower` and `upper` bound a source in each box, and in their last row one outside the prior."""

    manifold: Manifold
    bins: Bins
    lower: np.ndarray
    upper: np.ndarray


class ArrayFit(Fitted):
    """The variances are fitted until all bins together could gain less than `tolerance`."""

    def __init__(self, observation: Observation, scene: Scene, tolerance: float) -> None:
        bins, effects = observation.bins, scene.effects
        self.observation, self.tolerance, self.weight = observation, tolerance, bins.snapshots
        self.sensors, self.numbers = bins.squares.shape[1], bins.squares.size
        self.jets, self._floors = observation.manifold.jets(scene.frequencies, slopes=True), bins.floors
        self._gains = np.exp(effects[Kind.gains].values.view(complex)) if Kind.gains in effects else None
        if self._gains is not None:
            self.jets *= self._gains
        if Kind.levels in effects:
            self._floors = bins.floors.copy()
            self._floors[:, 0] *= np.exp(effects[Kind.levels].values)
        self._columns = scene.mixing.T @ self.jets[:, 0] if Kind.links in effects else self.jets[:, 0]
        self._whiteners, self._surpluses = np.zeros((2, *bins.squares.shape), complex)
        self._whitened, variances = np.empty(bins.floors.shape, complex), scene.variances.copy()
        given = bins.squares, self._columns.conj(), self._floors, bins.least, tolerance / self.weight / len(variances)
        self.cost = self.weight * kernels.settle(*given, variances, self._whiteners, self._surpluses, self._whitened)
        self.cost += sum(values @ values / (2 * spread**2) for values, spread in effects.values())
        self.sources: Scene = Scene(scene.frequencies, scene.boxes, variances, effects)
        self.whitener, self._angles = self._whiteners[0], observation.manifold.axes * len(scene)

    def at(self, sources: Scene) -> Self:
        return type(self)(self.observation, sources, self.tolerance)

    @cached_property
    def _parts(self) -> dict[Kind, slice]:
        """Each effect's unknowns."""
        parts, start = {}, self._angles
        for kind, effect in self.sources.effects.items():
            parts[kind], start = slice(start, start + len(effect.values)), start + len(effect.values)
        return parts

    def after(self, change: np.ndarray) -> Self:
        scene, axes = self.sources, self.observation.manifold.axes
        frequencies = scene.frequencies.copy()
        frequencies[:, :axes] += change[: self._angles].reshape(axes, -1).T
        effects = {
            kind: Effect(own.values + change[self._parts[kind]], own.spread) for kind, own in scene.effects.items()
        }
        return self.at(Scene(frequencies, scene.boxes, scene.variances, effects))

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        own, scene = self.observation, self.sources
        axes, longest = own.manifold.axes, LONGEST_STEP / max(own.manifold.bins, 8)
        count = self._angles + sum(len(effect.values) for effect in scene.effects.values())
        lowest, highest = np.full(count, -_LONGEST_CHANGE), np.full(count, _LONGEST_CHANGE)
        below, above = scene.frequencies - own.lower[scene.boxes], own.upper[scene.boxes] - scene.frequencies
        lowest[: self._angles] = -np.minimum(np.maximum(below.T[:axes], 0), longest).ravel()
        highest[: self._angles] = np.minimum(np.maximum(above.T[:axes], 0), longest).ravel()
        return lowest, highest

    def _pairs(self, kind: Kind, driven: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The u and v of each of an effect's unknowns. `driven` has each column times its variance."""
        own = np.broadcast_to(np.eye(self.sensors), self._whiteners.shape)
        if kind is Kind.levels:
            return self._floors[:, 0] * (self.sources.variances[:, len(self), None, None] / 2), own
        if kind is Kind.gains:
            first = self._columns.conj().transpose(0, 2, 1) @ driven
        else:
            later, earlier = np.nonzero(np.tri(len(self), k=-1))
            first, own = driven[:, earlier], self.jets[:, 0, later]
        second = np.repeat(own + 0j, 2, axis=1)
        second[:, 1::2] *= 1j
        return np.repeat(first, 2, axis=1), second

    @cached_property
    def _curvature(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows and the two results of `kernels.curvature`."""
        scene, axes = self.sources, self.observation.manifold.axes
        driven = self._columns * scene.variances[:, : len(self), None]
        pairs = [self._pairs(kind, driven) for kind in scene.effects]
        first = [scene.mixing.conj() @ driven if Kind.links in scene.effects else driven] * axes + [u for u, _ in pairs]
        second = [self.jets[:, 1 + axis] for axis in range(axes)] + [v for _, v in pairs]
        rows = (np.concatenate([*first, *second, self._columns], axis=1) @ self._whiteners.transpose(0, 2, 1)).conj()
        size = (rows.shape[1] - len(self)) // 2 + scene.variances.shape[1] + 1
        tables, reduced = np.zeros((2, len(rows), size, size))
        kernels.curvature(rows, self._whitened, self._surpluses, scene.variances, tables, reduced)
        return rows, tables, reduced

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        summed, last = self.weight * self._curvature[2].sum(axis=0), -1 - self.sources.variances.shape[1]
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
        return covariance_root(self.information, np.flatnonzero(lowest < highest))

    @cached_property
    def _determined(self) -> dict[Kind, float]:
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

    def respread(self) -> Scene:
        """With each effect's likeliest spread, by MacKay's update."""
        effects = {}
        if not self.sources.effects:
            return self.sources
        for kind, (values, _) in self.sources.effects.items():
            spread = np.sqrt(values @ values / max(self._determined[kind], 1e-9))
            effects[kind] = Effect(values, min(max(spread, kind.value[0]), kind.value[2]))
        return replace(self.sources, effects=effects)

    def scatter(self) -> np.ndarray:
        """The variance of each unknown that the bins' disagreement implies: Huber's sandwich."""
        pulls = self.weight * self._curvature[2][:, : len(self.gradient), -1]
        return (((pulls - pulls.mean(axis=0)) @ self.root @ self.root.T) ** 2).sum(axis=0)

    @cached_property
    def _inverses(self) -> np.ndarray:
        """Of each bin's information, with what the other bins know of the shared unknowns."""
        (_, tables, reduced), shared = self._curvature, len(self.gradient)
        own = tables[:, :-1, :-1].copy()
        own[:, :shared, :shared] += self.information / self.weight - reduced[:, :shared, :shared]
        scales = 1 / np.sqrt(np.abs(np.einsum("bii->bi", own)) + 1e-30)
        scales[:, shared:] *= self.sources.variances > 0
        products = scales[:, :, None] * scales[:, None]
        return np.linalg.inv(own * products + 1e-9 * np.eye(own.shape[1])) * products

    def prospects(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`atoms` has the shape (nodes, bins, sensors). The gain allows for all other unknowns to follow."""
        rows, shared = self._curvature[0], len(self.gradient)
        whiteners = self._whiteners if self._gains is None else self._whiteners * self._gains
        whitened = whiteners @ atoms.transpose(1, 2, 0)
        products, mirrored = rows @ whitened, whitened.conj()
        forms = np.concatenate([self._whitened, self._surpluses[:, None]], axis=1) @ whitened[:, None]
        forms = np.einsum("bfmn,bmn->bfn", forms, mirrored).real
        crossed = (products[:, :shared] * products[:, shared : 2 * shared].conj()).real
        overlaps = np.concatenate([2 * crossed, np.abs(products[:, 2 * shared :]) ** 2, forms[:, :-1]], axis=1)
        own = np.einsum("bmn,bmn->bn", whitened, mirrored).real ** 2
        own += 1e-30 * own.max() + 1e-300
        novel = np.maximum(own - np.einsum("bun,bun->bn", self._inverses @ overlaps, overlaps), 1e-4 * own)
        pulls = np.maximum(forms[:, -1], 0)
        ratios = pulls / np.sqrt(novel)
        return self.weight * (ratios - np.log1p(ratios)).sum(axis=0), (pulls / own).T

    def expansion(self) -> Expansion:
        return Expansion(self._whitened[0, :1], self._surpluses[0] + np.eye(self.sensors), self.weight, False)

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
