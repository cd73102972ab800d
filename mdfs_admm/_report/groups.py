"""Which fitted lines are one line: those that the data do not tell apart, and the sidebands of a slow modulation."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uncertainty import Errors
from mdfs_admm._model.components import Model
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.shapes import shaped_atoms, terms_at
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate
from mdfs_admm._search.score import Scorer

# An amplitude with this relative error is uncertain.
UNCERTAIN = 0.3
# A line this many times narrower than another stands out from it, as from a floor.
NARROWER = 8.0
# In a prior where any two lines are this likely to be neighbours, a close pair is listed as two.
_CROWDED = 0.4
# A modulation keeps the amplitude above this share of its highest; lines that beat do not.
_SHALLOW = 0.3
# The bins that a rough source spans at most, and the share of the gap to its neighbour by which a line in it is off.
_ROUGH = (1.2, 0.02)
# A satellite has under this share of its line's energy, or that share in a train of at least so many.
_SATELLITE = (0.05, 0.03, 4)


class Summary(NamedTuple):
    """A summed signal as one plain line: its pole, its spread about that, and its amplitude at the first sample."""

    pole: np.ndarray
    widths: np.ndarray
    amplitudes: np.ndarray


class Sums:
    """The summed signal of some lines, at up to a few thousand times that stand for the samples."""

    def __init__(self, best: Candidate) -> None:
        scorer, sampling = best.scorer, best.scorer.geometry.problem.sampling
        self._best, self._lengths, self._real = best, scorer.lengths, scorer.real
        is_placed = hasattr(sampling, "coordinates") and scorer.geometry.bins is None
        rows = np.arange(sampling.count if is_placed else sampling.size)
        rows = rows[scorer.noise.weights != 0] if is_placed and scorer.noise.weights is not None else rows
        self.count = len(rows) if is_placed else sampling.count
        rows = rows if len(rows) <= 4096 else np.random.default_rng(0).choice(rows, 4096)
        places = getattr(sampling, "coordinates", ())
        times = np.array([own[rows] for own in places] if is_placed else np.unravel_index(rows, sampling.shape), float)
        self._times = times[:, np.argsort(times[self._lengths.argmax()], kind="stable")]

    def _atoms(self, lines: Model, times: np.ndarray, gated: bool = True) -> np.ndarray:
        return shaped_atoms(
            lines.coefficients, lines.gates, terms_at(times, self._lengths, lines.terms), self._lengths, gated
        )

    def energies(self, lines: Model) -> np.ndarray:
        """Of each atom, over all the samples."""
        if lines.is_plain and not lines.decays.any():
            return np.full(len(lines), float(self.count))
        return np.mean(np.abs(self._atoms(lines, self._times)) ** 2, axis=1) * self.count

    def _parts(self, rows: np.ndarray) -> tuple[Model, np.ndarray]:
        """The lines and their amplitudes, each as near to the first as a period or a mirror image can bring it."""
        lines, amplitudes = self._best.model[rows], self._best.amplitudes[rows]
        first, values = lines.frequencies[0], lines.values.copy()
        is_turned = np.linalg.norm(wrap(lines.frequencies + first), axis=1) < np.linalg.norm(
            wrap(lines.frequencies - first), axis=1
        )
        is_turned &= self._real
        values[is_turned, :, 0], amplitudes[is_turned] = -values[is_turned, :, 0], amplitudes[is_turned].conj()
        periods = np.rint(values[:, : lines.dimensions, 0] - first)
        values[:, : lines.dimensions, 0] -= periods
        return lines.at(values), amplitudes * np.exp(-1j * np.pi * periods @ (self._lengths - 1))[:, None]

    def summary(self, rows: np.ndarray, damped: np.ndarray | bool) -> Summary:
        """The derivative of the sum by time gives both moments. The pole has a decay on the `damped` axes."""
        (lines, amplitudes), times = self._parts(rows), self._times
        atoms = self._atoms(lines, times)
        signal, first, slopes = atoms.T @ amplitudes, lines.poles[0], []
        for axis, step in enumerate(np.eye(len(first))[:, :, None] / 2):
            rates = terms_at(times + step, self._lengths, lines.terms) - terms_at(
                times - step, self._lengths, lines.terms
            )
            slopes.append((atoms * (lines.coefficients[:, : lines.terms] @ rates - first[axis])).T @ amplitudes)
        energy = np.vdot(signal, signal).real + 1e-300
        pole = first + np.array([np.vdot(signal, slope) for slope in slopes]) / energy
        if len(rows) > 1:  # where lines all but cancel, the mean of what is left can lie anywhere
            reach = lines.widths(self._lengths)
            pole = (
                np.clip(pole.real, (lines.frequencies - reach).min(axis=0), (lines.frequencies + reach).max(axis=0))
                + 1j * pole.imag
            )
        pole = pole.real + 1j * pole.imag * damped
        widths = np.array(
            [np.linalg.norm(slope - shift * signal) for slope, shift in zip(slopes, pole - first, strict=True)]
        )
        gate = lines.gates[:, 0].min(), lines.gates[:, 1].max()
        plain = Model.of(pole.real[None], lines.boxes[:1], 2 * math.pi * pole.imag).changed(0, gates=gate)
        atom, origin = self._atoms(plain, times)[0], self._atoms(plain, 0 * times[:, :1], False)[0]
        sizes = np.linalg.norm(signal, axis=0) / (np.linalg.norm(atom) + 1e-300)
        return Summary(pole, widths / math.sqrt(energy), np.exp(1j * np.angle(atom.conj() @ signal)) * sizes * origin)

    def energy(self, rows: np.ndarray) -> float:
        lines, amplitudes = self._parts(rows)
        return (
            float(np.sum(np.abs(self._atoms(lines, self._times).T @ amplitudes) ** 2))
            * self.count
            / self._times.shape[1]
        )

    def is_modulation(self, rows: np.ndarray, noise: float) -> bool:
        """Whether the sum changes only in amplitude or only in phase, but for this energy. A beat changes both."""
        lines, amplitudes = self._parts(rows)
        left, singular, _ = np.linalg.svd(self._atoms(lines, self._times).T @ amplitudes, full_matrices=False)
        envelope = singular[0] * left[:, 0] * np.exp(-2j * np.pi * self.summary(rows, False).pole.real @ self._times)
        sizes = np.abs(envelope)
        if np.quantile(sizes, 0.02) < _SHALLOW * np.quantile(sizes, 0.98) and lines.is_plain:
            return False
        phases = np.angle(envelope * envelope.sum().conj())
        phases = np.unwrap(phases) if np.count_nonzero(self._lengths > 1) == 1 else phases
        plane = sizes[:, None] * np.column_stack([np.ones(len(sizes)), (self._times / self._lengths[:, None]).T])
        bends = sizes * phases - plane @ np.linalg.lstsq(plane, sizes * phases, rcond=None)[0]
        changes = (
            (np.array([sizes.var(), np.mean(bends**2)]) + (singular[1:] ** 2).sum() / len(sizes) / 2)
            * self.count
            * (1 + self._real)
        )
        return bool(changes.min() < min(noise, changes.max() / 4))


def _unresolved(best: Candidate, fit: Fit, errors: Errors, apart: np.ndarray) -> np.ndarray:
    """Links from a line to the one that it only cancels, and from a shaped line to one at the same frequency."""
    model, count, strengths = fit.model, len(fit), fit.tones.strengths
    nearest, sizes = apart == apart.min(axis=1, keepdims=True), np.linalg.norm(errors.sizes, axis=1)
    sizes = np.where(sizes > 3 * np.linalg.norm(errors.alone, axis=1), sizes, 0)
    reach = 2 * (errors.frequencies[:, None] + errors.frequencies) + 1e-15
    gaps = [wrap(model.frequencies[:, None] - sign * model.frequencies) for sign in (1, -1)[: 1 + best.scorer.real]]
    overlap = (np.abs(gaps) <= reach).all(axis=3).any(axis=0)
    # A line with four times the energy of its whole neighbourhood does nothing but cancel.
    products = (fit.gram[:count, :count] * (fit.amplitudes.conj() @ fit.amplitudes.T)).real
    around = (apart < 0.6) | np.eye(count, dtype=bool)
    cancels = products.diagonal() > 4 * ((around @ products) * around).sum(axis=1)
    cancels &= (sizes > UNCERTAIN * strengths) | (overlap & nearest).any(axis=1)
    if best.scorer.penalties.crowding >= _CROWDED:
        bands = best.scorer.geometry.problem.prior.width[model.boxes]
        is_vague = ((errors.frequencies > bands / 2) | (bands == 0)).all(axis=1) & bands.any(axis=1)
        return np.asarray(nearest & (cancels | is_vague)[:, None])
    return np.asarray((overlap & (model.shaped | model.shaped[:, None])) | (nearest & cancels[:, None]))


def _bins_apart(lines: Model, lengths: np.ndarray, real: bool) -> np.ndarray:
    """Whatever their widths."""
    steady = Model.of(lines.frequencies, lines.boxes)
    return steady.apart_from(steady, lengths, real)


def _is_rough(scorer: Scorer, fit: Fit, apart: np.ndarray, errors: Errors, lines: np.ndarray) -> bool:
    """Whether lines within about a bin, strongest first, may as well be one rough source.

    Such a source fits as three or more lines, of which the last is barely determined, since the next is lost in the
    noise. They clearly share one bin, or two are closer than even spacing would put them, or the last is faint, or
    a slight decay of one stands for the next.
    """
    lengths, real = scorer.lengths, scorer.real
    (span, barely), own, sizes = _ROUGH, apart[np.ix_(lines, lines)], fit.tones.strengths[lines]
    spreads = np.linalg.norm(errors.frequencies[lines] * lengths, axis=1)
    is_compact = (_bins_apart(fit.model[lines], lengths, real) - (spreads[:, None] + spreads) / 2).max() < span
    shares_bin = (own + 2 * (spreads[:, None] + spreads))[own < np.inf].max() < 1
    falls = (np.abs(fit.model.decays[lines]) * lengths).max(axis=1)
    is_mixed = np.count_nonzero(falls) == 1 and falls.max() < 2
    is_uneven = shares_bin or is_mixed or own.min() < span / 3 or sizes[-1] < sizes[0] / 5
    is_steady = is_mixed or falls[0] < 1
    return bool(is_compact and is_uneven and is_steady and (spreads > barely * own.min(axis=1)).any())


def _satellites(best: Candidate, rows: np.ndarray, apart: np.ndarray, sums: Sums) -> np.ndarray:
    """Links from faint lines to the strong one whose shape they mend.

    A single one counts only well within the width, where it cannot be told from a bend. Farther out it takes a train.
    """
    lines, (close, far, train) = best.model[rows], _SATELLITE
    energies = sums.energies(lines) * np.linalg.norm(best.amplitudes[rows], axis=1) ** 2
    cancels, is_wide = np.zeros(len(rows), bool), (lines.decays * best.scorer.lengths).max(axis=1) > NARROWER
    is_wide |= lines.shaped
    for row in np.flatnonzero(apart.min(axis=1) < 0.4):
        cancels[row] = sums.energy(rows[[row, apart[row].argmin()]]) < energies[row]
    links = (apart < 0.4) & (energies[:, None] < close * energies) & (best.scorer.penalties.crowding < _CROWDED)
    # Lines that all but coincide, where one is shaped or the noise coloured, only build one shape.
    is_impure = lines.shaped | best.scorer.noise.is_coloured
    links |= (apart < np.where(cancels, 0.3, 0.15)) & is_impure
    # A pure line may lie within the width of a decaying one, so it is listed from half a bin, unless that one is wide
    # or shaped.
    links &= (_bins_apart(lines, best.scorer.lengths, best.scorer.real) < 0.4) | is_wide
    may_mend = (apart < 1.5 * NEIGHBOURS) & (energies[:, None] < far * energies)
    masters = (may_mend * energies / (0.5 + apart) ** 4).argmax(axis=1)
    mends = may_mend & (np.arange(len(rows)) == masters[:, None])
    signs = mends.sum(axis=0) + lines.free[:, lines.dimensions :].any(axis=(1, 2))
    chance = min(1.0, (1.5 * NEIGHBOURS) ** lines.dimensions * best.scorer.penalties.crowding)
    signs = signs - chance * (best.model.inside - 1)  # a crowded prior has so many neighbours anyway
    # Lines are impure by a common cause, so one train speaks for the others.
    return np.asarray(links | (mends & ((signs > train - 0.5) | ((signs.max() > train - 0.5) & (apart < 1.5)))))


def group_lines(best: Candidate, rows: np.ndarray, fit: Fit, errors: Errors, sums: Sums) -> list[np.ndarray]:
    """The rows in `fit` of each group, its strongest line first. They are those `rows` of `best`."""
    scorer, model, ranking = best.scorer, fit.model, fit.tones.ranking
    widths = model.widths(scorer.lengths)
    is_steady = ~np.asarray(model.damped.any(axis=1))
    are_alike = (np.abs(np.log(widths[:, None] / widths)) < math.log(NARROWER)).all(axis=2)
    are_alike |= is_steady & is_steady[:, None]
    apart = np.where(are_alike, best.apart[np.ix_(rows, rows)], np.inf)
    if scorer.request.order is not None or apart.min() >= 1.5 * NEIGHBOURS:
        return list(np.arange(len(fit))[:, None])
    links = (_unresolved(best, fit, errors, apart) & (apart < 2)) | _satellites(best, rows, apart, sums)
    for reach in (1, 2, 3) * (scorer.penalties.crowding < _CROWDED):
        labels = connected_components(apart < reach, directed=False)[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            lines = ranking[labels[ranking] == label]
            if len(lines) == 2 and model[lines].is_plain:
                continue
            noise = (
                (scorer.penalties.line + len(lines)) * best.unit * scorer.noise.floor(model.frequencies[lines]).min()
            )
            if (reach == 1 and _is_rough(scorer, fit, apart, errors, lines)) or sums.is_modulation(rows[lines], noise):
                links[np.ix_(lines, lines)] = True
    labels = connected_components(links, directed=False)[1]
    return [ranking[labels[ranking] == label] for label in np.unique(labels)]
