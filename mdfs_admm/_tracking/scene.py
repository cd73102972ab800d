"""All the tracks, and what one more frame does to them: predict, explain the frame, weigh and update each track."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._model.components import homes
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.tones import Lines
from mdfs_admm._noise.outliers import find_outliers
from mdfs_admm._tracking import motion
from mdfs_admm._tracking.births import Births, gaps_between, impurity, skirts
from mdfs_admm._tracking.explain import Explainer, Explanation
from mdfs_admm._tracking.frames import Observed
from mdfs_admm._tracking.joint import Joint
from mdfs_admm._tracking.level import Level
from mdfs_admm._tracking.life import Sighting, Track

# A score of log(1 / false_alarm) would confirm a track if the model were exact. This much more allows for its fitted
# powers and noise.
_MARGIN = 5.0
# Two tracks on one line share its power and its evidence. So the weaker pays this much a frame while they coincide,
# if it is tentative and if it is confirmed; unless they will be a bin apart within this many frames.
_TWIN, _PARTING = (3.0, 0.6), 50
# A line that starts, stops or leaps within a frame leaves up to this multiple of its power beside it.
_TRANSIENT = 4.0
# Outliers are sought only if some squared residual is this many times their mean.
_WILD = 24.0
# In this many first frames, a hill of the floor may still be a cluster of strong lines.
_FIRST = 3


@dataclass(frozen=True, eq=False)
class Settings:
    """`agilities` has a row per axis, in bins and frames. `noise` is a known variance, in the unit of the frames."""

    agilities: np.ndarray
    noise: float | None
    white: bool
    outliers: bool
    false_alarm: float
    history: int | None


class _Neighbours(NamedTuple):
    """What the other lines mean for each atom.

    `clear` is the share of its noise that is not the impurity of stronger ones, `overlaps` how far it coincides with
    each other atom, and `amplitudes` has those of tentative lines that sit on it added to its own.
    """

    clear: np.ndarray
    overlaps: np.ndarray
    amplitudes: np.ndarray
    is_shadowed: np.ndarray


def _neighbours(fit: Joint, is_confirmed: np.ndarray) -> _Neighbours:
    count, geometry = len(fit.owners), fit.frame.rows.geometry
    if len(fit.lines) == 1:
        return _Neighbours(np.ones(count), np.zeros((count, count)), fit.amplitudes, np.zeros(count, bool))
    is_other, is_younger = fit.owners != fit.owners[:, None], fit.owners > fit.owners[:, None]
    is_stronger, reach = is_other & (fit.squares > fit.squares[:, None]), skirts(fit, fit.frequencies)
    clear = fit.levels / (fit.levels + impurity(fit, reach * is_stronger))
    gaps = gaps_between(fit.frequencies[:, None], fit.frequencies, geometry.real) * geometry.lengths
    likeness = np.sinc(np.minimum(gaps, 1)).prod(axis=2) * is_other
    is_unwrapped = np.abs(fit.frequencies[:, None] - fit.frequencies).max(axis=2) * geometry.lengths.max() < 1
    amplitudes = fit.amplitudes + (likeness * (is_younger & is_unwrapped & ~is_confirmed[fit.owners])) @ fit.amplitudes
    is_shadowed = _TRANSIENT * (reach * (is_stronger | (is_other & ~is_younger))) @ fit.squares > fit.squares
    return _Neighbours(clear, likeness**4, amplitudes, is_shadowed)


def _evidence(fit: Joint, level: Level, clear: np.ndarray) -> np.ndarray:
    """The log-likelihood that the frame loses without each line, which has its expected power and its fitted place."""
    ratios = np.maximum(1 / (fit.ridges * fit.doubts) - 1, 1e-300)
    gains = fit.gains * clear**2 * (1 + ratios) / (1 + clear * ratios)
    if level.freedom < math.inf:  # Student's tails, for a noise that is known only roughly
        gains = level.freedom * np.log1p(gains / level.freedom) + gains * 1e-3
    return fit.by_line(gains - fit.amplitudes.shape[1] * np.log1p(clear * ratios))


def _lone_evidence(gain: float, snapshots: int) -> float:
    """Of a peak of this height, at its likeliest power."""
    return gain - snapshots - snapshots * math.log(max(gain / snapshots, 1.0))


class Scene:
    """`tracks` are in the order of their births."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.level, self.frame = settings, Level(Floor(1.0)), -1
        self.tracks: list[Track] = []
        self.is_full, self._fitted = False, 0

    def _twin_penalty(self, own: Track, overlaps: np.ndarray, owners: np.ndarray) -> float:
        """`overlaps` are those of its strongest atom. A line that is new in this frame is no rival."""
        nearest = int(overlaps.argmax())
        if overlaps[nearest] < 0.01 or owners[nearest] >= len(self.tracks):
            return 0.0
        other = self.tracks[owners[nearest]]
        if (other.is_confirmed, other.powers.sum()) < (own.is_confirmed, own.powers.sum()):
            return 0.0
        if not own.is_confirmed:
            return _TWIN[0] * overlaps[nearest]
        rates = motion.summary(own.bank, False)[0, 1] - motion.summary(other.bank, False)[0, 1]
        return _TWIN[1] * overlaps[nearest] * math.exp(-float(rates @ rates) * _PARTING**2)

    def _update(self, found: Explanation) -> None:
        fit, settings, old = found.fit, self.settings, len(self.tracks)
        rows, snapshots, axes = fit.frame.rows, fit.amplitudes.shape[1], fit.frequencies.shape[1]
        share = 1.0 if rows.hop is None else min(1.0, rows.hop / rows.bins[0])
        near = _neighbours(
            fit, np.array([track.is_confirmed for track in self.tracks] + [False] * len(found.thresholds))
        )
        evidences, enough = _evidence(fit, found.level, near.clear), _MARGIN - math.log(settings.false_alarm)
        # The prior has shrunk each amplitude.
        unit = (
            (1 + rows.geometry.real) * fit.frame.unit / rows.samples.gain * np.minimum(1 + fit.ridges / rows.count, 2)
        )
        amplitudes = near.amplitudes * (unit * rows.at_first_sample(fit.places))[:, None]
        powers = (np.abs(near.amplitudes) ** 2).sum(axis=1) / snapshots + fit.levels * np.minimum(
            fit.doubts, 2 / rows.count
        )
        start = 0
        for number, line in enumerate(fit.lines):
            own = slice(start, start := start + len(line.multiples))
            main = own.start + int(fit.squares[own].argmax())
            if number >= old:
                self.tracks.append(Track(line, self.frame, settings.agilities, fit.levels[main], settings.history))
            track, evidence, measured = self.tracks[number], float(evidences[number]), np.zeros((axes, 2, 3))
            measured[:, : len(line.place) // axes] = fit.measured[number].reshape(axes, -1, 3)
            # Where lines coincide, the frame cannot tell how they share their power, nor that one is gone.
            overlap = float(near.overlaps[main].max()) if track.is_confirmed else 0.0
            presence = 1.0 if number >= old else max(track.presence(evidence), overlap)
            measured[:, :, 1:] *= share * presence
            moved = near.clear[main] * motion.correct(track.bank, measured) / share
            twin = self._twin_penalty(track, near.overlaps[main], fit.owners)
            if number < old:
                track.weigh(evidence + moved - twin, share)
            else:
                track.start(evidence - twin - _lone_evidence(found.thresholds[number - old], snapshots))
            track.learn(powers[own], fit.levels[main], presence * (1 - overlap))
            track.confirm(enough, near.is_shadowed[main], share)
            track.sightings.append(Sighting(measured, amplitudes[own] * (line.powers > 0)[:, None], evidence))

    def _retired(self, births: Births | None) -> list[Track]:
        """Take out the tracks that are over. Returns them."""
        is_over = [track.is_over for track in self.tracks]
        harmonics = births and births.harmonics
        if births and harmonics and len(harmonics.multiples) > 1 and harmonics.multiples.min() == 1:
            # A line that enters the prior is a fundamental. It and its harmonics are born again as one.
            lone = [track.bank[0, 0, motion.FREQUENCY] for track in self.tracks if len(track.multiples) == 1]
            frequencies = np.array(lone)[:, None] / harmonics.length
            if lone and homes(births.prior, frequencies, births.rows.geometry.real)[2].min() == 0:
                is_over = [over or len(track.multiples) == 1 for over, track in zip(is_over, self.tracks, strict=True)]
        retired = [track for over, track in zip(is_over, self.tracks, strict=True) if over]
        self.tracks = [track for over, track in zip(is_over, self.tracks, strict=True) if not over]
        return retired

    def _advance(self) -> None:
        self.frame += 1
        for track in self.tracks:
            track.advance()

    def coast(self) -> list[Track]:
        """Through a frame that says nothing. Returns the tracks that have ended."""
        self._advance()
        for track in self.tracks:
            measured = np.zeros((len(track.bank), 2, 3))
            measured[:, :, 0] = motion.summary(track.bank, False)[0].T
            track.sightings.append(Sighting(measured, np.abs(track.sightings[-1].amplitudes) + 0j, -math.inf))
        return self._retired(None)

    def step(self, frame: Observed, births: Births, searched: Callable[[], Lines]) -> tuple[Joint, list[Track]]:
        """Returns the frame's fit, and the tracks that have ended."""
        self._advance()
        self._fitted += 1

        def search() -> Lines:
            lines = searched()
            self._fitted += _FIRST * bool(len(lines.frequencies))  # one answer is enough
            return lines

        noise, white, early = self.settings.noise, self.settings.white, search if self._fitted <= _FIRST else None
        explainer = Explainer(frame, births, self.tracks, self.level, noise, white, early)
        found = explainer.explain()
        residual = found.fit.residual
        squares = residual.real**2 + residual.imag**2
        if self.settings.outliers and squares.max() * squares.size > _WILD * squares.sum():
            flags = find_outliers(residual, frame.rows.geometry.real, math.sqrt(frame.rounding)).sum(axis=1) > 0
            if 0 < 2 * np.count_nonzero(flags) < frame.rows.count:
                found = replace(explainer, frame=replace(frame, rows=frame.rows.without(flags))).explain()
        if found.fit.lines:
            self._update(found)
        self.level, self.is_full = found.level, self.is_full or found.is_full
        return replace(found.fit, level=found.level), self._retired(births)
