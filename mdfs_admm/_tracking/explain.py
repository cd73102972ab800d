"""The lines of one frame: those that the tracks predict, and those that its residual asks for.

While the residual has a peak, it goes to a track that has lost its line, or else to a new line, and all are refitted.
This comes before any track is updated, because a line that is left out pulls the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._geometry.base import Spectrum
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.tones import Lines
from mdfs_admm._tracking import motion
from mdfs_admm._tracking.births import Births, Peak, gaps_between
from mdfs_admm._tracking.frames import Observed, Rows
from mdfs_admm._tracking.joint import Joint, Line, fit_lines
from mdfs_admm._tracking.level import Level
from mdfs_admm._tracking.life import Track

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


@dataclass(frozen=True, eq=False)
class Explanation:
    """The `fit` has the tracks' lines and then new ones, which have passed these `thresholds`."""

    fit: Joint
    level: Level
    thresholds: list[float]
    is_full: bool


def _moved(old: Line, new: Line, rows: Rows) -> Line:
    """The old line at the new one's place: in its own period, and on its own side if the signal is real."""
    bins, axes = rows.bins, len(rows.geometry.lengths)
    choices = np.array([new.place, -new.place][: 1 + rows.geometry.real])
    choices[:, :axes] = old.mean[:axes] + wrap((choices - old.mean) / bins)[:, :axes] * bins[:axes]
    place = choices[np.abs(choices - old.mean)[:, :axes].sum(axis=1).argmin()]
    return replace(old, place=np.where(old.variance > 0, place, old.mean))


@dataclass(frozen=True, eq=False)
class Explainer:
    """`before` is the noise of the earlier frames. `noise` is a variance that is known.

    `searched` gives the lines that `estimate` finds in this frame alone, in cycles per sample; None if it is late.
    """

    frame: Observed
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
            is_noise = fit.by_line(fit.gains) < self.births.thresholds[0] + 4 * math.sqrt(snapshots)
            is_noise[: len(self.tracks)] &= np.array([not track.is_confirmed for track in self.tracks], bool)
            energy += float(fit.by_line(fit.gains * fit.levels) @ is_noise)
            freedom = max(freedom - float(fit.used @ ~is_noise), 0.5)
        if not self.white and (blocks := self.births.blocks(spectrum)):
            level, coloured = level.coloured_by(spectrum.power, blocks, snapshots, fit.frequencies)
        variance, freedom = coloured or (energy / freedom, freedom)
        level = level.sized_by(max(variance, frame.rounding), freedom)
        if coloured or not level.is_new or freedom < snapshots + 2:
            return level, level
        rest = max(energy - snapshots * float(spectrum.power.max()), 0.1 * energy) / (freedom - snapshots)
        return level, replace(level, floor=Floor(max(min(rest, variance), frame.rounding)))

    def _loser(self, fit: Joint, new: Line, peak: Peak) -> int | None:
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

    def _looking_ahead(self, found: Explanation, spectrum: Spectrum) -> Explanation:
        """Add lines whatever they gain, until the frame is full. Keep as many as pay their way together."""
        frame, births, fit, thresholds = self.frame, self.births, found.fit, found.thresholds
        numbers, penalty, snapshots = frame.numbers, 0.0, frame.values.shape[1]
        best, lowest = found, numbers * math.log(fit.energy + numbers * frame.rounding)
        while fit.energy > numbers * frame.rounding:
            hopeful = Level(Floor(max(fit.energy / numbers / 30, frame.rounding)))
            peak = births.peak(fit, spectrum, hopeful)
            new = peak and births.line(fit, peak, hopeful)
            if not (peak and new) or (unknowns := self._unknowns([*fit.lines, new])) > _FULLEST * numbers:
                break
            fit, thresholds = (
                fit_lines(frame, [*fit.lines, self._distinct(new)], hopeful),
                [*thresholds, peak.threshold],
            )
            spectrum = frame.rows.scan(fit.residual)
            penalty += (peak.threshold + _SURER + snapshots * (len(new.multiples) - 1)) * numbers / (numbers - unknowns)
            if (score := numbers * math.log(fit.energy + numbers * frame.rounding) + penalty) < lowest:
                level = self.before.sized_by(max(fit.energy / (numbers - unknowns), frame.rounding), numbers - unknowns)
                best, lowest = Explanation(fit, level, thresholds, False), score
        return best if best is found else replace(best, fit=fit_lines(frame, best.fit.lines, best.level))

    def _with_hidden(self, found: Explanation, searched: Lines) -> Explanation:
        """Add the lines that the floor has absorbed, and learn it anew. Its blocks cannot tell; `estimate` can."""
        frame, births, rows, fit, thresholds = self.frame, self.births, self.frame.rows, found.fit, found.thresholds
        lengths, hopeful = rows.geometry.lengths, found.level
        for frequency, amplitudes in zip(*searched, strict=True):
            gaps = gaps_between(fit.frequencies.reshape(-1, len(lengths)), frequency, rows.geometry.real) * lengths
            if (gaps.max(axis=1) < 0.5).any():
                continue
            power = rows.count * np.mean(np.abs(amplitudes * rows.samples.gain / frame.unit) ** 2)
            power /= (1 + rows.geometry.real) ** 2
            hopeful = Level(Floor(max(min(power / 30, hopeful.floor.variance), frame.rounding)))
            place = np.append(frequency * lengths, [0.0] * (rows.hop is not None))
            new = births.line(fit, Peak(place, power, math.inf, births.thresholds[0], False), hopeful)
            if new and len(fit.owners) < MOST_ATOMS and self._unknowns([*fit.lines, new]) <= _FULLEST * frame.numbers:
                fit = fit_lines(frame, [*fit.lines, self._distinct(new)], hopeful)
                thresholds = [*thresholds, births.thresholds[0]]
        if fit is found.fit:
            return found
        level = replace(self, before=Level(Floor(1.0)))._levels(fit, rows.scan(fit.residual))[0]
        return Explanation(fit_lines(frame, fit.lines, level), level, thresholds, found.is_full)

    def explain(self) -> Explanation:
        frame, births, rows, old = self.frame, self.births, self.frame.rows, len(self.tracks)
        lines = [self._distinct(track.line(len(rows.bins), rows.count, frame.values.shape[1])) for track in self.tracks]
        fit, thresholds, moved, is_full = fit_lines(frame, lines, self.before), [], set(), False
        for _ in range(3 * MOST_ATOMS):
            spectrum = rows.scan(fit.residual)
            level, hopeful = self._levels(fit, spectrum)
            peak = births.sweep(fit, spectrum) or births.peak(fit, spectrum, hopeful, old)
            new = peak and births.line(fit, peak, hopeful)
            lines[old:] = fit.lines[old:]
            if peak and new:
                is_full = bool(lines) and len(fit.owners) + len(new.multiples) > MOST_ATOMS
                if (loser := self._loser(fit, new, peak)) is not None and loser not in moved:
                    lines[loser] = _moved(lines[loser], new, rows)
                    moved.add(loser)
                elif is_full or self._unknowns([*lines, new]) > _FULLEST * frame.numbers:
                    new = None
                else:
                    lines.append(self._distinct(new))
                    thresholds.append(peak.threshold)
            if peak and new:
                fit, is_last = fit_lines(frame, lines, hopeful), not peak.has_rival and peak.gain < 2 * peak.threshold
            elif not lines or level.is_like(fit.level):
                break
            else:  # a lower noise sharpens the fit, and its residual may show more
                fit, is_last = fit_lines(frame, lines, level), level.floor.variance > fit.level.floor.variance
            if is_last:
                level = self._levels(fit, spectrum)[0]
                break
        found = Explanation(fit, level, thresholds, is_full)
        if level.floor.profiles and self.searched:
            return self._with_hidden(found, self.searched())
        is_unsure = level.is_new or level.freedom < 3 * frame.numbers
        return self._looking_ahead(found, spectrum) if is_unsure and rows.count <= _FEW else found
