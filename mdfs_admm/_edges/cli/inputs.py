"""Find `y`, `Phi`, the grid and the units in the files that the flags name."""

import os
import sys
from argparse import Namespace
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mdfs_admm._edges.cli.bands import is_odd_per_sample
from mdfs_admm._edges.cli.spelling import for_second_file, with_flags
from mdfs_admm._edges.files.reading import Reading
from mdfs_admm._edges.files.recording import Recording, recorded
from mdfs_admm._edges.files.request import ReadRequest, Stretch
from mdfs_admm._edges.files.sources import InputFile, opened

STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Inputs:
    """`shape` is what is left of --shape for the solver. `advice` is for bands that seem meant for --fs auto."""

    recording: Recording
    Phi: np.ndarray | None
    shape: tuple[int, ...] | None
    description: str
    advice: str
    reading: Reading


def phi_file(options: Namespace) -> Path | None:
    """The file that --phi names, unless it names a variable."""
    is_file = options.phi is not None and os.path.exists(options.phi) and not os.path.isdir(options.phi)
    return Path(options.phi) if is_file else None


def _read_phi(options: Namespace, source: InputFile, request: ReadRequest, y: Reading) -> Reading | None:
    file = phi_file(options)
    if file is not None:
        cut = Stretch(y.window.start, y.window.stop) if y.window and options.stretch else Stretch()
        is_uneven = any(axis.positions is not None for axis in y.axes.values())
        own = ReadRequest(options.phi_variable, options.phi_columns, stretch=cut, units=is_uneven, sides=y.array.shape)
        with for_second_file("--phi"), opened(file, options.phi_format) as other:
            return other.read(own)
    if (options.phi_variable, options.phi_columns, options.phi_format) != (None, None, None):
        raise ValueError("--phi-format, --phi-variable and --phi-columns need a --phi that names an existing file")
    if options.phi is None:
        return None
    try:
        Phi = source.read(replace(request, variable=options.phi, errors=None, channels=None))
    except ValueError as error:
        cause = with_flags(error, variable="--phi")
        raise ValueError(f"--phi {options.phi!r} is not a file, nor a variable that can be read: {cause}") from error
    return Phi


def _on_grid(
    y: Reading, Phi: Reading | None, shape: tuple[int, ...] | None, snapshots: bool
) -> tuple[Reading, Reading | None, tuple[int, ...] | None]:
    """Fold what covers the whole grid. For a list of observed values, the shape is the solver's to use."""
    if snapshots:
        return (y.folded(shape), Phi, None) if y.array.ndim == 1 else (y, Phi, shape)
    if Phi is None or Phi.array.size == y.array.size:
        return y.folded(shape), Phi and Phi.folded(shape), None
    return y, Phi, shape


def request_of(options: Namespace) -> ReadRequest:
    rates = options.fs or []
    is_auto = "auto" in rates
    if (is_auto and len(rates) > 1) or (options.per and rates and not is_auto):
        raise ValueError("--fs auto and --per take the units from the file; leave out the rate")
    return ReadRequest(
        options.variable,
        options.columns,
        options.errors,
        Stretch.parse(options.stretch),
        options.snapshot_axis,
        units=is_auto or options.per is not None,
        rate=rates[0] if len(rates) == 1 and not is_auto and 0 < rates[0] < np.inf else None,
        sides=options.shape,
        Phi=None if phi_file(options) else options.phi,
        channels=options.channels,
    )


def _advice(options: Namespace, source: InputFile, request: ReadRequest, y: Reading) -> str:
    if options.fs or y.axes or not is_odd_per_sample(options.band, max(y.array.shape)):
        return ""
    with suppress(ValueError):
        found = recorded(source.read(replace(request, units=True)), options.snapshot_axis)
        if found.positions is not None or found.fs not in (None, 1.0):
            return f"--band is in cycles per sample unless --fs auto takes the file's own unit, {found.unit}"
    return ""


def opened_input(options: Namespace) -> AbstractContextManager[InputFile]:
    if options.file == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("FILE is -, but nothing is piped to standard input")
    return opened(sys.stdin.buffer if options.file == STANDARD_INPUT else Path(options.file), options.format)


def read_inputs(options: Namespace) -> Inputs:
    with opened_input(options) as source:
        return inputs_from(options, source, request_of(options))


def inputs_from(options: Namespace, source: InputFile, request: ReadRequest) -> Inputs:
    y = source.read(request)
    Phi = _read_phi(options, source, request, y)
    advice = _advice(options, source, request, y)
    if Phi is not None and Phi.description == y.description:
        raise ValueError(f"--phi {options.phi!r} names the samples themselves; name a mask, weights or a matrix")
    y, Phi, shape = _on_grid(y, Phi, options.shape, options.snapshot_axis is not None or y.snapshot_axis is not None)
    recording = recorded(y, options.snapshot_axis, options.per)
    if request.units and recording.fs is None and recording.positions is None:
        raise ValueError(f"{y.name}: it gives neither a rate nor times for --fs auto; pass the rate, as in --fs 1000")
    if options.fs and not request.units:
        # The user's rate overrules all that the file says of its units.
        if recording.positions is not None:
            raise ValueError(f"{y.name}: its samples are unevenly spaced, so no rate fits; leave out --fs")
        recording = replace(recording, fs=tuple(options.fs), unit="", centre_frequency=0.0, description=y.description)
    description = f"read {recording.description}" + (f"; --phi from {Phi.description}" if Phi else "")
    weights = (
        None if Phi is None else Phi.array.conj() if recording.conjugated and Phi.array.dtype.kind == "c" else Phi.array
    )
    return Inputs(recording, weights, shape, description, advice, y)
