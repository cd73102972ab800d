"""`directions`: degrees from an array, narrowband or wideband."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._arrays.doubts import doubts
from mdfs_admm._arrays.observe import observed
from mdfs_admm._arrays.report import report
from mdfs_admm._arrays.search import ArraySearch
from mdfs_admm._input import checks
from mdfs_admm._input.directions import read_array
from mdfs_admm._model.directions import Directions
from mdfs_admm._model.errors import ConvergenceWarning, Status, bad_value, warn
from mdfs_admm._model.request import Request
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._runtime.threads import single_thread


def directions(
    y: Any,
    sensors: Any = None,
    *,
    wavelength: float | None = None,
    response: Any = None,
    fs: float | None = None,
    speed: float | None = None,
    band: Any = None,
    azimuth: Any = None,
    elevation: Any = 0,
    order: int | None = None,
    false_alarm: float = 1e-3,
    time_limit: float | None = None,
    carrier: float = 0.0,
) -> Directions:
    """Find the far sources that an array receives: their number, directions in degrees, and standard errors.

    Sources may be close, coherent, or more than the sensors. Small errors in the sensors' gains and phases are found
    from the data, and widen the errors. A direction that the array cannot tell from another is named in a warning.

    Parameters
    ----------
    y : array_like
        A row per sensor. The columns are complex snapshots, or with `fs` the samples of a recording. NaN is missing.
    sensors : array_like, optional
        A row of (x, y) or (x, y, z) per sensor, in the unit of `wavelength` or `speed`. A sensor nearer the source
        leads in phase.
    wavelength : float, optional
        Of the snapshots. `sensors` needs either this or `fs`.
    response : (azimuths, table), optional
        In place of `sensors`: measured responses, with a row per sensor and a column per azimuth, in degrees.
    fs, speed : float, optional
        The rate of a wideband recording, and the waves' speed.
    band : (low, high), optional
        The recording's frequencies to use; all by default.
    azimuth, elevation : optional
        In degrees: a known value, a sector `(from, to)`, several sectors, or None for any. Azimuth runs from x towards
        y, and its sectors may wrap. Elevation runs up from that plane.
    order : int, optional
        The number of sources in the sector. Found from the data if left out.
    false_alarm : float
        The chance that noise alone gives a source in the sector.
    time_limit : float, optional
        Seconds, after which the best answer so far is returned.
    carrier : float
        What a complex baseband recording was mixed down by. `band` is counted from it.

    Returns
    -------
    Directions

    Examples
    --------
    >>> ring = 0.6 * np.exp(2j * np.pi * np.arange(8) / 8)
    >>> sensors, rng = np.column_stack([ring.real, ring.imag]), np.random.default_rng(0)
    >>> angles = np.radians([-10, 15])
    >>> steering = np.exp(2j * np.pi * sensors @ [np.cos(angles), np.sin(angles)])
    >>> waves, noise = (rng.standard_normal((rows, 200, 2)) @ [1, 1j] for rows in (2, 8))
    >>> y = steering * [2, 1] @ waves + 0.1 * noise
    >>> directions(y, sensors, wavelength=1, azimuth=(-60, 60)).azimuths.round().tolist()
    [-10.0, 15.0]
    """
    clock = Clock(checks.seconds(time_limit))
    order = None if order is None else checks.integer("order", order, 0)
    false_alarm = checks.number("false_alarm", false_alarm, below=1)
    waves = {"wavelength": wavelength, "fs": fs, "speed": speed, "band": band, "carrier": carrier}
    array = read_array(y, azimuth, elevation, {"sensors": sensors, "response": response, **waves})
    request = Request(False, order, None, None, np.zeros((2, 2)), np.zeros(2, bool), False, false_alarm)
    with single_thread():
        search = ArraySearch(*observed(array), request, clock)
        if (order or 0) > search.most:
            raise bad_value(f"`order={order}` is more than these data can determine; the largest is {search.most}")
        fit = search.run()
        status = Status.time_limit if clock.expired else Status.solved
        if status is Status.solved and order not in (None, fit.sources.inside):
            raise bad_value(f"`order={order}` is more than the data show; the most found is {fit.sources.inside}")
        result, texts = report(search, fit, status), doubts(search, fit)
    for text in texts:
        warn(UserWarning(text))
    if status is Status.time_limit:
        warn(ConvergenceWarning(f"`time_limit={clock.limit:g}` s ran out before the search ended; raise it"))
    return replace(result, solve_time=clock.elapsed)
