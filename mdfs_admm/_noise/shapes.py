"""The shape of a log-spectrum along one axis: a few poles and steps, chosen by BIC.

A pole is −log(Δ² + R²) at a distance of Δ bins from its centre. With any real weight it gives red, pink and
resonant noise, dips, and the skirt of an impure line. A step, tanh(Δ/R), gives a filter's edge.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfs_admm._noise import whittle
from mdfs_admm._noise.whittle import POLE, STEP

# Widths are tried in this ratio, and then refined.
_RATIO = 3.0
_MOST_TERMS = 12
# On top of BIC, in log-likelihood, for the first term, so that white noise hardly ever gets one.
FIRST = 3.0
# Once the noise is coloured, a feature that is missed makes false lines, so later terms cost this share of BIC.
_LATER = 0.6
# A narrow term could hide a line, so it costs this many times BIC: a little more than a line does.
_NARROW = 1.4
# A floor whose logarithm spans this much, over 40 dB, takes many terms.
_STEEP = 10.0


@dataclass(frozen=True, eq=False)
class Cells:
    """Means of a periodogram over runs of bins. `counts` are the independent complex values in each."""

    places: np.ndarray
    means: np.ndarray
    counts: np.ndarray
    radius: float  # the period in bins over π, or 0 where the spectrum does not wrap
    even: bool
    narrowest: float  # in bins; a pole at a strong line, or at a real signal's zero, may be half as wide

    @property
    def bic(self) -> float:
        """The price of one unknown."""
        return math.log(max(self.counts.sum(), 8)) / 2


class Shape(NamedTuple):
    """A fitted log-spectrum, with the results of `whittle.refine`."""

    cells: Cells
    terms: np.ndarray
    weights: np.ndarray
    price: float
    score: float
    logs: np.ndarray
    rows: np.ndarray
    inverse: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        """Of the log-spectrum at each cell."""
        return (self.rows**2).sum(axis=0)


def _flat(cells: Cells) -> Shape:
    total, size = cells.counts.sum(), len(cells.places)
    level, root = math.log(cells.counts @ cells.means / total), total**-0.5
    return Shape(
        cells,
        np.zeros((0, 5)),
        np.array([level]),
        0.0,
        total * (level + 1),
        np.full(size, level),
        np.full((1, size), root),
        np.array([[root]]),
    )


def _are_narrow(cells: Cells, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Among the terms that move. A pole's peak narrows with the root of its weight."""
    widths = terms[:, 2] / np.sqrt(np.maximum(weights[1:] * (terms[:, 0] == POLE), 1))
    return (terms[:, 3] > 0) & (widths < 2 * cells.narrowest)


def _fitted(cells: Cells, terms: np.ndarray, weights: np.ndarray) -> Shape:
    if len(terms) == 0:
        return _flat(cells)
    cost, *rest = whittle.refine(
        np.array([cells.places, cells.means, cells.counts]), cells.radius, cells.even, terms, weights
    )
    prices = cells.bic * (2 + terms[:, 3])
    full = np.where(_are_narrow(cells, terms, weights), _NARROW * prices, _LATER * prices)
    price = float(full.sum() + max(0.0, (prices + FIRST - full).max()))
    return Shape(cells, terms, weights, price, cost + price, *rest)


def _dictionary(cells: Cells, lines: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Terms to start from, and their values: of each width, centres as close as it and the cells allow."""
    places, narrowest = cells.places, cells.narrowest
    span, spacing = places[-1] - places[0], np.diff(places, append=places[-1])
    widths = narrowest * _RATIO ** np.arange(max(1, math.log(span / narrowest / 1.5, _RATIO)))
    anchors = [(0.0, narrowest / (1 + cells.even))] + [(centre, narrowest / 2) for centre in lines]
    fixed = [
        (POLE, centre, least * width / narrowest, 0, least)
        for centre, least in anchors
        for width in widths[: 2 if centre else None]
    ]
    free = []
    for width in widths:
        sharp = places[spacing <= max(2 * width, 1.01)]
        slots = np.floor(sharp / max(1.5 * width, 0.5))
        centres = sharp[slots > np.r_[-np.inf, slots[:-1]]]
        free.append(np.array([POLE, 0, width, 1, narrowest]) + np.outer(centres, [0, 1, 0, 0, 0]))
    poles = np.vstack([fixed, *free])
    steps = poles[len(fixed) :] + np.array([STEP - POLE, 0, 0, 0, 0])
    outer = 1.0
    for sign in (1, -1)[: 1 + cells.even]:
        offsets = (places - sign * poles[:, 1:2]).astype(np.float32)
        if cells.radius:
            offsets = np.float32(cells.radius) * np.sin(offsets / np.float32(cells.radius))
        outer = outer * (1 + np.square(offsets / poles[:, 2:3].astype(np.float32)))
    slopes = np.tanh(((places - steps[:, 1:2]) / steps[:, 2:3]).astype(np.float32))
    return np.vstack([poles, steps]), np.vstack([-np.log(outer), slopes], dtype=float)


def _surprises(cells: Cells, shape: Shape) -> np.ndarray:
    """What each cell asks of the log-spectrum: the score where the fit is near, and else the logarithm."""
    ratios = np.exp(np.clip(np.log(cells.means) - shape.logs, -60, 60))
    if cells.counts @ (ratios - 1) ** 2 < 4 * len(ratios) and cells.counts @ np.log(ratios) ** 2 < 6 * len(ratios):
        return ratios - 1
    return np.log(ratios) + 1 / (2 * cells.counts + 0.1)


def _pruned(cells: Cells, shape: Shape) -> Shape:
    while len(shape.terms) > 1:
        squares = shape.weights[1:] ** 2 / (shape.inverse[:, 1 : len(shape.weights)] ** 2).sum(axis=0)
        weakest = int(squares.argmin())
        if squares[weakest] > 8 * cells.bic:
            break
        smaller = _fitted(cells, np.delete(shape.terms, weakest, axis=0), np.delete(shape.weights, 1 + weakest))
        if smaller.score > shape.score:
            break
        shape = smaller
    return shape


def fit_shape(cells: Cells, lines: list[float], start: Shape | None = None) -> Shape:
    """Add the most promising term while BIC falls. `lines` are the places of those that may have a skirt.

    Two greedy fits of a steep floor differ by more than a line is worth, unless one has the other as its `start`.
    """
    best = shape = _flat(cells)
    if start is not None and np.ptp(start.logs) > _STEEP:
        # Narrow terms and skirts belong to the lines of that fit, and must prove themselves again.
        broad = ~_are_narrow(cells, start.terms, start.weights) & ((start.terms[:, 3] > 0) | (start.terms[:, 1] == 0))
        warm = _pruned(cells, _fitted(cells, start.terms[broad], start.weights[np.r_[True, broad]]))
        best = shape = warm if warm.score < best.score else best
    terms, values = _dictionary(cells, lines)
    weighted = values * cells.counts
    lengths, moves, bic = np.einsum("ij,ij->i", weighted, values), terms[:, 3], cells.bic
    while len(shape.terms) < min(_MOST_TERMS, len(cells.places) // 8):
        surprises, overlaps = _surprises(cells, shape), weighted @ shape.rows.T
        novel = np.maximum(lengths - (overlaps**2).sum(axis=1), 1e-6 * lengths + 1e-9)
        gains = (weighted @ surprises - overlaps @ (shape.rows @ (cells.counts * surprises))) ** 2 / novel / 2
        # The score overrates a narrow peak, so the best term that stays put gets a trial beside the best of all.
        trials = [
            _fitted(cells, np.vstack([shape.terms, terms[i]]), np.append(shape.weights, 0.0))
            for i in sorted({int(gains.argmax()), int((gains * (1 - moves)).argmax())})
            if gains[i] > max(bic * (1.5 + moves[i]) * (_LATER if len(shape.terms) else 1), gains.max() / 4)
        ]
        larger = min(trials, key=lambda trial: trial.score, default=None)
        # A bump on a plateau takes two terms, so one that nearly pays is followed further.
        if larger is None or larger.score > best.score + (bic if shape is best else 0):
            break
        shape = larger
        best = shape if shape.score < best.score else best
    return _pruned(cells, best)
