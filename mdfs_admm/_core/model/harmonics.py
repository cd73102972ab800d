"""Which multiples of a fundamental are lines, and where the fundamental may lie."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.errors import warn
from mdfs_admm._core.model.prior import Prior, wrap

# Two multiples that are fewer bins apart than this cannot both be given an amplitude.
_COINCIDENT = 0.4


@dataclass(frozen=True, eq=False)
class Harmonics:
    """`prior` is that of the fundamentals. The series has `length` samples, and its spectrum may be `periodic`."""

    multiples: np.ndarray
    prior: Prior
    length: int
    periodic: bool

    @property
    def lowest(self) -> int:
        """The place of the multiple that stands for all."""
        return int(self.multiples.argmin())

    def fundamentals(self, frequency: float, real: bool, slack: float) -> list[tuple[float, int, int]]:
        """All, within `slack` bins of the prior, that have a multiple at this frequency; with it, and with their boxes.

        The multiple is negative where it is the mirror image that falls there.
        """
        found, margin = [], slack / self.length
        for box, (centre, width) in enumerate(zip(self.prior.centre[:, 0], self.prior.width[:, 0], strict=True)):
            low, high = (0.0, 0.5) if real and width == 1 else (centre - width / 2, centre + width / 2)
            for multiple in np.sort(self.multiples).tolist():
                for sign in (1, -1)[: 1 + real]:
                    first, last = (
                        end - sign * frequency for end in (multiple * low - margin, multiple * high + margin)
                    )
                    for turn in range(int(np.ceil(first)), int(np.floor(last)) + 1):
                        if self.periodic or turn == 0:
                            found.append(((sign * frequency + turn) / multiple, sign * multiple, box))
        return found

    def distinct(self, fundamentals: np.ndarray, real: bool) -> np.ndarray:
        """For the last fundamental: which multiples do not alias onto a lower one, an earlier fundamental's, or their
        own mirror image. The lowest always stays.
        """
        places = np.outer(fundamentals, self.multiples).ravel()
        own, ranks = places[-len(self.multiples) :, None], np.zeros(len(places))
        ranks[-len(own) :] = self.multiples
        is_hidden = (np.abs(wrap(own - places)) * self.length < _COINCIDENT) & (ranks < self.multiples[:, None])
        if real:
            is_hidden |= (np.abs(wrap(own + places)) * self.length < _COINCIDENT) & (ranks <= self.multiples[:, None])
        kept = ~is_hidden.any(axis=1)
        kept[self.lowest] = True
        return kept

    def warn_of(self, left_out: np.ndarray) -> None:
        """`left_out` marks multiples."""
        if left_out.any():
            warn(
                UserWarning(
                    f"of `harmonics`, {self.multiples[left_out].tolist()} alias onto another multiple or a mirror "
                    "image, and are left out with amplitude 0; sample faster or for longer to tell them apart"
                )
            )
