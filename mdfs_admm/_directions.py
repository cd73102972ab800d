"""`directions`: degrees from an array, narrowband or wideband."""

from dataclasses import replace
from typing import Any

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.directions import read_array, read_search
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import ConvergenceWarning, Status, bad_value, warn
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._estimators.arrays.doubts import doubts
from mdfs_admm._estimators.arrays.observe import observed
from mdfs_admm._estimators.arrays.report import report
from mdfs_admm._estimators.arrays.search import ArraySearch


def directions(
    y: Any,
    sensors: Any = None,
    *,
    wavelength: float | None = None,
    response: Any = None,
    fs: float | None = None,
    speed: Any = None,
    band: Any = None,
    azimuth: Any = None,
    elevation: Any = 0,
    order: int | None = None,
    false_alarm: float = 1e-3,
    time_limit: float | None = None,
    carrier: float = 0.0,
    distance: Any = None,
) -> Directions:
    """Find the sources that an array receives: their number, directions in degrees, and standard errors.

    Sources may be close, coherent, or more than the sensors. Ambient noise, wild or oversampled snapshots, offsets and
    small errors in the sensors' responses are found from the data, and widen the errors. A direction that the array
    cannot tell from another is named in a warning.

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
    fs : float, optional
        The rate of a wideband recording.
    speed : float or (low, high), optional
        That of the recording's waves. A pair makes each source's speed across the array an unknown.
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
    distance : float or (low, high), optional
        From the sensors' mean position, in their unit. A pair, whose upper end may be infinite, makes each source's
        distance an unknown. By default sources are far.

    Returns
    -------
    Directions

    Examples
    --------
    >>> import numpy as np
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
    order, false_alarm = read_search(order, false_alarm)
    given = {"sensors": sensors, "response": response, "azimuth": azimuth, "elevation": elevation, "distance": distance}
    array = read_array(
        y, given | {"wavelength": wavelength, "fs": fs, "speed": speed, "band": band, "carrier": carrier}
    )
    with single_thread():
        search = ArraySearch(*observed(array, clock), clock, order, false_alarm)
        if (order or 0) > search.most:
            raise bad_value(f"`order={order}` is more than these data can determine; the largest is {search.most}")
        fit = search.run()
        status = Status.time_limit if clock.expired else Status.solved
        if status is Status.solved and order not in (None, fit.sources.inside):
            raise bad_value(f"`order={order}` is more than the data show; the most found is {fit.sources.inside}")
        result, texts = report(array, search, fit, status), doubts(array, search, fit)
    for text in texts:
        warn(UserWarning(text))
    if status is Status.time_limit:
        warn(ConvergenceWarning(f"`time_limit={clock.limit:g}` s ran out before the search ended; raise it"))
    return replace(result, solve_time=clock.elapsed)
