"""One track: its filters, its powers, and the sequential test that confirms it and ends it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mdfs_admm._estimators.tracking import motion
from mdfs_admm._estimators.tracking.line import Decay, Line

# A tentative track starts at about the first of these scores, and is dropped at the second.
_FIRST_SCORE, _HOPELESS = -1.0, -4.0
# A track ends when its score has fallen this far below its best.
_SLUMP = 14.0
# The chance that a confirmed line is not in a given frame. So it coasts for about 14 / log 5 frames.
_ABSENT = 0.2
# A track has ended already, for the record, when the frames since its best speak this much against it.
_GONE = -5.0
# A line that is this unsure of its place, in bins, cannot be picked up again.
_LOST = 6.0
# A transient is over after this many frames that do not overlap.
_TRANSIENT = 2.0
# Powers are averaged over about this many frames.
_MEMORY = 8
# A line is taken to have at least this much energy over the noise, and a harmonic that much. Else it would fade with
# its evidence, and never end.
_FAINTEST = (2.5, 0.4)
# The noise that a track expects rises by at most this factor in a frame.
_RISE = 1.1
# No prediction has less variance, in bins², since 0 means that a place is known.
_SUREST = 1e-12
# A decay changes by about this share from frame to frame. One that is optional is kept while it has so many errors.
_DECAY_DRIFT, _SIGNIFICANT = 0.1, 2.0


def is_lost(bank: np.ndarray) -> bool:
    return bool(motion.summary(bank, True)[1, 0].max() > _LOST**2)


class Sighting(NamedTuple):
    """What one frame says of a track. `evidence` is the log-likelihood that it gains, and `amplitudes` the user's."""

    measured: np.ndarray
    amplitudes: np.ndarray
    evidence: float
    decays: np.ndarray | None = None

    @classmethod
    def blank(cls, state: np.ndarray, amplitudes: np.ndarray, decays: np.ndarray | None = None) -> "Sighting":
        """Of a frame that says nothing. `state` has the frequencies and then the rates."""
        measured = np.zeros((state.shape[1], 2, motion.MEASURES))
        measured[:, :, 0] = state.T
        return cls(measured, amplitudes, -math.inf, decays)

    def mapped(self, sign: int, shift: np.ndarray) -> "Sighting":
        """As `motion.mapped`."""
        measured = self.measured * [sign, sign, 1]
        measured[:, 0, 0] += shift
        return self._replace(measured=measured, amplitudes=self.amplitudes if sign > 0 else self.amplitudes.conj())


class Track:
    """`sightings` are those of the latest frames, up to `frame`. Those from `first` to `last` belong to the track.

    `number` is its identity, once it is confirmed and in the prior.
    """

    decay: Decay | None = None  # as expected in the next frame
    is_beating = False  # it has seemed to grow and to decay by turns, as two close lines do

    def __init__(self, line: Line, frame: int, agilities: np.ndarray, level: float, history: int | None) -> None:
        axes = len(agilities)
        self.free = line.variance[:axes] > 0
        self.multiples, self.powers, self.level = line.multiples, line.powers, level
        self.agilities = agilities * self.free[:, None]
        self.bank = motion.new_bank(line.place[:axes])
        self.bank[~self.free, :, motion.SPREAD :] = 0
        self.sightings: deque[Sighting] = deque(maxlen=history)
        self.born = self.first = self.last = self.frame = frame
        self.score = self.deficit = self.recent = self._lowest = self._lasted = 0.0
        self.is_confirmed = False
        self.number: int | None = None

    def advance(self) -> None:
        self.bank, self.frame = motion.predicted(self.bank, self.agilities), self.frame + 1

    def sighted(self, first: int, last: int) -> list[Sighting]:
        """Those that are still kept, of these frames and all between."""
        oldest = self.frame + 1 - len(self.sightings)
        return list(self.sightings)[max(0, first - oldest) : max(0, last + 1 - oldest)]

    def expected_powers(self, count: int, snapshots: int) -> np.ndarray:
        unit, main = self.level / count / math.sqrt(snapshots), self.powers.argmax()
        powers = np.maximum(self.powers, _FAINTEST[1] * unit)
        powers[main] = max(powers[main], _FAINTEST[0] * unit)
        return powers

    def line(self, terms: int, count: int, snapshots: int) -> Line:
        """As predicted, for a frame of `count` rows and places of this many entries."""
        mean, variance = motion.summary(self.bank, True).reshape(2, -1)[:, :terms]
        variance = np.where(self.free, np.maximum(variance, _SUREST), 0.0)
        return Line(mean, mean, variance, self.multiples, self.expected_powers(count, snapshots), self.decay)

    def learn(self, powers: np.ndarray, level: float, presence: float) -> None:
        """Take in a frame's mean squares of the amplitudes, and its noise, which a spoiled frame raises but little."""
        pace = presence / min(self.frame - self.born + 1, _MEMORY)
        self.powers, self.level = self.powers + pace * (powers - self.powers), min(level, _RISE * self.level)

    def learn_decay(self, decay: Decay | None, optional: np.ndarray) -> None:
        """From the fit's. On the `optional` axes the line is steady again once its decay is within its doubt."""
        self.decay = None
        if decay is not None:
            is_kept = ~optional | (decay.value**2 > _SIGNIFICANT**2 * decay.doubt)
            has_turned = optional & is_kept & (decay.value * decay.mean < 0)
            self.is_beating |= bool(has_turned.any())
            is_kept &= ~has_turned
            mean, is_free = np.where(is_kept, decay.value, 0.0), is_kept & (decay.variance > 0)
            if mean.any() or is_free.any():
                doubt = np.where(is_free, decay.doubt, 0.0)
                self.decay = Decay(mean, mean, np.where(is_free, doubt + (_DECAY_DRIFT * mean) ** 2, 0.0), doubt)

    def presence(self, evidence: float) -> float:
        """The chance that the line is in a frame which gives this evidence for it."""
        return float(expit(evidence + math.log((1 - _ABSENT) / _ABSENT)))

    def start(self, surplus: float) -> None:
        """`surplus` is the first frame's evidence beyond that of a peak of the noise."""
        self.score = self._lowest = _FIRST_SCORE + surplus

    def weigh(self, evidence: float, share: float) -> None:
        """Add a later frame's evidence. Overlapping frames each count for a `share`."""
        self.recent += share * evidence
        if self.is_confirmed:
            evidence = float(np.logaddexp(math.log(_ABSENT), math.log(1 - _ABSENT) + evidence))
        self.score += share * evidence
        self.deficit = max(0.0, self.deficit - share * evidence)
        if self.deficit == 0:
            self.last, self.recent = self.frame, 0.0
        if not self.is_confirmed and self.score < min(self._lowest, _FIRST_SCORE):  # what came before was noise
            self.first, self._lowest = self.frame + 1, self.score

    def confirm(self, enough: float, is_shadowed: bool, share: float) -> None:
        """What may be the transient of another line is held back until it has outlasted a frame and its overlaps."""
        if not self.is_confirmed and is_shadowed:
            self._lasted = self._lasted + share if self.score > enough / 2 else 0.0
            self.score = self.score if self._lasted > _TRANSIENT else min(self.score, enough / 2)
        self.is_confirmed |= self.score > enough

    @property
    def is_over(self) -> bool:
        if self.deficit > _SLUMP or (not self.is_confirmed and self.score < _HOPELESS):
            return True
        return self.last < self.frame - 2 and is_lost(self.bank)

    @property
    def end(self) -> int:
        """Its last frame so far."""
        return self.last if self.recent < _GONE or self.is_over else self.frame
