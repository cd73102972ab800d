"""The one score: a candidate's negative log-likelihood under its own noise, plus the penalties of both."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.linalg

from mdfs_admm._core.model.components import Model, Steps
from mdfs_admm._core.model.precision import SLACK
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.fit.refit import Fitter
from mdfs_admm._engine.geometry.base import Geometry, Spectrum
from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._engine.noise.fitting import NoiseFitter
from mdfs_admm._engine.noise.local import FLAT, Cells, LocalFloor
from mdfs_admm._engine.noise.model import Noise
from mdfs_admm._engine.search.penalties import Penalties

# Refits of close tones do not get below this relative residual, so no smaller one counts.
_EXACT = 1e-10
# Lines within so many bins of each other beat more slowly than the record is long, or nearly.
_BEATING = 1.5
# Lines are fitted at once, with their exact Hessian, up to this many and this much work: in a trial, and in a
# candidate that is kept. So few lines always are.
_AT_ONCE, _FEW = ((24, 2e6), (32, 3e7)), 4
# Deeper in the clutter's notch than this, a scan shows only rounding. A line there is born at the rim, and moves in.
_DEEPEST_NOTCH = 1e-3
# On so many bins even a few lines are not fitted at once. In so few rows for each of the most lines, any number are.
_MANY_BINS, _ROWS_PER_LINE = 4096, 8
# So many baselines or fitters are remembered.
_REMEMBERED = 4
# A term of the baseline adds nothing if it has less than this share of the largest beyond the others.
_UNSEEN = 1e-10
# The cost that even a silent record has. Its ratios to other costs must not underflow.
_LEAST_COST = 1e-250

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same while one call searches. `convex` gives the atoms of a noisy convex program."""

    request: Request
    clock: Clock
    most_lines: int
    convex: Callable[[Problem, Clock, int], Tones]
    log: Callable[[str, Any], None]


@dataclass(frozen=True, eq=False)
class SearchRecord:
    """The data of one search, and the most that it may fit to them.

    A stiff floor has no hills. Without bends or decays, no line is offered one. With slow frames, even a few
    lines are fitted by their stand-in.
    """

    setting: Setting
    geometry: Geometry
    most_inside: int
    most_outside: int
    most_degree: int = 0
    most_steps: int = 0
    is_stiff: bool = False
    has_bends: bool = True
    has_decays: bool = True
    clutter: Clutter | None = None
    has_slow_frames: bool = False
    white_bases: dict[Any, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    _penalties: dict[tuple[float, float], Penalties] = field(default_factory=dict)
    _cells: dict[Noise | None, Cells] = field(default_factory=dict)
    _terms: dict[int, int] = field(default_factory=dict)
    _baselines: dict[tuple[int, Steps], np.ndarray] = field(default_factory=dict)

    def penalties(self, worth: float, false_alarm: float | None = None) -> Penalties:
        key = worth, false_alarm or self.setting.request.false_alarm
        if key not in self._penalties:
            self._penalties[key] = Penalties(self.geometry, self.setting.request, *key)
        return self._penalties[key]

    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        return _remembered(self._baselines, (degree, steps), lambda: self.geometry.baseline(degree, steps))

    def terms(self, degree: int) -> int:
        """The columns of a baseline without steps."""
        if degree not in self._terms:
            self._terms[degree] = self.baseline(degree, ()).shape[1]
        return self._terms[degree]

    @property
    def has_floor(self) -> bool:
        """Whether the noise may be other than white."""
        request = self.setting.request
        return request.noise is None and not request.white and self.geometry.has_scan

    def cells(self, example: Spectrum, noise: Noise) -> Cells:
        key = None if noise.deviations is None else noise
        return _remembered(self._cells, key, lambda: Cells(self.geometry, example, noise.deviations))

    @cached_property
    def noises(self) -> NoiseFitter:
        setting = self.setting
        return NoiseFitter(self.geometry, setting.request, setting.clock, self.penalties(1).line, self.clutter)

    @cached_property
    def rounding(self) -> float:
        """The cost that even exact data leave."""
        return max(_EXACT, SLACK * self.geometry.problem.rounding) ** 2 * self.geometry.energy + _LEAST_COST


def _remembered(memory: dict[Any, Kept], key: Any, make: Callable[[], Kept]) -> Kept:
    """Keeps the last few, since each is as long as the record."""
    memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > _REMEMBERED:
        del memory[next(iter(memory))]
    return memory[key]


class Scorer:
    """Under one model of the noise. Costs are squared norms of whitened residuals.

    Where the `local` floor is not flat, a line's penalty is in proportion to it.
    """

    def __init__(self, record: SearchRecord, noise: Noise, worth: float | None = None) -> None:
        self.record, self.noise, self.geometry, self.request = record, noise, record.geometry, record.setting.request
        self.clock, self.real, self.lengths = record.setting.clock, self.geometry.real, self.geometry.lengths
        self.is_series = np.count_nonzero(self.lengths > 1) == 1
        self.snapshots, self.parts = self.geometry.problem.snapshots, 2 - self.real
        self.penalties, self.local = record.penalties(worth or self.snapshots), FLAT
        lost = noise.total("excluded") + self.snapshots * noise.total("absorbed")
        self.numbers = self.parts * (self.geometry.target.size - int(lost))
        self._least = max(noise.total("least_variance") / self.parts, record.rounding / max(1, self.numbers))
        self._known = self.request.noise and max(self.request.noise**2 / self.parts, self._least)
        self._own = noise.total("own_misfit"), noise.total("penalty")
        self._bases = {} if noise.filters or noise.weights is not None else record.white_bases
        self._fitters: dict[Any, Fitter] = {}

    def changed(self, worth: float, local: LocalFloor) -> "Scorer":
        """With the snapshots counted for another number, or under another local floor."""
        other = copy.copy(self)
        other.penalties, other.local = self.record.penalties(worth), local
        return other

    @property
    def share(self) -> float:
        """The part of the snapshots that counts."""
        return self.penalties.worth / self.snapshots

    def fits_at_once(self, model: Model, kept: bool = False) -> bool:
        """Whether an exact Hessian of all these lines is cheap enough, for a trial or for a candidate that is kept."""
        most, work = _AT_ONCE[kept]
        if self.record.has_slow_frames:
            return len(model) == 0
        if len(model) <= _FEW and (self.geometry.bins is None or self.geometry.count < _MANY_BINS or len(model) == 0):
            return True
        is_small = len(model) <= most or self.geometry.count <= _ROWS_PER_LINE * most
        return is_small and self.geometry.work(model, self.noise.filters) <= work

    def normalised(self, spectrum: Spectrum) -> Spectrum:
        """For a scan of rows times the inverse of the noise's covariance: what a whitened atom of unit norm sees."""
        geometry = self.geometry
        if not self.noise.terms and not isinstance(geometry.response, np.ndarray):
            return spectrum
        coverage = self.noise.coverage(geometry)
        factors = coverage.passband.on_grid(spectrum.nodes) / geometry.response
        factors = factors * (geometry.problem.sampling.count / coverage.total)
        if self.noise.clutter is not None:
            factors = factors / np.maximum(self.noise.clutter.notch, _DEEPEST_NOTCH)
        return spectrum.with_power(spectrum.power * factors.astype(spectrum.power.dtype))

    def floors(self, lines: Model) -> np.ndarray:
        """The factor on each line's penalty: the local floor, and a margin for its error.

        Steady lines side by side can beat into the envelope of one that is half a bin wider for each neighbour.
        """
        if self.local.is_flat:
            return np.ones(len(lines))
        poles = lines.poles
        if self.local.courses and len(lines) > 1:
            neighbours = np.count_nonzero(lines.apart_from(lines, self.lengths, self.real) < _BEATING, axis=1) - 1
            is_steady = (poles.imag == 0) & (self.lengths > 1)
            poles = poles + np.where(is_steady, 0.5j * neighbours[:, None] / self.lengths, 0)
        return self.local(poles) * self.penalties.margin(self.local.variance)

    def thresholds(self, lines: Model) -> np.ndarray:
        """The log-likelihood that each of these lines must gain for its place."""
        return self.penalties.heights(lines) * self.floors(lines)

    @cached_property
    def target(self) -> np.ndarray:
        return self.noise.whiten_data(self.geometry.target)

    @cached_property
    def scales(self) -> np.ndarray | float:
        """Amplitudes are these times those of the whitened data."""
        return 1.0 if (scales := self.noise.first("scales")) is None else scales

    def basis(self, degree: int, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """The QR factors of the whitened baseline. A term that adds nothing on the samples is left out."""

        def factors() -> tuple[np.ndarray, np.ndarray]:
            columns = self.record.baseline(degree, steps)
            if columns.shape[1] == 0:
                return columns, np.zeros((0, 0))
            basis, triangle = scipy.linalg.qr(self.noise.whiten(columns), mode="economic", check_finite=False)
            unseen = np.abs(triangle.diagonal()) <= _UNSEEN * np.abs(triangle).max()
            basis[:, unseen], triangle[unseen, unseen] = 0, 1
            return np.asfortranarray(basis, complex), triangle

        return _remembered(self._bases, (degree, steps), factors)

    def fitter(self, model: Model) -> Fitter:
        key = model.degree, model.steps
        arguments = self.geometry, self.clock, self.request.decays, self.noise, self.target
        return _remembered(self._fitters, key, lambda: Fitter(*arguments, self.basis(*key)[0]))

    def _terms(self, model: Model) -> int:
        return self.record.terms(model.degree) + len(model.steps)

    def freedom(self, model: Model) -> int:
        """Real numbers in the data, less the model's unknowns."""
        return self.numbers - self.snapshots * self.parts * self._terms(model) - self.penalties.unknowns(model)

    def misfit(self, cost: float) -> float:
        """The negative log-likelihood, at the noise's given size or its likeliest one, with the noise's penalty."""
        cost = max(cost, self.record.rounding)
        variance = self._known or max(cost / max(1, self.numbers), self._least)
        return self.share * (self.numbers * math.log(variance) + cost / variance + 2 * self._own[0]) / 2 + self._own[1]

    def penalty(self, model: Model, false_alarm: float | None = None) -> float:
        penalties = self.record.penalties(self.penalties.worth, false_alarm)
        return penalties(model, self.numbers, self._terms(model), None if self.local.is_flat else self.floors(model))

    def plain_penalty(self, model: Model) -> float:
        """As if the local floor were flat."""
        return self.penalties(model, self.numbers, self._terms(model))

    def unit(self, model: Model, cost: float) -> float:
        """The change of cost that is one unit of log-likelihood, if every snapshot counts."""
        return 2 * (self._known or max(cost / max(1, self.freedom(model)), self._least))
