"""Which fitted lines are one line: those that the data do not tell apart, and the sidebands of a slow modulation."""

import math
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.precision import DOUBLE, TINY
from mdfs_admm._core.model.prior import is_mirrored, wrap
from mdfs_admm._core.model.shapes import shaped_atoms, terms_at
from mdfs_admm._engine.fit.groups import NEIGHBOURS, chains
from mdfs_admm._engine.fit.refit import Fit
from mdfs_admm._engine.fit.uncertainty import Errors
from mdfs_admm._engine.search import triage
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.score import Scorer

# An amplitude with this relative error is uncertain.
UNCERTAIN = 0.3
# A line this many times narrower than another stands out from it, as from a floor.
NARROWER = 8.0
# In a prior where any two lines are this likely to be neighbours, a close pair is listed as two.
_CROWDED = 0.4
# A modulation keeps the amplitude above this share of its highest; lines that beat do not.
_SHALLOW = 0.3
# At most this many times stand for the samples, and that many show the envelope of a few neighbours.
_TIMES, _ENVELOPE = 4096, 512
# An envelope's lowest and highest value leave out one time in this many.
_TRIMMED = 50
# A modulation puts this many times as much energy into changes of amplitude as of phase, or the reverse.
_ONE_SIDED = 4
# An amplitude's error is due to its neighbours if it is this many times what it would be alone.
_ENTANGLED = 3
# A line does nothing but cancel if it has this many times the energy of all that lies within that many widths.
_CANCELS, _AROUND = 4, 0.6
# The bins that a rough source spans at most, and the share of the gap to its neighbour by which a line in it is off.
_ROUGH_SPAN, _BARELY = 1.2, 0.02
# Lines within this many widths are close. One with under that share of the strongest's amplitude is faint.
_CLOSE, _FAINT = 0.4, 0.2
# A satellite has under this share of its line's energy, or that share in a train of at least so many.
_SATELLITE, _IN_TRAIN, _TRAIN = 0.05, 0.03, 4
# A train reaches this many widths. Where another line has one, a single satellite counts within that many.
_REACH, _NEAR = 1.5 * NEIGHBOURS, 1.5
# A faint line belongs to the one whose energy over this power of their distance is greatest.
_SKIRT_FALL = 4
# Impure lines within this many widths coincide, and within twice as many if they cancel.
_COINCIDENT = 0.15
# The sidebands of a modulation are chained at each of these distances in turn.
_SIDEBAND_GAPS = (1, 2, 3)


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
        rows = rows if len(rows) <= _TIMES else np.random.default_rng(0).choice(rows, _TIMES)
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
        is_turned = is_mirrored(lines.frequencies, first) & self._real
        values[is_turned, :, 0], amplitudes[is_turned] = -values[is_turned, :, 0], amplitudes[is_turned].conj()
        periods = np.rint(values[:, : lines.dimensions, 0] - first)
        values[:, : lines.dimensions, 0] -= periods
        return lines.at(values), amplitudes * np.exp(-1j * np.pi * periods @ (self._lengths - 1))[:, None]

    def summary(self, rows: np.ndarray, damped: np.ndarray | bool, times: np.ndarray | None = None) -> Summary:
        """The derivative of the sum by time gives both moments. The pole has a decay on the `damped` axes."""
        (lines, amplitudes), times = self._parts(rows), self._times if times is None else times
        atoms = self._atoms(lines, times)
        signal, first, slopes = atoms.T @ amplitudes, lines.poles[0], []
        for axis, step in enumerate(np.eye(len(first))[:, :, None] / 2):
            later, earlier = (terms_at(own, self._lengths, lines.terms) for own in (times + step, times - step))
            rates = later - earlier
            slopes.append((atoms * (lines.coefficients[:, : lines.terms] @ rates - first[axis])).T @ amplitudes)
        energy = np.vdot(signal, signal).real + TINY
        pole = first + np.array([np.vdot(signal, slope) for slope in slopes]) / energy
        if len(rows) > 1:  # where lines all but cancel, the mean of what is left can lie anywhere
            reach = lines.widths(self._lengths)
            pole.real = pole.real.clip((lines.frequencies - reach).min(axis=0), (lines.frequencies + reach).max(axis=0))
        pole = pole.real + 1j * pole.imag * damped
        widths = np.array(
            [np.linalg.norm(slope - shift * signal) for slope, shift in zip(slopes, pole - first, strict=True)]
        )
        gate = lines.gates[:, 0].min(), lines.gates[:, 1].max()
        plain = Model.of(pole.real[None], lines.boxes[:1], 2 * math.pi * pole.imag).changed(0, gates=gate)
        atom, origin = self._atoms(plain, times)[0], self._atoms(plain, 0 * times[:, :1], False)[0]
        sizes = np.linalg.norm(signal, axis=0) / (np.linalg.norm(atom) + TINY)
        return Summary(pole, widths / math.sqrt(energy), np.exp(1j * np.angle(atom.conj() @ signal)) * sizes * origin)

    def energy(self, rows: np.ndarray) -> float:
        lines, amplitudes = self._parts(rows)
        signal = self._atoms(lines, self._times).T @ amplitudes
        return float(np.sum(np.abs(signal) ** 2)) * self.count / self._times.shape[1]

    def is_modulation(self, rows: np.ndarray, noise: float) -> bool:
        """Whether the sum changes only in amplitude or only in phase, but for this energy. A beat changes both."""
        lines, amplitudes = self._parts(rows)
        times = self._times[:, :: 1 + self._times.shape[1] // _ENVELOPE]
        left, singular, _ = np.linalg.svd(self._atoms(lines, times).T @ amplitudes, full_matrices=False)
        sizes = singular[0] * np.abs(left[:, 0])
        low, high = np.sort(sizes)[[len(sizes) // _TRIMMED, -1 - len(sizes) // _TRIMMED]]
        if low < _SHALLOW * high and lines.is_plain:
            return False
        envelope = singular[0] * left[:, 0] * np.exp(-2j * np.pi * self.summary(rows, False, times).pole.real @ times)
        phases = np.angle(envelope * envelope.sum().conj())
        phases = np.unwrap(phases) if self._best.scorer.is_series else phases
        plane = sizes[:, None] * np.column_stack([np.ones(len(sizes)), (times / self._lengths[:, None]).T])
        bends = sizes * phases - plane @ np.linalg.lstsq(plane, sizes * phases, rcond=None)[0]
        unshared = (singular[1:] ** 2).sum() / len(sizes) / 2
        changes = (np.array([sizes.var(), np.mean(bends**2)]) + unshared) * self.count * (1 + self._real)
        return bool(changes.min() < min(noise, changes.max() / _ONE_SIDED))


def _unresolved(best: Candidate, fit: Fit, errors: Errors, apart: np.ndarray) -> np.ndarray:
    """Links from a line to the one that it only cancels, and from a shaped line to one at the same frequency."""
    model, count, strengths = fit.model, len(fit), fit.tones.strengths
    nearest, sizes = apart == apart.min(axis=1, keepdims=True), np.linalg.norm(errors.sizes, axis=1)
    sizes = np.where(sizes > _ENTANGLED * np.linalg.norm(errors.alone, axis=1), sizes, 0)
    reach = 2 * (errors.frequencies[:, None] + errors.frequencies) + DOUBLE
    gaps = [wrap(model.frequencies[:, None] - sign * model.frequencies) for sign in (1, -1)[: 1 + best.scorer.real]]
    overlap = (np.abs(gaps) <= reach).all(axis=3).any(axis=0)
    products = (fit.gram[:count, :count] * (fit.amplitudes.conj() @ fit.amplitudes.T)).real
    around = (apart < _AROUND) | np.eye(count, dtype=bool)
    cancels = products.diagonal() > _CANCELS * ((around @ products) * around).sum(axis=1)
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
    own, sizes = apart[np.ix_(lines, lines)], fit.tones.strengths[lines]
    spreads = np.linalg.norm(errors.frequencies[lines] * lengths, axis=1)
    is_compact = (_bins_apart(fit.model[lines], lengths, real) - (spreads[:, None] + spreads) / 2).max() < _ROUGH_SPAN
    shares_bin = (own + 2 * (spreads[:, None] + spreads))[own < np.inf].max() < 1
    falls = (np.abs(fit.model.decays[lines]) * lengths).max(axis=1)
    is_mixed = np.count_nonzero(falls) == 1 and falls.max() < 2
    is_uneven = shares_bin or is_mixed or own.min() < _CLOSE or sizes[-1] < _FAINT * sizes[0]
    is_steady = is_mixed or falls[0] < 1
    return bool(is_compact and is_uneven and is_steady and (spreads > _BARELY * own.min(axis=1)).any())


def _cancel(best: Candidate, rows: np.ndarray, sums: Sums) -> bool:
    """Whether lines in a rough record only build one shape: their sum has less energy than the strongest alone."""
    singly = sums.energies(best.model[rows]) * np.linalg.norm(best.amplitudes[rows], axis=1) ** 2
    return triage.is_rough(best) and sums.energy(rows) < singly.max()


def _satellites(best: Candidate, rows: np.ndarray, apart: np.ndarray, sums: Sums) -> np.ndarray:
    """Links from faint lines to the strong one whose shape they mend.

    A single one counts only well within the width, where it cannot be told from a bend. Farther out it takes a train.
    """
    lines = best.model[rows]
    energies = sums.energies(lines) * np.linalg.norm(best.amplitudes[rows], axis=1) ** 2
    cancels, is_wide = np.zeros(len(rows), bool), (lines.decays * best.scorer.lengths).max(axis=1) > NARROWER
    is_wide |= lines.shaped
    for row in np.flatnonzero(apart.min(axis=1) < _CLOSE):
        cancels[row] = sums.energy(rows[[row, apart[row].argmin()]]) < energies[row]
    links = (apart < _CLOSE) & (energies[:, None] < _SATELLITE * energies) & (best.scorer.penalties.crowding < _CROWDED)
    # Lines that all but coincide, where one is shaped or the noise coloured, only build one shape.
    is_impure = lines.shaped | best.scorer.noise.is_coloured
    links |= (apart < np.where(cancels, 2 * _COINCIDENT, _COINCIDENT)) & is_impure
    # A pure line may lie within the width of a decaying one, so it is listed unless close, or that one wide or shaped.
    links &= (_bins_apart(lines, best.scorer.lengths, best.scorer.real) < _CLOSE) | is_wide
    may_mend = (apart < _REACH) & (energies[:, None] < _IN_TRAIN * energies)
    masters = (may_mend * energies / (0.5 + apart) ** _SKIRT_FALL).argmax(axis=1)
    mends = may_mend & (np.arange(len(rows)) == masters[:, None])
    signs = mends.sum(axis=0) + lines.free[:, lines.dimensions :].any(axis=(1, 2))
    volumes = (_REACH * lines.widths(best.scorer.lengths) * best.scorer.lengths)[:, best.scorer.lengths > 1]
    expected = np.minimum(1.0, volumes.prod(axis=1) * best.scorer.penalties.crowding) * max(best.model.inside - 1, 0)
    signs = signs - expected - np.sqrt(expected)  # a crowded prior has so many neighbours anyway
    # Lines are impure by a common cause, so one train speaks for the others.
    has_train = signs > _TRAIN - 0.5
    return np.asarray(links | (mends & (has_train | (has_train.any() & (apart < _NEAR)))))


def group_lines(best: Candidate, rows: np.ndarray, fit: Fit, errors: Errors, sums: Sums) -> list[np.ndarray]:
    """The rows in `fit` of each group, its strongest line first. They are those `rows` of `best`."""
    scorer, model, ranking = best.scorer, fit.model, fit.tones.ranking
    widths = model.widths(scorer.lengths)
    is_steady = ~np.asarray(model.damped.any(axis=1))
    are_alike = (np.abs(np.log(widths[:, None] / widths)) < math.log(NARROWER)).all(axis=2)
    are_alike |= is_steady & is_steady[:, None]
    apart = np.where(are_alike, best.apart[np.ix_(rows, rows)], np.inf)
    if scorer.request.order is not None or apart.min() >= _REACH:
        return list(np.arange(len(fit))[:, None])
    links = (_unresolved(best, fit, errors, apart) & (apart < 2)) | _satellites(best, rows, apart, sums)
    ranked, tried = apart[np.ix_(ranking, ranking)], set()
    for reach in _SIDEBAND_GAPS if scorer.penalties.crowding < _CROWDED else ():
        for chain in chains(ranked, reach):
            lines = ranking[chain]
            is_beat = len(lines) == 2 and model[lines].is_plain
            if len(lines) < 2 or is_beat or lines.tobytes() in tried:
                continue
            tried.add(lines.tobytes())
            floor = scorer.noise.floor(model.frequencies[lines]).min()
            noise = (scorer.penalties.line + len(lines)) * best.unit * floor
            is_one = reach == 1 and (_is_rough(scorer, fit, apart, errors, lines) or _cancel(best, rows[lines], sums))
            if is_one or sums.is_modulation(rows[lines], noise):
                links[np.ix_(lines, lines)] = True
    joined = chains(np.where(links | links.T, 0.0, np.inf)[np.ix_(ranking, ranking)], 1)
    return [ranking[chain] for chain in joined]
