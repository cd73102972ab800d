"""Read the options of `estimate`."""

import math
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.clutter import read_clutter
from mdfs_admm._core.input.harmonics import read_multiples
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points

# A line that is left to the data grows by at most this exponent over the record, and decays by at most that
# exponent from one sample to the next. No range may reach further than the third over the record, upwards.
_MOST_GROWTH, _MOST_DECAY, _OVERFLOW = 12.0, 1.5, 300.0
_DECAY_FORMS = "pass None, 0, a range (low, high), or one of these per axis"

Range = tuple[float, float] | None
# A range may start at up to this decay from one sample to the next, and is cut off at that one.
_VANISHING, _FASTEST = 30.0, 6.0


def _is_range(value: Any) -> bool:
    return (
        isinstance(value, list | tuple | np.ndarray)
        and np.shape(np.array(value, object)) == (2,)
        and all(map(checks.is_number, value))
    )


def _range(value: Any, whole: Any) -> Range:
    if value is None:
        return None
    if not (checks.is_number(value) or _is_range(value)):
        raise bad_type(f"`decay={checks.show(whole)}` is not a decay; {_DECAY_FORMS}")
    low, high = (float(value),) * 2 if checks.is_number(value) else map(float, value)
    if not (math.isfinite(low) and low <= high):
        raise bad_value(f"`decay={checks.show(whole)}` is not a range; pass a finite low that is at most high")
    return low, high


def _ranges(decay: Any) -> list[Range]:
    """One for all axes, or one for each."""
    is_list = isinstance(decay, list | tuple) or (isinstance(decay, np.ndarray) and decay.ndim > 0)
    return [_range(entry, decay) for entry in (decay if is_list and not _is_range(decay) else [decay])]


def _decays(decay: Any, samples: Samples, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest decay per sample on each axis, and the axes on which a decay is optional."""
    ranges, shape, sampling = _ranges(decay), samples.shape, samples.sampling
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if len(ranges) not in (1, len(shape), len(long)):
        raise bad_value(
            f"`decay={checks.show(decay)}` is for {len(ranges)} axes, and y has {len(shape)}; {_DECAY_FORMS}"
        )
    ends, optional = np.zeros((2, len(shape))), np.zeros(len(shape), bool)
    for number, axis in enumerate(long):
        given, span = ranges[axis if len(ranges) == len(shape) else number % len(ranges)], shape[axis] - 1
        step = 1.0
        if isinstance(sampling, Points) and sampling.uneven[axis]:
            step = span / max(1, len(np.unique(sampling.coordinates[axis])) - 1)
        if given is None:
            ends[:, axis], optional[axis] = (-_MOST_GROWTH / span, _MOST_DECAY / step), True
            continue
        low, high = np.array(given) / rates[axis]
        if low * span < -_OVERFLOW or low * step > _VANISHING:
            raise bad_value(
                f"`decay={checks.show(decay)}` makes a line {'overflow' if low < 0 else 'vanish within one sample'}; "
                "decays are per unit of time, as in exp(−decay·t), so check `fs`"
            )
        ends[:, axis] = low, min(high, max(low, _FASTEST / step))
    return ends, optional


def _is_per_sample(noise: Any) -> bool:
    return not isinstance(noise, str) and np.iterable(noise)


def _fits(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    """Whether the first broadcasts to the second."""
    pairs = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(side in (1, length) for side, length in pairs)


def _deviations(noise: Any, samples: Samples) -> np.ndarray:
    """A row per sample and a column per snapshot."""
    array, shape = checks.numeric("noise", noise), list(samples.layout)
    if samples.snapshot_axis is not None:
        if _fits(array.shape, samples.layout):  # it describes one snapshot
            array = np.expand_dims(np.broadcast_to(array, samples.layout), samples.snapshot_axis)
        shape.insert(samples.snapshot_axis, samples.given.shape[1])
    if array.dtype.kind not in "iuf":
        raise bad_type(f"`noise` has dtype {array.dtype}; pass real standard deviations")
    try:
        deviations = samples.from_y(np.broadcast_to(array, shape)).astype(float)
    except ValueError:
        raise bad_value(
            f"`noise` of shape {array.shape} does not broadcast to y of shape {tuple(shape)}; "
            "pass one standard deviation, or one per sample"
        ) from None
    for row, column in np.argwhere(~((deviations > 0) & (deviations < np.inf)))[:1]:
        where = tuple(int(i) for i in np.unravel_index(samples.positions[row], samples.layout))
        raise bad_value(
            f"`noise` is {deviations[row, column]} at index {where}; pass a positive, finite standard deviation "
            "for every sample, and NaN in y for one that is to be left out"
        )
    return deviations


def check_options(given: dict[str, Any]) -> None:
    """All that can be checked without the samples."""
    if given["noise"] is not None and not _is_per_sample(given["noise"]):
        checks.number("noise", given["noise"], allow_zero=True)
    if given["order"] is not None:
        checks.integer("order", given["order"], 0)
    if given["real"] is not None:
        checks.flag("real", given["real"])
    _ranges(given["decay"])
    read_multiples(given.get("harmonics"))
    checks.flag("outliers", given["outliers"])
    checks.flag("outside", given["outside"])
    if not (isinstance(given["floor"], str) and given["floor"] in ("auto", "white")):
        raise bad_value(f'`floor={checks.show(given["floor"])}` is not a kind of noise; pass "auto" or "white"')
    checks.number("false_alarm", given["false_alarm"], below=1)


def read_request(given: dict[str, Any], samples: Samples, rates: np.ndarray, split: int) -> tuple[Request, np.ndarray]:
    """From options that have been checked. Each sample is `split` into that many rows of the problem.

    Also returns the factor by which each snapshot's noise differs: stated deviations are taken as a factor per
    sample times one per snapshot.
    """
    noise, deviations, scales = given["noise"], None, np.ones(samples.given.shape[1])
    unit = samples.scale * math.sqrt(split)
    if _is_per_sample(noise):
        stated = _deviations(noise, samples) / unit
        logs = np.log(stated).mean(axis=0)
        scales = np.exp(logs - logs.mean())
        noise, deviations = None, np.tile(np.sqrt(np.mean((stated / scales) ** 2, axis=1)), split)
    request = Request(
        samples.is_real if given["real"] is None else bool(given["real"]),
        None if given["order"] is None else int(given["order"]),
        None if noise is None else float(noise) / unit,
        deviations,
        *_decays(given["decay"], samples, rates),
        bool(given["outliers"]),
        float(given["false_alarm"]),
        bool(given["outside"]),
        given["floor"] == "white",
        read_clutter(given["clutter"], samples, rates),
    )
    return request, scales
