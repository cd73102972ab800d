"""The floor under a periodogram: one shape per axis, how well it is known, and what it gains over white noise."""

import math
from dataclasses import dataclass, field

import numpy as np

from mdfs_admm._model.floor import Floor, Profile, total
from mdfs_admm._model.prior import wrap
from mdfs_admm._noise.shapes import Cells, Shape, fit_shape
from mdfs_admm._noise.skirts import Skirts

# Along fewer bins than this a floor cannot be told from lines.
FEWEST_BINS = 32
# In bins, the narrowest feature: anything narrower is a line, unless it is a ridge across this many other bins.
_NARROWEST, _RIDGE = (3.0, 0.33), 16
# No floor is further below its own top: it would only show rounding, and no filter could reach it.
DEEPEST = 1e-10
# A fitted line has taken the noise out of the bins this near to it.
_EMPTIED = 1.1
# Cells per axis, and as many again over the prior. Near zero and near a skirt they narrow to one bin, in this ratio.
_CELLS = 96
_WIDENING = 1.2


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Power at every combination of `nodes`, which are sorted and a bin apart: white noise gives its variance.

    `worth` is the number of independent complex values in a bin. `assumed` is the floor that a prewhitening
    filter has already accounted for.
    """

    nodes: list[np.ndarray]
    power: np.ndarray
    worth: float
    lengths: np.ndarray
    periodic: tuple[bool, ...]
    even: bool
    assumed: Floor = Floor(1.0)  # noqa: RUF009 (it is frozen)


@dataclass(frozen=True, eq=False)
class Colour:
    """`doubts` sum to the variance of the floor's logarithm. `gain` is in log-likelihood, less the terms' price."""

    floor: Floor
    doubts: tuple[Profile, ...] = ()
    gain: float = 0.0
    skirts: Skirts | None = None
    shapes: dict[int, Shape] = field(default_factory=dict)  # by axis

    @property
    def is_white(self) -> bool:
        return not self.floor.profiles and self.skirts is None

    def raised(self, threshold: np.ndarray, points: np.ndarray, snapshots: float) -> np.ndarray:
        """A threshold that keeps its false-alarm rate although the floor is only estimated, as in CFAR."""
        doubt = np.clip(total(self.doubts, points), 1e-9, 1.5 / threshold)
        return np.expm1((threshold - snapshots + 1) * doubt) / doubt + (snapshots - 1) * np.exp(np.sqrt(doubt))


def _kept(periodogram: Periodogram, emptied: np.ndarray, reach: float) -> np.ndarray:
    """The bins that are neither near a line in `emptied`, nor within `reach` bins of zero."""
    kept = np.ones(periodogram.power.shape, bool)
    centres = np.vstack([emptied, -emptied]) if periodogram.even else emptied
    holes = [(centre, _EMPTIED) for centre in centres] + [(np.zeros(len(kept.shape)), reach)] * (reach > 0)
    for centre, radius in holes:
        near, squares = [], np.zeros(())
        for nodes, f, length in zip(periodogram.nodes, centre, periodogram.lengths, strict=True):
            around = np.searchsorted(nodes, wrap(f)) + np.arange(-math.ceil(radius) - 1, math.ceil(radius) + 2)
            near.append(around % len(nodes))
            squares = np.add.outer(squares, (wrap(nodes[near[-1]] - f) * length * (length > 1)) ** 2)
        kept[np.ix_(*near)] &= squares > radius**2
    return kept


def _starts(places: np.ndarray, centres: list[float], bands: np.ndarray) -> np.ndarray:
    """The first bin of each cell."""
    count = len(places)
    steps = _WIDENING ** np.arange(math.log(count / _CELLS * 6, _WIDENING))
    edges = [np.add.outer(centres, np.r_[-steps, 0, steps]).ravel()]
    for low, high in bands:
        edges.append(np.arange(low, high, max(2.0, len(bands) * (high - low) / _CELLS)))
    found = np.searchsorted(places, np.concatenate(edges))
    # A cell must not bridge a stretch without bins.
    bridges = 1 + np.flatnonzero(np.diff(places) > 2)
    starts = np.unique(np.r_[found, bridges, np.arange(0, count, max(1, count // _CELLS))])
    return starts[starts < count]


def _along(
    periodogram: Periodogram,
    axis: int,
    sums: np.ndarray,
    counts: np.ndarray,
    bands: np.ndarray,
    lines: np.ndarray,
    start: Shape | None,
) -> Shape | None:
    """`sums` and `counts` are those of each node. `lines` are the frequencies of those that may have a skirt."""
    length, even = periodogram.lengths[axis], periodogram.even
    places = periodogram.nodes[axis] * length
    if even and places[0] < 0:
        order = np.argsort(np.abs(places), kind="stable")
        places, sums, counts = np.abs(places)[order], sums[order], counts[order]
    skirts = ((np.abs(wrap(lines)) if even else wrap(lines)) * length).tolist()
    bands = np.vstack([bands, -bands[:, ::-1]]) if even else bands
    starts = _starts(places, [0.0, *skirts], bands * length)
    sums, moments, counts = (np.add.reduceat(values, starts) for values in (sums, counts * places, counts))
    used = counts > 0
    if used.sum() < 8 or not sums.any():
        return None
    radius = float(length) / math.pi * periodogram.periodic[axis]
    narrowest = _NARROWEST[periodogram.power.size >= _RIDGE * len(places)]
    means = sums[used] / counts[used]
    cells = Cells(
        moments[used] / counts[used],
        means + DEEPEST * means.max(),
        periodogram.worth * counts[used],
        radius,
        even,
        narrowest,
    )
    return fit_shape(cells, skirts, start)


def _profile(periodogram: Periodogram, axis: int, shape: Shape, values: np.ndarray) -> Profile:
    nodes = shape.cells.places / periodogram.lengths[axis]
    return Profile(axis, nodes, values, periodogram.even, periodogram.periodic[axis])


def _misfit(periodogram: Periodogram, floor: Floor) -> float:
    """Whittle's negative log-likelihood of a floor, at its best scale."""
    levels = floor.on_grid(periodogram.nodes)
    per_bin = math.log(np.mean(periodogram.power / levels, dtype=float) + 1e-300) + float(np.log(levels).mean())
    return periodogram.worth * periodogram.power.size * per_bin


def fit_colour(
    periodogram: Periodogram,
    emptied: np.ndarray,
    reach: float,
    bands: list[np.ndarray],
    impure: np.ndarray,
    start: Colour | None = None,
) -> Colour:
    """The floor, from the bins that no fit has emptied: those at `emptied`, and within `reach` bins of zero.

    `bands` has the prior's bands for each axis, where the floor is looked at more closely. `impure` has the
    frequency of each line that may have a skirt, on the only axis of a series. `start` is a like floor.
    """
    kept = _kept(periodogram, emptied, reach)
    power = periodogram.power * kept
    axes = [axis for axis, nodes in enumerate(periodogram.nodes) if len(nodes) * (1 + periodogram.even) >= FEWEST_BINS]
    shapes: dict[int, Shape] = {}
    profiles: dict[int, Profile] = {}
    for sweep, axis in [(sweep, axis) for sweep in range(1 + (len(axes) > 1)) for axis in axes]:
        rest = Floor(1.0, tuple(profile for other, profile in profiles.items() if other != axis))
        if sweep and not rest.profiles:
            continue
        others = tuple(other for other in range(power.ndim) if other != axis)
        sums = (power / rest.on_grid(periodogram.nodes) if rest.profiles else power).sum(axis=others, dtype=float)
        like = shapes.get(axis, None if start is None else start.shapes.get(axis))
        shape = _along(periodogram, axis, sums, kept.sum(axis=others), bands[axis], impure, like)
        shapes.pop(axis, None)
        profiles.pop(axis, None)
        if shape is not None and len(shape.terms):
            shapes[axis], profiles[axis] = shape, _profile(periodogram, axis, shape, shape.logs - shape.logs.mean())
    floor = Floor(1.0, tuple(profiles.values()))
    # Bins that lie below the deepest floor count as on it, as they did for its shape.
    deepest = max((DEEPEST * shape.cells.means.max() for shape in shapes.values()), default=0.0) * kept
    ratios = (power + deepest) / floor.on_grid(periodogram.nodes)
    floor = floor.scaled(float(ratios.sum(dtype=float)) / max(1, kept.sum()))
    if floor.variance == 0:
        return Colour(floor)
    gain = _misfit(periodogram, periodogram.assumed) - _misfit(periodogram, floor)
    return Colour(
        floor,
        tuple(_profile(periodogram, axis, shape, shape.variances) for axis, shape in shapes.items()),
        gain - sum(shape.price for shape in shapes.values()),
        shapes=shapes,
    )
