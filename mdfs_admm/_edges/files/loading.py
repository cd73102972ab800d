"""The public calls `load` and `read`."""

import operator
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .reading import parse_sides
from .recording import Recording, recorded
from .request import ReadRequest, Stretch
from .sources import opened

Ends = tuple[int | str | None, int | str | None]


def load(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    shape: int | Sequence[int] | None = None,
    columns: str | None = None,
    stretch: Ends | None = None,
    format: str | None = None,
) -> np.ndarray:
    """Read an array of samples, a mask or weights from a file. `read` gives its units too.

    Parameters
    ----------
    path : str or path-like
        Text, xlsx, NumPy, MATLAB, HDF5, netCDF, WAV, FLAC, SigMF, Touchstone or raw I/Q; any but SigMF
        may be compressed with gzip, bzip2 or xz.
    variable : str, optional
        Which array holds the samples, where there are several: a variable or a path such as ``rec.y``,
        a column's name or number, a channel from 1, a sheet, a recording, or a parameter such as ``S21``.
    shape : int or sequence of int, optional
        The grid that a flat series fills, last axis fastest. One side may be -1.
    columns : str, optional
        Words that settle how to read a table, joined by commas, as in ``"time,iq"``: ``iq`` for pairs of
        real and imaginary columns or channels, ``grid`` for a column of the array each, ``time`` or ``index``
        for a first column of times or sample numbers. The manual lists the others, and a message names
        any that a file needs.
    stretch : pair, optional
        The start and stop of the part to read, as in a slice. Where the rate is known, an end may be
        given in seconds, as in ``("2.5s", "3s")``.
    format : str, optional
        The suffix that the file should have, such as ``"cu8"``.

    Returns
    -------
    ndarray
        Boolean, real or complex as in the file. Single precision stays single, and integers
        become float64. A row or column vector is 1-D, and missing samples are NaN.

    Raises
    ------
    ValueError
        If the file is damaged, too large, or has two readings. The message says what decides.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "samples.csv")
    ...     _ = path.write_text("index,I,Q\\n0,1,2\\n1,3,-4\\n3,5,6\\n")
    ...     load(path).tolist()
    [(1+2j), (3-4j), (nan+0j), (5+6j)]
    """
    sides = parse_sides(shape)
    request = ReadRequest(variable, columns, stretch=Stretch.parse(stretch), sides=sides, is_bare=True)
    with opened(Path(path), format) as source:
        return source.read(request).folded(sides).array


def read(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    shape: int | Sequence[int] | None = None,
    columns: str | None = None,
    stretch: Ends | None = None,
    format: str | None = None,
    errors: str | None = None,
    per: str | None = None,
    snapshot_axis: int | None = None,
) -> Recording:
    """Read samples from a file, with their rate or their times where the file gives them.

    Parameters
    ----------
    path, variable, shape, columns, stretch, format
        As for `load`.
    errors : str, optional
        The column or variable that holds each sample's standard deviation.
    per : {"second", "minute", "hour", "day", "year"}, optional
        Give frequencies in cycles per this time. Dates count in seconds without it.
    snapshot_axis : int, optional
        The axis of snapshots, which `fs` and `positions` then leave out.

    Returns
    -------
    Recording

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("time (ms),volts\\n0,1.5\\n2,3\\n6,-4\\n")
    ...     recording = read(path)
    >>> recording.y.tolist(), recording.fs, recording.unit
    ([1.5, 3.0, nan, -4.0], 500.0, 'Hz')
    """
    sides = parse_sides(shape)
    snapshot_axis = None if snapshot_axis is None else operator.index(snapshot_axis)
    request = ReadRequest(variable, columns, errors, Stretch.parse(stretch), snapshot_axis, units=True, sides=sides)
    with opened(Path(path), format) as source:
        return recorded(source.read(request).folded(sides), snapshot_axis, per)
