"""A validated problem, and the options of a solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from mdfs_admm._core.model.precision import DOUBLE
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.results import Record
from mdfs_admm._core.model.sampling import Points, Sampling
from mdfs_admm._core.model.tones import Tones, superpose_at


@dataclass(frozen=True, eq=False)
class Problem:
    """min Σ‖c‖ + ‖values − Φx‖² / (2·tau) over lines in the prior, or with values = Φx if `tau` is 0.

    `values` has a column per snapshot and about unit RMS; `precision` is its relative rounding error.
    """

    values: np.ndarray
    sampling: Sampling
    prior: Prior
    tau: float = 0.0
    precision: float = DOUBLE
    least_rounding: float = 0.0  # the `atom_rounding` of a problem that this one stands for

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sampling.shape

    @property
    def snapshots(self) -> int:
        return self.values.shape[1]

    @cached_property
    def norm(self) -> float:
        return float(scipy.linalg.norm(self.values.ravel(), check_finite=False))  # safe from overflow

    @property
    def rms(self) -> float:
        """The size of one sample, across its snapshots."""
        return self.norm / math.sqrt(self.sampling.count)

    @cached_property
    def atom_rounding(self) -> float:
        """The error in an entry of a(f) computed in doubles: its phase is large, and is rounded."""
        reach = np.maximum(np.abs(self.prior.centre) + self.prior.width / 2, 0.25).max(axis=0)
        return max(DOUBLE * (1 + float(reach @ np.array(self.shape))), self.least_rounding)

    @property
    def fine_cut(self) -> float:
        """The compression that loses nothing: what it drops is below the rounding of an atom."""
        return self.atom_rounding / 4

    @property
    def rounding(self) -> float:
        """The relative error that even noiseless values carry."""
        return max(self.precision, self.atom_rounding)

    def signal(self, tones: Tones) -> np.ndarray:
        """The sum of these lines, as `sampling` takes it: on the grid, or at its places."""
        if isinstance(self.sampling, Points):
            return superpose_at(tones.frequencies, tones.amplitudes, self.sampling.centred)
        return tones.signal(self.shape)

    def cost(self, tones: Tones) -> float:
        """Σ‖c‖, with each line at the cost of its box."""
        return float((tones.strengths * self.prior.costs[tones.boxes]).sum())

    def misfit(self, signal: np.ndarray) -> float:
        return float(np.linalg.norm(self.values - self.sampling.apply(signal)))

    def bound(self, dual: np.ndarray) -> float:
        """The lower bound that a feasible dual gives."""
        return float(np.vdot(dual, self.values - self.tau * dual / 2).real)


@dataclass(frozen=True)
class Options:
    polish: bool
    tol: float
    max_iter: int
    verbose: bool = False
    callback: Callable[[Record], Any] | None = None
