"""Whether the data support one fit over a smaller one: a likelihood ratio against a false-alarm threshold."""

import math

import numpy as np
from scipy.special import gammainccinv

from mdfs_admm._fit.refit import OUTSIDE, Fit
from mdfs_admm._model.problem import Problem

# The chance that noise adds a line, in the prior and outside it. Next to a line it is a few times higher.
FALSE_ALARM_INSIDE = 1e-3
FALSE_ALARM_OUTSIDE = 5e-4
# Refits of close tones do not get below this relative residual, so no smaller one counts.
_EXACT = 1e-10
_TYPICAL_PEAK = 5.5


def _threshold(problem: Problem, widths: np.ndarray, false_alarm: float) -> float:
    """The height that the periodogram of noise exceeds on these boxes with the given chance.

    The expected number of peaks above T is about the tail probability times ∏(1 + L√(T/π)), where L is a
    band's length in units of the periodogram's correlation distance.
    """
    lengths = 2 * np.pi * widths * np.sqrt((np.array(problem.shape) ** 2 - 1) / 12)
    height = 1.0
    for _ in range(4):
        trials = float(np.prod(1 + lengths * math.sqrt(height / math.pi), axis=1).sum())
        height = float(gammainccinv(problem.snapshots, false_alarm / trials))
    return height


class Evidence:
    """Costs are squared norms of residuals; `noise` is the standard deviation per sample, if it is known."""

    def __init__(self, problem: Problem, real: bool, noise: float | None) -> None:
        self.problem, self.real, self._noise = problem, real, noise
        self._parts = 1 if real else 2
        self._numbers = problem.snapshots * (self._parts * problem.sampling.count - real)
        everywhere = (np.array(problem.shape) > 1).astype(float)[None]
        self._unknowns = 2 * problem.snapshots + (np.vstack([problem.prior.width, everywhere]) > 0).sum(axis=1)
        self.inside = _threshold(problem, problem.prior.width, FALSE_ALARM_INSIDE)
        self.outside = _threshold(problem, everywhere, FALSE_ALARM_OUTSIDE)
        self.floor = (max(_EXACT, 5 * problem.rounding) * problem.norm) ** 2

    @property
    def most_lines(self) -> int:
        """The most lines in the prior that leave fewer unknowns than there are real numbers in the data."""
        return max(0, int((self._numbers - 1) // self._unknowns[:OUTSIDE].max()))

    def freedom(self, boxes: np.ndarray) -> int:
        """Real numbers in the data, less the unknowns of lines in these boxes."""
        return self._numbers - int(self._unknowns[boxes].sum())

    def variance(self, fit: Fit) -> float:
        """Of the noise in one sample."""
        if self._noise is not None:
            return self._noise**2
        return self._parts * fit.misfit / max(1, self.freedom(fit.tones.boxes))

    def unit(self, fit: Fit) -> float:
        """The change of cost that is one unit of log-likelihood."""
        return max(2 * self.variance(fit) / self._parts, self.floor / self._numbers if self._numbers else 0, 1e-300)

    def is_exact(self, fit: Fit) -> bool:
        return fit.cost <= self.floor

    def penalty(self, fit: Fit) -> float:
        return fit.inside * self.inside + (len(fit) - fit.inside) * self.outside

    def gain(self, smaller: Fit, larger: Fit) -> float:
        """The log-likelihood that `larger` gains."""
        before, after = max(smaller.cost, self.floor), max(larger.cost, self.floor)
        if self._noise:
            return (before - after) / self.unit(larger)
        if after == self.floor < before:
            return math.inf
        return self.freedom(larger.tones.boxes) / 2 * math.log(before / after)

    def prefers(self, fit: Fit, other: Fit) -> bool:
        extra = self.penalty(fit) - self.penalty(other)
        if extra == 0:
            return fit.cost < other.cost
        return self.gain(other, fit) > extra if extra > 0 else self.gain(fit, other) <= -extra

    def is_promising(self, smaller: Fit, larger: Fit) -> bool:
        """Whether the extra lines gain more than lines fitted to noise would, if not yet enough.

        Each of many equal tones is hardly significant while the others count as noise. The highest peaks of
        noise lie about `_TYPICAL_PEAK` below the threshold, and on a whole grid they fall as they are used up.
        """
        extra = len(larger) - len(smaller)
        if extra <= 0 or self._noise:
            return False
        observed = min(1.0, self.problem.sampling.count / math.prod(self.problem.shape))
        margin = _TYPICAL_PEAK + observed * math.log(extra) / 2
        return self.gain(smaller, larger) > self.penalty(larger) - self.penalty(smaller) - extra * margin

    def best(self, fits: list[Fit]) -> Fit:
        """The simplest fit that no larger one beats."""
        chosen, *rest = sorted(fits, key=lambda fit: (self.penalty(fit), fit.cost))
        for fit in rest:
            if self.prefers(fit, chosen):
                chosen = fit
        return chosen
