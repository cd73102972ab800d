"""What the fit of a frame says of each of its lines, given the lines beside it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mdfs_admm._engine.geometry.base import mean_power
from mdfs_admm._estimators.tracking.births import gaps_between, impurity, skirts
from mdfs_admm._estimators.tracking.frames import TINY
from mdfs_admm._estimators.tracking.joint import Joint
from mdfs_admm._estimators.tracking.level import Level
from mdfs_admm._estimators.tracking.line import Line
from mdfs_admm._estimators.tracking.motion import MEASURES

# A line that starts, stops or leaps within a frame leaves up to this multiple of its power beside it.
_TRANSIENT = 4.0
# This share of a gain counts in full, so that a very strong line is sure even in a noise that is not.
_GAUSSIAN_SHARE = 1e-3
# Two atoms overlap by this power of their correlation, so only while they are within about a third of a bin.
_OVERLAP_POWER = 4


class Testimony(NamedTuple):
    """`measured`, `amplitudes` and `evidence` are as in a `Sighting`, and `powers` the amplitudes' mean squares.

    The rest is of its strongest atom: the noise's `level` there, the share of it that is `clear` of the impurity of
    stronger lines, its `overlap` with the `nearest` line, and whether it may be another's transient.
    """

    line: Line
    measured: np.ndarray
    amplitudes: np.ndarray
    evidence: float
    powers: np.ndarray
    level: float
    clear: float
    overlap: float
    nearest: int
    is_shadowed: bool


def _neighbours(fit: Joint, is_confirmed: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each atom: its clear share, its overlaps, its amplitudes with those of tentative twins, and its shadow."""
    count, geometry = len(fit.owners), fit.frame.rows.geometry
    if len(fit.lines) == 1:
        return np.ones(count), np.zeros((count, count)), fit.amplitudes, np.zeros(count, bool)
    is_other, is_younger = fit.owners != fit.owners[:, None], fit.owners > fit.owners[:, None]
    is_stronger, reach = is_other & (fit.squares > fit.squares[:, None]), skirts(fit, fit.frequencies)
    clear = fit.levels / (fit.levels + impurity(fit, reach * is_stronger))
    gaps = gaps_between(fit.frequencies[:, None], fit.frequencies, geometry.real) * geometry.lengths
    likeness = np.sinc(np.minimum(gaps, 1)).prod(axis=2) * is_other
    is_unwrapped = np.abs(fit.frequencies[:, None] - fit.frequencies).max(axis=2) * geometry.lengths.max() < 1
    amplitudes = fit.amplitudes + (likeness * (is_younger & is_unwrapped & ~is_confirmed[fit.owners])) @ fit.amplitudes
    is_shadowed = _TRANSIENT * (reach * (is_stronger | (is_other & ~is_younger))) @ fit.squares > fit.squares
    return clear, likeness**_OVERLAP_POWER, amplitudes, is_shadowed


def _evidence(fit: Joint, level: Level, clear: np.ndarray) -> np.ndarray:
    """The log-likelihood that the frame loses without each line, which has its expected power and its fitted place."""
    ratios = np.maximum(1 / (fit.ridges * fit.doubts) - 1, TINY)
    gains = fit.gains * clear**2 * (1 + ratios) / (1 + clear * ratios)
    if level.freedom < math.inf:  # Student's tails, for a noise that is known only roughly
        gains = level.freedom * np.log1p(gains / level.freedom) + gains * _GAUSSIAN_SHARE
    return fit.by_line(gains - fit.amplitudes.shape[1] * np.log1p(clear * ratios))


def testimonies(fit: Joint, level: Level, is_confirmed: np.ndarray) -> Iterator[Testimony]:
    rows, axes = fit.frame.rows, fit.frequencies.shape[1]
    clear, overlaps, amplitudes, is_shadowed = _neighbours(fit, is_confirmed)
    evidence, nearest = _evidence(fit, level, clear), overlaps.argmax(axis=1)
    powers = mean_power(amplitudes) + fit.levels * np.minimum(fit.doubts, 2 / rows.count)
    unshrunk = np.minimum(1 + fit.ridges / rows.count, 2)  # the prior has shrunk each amplitude
    unit = (1 + rows.geometry.real) * fit.frame.unit / rows.samples.gain
    amplitudes = amplitudes * (unit * unshrunk * rows.at_first_sample(fit.places, fit.decays))[:, None]
    amplitudes[np.concatenate([line.powers for line in fit.lines]) == 0] = 0  # a multiple that aliases onto another
    measured = np.zeros((len(fit.lines), axes, 2, MEASURES))
    measured[:, :, : len(rows.bins) // axes] = fit.measured.reshape(len(fit.lines), axes, -1, MEASURES)
    end = 0
    for number, line in enumerate(fit.lines):
        start, end = end, end + len(line.multiples)
        main = start + int(fit.squares[start:end].argmax())
        yield Testimony(
            line,
            measured[number].copy(),
            amplitudes[start:end].copy(),
            float(evidence[number]),
            powers[start:end],
            fit.levels[main],
            clear[main],
            overlaps[main, nearest[main]],
            fit.owners[nearest[main]],
            is_shadowed[main],
        )
