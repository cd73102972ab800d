"""The stretch of each frequency axis that a picture shows, and where lines and bands fall in it."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._core.model.prior import Prior
from mdfs_admm.plot._labels import Labels

# Around the prior the picture shows this share of its width, and at least a main lobe of this many bins.
_MARGIN = 0.25
_LOBE = 1.0
# Without a zoom, an axis that has no period shows this many margins.
_WIDE = 8


@dataclass(frozen=True, eq=False)
class PlotView:
    """Axis i runs from `start[i]` to `stop[i]`, in the user's units. An axis that is not drawn has one point.

    An `uneven` axis has no period, and its rate is only a scale.
    """

    prior: Prior
    start: np.ndarray
    stop: np.ndarray
    uneven: np.ndarray
    labels: Labels

    @classmethod
    def around(
        cls,
        prior: Prior,
        shape: tuple[int, ...],
        labels: Labels,
        *,
        zoom: bool,
        lobe: bool = True,
        uneven: tuple[bool, ...] | bool = False,
    ) -> "PlotView":
        rates, wraps = prior.rates, (prior.low > prior.high).any(axis=0)
        # A wrapped band is shown in one piece: the axis runs on from its low end, past the end of the period.
        first = np.where(prior.low > prior.high, prior.low, np.inf).min(axis=0)
        lows = prior.low + rates * (wraps & (prior.low < first))
        highs = prior.high + rates * (wraps & ((prior.low < first) | (prior.low > prior.high)))
        low, high = lows.min(axis=0), highs.max(axis=0)
        span = high - low
        close = np.maximum(_MARGIN * span, _LOBE * rates / np.array(shape) * (lobe | (span == 0)))
        periodic = np.clip((rates - span) / 2, 0, close if zoom else rates)
        margin = np.where(uneven, close if zoom else _WIDE * close, periodic)
        start, stop = low - margin, high + margin
        # A whole period is the usual one, [0, fs] or [−fs/2, fs/2], wherever that holds the bands.
        origin = np.where(low < 0, -rates / 2, 0.0)
        usual = np.isclose((stop - start) / rates, 1) & (origin <= low) & (high <= origin + rates)
        usual &= np.logical_not(uneven)
        start, stop = np.where(usual, origin, start), np.where(usual, origin + rates, stop)
        known = span == 0
        if known.all():
            known[np.argmax(shape)] = False
        return cls(
            prior, np.where(known, low, start), np.where(known, low, stop), np.broadcast_to(uneven, len(shape)), labels
        )

    def one_sided(self) -> "PlotView":
        """Without the mirror half of a real series' spectrum, unless the prior asks for it."""
        prior, half = self.prior, self.prior.rates / 2
        within = (prior.low >= 0) & (prior.low <= prior.high) & ((prior.high <= half) | (prior.width == 1))
        if len(half) > 1 or not within.all():
            return self
        return replace(
            self, start=np.maximum(self.start, 0), stop=np.where(self.uneven, self.stop, np.minimum(self.stop, half))
        )

    @property
    def drawn(self) -> list[int]:
        return np.flatnonzero(self.stop > self.start).tolist()

    @property
    def panels(self) -> list[tuple[int, ...]]:
        """The axes that each panel shows."""
        return list(itertools.combinations(self.drawn, min(2, len(self.drawn))))

    def seam(self, axis: int) -> float | None:
        """Where the frequencies of a wrapped band drop by a period, as results report them."""
        low, high, rate = self.prior.low[:, axis], self.prior.high[:, axis], float(self.prior.rates[axis])
        if not (low > high).any():
            return None
        return rate / 2 if (high[low > high] < 0).any() else rate

    def place(self, frequencies: np.ndarray) -> np.ndarray:
        """Move what is out of view by whole periods, to the nearest place."""
        rates = self.prior.rates
        turns = np.rint((frequencies - (self.start + self.stop) / 2) / rates) * ~self.uneven
        return np.where(
            (self.start <= frequencies) & (frequencies <= self.stop), frequencies, frequencies - turns * rates
        )

    def shows(self, placed: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce(((self.start <= placed) & (placed <= self.stop))[:, self.drawn], axis=1)

    def pieces(self, box: int, axis: int) -> list[tuple[float, float]]:
        """A box's band as it appears in view: a wrapped band has two pieces."""
        start, stop, rate = self.start[axis], self.stop[axis], self.prior.rates[axis]
        low, width = self.prior.low[box, axis], self.prior.width[box, axis] * rate
        if width >= rate:
            return [(start, stop)]
        turns = np.arange(np.floor((start - low - width) / rate), np.ceil((stop - low) / rate) + 1)
        ends = [
            (max(start, first), min(stop, first + width))
            for first in ([low] if self.uneven[axis] else low + rate * turns)
        ]
        return [(left, right) for left, right in ends if left < right or (left == right and width == 0)]
