"""The noise's spectrum, as a table per axis."""

from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._model.prior import wrap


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

    def scaled(self, factor: float) -> "Floor":
        return replace(self, variance=factor * self.variance)

    @property
    def decibels(self) -> float:
        """From the lowest point to the highest."""
        return float(10 / np.log(10) * sum(np.ptp(profile.values) for profile in self.profiles))
