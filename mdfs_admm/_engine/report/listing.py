"""The lines that are listed: one for each group of the fit's, with its errors, width and height above the floor."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, is_mirrored, wrap
from mdfs_admm._core.model.shapes import shaped_atoms, term_degrees, terms_at
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.fit.uncertainty import Errors, standard_errors
from mdfs_admm._engine.noise import variances
from mdfs_admm._engine.report.groups import UNCERTAIN, Sums, group_lines
from mdfs_admm._engine.report.rivals import frequency_doubts
from mdfs_admm._engine.search.candidate import Candidate

# An impure line that grows by less than so many nepers over the record has a width in place of a growth.
_SLIGHT = 3.0
# An amplitude that may be off by this many nepers is simply unknown.
_MOST_RISE = 10.0
# Student's t widens a variance by about this over the freedom. A floor's sag under the lines does by at most that.
_STUDENT, _MOST_SAG = 2.5, 1.5
# So many lines make a sag. More lower the floor all over, which the freedom allows for already.
_SAGGING_LINES = 16
# A real line of under this many cycles is baseline, however well it is known.
_FEWEST_CYCLES = 0.25
# A line that falls by this many nepers over the record is a ring-down, and stays one in a group.
_RING_DOWN = 2
# By the Cramér-Rao bound, a frequency's error in bins is the amplitude's relative one over about this.
_ERROR_RATIO = 2.5


@dataclass(eq=False)
class Listing:
    """A row per line, in the package's units. Amplitudes hold at the first sample; a real line's is its whole one."""

    frequencies: np.ndarray
    boxes: np.ndarray
    decays: np.ndarray
    amplitudes: np.ndarray
    frequency_errors: np.ndarray
    decay_errors: np.ndarray
    amplitude_errors: np.ndarray
    widths: np.ndarray
    chirps: np.ndarray
    gates: np.ndarray
    energies: np.ndarray
    floors: np.ndarray  # NaN where the record's floor at the line's frequency serves

    @classmethod
    def of(cls, lines: Model, snapshots: int) -> "Listing":
        """With all but the lines' places at zero."""
        axes, columns = np.zeros((4, *lines.frequencies.shape)), np.zeros((len(lines), snapshots))
        place = lines.frequencies.copy(), lines.boxes.copy(), lines.decays
        return cls(
            *place,
            columns + 0j,
            axes[0],
            axes[1],
            columns,
            axes[2],
            axes[3],
            lines.gates.copy(),
            np.zeros(len(lines)),
            np.full(len(lines), np.nan),
        )

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, rows: Any) -> "Listing":
        return Listing(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: "Listing") -> "Listing":
        return Listing(*(np.concatenate([getattr(self, own.name), getattr(other, own.name)]) for own in fields(self)))

    def place(self, row: int, best: Candidate, frequency: np.ndarray, amplitudes: np.ndarray, is_inside: bool) -> None:
        """Set a line's frequency and amplitudes, with its box or none. A real line may turn into its mirror image."""
        nearest, box, distance = homes(best.scorer.geometry.problem.prior, frequency[None], best.scorer.real)
        self.frequencies[row], self.boxes[row], self.amplitudes[row] = frequency, OUTSIDE, amplitudes
        if is_inside or distance[0] <= ROUNDING:
            is_turned = best.scorer.real and is_mirrored(nearest, frequency)[0]
            self.frequencies[row], self.boxes[row] = nearest[0], box[0]
            self.amplitudes[row] = amplitudes.conj() if is_turned else amplitudes


def _unit(best: Candidate) -> float:
    """For error bars. A fitted noise is uncertain, as in Student's t, and its floor sags under the lines.

    Whatever repeats in every snapshot does not average out.
    """
    scorer, unit = best.scorer, best.unit
    if not scorer.request.noise:
        spans, freedom = 1 + scorer.noise.total("coefficients"), max(1, scorer.freedom(best.model))
        taken = (scorer.numbers - freedom) * min(1.0, _SAGGING_LINES / max(1, len(best)))
        unit *= (1 + _STUDENT * spans / freedom) * min(_MOST_SAG, 1 + (spans - 1) * taken / freedom)
    if scorer.share == 1:
        return unit
    dimensions = max(1, round(scorer.freedom(best.model) / scorer.parts / scorer.snapshots))
    return unit * scorer.snapshots / min(scorer.penalties.worth, variances.averaged(best.whitened, dimensions))


def _are_slow(best: Candidate, lines: Model, amplitudes: np.ndarray, errors: Errors) -> np.ndarray:
    """Real lines of under a cycle, or within the polynomial's reach, that cannot be told from the baseline."""
    cycles = np.abs(wrap(lines.frequencies) * best.scorer.lengths).max(axis=1)
    is_unsure = np.linalg.norm(errors.sizes, axis=1) > UNCERTAIN * np.linalg.norm(amplitudes, axis=1)
    is_asked_for = (lines.boxes != OUTSIDE) & (best.scorer.request.order is not None)
    is_near = cycles < max(1, best.model.degree / math.pi)
    return np.asarray(best.scorer.real & is_near & ~is_asked_for & (is_unsure | (cycles < _FEWEST_CYCLES)))


def _singly(best: Candidate, rows: np.ndarray, errors: Errors, sums: Sums) -> Listing:
    """Each fitted line as it is."""
    scorer, lines, amplitudes, copies = best.scorer, best.model[rows], best.amplitudes[rows], 1 + best.scorer.real
    listing, lengths = Listing.of(lines, scorer.snapshots), scorer.lengths
    origins = shaped_atoms(
        lines.coefficients, lines.gates, terms_at(np.zeros((len(lengths), 1)), lengths, lines.terms), lengths, False
    )
    listing.amplitudes = copies * amplitudes * origins
    listing.amplitude_errors = copies * errors.amplitudes * np.abs(origins) * scorer.scales
    listing.frequency_errors, listing.decay_errors = errors.frequencies.copy(), errors.decays.copy()
    listing.energies = copies * (np.abs(amplitudes) ** 2).sum(axis=1) * sums.energies(lines)
    squares = (term_degrees(len(lengths)) == 2 * np.eye(len(lengths))[:, None]).all(axis=2).argmax(axis=1)
    listing.chirps = 12 * lines.values[:, squares, 0] / np.maximum(lengths - 1, 1) ** 2
    return listing


def _is_slight_growth(best: Candidate, decays: np.ndarray) -> np.ndarray:
    return np.asarray((decays < 0) & (decays * best.scorer.lengths > -_SLIGHT) & best.scorer.request.optional)


def _is_impure(best: Candidate, group: np.ndarray) -> bool:
    """Whether these lines are several, or one with neighbours over an uneven floor."""
    return len(group) > 1 or (best.has_floor and best.apart[group].min() < NEIGHBOURS)


def _mends(best: Candidate, group: np.ndarray) -> bool:
    """Whether a line grows only to mend its shape."""
    return bool(_is_slight_growth(best, best.model.decays[group[0]]).any()) and _is_impure(best, group)


def _chirped(listing: Listing, row: int, best: Candidate, group: np.ndarray, sums: Sums) -> None:
    """Give one line, of which only the phase is bent, its mean frequency and its width."""
    line, lengths = best.model[group], best.scorer.lengths
    frequency = line.frequencies[0]
    if line.dimensions == 1:
        ends = terms_at(np.outer(lengths - 1, [0, 1]), lengths, line.terms)
        frequency = frequency + (line.values[0, 1 : line.terms, 0] @ np.diff(ends[1:])) / lengths
    listing.place(row, best, frequency, listing.amplitudes[row].copy(), line.inside > 0)
    listing.widths[row] = sums.summary(group, True).widths


def _damped_axes(best: Candidate, group: np.ndarray, sums: Sums) -> np.ndarray:
    """Where the sum decays. It faces the usual test, with its width for an error."""
    scorer, lines, whole = best.scorer, best.model[group], sums.summary(group, True)
    falls = 2 * whole.pole.imag**2 > scorer.penalties.decay * whole.widths**2
    if not lines.free[0, lines.dimensions :, 1].any():
        falls |= lines.decays[0] * scorer.lengths > _RING_DOWN
    if _is_impure(best, group):
        falls &= ~_is_slight_growth(best, 2 * math.pi * whole.pole.imag)
    return np.asarray(
        (~scorer.request.optional & scorer.request.decays.any(axis=0)) | (lines.damped.any(axis=0) & falls)
    )


def _summed(listing: Listing, row: int, best: Candidate, group: np.ndarray, alone: np.ndarray, sums: Sums) -> None:
    """Make this row stand for the summed signal of a group, or for one line with bends."""
    scorer, lines, copies = best.scorer, best.model[group], 1 + best.scorer.real
    is_chirp = len(group) == 1 and lines.shaped[0] and not lines.free[0, lines.dimensions :, 1].any()
    if is_chirp and not _mends(best, group):
        _chirped(listing, row, best, group, sums)
        return
    damped = _damped_axes(best, group, sums)
    pole, widths, amplitudes = sums.summary(group, damped)
    listing.place(row, best, pole.real, copies * amplitudes, lines.inside == len(lines))
    listing.decays[row], listing.widths[row] = np.clip(2 * math.pi * pole.imag, *scorer.request.decays), widths
    listing.gates[row] = lines.gates[:, 0].min(), lines.gates[:, 1].max()
    listing.energies[row] = copies * sums.energy(group)
    if len(group) > 1:
        # A group's frequency is known no better than its width, or than its lines agree.
        weights = sums.energies(lines) * np.linalg.norm(best.amplitudes[group], axis=1) ** 2 + TINY
        gaps = np.min([np.abs(wrap(lines.frequencies - sign * pole.real)) for sign in (1, -1)[:copies]], axis=0)
        scatter = np.sqrt(np.average(gaps**2, axis=0, weights=weights))
        relative = np.linalg.norm(alone) / (np.linalg.norm(amplitudes) + TINY)
        least = np.where(listing.frequency_errors[row] > 0, relative / _ERROR_RATIO / scorer.lengths, 0)
        listing.frequency_errors[row] = np.hypot(least, np.maximum(widths, scatter) / 2)
        listing.chirps[row] = listing.decay_errors[row] = 0
    decay_errors = np.hypot(listing.decay_errors[row], math.pi * widths)
    listing.decay_errors[row] = np.where(damped & lines.damped.any(axis=0), decay_errors, 0)
    listing.amplitude_errors[row] = 2 * copies * alone * scorer.scales


def _cover_decays(listing: Listing, best: Candidate, rows: np.ndarray) -> None:
    """Where the first samples are missing, a steady line's amplitude there rests on its being steady.

    So its errors cover the decay that the data cannot exclude.
    """
    scorer = best.scorer
    leads = np.where(scorer.request.optional, scorer.geometry.leads, 0)
    if not leads.any() or best.is_exact:
        return
    gains, _, values = (own[rows, : len(leads), 1] for own in best.value_stakes)
    decays = 2 * math.pi * np.abs(values)
    doubts = np.hypot(decays, decays / np.sqrt(2 * gains + TINY)) * ((leads > 0) & ~best.model.damped[rows])
    listing.decay_errors = np.hypot(listing.decay_errors, doubts)
    rises = np.expm1(np.minimum(doubts @ ((leads + scorer.lengths) / 2), _MOST_RISE))
    listing.amplitude_errors = np.hypot(listing.amplitude_errors, np.abs(listing.amplitudes) * rises[:, None])


def list_lines(best: Candidate) -> tuple[Listing, list[np.ndarray], np.ndarray]:
    """Also returns the rows of `best` that each listed line stands for, and which rows belong to the baseline."""
    listing, members, slow = Listing.of(best.model[:0], best.scorer.snapshots), [], np.zeros(len(best), bool)
    sums, unit, doubts = Sums(best), _unit(best), frequency_doubts(best)
    floors = best.local(best.model.poles)
    for rows, fitter, fit in best.patches:
        errors = standard_errors(fitter, fit, unit).scaled(np.sqrt(floors[rows]))
        are_slow, own = _are_slow(best, fit.model, fit.amplitudes, errors), _singly(best, rows, errors, sums)
        is_doubted = doubts[rows] > own.frequency_errors / 2
        own.frequency_errors = np.hypot(own.frequency_errors, np.where(is_doubted, doubts[rows], 0))
        if best.local.levels is not None:
            own.floors = floors[rows] * best.scorer.noise.floor(fit.model.frequencies) * best.variance
        _cover_decays(own, best, rows)
        is_bent, leads = np.asarray(fit.model.free[:, fit.model.dimensions :].any(axis=(1, 2))), []
        for group in group_lines(best, rows, fit, errors, sums):
            if are_slow[group].all():
                slow[rows[group]] = True
                continue
            if len(group) > 1 or is_bent[group[0]] or _mends(best, rows[group]):
                _summed(own, group[0], best, rows[group], errors.alone[group[0]], sums)
            leads.append(group[0])
            members.append(rows[group])
        listing += own[np.array(leads, np.intp)]
    return listing, members, slow
