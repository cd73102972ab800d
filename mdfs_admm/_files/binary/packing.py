"""Fill values and scale factors, as the netCDF and CF conventions define them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..containers import text_of


def unpacked(stored: np.ndarray, attributes: Mapping[str, Any], default_fill: Any = None) -> np.ndarray:
    """The physical values, with NaN for missing ones. Missing values and limits are in the stored units."""
    if stored.dtype.kind not in "iufc":
        return stored
    kind = stored.dtype
    if kind.kind == "i" and text_of(attributes, "_Unsigned").lower() == "true":
        stored = stored.view(kind.str.replace("i", "u"))

    def numbers(name: str, default: Any = None) -> np.ndarray:
        value = np.ravel(attributes.get(name, [] if default is None else default))
        return value if value.dtype.kind in "iufc" else np.zeros(0)

    def limits(name: str, default: Any = None) -> np.ndarray:
        value = numbers(name, default)
        # A double such as 1e20 must be rounded as the data were. Unsigned limits are stored signed too.
        return value.astype(kind).view(stored.dtype) if kind.kind in "fc" or stored.dtype != kind else value

    # Every value of a byte may be data, so the conventions give it no default.
    fills = limits("_FillValue", default_fill if kind.itemsize > 1 else None)
    missing = np.isin(stored, fills) | np.isin(stored, limits("missing_value"))
    for low in (*limits("valid_min")[:1], *limits("valid_range")[:1]):
        missing |= stored < low
    for high in (*limits("valid_max")[:1], *limits("valid_range")[1:2]):
        missing |= stored > high
    scale, offset = numbers("scale_factor"), numbers("add_offset")
    if scale.size or offset.size:
        stored = stored.astype(np.result_type(stored, float)) * np.prod(scale[:1]) + np.sum(offset[:1])
    return np.where(missing, np.nan, stored) if missing.any() else stored
