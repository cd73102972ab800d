"""SigMF recordings and archives.

The sigmf package finds and checks the data. Its readers mix up an archive's recordings, and round to single precision.
"""

import json
import tarfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mdfs_admm._core.input.checks import is_number

from ..messages import BadFile, damage_reported, library, listed, quoted
from ..placement import HARMLESS_JITTER, SPARSE, RowPlaces
from ..reading import Reading, with_channels
from ..request import ReadRequest, Stretch, first_from, window_note
from ..text.dates import seconds
from ..units import HERTZ, AxisPlaces
from .raw import samples


def read(file: Path, request: ReadRequest) -> Reading:
    sigmffile = library("sigmf.sigmffile", "sigmf", "sigmf")
    with damage_reported("SigMF"), warnings.catch_warnings(action="ignore"):
        if request.suffix == "sigmf":
            metadata, start, size, request = _archived(file, request)
        else:
            if not (meta := file.with_suffix(".sigmf-meta")).is_file():
                raise BadFile("its .sigmf-meta file is missing")
            metadata = json.loads(meta.read_bytes())
            file = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
            if file is None or file.parent != meta.parent:
                raise BadFile("its .sigmf-data file is missing from its folder")
            start, size = 0, file.stat().st_size
        # The checksum covers all the data, which a stretch should not have to read.
        checksum = metadata["global"].get("core:sha512") if request.stretch == Stretch() else None
        if checksum and checksum.lower() != sigmffile.hashing.calculate_sha512(file, offset=start, size=size):
            raise BadFile("its data do not match the hash in its metadata")
        return with_channels(_reading(metadata, file, start, size, request), request)


def _archived(file: Path, request: ReadRequest) -> tuple[Any, int, int, ReadRequest]:
    """The chosen recording's metadata, the start and size of its data, and what is asked of it."""
    with tarfile.open(file, "r:") as archive:
        members = {Path(member.name): member for member in archive if member.isfile() and not member.issparse()}
        metas = [path for path in members if path.suffix == ".sigmf-meta" and not path.name.startswith("._")]
        are_distinct = len({path.name for path in metas}) == len(metas)
        names = {path.stem if are_distinct else ":".join(path.with_suffix("").parts): path for path in metas}
        name, request = request.within(list(names))
        if name is None and len(names) != 1:
            raise BadFile(f"it has {len(names)} recordings; choose with `variable`: {listed([*map(quoted, names)])}")
        meta = names[name] if name else metas[0]
        metadata = json.load(archive.extractfile(members[meta]))  # type: ignore[arg-type]
    data = members[meta.with_name(metadata["global"].get("core:dataset", f"{meta.stem}.sigmf-data"))]
    return metadata, data.offset_data, data.size, request


def _reading(metadata: Any, file: Path, start: int, size: int, request: ReadRequest) -> Reading:
    settings, captures = metadata["global"], metadata.get("captures") or [{}]
    datatype, rate = settings["core:datatype"], settings.get("core:sample_rate")
    if not (rate is None or (is_number(rate) and 0 < rate < np.inf)):
        raise BadFile(f"its rate {quoted(rate)} is not one that SigMF allows")
    described = library("sigmf.sigmffile", "sigmf").dtype_info(datatype)
    part, is_complex = described["component_dtype"], described["is_complex"]
    header, *others = (capture.get("core:header_bytes", 0) for capture in captures)
    if any(others):
        raise BadFile("its data have headers between the captures, which are not read")
    width = settings.get("core:num_channels", 1) * (2 if is_complex else 1)
    length, rest = divmod(size - header - settings.get("core:trailing_bytes", 0), width * part.itemsize)
    starts, annotations = _starts(captures, settings), metadata.get("annotations", [])
    ends = _starts(annotations, settings) + [each.get("core:sample_count", 0) for each in annotations]
    if rest or max([starts[-1] + 1, *ends]) > length:
        raise BadFile("this SigMF file is cut short: its data end within a sample, a capture or an annotation")
    pauses = _pauses(captures, starts, rate) if rate else np.zeros(len(starts))
    if pauses.any() and request.stretch.is_timed:
        request = replace(request, stretch=_recorded(request.stretch, request.rate or rate, starts, pauses, length))
    window = request.window(length, rate, seeks=not pauses.any())
    first = max(0, int(np.searchsorted(starts, window.start, "right")) - 1)
    inside = slice(first, max(first + 1, int(np.searchsorted(starts, window.stop))))
    centre = _centre(captures[inside], starts[inside], pauses[inside])
    array = samples(file, start + header, part, width, window)
    array = array.view(np.result_type(array, np.complex64)) if is_complex else array
    notes = [f"SigMF {datatype}" + (f" at {rate:.9g} Hz" if rate else "") + f" about {centre:.12g} Hz" * bool(centre)]
    axes, gaps = {0: AxisPlaces(HERTZ, float(rate))} if rate else {}, np.count_nonzero(pauses[inside][1:])
    if inside.stop - first > 1:
        notes.append(f"{inside.stop - first} captures with {gaps} gap(s)")
    if gaps:
        steps = np.ones(len(array))
        np.add.at(steps, starts[inside][1:] - window.start, pauses[inside][1:])
        places = np.cumsum(steps) - 1
        is_even = np.abs(places - places.round()).max() < HARMLESS_JITTER and places[-1] < SPARSE * len(places)
        if is_even or request.is_bare:
            array = RowPlaces(np.arange(len(array)), places.round().astype(np.intp), 1.0).arranged(array)
        else:
            axes = {0: AxisPlaces(HERTZ, positions=places / rate)}
    notes += window_note(window, length)
    return Reading(array, notes, axes, centre_frequency=centre, window=window, unrecorded=pauses[: first + 1].sum())


def _recorded(stretch: Stretch, rate: float, starts: np.ndarray, pauses: np.ndarray, length: int) -> Stretch:
    """The stretch in sample numbers. An end within a pause moves to the capture after it."""
    if pauses.min() < 0:
        raise BadFile("its captures go back in time, so a `stretch` in seconds is ambiguous; give sample numbers")
    edges = np.column_stack([starts, [*starts[1:], length]])
    places = edges + np.cumsum(pauses)[:, None]

    def sample(end: float | None) -> float | None:
        if not isinstance(end, float):
            return end
        return first_from(float(np.interp(end * rate, places.ravel(), edges.ravel())))

    return Stretch(sample(stretch.start), sample(stretch.stop))


def _starts(segments: list[Any], settings: Any) -> np.ndarray:
    """Sample numbers count from `core:offset`, where a recording is split over several files. Not all writers agree."""
    starts = np.array([segment.get("core:sample_start", 0) for segment in segments], np.int64)
    offset = settings.get("core:offset", 0)
    return starts - offset if np.all(starts >= offset) else starts


def _pauses(captures: list[Any], starts: np.ndarray, rate: float) -> np.ndarray:
    """The time before each capture that was not recorded, in samples. A count of samples is surer than a clock."""
    pauses, stamps = np.zeros(len(captures)), [capture.get("core:datetime", "") for capture in captures]
    dated = [(at, time) for at, stamp in enumerate(stamps) if (time := seconds(stamp, False)) is not None]
    tick = 10.0 ** -max(len(stamp.partition(".")[2].rstrip("Z")) for stamp in stamps)
    for at, time in dated[1:]:
        late = float(time - dated[0][1]) * rate - (starts[at] - starts[dated[0][0]]) - pauses.sum()
        # A stamp that is a little early or late is one that was rounded, or set by a coarser clock.
        if "core:global_index" not in captures[at] and (late > max(tick * rate, 1) / 2 or late < -rate - 1):
            pauses[at] = late
    return pauses


def _centre(captures: list[Any], starts: np.ndarray, pauses: np.ndarray) -> float:
    """The centre frequency of captures that must make one recording."""
    centres = [float(capture.get("core:frequency", 0.0)) for capture in captures]
    lost = [capture.get("core:global_index", start) - start for capture, start in zip(captures, starts, strict=True)]
    for at, start in enumerate(starts[1:], 1):
        faults = {"is tuned anew": centres[at] - centres[0], "lost samples": lost[at] - lost[0]}
        if fault := "goes back in time" if pauses[at] < 0 else next(filter(faults.get, faults), ""):
            raise BadFile(f"it {fault} at sample {start}; read one capture, as with `stretch=':{start}'`")
    if not np.isfinite(centres[0]):
        raise BadFile("its centre frequency is not a number")
    return centres[0]
