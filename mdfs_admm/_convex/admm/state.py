"""The vectors of an iteration, and what a later solve needs of them."""

import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._convex.admm.program import Unknowns
from mdfs_admm._convex.admm.schedule import Wait
from mdfs_admm._core.lift.axis import Box
from mdfs_admm._core.lift.whiten import Whitened
from mdfs_admm._core.model.precision import TINY

# A large tau makes the optimal blocks zero; this share of the data's size then stands in for theirs.
_LEAST_SIZE = 1e-3


class Vectors:
    """The state P, its projection Y, the `slack` Y − P, the `blocks` X and the `step` X − Y; all in the metric.

    `residual` is ‖X − Y‖. `primal` and `dual` are that relative to the blocks and to their multipliers,
    and at most 1: both start at zero.
    """

    def __init__(self, size: int, rms: float) -> None:
        self.point, self.projected, self.slack, self.blocks, self.step = np.zeros((5, size))
        self.residual = self.primal = self.dual = math.inf
        self.least_size = _LEAST_SIZE * rms + TINY

    def reflect(self) -> np.ndarray:
        """2Y − P, which lasts until `compare`."""
        np.subtract(self.projected, self.point, out=self.slack)
        return np.add(self.projected, self.slack, out=self.step)

    def compare(self) -> None:
        np.subtract(self.blocks, self.projected, out=self.step)
        self.residual = math.sqrt(self.step.dot(self.step))
        self.primal = self.residual / max(math.sqrt(self.projected.dot(self.projected)), self.residual, self.least_size)
        self.dual = self.residual / max(math.sqrt(self.slack.dot(self.slack)), self.residual, TINY)


@dataclass(frozen=True, eq=False)
class Scaled:
    """A metric and the state in it."""

    scalings: list[np.ndarray]
    point: np.ndarray
    unknowns: Unknowns


@dataclass(frozen=True, eq=False)
class Pause:
    """What serves only the same data: the wait for a rescaling, and the metric, which would magnify any change."""

    target: np.ndarray
    softness: np.ndarray
    wait: Wait
    scaled: Scaled | None

    def suits(self, data: Whitened) -> bool:
        return np.array_equal(self.target, data.target) and np.array_equal(self.softness, data.softness)


@dataclass(frozen=True, eq=False)
class State:
    """All that a later solve needs to go on from here. `point` is unscaled.

    Stored solutions name this class as `loop.State`, and may lack `pause`.
    """

    boxes: tuple[Box, ...]
    point: np.ndarray
    penalty: float
    pause: Pause | None = None
