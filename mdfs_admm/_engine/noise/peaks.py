"""A peak of the floor: a damped random walk that turns at some frequency, plus white noise.

It stands for red noise at uneven times, and for the phase noise of a line. Kalman's filter whitens it exactly at any
times. The white part has unit variance, and the walk enters each sample times its gain.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from mdfs_admm._core.model.floor import Profile
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._engine.geometry.base import Spectrum, mean_power
from mdfs_admm._engine.noise.model import Term

# What the filter leaves of an atom is measured at every so many nodes of its profile, on this many samples at most.
_PROBED, _SAMPLED = 8, 1024
# A compass search has this many directions and trials. Its step shrinks by that factor, down to the last size.
_WAYS, _TRIALS, _SHRINK, _FINEST = 6, 60, 3, 0.3
# A trial must gain this much log-likelihood. The walk's variance stays under so many nepers, for the filter's rounding.
_LEAST_GAIN, _HIGHEST = 0.3, 25
# The centre steps by the decay over this, which is about the peak's half width.
_PER_CYCLE = 6
# A peak is fitted to about this many snapshots, and to so many samples or more: until the walk has forgotten so often.
_SNAPSHOTS, _STRETCH, _FORGETTINGS = 16, 2048, 100
# On each side a profile has this many nodes, from the decay over that number on.
_NODES, _NEAREST = 120, 30
# The half widths in bins at which a peak is guessed, each only in a spectrum of so many times as many nodes.
_WIDTHS, _ROOM = (3, 12, 48, 192), 8
# A product of variances goes into the logarithm at this size, well before it overflows.
_LARGEST = 1e200


class Series(NamedTuple):
    """The kept rows by rising time, the step that leads to each, and its gain. `density` is in samples per unit."""

    axis: int
    rows: np.ndarray
    steps: np.ndarray
    gains: np.ndarray
    length: float
    density: float
    real: bool


@kernel
def _kalman(steps: np.ndarray, gains: np.ndarray, real: bool, place: np.ndarray, table: np.ndarray) -> float:
    """Fill each sample's transition, Kalman gain and inverse deviation. Returns the log-determinant.

    `place` has the centre, and the logarithms of the decay and of the variance gained in unit time. A real sample sees
    twice the state's real part, so the state's pseudo-variance matters too.
    """
    decay, variance = math.exp(place[1]), math.exp(place[2] - place[1]) / 2
    doubt, pseudo, turn, kept, last, product, logs = variance, 0j, 0j, 0.0, -1.0, 1.0, 0.0
    for j in range(len(steps)):
        if steps[j] != last:
            last, kept, angle = steps[j], math.exp(-decay * steps[j]), 2 * math.pi * place[0] * steps[j]
            turn = complex(kept * math.cos(angle), kept * math.sin(angle))
        doubt, pseudo = variance + kept * kept * (doubt - variance), turn * turn * pseudo if real else 0j
        shared = gains[j] * (doubt + pseudo)
        spread = 1 + (1 + real) * gains[j] * max(shared.real, 0.0)
        gain = shared * (1 / spread)
        doubt, pseudo = doubt - (gain * shared.conjugate()).real, pseudo - gain * shared
        table[j, 0], table[j, 1], table[j, 2] = turn, gain, 1 / math.sqrt(spread)
        product *= spread
        if product > _LARGEST:
            product, logs = 1.0, logs + math.log(product)
    return logs + math.log(product)


@kernel
def _filtered(
    vectors: np.ndarray,
    rows: np.ndarray,
    gains: np.ndarray,
    real: bool,
    table: np.ndarray,
    adjoint: bool,
    result: np.ndarray,
) -> float:
    """The innovations of each vector, and their squared norm. A real signal has a second state, which is mirrored."""
    states, squares = np.zeros((2, len(vectors)), np.complex128), 1e-300
    for step in range(len(rows)):
        j = len(rows) - 1 - step if adjoint else step
        row, turn, gain, scale, seen = rows[j], table[j, 0], table[j, 1], table[j, 2].real, gains[j]
        for v in range(len(vectors)):
            state, mirror = states[0, v], states[1, v]
            if adjoint:
                value = vectors[v, row] * scale + gain.conjugate() * state + gain * mirror
                state, mirror = turn.conjugate() * (state - seen * value), turn * (mirror - seen * value)
            else:
                state, mirror = turn * state, turn.conjugate() * mirror
                value = vectors[v, row] - seen * (state + mirror)
                state, mirror, value = state + gain * value, mirror + gain.conjugate() * value, value * scale
            result[v, row], states[0, v], squares = value, state, squares + value.real**2 + value.imag**2
            if real:
                states[1, v] = mirror
    return squares


@kernel
def _likeliest(
    vectors: np.ndarray,
    rows: np.ndarray,
    steps: np.ndarray,
    gains: np.ndarray,
    real: bool,
    place: np.ndarray,
    least: float,
    size: float,
) -> None:
    """Move `place` by a compass search whose steps start at this size. A centre of zero stays."""
    table, scratch = np.empty((len(steps), 3), np.complex128), np.empty_like(vectors)
    best, way, failures = math.inf, 0, 0
    for trial in range(_TRIALS):
        unknown, before = 2 - way // 2, place[2 - way // 2]
        step = -size if way % 2 else size
        if unknown == 0:
            step *= math.exp(place[1]) / _PER_CYCLE if before else 0.0
        if trial:
            place[unknown] += step
        misfit, is_valid = math.inf, least <= place[1] < 0 and place[2] - place[1] < _HIGHEST
        if trial == 0 or (place[unknown] != before and is_valid):
            misfit = _kalman(steps, gains, real, place, table) / len(steps)
            misfit += math.log(_filtered(vectors, rows, gains, real, table, False, scratch))
        if misfit < best - _LEAST_GAIN / len(steps) / len(vectors):
            best, failures = misfit, 0
            continue
        place[unknown], way, failures = before, (way + 1) % _WAYS, failures + 1
        if failures == _WAYS:
            size, failures = size / _SHRINK, 0
            if size < _FINEST:
                break


class Peak(Term):
    """The likeliest near `place`, by steps from this `size` down. None is narrower than two bins, as a line is."""

    coefficients = 3

    def __init__(
        self, series: Series, residual: np.ndarray, place: np.ndarray, size: float, line_penalty: float
    ) -> None:
        self.axis, self.place, self._series = series.axis, place.copy(), series
        vectors = np.ascontiguousarray(residual[:, :: 1 + residual.shape[1] // _SNAPSHOTS].T, complex)
        least, self._table = math.log(2 * math.pi / series.length), np.empty((len(series.rows), 3), complex)
        self.place[1] = max(self.place[1], least)
        some = slice(max(_STRETCH, int(_FORGETTINGS * len(series.rows) * math.exp(-self.place[1]) / series.length)))
        _likeliest(
            vectors, series.rows[some], series.steps[some], series.gains[some], series.real, self.place, least, size
        )
        self._level = _kalman(series.steps, series.gains, series.real, self.place, self._table) / len(series.rows)
        self._table[:, 2] *= math.exp(self._level / 2)
        self.suspects, self.whitened = (float(self.place[0]),), self(residual.T).T
        numbers = (2 - series.real) * len(series.rows) * residual.shape[1]
        # Away from zero it is sought as a line is, and has a width besides.
        self.penalty = line_penalty + math.log(numbers) / 2 if self.place[0] else 2 + math.log(numbers)
        before, after = (float(np.vdot(own, own).real) + TINY for own in (residual, self.whitened))
        self.gain = numbers / 2 * math.log(before / after) - self.penalty

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        series, result = self._series, np.zeros(vectors.shape, complex)
        _filtered(
            np.ascontiguousarray(vectors, complex), series.rows, series.gains, series.real, self._table, adjoint, result
        )
        return result

    @cached_property
    def profile(self) -> Profile:
        centre, (decay, growth), series = self.place[0], np.exp(self.place[1:]), self._series
        centres = centre * np.array([1, -1][: 1 + series.real])
        offsets = np.geomspace(decay / _NEAREST, 1, _NODES)
        nodes = (centres[:, None] + np.r_[-offsets, 0, offsets] + 0.5) % 1 - 0.5
        nodes = np.unique(np.r_[-0.5, nodes.ravel(), 0.5])
        walks = growth / (decay**2 + 4 * np.sin(np.pi * (nodes[:, None] - centres)) ** 2)
        return Profile(self.axis, nodes, np.log1p(series.density * walks.sum(axis=1)) - self._level)

    def passband(self, coherence: float) -> Profile:
        """From the filter itself, at some of the profile's nodes, since gaps and uneven times have no formula."""
        series, nodes = self._series, self.profile.nodes
        if np.ptp(series.steps[1:]) == 0 and coherence == 1:
            return self.profile
        nodes, rows = np.append(nodes[:-1:_PROBED], nodes[-1]), np.arange(min(len(series.rows), _SAMPLED))
        atoms = np.exp(2j * np.pi * np.outer(nodes, np.cumsum(series.steps[rows])))
        whitened = np.empty_like(atoms)
        _filtered(atoms, rows, series.gains, series.real, self._table, False, whitened)
        gains = mean_power(whitened)
        return Profile(self.axis, nodes, -np.log(coherence * gains + (1 - coherence) * np.median(gains)))


def guess_peak(
    series: Series, spectrum: Spectrum, variance: float, snapshots: int, least_gain: float
) -> np.ndarray | None:
    """The place of a peak where the spectrum most stands out, if that gains enough."""
    power, nodes = spectrum.power.ravel() / variance, spectrum.nodes[series.axis]
    mode, best, place = "wrap" if spectrum.periodic[series.axis] else "reflect", least_gain, None
    if power.max() < 2:
        return None
    for bins in _WIDTHS:
        if _ROOM * bins > len(nodes):
            break
        means = uniform_filter1d(power, 2 * bins + 1, mode=mode)
        height, centre = max(float(means.max()), 1.0), nodes[means.argmax()]
        if (gain := snapshots * bins * (height - 1 - math.log(height))) > best:
            decay = math.pi * bins / series.length
            growth = 2 * (height - 1) * decay**2 / series.density
            centre = centre if abs(centre) * series.length > bins else 0.0
            best, place = gain, np.array([centre, math.log(decay), math.log(growth)])
    return place
