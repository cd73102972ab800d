"""Autoregressive noise along one axis of a grid, with or without gaps.

The coefficients come from Burg's method on the unbroken runs (de Waele and Broersen). To whiten, each sample is
predicted from the few observed ones before it, under the model's covariance (Vecchia). That is exact without gaps, and
with them it is the exact likelihood of a model that differs little.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from mdfs_admm._model.floor import Profile
from mdfs_admm._noise.model import Term
from mdfs_admm._runtime.jit import kernel

# An axis has a coefficient for every this many samples, and at most this many; with room for one only, it has none.
_ORDERS = 16
# The coefficients are fitted to this many samples at most: more would not change them enough to matter.
_FITTED = 16_384
# A pole that is this many bins wide cannot hide a line from the search.
_BROAD = 32


class Fibres(NamedTuple):
    """The kept rows, fibre by fibre along an axis. `times` count its `stride`, and `ranks` the rows before each."""

    axis: int
    rows: np.ndarray
    times: np.ndarray
    ranks: np.ndarray
    stride: int
    length: int


def fibres_of(lattice: np.ndarray, shape: tuple[int, ...], kept: np.ndarray) -> list[Fibres]:
    """For each axis that is long enough to have a colour."""
    found = []
    for axis in np.flatnonzero(np.array(shape) >= 2 * _ORDERS):
        others = [other for other in range(len(shape)) if other != axis]
        places = lattice[:, kept]
        fibre = np.ravel_multi_index([*places[others], 0 * places[0]], (*np.array(shape)[others], 1))
        order = np.argsort(fibre * shape[axis] + places[axis], kind="stable")
        fibre, times = fibre[order], places[axis, order]
        ranks = np.arange(len(order)) - np.searchsorted(fibre, fibre)
        stride = int(np.gcd.reduce(np.diff(times)[ranks[1:] > 0][:_FITTED])) if ranks.any() else shape[axis]
        stride = 1 if (np.diff(times)[ranks[1:] > 0] % stride).any() else stride
        if shape[axis] >= 2 * _ORDERS * stride:
            found.append(Fibres(int(axis), np.flatnonzero(kept)[order], times // stride, ranks, stride, shape[axis]))
    return found


@kernel
def _burg(values: np.ndarray, times: np.ndarray, ranks: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The reflection coefficients of the rows of `values`, and the number of products that each rests on."""
    forward, backward = values.copy(), values.copy()
    reflections, counts = np.zeros(most, np.complex128), np.zeros(most)
    usable = np.empty(len(times), np.intp)
    for order in range(1, most + 1):
        count, cross, power = 0, 0j, 1e-300
        for j in range(len(times) - 1, order - 1, -1):
            if ranks[j] >= order and times[j] - times[j - order] == order:
                usable[count], count = j, count + 1
        for row in range(len(values)):
            for j in usable[:count]:
                ahead, behind = forward[row, j], backward[row, j - 1]
                cross += ahead * behind.conjugate()
                power += ahead.real**2 + ahead.imag**2 + behind.real**2 + behind.imag**2
        reflection = cross * (-2 / power)
        reflections[order - 1], counts[order - 1] = reflection, count * len(values)
        for row in range(len(values)):
            for j in usable[:count]:
                ahead, behind = forward[row, j], backward[row, j - 1]
                forward[row, j], backward[row, j] = ahead + reflection * behind, behind + reflection.conjugate() * ahead
    return reflections, counts


def _poles(reflections: np.ndarray) -> np.ndarray:
    polynomial = np.ones(1, complex)
    for reflection in reflections:
        polynomial = np.append(polynomial, 0) + reflection * np.append(0, polynomial[::-1].conj())
    return np.roots(polynomial) if len(reflections) > 1 else -reflections


@kernel
def _covariance(polynomial: np.ndarray, lags: int) -> np.ndarray:
    """Of the process, at unit variance, by Levinson's recursion backwards."""
    order = len(polynomial) - 1
    filters, covariance = np.zeros((order + 1, order + 1), np.complex128), np.zeros(lags + 1, np.complex128)
    for k in range(order + 1):
        filters[order, k] = polynomial[k]
    for m in range(order, 1, -1):
        last = filters[m, m]
        for k in range(m):
            filters[m - 1, k] = (filters[m, k] - last * filters[m, m - k].conjugate()) * (
                1 / (1 + 1e-15 - abs(last) ** 2)
            )
    covariance[0] = 1
    for lag in range(1, lags + 1):
        for k in range(1, min(lag, order) + 1):
            covariance[lag] -= filters[min(lag, order), k] * covariance[lag - k]
        if abs(covariance[lag]) < 1e-100:  # subnormal numbers are slow
            covariance[lag] = 0
    covariance[0] += 1e-12  # a floor deeper than this would drown in the factorisation's rounding
    return covariance


@kernel
def _predictors(
    covariance: np.ndarray, times: np.ndarray, ranks: np.ndarray, memory: int
) -> tuple[np.ndarray, np.ndarray]:
    """Row kinds[j] of the table has the weights of samples j, j − 1, … in sample j's error of unit variance.

    Samples with the same pattern of gaps before them share a row.
    """
    table, kinds = np.zeros((len(times), memory + 1), np.complex128), np.empty(len(times), np.intp)
    factor, reach, count = np.zeros((memory + 1, memory + 1), np.complex128), min(2 * memory + 2, 16), 0
    known = np.zeros(1 << reach, np.int32)
    for j in range(len(times)):
        depth, pattern = min(ranks[j], memory), 0
        is_short = times[j] - times[j - depth] <= reach
        for k in range(1, depth * is_short + 1):
            pattern |= 1 << (times[j] - times[j - k] - 1)
        if is_short and known[pattern]:
            kinds[j] = known[pattern] - 1
            continue
        for a in range(depth + 1):
            for b in range(a + 1):
                entry = covariance[times[j - depth + a] - times[j - depth + b]]
                for k in range(b):
                    entry -= factor[a, k] * factor[b, k].conjugate()
                factor[a, b] = entry * factor[b, b].real if b < a else 1 / math.sqrt(max(entry.real, 1e-13))
        table[count, 0] = factor[depth, depth]
        for b in range(depth - 1, -1, -1):
            entry = 0j
            for a in range(b + 1, depth + 1):
                entry -= table[count, depth - a] * factor[a, b]
            table[count, depth - b] = entry * factor[b, b].real
        kinds[j], count = count, count + 1
        if is_short:
            known[pattern] = count
    return table[:count].copy(), kinds


@kernel
def _filtered(
    vectors: np.ndarray, table: np.ndarray, usual: int, odd: np.ndarray, rows: np.ndarray, adjoint: bool
) -> np.ndarray:
    """All samples by the table's `usual` row, in loops that vectorise; the `odd` ones (place, kind, taps) singly."""
    result, count = np.zeros(vectors.shape, np.complex128), len(rows)
    source, target = np.empty((2, count)), np.empty((2, count))
    for vector in range(len(vectors)):
        for j in range(count):
            value = vectors[vector, rows[j]]
            source[0, j], source[1, j], target[0, j], target[1, j] = value.real, value.imag, 0.0, 0.0
        for i in range(len(odd) * adjoint):
            source[0, odd[i, 0]] = source[1, odd[i, 0]] = 0.0
        for k in range(min(table.shape[1], count) * (len(odd) < count)):
            a, b = table[usual, k].real, table[usual, k].imag * (1 - 2 * adjoint)
            ahead, behind = k * adjoint, k * (not adjoint)
            x, y, u, v = source[0, ahead:], source[1, ahead:], target[0, behind:], target[1, behind:]
            for j in range(count - k):
                u[j] += a * x[j] - b * y[j]
                v[j] += a * y[j] + b * x[j]
        for j in range(count):
            result[vector, rows[j]] = complex(target[0, j], target[1, j])
        for i in range(len(odd)):
            j, kind, total = odd[i, 0], odd[i, 1], 0j
            for k in range(odd[i, 2]):
                if adjoint:
                    result[vector, rows[j - k]] += table[kind, k].conjugate() * vectors[vector, rows[j]]
                else:
                    total += table[kind, k] * complex(source[0, j - k], source[1, j - k])
            if not adjoint:
                result[vector, rows[j]] = total
    return result


class Autoregression(Term):
    def __init__(self, fibres: Fibres, polynomial: np.ndarray, penalty: float) -> None:
        self.axis, self.penalty, self.fibres, self._order = fibres.axis, penalty, fibres, len(polynomial) - 1
        self.polynomial, times, ranks = polynomial, fibres.times, fibres.ranks
        if (np.diff(times)[ranks[1:] > 0] > 1).any():  # behind a gap, earlier samples still tell something
            self._order = min(self._order + 4, _ORDERS, int(ranks.max()))
        lags = int((times - times[np.arange(len(times)) - np.minimum(ranks, self._order)]).max())
        self._covariance = _covariance(polynomial, max(lags, self._order))
        table, kinds = _predictors(self._covariance, times, ranks, self._order)
        self.is_sound = bool(
            np.isfinite(self._covariance).all() and np.abs(table[:, 0]).max() < 3e6
        )  # rounding can spoil many poles that crowd together
        self._scale = math.exp(np.log(table[:, 0].real)[kinds].mean()) if self.is_sound else 1.0
        self._table, taps = table / self._scale if self.is_sound else table, np.minimum(ranks, self._order) + 1
        # The variance of an innovation between observed samples, over that of a whitened row.
        self.innovation = float(np.abs(self._table[:, 0]).max()) ** -2
        self._usual = int(np.bincount(kinds, taps > self._order).argmax())
        self._odd = np.column_stack([np.arange(len(kinds)), kinds, taps])[
            (kinds != self._usual) | (taps <= self._order)
        ]

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        rows, odd = self.fibres.rows, self._odd
        if vectors.shape[1] < len(rows):  # one fibre
            rows, odd = np.arange(vectors.shape[1]), odd[: self._order]
        return _filtered(np.ascontiguousarray(vectors, complex), self._table, self._usual, odd, rows, adjoint)

    @cached_property
    def profile(self) -> Profile:
        steps, size = np.arange(self._order + 1), 4 * min(self.fibres.length, 2048)
        taps = np.zeros(size, complex)
        np.add.at(
            taps, steps * self.fibres.stride % size, _predictors(self._covariance, steps, steps, self._order)[0][-1]
        )
        logs = -2 * np.log(np.abs(scipy.fft.fftshift(scipy.fft.fft(taps))) / self._scale)
        return Profile(self.axis, np.arange(size + 1) / size - 0.5, np.append(logs, logs[0]))


def _filled(values: np.ndarray, times: np.ndarray, term: Autoregression, variance: float, real: bool) -> np.ndarray:
    """The series on all its times, twice, with opposite draws of what its gaps may hold: a step of stochastic EM."""
    polynomial, (gaps,) = term.polynomial, np.isin(np.arange(times[-1] + 1), times, invert=True).nonzero()
    order, whole = len(polynomial) - 1, np.zeros((times[-1] + 1, values.shape[1]), complex)
    whole[times] = values
    # Only innovations with a whole past count: in steep noise the others are huge, and would bend what is filled in.
    rows = gaps[:, None] + np.arange(order + 1)
    taps = np.where((order <= rows) & (rows < len(whole)), polynomial, 0)
    bands = np.zeros((min(order + 1, len(gaps)), len(gaps)), complex)
    for k, band in enumerate(bands):
        later = np.arange(order + 1) + (gaps[k:] - gaps[: len(gaps) - k])[:, None]
        earlier = np.take_along_axis(taps[: len(gaps) - k], np.minimum(later, order), axis=1) * (later <= order)
        band[: len(gaps) - k] = (taps[k:].conj() * earlier).sum(axis=1)
    bands[0] += 1e-14 * np.vdot(polynomial, polynomial).real
    white = np.random.default_rng(0).standard_normal((len(whole), 2)) @ ([1, 0] if real else [0.5**0.5, 0.5**0.5 * 1j])
    errors = [*(np.convolve(column, polynomial) for column in whole.T), np.append(white, [0] * order) * variance**0.5]
    pulls = np.column_stack([(taps.conj() * own[rows]).sum(axis=1) for own in errors])
    solved = scipy.linalg.solveh_banded(bands, pulls, lower=True, check_finite=False)
    whole = np.hstack([whole, whole])
    whole[gaps] = np.hstack([solved[:, -1:] - solved[:, :-1], -solved[:, -1:] - solved[:, :-1]])
    return whole[order:-order]


def _by_burg(
    fibres: Fibres, values: np.ndarray, times: np.ndarray, ranks: np.ndarray, numbers: int, real: bool, narrow: bool
) -> Autoregression | None:
    """Of the order that Schwarz's criterion prefers. No pole is narrower than two bins, or it would imitate a line."""
    parts, bins = 2 - real, fibres.length // fibres.stride
    most, each = min(_ORDERS if narrow else 1 + real, bins // _ORDERS), parts / 2 * math.log(numbers)
    reflections, counts = _burg(np.ascontiguousarray(values.T, complex), times, ranks, most)
    gains = (
        -parts
        / 2
        * np.minimum(counts, numbers)
        * np.log(np.maximum(1 - np.abs(reflections) ** 2, 1e-15))
        * (counts > 8)
    )
    totals = np.cumsum(gains - each) - 2
    if totals.max() <= 0:
        return None
    poles = _poles(reflections[: 1 + int(totals.argmax())])
    is_red, radii = np.abs(np.angle(poles)) < 4 * math.pi / bins, np.abs(poles) + 1e-300
    widest = np.exp(-math.pi * np.where(is_red | narrow, 2, max(_BROAD, bins / 8)) / bins)
    polynomial = np.asarray(np.poly(poles * np.minimum(widest / radii, 1)), complex)
    term = Autoregression(fibres, polynomial.real + 0j if real else polynomial, 2 + len(poles) * each)
    term.coefficients = parts * len(poles)
    are_sharp = ~is_red & (radii > math.exp(-math.pi * _BROAD / bins)) & ((poles.imag > 0) | (not real))
    term.suspects = tuple(np.angle(poles[are_sharp][np.argsort(-radii[are_sharp])]) / (2 * math.pi * fibres.stride))
    return term if term.is_sound else None


def fit_autoregression(
    fibres: Fibres, residual: np.ndarray, real: bool, narrow: bool = True, last: Sequence[Autoregression] = ()
) -> Autoregression | None:
    """Without `narrow` there is a single pole, which is broad unless it lies at zero.

    A series with gaps has few long runs. So it is fitted again with its gaps filled, while that is likelier, from the
    better of the first fit and the `last`.
    """
    some = slice(max(0, len(fibres.rows) - _FITTED) // 2, (len(fibres.rows) + _FITTED) // 2)
    values = residual[fibres.rows[some], :: 1 + residual.shape[1] * len(fibres.rows[some]) // (4 * _FITTED)]
    times, ranks, numbers = fibres.times[some], fibres.ranks[some], len(fibres.rows) * residual.shape[1]
    best = _by_burg(fibres, values, times, ranks, numbers, real, narrow)
    is_gappy = fibres.ranks[-1] + 1 == len(fibres.rows) and 1.01 * len(times) < np.ptp(times) < 2 * len(times)
    if best is None or not is_gappy or len(best.polynomial) < 3:
        return best

    def score(term: Autoregression) -> float:
        return (2 - real) * numbers * math.log(np.linalg.norm(term(residual.T)) + 1e-300) + term.penalty

    term: Autoregression | None = min([best, *(own for own in last if own.fibres is fibres and narrow)], key=score)
    lowest = score(best := term)  # type: ignore[arg-type]
    for _ in range(3):
        assert term is not None
        variance = float(np.linalg.norm(term(residual.T)) ** 2) / numbers * term.innovation
        try:
            whole = _filled(values, times - times[0], term, variance, real)
        except np.linalg.LinAlgError:  # rounding, across a long gap in very steep noise
            break
        if (
            term := _by_burg(fibres, whole, np.arange(len(whole)), np.arange(len(whole)), numbers, real, narrow)
        ) is None:
            break
        gain = lowest - score(term)
        best, lowest = (term, lowest - gain) if gain > 0 else (best, lowest)
        if gain < 1:
            break
    return best
