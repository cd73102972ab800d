"""Where a frame's residual asks for one more line."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.harmonics import Harmonics
from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._engine.geometry.base import Spectrum, mean_power
from mdfs_admm._engine.noise.robust import noise_level
from mdfs_admm._engine.search.penalties import for_line
from mdfs_admm._estimators.tracking.frames import Rows
from mdfs_admm._estimators.tracking.joint import Joint
from mdfs_admm._estimators.tracking.level import Blocks, Level
from mdfs_admm._estimators.tracking.line import Line, first_decay

# The chance that noise alone starts a tentative track in a frame: in the prior, and outside it, where a weak line
# does no harm. And the least log-likelihood that one takes, however narrow the prior.
_CHANCES, _LEAST = (0.5, 1e-3), 4.0
# No line is pure. This share of its energy may be left in the residual beside it: in a frame, and in a window of a
# series, where it also wavers in time.
_IMPURITY, _WINDOW_IMPURITY = 1e-4, 3e-3
# But a line that leaves little is purer than that. What it may leave is at most this multiple of the whole residual.
_SHOWN = 4.0
# A peak this many bins beyond the prior may belong to a line inside it.
SLACK = 0.3
# On each axis, the nodes of a scan miss the top of a peak by about this share of what it has above the noise.
_SCALLOP = 0.93
# The nodes within this many bins of a peak belong to it.
_MAIN_LOBE = 1.2
# Outside the prior a line need not gain more than this share of the rows, as one of several strong ones does.
_CROWDED = 1 / 8
# A strong new line in a window is sought at sweeps of up to this many whole bins, and that share of all.
_MOST_SWEEP, _SWEPT_SHARE = 32, 1 / 8
# That search has this many nodes to a bin, and this many bins for each that is swept.
_SWEEP_NODES, _SWEEP_BINS = 4, 4
# A fundamental is tried within this many bins of its peak's node. Side lobes are below that share of the skirts.
_NODE_ERROR, _SIDE_LOBES = 0.25, 0.1
# In log-likelihood: what a fundamental pays if only its harmonics show.
_MISSING_FUNDAMENTAL = 7.0
# The search over sweeps costs this much log-likelihood. Dechirping must raise a hill by this factor.
_SWEEP_PENALTY, _FOCUS = 6.0, 2.0
# The skirts of a transient, as a share of its power.
_TRANSIENT = 0.5
# Only so many of the highest nodes are weighed against the impurity of the lines.
_MOST_CANDIDATES = 20_000
SINGLE = np.ones(1)


class Summit(NamedTuple):
    """`gain` is in log-likelihood, and noise reaches `threshold`. With no `rival`, nothing else in the scan does."""

    place: np.ndarray
    power: float
    gain: float
    threshold: float
    has_rival: bool


def gaps_between(first: np.ndarray, second: np.ndarray, real: bool) -> np.ndarray:
    """On each axis, between frequencies in the last axis of each; to the mirror image, where that is nearer."""
    gaps = np.abs(wrap(first - second))
    if not real:
        return gaps
    mirrored = np.abs(wrap(first + second))
    return np.where(mirrored.sum(axis=-1, keepdims=True) < gaps.sum(axis=-1, keepdims=True), mirrored, gaps)


def skirts(fit: Joint, frequencies: np.ndarray) -> np.ndarray:
    """The envelope of each atom's side lobes, which is 1 where it lies or sweeps: a row per frequency."""
    rows, lengths = fit.frame.rows, fit.frame.rows.geometry.lengths
    sweeps = 0.0 if rows.hop is None else np.abs(fit.places[:, 1:]) * (lengths[0] / rows.hop / 2)
    gaps = gaps_between(frequencies[:, None], fit.frequencies, rows.geometry.real)
    return 1 / (1 + np.maximum(gaps * lengths - sweeps, 0) ** 2).prod(axis=2)


def impurity(fit: Joint, reach: np.ndarray) -> np.ndarray:
    """What the atoms may leave where their skirts have this `reach`, as a variance of noise."""
    rows = fit.frame.rows
    share = _IMPURITY if rows.hop is None else _WINDOW_IMPURITY
    return np.asarray(reach @ np.minimum(share * rows.count * fit.squares, _SHOWN * fit.energy))


def _dechirped(fit: Joint, place: float) -> tuple[np.ndarray, float]:
    """The place near this bin whose chirp suits the residual best, and its power.

    A fast sweep's peak lies at one of its ends.
    """
    rows, length = fit.frame.rows, int(fit.frame.rows.bins[0])
    assert rows.hop is not None
    most = min(_MOST_SWEEP, int(length * _SWEPT_SHARE))
    # Only the bins that a sweep can reach are kept, and they are dechirped as a short series.
    size = min(length, _SWEEP_BINS * (most + 2))
    offsets, centre = np.fft.fftfreq(size, 1 / size).astype(np.intp), round(place)
    whole = scipy.fft.fft(rows.geometry.problem.sampling.adjoint(rows.adjoint(fit.residual)), axis=0)
    series = scipy.fft.ifft(whole[(centre + offsets) % length], axis=0)
    sweeps, times = np.arange(-most, most + 1), np.arange(size) / size - (length - 1) / length / 2
    dechirped = np.exp(-1j * np.pi * np.outer(sweeps, times**2))[:, :, None] * series
    powers = mean_power(scipy.fft.fft(dechirped, _SWEEP_NODES * size, axis=1)) / rows.count
    shifts = np.fft.fftfreq(_SWEEP_NODES * size, 1 / size)
    powers[np.abs(centre + shifts - place) > np.abs(sweeps)[:, None] / 2 + 1] = 0
    sweep, shift = np.unravel_index(powers.argmax(), powers.shape)
    return np.array([centre + shifts[shift], sweeps[sweep] * rows.hop / length]), powers.max()


@dataclass(frozen=True, eq=False)
class Births:
    """For frames like those of `rows`. `prior` is the user's, and the geometry's own also holds any `harmonics`."""

    rows: Rows
    prior: Prior
    harmonics: Harmonics | None
    _known: dict[str, Any] = field(default_factory=dict, init=False)  # what follows from a scan's nodes

    @cached_property
    def _sides(self) -> np.ndarray:
        geometry = self.rows.geometry
        return geometry.problem.prior.width * np.sqrt(geometry.lengths**2 - 1)

    @cached_property
    def thresholds(self) -> tuple[float, float]:
        """In the prior, and outside it."""
        snapshots, extent = self.rows.geometry.problem.snapshots, self.rows.geometry.extent
        inside = max(for_line(self._sides, snapshots, _CHANCES[0]), snapshots + (_LEAST - 1) * math.sqrt(snapshots))
        # Among few rows, even a strong line hardly stands out from the others that are not yet fitted.
        low, high = (for_line(extent[None], snapshots, chance) for chance in _CHANCES)
        outside = max(inside, low, min(high, self.rows.count * snapshots * _CROWDED))
        return inside, outside if self.rows.request.outside else math.inf

    def blocks(self, spectrum: Spectrum) -> list[Blocks]:
        if "blocks" not in self._known:
            self._known["blocks"] = Blocks.of(spectrum, self.rows.geometry.real)
        return self._known["blocks"]

    @cached_property
    def log_bins(self) -> float:
        return math.log(np.maximum(self._sides, 1).prod(axis=1).sum())

    def peak(self, fit: Joint, spectrum: Spectrum, level: Level, old: int | None = None) -> Summit | None:
        """The one that stands highest above the noise and the lines' impurities, if it is high enough.

        In a window it may not lie on the skirts of a line beyond the `old` ones, which has yet to prove itself.
        """
        geometry, snapshots = self.rows.geometry, fit.residual.shape[1]
        scallop = _SCALLOP ** np.count_nonzero(geometry.lengths > 1)
        least = 1 + (self.thresholds[0] / snapshots - 1) * scallop
        floor = level.floor.on_grid(spectrum.nodes) if level.floor.profiles else level.floor.variance
        found = np.flatnonzero(spectrum.power > least * floor)
        if len(found) == 0:
            return None
        powers = spectrum.power.ravel()[found].astype(float)
        if len(found) > _MOST_CANDIDATES:
            top = np.argpartition(-powers, _MOST_CANDIDATES)[:_MOST_CANDIDATES]
            found, powers = found[top], powers[top]
        indices = np.unravel_index(found, spectrum.power.shape)
        frequencies = np.array([nodes[own] for nodes, own in zip(spectrum.nodes, indices, strict=True)]).T
        levels, reach = level.at(frequencies), skirts(fit, frequencies)
        ratios = powers / (levels + impurity(fit, reach))
        gains = snapshots * (1 + (ratios - 1) / scallop)
        nearest = homes(geometry.problem.prior, frequencies, geometry.real)[0]
        is_inside = (gaps_between(nearest, frequencies, geometry.real) * geometry.lengths).max(axis=1) <= SLACK
        thresholds = np.where(is_inside, *self.thresholds)
        is_open = (gains > thresholds) & ~self.rows.in_clutter(frequencies)
        if old is not None and self.rows.hop is not None and len(fit.lines) > old:
            # More lines would go on mending a transient without end.
            is_open &= reach @ np.where(fit.owners >= old, fit.squares, 0) < powers / self.rows.count / _TRANSIENT
        high = np.flatnonzero(is_open)
        if len(high) == 0:
            return None
        best = high[(powers[high] / levels[high]).argmax()]
        has_rival = (
            gaps_between(frequencies[high], frequencies[best], geometry.real) * geometry.lengths
        ).max() > _MAIN_LOBE
        place = frequencies[best] * geometry.lengths
        if self.rows.hop is not None:
            place = _dechirped(fit, place[0])[0] if gains[best] > 2 * thresholds[best] else np.append(place, 0)
        return Summit(place, powers[best], gains[best], thresholds[best], bool(has_rival))

    def sweep(self, fit: Joint, spectrum: Spectrum) -> Summit | None:
        """A line in the prior that sweeps so fast within a window that it looks like a hill of the floor."""
        geometry, snapshots = self.rows.geometry, fit.residual.shape[1]
        if self.rows.hop is None:
            return None
        if "inside" not in self._known:
            distances = homes(geometry.problem.prior, spectrum.nodes[0][:, None], geometry.real)[2]
            self._known["inside"] = np.flatnonzero(distances * geometry.lengths[0] <= 0.5)
        node = self._known["inside"][spectrum.power[self._known["inside"]].argmax()]
        frequency, power = spectrum.nodes[0][node, None], float(spectrum.power[node])
        floor = float(impurity(fit, skirts(fit, frequency[None]))[0])
        threshold = self.thresholds[0] + _SWEEP_PENALTY * math.sqrt(snapshots)
        if snapshots * power < threshold * floor:
            return None
        floor += float(noise_level(spectrum.power, snapshots)) + fit.frame.rounding
        if snapshots * power < (threshold - _SWEEP_PENALTY / 2) * floor:
            return None
        place, focused = _dechirped(fit, float(frequency[0] * geometry.lengths[0]))
        return (
            Summit(place, focused, snapshots * focused / floor, threshold, True) if focused > _FOCUS * power else None
        )

    def _as_multiple(
        self, fit: Joint, peak: np.ndarray, frequency: float, multiple: int, level: Level
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The merit, the place and the powers of the fundamental near this frequency, if the peak is that multiple."""
        harmonics, rows, snapshots = self.harmonics, fit.frame.rows, fit.residual.shape[1]
        assert harmonics is not None
        multiples, real = harmonics.multiples, rows.geometry.real
        # The peak's node is too coarse for the multiples above it.
        steps = multiples.max() // abs(multiple) // 2
        shifts = np.arange(-steps, steps + 1) * _NODE_ERROR / max(steps, 1) / multiple
        trials = np.tile(peak / multiple, (len(shifts), 1))
        trials[:, 0] = frequency * rows.bins[0] + shifts
        atoms = trials[:, None] * multiples[:, None]
        places = atoms.reshape(-1, len(peak))
        powers = mean_power(rows.atoms(places).correlate(fit.residual)[: len(places)]) / rows.count
        gains = (snapshots * powers / level.at(places / rows.bins)).reshape(len(trials), -1)
        gains *= harmonics.distinct(np.array([frequency]), real)
        best = gains.sum(axis=1).argmax()
        # The peak's own side lobes are no other harmonics.
        gaps = gaps_between(atoms[best, :, :1] / rows.bins[0], peak[:1] / rows.bins[0], real)[:, 0] * rows.bins[0]
        lobes = _SIDE_LOBES * gains[best].max() / (1 + gaps**2)
        is_clear = gains[best] > snapshots + 2 * math.sqrt(snapshots) + lobes
        merit = 1 + float(gains[best, is_clear].sum())
        if abs(multiple) != multiples[harmonics.lowest]:
            if is_clear.sum() < 2:
                merit = 0.0
            elif not is_clear[harmonics.lowest]:
                merit -= _MISSING_FUNDAMENTAL
        return merit, trials[best], powers.reshape(gains.shape)[best] / rows.count

    def _fundamental(self, fit: Joint, peak: np.ndarray, level: Level) -> tuple[np.ndarray, np.ndarray] | None:
        """The place and the powers of the fundamental that has this peak for a harmonic and explains most, if any."""
        assert self.harmonics is not None
        choices = self.harmonics.fundamentals(peak[0] / self.rows.bins[0], self.rows.geometry.real, SLACK)
        found = [self._as_multiple(fit, peak, frequency, multiple, level) for frequency, multiple, _ in choices]
        best = max(found, key=lambda own: own[0], default=None)
        return best[1:] if best and best[0] > 0 else None

    def line(self, fit: Joint, peak: Summit, level: Level) -> Line | None:
        """A line for the peak; or None if it would lie outside the prior and is too weak for that."""
        rows, lengths = self.rows, self.rows.geometry.lengths
        place, variance = peak.place.copy(), np.where(lengths > 1, 1.0, 0.0)
        if rows.hop is not None:
            variance = np.array([1.0, (rows.hop / lengths[0]) ** 2])
        multiples, powers, is_inside = SINGLE, np.array([peak.power / rows.count]), True
        if self.harmonics is not None:
            found = self._fundamental(fit, place, level)
            if is_inside := found is not None:
                (place, powers), multiples = found, self.harmonics.multiples.astype(float)
        frequency = place[None, : len(lengths)] / lengths
        nearest, boxes, _ = homes(self.prior, frequency, rows.geometry.real)
        is_inside &= bool((gaps_between(nearest, frequency, rows.geometry.real) * lengths).max() <= SLACK)
        if not is_inside and peak.gain < self.thresholds[1]:
            return None
        if is_inside and (is_known := self.prior.width[boxes[0]] == 0).any():
            place *= rows.alignment(place[: len(lengths)], nearest[0] * lengths)[0]
            place[: len(lengths)][is_known] = (nearest[0] * lengths)[is_known]
            place[len(lengths) :], variance = 0, np.where(is_known, 0.0, variance)
        powers = np.maximum(powers, level.floor.variance / rows.count)
        return Line(place, place, variance, multiples, powers, first_decay(rows))
