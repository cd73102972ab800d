"""Which problems the compiled search takes, and its tables for them. The penalties are those of the whole loop."""

import math
import threading
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtri

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Matrix, Points
from mdfs_admm._engine.fit.refit import AMPLITUDE_PRIOR
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.geometry.samples import Sampled
from mdfs_admm._engine.noise import outliers
from mdfs_admm._engine.noise.fitting import FEWEST_ROWS
from mdfs_admm._engine.noise.variances import UNEVEN_ALARM
from mdfs_admm._engine.quick import arrays
from mdfs_admm._engine.quick.arrays import Continuum, Limits, Plan, SampleTables
from mdfs_admm._engine.quick.fit import TINY
from mdfs_admm._engine.quick.noise_tests import NODES_PER_BIN
from mdfs_admm._engine.quick.tables import continuum_of, grid_of, likeness_of
from mdfs_admm._engine.report.rivals import NEIGHBOUR_CHANCE
from mdfs_admm._engine.search.baseline import stiffness
from mdfs_admm._engine.search.path import TYPICAL_CHANCE
from mdfs_admm._engine.search.penalties import Penalties, for_line, for_unknowns, most_determined
from mdfs_admm._engine.search.starts import FEW, LOST

# Beyond so many points of the grid, values, snapshots, axes or lines, the whole loop's algebra is as fast.
_LARGEST, _MOST_VALUES, _MOST_SNAPSHOTS, _MOST_AXES, _MOST_LINES = 4096, 16384, 256, 3, 14
# With fewer samples than this, or a relative precision that is coarser than that, every digit counts.
_FEWEST, _COARSE = 4, 1e-4
# A relative cost below this may be rounding, even that of numbers with five digits.
_EXACT = 1e-7
# The decays, over the record, with which a residual is scanned.
_DECAYS = (6.0, 24.0, 96.0)
# Local minima abound where lines take up more than this share of the data.
_MOST_FITTED = 0.4
# A peak outside the prior leads at so many times the best inside: where it may be an alias, and on a whole grid.
_LEADS = (1.2, 4.0)
# The tests are sooner than the loop: by this gain for a change at one time, and these factors for a squared outlier
# and for the chance of uneven snapshots.
_EDGE_MARGIN, _WILD_SHARE, _UNEVEN_SHARE = 3.0, 0.8, 0.25
# A scan is that of many lines if it is this many times as peaked as noise's, and that much more over √bins.
_PEAKED, _PEAKED_SCATTER = 1.2, 8.0
# So many plans are kept.
_KEPT = 8

_NO_CONTINUUM = Continuum(np.zeros((0, 0)), 0.0, 0.0)
_plans: dict[Hashable, Plan | None] = {}
_lock = threading.Lock()


def _is_small(problem: Problem) -> bool:
    """Of samples without weights. At uneven positions, colour is tested along one axis only."""
    sampling, snapshots = problem.sampling, problem.snapshots
    if isinstance(sampling, Matrix) or sampling.weights is not None:
        return False
    if min(sampling.shape) <= 2 or len(sampling.shape) > _MOST_AXES or snapshots > _MOST_SNAPSHOTS:
        return False
    if sampling.count < _FEWEST or sampling.size > _LARGEST or sampling.count * snapshots > _MOST_VALUES:
        return False
    if isinstance(sampling, Points):
        return all(sampling.uneven) and (len(sampling.shape) == 1 or sampling.count < FEWEST_ROWS)
    return sampling.is_ordered


def _is_plain(samples: Samples, problem: Problem, request: Request) -> bool:
    """Whether steady lines in white noise are an answer to what is asked."""
    if request.clutter is not None or request.deviations is not None or request.noise == 0:
        return False
    if request.forced.any() or request.least_decays.any() or not problem.prior.width.all():
        return False
    return (samples.is_real or not request.real) and max(samples.precision, samples.position_rounding) < _COARSE


def _penalties(problem: Problem, request: Request, strict: Penalties, lenient: Penalties, most: int) -> np.ndarray:
    axes, count, snapshots, real = len(problem.shape), problem.sampling.count, problem.snapshots, request.real
    table, numbers = np.full((arrays.UNEVEN + 1, most + 2), np.inf), (2 - real) * count * snapshots
    for lines in range(most + 1):
        boxes = np.append(np.zeros(lines, np.intp), OUTSIDE)
        larger = Model.of(np.zeros((lines + 1, axes)), boxes, request.least_decays, request.forced)
        model = larger[:lines]
        own = table[arrays.LINES, lines] = strict(model, numbers, real)
        table[arrays.LENIENT, lines] = lenient(model, numbers, real)
        table[arrays.OUTSIDE_LINE, lines] = strict(larger, numbers, real) - own
        if lines:
            shapes, freedom = strict.of_shapes(model)[0], numbers - snapshots * real - strict.unknowns(model) - 1
            factor = 1 if request.noise else numbers / max(freedom, TINY)
            table[[arrays.DECAY, arrays.BEND], lines] = factor * np.array([shapes[0, 1] or np.inf, shapes[-1, 0]])
        free = count - (1 + real) * lines - real
        if (size := min(free, snapshots)) > 1:
            entries = size * (size + 1) / 2 if real else size**2
            table[arrays.UNEVEN, lines] = (
                1 + (1 + real) * chdtri(entries - 1, _UNEVEN_SHARE * UNEVEN_ALARM) / free / snapshots
            ) / size
    return table


def _limits(geometry: Sampled, request: Request, strict: Penalties, grid: SampleTables, most: int) -> Limits:
    problem, real, count, axes = geometry.problem, request.real, geometry.count, len(geometry.lengths)
    snapshots, likeness, parts, constants = problem.snapshots, likeness_of(geometry, grid), 2 - real, int(real)
    listed = min(most - 1, int(_MOST_FITTED * parts * count * snapshots / (2 * snapshots + axes)))
    if snapshots >= outliers.MANY_SNAPSHOTS:  # the covariance may tell more
        listed = min(listed, (count // 2 - constants) * parts // 2)
    wild, trend = math.inf, math.inf
    if count * snapshots >= outliers.FEWEST:
        mean_square = 2 / parts * math.exp(np.euler_gamma)  # over the geometric mean of the squares
        wild = _WILD_SHARE * mean_square * outliers.wild_limit(count * snapshots, real) ** 2
    if stiffness(problem, real)[0] > 0:
        trend = for_unknowns(snapshots, request.false_alarm) + 0.5
    bins = count if grid.is_even else min(count, len(grid.nodes) / NODES_PER_BIN)
    rare, common = (for_line(np.ones((1, axes)), snapshots, chance) for chance in NEIGHBOUR_CHANCE)
    return Limits(
        noise=0.0,
        order=-1 if request.order is None else request.order,
        most=most,
        most_listed=listed,
        exact=_EXACT,
        lost=LOST if count <= FEW else math.inf,
        likeness=likeness,
        lead=_LEADS[0] if likeness else _LEADS[1],
        cancelling=AMPLITUDE_PRIOR,
        decay=strict.decay,
        edge=strict.edge - _EDGE_MARGIN,
        trend=trend,
        wild=wild,
        peaked=(_PEAKED + _PEAKED_SCATTER / math.sqrt(bins)) * (1 + 1 / snapshots),
        has_colour=bool(count >= FEWEST_ROWS),
        near_misses=(rare, common),
        near_decay=for_unknowns(1, 2 * NEIGHBOUR_CHANCE[0]),
    )


def _damped(plan: Plan, request: Request) -> Plan:
    """Of a series. A line's second value is its decay, which starts at one neper and has no shapes of its own."""
    fastest, boxes = request.decays[1, 0] / (2 * math.pi), len(plan.lower)
    slopes = np.zeros((2 * len(plan.slopes), plan.slopes.shape[1]), complex)
    slopes[::2], slopes[1] = plan.slopes, 1j * plan.slopes[0]
    starts = np.full(len(plan.grid.nodes), min(fastest, 1 / (2 * math.pi * plan.lengths[0])))
    return plan._replace(
        steady=boxes,
        lengths=np.repeat(plan.lengths, 2),
        slopes=slopes,
        lower=np.column_stack([np.tile(plan.lower, (2, 1)), np.zeros(2 * boxes)]),
        upper=np.column_stack([np.tile(plan.upper, (2, 1)), np.repeat([fastest, 0.0], boxes)]),
        grid=plan.grid._replace(nodes=np.column_stack([plan.grid.nodes, starts])),
    )


def _planned(problem: Problem, request: Request) -> Plan | None:
    real, prior, geometry = request.real, problem.prior, samples_of(problem, request.real)
    most, lengths = min(_MOST_LINES, most_determined(problem, request)), np.array(problem.shape, np.intp)
    if most < 2 or geometry.leads.any() or (grid := grid_of(geometry)) is None:
        return None
    parts, copies, constants = (1, 2, 1) if real else (2, 1, 0)
    spans = 2 * grid.times / (lengths - 1)[:, None] - 1
    bends = legendre.legval(spans, [0, 0, 1])
    windows = [np.ones(geometry.count)]
    for times, length in zip(grid.times, lengths, strict=True):
        windows += [np.exp(-decay * times / length) for decay in _DECAYS if decay < min(length, grid.sides.max())]
    strict = Penalties(geometry, request, problem.snapshots, request.false_alarm)
    lenient = Penalties(geometry, request, problem.snapshots, max(TYPICAL_CHANCE, request.false_alarm))
    plan = Plan(
        real=real,
        parts=parts,
        copies=copies,
        constants=constants,
        axes=len(lengths),
        steady=0,
        lengths=lengths,
        slopes=np.vstack([2j * np.pi * grid.times, -spans, bends, 1j * bends]),
        lower=np.ascontiguousarray(prior.lower),
        upper=np.ascontiguousarray(prior.upper),
        windows=np.array([window * math.sqrt(copies / (window @ window + TINY)) for window in windows]),
        penalties=_penalties(problem, request, strict, lenient, most),
        grid=grid,
        continuum=continuum_of(prior, grid.times, real) if geometry.count <= FEW else _NO_CONTINUUM,
        limits=_limits(geometry, request, strict, grid, most),
    )
    return _damped(plan, request) if request.forced.any() else plan


def plan_for(samples: Samples, problem: Problem, request: Request, damped: bool = False) -> Plan | None:
    """None for a problem that only the whole loop takes. In a `damped` plan every line has a decay, and none pays."""
    if not (_is_small(problem) and _is_plain(samples, problem, request)):
        return None
    if damped and not (len(problem.shape) == 1 and request.optional.all()):
        return None
    request = replace(request, optional=~request.optional) if damped else request
    asked = request.real, request.order, bool(request.noise), request.false_alarm, request.optional.tobytes()
    key = problem.sampling.key, problem.prior.key, problem.snapshots, asked, request.decays.tobytes()
    with _lock:
        plan = _plans[key] = _plans.pop(key) if key in _plans else _planned(problem, request)
        if len(_plans) > _KEPT:
            del _plans[next(iter(_plans))]
    return plan
