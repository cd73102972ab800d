"""The local floor: what a whitened residual's spectrum still shows around each frequency, as in a radar's CFAR test.

It needs only a scan, so it serves every geometry, and makes up for a model of the noise that is missing or a little
off. The logarithm of the scan is smoothed with each cell and its neighbours left out, by the Gaussian kernel that
predicts those cells best. Where the model is right no kernel beats it, and the floor is flat.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import chdtrc, digamma, zeta

from mdfs_admm._core.model.floor import Floor, Profile
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._engine.geometry.base import Geometry, RowAxis, Spectrum

# Fewer cells than this show no floor.
_FEWEST_CELLS = 32
# A kernel must beat the model by this much in χ², which white noise does about once in a thousand records.
_LEAD = 14.0
# The cells of a longer axis are pooled, since a floor that is narrower still is the noise model's to find.
_MOST_CELLS = 8192
# The square of a cell's error scatters with this many times the variance of its mean squared.
_KURTOSIS = 4.4
# Where its neighbours are all under lines, a cell takes the mean of the whole scan with this weight.
_FALLBACK = 1e-6
# A residual's course has at most this many blocks, of at least as many rows. Even noise has one with that chance.
_BLOCKS, _UNEVEN = 8, 1e-4
# The variance of the logarithm of a floor that is found from few blocks, or that is smoothed over a gentle hill.
_USUAL_ERROR = 0.03
# A greater variance comes from lines that are not fitted. With this one, a line 18 dB over its floor always stands.
_GREATEST_ERROR = 0.3
# Cells that share this much of their power do not predict each other; and with that much, a line covers both.
_ALIKE, _COVERED = 0.1, 0.4
# Where clutter leaves less than this share of a line, the cells all show the same few numbers.
_NOTCHED = 0.3
# The nearest cells raise the floor where they lie this many of their deviations above it.
_SCATTER = 3.0
# If this share of the cells is seen, those under lines do not sway the choice of a kernel for a single look.
_MOSTLY_SEEN = 0.97
# The quantiles of a Lorentzian, in half widths, at which the floor under a decaying line is read.
_QUANTILES = np.tan(np.pi * (np.arange(7) - 3) / 7)


class Course(NamedTuple):
    """A residual's power at some times on one axis, over its mean."""

    axis: int
    times: np.ndarray
    levels: np.ndarray


@dataclass(frozen=True, eq=False)
class LocalFloor:
    """`levels` is the floor over the model's, at the nodes of a scan, or None if the two agree.

    `variance` is that of its logarithm's error. `gain` is the log-likelihood that it adds to the model's (Whittle).
    `courses` are there for the axes along which the residual's level changes.
    """

    levels: Spectrum | None = None
    variance: float = 0.0
    gain: float = 0.0
    courses: tuple[Course, ...] = ()

    @property
    def is_flat(self) -> bool:
        return self.levels is None and not self.variance

    def by_axes(self) -> Floor:
        """As nearly as a product of one profile for each axis gives it."""
        if self.levels is None:
            return Floor(1.0)
        levels, profiles = self.levels, []
        mean = float(levels.power.mean())
        for axis, nodes in enumerate(levels.nodes):
            logs = np.log(np.moveaxis(levels.power, axis, 0).reshape(len(nodes), -1).mean(axis=1) / mean)
            if np.ptp(logs) > math.sqrt(self.variance):
                order = np.argsort(nodes := wrap(nodes) if not levels.is_even else nodes, kind="stable")
                profiles.append(Profile(axis, nodes[order], logs[order], levels.is_even))
        return Floor(mean, tuple(profiles))

    def hopeful(self) -> "LocalFloor":
        """For a residual that may still hold lines, which look like errors of the floor."""
        return self if self.variance <= _USUAL_ERROR else replace(self, variance=_USUAL_ERROR)

    def inexact(self) -> "LocalFloor":
        """With at least the usual error."""
        return replace(self, variance=max(self.variance, _USUAL_ERROR))

    def along(self, courses: tuple[Course, ...]) -> "LocalFloor":
        return replace(self, courses=courses).inexact() if courses else self

    def __call__(self, poles: np.ndarray) -> np.ndarray:
        """Its mean over the width and the duration of each of these lines."""
        floors = self._over_width(poles)
        for axis, times, levels in self.courses if poles.imag.any() else ():
            logs = -4 * np.pi * np.outer(poles[:, axis].imag, times)
            envelopes = np.exp(logs - logs.max(axis=1, keepdims=True))
            floors = floors * (envelopes @ levels) / envelopes.sum(axis=1)
        return floors

    def _over_width(self, poles: np.ndarray) -> np.ndarray:
        if self.levels is None:
            return np.ones(len(poles))
        if not poles.imag.any():
            return self.levels.at(poles.real)
        places = poles.real + _QUANTILES[:, None, None] * poles.imag
        return self.levels.at(places.reshape(-1, poles.shape[1])).reshape(len(_QUANTILES), -1).mean(axis=0)


FLAT = LocalFloor()


@functools.lru_cache(maxsize=32)
def _kernels(size: int, alike: tuple[int, ...], is_last: bool, is_alone: bool) -> np.ndarray:
    """The transforms of an axis's kernels, and of their parts at the lags that are `alike`: (2, widths, frequencies).

    The widths go in octaves. Beside other axes one may also go unsmoothed, as across a ridge.
    """
    offsets = np.abs(scipy.fft.fftfreq(size, 1 / size)).round()
    guard = min(set(range(len(alike) + 1)) - set(alike)) - 1
    widths = [math.inf, *(guard * 2.0 ** np.arange(math.log2(max(size / guard / 3, 2))))]
    kernels = np.exp(-((offsets / np.array(widths)[:, None]) ** 2) / 2)
    kernels = kernels if is_alone else np.vstack([kernels, offsets == 0])
    both = np.array([kernels, kernels * np.isin(offsets, alike)])
    return np.ascontiguousarray((scipy.fft.rfft(both) if is_last else scipy.fft.fft(both)).real)


def _contracted(energies: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    """For each combination of one row of each axis's factor: the sum of the energies times their outer product."""
    for factor in factors:
        energies = energies.reshape(factor.shape[1], -1).T @ factor.T
    return energies.reshape([len(factor) for factor in factors])


def _outer(factors: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, factors)


class _Smoother:
    """For cells of this shape, with a period on each axis. Those at the lags that are `alike` are left out."""

    def __init__(self, shape: tuple[int, ...], alike: list[tuple[int, ...]]) -> None:
        self._shape, last = shape, len(shape) - 1
        self._kernels = [_kernels(n, alike[axis], axis == last, last == 0) for axis, n in enumerate(shape)]
        self._sums = _outer([own[0, :, 0] for own in self._kernels]) - _outer([own[1, :, 0] for own in self._kernels])
        self.narrowest = (1,) * len(shape)

    def best_widths(self, values: np.ndarray) -> tuple[tuple[int, ...], float]:
        """The kernel that predicts the values best, and its mean squared error: by Parseval, for all at once."""
        transform = scipy.fft.rfftn(values)
        energies = transform.real**2 + transform.imag**2
        energies[..., 1 : (self._shape[-1] + 1) // 2] *= 2
        whole, near = ([own[part] for own in self._kernels] for part in (0, 1))

        def products(first: list[np.ndarray], second: list[np.ndarray]) -> np.ndarray:
            return _contracted(energies, [one * other for one, other in zip(first, second, strict=True)])

        linear = _contracted(energies, whole) - _contracted(energies, near)
        square = products(whole, whole) - 2 * products(whole, near) + products(near, near)
        sums = np.maximum(self._sums, _FALLBACK)
        errors = np.where(self._sums > _FALLBACK, energies.sum() - 2 * linear / sums + square / sums**2, np.inf)
        return tuple(map(int, np.unravel_index(errors.argmin(), errors.shape))), float(errors.min()) / values.size**2

    def smoothed(self, values: np.ndarray, seen: np.ndarray, widths: tuple[int, ...]) -> tuple[np.ndarray, float]:
        """The mean of the `seen` cells around each, and the share of one cell's variance that it keeps."""
        whole, near = (_outer([own[part, w] for own, w in zip(self._kernels, widths, strict=True)]) for part in (0, 1))
        kernel, axes = (whole - near) / max(self._sums[widths], _FALLBACK), tuple(range(1, 1 + values.ndim))
        transforms = scipy.fft.rfftn(np.array([values * seen, seen]), axes=axes)
        totals, weights = scipy.fft.irfftn(transforms * kernel, self._shape, axes=axes)
        means = (totals + _FALLBACK * values[seen].mean()) / (np.maximum(weights, 0) + _FALLBACK)
        return means, float(np.mean(kernel**2) / seen.mean())


def _pooled(cells: Spectrum, seen: np.ndarray) -> tuple[Spectrum, np.ndarray, int]:
    """With the longest axis in pools of the returned size."""
    axis = int(np.argmax(seen.shape))
    size = math.ceil(seen.shape[axis] / _MOST_CELLS)
    if size == 1:
        return cells, seen, 1
    starts = np.arange(0, seen.shape[axis], size)
    counts = np.add.reduceat(seen.astype(float), starts, axis)
    power = np.add.reduceat(cells.power * seen, starts, axis) / np.maximum(counts, 1)
    middles = cells.nodes[axis][np.minimum(starts + size // 2, seen.shape[axis] - 1)]
    nodes = [middles if own == axis else others for own, others in enumerate(cells.nodes)]
    return replace(cells, nodes=nodes, power=power), counts > size / 2, size


def _reflected(values: np.ndarray, periodic: tuple[bool, ...]) -> np.ndarray:
    """With a period on every axis, and without the axes of one cell."""
    for axis in np.flatnonzero(~np.array(periodic) & (np.array(values.shape) > 1)).tolist():
        values = np.concatenate([values, np.flip(values, axis)], axis)
    return values.squeeze()


def courses(axes: Sequence[RowAxis], powers: np.ndarray, numbers: float) -> tuple[Course, ...]:
    """For the axes along which these powers, of so many complex numbers in all, are uneven beyond chance."""
    found, most = [], min(_BLOCKS, len(powers) // _BLOCKS)
    for axis, times, length in axes if most > 1 else ():
        blocks = (times * (most / length)).astype(np.intp)
        counts, energies = (np.bincount(blocks, own, most).astype(float) for own in (powers > 0, powers))
        middles, counts, energies = (
            own[counts > 0] for own in ((np.arange(most) + 0.5) * length / most, counts, energies)
        )
        levels = energies / counts * (counts.sum() / (energies.sum() + TINY))
        if (
            len(levels) > 1
            and chdtrc(len(levels) - 1, -2 * numbers * np.average(np.log(levels), weights=counts)) < _UNEVEN
        ):
            found.append(Course(axis, middles, levels / levels.mean()))
    return tuple(found)


def _likeness(geometry: Geometry, cells: Spectrum, axis: int, gains: np.ndarray | None) -> np.ndarray:
    """The share of their power that two cells have in common, for each lag."""
    nodes = cells.nodes[axis]
    if not 1 < len(nodes) <= _MOST_CELLS:
        return np.ones(1)
    count = len(nodes) // 2 + 1 if cells.periodic[axis] else len(nodes) + 1
    return geometry.likeness(axis, abs(nodes[1] - nodes[0]), count, gains)


def _alike(likeness: np.ndarray) -> tuple[int, ...]:
    """The lags at which a cell does not count as another. On an axis with only a few positions, none does."""
    if len(likeness) > 2 and likeness[2:].mean() > _ALIKE / 2:
        return tuple(range(len(likeness)))
    return tuple(np.union1d(np.flatnonzero(likeness > _ALIKE), [1]).tolist())


class Cells:
    """The nodes of a geometry's scan, at one a bin, and which of them are correlated. `cells` is any such scan.

    Rows of uneven `deviations` act as a shorter record, whose lines are wider.
    """

    def __init__(self, geometry: Geometry, cells: Spectrum, deviations: np.ndarray | None = None) -> None:
        gains = None if deviations is None else deviations**-2.0
        likenesses = [_likeness(geometry, cells, axis, gains) for axis in range(len(cells.nodes))]
        self._periodic = tuple(own or geometry.has_alike_ends for own in cells.periodic)
        self._alike = [_alike(likeness) for likeness in likenesses]
        covered = [np.flatnonzero(likeness > _COVERED) for likeness in likenesses]
        self._covered = [np.unique(np.concatenate([-lags, lags, 1 - lags, 1 + lags])) for lags in covered]

    def _uncovered(self, cells: Spectrum, frequencies: np.ndarray) -> np.ndarray:
        """Which cells lie under none of these lines. A fit takes the noise out of those that do."""
        seen, indices = np.ones(cells.power.shape, bool), []
        for axis, own in enumerate(cells.folded(frequencies).T):
            near, size = cells.below(own, axis)[:, None] + self._covered[axis], len(cells.nodes[axis])
            near = near % size if cells.periodic[axis] else np.minimum(np.maximum(near, 0), size - 1)
            indices.append(np.expand_dims(near, [1 + other for other in range(seen.ndim) if other != axis]))
        seen[tuple(indices)] = False
        return seen

    def floor(
        self, cells: Spectrum, lines: np.ndarray, looks: float, numbers: float, notch: np.ndarray | float = 1.0
    ) -> LocalFloor:
        """`cells` has a residual's power over the model's, and `lines` the frequencies that were fitted.

        Each cell is a mean of this many `looks`, and all together hold at most so many complex `numbers` in each look.
        `notch` is the share of each that clutter leaves.
        """
        if min(cells.power.size, numbers) < _FEWEST_CELLS:
            return FLAT
        seen, is_open = self._uncovered(cells, lines), np.asarray(notch) > _NOTCHED
        if not is_open.all():
            cells, seen = cells.with_power(np.where(is_open, cells.power, 1.0)), seen & is_open
        cells, seen, pool = _pooled(cells, seen)
        looks, count, shape = looks * pool, min(seen.size, numbers / pool), seen.shape
        if seen.sum() < _FEWEST_CELLS / 2:
            return FLAT
        power = cells.power.astype(float) + 1e-30
        logs = _reflected(np.log(power) - digamma(looks) + math.log(looks), self._periodic)
        own, known = float(zeta(2, looks)), _reflected(seen, self._periodic)
        smoother = _Smoother(logs.shape, [alike for alike, n in zip(self._alike, shape, strict=True) if n > 1])
        filled = logs * known
        widths, error = smoother.best_widths(filled)
        if (np.mean(filled**2) - error) * count < _LEAD * max(error, own):
            return FLAT
        if seen.mean() < _MOSTLY_SEEN or looks > 1:
            widths = smoother.best_widths(np.where(known, logs, smoother.smoothed(logs, known, widths)[0]))[0]
        means, share = smoother.smoothed(logs, known, widths)
        excess = np.mean((logs - means)[known] ** 2) - own * (1 + 2 * math.sqrt(_KURTOSIS / count))
        if logs.ndim > 1:  # one kernel serves the whole scan, so it may miss a small hill that the nearest cells show
            nearest, scatter = smoother.smoothed(logs, known, smoother.narrowest)
            means = np.maximum(means, nearest - _SCATTER * math.sqrt(own * scatter))
        means = means[tuple(slice(n) for n in shape if n > 1)].reshape(shape)
        levels, variance = np.exp(means), min(max(own * share, excess), _GREATEST_ERROR)
        gain = looks * count * (math.log(power.mean() / np.mean(power / levels)) - float(means.mean()))
        return LocalFloor(cells.with_power(levels), variance, max(gain - _LEAD / 2, 0.0))
