"""The frames of a file. A long recording is read a piece at a time."""

import math
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfs_admm._core.input.track import Cut, cut, read_windows
from mdfs_admm._core.model.units import per_axis, period
from mdfs_admm._edges.cli.inputs import Inputs, inputs_from, request_of
from mdfs_admm._edges.files import formats
from mdfs_admm._edges.files.recording import Recording
from mdfs_admm._edges.files.sources import InputFile

# The samples in a piece: some megabytes for each channel.
PIECE = 1 << 20
# The others must be unpacked or parsed whole to find a piece.
_SEEKING = (formats.WAV, formats.FLAC, formats.RAW, formats.SIGMF, formats.NPY, formats.HDF5)


@dataclass(frozen=True)
class Framing:
    """`recording` has the units of a frame. Time is in `time_unit` or in frames; `start` frames precede these."""

    recording: Recording
    frame_rate: float | None
    time_unit: str
    start: float


def _spacing(options: Namespace) -> tuple[int, int] | None:
    """The samples of a flat series in a frame, and from one frame to the next."""
    if options.window is not None:
        return None if options.shape else read_windows(options.window, options.hop)
    sides = options.shape
    if sides and sides[0] == -1 and options.frame_axis % len(sides) == 0:
        return math.prod(sides[1:]), math.prod(sides[1:])
    return None


def _without(entries: Any, axis: int) -> Any:
    rest = entries[:axis] + entries[axis + 1 :]
    return rest if len(rest) > 1 else rest[0]


class Frames:
    """Iterates over each frame with its own Φ or None. `inputs` and `first` are of the first piece."""

    def __init__(self, options: Namespace, source: InputFile) -> None:
        self._options, self._source, self._request = options, source, request_of(options)
        self._spacing = _spacing(options)
        size, self._step, reach = 0, 0, None
        if self._spacing and source.format in _SEEKING and options.phi is None:
            size, hop = self._spacing
            self._step = max(1, PIECE // hop) * hop
            reach = self._step - hop + size
        self._reach, self.inputs = reach, self._piece(0, reach)
        self.first = self._cut(self.inputs)
        self.count, self.description, self._starts = len(self.first.frames), self.inputs.description, range(0)
        window = self.inputs.reading.window
        if window is not None and self._spacing and window.stop - window.start == reach:
            last = source.read(replace(self._request, piece=(-1, None))).window or window
            if last.stop > window.stop:
                length = last.stop - window.start
                if options.window is None and length % size:
                    raise ValueError(f"{source.name}: it holds {length} values, which are not whole frames of {size}")
                self.count = (length - size) // self._spacing[1] + 1
                self._starts = range(self._step, length - size + 1, self._step)
                self.description += f"; the rest, up to sample {last.stop}, follows in such pieces"

    def _piece(self, start: int, reach: int | None) -> Inputs:
        piece = (None, None) if reach is None else (start, start + reach)
        return inputs_from(self._options, self._source, replace(self._request, piece=piece))

    def _cut(self, inputs: Inputs) -> Cut:
        options, recording = self._options, inputs.recording
        if options.window is not None and recording.positions is not None:
            raise ValueError("--window needs evenly spaced samples, and the file's times are uneven")
        return cut(recording.y, inputs.Phi, options.frame_axis, options.window, options.hop, recording.arguments)

    def __iter__(self) -> Iterator[tuple[np.ndarray, Any]]:
        yield from self.first
        for start in self._starts:
            inputs = self._piece(start, self._reach)
            if inputs.recording.centre_frequency != self.inputs.recording.centre_frequency:
                raise ValueError(f"{self._source.name}: the radio was retuned; track a --stretch of one tuning")
            yield from self._cut(inputs)

    def framing(self) -> Framing:
        options, recording, reading = self._options, self.inputs.recording, self.inputs.reading
        rate, unit = options.frame_rate, "" if options.frame_rate is None else "s"
        start = reading.start / (self.first.hop or 1) if reading.along == self.first.time_axis else 0.0
        if options.window is not None:
            return Framing(recording, rate, unit or period(recording.unit), start)
        axes, snapshots = recording.y.ndim, recording.snapshot_axis
        others = [own for own in range(axes) if snapshots is None or own != snapshots % axes]
        axis = sum(own < options.frame_axis % axes for own in others)
        units, fs, positions = (
            per_axis(recording.unit, len(others)),
            recording.fs,
            recording.positions,
        )
        if isinstance(positions, tuple):
            if positions[axis] is not None:
                raise ValueError("the file's frames are unevenly spaced; leave out --fs auto, to count in frames")
            positions = _without(positions, axis)
        # Rates that the file gave include that of the frames.
        if isinstance(fs, tuple) and recording.unit:
            if rate is None and period(units[axis]) not in ("", "sample"):
                rate, unit = fs[axis], period(units[axis])
            fs = _without(fs, axis)
        del units[axis]
        label = units[0] if len(set(units)) == 1 else ", ".join(units)
        return Framing(replace(recording, fs=fs, positions=positions, unit=label), rate, unit, start)
