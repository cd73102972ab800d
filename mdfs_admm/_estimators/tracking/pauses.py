"""A line that comes back after a pause is found as a new track, which then takes over the one that it continues."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mdfs_admm._estimators.tracking import motion
from mdfs_admm._estimators.tracking.births import Births
from mdfs_admm._estimators.tracking.frames import TINY
from mdfs_admm._estimators.tracking.life import Sighting, Track

# A line comes back with about its power: this is the deviation of the logarithm's change.
_POWER_CHANGE = 2.5
# The logarithm of the odds that a new line is one that has paused, before its place is known.
_RETURN = -1.0


class Dormant(NamedTuple):
    """A confirmed track that is not seen, and its filters as they have run on to this frame."""

    track: Track
    bank: np.ndarray

    def advanced(self) -> "Dormant":
        return Dormant(self.track, motion.predicted(self.bank, self.track.agilities))


def _aligned(births: Births, new: Track, bank: np.ndarray) -> tuple[int, np.ndarray]:
    """The sign and the shift that bring the new track nearest to this bank."""
    own, other = (motion.summary(filters, False)[0, 0] for filters in (new.bank, bank))
    return births.rows.alignment(own, other)


def _log_odds(births: Births, new: Track, pause: Dormant) -> float:
    old = pause.track
    if old.last >= new.first or not np.array_equal(old.multiples, new.multiples) or (old.free != new.free).any():
        return -math.inf
    bank = motion.mapped(new.bank, *_aligned(births, new, pause.bank))
    change = math.log((new.powers.sum() + TINY) / (old.powers.sum() + TINY)) / _POWER_CHANGE
    if np.abs(bank - pause.bank)[~new.free, 0, motion.FREQUENCY].max(initial=0) > 0.5:
        return -math.inf
    return _RETURN + births.log_bins + motion.log_continuity(pause.bank[new.free], bank[new.free]) - change**2 / 2


def resume(births: Births, new: Track, pauses: list[Dormant]) -> Track | None:
    """Give the new track the past and the number of the one that it likeliest continues, if any. Returns that one."""
    odds = [_log_odds(births, new, pause) for pause in pauses]
    if max(odds, default=0) <= 0:
        return None
    old, bank = pauses[int(np.argmax(odds))]
    sign, shift = _aligned(births, new, bank)
    before = old.sighted(old.first, old.last)
    since = [own.mapped(sign, shift) for own in new.sighted(new.first, new.frame)]
    silence = Sighting.blank(motion.summary(bank, False)[0], np.zeros_like(since[-1].amplitudes))
    silent = new.frame - len(since) - old.last
    new.sightings = deque([*before, *[silence] * silent, *since], new.sightings.maxlen)
    new.bank, new.first = motion.mapped(new.bank, sign, shift), old.first
    new.born, new.number, old.number = old.born, new.number if old.number is None else old.number, None
    return old
