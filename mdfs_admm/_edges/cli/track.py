"""The subcommand `track`: from a long recording or a file of frames to lines through time."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import Status, warn
from mdfs_admm._core.model.tracks import Tracks
from mdfs_admm._edges.cli import console, outputs
from mdfs_admm._edges.cli.bands import clutter_for, prior_for
from mdfs_admm._edges.cli.frames import Frames, Framing
from mdfs_admm._edges.cli.inputs import opened_input
from mdfs_admm._edges.cli.progress import counted, progress
from mdfs_admm._edges.cli.report import shifted, solver_unit
from mdfs_admm._edges.cli.spelling import with_flags
from mdfs_admm._edges.files import writing
from mdfs_admm._table import table
from mdfs_admm._track import follow
from mdfs_admm.plot._tracks import Spectrogram, draw

_PASSED = "order", "real", "noise", "harmonics", "outliers", "outside", "floor", "false_alarm", "time_limit"


def _watched(
    frames: Frames, count: Callable[[], object], spectrogram: Spectrogram | None
) -> Iterator[tuple[np.ndarray, Any]]:
    for number, (frame, Phi) in enumerate(frames):
        yield frame, Phi
        if spectrogram is not None:
            spectrogram.add(number, frame, Phi)
        count()


def _from_start(tracks: Tracks, framing: Framing) -> Tracks:
    """Times count from the file's first sample, whatever stretch was read."""
    return replace(tracks, times=tracks.times + framing.start * tracks._period)


def _sheet(tracks: Tracks, framing: Framing, unit: str) -> writing.Sheet:
    values = {field.name: getattr(tracks, field.name) for field in fields(tracks) if field.name[0] != "_"}
    values = {name: value for name, value in values.items() if value is not None} | {"status": str(tracks.status)}
    units = {"unit": unit, "time_unit": framing.time_unit if tracks._is_timed else "frame"}
    columns = table(tracks)
    columns |= {name: np.full(len(columns["time"]), text) for name, text in units.items()}
    return writing.Sheet(
        {"command": "track"} | values | units | {"centre_frequency": framing.recording.centre_frequency}, columns
    )


def run(options: Namespace) -> bool:
    """Whether every frame was searched."""
    outputs.check(options)
    with opened_input(options) as source:
        try:
            with progress("reading"):
                frames = Frames(options, source)
            framing = frames.framing()
            recording = framing.recording
            is_real = recording.y.dtype.kind != "c" and options.real is not False
            prior = prior_for(options.band, recording, is_real)
            if options.harmonics and prior.shift:
                raise ValueError("--harmonics are multiples of an offset from the radio's centre; give --band as one")
            layout = {name: value for name, value in recording.arguments.items() if name in ("fs", "positions")}
            layout |= {"snapshot_axis": frames.first.snapshot_axis, "shape": frames.inputs.shape}
            given = layout | {name: getattr(options, name) for name in _PASSED if getattr(options, name) is not None}
            given |= clutter_for(options.clutter, recording, is_real)
            description = "; ".join([frames.description, *prior.notes])
            if console.is_watched():
                console.note(description)
            spectrogram = None
            if options.plot is not None:
                spectrogram = Spectrogram(frames.first, frames.count, prior.intervals, layout, solver_unit(recording))
            with counted("track", frames.count, "frame") as count:
                stream = _watched(frames, count, spectrogram)
                tracks = follow(stream, frames.first, prior.intervals, framing.frame_rate, options.agility, given)
        except (ValueError, TypeError) as error:
            raise ValueError(with_flags(error, y=source.name)) from error
    if not console.is_watched():
        console.note(description)
    if frames.inputs.advice:
        warn(UserWarning(frames.inputs.advice))
    tracks, unit = _from_start(tracks, framing), recording.unit if prior.shift else solver_unit(recording)
    report = replace(tracks, frequencies=shifted(tracks.frequencies, recording, prior))
    if recording.conjugated:
        harmonics = None if tracks.harmonics is None else tracks.harmonics.conj()
        report = replace(report, amplitudes=tracks.amplitudes.conj(), harmonics=harmonics)
    sheet = _sheet(report, framing, unit)
    # In this order, neither a closed pipe nor a full disk loses the result.
    try:
        if options.output is not None:
            writing.write(options.output, sheet)
        if spectrogram is not None:
            outputs.draw(options.plot, partial(draw, tracks, spectrogram, time_unit=framing.time_unit))
    finally:
        console.show(writing.as_json(sheet) if options.json else report.summary(unit=unit))
    return tracks.status is Status.solved
