"""The search for the model that the data support, under one noise model."""

import numpy as np

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.refit import Fit
from mdfs_admm._search.impurity import skirts_of
from mdfs_admm._search.moves import ROUGH, Moves
from mdfs_admm._search.peaks import SMALL, Offer

# Lines are added past the best fit until this many in a row have failed to beat it or to look promising.
_LOOKAHEAD = 3
# On large records and under a floor only one is, and not if it promises this much less than its price.
_HOPELESS = 5.0
# Clutter has no end; the lines outside are fitted only so far as they might leak into the prior.
MOST_OUTSIDE = 24
# From this many lines on, a refit costs more than finding several lines at once risks.
_MANY = 8


class Search:
    """Keeps the best fit of each size that any move has reached."""

    def __init__(self, moves: Moves, most_lines: int, start: Model) -> None:
        self.moves, self.evidence, self.order = moves, moves.evidence, moves.request.order
        self._most_lines = most_lines
        self._is_large = moves.fitter.record.count > SMALL
        self._fits: dict[tuple[int, ...], Fit] = {}
        self._best: Fit | None = None
        self._pruned: set[Model] = set()
        self.keep(moves.fitter.at(self.evidence.no_lines))
        self.ahead = self.keep(moves.fit(start))  # the last fit that growth has reached
        self.prune(self.ahead)

    def keep(self, fit: Fit) -> Fit:
        """Remember a fit, and return the best of its size."""
        model = fit.model
        size = model.inside, len(model), model.free_decays, model.degree
        if size not in self._fits or self.evidence.best([self._fits[size], fit]) is fit:
            self._fits[size], self._best = self.moves.fitter.light(fit), None
        return self._fits[size]

    @property
    def best(self) -> Fit:
        if self._best is None:
            fits = list(self._fits.values())
            if self.order is not None:
                nearest = min(abs(fit.inside - self.order) for fit in fits)
                fits = [fit for fit in fits if abs(fit.inside - self.order) == nearest]
            self._best = self.evidence.best(fits)
        return self._best

    @property
    def finished(self) -> bool:
        best = self.best
        return self.moves.fitter.clock.expired or (self.evidence.is_exact(best) and self.order in (None, best.inside))

    def is_possible(self, model: Model) -> bool:
        """Whether the data determine this model, with the lines that `order` still asks for."""
        owed = max(0, (self.order or 0) - model.inside)
        if owed:
            model = model + self.moves.scout.lines_at(
                np.zeros((owed, len(self.moves.lengths))), np.zeros(owed, np.intp)
            )
        return len(model) <= self._most_lines and self.evidence.freedom(model) > 0

    def _line_offer(self, fit: Fit, lines: Model, most: int) -> Offer | None:
        owed = None if self.order is None else self.order - fit.inside
        room = MOST_OUTSIDE - len(fit) + fit.inside
        is_outside = lines.boxes == OUTSIDE
        allowed = np.where(is_outside, np.cumsum(is_outside) <= max(room, 4 * (room > 0)), owed is None or owed > 0)
        for kind in is_outside, ~is_outside:
            if (allowed & kind).any() and not self.is_possible(fit.model + lines[allowed & kind][:1]):
                allowed &= ~kind
        most = min(most, self._most_lines - len(fit), 1 + self.evidence.freedom(fit.model) // 16)
        return self.moves.scout.offer(fit, lines[allowed], max(1, most), owed)

    def _offer(self, fit: Fit) -> Offer | None:
        """The step that promises most. Only a line may be tried although it promises less than its price."""
        moves = self.moves
        most = max(
            _MANY * (self._is_large or self.evidence.colour.skirts is not None), len(fit) // 2 * (len(fit) >= _MANY), 1
        )
        anywhere = self.order is None and len(fit) - fit.inside < MOST_OUTSIDE
        offers = [self._line_offer(fit, moves.scout.narrow(fit, most - 1, anywhere=anywhere), most)]
        if anywhere and moves.scout.has_skimmed and (offers[0] is None or offers[0].surplus <= 0):
            offers = [self._line_offer(fit, moves.scout.narrow(fit, most - 1), most)]
        if moves.fitter.clock.expired:
            return None
        if fit is self.best or self.evidence.is_promising(self.best, fit) or self.order is not None:
            offers += [moves.decay_offer(fit), moves.trend_offer(fit)]
        if fit is self.best and all(offer is None or offer.surplus <= 0 for offer in offers):
            broad = self._line_offer(fit, moves.scout.broad(fit), 1)
            offers.append(broad if broad is not None and broad.surplus > -2 else None)
        if moves.fitter.clock.expired:
            return None
        possible = [offer for offer in offers if offer is not None and self.is_possible(offer.model)]
        return max(possible, key=lambda offer: offer.surplus, default=None)

    def grow(self, patience: float = np.inf, *, resume: bool = False) -> bool:
        """Take the best step and refit, until more stop helping.

        Gives up, with False, after `patience` vague lines, or once the lines prove impure.
        """
        fit, idle = self.ahead if resume else self.best, 0
        lookahead = 1 if self._is_large or not self.evidence.colour.is_white else _LOOKAHEAD
        for _ in range(4 * self._most_lines + 8):
            if idle >= lookahead or self.finished or (offer := self._offer(fit)) is None:
                break
            if offer.surplus < -_HOPELESS and lookahead == 1 and fit.inside >= (self.order or 0):
                break
            if patience <= 0 and offer.vague:
                self.ahead = fit
                return False
            if self.evidence.colour.skirts is None and skirts_of(self.moves, fit, is_complete=False):
                self.ahead = fit
                return False
            patience -= offer.vague
            larger = self.moves.fit(
                offer.model, (30, offer.surplus / 100) if self._is_large and offer.surplus > 10 else ROUGH
            )
            self.keep(larger)
            self.ahead = fit = self.keep(larger if self.moves.fitter.clock.expired else self.moves.release(larger))
            hopeful = fit is self.best or fit.inside < (self.order or 0) or self.evidence.is_promising(self.best, fit)
            idle = 0 if hopeful else idle + 1
        if fit is not self.best and len(fit) <= len(self.best) + 2 * _LOOKAHEAD + len(fit) // 2 * (len(fit) > _MANY):
            self.prune(fit)
        self.prune(self.best)
        return True

    def prune(self, fit: Fit) -> None:
        """Drop what is most dispensable again and again, until the fit is simpler than the best."""
        evidence = self.evidence
        while fit.model not in self._pruned and not self.moves.fitter.clock.expired:
            self._pruned.add(fit.model)
            keep_inside = self.order is not None and fit.inside <= self.order
            at_once = (self.order is None or keep_inside) and len(fit) > _LOOKAHEAD
            smaller = self.moves.smaller(fit, keep_inside, at_once=at_once)
            if smaller is None:
                break
            fit = self.keep(self.moves.fit(smaller))
            prices = [evidence.price(own.model, evidence.snapshots) for own in (fit, self.best)]
            if fit is not self.best and prices[0] < prices[1]:
                break
