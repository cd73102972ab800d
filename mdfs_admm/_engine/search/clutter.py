"""A search beside clutter, whose strength is known only once the lines are."""

from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.prior import ROUNDING
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.compare import at_own_floor
from mdfs_admm._engine.search.fitted import FINAL, Move
from mdfs_admm._engine.search.score import SearchRecord
from mdfs_admm._engine.search.starts import search


def search_beside_clutter(record: SearchRecord) -> Candidate:
    """As `search`. A line that ends up in the clutter's boxes is part of the clutter."""
    best = search(record)
    if record.clutter is None:
        return best
    revised = best.scorer.noise.clutter.revised(best.without_outliers, best.variance)
    if revised is not None and not record.setting.clock.expired:
        best = search(replace(record, clutter=revised))
    distances = homes(record.clutter.spans.boxes, best.model.frequencies, best.scorer.real)[2]
    if not (distances <= ROUNDING).any():
        return best
    return at_own_floor(best.after(Move(np.flatnonzero(distances <= ROUNDING), best.model[:0])).converged(FINAL))
