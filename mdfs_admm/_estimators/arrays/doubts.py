"""What a user must be told beside the result: directions that the array cannot tell apart, and a poor model."""

import math

import numpy as np
import scipy.fft

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.directions import Array
from mdfs_admm._core.model.prior import ROUNDING
from mdfs_admm._engine.search.source_loop import adequacy
from mdfs_admm._estimators.arrays.fit import ArrayFit
from mdfs_admm._estimators.arrays.manifold import CURVATURE, ELEVATION, SLOWNESS, turned, unit_vectors
from mdfs_admm._estimators.arrays.regions import ON_MIRROR
from mdfs_admm._estimators.arrays.report import distances_of, in_degrees, speeds_of
from mdfs_admm._estimators.arrays.scene import EffectKind
from mdfs_admm._estimators.arrays.search import DISTINCT, GROSS_GAINS, MOST_LOBES, ArraySearch

# A warning names the rivals of this many sources.
_NAMED = 4
# A mirror image, and another point of a cone, count from this many radians away.
_MIRRORED, _ON_CONE = 2e-3, 0.03
# A side lobe with this share of the main one's power may be its equal, since the scan's nodes miss its top.
_EQUAL = 0.9
# A misfit this many times the expected one is no longer slight.
_GROSS_MISFIT = 2.0
# Most pairs of sensors share more than this part of their power, beyond chance, only if a strong arrival is left.
_COHERENT = 0.25
# So many sensors suffice to judge that.
_JUDGED = 16
# A cone is followed at these angles, and a point of it counts as in the prior within about half their step, in turns.
_AROUND, _NEAR_PRIOR = np.linspace(0, 2 * np.pi, 3600, endpoint=False)[:, None], 2e-4
# A cross-correlation is taken at this many delays per sample, so as not to miss its peak.
_PADDING = 4

Pairs = list[tuple[np.ndarray, list[np.ndarray]]]


def _named(search: ArraySearch, place: np.ndarray) -> str:
    azimuth, elevation = in_degrees(search.prior, *search.prior.nearest(place[None])[:2])[0]
    if ELEVATION not in search.manifold.axes:
        return f"{azimuth:z.1f}°"
    return f"(azimuth {azimuth:z.1f}°, elevation {elevation:z.1f}°)"


def _ambiguity(search: ArraySearch, cause: str, pairs: Pairs, remedy: str) -> str:
    texts = [
        f"the source at {_named(search, place)} may be at {' or '.join(_named(search, twin) for twin in twins)}"
        for place, twins in pairs[:_NAMED]
    ]
    if len(pairs) > _NAMED:
        texts.append(f"likewise for {len(pairs) - _NAMED} more")
    return f"ambiguous directions: {cause}, so {', and '.join(texts)}; {remedy}" if pairs else ""


def _mirror(search: ArraySearch, places: np.ndarray) -> str:
    if (normal := search.manifold.mirror) is None:
        return ""
    images = search.manifold.mirrored(places)
    is_apart = 2 * np.abs(unit_vectors(places)[0] @ normal) > _MIRRORED
    pairs = [
        (places[row], [images[row]]) for row in np.flatnonzero(is_apart & (search.prior.nearest(images)[2] < ON_MIRROR))
    ]
    shape = "plane" if ELEVATION in search.manifold.axes else "line"
    sides, angle = ("above from below", "elevation") if abs(normal[2]) > 0.5 else ("front from back", "azimuth")
    return _ambiguity(search, f"sensors in a {shape} cannot tell {sides}", pairs, f"limit `{angle}` to one side")


def _cone(search: ArraySearch, places: np.ndarray) -> str:
    """Names the point of the prior, on each source's cone, that is farthest from it."""
    if (axis := search.manifold.line) is None:
        return ""
    pairs = []
    for place, vector in zip(places, unit_vectors(places)[0], strict=True):
        along = axis * (vector @ axis)
        circle = turned(place, along + np.cos(_AROUND) * (vector - along) + np.sin(_AROUND) * np.cross(axis, vector))
        circle = circle[search.prior.nearest(circle)[2] < _NEAR_PRIOR]
        gaps = np.linalg.norm(unit_vectors(circle)[0] - vector, axis=1)
        if gaps.max(initial=0) > _ON_CONE:
            pairs.append((place, [circle[gaps.argmax()]]))
    cause = "sensors in a line see only the angle from that line"
    return _ambiguity(search, cause, pairs, "give `elevation` or `azimuth`")


def _lobes(search: ArraySearch, fit: ArrayFit, rows: np.ndarray) -> str:
    """From the other fits that the data cannot exclude, and from high lobes that were too many to try."""
    manifold, own, pairs = search.manifold, fit.sources.frequencies, []
    rivals = [other.sources for other, _ in search.rivals(fit) if len(other) == len(fit) and other is not fit]
    is_crowded = False
    for row in rows:
        lobes = search.lobes(fit, row)
        twins: list[np.ndarray] = []
        for rival in rivals if lobes else ():
            if manifold.distances(own[[row]], rival.frequencies).min() > DISTINCT / 2:
                is_new = manifold.distances(rival.frequencies, np.vstack([own, *twins])).min(axis=1) > DISTINCT / 2
                twins += list(rival.frequencies[is_new & (rival.boxes != OUTSIDE)][:1])
        untried = [place for height, place, _ in lobes[MOST_LOBES:] if height > _EQUAL]
        is_crowded |= bool(untried)
        if twins or untried:
            pairs.append((own[row], twins or untried[:1]))
    cause = f"the array has {'many ' if is_crowded else ''}grating lobes, where it responds alike"
    return _ambiguity(search, cause, pairs, "narrow the sector, or put sensors closer together")


def _model(search: ArraySearch, fit: ArrayFit) -> str:
    """A recording's misfit says nothing, since no model explains a room."""
    scene, own = fit.sources, adequacy(fit)
    if search.bins.is_recording or search.request.order is not None or search.clock.expired:
        return ""
    if scene.gain_error > GROSS_GAINS:
        return (
            f"the sensors' responses are off by about {scene.gain_error:.0%} or more, so sources may be missing or "
            "wrong; check the geometry and `elevation`, or calibrate the array"
        )
    if own.dispersion > _GROSS_MISFIT and own.chance < search.request.false_alarm:
        return (
            "no model explains the snapshots' covariance, and coherent power is left: sources may be moving, too many, "
            "or missing; the errors are widened, but check `sensors`, or give `elevation` or `distance` a range"
        )
    waves = len(scene) + 1 if EffectKind.gains in scene.effects else len(scene)
    if EffectKind.links in scene.effects and 2 * waves >= fit.sensors:
        return "the sources are correlated, and so many for these sensors that other directions may fit as well"
    return ""


def _coherence_left(search: ArraySearch, fit: ArrayFit) -> float:
    """The median over pairs of sensors of what they share beyond the model and chance, at their best delay.

    That is the peak of a generalised cross-correlation (Knapp and Carter, 1976), which needs no geometry.
    """
    bins, step = search.bins, math.ceil(fit.sensors / _JUDGED)
    first, second = step * np.array(np.triu_indices(len(range(0, fit.sensors, step)), 1))
    powers, count = np.einsum("bii->bi", bins.squares).real, len(bins.squares)
    coherences = fit.unexplained()[:, first, second] / np.sqrt(powers[:, first] * powers[:, second])
    peaks = np.abs(scipy.fft.fft(coherences, _PADDING * count, axis=0)).max(axis=0) / count
    return float(np.median(peaks)) - math.sqrt(math.log(2 * math.e * count) / (count * bins.snapshots))


def _left(array: Array, search: ArraySearch, fit: ArrayFit) -> str:
    is_explained = search.bins.snapshots >= fit.sensors and adequacy(fit).dispersion == 1
    if is_explained or search.request.order is not None or search.clock.expired:
        return ""
    if _coherence_left(search, fit) < _COHERENT:
        return ""
    text = "coherent power is left that no direction explains, so a source is missing or wrong"
    if array.places is None:
        return f"{text}; check `response`, and the order of the rows of `y`"
    names = "`elevation` or `distance`" if array.wideband is None else "`speed`, `elevation` or `distance`"
    return f"{text}; give {names} a range, or a wider one, and check `sensors` and their order"


def _fronts(array: Array, search: ArraySearch, fit: ArrayFit, rows: np.ndarray) -> list[str]:
    """Of a speed or distance that was given and does not fit, or that lies at an end of its range."""
    places, effects, texts = fit.places[rows], fit.sources.effects, []
    if len(rows) == 0:
        return []
    if EffectKind.slowness in effects:
        speeds = ", ".join(f"{speed:.4g}" for speed in speeds_of(array, places[:_NAMED]))
        texts.append(
            f"the waves cross the array at about {speeds}, not at the given speed; the directions allow for that, but "
            "give `speed` or `elevation` a range"
        )
    if EffectKind.curvature in effects:
        nearest = distances_of(array, search.manifold, places).min()
        hint = f", as from a distance of about {nearest:.3g}" if math.isfinite(nearest) else ""
        texts.append(
            f"the wave fronts are curved{hint}; the directions allow for that, but give `distance` a range, or check "
            "`sensors`"
        )
    for name, axis in ("speed", SLOWNESS), ("distance", CURVATURE):
        ends = np.array([search.prior.lower[0, axis], search.prior.upper[0, axis]])
        if axis in search.manifold.axes and (np.abs(places[:, [axis]] - ends[ends > ROUNDING]) < ROUNDING).any():
            texts.append(f"a source lies at an end of the range of `{name}`, and may lie beyond it; widen that range")
    return texts


def doubts(array: Array, search: ArraySearch, fit: ArrayFit) -> list[str]:
    rows = np.argsort(-fit.sources.powers.sum(axis=0), kind="stable")
    rows = rows[fit.sources.boxes[rows] != OUTSIDE]
    places = fit.sources.frequencies[rows]
    texts = [_mirror(search, places), _cone(search, places), _lobes(search, fit, rows)]
    texts += [*_fronts(array, search, fit, rows), _model(search, fit) or _left(array, search, fit)]
    return [text for text in texts if text]
