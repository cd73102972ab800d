"""The subcommand `directions`: from a file with a channel per sensor to degrees."""

from argparse import Namespace
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from mdfs_admm import plot
from mdfs_admm._cli import console, outputs
from mdfs_admm._cli.array_files import read_response, read_sensors
from mdfs_admm._cli.inputs import opened_input
from mdfs_admm._cli.progress import progress
from mdfs_admm._cli.spelling import with_flags
from mdfs_admm._directions import directions
from mdfs_admm._files import writing
from mdfs_admm._files.reading import Reading
from mdfs_admm._files.request import Request, Stretch
from mdfs_admm._model.directions import Directions
from mdfs_admm._model.errors import Status

_COLUMNS = {
    "azimuth": "azimuths",
    "elevation": "elevations",
    "azimuth_error": "azimuth_errors",
    "elevation_error": "elevation_errors",
    "power": "powers",
    "snr": "snr",
}


def _read(options: Namespace) -> Reading:
    """A rate is looked for only where it is needed and not given. A table has a column per sensor unless told."""
    needs_rate = options.speed is not None and options.fs is None
    with opened_input(options) as source:
        columns = options.columns
        if columns is None and source.format.name in ("text", "Excel") and not needs_rate:
            columns = "grid"
        stretch, axis = Stretch.parse(options.stretch), options.snapshot_axis
        return source.read(Request(options.variable, columns, None, stretch, axis, needs_rate, rate=options.fs))


def _time_axis(options: Namespace, reading: Reading, sensors: int) -> int:
    shape, axis = reading.array.shape, options.snapshot_axis
    if len(shape) > 2 or axis not in (None, 0, 1, -1, -2):
        raise reading.failure(f"it has the shape {shape}; directions needs one axis of sensors and one of snapshots")
    if axis is None and len(reading.axes) == 1:
        axis = next(iter(reading.axes))
    if axis is None and shape == (sensors, sensors):
        raise reading.failure(
            f"both of its axes fit the {sensors} sensors; pass `snapshot_axis=0` or `snapshot_axis=1`"
        )
    axis = int(shape[0] == sensors) if axis is None else axis % 2
    if (channels := (*shape, 1)[1 - axis]) != sensors:
        flag = "--sensors" if options.sensors else "--response"
        raise reading.failure(f"it has {channels} channel(s), but {flag} has {sensors} sensors")
    return axis


def _waves(options: Namespace, reading: Reading, axis: int) -> dict[str, Any]:
    """Without --speed the samples are snapshots, whatever rate the file states."""
    waves = {name: getattr(options, name) for name in ("wavelength", "fs", "speed", "band")}
    if options.speed is None or options.wavelength is not None or options.response is not None:
        if options.sensors is not None and (options.wavelength is None) == (options.speed is None):
            raise ValueError("--sensors needs either --wavelength, for snapshots, or --speed, for a recording")
        return waves | {"carrier": options.carrier or 0.0}
    if waves["fs"] is None:
        own = reading.axes.get(axis)
        if own is None or not own.rate or not own.unit.seconds:
            raise reading.failure("it gives no even rate in a known unit; pass one, as in `fs=16000`")
        waves["fs"] = own.rate / own.unit.seconds
    carrier = (
        reading.centre_frequency * (reading.array.dtype.kind == "c") if options.carrier is None else options.carrier
    )
    if options.band is not None and carrier and min(options.band) > waves["fs"] / 2:  # radio frequencies
        waves["band"] = tuple(np.subtract(options.band, carrier))
    return waves | {"carrier": carrier}


def _sheet(result: Directions) -> writing.Sheet:
    values: dict[str, Any] = asdict(result) | {"status": str(result.status)}
    return writing.Sheet({"command": "directions"} | values, {head: values[name] for head, name in _COLUMNS.items()})


def run(options: Namespace) -> bool:
    """Whether the search ended."""
    outputs.check(options, {"the --sensors file": options.sensors, "the --response file": options.response})
    with progress("reading"):
        sensors = None if options.sensors is None else read_sensors(options.sensors)
        response = None if options.response is None else read_response(options.response)
        reading = _read(options)
    axis = _time_axis(options, reading, len(response[1] if response else np.asarray(sensors)))
    y = reading.array if axis or reading.array.ndim == 1 else reading.array.T
    array = {"response": response, "elevation": options.elevation, **_waves(options, reading, axis)}
    names = ("azimuth", "order", "false_alarm", "time_limit")
    settings = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    try:
        with progress("directions"):
            result = directions(y, sensors, **array, **settings)
    except (ValueError, TypeError) as error:
        raise ValueError(with_flags(error, y="FILE")) from error
    extent = "" if sensors is None else f"; {len(sensors)} sensors that span {np.ptp(sensors, axis=0).max():.4g}"
    console.note(f"read {reading.description}{extent}")
    sheet = _sheet(result)
    # In this order, neither a closed pipe nor a full disk loses the result.
    try:
        if options.output is not None:
            writing.write(options.output, sheet)
        if options.plot is not None:
            outputs.draw(options.plot, partial(plot.directions, result, y, sensors, **array))
    finally:
        console.show(writing.as_json(sheet) if options.json else result.summary())
    return result.status is Status.solved
