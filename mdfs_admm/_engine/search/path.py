"""Growth: cycles of births under one noise, for as long as the new lines stand over the local floor.

A few strong lines look like a floor until all of them are fitted. So the noise is refitted only at the end of the
path, or where its steps are in doubt; and the step that is likeliest under its own noise is kept.
"""

import math
from collections.abc import Iterator

import numpy as np

from mdfs_admm._core.model.components import NO_BASELINE, Model
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.noise.model import Noise
from mdfs_admm._engine.search import moves, triage
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.compare import SETTLED, at_own_floor, at_worth, handicap, is_likelier, likeliest, lowest
from mdfs_admm._engine.search.fitted import ROUGH, Effort
from mdfs_admm._engine.search.own_noise import under_own_noise, weighed
from mdfs_admm._engine.search.score import Scorer, SearchRecord

# A path goes on while its steps gain more than noise does with this chance, and for this many steps after that.
TYPICAL_CHANCE, _LOOKAHEAD = 0.25, 2
# The doubtful steps in a row after which a path asks whether they only stand for a floor.
PATIENCE = 3
# In a record of up to so many values a few lines are easily taken for a floor, so a path takes that many steps.
SHORT, _SHORT_PATIENCE = 160, 24
# With so many free numbers in each snapshot, the noise's size is known: no later line can make a weak one significant.
_KNOWN = 400
# A step tries so many offers, of those that gain this share of the best.
_OFFERS, _OFFER_SHARE = 3, 0.3
# A step in a rough record is slow if it gains less than this share of what the local floor does.
_SLOW = 0.1
# A lead of so many lines' penalties is decisive, and a line with so many times its own is safe.
_DECISIVE, _SAFE = 8, 3
# A path has at most this many steps for each line, since a step may also be a decay, a bend or a gate.
_STEPS_PER_LINE = 4
# Lines that are this many widths apart cannot stand for a floor together.
_ISOLATED = 4 * NEIGHBOURS


def from_nothing(record: SearchRecord, noise: Noise) -> Candidate:
    empty = Model.empty(len(record.geometry.lengths), 0 if record.geometry.real else NO_BASELINE)
    return Candidate.of(Scorer(record, noise), empty)


def _lacks_lines(candidate: Candidate) -> bool:
    """Whether it has fewer than a given order."""
    return candidate.model.inside < min(candidate.scorer.request.order or 0, candidate.scorer.record.most_inside)


def _step(candidate: Candidate) -> Candidate | None:
    """The best of the few enlargements that promise most."""
    scorer, offers = candidate.scorer, moves.enlargements(candidate)
    is_known = scorer.freedom(candidate.model) > _KNOWN * scorer.snapshots and not _lacks_lines(candidate)
    if not offers or (is_known and offers[0].surplus < math.log(scorer.request.false_alarm / TYPICAL_CHANCE)):
        return None
    others = [offer for offer in offers[1:_OFFERS] if offer.surplus > 0 and offer.gain > _OFFER_SHARE * offers[0].gain]
    trials = [candidate.after(offer.move) for offer in [offers[0], *others] if not scorer.clock.expired]
    return min(trials, key=lambda trial: trial.score).converged() if trials else None


def _stands(step: Candidate, before: Candidate) -> bool:
    """Whether a step pays its penalty over the local floor that it leaves."""
    local, worth = step.local.hopeful(), step.scorer.penalties.worth
    if local.is_flat:
        return True
    if triage.is_rough(step) and before.score - step.score < _SLOW * local.gain:
        return False
    if (born := len(step) - len(before)) > 1:
        return bool(np.median(step.scored(worth, local).margins[-born:]) > 1)
    return step.scored(worth, local).score < before.scored(worth, local).score


class Growth:
    """The steps from a start, all under its noise. `best` has the lowest score, and counts the snapshots for all."""

    def __init__(self, start: Candidate, patience: int) -> None:
        self.steps, self.best, self._patience = [start], start, patience
        self._owns: dict[int, Candidate] = {}
        self._hope, self._idle, self._doubts = self._leniently(start), 0, 0
        for _ in range(_STEPS_PER_LINE * start.scorer.record.setting.most_lines + _SHORT_PATIENCE):
            if not (self._is_open() and self._extend()):
                break
        self.steps = [at_worth(step, self.best) for step in self.steps]

    @staticmethod
    def _leniently(step: Candidate) -> float:
        scorer = step.scorer
        return scorer.misfit(step.cost) + scorer.penalty(step.model, max(TYPICAL_CHANCE, scorer.request.false_alarm))

    def _extend(self) -> bool:
        if (step := _step(self.steps[-1])) is None or not np.isfinite(step.score):
            return False
        lenient = self._leniently(step)
        self._idle = 0 if lenient < self._hope - SETTLED else self._idle + 1
        self._hope = min(self._hope, lenient)
        if step.rank < self.best.rank:
            self.best = weighed(step)
            if self.best is not step:
                step, self._hope = self.best, self._leniently(self.best)
        # Snapshots show every error of the local floor, so a step that stands over it clears no earlier doubt.
        stays_in_doubt = self._doubts > 0 and step.scorer.snapshots > 1
        self._doubts = self._doubts + 1 if stays_in_doubt or not _stands(step, self.steps[-1]) else 0
        self.steps.append(step)
        return True

    def _is_open(self) -> bool:
        """Whether it goes on. In coloured noise it would have no end but for its doubts."""
        last = self.steps[-1]
        if last.scorer.clock.expired:
            return False
        if _lacks_lines(last):
            return True
        if last.is_exact or self._idle >= _LOOKAHEAD:
            return False
        has_order = last.scorer.request.order and len(self.steps) > 1
        if has_order and not triage.is_cheap(last) and last.has_floor:
            return False  # the lines that the order leaves out outweigh all that could still be added
        if self._doubts >= self._patience - 1 and triage.is_rough(last):
            return False
        return self._doubts < self._patience or self._clears_doubts()

    def _clears_doubts(self) -> bool:
        """Whether the doubtful steps are likelier than a floor.

        With snapshots that takes a model of the floor or a whole grid. Without either, the cautious answer stands.
        """
        scorer, place = self.best.scorer, len(self.steps) - 1
        if scorer.snapshots > 1 and scorer.geometry.lattice is None and scorer.geometry.has_aliases:
            del self.steps[-self._doubts :]
            return False
        own, doubts, self._doubts = self.own(place), self._doubts, 0
        before = at_worth(self.own(place - doubts), own)
        lead = before.likelihood - own.likelihood - handicap(own, before)
        # A local floor over lines that are not yet fitted is too rough to overrule a model of the colour.
        is_decisive = own.scorer.noise.is_coloured and lead > _DECISIVE * scorer.penalties.line
        return is_decisive or not own.has_floor or not is_likelier(before, own, 0.0)

    def own(self, place: int) -> Candidate:
        """That step under its own noise. On bins, one round leaves the floor and the lines far apart."""
        if place not in self._owns:
            step = self.steps[place]
            self._owns[place] = under_own_noise(step, 1 if step.scorer.geometry.bins is None else 2)
        return at_worth(self._owns[place], self.best)

    def likeliest(self) -> Candidate:
        """It goes back from the step of lowest score, by ever longer strides, until the likelihood has long fallen."""
        place = self.steps.index(lowest(self.steps))
        best, stride = self.own(place), 1
        if best.is_refined and not best.has_floor:
            return best
        if best.has_floor and not best.is_refined:  # a floor can hide the next lines too
            best = likeliest(best, *map(self.own, range(place + 1, min(place + 1 + _LOOKAHEAD, len(self.steps)))))
        is_plain = not best.has_floor and best.apart.min(initial=np.inf) > _ISOLATED
        while place > 0 and not best.is_exact:
            if is_plain and best.margins.min(initial=np.inf) > _SAFE:
                break
            place, stride = max(0, place - stride), stride + (stride + 1) // 2
            best = likeliest(best, self.own(place))
            if not is_likelier(self.own(place), best, _DECISIVE * best.scorer.penalties.line):
                break
        has_new_floor = best.has_floor and not (best.is_refined or self.steps[0].scorer.noise.is_coloured)
        if place > 0 and has_new_floor:
            best = likeliest(best, self.own(0))  # lines that stand for steep noise can spoil its fit in later steps
        return best


def from_above(last: Candidate, size: int, effort: Effort = ROUGH) -> Iterator[Candidate]:
    """Drop line after line, past worse fits: a wrong early line goes only once the right ones are in."""
    while len(last) > size and not last.scorer.clock.expired:
        yield (last := last.after(moves.weakest(last), effort))  # type: ignore[arg-type]


def grown(start: Candidate, patience: int = PATIENCE) -> Candidate:
    """The likeliest step of a path from this start."""
    path = Growth(start, max(patience, _SHORT_PATIENCE) if start.scorer.geometry.target.size <= SHORT else patience)
    best, last = path.likeliest(), path.steps[-1]
    if best.scorer.noise is not start.scorer.noise:
        best = under_own_noise(best, 1)
    if len(path.steps) > 1 and best.model is start.model and best.has_floor:
        best = likeliest(best, path.own(1))  # the floor may have risen under a line
    if len(best) < len(last) <= len(best) + 2 * _LOOKAHEAD and last.scorer.freedom(last.model) <= _KNOWN:
        best = likeliest(best, at_own_floor(lowest([last, *from_above(last, len(best))])))
    return best
