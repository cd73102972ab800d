"""What is fitted to an array's data: sources, noise, and the effects that the data demand."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._estimators.arrays.manifold import CURVATURE, SLOWNESS, SPREADING


class EffectKind(Enum):
    """An effect is many unknowns with one Gaussian prior. The value has its least, first and greatest spread.

    No two values may be equal, or Enum would make one kind an alias of the other.
    """

    links = (0.03, 0.7, 1.0)  # how much of each stronger source's signal a source repeats; complex
    gains = (1e-4, 0.1, 0.3)  # the logarithm of each sensor's gain; complex
    bends = (2e-4, 0.1, 0.3)  # an error of each source's response at each sensor, as from misplacement; complex
    levels = (0.03, 0.5, 3.0)  # the logarithm of each sensor's share of the white noise
    slowness = (0.01, 0.1, 0.2)  # each source's relative error of a speed that was given
    curvature = (1e-3, 0.1, 0.5)  # the same of the array's radius over its distance
    spreading = (0.5, 1.0, 1.0)  # the power of the distance by which each source's amplitude falls

    def __init__(self, least: float, first: float, greatest: float) -> None:
        self.least, self.first, self.greatest = least, first, greatest

    __hash__ = object.__hash__  # Enum's own is in Python, and would take a tenth of a small search's time


# The effects that shift a coordinate which is not searched.
SHIFTS = {EffectKind.slowness: SLOWNESS, EffectKind.curvature: CURVATURE, EffectKind.spreading: SPREADING}
# Those with a row of values for each source.
_PER_SOURCE = (EffectKind.bends, *SHIFTS)


class Effect(NamedTuple):
    values: np.ndarray
    spread: float


@dataclass(frozen=True, eq=False)
class ArrayScene:
    """`frequencies` has a place for each source. `variances` has a row per bin: the sources', then the floors'.

    With links the sources' covariance is L·diag(variances)·Lᴴ, so a coherent source has no variance of its own.
    `ambient` is the number of kernels round a turn that make up the ambient field, if there is one.
    """

    frequencies: np.ndarray
    boxes: np.ndarray
    variances: np.ndarray
    effects: dict[EffectKind, Effect] = field(default_factory=dict)
    ambient: int = 0

    @classmethod
    def of_echoes(cls, places: np.ndarray, box: int, amplitudes: np.ndarray, white: float) -> "ArrayScene":
        """One signal, from these places and with these amplitudes, in white noise."""
        rows, count = np.argsort(-np.abs(amplitudes), kind="stable"), len(places)
        mixing, variances = np.zeros((count, count), complex), np.zeros((1, count + 1))
        mixing[:, 0] = amplitudes[rows] / amplitudes[rows[0]]
        variances[0, [0, count]] = abs(amplitudes[rows[0]]) ** 2, white
        links = Effect(mixing[np.tri(count, k=-1, dtype=bool)].view(float), EffectKind.links.first)
        return cls(places[rows], np.full(count, box), variances, {EffectKind.links: links})

    def __len__(self) -> int:
        return len(self.boxes)

    @cached_property
    def inside(self) -> int:
        return int(np.count_nonzero(self.boxes != OUTSIDE))

    @cached_property
    def mixing(self) -> np.ndarray:
        """L, which is lower triangular with a unit diagonal."""
        mixing = np.eye(len(self), dtype=complex)
        if EffectKind.links in self.effects:
            mixing[np.tri(len(self), k=-1, dtype=bool)] = self.effects[EffectKind.links].values.view(complex)
        return mixing

    @cached_property
    def powers(self) -> np.ndarray:
        """A row per bin."""
        own = self.variances[:, : len(self)]
        return own @ np.abs(self.mixing.T) ** 2 if EffectKind.links in self.effects else own

    @property
    def gain_error(self) -> float:
        """The RMS relative error of a sensor's complex response."""
        spreads = [
            effect.spread for kind, effect in self.effects.items() if kind in (EffectKind.gains, EffectKind.bends)
        ]
        return math.sqrt(2) * math.hypot(*spreads)

    def _with_links(self, links: np.ndarray) -> dict[EffectKind, Effect]:
        return self.effects | {EffectKind.links: Effect(links.view(float), self.effects[EffectKind.links].spread)}

    def __getitem__(self, rows: np.ndarray) -> "ArrayScene":
        """These sources, in this order."""
        powers, effects = self.powers[:, rows], self.effects
        if EffectKind.links in effects and powers.size > 1:
            own = self.mixing[rows]
            square = (own * self.variances[0, : len(self)]) @ own.conj().T
            factor = np.linalg.cholesky(square + np.diag(1e-13 * powers[0] + 1e-200))
            powers = factor.diagonal().real[None] ** 2
            effects = self._with_links((factor / factor.diagonal())[np.tri(len(factor), k=-1, dtype=bool)])
        else:
            effects = {kind: effect for kind, effect in effects.items() if kind is not EffectKind.links}
        for kind in [kind for kind in _PER_SOURCE if kind in effects]:
            values, spread = effects[kind]
            effects[kind] = Effect(values.reshape(len(self), -1)[rows].ravel(), spread)
        effects = {kind: effect for kind, effect in effects.items() if len(effect.values)}
        variances = np.hstack([powers, self.variances[:, len(self) :]])
        return ArrayScene(self.frequencies[rows], self.boxes[rows], variances, effects, self.ambient)

    def added(self, frequency: np.ndarray, box: int, powers: np.ndarray) -> "ArrayScene":
        effects, count = dict(self.effects), len(self)
        if EffectKind.links in effects:
            effects = self._with_links(np.append(effects[EffectKind.links].values, np.zeros(2 * count)))
        for kind in [kind for kind in _PER_SOURCE if kind in effects]:
            values, spread = effects[kind]
            effects[kind] = Effect(np.append(values, np.zeros(len(values) // count)), spread)
        variances = np.concatenate([self.variances[:, :count], powers[:, None], self.variances[:, count:]], axis=1)
        frequencies, boxes = np.vstack([self.frequencies, frequency]), np.append(self.boxes, box)
        return ArrayScene(frequencies, boxes, variances, effects, self.ambient)

    def moved(self, row: int, frequency: np.ndarray, box: int) -> "ArrayScene":
        frequencies, boxes = self.frequencies.copy(), self.boxes.copy()
        frequencies[row], boxes[row] = frequency, box
        return replace(self, frequencies=frequencies, boxes=boxes)

    def ranked(self) -> "ArrayScene":
        """Strongest first, so that no link need be large; and without the sources that have no power."""
        powers = self.powers.sum(axis=0)
        rows = np.argsort(-powers, kind="stable")[: np.count_nonzero(powers)]
        return self if len(rows) == len(self) and (rows[1:] > rows[:-1]).all() else self[rows]

    def size_of(self, kind: EffectKind, sensors: int) -> int:
        """The real unknowns of an effect."""
        count = len(self)
        sizes = {
            EffectKind.links: count * (count - 1),
            EffectKind.gains: 2 * sensors,
            EffectKind.bends: 2 * sensors * count,
            EffectKind.levels: sensors,
        }
        return sizes.get(kind, count)

    def with_effect(self, kind: EffectKind, sensors: int) -> "ArrayScene":
        scene = self.ranked()
        count = scene.size_of(kind, sensors)
        return replace(scene, effects=scene.effects | {kind: Effect(np.zeros(count), kind.first)})

    def without_effect(self, kind: EffectKind) -> "ArrayScene":
        variances = (
            np.hstack([self.powers, self.variances[:, len(self) :]]) if kind is EffectKind.links else self.variances
        )
        effects = {other: effect for other, effect in self.effects.items() if other is not kind}
        return replace(self, variances=variances, effects=effects)

    def with_ambient(self, ambient: int, floors: int) -> "ArrayScene":
        """With this field, and so this many floors. The white one starts with half of the noise."""
        noise = self.variances[:, len(self) :].sum(axis=1, keepdims=True)
        shares = np.append(1.0, np.ones(floors - 1) / max(floors - 1, 1))
        variances = np.hstack([self.variances[:, : len(self)], noise * shares / shares.sum()])
        return replace(self, variances=variances, ambient=ambient)
