"""From samples to a finding: the search, repeated while its residual changes outliers, jumps or weights."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfs_admm._fit.record import Sampled
from mdfs_admm._fit.refit import Fitter
from mdfs_admm._fit.uncertainty import leverages
from mdfs_admm._fit.uneven import sampled
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.request import Request
from mdfs_admm._model.sampling import Matrix, Picks
from mdfs_admm._noise import weights
from mdfs_admm._noise.outliers import MANY_SNAPSHOTS, centre_of, find_outliers
from mdfs_admm._search.aliases import Rival, with_rivals
from mdfs_admm._search.finding import Finding, finding_of
from mdfs_admm._search.levels import Levels
from mdfs_admm._search.moves import NEIGHBOURS
from mdfs_admm._search.onset import Onset
from mdfs_admm._search.scene import settle
from mdfs_admm._search.setting import Scene, Setting
from mdfs_admm._search.wandering import with_wandering
from mdfs_admm._search.zoomed import SHORTEST, search_zoomed, windows_for

_ROUNDS = 6
# Weights have settled when none changes by more than this factor.
_SAME = 1.2
# A zoom needs every sample, so up to this share of outliers are replaced by the fit there.
_MOST_REPLACED = 0.02
# From this many quiet samples on, a late start is tried first: the search of the whole record would be long.
_CLEAR_LEAD_IN = 12


@dataclass(frozen=True, eq=False)
class Explanation:
    """`residual` is that of every sample, outliers too. `deviations` are each row's, up to a factor, if they differ.

    `lead_in` of the outliers' rows come before the signal starts.
    """

    finding: Finding
    residual: np.ndarray
    outliers: np.ndarray
    deviations: np.ndarray | None
    rivals: list[Rival]
    lead_in: int = 0

    @property
    def variance(self) -> float:
        """Of a sample that was kept."""
        evidence, model = self.finding.scene.moves.evidence, self.finding.model
        kept = self.residual[~self.outliers] if self.outliers.any() else self.residual
        unknowns = evidence.unknowns(model) + evidence.parts * self.finding.trend.coefficients.size
        return float(np.vdot(kept, kept).real) / max(kept.size - unknowns / evidence.parts, 0.5)


def _least_noise(request: Request, problem: Problem) -> float:
    typical = float(np.abs(centre_of(np.abs(problem.values))).max())
    return max(request.noise or 0.0, max(1e-9, 100 * problem.rounding) * typical)


def _screen(
    setting: Setting, problem: Problem, residual: np.ndarray, deviations: np.ndarray | None, lead_in: int = 0
) -> np.ndarray:
    """The earliest `lead_in` rows are outliers in any case, and set no scale."""
    request, sampling = setting.request, problem.sampling
    if not request.outliers:
        return np.zeros(residual.shape, bool)
    least = _least_noise(request, problem)
    if deviations is not None:
        residual, least = residual / deviations[:, None], float(request.deviations is not None)
    is_even = isinstance(sampling, Picks) and sampling.is_ordered
    is_series = is_even and sampling.weights is None and sum(n > 1 for n in problem.shape) == 1  # type: ignore[union-attr]
    rows: Any = slice(lead_in, None)
    if not (is_even or isinstance(sampling, Matrix)):
        rows = np.lexsort(sampling.coordinates[::-1])[rows]
    flagged = np.ones(residual.shape, bool)
    flagged[rows] = find_outliers(residual[rows], request.real, least, sampling.indices[rows] if is_series else None)  # type: ignore[union-attr]
    return flagged


def _lost(outliers: np.ndarray) -> np.ndarray:
    """The rows that get no weight. Snapshots share their weights, so among many rows an outlier takes its whole row."""
    touched = np.asarray(outliers.any(axis=1))
    return (
        touched
        if 8 * np.count_nonzero(touched) <= len(touched) > outliers.shape[1]
        else np.asarray(outliers.all(axis=1))
    )


def _search(
    setting: Setting,
    problem: Problem,
    outliers: np.ndarray,
    guess: np.ndarray,
    deviations: np.ndarray | None,
    last: Finding | None,
    may_zoom: bool,
) -> tuple[Finding, list[Rival]]:
    """An outlier gets no weight; or, where the rows must stay whole, the value in `guess`."""
    request, start = setting.request, None if last is None or last.scene.tones else last.scene.fit.model
    may_zoom = may_zoom and deviations is None and outliers.mean() <= _MOST_REPLACED and not problem.jumps
    windows = windows_for(problem, request) if may_zoom else None
    rows: Any = None
    lost = _lost(outliers) & (windows is None)
    if outliers.any():
        problem = replace(problem, values=np.where(outliers, guess, problem.values))
    if windows is not None:
        was_zoomed = last is not None and len(last.scene.fit.residual) != len(problem.values)
        return search_zoomed(setting, problem, windows, start if was_zoomed else None), []
    if deviations is not None:
        typical = float(np.exp(np.log(deviations[~lost]).mean()))
        rows = np.where(lost, 0.0, typical / deviations)
        if request.deviations is not None:
            setting = replace(setting, stated=float(np.mean((rows * request.deviations)[~lost] ** 2)))
    elif lost.any():
        rows = 1.0 - lost
    scene, rivals = with_rivals(settle(setting, sampled(problem, request.real, rows), start))
    return finding_of(problem, with_wandering(setting, scene)), rivals


def _are_sensors_alike(scene: Scene) -> bool:
    """Whether the lines leave white noise without weights. A sensor with little weight is fitted badly in any case."""
    record = scene.moves.fitter.record
    if not isinstance(record, Sampled) or record.weights is None or record.whitener is not None:
        return False
    plain = sampled(record.problem, record.real, None if record.weights.all() else 1.0 * (record.weights > 0))
    fitter = Fitter(plain, scene.moves.fitter.clock)
    fit = fitter.at(scene.fit.model)
    shares = leverages(fitter, fit)
    is_white = weights.worth(fit.residual, plain.count - shares.sum(), record.real) == record.problem.snapshots
    return is_white and weights.sensor_excess(fit.residual, shares, record.real).max() == 1


def _deviations(
    request: Request, residual: np.ndarray, outliers: np.ndarray, scene: Scene | None = None
) -> np.ndarray | None:
    """Those stated, with a common term where the residual is larger; or each sensor's own, from many snapshots."""
    stated, parts = request.deviations, 2 - request.real
    if stated is not None:
        variances = np.broadcast_to(stated[:, None] ** 2, residual.shape)[~outliers]
        unknowns = 0 if scene is None else scene.moves.evidence.numbers - scene.moves.evidence.freedom(scene.fit.model)
        freedom = max(1, parts * len(variances) - unknowns)
        return np.sqrt(stated**2 + weights.common_variance(np.abs(residual[~outliers]) ** 2, variances, freedom, parts))
    if request.noise is not None or residual.shape[1] < MANY_SNAPSHOTS or not 4 <= len(residual) < SHORTEST:
        return None
    if scene is None:
        excess = weights.first_excess(residual * ~outliers)
    elif scene.moves.evidence.is_exact(scene.fit) or _are_sensors_alike(scene):
        return None
    else:
        excess = weights.sensor_excess(residual * ~outliers, leverages(scene.moves.fitter, scene.fit), request.real)
    return np.sqrt(excess) if excess.max() > 1 else None


def _differ(old: np.ndarray | None, new: np.ndarray | None) -> bool:
    ratios = np.log(1.0 if old is None else old) - np.log(1.0 if new is None else new)
    return bool(np.ptp(ratios) > np.log(_SAME))


def _iterate(
    setting: Setting, problem: Problem, outliers: np.ndarray, centre: np.ndarray, rounds: int, lead_in: int = 0
) -> Explanation:
    values = problem.values.real if setting.request.real else problem.values
    finding, guess, first = None, centre, outliers
    deviations = _deviations(setting.request, values - centre, outliers)
    levels = Levels(problem, setting.request.real, _least_noise(setting.request, problem), outliers)
    problem = replace(problem, jumps=levels.first_jumps())
    for _ in range(rounds):
        finding, rivals = _search(setting, problem, outliers, guess, deviations, finding, not lead_in)
        fitted = problem.sampling.apply(finding.signal)
        fitted = fitted.real if setting.request.real else fitted
        explanation = Explanation(finding, values - fitted, outliers, deviations, rivals, lead_in)
        moves, fit = finding.scene[:2]
        if setting.clock.expired:
            break
        again = _screen(setting, problem, explanation.residual, deviations, lead_in)
        if 2 * moves.evidence.freedom(fit.model) < moves.evidence.numbers:  # too little is left to find new ones
            again &= outliers
        others = _deviations(setting.request, explanation.residual, again, finding.scene)
        # A value that was replaced has pulled the fit towards itself.
        is_zoomed = len(fit.residual) != len(values)
        replaced = outliers & (is_zoomed | ~_lost(outliers)[:, None])
        pull = np.where(replaced, fitted - guess, 0) if replaced.any() else np.zeros((1, 1))
        if replaced.any() and not is_zoomed:
            shares = leverages(moves.fitter, fit)[:, None]
            fitted = fitted + pull * shares / np.maximum(1 - shares, 0.1)
        is_steady = np.abs(pull).max() ** 2 <= max(
            explanation.variance if replaced.any() else 0, moves.evidence.rounding
        )
        jumps = levels.jumps_beside(finding, again)
        if not set(jumps) <= set(problem.jumps) or (problem.jumps and not jumps):
            # The lines may have stood for a jump, and the new outliers may be their misfit.
            problem, finding, again = replace(problem, jumps=jumps), None, again & first
        elif is_steady and np.array_equal(again, outliers) and not _differ(deviations, others):
            break
        outliers, guess, deviations = again, fitted, others
    return explanation


def _score(explanation: Explanation, quiet: np.ndarray | None = None) -> float:
    """The negative log-likelihood with all prices, where each outlier is one more sample that is fitted by itself.

    `quiet` are the values of a lead-in, which are noise about their mean.
    """
    moves, fit = explanation.finding.scene[:2]
    evidence, size = moves.evidence, explanation.outliers.size
    variance, wild = explanation.variance, explanation.outliers.sum()
    if quiet is not None:
        variance += (quiet.var(axis=0).mean() - variance) * quiet.size / size
        wild -= quiet.size
    variance = max(variance, evidence.rounding / size, 1e-300)
    misfit = evidence.parts / 2 * (size * math.log(variance) + wild * math.log(size))
    return misfit + float(evidence.heights(evidence.snapshots)[0]) * (len(fit) + fit.model.free_decays / 2)


def _may_be_signal(explanation: Explanation, values: np.ndarray) -> bool:
    """Whether the outliers may be a fast decay, a level before or after a jump, or the pulses of tones in phase.

    A value that is stuck is none of these.
    """
    outliers, decays = explanation.outliers, explanation.finding.scene.fit.model.free_decays
    if not outliers.any() or 2 * np.count_nonzero(outliers[1:] & (values[1:] == values[:-1])) > outliers.sum():
        return False
    runs, are_many = np.count_nonzero(outliers[1:] & ~outliers[:-1]), outliers.mean() > _MOST_REPLACED / 2
    return bool(outliers[0].any() or (runs and decays) or ((runs > 2 or outliers[-1].any()) and are_many))


def _from_onset(
    setting: Setting, problem: Problem, onset: Onset, count: int, outliers: np.ndarray
) -> Explanation | None:
    """Without the first `count` samples, if the lines that are found so prove them a lead-in."""

    def without(count: int) -> Explanation:
        early = outliers.copy()
        early[onset.rows(count)] = True
        return _iterate(setting, problem, early, centre_of(problem.values)[None], _ROUNDS, count)

    late = without(count)
    if not onset.is_proven(count, late.finding, outliers, late.variance):
        return None
    longer = onset.past_rise(count, late.finding)
    return late if longer == count or setting.clock.expired else without(longer)


def _may_beat(explanation: Explanation) -> bool:
    """Whether lines are so close that, with one more, they could cancel for as long as a lead-in lasts."""
    moves, fit = explanation.finding.scene[:2]
    return bool(fit.model.apart(moves.lengths, moves.fitter.real).min(initial=np.inf) < NEIGHBOURS)


def _from_start(setting: Setting, problem: Problem, outliers: np.ndarray, centre: np.ndarray) -> Explanation:
    explanation = _iterate(setting, problem, outliers, centre, _ROUNDS)
    # Without its largest samples a pulse or a fast decay may not be found, and then cannot win them back.
    if _may_be_signal(explanation, problem.values) and not setting.clock.expired:
        whole = _iterate(setting, problem, np.zeros_like(outliers), centre, 1)
        if _score(whole) < _score(explanation) and not setting.clock.expired:
            return whole
    return explanation


def explain(setting: Setting, problem: Problem) -> Explanation:
    """Outliers raise the floor and hide lines, so the samples are screened before the first search too."""
    request = setting.request
    values = problem.values.real if request.real else problem.values
    centre, none = centre_of(values)[None], np.zeros(values.shape, bool)
    stated = None if request.deviations is None else _deviations(request, values - centre, none)
    outliers = _screen(setting, problem, values - centre, stated)
    if not request.outliers:
        return _from_start(setting, problem, outliers, centre)
    onset, least = Onset(problem, request.real), _least_noise(request, problem)
    count = onset.lead_in(outliers, least)
    late = _from_onset(setting, problem, onset, count, outliers) if count >= _CLEAR_LEAD_IN else None
    if late and not _may_beat(late):
        return late
    plain = _from_start(setting, problem, outliers, centre)
    if late:
        return late if setting.clock.expired or _score(late, values[onset.rows(count)]) < _score(plain) else plain
    # A short lead-in is often chance, and steady lines in white noise need no other explanation.
    is_simple = not (plain.finding.model.free_decays or plain.finding.floor or plain.outliers.any())
    if count >= _CLEAR_LEAD_IN or is_simple or setting.clock.expired:
        return plain
    if count:
        return _from_onset(setting, problem, onset, count, outliers) or plain
    # A brief signal in a long, quiet record is wild itself, and must prove better than a burst.
    count = onset.lead_in(none, least) if outliers.any() else 0
    is_quiet = count and not outliers[onset.rows(count)].any()
    late = _from_onset(setting, problem, onset, count, none) if is_quiet else None
    return late if late and _score(late, values[onset.rows(late.lead_in)]) < _score(plain) else plain
