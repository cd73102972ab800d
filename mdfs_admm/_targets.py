"""`targets`: ranges, speeds and angles from a radar's frame."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._convex.plan.limits import MOST_LINES
from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.targets import Targets
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._engine.search.check import NO_FAULTS, faults_of
from mdfs_admm._engine.search.clutter import search_beside_clutter
from mdfs_admm._engine.search.finding import SLOW_ROWS, record_of
from mdfs_admm._engine.search.score import SearchRecord, Setting
from mdfs_admm._estimators.radar.asked import check_radar, read_cube, read_region
from mdfs_admm._estimators.radar.report import report, warn_of
from mdfs_admm._estimators.radar.view import View
from mdfs_admm._estimators.radar.waveforms import Fmcw, Ofdm


def _record(view: View, false_alarm: float, clock: Clock) -> SearchRecord:
    """Targets are steady points. The convex program knows no stretch, so it proposes none."""
    geometry, axes = view.geometry, len(view.units)
    steady = np.zeros((2, axes)), np.zeros(axes, bool)
    request = Request(geometry.real, None, None, None, *steady, True, false_alarm, clutter=view.clutter)
    setting = Setting(request, clock, MOST_LINES, lambda *_: Tones.none(axes, 1), lambda *_: None)
    return replace(
        record_of(setting, geometry),
        most_degree=0,
        has_bends=False,
        has_decays=False,
        has_slow_frames=geometry.count > SLOW_ROWS,
    )


def targets(
    y: Any,
    radar: Fmcw | Ofdm,
    *,
    symbols: Any = None,
    range: Any = None,
    speed: Any = None,
    azimuth: Any = None,
    elevation: Any = 0,
    clutter: Any = None,
    false_alarm: float = 1e-3,
    time_limit: float | None = None,
) -> Targets:
    """Find the point targets in a radar's frame: their number, maximum-likelihood places and standard errors.

    The model follows each echo through the sweep and the frame, so range walk, beam squint and transmitters that take
    turns need no correction. The search is that of `estimate`.

    Parameters
    ----------
    y : array_like
        (rounds, antennas, samples), or (rounds, samples) for one antenna; complex or real. Antennas are ordered by
        transmitter, then receiver. For `Ofdm` a round is a symbol and a sample a subcarrier. NaN is missing.
    radar : Fmcw or Ofdm
    symbols : array_like, optional
        What was sent, broadcast to `y` or of shape (rounds, samples). 0 where it is not known.
    range, speed, azimuth, elevation : optional
        The prior, in metres, m/s and degrees: a pair, several pairs, a known value, or None for all that is
        unambiguous, in front of the radar. `speed` may be wider than the unambiguous span.
    clutter : optional
        A pair of speeds, such as (-0.1, 0.1), or several. Nothing that moves so is listed, or hides other targets.
    false_alarm : float
        The chance that noise alone gives a target.
    time_limit : float, optional
        Seconds, after which the best answer so far is returned.

    Returns
    -------
    Targets

    Examples
    --------
    >>> radar = Fmcw(77e9, 60e12, 5e6, 60e-6, receivers=np.outer(np.arange(4), [0, 0.0019]))
    >>> y = radar.simulate((32, 4, 128), ranges=[3, 5], speeds=[1, -2], azimuths=[20, -10], amplitudes=[2, 1])
    >>> result = targets(y + np.random.default_rng(0).standard_normal(y.shape), radar)
    >>> result.ranges.round(2).tolist(), result.speeds.round(1).tolist(), result.azimuths.round().tolist()
    ([3.0, 5.0], [1.0, -2.0], [20.0, -10.0])
    """
    clock = Clock(checks.seconds(time_limit))
    false_alarm = checks.number("false_alarm", false_alarm, below=1)
    region = read_region(range=range, speed=speed, azimuth=azimuth, elevation=elevation, clutter=clutter)
    view = View(check_radar(radar), read_cube(y, check_radar(radar), symbols), region)
    with single_thread():
        record = _record(view, false_alarm, clock)
        rows = record.geometry.target
        if (wider := view.widened(rows if record.clutter is None else record.clutter(rows.T).T)) is not None:
            view, record = wider, _record(wider, false_alarm, clock)
        best = search_beside_clutter(record)
        status = Status.time_limit if clock.expired else Status.solved
        if status is Status.solved and len(best) >= MOST_LINES:
            status = Status.max_iter
        faults = faults_of(best) if status is Status.solved else NO_FAULTS
        status = Status.uncertified if faults else status
        warn_of(view, best, status, faults)
        return report(view, best, status)
