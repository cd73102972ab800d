"""One track: its filters, its powers, and the sequential test that confirms it and ends it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mdfs_admm._tracking import motion
from mdfs_admm._tracking.joint import Line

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


class Sighting(NamedTuple):
    """What one frame says of a track. `evidence` is the log-likelihood that it gains, and `amplitudes` the user's."""

    measured: np.ndarray
    amplitudes: np.ndarray
    evidence: float


class Track:
    """`sightings` are those of the latest frames, up to `frame`. Those from `first` to `last` belong to the track.

    `number` is its identity, once it is confirmed and in the prior.
    """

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

    def expected_powers(self, count: int, snapshots: int) -> np.ndarray:
        least = np.full(len(self.powers), _FAINTEST[1])
        least[self.powers.argmax()] = _FAINTEST[0]
        return np.maximum(self.powers, least * (self.level / count / math.sqrt(snapshots)))

    def line(self, terms: int, count: int, snapshots: int) -> Line:
        """As predicted, for a frame of `count` rows and places of this many entries."""
        mean, variance = motion.summary(self.bank, True).reshape(2, -1)[:, :terms]
        variance = np.maximum(variance, 1e-12) * self.free
        return Line(mean, mean, variance, self.multiples, self.expected_powers(count, snapshots))

    def learn(self, powers: np.ndarray, level: float, presence: float) -> None:
        """Take in a frame's mean squares of the amplitudes, and its noise, which a spoiled frame raises but little."""
        pace = presence / min(self.frame - self.born + 1, _MEMORY)
        self.powers, self.level = self.powers + pace * (powers - self.powers), min(level, 1.1 * self.level)

    def presence(self, evidence: float) -> float:
        """The chance that the line is in a frame which gives this evidence for it."""
        return 1 / (1 + _ABSENT / (1 - _ABSENT) * math.exp(min(-evidence, 500.0)))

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
        return self.last < self.frame - 2 and motion.summary(self.bank, True)[1, 0].max() > _LOST**2

    @property
    def end(self) -> int:
        """Its last frame so far."""
        return self.last if self.recent < _GONE or self.is_over else self.frame
