"""Records of one shape go through `estimate`'s compiled search together, with their input checked once."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import collect_warnings
from mdfs_admm._engine.quick.plan import plan_for
from mdfs_admm._engine.quick.stack import Stack
from mdfs_admm._estimate import estimate, read_estimate

# Fewer records than this go one by one.
_FEWEST = 32
# A chunk has about this many values, counting so many more for each record: a tenth of a second's work or two.
_CHUNK = (100_000, 60)
# A time limit under this many seconds may end even the compiled search.
_SHORT = 0.05
# The first so many records are searched for one without gaps of its own.
_LOOKED_AT = 8


@dataclass(frozen=True, eq=False)
class Chunk:
    """`first` is a record that was read without a fault, and the others have its shape and dtype."""

    first: np.ndarray
    Phi: Any
    intervals: Any
    options: dict[str, Any]
    indices: list[int]
    records: list[np.ndarray] | np.ndarray

    def _read(self) -> tuple[Any, ...] | None:
        defaults = {name: own.default for name, own in inspect.signature(estimate).parameters.items()}
        with collect_warnings() as warnings:
            samples, problem, request, _, ties = read_estimate(
                self.first, self.Phi, self.intervals, defaults | self.options
            )
        plan = None if warnings or ties is not None else plan_for(samples, problem, request)
        return None if plan is None else (plan, samples, problem)

    def is_stackable(self) -> bool:
        limit = self.options.get("time_limit")
        if self.options.get("verbose") or (limit is not None and limit < _SHORT):
            return False
        try:
            return self._read() is not None
        except (TypeError, ValueError, MemoryError):  # each record will say so itself
            return False

    def run(self) -> Stack:
        """A record that has samples where the first has none is left to be read by itself."""
        plan, samples, problem = self._read()  # type: ignore[misc]

        def columns(records: np.ndarray) -> np.ndarray:
            axis = samples.snapshot_axis
            records = records[..., None] if axis is None else np.moveaxis(records, axis + 1, -1)
            return records.reshape(len(records), -1, records.shape[-1])

        whole, gaps = columns(np.asarray(self.records)), np.isnan(columns(self.first[None])[0])
        records = np.ascontiguousarray(whole[:, samples.positions], complex)
        records[~np.isnan(whole[:, gaps]).all(axis=1)] = np.nan
        return Stack(plan, samples, problem, float(self.options.get("noise") or 0), records)


def chunk_size(values: int) -> int:
    """For records of so many values each."""
    return max(1, _CHUNK[0] // (values + _CHUNK[1]))


def chunks(ys: list[Any], Phi: Any, intervals: Any, options: dict[str, Any]) -> Iterator[Chunk]:
    """Of plain arrays that share a shape and a dtype. Records in no chunk must go one by one."""
    kinds: dict[Any, list[int]] = {}
    for index, y in enumerate(ys):
        if type(y) in (np.ndarray, np.memmap) and y.dtype.kind in "iufc":
            kinds.setdefault((y.shape, y.dtype), []).append(index)
    for indices in (own for own in kinds.values() if len(own) >= _FEWEST):
        first = min((ys[index] for index in indices[:_LOOKED_AT]), key=lambda y: np.count_nonzero(~np.isfinite(y)))
        if Chunk(first, Phi, intervals, options, [], []).is_stackable():
            size = chunk_size(first.size)
            for some in (indices[start : start + size] for start in range(0, len(indices), size)):
                yield Chunk(first, Phi, intervals, options, some, [ys[index] for index in some])
