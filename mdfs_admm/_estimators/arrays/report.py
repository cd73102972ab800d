"""From the best fit to what is listed."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.directions import Array, Directions
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._estimators.arrays.fit import FEWEST_BINS, ArrayFit
from mdfs_admm._estimators.arrays.manifold import CURVATURE, FRONT_RATE, SLOWNESS, TURN, Manifold, turned
from mdfs_admm._estimators.arrays.scene import EffectKind
from mdfs_admm._estimators.arrays.search import ArraySearch

# Below this many bins an error is as the slope of the response says.
_LINEAR = 0.02
# A response without any slope gives no error at all, so that is taken this many turns away.
_NUDGE = 1e-6
# Reverberation is not the same from all round. In simulated rooms it biases the angles as one echo would whose power
# is this share of the geometric mean of the sources' and its own: the first echoes grow less than the late ones.
_LOPSIDED = 0.15
# A larger error is probed at these shares of itself. It ends where the response has changed this much beyond linear.
_PROBES, _CURVED = np.geomspace(1e-5, 1, 128), 1.1


def _beyond(vectors: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """The length of each vector's part that is not along its atom, as a share of the atom's."""
    norms = (np.abs(atoms) ** 2).sum(axis=-1) + TINY
    along = (atoms.conj() * vectors).sum(axis=-1) / norms
    return np.sqrt((np.abs(vectors - along[..., None] * atoms) ** 2).sum(axis=-1) / norms)


def _curved(manifold: Manifold, places: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Where the response stands still, as along a line of sensors, its curvature bounds the error."""
    errors = errors.copy()
    for row, axis in zip(*np.nonzero(errors[:, :2] * manifold.bins > _LINEAR), strict=True):
        atom, slope = manifold.jets(places[[row]], manifold.axes)[-1, [0, 1 + axis], 0]
        steps = min(errors[row, axis], 0.5) * _PROBES
        moved = places[row] + np.outer(np.append(steps, -steps), np.eye(places.shape[1])[axis])
        changes = _beyond(manifold.jets(moved)[-1, 0], atom).reshape(2, -1).max(axis=0)
        if (is_seen := changes > _CURVED * errors[row, axis] * _beyond(slope, atom)).any():
            errors[row, axis] = steps[is_seen.argmax()]
    return errors


def _of_echoes(search: ArraySearch, fit: ArrayFit) -> np.ndarray:
    """The mean square bias of each unknown, over the directions of an echo. More time does not help."""
    if not search.bins.is_recording or len(fit) == 0:
        return np.zeros(len(fit.gradient))
    manifold, scene = search.manifold, fit.sources
    powers = _LOPSIDED * np.sqrt(scene.variances[:, len(fit) + 1] * scene.powers.sum(axis=1))
    echoes = turned(fit.places[0], search.observation.ambient.evenly(2 * max(manifold.bins, FEWEST_BINS)))
    return (fit.biases(manifold.jets(echoes)[:, 0].transpose(1, 0, 2), powers) ** 2).mean(axis=1)


def _errors(search: ArraySearch, fit: ArrayFit) -> np.ndarray:
    """Of each coordinate, a row per source. They allow for what the model leaves open, and for a table's noise."""
    manifold, count = search.manifold, len(search.manifold.axes) * len(fit)
    if np.abs(fit.jets[-1, 1 : 1 + len(fit.axes)]).max(axis=2).min(initial=1) < _NUDGE:
        nudged = fit.sources.frequencies.copy()
        nudged[:, :2] += _NUDGE
        fit = fit.at(replace(fit.sources, frequencies=nudged))
    variances = np.maximum(search.dispersion * (fit.root[:count] ** 2).sum(axis=1), fit.scatter()[:count])
    # Errors of response that are all in the phase, as from misplacement, turn a wave twice as much as their size says.
    variances += fit.variances_from(EffectKind.bends)[:count]
    variances += _of_echoes(search, fit)[:count]
    errors = np.zeros(fit.places.shape)
    errors[:, manifold.axes] = np.sqrt(variances).reshape(len(manifold.axes), -1).T
    if manifold.error:
        slopes = _beyond(fit.jets[0, 1], fit.jets[0, 0]) * math.sqrt(2 * fit.sensors / manifold.share)
        errors[:, 0] = np.hypot(errors[:, 0], manifold.error / (slopes + TINY))
    widths = search.prior.width[fit.sources.boxes]
    # An angle that the data say nothing of is anywhere in its sector.
    return np.minimum(_curved(manifold, fit.sources.frequencies, errors), widths / 2)


def in_degrees(prior: Prior, places: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """As the user wrote the sectors. Outside them, azimuths have a sign if a sector's does."""
    degrees, lowest = prior.report(places, boxes)[:, :2], -TURN / 2 if prior.low[:, 0].min() < 0 else 0
    free = np.column_stack([(TURN * places[:, 0] - lowest) % TURN + lowest, TURN * wrap(places[:, 1])])
    return np.where((boxes == OUTSIDE)[:, None], free, degrees)


def speeds_of(array: Array, places: np.ndarray) -> np.ndarray:
    if array.wideband is None:
        return np.full(len(places), math.nan)
    return array.wideband.speeds[0] / (FRONT_RATE * places[:, SLOWNESS])


def distances_of(array: Array, manifold: Manifold, places: np.ndarray) -> np.ndarray:
    curvatures, distances = FRONT_RATE * places[:, CURVATURE], np.full(len(places), math.inf)
    return np.divide(array.unit * manifold.radius, curvatures, out=distances, where=curvatures > 0)


def _reciprocal(values: np.ndarray, ends: tuple[float, float], shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Speeds or distances within the `ends` as the user wrote them; and their errors, which are these shares."""
    if ends[0] < ends[1]:
        return np.clip(values, *ends), values * shares
    return np.full(len(values), ends[0]), np.zeros(len(values))


def report(array: Array, search: ArraySearch, fit: ArrayFit, status: Status) -> Directions:
    scene, bins, prior = fit.sources, search.bins, search.prior
    shares = (bins.scales / (unit := bins.scales.max() or 1.0)) ** 2
    gains = (np.abs(fit.jets[:, 0]) ** 2).mean(axis=2)
    received, noise = shares @ (scene.powers * gains), float(shares @ fit.noise)
    plain = (np.abs(search.manifold.jets(scene.frequencies)[0, 0]) ** 2).mean(axis=1) * search.manifold.unit**2
    ranking = np.argsort(-received, kind="stable")
    inside, outside = ranking[scene.boxes[ranking] != OUTSIDE], ranking[scene.boxes[ranking] == OUTSIDE]
    degrees, errors = in_degrees(prior, scene.frequencies, scene.boxes), _errors(search, fit)
    places = scene.frequencies[inside]
    relative = errors[inside] / np.where(places > 0, places, 1)
    ends = (math.nan, math.nan) if array.wideband is None else array.wideband.speeds
    speeds, speed_errors = _reciprocal(speeds_of(array, places), ends, relative[:, SLOWNESS])
    distances = distances_of(array, search.manifold, places)
    distances, distance_errors = _reciprocal(distances, array.distances, relative[:, CURVATURE])
    with np.errstate(over="ignore"):
        powers = unit * (unit * received / plain)
    return Directions(
        azimuths=degrees[inside, 0],
        elevations=degrees[inside, 1],
        azimuth_errors=TURN * errors[inside, 0],
        elevation_errors=TURN * errors[inside, 1],
        powers=powers[inside],
        snr=10 * np.log10(np.maximum(search.manifold.share * received[inside], TINY) / max(noise, 1e-15)),
        outside=degrees[outside],
        noise=float(unit * math.sqrt(noise)),
        status=status,
        sectors=np.unique(np.column_stack([prior.low[:, 0], prior.high[:, 0]]), axis=0),
        gain_error=scene.gain_error,
        correlated=EffectKind.links in scene.effects,
        speeds=speeds,
        distances=distances,
        speed_errors=speed_errors,
        distance_errors=distance_errors,
        offset=bins.offset,
    )
