"""Anderson acceleration (type II) of a fixed-point iteration, with a safeguard."""

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._core.runtime.jit import lean_kernel

# A longer memory saves iterations, and on a large state costs more than it saves.
_LONG_MEMORY, _SHORT_MEMORY, _LARGE_STATE = 20, 10, 200_000
# Relative Tikhonov weight: keeps the small least-squares problem solvable when steps are parallel.
_REGULARISATION = 1e-10
# An accelerated point is given up if its residual exceeds the last one's by this factor.
_SAFEGUARD = 2.0


@lean_kernel
def _remember(
    state: np.ndarray,
    step: np.ndarray,
    plain: np.ndarray,
    last_step: np.ndarray,
    moves: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Take the plain step, and store how it and its end point differ from the last ones."""
    for i in range(len(state)):
        end = state[i] + step[i]
        moves[i], changes[i] = end - plain[i], step[i] - last_step[i]
        state[i], plain[i], last_step[i] = end, end, step[i]


def memory_for(size: int) -> int:
    return _LONG_MEMORY if size < _LARGE_STATE else _SHORT_MEMORY


class Anderson:
    def __init__(self, size: int) -> None:
        self._memory = memory = memory_for(size)
        self._moves = np.zeros((memory, size))
        self._changes = np.zeros((memory, size))
        self._gram = np.zeros((memory, memory))
        self._overlaps = np.zeros(memory)
        self._plain, self._last_step = np.zeros(size), np.zeros(size)
        self.reset()

    def reset(self) -> None:
        self._seen = 0
        self._last_norm = np.inf

    def advance(self, state: np.ndarray, step: np.ndarray, norm: float) -> None:
        """Move `state` on, given its plain `step` and that step's `norm`."""
        if self._seen > 1 and not norm <= _SAFEGUARD * self._last_norm:
            state[:] = self._plain
            self.reset()
            return
        slot, count = (self._seen - 1) % self._memory, min(self._seen, self._memory)
        _remember(state, step, self._plain, self._last_step, self._moves[slot], self._changes[slot])
        self._seen, self._last_norm = self._seen + 1, norm
        if count == 0:
            return
        changes = self._changes[:count]
        overlaps = changes @ step
        # The newest change is this step less the last, so its products follow from the two sets of overlaps.
        column = overlaps - self._overlaps[:count]
        column[slot] = changes[slot] @ changes[slot]
        self._gram[slot, :count] = self._gram[:count, slot] = column
        self._overlaps[:count] = overlaps
        gram = self._gram[:count, :count].copy()
        gram.flat[:: count + 1] += _REGULARISATION * (gram.trace() + norm**2)
        _, weights, info = lapack.dposv(gram, overlaps)
        if info == 0:
            state -= weights @ self._moves[:count]
