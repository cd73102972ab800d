"""What a radar sends, and from where. Each is checked for the units that are commonly mistaken."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.constants import speed_of_light

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type, bad_value

# No radar has a carrier below this many Hz, a slope below that many Hz/s, or a period of more seconds.
_LEAST_CARRIER, _LEAST_SLOPE, _LONGEST_PERIOD = 1e6, 1e4, 1.0
# Nor one whose nearest antennas are more wavelengths apart, or all of whose antennas lie within that many.
_SPARSEST, _DENSEST = 20.0, 0.02
# Nor a symbol that lasts more than this many times the inverse of its subcarriers' spacing.
_LONGEST_SYMBOL = 1e4
# Settings are rounded, so a time may exceed its limit by this factor.
_ROUNDING = 1.01


def unit_vectors(azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    """For angles in radians; the last axis has x, y and z."""
    level = np.cos(elevations)
    return np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)], axis=-1)


def _places(name: str, given: Any) -> np.ndarray:
    places = np.zeros((1, 3)) if given is None else checks.finite(name, given)
    if places.ndim != 2 or places.shape[1] not in (2, 3) or len(places) == 0 or places.dtype.kind not in "iuf":
        raise bad_value(f"`{name}={checks.show(given)}` is not a list of places; pass rows of (x, y) or (x, y, z)")
    return np.pad(places.astype(float), ((0, 0), (0, 3 - places.shape[1])))


class Radar(ABC):
    """An echo is exp(2πi·`sign`·F·τ), for the frequency F of its sample and the round trip's delay τ."""

    carrier: float
    period: float
    transmitters: Any
    receivers: Any
    sign: ClassVar[int]

    @property
    @abstractmethod
    def step(self) -> float:
        """Hz from one sample to the next."""

    @property
    @abstractmethod
    def sample_time(self) -> float:
        """Seconds from one sample to the next."""

    def _check_common(self) -> None:
        for name in "carrier", "period":
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        if self.carrier < _LEAST_CARRIER:
            raise bad_value(f"`carrier={self.carrier:g}` is too low for a radar; pass it in Hz, as in 77e9 for 77 GHz")
        if self.period > _LONGEST_PERIOD:
            raise bad_value(f"`period={self.period:g}` is too long for a radar; pass it in seconds, as in 50e-6")
        wavelength = speed_of_light / self.carrier
        for name in "transmitters", "receivers":
            object.__setattr__(self, name, _places(name, getattr(self, name)))
        gaps = np.linalg.norm(self.antennas[:, None] - self.antennas, axis=2) / wavelength
        gaps = gaps[gaps > 1e-9]
        if len(gaps) and (gaps.min() > _SPARSEST or gaps.max() < _DENSEST):
            raise bad_value(
                f"`receivers` and `transmitters` put the antennas {gaps.min():.3g} to {gaps.max():.3g} wavelengths "
                f"apart, at a wavelength of {wavelength:.3g} m; pass their places in metres, and `carrier` in Hz"
            )

    @cached_property
    def antennas(self) -> np.ndarray:
        """The virtual ones, by transmitter and then by receiver."""
        return np.asarray(self.transmitters[:, None] + self.receivers).reshape(-1, 3)

    def cube_shape(self, shape: tuple[int, ...], name: str) -> tuple[int, int, int]:
        """Rounds, antennas and samples, if the radar can have recorded this shape."""
        antennas = len(self.antennas)
        cube = (shape[0], 1, shape[1]) if len(shape) == 2 else shape
        if len(cube) != 3 or cube[1] != antennas:
            has = f"the radar has {len(self.transmitters)} transmitter(s) × {len(self.receivers)} receiver(s)"
            remedy = f"pass the axes as (rounds, {antennas}, samples)"
            if len(cube) == 3 and cube[1] == len(self.receivers) and cube[0] % len(self.transmitters) == 0:
                remedy = f"if the first axis counts single chirps, reshape it to (-1, {antennas}, {cube[2]})"
            raise bad_value(f"`{name}` has the shape {shape}, but {has}; {remedy}, or state the antennas that it has")
        if min(cube[0], cube[2]) < 2:
            raise bad_value(f"`{name}` has the shape {shape}; range and speed need at least two rounds and two samples")
        if (duration := (cube[2] - 1) * self.sample_time) > _ROUNDING * self.period:
            raise bad_value(
                f"{cube[2]} samples at `fs={1 / self.sample_time:g}` last {duration:.3g} s, which is longer than "
                f"`period={self.period:g}`; pass both in Hz and seconds, and the samples as the last axis"
            )
        if abs(band := cube[2] * self.step) > self.carrier * (2 if band > 0 else 1):
            raise bad_value(
                f"{cube[2]} samples span {abs(band):.3g} Hz, which is too much for `carrier={self.carrier:g}`; "
                "pass all settings in Hz and seconds"
            )
        return cube[0], cube[1], cube[2]

    def times(self, shape: tuple[int, int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the rounds, of each antenna's turn and of the samples. Their sum counts from the frame's middle."""
        turns = np.arange(len(self.transmitters)).repeat(len(self.receivers)) * self.period
        rounds = np.arange(shape[0]) * len(self.transmitters) * self.period
        samples = np.arange(shape[2]) * self.sample_time
        return rounds - rounds.mean(), turns - turns.mean(), samples - samples.mean()

    def simulate(
        self, shape: Any, ranges: Any, speeds: Any, azimuths: Any = 0, elevations: Any = 0, amplitudes: Any = 1
    ) -> np.ndarray:
        """The echoes of point targets, without noise or symbols.

        Parameters
        ----------
        shape : tuple
            (rounds, antennas, samples), or (rounds, samples) for one antenna.
        ranges, speeds, azimuths, elevations, amplitudes : array_like
            One for all targets, or one for each, in the units of `Targets`.
        """
        shape = checks.grid_shape(shape)
        cube = np.zeros(self.cube_shape(shape, "shape"), complex)
        given = {"ranges": ranges, "speeds": speeds, "azimuths": azimuths, "elevations": elevations}
        columns = [np.ravel(checks.finite(name, own)) for name, own in (given | {"amplitudes": amplitudes}).items()]
        for name, own in zip(given, columns, strict=False):
            if own.dtype.kind == "c":
                raise bad_type(f"`{name}` is complex; pass real numbers")
        if len({len(own) for own in columns} - {1}) > 1:
            counts = ", ".join(str(len(own)) for own in columns)
            raise bad_value(f"`ranges` and the other columns have {counts} entries; pass one, or one for each target")
        rounds, turns, samples = self.times((cube.shape[0], cube.shape[1], cube.shape[2]))
        waves = 2j * np.pi * self.sign * (self.carrier + self.step * np.arange(cube.shape[2])) / speed_of_light
        for distance, speed, azimuth, elevation, amplitude in zip(*np.broadcast_arrays(*columns), strict=True):
            leads = self.antennas @ unit_vectors(np.radians(azimuth), np.radians(elevation))
            first = np.exp(waves * (2 * distance + 2 * speed * (turns[:, None] + samples) - leads[:, None]))
            cube += np.exp(waves * 2 * speed * rounds[:, None, None]) * (amplitude * first)
        return cube.reshape(shape)


@dataclass(frozen=True, eq=False)
class Fmcw(Radar):
    """A radar that sweeps its frequency, and samples each chirp after dechirping.

    Parameters
    ----------
    carrier : float
        Hz, at the first sample.
    slope : float
        Hz per second; negative for a falling sweep.
    fs : float
        Samples per second.
    period : float
        Seconds from one chirp to the next. Transmitters take turns, so a round lasts one period for each.
    transmitters, receivers : array_like, optional
        Rows of (x, y) or (x, y, z) in metres; one at the origin by default. The radar looks along x.

    Examples
    --------
    >>> Fmcw(77e9, 60e12, 5e6, 60e-6).simulate((32, 128), ranges=[3, 5], speeds=[0, -2]).shape
    (32, 128)
    """

    carrier: float
    slope: float
    fs: float
    period: float
    transmitters: Any = None
    receivers: Any = None
    sign: ClassVar[int] = 1

    def __post_init__(self) -> None:
        self._check_common()
        object.__setattr__(self, "fs", checks.number("fs", self.fs))
        if not checks.is_number(self.slope):
            raise bad_type(f"`slope={checks.show(self.slope)}` is not a real number; pass it in Hz per second")
        if not _LEAST_SLOPE < abs(self.slope) < math.inf:
            raise bad_value(
                f"`slope={self.slope:g}` is no radar's; pass it in Hz per second, as in 60e12 for 60 MHz/µs"
            )
        if self.fs * self.period < 1:
            raise bad_value(
                f"`fs={self.fs:g}` gives under one sample in `period={self.period:g}`; pass them in Hz and seconds"
            )

    @property
    def step(self) -> float:
        return float(self.slope) / self.fs

    @property
    def sample_time(self) -> float:
        return 1 / self.fs


@dataclass(frozen=True, eq=False)
class Ofdm(Radar):
    """A radar that demodulates OFDM symbols, its own or another's.

    Parameters
    ----------
    carrier, spacing : float
        Hz: the first subcarrier, and the step to the next.
    period : float
        Seconds from one symbol to the next, with its prefix.
    transmitters, receivers : array_like, optional
        As in `Fmcw`.

    Examples
    --------
    >>> Ofdm(3.5e9, 30e3, 35.7e-6).simulate((14, 64), ranges=300, speeds=20).shape
    (14, 64)
    """

    carrier: float
    spacing: float
    period: float
    transmitters: Any = None
    receivers: Any = None
    sign: ClassVar[int] = -1

    def __post_init__(self) -> None:
        self._check_common()
        object.__setattr__(self, "spacing", checks.number("spacing", self.spacing))
        if not 1 / _ROUNDING <= self.spacing * self.period <= _LONGEST_SYMBOL:
            raise bad_value(
                f"a symbol at `spacing={self.spacing:g}` lasts {1 / self.spacing:.3g} s, which does not suit "
                f"`period={self.period:g}`; pass them in Hz and seconds"
            )

    @property
    def step(self) -> float:
        return self.spacing

    @property
    def sample_time(self) -> float:
        return 0.0
