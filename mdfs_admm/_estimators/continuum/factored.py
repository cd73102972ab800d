"""The fit by dense algebra. Each group of axes has a spectrum, and C is diagonal in the groups' eigenvectors."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._estimators.continuum import factors
from mdfs_admm._estimators.continuum.candidates import Fading, Hypothesis, NodePowers
from mdfs_admm._estimators.continuum.factors import Group, product
from mdfs_admm._estimators.continuum.nodes import NodeGrid, by_band, outer
from mdfs_admm._estimators.continuum.spectrum import FLAT_START, START, TentSpectrum, along
from mdfs_admm._estimators.continuum.sums import Sites, chunks, squared

# A beta prior on the signal's share of the power, for where the samples cannot tell it from noise: nine tenths.
_FOR_SIGNAL, _FOR_NOISE = 3.0, 1 / 3
# The signal has at most this many times the samples' power, whatever it might explain by cancelling on them.
MOST_POWER = 4.0
# The noise is at least this share of the largest eigenvalue, which leaves the errors a few digits.
_FLOOR = 1e-13
# The error's variance is a difference, which is at least this share of the signal's power.
_LEAST_ERROR = 1e-15
# Steps that settle the two powers from a cold start. After that, two in a round keep up.
_FIRST_STEPS = 30
# More snapshots than this show no more of whether there are lines.
_MOST_LOOKS = 4


class _Factor:
    """A group's atoms, their powers, and the eigenpairs of the covariance that they make."""

    def __init__(self, group: Group, nodes: NodeGrid, atoms: np.ndarray, has_mean: bool) -> None:
        self.group, self.nodes, self.atoms = group, nodes, atoms
        # A real record's mean is as uncertain as the whole signal is strong.
        self._vague = nodes.at_zero() if has_mean else 0.0
        self.decompose(nodes.mass / nodes.mass.sum())

    def decompose(self, shape: np.ndarray) -> None:
        self.shape, self.powers = shape, (shape + self._vague).ravel()[self.nodes.active]
        scaled = self.atoms * np.sqrt(self.powers)
        values, vectors = np.linalg.eigh(scaled @ scaled.conj().T)
        self.values, self.rotation = np.maximum(values, np.finfo(float).epsneg * values[-1]), vectors.conj().T
        self.rotated = self.rotation @ self.atoms

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From the nodes in the prior to all combinations."""
        whole = np.zeros((self.nodes.mass.size, *values.shape[1:]), values.dtype)
        whole[self.nodes.active] = values
        return whole.reshape(*self.nodes.mass.shape, *values.shape[1:])

    def patterns(self) -> "_Patterns":
        frequencies = tuple(ruler.frequencies for ruler in self.nodes.rulers)
        coefficients = self.spread((self.rotated.conj() * self.powers).T)
        return _Patterns(self.group.axes, self.group.middle, frequencies, coefficients)


@dataclass(frozen=True, eq=False)
class _Patterns:
    """The covariance of the signal with each of a group's eigenvectors, as `coefficients` of the nodes."""

    axes: tuple[int, ...]
    middle: np.ndarray
    frequencies: tuple[np.ndarray, ...]
    coefficients: np.ndarray

    def places(self, places: Sites) -> Sites:
        return Sites(tuple(places.times[a] - m for a, m in zip(self.axes, self.middle, strict=True)), places.is_grid)

    def energies(self, places: Sites, columns: slice = slice(None)) -> np.ndarray:
        return squared(self.places(places).sums(self.frequencies, self.coefficients[..., columns]))


@dataclass(frozen=True, eq=False)
class _DensePosterior:
    """The signal is Σ `weights`·patterns, and its error has the variance `power` − Σ `gains`·|patterns|²."""

    patterns: list[_Patterns]
    weights: np.ndarray
    gains: np.ndarray
    power: float

    def __call__(self, places: Sites) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort([axis for own in self.patterns for axis in own.axes])
        frequencies = [f for own in self.patterns for f in own.frequencies]
        times = [t for own in self.patterns for t in own.places(places).times]
        flat = [own.coefficients.reshape(-1, own.coefficients.shape[-1]) for own in self.patterns]
        columns = along(flat, self.weights).reshape(*map(len, frequencies), -1).transpose(*order, -1)
        signal = Sites(tuple(times[i] for i in order), places.is_grid).sums([frequencies[i] for i in order], columns)
        if places.is_grid:
            known = self._on_grid(places).reshape([len(t) for t in times]).transpose(order).ravel()
        else:
            parts = chunks(places.size, sum(self.gains.shape) + self.gains[0].size)
            known = np.hstack([[], *(self._at_points(Sites(tuple(places.points(rows)), False)) for rows in parts)])
        return signal, np.maximum(self.power - known, _LEAST_ERROR * self.power)

    def _on_grid(self, places: Sites) -> np.ndarray:
        sizes = [own.places(places).size for own in self.patterns]
        largest = int(np.argmax(np.multiply(sizes, self.gains.shape)))
        gains = np.moveaxis(self.gains, largest, 0)
        known = np.zeros((sizes[largest], *gains.shape[1:]))
        for columns in chunks(len(gains), sizes[largest]):
            known += np.tensordot(self.patterns[largest].energies(places, columns), gains[columns], 1)
        others = [None if at == largest else own.energies(places) for at, own in enumerate(self.patterns)]
        return along(others, np.moveaxis(known, 0, largest))

    def _at_points(self, places: Sites) -> np.ndarray:
        known = np.tensordot(self.patterns[0].energies(places), self.gains, 1)
        for own in self.patterns[1:]:
            known = np.einsum("pk,pk...->p...", own.energies(places), known)
        return known


class Factored:
    """It starts with equal power in the prior. The signal's `power` and the noise's `variance` are always fitted."""

    def __init__(self, observed: Observed, groups: list[Group], values: np.ndarray, densities: list[float]) -> None:
        self._observed, self._count = observed, observed.size
        self._factors: list[_Factor] = []
        self._spectra: list[TentSpectrum] = []
        for axis, (group, per_bin) in enumerate(zip(groups, densities, strict=True)):
            nodes = by_band(observed, group.axes, per_bin)
            atoms, values = factors.reduced(group, nodes, observed, values.swapaxes(0, axis))
            values = values.swapaxes(0, axis)
            self._factors.append(_Factor(group, nodes, atoms, observed.has_mean))
        self._values = values
        self._beyond = (
            max(0.0, observed.energy - float(squared(values).sum())) if values.size < observed.values.size else 0.0
        )
        self._rotate()
        self._start(FLAT_START)
        self._balance(_FIRST_STEPS)

    @property
    def nodes(self) -> int:
        """Those whose powers are fitted."""
        return sum(len(factor.nodes.active) - 1 for factor in self._factors) + 1

    @property
    def is_split(self) -> bool:
        return len(self._factors) > 1

    def _start(self, share: float) -> None:
        self.power = share * self._observed.energy / self._observed.snapshots / self._eigenvalues.sum()
        self._set_variance((1 - share) * self._observed.energy / self._count)

    def _set_variance(self, variance: float) -> None:
        least, greatest = self._observed.variances
        largest = self.power * math.prod(factor.values[-1] for factor in self._factors)
        self.variance = max(min(variance, greatest), least, _FLOOR * largest)

    def _rotate(self) -> None:
        rotated = self._values
        for axis, factor in enumerate(self._factors):
            moved = rotated.swapaxes(0, axis)
            rotated = product(factor.rotation, moved.reshape(len(moved), -1)).reshape(moved.shape).swapaxes(0, axis)
        self._rotated, self._energies = rotated, squared(rotated).sum(axis=-1)
        self._eigenvalues = outer([factor.values for factor in self._factors])

    def _balance(self, steps: int) -> None:
        """The signal's power and the noise's, by MacKay's fixed point."""
        snapshots, eigenvalues, energies = self._observed.snapshots, self._eigenvalues.ravel(), self._energies.ravel()
        trace = snapshots * float(eigenvalues.sum())
        for _ in range(steps):
            inverse = 1 / (self.power * eigenvalues + self.variance)
            gains, weighted = self.power * eigenvalues * inverse, energies * inverse
            freedom = snapshots * float(gains.sum())
            share = self.power * trace / (self.power * trace + self.variance * self._count)
            for_signal, for_noise = _FOR_SIGNAL * (1 - share), _FOR_NOISE * share
            ratio = (float(weighted @ gains) + for_signal) / (freedom + for_noise)
            # A signal too faint to be seen is not known to be absent: it keeps the power that could hide.
            ratio = max(ratio, min(2.0, (2 * snapshots * float(gains @ gains)) ** -0.5))
            misfit = self._beyond + self.variance**2 * float(weighted @ inverse) + self.variance * for_noise
            self.power = min(self.power * ratio, MOST_POWER * self._observed.energy / trace)
            self._set_variance(misfit / (self._count - freedom + for_signal))

    def _slopes(self, axis: int) -> tuple[np.ndarray, np.ndarray, float]:
        """What is seen and expected at a group's nodes, and in how many looks: the other groups' eigenvectors."""
        factor, snapshots = self._factors[axis], self._observed.snapshots
        others = outer([np.ones(1)] + [other.values for other in self._factors if other is not factor]).ravel()
        inverse = 1 / (self.power * np.outer(factor.values, others) + self.variance)
        looks = np.moveaxis(self._rotated, axis, 0).reshape(len(factor.values), -1, snapshots)
        looks = (looks * (inverse * np.sqrt(others))[:, :, None]).reshape(len(looks), -1)
        if looks.shape[1] > 2 * len(looks):
            covariance = looks @ looks.conj().T
            seen = np.abs(np.einsum("kg,kg->g", factor.rotated.conj(), covariance @ factor.rotated))
        else:
            seen = squared(product(factor.rotated.conj().T, looks)).sum(axis=1)
        expected = snapshots * (inverse @ others) @ squared(factor.rotated)
        shares = others * (factor.values @ inverse)
        shares /= shares.sum()
        return factor.spread(seen), factor.spread(expected), snapshots / float(shares @ shares)

    def round(self) -> None:
        """Move each group's spectrum in turn."""
        if not self._spectra:
            fills = all(factor.nodes.fill(len(factor.atoms)) for factor in self._factors) and not self._beyond
            self._spectra = [TentSpectrum(factor.nodes, len(factor.atoms), fills) for factor in self._factors]
            self._start(START)
        for axis, (factor, spectrum) in enumerate(zip(self._factors, self._spectra, strict=True)):
            self.power *= spectrum.update(*self._slopes(axis), self.power)
            factor.decompose(spectrum.shape)
            self._rotate()
        self._balance(2)

    def _line_share(self, variances: np.ndarray, freedom: float) -> float:
        """A few lines make each spectrum sharp. More blur them, and are peaks that their product does not expect."""
        if not self._spectra:
            return 0.0
        sharpness = min(spectrum.sharpness for spectrum in self._spectra)
        if not self.is_split or 2 in self._eigenvalues.shape:
            return sharpness
        adjoints = [factor.rotated.conj().T for factor in self._factors]
        sums = along([None, *adjoints], np.moveaxis(self._rotated / variances[..., None], -1, 0)[:_MOST_LOOKS])
        ratios = squared(sums).mean(axis=0) / along([squared(own) for own in adjoints], 1 / variances)
        is_peak = ratios > 1 + math.log(ratios.size) / math.sqrt(len(sums))
        for axis, shift in itertools.product(range(ratios.ndim), (-1, 1)):
            is_peak &= ratios >= np.roll(ratios, shift, axis)
        if np.count_nonzero(is_peak) < 2:  # chance often gives one
            return sharpness
        return sharpness + self._observed.snapshots * float(ratios[is_peak].sum()) / freedom

    def candidate(self, name: str) -> Hypothesis:
        observed = self._observed
        for factor in self._factors:
            if (shape := factor.nodes.shared_among_aliases(factor.shape)) is not factor.shape:
                factor.decompose(shape)
                self._rotate()
        variances = self.power * self._eigenvalues + self.variance
        freedom = observed.snapshots * float(np.sum(self.power * self._eigenvalues / variances))
        parameters = sum(spectrum.parameters for spectrum in self._spectra)
        cost = observed.snapshots * np.log(variances).sum() + np.sum(self._energies / variances)
        cost += self._beyond / self.variance + (self._count - self._values.size) * math.log(self.variance)
        posterior = _DensePosterior(
            [factor.patterns() for factor in self._factors],
            self.power * self._rotated / variances[..., None],
            self.power**2 / variances,
            self.power * math.prod(factor.powers.sum() for factor in self._factors),
        )
        rulers = {axis: r for f in self._factors for axis, r in zip(f.group.axes, f.nodes.rulers, strict=True)}
        shapes = [self._factors[0].shape * self.power, *(factor.shape for factor in self._factors[1:])]
        surplus = (observed.energy - self._count * self.variance) / observed.snapshots / self.power
        ordered = [rulers[axis] for axis in sorted(rulers)]
        inflation, surplus = parameters / freedom, surplus / self._eigenvalues.sum()
        return Hypothesis(
            name,
            Fading(posterior, ordered, observed.sampling.shape, self.power, inflation, min(surplus, MOST_POWER)),
            self.variance,
            self._beyond + self.variance**2 * float(np.sum(self._energies / variances**2)),
            freedom,
            parameters,
            NodePowers(tuple((f.group.axes, f.nodes, shape) for f, shape in zip(self._factors, shapes, strict=True))),
            -float(cost) / (2 if observed.real else 1),
            self._line_share(variances, freedom),
            self.is_split,
        )


# The names in pickles of earlier releases.
_Posterior = _DensePosterior
