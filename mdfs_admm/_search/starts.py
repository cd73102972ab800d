"""Other starts than adding one line at a time, which misses close tones and overlapping decays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Sampled
from mdfs_admm._fit.refit import Fitter
from mdfs_admm._fit.uncertainty import standard_errors
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Picks
from mdfs_admm._model.tones import Tones
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search.evidence import Evidence
from mdfs_admm._search.moves import Moves
from mdfs_admm._search.order import Search
from mdfs_admm._search.peaks import FEW, SMALL, homes
from mdfs_admm._search.separate import UNCERTAIN
from mdfs_admm._subspace.pencil import pencil_poles

# The atoms of a noisy convex program, given a clock and about how many lines there are.
Convex = Callable[[Problem, Clock, int], Tones]

# The convex program only proposes lines, so its tau is this share of σ√m, far below `tau_for`: weak lines
# survive it. It stays above the first of these shares of the tau at which no line does, and below the second
# where the search is lost, and so knows no noise level.
_TAU_SHARE = 0.5
_TAU_RANGE = (1e-4, 0.02)
# The convex program's atoms are refitted at orders this near the best so far.
_LADDER_REACH = 2
# A relative cost below the first of these, or with few samples above the second, suggests a local minimum, which
# random restarts often leave.
_NEARLY_EXACT, _UNEXPLAINED = 1e-5, 0.1
_RESTARTS, _MOST_RESTART_LINES = 12, 16
# Refit steps, and the log-likelihood gain at which they end.
_THOROUGH = (100, 0.01)


def _is_lost(search: Search) -> bool:
    """Whether much of a few samples is unexplained: tones that do not stand out singly may fit as a whole."""
    record = search.evidence.record
    return record.count <= FEW and search.best.cost > _UNEXPLAINED * record.energy


def _are_coherent(search: Search) -> bool:
    """Whether a sparse array needs more lines and decays than its snapshots have rank. Side lobes then fit well too."""
    evidence, best, picks = search.evidence, search.best, search.moves.problem.sampling
    is_array = picks.count <= min(FEW, evidence.snapshots)
    is_sparse = not (isinstance(picks, Picks) and picks.is_whole)
    if not (is_array and is_sparse):
        return False
    return len(best) + best.model.free_decays > evidence.rank or (_is_lost(search) and evidence.rank == 1)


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


def _convex_atoms(search: Search, record: Sampled, convex: Convex) -> Tones:
    """For what the best fit leaves to the prior, at its noise level or a low one."""
    fit, problem = search.best, record.problem
    columns = np.zeros_like(fit.columns)
    inside = fit.model.boxes != OUTSIDE
    columns[: len(fit)][inside] = fit.tones.amplitudes[inside]
    residual = fit.residual
    if record.weights is not None:
        residual = residual / np.maximum(record.weights, 1.0)[:, None]
    values = residual + type(record)(problem, record.real).frame(fit.model.poles).combine(columns)
    root = np.sqrt(record.count)
    tau = _TAU_SHARE * np.sqrt(search.evidence.unit(fit) * problem.snapshots) * root
    least, most = (share * root * float(np.linalg.norm(values)) for share in _TAU_RANGE)
    tau = max(min(tau, most) if _is_lost(search) else tau, least)
    scale = np.sqrt(record.energy / record.target.size)
    return convex(replace(problem, values=values / scale, tau=tau / scale), search.moves.fitter.clock, fit.inside)


def _descend(search: Search, atoms: Tones) -> None:
    """Merge atoms pair by pair, and refit at each order, smallest first, beside the best fit's outside lines."""
    moves, outside = search.moves, search.best.model[search.best.model.boxes == OUTSIDE]
    ladder, prior = [], moves.problem.prior
    while len(atoms) >= max(1, (search.order or search.best.inside) - _LADDER_REACH):
        # Atoms at both ends of a wide band can merge in the gap between them.
        places = np.clip(atoms.frequencies, prior.lower[atoms.boxes], prior.upper[atoms.boxes])
        ladder.append(outside + moves.scout.lines_at(places, atoms.boxes))
        atoms = _merge_closest(atoms, moves.lengths) if len(atoms) > 1 else atoms[:0]
    reach = _MOST_RESTART_LINES if _is_lost(search) and search.order is None else _LADDER_REACH
    for model in reversed(ladder):
        if search.finished or model.inside > (search.order or search.best.inside) + reach:
            break
        if search.evidence.freedom(model) > 0:
            fit = moves.fit(model)
            search.keep(fit)
            search.keep(moves.fit(fit.model.without(moves.strengths(fit).argmin())))


def _restart(search: Search) -> None:
    """Leave a local minimum by way of a larger fit, with one or two lines at random places."""
    moves, rng = search.moves, np.random.default_rng(0)
    prior = moves.problem.prior
    for attempt in range(_RESTARTS):
        if search.finished or len(search.best) > _MOST_RESTART_LINES:
            break
        model = search.best.model
        if attempt % 2:  # a decay may be standing in for a line
            model = model.changed(model.damped & moves.request.optional, damped=False, decays=0.0)
        if attempt % 3 == 2 and len(model):
            model = model.without(rng.integers(len(model)))
        for box in rng.integers(len(prior), size=1 + (attempt % 3 > 0)):
            place = prior.centre[box] + prior.width[box] * rng.uniform(-0.5, 0.5, len(prior.rates))
            larger = model + moves.scout.lines_at(place[None], np.array([box]))
            model = larger if search.evidence.freedom(larger) > 0 else model
        fit = moves.fit(model, _THOROUGH)
        search.keep(fit)
        search.prune(fit)


def _thin(search: Search) -> None:
    """Drop line after line from a nearly exact fit, past worse fits: spare lines stall a refit, and hide each other."""
    moves, fit = search.moves, search.best
    level = _NEARLY_EXACT * search.evidence.record.energy
    while fit.cost < level and 1 < len(fit) <= _MOST_RESTART_LINES and not moves.fitter.clock.expired:
        model = fit.model.without(moves.strengths(fit).argmin())
        fit = moves.fit(model.changed(model.damped & moves.request.optional, damped=False, decays=0.0), _THOROUGH)
        search.keep(fit)


def _start_afresh(search: Search) -> None:
    """From random places for all the lines in the prior, since those of a few sensors can all be side lobes."""
    moves, rng = search.moves, np.random.default_rng(0)
    prior, lengths, twice = moves.problem.prior, moves.lengths, 2 * search.evidence.rank
    most = (twice * search.evidence.record.count - 1) // (twice + len(lengths))  # more fit any data of this rank
    for _ in range(_RESTARTS):
        best = search.best.model
        boxes = rng.integers(len(prior), size=(_RESTARTS, max(2, min(most, best.inside))))
        places = prior.centre[boxes] + prior.width[boxes] * rng.uniform(-0.5, 0.5, (*boxes.shape, len(lengths)))
        models = [best[best.boxes == OUTSIDE] + moves.scout.lines_at(*own) for own in zip(places, boxes, strict=True)]
        if search.finished or not search.is_possible(models[0]):
            break
        search.keep(moves.fit(min(models, key=lambda model: moves.fitter.at(model).cost)))


def from_pencil(search: Search, share: float) -> bool:
    """Whether a matrix pencil of a complete series gives a better fit. It is exact for any overlap of decays.

    It is refined only if it starts below this `share` of the cost that growth has reached.
    """
    moves, record, picks = search.moves, search.evidence.record, search.moves.problem.sampling
    request, before, long = moves.request, search.best, np.flatnonzero(moves.lengths > 1)
    is_complete = isinstance(picks, Picks) and picks.is_whole and picks.weights is None and len(long) == 1
    if search.finished or not (is_complete and isinstance(record, Sampled) and request.decays.any()):
        return False
    values = record.problem.values
    poles = pencil_poles(values.real if record.real else values, max(1e-13, 10 * record.problem.precision))
    if record.real:
        poles = poles[poles.real > 0]
    frequencies, decays = np.zeros((2, len(poles), len(moves.lengths)))
    frequencies[:, long[0]], decays[:, long[0]] = poles.real, 2 * np.pi * poles.imag
    nearest, boxes, distances = homes(moves.problem.prior, frequencies, record.real)
    inside = (distances <= 1e-12) | (not moves.scout.has_outside)
    model = Model(
        np.where(inside[:, None], nearest, frequencies),
        np.where(inside, boxes, OUTSIDE),
        np.clip(decays, *request.decays),
        np.tile(request.decays[0] < request.decays[1], (len(poles), 1)),
        before.model.degree,
    )
    if len(model) and search.is_possible(model) and moves.fitter.at(model).cost < share * search.ahead.cost:
        fit = moves.fit(model)
        search.keep(fit)
        search.prune(fit)
    return search.best is not before


def as_ring_down(search: Search) -> bool:
    """Whether lines that all decay give a better fit than close steady ones, which a strong decay also fits as."""
    moves, before, request = search.moves, search.best, search.moves.request
    crowd = before.model.apart(moves.lengths, moves.fitter.real).min(axis=1, initial=np.inf) < 1
    # A mere pair has been tried as one line already, unless the order forbade it.
    is_crowd = crowd.sum() >= (3 if search.order is None else 2) and len(before) <= _MOST_RESTART_LINES
    if search.finished or not request.optional.any() or not is_crowd:
        return False
    sizes = np.linalg.norm(standard_errors(moves.fitter, before, moves.units(before)).sizes, axis=1)
    has_rank = moves.evidence.snapshots == 1 or len(before) <= moves.evidence.rank
    if has_rank and np.count_nonzero(crowd & (sizes > UNCERTAIN * before.tones.strengths)) < 2 and not _is_lost(search):
        return False
    decays = np.where(request.optional, np.maximum(request.decays, 0), request.decays)
    forced = replace(request, decays=decays, optional=np.zeros_like(request.optional))
    record, stated = moves.fitter.record, moves.evidence.stated
    ringing = Moves(Fitter(record, moves.fitter.clock, decays), Evidence(record, forced, stated=stated))
    other = Search(ringing, len(before), before.model[:0])
    other.grow()
    if search.is_possible(other.best.model):
        search.prune(search.keep(moves.fit(other.best.model)))
    return search.best is not before


def by_exchange(search: Search) -> None:
    for _ in range(len(search.best)):
        before = search.best
        for model in search.moves.exchanges(before):
            if search.best is before and not search.finished and search.is_possible(model):
                fit = search.moves.fit(model)
                search.keep(fit)
                if fit.model.free_decays > before.model.free_decays + 1:
                    search.prune(fit)
        if search.best is before:
            break


def from_everywhere(search: Search, convex: Convex, log: Callable[[str], None]) -> None:
    """All the starts that suit white noise."""
    record = search.evidence.record
    if search.best.model.free_decays and from_pencil(search, 1.2):
        search.grow()
        log("from the matrix pencil")
    if not search.finished and search.order != 0 and isinstance(record, Sampled) and record.count <= SMALL:
        before = search.best
        _descend(search, _convex_atoms(search, record, convex))
        if len(search.best) != len(before) or search.evidence.gain(before, search.best) > 1:  # else it is the same fit
            search.grow()
        log("from the convex program")
        if as_ring_down(search):
            search.grow()
            log("as a ring-down")
        if are_coherent := _are_coherent(search):
            _start_afresh(search)
        is_doubtful = are_coherent or search.best.cost < _NEARLY_EXACT * record.energy or _is_lost(search)
        if is_doubtful and not search.finished:
            _restart(search)
            log("after restarts")
    if search.order is None and record.count <= FEW:
        _thin(search)
