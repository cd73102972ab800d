"""How exactly the input is known: from its dtype, or from the digits that it was once written with."""

import numpy as np

DOUBLE = float(np.finfo(float).eps)
SINGLE = float(np.finfo(np.float32).eps)
# Added to a divisor or under a logarithm that may be zero. It changes no other value.
TINY = 1e-300
# The RMS width of an even spread over an interval is its length over this.
ROOT_TWELVE = 12**0.5
# Fewer digits than this are noise, or round numbers that mean what they say; more are as good as doubles.
_DIGITS = range(5, 14)
# A fit is exact within this many times the precision.
SLACK = 5.0
# So many rows show the step of the values.
_LOOKED_AT = 20_000
# So many values show their digits, and at least that many must lie well within the range of singles.
_PROBED, _FEWEST, _RANGE = 256, 4, 1e30
# The bits of a single's mantissa. Values that need at most the second number are round ones.
_SINGLE_BITS, _ROUND_BITS = 24, 20
# The RMS error of rounding, in units of the last digit.
_RMS_ROUNDING = 0.3


def of_dtype(dtype: np.dtype) -> float:
    return max(DOUBLE, float(np.finfo(dtype).eps)) if dtype.kind in "fc" else DOUBLE


def beside_offset(values: np.ndarray, precision: float) -> float:
    """The relative error of values that are mostly an offset, whose own digits are exact.

    What varies has the stated `precision`. Rounding to a step q adds an error of q/√12, whatever the offset.
    """
    some = values[:: 1 + len(values) // _LOOKED_AT]
    size, spread = np.sqrt(np.mean(np.abs(some) ** 2)), np.sqrt(np.mean(np.abs(some - some.mean(axis=0)) ** 2))
    if precision <= DOUBLE or not 0 < 2 * spread < size:
        return precision
    parts = [part for part in (some.real, some.imag) if np.ptp(part)]
    steps = np.array([np.diff(np.unique(part)).min() for part in parts])
    rounding = float(np.linalg.norm(steps)) / ROOT_TWELVE / SLACK
    return max(DOUBLE, min(precision, float(np.hypot(precision * spread, rounding) / size)))


def of_values(values: np.ndarray) -> float:
    """The relative rounding error of doubles that passed through single precision or through text."""
    parts = np.ascontiguousarray(values.ravel()[:_PROBED], dtype=complex).view(float)
    parts = np.abs(parts[(np.abs(parts) > 1 / _RANGE) & (np.abs(parts) < _RANGE)])
    if len(parts) < _FEWEST:
        return DOUBLE
    binary = np.frexp(parts)[0]
    if not (binary * 2.0**_SINGLE_BITS % 1).any():
        return SINGLE if (binary * 2.0**_ROUND_BITS % 1).any() else DOUBLE
    decimal = parts / 10.0 ** np.floor(np.log10(parts))
    for digits in range(_DIGITS.start - 1, _DIGITS.stop):
        scaled = decimal * 10.0 ** (digits - 1)
        if (np.abs(scaled - np.rint(scaled)) <= 4 * DOUBLE * scaled).all():
            return _RMS_ROUNDING * 10.0 ** (1 - digits) if digits in _DIGITS else DOUBLE
    return DOUBLE
