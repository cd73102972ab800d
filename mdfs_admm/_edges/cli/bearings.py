"""`directions --window`: the sources in each window of a long record."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import Status, bad_value
from mdfs_admm._directions import directions
from mdfs_admm._edges.cli.series import one_by_one
from mdfs_admm._edges.files import writing
from mdfs_admm._table import table


@dataclass(frozen=True)
class Bearings:
    """For each window: its samples, the time of its middle, and its result unless it failed or time ran out."""

    stretches: list[np.ndarray]
    times: np.ndarray
    time_unit: str
    results: list[Directions | None]
    status: Status
    solve_time: float

    @property
    def columns(self) -> dict[str, np.ndarray]:
        columns = table(self.results)
        numbers = columns.pop("result")
        return {"window": numbers, "time": self.times[numbers]} | columns

    def sheet(self) -> writing.Sheet:
        columns = self.columns
        fields = {"command": "directions", "status": str(self.status), "solve_time": self.solve_time}
        units = {"time_unit": np.full(len(columns["time"]), self.time_unit)}
        return writing.Sheet(fields | {"times": self.times, "time_unit": self.time_unit} | columns, columns | units)

    def summary(self) -> str:
        columns = self.columns
        heading = f"Directions: {self.status}; {len(self.times)} windows, {self.solve_time:.3g} s"
        if len(columns["time"]) == 0:
            return f"{heading}\n  no sources"
        cells = [[f"time ({self.time_unit})", *(f"{time:.6g}" for time in columns["time"])]]
        for name in "azimuth", "elevation", "speed", "distance":
            if name == "azimuth" or columns[f"{name}_error"].any():
                cells.append([name, *map("{:z.5g} ± {:.2g}".format, columns[name], columns[f"{name}_error"])])
        cells.append(["SNR (dB)", *(f"{snr:.1f}" for snr in columns["snr"])])
        widths = [max(map(len, column)) + 2 for column in cells]
        return "\n".join([heading, *("".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True))])


def _starts(samples: int, window: int, hop: int | None) -> np.ndarray:
    if checks.integer("window", window, 1) > samples:
        raise bad_value(f"`window={window}` is longer than the {samples} samples of `y`")
    return np.arange(0, samples - window + 1, max(1, window // 2) if hop is None else checks.integer("hop", hop, 1))


def over_time(
    y: np.ndarray, cut: tuple[int, int | None], start: float, rate: float | None, given: dict[str, Any]
) -> Bearings:
    """`cut` has the window and the hop. `start` samples precede `y`. The time limit is for all windows together."""
    y, window = y.reshape(len(y), -1), cut[0]
    starts = _starts(y.shape[1], *cut)
    stretches = [y[:, first : first + window] for first in starts]
    times, unit = (start + starts + (window - 1) / 2) / (rate or 1), "s" if rate else "sample"
    calls = [partial(directions, stretch, **given) for stretch in stretches]
    names = [f"{time:.6g} {unit}" for time in times]
    series = one_by_one("directions", "window", calls, names, given.get("time_limit"))
    return Bearings(stretches, times, unit, series.results, series.status, series.solve_time)
