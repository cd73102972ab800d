"""The last check: no peak of the residual in the prior stands over the local floor, and every line there does."""

from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._engine.search.births import birth, lines_at, peaks
from mdfs_admm._engine.search.candidate import Candidate

# The floor moves a little with every line. So a fault is one that misses its threshold by this factor.
_TOLERANCE = 2.0


class Fault(NamedTuple):
    """A peak that `is_left` in the residual, or else a line that is too weak."""

    line: Model
    is_left: bool


NO_FAULTS: tuple[Fault, ...] = ()


def left_peak(best: Candidate) -> Model | None:
    """The one in the prior that would gain most as a line, if that is well over its threshold."""
    scorer = best.scorer
    if not scorer.geometry.has_scan:
        return None
    highest = float(scorer.normalised(best.spectrum).power.max()) * scorer.penalties.worth * 2 / scorer.parts
    if scorer.local.is_flat and highest < scorer.penalties.line * best.unit:
        return None
    lines = lines_at(scorer, *peaks(best, best.spectrum, 1))
    if (move := birth(best, lines[lines.boxes != OUTSIDE])) is None:
        return None
    offer = best.offer(move)
    return move.added if offer.gain > _TOLERANCE * (offer.gain - offer.surplus) else None


def faults_of(best: Candidate) -> tuple[Fault, ...]:
    """The worst of each kind. A given order overrules the floor, and an exact fit has none."""
    if best.scorer.request.order is not None or best.is_exact:
        return NO_FAULTS
    best = best.scored(best.scorer.penalties.worth, best.local)
    faults = () if (line := left_peak(best)) is None else (Fault(line, True),)
    margins = np.where(best.model.boxes == OUTSIDE, np.inf, best.margins)
    if margins.min(initial=np.inf) * _TOLERANCE < 1:
        return (*faults, Fault(best.model[[margins.argmin()]], False))
    return faults
