"""The one test: whether a larger fit gains more log-likelihood than the price of what it adds.

A price is what noise alone gains but for the chance `false_alarm`, times the floor where the unknown acts.
"""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from mdfs_admm._fit.model import NO_BASELINE, OUTSIDE, Model
from mdfs_admm._fit.record import Record
from mdfs_admm._fit.refit import Fit
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.request import Request
from mdfs_admm._noise import skirts, threshold, weights
from mdfs_admm._noise.colour import Colour

# Refits of close tones do not get below this relative residual, so no smaller one counts.
_EXACT = 1e-10
# The highest peaks of noise reach about the threshold for this chance.
_TYPICAL_CHANCE = 0.25
# In a prior where any two lines are this likely to be neighbours, a close pair is listed as two.
_CROWDED = 0.4
# There a pair is likelier than a decay by this log-likelihood.
_PAIR_ODDS = 2.0
# Errors of gain and phase leave at most this share of the sources' energy.
_ARRAY_ERRORS = 0.05

WHITE = Colour(Floor(1.0))


def most_determined(problem: Problem, request: Request) -> int:
    """The most lines in the prior that leave fewer unknowns than there are real numbers in the data."""
    numbers = problem.snapshots * (problem.sampling.count - 1 if request.real else 2 * problem.sampling.count)
    unknowns = 2 * problem.snapshots + (problem.prior.width > 0).sum(axis=1).max() + request.forced.sum()
    return max(0, int((numbers - 1) // unknowns))


class Evidence:
    """Costs are squared norms of residuals. `stated` is a variance per row that the noise is known to reach."""

    def __init__(self, record: Record, request: Request, colour: Colour = WHITE, stated: float = 0.0) -> None:
        self.record, self.request, self.colour, self.stated = record, request, colour, stated
        self.problem, self.real = record.problem, record.real
        self.snapshots, self.parts = self.problem.snapshots, 1 if self.real else 2
        self.numbers = self.snapshots * self.parts * record.count
        self.sides = self.problem.prior.width * np.sqrt(record.lengths**2 - 1)
        self._unknowns = 2 * self.snapshots + (np.vstack([self.sides, record.lengths - 1]) > 0).sum(axis=1)
        self._energy = record.energy
        self.rounding = max(_EXACT, 5 * self.problem.rounding) ** 2 * self._energy + 1e-250
        self._known = None if request.noise is None else request.noise**2
        if not colour.is_white:
            self._known = colour.floor.variance
        self._heights: dict[float, np.ndarray] = {}
        self._trend_prices: dict[tuple[int, float], float] = {}
        self._prices: WeakKeyDictionary[Model, float] = WeakKeyDictionary()
        self._worths: WeakKeyDictionary[Model, float] = WeakKeyDictionary()

    def heights(self, snapshots: float) -> np.ndarray:
        """The thresholds for a line in the prior and, last, for one outside it."""
        if snapshots not in self._heights:
            chance = self.request.false_alarm
            inside = threshold.for_line(self.sides, snapshots, chance)
            outside = threshold.for_line(self.record.extent[None], snapshots, chance / 2)
            self._heights[snapshots] = np.array([inside, max(inside, outside)])
        return self._heights[snapshots]

    @property
    def height(self) -> float:
        return float(self.heights(self.snapshots)[0])

    @cached_property
    def crowding(self) -> float:
        """The chance that a line anywhere in the prior falls within a bin of a given one."""
        axes = int((self.sides > 0).sum(axis=1).max())
        return 2.0**axes / float(np.maximum(self.sides, 1).prod(axis=1).sum()) if axes else 0.0

    @property
    def is_crowded(self) -> bool:
        """Whether a close pair is likelier to be two pure lines than one that is not."""
        return self.crowding >= _CROWDED and self.colour.skirts is None

    @cached_property
    def rank(self) -> int:
        return weights.rank(self.record.target)

    @property
    def no_lines(self) -> Model:
        return Model.empty(len(self.record.lengths), 0 if self.real else NO_BASELINE)

    def _terms(self, degree: int) -> int:
        return self.record.fixed(degree).shape[1]

    def unknowns(self, model: Model) -> int:
        """The real ones of the lines."""
        return int(self._unknowns[model.boxes].sum()) + model.free_decays

    def freedom(self, model: Model) -> int:
        """Real numbers in the data, less the model's unknowns."""
        linear = self.snapshots * self.parts * self._terms(model.degree)
        return self.numbers - linear - self.unknowns(model)

    def variance(self, fit: Fit) -> float:
        """Of the noise in one row; where it is coloured, the level that `levels` refer to."""
        if self._known is not None:
            return self._known
        return max(self.stated, self.parts * fit.cost / max(1, self.freedom(fit.model)))

    def unit(self, fit: Fit) -> float:
        """The change of cost that is one unit of log-likelihood."""
        return max(2 * self.variance(fit) / self.parts, self.rounding / max(1, self.numbers), 1e-300)

    def levels(self, points: np.ndarray) -> np.ndarray:
        """The floor that the rows show at these frequencies, over `variance`."""
        if self.colour.is_white:
            return np.ones(len(points))
        levels = self.colour.floor(points) / self.record.assumed(points)
        if self.colour.skirts is not None:
            levels += self.colour.skirts(points) * self.parts / 2 / self.height
        return levels / self.colour.floor.variance

    def levels_on(self, nodes: list[np.ndarray]) -> np.ndarray:
        """At every combination of the nodes."""
        levels = self.colour.floor.on_grid(nodes) / self.record.assumed.on_grid(nodes)
        if self.colour.skirts is not None:
            levels = levels + self.colour.skirts.on_grid(nodes) * np.float32(self.parts / 2 / self.height)
        return levels / self.colour.floor.variance

    def own_levels(self, model: Model) -> np.ndarray:
        levels = self.levels(model.frequencies)
        if self.colour.skirts is None or len(model) < 2:
            return levels
        is_split = model.apart(self.record.lengths, self.real).min(axis=1) < skirts.SPLIT
        return np.where(is_split, skirts.SPLIT_FACTOR * levels, levels)

    def _dimensions(self, fit: Fit) -> int:
        """Those that a fit leaves to the residual of each snapshot."""
        return self.record.count - (1 + self.real) * len(fit) - self._terms(fit.model.degree)

    def averaged(self, fit: Fit) -> float:
        """The factor by which all the snapshots together shrink the variance of an error."""
        worth = self.worth(fit)
        return worth if worth == self.snapshots else min(worth, weights.averaged(fit.residual, self._dimensions(fit)))

    def worth(self, fit: Fit) -> float:
        """The number of independent snapshots in a fit's residual."""
        if self.snapshots == 1 or self.request.noise is not None:
            return self.snapshots
        if fit.model not in self._worths:
            self._worths[fit.model] = round(weights.worth(fit.residual, self._dimensions(fit), self.real), 1)
        return self._worths[fit.model]

    def line_thresholds(self, model: Model, snapshots: float) -> np.ndarray:
        heights = self.heights(snapshots)[np.minimum(model.boxes, 0)]
        return heights if self.colour.is_white else self.colour.raised(heights, model.frequencies, snapshots)

    def decay_thresholds(self, model: Model, decays: np.ndarray) -> np.ndarray:
        """For each line and axis, were it to have these decays.

        To first order, two close tones are one that decays or grows, along any axes. So the first decay in the
        prior costs more the likelier such a pair is, up to just over a line, and growth, which is rare, always costs
        more than the pair. Once a line decays, it does so on another axis at ten times the rate of false alarms.
        """
        height, chance = self.heights(1)[0], self.request.false_alarm
        first, later = threshold.for_unknowns(1, chance), threshold.for_unknowns(1, min(10 * chance, chance**0.5))
        pair = min(1.0, self.crowding * (model.inside - 0.5)) * (model.boxes != OUTSIDE)[:, None]
        falls = np.where(model.damped & self.request.optional, np.maximum(decays, 0) * self.record.lengths, 0)
        is_later = falls.any(axis=1, keepdims=True) & (np.arange(falls.shape[1]) != falls.argmax(axis=1)[:, None])
        sizes = falls.max(axis=1) * (model.boxes != OUTSIDE)
        if sizes.max(initial=0) > 0:
            pair = pair * (sizes == sizes.max())[:, None]
        prices = np.where(is_later, later, first + pair * max(0.0, height + _PAIR_ODDS - first))
        share = skirts.IMPURITY if self.colour.skirts is not None and self.colour.skirts.ring_down else 1.0
        return np.where(decays < 0, share * first + height, share * prices) * self.request.optional

    def trend_price(self, degree: int, snapshots: float) -> float:
        """A complex constant is a line at zero, so a complex baseline must do better than that line."""
        if degree < 1:
            return 0.0
        if (degree, snapshots) not in self._trend_prices:
            unknowns = snapshots * self.parts * (self._terms(degree) - self._terms(degree - 1))
            level = self.levels((degree / math.pi / self.record.lengths)[None])[0]
            lower = self.heights(snapshots)[OUTSIDE] * (degree == 1 and not self.real) + self.trend_price(
                degree - 1, snapshots
            )
            self._trend_prices[degree, snapshots] = lower + level * threshold.for_unknowns(
                unknowns, self.request.false_alarm
            )
        return self._trend_prices[degree, snapshots]

    def price(self, model: Model, snapshots: float) -> float:
        if snapshots == self.snapshots and model in self._prices:
            return self._prices[model]
        levels = self.own_levels(model)
        price = float(self.line_thresholds(model, snapshots) @ levels)
        if model.free_decays:
            decays = (self.decay_thresholds(model, model.decays) * model.damped).sum(axis=1)
            price += float(decays @ levels)
        price += self.trend_price(model.degree, snapshots)
        if snapshots == self.snapshots:
            self._prices[model] = price
        return price

    def is_exact(self, fit: Fit) -> bool:
        return fit.cost <= self.rounding

    def gain(self, smaller: Fit, larger: Fit) -> float:
        """The log-likelihood that `larger` gains, if every snapshot counts."""
        before, after = max(smaller.cost, self.rounding), max(larger.cost, self.rounding)
        if self._known:
            return (before - after) / self.unit(larger)
        if after == self.rounding < before and not self.stated:
            return math.inf
        half = max(1, self.freedom(larger.model)) / 2
        # The variance is fitted, but never below the stated one.
        least = 2 * half * self.stated / self.parts
        below = (min(before, least) - min(after, least)) / least if least else 0.0
        return half * (math.log(max(before, least) / max(after, least)) + below)

    def surplus(self, smaller: Fit, larger: Fit) -> float:
        """The gain less the price."""
        snapshots = self.worth(larger)
        # More lines than the data have rank are coherent sources; or, if they gain little or leave nothing free, they
        # may be fitting errors that repeat in every snapshot.
        is_slight = smaller.cost - larger.cost < _ARRAY_ERRORS * (self._energy - smaller.cost)
        if self.snapshots > 1 and len(larger) > self.rank and (is_slight or self._dimensions(larger) < 2):
            snapshots = min(snapshots, self.worth(smaller))
        price = self.price(larger.model, snapshots) - self.price(smaller.model, snapshots)
        return self.gain(smaller, larger) * snapshots / self.snapshots - price

    def is_promising(self, smaller: Fit, larger: Fit) -> bool:
        """Whether the extra lines gain more than lines fitted to noise would, if not yet enough.

        Each of many equal tones is hardly significant while the others count as noise. On a whole grid the
        peaks of noise fall as they are used up.
        """
        extra = len(larger) - len(smaller)
        if extra <= 0 or self._known:
            return False
        if self.snapshots > 1 and len(larger) <= self.rank:
            return True
        if self.worth(larger) < self.snapshots / 4 and larger.cost > _ARRAY_ERRORS * self._energy:
            return self._dimensions(larger) > 2 and extra**2 <= 4 * self.record.count  # else they would show singly
        observed = min(1.0, self.record.count / math.prod(self.problem.shape))
        below = math.log(_TYPICAL_CHANCE / self.request.false_alarm)
        return self.surplus(smaller, larger) > -extra * (below + observed * math.log(extra) / 2)

    def best(self, fits: list[Fit]) -> Fit:
        """The simplest fit that no larger one beats."""
        chosen, *rest = sorted(fits, key=lambda fit: (self.price(fit.model, self.snapshots), fit.cost))
        for fit in rest:
            if self.surplus(chosen, fit) > 0:
                chosen = fit
        return chosen
