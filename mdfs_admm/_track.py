"""`track` and `Tracker`: lines through time."""

import inspect
from collections.abc import Iterable
from typing import Any

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.track import Cut, cut, read_agility, read_frame_options, warn_of_labels, with_some_sample
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.tracks import Tracks
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._estimate import estimate
from mdfs_admm._estimators.tracking.report import estimate_of
from mdfs_admm._estimators.tracking.stream import Stream

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(estimate).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


class Tracker:
    """Follow lines from frame to frame, as the frames arrive. It can be pickled, and resumed.

    Parameters
    ----------
    Phi, intervals
        As in `estimate`, for one frame.
    frame_rate, agility, **options
        As in `track`. `snapshot_axis` counts the axes of one frame.
    hop : int, optional
        Says that the frames are windows of one series, this many samples apart. A line may then sweep within a frame,
        and `fs` gives the time.
    history : int or None
        How many of the latest frames `tracks` covers. It bounds the memory; None keeps all.

    Examples
    --------
    >>> import numpy as np
    >>> tracker, rng = Tracker(None, (0.1, 0.4)), np.random.default_rng(0)
    >>> for frequency in np.linspace(0.2, 0.3, 30):
    ...     result = tracker.update(np.exp(2j * np.pi * frequency * np.arange(32)) + 0.1 * rng.standard_normal(32))
    >>> result.ids.tolist(), result.frequencies.round(2).tolist()
    ([0], [[0.3]])
    """

    def __init__(
        self,
        Phi: Any = None,
        intervals: Any = None,
        *,
        frame_rate: float | None = None,
        agility: Any = None,
        hop: int | None = None,
        history: int | None = 1000,
        **options: Any,
    ) -> None:
        self._stream = Stream(
            Phi,
            intervals,
            None if frame_rate is None else checks.number("frame_rate", frame_rate),
            read_agility(agility),
            None if hop is None else checks.integer("hop", hop, 1),
            None if history is None else checks.integer("history", history, 1),
            read_frame_options(options, _DEFAULTS),
            "fs" in options,
            estimate,
        )

    def update(self, frame: Any, Phi: Any = None) -> Estimate:
        """Take in the next frame, and give the confirmed lines as it and the earlier frames show them.

        Parameters
        ----------
        frame : array_like or None
            Shaped like the first, with NaN for missing samples. None stands for a frame that was lost.
        Phi : optional
            This frame's own, in place of the tracker's.

        Returns
        -------
        Estimate
            With `ids`, the number of each line's track.
        """
        clock, stream = Clock(), self._stream
        with single_thread():
            fit = stream.take(frame, Phi)
            confirmed = [track for track in stream.scene.tracks if track.is_confirmed]
            return estimate_of(stream.births, confirmed, fit, stream.options["order"], clock.elapsed)

    def tracks(self) -> Tracks:
        """The tracks of the latest `history` frames, smoothed. The tracker can go on afterwards."""
        return self._stream.tracks()


def track(
    y: Any,
    Phi: Any = None,
    intervals: Any = None,
    *,
    frame_axis: int | None = None,
    window: int | None = None,
    hop: int | None = None,
    frame_rate: float | None = None,
    agility: Any = None,
    **options: Any,
) -> Tracks:
    """Follow lines through the frames of a record, and smooth each over its whole life.

    Tracks start and end by themselves, pass through each other, and coast through missing or spoiled frames. A line too
    weak for one frame is found from several, and one that is keyed off resumes its track when it returns. The noise
    and the agility are found from the data.

    Parameters
    ----------
    y : array_like
        Frames of any dimension along `frame_axis`, or a series. NaN marks missing samples.
    Phi, intervals
        As in `estimate`, for one frame. A mask or weights may also be shaped like `y`.
    frame_axis : int, optional
        The axis of `y` that counts the frames.
    window, hop : int, optional
        In place of `frame_axis`: cut a series into frames of `window` samples, `hop` apart; by default half a window.
    frame_rate : float, optional
        Frames per second. Without it time is in frames, unless a series has `fs`.
    agility : float or sequence of float, optional
        The standard deviation of a rate's change over one unit of time, for all axes or for each.
    **options
        Those of `estimate`. `snapshot_axis` counts the axes of `y`; the others describe one frame.
        `false_alarm` bounds the chance that a frame of noise starts a track, and `order` keeps that many of the
        strongest tracks in each frame.

    Returns
    -------
    Tracks

    Examples
    --------
    >>> import numpy as np
    >>> t = np.arange(4000) / 400
    >>> y = np.cos(2 * np.pi * (39.5 * t + t**2)) + np.random.default_rng(0).standard_normal(4000)
    >>> tracks = track(y, None, (30, 70), fs=400, window=200)
    >>> tracks.frequencies.shape, tracks.frequencies[[0, -1], 0, 0].round().tolist(), round(float(tracks.rates.mean()))
    ((39, 1, 1), [40.0, 59.0], 2)
    """
    frames = cut(y, Phi, frame_axis, window, hop, options)
    warn_of_labels(y, frames.Phi, frames.time_axis, options)
    return follow(frames, frames, intervals, frame_rate, agility, options)


def follow(
    frames: Iterable[tuple[Any, Any]], like: Cut, intervals: Any, frame_rate: Any, agility: Any, options: dict[str, Any]
) -> Tracks:
    """The tracks in `frames`, each with its own Φ or None, which were cut `like` those."""
    options = options | {"snapshot_axis": like.snapshot_axis}
    tracker = Tracker(
        like.Phi, intervals, frame_rate=frame_rate, agility=agility, hop=like.hop, history=None, **options
    )
    return tracker._stream.run(with_some_sample(frames))
