"""Results as .npz, .mat, .csv or .json. docs/command.md defines the fields."""

import csv
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.reconstruction import Reconstruction
from mdfs_admm._core.model.results import Solution

from .atomic import replacing
from .recording import Recording

# Raise it when a field is removed or changes its meaning. Adding one does not count.
FORMAT_VERSION = 1

Result = Estimate | Reconstruction | Solution

_COMMON = ("frequencies", "amplitudes", "residual", "solve_time")
_ESTIMATE = ("frequency_errors", "amplitude_errors", "noise", "offset", "real", "uncorrelated")
_LINE_SHAPES = ("decays", "decay_errors", "widths", "snr", "outside_decays", "chirps", "extents")
_RECONSTRUCTION = ("x", "errors", "noise", "residual", "real", "method", "solve_time")
# Rows of a table are turned into text this many at a time.
_ROWS = 1 << 14
_SOLUTION = ("objective", "lower_bound", "certified", "iterations", "method")


@dataclass(frozen=True)
class WrittenFloor:
    """The noise's spectrum at the lines, and for one axis also its `values` at a grid of `frequencies`."""

    at_lines: np.ndarray
    frequencies: np.ndarray | None = None
    values: np.ndarray | None = None


@dataclass(frozen=True)
class Report:
    """A result in the terms of the file that it came from."""

    result: Result
    recording: Recording
    # Empty where the user gave the rate, and so alone knows its unit.
    unit: str
    floor: WrittenFloor | None


@dataclass(frozen=True)
class Sheet:
    """A result that is already laid out: the `columns` of a CSV file, and the `fields` of the other formats."""

    fields: dict[str, Any]
    columns: dict[str, np.ndarray]


def _summary(report: Report | Sheet) -> dict[str, Any]:
    """The scalars, and the lines; or the signal, where that is the answer."""
    if isinstance(report, Sheet):
        return {"format_version": FORMAT_VERSION} | report.fields
    result = report.result
    is_estimate = isinstance(result, Estimate)
    units = {"unit": report.unit, "centre_frequency": report.recording.centre_frequency}
    fields: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "command": "estimate" if is_estimate else "solve" if isinstance(result, Solution) else "reconstruct",
        "status": str(result.status),
    }
    if isinstance(result, Reconstruction):
        return fields | {name: getattr(result, name) for name in _RECONSTRUCTION} | units | _places(report.recording)
    fields |= {name: getattr(result, name) for name in _COMMON + (_ESTIMATE if is_estimate else _SOLUTION)}
    fields["outside_frequencies"], fields["outside_amplitudes"] = result.outside
    if isinstance(result, Estimate):
        fields |= {name: getattr(result, name) for name in _LINE_SHAPES}
        fields |= {f"bump_{name}": values for name, values in result.bumps._asdict().items()}
        fields["outlier_count"] = int(np.count_nonzero(result.outliers))
        # Readers of this version expect a real `offset`, which is 0 for a complex signal.
        fields["baseline_mean"] = np.asarray(result.offset, complex)
        fields["offset"] = np.real(result.offset) if result.real else np.zeros(np.shape(result.offset))
        if result.harmonics is not None:
            fields |= {"harmonics": result.harmonics, "multiples": result.multiples}
    if report.floor is not None:
        fields["floors"] = report.floor.at_lines
    return fields | units


def _everything(report: Report | Sheet) -> dict[str, Any]:
    if isinstance(report, Sheet):
        return _summary(report)
    result = report.result
    fields = _summary(report) | {"x": result.x}
    if isinstance(result, Solution):
        fields["dual"] = result.dual
        if result.atoms is not None:
            fields["atom_frequencies"], fields["atom_amplitudes"] = result.atoms
    elif isinstance(result, Estimate):
        fields |= {"outliers": result.outliers, "baseline": result.baseline}
        if result.clutter is not None:
            fields["clutter"] = result.clutter
    if report.floor is not None and report.floor.values is not None:
        fields |= {"floor_frequencies": report.floor.frequencies, "floor_values": report.floor.values}
    return fields | _places(report.recording)


def _places(recording: Recording) -> dict[str, Any]:
    """Where the samples of `x` lie, as far as the file or the user said."""
    places = recording.positions if isinstance(recording.positions, tuple) else (recording.positions,)
    fields = {f"positions_{axis}": positions for axis, positions in enumerate(places) if positions is not None}
    return fields | ({} if recording.fs is None else {"fs": np.atleast_1d(recording.fs)})


def _plain(value: Any) -> Any:
    """JSON has no complex numbers, NaN or infinity: they become pairs and null."""
    array = np.asarray(value)
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag], axis=-1)
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array.astype(object), np.array(None))
    return array.tolist()


def as_json(report: Report | Sheet) -> str:
    return json.dumps({name: _plain(value) for name, value in _summary(report).items()}, allow_nan=False)


def _write_json(stream: BinaryIO, report: Report | Sheet) -> None:
    stream.write(as_json(report).encode() + b"\n")


def _write_npz(stream: BinaryIO, report: Report | Sheet) -> None:
    np.savez(stream, **_everything(report))


def _write_mat(stream: BinaryIO, report: Report | Sheet) -> None:
    from scipy.io import savemat

    fields = _everything(report)
    if "real" in fields:
        # A variable called `real` would hide MATLAB's function once the file is loaded.
        fields["is_real"] = fields.pop("real")
    savemat(stream, fields, oned_as="column")


def _signal_columns(result: Reconstruction, recording: Recording) -> dict[str, np.ndarray]:
    """A row per entry of `x`."""
    indices, columns = list(np.indices(result.x.shape).reshape(result.x.ndim, -1)), {}
    snapshots = None if result._placement.snapshot_axis is None else indices.pop(result._placement.snapshot_axis)
    places = _places(recording)
    for axis, index in enumerate(indices):
        given = places.get(f"positions_{axis}")
        columns[f"position_{axis}"] = index / result._placement.rates[axis] if given is None else given[index]
    if snapshots is not None:
        columns["snapshot"] = snapshots
    x = result.x.ravel()
    return columns | ({"x": x} if result.real else {"re": x.real, "im": x.imag}) | {"error": result.errors.ravel()}


def _line_columns(result: Estimate | Solution, report: Report) -> dict[str, np.ndarray]:
    """A row per line and snapshot."""
    count, axes = result.frequencies.shape
    several = result.amplitudes.ndim == 2
    snapshots = result.amplitudes.shape[1] if several else 1
    amplitudes = result.amplitudes.ravel()
    columns = {f"frequency_{axis}": result.frequencies[:, axis].repeat(snapshots) for axis in range(axes)}
    if several:
        columns["snapshot"] = np.tile(np.arange(snapshots), count)
    columns |= {"amplitude": abs(amplitudes), "phase": np.angle(amplitudes)}
    columns |= {"re": amplitudes.real, "im": amplitudes.imag}
    if isinstance(result, Estimate):
        for axis in range(axes):
            columns[f"frequency_error_{axis}"] = result.frequency_errors[:, axis].repeat(snapshots)
        columns["amplitude_error"] = result.amplitude_errors.ravel()
    columns["unit"] = np.full(amplitudes.size, report.unit)
    if isinstance(result, Estimate) and report.floor is not None:
        for name, values in (("decay", result.decays), ("decay_error", result.decay_errors), ("width", result.widths)):
            columns |= {f"{name}_{axis}": values[:, axis].repeat(snapshots) for axis in range(axes)}
        columns |= {"snr": result.snr.repeat(snapshots), "floor": report.floor.at_lines.repeat(snapshots)}
        columns |= {f"chirp_{axis}": result.chirps[:, axis].repeat(snapshots) for axis in range(axes)}
        columns |= dict(zip(("start", "end"), result.extents.T.repeat(snapshots, axis=1), strict=True))
        if result.harmonics is not None and result.multiples is not None:
            for multiple, own in zip(result.multiples, result.harmonics.swapaxes(0, 1), strict=True):
                columns |= {f"amplitude_x{multiple}": abs(own).ravel(), f"phase_x{multiple}": np.angle(own).ravel()}
    return columns


def _write_csv(stream: BinaryIO, report: Report | Sheet) -> None:
    if isinstance(report, Sheet):
        columns = report.columns
    elif isinstance(report.result, Reconstruction):
        columns = _signal_columns(report.result, report.recording)
    else:
        columns = _line_columns(report.result, report)
    stream.write(",".join(columns).encode() + b"\n")
    for start in range(0, max(map(len, columns.values())), _ROWS):
        text = io.StringIO()
        rows = zip(*(column[start : start + _ROWS].tolist() for column in columns.values()), strict=True)
        csv.writer(text, lineterminator="\n").writerows(rows)
        stream.write(text.getvalue().encode())


WRITERS = {".npz": _write_npz, ".mat": _write_mat, ".csv": _write_csv, ".json": _write_json}


def write(path: Path, report: Report | Sheet) -> None:
    """Write in the format that the path's suffix names."""
    with replacing(path) as stream:
        WRITERS[path.suffix.lower()](stream, report)
