"""The subcommand `targets`: from a radar's frames to metres."""

import math
import os
from argparse import Namespace
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdfs_admm import plot
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.targets import Targets
from mdfs_admm._edges.cli import console, outputs
from mdfs_admm._edges.cli.inputs import opened_input
from mdfs_admm._edges.cli.progress import progress
from mdfs_admm._edges.cli.series import ResultSeries, one_by_one
from mdfs_admm._edges.cli.spelling import with_flags
from mdfs_admm._edges.files import writing
from mdfs_admm._edges.files.radar import read_radar
from mdfs_admm._edges.files.reading import Reading
from mdfs_admm._edges.files.request import ReadRequest, Stretch
from mdfs_admm._edges.files.sources import InputFile, opened
from mdfs_admm._estimators.radar.waveforms import Radar
from mdfs_admm._table import table
from mdfs_admm._targets import targets

_PRIOR = "range", "speed", "azimuth", "elevation", "clutter"
# The radar's own settings are keys of its file, and no flags.
_SPELLING = {name: f"--{name}" for name in (*_PRIOR, "symbols")} | {"fs": "fs"}


def _symbols_file(options: Namespace) -> Path | None:
    return Path(options.symbols) if options.symbols is not None and os.path.isfile(options.symbols) else None


def _read_symbols(options: Namespace, source: InputFile) -> np.ndarray | None:
    if options.symbols is None:
        return None
    try:
        if (file := _symbols_file(options)) is None:
            return source.read(ReadRequest(options.symbols)).array
        with opened(file, None) as other:
            return other.read(ReadRequest()).array
    except ValueError as error:
        raise ValueError(f"--symbols {options.symbols!r}: {with_flags(error, variable='--symbols')}") from error


def _read(options: Namespace, source: InputFile) -> Reading:
    other = None if _symbols_file(options) else options.symbols
    stretch = Stretch.parse(options.stretch)
    request = ReadRequest(
        options.variable, options.columns, stretch=stretch, sides=options.shape, Phi=other, channels=options.channels
    )
    reading = source.read(request).folded(options.shape)
    if reading.array.ndim == 1:
        raise reading.failure(
            f"it is a flat series of {reading.array.size} samples; pass `shape=ROUNDS,ANTENNAS,SAMPLES`"
        )
    return reading


def _has_frames(y: np.ndarray, radar: Radar) -> bool:
    """One antenna needs no axis."""
    return y.ndim == 4 or (y.ndim == 3 and len(radar.antennas) == 1 and y.shape[1] > 1)


def _symbols_for(symbols: np.ndarray | None, y: np.ndarray, frame: int) -> np.ndarray | None:
    """They are the same in every frame, unless they have an axis of frames too."""
    if symbols is None or not (symbols.ndim == y.ndim or symbols.shape == (*y.shape[:2], y.shape[-1])):
        return symbols
    return np.asarray(symbols[frame if len(symbols) == len(y) else 0])


def _sheet(result: Targets) -> writing.Sheet:
    columns = {name: column for name, column in table(result).items() if name != "target"}
    return writing.Sheet({"command": "targets"} | asdict(result) | {"status": str(result.status)}, columns)


def _sheet_of_frames(series: ResultSeries[Targets]) -> writing.Sheet:
    columns = table(series.results)
    columns = {"frame": columns.pop("result")} | columns
    noises = np.array([math.nan if own is None else own.noise for own in series.results])
    fields = {"command": "targets", "status": str(series.status), "solve_time": series.solve_time, "noises": noises}
    return writing.Sheet(fields | columns, columns)


def _summary(series: ResultSeries[Targets]) -> str:
    return "\n".join(f"Frame {at}. {own.summary()}" for at, own in enumerate(series.results) if own is not None)


def run(options: Namespace) -> bool:
    """Whether every frame was solved."""
    outputs.check(options, {"the --radar file": options.radar, "the --symbols file": _symbols_file(options)})
    radar = read_radar(options.radar)
    with progress("reading"), opened_input(options) as source:
        reading, symbols = _read(options, source), _read_symbols(options, source)
    y, prior = reading.array, {name: getattr(options, name) for name in _PRIOR}
    given: dict[str, Any] = prior | ({} if options.false_alarm is None else {"false_alarm": options.false_alarm})
    try:
        if _has_frames(y, radar):
            calls = [
                partial(targets, own, radar, symbols=_symbols_for(symbols, y, at), **given) for at, own in enumerate(y)
            ]
            names = [f"frame {at}" for at in range(len(y))]
            series = one_by_one("targets", "frame", calls, names, options.time_limit, **_SPELLING)
            sheet, text, status = _sheet_of_frames(series), _summary(series), series.status
            picture = partial(plot.targets, series.results)
        else:
            with progress("targets"):
                result = targets(y, radar, symbols=symbols, time_limit=options.time_limit, **given)
            sheet, text, status = _sheet(result), result.summary(), result.status
            picture = partial(plot.targets, result, y, radar, symbols=symbols, **prior)
    except (ValueError, TypeError) as error:
        raise ValueError(with_flags(error, y=reading.name, **_SPELLING)) from error
    console.note(f"read {reading.description}")
    # In this order, neither a closed pipe nor a full disk loses the result.
    try:
        if options.output is not None:
            writing.write(options.output, sheet)
        if options.plot is not None:
            outputs.draw(options.plot, picture)
    finally:
        console.show(writing.as_json(sheet) if options.json else text)
    return status is Status.solved
