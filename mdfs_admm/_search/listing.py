"""The lines that are listed: one for each group of the fit's, with its errors, width and height above the floor."""

import math
from dataclasses import dataclass, fields

import numpy as np

from mdfs_admm._fit.atoms import at_origin
from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uncertainty import Errors, standard_errors
from mdfs_admm._model.prior import wrap
from mdfs_admm._noise import threshold
from mdfs_admm._noise.skirts import REACH
from mdfs_admm._search.finding import Finding
from mdfs_admm._search.groups import Sums, group_lines
from mdfs_admm._search.moves import Moves
from mdfs_admm._search.peaks import homes
from mdfs_admm._search.separate import UNCERTAIN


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
    energies: np.ndarray
    snr: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Listing":
        return Listing(*(getattr(self, field.name)[rows] for field in fields(self)))


def _units(moves: Moves, fit: Fit, model: Model) -> np.ndarray:
    """For error bars, a line's own skirt is noise too, and so is whatever repeats in every snapshot."""
    evidence = moves.evidence
    return evidence.unit(fit) * evidence.levels(model.frequencies) * evidence.snapshots / evidence.averaged(fit)


def _slow(moves: Moves, fit: Fit, errors: Errors) -> np.ndarray:
    """Real lines of under a cycle, or within the polynomial's reach, that cannot be told from the baseline."""
    cycles = np.abs(wrap(fit.model.frequencies) * moves.lengths).max(axis=1, initial=0)
    unsure = np.linalg.norm(errors.sizes, axis=1) > UNCERTAIN * fit.tones.strengths
    is_fixed = (fit.model.boxes != OUTSIDE) & (moves.request.order is not None)
    is_near = cycles < max(1, fit.model.degree / math.pi)
    return moves.fitter.real & is_near & ~is_fixed & (unsure | (cycles < 0.25))


def _joined(
    moves: Moves, fit: Fit, groups: list[np.ndarray], errors: Errors, sums: Sums
) -> tuple[Model, np.ndarray, np.ndarray]:
    """A line, its amplitudes and its widths for each group."""
    leads = np.array([group[0] for group in groups], np.intp)
    model, amplitudes = fit.model[leads], fit.columns[leads]
    widths, request = np.zeros(model.frequencies.shape), moves.request
    for row, group in enumerate(groups):
        if len(group) == 1:
            continue
        whole = sums.summary(group, True)
        # The sum's decay faces the usual test, with its wavering for an error.
        falls = 2 * whole.pole.imag**2 > threshold.for_unknowns(1, request.false_alarm) * whole.widths**2
        damped = ~request.optional | (fit.model.damped[group].any(axis=0) & falls)
        pole, widths[row], amplitudes[row] = sums.summary(group, damped)
        nearest, box, distance = homes(moves.problem.prior, pole.real[None], moves.fitter.real)
        inside = distance[0] <= 1e-12 or (fit.model.boxes[group] != OUTSIDE).all()
        signs = np.array([1, -1][: 1 + moves.fitter.real])[:, None]
        is_mirrored = np.linalg.norm(wrap(nearest - signs * pole.real), axis=1).argmin() if inside else 0
        place = nearest[0] if inside else pole.real
        decays = np.clip(2 * math.pi * pole.imag, *request.decays)
        start = amplitudes[row] * at_origin(pole[None], moves.lengths)
        model = model.changed(
            row,
            frequencies=place,
            boxes=box[0] if inside else OUTSIDE,
            decays=decays,
            damped=damped & (request.decays[0] < request.decays[1]),
        )
        amplitudes[row] = (start.conj() if is_mirrored else start) / at_origin(
            model.poles[row : row + 1], moves.lengths
        )
    return model, amplitudes, widths


def _spilt(moves: Moves, fit: Fit, model: Model) -> np.ndarray:
    """For each line and axis, the second moment of the residual's energy around it, if that is more than noise."""
    evidence, spectrum = moves.evidence, moves.scout.spectrum(fit)
    moments, noise = np.zeros(model.frequencies.shape), evidence.variance(fit)
    reaches = 2 * REACH * (1 / moves.lengths + np.abs(model.decays) / math.pi)
    for line, (centre, reach) in enumerate(zip(model.frequencies, reaches, strict=True)):
        centre = np.abs(wrap(centre)) if moves.fitter.real and len(centre) == 1 else centre
        offsets = [wrap(nodes - f) for nodes, f in zip(spectrum.nodes, centre, strict=True)]
        near = [np.flatnonzero(np.abs(own) <= most) for own, most in zip(offsets, reach, strict=True)]
        power = spectrum.power[np.ix_(*near)] * evidence.record.assumed(centre[None])
        excess = np.where(power > noise * evidence.height / evidence.snapshots, power - noise, 0)
        squares = np.ix_(*(own[rows] ** 2 for own, rows in zip(offsets, near, strict=True)))
        moments[line] = [(excess * square).sum() for square in squares]
    return moments * evidence.snapshots * (1 + moves.fitter.real) / 2 ** np.count_nonzero(moves.lengths > 1)


def list_lines(finding: Finding) -> tuple[Listing, np.ndarray]:
    """Also returns which of the finding's lines belong to the baseline."""
    whole = finding.scene
    (moves, fit, tones, _), beyond = whole.listed or whole, finding.model[len(whole.fit) :]
    evidence, fitter, prior, real = moves.evidence, moves.fitter, moves.problem.prior, moves.fitter.real
    errors = standard_errors(fitter, fit, _units(moves, fit, fit.model))
    slow, sums = _slow(moves, fit, errors), Sums(moves, fit)
    groups = [np.array([line]) for line in range(len(fit))]
    if moves.request.order is None and len(fit):
        groups = group_lines(moves, fit, errors, sums, tones)
    groups = [group for group in groups if not slow[group].all()]
    slow[np.concatenate([np.zeros(0, np.intp), *groups])] = False
    model, amplitudes, widths = _joined(moves, fit, groups, errors, sums)
    leads = np.array([group[0] for group in groups], np.intp)
    errors = Errors(*(part[leads] for part in errors))
    scatters = np.zeros(widths.shape)
    for row, group in [(row, group) for row, group in enumerate(groups) if len(group) > 1]:
        single = fitter.at(model[row : row + 1])
        own = standard_errors(fitter, single, _units(moves, fit, single.model))
        for every, part in zip(errors, own, strict=True):
            every[row] = part[0]
        scatters[row] = sums.scatter(group)

    atom_energies = np.array([sums.energy(pole) if pole.imag.any() else sums.count for pole in model.poles])
    energies = (1 + real) * (np.abs(amplitudes) ** 2).sum(axis=1) * atom_energies
    # A group's frequency is known no better than its width, or than its lines agree. Under skirts the errors allow for
    # impurity already.
    spreads = np.hypot(errors.frequencies, np.maximum(widths, scatters) / 2)
    decay_spreads = np.hypot(errors.decays, math.pi * widths)
    if evidence.colour.skirts is not None and evidence.record.has_spectrum:
        widths = np.sqrt(widths**2 + _spilt(moves, fit, model) / (energies[:, None] + 1e-300))
    bands = np.where((model.boxes == OUTSIDE)[:, None], 1.0, prior.width[model.boxes])
    floors = evidence.unit(fit) * evidence.colour.floor(model.frequencies) / evidence.colour.floor.variance

    far = finding.amplitudes[len(whole.fit) :]
    model, amplitudes = model + beyond, np.vstack([amplitudes, far])

    def padded(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.zeros((len(far), *values.shape[1:]))])

    far_energies = [
        (1 + real) * np.vdot(c, c).real * sums.energy(pole) for c, pole in zip(far, beyond.poles, strict=True)
    ]
    listing = Listing(
        model.frequencies,
        model.boxes,
        model.decays,
        (1 + real) * amplitudes * at_origin(model.poles, moves.lengths)[:, None],
        padded(np.minimum(spreads, bands / 2)),
        padded(decay_spreads * (errors.decays > 0)),
        padded((1 + real) * errors.amplitudes),
        padded(np.minimum(widths, bands / 2)),
        np.r_[energies, far_energies],
        padded(10 * np.log10(np.maximum(energies / floors / evidence.snapshots, 1e-30))),
    )
    return listing[np.argsort(-listing.energies, kind="stable")], np.r_[
        slow if whole.listed is None else np.zeros(len(whole.fit), bool), np.zeros(len(far), bool)
    ]
