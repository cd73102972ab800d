"""Read what `targets` is given: the cube, and the prior in metres and degrees."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.samples import read_samples
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._estimators.radar.waveforms import Radar

_UNITS = {"range": "metres", "speed": "m/s", "clutter": "m/s", "azimuth": "degrees", "elevation": "degrees"}
# Each is searched as a box of its own, in every combination with the others.
_MOST_SPANS = 8
_TURN = 360.0


@dataclass(frozen=True, eq=False)
class Region:
    """Each is None, or rows of (low, high). Angles are in radians."""

    range: np.ndarray | None
    speed: np.ndarray | None
    azimuth: np.ndarray | None
    elevation: np.ndarray | None
    clutter: np.ndarray | None


def _spans(name: str, given: Any) -> np.ndarray | None:
    if given is None:
        return None
    forms = f"pass a pair (low, high) in {_UNITS[name]}, a list of up to {_MOST_SPANS} pairs, one value, or None"
    spans = checks.finite(name, given)
    if spans.dtype.kind not in "iuf":
        raise bad_type(f"`{name}={checks.show(given)}` is not real; {forms}")
    spans = np.atleast_2d(spans.repeat(2) if spans.ndim == 0 else spans).astype(float)
    if spans.ndim != 2 or spans.shape[1] != 2 or not 0 < len(spans) <= _MOST_SPANS:
        raise bad_value(f"`{name}={checks.show(given)}` has the shape {np.shape(given)}; {forms}")
    if name == "azimuth":  # a sector may wrap
        spans[:, 1] += np.where(spans[:, 0] > spans[:, 1], _TURN, 0)
    if (spans[:, 0] > spans[:, 1]).any():
        raise bad_value(f"`{name}={checks.show(given)}` has its ends the wrong way round; {forms}")
    if (name == "elevation" and np.abs(spans).max() > _TURN / 4) or (
        name == "azimuth" and np.ptp(spans, axis=1).max() > _TURN
    ):
        limits = "elevations from -90 to 90" if name == "elevation" else "a sector of at most 360"
        raise bad_value(f"`{name}={checks.show(given)}` is out of range; pass {limits} degrees")
    return np.radians(spans) if _UNITS[name] == "degrees" else spans


def read_region(**given: Any) -> Region:
    return Region(**{name: _spans(name, own) for name, own in given.items()})


def check_radar(radar: Any) -> Radar:
    if not isinstance(radar, Radar):
        raise bad_type(f"`radar={checks.show(radar)}` is not a radar; pass an Fmcw or an Ofdm")
    return radar


def _symbols(symbols: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Those of shape (rounds, samples) serve all antennas."""
    array = checks.finite("symbols", symbols)
    if len(shape) == 3 and array.shape == shape[::2]:
        array = array[:, None]
    try:
        array = np.broadcast_to(array, shape)
    except ValueError:
        raise bad_value(
            f"`symbols` of shape {array.shape} do not broadcast to y of shape {shape}; pass one per round and sample"
        ) from None
    if not array.any():
        raise bad_value("`symbols` are all zero; pass what was sent, with 0 only where that is not known")
    return array


def read_cube(y: Any, radar: Radar, symbols: Any) -> Samples:
    """On the grid (samples, antennas, rounds), and conjugated if need be, so that a delay advances the phase."""
    given = checks.numeric("y", y)
    cube = given.reshape(radar.cube_shape(given.shape, "y"))
    for where in np.argwhere(np.isinf(given))[:1]:
        raise bad_value(f"`y` is infinite at index {tuple(where.tolist())}; mark a sample that is lost with NaN")
    weights = None if symbols is None else _symbols(symbols, given.shape).reshape(cube.shape)
    if radar.sign < 0:
        cube, weights = cube.conj(), None if weights is None else weights.conj()
    if weights is not None and weights.dtype.kind == "c" and cube.dtype.kind != "c":
        raise bad_value("`y` is real and `symbols` are complex; pass the complex samples")
    return read_samples(cube.T, None if weights is None else weights.T, cube.shape[::-1], None, None)
