"""Where a frame's residual asks for a line to decay, or to be keyed on and off, and not for one more line."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._core.spectrum.frames import Frame
from mdfs_admm._estimators.tracking.frames import EVEN_VARIANCE, TINY
from mdfs_admm._estimators.tracking.joint import Joint
from mdfs_admm._estimators.tracking.line import UNKNOWN_DECAY, Line

# In log-likelihood. Noise gains this much by a decay once in 600 trials. An edge of a gate pays as much beyond the
# logarithm of the places that it may have.
_DECAY_PENALTY, _EDGE_PENALTY = 5.0, 3.0
# A gate and the line's size in it are found in turns. The first turn has no penalty, as the noise is not yet known.
_TURNS = 3


class Reshaping(NamedTuple):
    """Line `number` with these `changes` to its fields should take `gain` from the residual's energy.

    The `penalty` is in log-likelihood.
    """

    number: int
    changes: dict[str, Any]
    gain: float
    penalty: float

    def applied(self, lines: list[Line]) -> list[Line]:
        changed = replace(lines[self.number], **self.changes)
        return [*lines[: self.number], changed, *lines[self.number + 1 :]]


@kernel
def _keying(gains: np.ndarray, penalty: float) -> np.ndarray:
    """The samples in which to be on, for the greatest sum of their `gains` less a penalty for each edge (Viterbi)."""
    is_on, leads = np.empty(len(gains), np.bool_), np.empty(len(gains))
    lead = 0.0  # of the best path that ends on, over the best that ends off
    for row in range(len(gains)):
        leads[row] = lead = min(max(lead, -penalty), penalty) + gains[row]
    state = lead > 0
    for row in range(len(gains) - 1, -1, -1):
        if abs(leads[row]) > penalty:
            state = leads[row] > 0
        is_on[row] = state
    return is_on


def _edges(gate: np.ndarray | None) -> int:
    return 0 if gate is None else int(np.isfinite(gate).sum())


def _gate_of(is_on: np.ndarray) -> np.ndarray | None:
    if is_on.all():
        return None
    bounds = np.concatenate([[-math.inf], np.arange(1, len(is_on)), [math.inf]])
    return bounds[np.flatnonzero(np.diff(is_on, prepend=False, append=False))].reshape(-1, 2)


def _rekeyed(fit: Joint, atoms: Frame, number: int, is_new: bool) -> Reshaping | None:
    """With the gate that suits the residual best, if that is another. The `atoms` are the fit's without gates."""
    rows, line = fit.frame.rows, fit.lines[number]
    wave = rows.combined(atoms, np.where(fit.owners[:, None] == number, fit.amplitudes, 0))
    length, times, copies = int(rows.bins[0]), rows.times.astype(np.intp), 1 + rows.geometry.real
    was_on = line.is_on(np.arange(length))
    # Each sample's share in the line's energy, and in its product with what the other lines leave.
    energies, products = (
        np.bincount(times, (wave.conj() * other).real.sum(axis=1) / copies, length) for other in (wave, fit.residual)
    )
    products[was_on] += energies[was_on]
    explained = float((2 * products - energies) @ was_on)
    each, size, noise = _EDGE_PENALTY + math.log(rows.count), 1.0, 0.0
    for _ in range(_TURNS):
        is_on = _keying(size * (2 * products - size * energies), each * noise)
        if noise and (not is_on.any() or np.array_equal(is_on, was_on)):
            return None
        product = float(products @ is_on)
        size = product / (float(energies @ is_on) + TINY)
        gain = size * product - explained
        noise = max((fit.energy - gain) / fit.frame.numbers, fit.frame.rounding)
    gate = _gate_of(is_on)
    changes: dict[str, Any] = {"gate": gate}
    if is_new and line.variance.all():  # its sweep may have stood in for the gate
        middle = (np.flatnonzero(is_on).mean() - (length - 1) / 2) / rows.hop
        changes["mean"] = np.array([line.place[0] + middle * line.place[1], 0.0])
    return Reshaping(number, changes, gain, each * (_edges(gate) - _edges(line.gate)))


def decays(fit: Joint, numbers: list[int]) -> Iterator[Reshaping]:
    """With a decay on the axis where each line gains most by one: the score test, as if no sample were missing."""
    rows, count = fit.frame.rows, len(fit.owners)
    axes, copies = len(rows.geometry.lengths), 1 + rows.geometry.real
    if fit.atoms is None or not numbers or not rows.request.optional.any():
        return
    products = fit.atoms.correlate(fit.residual, True).reshape(-1, copies * count, fit.residual.shape[1])
    slopes = (products[1 : 1 + axes, :count] * fit.amplitudes.conj()).imag.sum(axis=2)
    spreads = (2 * math.pi * rows.geometry.lengths) ** 2 * EVEN_VARIANCE * rows.count * fit.amplitudes.shape[1]
    for number in numbers:
        own, decay = fit.owners == number, fit.lines[number].decay_or_zero(axes)
        gains = slopes[:, own].sum(axis=1) ** 2 / (spreads * fit.squares[own].sum() + TINY)
        gains[~rows.request.optional | (decay.variance > 0)] = 0
        axis, variance = gains.argmax(), decay.variance.copy()
        variance[axis] = UNKNOWN_DECAY
        yield Reshaping(number, {"decay": decay._replace(variance=variance)}, gains[axis], _DECAY_PENALTY)


def gates(fit: Joint, numbers: list[int], old: int) -> list[Reshaping]:
    """For these lines, in a window. The first `old` of the fit's are tracks."""
    if fit.atoms is None or not numbers or fit.frame.rows.hop is None:
        return []
    atoms = fit.atoms if fit.masks is None else fit.frame.rows.atoms(fit.places, fit.decays)
    return [own for number in numbers if (own := _rekeyed(fit, atoms, number, number >= old))]
