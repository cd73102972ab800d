"""An array's description in a file: its sensors' coordinates, or their measured responses."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import sheets, text
from .formats import TEXT, XLSX
from .messages import BadFile, dimensions, listed, quoted
from .reading import Reading
from .request import ReadRequest
from .sources import InputFile, reported
from .text.cells import number
from .text.columns import described, labels_of, named_source, sources_of, values_of
from .text.lines import with_whole_rows
from .text.names import are_numbered, counted_order, is_index, part_of
from .text.options import TextOptions
from .text.table import Table

# In metres.
_LENGTHS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "µm": 1e-6}
_LENGTHS |= {"in": 0.0254, "ft": 0.3048}
_ANGLES = {"deg": "degrees", "degrees": "degrees", "°": "degrees", "rad": "radians", "radians": "radians"}
# Words that leave x a coordinate. Any other, as in x_err or sigma_x, makes it something else.
_PLACE = re.compile(r"pos(?:ition)?s?|coord(?:inate)?s?|loc(?:ation)?|offset|axis|mic|sensor|ant(?:enna)?|element")
_AXES = {"x": "x", "y": "y", "z": "z", "up": "up", "height": "up"}
_AXES |= dict.fromkeys(["east", "easting", "north", "northing"], "compass")
_AZIMUTH = re.compile(r"az|azim(?:uths?)?|angles?|bearing|phi|theta|doa|deg(?:rees)?")
_CHANNEL = re.compile(r"(?i)ch(?:an(?:nel)?)?")
_NAME_THEM = "name them x, y and perhaps z in a heading, or list them in that order, as in `variable=2,3`"
# A turn in radians, and a little for rounding.
_RADIANS = 6.3


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", name.lower())


def _axis(name: str) -> str | None:
    """What a name such as "X (mm)", pos_x or easting is a coordinate of."""
    bare = _PLACE.sub(" ", re.split(r"[(\[/]", name.lower())[0])
    words = [word for word in _words(bare) if word not in _LENGTHS]
    return _AXES.get(words[0]) if len(words) == 1 else None


def _is_id(name: str) -> bool:
    """pandas leaves the name of its index empty."""
    return name.lower() in ("", "id") or is_index(name) or bool(_CHANNEL.fullmatch(name))


def _is_azimuth(name: str) -> bool:
    return any(_AZIMUTH.fullmatch(word) for word in _words(name)[:1])


def _stated(table: Table, column: int) -> list[str]:
    """The words of a column's name and of the unit below it."""
    return _words(f"{table.name(column)} {table.units[column] if table.units else ''}")


def _table(
    source: InputFile, request: ReadRequest, is_known: Callable[[str], object]
) -> tuple[Table, TextOptions, ReadRequest]:
    if source.format is XLSX:
        lines, request, origin = sheets.chosen_sheet(source.file, request)
        return *text.table_in(lines, request, origin, is_known), request
    return *text.table_in(with_whole_rows(text.lines_of(source.file)), request, None, is_known), request


def _numeric(table: Table) -> list[int]:
    """The columns with a number in them."""
    values = ([number(row.cells[at], table.decimal_comma) for row in table.filled] for at in range(table.width))
    return [at for at, column in enumerate(values) if any(value is not None and value == value for value in column)]


def _column(table: Table, at: int) -> np.ndarray:
    return values_of(table, table.filled, (at,))


def _listing(table: Table, columns: list[int]) -> str:
    return listed([quoted(table.name(at)) if table.names else str(at + table.first) for at in columns])


def _chosen(table: Table, names: str) -> list[int]:
    return [named_source(table, range(table.width), name.strip(), "variable")[0] for name in names.split(",")]


def read_sensors(source: InputFile, request: ReadRequest) -> tuple[Reading, str]:
    """A row of coordinates per sensor, and their unit if the file states it."""
    if source.format in (TEXT, XLSX):
        with reported(source.name):
            table, _, request = _table(source, request, _axis)
            reading, unit = _sensors_in(table, request)
    else:
        names = [None] if request.variable is None else request.variable.split(",")
        reading, unit = _side_by_side([source.read(replace(request, variable=name)) for name in names]), ""
    places, reading = reading.array, replace(reading, name=source.name)
    if places.ndim != 2 or places.shape[1] not in (2, 3) or places.dtype.kind != "f":
        needed = "a row of x, y or of x, y, z for each sensor"
        raise reading.failure(f"it must have {needed}; it gave {dimensions(places.shape)} {places.dtype} values")
    for row in np.flatnonzero(~np.isfinite(places).all(axis=1)):
        raise reading.failure(f"sensor {row + 1} of {len(places)} lacks a finite coordinate; leave no empty cell")
    return reading, unit


def _side_by_side(parts: list[Reading]) -> Reading:
    if len({len(part.array) for part in parts}) > 1:
        raise parts[0].failure("the arrays in `variable` differ in length")
    return Reading(np.column_stack([part.array for part in parts]), [note for part in parts for note in part.notes])


def _sensors_in(table: Table, request: ReadRequest) -> tuple[Reading, str]:
    if request.variable is not None:
        columns = dict(zip("xyz", chosen := _chosen(table, request.variable), strict=False))
        if len(chosen) not in (2, 3):
            raise BadFile(f"`variable` lists {len(chosen)} column(s), and takes those of x, y and perhaps z")
    elif any(map(_axis, table.names)):
        columns = _by_name(table)
    else:
        columns = _by_place(table)
    zeros = np.zeros(len(table.filled))
    places = np.column_stack([_column(table, columns[axis]) if axis in columns else zeros for axis in "xyz"])
    notes = [*table.notes, *(f"{axis} from column {_listing(table, [at])}" for axis, at in sorted(columns.items()))]
    units = {word for at in columns.values() for word in _stated(table, at)[-1:] if word in _LENGTHS}
    if len({_LENGTHS[unit] for unit in units}) > 1:
        raise BadFile(f"its coordinates are in {' and '.join(sorted(units))}; give them all in one unit")
    for at in _numeric(table):
        if _CHANNEL.fullmatch(table.name(at)) and np.any(np.diff(numbers := _column(table, at).real) < 0):
            places = places[np.argsort(numbers, kind="stable")]
            notes.append(f"rows sorted by {quoted(table.name(at))}")
    return Reading(places, notes), min(units, default="")


def _by_name(table: Table) -> dict[str, int]:
    """East and north are x and y in the order in which they stand, so that north first gives compass bearings."""
    axes = {at: axis for at, name in enumerate(table.names) if (axis := _axis(name))}
    compass = [at for at, axis in axes.items() if axis == "compass"]
    if not {"x", "y"} & {*axes.values()} and len(compass) == 2:
        axes |= dict(zip(compass, "xy", strict=True))
    if "z" not in axes.values():
        axes |= {at: "z" for at, axis in axes.items() if axis == "up"}
    axes = {at: axis for at, axis in axes.items() if axis in ("x", "y", "z")}
    columns = {axis: at for at, axis in axes.items()}
    # A line or an upright plane needs no x or no y, unless another column may be that one.
    others = [at for at in _numeric(table) if at not in axes and not _is_id(table.name(at))]
    if len(columns) < len(axes) or not columns or (others and not {"x", "y"} <= columns.keys()):
        raise BadFile(f"which of {_listing(table, sorted([*axes, *others]))} are coordinates is unclear; {_NAME_THEM}")
    return columns


def _by_place(table: Table) -> dict[str, int]:
    """Two or three columns are x, y and z, unless something in the file casts doubt on that."""
    columns = [at for at in _numeric(table) if not (table.names and _is_id(table.name(at)))]
    varying = [at for at in columns if len({row.cells[at] for row in table.filled}) > 1]
    remarks = ["".join(word for word in _words(line) if word in ("x", "y", "z")) for line in table.preamble]
    if table.names and not are_numbered([table.name(at) for at in columns]):
        doubt = f"its heading names no coordinates, only {_listing(table, columns)}"
    elif len(columns) not in (2, 3):
        doubt = f"it has {len(columns)} column(s) of numbers, and no heading that fits them"
    elif any(len(axes) > 1 and axes != "xyz"[: len(columns)] for axes in remarks):
        doubt = f"a line above its {len(columns)} columns of numbers names other coordinates, or another order"
    elif len(varying) > 1 and (counting := [at for at in varying if _counts(table, at)]):
        doubt = f"column {_listing(table, counting[:1])} may number the sensors or hold a coordinate"
    else:
        return dict(zip("xyz", columns, strict=False))
    raise BadFile(f"{doubt}; to choose the columns of coordinates, {_NAME_THEM}")


def _counts(table: Table, at: int) -> bool:
    """Whether a column may number the rows: its whole numbers rise, or are a run in any order."""
    values = np.array([number(row.cells[at], table.decimal_comma) for row in table.filled], complex).real
    is_run = np.all(np.diff(np.sort(values)) == 1)
    return bool(np.all(values % 1 == 0) and values.min() >= 0 and (is_run or np.all(np.diff(values) > 0)))


def read_response(source: InputFile, request: ReadRequest, unit: str | None) -> tuple[np.ndarray, Reading]:
    """The azimuths in degrees, and the table with a row per sensor. `unit` overrules the file's."""
    if source.format in (TEXT, XLSX):
        with reported(source.name):
            azimuths, words, reading = _response_in(*_table(source, request, lambda n: _is_azimuth(n) or part_of(n)))
    else:
        first, _, second = (request.variable or "azimuths,table").partition(",")
        azimuths, words = source.read(replace(request, variable=first)).array, _words(first)
        reading = source.read(replace(request, variable=second or "table"))
    table, reading = reading.array, replace(reading, name=source.name)
    if azimuths.ndim != 1 or table.ndim != 2 or len(azimuths) not in table.shape:
        sizes = f"{dimensions(table.shape)} responses do not fit its {dimensions(azimuths.shape)} azimuths"
        raise reading.failure(f"its {sizes}; it needs one for each sensor and azimuth")
    if azimuths.dtype.kind != "f" or not (np.isfinite(azimuths).all() and np.isfinite(table).all()):
        raise reading.failure("it must have real azimuths and finite responses, with no empty cell")
    unit = unit or next((_ANGLES[word] for word in words if word in _ANGLES), None)
    if unit is None and np.abs(azimuths).max() < _RADIANS:
        remedy = "pass `response_unit=radians` or `response_unit=degrees`"
        raise reading.failure(f"its azimuths reach only {np.abs(azimuths).max():.3g}, and may be radians; {remedy}")
    notes = [*reading.notes, "converted from radians"] if unit == "radians" else reading.notes
    reading = replace(reading, array=table if table.shape[1] == len(azimuths) else table.T, notes=notes)
    return np.degrees(azimuths) if unit == "radians" else azimuths, reading


def _response_in(table: Table, options: TextOptions, request: ReadRequest) -> tuple[np.ndarray, list[str], Reading]:
    """The azimuths, the words of their heading, and the responses. Real columns beside complex ones are left out."""
    columns = _numeric(table)
    if request.variable is not None:
        found = _chosen(table, request.variable)
    elif table.names:
        found = [at for at in columns if _is_azimuth(table.name(at))]
    else:
        found = columns[:1]
    if len(found) != 1 or len(columns) < 2:
        remedy = "name one azimuth in a heading, or choose it with `variable`"
        raise BadFile(
            f"it needs one column of azimuths beside the responses, among {_listing(table, columns)}; {remedy}"
        )
    azimuths = _column(table, found[0])
    offered = sources_of(table, [at for at in columns if at != found[0]], options, are_channels=True)
    values = {source: values_of(table, table.filled, source) for source in offered}
    taken = [source for source in offered if values[source].dtype.kind == "c" or options.layout == "grid"]
    if not taken:
        remedy = f"name the parts as in ch1_re and ch1_im, or pass {options.suggest('iq')} for such pairs"
        raise BadFile(f"it has no complex responses; {remedy}")
    taken = [taken[at] for at in counted_order(labels_of(table, taken))] if table.names else taken
    # Rows at one azimuth are averaged, which suits repeats but not other elevations or frequencies.
    varying = [source[0] for source in offered if source not in taken and np.ptp(values[source].astype(float))]
    if varying and 2 * np.unique(azimuths).size <= azimuths.size:
        raise BadFile(f"its azimuths repeat for several values of {_listing(table, varying)}; keep the rows of one")
    notes = [*table.notes, f"azimuths from column {_listing(table, found)}", described(table, taken)]
    return azimuths, _stated(table, found[0]), Reading(np.array([values[source] for source in taken]), notes)
