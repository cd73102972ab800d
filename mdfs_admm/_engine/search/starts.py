"""Other starts than adding one line at a time, which misses close tones and overlapping decays.

They are tried only where lines are close, or the residual is not noise.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.noise import variances
from mdfs_admm._engine.noise.level import AxisLevel
from mdfs_admm._engine.search import loop, moves, multiplets, triage
from mdfs_admm._engine.search.births import NO_ROWS, lines_at
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.check import left_peak
from mdfs_admm._engine.search.compare import at_own_floor, is_better, is_likelier, lowest
from mdfs_admm._engine.search.fitted import FINAL, ROUGH, Move
from mdfs_admm._engine.search.own_noise import under_best, under_own_noise
from mdfs_admm._engine.search.path import from_above, from_nothing, grown
from mdfs_admm._engine.search.score import Scorer, SearchRecord
from mdfs_admm._engine.subspace.pencil import pencil_poles

# The convex program only proposes lines, so its tau is this share of σ√m, far below `tau_for`: weak lines survive it.
# It stays between the other two shares of the tau at which no line does.
_TAU, _LEAST_TAU, _MOST_TAU = 0.5, 1e-4, 0.02
# It is run on at most this many rows, where a close pair has that chance. Its starts have up to so many lines too many.
_CONVEX_ROWS, _LIKELY_PAIR, _SPARE, _SPARE_IF_LOST = 5000, 0.1, 2, 16
# It takes the noise to be white. But a floor that holds this share of the record may be many tones.
_MUCH = 1 / 30
# With up to this many rows local minima abound, and with up to that many any start may help.
FEW, _VERY_FEW = 128, 32
# A relative cost below the first of these, or above the second, then suggests a local minimum.
_NEARLY_EXACT, LOST = 1e-5, 0.1
# So many random restarts often leave it, for up to that many lines. Each gets a long refit.
_RESTARTS, _RESTARTED_LINES, _RESTART_EFFORT = 12, 16, (100, 0.01)
# Restarts take turns: the lines to add, and whether one is dropped first.
_RESTART_KINDS = (1, False), (2, False), (2, True)
# A start is fitted with its exact Hessian, of at most this much work.
_MOST_WORK = 3e7
# At the end, so many peaks that are left get a line.
_LAST_BIRTHS = 8
# Noise is poorly fitted if the local floor gains this many lines' penalties. Its second growth has so many doubts.
_POOR_FIT, _FADING_PATIENCE = 10, 12


def _is_lost(best: Candidate) -> bool:
    """Whether much of a few samples is unexplained: tones that do not stand out singly may fit as a whole."""
    energy = best.scorer.fitter(best.model).energy
    return best.scorer.geometry.count <= FEW and best.cost > LOST * energy and not best.scorer.request.noise


def _merge_closest(tones: Tones, lengths: np.ndarray) -> Tones:
    """Join the two lines whose merging moves the least weight over the least distance."""
    weights = tones.strengths + TINY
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
    root, size = np.sqrt(len(values)), float(np.linalg.norm(values)) + TINY
    tau = _TAU * np.sqrt(best.unit * problem.snapshots) * root
    tau = max(min(tau, _MOST_TAU * root * size) if _is_lost(best) else tau, _LEAST_TAU * root * size)
    scale = size / np.sqrt(values.size)
    atoms = scorer.record.setting.convex(replace(problem, values=values / scale, tau=tau / scale), scorer.clock, order)
    while len(atoms) >= max(1, order - 1):
        if len(atoms) <= order + (_SPARE_IF_LOST if _is_lost(best) else _SPARE):
            # Atoms at both ends of a wide band can merge in the gap between them.
            places = np.clip(atoms.frequencies, problem.prior.lower[atoms.boxes], problem.prior.upper[atoms.boxes])
            yield best.model[~is_inside] + lines_at(scorer, places, atoms.boxes)
        atoms = _merge_closest(atoms, scorer.lengths) if len(atoms) > 1 else atoms[:0]


def _pencil(best: Candidate) -> Iterator[Model]:
    """The poles of a complete series by the matrix pencil, which is exact for any overlap of decays."""
    scorer, problem = best.scorer, best.scorer.geometry.problem
    poles = pencil_poles(problem.values.real if scorer.real else problem.values, problem.precision)
    yield best.model[:0] + multiplets.lines_of(scorer, poles[poles.real > 0] if scorer.real else poles)


def _random_lines(scorer: Scorer, rng: np.random.Generator, count: int) -> Model:
    prior = scorer.geometry.problem.prior
    boxes = rng.integers(len(prior), size=count)
    return lines_at(
        scorer, prior.centre[boxes] + prior.width[boxes] * rng.uniform(-0.5, 0.5, (count, len(prior.rates))), boxes
    )


def _is_possible(scorer: Scorer, model: Model) -> bool:
    if model.inside > scorer.record.most_inside or len(model) > scorer.record.setting.most_lines:
        return False
    is_affordable = not scorer.clock.expired and scorer.geometry.work(model, scorer.noise.filters) <= _MOST_WORK
    return is_affordable and scorer.freedom(model) > 0


def _rival(best: Candidate, scorer: Scorer, models: Iterator[Model]) -> Candidate:
    """The best of these starts, if that is better than `best` once it is pruned."""
    fits = [Candidate.of(scorer, model) for model in models if _is_possible(scorer, model)]
    if not fits:
        return best
    rival = lowest(fits)
    rival = under_own_noise(rival) if best.has_floor else rival
    if is_likelier(rival, best, scorer.penalties.line * (2 + max(0, len(rival) - len(best)))):
        rival = under_own_noise(loop.pruned(rival))
    return at_own_floor(rival) if is_likelier(rival, best) else best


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
        added, drops = _RESTART_KINDS[attempt % len(_RESTART_KINDS)]
        model = model.without(rng.integers(len(model))) if drops and len(model) else model
        for count in added, 1, 0:
            if _is_possible(scorer, larger := model + _random_lines(scorer, rng, count)):
                trial = Candidate.of(scorer, larger, _RESTART_EFFORT)
                best = lowest([best, trial, *from_above(trial, max(0, len(best) - 1))])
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
    rings_down = 2 * is_damped.sum() >= max(len(best), 1)
    if best.is_exact or not (is_complete and rings_down and is_doubtful):
        return best
    white.record.setting.log("from the matrix pencil", best := _rival(best, white, _pencil(best)))
    return best


def _from_multiplets(best: Candidate, first: Candidate) -> Candidate:
    """For a series with crowds of lines, or hills that may be such."""
    scorer, sampling = first.scorer, first.scorer.geometry.problem.sampling
    if not scorer.is_series:
        return best
    is_complete = isinstance(sampling, Picks) and sampling.is_whole and sampling.weights is None
    for ends in multiplets.stretches(best) if is_complete else ():
        if not (best.is_exact or scorer.clock.expired):
            best = _rival(best, scorer, multiplets.by_pencil(best, ends))
            scorer.record.setting.log("from a multiplet's pencil", best)
    return best


def _suits_convex(best: Candidate, white: Scorer) -> bool:
    """Whether lines may hide each other, in a small record whose noise may be white."""
    geometry = white.geometry
    if best.is_exact or not white.record.most_inside or geometry.count > _CONVEX_ROWS or geometry.bins is not None:
        return False
    is_close = best.apart.min(initial=np.inf) < NEIGHBOURS / 2
    is_impure = (best.model.damped & white.request.optional).any() or not best.model.is_plain
    may_be_pair = (is_close or is_impure) and white.penalties.crowding > _LIKELY_PAIR
    if not (may_be_pair or _is_lost(best) or geometry.count <= _VERY_FEW):
        return False
    if not best.scorer.noise.is_coloured or geometry.count <= FEW:
        return True
    return bool(np.vdot(best.residual, best.residual).real > _MUCH * white.fitter(best.model).energy)


def _from_everywhere(best: Candidate, first: Candidate) -> Candidate:
    noise = (first if best.scorer.noise.is_coloured else best).scorer.noise
    white = Scorer(best.scorer.record, noise, best.scorer.penalties.worth)
    geometry, log = white.geometry, white.record.setting.log
    if _suits_convex(best, white):
        log("from the convex program", best := _improved(best, white, _convex(best)))
    if are_coherent := not best.is_exact and _are_coherent(best):
        best = _improved(best, white, _afresh(best))
    is_nearly_exact = best.cost < _NEARLY_EXACT * geometry.energy and geometry.count <= FEW
    may_be_stuck = are_coherent or is_nearly_exact or _is_lost(best)
    if may_be_stuck and len(best) <= _RESTARTED_LINES:
        log("after restarts", best := _restarted(best))
    if is_nearly_exact and len(best) <= _RESTARTED_LINES:  # spare lines stall a refit, and hide each other
        best = lowest([best, *from_above(best, len(best) // 2, FINAL)])
    return best


def _with_left_peaks(best: Candidate) -> Candidate:
    """A peak that the last check would find gets a line, whatever other moves promised more."""
    for _ in range(_LAST_BIRTHS if best.scorer.request.order is None else 0):
        if best.is_exact or best.scorer.clock.expired or (line := left_peak(best := at_own_floor(best))) is None:
            break
        larger = loop.pruned(at_own_floor(best.after(Move(NO_ROWS, line)).converged()))
        if not is_better(larger, best.scored(larger.scorer.penalties.worth, larger.scorer.local)):
            break
        best = larger
    return best


def _unscreened(best: Candidate, first: Candidate) -> Candidate:
    """Without its largest samples a pulse or a fast decay may not be found, and then cannot win them back.

    Nor can a loud sensor that was taken for a noisy one.
    """
    noise, record = first.scorer.noise, first.scorer.record
    are_won_back = noise.total("excluded") and len(best) and not best.scorer.noise.total("excluded")
    is_worth_a_try = best.has_floor and triage.is_cheap(best) if are_won_back else True
    if noise.total("penalty") <= 2 or not is_worth_a_try:
        return best
    rival = loop.better_of(best, grown(from_nothing(record, record.noises.first(screened=False))))
    # It is there to find a line, and not another account of the same samples.
    return rival if is_likelier(rival, best, -best.scorer.penalties.line) else best


def _unfaded(best: Candidate, first: Candidate) -> Candidate:
    """Noise that fades beside lines that decay may be more such lines. So the growth goes on in white noise."""
    is_fading = any(isinstance(term, AxisLevel) for term in best.scorer.noise.terms)
    is_poor_fit = best.local.gain > _POOR_FIT * best.scorer.penalties.line
    if not (is_fading and is_poor_fit and best.model.damped.any() and best.model.is_plain):
        return best
    start = under_best(best, [best.scorer.record.noises.first(screened=False)]).converged()
    return loop.better_of(best, grown(start, _FADING_PATIENCE))


def _from_pencils(best: Candidate, first: Candidate) -> Candidate:
    other = _from_pencil(_from_multiplets(best, first), first.scorer)
    return best if other is best else loop.descended(other)


# Each takes the best candidate so far and the one without lines, and gives a better one or the same.
_STARTS = _unscreened, _unfaded, _from_pencils, multiplets.regrown, _from_everywhere


def _final(best: Candidate) -> Candidate:
    """Converged, and with the plain least-squares amplitudes. A refit can slide into lines that cancel."""
    final = best.converged(ROUGH if triage.is_rough(best) else FINAL)
    best = loop.pruned(final if is_better(final, best, 1) else best)
    return best if best.fit is None else Candidate.of(best.scorer, best.model, (0, 0.0))


def search(record: SearchRecord) -> Candidate:
    """The best candidate that the loop reaches from any start."""
    first, log = from_nothing(record, record.noises.first()), record.setting.log
    log("added one by one", best := grown(first))
    log("after all moves", best := loop.descended(best, best.scorer.noise is first.scorer.noise))
    for start in _STARTS:
        if not record.setting.clock.expired:
            best = start(best, first)
    best = _with_left_peaks(best)
    return _final(best) if len(best) else best
