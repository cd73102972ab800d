"""The search for the set of lines that the data support."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from mdfs_admm._fit.refit import OUTSIDE, Fit
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.tones import Tones
from mdfs_admm._search import clutter
from mdfs_admm._search.moves import Moves, merge_closest
from mdfs_admm._search.separate import separate

# Lines are added past the best fit until this many in a row have failed to beat it or to look promising.
_LOOKAHEAD = 3
# With this few samples, local minima are many and a wider search is cheap.
_FEW_SAMPLES = 128
# Clutter has no end; the lines outside are fitted only so far as they might leak into the prior.
MOST_OUTSIDE = 24
# The convex program's atoms are refitted at orders this near the best so far.
_LADDER_REACH = 2
# A relative cost below the first, or with few samples above the second, suggests a local minimum, which
# random restarts often leave.
_NEARLY_EXACT = 1e-5
_UNEXPLAINED = 0.1
_RESTARTS = 12
_MOST_RESTART_LINES = 16
# Refit steps, and the log-likelihood gain at which they end, for restarts and for the answer.
_THOROUGH = (100, 0.01)
_FINAL = (100, 1e-4)
# A place where a new line has split a peak in vain is not tried again within this many bins.
_TABOO = 0.5


class Search:
    """Keeps the best fit of each size that any move has reached. `order` fixes the number of lines inside."""

    def __init__(self, moves: Moves, order: int | None, most_lines: int, *, cluttered: bool = False) -> None:
        self._moves, self._evidence, self._order = moves, moves.evidence, order
        self._most_lines, self._cluttered = most_lines, cluttered
        self._fits: dict[tuple[int, int], Fit] = {}
        self._best: Fit | None = None
        self._taboo = np.zeros((0, len(moves.problem.shape)))
        self._keep(moves.fitter.at(self._taboo, np.zeros(0, np.intp)))

    def _keep(self, fit: Fit) -> Fit:
        """Remember a fit, and return the best of its size."""
        size = fit.inside, len(fit)
        if size not in self._fits or fit.cost < self._fits[size].cost:
            self._fits[size], self._best = self._moves.fitter.light(fit), None
        return self._fits[size]

    @property
    def best(self) -> Fit:
        if self._best is None:
            fits = list(self._fits.values())
            if self._order is not None:
                nearest = min(abs(fit.inside - self._order) for fit in fits)
                fits = [fit for fit in fits if abs(fit.inside - self._order) == nearest]
            self._best = self._evidence.best(fits)
        return self._best

    @property
    def finished(self) -> bool:
        best = self.best
        return self._moves.fitter.clock.expired or (
            self._evidence.is_exact(best) and self._order in (None, best.inside)
        )

    @property
    def is_lost(self) -> bool:
        """Whether much of a few samples is unexplained: tones that do not stand out singly may fit as a whole."""
        problem = self._moves.problem
        return problem.sampling.count <= _FEW_SAMPLES and self.best.cost > _UNEXPLAINED * problem.norm**2

    def allows(self, before: Fit, after: Fit) -> bool:
        return not (self._cluttered and clutter.splits_in_vain(self._evidence, before, after))

    def _is_promising(self, fit: Fit) -> bool:
        """Clutter always promises more, and never delivers."""
        is_clean = not (self._cluttered or clutter.is_cluttered(self._evidence, self.best))
        return is_clean and self._evidence.is_promising(self.best, fit)

    def _has_room(self, fit: Fit, box: int) -> bool:
        owed = max(0, (self._order or 0) - fit.inside - (box != OUTSIDE))
        boxes = np.concatenate([fit.tones.boxes, [box], np.zeros(owed, np.intp)])
        return len(fit) < self._most_lines and self._evidence.freedom(boxes) > 0

    def _new_lines(self, fit: Fit) -> Iterator[Tones]:
        """Places for one more line, in the prior or outside it, by their gain less their threshold."""
        moves, evidence, options = self._moves, self._evidence, []
        unit = evidence.unit(fit)
        if fit.inside < (math.inf if self._order is None else self._order) and self._has_room(fit, 0):
            lines, gains = moves.inside_candidates(fit, len(self._taboo))
            threshold = evidence.inside if self._order is None else 0
            options += [(gain / unit - threshold, lines[i : i + 1]) for i, gain in enumerate(gains)]
        if moves.has_outside and len(fit) - fit.inside < MOST_OUTSIDE and self._has_room(fit, OUTSIDE):
            lines, gains = moves.outside_candidates(fit, len(self._taboo))
            options += [(gain / unit - evidence.outside, lines[i : i + 1]) for i, gain in enumerate(gains)]
        for _, line in sorted(options, key=lambda option: -option[0]):
            if not (np.linalg.norm(wrap(self._taboo - line.frequencies) * moves.lengths, axis=1) < _TABOO).any():
                yield line

    def _larger(self, fit: Fit) -> Fit | None:
        for line in self._new_lines(fit):
            larger = self._moves.add(fit, line)
            if self.allows(fit, larger):
                return larger
            self._taboo = np.vstack([self._taboo, line.frequencies])
        return None

    def grow(self) -> None:
        """Add lines one by one, refitting all, until more stop helping."""
        fit, idle = self.best, 0
        for _ in range(2 * self._most_lines + 2):
            if idle >= _LOOKAHEAD or self.finished or (larger := self._larger(fit)) is None:
                break
            fit = self._keep(larger)
            if self.allows(fit, freed := self._moves.release(fit)):
                fit = self._keep(freed)
            hopeful = fit is self.best or fit.inside < (self._order or 0) or self._is_promising(fit)
            idle = 0 if hopeful else idle + 1
        if len(fit) <= len(self.best) + 2 * _LOOKAHEAD:
            self.prune(fit)
        self.prune(self.best)

    def prune(self, fit: Fit) -> None:
        """Drop the most dispensable line again and again, until the fit is smaller than the best."""
        while len(fit) and not self._moves.fitter.clock.expired:
            losses = self._moves.losses(fit)
            if self._order is not None and fit.inside <= self._order:
                losses[fit.tones.boxes != OUTSIDE] = math.inf
            if not np.isfinite(losses).any():
                break
            smaller = self._moves.drop(fit, int(losses.argmin()))
            if not self.allows(fit, smaller):
                break
            fit = self._keep(smaller)
            if len(fit) < len(self.best):
                break

    def descend(self, atoms: Tones) -> None:
        """Merge atoms pair by pair, and refit at each order, smallest first, beside the best fit's outside lines."""
        outside = self.best.tones[self.best.tones.boxes == OUTSIDE]
        ladder = []
        while len(atoms) >= max(1, (self._order or self.best.inside) - _LADDER_REACH):
            if self._evidence.freedom(np.concatenate([atoms.boxes, outside.boxes])) > 0:
                ladder.append(atoms)
            atoms = merge_closest(atoms, self._moves.lengths) if len(atoms) > 1 else atoms[:0]
        reach = _MOST_RESTART_LINES if self.is_lost and self._order is None else _LADDER_REACH
        for tones in reversed(ladder):
            if self.finished or len(tones) > (self._order or self.best.inside) + reach:
                break
            frequencies = np.vstack([tones.frequencies, outside.frequencies])
            fit = self._moves.fit(frequencies, np.concatenate([tones.boxes, outside.boxes]))
            self._keep(fit)
            self._keep(self._moves.drop(fit, int(self._moves.losses(fit).argmin())))

    def restart(self) -> None:
        """Leave a local minimum by way of a larger fit, with one or two lines at random places."""
        moves, rng = self._moves, np.random.default_rng(0)
        prior = moves.problem.prior
        for attempt in range(_RESTARTS):
            if self.finished or len(self.best) > _MOST_RESTART_LINES:
                break
            tones = self.best.tones
            if attempt % 3 == 2 and len(tones):
                tones = tones[np.arange(len(tones)) != rng.integers(len(tones))]
            frequencies, boxes = tones.frequencies, tones.boxes
            for box in rng.integers(len(prior), size=1 + (attempt % 3 > 0)):
                if self._evidence.freedom(np.append(boxes, box)) > 0:
                    place = prior.centre[box] + prior.width[box] * rng.uniform(-0.5, 0.5, len(prior.rates))
                    frequencies, boxes = np.vstack([frequencies, place]), np.append(boxes, box)
            fit = moves.fit(frequencies, boxes, *_THOROUGH)
            self._keep(fit)
            self.prune(fit)


def find_lines(
    moves: Moves,
    order: int | None,
    most_lines: int,
    convex_atoms: Callable[[Fit, bool], Tones],
    report: Callable[[str, Fit], None],
) -> Fit:
    """`convex_atoms` solves the convex program for what a fit leaves to the prior, at its noise level or a low one."""
    evidence = moves.evidence
    search = Search(moves, order, most_lines)
    search.grow()
    report("added one by one", search.best)
    if clutter.is_cluttered(evidence, search.best):
        if clutter.splits(evidence, search.best).any() and not search.finished:
            strict = Search(moves, order, most_lines, cluttered=True)
            strict.grow()
            if order in (None, strict.best.inside) and not moves.fitter.clock.expired:
                search = strict
                report("clutter: peaks left whole", search.best)
    elif not search.finished and order != 0:
        before = search.best
        search.descend(convex_atoms(before, search.is_lost))
        if search.best is not before:
            search.grow()
        report("from the convex program", search.best)
        nearly_exact = search.best.cost < _NEARLY_EXACT * moves.problem.norm**2
        if (nearly_exact or search.is_lost) and not search.finished:
            search.restart()
            report("after restarts", search.best)
    best = search.best

    def separated(fit: Fit) -> Fit:
        return moves.settled(separate(moves.fitter, evidence, fit))

    for change in (
        lambda fit: moves.fit(fit.tones.frequencies, fit.tones.boxes, *_FINAL),
        moves.release,
        moves.capture,
        separated,
    ):
        changed = change(best)
        if (order is None or changed.inside == best.inside) and search.allows(best, changed):
            best = changed
    return best
