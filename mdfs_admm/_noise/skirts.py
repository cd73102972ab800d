"""The noise that strong lines bring with them, where they are not pure.

No real line is quite a tone or a Lorentzian. Far enough above the noise, what it has besides fits as a train of ever
fainter neighbours. Where a scene shows such a train, every line gets a skirt in proportion to its power.
"""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._model.prior import wrap

# A neighbour within a line's skirt must explain this share of that line's energy.
IMPURITY = 0.03
# The skirt has fallen to a half at this many bins, or widths, from the line.
REACH = 2.0
# Two lines this many bins apart, or less, can mimic any impurity. Each must then explain that many times more.
SPLIT, SPLIT_FACTOR = 1.0, 4.0


@dataclass(frozen=True, eq=False)
class Skirts:
    """A row for each line: its frequencies, its resolution on each axis, and the energy of the signal there."""

    centres: np.ndarray
    widths: np.ndarray
    energies: np.ndarray
    variance: float = 0.0  # what the fit with the train left in each real number
    ring_down: bool = False  # whether most of the energy is in lines that decay, which a decay then need not prove

    def each(self, points: np.ndarray) -> np.ndarray:
        """The energy that a neighbour must explain, for each point and line."""
        squares = ((wrap(points[:, None] - self.centres) / (REACH * self.widths)) ** 2).sum(axis=2)
        return IMPURITY * self.energies / (1 + squares)

    def on_grid(self, nodes: list[np.ndarray]) -> np.ndarray:
        """At every combination of the nodes, roughly: the highest few skirts serve to show where to look."""
        highest = np.zeros([len(own) for own in nodes], np.float32)
        for line in np.argsort(-self.energies, kind="stable")[:4]:
            squares = np.ones((), np.float32)
            for own, centre, width in zip(nodes, self.centres[line], self.widths[line], strict=True):
                squares = np.add.outer(squares, (wrap(own - centre) / (REACH * width)).astype(np.float32) ** 2)
            np.maximum(highest, np.float32(IMPURITY * self.energies[line]) / squares, out=highest)
        return highest

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.each(points).max(axis=1, initial=0)
