"""Checks in plain NumPy that share no code with the package."""

import functools
import itertools

import numpy as np

PAPER_BOX = [(0.3, 0.4), (0.5, 0.6)]
ROUGH_BOX = [(0.2, 0.4), (0.5, 0.7)]
PAPER_TONES = np.array([[0.35, 0.51], [0.31, 0.59], [0.37, 0.57]])


def atom(frequency, shape):
    return functools.reduce(
        np.multiply.outer,
        [np.exp(2j * np.pi * f * np.arange(n)) for f, n in zip(frequency, shape, strict=True)],
    )


def signal(frequencies, amplitudes, shape):
    return sum((c * atom(f, shape) for f, c in zip(frequencies, amplitudes, strict=True)), np.zeros(shape, complex))


def relative(value, truth):
    return np.linalg.norm(np.asarray(value) - truth) / np.linalg.norm(truth)


def random_mask(rng, shape, count):
    mask = np.zeros(int(np.prod(shape)), bool)
    mask[rng.choice(mask.size, count, replace=False)] = True
    return mask.reshape(shape)


def complex_normal(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def phases(rng, count):
    return np.exp(2j * np.pi * rng.random(count))


def in_box(rng, box, count):
    low, high = np.array([band or (0, 1) for band in box], float).T
    return low + rng.random((count, len(box))) * (high - low + (low > high))


def separation(found, truth):
    """For each true frequency, the distance to the nearest one found, in the largest component."""
    difference = np.asarray(truth)[:, None] - np.asarray(found)
    return np.abs(difference - np.rint(difference)).max(axis=2).min(axis=1)


def paper_example(seed):
    rng = np.random.default_rng(seed)
    mask = random_mask(rng, (8, 8), 12)
    return signal(PAPER_TONES, phases(rng, 3), (8, 8)), mask


def boxes_of(intervals):
    return list(itertools.product(*[entry if isinstance(entry, list) else [entry] for entry in intervals]))


def contains(box, frequency):
    return all(
        band is None or (band[0] <= f <= band[1] if band[0] <= band[1] else f >= band[0] or f <= band[1])
        for band, f in zip(box, frequency, strict=True)
    )


def largest_modulus(adjoint_dual, box, points):
    """max |qᴴΦa(f)| over a box, on an even grid joined with one that crowds the faces."""
    values = adjoint_dual.conj()
    for band, n in zip(box, adjoint_dual.shape, strict=True):
        low, high = band or (0, 1)
        steps = np.r_[np.linspace(0, 1, points // 2), (1 - np.cos(np.linspace(0.01, 3.13, points // 2))) / 2]
        nodes = low + (high - low + (low > high)) * steps
        values = np.tensordot(values, np.exp(2j * np.pi * np.outer(np.arange(n), nodes)), axes=(0, 0))
    return np.abs(values).max()


def check_certificate(solution, y, mask, boxes, tau=0.0, tol=1e-6, misfit=None, outside=None):
    """Everything that `certified` promises, for samples `y` on a grid with a `mask`."""
    frequencies, amplitudes = solution.atoms
    inside = np.array([any(contains(box, f) for box in boxes) for f in frequencies], bool)
    assert outside or inside.all()
    x = signal(frequencies, amplitudes, y.shape)
    assert np.linalg.norm(x - solution.x) <= 1e-9 * np.linalg.norm(y)
    error = np.linalg.norm((y - x)[mask])
    objective = np.abs(amplitudes) @ np.where(inside, 1, outside or 1) + (error**2 / (2 * tau) if tau else 0)
    assert tau or error <= (misfit or tol) * np.linalg.norm(y[mask])
    assert abs(objective - solution.objective) <= 1e-9 * objective
    q = solution.dual * mask
    points = {1: 20_000, 2: 700, 3: 130}.get(y.ndim, 36)
    assert max(largest_modulus(q, box, points) for box in boxes) <= 1 + tol
    assert not outside or largest_modulus(q, [None] * y.ndim, points) <= outside * (1 + tol)
    bound = np.vdot(q[mask], y[mask]).real - tau * np.vdot(q, q).real / 2
    assert abs(bound - solution.lower_bound) <= 0.1 * tol * objective
    assert abs(objective - bound) <= 1.1 * tol * objective
    return bound


def mixed_problem(seed):
    """1 to 3 dimensions; exact or noisy; any band; tones on an edge, close, or 1,000 times apart in amplitude."""
    rng = np.random.default_rng(seed)
    dimensions = int(rng.integers(1, 4))
    shape = tuple(int(n) for n in rng.integers(*{1: (6, 65), 2: (4, 17), 3: (3, 8)}[dimensions], dimensions))
    box = []
    for _ in shape:
        low, width = rng.uniform(-0.5, 1), rng.choice([0.02, 0.1, 0.2, 0.5, 0.8, 1])
        box.append(None if width == 1 else (low, low + width))
    count = int(rng.integers(1, 6))
    frequencies, amplitudes = in_box(rng, box, count), phases(rng, count)
    twist = rng.integers(4)
    if twist == 0 and box[0]:
        frequencies[0, 0] = box[0][rng.integers(2)]
    if twist == 1 and count > 1:
        gap = frequencies[1] - frequencies[0]
        frequencies[1] = frequencies[0] + gap * min(1, rng.uniform(0.05, 0.5) / np.abs(gap * shape).max())
    if twist == 2:
        amplitudes[-1] *= 1e-3
    size = int(np.prod(shape))
    mask = random_mask(rng, shape, int(rng.integers(min(size, 3 * count), min(size, 80) + 1)))
    noise = rng.choice([0, 0, 0.01, 0.1])
    clean = signal(frequencies, amplitudes, shape)
    y = clean + noise * complex_normal(rng, shape)
    tau = noise * np.sqrt(mask.sum() * np.log(mask.sum()))
    cost = np.abs(amplitudes).sum() + (np.linalg.norm((y - clean)[mask]) ** 2 / (2 * tau) if tau else 0)
    return y, mask, box, tau, cost
