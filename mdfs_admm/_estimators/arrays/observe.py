"""From a user's array and data to a manifold, covariances and a prior that suit each other."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.directions import Array, Wideband
from mdfs_admm._core.model.errors import bad_value, warn
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.arrays import snapshots
from mdfs_admm._estimators.arrays.bins import Bins, frame_length, of_snapshots, short_time, unit_of, unshared, whole
from mdfs_admm._estimators.arrays.manifold import (
    AZIMUTH,
    CURVATURE,
    ELEVATION,
    FRONT_RATE,
    SLOWNESS,
    TURN,
    Manifold,
    Sensors,
)
from mdfs_admm._estimators.arrays.search import ArraySearch
from mdfs_admm._estimators.arrays.table import ResponseTable

# The RMS width of a Hann window's spectrum, in bins. Over it a wave's phases differ from those at the bin's mean.
_SMEAR = 1 / math.sqrt(3)
# That smear is of rank one, and would pass for a faint source. So a floor keeps its eigenvalue within about half
# this many times the scatter of the others.
_BLUR = 8
# No response is trusted beyond this share of a bin's power: loud bins leak into the others.
_LEAKAGE = 1e-3
# Offsets with more than this share of their power in common are alike, as those of one kind of converter are.
_ALIKE = 0.8
# The chance that offsets pass for a steady source.
_STEADY_ALARM = 1e-3
# The eigenvectors of a larger covariance take too long.
_MOST_SENSORS = 1024
# A sector may reach this many degrees beyond a table, by rounding.
_SLACK = 1e-9
# The search holds about this many arrays of the size of a recording's covariances.
_COPIES = 20


def _within(prior: Prior, span: tuple[float, float]) -> Prior:
    """The prior on a table that has only this span of azimuths."""
    if math.isinf(span[0]):
        return prior
    first, last = TURN * span[0], TURN * span[1]
    if (prior.width[:, 0] == 1).any():
        return replace(prior, low=np.array([[first, prior.low[0, 1]]]), high=np.array([[last, prior.low[0, 1]]]))
    if ((prior.low[:, 0] - first + _SLACK) % TURN + TURN * prior.width[:, 0] > last - first + 2 * _SLACK).any():
        raise bad_value(f"`azimuth` reaches beyond the table in `response`, which runs from {first:zg}° to {last:zg}°")
    return prior


def _with_fronts(prior: Prior, array: Array) -> Prior:
    """With the coordinates of a wave's front beside the two angles."""
    slowest, fastest = (1.0, 1.0) if array.wideband is None else array.wideband.speeds
    radius = 0.0 if array.places is None else np.linalg.norm(array.places - array.places.mean(axis=0), axis=1).max()
    nearest, farthest = np.array(array.distances) / array.unit
    low = np.hstack([prior.low, [[slowest / fastest, radius / farthest, 0]] * len(prior)])
    high = np.hstack([prior.high, [[1, radius / nearest, 0]] * len(prior)])
    return Prior(low, high, np.append(prior.rates, [FRONT_RATE] * 3))


def _recording(y: np.ndarray, places: np.ndarray, wideband: Wideband, axes: tuple[int, ...]) -> tuple[Sensors, Bins]:
    rate, band = wideband.rate, (wideband.band[0] / wideband.rate, wideband.band[1] / wideband.rate)
    delays = (places - places.mean(axis=0)) * (rate / wideband.speeds[0])
    length = frame_length(y.shape[1], band[1] - band[0], 2 * np.linalg.norm(delays, axis=1).max())
    needed = memory.COMPLEX * _COPIES * len(y) ** 2 * (length or y.shape[1]) * (band[1] - band[0])
    memory.require(needed, "a covariance for each frequency", "check the units of `sensors`, or narrow `band`")
    y = y - np.nanmean(y, axis=1, keepdims=True)
    delay = math.sqrt((delays**2).sum(axis=1).mean())
    if length is None:
        squares, unit, count, frequencies = whole(y, band)
        smear = unshared(y, band, delay)
    else:
        squares, unit, count, frequencies = short_time(y, band, length)
        smear = (2 * np.pi * _SMEAR * delay / length) ** 2
    sensors = Sensors(places, (frequencies * rate + wideband.carrier) / wideband.speeds[0], axes)
    least = _LEAKAGE + smear * max(1, len(y) * math.sqrt(count) / _BLUR)
    return sensors, Bins.of(squares, unit, count, np.full(len(squares), least), *sensors.diffuse())


def _is_offset(mean: np.ndarray, manifold: Manifold, prior: Prior, clock: Clock) -> bool:
    """The snapshots' mean is one snapshot, in which steady sources show as waves, and offsets as noise."""
    bins = of_snapshots(mean[:, None], manifold.error, 1)
    if len(ArraySearch(manifold, bins, prior, clock, None, _STEADY_ALARM).run()) == 0:
        return not clock.expired
    is_alike = bool(abs(mean.mean()) ** 2 > _ALIKE * np.mean(np.abs(mean) ** 2))
    if is_alike:
        text = "all sensors have about the same constant, which is left out as an offset"
        warn(UserWarning(f"{text}; if it is a steady source, pass the mean of the snapshots"))
    return is_alike


def _snapshots(y: np.ndarray, manifold: Manifold, prior: Prior, clock: Clock) -> Bins:
    values = y / (unit := unit_of(y))
    weights = snapshots.weights(values)
    mean, roots = values @ weights / weights.sum(), np.sqrt(weights / weights.mean())
    worth, offset = weights.sum() / snapshots.dependence(values * roots), 0.0
    if snapshots.has_offsets(values * roots, worth) and _is_offset(mean, manifold, prior, clock):
        values, offset = values - mean[:, None], unit * math.sqrt(np.mean(np.abs(mean) ** 2))
    bins = of_snapshots(values * roots, manifold.error, max(worth, 1.0))
    return replace(bins, scales=unit * bins.scales, offset=offset)


def _check(sensors: Sensors, prior: Prior) -> None:
    if sensors.is_blind:
        raise bad_value(
            "the `sensors` lie so close together, as seen from above, that all azimuths look the same; check their "
            "unit, or for an upright line pass `elevation=None`"
        )
    if SLOWNESS in sensors.axes and sensors.is_flat and prior.width[:, ELEVATION].any():
        raise bad_value("`speed` and `elevation` cannot both be searched on a flat array, where they look the same")
    if SLOWNESS in sensors.axes and sensors.is_flat and prior.width[:, AZIMUTH].any():
        raise bad_value("`speed` and `azimuth` cannot both be searched on a line, where they look the same")


def observed(array: Array, clock: Clock) -> tuple[Manifold, Bins, Prior]:
    if len(array.y) > _MOST_SENSORS:
        raise memory.too_large(
            f"`y` has {len(array.y)} sensors, and the limit is {_MOST_SENSORS}; pass fewer, or sum neighbours"
        )
    if array.table is not None:
        table = ResponseTable(*array.table)
        prior = _with_fronts(_within(array.prior, table.span), array)
        return table, _snapshots(array.y, table, prior, clock), prior
    assert array.places is not None
    prior = _with_fronts(array.prior, array)
    spans = np.ptp(np.vstack([prior.low, prior.high]), axis=0)
    axes = (AZIMUTH, *(axis for axis in (ELEVATION, SLOWNESS, CURVATURE) if spans[axis] > 0))
    if array.wideband is not None:
        sensors, bins = _recording(array.y, array.places, array.wideband, axes)
        _check(sensors, prior)
        return sensors, bins, prior
    sensors = Sensors(array.places, np.ones(1), axes)
    _check(sensors, prior)
    return sensors, _snapshots(array.y, sensors, prior, clock), prior
