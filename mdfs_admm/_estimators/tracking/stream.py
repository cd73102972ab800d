"""A stream of frames, from the user's arrays to `Tracks`."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.track import agility_per_axis, warn_of_labels
from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.errors import ConvergenceWarning, Status, bad_value, collect_warnings, warn
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._core.model.tracks import Tracks
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._estimators.tracking import motion
from mdfs_admm._estimators.tracking.births import Births
from mdfs_admm._estimators.tracking.explain import MOST_ATOMS
from mdfs_admm._estimators.tracking.frames import FrameValues
from mdfs_admm._estimators.tracking.joint import Joint
from mdfs_admm._estimators.tracking.life import Track
from mdfs_admm._estimators.tracking.reader import Reader
from mdfs_admm._estimators.tracking.report import Path, is_listed, located, path_of
from mdfs_admm._estimators.tracking.scene import Roster, Settings

# A track has a frequency, an error, a rate and a decay on each axis.
_TABLES = 4


class Stream:
    """`options` are all those of `estimate`, and with `has_rate` the user gave `fs` among them.

    The first frame sets the shape, and the first with samples sets the unit in which all are fitted.
    """

    scene: Roster

    def __init__(
        self,
        Phi: Any,
        intervals: Any,
        frame_rate: float | None,
        agility: np.ndarray | None,
        hop: int | None,
        history: int | None,
        options: dict[str, Any],
        has_rate: bool,
        estimate: Callable[..., Estimate],
    ) -> None:
        # The caller may go on to change these arrays.
        self._Phi, self._intervals = Phi.copy() if isinstance(Phi, np.ndarray) else Phi, copy.deepcopy(intervals)
        self._frame_rate, self._agility, self._hop, self._history = frame_rate, agility, hop, history
        self.options, self._estimate = copy.deepcopy(options), estimate
        self._is_timed = frame_rate is not None or (hop is not None and has_rate)
        self._reader: Reader | None = None
        self._ended: deque[Track] = deque()
        self._noises: deque[float] = deque(maxlen=history)
        self._unit = self._seconds = 0.0
        self._numbered, self._period, self._start = 0, 1.0, 0.0

    @property
    def births(self) -> Births:
        assert self._reader is not None
        return self._reader.whole.births

    def _begin(self, reader: Reader) -> None:
        """Nothing is kept until all has been checked."""
        births, request, hop = reader.whole.births, reader.whole.request, self._hop
        lengths, rates = births.rows.geometry.lengths, births.prior.rates
        period = 1 / self._frame_rate if self._frame_rate else hop / rates[0] if hop and self._is_timed else 1.0
        agility, agilities = self._agility, np.tile(motion.AGILITIES, (len(lengths), 1))
        if agility is not None:
            agility = agility_per_axis(agility, births.rows.samples.shape) * period**1.5 * lengths / rates
            agilities[:] = agility[:, None]
        settings = Settings(agilities, None, request.white, request.outliers, request.false_alarm, self._history)
        self._reader, self._period, self._agility, self.scene = reader, period, agility, Roster(settings)
        self._start = (lengths[0] - 1) / 2 / hop if hop else 0.0

    def _set_unit(self, values: np.ndarray, split: int) -> None:
        self._unit, noise = float(np.abs(values).max()), self.options["noise"]
        if checks.is_number(noise):
            self.scene.settings = replace(self.scene.settings, noise=(noise / self._unit) ** 2 / split)

    def _number(self) -> None:
        """Give a number to each confirmed track that is in the prior for the first time."""
        new = [track for track in self.scene.tracks if track.is_confirmed and track.number is None]
        if new := [track for track in new if is_listed(self.births, track)]:
            moments = np.array([motion.summary(track.bank, False)[:, 0] for track in new])
            for track, box in zip(new, located(self.births, moments[:, 0], np.sqrt(moments[:, 1]))[1], strict=True):
                if box != OUTSIDE:
                    track.number, self._numbered = self._numbered, self._numbered + 1

    def _searched(self, frame: np.ndarray, Phi: Any) -> Lines:
        """The sharp lines of this frame alone, in cycles per sample. They are steady unless the user says otherwise."""
        options = self.options | {"order": None, "time_limit": None, "verbose": False}
        if options["decay"] is None:
            options["decay"] = 0
        frame, births = np.where(np.isfinite(frame), frame, np.nan), self.births
        with collect_warnings():
            found = self._estimate(frame, self._Phi if Phi is None else Phi, self._intervals, **options)
        rates = births.prior.rates
        is_sharp = (found.widths / rates * births.rows.geometry.lengths < 0.5).all(axis=1)
        frequencies = np.concatenate([found.frequencies[is_sharp], found.outside.frequencies]) / rates
        return Lines(frequencies, np.concatenate([found.amplitudes[is_sharp], found.outside.amplitudes]))

    def take(self, frame: Any, Phi: Any) -> Joint | None:
        """One more frame; its fit, unless it is missing. A frame that is refused changes nothing."""
        clock, reader, layout = Clock(), self._reader, None
        if reader is None:
            if frame is None:
                raise bad_value("the first `frame` is None, so its shape is not known; pass an array of NaN for it")
            first = checks.numeric("frame", frame)
            reader = Reader(first, self._Phi, self._intervals, self._hop, self.options, Phi)
        if frame is not None:
            labelled, frame = frame, reader.checked(frame)
            layout = reader.layout(frame, Phi)
            if self._reader is None:
                warn_of_labels(labelled, self._Phi if Phi is None else Phi, None, self.options)
        values = None if layout is None else layout.values(frame)
        if self._reader is None:
            self._begin(reader)
        if layout is None or values is None:
            fit, ended, noise = None, self.scene.coast(), math.nan
        else:
            split = len(values) // layout.rows.samples.sampling.count
            if not self._unit:
                self._set_unit(values, split)
            values *= 1 / self._unit
            fit, ended = self.scene.step(
                FrameValues(layout.rows, values, self._unit), layout.births, cache(partial(self._searched, frame, Phi))
            )
            noise = self._unit * math.sqrt(split * self.scene.level.mean)
        self._number()
        self._noises.append(noise)
        self._ended.extend(track for track in ended if track.number is not None)
        while self._ended and self._ended[0].frame <= self.scene.frame - len(self._noises):
            self._ended.popleft()
        self._seconds += clock.elapsed
        if self.options["verbose"]:
            confirmed = sum(track.is_confirmed for track in self.scene.tracks)
            tentative = len(self.scene.tracks) - confirmed
            print(f"frame {self.scene.frame}: {confirmed} tracks, {tentative} tentative, noise {noise:.3g}", flush=True)
        return fit

    def run(self, frames: Iterable[tuple[np.ndarray, Any]]) -> Tracks:
        """Take these frames, each with its own Φ or None, while time lasts."""
        clock = Clock(checks.seconds(self.options["time_limit"]))
        with single_thread():
            for number, (frame, Phi) in enumerate(frames):
                if number and clock.expired:
                    warn(ConvergenceWarning(f"`time_limit={clock.limit:g}` s ran out after {number} frames; raise it"))
                    return replace(self.tracks(), status=Status.time_limit)
                self.take(frame, Phi)
        return self.tracks()

    def _paths(self, oldest: int) -> list[tuple[int, Path]]:
        """The numbered tracks, strongest first. What lasted only one frame is none, unless it still goes on."""
        found, apart = [], self.births.rows.bins[0] / self._hop if self._hop else 1
        for track in [*self._ended, *self.scene.tracks]:
            path = None if track.number is None else path_of(self.births, track, self._agility, oldest)
            if (
                path is not None
                and path.is_inside.any()
                and (track.end - track.first >= apart or track.end == self.scene.frame)
            ):
                found.append((track.number or 0, path))
        return sorted(found, key=lambda own: -np.sum(np.abs(own[1].amplitudes[own[1].is_inside] / self._unit) ** 2))

    def tracks(self) -> Tracks:
        if self._reader is None:
            raise bad_value("the tracker has had no frame yet; call update first")
        clock, births, frames = Clock(), self.births, len(self._noises)
        oldest, rows, harmonics, order = (
            self.scene.frame + 1 - frames,
            births.rows,
            births.harmonics,
            self.options["order"],
        )
        paths, room = [], np.full(frames, math.inf if order is None else order)
        for number, path in self._paths(oldest):
            at = path.first - oldest + np.arange(len(path.seen))
            if 2 * (kept := path.is_inside & (room[at] > 0)).sum() > path.is_inside.sum():
                paths.append((number, path, kept, at[kept]))
                room[at[kept]] -= 1
        axes, snapshots = len(rows.geometry.lengths), rows.geometry.problem.snapshots
        atoms = 1 if harmonics is None else len(harmonics.multiples)
        needed = frames * len(paths) * (_TABLES * axes + 2 * (atoms + 1) * snapshots) * np.dtype(float).itemsize
        memory.require(
            needed, f"a table of {len(paths)} tracks in {frames} frames", "track a shorter stretch at a time"
        )
        frequencies, errors, rates, decays = np.full((_TABLES, frames, len(paths), axes), np.nan)
        amplitudes = np.full((frames, len(paths), atoms, snapshots), complex(math.nan, math.nan))
        seen = np.zeros((frames, len(paths)), bool)
        for column, (_, path, kept, at) in enumerate(paths):
            tables = frequencies, errors, rates, decays, amplitudes, seen
            parts = path.frequencies, path.errors, path.rates, path.decays, path.amplitudes, path.seen
            for table, own in zip(tables, parts, strict=True):
                table[at, column] = own[kept]
        if harmonics is not None:
            harmonics.warn_of((amplitudes == 0).any(axis=(0, 1, 3)))
        if self.scene.is_full:
            text = f"some frames held more than the {MOST_ATOMS} lines that are followed at once"
            warn(ConvergenceWarning(f"{text}, so the weakest may be missing; filter or crop the frames"))
        amplitudes = amplitudes if rows.samples.snapshot_axis is not None else amplitudes[..., 0]
        return Tracks(
            times=(np.arange(oldest, oldest + frames) + (self._start if self._is_timed else 0.0)) * self._period,
            frequencies=frequencies,
            frequency_errors=errors,
            rates=rates / self._period,
            amplitudes=amplitudes[:, :, 0 if harmonics is None else harmonics.lowest].copy(),
            seen=seen,
            ids=np.array([number for number, *_ in paths], np.int64),
            agility=np.array([path.agility for _, path, *_ in paths]).reshape(-1, axes) / self._period**1.5,
            noise=np.array(self._noises),
            harmonics=None if harmonics is None else amplitudes,
            multiples=None if harmonics is None else harmonics.multiples.copy(),
            real=rows.geometry.real,
            status=Status.max_iter if self.scene.is_full else Status.solved,
            solve_time=self._seconds + clock.elapsed,
            _window=self._hop and int(rows.geometry.lengths[0]),
            _hop=self._hop,
            _is_timed=self._is_timed,
            _period=self._period,
            decays=decays,
        )
