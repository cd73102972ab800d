"""What is fitted: lines, which of their decays are free, and the degree of the baseline."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdfs_admm._model.prior import wrap

# The box of a line that the prior does not bind.
OUTSIDE = -1
# The degree of no baseline at all.
NO_BASELINE = -1


@dataclass(frozen=True, eq=False)
class Model:
    """A row per line and a column per axis. Decays are per sample, and fixed wherever `damped` is False."""

    frequencies: np.ndarray
    boxes: np.ndarray
    decays: np.ndarray
    damped: np.ndarray
    degree: int = NO_BASELINE

    @classmethod
    def steady(cls, frequencies: np.ndarray, boxes: np.ndarray, degree: int = NO_BASELINE) -> "Model":
        return cls(frequencies, boxes, np.zeros(frequencies.shape), np.zeros(frequencies.shape, bool), degree)

    @classmethod
    def empty(cls, dimensions: int, degree: int = NO_BASELINE) -> "Model":
        return cls.steady(np.zeros((0, dimensions)), np.zeros(0, np.intp), degree)

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, rows: Any) -> "Model":
        return Model(self.frequencies[rows], self.boxes[rows], self.decays[rows], self.damped[rows], self.degree)

    def __add__(self, other: "Model") -> "Model":
        """The lines of both, on this one's baseline."""
        return Model(
            np.concatenate([self.frequencies, other.frequencies]),
            np.concatenate([self.boxes, other.boxes]),
            np.concatenate([self.decays, other.decays]),
            np.concatenate([self.damped, other.damped]),
            self.degree,
        )

    def without(self, lines: Any) -> "Model":
        return self[np.delete(np.arange(len(self)), lines)]

    def changed(self, where: Any, **values: Any) -> "Model":
        """With these entries of the named arrays replaced."""
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            arrays[name][where] = value
        return replace(self, **arrays)

    @cached_property
    def inside(self) -> int:
        return int(np.count_nonzero(self.boxes != OUTSIDE))

    @cached_property
    def free_decays(self) -> int:
        return int(np.count_nonzero(self.damped))

    @property
    def poles(self) -> np.ndarray:
        """ν, for the atom exp(2πi ν·k). One derivative, by ν, thus serves frequency and decay alike."""
        return self.frequencies + (0.5j / math.pi) * self.decays

    def apart(self, lengths: np.ndarray, real: bool) -> np.ndarray:
        """Between each two lines, in bins, or in widths where they are broader; infinite from a line to itself."""
        widths = 1 / lengths + (np.abs(self.decays[:, None]) + np.abs(self.decays)) / (2 * math.pi)
        distances = np.min(
            [
                np.linalg.norm(
                    wrap(self.frequencies[:, None] - sign * self.frequencies) / widths * (lengths > 1), axis=2
                )
                for sign in (1, -1)[: 1 + real]
            ],
            axis=0,
        )
        np.fill_diagonal(distances, math.inf)
        return distances

    def apart_from(self, other: "Model", lengths: np.ndarray, real: bool) -> np.ndarray:
        """From each of these lines to the nearest of the others."""
        return (self + other).apart(lengths, real)[: len(self), len(self) :].min(axis=1, initial=math.inf)


def mirrored(poles: np.ndarray) -> np.ndarray:
    """The poles of a real signal's lines, and then those of their complex conjugates."""
    return np.concatenate([poles, -poles.conj()])
