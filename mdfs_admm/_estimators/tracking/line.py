"""A line within one frame: where it lies, how it decays, and when it is keyed on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfs_admm._estimators.tracking.frames import Rows

# The variance of a decay that has yet to be measured, in bins². The tails of the prior allow any.
UNKNOWN_DECAY = 1.0


class Decay(NamedTuple):
    """On each axis, in bins. The fit starts at `value`, and expects `mean` with a `variance` that is 0 if it is known.

    After the fit, `doubt` is the variance of `value`.
    """

    value: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    doubt: np.ndarray

    @classmethod
    def about(cls, mean: np.ndarray, variance: np.ndarray) -> "Decay":
        return cls(mean, mean, variance, variance)


@dataclass(frozen=True, eq=False)
class Line:
    """The fit starts at `place`. It is expected at `mean`, with a `variance` that is 0 for what is known.

    It has an atom at each of `multiples` times its place, whose amplitude has a mean square in `powers`. These share
    the `decay`, and in a window the `gate`: a row for each stretch in which the line is on, with its start and end.
    """

    place: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    multiples: np.ndarray
    powers: np.ndarray
    decay: Decay | None = None
    gate: np.ndarray | None = None

    def decay_or_zero(self, axes: int) -> Decay:
        return self.decay or Decay.about(np.zeros(axes), np.zeros(axes))

    def is_on(self, times: np.ndarray) -> np.ndarray:
        if self.gate is None:
            return np.ones(len(times), bool)
        return np.asarray(((self.gate[:, :1] <= times) & (times < self.gate[:, 1:])).any(axis=0))


def first_decay(rows: Rows) -> Decay | None:
    """That of a new line: none, unless the user asks for one."""
    request = rows.request
    if request.optional.all() or not request.decays[:, ~request.optional].any():
        return None
    return Decay.about(request.least_decays / rows.decay_unit, np.where(request.forced, UNKNOWN_DECAY, 0.0))
