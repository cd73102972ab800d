"""A radar's frame as the search sees it: its aperture, the prior's boxes, and the units of its frequencies."""

import itertools
import math
from functools import cached_property

import numpy as np
from scipy.constants import speed_of_light
from scipy.ndimage import maximum_filter1d

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.runtime import memory
from mdfs_admm._engine.geometry.stretched import Aperture, Stretched
from mdfs_admm._estimators.radar.angles import Sky
from mdfs_admm._estimators.radar.asked import Region
from mdfs_admm._estimators.radar.waveforms import Radar

# Antennas are placed in this many units a wavelength, so that no difference of two cosines comes near ½.
PER_WAVELENGTH = 8.0
# Speeds may lie this many unambiguous spans from zero, and twins that many further.
_MOST_SPANS, _TWIN_SPANS = 16, 3
# A prior on range may pass the greatest one by this share, for the sake of rounding.
_ROUNDING = 0.01
# Each box reaches this many bins beyond the user's, so that no target near its edge is pressed against it.
_SLACK = 0.5
# An alias is sharp if a speed of one span walks through fewer range cells than this.
_SHARP_WALK = 1.5
# A target shows beyond the span if it is this many times as high there as within, and that many times the median.
_HIGHER, _SIGNIFICANT = 1.5, 40.0
# A widened scan holds this many spans. Speeds are scaled to lie within that share of a period.
_WIDER, _EXTENT = 3, 1 / 4


class View:
    """A line's frequencies are the range, the cosines along the array's axes and the speed, over these `units`.

    That range counts from the antennas' mean place.
    """

    def __init__(self, radar: Radar, samples: Samples, region: Region, periods: int = 1) -> None:
        self.radar, self.samples, self.region, self.periods = radar, samples, region, periods
        count, _, rounds = samples.shape
        self._waves = radar.carrier + radar.step * np.arange(count)
        self.wavelength = speed_of_light / self._waves.mean()
        self._round = len(radar.transmitters) * radar.period
        self.speed_span = self.wavelength / (2 * self._round)
        self.most_range = speed_of_light / (2 * abs(radar.step)) / (2 if samples.is_real else 1)
        self.centre = radar.antennas.mean(axis=0)
        self.sky = Sky((radar.antennas - self.centre) / self.wavelength, region.azimuth, region.elevation)
        self._check()
        self._pace = (math.ceil(np.abs(self.speeds).max() / self.speed_span) + _TWIN_SPANS) / _EXTENT
        cosines = [PER_WAVELENGTH] * len(self.sky.axes)
        self.units = np.array([speed_of_light / (2 * radar.step), *cosines, self.speed_span * self._pace])
        self._times = [own * self._pace / self._round for own in radar.times((rounds, 0, count))]

    @property
    def speeds(self) -> np.ndarray:
        return self.speed_span * np.array([[-0.5, 0.5]]) if self.region.speed is None else self.region.speed

    def _check(self) -> None:
        ranges, clutter = self.region.range, self.region.clutter
        if ranges is not None and (ranges.min() < 0 or ranges.max() > (1 + _ROUNDING) * self.most_range):
            raise bad_value(
                f"`range` reaches from {ranges.min():g} to {ranges.max():g} m, and this waveform sees from 0 to "
                f"{self.most_range:.4g} m" + (" in real samples" if self.samples.is_real else "") + "; stay within that"
            )
        for name, speeds in ("speed", self.speeds), ("clutter", clutter):
            if speeds is not None and np.abs(speeds).max() > _MOST_SPANS * self.speed_span:
                raise bad_value(
                    f"`{name}` reaches {np.abs(speeds).max():g} m/s, and this waveform's speeds repeat every "
                    f"{self.speed_span:.4g} m/s; stay within {_MOST_SPANS} times that"
                )
        if clutter is not None and np.ptp(clutter, axis=1).sum() > self.speed_span / 2:
            raise bad_value(
                f"`clutter` covers {np.ptp(clutter, axis=1).sum():g} m/s, and this waveform's speeds repeat every "
                f"{self.speed_span:.4g} m/s; it may cover half of that"
            )

    def _range_bands(self, cell: float) -> np.ndarray:
        ranges = np.array([[0, self.most_range]]) if self.region.range is None else self.region.range
        slack = _SLACK * cell * abs(self.units[0]) + np.linalg.norm(self.centre) / 2
        bands = np.sort((ranges + np.array([-slack, slack])) / self.units[0], axis=1)
        if self.samples.is_real:
            return np.clip(bands, 0, 0.5) if self.units[0] > 0 else np.clip(bands, -0.5, 0)
        return np.where(np.ptp(bands, axis=1, keepdims=True) >= 1, [0.0, 1.0], bands)

    def _prior(self, lengths: np.ndarray) -> Prior:
        cells, horizon = 1 / lengths, 1 / PER_WAVELENGTH
        cosines = self.sky.boxes / PER_WAVELENGTH + _SLACK * cells[1:-1, None] * [-1, 1]
        slack = 0.0 if self.region.speed is None else _SLACK * cells[-1]
        speeds = self.speeds / self.units[-1] + np.array([-slack, slack])
        parts = itertools.product(self._range_bands(cells[0]), np.clip(cosines, -horizon, horizon), speeds)
        boxes = np.unique([np.vstack(box) for box in parts], axis=0)
        return Prior(boxes[..., 0], boxes[..., 1], np.ones(len(lengths)))

    @cached_property
    def geometry(self) -> Stretched:
        samples, (rounds, turns, lags) = self.samples, self._times
        assert isinstance(samples.sampling, Picks)
        antennas = -PER_WAVELENGTH * self.sky.axes @ (self.radar.antennas - self.centre).T / self.wavelength
        aperture = Aperture(
            self._waves / self._waves.mean(), antennas, rounds, turns, lags, 1 / PER_WAVELENGTH, self.periods
        )
        sampling = aperture.sampling(samples.sampling)
        problem = Problem(samples.values, sampling, self._prior(np.array(sampling.shape)), 0.0, samples.precision)
        geometry = Stretched(problem, samples.is_real, aperture)
        memory.require(geometry.scan_bytes, "the scan of this frame", "narrow `speed`, or use fewer rounds or antennas")
        return geometry

    def widened(self, rows: np.ndarray) -> "View | None":
        """With three spans of speed in its scan, if these rows hold a target that is beyond the present one.

        Such a target walks through the range cells, so that it has no sharp alias to be found by.
        """
        aperture, speeds = self.geometry.aperture, self.geometry.nodes[-1]
        walk = np.ptp(aperture.stretch) * len(aperture.rounds)
        if walk < _SHARP_WALK or np.ptp(speeds) * aperture.pace > 2:
            return None
        wider = View(self.radar, self.samples, self.region, _WIDER)
        spectrum = wider.geometry.scan(rows)
        is_within = (spectrum.nodes[-1] >= speeds[0]) & (spectrum.nodes[-1] <= speeds[-1])
        highest = spectrum.power.reshape(len(spectrum.nodes[0]), -1, len(is_within)).max(axis=1)
        within = maximum_filter1d(highest[:, is_within].max(axis=1), 2 * math.ceil(walk) + 1, mode="wrap")
        noise = np.median(spectrum.power[::7, ..., ::5])
        return wider if (highest.max(axis=1) > np.maximum(_HIGHER * within, _SIGNIFICANT * noise)).any() else None

    @property
    def clutter(self) -> Prior | None:
        """Its Doppler shift stretches with the sweep."""
        if self.region.clutter is None:
            return None
        shifts = self.region.clutter[:, :, None] / self.units[-1] * self._waves[[0, -1]] / self._waves.mean()
        low, high = np.zeros((len(shifts), len(self.units))), np.ones((len(shifts), len(self.units)))
        low[:, -1], high[:, -1] = shifts.min(axis=(1, 2)), shifts.max(axis=(1, 2))
        return Prior(low, high, np.ones(len(self.units)))
