"""Which of two candidates is the better: by the score under one noise, and by the likelihood under two."""

from collections.abc import Iterable

import numpy as np

from mdfs_admm._engine.search.candidate import Candidate

# A change of the score below this is none.
SETTLED = 0.2
# A floor is never exact. So against one, a line must gain this much more in each snapshot but the first.
_FLOOR_ERROR = 0.5
# A hill that so few lines remove was no floor.
_FEW = 2


def lowest(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.rank)


def is_better(trial: Candidate, best: Candidate, slack: float = -SETTLED) -> bool:
    return trial.rank < (best.rank[0], best.score + slack)


def at_worth(candidate: Candidate, like: Candidate) -> Candidate:
    """With its snapshots counted as the other's are."""
    return candidate.scored(like.scorer.penalties.worth, candidate.scorer.local)


def at_own_floor(candidate: Candidate) -> Candidate:
    """With the penalties that its own residual calls for."""
    return candidate.scored(candidate.scorer.penalties.worth, candidate.local)


def _with_local_floor(candidate: Candidate) -> float:
    """The likelihood. Beside a model of the colour the local floor mostly follows peaks, and counts for half."""
    local, others = candidate.local, candidate.scorer.penalties.worth - 1
    gain = local.gain / 2 if candidate.scorer.noise.is_coloured else local.gain
    return candidate.likelihood - gain - others * float(np.log(local(candidate.model.frequencies)).sum())


def handicap(larger: Candidate, smaller: Candidate) -> float:
    """What the further lines must gain because a floor is not exact."""
    if len(larger) < len(smaller):
        return -handicap(smaller, larger)
    further = len(larger) - len(smaller) if larger.has_floor else max(0, len(larger) - len(smaller) - _FEW)
    return _FLOOR_ERROR * (larger.scorer.penalties.worth - 1) * further


def is_likelier(trial: Candidate, best: Candidate, slack: float = -SETTLED) -> bool:
    """As `is_better`, for candidates that each have their own noise."""
    best = at_worth(best, trial)
    if trial.rank[0] != best.rank[0]:
        return trial.rank[0] < best.rank[0]
    if trial.has_floor or best.has_floor:
        return _with_local_floor(trial) + handicap(trial, best) < _with_local_floor(best) + slack
    if trial.scorer.noise.terms != best.scorer.noise.terms:
        return trial.likelihood < best.likelihood + slack
    return at_own_floor(trial).score < at_own_floor(best).score + slack


def likeliest(best: Candidate, *rivals: Candidate) -> Candidate:
    for rival in rivals:
        best = rival if is_likelier(rival, best, 0.0) else best
    return best
