"""What a search is given, and what it ends with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfs_admm._fit.record import Record
from mdfs_admm._fit.refit import Fit, Fitter
from mdfs_admm._model.request import Request
from mdfs_admm._noise.colour import Colour
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search import starts
from mdfs_admm._search.evidence import WHITE, Evidence
from mdfs_admm._search.moves import Moves


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same while one call searches."""

    request: Request
    clock: Clock
    most_lines: int
    convex: starts.Convex
    log: Callable[[str, Fit], None]
    stated: float = 0.0

    def moves(self, record: Record, colour: Colour = WHITE) -> Moves:
        return Moves(
            Fitter(record, self.clock, self.request.decays), Evidence(record, self.request, colour, self.stated)
        )


class Scene(NamedTuple):
    """`tones` lists the rows of each set of lines that together follow one wandering tone.

    Where the lines are impure, `listed` has the fewer that stand out from each other's skirts.
    """

    moves: Moves
    fit: Fit
    tones: tuple[np.ndarray, ...] = ()
    listed: "Scene | None" = None
