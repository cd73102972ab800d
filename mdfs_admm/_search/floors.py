"""The floor that a fit's residual has, and which fit is best when each is judged with its own.

So neither can hide in the other: lines that are only a bump of the floor go, and so does a bump that is only lines.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Record, Sampled
from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uneven import Uneven, sampled
from mdfs_admm._model.sampling import Matrix, Picks
from mdfs_admm._noise.colour import FEWEST_BINS, Colour, Periodogram, fit_colour
from mdfs_admm._noise.whitening import filter_for
from mdfs_admm._search.evidence import WHITE, Evidence
from mdfs_admm._search.hills import hills
from mdfs_admm._search.moves import NEIGHBOURS, Moves
from mdfs_admm._search.order import MOST_OUTSIDE, Search
from mdfs_admm._search.peaks import BATCH_SHARE, SMALL, Scout, homes
from mdfs_admm._search.setting import Setting

# Of the filter and the floor in turn.
ROUNDS = 8
# A change of the judged log-likelihood below this is none.
SETTLED = 3.0
# Once a fit with fewer lines is worse by the price of this many, no smaller one is tried.
_DECIDED = 15
# The strongest few lines may have a skirt.
_MOST_SKIRTS = 6
# Refit steps, and the log-likelihood gain at which they end, for a glance and for lines that the floor may hide.
GLANCE, _TRIAL = (3, 1.0), (10, 0.5)


class Verdict(NamedTuple):
    """`score` is a fit's negative log-likelihood under its own floor, with the prices of both."""

    score: float
    fit: Fit
    colour: Colour
    record: Record


def may_be_coloured(moves: Moves, fit: Fit, *, if_thinned: bool = False) -> bool:
    """A floor needs half of the data's freedom. Among snapshots, coloured noise takes that up in a few lines."""
    evidence, record = moves.evidence, moves.fitter.record
    return (
        moves.request.noise is None
        and not isinstance(moves.problem.sampling, Matrix)
        and min(record.count, record.extent.max() + 1) >= FEWEST_BINS
        and record.has_spectrum
        and not evidence.is_exact(fit)
        and (2 * evidence.freedom(fit.model) > evidence.numbers or (if_thinned and evidence.snapshots > 1))
    )


def colour_of(moves: Moves, fit: Fit) -> Colour:
    record, prior, model, evidence = moves.fitter.record, moves.problem.prior, fit.model, moves.evidence
    spectrum = moves.scout.spectrum(fit)
    nodes, power, share = record.bins(spectrum)
    assumed, price = record.assumed, record.whitener.price if isinstance(record, Uneven) and record.whitener else 0.0
    if price:
        power, assumed = power / assumed.on_grid(nodes), Record.assumed
    periodogram = Periodogram(
        nodes, power, share * evidence.worth(fit), record.lengths, spectrum.periodic, record.real, assumed
    )
    centres = prior.centre - np.rint(prior.centre)
    bands = [np.unique(own, axis=0) for own in np.stack([centres - prior.width / 2, centres + prior.width / 2]).T]
    impure = model.frequencies[fit.tones.ranking[: _MOST_SKIRTS * (len(nodes) == 1)], 0]
    colour = fit_colour(periodogram, model.frequencies, (model.degree + 1) / 2.5, bands, impure, evidence.colour)
    if not price:
        return colour
    floor = replace(colour.floor, profiles=record.assumed.profiles + colour.floor.profiles)
    return replace(colour, floor=floor, gain=colour.gain - price)


def judge(moves: Moves, fit: Fit, white: Evidence) -> Verdict:
    """Lines have no order, so k of them are k! times cheaper to name than one by one."""
    snapshots, record, colour = white.worth(fit), moves.fitter.record, WHITE
    if may_be_coloured(moves, fit):
        if isinstance(record, Uneven):
            record = record.suited_to(fit.model.poles, fit.columns, fit.model.degree)
        if record is not moves.fitter.record:
            moves = moves.on(record)
            fit = moves.fitter.at(fit.model)
        colour = colour_of(moves, fit)
    variance = max(fit.cost, white.rounding, 1e-300) / max(1, white.freedom(fit.model))
    misfit = white.numbers / 2 * math.log(variance) * snapshots / white.snapshots
    score = misfit - colour.gain + white.price(fit.model, snapshots) - math.lgamma(fit.inside + 1)
    return Verdict(score, fit, colour, record)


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
        fit = moves.fit(fit.model.without(dropped), GLANCE)
        yield fit


def _ringing(moves: Moves, fit: Fit, white: Evidence) -> Model | None:
    """With decaying lines that the floor may hide, since they are too broad to stand out as spikes.

    They start on its hills in the prior; in a ring-down, on the residual's highest peaks anywhere.
    """
    request, summits = moves.request, np.array([hill.summit for hill in hills(moves.evidence)])
    decays = np.clip(2 * math.pi / moves.lengths * (moves.lengths > 1), *request.decays)
    if 2 * fit.model.damped.any(axis=1).sum() > max(len(fit), 3):
        lines = Scout(moves.fitter, white).gridded(moves.scout.spectrum(fit), 0.0, 4, decays, BATCH_SHARE / 4)
        is_lower = np.tril(lines.apart(moves.lengths, moves.fitter.real) < 2 * NEIGHBOURS).any(axis=1)
        lines = lines[~is_lower & ((lines.boxes != OUTSIDE) | (len(fit) - fit.inside < MOST_OUTSIDE))]
    elif len(moves.lengths) == 1 and len(summits) and decays.any():
        nearest, boxes, _ = homes(moves.problem.prior, summits[:, None], moves.fitter.real)
        lines = moves.scout.lines_at(nearest, boxes, decays)
    else:
        return None
    lines = lines[lines.apart_from(fit.model, moves.lengths, moves.fitter.real) > NEIGHBOURS]
    return fit.model + lines if len(lines) else None


def verdict_on(search: Search, setting: Setting, ended: bool) -> Verdict:
    moves, best = search.moves, search.best
    white = Evidence(moves.fitter.record, setting.request, WHITE, setting.stated)
    verdicts = [judge(moves, best, white)]
    if not ended and verdicts[0].colour.is_white:
        return verdicts[0]
    # The floor may have risen under a line that is not fitted yet, and hide it from the search.
    if not moves.evidence.colour.is_white and search.order is None:
        for model in moves.scout.spike(best), _ringing(moves, best, white):
            if model is not None and search.is_possible(model) and not moves.fitter.clock.expired:
                verdicts.append(judge(moves, moves.fit(model, _TRIAL), white))
    for fit in _thinned(moves, best, search.order):
        verdicts.append(judge(moves, fit, white))
        if verdicts[-1].score > verdicts[0].score + _DECIDED * white.height:
            break
    if moves.evidence.colour.is_white:  # then the search's own test has had the last word on white fits
        verdicts = verdicts[:1] + [verdict for verdict in verdicts[1:] if not verdict.colour.is_white]
    return min(verdicts, key=lambda verdict: verdict.score)


def whitened(setting: Setting, verdict: Verdict) -> Moves:
    """Under the filter that the floor calls for. Each round shows more of a floor that leakage had covered."""
    _, fit, colour, record = verdict
    picks = record.problem.sampling
    if not (isinstance(record, Sampled) and isinstance(picks, Picks) and picks.weights is None and picks.is_ordered):
        return setting.moves(record, colour)
    kept = np.ones(picks.count, bool) if record.weights is None else record.weights > 0
    is_separable = len(picks.shape) > 1 and picks.is_whole and record.weights is None
    for _ in range(ROUNDS * (is_separable or record.count <= (4 if len(picks.shape) == 1 else 1) * SMALL)):
        whitener = filter_for(colour.floor, picks.coordinates, picks.shape, kept, record.real)
        if (whitener is None and record.whitener is None) or setting.clock.expired:
            break
        trial = setting.moves(sampled(record.problem, record.real, record.weights, whitener))
        refit = trial.fitter.at(fit.model)
        if whitener is not None and trial.evidence.gain(fit, refit) < SETTLED * trial.evidence.snapshots:
            break
        assert isinstance(trial.fitter.record, Sampled)
        record, fit, colour = trial.fitter.record, refit, colour_of(trial, refit)
        if whitener is None:
            break
    if colour.is_white and record.whitener is not None:
        record = sampled(record.problem, record.real, record.weights)
    return setting.moves(record, colour)
