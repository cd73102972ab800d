"""The noise's level from a quantile of its powers, which lines and outliers hardly move."""

import numpy as np
from scipy.special import gammaincinv

# A median is taken over about this many entries at most.
MOST_ENTRIES = 20_000


def thinned(values: np.ndarray) -> np.ndarray:
    """All the rows, or a random sample that is enough for a median."""
    if len(values) <= MOST_ENTRIES:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=MOST_ENTRIES)]


def centre_of(values: np.ndarray) -> np.ndarray:
    """The median of each column."""
    some = thinned(values)
    return np.median(some.real, axis=0) + (1j * np.median(some.imag, axis=0) if np.iscomplexobj(values) else 0)


def noise_level(powers: np.ndarray, looks: float, axis: int | None = None, quantile: float = 0.5) -> np.ndarray:
    """The mean power of Gaussian noise that has the same quantile as these `powers`.

    Each is the mean square of this many complex `looks`; a real number is half of one.
    """
    seen = np.median(powers, axis=axis) if quantile == 0.5 else np.quantile(powers, quantile, axis=axis)
    return seen * (looks / gammaincinv(looks, quantile))
