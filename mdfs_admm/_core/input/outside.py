"""Read `outside` of solve: the prior gains a last box, which holds all the others at a higher cost."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.sampling import Points, Sampling

# An uneven axis has no period. It is widened on each side by this share of the prior's extent, or by this many bins.
_MARGIN, _LEAST_BINS = 0.5, 2.0


def read_cost(outside: Any) -> float | None:
    """None for a prior that does not give way."""
    if outside is None:
        return None
    accepted = "pass the cost of a line outside the prior, a number ≥ 1 such as 2, or None to allow no such line"
    if not checks.is_number(outside):
        raise bad_type(f"`outside={checks.show(outside)}` is not a cost; {accepted}")
    if not outside >= 1:
        raise bad_value(f"`outside={outside}` is out of range; {accepted}")
    return None if outside == math.inf else float(outside)


def surroundings(prior: Prior, sampling: Sampling) -> list[tuple[float, float]]:
    """A band for each axis, in the user's units: a whole period, which is signed if a band on that axis is."""
    bands = []
    for axis, (length, rate) in enumerate(zip(sampling.shape, prior.rates.tolist(), strict=True)):
        low, high = prior.low[:, axis], prior.high[:, axis]
        if length == 1:
            bands.append((low[0], high[0]))
        elif isinstance(sampling, Points) and sampling.uneven[axis]:
            margin = max(_MARGIN * (high.max() - low.min()), _LEAST_BINS * rate / length)
            bands.append((low.min() - margin, high.max() + margin))
        elif min(low.min(), high.min()) < 0:
            bands.append((-rate / 2, rate / 2))
        else:
            bands.append((0.0, rate))
    return bands


def softened(prior: Prior, bands: list[tuple[float, float]], cost: float) -> Prior:
    low, high = np.transpose(bands)
    return replace(prior, low=np.vstack([prior.low, low]), high=np.vstack([prior.high, high]), outside=cost)
