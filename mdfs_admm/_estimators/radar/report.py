"""From the search's lines to targets in metres, and what the user must be told beside them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.errors import ConvergenceWarning, Status, warn
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._core.model.targets import Targets
from mdfs_admm._engine.report.listing import list_lines
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.check import Fault
from mdfs_admm._engine.search.twins import twin_losses
from mdfs_admm._estimators.radar.view import View
from mdfs_admm._estimators.radar.waveforms import unit_vectors

# A target is in the prior if it is within this many standard errors of a span, or this many cells of a known value.
_ERRORS, _CELLS = 3.0, 0.5
# Targets within this many cells of each other, on every axis, are one object.
_OBJECT = 2.0
# So many targets are named in a warning.
_NAMED = 3
# A line at most this share of the greatest range behind the radar is at the radar.
_BEHIND = 0.01


class Located(NamedTuple):
    """A row per line, with its range, speed, azimuth and elevation. `is_turned` marks a real line's mirror image."""

    values: np.ndarray
    errors: np.ndarray
    are_inside: np.ndarray  # for each of the four
    is_turned: np.ndarray
    centred_ranges: np.ndarray


def _within(values: np.ndarray, errors: np.ndarray, spans: np.ndarray | None, cell: float) -> tuple[np.ndarray, ...]:
    """The values moved into their nearest span, their errors there, and whether they were near enough."""
    if spans is None:
        return values, errors, np.ones(len(values), bool)
    nearest = np.clip(values[:, None], *spans.T)
    own = np.abs(nearest - values[:, None]).argmin(axis=1)
    nearest, is_known = nearest[np.arange(len(values)), own], np.ptp(spans, axis=1)[own] == 0
    slack = np.where(is_known, _CELLS * cell, np.minimum(_ERRORS * errors, _CELLS * cell))
    return nearest, np.where(is_known, 0.0, errors), np.abs(nearest - values) <= slack + ROUNDING * cell


def places_of(view: View, frequencies: np.ndarray, errors: np.ndarray) -> Located:
    geometry, sky, region = view.geometry, view.sky, view.region
    is_turned = (wrap(frequencies[:, 0]) * view.units[0] < 0) & geometry.real
    values, errors = np.where(is_turned[:, None], -frequencies, frequencies) * view.units, errors * np.abs(view.units)
    cells = np.abs(view.units) / geometry.lengths
    angles = sky.angles(values[:, 1:-1], errors[:, 1:-1])
    vectors = unit_vectors(*angles.values.T)
    # A target at the radar itself may seem a little behind it, which is not the far end.
    near = min(_CELLS * cells[0], _BEHIND * view.most_range) + np.linalg.norm(view.centre) / 2
    centred = (values[:, 0] + near) % abs(view.units[0]) - near
    swings = [unit_vectors(*(angles.values + angles.errors * own).T) - vectors for own in np.eye(2)]
    range_errors = np.linalg.norm([errors[:, 0], *(own @ view.centre / 2 for own in swings)], axis=0)
    columns = [
        _within(centred + vectors @ view.centre / 2, range_errors, region.range, cells[0]),
        _within(values[:, -1], errors[:, -1], region.speed, cells[-1]),
    ]
    for angle, prior in enumerate(sky.priors):
        columns.append(_within(angles.values[:, angle], angles.errors[:, angle], prior, math.pi))
    own, spreads, are_inside = (np.column_stack(part) for part in zip(*columns, strict=True))
    are_inside[:, 3] &= (np.abs(angles.misfits) <= _CELLS * cells[1:-1]).all(axis=1)
    own = np.where(are_inside, own, np.column_stack([centred, values[:, -1], angles.values]))
    return Located(own, spreads, are_inside, is_turned, centred)


def _amplitudes(view: View, frequencies: np.ndarray, amplitudes: np.ndarray, places: Located) -> np.ndarray:
    """Those with which `simulate` gives the fit, from those that hold at the origin of every axis."""
    amplitudes = amplitudes * np.exp(1j * np.pi * frequencies[:, 1:] @ (view.geometry.lengths[1:] - 1))
    amplitudes = np.where(places.is_turned, amplitudes.conj(), amplitudes) * view.samples.unit
    amplitudes *= np.exp(-4j * np.pi * view.radar.carrier * places.centred_ranges / speed_of_light)
    return amplitudes if view.radar.sign > 0 else amplitudes.conj()


def _unlisted(best: Candidate) -> np.ndarray:
    """The frequencies of echoes that are too dense to be listed: the cells in which the residual is no noise."""
    if best.is_exact:
        return best.model.frequencies[:0]
    cells = best.spectrum.thinned(1.0)
    indices = np.nonzero(cells.power > best.scorer.penalties.line * np.median(cells.power) / math.log(2))
    return np.column_stack([nodes[own] for nodes, own in zip(cells.nodes, indices, strict=True)])


def _objects(best: Candidate, frequencies: np.ndarray) -> np.ndarray:
    """Numbered by their strongest targets. A chain may pass through any echo."""
    lengths, echoes = best.scorer.lengths, np.vstack([frequencies, best.model.frequencies, _unlisted(best)])
    if best.scorer.real:
        echoes = np.where(wrap(echoes[:, :1]) < 0, -echoes, echoes)
    tree = KDTree(echoes % 1 * lengths % lengths, boxsize=lengths)
    pairs = tree.query_pairs(_OBJECT, p=np.inf, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), (len(echoes),) * 2)
    return np.asarray(connected_components(links, directed=False)[1][: len(frequencies)], np.int64)


def _named(view: View, frequencies: np.ndarray) -> str:
    own = places_of(view, frequencies[None], np.zeros((1, len(frequencies)))).values[0]
    angles = [f"{math.degrees(angle):z.1f}°" for angle in own[2:][view.sky.are_measured]]
    return ", ".join([f"{own[0]:z.4g} m", f"{own[1]:z.4g} m/s", *angles])


def _warn_of_aliases(view: View, best: Candidate) -> None:
    """Of twins in the prior that are not excluded. A speed beyond one span counts only if the user allows it."""
    if len(best) == 0 or best.scorer.geometry.twins is None:
        return
    choices, losses = twin_losses(best)
    losses = np.where(choices.are_outside | choices.are_outside[0] | (choices.saved == 0), np.inf, losses)
    losses[0] = np.inf
    rows = np.flatnonzero(losses.min(axis=0) < -math.log(best.scorer.request.false_alarm))
    rows = rows[np.argsort(-np.abs(best.amplitudes[rows, 0]), kind="stable")]
    twins = choices.at(losses.argmin(axis=0))
    pairs = [
        f"the target at {_named(view, best.model.frequencies[row])} may be at {_named(view, twins.frequencies[row])}"
        for row in rows[:_NAMED]
    ]
    if pairs:
        more = f"; likewise {len(rows) - _NAMED} more" if len(rows) > _NAMED else ""
        text = "this radar cannot tell some targets from their aliases: " + "; ".join(pairs) + more
        warn(UserWarning(f"{text}; narrow `speed` or `azimuth`"))


def warn_of(view: View, best: Candidate, status: Status, faults: Sequence[Fault]) -> None:
    if (flags := best.scorer.noise.first("flags")) is not None:
        warn(UserWarning(f"{np.count_nonzero(flags)} of {flags.size} samples lie far from the fit and were set aside"))
    if status is Status.time_limit:
        warn(
            ConvergenceWarning(f"`time_limit={best.scorer.clock.limit:g}` s ran out before the search ended; raise it")
        )
        return
    _warn_of_aliases(view, best)
    for fault in faults:
        place = _named(view, fault.line.frequencies[0])
        cause = f"the target at {place} does not stand out of what surrounds it, and may be false"
        if fault.is_left:
            cause = f"a peak at {place} stands out of the residual, but no point target fits it"
        warn(ConvergenceWarning(f"{cause}; look at the picture, and check the radar's settings"))
    if status is Status.max_iter:
        warn(
            ConvergenceWarning(
                f"the search stopped at its limit of {len(best)} targets; narrow `range`, or give `clutter`"
            )
        )


def report(view: View, best: Candidate, status: Status) -> Targets:
    listing, scorer, sky = list_lines(best)[0], best.scorer, view.sky
    listing = listing[np.argsort(-listing.energies, kind="stable")]
    places = places_of(view, listing.frequencies, listing.frequency_errors)
    is_listed = places.are_inside.all(axis=1)
    is_above = places.are_inside[:, :3].all(axis=1) & ~is_listed & (listing.boxes == OUTSIDE)
    if is_above.any() and sky.are_known[1] and np.abs(sky.axes[:, 2]).max(initial=0) > 0.5:
        warn(UserWarning(f"{is_above.sum()} target(s) lie at other elevations; pass `elevation=None` to list them"))
    amplitudes = _amplitudes(view, listing.frequencies, listing.amplitudes[:, 0], places)
    floors = np.where(np.isnan(listing.floors), best.variance, listing.floors) * 2 / scorer.parts + TINY
    values, errors = places.values[is_listed], places.errors[is_listed]
    points = values[:, :1] * unit_vectors(values[:, 2], values[:, 3])
    are_blind = ~sky.are_measured & ~sky.are_known
    points[:, are_blind[[0, 0, 1]]] = np.nan
    angles, angle_errors = (np.where(are_blind, np.nan, np.degrees(own[:, 2:])) for own in (values, errors))
    return Targets(
        ranges=values[:, 0].copy(),
        speeds=values[:, 1].copy(),
        azimuths=angles[:, 0].copy(),
        elevations=angles[:, 1].copy(),
        range_errors=errors[:, 0].copy(),
        speed_errors=errors[:, 1].copy(),
        azimuth_errors=angle_errors[:, 0].copy(),
        elevation_errors=angle_errors[:, 1].copy(),
        points=points,
        amplitudes=amplitudes[is_listed],
        snr=10 * np.log10(np.maximum(listing.energies / floors, TINY))[is_listed],
        objects=_objects(best, listing.frequencies[is_listed]),
        noise=view.samples.scale * math.sqrt(best.variance),
        status=status,
        solve_time=scorer.clock.elapsed,
    )
