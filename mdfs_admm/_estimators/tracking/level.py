"""The noise's size and colour, learnt from the residuals of the frames so far."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammaincinv

from mdfs_admm._core.model.floor import Floor, Profile
from mdfs_admm._engine.geometry.base import Spectrum
from mdfs_admm._estimators.tracking.frames import TINY

# The noise is averaged over about this many frames.
_MEMORY = 30
# A frame whose noise is this many deviations from the average has a noise of its own, and starts a new average.
_CHANGE = 4.0
# The floor is the median over blocks of this many nodes, which one line cannot lift. An axis needs this many blocks.
_BLOCK, _FEWEST_BLOCKS = 24, 3
# So many blocks overlap at a node.
_OVERLAP = 4
# A block and its two neighbours.
_NEIGHBOURHOOD = 3
# Even a sure ripple of the floor's logarithm changes no decision if it is below this.
_RIPPLE = 0.15
# A block needs this many nodes for its median. Red noise's slope is read from as many off zero.
_FEWEST_NODES = 8
# The median of a block is worth one look in this many nodes.
_NODES_TO_A_LOOK = 4
# A floor is coloured if a block stands out by this many more deviations than the highest of white noise does.
_COLOURED = 2.5
# Or if its slope is this many deviations from level.
_LEANING = 3.0
# A fit serves under a noise within this factor of its own.
_ALIKE = 1.6
# The colour of a noise that has changed counts for this many frames.
_CARRIED = 3
# A colour is averaged over this many nodes.
_MEAN_NODES = 256
# Red noise rises towards zero as a power of the frequency, between these two.
_RED = (0.7, 3.0)
# It is continued only from a block within this many nodes of zero.
_NEAR_ZERO = 1.5 * _BLOCK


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
            if len(nodes) // _BLOCK >= _FEWEST_BLOCKS:
                count = (len(nodes) - _BLOCK) * _OVERLAP // _BLOCK + 1
                members = np.linspace(0, len(nodes) - _BLOCK, count).astype(np.intp)[:, None] + np.arange(_BLOCK)
                found.append(cls(axis, nodes, np.argsort(nodes)[members], real))
        return found

    @cached_property
    def centres(self) -> np.ndarray:
        return self.nodes[self.members].mean(axis=1)

    @cached_property
    def step(self) -> float:
        """Half a bin."""
        return float(self.nodes[1] - self.nodes[0])

    @cached_property
    def lean(self) -> np.ndarray:
        """Weighs the blocks' logarithms into a slope over log frequency, which is as unsure as one of them."""
        logs = np.log(np.maximum(np.abs(self.centres), _FEWEST_NODES * self.step))
        logs -= logs.mean()
        return logs / math.sqrt(_OVERLAP * (logs @ logs) + TINY)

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
        if (is_empty := counts < _FEWEST_NODES).any():
            medians[is_empty] = 1 if is_empty.all() else np.interp(rows[is_empty], rows[~is_empty], medians[~is_empty])
        return medians

    def is_coloured(self, logs: np.ndarray, doubt: float) -> bool:
        """Whether one block stands out, or all of them together lean as a power of the frequency."""
        largest = np.abs(logs).max()
        stands_out = largest > (math.sqrt(2 * math.log(len(logs))) + _COLOURED) * doubt
        leans = abs(logs @ self.lean) > _LEANING * doubt
        return bool(largest > _RIPPLE and (stands_out or leans))

    def profile(self, logs: np.ndarray, doubt: float) -> Profile:
        """Through the highest level of each block and its neighbours, since a median rounds off a plateau's edge."""
        return self._through(maximum_filter1d(logs + doubt, _NEIGHBOURHOOD), logs, doubt)

    def likeliest(self, logs: np.ndarray) -> np.ndarray:
        """At each node. It has no margin, which would push the next frame's medians down."""
        return self._through(logs, logs, 0.0)(self.nodes)

    def _through(self, heights: np.ndarray, logs: np.ndarray, doubt: float) -> Profile:
        """Red noise is too steep near zero for blocks, so the slope of the `logs` is continued there."""
        centres, nodes, values = self.centres, [], []
        is_kept = np.abs(centres) > _FEWEST_NODES * self.step
        for side in np.flatnonzero(is_kept & (centres > 0)), np.flatnonzero(is_kept & (centres < 0))[::-1]:
            if len(side) <= _OVERLAP or abs(near := centres[side[0]]) > _NEAR_ZERO * self.step:
                continue
            slope = (logs[side[0]] - logs[side[_OVERLAP]]) / math.log(centres[side[_OVERLAP]] / near)
            if slope > _RED[0]:
                octaves = np.arange(1, math.log2(abs(near) / self.step))
                nodes += [*near / 2**octaves]
                values += [*heights[side[0]] + min(slope + 2 * doubt, _RED[1]) * math.log(2) * octaves]
        if nodes:
            centres, heights = np.append(centres[is_kept], nodes), np.append(heights[is_kept], values)
            centres, heights = np.sort(centres), heights[np.argsort(centres)]
        return Profile(self.axis, centres, heights, self.real and self.nodes.min() >= 0)


def _means(power: np.ndarray, axes: tuple[int, ...], is_open: np.ndarray | None) -> np.ndarray:
    """Over these axes, of the open nodes. Infinite where there is none."""
    if is_open is None:
        return (power.mean(axis=axes) if axes else power).astype(float).ravel()
    counts = np.broadcast_to(is_open, power.shape).sum(axis=axes).ravel()
    return np.where(counts > 0, power.sum(axis=axes, where=is_open).ravel() / np.maximum(counts, 1), np.inf)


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
        logs = [own(np.linspace(own.nodes[0], own.nodes[-1], _MEAN_NODES)) for own in self.floor.profiles]
        return self.floor.variance * math.prod(float(np.exp(own).mean()) for own in logs)

    def is_like(self, other: "Level") -> bool:
        """Whether a fit under one serves under the other."""
        return 1 / _ALIKE < self.floor.variance / other.floor.variance < _ALIKE

    def coloured_by(
        self, power: np.ndarray, axes: list[Blocks], snapshots: int, fitted: np.ndarray, is_open: np.ndarray | None
    ) -> tuple["Level", tuple[float, float] | None]:
        """With one more residual's scan in its colour. If there is any, also that residual's size and its worth.

        The fit has taken the noise away at the `fitted` frequencies, and the clutter wherever the scan `is_open` not.
        """
        frames, known = min(self.frames + 1, _MEMORY), {own.axis for own in self.floor.profiles}
        shapes, profiles, means, worth = {}, [], [], math.inf
        for blocks in axes:
            axis, count = blocks.axis, len(blocks.members)
            others = tuple(other for other in range(power.ndim) if other != axis and power.shape[other] > 1)
            looks = snapshots * max(1.0, power.size / len(blocks.nodes) / 2 ** len(others))
            values, expected = _means(power, others, is_open), np.zeros(count)
            if not others:
                values[blocks.notches(fitted[:, axis])] = np.inf
            if axis in known:  # a notch in a slope would shift the median
                colour = blocks.likeliest(self.shapes[axis])
                values *= np.exp(-colour)
                expected = blocks.medians(colour)  # not its value at the centre, from which a ripple would grow
            own = np.log(blocks.medians(values) * (looks / gammaincinv(looks, 0.5)) + TINY) + expected
            mean, before = float(own.sum()) / count, self.shapes.get(axis, 0.0)
            shapes[axis] = shape = before + (own - mean - before) / frames
            doubt = math.sqrt(_NODES_TO_A_LOOK / (_BLOCK * looks * frames))
            if blocks.is_coloured(shape, doubt):
                profiles.append(blocks.profile(shape, doubt))
                means.append(mean)
                worth = min(worth, len(blocks.nodes) * looks / _NODES_TO_A_LOOK)
        level = Level(Floor(self.floor.variance, tuple(profiles)), self.freedom, False, shapes, frames)
        if not profiles:
            return level, None
        overall = math.log(_means(power, tuple(range(power.ndim)), is_open)[0] + TINY) if len(means) > 1 else 0.0
        return level, (math.exp(sum(means) - (len(means) - 1) * overall), worth)

    def sized_by(self, variance: float, freedom: float) -> "Level":
        """With one more residual in its size."""
        known, own = self.floor.variance, self.floor.profiles
        if not self.freedom or abs(math.log(variance / known)) > _CHANGE * math.sqrt(1 / freedom + 1 / self.freedom):
            return Level(Floor(variance, own), freedom, True, self.shapes, min(self.frames, _CARRIED))
        total = min(self.freedom + freedom, _MEMORY * freedom)
        return replace(
            self, floor=Floor(known + (variance - known) * freedom / total, own), freedom=total, is_new=False
        )
