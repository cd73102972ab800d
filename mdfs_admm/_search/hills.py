"""The hills that the floor has in the prior. They may be noise, or many close lines, or one wandering tone."""

import math
from typing import NamedTuple

import numpy as np

from mdfs_admm._model.prior import wrap
from mdfs_admm._search.evidence import Evidence

# A hill rises at least this many times above the floor beside it. Its sides end where it has fallen that far.
_LOWEST, _HIGHEST = 3.0, 300.0


class Hill(NamedTuple):
    """`low` and `high` are its sides on one axis. It `is_isolated` if it has all but ended where the prior does."""

    summit: float
    low: float
    high: float
    bins: int
    is_isolated: bool


def hills(evidence: Evidence) -> list[Hill]:
    """Those on the axis where the floor varies most, highest first."""
    prior, profiles = evidence.problem.prior, evidence.colour.floor.profiles
    if not profiles:
        return []
    profile = max(profiles, key=lambda profile: np.ptp(profile.values))
    nodes, values, axis = profile.nodes, profile.values, profile.axis
    length = evidence.record.lengths[axis]
    offsets = np.min(
        [np.abs(wrap(sign * nodes[:, None] - prior.centre[:, axis])) for sign in (1, -1)[: 1 + profile.even]], axis=0
    )
    beyond = (offsets - prior.width[:, axis] / 2).min(axis=1) * length
    across = np.delete(np.maximum(evidence.sides, 1), axis, axis=1).prod(axis=1).max()
    padded = np.r_[np.inf if profile.even and nodes[0] * length < 8 else -np.inf, values, -np.inf]
    is_high = (beyond <= 1) & (values >= values.min() + math.log(_LOWEST))
    summits = np.flatnonzero(is_high & (values >= padded[:-2]) & (values > padded[2:]))
    found: list[Hill] = []
    for summit in summits[np.argsort(-values[summits], kind="stable")]:
        higher = np.flatnonzero(values > values[summit])
        first, last = higher[higher < summit].max(initial=0), higher[higher > summit].min(initial=len(nodes) - 1)
        sides = [values[first : summit + 1], values[summit : last + 1]]
        base = max((side.min() for side in sides if len(side) > 1), default=values[summit])
        foot = max(base + math.log(_LOWEST), values[summit] - math.log(_HIGHEST))
        if foot > values[summit] or any(hill.low <= nodes[summit] <= hill.high for hill in found):
            continue
        below = np.flatnonzero(values < foot)
        first, last = below[below < summit].max(initial=0), below[below > summit].min(initial=len(nodes) - 1)
        inside = nodes[first : last + 1][beyond[first : last + 1] <= 1]
        spill = values[first : last + 1][beyond[first : last + 1] > 8].max(initial=-np.inf)
        bins = int((np.ptp(inside) * length + 1) * across)
        found.append(
            Hill(nodes[summit], nodes[first], nodes[last], bins, bool(spill < values[summit] - math.log(_HIGHEST / 10)))
        )
    return found
