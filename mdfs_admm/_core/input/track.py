"""Read the options of `track` and `Tracker`, and cut a record into frames."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.estimate import check_options
from mdfs_admm._core.input.labels import warn_if_time_is_uneven, warn_if_uneven
from mdfs_admm._core.model.errors import bad_type, bad_value

# A shorter window cannot hold a line, its rate and some noise.
_SHORTEST = 8


def read_frame_options(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """All the options of `estimate`, which has these `defaults`."""
    for name in given.keys() - defaults.keys():
        raise bad_type(f"`{name}` is not an option; beside their own, track and Tracker take {', '.join(defaults)}")
    options = defaults | given
    check_options(options)
    checks.flag("verbose", options["verbose"])
    checks.seconds(options["time_limit"])
    return options


def read_agility(agility: Any) -> np.ndarray | None:
    if agility is None:
        return None
    values = list(agility) if np.iterable(agility) and not isinstance(agility, str) else [agility]
    return np.array([checks.number("agility", value, allow_zero=True) for value in values])


def agility_per_axis(agility: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if len(agility) not in (1, len(shape)):
        raise bad_value(f"`agility` has {len(agility)} values for frames of shape {shape}; pass one, or one per axis")
    return np.broadcast_to(agility, len(shape))


def read_windows(window: Any, hop: Any) -> tuple[int, int]:
    window = checks.integer("window", window, _SHORTEST)
    return window, window // 2 if hop is None else checks.integer("hop", hop, 1)


@dataclass(frozen=True, eq=False)
class Cut:
    """A record's frames, along the first axis. `Phis` has each frame's own Φ, if they differ; else they share `Phi`.

    `time_axis` is the record's axis along which they were cut.
    """

    frames: np.ndarray
    Phi: Any
    Phis: np.ndarray | None
    snapshot_axis: int | None
    time_axis: int
    hop: int | None = None

    def __iter__(self) -> Iterator[tuple[np.ndarray, Any]]:
        return ((frame, None if self.Phis is None else self.Phis[at]) for at, frame in enumerate(self.frames))


def _axis(name: str, value: Any, y: np.ndarray) -> int:
    axis = checks.integer(name, value, -y.ndim)
    if axis >= y.ndim or y.ndim < 2:
        other = ", or cut the series with `window`" if name == "frame_axis" and y.ndim == 1 else ""
        raise bad_value(
            f"`{name}={axis}` does not fit y of shape {y.shape}; pass one of its axes, and leave one for the samples"
            + other
        )
    return axis % y.ndim


def _among_the_rest(axis: int, removed: int | None) -> int:
    return axis - 1 if removed is not None and removed < axis else axis


def _along_axis(y: np.ndarray, Phi: Any, frame_axis: Any, snapshots: int | None) -> Cut:
    axis = _axis("frame_axis", frame_axis, y)
    if axis == snapshots:
        raise bad_value(f"`frame_axis={frame_axis}` is also the `snapshot_axis`; pass two different axes of y")
    inner = None if snapshots is None else _among_the_rest(snapshots, axis)
    own = tuple(side for at, side in enumerate(y.shape) if at != snapshots)
    if not hasattr(Phi, "matvec") and isinstance(Phi, np.ndarray | list) and np.shape(Phi) == own:
        place = _among_the_rest(axis, snapshots)
        return Cut(np.moveaxis(y, axis, 0), None, np.moveaxis(checks.numeric("Phi", Phi, 0), place, 0), inner, axis)
    return Cut(np.moveaxis(y, axis, 0), Phi, None, inner, axis)


def in_windows(y: np.ndarray, Phi: Any, window: int, hop: int, snapshots: int | None) -> Cut:
    series = y if snapshots is None else np.moveaxis(y, snapshots, -1)
    layout = series.shape if snapshots is None else series.shape[:-1]
    if max(layout) < math.prod(layout):
        raise bad_value(
            f"`window` cuts a series, and y has shape {y.shape}; pass `frame_axis`, or `snapshot_axis` for channels"
        )
    series = series.reshape(-1, *series.shape[len(layout) :])
    if window > len(series):
        raise bad_value(f"`window={window}` is longer than the series, which has {len(series)} samples; shorten it")
    axis = next(at for at, side in enumerate(y.shape) if side == len(series) and at != snapshots)
    windows = np.lib.stride_tricks.sliding_window_view
    frames, inner = windows(series, window, axis=0)[::hop], None if snapshots is None else 0
    if Phi is None or np.shape(Phi) == (window,):
        return Cut(frames, Phi, None, inner, axis, hop)
    if np.shape(Phi) not in (layout, series.shape[:1]):
        raise bad_value(
            f"`Phi` of shape {np.shape(Phi)} does not fit a series of {len(series)} samples in windows of {window}; "
            "pass a mask or weights for the series or for one window; if these are bands, pass them as `intervals=...`"
        )
    return Cut(frames, None, windows(checks.numeric("Phi", Phi, 0).ravel(), window)[::hop], inner, axis, hop)


def cut(y: Any, Phi: Any, frame_axis: Any, window: Any, hop: Any, options: dict[str, Any]) -> Cut:
    y, snapshots = checks.numeric("y", y), options.get("snapshot_axis")
    if y.size == 0 or y.ndim == 0:
        raise bad_value(f"`y` has shape {y.shape} and so no frames; pass an array with at least one")
    if (frame_axis is None) == (window is None):
        raise bad_value("pass either `frame_axis`, the axis of y that counts frames, or `window`, to cut a series")
    snapshots = None if snapshots is None else _axis("snapshot_axis", snapshots, y)
    if window is None:
        if hop is not None:
            raise bad_value(f"`hop={checks.show(hop)}` is the step between windows; pass `window`, or leave it out")
        return _along_axis(y, Phi, frame_axis, snapshots)
    if options.get("positions") is not None:
        raise bad_value("`window` needs evenly spaced samples, and not `positions`; pass `fs`, with NaN for the gaps")
    return in_windows(y, Phi, *read_windows(window, hop), snapshots)


def warn_of_labels(y: Any, Phi: Any, time_axis: int | None, options: dict[str, Any]) -> None:
    """`y` is a record that `cut` accepts, or without a `time_axis` one frame."""
    shape, snapshots = np.shape(y), options.get("snapshot_axis")
    skipped = [axis % len(shape) for axis in (time_axis, snapshots) if axis is not None]
    if time_axis is not None:
        warn_if_time_is_uneven(y, skipped[0])
    frame = tuple(side for axis, side in enumerate(shape) if axis not in skipped)
    is_grid = options.get("shape") is None and (Phi is None or np.shape(Phi) == frame)
    if is_grid and options.get("positions") is None:
        warn_if_uneven(y, *skipped)


def with_some_sample(frames: Iterable[tuple[np.ndarray, Any]]) -> Iterator[tuple[np.ndarray, Any]]:
    """The frames as they come. Any may be missing, but not all."""
    has_sample = False
    for frame, Phi in frames:
        if not has_sample:
            has_sample = np.isfinite(frame).any() and (Phi is None or Phi.any())
        yield frame, Phi
    if not has_sample:
        raise bad_value("`y` has no samples: every entry is NaN, infinite or masked; observe at least one frame")
