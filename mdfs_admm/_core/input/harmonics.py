"""Read `harmonics`, and widen the prior to hold every multiple."""

import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.harmonics import Harmonics
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points

# Each multiple is a column of every fit, and a band of the search.
_MOST = 200
_FORM = "pass distinct positive integers, such as [1, 3, 5]"


def read_multiples(harmonics: Any) -> np.ndarray | None:
    if harmonics is None:
        return None
    shown = f"`harmonics={checks.show(harmonics)}`"
    harmonics = harmonics.tolist() if isinstance(harmonics, np.ndarray) else harmonics
    if isinstance(harmonics, str | bytes) or not isinstance(harmonics, Collection):
        raise bad_type(f"{shown} is not a list of multiples; {_FORM}")
    if not 0 < len(harmonics) <= _MOST:
        raise bad_value(f"{shown} has {len(harmonics)} multiples; pass from 1 to {_MOST}")
    if not all(isinstance(multiple, numbers.Real) and not isinstance(multiple, bool) for multiple in harmonics):
        raise bad_type(f"{shown} holds something that is no number; {_FORM}")
    if not all(1 <= multiple <= 10_000 and multiple % 1 == 0 for multiple in harmonics):
        raise bad_value(f"{shown} is out of range; {_FORM}, up to 10000")
    if len(set(harmonics)) < len(harmonics):
        raise bad_value(f"{shown} repeats a multiple; {_FORM}")
    return np.array(list(harmonics), np.intp)


def read_harmonic_problem(
    read: Callable[[Any], tuple[Samples, Prior]], intervals: Any, harmonics: Any
) -> tuple[Samples, Prior, Harmonics | None]:
    """`read` gives the samples and the prior for some intervals. The prior here has a box per multiple and band."""
    (samples, prior), multiples = read(intervals), read_multiples(harmonics)
    if multiples is None:
        return samples, prior, None
    if len(samples.shape) > 1:
        raise bad_value(
            f"`harmonics` need a series, and the samples have shape {samples.shape}; "
            "pass one axis, or name the other as `snapshot_axis`"
        )
    low, high = (
        np.outer(multiples, (prior.centre + side * prior.width) * prior.rates).reshape(-1, 1) for side in (-0.5, 0.5)
    )
    rates = prior.rates
    if isinstance(samples.sampling, Points):  # the units of an uneven axis follow from its bands
        samples, wide = read([[*zip(low[:, 0].tolist(), high[:, 0].tolist(), strict=True)]])
        rates = wide.rates
    own = Prior(prior.low, prior.high, rates)
    periodic = not isinstance(samples.sampling, Points)
    return samples, Prior(low, high, rates), Harmonics(multiples, own, samples.shape[0], periodic)
