"""All that one search of a record has found."""

from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._fit.atoms import at_origin, on_grid
from mdfs_admm._fit.model import Model
from mdfs_admm._fit.record import Sampled
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix, Points, Sampling
from mdfs_admm._model.signal import Signal, Trend
from mdfs_admm._search.setting import Scene


@dataclass(frozen=True, eq=False)
class Finding:
    """`model` has the scene's lines, and then any that lie beyond its record. `floor` is None for white noise.

    `signal` is their sum and the trend, at each place of the sampling.
    """

    scene: Scene
    model: Model
    amplitudes: np.ndarray
    trend: Trend
    floor: Floor | None
    signal: np.ndarray

    @property
    def beyond_trend(self) -> np.ndarray:
        """Which lines lie out of the polynomial's reach. The others may only cancel it."""
        cycles = np.abs(wrap(self.model.frequencies)) * self.scene.moves.lengths
        return np.asarray(cycles.max(axis=1) > self.model.degree / np.pi)


def lines_signal(sampling: Sampling, model: Model, amplitudes: np.ndarray, real: bool) -> np.ndarray:
    """The sum of the lines at each place. A real line is twice its atom's real part."""
    if isinstance(sampling, Points):
        lengths = np.array(sampling.shape, float)
        none = Trend(-1, lengths - 1, np.zeros((0, amplitudes.shape[1])))
        starts = (1 + real) * amplitudes * at_origin(model.poles, lengths)[:, None]
        return Signal(model.poles, starts, none, real)(sampling.places.T)
    signal = on_grid(model.poles, (1 + real) * amplitudes, sampling.shape)
    return np.ascontiguousarray(signal.real) if real else signal


def trend_signal(sampling: Sampling, trend: Trend) -> np.ndarray:
    """At each place, or a single row where it is constant."""
    if trend.is_constant:
        return trend.coefficients.sum(axis=0, keepdims=True)
    if isinstance(sampling, Points):
        return trend(sampling.places)
    return trend(np.indices(sampling.shape, float).reshape(len(sampling.shape), -1))


def finding_of(problem: Problem, scene: Scene) -> Finding:
    """For a scene on the samples themselves."""
    record, fit, colour = scene.moves.fitter.record, scene.fit, scene.moves.evidence.colour
    assert isinstance(record, Sampled)
    rest = record.target - fit.frame.combine(fit.columns) if len(fit) else record.target
    trend = Trend(fit.model.degree, record.lengths - 1, record.trend_of(fit.model.degree, rest), problem.jumps)
    if not (trend.is_constant or isinstance(problem.sampling, Matrix)):
        times = record.kept_times
        trend = replace(trend, ends=np.array([times.min(axis=1), times.max(axis=1)]))
    signal = lines_signal(problem.sampling, fit.model, fit.tones.amplitudes, record.real)
    signal += trend_signal(problem.sampling, trend)
    return Finding(
        scene, fit.model, fit.tones.amplitudes, trend, colour.floor if colour.floor.profiles else None, signal
    )
