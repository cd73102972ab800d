"""What a user must be told beside the result: directions that the array cannot tell apart, and a poor model."""

import numpy as np

from mdfs_admm._arrays.fit import ArrayFit
from mdfs_admm._arrays.manifold import directions_of, unit_vectors
from mdfs_admm._arrays.report import in_degrees
from mdfs_admm._arrays.scene import Kind
from mdfs_admm._arrays.search import DISTINCT, MOST_LOBES, ArraySearch
from mdfs_admm._model.components import OUTSIDE
from mdfs_admm._search.source_loop import adequacy

# A warning names the rivals of this many sources.
_NAMED = 4
# A mirror image, and another point of a cone, count from this many radians away.
_MIRRORED, _ON_CONE = 2e-3, 0.03
# A side lobe with this share of the main one's power may be its equal, since the scan's nodes miss its top.
_EQUAL = 0.9
# Errors of gain beyond this are no longer small, and a misfit this many times the expected one is no longer slight.
_GROSS_GAINS, _GROSS_MISFIT = 0.35, 2.0

Pairs = list[tuple[np.ndarray, list[np.ndarray]]]


def _named(search: ArraySearch, place: np.ndarray) -> str:
    azimuth, elevation = in_degrees(search.prior, *search.prior.nearest(place[None])[:2])[0]
    if search.manifold.axes == 1:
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
        (places[row], [images[row]]) for row in np.flatnonzero(is_apart & (search.prior.nearest(images)[2] < 1e-9))
    ]
    shape = "plane" if search.manifold.axes == 2 else "line"
    sides, angle = ("above from below", "elevation") if abs(normal[2]) > 0.5 else ("front from back", "azimuth")
    return _ambiguity(search, f"sensors in a {shape} cannot tell {sides}", pairs, f"limit `{angle}` to one side")


def _cone(search: ArraySearch, places: np.ndarray) -> str:
    """Names the point of the prior, on each source's cone, that is farthest from it."""
    if (axis := search.manifold.line) is None:
        return ""
    turns, pairs = np.linspace(0, 2 * np.pi, 3600, endpoint=False)[:, None], []
    for place, vector in zip(places, unit_vectors(places)[0], strict=True):
        along = axis * (vector @ axis)
        circle = directions_of(along + np.cos(turns) * (vector - along) + np.sin(turns) * np.cross(axis, vector))
        circle = circle[search.prior.nearest(circle)[2] < 2e-4]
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
    if len(search.bins.squares) > 1 or search.request.order is not None or search.clock.expired:
        return ""
    if scene.gain_error > _GROSS_GAINS:
        return (
            f"the sensors' responses are off by about {scene.gain_error:.0%} or more, so sources may be missing or "
            "wrong; check the geometry and `elevation`, or calibrate the array"
        )
    if own.dispersion > _GROSS_MISFIT and own.chance < search.request.false_alarm:
        return (
            "no model explains the snapshots' covariance: sources may be near, moving or too many, or the noise "
            "correlated; the errors are widened, but sources may be missing or wrong"
        )
    if Kind.links in scene.effects and 2 * (len(scene) + (Kind.gains in scene.effects)) >= fit.sensors:
        return "the sources are correlated, and so many for these sensors that other directions may fit as well"
    return ""


def doubts(search: ArraySearch, fit: ArrayFit) -> list[str]:
    rows = np.argsort(-fit.sources.powers.sum(axis=0), kind="stable")
    rows = rows[fit.sources.boxes[rows] != OUTSIDE]
    places = fit.sources.frequencies[rows]
    texts = _mirror(search, places), _cone(search, places), _lobes(search, fit, rows), _model(search, fit)
    return [text for text in texts if text]
