"""The search for the lowest score.

1. Grow in white noise, to the end: a few strong lines look like a floor until all of them are fitted.
2. Score the steps of that path, each under its own best noise, and start from the lowest.
3. Let all moves compete, with lines and noise refitted in turn, until none gains.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mdfs_admm._model.components import NO_BASELINE, OUTSIDE, Model, homes
from mdfs_admm._noise import variances
from mdfs_admm._noise.model import Noise
from mdfs_admm._search import moves
from mdfs_admm._search.candidate import NEIGHBOURS, ROUGH, Candidate, fitted, is_joint
from mdfs_admm._search.score import Record, Scorer

# A path goes on while its steps gain more than noise does with this chance, and for this many steps after that.
TYPICAL_CHANCE, _LOOKAHEAD = 0.25, 2
# The lines that a path adds before it asks whether they are only a floor: at first, and where the floor has a hill.
_PATIENCE = (4, 24)
# In a record of up to so many rows, a few lines are easily taken for a floor.
_SHORT = 160
# Errors of gain and phase leave at most this share of the sources' energy.
_ARRAY_ERRORS = 0.1
# Once the work is spent, lines below this share of the strongest are left in a coloured floor, if the fit has a dozen
# lines or so many lines times samples.
_FAINT, _LARGE = 3e-3, 50_000
# A hill of the floor that is at most this many bins wide at half its height may be a line or a few.
_NARROW = 12
# A change of the score below this is none.
_SETTLED = 0.2

_OWN: WeakKeyDictionary[Candidate, Candidate | None] = WeakKeyDictionary()


def lowest(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.rank)


def is_better(trial: Candidate, best: Candidate, slack: float = -_SETTLED) -> bool:
    return trial.rank < (best.rank[0], best.score + slack)


def _at_worth(candidate: Candidate, worth: float) -> Candidate:
    scorer = candidate.scorer
    return (
        candidate
        if worth == scorer.penalties.worth
        else replace(candidate, scorer=Scorer(scorer.record, scorer.noise, worth))
    )


def weighed(candidate: Candidate) -> Candidate:
    """With the snapshots counted for what they are worth. Rivals are scored at the same count.

    Errors of gain and phase repeat in every snapshot. They are slight, and they do not raise the data's rank.
    """
    scorer, worth = candidate.scorer, float(candidate.scorer.snapshots)
    if worth > 1 and scorer.request.noise is None and len(candidate) and not candidate.is_exact:
        dimensions = scorer.freedom(candidate.model) / scorer.parts / scorer.snapshots
        own = variances.worth(candidate.whitened, round(dimensions), scorer.real)
        repeated = candidate.cost * (1 - own / worth) * min(1.0, dimensions / own)
        if own < worth and repeated < _ARRAY_ERRORS * scorer.fitter(candidate.model).energy:
            columns = len(candidate) * (1 + scorer.real) + scorer.real
            worth = round(own, 1) if columns >= variances.rank(scorer.target) else worth
    return _at_worth(candidate, worth)


def _noises(candidate: Candidate, narrow: bool = True) -> list[Noise]:
    """Many lines in a short record take the noise around them too, and a flexible floor would follow that notch.

    So there it is fitted with as much of each line put back as the noise has.
    """
    scorer, residual = candidate.scorer, candidate.residual
    room = scorer.freedom(candidate.model) / max(1, scorer.numbers) * (not candidate.is_exact)
    propose = functools.partial(scorer.record.noises.proposals, last=scorer.noise, shares=candidate.shares(), room=room)
    narrow = narrow and not scorer.record.is_stiff
    if not (narrow and 0.25 < room < 0.9 and len(candidate) > 2 and scorer.geometry.lattice is not None):
        return propose(residual, narrow=narrow)
    stiff, lines = propose(residual, narrow=False), moves.plain(candidate.model, scorer.request.optional)
    floor = lowest(candidate.under(Scorer(scorer.record, noise, scorer.penalties.worth)) for noise in stiff).floor
    sizes = np.sqrt(1.5 * floor(lines.frequencies) / scorer.geometry.count)  # a line has three real unknowns
    taken = scorer.geometry.signal(lines, sizes[:, None] * np.exp(1j * np.angle(candidate.amplitudes)))
    return stiff + [noise for noise in propose(residual + taken) if noise.is_coloured]


def under_own_noise(candidate: Candidate, rounds: int = 2) -> Candidate:
    """The noise refitted to the residual and the lines to that noise, in turn."""
    for _ in range(rounds):
        scorer = candidate.scorer
        if scorer.clock.expired:
            break
        noises = [noise for noise in _noises(candidate) if noise.terms or scorer.noise.terms]
        if not noises:
            break
        trial = lowest(candidate.under(Scorer(scorer.record, noise, scorer.penalties.worth)) for noise in noises)
        is_affordable = is_joint(trial.scorer, trial.model) or not scorer.record.is_spent(0.5)
        if is_affordable and is_better(trial, candidate, scorer.penalties.line):
            trial = trial.converged((6, 0.5))
        candidate, is_settled = lowest([candidate, trial]), not is_better(trial, candidate, -scorer.penalties.line)
        if is_settled:
            break
    return candidate


def _step(candidate: Candidate) -> Candidate | None:
    """The best of the few enlargements that promise most."""
    scorer, offers = candidate.scorer, moves.enlargements(candidate)
    is_short = candidate.model.inside < (scorer.request.order or 0) and scorer.record.most_inside > 0
    # With much freedom the noise's size is known, and no later line can make this one significant.
    is_known = scorer.freedom(candidate.model) > 400 * scorer.snapshots and not is_short
    if not offers or (is_known and offers[0].surplus < math.log(scorer.request.false_alarm / TYPICAL_CHANCE)):
        return None
    chosen = [offer for offer in offers[1:3] if offer.surplus > 0 and offer.gain > 0.3 * offers[0].gain]
    trials = [candidate.after(offer.move) for offer in [offers[0], *chosen] if not scorer.clock.expired]
    return min(trials, key=lambda trial: trial.score).converged() if trials else None


def is_faint(candidate: Candidate) -> bool:
    """Whether the fit is large, and the residual's highest peak is far below the strongest line in the prior."""
    scorer, model, geometry = candidate.scorer, candidate.model, candidate.scorer.geometry
    lasting = 1 / (1 + 2 * np.abs(model.decays) * scorer.lengths).prod(axis=1) * (model.boxes != OUTSIDE)
    strongest = (
        np.max((np.abs(candidate.amplitudes) ** 2).mean(axis=1) * lasting, initial=0) * geometry.problem.sampling.count
    )
    is_large = len(model) * geometry.count > _LARGE or len(model) > 3 * _PATIENCE[0]
    return is_large and geometry.has_scan and geometry.scan(candidate.residual).power.max() < _FAINT * strongest


def path(start: Candidate, patience: int) -> list[Candidate]:
    """Step 1, under the noise of `start`. All steps end up scored for the same worth of the snapshots.

    In coloured noise it would have no end. So after `patience` lines, and as they double, it is scored under its own
    noise, and ends if that score has risen.
    """
    scorer, record = start.scorer, start.scorer.record
    chance, order = max(TYPICAL_CHANCE, scorer.request.false_alarm), scorer.request.order or 0

    def leniently(candidate: Candidate) -> float:
        return candidate.scorer.misfit(candidate.cost) + candidate.scorer.penalty(candidate.model, chance)

    steps, best, hope, idle = [start], start, leniently(start), 0
    checked, next_check = start, len(start) + patience
    for _ in range(4 * record.setting.most_lines + 24):
        is_short = steps[-1].model.inside < min(order, record.most_inside)
        if scorer.clock.expired or ((idle >= _LOOKAHEAD or steps[-1].is_exact) and not is_short):
            break
        if (step := _step(steps[-1])) is None or not np.isfinite(step.score):
            break
        idle = 0 if (lenient := leniently(step)) < hope - _SETTLED else idle + 1
        hope = min(hope, lenient)
        if step.rank < best.rank:
            best = weighed(step)
            step, hope = best, hope if best is step else leniently(best)
        steps.append(step)
        is_enough = record.is_spent(0.5) and (step.model.inside >= order > 0 or is_faint(step))
        if is_enough and not is_short and _own(step).scorer.noise.is_coloured:
            break
        if len(step) >= next_check and not is_short and _is_mere_floor(step, checked):
            break
        if len(step) >= next_check:
            checked, next_check = step, 2 * len(step) - len(start)
    return [_at_worth(step, best.scorer.penalties.worth) for step in steps]


def _own(step: Candidate) -> Candidate:
    if step not in _OWN:
        _OWN[step] = (
            None if (own := under_own_noise(step, 1 + (step.scorer.geometry.bins is not None))) is step else own
        )
    return step if _OWN[step] is None else _OWN[step]  # type: ignore[return-value]


def _is_mere_floor(step: Candidate, earlier: Candidate) -> bool:
    """Whether the lines since an earlier step have only stood for coloured noise."""
    own = _own(step)
    return own.scorer.noise.is_coloured and _at_worth(_own(earlier), own.scorer.penalties.worth).score < own.score


def _best_of(steps: list[Candidate]) -> Candidate:
    """Step 2. It goes back from the best step, by ever longer strides, until the score has long been rising."""
    place = steps.index(lowest(steps))
    best, stride = _own(steps[place]), 1
    if best.scorer.noise.is_coloured and not best.scorer.record.is_spent():  # a floor can hide the next lines too
        best = lowest([best, *map(_own, steps[place + 1 : place + 1 + _LOOKAHEAD])])
    is_plain = not best.scorer.noise.is_coloured and best.apart.min(initial=np.inf) > 4 * NEIGHBOURS
    while place > 0 and not (is_plain and moves.losses(best).min(initial=np.inf) > 3) and not best.is_exact:
        place, stride = max(0, place - stride), stride + (stride + 1) // 2
        trial = _own(steps[place])
        best = lowest([best, trial])
        if not is_better(trial, best, 8 * best.scorer.penalties.line) or (
            trial is not best and best.scorer.record.is_spent()
        ):
            break
    if place > 0 and best.scorer.noise.is_coloured and not steps[0].scorer.noise.is_coloured:
        best = lowest([best, _own(steps[0])])  # lines that stand for steep noise can spoil its fit in every later step
    return best


def _key(candidate: Candidate, trial: moves.Trial) -> Any:
    model, scorer = candidate.model, candidate.scorer
    near = (candidate.apart[trial.rows] < NEIGHBOURS).any(axis=0) if len(trial.rows) else np.ones(len(model), bool)
    places = np.rint(2 * model.frequencies * scorer.lengths).sum(axis=1) + model.free.sum(axis=(1, 2)) / 16
    return trial.name, *np.sort(places[trial.rows]), *np.sort(places[near]), len(scorer.noise.terms), model.degree


def _tried(best: Candidate, trials: Callable[[Candidate], Iterator[moves.Trial]], seen: set[Any]) -> Candidate:
    """Make every move of a kind that gains. One that nearly does gets its own noise first."""
    while not best.scorer.clock.expired:
        for trial in trials(best):
            if best.scorer.clock.expired or best.scorer.record.is_spent(2.5 if trials is moves.reductions else 1):
                return best
            if (key := _key(best, trial)) in seen:
                continue
            seen.add(key)
            if (rival := trial.make()) is None:
                continue
            if trial.spare and is_better(rival, best, trial.spare):
                rival = pruned(rival)
            slack = best.scorer.penalties.line * (len(best) - len(rival)) * (2 if best.scorer.noise.is_coloured else 1)
            if trials is moves.recoveries or (not is_better(rival, best) and is_better(rival, best, slack)):
                rival = under_own_noise(rival, 1)
            if is_better(rival, best):
                best = rival
                break
        else:
            break
    return best


def pruned(candidate: Candidate) -> Candidate:
    return _tried(candidate, moves.reductions, set())


def from_above(last: Candidate, size: int, effort: tuple[int, float] = ROUGH) -> Iterator[Candidate]:
    """Drop line after line, past worse fits: a wrong early line goes only once the right ones are in."""
    while len(last) > size and not last.scorer.clock.expired:
        yield (last := last.after(moves.weakest(last), effort))  # type: ignore[arg-type]


def grown(start: Candidate, patience: int = _PATIENCE[0]) -> Candidate:
    """Steps 1 and 2."""
    steps = path(start, max(patience, _PATIENCE[1] * (start.scorer.geometry.count <= _SHORT)))
    best, last = _best_of(steps), steps[-1]
    best = under_own_noise(best, 1) if best.scorer.noise is not start.scorer.noise else best
    if len(steps) > 1 and best.model is start.model and best.scorer.noise.is_coloured:
        best = lowest([best, _own(steps[1])])  # the floor may have risen under a line
    if len(best) < len(last) <= len(best) + 2 * _LOOKAHEAD and last.scorer.freedom(last.model) <= 400:
        best = lowest([best, *from_above(last, len(best))])
    return best


def descended(best: Candidate, is_grown: bool = False) -> Candidate:
    """Step 3."""
    seen: set[Any] = set()
    for _ in range(12):
        start = best
        for trials in moves.recoveries, moves.reductions, moves.exchanges:
            best = _tried(best, trials, seen)
        if best is not start:
            best = weighed(under_own_noise(_tried(best, moves.reductions, seen).converged()))
        if (is_grown and best is start) or (
            best.scorer.record.is_spent() and best.scorer.noise.is_coloured and is_faint(best)
        ):
            break
        larger = grown(best)
        is_same = len(larger) == len(best) and larger.scorer.penalties.unknowns(
            larger.model
        ) == best.scorer.penalties.unknowns(best.model)
        is_grown = is_same and not is_better(larger, _at_worth(best, larger.scorer.penalties.worth), -3)
        best = lowest([_at_worth(best, larger.scorer.penalties.worth), larger])
        if is_grown:
            break
    return best


def from_nothing(record: Record, noise: Noise) -> Candidate:
    empty = Model.empty(len(record.geometry.lengths), 0 if record.geometry.real else NO_BASELINE)
    return fitted(Scorer(record, noise), empty)


def _better_of(best: Candidate, rival: Candidate) -> Candidate:
    """A rival that comes near takes step 3 first."""
    worth = best.scorer.penalties.worth
    if not is_better(rival := _at_worth(rival, worth), best, 2 * best.scorer.penalties.line):
        return best
    return lowest([best, _at_worth(descended(rival), worth)])


def rival_of(best: Candidate, start: Candidate, patience: int = _PATIENCE[0]) -> Candidate:
    """The better of `best` and of what the loop makes of another start."""
    return _better_of(best, grown(start, patience))


def _hidden_lines(best: Candidate) -> int:
    """About how many lines the floor's hills in the prior may stand for: those that are narrow, or have steep sides."""
    scorer, prior, axes, count = best.scorer, best.scorer.geometry.problem.prior, len(best.scorer.lengths), 0.0
    for hill in scorer.noise.floor.hills(scorer.real and axes == 1):
        places = np.where(np.arange(axes) == hill.axis, hill.top, prior.centre)
        half, core, foot = (np.ptp(ends) * scorer.lengths[hill.axis] for ends in (hill.half, hill.core, hill.foot))
        is_steep = foot < 2 * core < 4 * half and (axes == 1 or half < _NARROW)
        if homes(prior, places, scorer.real)[2].min() * scorer.lengths[hill.axis] < 1 and (half < _NARROW or is_steep):
            count += 1 + (core if is_steep else half) / 1.5
    return int(min(count, 4 * _PATIENCE[1]))


def from_broad_floor(best: Candidate) -> Candidate:
    """A hill of the floor may be lines that the path gave up on. So the path goes on under a floor without hills."""
    scorer, record = best.scorer, best.scorer.record
    is_flexible = len(scorer.lengths) == 1 and len(best) and scorer.noise.total("coefficients") > 2
    hidden = max(_hidden_lines(best), 2 * _PATIENCE[0] if is_flexible else 0)
    if not hidden or scorer.clock.expired or record.is_spent(1 if is_faint(best) else 3):
        return best
    start = lowest(best.under(Scorer(record, noise, scorer.penalties.worth)) for noise in _noises(best, False))
    start, patience = start.converged(), max(hidden, _PATIENCE[0])
    if scorer.geometry.count <= _SHORT:  # lines are much of the record, so all must be in before the floor may bend
        stiff = start.on(replace(record, is_stiff=True))
        start = under_own_noise(descended(grown(stiff.converged(), patience)).on(record).converged())
        best = _better_of(best, start)
    else:
        best = rival_of(best, start, patience)
    record.setting.log("without the floor's hills", best)
    return best
