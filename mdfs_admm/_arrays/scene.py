"""What is fitted to an array's data: sources, noise, and the effects that the data demand."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfs_admm._model.components import OUTSIDE


class Kind(Enum):
    """An effect is many unknowns with one Gaussian prior. The value has its least, first and greatest spread."""

    links = (0.03, 0.7, 1.0)  # how much of each stronger source's signal a source repeats; complex
    gains = (1e-4, 0.1, 0.3)  # the logarithm of each sensor's gain; complex
    levels = (0.03, 0.5, 3.0)  # the logarithm of each sensor's share of the white noise


class Effect(NamedTuple):
    values: np.ndarray
    spread: float


@dataclass(frozen=True, eq=False)
class Scene:
    """`frequencies` has a direction for each source. `variances` has a row per bin: the sources', then the floors'.

    With links the sources' covariance is L·diag(variances)·Lᴴ, so a coherent source has no variance of its own.
    """

    frequencies: np.ndarray
    boxes: np.ndarray
    variances: np.ndarray
    effects: dict[Kind, Effect] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.boxes)

    @cached_property
    def inside(self) -> int:
        return int(np.count_nonzero(self.boxes != OUTSIDE))

    @cached_property
    def mixing(self) -> np.ndarray:
        """L, which is lower triangular with a unit diagonal."""
        mixing = np.eye(len(self), dtype=complex)
        if Kind.links in self.effects:
            mixing[np.tri(len(self), k=-1, dtype=bool)] = self.effects[Kind.links].values.view(complex)
        return mixing

    @cached_property
    def powers(self) -> np.ndarray:
        """A row per bin."""
        own = self.variances[:, : len(self)]
        return own @ np.abs(self.mixing.T) ** 2 if Kind.links in self.effects else own

    @property
    def gain_error(self) -> float:
        """The RMS relative error of a complex gain."""
        return math.sqrt(2) * float(self.effects[Kind.gains].spread) if Kind.gains in self.effects else 0.0

    def _with_links(self, links: np.ndarray) -> dict[Kind, Effect]:
        return self.effects | {Kind.links: Effect(links.view(float), self.effects[Kind.links].spread)}

    def __getitem__(self, rows: np.ndarray) -> "Scene":
        """These sources, in this order."""
        powers, effects = self.powers[:, rows], self.effects
        if Kind.links in effects and powers.size > 1:
            own = self.mixing[rows]
            square = (own * self.variances[0, : len(self)]) @ own.conj().T
            factor = np.linalg.cholesky(square + np.diag(1e-13 * powers[0] + 1e-200))
            powers = factor.diagonal().real[None] ** 2
            effects = self._with_links((factor / factor.diagonal())[np.tri(len(factor), k=-1, dtype=bool)])
        else:
            effects = {kind: effect for kind, effect in effects.items() if kind is not Kind.links}
        variances = np.hstack([powers, self.variances[:, len(self) :]])
        return Scene(self.frequencies[rows], self.boxes[rows], variances, effects)

    def added(self, frequency: np.ndarray, box: int, powers: np.ndarray) -> "Scene":
        effects, count = self.effects, len(self)
        if Kind.links in effects:
            effects = self._with_links(np.append(effects[Kind.links].values, np.zeros(2 * count)))
        variances = np.concatenate([self.variances[:, :count], powers[:, None], self.variances[:, count:]], axis=1)
        return Scene(np.vstack([self.frequencies, frequency]), np.append(self.boxes, box), variances, effects)

    def moved(self, row: int, frequency: np.ndarray, box: int) -> "Scene":
        frequencies, boxes = self.frequencies.copy(), self.boxes.copy()
        frequencies[row], boxes[row] = frequency, box
        return replace(self, frequencies=frequencies, boxes=boxes)

    def ranked(self) -> "Scene":
        """Strongest first, so that no link need be large; and without the sources that have no power."""
        powers = self.powers.sum(axis=0)
        rows = np.argsort(-powers, kind="stable")[: np.count_nonzero(powers)]
        return self if len(rows) == len(self) and (rows[1:] > rows[:-1]).all() else self[rows]

    def with_effect(self, kind: Kind, sensors: int) -> "Scene":
        scene = self.ranked()
        count = {Kind.links: len(scene) * (len(scene) - 1), Kind.gains: 2 * sensors, Kind.levels: sensors}[kind]
        return replace(scene, effects=scene.effects | {kind: Effect(np.zeros(count), kind.value[1])})

    def without_effect(self, kind: Kind) -> "Scene":
        variances = np.hstack([self.powers, self.variances[:, len(self) :]]) if kind is Kind.links else self.variances
        effects = {other: effect for other, effect in self.effects.items() if other is not kind}
        return Scene(self.frequencies, self.boxes, variances, effects)
