"""The lines of one frame: those that the tracks predict, and those that its residual asks for.

While the residual has a peak, it goes to a track that has lost its line, or else to a new line, and all are refitted.
This comes before any track is updated, because a line that is left out pulls the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._engine.geometry.base import Spectrum
from mdfs_admm._engine.noise.robust import noise_level
from mdfs_admm._estimators.tracking import motion
from mdfs_admm._estimators.tracking.births import Births, Summit, gaps_between, skirts
from mdfs_admm._estimators.tracking.envelopes import Reshaping, decays, gates
from mdfs_admm._estimators.tracking.frames import FrameValues, Rows
from mdfs_admm._estimators.tracking.joint import Joint, fit_lines
from mdfs_admm._estimators.tracking.level import Level
from mdfs_admm._estimators.tracking.life import Track
from mdfs_admm._estimators.tracking.line import Line

# A frame's cost grows with the cube of its atoms, so it holds no more than this many, or than one line's.
MOST_ATOMS = 96
# The lines take at most this share of a frame's numbers.
_FULLEST = 0.7
# No track leaps to a place where the logarithm of its predicted density, in bins, is below this; nor to a
# peak with less than that share of its power.
_UNLIKELY, _FADED = -10.0, 0.05
# In up to this many rows, a few strong lines look like noise until all of them are fitted. Each of them must gain
# this much more than a tentative track.
_FEW, _SURER = 64, 3.0
# A line that may have passed for noise is fitted as if the noise were this many times weaker.
_HOPE = 30.0
# Lines within this many bins may be one, which has a decay, a gate or another place.
_BESIDE = 1.5
# A tentative line counts as noise until it is this many deviations beyond the threshold of its birth.
_DOUBTFUL = 4.0
# The noise is known well once its average is worth this many frames.
_SURE_AFTER = 3
# Enough for each line to be born, reshaped and refitted.
_MOST_ROUNDS = 3 * MOST_ATOMS


@dataclass(frozen=True, eq=False)
class Explanation:
    """The `fit` has the tracks' lines and then new ones, which have passed these `thresholds`."""

    fit: Joint
    level: Level
    thresholds: list[float]
    is_full: bool

    def is_as_good_as(self, other: "Explanation") -> bool:
        """With fewer lines, each of which would gain about its unknowns from noise."""
        spared, snapshots = len(other.fit.lines) - len(self.fit.lines), self.fit.residual.shape[1]
        noise = float(np.median(other.fit.levels))
        return spared > 0 and self.fit.energy - other.fit.energy < spared * (snapshots + 1) * noise


class _Draft(NamedTuple):
    """The `lines` from which the `fit` started. The tracks that have `leapt` to a peak may not do so again."""

    fit: Joint
    lines: list[Line]
    thresholds: list[float]
    leapt: frozenset[int] = frozenset()
    penalty: float = 0.0


def _is_full(fit: Joint, new: Line) -> bool:
    return bool(fit.lines) and len(fit.owners) + len(new.multiples) > MOST_ATOMS


def _moved(old: Line, new: Line, rows: Rows) -> Line:
    """The old line at the new one's place: in its own period, and on its own side if the signal is real."""
    axes = len(rows.geometry.lengths)
    sign, shift = rows.alignment(new.place[:axes], old.mean[:axes])
    place = sign * new.place
    place[:axes] += shift
    return replace(old, place=np.where(old.variance > 0, place, old.mean))


@dataclass(frozen=True, eq=False)
class Explainer:
    """`before` is the noise of the earlier frames. `noise` is a variance that is known.

    `searched` gives the lines that `estimate` finds in this frame alone, in cycles per sample; None if it is late.
    """

    frame: FrameValues
    births: Births
    tracks: list[Track]
    before: Level
    noise: float | None
    white: bool
    searched: Callable[[], Lines] | None

    def _levels(self, fit: Joint, spectrum: Spectrum) -> tuple[Level, Level]:
        """The noise with this residual in it; and for births, without its highest peak if the noise seems new."""
        frame, level, snapshots = self.frame, self.before, self.frame.values.shape[1]
        if self.noise is not None:
            level = Level(Floor(max(self.noise, frame.rounding)), math.inf)
            return level, level
        energy, freedom, coloured = fit.energy, frame.numbers, None
        if fit.lines:
            # Tentative tracks sit on the highest peaks of the noise, which would seem lower without them.
            is_noise = fit.by_line(fit.gains) < self.births.thresholds[0] + _DOUBTFUL * math.sqrt(snapshots)
            is_noise[: len(self.tracks)] &= np.array([not track.is_confirmed for track in self.tracks], bool)
            energy += float(fit.by_line(fit.gains * fit.levels) @ is_noise)
            freedom = max(freedom - float(fit.used @ ~is_noise), 0.5)
        if not self.white and (blocks := self.births.blocks(spectrum)):
            level, coloured = level.coloured_by(spectrum.power, blocks, snapshots, fit.frequencies, frame.rows.is_open)
        variance, freedom = coloured or (energy / freedom, freedom)
        level = level.sized_by(max(variance, frame.rounding), freedom)
        if coloured or not level.is_new or freedom < snapshots + 2:
            return level, level
        rest = max(energy - snapshots * float(spectrum.power.max()), energy / _HOPE) / (freedom - snapshots)
        return level, replace(level, floor=Floor(max(min(rest, variance), frame.rounding)))

    def _loser(self, fit: Joint, new: Line, peak: Summit) -> int | None:
        """The track that has missed its line in this frame, and is likelier to be here than a new one is."""
        rows, best, most = self.frame.rows, None, max(-self.births.log_bins - 2, _UNLIKELY, -peak.gain / 2)
        gains = fit.by_line(fit.gains)
        for number, (track, line) in enumerate(zip(self.tracks, fit.lines, strict=False)):
            is_like = len(line.multiples) == len(new.multiples) and new.powers.sum() > _FADED * line.powers.sum()
            if is_like and gains[number] < peak.gain / 2:
                offsets = (_moved(line, new, rows).place - line.mean)[: len(rows.geometry.lengths)]
                # It may sit on a side lobe of the peak, and then has nothing to lose.
                loss = max(0.0, gains[number] - peak.gain / (1 + offsets @ offsets))
                if -loss > most and (density := motion.log_density(track.bank, offsets) - loss) > most:
                    best, most = number, density
        return best

    def _distinct(self, line: Line) -> Line:
        """Without the power of multiples that alias onto others."""
        harmonics, rows = self.births.harmonics, self.frame.rows
        if harmonics is None or len(line.multiples) == 1:
            return line
        kept = harmonics.distinct(line.place[:1] / rows.bins[0], rows.geometry.real)
        return line if kept.all() else replace(line, powers=line.powers * kept)

    def _unknowns(self, lines: list[Line]) -> float:
        """In complex numbers."""
        return sum(len(line.multiples) * self.frame.values.shape[1] + len(line.place) / 2 for line in lines)

    def _with_line(self, draft: _Draft, new: Line, threshold: float, level: Level) -> _Draft:
        lines = [*draft.lines, self._distinct(new)]
        penalty = draft.penalty + threshold + _SURER + self.frame.values.shape[1] * (len(new.multiples) - 1)
        return _Draft(fit_lines(self.frame, lines, level), lines, [*draft.thresholds, threshold], draft.leapt, penalty)

    def _looking_ahead(self, found: Explanation, spectrum: Spectrum) -> Explanation:
        """Add lines whatever they gain, until the frame is full. Keep as many as pay their way together."""
        frame, births, numbers, penalty = self.frame, self.births, self.frame.numbers, 0.0
        draft = _Draft(found.fit, found.fit.lines, found.thresholds)
        best, lowest = found, numbers * math.log(found.fit.energy + numbers * frame.rounding)
        for _ in range(_MOST_ROUNDS):
            fit = draft.fit
            hopeful = Level(Floor(max(fit.energy / numbers / _HOPE, frame.rounding)))
            peak = births.peak(fit, spectrum, hopeful) if fit.energy > numbers * frame.rounding else None
            new = peak and births.line(fit, peak, hopeful)
            if not (peak and new and self._has_room([*fit.lines, new])):
                break
            draft = draft._replace(lines=fit.lines, penalty=0.0)
            grown = self._with_line(draft, new, peak.threshold, hopeful)
            draft = self._reshaped(draft, peak, grown, hopeful) or grown
            spectrum, freedom = frame.rows.scan(draft.fit.residual), numbers - self._unknowns(draft.lines)
            penalty += draft.penalty * numbers / freedom
            if (score := numbers * math.log(draft.fit.energy + numbers * frame.rounding) + penalty) < lowest:
                level = self.before.sized_by(max(draft.fit.energy / freedom, frame.rounding), freedom)
                best, lowest = Explanation(draft.fit, level, draft.thresholds, False), score
        return best if best is found else replace(best, fit=fit_lines(frame, best.fit.lines, best.level))

    def _with_hidden(self, found: Explanation, searched: Lines) -> Explanation:
        """Add the lines that the floor has absorbed, and learn it anew. Its blocks cannot tell; `estimate` can."""
        frame, births, rows = self.frame, self.births, self.frame.rows
        lengths, hopeful, threshold = rows.geometry.lengths, found.level, births.thresholds[0]
        draft = _Draft(found.fit, found.fit.lines, found.thresholds)
        for frequency, amplitudes in zip(*searched, strict=True):
            fit = draft.fit
            gaps = gaps_between(fit.frequencies.reshape(-1, len(lengths)), frequency, rows.geometry.real) * lengths
            if (gaps.max(axis=1) < 0.5).any():
                continue
            power = rows.count * np.mean(np.abs(amplitudes * rows.samples.gain / frame.unit) ** 2)
            power /= (1 + rows.geometry.real) ** 2
            hopeful = Level(Floor(max(min(power / _HOPE, hopeful.floor.variance), frame.rounding)))
            place = frequency * lengths if rows.hop is None else np.append(frequency * lengths, 0.0)
            new = births.line(fit, Summit(place, power, math.inf, threshold, False), hopeful)
            if new and not _is_full(fit, new) and self._has_room([*fit.lines, new]):
                draft = self._with_line(draft._replace(lines=fit.lines), new, threshold, hopeful)
        if draft.fit is found.fit:
            return found
        level = replace(self, before=Level(Floor(1.0)))._levels(draft.fit, rows.scan(draft.fit.residual))[0]
        return Explanation(fit_lines(frame, draft.fit.lines, level), level, draft.thresholds, found.is_full)

    def _has_room(self, lines: list[Line]) -> bool:
        return self._unknowns(lines) <= _FULLEST * self.frame.numbers

    def _grown(self, draft: _Draft, peak: Summit, new: Line, level: Level) -> _Draft | None:
        """With the peak given to a track that has lost its line, or else to the `new` line if there is room."""
        lines, leapt = list(draft.lines), draft.leapt
        loser = self._loser(draft.fit, new, peak)
        if loser is not None and loser not in leapt:
            lines[loser], leapt = _moved(lines[loser], new, self.frame.rows), leapt | {loser}
        elif _is_full(draft.fit, new) or not self._has_room([*lines, new]):
            return None
        else:
            return self._with_line(draft, new, peak.threshold, level)
        return draft._replace(fit=fit_lines(self.frame, lines, level), lines=lines, leapt=leapt)

    def _offer(self, fit: Joint, peak: Summit | None, level: Level) -> Reshaping | None:
        """The best for a line near the peak, or for any that is seen if the noise seems to have changed."""
        lengths, numbers = self.frame.rows.geometry.lengths, self.frame.numbers
        if fit.lines and level.is_new:
            is_suspect = fit.by_line(fit.gains) > self.births.thresholds[0]
        elif fit.lines and peak:
            reach = skirts(fit, peak.place[None, : len(lengths)] / lengths)[0]
            is_suspect = fit.by_line(reach * np.minimum(fit.gains, peak.gain)) > 1
        else:
            return None
        suspects = np.flatnonzero(is_suspect).tolist()
        beating = [number for number, track in enumerate(self.tracks) if track.is_beating]
        offers = gates(fit, suspects, len(self.tracks))
        offers += decays(fit, [number for number in suspects if number not in beating])
        # It must pay in the noise that it would leave, and do half as well as a line at the peak.
        least = peak.power * fit.residual.shape[1] / 2 if peak else 0.0
        offers = [own for own in offers if own.gain > max(least, own.penalty * (fit.energy - own.gain) / numbers)]
        return max(offers, key=lambda own: own.gain - own.penalty * fit.energy / numbers, default=None)

    def _reshaped(self, draft: _Draft, peak: Summit | None, grown: _Draft | None, level: Level) -> _Draft | None:
        """With a decay or a gate for one line, if that pays, and does better than the draft that has `grown`."""
        if (best := self._offer(draft.fit, peak, level)) is None:
            return None
        lines = best.applied(draft.lines)
        trial = fit_lines(self.frame, lines, level)
        if level.is_new or level.floor.profiles:  # the misfit may have passed for noise
            level = self._levels(trial, self.frame.rows.scan(trial.residual))[0]
        rival = grown.fit if grown else None
        if not level.is_like(trial.level):
            trial = fit_lines(self.frame, trial.lines, level)
            rival = rival and fit_lines(self.frame, rival.lines, level)
        noise = float(level.at(trial.frequencies[trial.owners == best.number]).max())
        least = draft.fit.energy
        if peak and rival:
            least = min(least, rival.energy + noise * (peak.threshold + _SURER))
        if trial.energy + noise * best.penalty >= least:
            return None
        return draft._replace(fit=trial, lines=lines, penalty=draft.penalty + best.penalty)

    def _ringing(self, draft: _Draft, spectrum: Spectrum) -> _Draft | None:
        """With a line that is so brief that it passes for a hill of the floor."""
        median = float(noise_level(spectrum.power.ravel(), self.frame.values.shape[1]))
        white = Level(Floor(max(median, self.frame.rounding)), is_new=True)
        peak = self.births.peak(draft.fit, spectrum, white)
        new = peak and self.births.line(draft.fit, peak, white)
        grown = peak and new and self._grown(draft, peak, new, white)
        return self._reshaped(grown, None, None, white) if grown else None

    def twins(self, found: Explanation) -> list[Track]:
        """The tentative tracks that take much of a line from an older one, which might do as well alone."""
        fit, geometry = found.fit, self.frame.rows.geometry
        if len(self.tracks) < 2:
            return []
        is_strong = fit.by_line(fit.gains) > 2 * self.births.thresholds[0]
        twins = []
        for number, track in enumerate(self.tracks):
            if is_strong[number] and not track.is_confirmed:
                own, older = fit.frequencies[fit.owners == number], fit.frequencies[fit.owners < number]
                gaps = gaps_between(own[:, None], older, geometry.real) * geometry.lengths
                if (gaps.max(axis=2) < _BESIDE).any():
                    twins.append(track)
        return twins

    def explain(self) -> Explanation:
        frame, births, rows, old = self.frame, self.births, self.frame.rows, len(self.tracks)
        lines = [self._distinct(track.line(len(rows.bins), rows.count, frame.values.shape[1])) for track in self.tracks]
        draft, is_full = _Draft(fit_lines(frame, lines, self.before), lines, []), False
        for _ in range(_MOST_ROUNDS):
            fit, grown = draft.fit, None
            draft = draft._replace(lines=[*draft.lines[:old], *fit.lines[old:]])
            spectrum = rows.scan(fit.residual)
            level, hopeful = self._levels(fit, spectrum)
            peak = births.sweep(fit, spectrum) or births.peak(fit, spectrum, hopeful, old)
            if peak and (new := births.line(fit, peak, hopeful)):
                is_full, grown = _is_full(fit, new), self._grown(draft, peak, new, hopeful)
            reshaped = self._reshaped(draft, peak, grown, hopeful)
            if not (reshaped or peak) and self.searched and level.is_new and level.floor.profiles:
                reshaped = self._ringing(draft, spectrum)
            if reshaped:
                draft, is_last = reshaped, False
            elif peak and grown:
                draft, is_last = grown, not peak.has_rival and peak.gain < 2 * peak.threshold
            elif not fit.lines or level.is_like(fit.level):
                break
            else:  # a lower noise sharpens the fit, and its residual may show more
                draft = draft._replace(fit=fit_lines(frame, draft.lines, level))
                is_last = level.floor.variance > fit.level.floor.variance
            if is_last:
                level = self._levels(draft.fit, spectrum)[0]
                break
        found = Explanation(draft.fit, level, draft.thresholds, is_full)
        if level.floor.profiles and self.searched:
            return self._with_hidden(found, self.searched())
        is_unsure = level.is_new or level.freedom < _SURE_AFTER * frame.numbers
        return self._looking_ahead(found, spectrum) if is_unsure and rows.count <= _FEW else found
