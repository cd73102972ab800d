"""The data in the band basis: Vᴴ z = b, each direction with its softness."""

import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.lift.axis import Box, log_growth, order
from mdfs_admm._core.lift.factor import Factors
from mdfs_admm._core.lift.rows import to_signal
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Points

# Whitening multiplies rounding by 1/S: the floor stays this far above the input's and the basis's errors.
_ABOVE_PRECISION = 100.0
_ABOVE_CUT = 1000.0
# Faint directions resolve close tones: a floor of 1e-6 lowers some optima by percents, this one none.
LOWEST_FLOOR = 1e-9
# Rounding errors of the input add up to a few times its precision.
_ROUNDING_MARGIN = 5.0
# Lines in the prior give |b| an RMS up to _CALM times that of y, or a few times that where they cancel. A sharp prior,
# one that can magnify noise by _SHARP or more, takes much more as noise; a blunt one allows any data.
_CALM = 2.0
_SHARP = 1e4
_PLAUSIBLE_SHARP = 20.0
_PLAUSIBLE_BLUNT = 1e4
# A direction is usable from this many times the cut, and that many times the data's rounding.
_USABLE, _SEEN = 10, 3
# The compression alone may leave a misfit of this many times its cut.
_CUT_MISFIT = 100


@dataclass(frozen=True, eq=False)
class Whitened:
    """`target` is b = S⁻¹Uᴴy, `softness` is τ/S², and `outside` is y − UUᴴy, which no z reaches."""

    problem: Problem
    factors: Factors
    target: np.ndarray
    softness: np.ndarray
    outside: np.ndarray

    @property
    def boxes(self) -> tuple[Box, ...]:
        return self.factors.boxes

    @property
    def singular(self) -> np.ndarray:
        return self.factors.singular[: len(self.target)]

    @property
    def rows(self) -> np.ndarray:
        """Vᴴ, on the columns that the factors keep."""
        return self.factors.right[: len(self.target)]

    @property
    def constant(self) -> float:
        """What the unreachable part of y adds to the objective and to its bounds."""
        tau = self.problem.tau
        return float(np.linalg.norm(self.outside)) ** 2 / (2 * tau) if tau else 0.0

    @property
    def rounding(self) -> float:
        """The relative error that the rounding of y leaves in b."""
        per_direction = self.problem.rounding * self.problem.rms
        return float(per_direction * np.linalg.norm(1 / self.singular) / max(np.linalg.norm(self.target), TINY))

    def dense_rows(self) -> np.ndarray:
        """Vᴴ with a column for every basis function of every box."""
        starts = np.cumsum([0] + [order(box) for box in self.boxes])
        rows = np.zeros((len(self.target), starts[-1]), complex)
        rows[:, np.concatenate([start + kept for start, kept in zip(starts, self.factors.kept, strict=False)])] = (
            self.rows
        )
        return rows

    def signal(self, coefficients: np.ndarray) -> np.ndarray:
        """x = Σ M z over the boxes, from their stacked z."""
        parts = np.split(coefficients, np.cumsum([order(box) for box in self.boxes])[:-1])
        return sum(  # type: ignore[return-value]
            to_signal(self.problem.sampling, box, part / cost)
            for box, part, cost in zip(self.boxes, parts, self.problem.prior.costs, strict=True)
        )

    def to_samples(self, dual: np.ndarray) -> np.ndarray:
        """The user's dual for a whitened one."""
        result = self.factors.expand(dual / self.singular[:, None])
        return result + self.outside / self.problem.tau if self.problem.tau else result

    def from_samples(self, dual: np.ndarray) -> np.ndarray:
        return self.singular[:, None] * self.factors.project(dual)[: len(self.target)]


def _truncated(problem: Problem, factors: Factors, projected: np.ndarray, rank: int) -> Whitened:
    singular = factors.singular[:rank]
    outside = problem.values - factors.expand(projected[:rank])
    if problem.tau:  # what rounding leaves of U in it would be divided by tau
        outside -= factors.expand(factors.project(outside)[:rank])
    return Whitened(problem, factors, projected[:rank] / singular[:, None], problem.tau / singular**2, outside)


def _count(kept: np.ndarray) -> int:
    return max(1, int(np.count_nonzero(kept)))


def allowed_misfit(problem: Problem, tol: float) -> float:
    """The relative residual that counts as exact."""
    return max(tol, _ROUNDING_MARGIN * problem.rounding)


def is_sharp(problem: Problem) -> bool:
    """Whether fitting noise with lines in the prior can magnify it enormously."""
    if problem.prior.outside is not None and not isinstance(problem.sampling, Points):
        return False
    growth = max(log_growth(n, w) for width in problem.prior.width for n, w in zip(problem.shape, width, strict=True))
    return growth > math.log(_SHARP)


def plausible_size(problem: Problem) -> float:
    """The largest RMS of b, relative to that of y, that lines in the prior are taken to explain."""
    return (_PLAUSIBLE_SHARP if is_sharp(problem) else _PLAUSIBLE_BLUNT) * problem.prior.costs[-1]


def _rank_above(factors: Factors, floor: float) -> int:
    return _count(factors.singular > floor * factors.singular[0])


def whiten(problem: Problem, factors: Factors, cut: float, tol: float, floor: float = 0.0) -> tuple[Whitened, str]:
    """The whitened data, and in exact mode why no lines in the prior fit them, or "" if some may.

    Directions below the floor are not enforced, unless the residual would show it. Neither are those that
    only magnified noise can explain.
    """
    projected, singular = factors.project(problem.values), factors.singular
    lowest = _rank_above(
        factors, max(_USABLE * cut, problem.atom_rounding if problem.tau else _SEEN * problem.rounding)
    )
    if problem.tau:  # faint directions are soft: only the basis's own error needs a floor
        return _truncated(problem, factors, projected, lowest), ""
    if singular[0] <= problem.atom_rounding:
        nothing = Whitened(problem, factors, projected[:0], singular[:0], problem.values)
        return nothing, "`Phi` does not observe any line in the prior"

    # misfits[k - 1] is the relative residual, and sizes[k - 1] the relative RMS of b, with k directions.
    energies = (np.abs(projected[:lowest]) ** 2).sum(axis=1) / problem.norm**2
    outside = float(np.linalg.norm(problem.values - factors.expand(projected[:lowest]))) / problem.norm
    misfits = np.sqrt(np.cumsum(np.append(outside**2, energies[:0:-1]))[::-1])
    sizes = np.sqrt(problem.sampling.count * np.cumsum(energies / singular[:lowest] ** 2) / np.arange(1, lowest + 1))
    allowed = max(allowed_misfit(problem, tol), _CUT_MISFIT * cut)
    # What lies outside U is noise, and is in the faint directions too, whatever the input's dtype says.
    floor = max(floor, LOWEST_FLOOR, _ABOVE_CUT * cut, _ABOVE_PRECISION * max(problem.rounding, outside))
    # The optimum leaves about as much in the dropped directions as the data do, so they get a third.
    needed = int(np.count_nonzero(misfits > max(allowed / 3, min(1.5 * outside, (outside + allowed) / 2)))) + 1
    rank = min(max(_rank_above(factors, floor), needed), lowest)
    # The shape of `Points` is nominal, so there the singular values tell a blunt prior.
    is_blunt = isinstance(problem.sampling, Points) and _rank_above(factors, 1 / _SHARP) == problem.sampling.count
    plausible = _PLAUSIBLE_BLUNT * problem.prior.costs[-1] if is_blunt else plausible_size(problem)
    if outside <= allowed and sizes[rank - 1] <= plausible:
        return _truncated(problem, factors, projected, rank), ""
    calm = min(rank, _count(sizes <= _CALM))
    cause = f"an exact fit needs amplitudes about {sizes[rank - 1] * math.sqrt(rank):.2g} times the size of y"
    if outside > allowed:
        cause = f"a share of {outside:.2g} of y lies outside what lines in the prior can make"
    return _truncated(problem, factors, projected, calm), cause if misfits[calm - 1] > allowed else ""
