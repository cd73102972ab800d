"""Tracks in the user's terms: as they are after one frame, and smoothed over all."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from mdfs_admm._core.model.components import OUTSIDE, homes
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.signal import Signal, Trend
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._engine.report.report import as_written
from mdfs_admm._estimators.tracking import motion
from mdfs_admm._estimators.tracking.births import SLACK, Births, gaps_between
from mdfs_admm._estimators.tracking.frames import TINY
from mdfs_admm._estimators.tracking.joint import Joint
from mdfs_admm._estimators.tracking.life import Sighting, Track

# A line may be beyond the edge of the prior by this many standard errors; one that is known, by this many bins.
_DOUBT, _ROUNDING = 3.0, 1e-9


class Path(NamedTuple):
    """One track from frame `first` on, in the user's frequencies and in frames."""

    first: int
    is_inside: np.ndarray
    frequencies: np.ndarray
    errors: np.ndarray
    rates: np.ndarray
    amplitudes: np.ndarray
    seen: np.ndarray
    agility: np.ndarray
    decays: np.ndarray


def is_listed(births: Births, track: Track) -> bool:
    """With harmonics, only a fundamental is."""
    return births.harmonics is None or np.array_equal(track.multiples, births.harmonics.multiples)


def located(births: Births, places: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows in bins: the frequencies in the prior, their boxes, and whether they are mirror images.

    A line that is beyond the edge by less than its doubt is put on the edge.
    """
    lengths, real = births.rows.geometry.lengths, births.rows.geometry.real
    frequencies = places / lengths
    nearest, boxes, _ = homes(births.prior, frequencies, real)
    is_inside = (gaps_between(nearest, frequencies, real) * lengths <= np.clip(_DOUBT * errors, _ROUNDING, SLACK)).all(
        axis=1
    )
    is_inside &= ~births.rows.in_clutter(frequencies)
    is_mirrored = np.abs(wrap(nearest + frequencies)).sum(axis=1) < np.abs(wrap(nearest - frequencies)).sum(axis=1)
    frequencies = np.where(is_inside[:, None], nearest, frequencies)
    return frequencies, np.where(is_inside, boxes, OUTSIDE), is_mirrored & is_inside & real


def _written(
    births: Births, frequencies: np.ndarray, boxes: np.ndarray, mirrored: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    geometry = births.rows.geometry
    written, turned = as_written(replace(geometry.problem, prior=births.prior), frequencies, boxes, geometry.real)
    return written, turned ^ mirrored


def _decays(births: Births, sightings: list[Sighting]) -> np.ndarray:
    steady = np.zeros(len(births.prior.rates))
    decays = np.array([steady if own.decays is None else own.decays for own in sightings]).reshape(-1, len(steady))
    return decays * births.rows.decay_unit * births.prior.rates


def path_of(births: Births, track: Track, agility: np.ndarray | None, start: int) -> Path | None:
    """Smoothed over the frames from `start` on. A given `agility` is in bins and frames."""
    first = max(track.first, start)
    if not (sightings := track.sighted(first, track.end)):
        return None
    measured, amplitudes, evidence = (np.array(part) for part in list(zip(*sightings, strict=True))[:3])
    places, (errors, rates) = measured[:, :, 0, 0].copy(), np.zeros((2, *measured.shape[:2]))
    found = np.zeros(len(track.free))
    for axis in np.flatnonzero(track.free):
        agilities = motion.FINE_AGILITIES if agility is None else agility[axis : axis + 1]
        own = np.ascontiguousarray(measured[:, axis])
        places[:, axis], errors[:, axis], rates[:, axis], found[axis] = motion.smoothed(own, agilities)
    frequencies, boxes, mirrored = located(births, places, errors)
    frequencies, turned = _written(births, frequencies, boxes, mirrored)
    unit, signs = births.prior.rates / births.rows.geometry.lengths, np.where(turned, -1, 1)[:, None]
    amplitudes = np.where(turned[:, None, None], amplitudes.conj(), amplitudes)
    return Path(
        first,
        boxes != OUTSIDE,
        frequencies,
        errors * unit,
        signs * rates * unit + 0.0,
        amplitudes,
        evidence > 0,
        found * unit,
        _decays(births, sightings),
    )


def _stretches(fit: Joint, unit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, gates and amplitudes of a window's lines, a row for each stretch in which an atom is on."""
    rows, always = fit.frame.rows, np.array([[-math.inf, math.inf]])
    each = [always if (gate := fit.lines[owner].gate) is None else gate for owner in fit.owners]
    atoms, gates = np.arange(len(each)).repeat([len(gate) for gate in each]), np.concatenate(each)
    coefficients, amplitudes = rows.shapes(fit.places)[atoms], unit * fit.amplitudes[atoms]
    if fit.decays is not None:  # a shape peaks at 1 within its gate
        coefficients[:, 0] = fit.poles[atoms, 0]
        amplitudes *= rows.envelopes(fit.decays[atoms], np.clip(gates, 0, rows.bins[0] - 1)).max(axis=1, keepdims=True)
    return coefficients, gates, amplitudes


def _clutter(births: Births, fit: Joint | None) -> np.ndarray | None:
    rows = births.rows if fit is None else fit.frame.rows
    if rows.request.clutter is None:
        return None
    if fit is None or rows.clutter is None:
        clutter = np.full((rows.everywhere.shape[1], rows.geometry.problem.snapshots), complex(math.nan))
    else:
        clutter = rows.clutter.everywhere(fit.unexplained) * (fit.frame.unit / rows.samples.gain)
    return rows.samples.as_signal(clutter.real if rows.geometry.real else clutter)


def _frame_fields(births: Births, fit: Joint | None) -> dict[str, Any]:
    """The fields of an Estimate that do not depend on which lines are listed. A missing frame has NaN for them."""
    rows = births.rows if fit is None else fit.frame.rows
    samples, lengths, real = rows.samples, rows.geometry.lengths, rows.geometry.real
    snapshots, axes = rows.geometry.problem.snapshots, len(lengths)
    coefficients, poles = np.full((1, snapshots), np.nan), np.zeros((0, axes))
    degree, amplitudes, residual, floor = 0, np.zeros((0, snapshots), complex), math.nan, Floor(math.nan)
    outliers = np.zeros((samples.sampling.count, snapshots))
    if fit is not None:
        values, unit, degree = rows.weighted(fit.frame.values), fit.frame.unit / samples.gain, rows.degree
        poles = fit.poles
        amplitudes = (1 + real) * unit * fit.amplitudes * rows.at_first_sample(fit.places, fit.decays)[:, None]
        coefficients = unit * fit.trend
        residual = float(np.linalg.norm(fit.residual) / np.linalg.norm(values))
        floor = fit.level.floor.scaled(fit.frame.unit**2 * (rows.geometry.count // samples.sampling.count))
        if rows.weights is not None:
            outliers[rows.weights[: len(outliers)] == 0] = 1
    trend = Trend(degree, lengths - 1, coefficients)
    signal = Signal(poles + 0j, amplitudes, trend, real)
    if fit is not None and rows.hop is not None and fit.lines:
        signal = Signal(poles[:0] + 0j, amplitudes[:0], trend, real, _stretches(fit, (1 + real) * unit))
    places = rows.everywhere
    baseline = trend(places) + (0 if real else 0j)
    offset = baseline.mean(axis=0) if real else np.zeros(snapshots)
    return {
        "x": samples.as_signal(rows.signal(signal)),
        "noise": math.sqrt(floor.variance * (1 if fit is None else fit.level.mean / fit.level.floor.variance)),
        "residual": residual,
        "offset": offset if samples.snapshot_axis is not None else float(offset[0]),
        "outliers": samples.as_y(outliers).real > 0,
        "baseline": samples.as_signal(baseline),
        "clutter": _clutter(births, fit),
        "_floor": floor,
        "_signal": signal,
        "_placement": samples.placement,
    }


def estimate_of(births: Births, tracks: list[Track], fit: Joint | None, most: int | None, seconds: float) -> Estimate:
    """The confirmed `tracks` after a frame, or the `most` strongest of those in the prior."""
    rows, harmonics = births.rows if fit is None else fit.frame.rows, births.harmonics
    lengths, rates, snapshots = rows.geometry.lengths, births.prior.rates, rows.geometry.problem.snapshots
    tracks = sorted(tracks, key=lambda track: -track.powers.sum())
    moments = np.array([motion.summary(track.bank, False) for track in tracks]).reshape(-1, 2, 2, len(lengths))
    errors = np.sqrt(moments[:, 1, 0])
    frequencies, boxes, mirrored = located(births, moments[:, 0, 0], errors)
    inside = (boxes != OUTSIDE) & np.array([track.number is not None for track in tracks], bool)
    frequencies, turned = _written(births, frequencies, np.where(inside, boxes, OUTSIDE), mirrored & inside)
    every = [track.sightings[-1].amplitudes for track in tracks]
    every = [own.conj() if is_turned else own for own, is_turned in zip(every, turned, strict=True)]
    lowest = [own[track.multiples.argmin()] for own, track in zip(every, tracks, strict=True)]
    column = slice(None) if rows.samples.snapshot_axis is not None else 0
    amplitudes, listed = np.array(lowest, complex).reshape(-1, snapshots), np.flatnonzero(inside)[:most]
    fields, outside = _frame_fields(births, fit), ~inside & ~rows.in_clutter(moments[:, 0, 0] / lengths)
    floors = (
        fields["_floor"](frequencies[listed] / rates)
        / rows.samples.gain**2
        / rows.count
        * (1 + rows.geometry.real) ** 2
    )
    decays = _decays(births, [track.sightings[-1] for track in tracks])
    doubts = np.array([track.decay.doubt if track.decay else np.zeros(len(lengths)) for track in tracks])
    decay_errors = np.sqrt(doubts).reshape(decays.shape) * rows.decay_unit * rates
    # A line that decays has less energy than its first sample suggests.
    floors /= scipy.special.exprel(-2 * decays[listed] / rates * (lengths - 1)).prod(axis=1)
    energies = np.array([(np.abs(every[line]) ** 2).sum() / snapshots for line in listed])
    turns = ((np.pi * errors[listed]) ** 2).sum(axis=1, keepdims=True) * np.abs(amplitudes[listed]) ** 2
    zeros, chirps = np.zeros((len(listed), len(lengths))), np.where(turned[:, None], -1, 1) * moments[:, 0, 1]
    result = Estimate(
        **fields,
        frequencies=frequencies[listed],
        amplitudes=amplitudes[listed, column],
        frequency_errors=errors[listed] * rates / lengths,
        amplitude_errors=np.sqrt(floors[:, None] + turns)[:, column],
        outside=Lines(frequencies[outside], amplitudes[outside, column]),
        real=rows.geometry.real,
        status=Status.solved,
        solve_time=seconds,
        decays=decays[listed],
        decay_errors=decay_errors[listed],
        widths=zeros,
        snr=10 * np.log10(energies / floors + TINY),
        outside_decays=decays[outside],
        ids=np.array([tracks[line].number for line in listed], np.int64),
    )
    if rows.hop is not None:
        result = replace(result, chirps=chirps[listed] * rates**2 / lengths / rows.hop + 0.0)
    if harmonics is None:
        return result
    table = np.array([every[line] for line in listed], complex).reshape(
        len(listed), len(harmonics.multiples), snapshots
    )
    return replace(result, harmonics=table[:, :, column], multiples=harmonics.multiples.copy())
