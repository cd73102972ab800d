"""What `estimate` is asked for, in the package's units."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.prior import Prior


@dataclass(frozen=True, eq=False)
class Request:
    """`noise` is a white deviation that is known, and `deviations` those stated for each sample.

    `decays` has the least and the greatest decay per sample on each axis. Where `optional` is True a line is steady
    unless the data demand a decay; on the other axes every line has one in that range. `outside` allows lines
    beyond the prior, and `white` says that the noise is white and even. `clutter` has the boxes in which no line
    is sought.
    """

    real: bool
    order: int | None
    noise: float | None
    deviations: np.ndarray | None
    decays: np.ndarray
    optional: np.ndarray
    outliers: bool
    false_alarm: float
    outside: bool = True
    white: bool = False
    clutter: Prior | None = None

    @property
    def forced(self) -> np.ndarray:
        """The axes on which every line has a decay to be found."""
        return ~self.optional & (self.decays[0] < self.decays[1])

    @property
    def least_decays(self) -> np.ndarray:
        """Those nearest to zero."""
        return np.clip(0.0, *self.decays)
