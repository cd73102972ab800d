"""A wideband radar's cube: a grid whose other axes stretch with the frequency sent at each fast sample.

The rows are picks from (samples, antennas, rounds). A line has a frequency along the samples, one for each direction in
which the antennas spread, and one along the rounds. Only the first has a period. For one fast sample an atom is a
product of two short tables, so all that the search needs is a small matrix product for each: the keystone transform
(Perry, DiPietro and Fante, 1999).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks, Points
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._engine.geometry.base import Density, Nodes, Product, RowAxis, Spectrum, Twins
from mdfs_admm._engine.geometry.samples import SCAN_BYTES, Sampled

# Tables are made for this many lines at a time.
_LINES = 64
# No frequency without a period gets nearer to ½, so that none wraps.
_EDGE = 0.45
# A twin keeps at least this share of a line's power: in the antennas' pattern, and in all. Only so many are kept.
_LOBE, _TWIN, _MOST_TWINS = 0.45, 0.05, 32
# A lobe with this share of the highest one's power is the same lobe, a period of the pattern away.
_TIED = 0.9
# The antennas' pattern is searched at this many points a bin, and a twin's place then takes so many steps of that size.
_PATTERN, _TWIN_STEPS, _TWIN_STEP = 4, 3, 0.2


@dataclass(frozen=True, eq=False)
class Aperture:
    """At sample n, antenna a and round m, a line's phase in turns is

        f₀·samples[n] + stretch[n]·(f·antennas[:, a] + f₋₁·(rounds[m] + turns[a] + lags[n])).

    All count from their middles. No cosine of a direction is beyond `horizon`. A scan covers at least so many
    `periods` of f₋₁.
    """

    stretch: np.ndarray
    antennas: np.ndarray
    rounds: np.ndarray
    turns: np.ndarray
    lags: np.ndarray
    horizon: float
    periods: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.stretch), len(self.turns), len(self.rounds)

    @property
    def samples(self) -> np.ndarray:
        return np.arange(len(self.stretch)) - (len(self.stretch) - 1) / 2

    @property
    def pace(self) -> float:
        """From one round to the next."""
        return float(self.rounds[1] - self.rounds[0])

    def sampling(self, picks: Picks) -> Points:
        """At the places that the samples have without the stretch. A bin is that of an even axis of the same spread."""
        spreads = np.maximum(np.rint(math.sqrt(12) * self.antennas.std(axis=1)), 2).astype(int)
        shape = (len(self.stretch), *spreads.tolist(), round(self.pace * len(self.rounds)))
        times = self.samples[:, None, None], *self.antennas[:, :, None], self.rounds
        places = [np.broadcast_to(own + (n - 1) / 2, self.shape).ravel() for own, n in zip(times, shape, strict=True)]
        return Points(shape, (False, *[True] * (len(shape) - 1)), np.array(places), picks.indices, picks.weights)


@kernel
def _geometric(firsts: np.ndarray, ratios: np.ndarray, count: int) -> np.ndarray:
    """firsts·ratiosᵏ, with k on a new middle axis."""
    terms = np.empty((firsts.shape[0], count, firsts.shape[1]), np.complex128)
    for row in range(len(terms)):
        for column in range(firsts.shape[1]):
            terms[row, 0, column] = firsts[row, column]
        for k in range(1, count):
            for column in range(firsts.shape[1]):
                terms[row, k, column] = terms[row, k - 1, column] * ratios[row, column]
    return terms


def _turned(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns)


def _single(turns: np.ndarray) -> np.ndarray:
    """The same in single precision, which is many times quicker."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


class Stretched(Sampled):
    """The problem's sampling is the aperture's. Lines are plain and steady."""

    has_bends, has_alike_ends = False, True

    def __init__(self, problem: Problem, real: bool, aperture: Aperture) -> None:
        super().__init__(problem, real)
        assert isinstance(problem.sampling, Points)
        self.aperture = aperture
        self._picks = Picks(aperture.shape, problem.sampling.indices)
        times = [np.arange(float(n)) for n in aperture.shape[:2]] + [aperture.rounds + (self.lengths[-1] - 1) / 2]
        self.product = Product(self._picks, times, [0, None, len(self.lengths) - 1], slice(None))
        self._latest: tuple[bytes, tuple[np.ndarray, np.ndarray]] | None = None

    def _tables(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their product is the atoms: (samples, antennas, lines) and (samples, rounds, lines)."""
        if self._latest is not None and self._latest[0] == frequencies.tobytes():
            return self._latest[1]
        aperture, dopplers = self.aperture, frequencies[:, -1]
        stretch, (samples, antennas, rounds) = aperture.stretch, aperture.shape
        across = (aperture.antennas.T @ frequencies[:, 1:-1].T + np.outer(aperture.turns, dopplers)).reshape(1, -1)
        first = _geometric(_turned(stretch[0] * across), _turned((stretch[1] - stretch[0]) * across), samples)
        starts = np.outer(aperture.samples, frequencies[:, 0])
        starts += np.outer(stretch * (aperture.lags + aperture.rounds[0]), dopplers)
        second = _geometric(_turned(starts), _turned(np.outer(stretch * aperture.pace, dopplers)), rounds)
        self._latest = frequencies.tobytes(), (first.reshape(samples, antennas, -1), second)
        return self._latest[1]

    def _by_chunks(self, model: Model) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        for start in range(0, len(model), _LINES):
            rows = slice(start, start + _LINES)
            yield rows, *self._tables(model.frequencies[rows])

    @cached_property
    def _slopes(self) -> np.ndarray:
        """What each frequency multiplies, in each row."""
        aperture, stretch = self.aperture, self.aperture.stretch[:, None, None]
        slow = aperture.lags[:, None, None] + aperture.turns[:, None] + aperture.rounds
        terms = aperture.samples[:, None, None], *(stretch * own[:, None] for own in aperture.antennas), stretch * slow
        return np.array([np.broadcast_to(own, aperture.shape).ravel()[self._picks.indices] for own in terms])

    def _jets(self, model: Model, terms: int) -> np.ndarray:
        jets = np.empty((1 + terms, len(model), self.count), complex)
        for rows, across, along in self._by_chunks(model):
            whole = across.transpose(2, 0, 1)[..., None] * np.ascontiguousarray(along.transpose(2, 0, 1))[:, :, None]
            jets[0, rows] = self._picks.apply(whole.reshape(len(whole), -1).T).T
        if terms:
            np.multiply(2j * np.pi * self._slopes[:, None], jets[0], out=jets[1:])
        return jets

    def signal(self, model: Model, amplitudes: np.ndarray) -> np.ndarray:
        cube = np.zeros(self.aperture.shape, complex)
        for rows, across, along in self._by_chunks(model):
            cube += (across * amplitudes[rows, 0]) @ along.transpose(0, 2, 1)
        signal = self.problem.sampling.apply(cube.reshape(-1, 1))
        return signal + signal.conj() if self.real else signal

    def _cube(self, rows: np.ndarray) -> np.ndarray:
        return self.problem.sampling.adjoint(rows).reshape(self.aperture.shape)

    def correlate(self, model: Model, rows: np.ndarray) -> np.ndarray:
        aperture, antennas = self.aperture, len(self.aperture.turns)
        cube = self._cube(rows).conj()
        both = np.concatenate([cube, cube * aperture.rounds], axis=1)
        factors = np.vstack([np.ones(antennas), aperture.antennas, aperture.turns])
        products = np.empty((1 + model.dimensions, len(model)), complex)
        for own, across, along in self._by_chunks(model):
            sums = (both @ along).reshape(len(cube), 2, antennas, -1) * across[:, None]
            moments = factors @ sums[:, 0]
            moments[:, -1] += sums[:, 1].sum(axis=1) + aperture.lags[:, None] * moments[:, 0]
            products[0, own], products[1, own] = moments[:, 0].sum(axis=0), aperture.samples @ moments[:, 0]
            products[2:, own] = np.tensordot(aperture.stretch, moments[:, 1:], 1)
        products[1:] *= 2j * np.pi
        return products.conj()[:, :, None]

    @cached_property
    def nodes(self) -> list[np.ndarray]:
        """All directions; and the prior's speeds, or the aperture's periods of them if that is more."""
        prior, half = self.problem.prior, self.aperture.periods / 2 / self.aperture.pace
        low, high = prior.lower[:, -1].min(), prior.upper[:, -1].max()
        if self.real:
            low, high = min(low, -high), max(high, -low)
        middle = (low + high) / 2
        ends = [(-self.aperture.horizon, self.aperture.horizon)] * len(self.aperture.antennas)
        ends.append((min(low, middle - half), max(high, middle + half)))
        nodes = [scipy.fft.fftfreq(2 * scipy.fft.next_fast_len(len(self.aperture.stretch)))]
        for (first, last), length in zip(ends, self.lengths[1:], strict=True):
            count = 2 * scipy.fft.next_fast_len(math.ceil((last - first - ROUNDING) * length))
            nodes.append((first + last) / 2 + (np.arange(count) - (count - 1) / 2) / (2 * length))
        return nodes

    @property
    def scan_bytes(self) -> float:
        return SCAN_BYTES * math.prod(map(len, self.nodes))

    @cached_property
    def _chirps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bluestein's, for each sample's transform along the rounds. The last also undoes the turns and the lags."""
        aperture, nodes = self.aperture, self.nodes[-1]
        stretch, rounds, cells = aperture.stretch[:, None], np.arange(len(aperture.rounds)), np.arange(len(nodes))
        rates = stretch * aperture.pace * (nodes[1] - nodes[0]) / 2
        size = scipy.fft.next_fast_len(len(rounds) + len(cells) - 1)
        gaps = np.where(np.arange(size) < len(cells), np.arange(size), size - np.arange(size))
        before = _single(-stretch * nodes[0] * aperture.pace * rounds - rates * rounds**2)
        starts = stretch * (aperture.lags[:, None] + aperture.turns + aperture.rounds[0])
        after = _single(-starts[:, :, None] * nodes - (rates * cells**2)[:, None])
        return before[:, None], scipy.fft.fft(_single(rates * gaps**2))[:, None], after

    def _phases(self, nodes: list[np.ndarray]) -> np.ndarray:
        """In turns, with a row for each combination of these cosines and a column per antenna."""
        cosines = np.reshape(np.meshgrid(*nodes, indexing="ij"), (len(nodes), math.prod(map(len, nodes))))
        return np.asarray(cosines.T @ self.aperture.antennas)

    @cached_property
    def _beams(self) -> np.ndarray:
        return _single(-self.aperture.stretch[:, None, None] * self._phases(self.nodes[1:-1]))

    def scan(self, rows: np.ndarray, like: Model | None = None) -> Spectrum:
        (before, chirps, after), sizes = self._chirps, [len(nodes) for nodes in self.nodes]
        scale = float(np.abs(rows[:: 1 + len(rows) // 1000]).max()) or 1.0
        cube = np.multiply(self._cube(rows), 1 / scale, dtype=np.complex64) * before
        cube = scipy.fft.ifft(scipy.fft.fft(cube, chirps.shape[2]) * chirps, overwrite_x=True)[..., : sizes[-1]]
        power = np.abs(scipy.fft.fft(self._beams @ (cube * after), sizes[0], axis=0))
        power *= power * (scale**2 / self.count)
        return Spectrum(
            self.nodes, power.reshape(sizes), (True, *[False] * (len(sizes) - 1)), False, 1 / self.aperture.pace
        )

    def climb(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The prior's points nearest to the highest nodes within a step of it."""
        spectrum, prior = self.scan(rows), self.problem.prior
        highest = []
        for centre, width in zip(prior.centre, prior.width, strict=True):
            gaps = (np.abs(wrap(nodes - own)) for nodes, own in zip(spectrum.nodes, centre, strict=True))
            near = [
                np.flatnonzero(gap <= reach) for gap, reach in zip(gaps, (width + 1 / self.lengths) / 2, strict=True)
            ]
            power = spectrum.power[np.ix_(*near)]
            top = np.unravel_index(power.argmax(), power.shape)
            highest.append([nodes[own[at]] for nodes, own, at in zip(spectrum.nodes, near, top, strict=True)])
        return prior.nearest(np.array(highest))[:2]

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = np.array([np.inf, *(self.aperture.horizon + 0.5 / self.lengths[1:-1]), _EDGE])
        return np.minimum(-free, frequencies), np.maximum(free, frequencies)

    @property
    def extent(self) -> np.ndarray:
        return np.array([len(nodes) // 2 for nodes in self.nodes])

    @cached_property
    def axes(self) -> list[RowAxis]:  # type: ignore[override]
        (samples, _, rounds), shape = self._picks.coordinates, self.aperture.shape
        return [
            RowAxis(0, samples.astype(float), shape[0]),
            RowAxis(len(self.lengths) - 1, rounds.astype(float), shape[2]),
        ]

    def densities(self, gains: np.ndarray | None) -> tuple[list[Density | Nodes], float]:
        gains = self._powers(gains)
        aperture, total = self.aperture, self.count if gains is None else float(gains.sum())
        times = aperture.samples[None], aperture.antennas, aperture.rounds[None]
        sides = zip(times, self._picks.coordinates, aperture.shape, strict=True)
        return [Nodes(own, np.bincount(index, gains, length) / total) for own, index, length in sides], total

    def _marginal(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The times on one axis, and their shares."""
        nodes = [own for own in self.plain_densities[0] if isinstance(own, Nodes)]
        return [(times, own.shares) for own in nodes for times in own.times][axis]

    def likeness(self, axis: int, step: float, count: int, gains: np.ndarray | None = None) -> np.ndarray:
        times, shares = self._marginal(axis)
        return np.asarray(np.abs(_turned(np.outer(np.arange(count) * step, times)) @ shares) ** 2)

    def _lobes(self, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """The peaks of the antennas' pattern for a speed that is off by so many periods: their places and powers."""
        aperture, doppler = self.aperture, periods / self.aperture.pace
        cosines, powers = np.zeros((1, 0)), np.ones(1)
        if len(aperture.antennas):
            steps = 1 / (_PATTERN * self.lengths[1:-1])
            halves = np.ceil(2 * aperture.horizon / steps).astype(int) + 1
            nodes = [np.arange(-half, half + 1) * step for half, step in zip(halves, steps, strict=True)]
            sums = _single(self._phases(nodes) + doppler * aperture.turns) @ self._marginal(1)[1]
            pattern = np.abs(sums).reshape(2 * halves + 1) ** 2
            tops = np.nonzero(pattern >= maximum_filter(pattern, 3, mode="constant", cval=np.inf))
            cosines, powers = np.array([own[top] for own, top in zip(nodes, tops, strict=True)]).T, pattern[tops]
        shift = np.full((len(cosines), 1), -doppler * (aperture.lags[1] - aperture.lags[0]))
        return np.hstack([shift, cosines, np.full(shift.shape, doppler)]), powers

    @cached_property
    def _all_lobes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For every period that the scan holds, and one more. Also which are twins: the highest of each period is."""
        most = math.ceil(np.ptp(self.nodes[-1]) * self.aperture.pace) + 1
        offsets, powers = zip(*map(self._lobes, range(-most, most + 1)), strict=True)
        are_twins = [own > min(_LOBE, _TIED * own.max()) for own in powers]
        return np.concatenate(offsets), np.concatenate(powers), np.concatenate(are_twins)

    @cached_property
    def twins(self) -> Twins:  # type: ignore[override]
        """A speed that is off by whole periods, a grating lobe, or both."""
        offsets, powers, is_twin = self._all_lobes
        is_twin = is_twin & ((np.abs(offsets) * self.lengths).max(axis=1) > 1)
        offsets = offsets[is_twin][np.argsort(-powers[is_twin], kind="stable")][: 4 * _MOST_TWINS]
        line = self.problem.sampling.apply(np.ones((self.problem.sampling.size, 1), complex))
        spreads = [shares @ times**2 for times, shares in map(self._marginal, range(len(self.lengths)))]
        for step in range(_TWIN_STEPS + 1):
            products = self.correlate(Model.of(offsets, np.zeros(len(offsets), np.intp)), line)[:, :, 0]
            if step < _TWIN_STEPS:
                steps = (products[1:] / (products[0] + TINY)).real.T / ((2 * np.pi) ** 2 * np.array(spreads) + TINY)
                offsets = offsets + np.clip(steps * self.lengths, -_TWIN_STEP, _TWIN_STEP) / self.lengths
        overlaps = products[0] / self.plain_densities[1]
        kept = np.argsort(-np.abs(overlaps), kind="stable")[:_MOST_TWINS]
        kept = kept[np.abs(overlaps[kept]) ** 2 > _TWIN]
        return Twins(offsets[kept], overlaps[kept])

    @cached_property
    def side_lobes(self) -> np.ndarray:
        """Those of the antennas that are no twins, and of rounds or samples that are missing."""
        lobes = np.zeros(len(self.lengths) + 1)
        _, powers, are_twins = self._all_lobes
        lobes[1:-2] = math.sqrt(powers[~are_twins].max(initial=0))
        for axis, count in (0, len(self.aperture.stretch)), (len(self.lengths) - 1, len(self.aperture.rounds)):
            lobes[axis] = math.sqrt(self.likeness(axis, 1 / self.lengths[axis], count // 2 + 1)[1:].max())
        if self._gains is not None or not self._picks.is_whole:
            squares = np.abs(self._cube(self.problem.sampling.apply(np.ones((self._picks.size, 1)))))
            lobes[-1] = math.sqrt(math.log(squares.size) / squares[:, 0].size) * squares.std() / squares.mean()
        return lobes
