"""The fit of a large problem, with one joint spectrum.

What dense algebra gets from C⁻¹ comes from probes here: signals and noise drawn from the model itself, and
reconstructed beside the record.
"""

import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.sampling import Matrix
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.continuum.candidates import Fading, Hypothesis, NodePowers
from mdfs_admm._estimators.continuum.conjugate import System, inner
from mdfs_admm._estimators.continuum.factored import MOST_POWER
from mdfs_admm._estimators.continuum.gram import Cancelled, Gram, Mixed, Toeplitz
from mdfs_admm._estimators.continuum.nodes import NodeGrid, on_lattice
from mdfs_admm._estimators.continuum.spectrum import FLAT_START, START, TentSpectrum, along, packed, within
from mdfs_admm._estimators.continuum.sums import TINY, Sites, chunks, squared

# Probes during the fit, and the bins over which what they show is averaged.
PROBES, _SMOOTHING = 3, 6
# Probes for the errors, which are then right to 9% at each entry; half as many past this number of nodes.
DRAWS, _MANY_NODES = 32, 100_000
# The solver's error over the noise that the signal takes up, and its most steps: in a round, and at the end.
_ROUGH, _FINE = (1e-2, 60), (1e-3, 300)
# The noise is at least this share of the largest eigenvalue: the misfit is a difference of energies.
_FLOOR = 1e-11
# On noiseless samples, an error of this share of their energy counts as converged.
_NEGLIGIBLE = 1e-8
# Rounds with equal power end once it and the noise change by less than this factor.
_FLAT_ROUNDS, _SETTLED = 12, 1.1
# In a round the noise's variance falls to no less than this share.
_STEEPEST = 1e-3
# Probes for the errors that are solved for together.
AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class _DrawnPosterior:
    """The nodes' coefficients: of the signal, and of `draws` of its error."""

    frequencies: list[np.ndarray]
    coefficients: np.ndarray
    draws: np.ndarray

    def __call__(self, places: Sites) -> tuple[np.ndarray, np.ndarray]:
        count, total = self.draws.shape[-1], np.zeros(places.size)
        for columns in chunks(count, places.size):
            total += squared(places.sums(self.frequencies, self.draws[..., columns].astype(complex))).sum(axis=1)
        return places.sums(self.frequencies, self.coefficients), total / count


def _smoother(nodes: NodeGrid, bins: float) -> list[object]:
    return [packed(*within(ruler, bins), (len(ruler), len(ruler))) for ruler in nodes.rulers]


class Iterative:
    """It starts with equal power in the prior."""

    def __init__(self, observed: Observed, clock: Clock) -> None:
        self._observed, self._clock, self._rng = observed, clock, np.random.default_rng(0)
        self._nodes = nodes = on_lattice(observed)
        sampling = observed.sampling
        self._gram: Gram = Mixed(sampling, nodes) if isinstance(sampling, Matrix) else Toeplitz(sampling, nodes)
        self._passed = np.ones(())
        if observed.canceller is not None:
            self._gram = Cancelled(self._gram, observed, nodes)
            self._passed = self._gram.passed()
        self._sums = self._gram.adjoint(observed.values)
        self._probes = self._draw(PROBES)
        self._near, self._around = _smoother(nodes, 1), _smoother(nodes, _SMOOTHING)
        self._vague = nodes.at_zero() if observed.has_mean else 0.0
        self._spectrum = TentSpectrum(nodes, observed.count, nodes.fill(observed.count))
        self._shape = nodes.mass / nodes.mass.sum()
        self._is_flat = True
        self._start(FLAT_START)
        for number in range(_FLAT_ROUNDS):
            before = np.array([self.variance, self.power])
            seen, expected = self._slopes()
            self._set_power(self.power * float(np.vdot(self._shape, seen) / np.vdot(self._shape, expected)))
            change = np.abs(np.log([self.variance, self.power] / before)).max()
            if clock.expired or (number > 1 and change < math.log(_SETTLED)):
                break
        self.is_in_doubt = self._spectrum.is_in_doubt(seen, expected, 1 / (1 / observed.snapshots + 1 / PROBES))

    def _start(self, share: float) -> None:
        observed = self._observed
        self.power = share * observed.energy / observed.snapshots / self._gram.energy
        self.variance = float(np.clip((1 - share) * observed.energy / observed.size, *observed.variances))
        self._freedom = min(self._nodes.mass.sum(), observed.count)
        self._coefficients: np.ndarray | None = None
        self._last = self._shape

    def _set_power(self, power: float) -> None:
        """No less than could hide in the noise."""
        observed = self._observed
        concentration = float(np.vdot(self._shape, along(self._near, self._shape)))
        hidden = self.variance / self._gram.energy / math.sqrt(2 * observed.snapshots * concentration)
        self.power = min(max(power, hidden), MOST_POWER * observed.energy / observed.snapshots / self._gram.energy)

    def _draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients of modulus one, and Bᴴn for noise of modulus one."""
        shapes = (*self._nodes.mass.shape, count), (self._observed.sampling.count, count)
        signal, noise = (np.array([1, 1j, -1, -1j])[self._rng.integers(4, size=shape)] for shape in shapes)
        return signal, self._gram.adjoint(self._observed.cancelled(noise))

    def _system(self) -> tuple[System, np.ndarray, np.ndarray]:
        powers = self.power * (self._shape + self._vague)
        levels = along(self._near, powers)
        self.variance = max(self.variance, _FLOOR * self._gram.energy * levels.max())
        return System(self._gram, powers, levels, self.variance), powers, levels

    def _misfit(self, coefficients: np.ndarray) -> float:
        explained = inner(coefficients, 2 * self._sums - self._gram(coefficients)).sum()
        return max(0.0, self._observed.energy - float(explained))

    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """What is seen and expected at the nodes. On the way, the noise is fitted by the probes' misfit."""
        observed, snapshots = self._observed, self._observed.snapshots
        system, powers, levels = self._system()
        signals, noises = system.roots * self._probes[0], math.sqrt(self.variance) * self._probes[1]
        sums = np.concatenate([self._sums, self._gram(signals) + noises], axis=-1)
        start = self._coefficients
        if start is not None:
            start = start * np.minimum(1, powers / np.maximum(self._last, TINY))[..., None]
        error = _ROUGH[0] * self.variance * max(self._freedom, 1)
        found, correction, _ = system.solve(sums, start, error, _ROUGH[1], self._clock)
        self._coefficients, self._last = found, powers
        slopes = squared((found + correction) / np.where(powers > 0, powers, 1)[..., None])
        # What is expected is about one over the level of signal and noise, so their product is smooth.
        heights, held = levels + self.variance / (self._gram.energy * self._passed), powers > 0
        smooth = along(self._around, slopes[..., snapshots:].mean(axis=-1) * heights)
        expected = held * smooth / np.maximum(along(self._around, held.astype(float)), 1) / heights
        self._freedom = float(np.vdot(powers, expected))
        missed = signals - found[..., snapshots:]
        usual = inner(missed, self._gram(missed) + 2 * noises).mean() + self.variance * observed.count
        ratio = self._misfit(found[..., :snapshots]) / snapshots / max(usual, _STEEPEST * self.variance)
        self.variance = float(np.clip(self.variance * max(ratio, _STEEPEST), *observed.variances))
        self.variance = max(self.variance, _FLOOR * self._gram.energy * levels.max())
        return slopes[..., :snapshots].sum(axis=-1), snapshots * expected

    def round(self) -> None:
        if self._is_flat:
            self._is_flat, self._shape = False, self._spectrum.shape
            self._start(START)
        seen, expected = self._slopes()
        before = self._shape
        self._spectrum.update(seen, expected, self._observed.snapshots, self.power)
        self._shape = self._spectrum.shape
        self._set_power(self.power * float(np.vdot(before, seen) / np.vdot(before, expected)))

    def candidate(self, name: str) -> Hypothesis:
        observed, nodes = self._observed, self._nodes
        self._shape = nodes.shared_among_aliases(self._shape)
        system, _, _ = self._system()
        error = self.variance * max(self._freedom, 1)
        coefficients, _, left = system.solve(self._sums, None, _FINE[0] * error, _FINE[1], self._clock)
        draws: list[np.ndarray] = []
        for _ in range(0, DRAWS // 2 if nodes.mass.size > _MANY_NODES else DRAWS, AT_ONCE):
            signals, noises = self._draw(AT_ONCE)
            signals *= system.roots
            sums = self._gram(signals) + math.sqrt(self.variance) * noises
            found = system.solve(sums, None, _ROUGH[0] * error, _FINE[1], self._clock).coefficients
            draws.append((signals - found).astype(np.complex64))
            if self._clock.expired:
                break
        posterior = _DrawnPosterior(
            [ruler.frequencies for ruler in nodes.rulers], coefficients, np.concatenate(draws, -1)
        )
        freedom, parameters = observed.snapshots * self._freedom, self._spectrum.parameters
        shown = (observed.energy - observed.size * self.variance) / observed.snapshots / self._gram.energy
        surplus = min(shown / self.power, MOST_POWER)
        return Hypothesis(
            name,
            Fading(posterior, nodes.rulers, observed.sampling.shape, self.power, parameters / freedom, surplus),
            self.variance,
            self._misfit(coefficients),
            freedom,
            parameters,
            NodePowers(((tuple(range(nodes.mass.ndim)), nodes, self.power * self._shape),)),
            line_share=0.0 if self._is_flat else self._spectrum.sharpness,
            is_converged=left <= max(_ROUGH[0] * error, _NEGLIGIBLE * observed.energy),
        )


# The names in pickles of earlier releases.
_Posterior = _DrawnPosterior
