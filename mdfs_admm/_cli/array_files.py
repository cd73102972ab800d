"""An array's description in a file: a table of its sensors' coordinates, or their measured responses."""

import re
from pathlib import Path

import numpy as np

from mdfs_admm._files.request import Request
from mdfs_admm._files.sources import Source, opened
from mdfs_admm._files.text import lines_of

_AXIS = re.compile(r"""["']?([xyz])(?:[\s_(\[/][^,;|\t]*)?["']?""", re.IGNORECASE)


def _names(source: Source) -> list[str]:
    """The cells of the last line before a text file's numbers, if that is a heading of coordinates."""
    names: list[str] = []
    for line in lines_of(source.file) if source.format.name == "text" else ():
        text = line.strip().lstrip("#% ")
        cells = re.split(r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", text) else r"\s+(?![(\[])", text)
        if sum(bool(_AXIS.fullmatch(cell)) for cell in cells) >= 2:
            names = cells
    return names


def read_sensors(path: Path) -> np.ndarray:
    """A row per sensor. A heading with x, y and perhaps z picks those columns."""
    with opened(path) as source:
        reading = source.read(Request(columns="grid" if "columns" in source.format.takes else None))
        places, names = reading.array, _names(source)
    if places.ndim == 2 and len(names) >= places.shape[1]:
        names = names[len(names) - places.shape[1] :]  # the reader drops columns of words
        columns = {match[1].lower(): at for at, name in enumerate(names) if (match := _AXIS.fullmatch(name))}
        places = np.column_stack([places[:, columns[axis]] if axis in columns else 0 * places[:, 0] for axis in "xyz"])
    if places.ndim != 2 or places.shape[1] not in (2, 3) or places.dtype.kind != "f" or np.isnan(places).any():
        raise reading.failure("it must have a row of x, y or of x, y, z for each sensor, with no empty cell")
    return places


def read_response(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The variables `azimuths` and `table`."""
    with opened(path) as source:
        return source.read(Request("azimuths")).array, source.read(Request("table")).array
