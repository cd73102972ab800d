"""All that the search has found in the samples, whether it saw them whole or through a zoom."""

import functools
import operator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix, Points, Sampling
from mdfs_admm._core.model.signal import Signal, Trend
from mdfs_admm._engine.geometry.atoms import at_origin, on_grid
from mdfs_admm._engine.geometry.base import Geometry
from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._engine.search.baseline import stiffness
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.score import SearchRecord, Setting

# From this many rows on, passing every atom through the clutter's filter takes longer than the stand-in's extra steps.
SLOW_ROWS = 20_000


class PhaseNoise(NamedTuple):
    """Steady tones that add up to the course of wandering lines, and how many samples' worth they fit."""

    model: Model
    amplitudes: np.ndarray
    unknowns: float


@dataclass(frozen=True, eq=False)
class Finding:
    """The first of the `parts` has the prior, and any other lies far from it. `floor` is None for white noise.

    `signal` is the sum of the lines, the trend and any `phase_noise`, at the sampling's places. `deviations` are each
    row's, up to a factor, if they differ. `clutter` is no part of the signal, and is shaped like it.
    """

    problem: Problem
    parts: list[Candidate]
    trend: Trend
    floor: Floor | None
    signal: np.ndarray
    outliers: np.ndarray
    deviations: np.ndarray | None = None
    phase_noise: PhaseNoise | None = None
    clutter: np.ndarray | None = None

    @property
    def best(self) -> Candidate:
        return self.parts[0]

    @cached_property
    def model(self) -> Model:
        return functools.reduce(operator.add, (part.model for part in self.parts))

    @property
    def amplitudes(self) -> np.ndarray:
        return np.vstack([part.amplitudes for part in self.parts])

    @cached_property
    def residual(self) -> np.ndarray:
        """That of every sample, outliers too."""
        explained = self.signal if self.clutter is None else self.signal + self.clutter
        residual = self.problem.values - self.problem.sampling.apply(explained)
        return residual.real if self.best.scorer.real else residual

    @cached_property
    def variance(self) -> float:
        """Of a sample that was kept."""
        scorer = self.best.scorer
        kept = self.residual[~self.outliers] if self.outliers.any() else self.residual
        unknowns = scorer.penalties.unknowns(self.model) / scorer.parts + self.trend.coefficients.size
        unknowns += self.phase_noise.unknowns if self.phase_noise else 0
        unknowns += scorer.snapshots * scorer.noise.total("absorbed")
        return float(np.vdot(kept, kept).real) / max(kept.size - unknowns, 0.5)


def record_of(setting: Setting, geometry: Geometry) -> SearchRecord:
    """For a search of the prior and all that surrounds it."""
    problem, request = geometry.problem, setting.request
    is_whole = (problem.prior.width >= (geometry.lengths > 1)).all(axis=1).any()
    most_inside = setting.most_lines if request.order is None else min(setting.most_lines, request.order + 2)
    most_outside = setting.most_lines if request.outside and geometry.has_scan and not is_whole else 0
    has_baseline = geometry.bins is None and not isinstance(problem.sampling, Matrix)
    limits = stiffness(problem, geometry.real) if has_baseline else (0, 0)
    record = SearchRecord(setting, geometry, 0 if request.order == 0 else most_inside, most_outside, *limits)
    if request.clutter is None:
        return record
    clutter = Clutter.of(geometry, request.clutter, geometry.target)
    return replace(record, clutter=clutter, has_slow_frames=geometry.count > SLOW_ROWS and clutter.nodes is not None)


def formula(model: Model, amplitudes: np.ndarray, trend: Trend, real: bool) -> Signal:
    """A real line is twice its atom's real part."""
    shaped, whole = model.shaped, (1 + real) * amplitudes
    starts = np.where(shaped[:, None], 0, whole * at_origin(model.poles, trend.spans + 1)[:, None])
    shapes = (model.coefficients[shaped], model.gates[shaped], whole[shaped]) if shaped.any() else None
    return Signal(np.where(shaped[:, None], model.frequencies, model.poles), starts, trend, real, shapes)


def _places(sampling: Sampling) -> np.ndarray:
    return (
        sampling.places
        if isinstance(sampling, Points)
        else np.indices(sampling.shape, float).reshape(len(sampling.shape), -1)
    )


def lines_signal(sampling: Sampling, model: Model, amplitudes: np.ndarray, real: bool) -> np.ndarray:
    """The sum of the lines at each place."""
    none, shaped = Trend(-1, np.array(sampling.shape) - 1.0, amplitudes[:0]), model.shaped
    if isinstance(sampling, Points):
        return formula(model, amplitudes, none, real)(sampling.places.T)
    signal = on_grid(model.poles[~shaped], (1 + real) * amplitudes[~shaped], sampling.shape)
    if shaped.any():
        signal = signal + formula(model[shaped], amplitudes[shaped], none, real)(_places(sampling).T)
    return np.ascontiguousarray(signal.real) if real else signal


def trend_signal(sampling: Sampling, trend: Trend) -> np.ndarray:
    """At each place, or a single row where it is constant."""
    return trend.coefficients.sum(axis=0, keepdims=True) if trend.is_constant else trend(_places(sampling))


def finding_of(best: Candidate) -> Finding:
    """For a candidate on the samples themselves."""
    scorer, model, problem = best.scorer, best.model, best.scorer.geometry.problem
    noise, trend = scorer.noise, Trend(model.degree, scorer.lengths - 1, best.trend)
    if model.steps:
        trend = replace(
            trend, jumps=tuple(time for time, _ in model.steps), rises=tuple(rise for _, rise in model.steps)
        )
    if not trend.is_constant:
        times = np.array(problem.sampling.coordinates, float)  # type: ignore[union-attr]
        times = times if noise.weights is None else times[:, noise.weights != 0]
        trend = replace(trend, ends=np.array([times.min(axis=1), times.max(axis=1)]))
    signal = lines_signal(problem.sampling, model, best.amplitudes, scorer.real)
    signal += trend_signal(problem.sampling, trend)
    floor = best.floor if best.floor.profiles else None
    flags = np.zeros(problem.values.shape, bool) if (own := noise.first("flags")) is None else own
    clutter = None if noise.clutter is None else noise.clutter.everywhere(best.without_outliers)
    if clutter is not None and scorer.real:
        clutter = clutter.real
    return Finding(problem, [best], trend, floor, signal, flags, noise.deviations, None, clutter)
