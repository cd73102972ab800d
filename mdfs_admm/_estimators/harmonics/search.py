"""The search over fundamentals. It starts from the lines found without ties, and ties them while that gains."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.harmonics import Harmonics
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.finding import Finding, record_of
from mdfs_admm._engine.search.own_noise import under_own_noise
from mdfs_admm._engine.search.score import Scorer, Setting
from mdfs_admm._estimators.harmonics.tied import FREE, Tied, Ties, fit_tied

# The fundamentals that promise most, and are fitted, in each round.
_TRIALS = 3
# A line within this many of its widths of a multiple is taken for that harmonic.
_NEAR = 0.5
# Fundamentals that are fewer bins apart than this are close.
_CLOSE = 1.5
# The comb over the residual's spectrum has at most this many teeth in all.
_MOST_TEETH = 4e6
# A comb takes this many steps through a bin of its highest multiple: to find a fundamental, and to sharpen a seed.
_COARSE_STEPS, _FINE_STEPS = 3, 6
# Seeds within this many bins are one. A line this many bins beyond the prior lies on its edge.
_SAME_SEED, _ON_EDGE = 0.1, 1e-6
# In bins, how far a comb's seed may be off at its highest multiple; and a line's, at most and at a gain of one.
_COMB_DOUBT, _MOST_DOUBT, _LINE_DOUBT = 0.4, 0.3, 1.6
# The ties and the noise are fitted in turn at most this often.
_ROUNDS = 3


class Seed(NamedTuple):
    """A fundamental to try. The line in `row`, if any, is this multiple of it, or its mirror image if negative."""

    frequency: float
    box: int
    row: int | None = None
    multiple: int = 1


def _gaps(best: Tied, places: np.ndarray) -> np.ndarray:
    """From each of these frequencies to each line that is not tied, in its widths."""
    model, gaps = best.ties.model, np.abs(wrap(places[..., None] - best.ties.model.frequencies[:, 0]))
    if best.scorer.real:
        gaps = np.minimum(gaps, np.abs(wrap(places[..., None] + model.frequencies[:, 0])))
    return np.where(best.ties.owners == FREE, gaps / model.widths(best.scorer.lengths)[:, 0], np.inf)


def _heights(best: Tied, places: np.ndarray) -> np.ndarray:
    """About the log-likelihood that a line at each of these frequencies would gain."""
    scorer = best.scorer
    if not scorer.geometry.has_scan:
        return np.zeros(places.shape)
    spectrum = best.candidate.spectrum
    nodes, order = spectrum.nodes[0], np.argsort(spectrum.nodes[0])
    gains = spectrum.power * scorer.noise.floor.on_grid(spectrum.nodes) * (1 + scorer.real) * scorer.penalties.worth
    places = wrap(places) if best.harmonics.periodic else places
    return (
        np.interp(np.abs(places) if scorer.real and nodes.min() >= 0 else places, nodes[order], gains[order])
        / best.unit
    )


def _from_lines(best: Tied) -> Iterator[Seed]:
    for row in np.flatnonzero(best.ties.owners == FREE):
        own = float(best.ties.model.frequencies[row, 0])
        for frequency, multiple, box in best.harmonics.fundamentals(own, best.scorer.real, _ON_EDGE):
            yield Seed(frequency, box, int(row), multiple)


def _from_comb(best: Tied) -> Iterator[Seed]:
    """The fundamental in each band whose multiples hold most of the residual."""
    harmonics, prior = best.harmonics, best.harmonics.prior
    for box, (centre, width) in enumerate(zip(prior.centre[:, 0], prior.width[:, 0], strict=True)):
        count = min(
            _COARSE_STEPS * width * harmonics.length * harmonics.multiples.max(), _MOST_TEETH / len(harmonics.multiples)
        )
        low, high = (0.0, 0.5) if best.scorer.real and width == 1 else (centre - width / 2, centre + width / 2)
        nodes = np.linspace(low, high, 2 + int(count))
        yield Seed(float(nodes[_heights(best, np.outer(nodes, harmonics.multiples)).sum(axis=1).argmax()]), box)


def _ranked(best: Tied, seeds: list[Seed]) -> list[Seed]:
    """By the lines that each would tie, and then by what the residual holds at its other multiples. None is twice."""
    harmonics, frequencies = best.harmonics, np.array([seed.frequency for seed in seeds])
    places, line = np.outer(frequencies, harmonics.multiples), best.scorer.penalties.line
    gaps = _gaps(best, places)
    tied = np.maximum(1 - gaps.min(axis=1) / _NEAR, 0) @ (line + np.log1p(best.gains))
    is_lowest = gaps[:, harmonics.lowest].min(axis=1, initial=np.inf) < _NEAR
    promises = tied + _heights(best, places).sum(axis=1) + np.where(is_lowest, line, 0)
    kept: list[Seed] = []
    for at in np.argsort(-promises, kind="stable"):
        if all(abs(seeds[at].frequency - other.frequency) * harmonics.length > _SAME_SEED for other in kept):
            kept.append(seeds[at])
        if len(kept) == _TRIALS:
            break
    return kept


def _family(best: Tied, seed: Seed, frequency: float) -> Ties:
    """Every multiple, in the shape of the seed's line. Only its phase is free."""
    harmonics, ties, prior = best.harmonics, best.ties, best.harmonics.prior
    count, multiples = len(harmonics.multiples), harmonics.multiples
    line = Model.of(np.zeros((1, 1)), np.zeros(1, np.intp), best.scorer.request.least_decays)
    line = (line if seed.row is None else ties.model[[seed.row]])[np.zeros(count, np.intp)]
    values = line.values.copy()
    values[:, :, 0] *= multiples[:, None] / seed.multiple
    values[:, 0, 0] = multiples * np.clip(frequency, prior.lower[seed.box, 0], prior.upper[seed.box, 0])
    model = replace(line, values=values, free=line.free & [True, False], boxes=np.arange(count) * len(prior) + seed.box)
    return Ties(model, np.full(count, ties.owners.max(initial=FREE) + 1), multiples)


def _sharpened(best: Tied, seed: Seed, others: Ties) -> float:
    """A seed from a low multiple can miss the peaks of the high ones. So the comb is slid across its doubt."""
    harmonics, fitter = best.harmonics, best.fitter
    highest = int(harmonics.multiples.max())
    doubt = _COMB_DOUBT / highest
    if seed.row is not None:
        doubt = min(_MOST_DOUBT, _LINE_DOUBT / np.sqrt(best.gains[seed.row] + 1)) / abs(seed.multiple)
    steps = int(_FINE_STEPS * doubt * highest)
    if steps == 0:
        return seed.frequency
    residual = fitter.residual(fitter.at(others.model))
    nodes = seed.frequency + np.arange(-steps, steps + 1) / (_FINE_STEPS * highest * harmonics.length)
    norms = fitter.frame(_family(best, seed, seed.frequency).model).gram(None, False).diagonal().real + TINY
    gains = [
        ((np.abs(fitter.frame(_family(best, seed, node).model).correlate(residual)) ** 2).sum(axis=1) / norms).sum()
        for node in nodes
    ]
    return float(nodes[np.argmax(gains)])


def _with_family(best: Tied, seed: Seed) -> Tied:
    """A line that is taken for a harmonic gives it its envelope. It stays free if the tie costs more than it does."""
    harmonics, scorer, ties = best.harmonics, best.scorer, best.ties
    gaps = _gaps(best, seed.frequency * harmonics.multiples)
    taken = {at: int(own.argmin()) for at, own in enumerate(gaps) if own.min(initial=np.inf) < _NEAR}

    def attempt(taken: dict[int, int]) -> Tied:
        others = ties[~np.isin(np.arange(len(ties.owners)), list(taken.values()))]
        family = _family(best, seed, _sharpened(best, seed, others))
        model, rows, lines = family.model, list(taken), ties.model[np.array(list(taken.values()), np.intp)]
        model = model.changed((rows, slice(None), 1), values=lines.values[:, :, 1], free=lines.free[:, :, 1])
        family = replace(family, model=model.changed(rows, gates=lines.gates))
        kept = harmonics.distinct(np.append(ties.fundamentals, family.fundamentals), scorer.real)
        trial = fit_tied(scorer, harmonics, others + family[kept])
        still = harmonics.distinct(trial.ties.fundamentals, scorer.real)[kept]  # the fit may have moved onto an alias
        return trial if still.all() else _without(trial, len(others.owners) + np.flatnonzero(~still))

    trial = attempt(taken)
    for at in sorted(taken, key=lambda at: -(gaps[at, taken[at]] ** 2) * best.gains[taken[at]])[:_TRIALS]:
        if scorer.misfit(trial.fit.cost) - scorer.misfit(best.fit.cost) < scorer.penalties.line:
            break
        fewer = {other: row for other, row in taken.items() if other != at}
        if at != harmonics.lowest and (rival := attempt(fewer)).score < trial.score:
            trial, taken = rival, fewer
    return trial


def _without(best: Tied, rows: np.ndarray) -> Tied:
    return fit_tied(best.scorer, best.harmonics, best.ties[~np.isin(np.arange(len(best.fit)), rows)])


def _is_new(trial: Tied, best: Tied) -> bool:
    """Close beside another fundamental, one more may only mend that one's impurity. There it must tie two lines."""
    *others, own = trial.ties.fundamentals
    is_close = (np.abs(wrap(own - np.array(others))) * best.harmonics.length < _CLOSE).any()
    tied = np.count_nonzero(best.ties.owners == FREE) - np.count_nonzero(trial.ties.owners == FREE)
    return trial.is_family(trial.ties.families[-1]) and bool(tied >= 2 or not is_close)


def _grown(best: Tied, order: int | None) -> Tied:
    """Add fundamentals while that gains, or to reach the `order`. A line in their prior is one, whatever the score."""
    harmonics, scorer = best.harmonics, best.scorer
    while not scorer.clock.expired and len(best.fit) <= scorer.record.setting.most_lines + len(harmonics.multiples):
        seeds, is_short = list(_from_lines(best)), len(best.ties.families) < (order or 0)
        trials = [_with_family(best, seed) for seed in _ranked(best, [*seeds, *_from_comb(best)])]
        trials = [own for own in trials if own.freedom > 0 and (is_short or _is_new(own, best))]
        trial = min(trials, key=lambda own: own.score, default=None)
        if trial is None or not (trial.score < best.score or is_short):
            due = [seed for seed in seeds if abs(seed.multiple) == 1]
            if not due:
                break
            seed = max(due, key=lambda seed: best.gains[seed.row or 0])
            if (trial := _with_family(best, seed)).freedom <= 0:
                trial = _without(best, np.array([seed.row]))
        best = trial
        scorer.record.setting.log(f"with {len(best.ties.families)} tied", best.candidate)
    return best


def _pruned(best: Tied, order: int | None) -> Tied:
    """Without the free lines that the ties have made needless, and the fundamentals beyond the `order`."""
    scorer = best.scorer
    if not scorer.request.outside and (best.ties.owners == FREE).any():
        best = _without(best, np.flatnonzero(best.ties.owners == FREE))
    while order is not None and len(best.ties.families) > order:
        best = _without(best, min(best.ties.families, key=lambda rows: best.gains[rows].sum()))
    while (free := np.flatnonzero(best.ties.owners == FREE)).size and not scorer.clock.expired:
        row = free[best.gains[free].argmin()]
        if best.gains[row] > 2 * scorer.penalties.outside or (trial := _without(best, row)).score > best.score:
            break
        best = trial
    return best


def _on_samples(setting: Setting, finding: Finding) -> Candidate:
    """A zoom has only the bins near the lines that it found, and the tied fit needs every multiple."""
    best = finding.best
    if best.scorer.geometry.bins is None:
        return best
    record = record_of(setting, samples_of(finding.problem, best.scorer.real))
    model = replace(finding.model, degree=finding.trend.degree)
    return under_own_noise(Candidate.of(Scorer(record, record.noises.first()), model))


def search_tied(setting: Setting, finding: Finding, harmonics: Harmonics, order: int | None) -> Tied:
    """`finding` is that of a search without ties, in a prior that holds every multiple."""
    start = _on_samples(setting, finding)
    best = Tied(start.scorer, harmonics, Ties.none(start.model), start.scorer.fitter(start.model).at(start.model))
    for _ in range(_ROUNDS):
        best = _pruned(_grown(best, order), order)
        # Harmonics that were too weak to be found singly have been part of the noise until now.
        scorer = under_own_noise(best.candidate, 1).scorer
        if scorer.noise is best.scorer.noise:
            break
        if (trial := fit_tied(scorer, harmonics, best.ties)).score > best.score - 1:
            break
        best = trial
    model = best.ties.model.changed(best.ties.owners == FREE, boxes=OUTSIDE)
    return Tied(best.scorer, harmonics, replace(best.ties, model=model), replace(best.fit, model=model))
