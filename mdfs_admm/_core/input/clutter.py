"""Read `clutter`, which has the form of `intervals`."""

from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.runtime.marks import marked, marked_text


def read_clutter(clutter: Any, samples: Samples, rates: np.ndarray) -> Prior | None:
    """Its boxes, in the units of a prior with these `rates`."""
    if clutter is None:
        return None
    try:
        boxes = read_prior(clutter, samples.shape, rates)
    except (TypeError, ValueError) as error:
        raise marked(type(error)(marked_text(error).replace("intervals", "clutter")), "clutter") from None
    if boxes.holds_everything(samples.shape):
        raise bad_value(
            f"`clutter={checks.show(clutter)}` holds every frequency; pass a band, such as (-0.01, 0.01), on some axis"
        )
    if isinstance(samples.sampling, Points) and ((boxes.low > boxes.high) & samples.sampling.uneven).any():
        raise bad_value(
            f"`clutter={checks.show(clutter)}` wraps around on an axis that has `positions`; pass low ≤ high"
        )
    return boxes
