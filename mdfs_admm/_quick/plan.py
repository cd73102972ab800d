"""Which problems the compiled search takes, and its tables for them. The penalties are those of the whole loop."""

import math
import threading
from collections.abc import Hashable

import numpy as np
from scipy.special import chdtri

from mdfs_admm._fit.refit import AMPLITUDE_PRIOR
from mdfs_admm._geometry.points import samples_of
from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.request import Request
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.sampling import Picks
from mdfs_admm._noise import outliers
from mdfs_admm._noise.fitting import FEWEST_ROWS
from mdfs_admm._noise.variances import UNEVEN_ALARM
from mdfs_admm._quick import arrays
from mdfs_admm._quick.arrays import Limits, Plan
from mdfs_admm._search.baseline import stiffness
from mdfs_admm._search.loop import TYPICAL_CHANCE
from mdfs_admm._search.penalties import Penalties, for_line, for_unknowns, most_determined
from mdfs_admm._search.starts import FEW, SUSPECT

# Beyond so many points of the grid, values, snapshots or lines, the whole loop's algebra is as fast.
_LARGEST, _MOST_VALUES, _MOST_SNAPSHOTS, _MOST_LINES = 4096, 16384, 256, 14
# A relative cost below this may be rounding, even that of numbers with five digits.
_EXACT = 1e-7
# The decays, over the record, with which a residual is scanned.
_DECAYS = (6.0, 24.0, 96.0)

_plans: dict[Hashable, Plan | None] = {}
_lock = threading.Lock()


def _is_plain(samples: Samples, problem: Problem, request: Request) -> bool:
    picks = samples.sampling
    return bool(
        isinstance(picks, Picks)
        and picks.weights is None
        and problem.sampling.count == picks.count >= 4
        and picks.size <= _LARGEST
        and picks.count * problem.snapshots <= _MOST_VALUES
        and problem.snapshots <= _MOST_SNAPSHOTS
        and min(picks.shape) > 2
        and len(picks.shape) <= 3
        and picks.is_ordered
        and (samples.is_real or not request.real)
        and max(samples.precision, samples.position_rounding) < 1e-4
        and request.deviations is None
        and request.noise != 0
        and not (request.forced.any() or request.least_decays.any())
        and problem.prior.width.all()
    )


def _transform(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The padded sizes, the twiddle factors of all stages in a row, and the frequencies of the output."""
    sizes = 2 ** np.ceil(np.log2(lengths * (3 if len(lengths) < 3 else 2))).astype(np.intp)
    turns, orders, inner = [], [], int(sizes.prod())
    for size in sizes:
        inner, order = inner // size, np.zeros(1)
        for half in 2 ** np.arange(int(math.log2(size)))[::-1]:
            turns.append(np.repeat(np.exp(-1j * np.pi * np.arange(half) / half), inner))
            order = np.concatenate([order, order + half])
        orders.append(order / size)
    nodes = np.stack(np.meshgrid(*orders, indexing="ij"), axis=-1).reshape(-1, len(sizes))
    return sizes, np.concatenate(turns), nodes


def _likeness(problem: Problem, real: bool, sizes: np.ndarray, slots: np.ndarray) -> float:
    """The highest side lobe of the sampling at the distances that the prior holds; 0 for a whole grid."""
    if problem.sampling.count == problem.sampling.size:
        return 0.0
    pattern = np.abs(np.fft.fftn(np.bincount(slots, minlength=sizes.prod()).reshape(sizes))).ravel() / len(slots)
    gaps, prior = np.abs(wrap(np.indices(tuple(sizes)).reshape(len(sizes), -1).T / sizes)), problem.prior
    is_held = (gaps <= (1 if real or len(prior) > 1 else prior.width[0]) + 1 / sizes).all(axis=1)
    return min(1.0, 1.05 * float(pattern[is_held & (gaps * problem.shape >= 1).any(axis=1)].max(initial=0.01)) ** 2)


def _penalties(problem: Problem, request: Request, strict: Penalties, lenient: Penalties, most: int) -> np.ndarray:
    axes, count, snapshots, real = len(problem.shape), problem.sampling.count, problem.snapshots, request.real
    table, numbers = np.full((6, most + 2), np.inf), (2 - real) * count * snapshots
    for lines in range(most + 1):
        model = Model.of(np.zeros((lines, axes)), np.zeros(lines, np.intp))
        larger = Model.of(np.zeros((lines + 1, axes)), np.append(model.boxes, OUTSIDE))
        own = table[arrays.LINES, lines] = strict(model, numbers, real)
        table[arrays.LENIENT, lines] = lenient(model, numbers, real)
        table[arrays.OUTSIDE_LINE, lines] = strict(larger, numbers, real) - own
        if lines:
            shapes, freedom = strict.of_shapes(model)[0], numbers - snapshots * real - strict.unknowns(model) - 1
            factor = 1 if request.noise else numbers / max(freedom, 1e-9)
            table[[arrays.DECAY, arrays.BEND], lines] = factor * np.array([shapes[0, 1] or np.inf, shapes[-1, 0]])
        free = count - (1 + real) * lines - real
        if (size := min(free, snapshots)) > 1:
            entries = size * (size + 1) / 2 if real else size**2
            table[arrays.UNEVEN, lines] = (
                1 + (1 + real) * chdtri(entries - 1, UNEVEN_ALARM / 4) / free / snapshots
            ) / size
    return table


def _planned(problem: Problem, request: Request) -> Plan | None:
    real, count, snapshots, prior = request.real, problem.sampling.count, problem.snapshots, problem.prior
    most, lengths = min(_MOST_LINES, most_determined(problem, request)), np.array(problem.shape, np.intp)
    if most < 2:
        return None
    indices = np.array(problem.sampling.coordinates, np.intp)  # type: ignore[union-attr]
    sizes, turns, nodes = _transform(lengths)
    slots, points = (np.ravel_multi_index(tuple(indices), tuple(shape)) for shape in (sizes, lengths))
    places = np.full(lengths.prod(), -1, np.intp)
    places[points] = np.arange(count)

    nearest, boxes, _ = prior.nearest(nodes)
    is_inside = (np.abs(wrap(nearest - nodes)) * sizes <= 0.5 + 1e-9).all(axis=1)
    is_image = (np.abs(wrap(homes(prior, nodes, True)[0] + nodes)) * sizes <= 0.5 + 1e-9).all(axis=1) & real
    times = 2 * indices / (lengths - 1)[:, None] - 1
    bends = 1.5 * times**2 - 0.5
    windows = [np.ones(count)]
    windows += [
        np.exp(-decay * own / n) for own, n in zip(indices, lengths, strict=True) for decay in _DECAYS if decay < n
    ]
    windows = [window * math.sqrt((1 + real) / (window @ window + 1e-300)) for window in windows]

    geometry = samples_of(problem, real)
    strict = Penalties(geometry, request, snapshots, request.false_alarm)
    lenient = Penalties(geometry, request, snapshots, max(TYPICAL_CHANCE, request.false_alarm))
    likeness, is_array = _likeness(problem, real, sizes, slots), snapshots >= outliers.MANY_SNAPSHOTS
    # Local minima abound where lines take up much of the data, and among snapshots the covariance may tell more.
    listed = int(0.4 * (2 - real) * count * snapshots / (2 * snapshots + len(lengths)))
    limits = Limits(
        0.0,
        -1 if request.order is None else request.order,
        most,
        min(listed, most - 1, (count // 2 - real) // (1 + real) if is_array else most),
        _EXACT,
        SUSPECT[1] if count <= FEW else math.inf,
        likeness,
        1.2 if likeness else 4.0,
        AMPLITUDE_PRIOR,
        strict.decay,
        strict.edge - 3,
        for_unknowns(snapshots, request.false_alarm) + 0.5 if stiffness(problem, real)[0] > 0 else math.inf,
        0.8 * outliers.wild_limit(count * snapshots, real) ** 2 if count * snapshots >= outliers.FEWEST else math.inf,
        bool(count >= FEWEST_ROWS),
        tuple(for_line(np.ones((1, len(lengths))), snapshots, chance) for chance in (0.01, 0.25)),  # type: ignore[arg-type]
    )
    return Plan(
        real,
        lengths,
        indices,
        np.vstack([2j * np.pi * indices, -times, bends, 1j * bends]),
        np.ascontiguousarray(prior.lower),
        np.ascontiguousarray(prior.upper),
        sizes,
        slots,
        points,
        places,
        turns,
        np.array(windows),
        np.ascontiguousarray(nearest),
        np.where(is_inside, boxes, -1 - is_image).astype(np.intp),
        _penalties(problem, request, strict, lenient, most),
        limits,
    )


def plan_for(samples: Samples, problem: Problem, request: Request) -> Plan | None:
    """None for a problem that only the whole loop takes. The last few plans are kept."""
    if not _is_plain(samples, problem, request):
        return None
    asked = request.real, request.order, bool(request.noise), request.false_alarm, request.optional.tobytes()
    key = problem.sampling.key, problem.prior.key, problem.snapshots, asked
    with _lock:
        plan = _plans[key] = _plans.pop(key) if key in _plans else _planned(problem, request)
        if len(_plans) > 8:
            del _plans[next(iter(_plans))]
    return plan
