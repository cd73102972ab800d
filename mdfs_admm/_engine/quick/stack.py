"""The answers for a stack of records as flat arrays, from which each field of an `Estimate` is made on demand."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.signal import Signal, Trend
from mdfs_admm._core.model.tones import Bumps, Lines, superpose
from mdfs_admm._engine.quick.arrays import Plan, found_for, work_for
from mdfs_admm._engine.quick.fit import TINY
from mdfs_admm._engine.quick.run import settle
from mdfs_admm._engine.report.report import as_written

# The fields that are zero for a steady line.
_OF_SHAPES = "decays", "decay_errors", "widths", "chirps"


class _Fields(dict[str, Any]):
    def field(self, name: str, row: int) -> Any:
        return self.get(name)


class Stack:
    """`samples` and `problem` are those of any one record, and `noise` is the user's, or 0.

    `records` has shape (records, samples, snapshots). Those that need the whole loop are not `settled`.
    `last_residual` is that of the last fit that was tried, as the kernels hold it.
    """

    def __init__(self, plan: Plan, samples: Samples, problem: Problem, noise: float, records: np.ndarray) -> None:
        start, snapshots, prior = time.perf_counter(), records.shape[2], problem.prior
        found, records = found_for(plan, len(records), snapshots), np.ascontiguousarray(records, complex).view()
        records.flags.writeable = False  # numba would compile again for each layout, and for read-only arrays
        work = work_for(plan, snapshots)
        settle(plan._replace(limits=plan.limits._replace(noise=noise)), work, records, found)
        self.settled, counts = found.counts >= 0, np.maximum(found.counts, 0)
        self.last_residual = work.residual
        rows, lines = np.nonzero(np.arange(plan.limits.most) < counts[:, None])
        heights = (np.abs(found.amplitudes[rows, lines] / found.sizes[rows, :1]) ** 2).mean(axis=1) * records.shape[1]
        if plan.steady:
            heights *= np.exp(2 * np.outer(found.frequencies[rows, lines, 1], plan.slopes[1].real)).mean(axis=1)
        order = np.lexsort((-heights, rows))
        rows, lines = rows[order], lines[order]
        values, errors, boxes = (
            found.frequencies[rows, lines],
            found.frequency_errors[rows, lines],
            found.boxes[rows, lines],
        )
        frequencies, turned = as_written(problem, values[:, : plan.axes], boxes, plan.real)
        amplitudes = found.amplitudes[rows, lines] / samples.gain
        column = slice(None) if samples.snapshot_axis is not None else 0
        self._lines = dict.fromkeys(_OF_SHAPES, np.zeros(frequencies.shape)) | {
            "frequencies": frequencies,
            "amplitudes": np.where(turned[:, None], amplitudes.conj(), amplitudes)[:, column],
            "frequency_errors": np.minimum(errors[:, : plan.axes], prior.width[boxes] / 2) * prior.rates,
            "amplitude_errors": found.amplitude_errors[rows, lines][:, column] / samples.gain,
            "snr": 10 * np.log10(heights[order] / plan.copies**2 + TINY),
        }
        if plan.steady:
            self._lines["decays"], self._lines["decay_errors"] = (
                2 * np.pi * prior.rates * [values[:, 1:], errors[:, 1:]]
            )
        self._ends, self._offsets, self._sizes = (
            np.append(0, np.cumsum(counts)),
            found.offsets / samples.gain,
            found.sizes,
        )
        self._real, self._form = plan.real, replace(samples, given=samples.given[:0].copy())
        self._seconds = (time.perf_counter() - start) / len(records)

    def _of_lines(self, name: str, row: int) -> np.ndarray:
        return self._lines[name][self._ends[row] : self._ends[row + 1]].copy()

    def _signal(self, row: int) -> Signal:
        poles = self._of_lines("frequencies", row) + 1j * self._of_lines("decays", row) / (2 * np.pi)
        poles, offsets = poles / self._form.placement.rates, self._offsets[row]
        trend = Trend(self._real - 1, np.array(self._form.shape) - 1.0, offsets[None][: int(self._real)].copy())
        return Signal(poles, self._of_lines("amplitudes", row).reshape(-1, len(offsets)), trend, self._real)

    def _whole(self, row: int, has_lines: bool) -> np.ndarray:
        form, offsets = self._form, self._offsets[row]
        values = np.zeros((form.sampling.size, len(offsets)), float if self._real else complex) + offsets
        if has_lines:
            signal = self._signal(row)
            if isinstance(form.sampling, Points):
                return form.as_signal(signal(form.sampling.places.T))
            if signal.poles.imag.any():
                return form.as_signal(signal(np.arange(len(values), dtype=float)[:, None]))
            lines = superpose(signal.poles.real, signal.amplitudes, form.shape)
            values += lines.real if self._real else lines
        return form.as_signal(values)

    def field(self, name: str, row: int) -> Any:
        """A fresh value of this field of `Estimate`."""
        if name in self._lines:
            return self._of_lines(name, row)
        form, count, axes = self._form, self._ends[row + 1] - self._ends[row], len(self._form.shape)
        match name:
            case "x" | "baseline":
                return self._whole(row, name == "x")
            case "noise" | "residual":
                return float(self._sizes[row, int(name == "residual")])
            case "outside_decays":
                return np.zeros((0, axes))
            case "outside":
                return Lines(np.zeros((0, axes)), self._lines["amplitudes"][:0].copy())
            case "offset":
                has_many = self._real and form.snapshot_axis is not None
                return self._offsets[row].copy() if has_many else float(self._offsets[row, 0])
            case "outliers":
                return form.as_y(np.zeros((len(form.positions), self._offsets.shape[1]))) != 0
            case "extents":
                return np.tile([-np.inf, np.inf], (count, 1))
            case "bumps":
                return Bumps.none(axes)
            case "_floor":
                return Floor(float(self._sizes[row, 0]) * float(self._sizes[row, 0]))
            case "_signal":
                return self._signal(row)
        shared = {"real": self._real, "status": Status.solved, "solve_time": self._seconds, "uncorrelated": False}
        return form.placement if name == "_placement" else shared.get(name)

    def estimate(self, row: int) -> Estimate:
        return Estimate.deferred(self, row)

    def joined(self) -> tuple[np.ndarray, Estimate]:
        """Each line's row, and an estimate with the lines of all rows, which has only what a table needs."""
        rows = np.repeat(np.arange(len(self.settled)), np.diff(self._ends))
        return rows, Estimate.deferred(_Fields(self._lines | {"noise": self._sizes[rows, 0]}), 0)
