"""Lines and floor in turn, until each suits the other."""

import math
from dataclasses import replace

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Record
from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uncertainty import line_losses
from mdfs_admm._model.floor import Floor
from mdfs_admm._noise.colour import Colour
from mdfs_admm._noise.skirts import Skirts
from mdfs_admm._search import starts
from mdfs_admm._search.floors import (
    GLANCE,
    ROUNDS,
    SETTLED,
    Verdict,
    colour_of,
    judge,
    may_be_coloured,
    verdict_on,
    whitened,
)
from mdfs_admm._search.hills import hills
from mdfs_admm._search.impurity import skirts_of
from mdfs_admm._search.moves import ROUGH, Moves
from mdfs_admm._search.order import Search
from mdfs_admm._search.peaks import FEW, SMALL
from mdfs_admm._search.separate import separate
from mdfs_admm._search.setting import Scene, Setting

# Vague lines that are fitted before the floor is looked at. They double while it stays white.
_PATIENCE = 4
# Up to this many decibels of colour, a search in white noise soon ends, and is always completed.
_MILD = 13.0
# Refit steps, and the log-likelihood gain at which they end, for the answer.
_FINAL = (100, 1e-4)


def _with_skirts(setting: Setting, moves: Moves, fit: Fit, skirts: Skirts) -> Search:
    """The search for the lines that stand out from the floor of this fit's residual, and from the skirts."""
    evidence = moves.evidence
    colour = evidence.colour
    if may_be_coloured(moves, fit):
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


def _alternate(setting: Setting, search: Search, patience: float) -> tuple[Search, Verdict | None, Search | None]:
    """Also returns the last verdict, and the white search that was left unfinished or was overruled, if any was."""
    verdict: Verdict | None = None
    left, resume = None, False
    for _ in range(3 * ROUNDS):
        is_white = search.evidence.colour.is_white
        ended = search.grow(patience, resume=resume)
        if not ended and is_white and left is None and starts.from_pencil(search, 0.25):
            ended = search.grow(patience)
        setting.log("added one by one" if is_white else "under a coloured floor", search.best)
        if not (ended or search.finished) and (skirts := skirts_of(search.moves, search.ahead, is_complete=False)):
            return _with_skirts(setting, search.moves, search.ahead, skirts), None, None
        if search.finished or not (may_be_coloured(search.moves, search.best, if_thinned=True) or not is_white):
            if ended or search.finished:
                return search, None, None
            patience, resume = math.inf, True
            continue
        last, verdict = verdict, verdict_on(search, setting, ended)
        if is_white and verdict.colour.is_white:
            if ended:
                break
            patience, resume = 2 * patience, True
            continue
        if is_white:
            left = left or search
        moves = whitened(setting, verdict)
        is_same = moves.fitter.record is search.evidence.record and not is_white
        search, resume = Search(moves, setting.most_lines, verdict.fit.model), False
        if last is None or is_white or verdict.colour.is_white:
            continue
        if verdict.score > last.score - SETTLED and (is_same or len(last.fit) == len(verdict.fit)):
            search.prune(search.best)
            break
    return search, verdict, left


def _better(setting: Setting, white: Search, search: Search, verdict: Verdict) -> Search:
    other, score, _ = _alternate(setting, white, _PATIENCE)
    return other if score is None or score.score < verdict.score else search


def _as_lines(setting: Setting, white: Search, search: Search, verdict: Verdict) -> Search:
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
        last, fit = fit, moves.fit(offer.model, GLANCE)
        if fit.cost < last.cost / 2 or moves.evidence.is_exact(fit):
            fit = moves.fit(fit.model)
    setting.log("a hill of the floor as lines", fit)
    if (
        fit is white.ahead
        or judge(moves, fit, moves.evidence).score > verdict.score + moves.evidence.height * len(fit) / 4
    ):
        return search
    return _better(setting, Search(moves, setting.most_lines, fit.model), search, verdict)


def _polished(search: Search) -> Scene:
    if search.evidence.record.count <= SMALL:
        starts.by_exchange(search)
    moves, best = search.moves, search.best
    effort = _FINAL if search.evidence.colour.skirts is None else ROUGH

    def converged(fit: Fit) -> Fit:
        """A line may only have made up for what the others had not yet reached."""
        fit = moves.fit(fit.model, effort)
        if search.order is None and len(fit) and moves.strengths(fit).min() < 0.5:
            smaller = moves.fit(fit.model.without(moves.strengths(fit).argmin()), effort)
            return moves.evidence.best([smaller, fit])
        return fit

    changes = [converged, moves.release, moves.capture]
    if moves.evidence.is_crowded or search.order is not None:
        changes.append(lambda fit: moves.settled(separate(moves, fit)))
    for change in changes:
        changed = best if moves.fitter.clock.expired else change(best)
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
    if search.evidence.colour.skirts is None and record.count > FEW:
        skirts = skirts_of(search.moves, search.best, is_complete=True)
    if verdict is not None and left is not None and skirts is None and record.count <= SMALL:
        if record.count <= FEW or (verdict.colour.floor.decibels < _MILD and search.order is None):
            left.grow(resume=True)
            if record.count <= FEW:
                from_everywhere(left)
            if left.finished or judge(left.moves, left.best, left.evidence).score < verdict.score:
                search = _better(setting, left, search, verdict)
        elif search.order is None and any(hill.is_isolated for hill in hills(search.evidence)):
            search = _as_lines(setting, left, search, verdict)
    if search.evidence.colour.is_white and skirts is None:
        from_everywhere(search)
    if skirts is None:
        scene = _polished(search)
        is_open = scene.moves.evidence.colour.skirts is None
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
