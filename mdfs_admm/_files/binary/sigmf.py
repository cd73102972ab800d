"""SigMF recordings and archives. The sigmf package reads the metadata, and finds and checks the data."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..messages import BadFile, damage_reported, library, quoted
from ..reading import Reading, with_channels
from ..request import Request, Stretch, window_note
from ..units import HERTZ, Axis
from .raw import samples

DATATYPE = re.compile(r"([rc])(?:(f32|f64|[iu]32|[iu]16)_([lb])e|([iu]8)(?:_[lb]e)?)")


def read(file: Path, request: Request) -> Reading:
    sigmffile = library("sigmf.sigmffile", "sigmf", "sigmf")
    meta = file.with_suffix(".sigmf-meta")
    if request.suffix != "sigmf" and not meta.is_file():
        raise BadFile("its .sigmf-meta file is missing")
    with damage_reported("SigMF"), warnings.catch_warnings():
        # The package only warns of data that end within a sample or before an annotation.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Data source")
        # The checksum covers the whole file, which a stretch should not have to read.
        unchecked = request.stretch != Stretch()
        if request.suffix == "sigmf":
            return with_channels(_reading(sigmffile.fromarchive(file, skip_checksum=unchecked), file, request), request)
        metadata = json.loads(meta.read_bytes())
        data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
        if data is None:
            raise BadFile("its .sigmf-data file is missing")
        if data.parent != file.parent:
            raise BadFile("its data lie in another folder, which is not read")
        recording = sigmffile.SigMFFile(metadata, data, skip_checksum=unchecked)
        return with_channels(_reading(recording, data, request), request)


def _reading(recording: Any, data: Path, request: Request) -> Reading:
    datatype, rate = recording.get_global_field("core:datatype"), recording.get_global_field("core:sample_rate")
    parts = DATATYPE.fullmatch(datatype)
    if parts is None or not (rate is None or 0 < rate < np.inf):
        raise BadFile(f"its datatype {quoted(datatype)} or its rate {quoted(rate)} is not one that SigMF allows")
    kind, is_complex, length = parts[2] or parts[4], parts[1] == "c", recording.sample_count
    part = np.dtype(f"{'>' if parts[3] == 'b' else '<'}{kind[0]}{int(kind[1:]) // 8}")
    window = request.window(length, rate)
    centre, notes = _captures(recording, window)
    # The package's own reader rounds everything to single precision.
    array = samples(data, recording.data_offset, part, recording.num_channels * (1 + is_complex), window)
    array = array.view(np.result_type(array, np.complex64)) if is_complex else array
    title = f"SigMF {datatype}" + (f" at {rate:.9g} Hz" if rate else "") + f" about {centre:.12g} Hz" * bool(centre)
    axes = {0: Axis(HERTZ, float(rate))} if rate else {}
    return Reading(array, [title, *notes, *window_note(window, length)], axes, centre_frequency=centre, window=window)


def _captures(recording: Any, window: slice) -> tuple[float, list[str]]:
    """The centre frequency of the captures in the window, which must make one unbroken recording."""
    captures = recording.get_captures() or [{}]
    starts = np.array([capture.get("core:sample_start", 0) for capture in captures])
    # Sample numbers count from `core:offset`, where a recording is split over several files.
    offset = recording.get_global_field("core:offset") or 0
    starts -= offset if starts[0] >= offset else 0
    if starts[-1] >= recording.sample_count > 0:
        raise BadFile(f"this SigMF file is cut short: a capture starts at sample {starts[-1]}, beyond its data")
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise BadFile("its data have headers between the captures, which are not read")
    first = max(0, int(np.searchsorted(starts, window.start, "right")) - 1)
    inside = range(first, max(first + 1, int(np.searchsorted(starts, window.stop))))

    def state(at: int) -> tuple[float, int]:
        lost = captures[at].get("core:global_index", starts[at]) - starts[at]
        return float(captures[at].get("core:frequency", 0.0)), lost

    for at in inside:
        if state(at) != state(first):
            change = "is tuned anew" if state(at)[0] != state(first)[0] else "lost samples"
            raise BadFile(f"it {change} at sample {starts[at]}; read one capture, as with `stretch=':{starts[at]}'`")
    if not np.isfinite(state(first)[0]):
        raise BadFile("its centre frequency is not a number")
    return state(first)[0], [f"{len(inside)} captures taken as unbroken"] * (len(inside) > 1)
