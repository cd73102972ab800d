"""Lines and floor in turn, until each suits the other.

Under a fixed floor the search proposes fits. Each is then judged with the floor that its own residual has, so that
neither can hide in the other: lines that are only a bump of the floor go, and so does a bump that is only lines.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Record, Sampled
from mdfs_admm._fit.refit import Fit, Fitter
from mdfs_admm._fit.uncertainty import line_losses
from mdfs_admm._fit.uneven import sampled
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.request import Request
from mdfs_admm._model.sampling import Matrix, Picks
from mdfs_admm._noise.colour import FEWEST_BINS, Colour, Periodogram, fit_colour
from mdfs_admm._noise.skirts import Skirts
from mdfs_admm._noise.whitening import filter_for
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search import starts
from mdfs_admm._search.evidence import WHITE, Evidence
from mdfs_admm._search.hills import hills
from mdfs_admm._search.impurity import skirts_of
from mdfs_admm._search.moves import NEIGHBOURS, ROUGH, Moves
from mdfs_admm._search.order import Search
from mdfs_admm._search.peaks import SMALL
from mdfs_admm._search.separate import separate

# Vague lines that are fitted before the floor is looked at. They double while it stays white.
_PATIENCE = 4
_ROUNDS = 8
# A change of the judged log-likelihood below this is none.
_SETTLED = 3.0
# Once a fit with fewer lines is worse by the price of this many, no smaller one is tried.
_DECIDED = 15
# Up to this many rows, or this many decibels of colour, a search in white noise soon ends, and is always completed.
_FEW_ROWS, _MILD = 128, 13.0
# The strongest few lines may have a skirt.
_MOST_SKIRTS = 6
# Refit steps, and the log-likelihood gain at which they end, for a glance and for the answer.
_GLANCE, _FINAL = (3, 1.0), (100, 1e-4)


@dataclass(frozen=True, eq=False)
class Setting:
    """What stays the same while one call searches."""

    request: Request
    clock: Clock
    most_lines: int
    convex: starts.Convex
    log: Callable[[str, Fit], None]
    stated: float = 0.0

    def moves(self, record: Record, colour: Colour = WHITE) -> Moves:
        return Moves(
            Fitter(record, self.clock, self.request.decays), Evidence(record, self.request, colour, self.stated)
        )


class Scene(NamedTuple):
    """`tones` lists the rows of each set of lines that together follow one wandering tone.

    Where the lines are impure, `listed` has the fewer that stand out from each other's skirts.
    """

    moves: Moves
    fit: Fit
    tones: tuple[np.ndarray, ...] = ()
    listed: "Scene | None" = None


class _Verdict(NamedTuple):
    """`score` is a fit's negative log-likelihood under its own floor, with the prices of both."""

    score: float
    fit: Fit
    colour: Colour


def _may_be_coloured(moves: Moves, fit: Fit) -> bool:
    evidence, record = moves.evidence, moves.fitter.record
    return (
        moves.request.noise is None
        and not isinstance(moves.problem.sampling, Matrix)
        and min(record.count, record.extent.max() + 1) >= FEWEST_BINS
        and record.has_spectrum
        and not evidence.is_exact(fit)
        and 2 * evidence.freedom(fit.model) > evidence.numbers
    )


def colour_of(moves: Moves, fit: Fit) -> Colour:
    record, prior, model, evidence = moves.fitter.record, moves.problem.prior, fit.model, moves.evidence
    spectrum = moves.scout.spectrum(fit)
    nodes, power, share = record.bins(spectrum)
    periodogram = Periodogram(
        nodes, power, share * evidence.worth(fit), record.lengths, spectrum.periodic, record.real, record.assumed
    )
    centres = prior.centre - np.rint(prior.centre)
    bands = [np.unique(own, axis=0) for own in np.stack([centres - prior.width / 2, centres + prior.width / 2]).T]
    impure = model.frequencies[fit.tones.ranking[: _MOST_SKIRTS * (len(nodes) == 1)], 0]
    return fit_colour(periodogram, model.frequencies, (model.degree + 1) / 2.5, bands, impure)


def _judge(moves: Moves, fit: Fit, white: Evidence) -> _Verdict:
    """Lines have no order, so k of them are k! times cheaper to name than one by one."""
    snapshots = white.worth(fit)
    colour = colour_of(moves, fit) if _may_be_coloured(moves, fit) else WHITE
    variance = max(fit.cost, white.rounding, 1e-300) / max(1, white.freedom(fit.model))
    misfit = white.numbers / 2 * math.log(variance) * snapshots / white.snapshots
    score = misfit - colour.gain + white.price(fit.model, snapshots) - math.lgamma(fit.inside + 1)
    return _Verdict(score, fit, colour)


def _thinned(moves: Moves, fit: Fit, order: int | None) -> Iterator[Fit]:
    """Fits with ever fewer of the weaker lines, where a floor could stand for those."""
    model = fit.model
    are_lone = model.apart(moves.lengths, moves.fitter.real).min(initial=np.inf) > FEWEST_BINS
    if are_lone and moves.evidence.colour.is_white and not model.free_decays:
        return
    while len(fit) and not moves.fitter.clock.expired:
        strengths = moves.strengths(fit)
        # Lines that cancel each other are all weak, but together they may be strong.
        loose = np.argsort(strengths, kind="stable")
        loose = loose[(fit.model.boxes[loose] == OUTSIDE) | (order is None)]
        crowd = fit.model.apart(moves.lengths, moves.fitter.real).min(axis=1) < NEIGHBOURS
        loose = loose[(strengths[loose] < 100) | crowd[loose]]
        if len(loose) == 0:
            break
        dropped = loose[: max(1, 2 * len(loose) // 3)]
        fit = moves.fit(fit.model.without(dropped), _GLANCE)
        yield fit


def _verdict(search: Search, setting: Setting, ended: bool) -> _Verdict:
    moves, best = search.moves, search.best
    white = Evidence(moves.fitter.record, setting.request, WHITE, setting.stated)
    verdicts = [_judge(moves, best, white)]
    if not ended and verdicts[0].colour.is_white:
        return verdicts[0]
    # The floor may have risen under a line that is not fitted yet, and hide it from the search.
    spike = None if moves.evidence.colour.is_white or search.order is not None else moves.scout.spike(best)
    if spike is not None and search.is_possible(spike):
        verdicts.append(_judge(moves, moves.fit(spike), white))
    for fit in _thinned(moves, best, search.order):
        verdicts.append(_judge(moves, fit, white))
        if verdicts[-1].score > verdicts[0].score + _DECIDED * white.height:
            break
    if moves.evidence.colour.is_white:  # then the search's own test has had the last word on white fits
        verdicts = verdicts[:1] + [verdict for verdict in verdicts[1:] if not verdict.colour.is_white]
    return min(verdicts, key=lambda verdict: verdict.score)


def _whitened(setting: Setting, moves: Moves, verdict: _Verdict) -> Moves:
    """Under the filter that the floor calls for. Each round shows more of a floor that leakage had covered."""
    record, fit, colour = moves.fitter.record, verdict.fit, verdict.colour
    picks = record.problem.sampling
    if not (isinstance(record, Sampled) and isinstance(picks, Picks) and picks.weights is None and picks.is_ordered):
        return setting.moves(record, colour)
    kept = np.ones(picks.count, bool) if record.weights is None else record.weights > 0
    is_separable = len(picks.shape) > 1 and picks.is_whole and record.weights is None
    for _ in range(_ROUNDS * (is_separable or record.count <= (4 if len(picks.shape) == 1 else 1) * SMALL)):
        whitener = filter_for(colour.floor, picks.coordinates, picks.shape, kept, record.real)
        if (whitener is None and record.whitener is None) or setting.clock.expired:
            break
        trial = setting.moves(sampled(record.problem, record.real, record.weights, whitener))
        refit = trial.fitter.at(fit.model)
        if whitener is not None and trial.evidence.gain(fit, refit) < _SETTLED * trial.evidence.snapshots:
            break
        assert isinstance(trial.fitter.record, Sampled)
        record, fit, colour = trial.fitter.record, refit, colour_of(trial, refit)
        if whitener is None:
            break
    if colour.is_white and record.whitener is not None:
        record = sampled(record.problem, record.real, record.weights)
    return setting.moves(record, colour)


def _with_skirts(setting: Setting, moves: Moves, fit: Fit, skirts: Skirts) -> Search:
    """The search for the lines that stand out from the floor of this fit's residual, and from the skirts."""
    evidence = moves.evidence
    colour = evidence.colour
    if _may_be_coloured(moves, fit):
        colour = colour_of(moves, fit)
    if colour.is_white and evidence.record.assumed is Record.assumed:
        colour = Colour(Floor(max(evidence.variance(fit), evidence.rounding / evidence.numbers)))
    strict = setting.moves(moves.fitter.record, replace(colour, skirts=skirts))
    is_clear = (fit.model.boxes == OUTSIDE) & (skirts(fit.model.frequencies) < line_losses(moves.fitter, fit) / 10)
    search = Search(strict, setting.most_lines, fit.model[is_clear])
    search.grow()
    if moves.fitter.record.count <= SMALL:  # from below, a doublet may have become one broad line
        before = search.best
        search.prune(search.moves.fitter.at(fit.model))
        if search.best is not before:
            search.grow()
    setting.log("beyond the lines' skirts", search.best)
    return search


def _alternate(setting: Setting, search: Search, patience: float) -> tuple[Search, _Verdict | None, Search | None]:
    """Also returns the last verdict, and the white search that was left unfinished or was overruled, if any was."""
    verdict: _Verdict | None = None
    left, resume = None, False
    for _ in range(3 * _ROUNDS):
        is_white = search.evidence.colour.is_white
        ended = search.grow(patience, resume=resume)
        if not ended and is_white and left is None and starts.from_pencil(search, 0.25):
            ended = search.grow(patience)
        setting.log("added one by one" if is_white else "under a coloured floor", search.best)
        if not (ended or search.finished) and (skirts := skirts_of(search.moves, search.ahead, is_complete=False)):
            return _with_skirts(setting, search.moves, search.ahead, skirts), None, None
        if search.finished or not (_may_be_coloured(search.moves, search.best) or not is_white):
            if ended or search.finished:
                return search, None, None
            patience, resume = math.inf, True
            continue
        last, verdict = verdict, _verdict(search, setting, ended)
        if is_white and verdict.colour.is_white:
            if ended:
                break
            patience, resume = 2 * patience, True
            continue
        if is_white:
            left = left or search
        moves = _whitened(setting, search.moves, verdict)
        is_same = moves.fitter.record is search.evidence.record and not is_white
        search, resume = Search(moves, setting.most_lines, verdict.fit.model), False
        if last is None or is_white or verdict.colour.is_white:
            continue
        if verdict.score > last.score - _SETTLED and (is_same or len(last.fit) == len(verdict.fit)):
            search.prune(search.best)
            break
    return search, verdict, left


def _better(setting: Setting, white: Search, search: Search, verdict: _Verdict) -> Search:
    other, score, _ = _alternate(setting, white, _PATIENCE)
    return other if score is None or score.score < verdict.score else search


def _as_lines(setting: Setting, white: Search, search: Search, verdict: _Verdict) -> Search:
    """Many close lines look like a hill of the floor until nearly all are fitted. So fit them, many at a time."""
    moves, fit = white.moves, white.ahead
    bins = sum(hill.bins for hill in hills(search.evidence) if hill.is_isolated)
    most = min(setting.most_lines, fit.inside + bins // 2)
    fit = moves.fitter.at(fit.model.changed(fit.model.damped & moves.request.optional, damped=False, decays=0.0))
    while fit.inside < most and not setting.clock.expired:
        more = min(most - fit.inside, max(2, bins // 6))
        lines = moves.scout.narrow(fit, more)
        offer = moves.scout.offer(fit, lines[lines.boxes != OUTSIDE], more, None, spacing=1.0)
        if offer is None or offer.surplus < 0 or not white.is_possible(offer.model):
            break
        last, fit = fit, moves.fit(offer.model, _GLANCE)
        if fit.cost < last.cost / 2 or moves.evidence.is_exact(fit):
            fit = moves.fit(fit.model)
    setting.log("a hill of the floor as lines", fit)
    if (
        fit is white.ahead
        or _judge(moves, fit, moves.evidence).score > verdict.score + moves.evidence.height * len(fit) / 4
    ):
        return search
    return _better(setting, Search(moves, setting.most_lines, fit.model), search, verdict)


def _polished(search: Search) -> Scene:
    if search.evidence.record.count <= SMALL:
        starts.by_exchange(search)
    moves, best = search.moves, search.best
    effort = _FINAL if search.evidence.colour.skirts is None else ROUGH
    changes = [lambda fit: moves.fit(fit.model, effort), moves.release, moves.capture]
    if moves.evidence.is_crowded or search.order is not None:
        changes.append(lambda fit: moves.settled(separate(moves, fit)))
    for change in changes:
        changed = change(best)
        if search.order is None or changed.inside == best.inside:
            best = changed
    return Scene(moves, best)


def _settle(setting: Setting, record: Record, start: Model | None) -> Scene:
    moves = setting.moves(record)
    first = Search(moves, setting.most_lines, moves.evidence.no_lines if start is None else start)
    search, verdict, left = _alternate(setting, first, _PATIENCE)

    def from_everywhere(white: Search) -> None:
        starts.from_everywhere(white, setting.convex, lambda stage: setting.log(stage, white.best))

    skirts = None
    if search.evidence.colour.skirts is None:
        skirts = skirts_of(search.moves, search.best, is_complete=True)
    if verdict is not None and left is not None and skirts is None and record.count <= SMALL:
        if record.count <= _FEW_ROWS or (verdict.colour.floor.decibels < _MILD and search.order is None):
            left.grow(resume=True)
            if record.count <= _FEW_ROWS:
                from_everywhere(left)
            if left.finished or _judge(left.moves, left.best, left.evidence).score < verdict.score:
                search = _better(setting, left, search, verdict)
        elif search.order is None and any(hill.is_isolated for hill in hills(search.evidence)):
            search = _as_lines(setting, left, search, verdict)
    if search.evidence.colour.is_white and skirts is None:
        from_everywhere(search)
    if skirts is None:
        scene = _polished(search)
        is_open = scene.moves.evidence.colour.skirts is None and not setting.clock.expired
        skirts = skirts_of(scene.moves, scene.fit, is_complete=True) if is_open else None
    else:
        scene = Scene(search.moves, search.best)
    if skirts is None:
        return scene
    return scene._replace(listed=_polished(_with_skirts(setting, scene.moves, scene.fit, skirts)))


def settle(setting: Setting, record: Record, start: Model | None = None) -> Scene:
    scene = _settle(setting, record, start)
    moves, fit = (scene.listed or scene)[:2]
    skirts = moves.evidence.colour.skirts
    if skirts is None or setting.clock.expired:
        return scene
    # Overlapping decays can start a train too. Then the few lines beyond the skirts leave as little as all of it.
    variance = fit.cost / max(1, moves.evidence.freedom(fit.model))
    return (
        scene
        if variance > skirts.variance * (1 + moves.evidence.numbers**-0.5)
        else _settle(setting, record, fit.model)
    )
