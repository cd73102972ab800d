"""Problems at uneven positions, and the check of their proofs, in plain NumPy."""

import itertools
from dataclasses import dataclass

import numpy as np

from tests.independent import complex_normal, contains, phases

KINDS = ["random times", "clustered times", "Julian dates", "Unix times", "ring of antennas", "uneven by even"]


def offsets(positions, shape):
    """A row per sample, in C order, with each axis counted from its smallest position."""
    if isinstance(positions, tuple):
        axes = [np.arange(n) if axis is None else axis for axis, n in zip(positions, shape, strict=False)]
        positions = np.array(list(itertools.product(*axes)))
    points = np.reshape(positions, (len(positions), -1))
    return points - points.min(axis=0)


def atoms(points, frequencies):
    return np.exp(2j * np.pi * points @ np.reshape(frequencies, (-1, points.shape[1])).T)


@dataclass
class Case:
    """`y` has its snapshots last. `cost` is the objective of the true lines."""

    y: np.ndarray
    weights: np.ndarray
    boxes: list
    positions: object
    tau: float
    cost: float


def _positions(kind, rng):
    """Positions, the shape of y, and for each axis a band's width and the largest frequency."""
    count, bins = int(rng.integers(12, 120)), 10 ** rng.uniform(-0.3, 2.5)
    if kind == "ring of antennas":
        angles, radius = 2 * np.pi * np.arange(count // 6 + 6) / (count // 6 + 6), rng.uniform(0.5, 3)
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return ring, (len(ring),), [(rng.choice([0.1, 0.4, 1]), 1)] * 2
    if kind == "uneven by even":
        shape, width = (count // 10 + 4, int(rng.integers(4, 20))), rng.choice([0.05, 0.3, 1])
        return (rng.uniform(0, 8, shape[0]), None), shape, [(min(bins, 12) / 8, 2), (width, 0.5)]
    times = rng.uniform(0, 100, count)
    if kind == "clustered times":
        times = rng.choice(rng.uniform(0, 100, 8), count) + rng.uniform(0, 0.5, count)
    elif kind == "Julian dates":
        times = 2_460_000.5 + rng.integers(0, 100, count) + rng.normal(0.1, 0.05, count)
    elif kind == "Unix times":
        times = 1.7e9 + times
    return times, (count,), [(bins / 100, 5)]


def case(seed):
    """Exact or noisy; some with two boxes, snapshots, weights, gaps, close tones or a tone on an edge."""
    rng = np.random.default_rng(seed)
    positions, shape, axes = _positions(KINDS[seed % len(KINDS)], rng)
    points = offsets(positions, shape)
    widths, reaches = np.array(axes).T
    lows = rng.uniform(-reaches, reaches - widths, (1 + (rng.random() < 0.2), len(axes)))
    count, snapshots = int(rng.integers(1, 5)), rng.choice([1, 1, 1, 4])
    shares, homes = rng.random((count, len(axes))), rng.integers(len(lows), size=count)
    twist = rng.integers(4)
    if twist == 0:
        shares[0, 0] = rng.integers(2)
    if twist == 1 and count > 1:
        gap = shares[1] - shares[0]
        shares[1], homes[1] = shares[0] + gap * min(1, 0.4 / np.abs(gap * widths * points.max(axis=0)).max()), homes[0]
    amplitudes = phases(rng, (count, snapshots))
    weights = (
        np.ones(len(points)) if rng.random() < 0.7 else phases(rng, len(points)) * rng.uniform(0.5, 2, len(points))
    )
    weights[rng.random(len(points)) < rng.choice([0, 0.15])] = 0
    noise = rng.choice([0, 0, 0.01, 0.1]) * complex_normal(rng, (len(points), snapshots)) * (weights != 0)[:, None]
    y = weights[:, None] * atoms(points, lows[homes] + shares * widths) @ amplitudes + noise
    tau = float(np.linalg.norm(noise) * np.sqrt(np.log(len(points))))
    cost = np.linalg.norm(amplitudes, axis=1).sum() + (np.linalg.norm(noise) ** 2 / (2 * tau) if tau else 0)
    boxes = [[(low, low + width) for low, width in zip(row, widths, strict=True)] for row in lows]
    return Case(y.reshape(*shape, snapshots), weights.reshape(shape), boxes, positions, tau, cost)


def largest_norm(points, dual, box):
    """max ‖qᴴa(f)‖ over a box, on an even grid joined with one that crowds the faces."""
    tables = []
    for (low, high), times in zip(box, points.T, strict=True):
        count = int({1: 2000, 2: 100, 3: 25}[len(box)] + {1: 40, 2: 12, 3: 4}[len(box)] * (high - low) * times.max())
        steps = np.r_[np.linspace(0, 1, count), (1 - np.cos(np.linspace(0.01, 3.13, count // 2))) / 2]
        tables.append(np.exp(2j * np.pi * np.outer(times, low + (high - low) * steps)))
    last, power = tables.pop(), 0
    for values in dual.conj().T[:, :, None]:
        for table in tables:
            values = (values[:, :, None] * table[:, None]).reshape(len(points), -1)
        power = power + np.abs(values.T @ last) ** 2
    return np.sqrt(power.max())


def check_proof(solution, y, weights, boxes, points, tau=0.0, tol=1e-6):
    """Everything that `certified` promises. Returns the gap, and the largest ‖Q‖ that was found."""
    weights = np.broadcast_to(np.ravel(weights), len(points))[:, None]
    y, q = np.reshape(y, (len(points), -1)), solution.dual.reshape(len(points), -1)
    frequencies, amplitudes = solution.atoms[0], solution.atoms[1].reshape(-1, y.shape[1])
    assert all(any(contains(box, f) for box in boxes) for f in frequencies)
    x = atoms(points, frequencies) @ amplitudes
    assert np.linalg.norm(x - solution.x.reshape(x.shape)) <= 1e-9 * np.linalg.norm(y)
    error = np.linalg.norm(y - weights * x)
    assert tau or error <= tol * np.linalg.norm(y)
    objective = np.linalg.norm(amplitudes, axis=1).sum() + (error**2 / (2 * tau) if tau else 0)
    height = max(largest_norm(points, weights.conj() * q, box) for box in boxes)
    bound = np.vdot(q, y).real - tau * np.vdot(q, q).real / 2
    assert height <= 1 + tol
    assert abs(objective - solution.objective) <= 1e-8 * objective
    assert abs(bound - solution.lower_bound) <= 0.1 * tol * objective
    assert abs(objective - bound) <= 1.1 * tol * objective
    return abs(objective - bound) / objective, height


def solved_and_checked(solve, union, seed):
    problem = case(seed)
    options = {"positions": problem.positions, "tau": problem.tau, "snapshot_axis": -1}
    solution = solve(problem.y, problem.weights, union(*problem.boxes), **options)
    assert solution.certified
    assert solution.objective <= problem.cost * (1 + 1e-5)
    points = offsets(problem.positions, problem.y.shape)
    return solution, *check_proof(solution, problem.y, problem.weights, problem.boxes, points, problem.tau)
