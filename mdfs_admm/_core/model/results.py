"""What the public calls return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import Status, bad_value
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.points import point_rows
from mdfs_admm._core.model.toeplitz import from_lags
from mdfs_admm._core.model.tones import Lines, correlate, correlate_at, superpose_at, table

# Pickles of release 0.1.0 look for `Estimate` here.
__all__ = ["Estimate", "Record", "Solution"]

# Stands for a field that an earlier release did not have, until `__post_init__` fills it.
_ABSENT: Any = None


@dataclass(frozen=True)
class Record:
    """One check of a solve. Residuals and gap are relative; `objective` is in the units of `y`.

    Attributes
    ----------
    iteration : int
        ADMM iterations so far.
    phase : str
        "admm" or "polish". In the polish, the primal residual is the misfit to the data and the dual
        residual is the excess of max|Q| over 1.
    """

    iteration: int
    objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    phase: str


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The answer of `solve`.

    Attributes
    ----------
    x : ndarray
        The whole signal, in the grid's shape or at the positions.
    frequencies, amplitudes : ndarray
        Shapes (r, d) and (r,), strongest first: the fewest lines found in the prior that reproduce `x`,
        together with those in `outside`.
    atoms : Lines or None
        The lines that attain `objective`, in the prior or outside it; None unless polished.
    objective, residual : float
        The program's value in the units of `y`, and ‖y − Φx‖ / ‖y‖.
    dual : ndarray
        The proof q, shaped like `y`.
    lower_bound : float
        Re qᴴy − tau·‖q‖²/2: no signal in the prior has a lower objective.
    certified : bool
        Whether `atoms` attain `objective` and `lower_bound` is within `tol` of it.
    status : Status
    iterations : int
        ADMM iterations.
    solve_time : float
        Seconds.
    history : list of Record
    method : str
        Which path ran, for information.
    outside : Lines
        The lines outside the prior, which are part of `x`. There are none unless `solve` was given `outside`.
    """

    x: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    atoms: Lines | None
    objective: float
    residual: float
    dual: np.ndarray
    lower_bound: float
    certified: bool
    status: Status
    iterations: int
    solve_time: float
    history: list[Record]
    method: str
    _shape: tuple[int, ...]
    _rates: np.ndarray
    _adjoint_dual: np.ndarray  # Φᴴq, with a column per snapshot
    _lags: Callable[[], np.ndarray]
    _admm_state: Any
    _placement: Placement | None = None  # None in pickles of release 0.1.0
    _places: np.ndarray | None = None  # where `_adjoint_dual` is held, unless on the grid
    outside: Lines = field(default=_ABSENT)

    def __post_init__(self) -> None:
        if self.outside is None:
            self.__dict__["outside"] = Lines(self.frequencies[:0], self.amplitudes[:0])

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def predict(self, positions: Any) -> np.ndarray:
        """The sum of all lines, in or outside the prior, at any positions, in the forms that `solve` accepts.

        On a grid, sample k lies at k/fs. Between samples, a frequency counts in the period that it is reported in.
        """
        has_snapshots = self.amplitudes.ndim == 2
        placement = self._placement
        if placement is None:
            axes = [
                axis for axis in range(self.x.ndim) if self.x.shape[:axis] + self.x.shape[axis + 1 :] == self._shape
            ]
            placement = Placement.of_grid(self._shape, self._rates, axes[-1] if has_snapshots else None)
        places, layout = placement.locate(positions)
        frequencies = np.concatenate([self.frequencies, self.outside.frequencies])
        amplitudes = np.concatenate([self.amplitudes, self.outside.amplitudes])
        columns = amplitudes if has_snapshots else amplitudes[:, None]
        return placement.arranged(superpose_at(frequencies / self._rates, columns, places), layout)

    def dual_polynomial(self, frequencies: Any) -> np.ndarray:
        """Q(f) = qᴴ Φ a(f) at points of shape (k, d), in the units of `fs`. Its modulus is at most 1 on the prior.

        With `outside=w` it is at most w elsewhere.
        With snapshots the result has shape (k, snapshots), and the bound holds for the norm of each row.
        """
        points = point_rows("frequencies", frequencies, len(self._shape)) / self._rates
        if self._places is None:
            values = correlate(self._adjoint_dual, points, self._shape).conj()
        else:
            values = correlate_at(self._adjoint_dual, points, self._places).conj()
        return values if self.amplitudes.ndim == 2 else values[:, 0]

    def toeplitz(self) -> np.ndarray:
        """The paper's N_D × N_D matrix T. Where its rank is below every side, the SDP is the atomic program."""
        if self._places is not None:
            raise bad_value("samples at uneven `positions` have no Toeplitz matrix; `dual` and `atoms` hold the proof")
        return from_lags(self._lags())

    def __repr__(self) -> str:
        proof = ", certified" if self.certified else ""
        text = (
            f"Solution: {self.status}{proof}; objective {self.objective:.8g}, residual {self.residual:.2g}, "
            f"{self.solve_time:.3g} s\n{table(Lines(self.frequencies, self.amplitudes))}"
        )
        return f"{text}\nOutside the prior:\n{table(self.outside)}" if len(self.outside.frequencies) else text
