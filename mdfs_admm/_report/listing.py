"""The lines that are listed: one for each group of the fit's, with its errors, width and height above the floor."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mdfs_admm._fit.uncertainty import Errors, standard_errors
from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.shapes import shaped_atoms, term_degrees, terms_at
from mdfs_admm._noise import variances
from mdfs_admm._report.groups import UNCERTAIN, Sums, group_lines
from mdfs_admm._report.rivals import frequency_doubts
from mdfs_admm._search.candidate import Candidate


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
    floors: np.ndarray  # NaN where the floor at the line's frequency is not its own doing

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
        if is_inside or distance[0] <= 1e-12:
            is_turned = best.scorer.real and np.linalg.norm(wrap(nearest + frequency)) < np.linalg.norm(
                wrap(nearest - frequency)
            )
            self.frequencies[row], self.boxes[row] = nearest[0], box[0]
            self.amplitudes[row] = amplitudes.conj() if is_turned else amplitudes


def _unit(best: Candidate) -> float:
    """For error bars. A fitted noise is uncertain, as in Student's t, and its floor sags under the lines.

    Whatever repeats in every snapshot does not average out.
    """
    scorer, unit = best.scorer, best.unit
    if not scorer.request.noise:
        spans, freedom = 1 + scorer.noise.total("coefficients"), max(1, scorer.freedom(best.model))
        unit *= (1 + 2.5 * spans / freedom) * min(1.5, 1 + (spans - 1) * (scorer.numbers - freedom) / freedom)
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
    return np.asarray(best.scorer.real & is_near & ~is_asked_for & (is_unsure | (cycles < 0.25)))


def _singly(best: Candidate, rows: np.ndarray, errors: Errors, sums: Sums) -> Listing:
    """Each fitted line as it is."""
    scorer, lines, amplitudes, copies = best.scorer, best.model[rows], best.amplitudes[rows], 1 + best.scorer.real
    listing, lengths = Listing.of(lines, scorer.snapshots), scorer.lengths
    origins = shaped_atoms(
        lines.coefficients, lines.gates, terms_at(np.zeros((len(lengths), 1)), lengths, lines.terms), lengths, False
    )
    listing.amplitudes, listing.amplitude_errors = (
        copies * amplitudes * origins,
        copies * errors.amplitudes * np.abs(origins) * scorer.scales,
    )
    listing.frequency_errors, listing.decay_errors = errors.frequencies.copy(), errors.decays.copy()
    listing.energies = copies * (np.abs(amplitudes) ** 2).sum(axis=1) * sums.energies(lines)
    squares = (term_degrees(len(lengths)) == 2 * np.eye(len(lengths))[:, None]).all(axis=2).argmax(axis=1)
    listing.chirps = 12 * lines.values[:, squares, 0] / np.maximum(lengths - 1, 1) ** 2
    return listing


def _summed(listing: Listing, row: int, best: Candidate, group: np.ndarray, alone: np.ndarray, sums: Sums) -> None:
    """Make this row stand for the summed signal of a group, or for one line with bends."""
    scorer, lines, copies = best.scorer, best.model[group], 1 + best.scorer.real
    whole = sums.summary(group, True)
    if len(group) == 1 and not lines.free[0, lines.dimensions :, 1].any():  # only its phase is bent
        ends = terms_at(np.outer(scorer.lengths - 1, [0, 1]), scorer.lengths, lines.terms)
        drift = (
            (lines.values[0, 1 : lines.terms, 0] @ np.diff(ends[1:])) / scorer.lengths if lines.dimensions == 1 else 0
        )
        listing.place(row, best, lines.frequencies[0] + drift, listing.amplitudes[row].copy(), lines.inside > 0)
        listing.widths[row] = whole.widths
        return
    # The sum's decay faces the usual test, with its wavering for an error.
    falls = 2 * whole.pole.imag**2 > scorer.penalties.decay * whole.widths**2
    falls |= (lines.decays[0] * scorer.lengths > 2) & ~lines.free[
        0, lines.dimensions :, 1
    ].any()  # a ring-down stays one
    pole, widths, amplitudes = sums.summary(
        group, damped := ~scorer.request.optional | (lines.damped.any(axis=0) & falls)
    )
    listing.place(row, best, pole.real, copies * amplitudes, lines.inside == len(lines))
    listing.decays[row], listing.widths[row] = np.clip(2 * math.pi * pole.imag, *scorer.request.decays), widths
    listing.gates[row], listing.energies[row] = (
        (lines.gates[:, 0].min(), lines.gates[:, 1].max()),
        copies * sums.energy(group),
    )
    if len(group) > 1:
        # A group's frequency is known no better than its width, or than its lines agree.
        weights = sums.energies(lines) * np.linalg.norm(best.amplitudes[group], axis=1) ** 2 + 1e-300
        gaps = np.min([np.abs(wrap(lines.frequencies - sign * pole.real)) for sign in (1, -1)[:copies]], axis=0)
        scatter = np.sqrt(np.average(gaps**2, axis=0, weights=weights))
        least = (
            np.linalg.norm(alone)
            / (np.linalg.norm(amplitudes) + 1e-300)
            / 2.5
            / scorer.lengths
            * (listing.frequency_errors[row] > 0)
        )
        listing.frequency_errors[row], listing.chirps[row] = np.hypot(least, np.maximum(widths, scatter) / 2), 0
    listing.decay_errors[row] = (
        np.hypot(listing.decay_errors[row] * (len(group) == 1), math.pi * widths) * damped * lines.damped.any(axis=0)
    )
    listing.amplitude_errors[row] = 2 * copies * alone * scorer.scales


def list_lines(best: Candidate) -> tuple[Listing, list[np.ndarray], np.ndarray]:
    """Also returns the rows of `best` that each listed line stands for, and which rows belong to the baseline."""
    listing, members, slow = Listing.of(best.model[:0], best.scorer.snapshots), [], np.zeros(len(best), bool)
    sums, unit, doubts = Sums(best), _unit(best), frequency_doubts(best)
    for rows, fitter, fit in best.patches:
        errors = standard_errors(fitter, fit, unit)
        are_slow, own = _are_slow(best, fit.model, fit.amplitudes, errors), _singly(best, rows, errors, sums)
        own.frequency_errors = np.where(
            doubts[rows] > own.frequency_errors / 2, np.hypot(own.frequency_errors, doubts[rows]), own.frequency_errors
        )
        is_bent, leads = np.asarray(fit.model.free[:, fit.model.dimensions :].any(axis=(1, 2))), []
        for group in group_lines(best, rows, fit, errors, sums):
            if are_slow[group].all():
                slow[rows[group]] = True
                continue
            if len(group) > 1 or is_bent[group[0]]:
                _summed(own, group[0], best, rows[group], errors.alone[group[0]], sums)
            leads.append(group[0])
            members.append(rows[group])
        listing += own[np.array(leads, np.intp)]
    return listing, members, slow
