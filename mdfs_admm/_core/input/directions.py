"""The arguments of `directions`."""

import math
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.checks import show
from mdfs_admm._core.model.directions import Array, Wideband
from mdfs_admm._core.model.errors import bad_type, bad_value, warn
from mdfs_admm._core.model.prior import Prior

_TURN = 360.0
# No source is sought within this share of the array's radius from its middle, where a direction means little.
_NEAREST = 0.1


def _reals(name: str, value: Any) -> np.ndarray:
    array = checks.finite(name, value)
    if array.dtype.kind in "cb":
        raise bad_type(f"`{name}={show(value)}` has dtype {array.dtype}; pass real numbers")
    return array.astype(float)


def _sectors(name: str, value: Any, whole: tuple[float, float]) -> np.ndarray:
    """A row of two ends for each."""
    sectors = np.array(whole) if value is None else _reals(name, value)
    if sectors.ndim == 0:
        return np.full((1, 2), sectors)
    if sectors.ndim > 2 or sectors.shape[-1] != 2 or sectors.size == 0:
        raise bad_value(
            f"`{name}={show(value)}` is no angle or sector; pass degrees: one value, (from, to), several such pairs, "
            "or None for any"
        )
    return sectors.reshape(-1, 2)


def read_sectors(azimuth: Any, elevation: Any) -> Prior:
    azimuths, elevations = _sectors("azimuth", azimuth, (0, _TURN)), _sectors("elevation", elevation, (-90, 90))
    if np.abs(elevations).max() > 90 or (elevations[:, 0] > elevations[:, 1]).any():
        raise bad_value(f"`elevation={show(elevation)}` is out of range; pass degrees from -90 to 90, the lower first")
    if (azimuths[:, 0] - azimuths[:, 1] >= _TURN).any():
        raise bad_value(f"`azimuth={show(azimuth)}` runs backwards by a turn or more; a sector runs from x towards y")
    azimuths[:, 1] = np.minimum(azimuths[:, 1], azimuths[:, 0] + _TURN)
    corners = np.array([[across, up] for across in azimuths for up in elevations])
    return Prior(corners[:, :, 0], corners[:, :, 1], np.full(2, _TURN))


def _places(sensors: Any) -> np.ndarray:
    places = _reals("sensors", sensors)
    if places.ndim != 2 or places.shape[1] not in (2, 3):
        raise bad_value(
            f"`sensors` has shape {places.shape}; pass a row of (x, y) or (x, y, z) for each sensor, with zeros for a "
            "line's other coordinate"
        )
    return np.hstack([places, np.zeros((len(places), 3 - places.shape[1]))])


def _table(response: Any) -> tuple[np.ndarray, np.ndarray]:
    """Columns at the same azimuth, such as 0° and 360°, are averaged."""
    if not isinstance(response, tuple | list) or len(response) != 2:
        raise bad_type(f"`response={show(response)}` is not a pair; pass (azimuths in degrees, table)")
    azimuths, table = _reals("response", response[0]), checks.finite("response", response[1]).astype(complex)
    if azimuths.ndim != 1 or table.ndim != 2 or table.shape[1] != len(azimuths):
        raise bad_value(
            f"`response` has azimuths of shape {azimuths.shape} and a table of shape {table.shape}; the table needs a "
            "row for each sensor and a column for each azimuth"
        )
    _, first, groups = np.unique(np.round(azimuths % _TURN, 6) % _TURN, return_index=True, return_inverse=True)
    if len(first) < 4 or not table.any():
        cause = f"is too coarse: it has {len(first)} distinct azimuths" if table.any() else "is all zeros"
        raise bad_value(f"the table in `response` {cause}; pass the responses in steps of a few degrees")
    sums = np.zeros((len(first), len(table)), complex)
    np.add.at(sums, groups, table.T)
    return azimuths[first] / _TURN, sums.T / np.bincount(groups)


def _range(name: str, value: Any, *, may_be_infinite: bool = False) -> tuple[float, float]:
    """A known value gives two equal ends."""
    if np.ndim(value) == 0 and not (may_be_infinite and value == math.inf):
        return (checks.number(name, value),) * 2
    ends = checks.numeric(name, value)
    if ends.dtype.kind in "cb" or ends.shape not in ((), (2,)):
        raise bad_value(f"`{name}={show(value)}` is no value or range; pass one number, or (low, high) to search")
    low, high = map(float, np.broadcast_to(ends, 2))
    if not 0 < low <= high or (math.isinf(high) and not may_be_infinite):
        accepted = "numbers" if may_be_infinite else "finite numbers"
        raise bad_value(f"`{name}={show(value)}` is out of range; pass two {accepted} over 0, the lower first")
    return low, high


def _distances(distance: Any, places: np.ndarray) -> tuple[float, float]:
    ends = _range("distance", math.inf if distance is None else distance, may_be_infinite=True)
    radius = np.linalg.norm(places - places.mean(axis=0), axis=1).max()
    if ends[0] < _NEAREST * radius:
        raise bad_value(
            f"`distance={show(distance)}` starts too near the middle of an array whose radius is {radius:.3g}; pass at "
            f"least {_NEAREST * radius:.3g}, in the unit of `sensors`"
        )
    return ends


def _wideband(given: dict[str, Any], is_real: bool) -> Wideband:
    if given["speed"] is None:
        raise bad_value("a recording needs `speed`, in the unit of `sensors` per second: 343 m/s for sound in air")
    rate, speed, band = checks.number("fs", given["fs"]), _range("speed", given["speed"]), given["band"]
    carrier = checks.number("carrier", given["carrier"], allow_zero=True)
    if carrier and is_real:
        raise bad_value("`carrier` is for complex baseband samples, and `y` is real; leave it out")
    lowest = -min(carrier, rate / 2)
    ends = np.array([lowest, rate / 2]) if band is None else _reals("band", band)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise bad_value(f"`band={show(band)}` is not a band; pass (low, high), in the units of `fs`")
    if ends[1] > rate / 2 or ends[0] < lowest:
        fault = "above half the rate" if ends[1] > rate / 2 else "too low"
        raise bad_value(
            f"`band={show(band)}` reaches {fault}; with `fs={rate:g}` it must lie within {lowest:zg} to {rate / 2:g}"
            + (", counted from the `carrier`" if carrier else "")
        )
    return Wideband(rate, speed, (ends[0], ends[1]), carrier)


def _check_choice(given: dict[str, Any]) -> None:
    """Exactly one way to know the responses."""
    named = {name for name, value in given.items() if value is not None and (name != "carrier" or np.any(value))}
    if ("sensors" in named) == ("response" in named):
        both = "both were" if "sensors" in named else "neither was"
        raise bad_value(f"pass either `sensors` or a table of their `response`; {both} given")
    if "sensors" in named and ("wavelength" in named) == ("fs" in named):
        both = "both were" if "fs" in named else "neither was"
        raise bad_value(f"`sensors` needs either `wavelength`, for snapshots, or `fs`, for a recording; {both} given")
    for name in ("wavelength", "fs", "speed", "band", "carrier", "distance"):
        if name in named and "response" in named:
            raise bad_value(f"`{name}` has no use with `response`, which is for snapshots at one frequency")
        if name in named and name not in ("wavelength", "distance") and "wavelength" in named:
            raise bad_value(f"`{name}` is for a recording, and has no use with `wavelength`")


def _samples(y: Any, count: int, source: str) -> np.ndarray:
    values = checks.numeric("y", y)
    if values.ndim not in (1, 2) or len(values) != count:
        remedy = "transpose it" if values.ndim == 2 and values.shape[1] == count else "pass one for each"
        raise bad_value(
            f"`y` has shape {values.shape}, but its rows must be the {count} sensors of `{source}`; {remedy}"
        )
    if values.size == 0:
        raise bad_value(f"`y` has shape {values.shape}, and so no samples")
    if np.isinf(values).any():
        checks.finite("y", np.where(np.isnan(values), 0, values))
    return np.asarray(values.reshape(count, -1), complex if values.dtype.kind == "c" else float)


def _live(values: np.ndarray) -> np.ndarray:
    """The sensors that gave a signal. If all are silent, those that gave numbers."""
    is_known = ~np.isnan(values)
    is_live = (is_known & (values != 0)).any(axis=1)
    if is_live.sum() < 2 or values.shape[1] == 1:
        is_live = is_known.any(axis=1)
    if is_live.sum() < 2:
        raise bad_value(f"`y` has samples of {is_live.sum()} sensor(s); a direction needs at least 2")
    if (is_silent := is_known.any(axis=1) & ~is_live).any():
        warn(UserWarning(f"rows {np.flatnonzero(is_silent).tolist()} of `y` are all zero; those sensors are left out"))
    return is_live


def _whole_snapshots(values: np.ndarray) -> np.ndarray:
    is_whole = ~np.isnan(values).any(axis=0)
    if not is_whole.any():
        raise bad_value("every snapshot in `y` has a missing sample; make the rows of the worst sensors all NaN")
    if not is_whole.all():
        warn(UserWarning(f"{np.sum(~is_whole)} of {len(is_whole)} snapshots have a missing sample, and are left out"))
    if values.dtype.kind != "c" and values[:, is_whole].any():
        warn(UserWarning("`y` is real, so its snapshots have no phases; for a recording pass `fs` and `speed`"))
    return values[:, is_whole]


def check_options(given: dict[str, Any]) -> None:
    """All that can be checked without the samples."""
    _check_choice(given)
    read_sectors(given["azimuth"], given["elevation"])
    if given["response"] is not None:
        _table(given["response"])
        return
    _distances(given["distance"], _places(given["sensors"]))
    if given["fs"] is None:
        checks.number("wavelength", given["wavelength"])
    else:
        _wideband(given, is_real=False)


def read_search(order: Any, false_alarm: Any) -> tuple[int | None, float]:
    order = None if order is None else checks.integer("order", order, 0)
    return order, checks.number("false_alarm", false_alarm, below=1)


def read_array(y: Any, given: dict[str, Any]) -> Array:
    """`given` has the arguments that describe the array, the waves and the sectors."""
    _check_choice(given)
    azimuth, elevation = given["azimuth"], given["elevation"]
    prior = read_sectors(azimuth, elevation)
    if given["response"] is not None:
        if np.ptp([prior.low[:, 1], prior.high[:, 1]]):
            raise bad_value(f"`elevation={show(elevation)}` cannot be searched: the table in `response` has only one")
        azimuths, table = _table(given["response"])
        values = _samples(y, len(table), "response")
        live = _live(values)
        return Array(_whole_snapshots(values[live]), prior, table=(azimuths, table[live]))
    places = _places(given["sensors"])
    values = _samples(y, len(places), "sensors")
    distances = _distances(given["distance"], places)
    if given["fs"] is not None:
        wideband, live = _wideband(given, values.dtype.kind != "c"), _live(values)
        return Array(values[live], prior, places[live], wideband=wideband, distances=distances)
    wavelength, live = checks.number("wavelength", given["wavelength"]), _live(values)
    return Array(_whole_snapshots(values[live]), prior, places[live] / wavelength, distances=distances, unit=wavelength)
