"""From the best fit to what is listed."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._arrays.fit import ArrayFit
from mdfs_admm._arrays.manifold import Manifold
from mdfs_admm._arrays.scene import Kind
from mdfs_admm._arrays.search import ArraySearch
from mdfs_admm._model.components import OUTSIDE
from mdfs_admm._model.directions import Directions
from mdfs_admm._model.errors import Status
from mdfs_admm._model.prior import Prior, wrap

# Below this many bins an error is as the slope of the response says.
_LINEAR = 0.02
# A response without any slope gives no error at all, so that is taken this many turns away.
_NUDGE = 1e-6


def _beyond(vectors: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """The length of each vector's part that is not along its atom, as a share of the atom's."""
    norms = (np.abs(atoms) ** 2).sum(axis=-1) + 1e-300
    along = (atoms.conj() * vectors).sum(axis=-1) / norms
    return np.sqrt((np.abs(vectors - along[..., None] * atoms) ** 2).sum(axis=-1) / norms)


def _curved(manifold: Manifold, places: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Where the response stands still, as along a line of sensors, its curvature bounds the error."""
    errors = errors.copy()
    for row, axis in zip(*np.nonzero(errors * manifold.bins > _LINEAR), strict=True):
        atom, slope = manifold.jets(places[[row]], slopes=True)[-1, [0, 1 + axis], 0]
        steps = min(errors[row, axis], 0.5) * np.geomspace(1e-5, 1, 128)
        moved = places[row] + np.outer(np.append(steps, -steps), np.eye(2)[axis])
        changes = _beyond(manifold.jets(moved)[-1, 0], atom).reshape(2, -1).max(axis=0)
        if (is_seen := changes > 1.1 * errors[row, axis] * _beyond(slope, atom)).any():
            errors[row, axis] = steps[is_seen.argmax()]
    return errors


def _errors(search: ArraySearch, fit: ArrayFit) -> np.ndarray:
    """In turns, a row per source. They allow for what the model leaves unexplained, and for a table's noise."""
    manifold, count = search.manifold, search.manifold.axes * len(fit)
    if np.abs(fit.jets[-1, 1:]).max(axis=2).min(initial=1) < _NUDGE:
        fit = fit.at(replace(fit.sources, frequencies=fit.sources.frequencies + _NUDGE))
    variances = np.maximum(search.dispersion * (fit.root[:count] ** 2).sum(axis=1), fit.scatter()[:count])
    errors = np.zeros((len(fit), 2))
    errors[:, : manifold.axes] = np.sqrt(variances).reshape(manifold.axes, -1).T
    if manifold.error:
        slopes = _beyond(fit.jets[0, 1], fit.jets[0, 0]) * math.sqrt(2 * fit.sensors)
        errors[:, 0] = np.hypot(errors[:, 0], manifold.error / (slopes + 1e-300))
    widths = search.prior.width[fit.sources.boxes]
    # An angle that the data say nothing of is anywhere in its sector.
    return np.minimum(_curved(manifold, fit.sources.frequencies, errors), widths / 2)


def in_degrees(prior: Prior, places: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """As the user wrote the sectors. Outside them, azimuths have a sign if a sector's does."""
    degrees, lowest = prior.report(places, boxes), -180 if prior.low[:, 0].min() < 0 else 0
    free = np.column_stack([(360 * places[:, 0] - lowest) % 360 + lowest, 360 * wrap(places[:, 1])])
    return np.where((boxes == OUTSIDE)[:, None], free, degrees)


def report(search: ArraySearch, fit: ArrayFit, status: Status) -> Directions:
    scene, bins, prior = fit.sources, search.bins, search.prior
    shares = (bins.scales / (unit := bins.scales.max() or 1.0)) ** 2
    gains = (np.abs(fit.jets[:, 0]) ** 2).mean(axis=2)
    received, noise = shares @ (scene.powers * gains), float(shares @ fit.noise)
    plain = (np.abs(search.manifold.jets(scene.frequencies)[0, 0]) ** 2).mean(axis=1) * search.manifold.unit**2
    ranking = np.argsort(-received, kind="stable")
    inside, outside = ranking[scene.boxes[ranking] != OUTSIDE], ranking[scene.boxes[ranking] == OUTSIDE]
    degrees, errors = in_degrees(prior, scene.frequencies, scene.boxes), 360 * _errors(search, fit)
    with np.errstate(over="ignore"):
        powers = unit * (unit * received / plain)
    return Directions(
        azimuths=degrees[inside, 0],
        elevations=degrees[inside, 1],
        azimuth_errors=errors[inside, 0],
        elevation_errors=errors[inside, 1],
        powers=powers[inside],
        snr=10 * np.log10(np.maximum(received[inside], 1e-300) / max(noise, 1e-15)),
        outside=degrees[outside],
        noise=float(unit * math.sqrt(noise)),
        status=status,
        sectors=np.unique(np.column_stack([prior.low[:, 0], prior.high[:, 0]]), axis=0),
        gain_error=scene.gain_error,
        correlated=Kind.links in scene.effects,
    )
