"""The log-likelihood that noise alone gains, but for a given chance."""

import functools
import math

import numpy as np
from scipy.special import gammainccinv


def for_line(extents: np.ndarray, snapshots: float, false_alarm: float) -> float:
    """The height that a periodogram exceeds on boxes whose sides, a row for each, are this many bins long.

    The expected number of peaks above T is about the tail probability times ∏(1 + L√(T/π)), where L is a
    side's length in units of the periodogram's correlation distance.
    """
    lengths = extents * (math.pi / math.sqrt(3))
    height = 1.0
    for _ in range(4):
        trials = float(np.prod(1 + lengths * math.sqrt(height / math.pi), axis=1).sum())
        height = float(gammainccinv(snapshots, false_alarm / trials))
    return height


@functools.lru_cache(maxsize=256)
def for_unknowns(count: float, false_alarm: float) -> float:
    """For this many real unknowns that need no search."""
    return float(gammainccinv(count / 2, false_alarm))
