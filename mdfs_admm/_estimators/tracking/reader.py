"""The user's frames as rows and values. What they share is read once."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.estimate import read_request
from mdfs_admm._core.input.harmonics import read_harmonic_problem
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.input.real import real_problem
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.runtime.memory import too_large
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._estimators.tracking.births import Births
from mdfs_admm._estimators.tracking.frames import Rows

# A frame with fewer samples cannot tell a line from its noise.
_FEWEST = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """How frames with given gaps are read."""

    births: Births
    request: Request

    @property
    def rows(self) -> Rows:
        return self.births.rows

    def values(self, frame: np.ndarray) -> np.ndarray:
        """A row for each of `rows`, in the user's units."""
        values = self.rows.samples.from_y(frame)
        if self.rows.geometry.count > len(values):  # under a complex Φ, each sample of a real signal is two
            values = np.vstack([values.real, values.imag])
        elif self.request.real and values.dtype.kind == "c" and values.imag.any():
            raise bad_value("this frame is complex, and the lines are real; pass `real=False` for complex frames")
        return values.astype(complex)


class Reader:
    """For frames of one shape and kind, which the first one sets. `options` are all those of `estimate`."""

    def __init__(
        self, first: np.ndarray, Phi: Any, intervals: Any, hop: int | None, options: dict[str, Any], own: Any
    ) -> None:
        """`own` is the first frame's own Φ. Without a shared one, it tells the grid and whether the lines are real."""
        if Phi is None and own is not None:
            is_complex = np.dtype(getattr(own, "dtype", None) or np.asarray(own).dtype).kind == "c"
            options = options | {"real": False} if is_complex and options["real"] is None else options
            Phi = own if np.size(own) > first.size or not isinstance(own, np.ndarray) else None
        self._blank = np.ones(first.shape, first.dtype)
        self._Phi, self._intervals, self._hop, self._options = Phi, intervals, hop, options
        self._latest: tuple[np.ndarray, Layout] | None = None
        self._whole: Layout | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Layouts are made again: they hold plans of transforms."""
        return self.__dict__ | {"_latest": None, "_whole": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release had no `clutter`."""
        self.__dict__.update(state, _options={"clutter": None} | state["_options"])

    @property
    def whole(self) -> Layout:
        """That of a frame without gaps."""
        if self._whole is None:
            self._whole = self._layout(self._blank, self._Phi)
            self._options = self._options | {"real": self._whole.request.real}
        return self._whole

    def _layout(self, frame: np.ndarray, Phi: Any) -> Layout:
        options = self._options
        arguments = [options[name] for name in ("shape", "fs", "snapshot_axis", "positions")]
        samples, prior, harmonics = read_harmonic_problem(
            lambda bands: read_problem(frame, Phi, bands, *arguments), self._intervals, options["harmonics"]
        )
        precision = max(samples.precision if frame.dtype.kind in "fc" else 0.0, samples.position_rounding)
        problem = Problem(samples.values, samples.sampling, prior, 0.0, precision)
        problem = (
            real_problem(problem) if (samples.is_real if options["real"] is None else options["real"]) else problem
        )
        request, _ = read_request(options, samples, prior.rates, problem.sampling.count // samples.sampling.count)
        geometry, deviations = samples_of(problem, request.real), request.deviations
        if not geometry.has_scan:
            raise too_large(
                "the spectrum of one frame does not fit in memory; crop the frames, or narrow `the intervals`"
            )
        if self._hop is not None and not (len(samples.shape) == 1 and isinstance(samples.sampling, Picks)):
            raise bad_value(
                "windows that are `hop` apart need an even series, with at most a mask or weights for `Phi`"
            )
        weights = None if deviations is None else 1 / deviations / math.sqrt(np.mean(deviations**-2.0))
        births = Births(Rows(samples, geometry, request, self._hop, weights), prior, harmonics)
        return Layout(births if harmonics is None else replace(births, prior=harmonics.prior), request)

    def checked(self, frame: Any) -> np.ndarray:
        array = checks.numeric("frame", frame)
        if array.shape != self._blank.shape:
            raise bad_value(
                f"`frame` has shape {array.shape}, and the earlier ones had {self._blank.shape}; "
                "pass frames of one shape, with NaN for missing samples, or start another Tracker"
            )
        return array

    def layout(self, frame: np.ndarray, Phi: Any) -> Layout | None:
        """None if the frame is missing. A sample that is not finite in some snapshot is missing in all."""
        whole, missing, axis = self.whole, ~np.isfinite(frame), self._options["snapshot_axis"]
        if Phi is None and not missing.any():
            return whole if frame.any() else None
        missing = missing if axis is None else np.broadcast_to(missing.any(axis=axis, keepdims=True), frame.shape)
        if Phi is not None and np.shape(Phi) == whole.rows.samples.layout:
            is_used = np.asarray(Phi) != 0
            missing = missing | ~(is_used if axis is None else np.expand_dims(is_used, axis))
        present = frame[~missing] if Phi is not None else whole.rows.samples.from_y(np.where(missing, 0, frame))
        if np.count_nonzero(present) < _FEWEST * whole.rows.geometry.problem.snapshots:
            return None
        if Phi is None and self._latest is not None and np.array_equal(self._latest[0], missing):
            return self._latest[1]
        layout = self._layout(np.where(missing, np.nan, self._blank), self._Phi if Phi is None else Phi)
        if layout.rows.samples.shape != whole.rows.samples.shape:
            raise bad_value(
                f"this frame's `Phi` is for a grid of shape {layout.rows.samples.shape}, and the earlier ones had "
                f"{whole.rows.samples.shape}; pass `shape` to the Tracker"
            )
        self._latest = (missing, layout) if Phi is None else self._latest
        return layout if layout.rows.count >= _FEWEST else None
