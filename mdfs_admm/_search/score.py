"""The one score: a candidate's negative log-likelihood under its own noise, plus the penalties of both."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from mdfs_admm._fit.refit import Fitter
from mdfs_admm._geometry.base import Geometry
from mdfs_admm._model.components import Model, Steps
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.request import Request
from mdfs_admm._model.tones import Tones
from mdfs_admm._noise.fitting import NoiseFitter
from mdfs_admm._noise.model import Noise
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search.penalties import Penalties

# Refits of close tones do not get below this relative residual, so no smaller one counts.
_EXACT = 1e-10
# Measured records always have more to fit. After this many multiplications, about half a second, and so many more for
# each sample, the search only finishes what it must.
_BUDGET = (1.5e9, 4000)


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same while one call searches. `convex` gives the atoms of a noisy convex program."""

    request: Request
    clock: Clock
    most_lines: int
    convex: Callable[[Problem, Clock, int], Tones]
    log: Callable[[str, Any], None]


@dataclass(frozen=True, eq=False)
class Record:
    """The data of one search, and the most that it may fit to them.

    A stiff floor has no hills. Without bends or decays, no line is offered one.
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
    white_bases: dict[Any, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    _penalties: dict[tuple[float, float], Penalties] = field(default_factory=dict)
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

    def is_spent(self, share: float = 1.0) -> bool:
        """Whether this share of the work is done that refinements may take."""
        return self.setting.clock.work > share * (_BUDGET[0] + _BUDGET[1] * self.geometry.problem.values.size)

    @cached_property
    def noises(self) -> NoiseFitter:
        return NoiseFitter(self.geometry, self.setting.request, self.setting.clock, self.penalties(1).line)

    @cached_property
    def rounding(self) -> float:
        """The cost that even exact data leave."""
        return max(_EXACT, 5 * self.geometry.problem.rounding) ** 2 * self.geometry.energy + 1e-250


def _remembered(memory: dict[Any, Any], key: Any, make: Callable[[], Any]) -> Any:
    """Keeps the last few, since each is as long as the record."""
    memory[key] = memory.pop(key) if key in memory else make()
    if len(memory) > 4:
        del memory[next(iter(memory))]
    return memory[key]


class Scorer:
    """Under one model of the noise. Costs are squared norms of whitened residuals."""

    def __init__(self, record: Record, noise: Noise, worth: float | None = None) -> None:
        self.record, self.noise, self.geometry, self.request = record, noise, record.geometry, record.setting.request
        self.clock, self.real, self.lengths = record.setting.clock, self.geometry.real, self.geometry.lengths
        self.snapshots, self.parts = self.geometry.problem.snapshots, 2 - self.real
        self.penalties = record.penalties(worth or self.snapshots)
        self.share = self.penalties.worth / self.snapshots
        self.numbers = self.parts * (self.geometry.target.size - int(noise.total("excluded")))
        self._least = max(noise.total("least_variance") / self.parts, record.rounding / max(1, self.numbers))
        self._known = self.request.noise and max(self.request.noise**2 / self.parts, self._least)
        self._own = self.share * noise.total("own_misfit") + noise.total("penalty")
        self._bases = {} if noise.filters or noise.weights is not None else record.white_bases
        self._fitters: dict[Any, Fitter] = {}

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
            self.clock.work += 4.0 * columns.size * columns.shape[1]
            basis, triangle = scipy.linalg.qr(self.noise.whiten(columns), mode="economic", check_finite=False)
            unseen = np.abs(triangle.diagonal()) <= 1e-10 * np.abs(triangle).max()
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
        return self.share * (self.numbers * math.log(variance) + cost / variance) / 2 + self._own

    def penalty(self, model: Model, false_alarm: float | None = None) -> float:
        return self.record.penalties(self.penalties.worth, false_alarm)(model, self.numbers, self._terms(model))

    def unit(self, model: Model, cost: float) -> float:
        """The change of cost that is one unit of log-likelihood, if every snapshot counts."""
        return 2 * (self._known or max(cost / max(1, self.freedom(model)), self._least))
