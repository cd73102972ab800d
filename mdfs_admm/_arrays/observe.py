"""From a user's array and data to a manifold, covariances and a prior that suit each other."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._arrays.bins import Bins, frame_length, of_snapshots, short_time
from mdfs_admm._arrays.manifold import Manifold, Sensors
from mdfs_admm._arrays.table import Table
from mdfs_admm._model.directions import Array, Wideband
from mdfs_admm._model.errors import bad_value
from mdfs_admm._model.prior import Prior
from mdfs_admm._runtime import memory

# The RMS width of a Hann window's spectrum, in bins. Over it a wave's phases differ from those at the bin's mean.
_SMEAR = 1 / math.sqrt(3)
# That smear is of rank one, and would pass for a faint source. So a floor keeps its eigenvalue within about half
# this many times the scatter of the others.
_BLUR = 8
# No response is trusted beyond this share of a bin's power: loud bins leak into the others.
_LEAKAGE = 1e-3


def _within(prior: Prior, span: tuple[float, float]) -> Prior:
    """The prior on a table that has only this span of azimuths."""
    if math.isinf(span[0]):
        return prior
    first, last = 360 * span[0], 360 * span[1]
    if (prior.width[:, 0] == 1).any():
        return replace(prior, low=np.array([[first, prior.low[0, 1]]]), high=np.array([[last, prior.low[0, 1]]]))
    if ((prior.low[:, 0] - first + 1e-9) % 360 + 360 * prior.width[:, 0] > last - first + 2e-9).any():
        raise bad_value(f"`azimuth` reaches beyond the table in `response`, which runs from {first:zg}° to {last:zg}°")
    return prior


def _recording(y: np.ndarray, places: np.ndarray, wideband: Wideband, axes: int) -> tuple[Sensors, Bins]:
    rate, band = wideband.rate, (wideband.band[0] / wideband.rate, wideband.band[1] / wideband.rate)
    delays = (places - places.mean(axis=0)) * (rate / wideband.speed)
    length = frame_length(y.shape[1], band[1] - band[0], 2 * np.linalg.norm(delays, axis=1).max())
    needed = 16.0 * 20 * len(y) ** 2 * length * (band[1] - band[0])
    memory.require(needed, "a covariance for each frequency", "check the units of `sensors`, or narrow `band`")
    squares, unit, count, frequencies = short_time(y, band, length)
    sensors = Sensors(places, (frequencies * rate + wideband.carrier) / wideband.speed, axes)
    smear = (2 * np.pi * _SMEAR / length) ** 2 * (delays**2).sum(axis=1).mean()
    least = _LEAKAGE + smear * max(1, len(y) * math.sqrt(count) / _BLUR)
    return sensors, Bins.of(squares, unit, count, np.full(len(squares), least), sensors.diffuse())


def observed(array: Array) -> tuple[Manifold, Bins, Prior]:
    prior = array.prior
    if array.table is not None:
        table = Table(*array.table)
        return table, of_snapshots(array.y, table.error), _within(prior, table.span)
    assert array.places is not None
    axes = 2 if np.ptp([prior.low[:, 1], prior.high[:, 1]]) else 1
    if array.wideband is None:
        sensors, bins = Sensors(array.places, np.ones(1), axes), of_snapshots(array.y, 0.0)
    else:
        sensors, bins = _recording(array.y, array.places, array.wideband, axes)
    if sensors.is_blind:
        raise bad_value(
            "the `sensors` lie so close together, as seen from above, that all azimuths look the same; check their "
            "unit, or for an upright line pass `elevation=None`"
        )
    return sensors, bins, prior
