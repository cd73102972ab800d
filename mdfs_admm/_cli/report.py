"""Put a result in the terms of its file, and into words."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._files import Recording
from mdfs_admm._files.writing import Report, Result
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.results import Estimate
from mdfs_admm._model.tones import Lines, table


def solver_unit(recording: Recording) -> str:
    """The unit of the frequencies as the solver finds them."""
    centre = recording.centre_frequency
    return recording.unit + f" from {centre:.12g}" * bool(centre)


def reported(result: Result, recording: Recording, shift: float) -> Report:
    """Add a radio's centre frequency, and undo the conjugation of a sweep."""

    def moved(lines: Lines) -> Lines:
        frequencies, amplitudes = lines
        if shift and isinstance(rate := recording.fs, float):
            beyond = np.abs(frequencies) > rate / 2
            frequencies = np.where(beyond, wrap(frequencies / rate) * rate, frequencies) + shift
        return Lines(frequencies, amplitudes.conj() if recording.conjugated else amplitudes)

    changes: dict[str, Any] = moved(Lines(result.frequencies, result.amplitudes))._asdict()
    others = "outside" if isinstance(result, Estimate) else "atoms"
    if getattr(result, others) is not None:
        changes[others] = moved(getattr(result, others))
    if recording.conjugated:
        changes |= {name: np.conj(getattr(result, name)) for name in ("x", "dual") if hasattr(result, name)}
    unit = recording.unit if shift else solver_unit(recording)
    return Report(replace(result, **changes), unit, recording.centre_frequency)


def text(report: Report) -> str:
    """The printed result with every line: the command's user cannot ask for the rest afterwards."""
    result = report.result
    errors = result.frequency_errors if isinstance(result, Estimate) else None
    parts = [repr(result).partition("\n")[0], table(Lines(result.frequencies, result.amplitudes), errors, rows=None)]
    if isinstance(result, Estimate) and len(result.outside.frequencies):
        parts += ["Outside the prior:", table(result.outside, rows=None)]
    return "\n".join(parts)
