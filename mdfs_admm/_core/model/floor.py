"""The noise's spectrum, as a table per axis."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.prior import wrap

# A hill counts from this many times the height of its surroundings.
_PROMINENCE = 5.0


@dataclass(frozen=True, eq=False)
class Profile:
    """A function of the frequency on one axis: linear between `nodes`, constant beyond them."""

    axis: int
    nodes: np.ndarray
    values: np.ndarray
    even: bool = False
    periodic: bool = True

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        signed = wrap(frequencies) if self.periodic else frequencies
        return np.interp(np.abs(signed) if self.even else signed, self.nodes, self.values)


def total(profiles: tuple[Profile, ...], points: np.ndarray) -> np.ndarray:
    """The sum of the profiles at points of shape (k, d)."""
    return sum((profile(points[:, profile.axis]) for profile in profiles), np.zeros(len(points)))


class Hill(NamedTuple):
    """Of a floor, along one axis and in units of its variance. `power` is what lies above the level `base`.

    `half`, `core` and `foot` are the ends of its parts above a half, a tenth and a hundredth of its height.
    """

    axis: int
    top: float
    height: float
    centre: float
    width: float
    power: float
    base: float
    half: np.ndarray
    core: np.ndarray
    foot: np.ndarray


def _hills(axis: int, nodes: np.ndarray, levels: np.ndarray) -> Iterator[Hill]:
    """The first and the last level are the lowest."""
    inner = levels[1:-1]
    for top in 1 + np.flatnonzero((inner > levels[:-2]) & (inner >= levels[2:]) & (inner > _PROMINENCE * levels[0])):
        height, left, right = levels[top], levels[top::-1], levels[top:]
        left = left[: 1 + np.append(left[1:] >= height, True).argmax()]
        right = right[: 1 + np.append(right[1:] > height, True).argmax()]
        if height < _PROMINENCE * (base := max(left.min(), right.min())):
            continue
        marks = np.maximum(height / np.array([[2], [10], [100]]), 2 * base)
        ends = top + np.column_stack([-(left <= marks).argmax(axis=1), (right <= marks).argmax(axis=1)])
        own = slice(ends[2, 0], ends[2, 1] + 1)
        weights = np.maximum(levels[own] - base, 0) * np.gradient(nodes[own])
        centre = float(np.average(nodes[own], weights=weights))
        width = math.sqrt(np.average((nodes[own] - centre) ** 2, weights=weights))
        yield Hill(axis, nodes[top], height, centre, width, float(weights.sum()), base, *nodes[ends])


@dataclass(frozen=True, eq=False)
class Floor:
    """`variance` times the exponential of a sum of profiles, in cycles per sample. White noise has none."""

    variance: float
    profiles: tuple[Profile, ...] = ()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.variance * np.exp(total(self.profiles, points))

    def on_grid(self, nodes: list[np.ndarray]) -> np.ndarray:
        """At every combination of the nodes; axes without a profile have length 1."""
        logs = np.zeros((1,) * len(nodes))
        for profile in self.profiles:
            others = tuple(axis for axis in range(len(nodes)) if axis != profile.axis)
            logs = logs + np.expand_dims(profile(nodes[profile.axis]), others)
        return self.variance * np.exp(logs)

    def _along(self, axis: int, is_even: bool) -> tuple[np.ndarray, np.ndarray]:
        """Nodes, and the sum of this axis's profiles there."""
        profiles = [profile for profile in self.profiles if profile.axis == axis]
        nodes = np.concatenate([profile.nodes for profile in profiles])
        nodes = np.unique(np.abs(nodes) if is_even else nodes)
        return nodes, np.sum([profile(nodes) for profile in profiles], axis=0)

    def hills(self, is_even: bool) -> list[Hill]:
        """The highest first. Of an even floor, only those from 0 to ½."""
        found: list[Hill] = []
        for axis in {profile.axis for profile in self.profiles}:
            nodes, logs = self._along(axis, is_even)
            levels = np.exp(logs)
            lowest = int(levels.argmin())
            if is_even:
                nodes, levels = np.r_[nodes[0], nodes, nodes[-1]], np.r_[levels[lowest], levels, levels[lowest]]
            else:  # the circle is cut where no hill is
                nodes, levels = (
                    np.r_[nodes[lowest:], nodes[: lowest + 1] + 1],
                    np.r_[levels[lowest:], levels[: lowest + 1]],
                )
            found += _hills(axis, nodes, levels)
        return sorted(found, key=lambda hill: -hill.height)

    def scaled(self, factor: float) -> "Floor":
        return replace(self, variance=factor * self.variance)

    @property
    def decibels(self) -> float:
        """From the lowest point to the highest."""
        axes = {profile.axis for profile in self.profiles}
        return float(10 / np.log(10) * sum(np.ptp(self._along(axis, False)[1]) for axis in axes))
