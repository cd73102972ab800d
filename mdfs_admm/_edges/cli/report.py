"""Put a result in the terms of its file, and into words."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.reconstruction import Reconstruction
from mdfs_admm._core.model.tones import Lines, table
from mdfs_admm._edges.cli.bands import SearchBands
from mdfs_admm._edges.files import Recording
from mdfs_admm._edges.files.writing import Report, Result, WrittenFloor

# The floor is smooth, so this many points draw it well.
FLOOR_POINTS = 513


def solver_unit(recording: Recording) -> str:
    """The unit of the frequencies as the solver finds them."""
    centre = recording.centre_frequency
    return recording.unit + f" from {centre:.12g}" * bool(centre)


def shifted(frequencies: np.ndarray, recording: Recording, prior: SearchBands) -> np.ndarray:
    """From offsets to radio frequencies, where the bands were given so."""
    if not prior.shift or not isinstance(rate := recording.fs, float):
        return frequencies
    return np.where(np.abs(frequencies) > rate / 2, wrap(frequencies / rate) * rate, frequencies) + prior.shift


def reported(result: Result, recording: Recording, prior: SearchBands) -> Report:
    """Add a radio's centre frequency, and undo the conjugation of a sweep."""
    if isinstance(result, Reconstruction):
        signal = result.x.conj() if recording.conjugated else result.x
        return Report(replace(result, x=signal), recording, solver_unit(recording), None)

    def moved(lines: Lines) -> Lines:
        frequencies, amplitudes = lines
        return Lines(shifted(frequencies, recording, prior), amplitudes.conj() if recording.conjugated else amplitudes)

    changes: dict[str, Any] = moved(Lines(result.frequencies, result.amplitudes))._asdict()
    changes |= {name: moved(lines) for name in ("outside", "atoms") if (lines := getattr(result, name, None))}
    if isinstance(result, Estimate):
        centres = moved(Lines(result.bumps.frequencies, result.bumps.powers)).frequencies
        changes["bumps"] = result.bumps._replace(frequencies=centres)
    if recording.conjugated:
        names = "x", "dual", "baseline", "offset", "harmonics", "clutter"
        changes |= {name: np.conj(own) for name in names if (own := getattr(result, name, None)) is not None}
    unit = recording.unit if prior.shift else solver_unit(recording)
    floor = _floor(result, recording, prior) if isinstance(result, Estimate) else None
    return Report(replace(result, **changes), recording, unit, floor)


def _floor(result: Estimate, recording: Recording, prior: SearchBands) -> WrittenFloor:
    at_lines = result.floor(result.frequencies) if len(result.frequencies) else np.zeros(0)
    if result.frequencies.shape[1] > 1:
        return WrittenFloor(at_lines)
    ends = np.ravel(prior.intervals[0] if prior.intervals and prior.intervals[0] is not None else 0.0)
    low, high = ends.min(), ends.max()
    if recording.positions is None:
        # One period, or for cosines half of one, unless the bands reach further.
        rate = float(np.ravel(recording.fs or 1.0)[0])
        start = -rate / 2 if low < 0 or prior.shift else 0.0
        low, high = min(low, start), max(high, rate / 2 if result.real or start else rate)
    grid = np.linspace(low, high, FLOOR_POINTS)
    return WrittenFloor(at_lines, grid + prior.shift, result.floor(grid[:, None]))


def text(report: Report) -> str:
    """The printed result with every line: the command's user cannot ask for the rest afterwards."""
    result, unit = report.result, report.unit
    if isinstance(result, Estimate):
        return result.summary(unit=unit)
    if isinstance(result, Reconstruction):
        return repr(result)
    lines = table(Lines(result.frequencies, result.amplitudes), rows=None, unit=unit)
    if len(result.outside.frequencies):
        lines += "\nOutside the prior:\n" + table(result.outside, rows=None, unit=unit)
    return repr(result).partition("\n")[0] + "\n" + lines
