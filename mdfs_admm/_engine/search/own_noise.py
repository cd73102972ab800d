"""A candidate under the noise that its own residual calls for."""

import functools

import numpy as np

from mdfs_admm._engine.noise import variances
from mdfs_admm._engine.noise.fitting import Detail
from mdfs_admm._engine.noise.model import Noise
from mdfs_admm._engine.search import triage
from mdfs_admm._engine.search.candidate import LEAST_ROOM, Candidate
from mdfs_admm._engine.search.compare import at_own_floor
from mdfs_admm._engine.search.moves import plain
from mdfs_admm._engine.search.score import Scorer

# Errors of gain and phase leave at most this share of the sources' energy.
_ARRAY_ERRORS = 0.1
# A single snapshot shows the notches under three lines or more, if the fit leaves less than this share of it.
_NOTCHED = (3, 0.9)
# Lines that were fitted under similar noise need only so many steps, down to this gain.
_ADJUSTING = (6, 0.5)


def weighed(candidate: Candidate) -> Candidate:
    """With the snapshots counted for what they are worth.

    Errors of gain and phase repeat in every snapshot. They are slight, and they do not raise the data's rank.
    """
    scorer, worth = candidate.scorer, float(candidate.scorer.snapshots)
    if worth > 1 and scorer.request.noise is None and len(candidate) and not candidate.is_exact:
        dimensions = scorer.freedom(candidate.model) / scorer.parts / scorer.snapshots
        own = variances.worth(candidate.whitened, round(dimensions), scorer.real)
        repeated = candidate.cost * (1 - own / worth) * min(1.0, dimensions / own)
        if own < worth and repeated < _ARRAY_ERRORS * scorer.fitter(candidate.model).energy:
            columns = 2 * len(candidate) + 1 if scorer.real else len(candidate)
            worth = round(own, 1) if columns >= variances.rank(scorer.target) else worth
    return candidate.scored(worth, scorer.local)


def _taken_noise(candidate: Candidate, broad: list[Noise]) -> np.ndarray:
    """As much of each line as the noise has: what the fit took out of the residual."""
    scorer, lines = candidate.scorer, plain(candidate.model, candidate.scorer.request.optional)
    if scorer.snapshots == 1:
        guide, floors, phases = under_best(candidate, broad), np.ones(len(lines)), np.angle(candidate.amplitudes)
    else:  # the sources may be coherent, and the noise is not
        guide, floors = candidate, candidate.local(lines.poles)
        phases = 2 * np.pi * np.random.default_rng(0).random(candidate.amplitudes.shape)
    energies = guide.scorer.noise.coverage(scorer.geometry).energies(lines.frequencies)
    unknowns = 1 + lines.dimensions / 2 / scorer.snapshots
    sizes = np.sqrt(unknowns * guide.unit * scorer.parts / 2 * floors / energies)
    return scorer.geometry.signal(lines, sizes[:, None] * guide.scorer.scales * np.exp(1j * phases))


def proposals(candidate: Candidate, detail: Detail) -> list[Noise]:
    """A floor would follow the notches under the lines if those are many, or the snapshots are. So they are filled."""
    scorer, residual, room = candidate.scorer, candidate.residual, candidate.room
    propose = functools.partial(scorer.record.noises.proposals, last=scorer.noise, shares=candidate.shares(), room=room)
    is_notched = len(candidate) > 0 if scorer.snapshots > 1 else len(candidate) >= _NOTCHED[0] and room < _NOTCHED[1]
    if detail is Detail.BROAD or not is_notched or room <= LEAST_ROOM or scorer.geometry.lattice is None:
        return propose(residual, detail=detail)
    broad = propose(residual, detail=Detail.BROAD)
    filled = propose(residual + _taken_noise(candidate, broad), detail=detail)
    return broad + [noise for noise in filled if noise.is_coloured]


def under_best(candidate: Candidate, noises: list[Noise]) -> Candidate:
    record, worth = candidate.scorer.record, candidate.scorer.penalties.worth
    trials = [candidate.under(Scorer(record, noise, worth)) for noise in noises]
    return min(trials, key=lambda trial: trial.restricted) if len(trials) > 1 else trials[0]


def under_own_noise(candidate: Candidate, rounds: int = 2) -> Candidate:
    """The noise refitted to the residual and the lines to that noise, in turn; and then the local floor."""
    detail = Detail.PEAKS if triage.may_have_peaks(candidate) else Detail.SMOOTH
    detail = Detail.BROAD if candidate.scorer.record.is_stiff else detail
    for _ in range(rounds):
        scorer = candidate.scorer
        if scorer.clock.expired:
            return candidate
        noises = [noise for noise in proposals(candidate, detail) if noise.terms != scorer.noise.terms]
        if not noises:
            break
        trial = under_best(candidate, noises)
        if trial.restricted < candidate.restricted + scorer.penalties.line:
            trial = trial.converged(_ADJUSTING)
        gain = candidate.restricted - trial.restricted
        candidate = trial if gain > 0 else candidate
        if not gain > scorer.penalties.line:
            break
    return at_own_floor(candidate)
