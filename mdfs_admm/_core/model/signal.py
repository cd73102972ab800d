"""A fitted signal as a formula: lines that may decay, on a polynomial baseline that may jump."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import CHUNK
from mdfs_admm._core.model.shapes import shaped_atoms, terms_at


@functools.lru_cache(maxsize=64)
def powers(long: tuple[bool, ...], degree: int) -> np.ndarray:
    """The degrees on each axis of the baseline's terms, lowest first. Only `long` axes have any."""
    terms = [
        np.bincount(np.array(axes, np.intp), minlength=len(long))
        for total in range(degree + 1)
        for axes in itertools.combinations_with_replacement(np.flatnonzero(long).tolist(), total)
    ]
    return np.array(terms, np.intp).reshape(-1, len(long))


def trend_columns(
    times: np.ndarray, spans: np.ndarray, degree: int, jumps: tuple[float, ...] = (), rises: tuple[float, ...] = ()
) -> np.ndarray:
    """A unit step at each jump, then products of Legendre polynomials over [0, span]. `times` has a row per axis.

    A step with a rise time is a logistic curve.
    """
    terms = powers(tuple((spans > 0).tolist()), degree)
    columns = np.ones((times.shape[1], len(terms)))
    for own, span, degrees in zip(times, spans, terms.T, strict=True):
        if degrees.any():
            columns *= legendre.legvander(2 * own / span - 1, degree)[:, degrees]
    if not jumps:
        return columns
    since = times[spans.argmax()][:, None] - jumps - 1e-90  # at its own time, a sharp jump is yet to come
    return np.hstack([(1 + np.tanh(since / (2 * np.array(rises or 0.0) + 1e-100))) / 2, columns])


@dataclass(frozen=True, eq=False)
class Trend:
    """A baseline: `coefficients` has a row per term and a column per snapshot.

    `ends` are the first and last times that it was fitted at, on each axis, if those are known.
    """

    degree: int
    spans: np.ndarray
    coefficients: np.ndarray
    jumps: tuple[float, ...] = ()
    ends: np.ndarray | None = None
    rises: tuple[float, ...] = ()

    @property
    def is_constant(self) -> bool:
        return self.degree < 1 and not self.jumps

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """At times with a row per axis. Beyond the samples a polynomial means nothing, so it is held at its ends."""
        values = np.empty((times.shape[1], self.coefficients.shape[1]), self.coefficients.dtype)
        first, last = (0, self.spans[:, None]) if self.ends is None else self.ends[:, :, None]
        for start in range(0, len(values), 1 << 15):
            some = np.clip(times[:, start : start + (1 << 15)], first, last)
            values[start : start + (1 << 15)] = (
                trend_columns(some, self.spans, self.degree, self.jumps, self.rises) @ self.coefficients
            )
        return values


@dataclass(frozen=True, eq=False)
class Signal:
    """trend(t) + Σ c·exp(2πi ν·t), or its real part, where ν = f + i·decay/2π and t counts from the first sample.

    `shaped` has the coefficients, gates and amplitudes of any further lines with a bend or a gate.
    """

    poles: np.ndarray
    amplitudes: np.ndarray
    trend: Trend
    real: bool
    shaped: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """A row per point and a column per snapshot."""
        values = self.trend(points.T).astype(complex)
        step = max(1, CHUNK // max(16, len(self.poles)))
        for rows in (slice(start, start + step) for start in range(0, len(points), step)):
            exponents = 1j * wrap(points[rows] @ self.poles.real.T) - points[rows] @ self.poles.imag.T
            values[rows] += np.exp(2 * np.pi * exponents) @ self.amplitudes
            if self.shaped is not None:
                (coefficients, gates, amplitudes), lengths = self.shaped, self.trend.spans + 1
                terms = terms_at(points[rows].T, lengths, coefficients.shape[1])
                values[rows] += shaped_atoms(coefficients, gates, terms, lengths).T @ amplitudes
        return values.real if self.real else values
