"""A measured table of responses, as a Fourier series in azimuth that is cut where it reaches the table's noise."""

import math

import numpy as np

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.precision import ROOT_TWELVE, TINY
from mdfs_admm._estimators.arrays.manifold import AZIMUTH, Manifold

# A gap of more than this many usual steps, and of more than this share of a turn, is where the table ends.
_GAP_STEPS, _GAP_SHARE = 2.5, 1 / 12
# The relative misfit that a series may leave: if it needs nearly all of the table's columns, and if it needs half.
_TIGHT_MISFIT, _LOOSE_MISFIT = 0.03, 0.3
# No table is more exact than the first. Combinations of harmonics that its azimuths see less than that of are left out.
_EXACT, _UNSEEN = 1e-7, 1e-11
# Past twice the columns of a good fit and this many more, no better one follows.
_PATIENCE = 16
# In a null the phase turns fast, but tells little. So a response counts as at least this share of the mean power.
_NULL = 0.1


def _span(azimuths: np.ndarray) -> tuple[float, float]:
    turns = np.sort(azimuths % 1)
    gaps = np.diff(turns, append=turns[0] + 1)
    if gaps.max() <= max(_GAP_STEPS * np.median(gaps), _GAP_SHARE):
        return -math.inf, math.inf
    first = azimuths[np.argsort(azimuths % 1)[(gaps.argmax() + 1) % len(gaps)]]
    return first, first + 1 - gaps.max()


def _basis(azimuths: np.ndarray, order: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(azimuths, np.arange(-order, order + 1)))


def _cut(azimuths: np.ndarray, table: np.ndarray) -> tuple[int, int, float]:
    """The best order by Akaike's criterion, the columns that it uses up, and the mean square that it leaves.

    Arnoldi's process gives polynomials in exp(2πi·azimuth) that are orthonormal on any arc and at any steps.
    """
    count, turn = len(azimuths), np.exp(2j * np.pi * azimuths)
    basis, rest = np.empty((count, count), complex), table.copy()
    power, lowest, best, left = float(np.mean(np.abs(table) ** 2)), math.inf, 0, math.inf
    for used in range(1, count):
        vector = np.ones(count, complex) if used == 1 else basis[max(used - 3, 0)] * (turn if used % 2 else turn.conj())
        for _ in range(2):
            vector = vector - (basis[: used - 1] @ vector.conj()).conj() @ basis[: used - 1]
        basis[used - 1] = vector = vector / (np.linalg.norm(vector) + TINY)
        rest -= np.outer(rest @ vector.conj(), vector)
        if used % 2:
            square = max(np.vdot(rest, rest).real / len(table) / (count - used), _EXACT**2 * power)
            criterion = square * (count + used) * (1 + 1 / math.sqrt(len(table) * (count - used)))
            if criterion < lowest:
                lowest, best, left = criterion, used, square
            if used > 2 * best + _PATIENCE and left < _LOOSE_MISFIT**2 * power:
                break
    return best // 2, best, left


class ResponseTable(Manifold):
    """`table` has a row per sensor and a column for each of the distinct `azimuths`."""

    axes = (AZIMUTH,)

    def __init__(self, azimuths: np.ndarray, table: np.ndarray) -> None:
        self.span, self.spacings = _span(azimuths), len(table) ** 2
        self.unit = float(np.abs(table).max())
        table = table / self.unit
        order, used, square = _cut(azimuths, table)
        misfit = math.sqrt(square / np.mean(np.abs(table) ** 2))
        if misfit > (_LOOSE_MISFIT if 2 * used <= len(azimuths) else _TIGHT_MISFIT):
            raise bad_value(
                f"the table in `response` is too coarse for this array: a smooth curve through its {len(azimuths)} "
                f"azimuths misses them by {misfit:.0%}; measure in finer steps, with one phase reference near the "
                "array's centre"
            )
        self.error = misfit * math.sqrt(used / len(azimuths))
        self._order, self._rates = order, 2j * np.pi * np.arange(-order, order + 1)
        self._series = np.linalg.lstsq(_basis(azimuths, order), table.T, rcond=_UNSEEN)[0]
        atoms, slopes = self.jets(azimuths[:, None], self.axes)[0]
        norms = (np.abs(atoms) ** 2).sum(axis=1)
        along = np.abs((atoms.conj() * slopes).sum(axis=1)) ** 2 / (norms + TINY)
        turning = ((np.abs(slopes) ** 2).sum(axis=1) - along) / np.maximum(norms, _NULL * norms.mean())
        self.bins = ROOT_TWELVE * math.sqrt(max(turning.max(), 0)) / (2 * np.pi)

    def jets(self, places: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        basis = _basis(places[:, AZIMUTH], self._order)
        return (np.array([basis, basis * self._rates] if axes else [basis]) @ self._series)[None]
