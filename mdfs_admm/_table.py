"""`table`: results as flat columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import bad_type
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.results import Solution
from mdfs_admm._core.model.targets import Targets
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._core.model.tracks import Tracks

Columns = dict[str, np.ndarray]

# The fields of an Estimate that have a column per axis, and the names of those columns.
_PER_AXIS = {
    "frequency_errors": "frequency_error",
    "decays": "decay",
    "decay_errors": "decay_error",
    "widths": "width",
    "chirps": "chirp",
}
# The columns of Directions, and their fields.
_OF_SOURCES = {
    "azimuth": "azimuths",
    "elevation": "elevations",
    "azimuth_error": "azimuth_errors",
    "elevation_error": "elevation_errors",
    "power": "powers",
    "snr": "snr",
    "speed": "speeds",
    "speed_error": "speed_errors",
    "distance": "distances",
    "distance_error": "distance_errors",
}


def _by_axis(name: str, values: np.ndarray) -> Columns:
    return {f"{name}_{axis}": column for axis, column in enumerate(values.T)}


def _sizes(amplitudes: np.ndarray, suffix: str = "") -> Columns:
    """With snapshots, their RMS, which has no phase."""
    if amplitudes.ndim == 1:
        return {f"amplitude{suffix}": np.abs(amplitudes), f"phase{suffix}": np.angle(amplitudes)}
    return {f"amplitude{suffix}": np.hypot.reduce(np.abs(amplitudes), axis=1, initial=0) / np.sqrt(amplitudes.shape[1])}


def _harmonics(harmonics: np.ndarray | None, multiples: np.ndarray | None) -> Columns:
    if harmonics is None or multiples is None:
        return {}
    columns = [_sizes(harmonics[:, at], f"_x{multiple}") for at, multiple in enumerate(multiples)]
    return {name: column for own in columns for name, column in own.items()}


def _of_lines(result: Estimate | Solution | Lines) -> Columns:
    columns = {"line": np.arange(len(result.frequencies))} | _by_axis("frequency", result.frequencies)
    columns |= _sizes(result.amplitudes)
    if not isinstance(result, Estimate):
        return columns
    columns["amplitude_error"] = _sizes(result.amplitude_errors)["amplitude"]
    for field, name in _PER_AXIS.items():
        columns |= _by_axis(name, getattr(result, field))
    columns |= {"snr": result.snr, "noise": np.full(len(result.snr), result.noise)}
    return (
        columns | _harmonics(result.harmonics, result.multiples) | ({} if result.ids is None else {"track": result.ids})
    )


def _of_tracks(tracks: Tracks) -> Columns:
    rows = frames, lines = np.nonzero(tracks.alive)
    columns = {"frame": frames, "time": tracks.times[frames], "track": tracks.ids[lines]}
    columns |= _by_axis("frequency", tracks.frequencies[rows]) | _sizes(tracks.amplitudes[rows])
    columns |= _by_axis("frequency_error", tracks.frequency_errors[rows]) | _by_axis("rate", tracks.rates[rows])
    if tracks.decays is not None and tracks.decays[rows].any():
        columns |= _by_axis("decay", tracks.decays[rows])
    harmonics = None if tracks.harmonics is None else tracks.harmonics[rows]
    return columns | {"seen": tracks.seen[rows]} | _harmonics(harmonics, tracks.multiples)


def _of_sources(result: Directions) -> Columns:
    return {"source": np.arange(len(result.azimuths))} | {
        name: getattr(result, field) for name, field in _OF_SOURCES.items()
    }


def _of_targets(result: Targets) -> Columns:
    names = "range", "speed", "azimuth", "elevation"
    columns = {"target": np.arange(len(result.ranges)), "object": result.objects}
    columns |= {name: getattr(result, f"{name}s") for name in names}
    columns |= {f"{name}_error": getattr(result, f"{name}_errors") for name in names}
    return columns | dict(zip("xyz", result.points.T, strict=True)) | _sizes(result.amplitudes) | {"snr": result.snr}


def _of_one(result: Any, name: str) -> Columns:
    if isinstance(result, Tracks):
        return _of_tracks(result)
    if isinstance(result, Targets):
        return _of_targets(result)
    if isinstance(result, Directions):
        return _of_sources(result)
    if not isinstance(result, Estimate | Solution | Lines):
        raise bad_type(
            f"`{name}={checks.show(result)}` has no lines; "
            "pass an Estimate, a Solution, Lines, Tracks, Directions or Targets, or a list of them"
        )
    return _of_lines(result)


def table(results: Any) -> dict[str, np.ndarray]:
    """Lines as flat columns of real numbers, with a row per line: ready for `pandas.DataFrame`.

    Parameters
    ----------
    results : Estimate, Solution, Lines, Tracks, Directions or Targets, or a list of them
        A list adds the column `result`, with each one's index. None, for a problem of a batch that failed, gives no
        rows. A column that only some results have is NaN for the others.

    Returns
    -------
    dict of ndarray
        `line`, or for tracks `frame`, `time` and `track`; `frequency_0` and so on for each axis; `amplitude` and
        `phase`; and what else the result says of each line. With snapshots, `amplitude` is their RMS, and there is no
        `phase`. The third harmonic is `amplitude_x3` and `phase_x3`. Tracks have a row for each frame of their lives.
        Directions have `source`, `azimuth`, `elevation`, `speed` and `distance`, an `azimuth_error` and so on, `power`
        and `snr`. Targets have `target`, `object`, `range`, `speed`, `azimuth`, `elevation`, their errors, `x`, `y`
        and `z`.

    Examples
    --------
    >>> columns = table([Lines(np.array([[0.1], [0.3]]), np.array([2, 1j])), Lines(np.array([[0.2]]), np.ones(1))])
    >>> columns["result"].tolist(), columns["frequency_0"].tolist(), columns["amplitude"].tolist()
    ([0, 0, 1], [0.1, 0.3, 0.2], [2.0, 1.0, 1.0])
    """
    if isinstance(results, Lines | str | bytes | dict) or not isinstance(results, Iterable):
        return {name: column.copy() for name, column in _of_one(results, "results").items()}
    parts = {at: _of_one(result, f"results[{at}]") for at, result in enumerate(results) if result is not None}
    counts = {at: len(next(iter(part.values()))) for at, part in parts.items()}
    columns = {"result": np.repeat(np.array(list(counts), np.int64), list(counts.values()))}
    for name in dict.fromkeys(name for part in parts.values() for name in part):
        columns[name] = np.concatenate([part.get(name, np.full(counts[at], np.nan)) for at, part in parts.items()])
    return columns
