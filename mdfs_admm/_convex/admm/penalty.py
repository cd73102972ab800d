"""The penalty ρ, adapted rarely and never from the clock.

Slow stretches of ADMM are drifts: either the blocks or their multipliers travel far at a small residual.
Balancing the residuals cannot tell which. Comparing the distances travelled can, so ρ moves towards
‖Δ multipliers‖ / ‖Δ blocks‖, at which both would arrive together.
"""

import numpy as np

# The blocks grow with their order while the multipliers do not: the first ρ is this over the largest order.
_FIRST = 2.0
# The distances are measured over this many iterations, a few Anderson memories.
WINDOW = 40
# ρ moves by this power of the ratio, so that one odd window does little harm.
_DAMPING = 0.6
_TARGET = 0.7
# A change costs the acceleration its memory: small ones are not worth it, large ones overshoot.
_SMALLEST_CHANGE = 1.5
_LARGEST_CHANGE = 10.0
# Once one side has arrived, the ratio says nothing. ρ then stops short of starving the other side's residual.
_IMBALANCE = 1000.0


def first_penalty(order: int) -> float:
    return _FIRST / order


class Penalty:
    def __init__(self, value: float) -> None:
        self.value = value
        self._iterations = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def update(self, blocks: np.ndarray, slack: np.ndarray, finishing: bool) -> float:
        """Called every iteration with Y and Y − P. Returns the factor by which ρ has changed.

        `finishing` says that the gap and one residual meet the tolerance: then the residuals are balanced.
        """
        self._iterations += 1
        if self._iterations % WINDOW != WINDOW // 2:
            return 1.0
        last, self._last = self._last, (blocks.copy(), self.value * slack)
        if last is None:
            return 1.0
        primal, dual = np.linalg.norm(blocks - last[0]), np.linalg.norm(slack - last[1] / self.value)
        if not (primal > 0 and dual > 0 and blocks.any() and slack.any()):
            return 1.0
        balance = np.linalg.norm(slack) / np.linalg.norm(blocks)
        change = np.clip((_TARGET * dual / primal) ** _DAMPING, balance / _IMBALANCE, balance * _IMBALANCE)
        change = float(np.clip(np.sqrt(balance) if finishing else change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE))
        if 1 / _SMALLEST_CHANGE < change < _SMALLEST_CHANGE:
            return 1.0
        self.value *= change
        return change
