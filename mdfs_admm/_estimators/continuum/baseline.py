"""A process on the baseline that `estimate` found under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._core.model.reconstruction import Process
from mdfs_admm._core.model.sampling import Sampling
from mdfs_admm._core.model.signal import Trend
from mdfs_admm._estimators.continuum.sums import Sites, chunks, squared


def _terms(trend: Trend, points: np.ndarray) -> np.ndarray:
    """A column for each term."""
    return replace(trend, coefficients=np.eye(len(trend.coefficients)))(points)


@dataclass(frozen=True, eq=False)
class OnBaseline:
    """The variance of the `trend`'s error is ‖terms·`factor`‖²."""

    process: Process
    trend: Trend
    factor: np.ndarray

    @classmethod
    def of(cls, process: Process, trend: Trend, sampling: Sampling, variance: float) -> "OnBaseline":
        """With the errors that white noise of this variance gives the trend."""
        points = Sites.of(sampling).points(slice(None))
        triangle = np.linalg.qr(sampling.apply(_terms(trend, points) + 0j), mode="r")
        return cls(process, trend, np.sqrt(variance) * np.linalg.pinv(triangle))

    def at(self, times: Sequence[np.ndarray], is_grid: bool) -> tuple[np.ndarray, np.ndarray]:
        signal, errors = (own.copy() for own in self.process.at(times, is_grid))
        places = Sites(tuple(np.nan_to_num(own) for own in times), is_grid)
        for rows in chunks(places.size, len(self.factor)):
            terms = _terms(self.trend, places.points(rows))
            signal[rows] += terms @ self.trend.coefficients
            errors[rows] = np.sqrt(errors[rows] ** 2 + squared(terms @ self.factor).sum(axis=1, keepdims=True))
        return signal, errors

    def density(self, frequencies: np.ndarray) -> np.ndarray:
        return self.process.density(frequencies)
