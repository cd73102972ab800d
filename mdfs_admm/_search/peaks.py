"""Where a residual asks for one more line."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Sampled, Spectrum
from mdfs_admm._fit.refit import Fit, Fitter
from mdfs_admm._model.prior import Prior, wrap
from mdfs_admm._noise import skirts
from mdfs_admm._noise.colour import FEWEST_BINS
from mdfs_admm._search.evidence import Evidence
from mdfs_admm._spectrum import grid, kernels
from mdfs_admm._spectrum.spaces import SampleSpace

# Peaks of the residual that are weighed as a new line, in the prior and outside it.
_PEAKS = 4
# A new line is also tried this many bins from the nearest old one, where it would split it.
SPLIT = 0.3
# Up to this many rows, local minima matter more than time: every search is then made in full.
SMALL = 5000
# Up to this many they abound, and every start is tried before a floor or an impurity is believed.
FEW = 128
# Of the lines that one step adds, none gains less than this share of the best, so that none is a side lobe.
BATCH_SHARE = 0.2


class Offer(NamedTuple):
    """A larger model, and what it promises to gain beyond its price. `vague` counts new lines on a plateau."""

    surplus: float
    model: Model
    vague: int = 0


def homes(prior: Prior, frequencies: np.ndarray, real: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Prior.nearest`, where a real line may stand for its mirror image."""
    nearest, boxes, distances = prior.nearest(frequencies)
    if real:
        mirrored, other_boxes, other_distances = prior.nearest(-frequencies)
        turn = other_distances < distances
        nearest[turn], boxes[turn], distances[turn] = mirrored[turn], other_boxes[turn], other_distances[turn]
    return nearest, boxes, distances


def _summits(spectrum: Spectrum, power: np.ndarray, least: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The highest local maxima, highest first: their indices, and their frequencies by a parabola on each axis."""
    flat = np.ascontiguousarray(power.ravel(), float)
    places, guesses = np.empty(len(flat), np.intp), np.empty(len(flat))
    count = kernels.candidates(flat, np.array(power.shape), np.array(spectrum.periodic), least, True, places, guesses)
    places, guesses = places[:count], guesses[:count]
    top = np.argpartition(-guesses, most)[:most] if len(places) > most else np.arange(len(places))
    places = places[top[np.argsort(-guesses[top], kind="stable")]]
    indices = np.array(np.unravel_index(places, power.shape))
    frequencies = np.empty(indices.T.shape)
    for axis, (nodes, index) in enumerate(zip(spectrum.nodes, indices, strict=True)):
        stride = math.prod(power.shape[axis + 1 :])
        left, here, right = (np.cbrt(flat[places + ((index + k) % len(nodes) - index) * stride]) for k in (-1, 0, 1))
        shift = np.clip((right - left) / (2 * np.maximum(2 * here - left - right, 1e-200)), -0.5, 0.5)
        frequencies[:, axis] = nodes[index] + (shift * (nodes[1] - nodes[0]) if len(nodes) > 1 else 0)
    return indices.T, frequencies


class Scout:
    def __init__(self, fitter: Fitter, evidence: Evidence) -> None:
        self._fitter, self._evidence, self._record = fitter, evidence, fitter.record
        self._prior, self._lengths = fitter.problem.prior, fitter.lengths
        whole = (self._prior.width >= (self._lengths > 1)).all(axis=1).any()
        self.has_outside = self._record.has_spectrum and not whole
        self._weights: np.ndarray | None = None
        self.has_skimmed = False  # whether the last look passed over peaks that may be significant
        self._last: tuple[np.ndarray, Spectrum] | None = None

    @cached_property
    def _space(self) -> SampleSpace:
        return SampleSpace(self._fitter.problem)

    def spectrum(self, fit: Fit) -> Spectrum:
        if self._last is None or self._last[0] is not fit.residual:
            self._last = fit.residual, self._record.spectrum(fit.residual)
        return self._last[1]

    def lines_at(self, frequencies: np.ndarray, boxes: np.ndarray, decays: np.ndarray | None = None) -> Model:
        request = self._evidence.request
        decays = request.least_decays if decays is None else decays
        damped = request.forced | (request.optional & (decays != 0))
        return Model(frequencies, boxes, np.tile(decays, (len(boxes), 1)), np.tile(damped, (len(boxes), 1)))

    def climbed(self, residual: np.ndarray, count: int) -> Model:
        """The peaks in the prior, by Newton's method. This serves bands that are narrower than a bin, too."""
        assert isinstance(self._record, Sampled)
        peaks = self._space.polynomial(self._record.unwhitened(residual)).peaks(grid.GLANCE, 0.0, 0.0, count, 1e-4)
        return self.lines_at(peaks.frequencies[:count], peaks.boxes[:count])

    def gridded(
        self, spectrum: Spectrum, least: float, count: int, decays: np.ndarray | None = None, share: float = 0.0
    ) -> Model:
        """The peaks over the floor from `least` up, and from this share of the top: in the prior and outside."""
        power = spectrum.power
        if not self._evidence.colour.is_white:
            if self._weights is None:
                self._weights = 1 / self._evidence.levels_on(spectrum.nodes).astype(power.dtype)
            power = power * self._weights
        skimmed = share * float(power.max()) if share else 0.0
        least, self.has_skimmed = max(least, skimmed), skimmed > 3 * least
        frequencies = _summits(spectrum, power, least, max(count, 40_000 // (len(self._prior) + 20)))[1]
        nearest, boxes, distances = homes(self._prior, frequencies, self._fitter.real)
        near = np.flatnonzero(distances * self._lengths[self._lengths > 1].min(initial=self._lengths.max()) < 0.5)
        near = near[np.argsort(distances[near] > 1e-12, kind="stable")]
        inner = np.count_nonzero(distances <= 1e-12)
        near = np.r_[near[: min(inner, count)], near[inner:][:_PEAKS]]
        far = np.flatnonzero(distances > 1e-12)[: count * self.has_outside]
        return self.lines_at(
            np.vstack([nearest[near], frequencies[far] * (self._lengths > 1)]),
            np.r_[boxes[near], np.full(len(far), OUTSIDE)],
            decays,
        )

    def _splits(self, model: Model, peaks: Model) -> Model:
        offsets = wrap(peaks.frequencies[:, None] - model.frequencies)
        bins = np.linalg.norm(offsets * self._lengths, axis=2)
        rows, nearest = np.arange(len(peaks)), bins.argmin(axis=1)
        shares = np.minimum(0.5, SPLIT / np.maximum(bins[rows, nearest], 1e-300))[:, None]
        return self.lines_at(*self._prior.nearest(model.frequencies[nearest] + shares * offsets[rows, nearest])[:2])

    def narrow(self, fit: Fit, more: int, *, anywhere: bool = False) -> Model:
        """Places for a line that decays as little as it may. If one `anywhere` will do, only the highest count."""
        record, evidence, count = self._record, self._evidence, _PEAKS + 2 * more
        lines = evidence.no_lines
        if record.has_spectrum:
            spectrum = self.spectrum(fit)
            # A peak below this is of no use, and a large spectrum has very many.
            least = evidence.variance(fit) * (1 + 2 / evidence.snapshots) * (spectrum.power.size > 4 * SMALL)
            lines = self.gridded(spectrum, least, count, None, BATCH_SHARE / 2 * (anywhere and least > 0))
        is_narrow = ((evidence.sides < 2) & (self._lengths > 1)).any()
        is_needed = not lines.inside and (
            evidence.request.order is not None or record.count <= SMALL or not record.has_spectrum
        )
        if isinstance(record, Sampled) and (is_narrow or is_needed or record.count <= SMALL // 10):
            lines = self.climbed(fit.residual, count) + (
                lines[lines.boxes == OUTSIDE] if evidence.colour.is_white else lines
            )
        if evidence.colour.skirts is not None and len(fit) and evidence.request.order is None:
            steady = Model.steady(fit.model.frequencies, fit.model.boxes)
            return lines[lines.apart_from(steady, self._lengths, evidence.real) > skirts.SPLIT]
        inside = lines[lines.boxes != OUTSIDE][:_PEAKS]
        return lines + self._splits(fit.model, inside) if len(fit) and len(inside) else lines

    def broad(self, fit: Fit) -> Model:
        """Places for a line that decays fast: a bank of spectra, whose decays grow fourfold."""
        request, lines = self._evidence.request, self._evidence.no_lines
        free = request.decays[0] < request.decays[1]
        if not self._record.has_spectrum or self._record.count > 4 * SMALL:
            return lines
        choices = np.unique(np.vstack([free, np.diag(free)[free]]), axis=0)
        bank = 6 * 4.0 ** np.arange(max(1, math.log(self._lengths.max() / 6, 4)))
        decays = np.clip((bank[:, None, None] * choices / self._lengths).reshape(-1, len(free)), *request.decays)
        broadest = np.maximum(self._prior.width.max(axis=0), 2 / self._lengths) * math.pi
        least = self._evidence.variance(fit) * self._evidence.height / self._evidence.snapshots
        for own in np.unique(decays[(decays <= np.maximum(broadest, request.least_decays)).all(axis=1)], axis=0):
            spectrum = self._record.spectrum(fit.residual, own) if own.any() else None
            if spectrum is not None and (spectrum.power.max() > least / 2 or not self._evidence.colour.is_white):
                lines = lines + self.gridded(spectrum, least / 2, 2, own)
        return lines

    def novelty(self, fit: Fit, lines: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Gram matrix of what these lines have beyond the fit's, its least diagonal, and their pull."""
        model, record = fit.model + lines, self._record
        frame = record.frame(model.poles)
        old = np.r_[0 : len(fit), len(model) : len(model) + len(fit)][: len(fit.columns)]
        new = np.arange(len(fit), len(model))
        gram, basis = frame.gram(None, False), record.fixed(model.degree)
        least = 1e-12 * gram.diagonal().real[new] + 1e-300
        if basis.shape[1]:
            overlap = frame.correlate(basis)
            gram = gram - overlap @ overlap.conj().T
        novel = gram[np.ix_(new, new)]
        if len(fit):
            reach = blas.ztrsm(1.0, fit.factor, gram[np.ix_(old, new)], lower=True)
            novel = novel - reach.conj().T @ reach
        return novel, least, frame.correlate(fit.residual)[new]

    def _prominence(self, fit: Fit, frequency: np.ndarray) -> float:
        """A peak's height over the median around it, on the axis where that is highest, over the threshold."""
        if not self._record.has_spectrum:
            return math.inf
        spectrum, least = self.spectrum(fit), math.inf
        point = np.abs(wrap(frequency)) if self._fitter.real and len(frequency) == 1 else wrap(frequency)
        index = [
            min(int(np.searchsorted(nodes, f)), len(nodes) - 1) for nodes, f in zip(spectrum.nodes, point, strict=True)
        ]
        for axis, nodes in enumerate(spectrum.nodes):
            if len(nodes) >= FEWEST_BINS:
                around = (index[axis] + np.arange(-FEWEST_BINS, FEWEST_BINS)) % len(nodes)
                line = spectrum.power[(*index[:axis], around, *index[axis + 1 :])]
                least = min(
                    least,
                    float(line[FEWEST_BINS - 2 : FEWEST_BINS + 2].max()) / (float(np.sort(line)[FEWEST_BINS]) + 1e-300),
                )
        return least * self._evidence.snapshots / self._evidence.height

    def spike(self, fit: Fit) -> Model | None:
        """With a line at the peak in the prior that most stands out from its neighbours, whatever the floor says."""
        lines = self.gridded(self.spectrum(fit), 0.0, 3 * _PEAKS)
        lines = lines[lines.boxes != OUTSIDE]
        heights = [self._prominence(fit, frequency) for frequency in lines.frequencies]
        return fit.model + lines[[int(np.argmax(heights))]] if max(heights, default=0) > 1 else None

    def offer(self, fit: Fit, lines: Model, most: int, owed: int | None, spacing: float = 2.0) -> Offer | None:
        """The best of these lines, up to `most`, `spacing` bins apart. The prior is `owed` that many more."""
        if len(lines) == 0:
            return None
        evidence = self._evidence
        novel, least, pulls = self.novelty(fit, lines)
        units = evidence.unit(fit) * evidence.levels(lines.frequencies) / (1 + evidence.real)
        prices = evidence.line_thresholds(lines, evidence.snapshots) * ((lines.boxes == OUTSIDE) | (owed is None))
        prices += (evidence.decay_thresholds(lines, lines.decays) * lines.damped).sum(axis=1)
        apart = (fit.model + lines).apart(self._lengths, evidence.real)[len(fit) :] if most > 1 else np.zeros((0, 0))
        chosen: list[int] = []
        is_open, top = np.ones(len(lines), bool), (0.0, 0.0)
        while len(chosen) < most and is_open.any():
            lengths = np.maximum(novel.diagonal().real, least)
            gains = (np.abs(pulls) ** 2).sum(axis=1) / lengths / units
            best = int(np.where(is_open, gains - prices, -np.inf).argmax())
            if chosen and gains[best] < max(BATCH_SHARE * top[1], min(prices[best], 0.7 * top[1])):
                break
            top = top if chosen else (gains[best] - prices[best], gains[best])
            chosen.append(best)
            if lengths[best] <= least[best]:  # all that it has of its own is rounding
                break
            if most > 1:
                is_open &= (apart[:, len(fit) + best] > spacing) & (apart[:, : len(fit)].min(axis=1, initial=2) > 0.7)
                is_open &= (lines.boxes == OUTSIDE) | (lines[chosen].inside != owed)
                is_open[best], column = False, novel[:, best] / lengths[best]
                pulls, novel = pulls - np.outer(column, pulls[best]), novel - np.outer(column, novel[best])
        vague = sum(self._prominence(fit, frequency) < 2 for frequency in lines.frequencies[chosen])
        return Offer(float(top[0]), fit.model + lines[chosen], vague)
