"""What each component pays: the log-likelihood that noise alone would gain from it, but for a given chance."""

import functools
import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincc, gammainccinv

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._engine.geometry.base import Geometry

# A line outside the prior is this many times less likely than one anywhere, so an alias inside always wins.
_OUTSIDE_ODDS = 100.0
# What a bend pays, and a decay once another line or axis has one, over what the first decay does.
_BEND, _FURTHER_DECAY = 1.8, 0.6
# Two steady tones can imitate a decay of up to this many nepers over the record.
_SLIGHT_DECAY = 2.0
# The nodes, in standard deviations, of a mean over a normal variable.
_DEVIATIONS = np.linspace(-8, 8, 161)
# Rice's formula depends little on the height, so this many rounds settle it. A root is found to that relative error.
_ROUNDS, _ACCURACY = 4, 1e-3


def for_line(extents: np.ndarray, snapshots: float, false_alarm: float) -> float:
    """The height that a periodogram exceeds on boxes whose sides, a row for each, are this many bins long.

    By Rice's formula, the expected number of peaks above T is about the tail probability times ∏(1 + L√(T/π)), where
    L is a side's length in units of the periodogram's correlation distance.
    """
    lengths = extents * (math.pi / math.sqrt(3))
    height = 1.0
    for _ in range(_ROUNDS):
        trials = float(np.prod(1 + lengths * math.sqrt(height / math.pi), axis=1).sum())
        height = float(gammainccinv(snapshots, false_alarm / trials))
    return height


@functools.lru_cache(maxsize=1024)
def _over_uncertain_floor(height: float, snapshots: float, variance: float) -> float:
    """The height that is as rare as this one, over a floor whose logarithm has an error of this variance."""
    weights = np.exp(-(_DEVIATIONS**2) / 2)
    floors, chance = np.exp(_DEVIATIONS * math.sqrt(variance)), gammaincc(snapshots, height) * weights.sum()

    def surplus(log: float) -> float:
        return math.log(weights @ gammaincc(snapshots, math.exp(log) * floors) / chance + TINY)

    return math.exp(brentq(surplus, math.log(height) - 1, math.log(height / floors[0]) + 1, xtol=_ACCURACY))


@functools.lru_cache(maxsize=256)
def for_unknowns(count: float, false_alarm: float) -> float:
    """For this many real unknowns that need no search."""
    return float(gammainccinv(count / 2, false_alarm))


def most_determined(problem: Problem, request: Request) -> int:
    """The most lines in the prior that leave fewer unknowns than there are real numbers in the data."""
    numbers = problem.snapshots * (problem.sampling.count - 1 if request.real else 2 * problem.sampling.count)
    unknowns = 2 * problem.snapshots + (problem.prior.width > 0).sum(axis=1).max() + request.forced.sum()
    return max(0, int((numbers - 1) // unknowns))


class Penalties:
    """For snapshots that are `worth` this many independent ones."""

    def __init__(self, geometry: Geometry, request: Request, worth: float, false_alarm: float) -> None:
        problem, lengths = geometry.problem, geometry.lengths
        self.worth, self._false_alarm, self._request, self._lengths = worth, false_alarm, request, lengths
        self._snapshots, self._parts, self._is_known = problem.snapshots, 2 - geometry.real, bool(request.noise)
        sides = problem.prior.width * np.sqrt(lengths**2 - 1)
        self._unknowns = 2 * problem.snapshots + (np.vstack([sides, lengths - 1]) > 0).sum(axis=1)
        self.line = for_line(sides, worth, false_alarm)
        self.outside = for_line(np.vstack([geometry.extent, sides]), worth, false_alarm / _OUTSIDE_ODDS)
        self.decay = for_unknowns(1, false_alarm / 2)
        # Measured noise has heavy tails, so a change at one time pays double.
        self.edge = 2 * for_unknowns(1, false_alarm / geometry.count)
        self.step = for_unknowns(self._parts * worth, false_alarm / geometry.count) + self.edge / 2
        self._pair = for_line(sides, 1, false_alarm) + 2
        # The chance that a line anywhere in the prior falls within a bin of a given one.
        axes = int((sides > 0).sum(axis=1).max())
        self.crowding = 2.0**axes / float(np.maximum(sides, 1).prod(axis=1).sum()) if axes else 0.0
        self._lines: dict[tuple[float, ...], float] = {}

    def unknowns(self, model: Model) -> int:
        """The real ones of the lines."""
        shapes = np.count_nonzero(model.free) - len(model) * model.dimensions
        edges = 0 if model.is_plain else np.isfinite(model.gates).sum()
        return int(self._unknowns[model.boxes].sum() + shapes + edges)

    def _of_lines(self, inside: int, count: int, numbers: int, freedom: int) -> float:
        """Where the noise's size is fitted, each line faces Fisher's test with the freedom that it leaves.

        Lines have no order, so the more there are, the less it takes to name one more.
        """
        heights = np.where(np.arange(count) < inside, self.line, self.outside)
        if not self._is_known:
            share = self.worth / self._snapshots / 2
            left = share * (numbers + (freedom - numbers) * np.arange(1, count + 1) / count)
            ratios = betaincinv(left, self.worth, gammaincc(self.worth, heights))
            heights = -share * numbers * np.log(np.maximum(ratios, TINY))
        return float(heights.sum()) - math.lgamma(max(inside, 1)) / 2

    def of_shapes(self, model: Model) -> np.ndarray:
        """For each value of the model, were it free.

        To first order two close tones are one that decays or grows. So a slight decay in the prior pays more the
        likelier such a pair is, up to just over a line; and growth, which is rare, always pays more than the pair.
        Lines decay by a common cause, so those that do share what the first one pays beyond the others.
        """
        axes, penalties = model.dimensions, np.full(model.values.shape, _BEND * self.decay)
        is_inside, slopes = (model.boxes != OUTSIDE)[:, None], model.values[:, :axes, 1]
        pair = min(1.0, self.crowding * (model.inside - 0.5)) * max(0.0, self._pair - self.decay) * is_inside
        is_main = np.arange(axes) == np.abs(slopes).argmax(axis=1)[:, None]
        is_slight = 2 * math.pi * np.abs(slopes) * self._lengths <= _SLIGHT_DECAY
        shared = ((1 - _FURTHER_DECAY) * self.decay + pair * is_slight) / max(1, model.damped.any(axis=1).sum())
        decays = _FURTHER_DECAY * self.decay + shared * is_main
        grows = (slopes < 0) & ~model.free[:, axes:, 1].any(axis=1, keepdims=True)
        penalties[:, :axes, 0] = 0
        penalties[:, :axes, 1] = np.where(grows, self.decay + self._pair, decays) * self._request.optional
        penalties[:, axes:] += pair[:, :, None] / 2
        return penalties

    def of_baseline(self, terms: int) -> float:
        """A real signal's constant is free. A complex one is a line at zero, and must do better than that line."""
        each = for_unknowns(self._parts * self.worth, self._false_alarm)
        return max(terms - 1, 0) * each + (self.outside if terms and self._parts == 2 else 0.0)

    def margin(self, variance: float) -> float:
        """The factor on a line's penalty over a floor whose logarithm has an error of this variance."""
        return _over_uncertain_floor(self.line, self.worth, float(f"{variance:.2g}")) / self.line

    def heights(self, lines: Model) -> np.ndarray:
        """What each of these lines pays for its place, in noise of known size."""
        return np.where(lines.boxes == OUTSIDE, self.outside, self.line)

    def _of_gates(self, model: Model) -> float:
        """Lines that start or end together pay for the time once, and each pays unless all do."""
        is_gated = np.isfinite(model.gates)
        unshared = np.count_nonzero(is_gated[:, ~is_gated.all(axis=0)])
        return len(np.unique(model.gates[is_gated])) * self.edge + self.decay * unshared

    def __call__(self, model: Model, numbers: int, terms: int, floors: np.ndarray | None = None) -> float:
        """`numbers` are the real ones in the data, and `terms` the baseline's columns.

        With `floors`, each line pays in proportion to its own.
        """
        free = numbers - self._snapshots * self._parts * terms
        freedom = free - self.unknowns(model)
        if freedom <= 0:
            return math.inf if len(model) else 0.0
        rest = sum(self.step + self.decay if rise else self.step for _, rise in model.steps)
        if model.degree > 0:
            rest += self.of_baseline(terms - len(model.steps))
        shapes: np.ndarray | float = 0.0
        if np.count_nonzero(model.free) > len(model) * model.dimensions:
            shapes = (self.of_shapes(model) * model.free).sum(axis=(1, 2))
        gates = 0.0 if model.is_plain else self._of_gates(model)
        if floors is not None:
            gates *= floors[np.isfinite(model.gates).any(axis=1)].max(initial=0)
            return float(floors @ (self.heights(model) + shapes)) + gates + rest
        if (key := (model.inside, len(model), free, freedom)) not in self._lines:
            self._lines[key] = self._of_lines(*key) if len(model) else 0.0
        rest += float(np.sum(shapes)) + gates
        return self._lines[key] + rest * (1 if self._is_known else numbers / freedom)
