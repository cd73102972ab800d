"""Other starts than adding one line at a time, which misses close tones and overlapping decays.

They are tried only where lines are close, or the residual is not noise.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdfs_admm._model.components import OUTSIDE, Model
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.sampling import Picks
from mdfs_admm._model.tones import Tones
from mdfs_admm._noise import variances
from mdfs_admm._search import loop, moves, multiplets
from mdfs_admm._search.births import lines_at
from mdfs_admm._search.candidate import FINAL, NEIGHBOURS, Candidate, fitted, is_joint
from mdfs_admm._search.score import Record, Scorer
from mdfs_admm._subspace.pencil import pencil_poles

# The convex program only proposes lines, so its tau is this share of σ√m, far below `tau_for`: weak lines survive it.
# It stays between the other two shares of the tau at which no line does.
_TAU = (0.5, 1e-4, 0.02)
# With up to this many rows local minima abound. A relative cost below the first of these, or above the second, then
# suggests one, and random restarts often leave it.
FEW, SUSPECT, _RESTARTS = 128, (1e-5, 0.1), 12


def _is_lost(best: Candidate) -> bool:
    """Whether much of a few samples is unexplained: tones that do not stand out singly may fit as a whole."""
    energy = best.scorer.fitter(best.model).energy
    return best.scorer.geometry.count <= FEW and best.cost > SUSPECT[1] * energy and not best.scorer.request.noise


def _merge_closest(tones: Tones, lengths: np.ndarray) -> Tones:
    """Join the two lines whose merging moves the least weight over the least distance."""
    weights = tones.strengths + 1e-300
    offsets = wrap(tones.frequencies - tones.frequencies[:, None])
    costs = ((offsets * lengths) ** 2).sum(axis=2) / (1 / weights + 1 / weights[:, None])
    costs[np.diag_indices(len(tones))] = np.inf
    heavy, light = sorted(np.unravel_index(costs.argmin(), costs.shape), key=lambda line: -weights[line])
    frequencies, amplitudes = tones.frequencies.copy(), weights[:, None].copy()
    if tones.boxes[heavy] == tones.boxes[light]:
        frequencies[heavy] += offsets[heavy, light] * weights[light] / (weights[heavy] + weights[light])
    amplitudes[heavy] += weights[light]
    return Tones(frequencies, tones.boxes, amplitudes)[np.arange(len(tones)) != light]


def _convex(best: Candidate) -> Iterator[Model]:
    """The atoms of the convex program for what the prior holds, merged pair by pair down to about the best order."""
    scorer, problem, is_inside = best.scorer, best.scorer.geometry.problem, best.model.boxes != OUTSIDE
    flags, order = scorer.noise.first("flags"), scorer.request.order or best.model.inside
    values = best.residual * (1 if flags is None else ~flags)
    values = values + scorer.geometry.signal(best.model[is_inside], best.amplitudes[is_inside])
    root, size = np.sqrt(len(values)), float(np.linalg.norm(values)) + 1e-300
    tau = _TAU[0] * np.sqrt(best.unit * problem.snapshots) * root
    tau = max(min(tau, _TAU[2] * root * size) if _is_lost(best) else tau, _TAU[1] * root * size)
    scale = size / np.sqrt(values.size)
    atoms = scorer.record.setting.convex(replace(problem, values=values / scale, tau=tau / scale), scorer.clock, order)
    while len(atoms) >= max(1, order - 1):
        if len(atoms) <= order + (16 if _is_lost(best) else 2):
            # Atoms at both ends of a wide band can merge in the gap between them.
            places = np.clip(atoms.frequencies, problem.prior.lower[atoms.boxes], problem.prior.upper[atoms.boxes])
            yield best.model[~is_inside] + lines_at(scorer, places, atoms.boxes)
        atoms = _merge_closest(atoms, scorer.lengths) if len(atoms) > 1 else atoms[:0]


def _pencil(best: Candidate) -> Iterator[Model]:
    """The poles of a complete series by the matrix pencil, which is exact for any overlap of decays."""
    scorer, problem = best.scorer, best.scorer.geometry.problem
    poles = pencil_poles(problem.values.real if scorer.real else problem.values, max(1e-13, 10 * problem.precision))
    yield best.model[:0] + multiplets.lines_of(scorer, poles[poles.real > 0] if scorer.real else poles)


def _random_lines(scorer: Scorer, rng: np.random.Generator, count: int) -> Model:
    prior = scorer.geometry.problem.prior
    boxes = rng.integers(len(prior), size=count)
    return lines_at(
        scorer, prior.centre[boxes] + prior.width[boxes] * rng.uniform(-0.5, 0.5, (count, len(prior.rates))), boxes
    )


def _is_possible(scorer: Scorer, model: Model) -> bool:
    is_allowed = model.inside <= scorer.record.most_inside and len(model) <= scorer.record.setting.most_lines
    return is_allowed and scorer.freedom(model) > 0 and is_joint(scorer, model, True) and not scorer.clock.expired


def _rival(best: Candidate, scorer: Scorer, models: Iterator[Model]) -> Candidate:
    """The best of these starts, if that is better than `best` once it is pruned."""
    fits = [fitted(scorer, model) for model in models if _is_possible(scorer, model)]
    if not fits:
        return best
    rival = loop.lowest(fits)
    rival = loop.under_own_noise(rival) if best.scorer.noise.is_coloured else rival
    if loop.is_better(rival, best, scorer.penalties.line * (2 + max(0, len(rival) - len(best)))):
        rival = loop.under_own_noise(loop.pruned(rival))
    return rival if loop.is_better(rival, best) else best


def _improved(best: Candidate, scorer: Scorer, models: Iterator[Model]) -> Candidate:
    return best if (rival := _rival(best, scorer, models)) is best else loop.descended(rival)


def _restarted(best: Candidate) -> Candidate:
    """Leave a local minimum by way of a larger fit, with one or two lines at random places."""
    rng, first = np.random.default_rng(0), best
    for attempt in range(_RESTARTS):
        scorer, model = best.scorer, best.model
        if best.is_exact:
            break
        model = moves.plain(model, scorer.request.optional) if attempt % 2 else model  # a decay may stand for a line
        model = model.without(rng.integers(len(model))) if attempt % 3 == 2 and len(model) else model
        for count in 1 + (attempt % 3 > 0), 1, 0:
            if _is_possible(scorer, larger := model + _random_lines(scorer, rng, count)):
                trial = fitted(scorer, larger, (100, 0.01))
                best = loop.lowest([best, trial, *loop.from_above(trial, max(0, len(best) - 1))])
                break
    return best if best is first else loop.descended(best)


def _afresh(best: Candidate) -> Iterator[Model]:
    """Random places for all the lines in the prior, since on a few sensors those found can all be side lobes."""
    scorer, rng, outside = best.scorer, np.random.default_rng(0), best.model[best.model.boxes == OUTSIDE]
    twice = 2 * variances.rank(scorer.target)
    most = (twice * scorer.geometry.count - 1) // (twice + len(scorer.lengths))  # more fit any data of this rank
    for _ in range(_RESTARTS):
        models = [outside + _random_lines(scorer, rng, max(2, min(most, best.model.inside))) for _ in range(_RESTARTS)]
        yield min(models, key=lambda model: scorer.fitter(model).at(model).cost)


def _are_coherent(best: Candidate) -> bool:
    """Whether a sparse array needs more lines and decays than its snapshots have rank."""
    scorer, count = best.scorer, best.scorer.geometry.count
    if count > min(FEW, scorer.snapshots) or not scorer.geometry.has_aliases:
        return False
    rank = variances.rank(scorer.target)
    return len(best) + best.model.damped.sum() > rank or (_is_lost(best) and rank == 1)


def _from_pencil(best: Candidate, white: Scorer) -> Candidate:
    """For a complete series that rings down, with lines that overlap or a residual that is not white."""
    geometry, is_damped = white.geometry, (best.model.damped & white.request.optional).any(axis=1)
    is_complete = geometry.series is not None and not geometry.has_aliases and geometry.count == geometry.lengths.max()
    is_doubtful = best.scorer.noise.is_coloured or best.apart[is_damped].min(initial=np.inf) < NEIGHBOURS / 2
    if not is_complete or best.is_exact or not (2 * is_damped.sum() >= max(len(best), 1) and is_doubtful):
        return best
    white.record.setting.log("from the matrix pencil", best := _improved(best, white, _pencil(best)))
    return best


def _from_multiplets(best: Candidate, first: Candidate) -> Candidate:
    """For a series with crowds of lines, or hills that may be such."""
    scorer, sampling = first.scorer, first.scorer.geometry.problem.sampling
    if np.count_nonzero(scorer.lengths > 1) != 1:
        return best
    is_complete = isinstance(sampling, Picks) and sampling.is_whole and sampling.weights is None
    for ends in multiplets.stretches(best) if is_complete else ():
        if not (best.is_exact or scorer.clock.expired or scorer.record.is_spent(1.5)):
            best = _rival(best, scorer, multiplets.by_pencil(best, ends))
            scorer.record.setting.log("from a multiplet's pencil", best)
    return multiplets.as_plain_lines(best, first)


def _from_everywhere(best: Candidate, white: Scorer) -> Candidate:
    record, geometry, log = white.record, white.geometry, white.record.setting.log
    is_close = best.apart.min(initial=np.inf) < NEIGHBOURS / 2
    is_impure = (best.model.damped & white.request.optional).any() or not best.model.is_plain
    is_crowded = (
        ((is_close or is_impure) and white.penalties.crowding > 0.1) or _is_lost(best) or geometry.count <= FEW / 4
    )
    # The convex program takes the noise to be white. A floor that holds much of the record may be many tones.
    is_white = not best.scorer.noise.is_coloured or geometry.count <= FEW
    is_white = is_white or np.vdot(best.residual, best.residual).real > SUSPECT[1] / 3 * white.fitter(best.model).energy
    is_small = geometry.count <= 5000 and geometry.bins is None
    if is_crowded and is_white and is_small and not best.is_exact and record.most_inside:
        log("from the convex program", best := _improved(best, white, _convex(best)))
    if are_coherent := not best.is_exact and _are_coherent(best):
        best = _improved(best, white, _afresh(best))
    is_nearly_exact = best.cost < SUSPECT[0] * geometry.energy and geometry.count <= FEW
    if (are_coherent or is_nearly_exact or _is_lost(best)) and len(best) <= 16:
        log("after restarts", best := _restarted(best))
    if is_nearly_exact and len(best) <= 16:  # spare lines stall a refit, and hide each other
        best = loop.lowest([best, *loop.from_above(best, len(best) // 2, FINAL)])
    return best


def search(record: Record) -> Candidate:
    """The best candidate that the loop reaches from any start."""
    first, clock = loop.from_nothing(record, record.noises.first()), record.setting.clock
    best, log = loop.grown(first), record.setting.log
    log("added one by one", best)
    best = loop.from_broad_floor(early := _from_pencil(_from_multiplets(grown := best, first), first.scorer))
    log("after all moves", best := loop.descended(best, best is grown and best.scorer.noise is first.scorer.noise))
    if first.scorer.noise.total("penalty") > 2 and not (clock.expired or record.is_spent()):
        # Without its largest samples a pulse or a fast decay may not be found, and then cannot win them back. Nor can
        # a loud sensor that was taken for a noisy one.
        best = loop.rival_of(best, loop.from_nothing(record, record.noises.first(screened=False)))
    best = loop.from_broad_floor(best) if loop.is_better(best, early, -3) else best
    if not (clock.expired or record.is_spent(1.5)):
        white = first.scorer if best.scorer.noise.is_coloured else best.scorer
        best = _from_everywhere(best, Scorer(record, white.noise, best.scorer.penalties.worth))
    if len(best) == 0:
        return best
    final = best.converged(FINAL if not record.is_spent() or best.is_exact else (10, 0.1))
    best = loop.pruned(final if loop.is_better(final, best, 1) else best)  # a refit can slide into lines that cancel
    return best if best.fit is None else fitted(best.scorer, best.model, (0, 0.0))  # the plain least-squares amplitudes
