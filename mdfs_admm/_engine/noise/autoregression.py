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

from mdfs_admm._core.model.floor import Profile
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._engine.noise.model import Term

# An axis has a coefficient for every this many samples, and at most this many; with room for one only, it has none.
_ORDERS = 16
# The coefficients are fitted to this many samples at most: more would not change them enough to matter.
_FITTED = 16_384
# A pole that is this many bins wide cannot hide a line from the search.
_BROAD = 32
# So many samples tell what the filter leaves of an atom.
_SAMPLED = 4096
# A pole that is not `narrow` is also wider than this share of the band. Within so many bins of zero it is red noise.
_BROAD_SHARE, _RED_BINS = 1 / 8, 2
# A coefficient needs more than this many products, and each colour pays that much beyond its coefficients.
_FEWEST_PRODUCTS, _PENALTY = 8, 2
# Behind a gap, this many earlier samples still tell something. Patterns of gaps within so many samples are remembered.
_BEHIND_GAP, _PATTERN = 4, 16
# A series is filled in and fitted again up to this often, if its span is between these multiples of its samples.
_FILLINGS, _LEAST_SPAN, _MOST_SPAN = 3, 1.01, 2
# A profile has this many nodes per bin, for at most that many bins.
_PER_BIN, _MOST_BINS = 4, 2048
# A floor deeper than the first would drown in a factorisation's rounding, in which no pivot falls below the second.
_DEEPEST, _LEAST_PIVOT = 1e-12, 1e-13
# Rounding has spoiled a filter, as of many poles that crowd together, if a weight comes near that pivot's.
_LARGEST_WEIGHT = 3e6
# Keeps a reflection inside the unit circle. A covariance below the second is dropped: subnormal numbers are slow.
_MARGIN, _NEGLIGIBLE = 1e-15, 1e-100
# A sum of squares is exact to this share of its largest term.
_ROUNDING = 1e-14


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
        scale = 1 / (1 + _MARGIN - abs(last) ** 2)
        for k in range(m):
            filters[m - 1, k] = (filters[m, k] - last * filters[m, m - k].conjugate()) * scale
    covariance[0] = 1
    for lag in range(1, lags + 1):
        for k in range(1, min(lag, order) + 1):
            covariance[lag] -= filters[min(lag, order), k] * covariance[lag - k]
        if abs(covariance[lag]) < _NEGLIGIBLE:
            covariance[lag] = 0
    covariance[0] += _DEEPEST
    return covariance


@kernel
def _predictors(
    covariance: np.ndarray, times: np.ndarray, ranks: np.ndarray, memory: int
) -> tuple[np.ndarray, np.ndarray]:
    """Row kinds[j] of the table has the weights of samples j, j − 1, … in sample j's error of unit variance.

    Samples with the same pattern of gaps before them share a row.
    """
    table, kinds = np.empty((len(times), memory + 1), np.complex128), np.empty(len(times), np.intp)
    factor, reach, count = np.zeros((memory + 1, memory + 1), np.complex128), min(2 * memory + 2, _PATTERN), 0
    known = np.zeros(1 << reach, np.int32)
    for j in range(len(times)):
        depth, pattern = min(ranks[j], memory), 0
        is_short = times[j] - times[j - depth] <= reach
        for k in range(1, depth + 1 if is_short else 0):
            pattern |= 1 << (times[j] - times[j - k] - 1)
        if is_short and known[pattern]:
            kinds[j] = known[pattern] - 1
            continue
        for a in range(depth + 1):
            for b in range(a + 1):
                entry = covariance[times[j - depth + a] - times[j - depth + b]]
                for k in range(b):
                    entry -= factor[a, k] * factor[b, k].conjugate()
                factor[a, b] = entry * factor[b, b].real if b < a else 1 / math.sqrt(max(entry.real, _LEAST_PIVOT))
        table[count] = 0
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
    taps = min(table.shape[1], count) if len(odd) < count else 0
    for vector in range(len(vectors)):
        for j in range(count):
            value = vectors[vector, rows[j]]
            source[0, j], source[1, j], target[0, j], target[1, j] = value.real, value.imag, 0.0, 0.0
        for i in range(len(odd) if adjoint else 0):
            source[0, odd[i, 0]] = source[1, odd[i, 0]] = 0.0
        for k in range(taps):
            a, b, ahead, behind = table[usual, k].real, table[usual, k].imag, 0, k
            if adjoint:
                b, ahead, behind = -b, k, 0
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


@kernel
def _lag_sums(table: np.ndarray, kinds: np.ndarray, times: np.ndarray, ranks: np.ndarray, size: int) -> np.ndarray:
    """The mean over samples of the autocorrelation of their weights, at each lag modulo `size`."""
    sums = np.zeros(size, np.complex128)
    for j in range(len(times)):
        for a in range(min(ranks[j] + 1, table.shape[1])):
            for b in range(min(ranks[j] + 1, table.shape[1])):
                sums[(times[j - b] - times[j - a]) % size] += table[kinds[j], a] * table[kinds[j], b].conjugate()
    return sums / len(times)


class Autoregression(Term):
    def __init__(self, fibres: Fibres, polynomial: np.ndarray, penalty: float) -> None:
        self.axis, self.penalty, self.fibres, self._order = fibres.axis, penalty, fibres, len(polynomial) - 1
        self.polynomial, times, ranks = polynomial, fibres.times, fibres.ranks
        if (np.diff(times)[ranks[1:] > 0] > 1).any():
            self._order = min(self._order + _BEHIND_GAP, _ORDERS, int(ranks.max()))
        lags = int((times - times[np.arange(len(times)) - np.minimum(ranks, self._order)]).max())
        self._covariance = _covariance(polynomial, max(lags, self._order))
        table, kinds = _predictors(self._covariance, times, ranks, self._order)
        self.is_sound = bool(np.isfinite(self._covariance).all() and np.abs(table[:, 0]).max() < _LARGEST_WEIGHT)
        self._scale = math.exp(np.log(table[:, 0].real)[kinds].mean()) if self.is_sound else 1.0
        self._table, taps = table / self._scale if self.is_sound else table, np.minimum(ranks, self._order) + 1
        # The variance of an innovation between observed samples, over that of a whitened row.
        self.innovation = float(np.abs(self._table[:, 0]).max()) ** -2
        self._kinds, self._usual = kinds, int(np.bincount(kinds, taps > self._order).argmax())
        is_odd = (kinds != self._usual) | (taps <= self._order)
        self._odd = np.column_stack([np.arange(len(kinds)), kinds, taps])[is_odd]

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        rows, odd = self.fibres.rows, self._odd
        if vectors.shape[1] < len(rows):  # one fibre
            rows, odd = np.arange(vectors.shape[1]), odd[: self._order]
        return _filtered(np.ascontiguousarray(vectors, complex), self._table, self._usual, odd, rows, adjoint)

    @cached_property
    def profile(self) -> Profile:
        steps, size = np.arange(self._order + 1), _PER_BIN * min(self.fibres.length, _MOST_BINS)
        taps = np.zeros(size, complex)
        weights = _predictors(self._covariance, steps, steps, self._order)[0][-1]
        np.add.at(taps, steps * self.fibres.stride % size, weights)
        logs = -2 * np.log(np.abs(scipy.fft.fftshift(scipy.fft.fft(taps))) / self._scale)
        return Profile(self.axis, np.arange(size + 1) / size - 0.5, np.append(logs, logs[0]))

    def passband(self, coherence: float) -> Profile:
        fibres, nodes, some = self.fibres, self.profile.nodes, slice(_SAMPLED)
        times = fibres.times[some] * fibres.stride
        sums = _lag_sums(self._table, self._kinds[some], times, fibres.ranks[some], len(nodes) - 1)
        gains = coherence * scipy.fft.fftshift(scipy.fft.fft(sums).real) + (1 - coherence) * sums[0].real
        logs = -np.log(np.maximum(gains, _ROUNDING * gains.max()))
        return Profile(self.axis, nodes, np.append(logs, logs[0]))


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
    bands[0] += _ROUNDING * np.vdot(polynomial, polynomial).real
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
    most = min(_ORDERS if narrow else 1 + real, max(bins // _ORDERS, min(bins // 4, numbers // _ORDERS**2)))
    each = parts / 2 * math.log(numbers)
    reflections, counts = _burg(np.ascontiguousarray(values.T, complex), times, ranks, most)
    falls = -np.log(np.maximum(1 - np.abs(reflections) ** 2, _MARGIN))
    gains = np.where(counts > _FEWEST_PRODUCTS, parts / 2 * np.minimum(counts, numbers) * falls, 0)
    totals = np.cumsum(gains - each) - _PENALTY
    if totals.max() <= 0:
        return None
    poles = _poles(reflections[: 1 + int(totals.argmax())])
    is_red, radii = np.abs(np.angle(poles)) < 2 * math.pi * _RED_BINS / bins, np.abs(poles) + TINY
    widest = np.exp(-math.pi * np.where(is_red | narrow, 2, max(_BROAD, _BROAD_SHARE * bins)) / bins)
    polynomial = np.asarray(np.poly(poles * np.minimum(widest / radii, 1)), complex)
    term = Autoregression(fibres, polynomial.real + 0j if real else polynomial, _PENALTY + len(poles) * each)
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
    is_series = fibres.ranks[-1] + 1 == len(fibres.rows)
    has_gaps = is_series and _LEAST_SPAN * len(times) < np.ptp(times) < _MOST_SPAN * len(times)
    if best is None or not has_gaps or len(best.polynomial) <= 2:
        return best

    def score(term: Autoregression) -> float:
        return (2 - real) * numbers * math.log(np.linalg.norm(term(residual.T)) + TINY) + term.penalty

    best = min([best, *(own for own in last if own.fibres is fibres and narrow)], key=score)
    lowest = score(best)
    for _ in range(_FILLINGS):
        variance = float(np.linalg.norm(best(residual.T)) ** 2) / numbers * best.innovation
        try:
            whole = _filled(values, times - times[0], best, variance, real)
        except np.linalg.LinAlgError:  # rounding, across a long gap in very steep noise
            break
        steps = np.arange(len(whole))
        if (term := _by_burg(fibres, whole, steps, steps, numbers, real, narrow)) is None:
            break
        if (gain := lowest - score(term)) > 0:
            best, lowest = term, lowest - gain
        if gain < 1:
            break
    return best
