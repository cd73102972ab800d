"""The public calls that only evaluate a formula."""

import math
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.positions import read_places
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.points import point_rows
from mdfs_admm._core.model.toeplitz import from_lags
from mdfs_admm._core.model.tones import superpose, superpose_at
from mdfs_admm._core.runtime import memory

_LARGEST_EXPONENT = math.log(np.finfo(float).max)


def synthesize(
    frequencies: Any, amplitudes: Any, shape: Any = None, *, fs: Any = 1.0, decays: Any = None, positions: Any = None
) -> np.ndarray:
    """The signal `x(t) = Σ c exp((2πi f − decay)·t)`, on a grid with `t = k / fs` or at any positions.

    Parameters
    ----------
    frequencies : array_like, shape (r, d)
        A flat list serves in 1-D.
    amplitudes : array_like, shape (r,) or (r, snapshots)
        At the first sample, or the smallest position of each axis. Snapshots become the last axis of the result.
    shape : int or tuple of int
        Beside `positions`, it is needed only where they have None for an axis.
    fs : float or sequence of float
        The sampling rate, for all axes or for each.
    decays : float or array_like, shape (r, d), optional
        In the units of `fs`. A negative one makes its line grow.
    positions : array_like or tuple, optional
        As in `solve`. A missing position gives NaN.

    Examples
    --------
    >>> synthesize([0.25], [2.0], 4).imag.round(12).tolist()
    [0.0, 2.0, 0.0, -2.0]
    >>> synthesize([0.5], [1.0], decays=[np.log(2)], positions=[10, 13, 11]).real.round(12).tolist()
    [1.0, -0.125, -0.5]
    """
    if positions is None:
        places, layout = None, checks.grid_shape(shape)
        rates = checks.rates(fs, layout)
    else:
        places, layout = read_places(positions, shape, fs)
        rates = np.ones(len(places))
    rows = point_rows("frequencies", frequencies, len(rates)) / rates
    damping = None if decays is None else checks.decay_rows(decays, rows.shape) / rates
    weights = np.atleast_1d(checks.finite("amplitudes", amplitudes))
    if weights.ndim > 2 or len(weights) != len(rows):
        raise bad_value(f"`amplitudes` has shape {weights.shape} for {len(rows)} frequencies; pass one per line")
    columns = weights if weights.ndim == 2 else weights[:, None]
    name = f"`shape={layout}`" if places is None else f"a signal at {math.prod(layout)} `positions`"
    memory.require(32.0 * math.prod(layout) * columns.shape[1], name, "pass a smaller grid", columns.shape[1])
    spans = np.array(layout) - 1 if places is None else np.nanmax(places, axis=1)
    if damping is not None and (np.maximum(-damping, 0) @ spans > _LARGEST_EXPONENT).any():
        raise bad_value(f"`decays={checks.show(decays)}` makes a line grow past the range of doubles; check its sign")
    signal = (
        superpose(rows, columns, layout, damping) if places is None else superpose_at(rows, columns, places, damping)
    )
    return signal.reshape(layout + weights.shape[1:])


def toeplitz(B: Any) -> np.ndarray:
    """The multilevel Toeplitz matrix `T(m, n) = B(m − n)`, with rows and columns in C order.

    Parameters
    ----------
    B : array_like, shape (2·n₁ − 1, …, 2·n_d − 1)
        The lags, with lag 0 at the centre.

    Examples
    --------
    >>> toeplitz([3, 1, 2]).tolist()
    [[1, 3], [2, 1]]
    """
    lags = checks.finite("B", B)
    if lags.ndim == 0 or any(side % 2 == 0 for side in lags.shape):
        raise bad_value(
            f"`B` has shape {lags.shape}; pass an odd length 2n − 1 on every axis, with lag 0 at the centre"
        )
    return from_lags(lags)


def tau_for(noise: float, samples: int) -> float:
    """The `tau` at which noise alone rarely makes a line.

    It is `σ (1 + 1/ln m) √(m ln m + m ln(4π ln m))`, which bounds the expected peak of the noise's spectrum.

    Parameters
    ----------
    noise : float
        The standard deviation σ of each complex sample.
    samples : int
        The number m of observed samples, at least 2.

    Examples
    --------
    >>> round(tau_for(0.1, 64), 3)
    2.827
    """
    sigma = checks.number("noise", noise, allow_zero=True)
    count = checks.integer("samples", samples, 2)
    log = math.log(count)
    return sigma * (1 + 1 / log) * math.sqrt(count * (log + math.log(4 * math.pi * log)))
