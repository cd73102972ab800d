"""The subcommand `directions`: from a file with a channel per sensor to degrees."""

from argparse import Namespace
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from mdfs_admm import plot
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.runtime.marks import unmarkable
from mdfs_admm._directions import directions
from mdfs_admm._edges.cli import bearings, console, outputs
from mdfs_admm._edges.cli.inputs import opened_input
from mdfs_admm._edges.cli.progress import progress
from mdfs_admm._edges.cli.spelling import for_second_file, with_flags
from mdfs_admm._edges.files import writing
from mdfs_admm._edges.files.messages import listed, quoted
from mdfs_admm._edges.files.reading import Reading
from mdfs_admm._edges.files.request import ReadRequest, Stretch
from mdfs_admm._edges.files.sensors import read_response, read_sensors
from mdfs_admm._edges.files.sources import InputFile, opened
from mdfs_admm._edges.files.text.names import counted_order
from mdfs_admm._table import table as table_of


def _read_array(options: Namespace) -> tuple[dict[str, Any], Reading, str]:
    """`sensors` and `response` as the call takes them, the table with a row per sensor, and the array's size."""
    request = ReadRequest(options.array_variable, options.array_columns)
    with for_second_file("--array"), opened(options.sensors or options.response, options.array_format) as source:
        if options.sensors is None:
            azimuths, table = read_response(source, request, options.response_unit)
            size = f"at {len(azimuths)} azimuths from {azimuths.min():.4g} to {azimuths.max():.4g} degrees"
            return {"sensors": None, "response": (azimuths, table.array)}, table, size
        if options.response_unit is not None:
            raise ValueError("--response-unit has no use with --sensors")
        table, unit = read_sensors(source, request)
    size = f"that span {np.ptp(table.array, axis=0).max():.4g}"
    if unit:
        size += f" {unit}, which {'--wavelength' if options.speed is None else '--speed'} must count in too"
    return {"sensors": table.array, "response": None}, table, size


def _read(options: Namespace, source: InputFile) -> Reading:
    """A rate is looked for where it is asked for, or needed and not given. A table has a column per sensor."""
    is_auto, time_axis = options.fs == "auto", options.snapshot_axis
    request = ReadRequest(
        options.variable,
        options.columns,
        stretch=Stretch.parse(options.stretch),
        # To the readers, the channels are the snapshots of a series.
        snapshot_axis=None if time_axis is None else 1 - time_axis % 2,
        units=is_auto or (options.speed is not None and options.fs is None),
        rate=None if is_auto else options.fs,
        channels=options.channels,
        is_multichannel=True,
    )
    reading = source.read(request)
    order = counted_order(reading.labels)
    if options.channels is None and order != sorted(order):
        by_name = ",".join(str(at + 1) for at in order)
        raise reading.failure(
            f"its channels {listed([*map(quoted, reading.labels)])} are out of order; pass `channels={by_name}` "
            f"if the sensors are listed by those names, or `channels=1-{len(order)}` if as these columns stand"
        )
    return reading


def _time_axis(options: Namespace, reading: Reading, table: Reading, has_columns: bool) -> int:
    shape, axis, sensors = reading.array.shape, options.snapshot_axis, len(table.array)
    if len(shape) > 2 or axis not in (None, 0, 1, -1, -2):
        raise reading.failure(f"it has the shape {shape}; directions needs one axis of sensors and one of snapshots")
    if axis is None and len(reading.axes) == 1:
        axis = next(iter(reading.axes))
    if axis is None and options.channels is not None:
        axis = reading.along
    if axis is None and shape == (sensors, sensors):
        raise reading.failure(
            f"both of its axes fit the {sensors} sensors; pass `snapshot_axis=0` or `snapshot_axis=1`"
        )
    if axis is None:
        axis = 1 - shape.index(sensors) if sensors in shape else reading.along
    if (channels := (*shape, 1)[1 - axis % 2]) != sensors:
        flag = "--sensors" if options.sensors else "--response"
        fault = f"it has {channels} channel(s), but {flag} has {sensors} sensors in {unmarkable(table.name)}"
        if channels > sensors:
            among = f" among {listed([*map(quoted, reading.labels)])}" if reading.labels else ""
            fault += f"; choose theirs{among}, as in `channels=1-{sensors}`"
        if channels == 2 * sensors and reading.array.dtype.kind != "c" and has_columns:
            fault += ", or pass `columns=iq` if they are real and imaginary parts"
        raise reading.failure(fault)
    return axis % 2


def _waves(options: Namespace, reading: Reading, axis: int) -> dict[str, Any]:
    """Without --speed the samples are snapshots, whatever rate the file states."""
    waves = {name: getattr(options, name) for name in ("wavelength", "speed", "band")}
    waves["fs"] = None if options.fs == "auto" else options.fs
    if options.speed is None or options.wavelength is not None or options.response is not None:
        if options.sensors is not None and (options.wavelength is None) == (options.speed is None):
            raise ValueError("--sensors needs either --wavelength, for snapshots, or --speed, for a recording")
        return waves | {"carrier": options.carrier or 0.0}
    if waves["fs"] is None:
        waves["fs"] = _rate(reading, axis)
    if waves["fs"] is None:
        raise reading.failure("it gives no even rate in a known unit; pass one, as in `fs=16000`")
    carrier = options.carrier
    if carrier is None and reading.array.dtype.kind == "c":
        if not reading.centre_frequency:
            remedy = (
                "pass the frequency in Hz that they were mixed down by, as in `carrier=2.4e9`, or 0 if they were not"
            )
            raise reading.failure(f"its samples are complex, and it states no centre frequency; {remedy}")
        carrier = reading.centre_frequency
    if options.band is not None and carrier and min(options.band) > waves["fs"] / 2:  # radio frequencies
        waves["band"] = tuple(np.subtract(options.band, carrier))
    return waves | {"carrier": carrier or 0.0}


def _sheet(result: Directions) -> writing.Sheet:
    values: dict[str, Any] = asdict(result) | {"status": str(result.status)}
    columns = {name: column for name, column in table_of(result).items() if name != "source"}
    return writing.Sheet({"command": "directions"} | values, columns)


def _rate(reading: Reading, axis: int) -> float | None:
    """In Hz, if the file states it."""
    own = reading.axes.get(axis)
    return own.rate / own.unit.seconds if own is not None and own.rate and own.unit.seconds else None


def run(options: Namespace) -> bool:
    """Whether the search ended."""
    if options.hop is not None and options.window is None:
        raise ValueError("--hop has no use without --window")
    outputs.check(options, {"the --sensors file": options.sensors, "the --response file": options.response})
    with progress("reading"):
        array, table, size = _read_array(options)
        with opened_input(options) as source:
            reading = _read(options, source)
    axis = _time_axis(options, reading, table, "columns" in source.format.takes)
    y = reading.array if axis or reading.array.ndim == 1 else reading.array.T
    array |= {"elevation": options.elevation, "distance": options.distance, **_waves(options, reading, axis)}
    names = ("azimuth", "order", "false_alarm", "time_limit")
    settings = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    result: Directions | bearings.Bearings
    try:
        if options.window is None:
            with progress("directions"):
                result = directions(y, **array, **settings)
            sheet, picture = _sheet(result), partial(plot.directions, result, y)
        else:
            start, rate = reading.start if reading.along == axis else 0.0, array["fs"] or _rate(reading, axis)
            result = bearings.over_time(y, (options.window, options.hop), start, rate, array | settings)
            sheet = result.sheet()
            picture = partial(plot.directions, result.results, result.stretches, times=result.times)
    except (ValueError, TypeError) as error:
        raise ValueError(with_flags(error, y=reading.name, response=f"--response {table.name}")) from error
    console.note(f"read {reading.description}")
    console.note(f"read {table.name}: {len(table.array)} sensors {size} ({', '.join(table.notes)})")
    # In this order, neither a closed pipe nor a full disk loses the result.
    try:
        if options.output is not None:
            writing.write(options.output, sheet)
        if options.plot is not None:
            outputs.draw(options.plot, partial(picture, **array))
    finally:
        console.show(writing.as_json(sheet) if options.json else result.summary())
    return result.status is Status.solved
