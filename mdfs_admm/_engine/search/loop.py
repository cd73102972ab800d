"""The descent: all moves compete, with the lines, the noise and the local floor refitted in turn, until none gains."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.search import moves, triage
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.compare import SETTLED, at_own_floor, at_worth, is_better, is_likelier, likeliest
from mdfs_admm._engine.search.own_noise import under_own_noise, weighed
from mdfs_admm._engine.search.path import grown

# The floor moves with the lines, so nothing proves that the rounds end. Nearly all records need one or two.
_MOST_ROUNDS = 12
# A growth that adds no unknown has only refitted the noise, and counts if it gains this much.
_REFITTED = 3.0
# A trial's key counts a free coefficient as this share of a place, so that the two are not confused.
_PER_COEFFICIENT = 1 / 16

Trials = Callable[[Candidate], Iterator[moves.Trial]]


def _key(candidate: Candidate, trial: moves.Trial) -> Any:
    """It changes when the lines near the trial do."""
    model, scorer = candidate.model, candidate.scorer
    near = (candidate.apart[trial.rows] < NEIGHBOURS).any(axis=0) if len(trial.rows) else np.ones(len(model), bool)
    places = np.rint(2 * model.frequencies * scorer.lengths).sum(axis=1) + _PER_COEFFICIENT * model.free.sum(
        axis=(1, 2)
    )
    return trial.name, *np.sort(places[trial.rows]), *np.sort(places[near]), len(scorer.noise.terms), model.degree


def _gain_of(best: Candidate, trial: moves.Trial) -> Candidate | None:
    """The trial's outcome, if that is better. One with fewer lines that nearly is gets its own noise first."""
    if (rival := trial.make()) is None:
        return None
    if trial.spare and is_better(rival, best, trial.spare):
        rival = pruned(rival)
    if not trial.needs_own_noise and is_better(rival, best):
        return rival
    slack = best.scorer.penalties.line * (len(best) - len(rival)) * (2 if best.scorer.noise.is_coloured else 1)
    if trial.needs_own_noise or (triage.is_cheap(best) and is_better(rival, best, slack)):
        rival = under_own_noise(rival, 1)
        return rival if is_likelier(rival, best) else None
    return None


def _tried(best: Candidate, trials: Trials, seen: set[Any]) -> Candidate:
    """Make every move of a kind that gains."""
    untried = trials(best)
    while not best.scorer.clock.expired and (trial := next(untried, None)) is not None:
        if (key := _key(best, trial)) in seen:
            continue
        seen.add(key)
        if (better := _gain_of(best, trial)) is not None:
            best, untried = better, trials(better)
    return best


def pruned(candidate: Candidate) -> Candidate:
    return _tried(candidate, moves.reductions, set())


def _least_gain(best: Candidate) -> float:
    """Of a round. Many lines over an uneven floor always have a little more to gain."""
    return SETTLED if triage.is_cheap(best) or not best.has_floor else best.scorer.penalties.line * len(best) / 2


def descended(best: Candidate, is_grown: bool = False) -> Candidate:
    """It `is_grown` if a path under its noise has just ended at it."""
    seen: set[Any] = set()
    best, earlier = at_own_floor(best), None
    for _ in range(_MOST_ROUNDS):
        start = best
        for trials in moves.reductions, moves.recoveries, moves.exchanges:
            best = _tried(best, trials, seen)
        if best is start and is_grown:
            break
        if best is not start:
            best = at_own_floor(weighed(under_own_noise(_tried(best, moves.reductions, seen).converged())))
        if earlier is not None and not is_likelier(best, earlier, -_least_gain(best)):
            break
        earlier, larger, is_grown = best, grown(best), False
        unknowns = best.scorer.penalties.unknowns
        is_same = len(larger) == len(best) and unknowns(larger.model) == unknowns(best.model)
        best = at_own_floor(likeliest(at_worth(best, larger), larger))
        if not is_likelier(larger, earlier, -_REFITTED if is_same else 0.0):
            break
    return best


def better_of(best: Candidate, rival: Candidate) -> Candidate:
    """A rival that comes near descends first."""
    if not is_likelier(rival := at_worth(rival, best), best, best.scorer.penalties.line):
        return best
    return likeliest(best, at_worth(descended(rival), best))
