"""Fundamentals and their harmonics, in the user's terms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import exprel

from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.errors import Status, bad_value
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.harmonics import Harmonics
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.shapes import shaped_atoms, terms_at
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._engine.fit.uncertainty import standard_errors
from mdfs_admm._engine.report.report import as_written, in_decibels, report
from mdfs_admm._engine.report.warnings import warn_of
from mdfs_admm._engine.search.finding import Finding, finding_of
from mdfs_admm._engine.search.score import Setting
from mdfs_admm._estimators.harmonics.search import search_tied
from mdfs_admm._estimators.harmonics.tied import FREE, Tied

# A line with a width stands for what lies within this many widths, and that many bins more.
_GROUP_WIDTHS, _GROUP_BINS = 3, 2.0
_COMPLEX = ("amplitudes", "harmonics")


@dataclass(eq=False)
class _Family:
    """One fundamental as it is listed: each field is a row of the Estimate's field of that name."""

    frequencies: np.ndarray
    amplitudes: np.ndarray
    frequency_errors: np.ndarray
    amplitude_errors: np.ndarray
    decays: np.ndarray
    decay_errors: np.ndarray
    widths: np.ndarray
    snr: np.ndarray
    chirps: np.ndarray
    extents: np.ndarray
    harmonics: np.ndarray


def _families(best: Tied, units: np.ndarray) -> Iterator[_Family]:
    """Amplitudes have a column per snapshot."""
    scorer, harmonics, ties, model = best.scorer, best.harmonics, best.ties, best.ties.model
    rate, length, boxes = harmonics.prior.rates, harmonics.length, model.boxes[ties.leads] % len(harmonics.prior)
    problem = replace(scorer.geometry.problem, prior=harmonics.prior)
    frequencies, turned = as_written(problem, ties.fundamentals[:, None], boxes, scorer.real)
    errors = np.minimum(best.frequency_errors, harmonics.prior.width[boxes, 0] / 2)
    first = terms_at(np.zeros((1, 1)), scorer.lengths, model.terms)
    origins = (1 + scorer.real) * units * shaped_atoms(model.coefficients, model.gates, first, scorer.lengths, False)
    amplitudes = origins * best.candidate.amplitudes
    untied = standard_errors(best.fitter, best.fit, best.unit / scorer.share)
    for number, rows in enumerate(ties.families):
        lead, table = rows[0], np.zeros((len(harmonics.multiples), scorer.snapshots), complex)
        table[(ties.multiples[rows, None] == harmonics.multiples).argmax(axis=1)] = amplitudes[rows]
        table = table.conj() if turned[number] else table
        bends = model.values[lead, :, 0] / ties.multiples[lead] * (-1 if turned[number] else 1)
        sizes = np.abs(origins[lead]) * scorer.scales
        if model.damped[lead, 0]:
            sizes = sizes * untied.amplitudes[lead]
        else:  # the phase at the first sample follows the fundamental
            turn = np.pi * (length - 1) * errors[number] * ties.multiples[lead]
            sizes = np.hypot(sizes * untied.alone[lead], turn * np.abs(amplitudes[lead]))
        yield _Family(
            frequencies[number] + rate * 2 * bends[2::2].sum() / length,  # a bend of odd degree moves the mean
            table[harmonics.lowest],
            rate * errors[number],
            sizes,
            rate * model.decays[lead],
            rate * untied.decays[lead],
            np.zeros(1),
            in_decibels(best.gains[rows].sum() / scorer.penalties.worth),
            12 * (rate / max(length - 1, 1)) ** 2 * bends[1] + 0.0,
            model.gates[lead] / rate,
            table,
        )


def _gaps(best: Tied, listed: np.ndarray) -> np.ndarray:
    """In bins, from each fitted line to each of these frequencies of the user's."""
    own, others = best.ties.model.frequencies, listed[:, 0] / best.harmonics.prior.rates
    gaps = np.abs(wrap(own - others))
    return best.harmonics.length * (np.minimum(gaps, np.abs(wrap(own + others))) if best.scorer.real else gaps)


def _as_family(result: Estimate, row: int, table: np.ndarray, lowest: int) -> _Family:
    """A listed line as a fundamental, with the amplitudes of its higher multiples from the `table`."""
    own = {field.name: np.atleast_1d(getattr(result, field.name)[row]) for field in fields(_Family)[:-1]}
    table[lowest] = own["amplitudes"]
    return _Family(**own, harmonics=table)


def _grouped(result: Estimate, best: Tied, families: list[_Family]) -> list[_Family]:
    """A fundamental with phase noise takes several to fit, or is a hill of the floor. `result` lists it as one line."""
    harmonics, widths = best.harmonics, result.widths[:, 0] / best.harmonics.prior.rates
    if not widths.any() or harmonics.multiples.min() > 1:
        return families
    gaps = _gaps(best, result.frequencies)
    reach = np.where(widths > 0, _GROUP_BINS + _GROUP_WIDTHS * widths * harmonics.length, 0)
    nearest = gaps[best.ties.leads].argmin(axis=1)
    groups = np.where(gaps[best.ties.leads, nearest] < reach[nearest], nearest, -1)
    kept = [family for family, group in zip(families, groups, strict=True) if group < 0]
    for group in np.unique(groups[groups >= 0]):
        members = [family for family, own in zip(families, groups, strict=True) if own == group]
        if len(members) == 1:
            kept.append(replace(members[0], widths=result.widths[group]))
        else:
            table = np.sum([member.harmonics for member in members], axis=0)
            kept.append(_as_family(result, group, table, harmonics.lowest))
    is_inside = homes(harmonics.prior, result.frequencies / harmonics.prior.rates, best.scorer.real)[2] <= ROUNDING
    for hill in np.flatnonzero(is_inside & (widths > 0) & (gaps >= reach).all(axis=0)):
        table = np.zeros((len(harmonics.multiples), best.scorer.snapshots), complex)
        kept.append(_as_family(result, int(hill), table, harmonics.lowest))
    return kept


def _listed(result: Estimate, best: Tied, units: np.ndarray) -> Estimate:
    """`result` knows of no ties, and lists every harmonic as a line."""
    harmonics, is_free = best.harmonics, best.ties.owners == FREE
    families = list(_families(best, units)) if best.ties.families else []
    if families:
        harmonics.warn_of(np.any([~family.harmonics.any(axis=1) for family in families], axis=0))
    families = sorted(_grouped(result, best, families), key=lambda family: -_strength(family, harmonics))
    shapes = {field.name: getattr(result, field.name).shape[1:] for field in fields(_Family)[:-1]}
    shapes["harmonics"] = len(harmonics.multiples), *shapes["amplitudes"]
    listed = {
        name: np.array(
            [np.reshape(getattr(family, name), shape) for family in families], complex if name in _COMPLEX else float
        ).reshape(len(families), *shape)
        for name, shape in shapes.items()
    }
    frequencies, amplitudes = map(
        np.concatenate, zip((result.frequencies, result.amplitudes), result.outside, strict=True)
    )
    is_outside = np.ones(len(frequencies), bool)
    if len(is_free):  # else whatever is listed is a hill of the floor
        is_outside = is_free[_gaps(best, frequencies).argmin(axis=0)]
    if families:  # a group's centre may lie nearest to one of its free lines
        is_outside &= ~np.isin(frequencies[:, 0], listed["frequencies"])
    return replace(
        result,
        **listed,  # type: ignore[arg-type]
        outside=Lines(frequencies[is_outside], amplitudes[is_outside]),
        outside_decays=np.concatenate([result.decays, result.outside_decays])[is_outside],
        multiples=harmonics.multiples,
    )


def _strength(family: _Family, harmonics: Harmonics) -> float:
    """The RMS over the record, with every multiple taken to decay as the lowest does."""
    fall = 2 * float(family.decays[0] / harmonics.prior.rates[0]) * harmonics.length
    return float(np.linalg.norm(family.harmonics)) * math.sqrt(exprel(-fall))


def with_harmonics(
    setting: Setting, finding: Finding, harmonics: Harmonics, order: int | None, samples: Samples, scales: np.ndarray
) -> Estimate:
    """The answer of `estimate`, from the `finding` of a search without ties."""
    problem, count = finding.problem, len(harmonics.multiples)
    numbers = problem.snapshots * (problem.sampling.count - 1 if setting.request.real else 2 * problem.sampling.count)
    if (most := (numbers - 1) // (2 * count * problem.snapshots + 1)) < (order or 1):
        raise bad_value(
            f"{samples.sampling.count} samples can determine {most} fundamentals with {count} `harmonics` each; "
            "pass fewer multiples" + (", or a lower `order`" if most else "")
        )
    best = search_tied(setting, finding, harmonics, order if problem.norm else None)
    status = Status.time_limit if setting.clock.expired else Status.solved
    if status is Status.solved and len(best.fit) >= setting.most_lines + count:
        status = Status.max_iter
    if status is Status.solved and problem.norm and order not in (None, found := len(best.ties.families)):
        raise bad_value(f"`order={order}` is more than the prior has room for; the most found is {found}")
    finding = finding_of(best.candidate)
    result = _listed(report(finding, samples, scales, status), best, samples.unit * scales)
    warn_of(result, finding, [])
    return replace(result, solve_time=setting.clock.elapsed)
