"""Easy scenes in every combination of sampling, noise and lines.

Each line stands 24 dB or more over the noise at its own frequency, and well apart from the others. So any line that is
missed or added is a fault, and no oracle is needed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.signal

from tests.independent import complex_normal, phases
from tests.scenes import Scene

# Noise through these filters is coloured along the first axis, and passes through Φ as clutter does.
FILTERS = {
    "red": lambda rng: scipy.signal.zpk2sos([0], [0.85], 0.5),
    "blue": lambda rng: scipy.signal.zpk2sos([0.9], [0], 0.7),
    "resonant": lambda rng: scipy.signal.zpk2sos([0, 0], 0.8 * np.exp([1j, -1j] * rng.uniform(0.6, 2.5, 1)), 0.5),
    "anti-alias": lambda rng: scipy.signal.butter(8, 0.8, output="sos"),
    "band-passed": lambda rng: scipy.signal.butter(4, [0.2, 0.6], "bandpass", output="sos"),
}
# The deviation of noise that is white, over the share of the first axis that has passed.
LEVELS = {
    "white": np.ones_like,
    "spikes": np.ones_like,
    "rounded": np.ones_like,
    "fading": lambda share: np.exp(-3 * share),
    "swelling": lambda share: 0.3 + np.sin(np.pi * share) ** 2,
}
FACTORS = {
    "samples": [
        "series",
        "gaps",
        "stretch missing",
        "symbols",
        "plane",
        "rows",
        "holes",
        "cube",
        "times",
        "points",
        "matrix",
    ],
    "data": ["complex", "real"],
    "snapshots": [1, 1, 1, 8, 100],
    "lines": ["none", "few", "few", "many"],
    "range": [10, 40, 70],
    "shape": ["steady", "steady", "decaying"],
    "noise": ["white", "white", *LEVELS, *FILTERS],
    "prior": ["wide", "narrow", "none"],
}
LEAST_DECIBELS = 24


def factors_of(seed):
    """A combination that cannot be has the nearest that can."""
    rng = np.random.default_rng([0, seed])
    factors = {name: levels[rng.integers(len(levels))] for name, levels in FACTORS.items()}
    if factors["samples"] == "symbols":
        factors["data"] = "complex"
    if factors["samples"] in ("times", "points") and factors["prior"] == "none":
        factors["prior"] = "wide"
    if factors["samples"] in ("symbols", "matrix") and factors["noise"] == "rounded":
        factors["noise"] = "white"
    return factors


def _normal(rng, shape, real):
    return rng.standard_normal(shape) if real else complex_normal(rng, shape)


@dataclass
class Sampler:
    """The `kept` points of a grid lie at `places`, and are seen through `symbols` or a `matrix`."""

    shape: tuple
    kept: np.ndarray
    places: np.ndarray
    is_uneven: bool
    symbols: np.ndarray | None = None
    matrix: np.ndarray | None = None

    @property
    def count(self):
        return len(self.places if self.matrix is None else self.matrix)

    def __call__(self, signal):
        if self.matrix is not None:
            return self.matrix @ signal
        return signal if self.symbols is None else self.symbols.reshape(-1, 1) * signal

    def arguments(self, y):
        """For values with a column per snapshot."""
        arguments = {"positions": self.places} if self.is_uneven else {"Phi": self.matrix}
        if not self.is_uneven and self.matrix is None:
            grid = np.full((*self.shape, y.shape[1]), np.nan, y.dtype)
            grid[self.kept] = y
            y, arguments = grid, {"Phi": self.symbols}
        return arguments | ({"y": y, "snapshot_axis": -1} if y.shape[-1] > 1 else {"y": y[..., 0]})


def _sampler(rng, kind, snapshots, real):
    is_small = snapshots > 1 or kind == "matrix"
    if kind == "cube":
        sides = [(32, 33), (4, 5), (6, 7)] if is_small else [(32, 64), (4, 12), (12, 48)]
    elif kind in ("symbols", "plane", "rows", "holes", "points"):
        sides = [(32, 64), (8, 16)] if is_small else [(32, 128), (8, 64)]
    else:
        sides = [(48 if kind == "series" else 128, 256 if is_small else 4096)]
    shape = tuple(int(np.exp(rng.uniform(*np.log(side)) + 1e-9)) for side in sides)
    kept, is_uneven = np.ones(shape, bool), kind in ("times", "points")
    if is_uneven or kind in ("gaps", "holes"):
        kept = rng.random(shape) < 0.5
    elif kind == "rows":
        kept[1:][rng.random(shape[0] - 1) < 0.4] = False
    elif kind == "stretch missing":
        kept[shape[0] // 3 : shape[0] // 2] = False
    places = np.argwhere(kept) + (rng.uniform(-0.3, 0.3, (kept.sum(), len(shape))) if is_uneven else 0)
    sampler = Sampler(shape, kept, places, is_uneven)
    if kind == "symbols":
        sampler.symbols = rng.choice([-3, -1, 1, 3], (*shape, 2)) @ [1, 1j] / np.sqrt(10)
    if kind == "matrix":
        sampler.matrix = _normal(rng, (shape[0] // 2, shape[0]), real) / np.sqrt(shape[0])
    return sampler


def _noise(rng, sampler, kind, real):
    """Gives a function that draws so many columns of it."""
    sections = FILTERS[kind](rng) if kind in FILTERS else None

    def draw(columns):
        white = _normal(rng, (sampler.count, columns), real)
        if sections is not None:
            drive = _normal(rng, (100 + sampler.shape[0], *sampler.shape[1:], columns), real)
            return sampler(scipy.signal.sosfilt(sections, drive, axis=0)[100:][sampler.kept]) + 0.03 * white
        shares = sampler.places[:, 0] / sampler.shape[0] if sampler.matrix is None else np.linspace(0, 1, len(white))
        if kind == "spikes":
            white = np.where(rng.random(white.shape) < 0.01, 20 * white, white)
        return LEVELS[kind](shares)[:, None] * white

    return draw


def _spaced(rng, count, box, gaps):
    """Up to so many frequencies in the box, each a gap from the others on some axis."""
    found = np.zeros((0, len(gaps)))
    for place in rng.uniform(*box, (30 * count, len(gaps))):
        if len(found) < count and (np.abs((found - place + 0.5) % 1 - 0.5) >= gaps).any(axis=1).all():
            found = np.vstack([found, place])
    return found


def scene(seed):
    factors, rng = factors_of(seed), np.random.default_rng([1, seed])
    real, snapshots, is_decaying = factors["data"] == "real", factors["snapshots"], factors["shape"] == "decaying"
    sampler = _sampler(rng, factors["samples"], snapshots, real)
    lengths, noise = np.array(sampler.shape), _noise(rng, sampler, factors["noise"], real)

    box = np.outer([-0.45, 0.45], np.ones(len(lengths)))
    box[:, 0] = rng.uniform(0.04, 0.15) + np.array([0, 0.16]) if factors["prior"] == "narrow" else (0.04, 0.46)
    gaps = (3 if is_decaying else 1.5) / lengths
    room = max(1, int(min(np.prod(np.maximum(np.ptp(box, axis=0) / gaps, 1)) / 4, sampler.count / 24, 150)))
    count = {"none": 0, "few": min(rng.integers(1, 5), 2 * room), "many": room}[factors["lines"]]
    frequencies = due = _spaced(rng, count, box + np.outer([0.3, -0.3], 1 / lengths), gaps)
    if factors["prior"] == "narrow":  # and one line outside it
        frequencies = np.vstack([due, np.r_[rng.uniform(box[1, 0] + 3 / lengths[0], 0.46), np.zeros(len(lengths) - 1)]])

    decays = rng.uniform(0.5, 3, frequencies.shape) / lengths if is_decaying else np.zeros(frequencies.shape)
    decays[rng.random(len(decays)) < 0.4] = 0
    atoms = sampler(np.exp(sampler.places @ (2j * np.pi * frequencies - decays).T))
    atoms /= np.linalg.norm(atoms, axis=0)
    floors = np.mean(np.abs(atoms.conj().T @ noise(32)) ** 2, axis=1)
    sizes = np.sqrt(floors * 10 ** ((LEAST_DECIBELS + rng.uniform(0, factors["range"], len(floors))) / 10))
    turns = complex_normal(rng, (len(sizes), snapshots)) if snapshots > 1 else phases(rng, len(sizes))[:, None]
    x = atoms @ (sizes[:, None] * turns)
    y = (2 * x.real if real else x) + noise(snapshots)
    if factors["noise"] == "rounded":
        y = np.round(y + 1e5 if real else y)
    prior = [(-0.5, 0.5)] * len(lengths) if factors["prior"] == "none" else box.T.tolist()
    return Scene(sampler.arguments(y) | {"intervals": prior}, due, 0.5 / lengths)
