"""The prior: boxes of frequencies, and the way back to the user's units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# A band within rounding of a whole period is a whole period.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Union:
    """Whole boxes, any of which may hold a line. Made by `union`."""

    boxes: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Prior:
    """Boxes, one row each. `low`, `high` and `rates` are in the user's units, the rest in cycles per sample.

    Inside the package a frequency is never wrapped: it lies in `[lower, upper]` of its own box.
    With `outside` the prior is soft: its last box holds all the others, and a line there costs that many times as much.
    """

    low: np.ndarray
    high: np.ndarray
    rates: np.ndarray
    outside: float | None = None

    @classmethod
    def everywhere(cls, shape: tuple[int, ...], rates: np.ndarray) -> "Prior":
        return cls(np.zeros((1, len(shape))), np.where(np.array(shape) > 1, rates, 0.0)[None], rates)

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, boxes: slice) -> "Prior":
        """Some of the boxes, at equal costs."""
        return Prior(self.low[boxes], self.high[boxes], self.rates)

    @cached_property
    def inner(self) -> "Prior":
        """The boxes that the user named."""
        return self if self.outside is None else self[:-1]

    @cached_property
    def costs(self) -> np.ndarray:
        """Of a line of unit amplitude in each box."""
        return np.append(np.ones(len(self) - 1), self.outside or 1.0)

    @cached_property
    def key(self) -> bytes:
        return self.centre.tobytes() + self.width.tobytes() + self.costs.tobytes()

    @cached_property
    def width(self) -> np.ndarray:
        width = np.maximum((self.high - self.low) / self.rates + (self.low > self.high), 0.0)
        return np.where(width >= 1 - ROUNDING, 1.0, width)

    @cached_property
    def centre(self) -> np.ndarray:
        return self.low / self.rates + self.width / 2

    @cached_property
    def lower(self) -> np.ndarray:
        return np.where(self.width == 1, -np.inf, self.centre - self.width / 2)

    @cached_property
    def upper(self) -> np.ndarray:
        return np.where(self.width == 1, np.inf, self.centre + self.width / 2)

    def nearest(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each frequency: the nearest point of the prior, its box, and the distance to it."""
        offsets = wrap(frequencies[:, None, :] - self.centre)
        inside = np.clip(offsets, -self.width / 2, self.width / 2)
        distances = np.linalg.norm(offsets - inside, axis=2)
        boxes = distances.argmin(axis=1)
        rows = np.arange(len(frequencies))
        return self.centre[boxes] + inside[rows, boxes], boxes, distances[rows, boxes]

    def holds_everything(self, shape: tuple[int, ...]) -> bool:
        return bool(((self.width == 1) | (np.array(shape) == 1)).all(axis=1).any())

    def has_mirror(self) -> bool:
        """Whether -f is in the prior with f, as a real signal needs; judged on the diagonals of some boxes."""
        steps = np.linspace(-0.5, 0.5, 5)[:, None, None]
        points = (self.centre[:32] + steps * self.width[:32]).reshape(-1, len(self.rates))
        return bool(self.nearest(-points)[2].max() < 1e-9)

    def report(self, frequencies: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Frequencies in the user's units, each within its band as the user wrote it."""
        low, high, rates = self.low[boxes], self.high[boxes], self.rates
        values = frequencies * rates
        periodic = low + (values - low) % rates
        periodic = np.where(periodic >= high - ROUNDING * rates, low, periodic)
        turn = np.where(high < 0, rates / 2, rates)
        wrapped = np.where(values >= turn, np.minimum(values - rates, high), np.maximum(values, low))
        plain = np.minimum(np.maximum(values, low), high)
        return np.where(self.width[boxes] == 1, periodic, np.where(low > high, wrapped, plain))


def wrap(offsets: np.ndarray | float) -> np.ndarray:
    """Differences of frequencies, taken the short way round."""
    return np.subtract(offsets, np.rint(offsets))


def is_mirrored(frequencies: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each row, whether it lies nearer to the mirror image of `other` than to that itself."""
    return np.linalg.norm(wrap(frequencies + other), axis=1) < np.linalg.norm(wrap(frequencies - other), axis=1)


def bins_apart(first: np.ndarray, second: np.ndarray, bins: np.ndarray | tuple[int, ...]) -> np.ndarray:
    """From each row of `first` to each of `second`, on the axis where they differ most; a period has `bins`."""
    return np.abs(wrap(first[:, None] - second) * bins).max(axis=2)
