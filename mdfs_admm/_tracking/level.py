"""The noise's size and colour, learnt from the residuals of the frames so far."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mdfs_admm._geometry.base import Spectrum
from mdfs_admm._model.floor import Floor, Profile

# The noise is averaged over about this many frames.
_MEMORY = 30
# A frame whose noise is this many deviations from the average has a noise of its own, and starts a new average.
_CHANGE = 4.0
# The floor is the median over blocks of this many nodes, which one line cannot lift. An axis needs this many blocks.
_BLOCK, _FEWEST_BLOCKS = 24, 3
# Even a sure ripple of the floor's logarithm changes no decision if it is below this.
_RIPPLE = 0.15
# Red noise rises towards zero as a power of the frequency, between these two.
_RED = (0.7, 3.0)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Of one axis of a scan. `members` has a row of nodes for each, in rising order of frequency."""

    axis: int
    nodes: np.ndarray
    members: np.ndarray
    real: bool

    @classmethod
    def of(cls, spectrum: Spectrum, real: bool) -> list["Blocks"]:
        """For the axes that are long enough to show a colour."""
        found = []
        for axis, nodes in enumerate(spectrum.nodes):
            if (count := len(nodes) // _BLOCK) >= _FEWEST_BLOCKS:
                members = (np.arange(count) * len(nodes) // count)[:, None] + np.arange(_BLOCK)
                found.append(cls(axis, nodes, np.argsort(nodes)[members], real))
        return found

    @cached_property
    def centres(self) -> np.ndarray:
        return self.nodes[self.members].mean(axis=1)

    @cached_property
    def step(self) -> float:
        """Half a bin."""
        return float(self.nodes[1] - self.nodes[0])

    def notches(self, fitted: np.ndarray) -> np.ndarray:
        """The nodes within about a bin of these frequencies, or of a real signal's baseline."""
        if self.real:
            fitted = np.concatenate([fitted, -fitted, [0]])
        places = np.rint((fitted - self.nodes[0]) % 1 / self.step).astype(np.intp)[:, None] + np.arange(-2, 3)
        places %= round(1 / self.step)
        return places[places < len(self.nodes)]

    def medians(self, values: np.ndarray) -> np.ndarray:
        """Of each block's finite values, or between those of its neighbours where it has few."""
        ranked = np.sort(values[self.members], axis=1)
        counts, rows = (ranked < np.inf).sum(axis=1), np.arange(len(ranked))
        medians = (ranked[rows, counts // 2] + ranked[rows, (counts - 1) // 2]) / 2
        if (is_empty := counts < _BLOCK // 3).any():
            medians[is_empty] = 1 if is_empty.all() else np.interp(rows[is_empty], rows[~is_empty], medians[~is_empty])
        return medians

    def profile(self, logs: np.ndarray, doubt: float) -> Profile:
        """Through the blocks' levels. Red noise is too steep near zero for blocks, so its slope is continued there."""
        centres, nodes, values = self.centres, [], []
        for side in np.flatnonzero(centres > 8 * self.step), np.flatnonzero(centres < -8 * self.step)[::-1]:
            if len(side) < 2 or abs(near := centres[side[0]]) > 1.5 * _BLOCK * self.step:
                continue
            ratio = centres[side[1]] / near
            if (slope := (logs[side[0]] - logs[side[1]]) / math.log(ratio)) > _RED[0]:
                octaves = np.arange(1, math.log2(abs(near) / self.step))
                nodes += [near * math.sqrt(ratio), *near / 2**octaves]
                values += [
                    logs[side[:2]].mean(),
                    *logs[side[0]] + min(slope + 2 * doubt, _RED[1]) * math.log(2) * octaves,
                ]
        if nodes:
            is_kept = np.abs(centres) > 8 * self.step
            centres, logs = np.append(centres[is_kept], nodes), np.append(logs[is_kept], values)
            centres, logs = np.sort(centres), logs[np.argsort(centres)]
        return Profile(self.axis, centres, logs, self.real and self.nodes.min() >= 0)


@dataclass(frozen=True, eq=False)
class Level:
    """`floor` has its size from residuals that were worth `freedom` complex numbers. It `is_new` if they are one.

    For each axis, `shapes` has the mean over `frames` of the logarithm of each block's level, about their own mean.
    """

    floor: Floor
    freedom: float = 0.0
    is_new: bool = False
    shapes: dict[int, np.ndarray] = field(default_factory=dict)
    frames: int = 0

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        return self.floor(frequencies) if self.floor.profiles else np.full(len(frequencies), self.floor.variance)

    @property
    def mean(self) -> float:
        """The variance of a sample."""
        logs = [own(np.linspace(own.nodes[0], own.nodes[-1], 256)) for own in self.floor.profiles]
        return self.floor.variance * math.prod(float(np.exp(own).mean()) for own in logs)

    def is_like(self, other: "Level") -> bool:
        """Whether a fit under one serves under the other."""
        return 0.6 < self.floor.variance / other.floor.variance < 1.6

    def coloured_by(
        self, power: np.ndarray, axes: list[Blocks], snapshots: int, fitted: np.ndarray
    ) -> tuple["Level", tuple[float, float] | None]:
        """With one more residual's scan in its colour. If there is any, also that residual's size and its worth.

        The fit has taken the noise away at the `fitted` frequencies.
        """
        frames, known = min(self.frames + 1, _MEMORY), {own.axis: own for own in self.floor.profiles}
        shapes, profiles, means, worth = {}, [], [], math.inf
        for blocks in axes:
            axis, count = blocks.axis, len(blocks.members)
            others = tuple(other for other in range(power.ndim) if other != axis and power.shape[other] > 1)
            looks = snapshots * max(1.0, power.size / len(blocks.nodes) / 2 ** len(others))
            values, expected = (power.mean(axis=others) if others else power).astype(float).ravel(), 0.0
            if not others:
                values[blocks.notches(fitted[:, axis])] = np.inf
            if axis in known:  # a notch in a slope would shift the median
                values *= np.exp(-known[axis](blocks.nodes))
                expected = known[axis](blocks.centres)  # type: ignore[assignment]
            own = np.log(blocks.medians(values) / (1 - 1 / (9 * looks)) ** 3 + 1e-300) + expected
            mean, before = float(own.sum()) / count, self.shapes.get(axis, 0.0)
            shapes[axis] = shape = before + (own - mean - before) / frames
            doubt = math.sqrt(4 / (_BLOCK * looks * frames))
            if np.abs(shape).max() > max((math.sqrt(2 * math.log(count)) + 2.5) * doubt, _RIPPLE):
                profiles.append(blocks.profile(shape + doubt, doubt))
                means.append(mean)
                worth = min(worth, count * _BLOCK * looks / 4)
        level = Level(Floor(self.floor.variance, tuple(profiles)), self.freedom, False, shapes, frames)
        if not profiles:
            return level, None
        overall = math.log(float(power.mean()) + 1e-300) if len(means) > 1 else 0.0
        return level, (math.exp(sum(means) - (len(means) - 1) * overall), worth)

    def sized_by(self, variance: float, freedom: float) -> "Level":
        """With one more residual in its size."""
        known, own = self.floor.variance, self.floor.profiles
        if not self.freedom or abs(math.log(variance / known)) > _CHANGE * math.sqrt(1 / freedom + 1 / self.freedom):
            return Level(Floor(variance, own), freedom, True, self.shapes, min(self.frames, 3))
        total = min(self.freedom + freedom, _MEMORY * freedom)
        return replace(
            self, floor=Floor(known + (variance - known) * freedom / total, own), freedom=total, is_new=False
        )
