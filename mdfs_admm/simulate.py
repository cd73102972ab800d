"""Problems with known answers: random ones, the paper's example, and phase transitions.

Each function takes `rng`: a `numpy.random.Generator`, a seed, or None for fresh randomness.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._batch import estimate_many, solve_many
from mdfs_admm._core.input import checks
from mdfs_admm._core.input.positions import read_places
from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.errors import bad_type, bad_value, collect_warnings
from mdfs_admm._core.model.prior import Prior, bins_apart
from mdfs_admm._core.model.samples import Shape
from mdfs_admm._core.runtime.marks import marked
from mdfs_admm._formulas import synthesize

__all__ = ["Scene", "Transition", "paper_example", "phase_transition", "random_problem"]

_PAPER_SHAPE = (8, 8)
_PAPER_BOX = ((0.3, 0.4), (0.5, 0.6))
_PAPER_FREQUENCIES = ((0.35, 0.51), (0.31, 0.59), (0.37, 0.57))
_PAPER_SAMPLES = 12
_PAPER_SUCCESS = 1e-5
# Draws of one tone before the tones placed so far are thrown away, and such fresh starts.
_DRAWS = 200
_STARTS = 50


@dataclass(frozen=True, eq=False)
class Scene:
    """A signal and its samples: `solve(scene.y, scene.Phi, scene.intervals)` looks for `scene.x`.

    Attributes
    ----------
    y : ndarray
        The grid: signal plus noise where observed, 0 elsewhere.
    Phi : ndarray
        The boolean mask of the observed samples.
    intervals
        The prior that the tones were drawn from.
    x, frequencies, amplitudes : ndarray
        The truth, without noise.
    decays : ndarray or None
        The true decays, of shape (r, d), where some were asked for.
    positions
        Where the samples lie, if not on a grid: pass them on to the solver.
    """

    y: np.ndarray
    Phi: np.ndarray
    intervals: Any
    x: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    decays: np.ndarray | None = None
    positions: Any = None

    def error(self, x: np.ndarray) -> float:
        """The relative error ‖x − truth‖ / ‖truth‖, or ‖x‖ where there are no tones."""
        signal = checks.numeric("x", x)
        if signal.shape != self.x.shape:
            raise bad_value(f"`x` has shape {signal.shape}; pass a signal on the scene's grid, {self.x.shape}")
        placed = ~np.isnan(self.x)
        return float(np.linalg.norm((signal - self.x)[placed]) / (np.linalg.norm(self.x[placed]) or 1.0))


@dataclass(frozen=True, eq=False)
class Transition:
    """`success[i, j]` is the share of trials recovered with `tones[i]` tones and `samples[j]` samples."""

    tones: np.ndarray
    samples: np.ndarray
    success: np.ndarray


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise marked(
            type(error)(
                f"`rng={checks.show(rng)}` is not a source of randomness; pass a Generator, an integer ≥ 0, or None"
            )
        ) from None


def _counts(name: str, values: Any) -> list[int]:
    if not np.iterable(values):
        raise bad_type(f"`{name}={checks.show(values)}` is not a sequence; pass a list or range of integers ≥ 1")
    return [checks.integer(name, value, 1) for value in values]


def _observe(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    intervals: Any,
    frequencies: np.ndarray,
    samples: int,
    noise: float,
    decays: np.ndarray | None = None,
    positions: Any = None,
) -> Scene:
    mask = np.zeros(shape, bool)
    mask.flat[rng.choice(mask.size, samples, replace=False)] = True
    amplitudes = np.exp(2j * np.pi * rng.random(len(frequencies)))
    x = synthesize(frequencies, amplitudes, shape, decays=decays, positions=positions)
    y = x * mask
    if noise:
        y[mask] += noise / math.sqrt(2) * rng.standard_normal(2 * samples).view(complex)
    return Scene(y, mask, intervals, x, frequencies, amplitudes, decays, positions)


def paper_example(rng: Any = None) -> Scene:
    """The paper's three tones on an 8×8 grid, with random phases and 12 random samples.

    Examples
    --------
    >>> import mdfs_admm
    >>> scene = paper_example(rng=1)
    >>> scene.error(mdfs_admm.solve(scene.y, scene.Phi, scene.intervals).x) < 1e-5
    True
    """
    frequencies = np.array(_PAPER_FREQUENCIES)
    return _observe(_generator(rng), _PAPER_SHAPE, list(_PAPER_BOX), frequencies, _PAPER_SAMPLES, 0.0)


def _setting(shape: Any, intervals: Any, positions: Any, fs: Any = 1.0) -> tuple[Shape, Shape, Prior]:
    """The shape of y, the number of bins in a period of each axis, and the prior."""
    if positions is None:
        grid = checks.grid_shape(shape)
        return grid, grid, read_prior(intervals, grid, fs)
    _, layout = read_places(positions, shape, fs)
    samples, prior = read_problem(np.ones(layout), None, intervals, None, fs, None, positions)
    return layout, samples.shape, prior


def _draw(rng: np.random.Generator, shape: Shape, prior: Prior, tones: int, separation: float) -> np.ndarray:
    for _ in range(_STARTS):
        placed = np.zeros((0, len(shape)))
        while len(placed) < tones:
            boxes = rng.integers(len(prior), size=_DRAWS)
            drawn = prior.report(
                prior.centre[boxes] + prior.width[boxes] * rng.uniform(-0.5, 0.5, (_DRAWS, len(shape))), boxes
            )
            apart = (bins_apart(drawn / prior.rates, placed / prior.rates, shape) >= separation).all(axis=1)
            if not apart.any():
                break
            placed = np.vstack([placed, drawn[apart.argmax()]])
        else:
            return placed
    raise bad_value(f"`separation={separation:g}` leaves no room for {tones} tones in the prior; lower one of them")


def random_problem(
    shape: Any = None,
    intervals: Any = None,
    *,
    tones: int,
    samples: int | None = None,
    noise: float = 0.0,
    separation: float = 0.0,
    rng: Any = None,
    decays: Any = None,
    positions: Any = None,
) -> Scene:
    """Tones of modulus one and random phase, uniform in the prior, seen at random points of a grid or of `positions`.

    Parameters
    ----------
    shape : int or tuple of int
    intervals : optional
        As in `solve`, in cycles per sample or per unit of position.
    tones : int
    samples : int, optional
        By default, the whole grid.
    noise : float
        The standard deviation of the complex Gaussian noise in each sample.
    separation : float
        Any two tones are at least this many bins apart on some axis.
    decays, positions : optional
        As in `synthesize`.

    Examples
    --------
    >>> scene = random_problem((16, 16), [(0.1, 0.3), None], tones=4, samples=50, rng=0)
    >>> scene.frequencies.shape, int(scene.Phi.sum())
    ((4, 2), 50)
    """
    (grid, bins, prior), generator = _setting(shape, intervals, positions), _generator(rng)
    count = math.prod(grid) if samples is None else checks.integer("samples", samples, 1)
    if count > math.prod(grid):
        raise bad_value(f"`samples={count}` is more than a grid of shape {grid} has; pass at most {math.prod(grid)}")
    spacing = checks.number("separation", separation, allow_zero=True)
    frequencies = _draw(generator, bins, prior, checks.integer("tones", tones, 0), spacing)
    sigma = checks.number("noise", noise, allow_zero=True)
    damping = None if decays is None else checks.decay_rows(decays, frequencies.shape)
    return _observe(generator, grid, intervals, frequencies, count, sigma, damping, positions)


def phase_transition(
    tones: Sequence[int],
    samples: Sequence[int],
    intervals: Any = _PAPER_BOX,
    *,
    trials: int = 50,
    method: str = "solve",
    shape: Any = _PAPER_SHAPE,
    truth: Any = _PAPER_BOX,
    rng: Any = None,
    executor: Executor | None = None,
    **options: Any,
) -> Transition:
    """How often noiseless tones come back with a relative error below 1e-5. The defaults are the paper's.

    Parameters
    ----------
    tones, samples : sequence of int
        The rows and the columns of the result.
    intervals : optional
        The prior that the solver is given; None for none.
    trials : int
        Problems per cell. Equal seeds give equal problems, whatever `intervals` and `method` are.
    method : {"solve", "estimate"}
    shape, truth
        The grid, and the prior that the tones are drawn from.
    executor, **options
        As in `solve_many`. With `positions` among them, the samples are drawn from those.

    Examples
    --------
    >>> phase_transition([1, 6], [8], trials=3, rng=0).success.tolist()
    [[1.0], [0.0]]
    """
    if method not in ("solve", "estimate"):
        raise bad_value(f"`method={checks.show(method)}` is unknown; pass 'solve' or 'estimate'")
    generator, repeats = _generator(rng), checks.integer("trials", trials, 1)
    rows, columns = _counts("tones", tones), _counts("samples", samples)
    positions = options.get("positions")
    shape = None if positions is not None and shape is _PAPER_SHAPE else shape
    _setting(shape, intervals, positions, options.get("fs", 1.0))  # fail before the trials, not in each
    scenes = [
        random_problem(shape, truth, tones=r, samples=m, rng=generator, positions=positions)
        for r in rows
        for m in columns
        for _ in range(repeats)
    ]
    run: Any = solve_many if method == "solve" else estimate_many
    with collect_warnings():  # failures are what is being counted
        results = run(
            [s.y for s in scenes], None, intervals, Phis=[s.Phi for s in scenes], executor=executor, **options
        )
    recovered = [scene.error(result.x) < _PAPER_SUCCESS for scene, result in zip(scenes, results, strict=True)]
    return Transition(
        np.array(rows),
        np.array(columns),
        np.reshape(recovered, (len(rows), len(columns), repeats)).mean(axis=2),
    )
