"""Where the baseline of a series jumps: looked for in the samples, and in what the lines leave of them."""

import math

import numpy as np

from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix
from mdfs_admm._noise.jumps import find_jumps
from mdfs_admm._noise.outliers import MANY_SNAPSHOTS
from mdfs_admm._search.finding import Finding, lines_signal
from mdfs_admm._search.moves import stiff_degree

# Jumps end a zoom, and each is a stored column. In longer series the floor stands for them.
_LONGEST = 100_000


class Levels:
    """No scale is below `least`. `outliers` are those that the samples show before any fit."""

    def __init__(self, problem: Problem, real: bool, least: float, outliers: np.ndarray) -> None:
        self._problem, self._real, self._least, self._outliers = problem, real, least, outliers
        sampling = problem.sampling
        is_series = len(problem.shape) == 1 and not isinstance(sampling, Matrix) and sampling.weights is None
        is_possible = is_series and problem.snapshots < MANY_SNAPSHOTS and sampling.count <= _LONGEST
        # More jumps than this may be the edges of a wave in the prior.
        self._most = math.ceil(stiff_degree(problem, real) / 4) if is_possible else 0

    def _jumps(self, values: np.ndarray, outliers: np.ndarray) -> tuple[float, ...]:
        assert not isinstance(self._problem.sampling, Matrix)
        (times,), rows = self._problem.sampling.coordinates, np.flatnonzero(~outliers.any(axis=1))
        rows = rows[np.argsort(times[rows], kind="stable")]
        series = values[rows].real if self._real else values[rows]
        return find_jumps(series, times[rows], self._real, self._least, self._most)

    def first_jumps(self) -> tuple[float, ...]:
        return self._jumps(self._problem.values, self._outliers) if self._most else ()

    def jumps_beside(self, finding: Finding, outliers: np.ndarray) -> tuple[float, ...]:
        """Lines that decay fast may stand for a jump and make outliers of its edge, so those are also left in."""
        if not self._most:
            return ()
        problem, model = self._problem, finding.model

        def without(lines: np.ndarray) -> np.ndarray:
            signal = lines_signal(problem.sampling, model[lines], finding.amplitudes[lines], self._real)
            return problem.values - problem.sampling.apply(signal)

        beyond, steady = finding.beyond_trend, np.abs(model.decays[:, 0]) * problem.shape[0] < 1
        jumps = () if steady.all() else self._jumps(without(beyond & steady), outliers & self._outliers)
        return jumps or self._jumps(without(beyond), outliers)
