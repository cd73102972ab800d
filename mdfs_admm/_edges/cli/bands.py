"""The bands of --band against a file's units: a radio's centre frequency, and uneven times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._edges.files import Recording

# Slower than this many cycles per record, a band holds nothing that a constant would not explain.
_SLOWEST = 0.1


@dataclass(frozen=True)
class SearchBands:
    """The solver's `intervals`, what to add to the frequencies that it finds, and what was assumed."""

    intervals: Any
    shift: float = 0.0
    notes: tuple[str, ...] = ()


def is_odd_per_sample(bands: list[Any] | None, length: int) -> bool:
    """Whether some band makes little sense in cycles per sample."""
    reaches = [np.abs(band).max() for band in bands or [] if band is not None]
    return any(reach > 1 or 0 < reach < _SLOWEST / length for reach in reaches)


def prior_for(bands: list[Any] | None, recording: Recording, is_real: bool) -> SearchBands:
    """With `is_real` the lines are cosines, so a default band needs no negative half."""
    if recording.positions is not None:
        return _on_positions(bands, recording.positions, signed=not (is_real or recording.conjugated))
    centre, rate = recording.centre_frequency, recording.fs
    if not centre or not isinstance(rate, float) or len(bands or []) > 1:
        return SearchBands(bands)
    if bands is None or bands[0] is None:
        return SearchBands([(0.0 if is_real else -rate / 2, rate / 2)], centre)
    ends, reach = np.array(bands[0]), rate / 2 * (1 + 1e-9)
    if np.abs(ends - centre).max() <= reach:
        offsets = np.clip(ends - centre, -rate / 2, rate / 2)
        return SearchBands([[tuple(band) for band in offsets.reshape(-1, 2).tolist()]], centre)
    if np.abs(ends).max() <= reach:
        return SearchBands(bands, notes=("--band taken as offsets from the centre",))
    raise ValueError(
        f"--band must lie within the recording's {centre - rate / 2:.12g}:{centre + rate / 2:.12g}, "
        f"or within {-rate / 2:.12g}:{rate / 2:.12g} as offsets from its centre"
    )


def clutter_for(bands: list[Any] | None, recording: Recording, is_real: bool) -> dict[str, Any]:
    """The argument that --clutter stands for, if it is given. Its bands are read as those of --band are."""
    return {} if bands is None else {"clutter": prior_for(bands, recording, is_real).intervals}


def _on_positions(bands: list[Any] | None, positions: Any, signed: bool) -> SearchBands:
    """Uneven samples have no period, so an axis without a band gets that of its typical step."""
    axes = positions if isinstance(positions, tuple) else (positions,)
    intervals, notes = list(bands or [None] * len(axes)), []
    for at, places in enumerate(axes[: len(intervals)]):
        if intervals[at] is None and places is not None and places[-1] > 0:
            # Samples in tight groups would make the median step tiny, and the band too wide to search.
            distinct = np.unique(places)
            top = float(f"{0.5 / max(np.median(np.diff(distinct)), distinct[-1] / distinct.size / 10):.3g}")
            intervals[at] = (-top if signed or at else 0.0, top)
            notes.append(f"searched --band {intervals[at][0]:g}:{top:g}, from the typical step")
    return SearchBands(intervals, notes=tuple(notes))
