"""All the tracks, and what one more frame does to them: predict, explain the frame, weigh and update each track."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._engine.noise.outliers import find_outliers
from mdfs_admm._estimators.tracking import motion
from mdfs_admm._estimators.tracking.births import Births
from mdfs_admm._estimators.tracking.clutter import Canceller
from mdfs_admm._estimators.tracking.evidence import Testimony, testimonies
from mdfs_admm._estimators.tracking.explain import MOST_ATOMS, Explainer, Explanation
from mdfs_admm._estimators.tracking.frames import FrameValues, Rows
from mdfs_admm._estimators.tracking.joint import Joint, fit_lines
from mdfs_admm._estimators.tracking.level import Level
from mdfs_admm._estimators.tracking.life import Sighting, Track, is_lost
from mdfs_admm._estimators.tracking.pauses import Dormant, resume

# A score of log(1 / false_alarm) would confirm a track if the model were exact. This much more allows for its fitted
# powers and noise.
_MARGIN = 5.0
# Two tracks on one line share its power and its evidence. So the weaker pays this much a frame while they coincide,
# if it is tentative and if it is confirmed; unless they will be a bin apart within this many frames.
_TWIN, _PARTING = (3.0, 0.6), 50
# Lines that overlap by less than this are no twins.
_APART = 0.01
# Outliers are sought only if some squared residual is this many times their mean.
_WILD = 24.0
# In this many first frames, a hill of the floor may still be a cluster of strong lines.
_FIRST = 3
# For this many frames a track may still prove to continue one that has paused.
_YOUNG = 8


@dataclass(frozen=True, eq=False)
class Settings:
    """`agilities` has a row per axis, in bins and frames. `noise` is a known variance, in the unit of the frames."""

    agilities: np.ndarray
    noise: float | None
    white: bool
    outliers: bool
    false_alarm: float
    history: int | None


def _lone_evidence(gain: float, snapshots: int) -> float:
    """Of a peak of this height, at its likeliest power."""
    return gain - snapshots - snapshots * math.log(max(gain / snapshots, 1.0))


class Roster:
    """`tracks` are in the order of their births. `pauses` are those that have ended, and may yet be resumed."""

    pauses: tuple[Dormant, ...] = ()
    _canceller: Canceller | None = None

    def __init__(self, settings: Settings) -> None:
        self.settings, self.level, self.frame = settings, Level(Floor(1.0)), -1
        self.tracks: list[Track] = []
        self.is_full, self._fitted = False, 0

    def _twin_penalty(self, own: Track, said: Testimony) -> float:
        """A line that is new in this frame is no rival."""
        if said.overlap < _APART or said.nearest >= len(self.tracks):
            return 0.0
        other = self.tracks[said.nearest]
        if (other.is_confirmed, other.powers.sum()) < (own.is_confirmed, own.powers.sum()):
            return 0.0
        if not own.is_confirmed:
            return _TWIN[0] * said.overlap
        rates = motion.summary(own.bank, False)[0, 1] - motion.summary(other.bank, False)[0, 1]
        return _TWIN[1] * said.overlap * math.exp(-float(rates @ rates) * _PARTING**2)

    def _take_in(self, track: Track, said: Testimony, rows: Rows, threshold: float | None) -> None:
        """A track that is new in this frame has passed a `threshold`."""
        share = 1.0 if rows.hop is None else min(1.0, rows.hop / rows.bins[0])
        # Where lines coincide, the frame cannot tell how they share their power, nor that one is gone.
        overlap = said.overlap if track.is_confirmed else 0.0
        presence = max(track.presence(said.evidence), overlap) if threshold is None else 1.0
        said.measured[:, :, 1:] *= share * presence
        moved = said.clear * motion.correct(track.bank, said.measured) / share
        evidence = said.evidence - self._twin_penalty(track, said)
        if threshold is None:
            track.weigh(evidence + moved, share)
        else:
            track.start(evidence - _lone_evidence(threshold, said.amplitudes.shape[1]))
        track.learn(said.powers, said.level, presence * (1 - overlap))
        track.learn_decay(said.line.decay, rows.request.optional)
        if said.line.gate is None:  # part of a window says too little of where the line is going
            track.confirm(_MARGIN - math.log(self.settings.false_alarm), said.is_shadowed, share)
        track.sightings.append(
            Sighting(said.measured, said.amplitudes, said.evidence, track.decay and track.decay.value)
        )

    def _update(self, found: Explanation) -> None:
        thresholds = [*[None] * len(self.tracks), *found.thresholds]
        is_confirmed = np.zeros(len(thresholds), bool)
        is_confirmed[: len(self.tracks)] = [track.is_confirmed for track in self.tracks]
        for number, said in enumerate(testimonies(found.fit, found.level, is_confirmed)):
            if thresholds[number] is not None:
                self.tracks.append(
                    Track(said.line, self.frame, self.settings.agilities, said.level, self.settings.history)
                )
            self._take_in(self.tracks[number], said, found.fit.frame.rows, thresholds[number])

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
        self.pauses += tuple(Dormant(track, track.bank) for track in retired if track.is_confirmed)
        return retired

    def _resume(self, births: Births, settled: list[Track]) -> None:
        """Let each confirmed track that is young, or is not among the `settled`, take over one that it continues."""
        confirmed = [track for track in self.tracks if track.is_confirmed]
        for new in [track for track in confirmed if track not in settled or self.frame - track.born < _YOUNG]:
            coasting = [Dormant(track, track.bank) for track in self.tracks if track.is_confirmed]
            if new in self.tracks and (old := resume(births, new, [*self.pauses, *coasting])):
                self.tracks = [track for track in self.tracks if track is not old]
                self.pauses = tuple(pause for pause in self.pauses if pause.track is not old)

    def _advance(self) -> None:
        self.frame += 1
        for track in self.tracks:
            track.advance()
        oldest = self.frame - history if (history := self.settings.history) else -math.inf
        ahead = (pause.advanced() for pause in self.pauses[-MOST_ATOMS:] if pause.track.frame > oldest)
        self.pauses = tuple(pause for pause in ahead if not is_lost(pause.bank))

    def coast(self) -> list[Track]:
        """Through a frame that says nothing. Returns the tracks that have ended."""
        self._advance()
        for track in self.tracks:
            state, latest = motion.summary(track.bank, False)[0], track.sightings[-1]
            track.sightings.append(Sighting.blank(state, np.abs(latest.amplitudes) + 0j, latest.decays))
        return self._retired(None)

    def _beside_clutter(self, explainer: Explainer) -> tuple[Explainer, Explanation]:
        """A filter that proves too weak or too strong for the frame is replaced."""
        if explainer.frame.rows.request.clutter is None:
            return explainer, explainer.explain()
        canceller = self._canceller = self._canceller or Canceller()
        filtered = replace(explainer, frame=canceller.filtered(explainer.frame))
        found = filtered.explain()
        # Clutter that has come through the filter passes for noise.
        variance = min(level.mean for level in (found.level, self.level) if level.freedom)
        if not canceller.revise(found.fit, variance):
            return filtered, found
        filtered = replace(explainer, frame=canceller.filtered(explainer.frame))
        return filtered, filtered.explain()

    def _without_twins(self, explainer: Explainer, found: Explanation) -> tuple[Explainer, Explanation]:
        if twins := explainer.twins(found):
            simpler = replace(explainer, tracks=[track for track in self.tracks if track not in twins])
            if (other := simpler.explain()).is_as_good_as(found):
                self.tracks = simpler.tracks
                return simpler, other
        return explainer, found

    def _without_outliers(self, explainer: Explainer, found: Explanation) -> Explanation:
        """New lines that were born to mend a wild sample hide it. So it is also sought without them."""
        frame, residual = explainer.frame, found.fit.residual
        squares = residual.real**2 + residual.imag**2
        if not self.settings.outliers or squares.max() * squares.size <= _WILD * squares.sum():
            return found
        flags = self._wild_rows(found.fit)
        if not flags.any() and len(found.fit.lines) > len(self.tracks):
            flags = self._wild_rows(fit_lines(frame, found.fit.lines[: len(self.tracks)], found.level))
        if 0 < 2 * np.count_nonzero(flags) < frame.rows.count:
            return replace(explainer, frame=replace(frame, rows=frame.rows.without(flags))).explain()
        return found

    @staticmethod
    def _wild_rows(fit: Joint) -> np.ndarray:
        flags = find_outliers(fit.residual, fit.frame.rows.geometry.real, math.sqrt(fit.frame.rounding))
        return np.asarray(flags.any(axis=1))

    def step(self, frame: FrameValues, births: Births, searched: Callable[[], Lines]) -> tuple[Joint, list[Track]]:
        """Returns the frame's fit, and the tracks that have ended."""
        self._advance()
        self._fitted += 1

        def search() -> Lines:
            lines = searched()
            if len(lines.frequencies):  # one answer is enough
                self._fitted += _FIRST
            return lines

        noise, white, early = self.settings.noise, self.settings.white, search if self._fitted <= _FIRST else None
        explainer, found = self._beside_clutter(Explainer(frame, births, self.tracks, self.level, noise, white, early))
        explainer, found = self._without_twins(explainer, found)
        found = self._without_outliers(explainer, found)
        if found.fit.lines:
            settled = [track for track in self.tracks if track.is_confirmed]
            self._update(found)
            self._resume(births, settled)
        self.level, self.is_full = found.level, self.is_full or found.is_full
        return replace(found.fit, level=found.level), self._retired(births)


Scene = Roster  # its name in the pickles of earlier releases
