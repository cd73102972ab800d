"""An explanation of the samples, and the average over several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.prior import wrap
from mdfs_admm._estimators.continuum.nodes import NodeGrid, Ruler, outer
from mdfs_admm._estimators.continuum.sums import ROUNDING, Sites, squared

# An error with this share of the signal's power says that the samples tell next to nothing.
_UNKNOWN = 0.25

# The signal at some places, with a column per snapshot, and the variance of its error there.
Posterior = Callable[[Sites], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class NodePowers:
    """A spectrum: the product over groups of axes, each with its nodes and their powers."""

    groups: tuple[tuple[tuple[int, ...], NodeGrid, np.ndarray], ...]

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        """That of the nearest node."""
        from scipy.spatial import KDTree  # slow to import

        values = np.ones(len(frequencies))
        for axes, nodes, powers in self.groups:
            spans = np.array([ruler.span for ruler in nodes.rulers])
            nearest = KDTree(nodes.frequencies(nodes.active) * spans).query(frequencies[:, axes] * spans)[1]
            values *= nodes.densities(powers)[nearest]
        return values


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """`variance` is the noise's, and `misfit` the residual's energy.

    The signal takes `freedom` degrees of freedom from the samples, and its spectrum has `parameters` more.
    `evidence` is the log-likelihood with the signal integrated out, where that is known. `line_share` is about how
    much of the signal a fitted spectrum finds to be in lines.
    """

    name: str
    posterior: Posterior
    variance: float
    misfit: float
    freedom: float
    parameters: float = 0.0
    density: NodePowers | None = None
    evidence: float = 0.0
    line_share: float = 0.0
    is_per_axis: bool = False
    is_converged: bool = True


# Explanations with their weights, the likeliest first.
Weighted = list[tuple[float, Hypothesis]]


@dataclass(frozen=True, eq=False)
class Fading:
    """A sum over nodes repeats itself beyond the record. So it fades before it would, to a signal of `power` unknown.

    The record has `lengths` on its axes. Errors grow by the `inflation` that a fitted spectrum brings. A line is
    several nodes in phase, so the samples may show a `surplus` over their powers, and so has what they leave unknown.
    """

    posterior: Posterior
    rulers: Sequence[Ruler]
    lengths: Sequence[int]
    power: float
    inflation: float
    surplus: float

    def __call__(self, places: Sites) -> tuple[np.ndarray, np.ndarray]:
        signal, variances = self.posterior(places)
        # Where the samples say little, the error is the signal's own size, and a fitted spectrum adds nothing.
        unknown, surplus = np.minimum(variances / (_UNKNOWN * self.power), 1), max(self.surplus, 1)
        variances = variances * (1 + self.inflation * (1 - unknown) + (surplus - 1) * unknown)
        fades = []
        for times, ruler, length in zip(places.times, self.rulers, self.lengths, strict=True):
            beyond = np.maximum(np.abs(times - (length - 1) / 2) - (length - 1) / 2, 0)
            half_gap = (1 - ruler.step * (length - 1)) / 2  # in periods, between the record and its repetition
            fades.append(np.clip(2 - 2 * beyond * ruler.step / half_gap, 0, 1))
        if all(fade.min(initial=1) == 1 for fade in fades):
            return signal, variances
        fade = outer(fades).ravel() if places.is_grid else np.prod(fades, axis=0)
        return fade[:, None] * signal, fade**2 * variances + (1 - fade**2) * surplus * self.power


@dataclass(frozen=True, eq=False)
class Sum:
    """Two parts of the signal, with independent errors."""

    first: Posterior
    second: Posterior

    def __call__(self, places: Sites) -> tuple[np.ndarray, np.ndarray]:
        (signal, variances), (other, others) = self.first(places), self.second(places)
        return signal + other, variances + others


@dataclass(frozen=True, eq=False)
class Average:
    """Posteriors and spectra, each with its weight, and a real record's `means`. The prior is as in `Observed`."""

    posteriors: list[tuple[float, Posterior]]
    densities: list[tuple[float, NodePowers]]
    means: np.ndarray | None
    centres: np.ndarray
    widths: np.ndarray
    periodic: np.ndarray

    def at(self, times: Sequence[np.ndarray], is_grid: bool) -> tuple[np.ndarray, np.ndarray]:
        """The signal and its RMS error, which includes how far the explanations differ. NaN times give NaN."""
        places = Sites(tuple(np.nan_to_num(own) for own in times), is_grid)
        parts = [(weight, *posterior(places)) for weight, posterior in self.posteriors]
        if self.means is not None:
            parts = [(weight, own.real + self.means, variances) for weight, own, variances in parts]
        signal, variances = parts[0][1], parts[0][2][:, None]
        if len(parts) > 1:
            signal = np.sum([weight * own for weight, own, _ in parts], axis=0)
            variances = np.sum([weight * (v[:, None] + squared(own - signal)) for weight, own, v in parts], axis=0)
        errors = np.sqrt(np.broadcast_to(variances, signal.shape))
        known = [~np.isnan(own) for own in times]
        if not all(own.all() for own in known):
            missing = ~(outer(known).ravel() if is_grid else np.all(known, axis=0))
            signal[missing] = errors[missing] = np.nan
        return signal, errors

    def density(self, frequencies: np.ndarray) -> np.ndarray:
        """0 outside the prior."""
        moved, inside = frequencies.copy(), np.zeros(len(frequencies), bool)
        for centre, width in zip(self.centres, self.widths, strict=True):
            offsets = np.where(self.periodic, wrap(frequencies - centre), frequencies - centre)
            held = ~inside & (np.abs(offsets) <= width / 2 * (1 + ROUNDING)).all(axis=1)
            moved[held], inside = centre + offsets[held], inside | held
        values = np.zeros(len(frequencies))
        for weight, density in self.densities:
            values[inside] += weight * density(moved[inside])
        return values


# The names in pickles of earlier releases.
Density, Mixture = NodePowers, Average
