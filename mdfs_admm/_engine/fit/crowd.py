"""Many plain lines at once: each step passes over the samples twice for all of them, and does the rest in patches.

The residual and the gradient are exact, so the fit ends at the exact optimum. Only the Hessian is a stand-in, which
ignores what distant lines share. Mixing each step with the one before makes up for that, as in conjugate gradients.
The scheme is that of radio astronomy's major and minor cycles (Schwab, 1984).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.spectrum.descent import damped_step
from mdfs_admm._engine.fit.elimination import eliminate
from mdfs_admm._engine.fit.groups import stand_ins
from mdfs_admm._engine.fit.refit import Fit, Fitter

# No step moves a line by more than this share of its width, since its neighbours move too.
_LONGEST = 0.3
# Marquardt's damping starts here. A step that fails is tried again with so many times as much, this often.
_DAMPING, _RETREAT, _RETRIES = 1e-5, 20.0, 5
# From so many patches on, only those are damped whose misfit a step raises by this share of the worst one's.
_MANY_PATCHES, _BLAMED = 4, 0.01
# A step of which the best mixture keeps less than this share was too long in some patch.
_TIMID = 0.4
# A mixture of steps is worth one more pass over the samples if it adds this share to the step's gain.
_WORTH_MIXING = 0.1
# The stand-in is known to about this share, so lines that all but coincide are held apart by as much.
_RIDGE = 1e-7
# After a step that served, the damping falls by this factor. One that gains that many times enough is kept at once.
_ADVANCE, _AMPLE = 4, 10
# No step changes an amplitude's logarithm by more than this. Earlier steps are alike within that share.
_MOST_LOG, _SAME_STEP = 50, 1e-10


@dataclass(frozen=True, eq=False)
class Iterate:
    """`amplitudes` and `residual` are those of the whitened data."""

    model: Model
    amplitudes: np.ndarray
    residual: np.ndarray

    @cached_property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


class Patches:
    """The linear model of each patch at one state, as if the other lines were held."""

    def __init__(self, fitter: Fitter, state: Iterate, patches: list[np.ndarray]) -> None:
        self._fitter, self._state, self._patches = fitter, state, patches
        model, geometry, noise = state.model, fitter.geometry, fitter.noise
        self._products = fitter.correlate(model, state.residual)
        is_as_cheap = geometry.separable(model[:1], noise.weights, noise.filters) is not None
        if is_as_cheap or (coverage := noise.coverage(geometry)).densities is None:
            self._grams = [fitter.frame(model[rows], model.dimensions).gram(None, True) for rows in patches]
        else:
            sizes = np.sqrt(coverage.energies(model.frequencies))
            self._grams = stand_ins(model, patches, coverage.densities, fitter.lengths, sizes, fitter.real)

    def misfits(self, products: np.ndarray | None = None) -> np.ndarray:
        """About the cost that each patch could still save; or would, were these its products with the residual."""
        squares = (np.abs(self._products if products is None else products) ** 2).sum(axis=2)
        norms = (gram.diagonal().real.reshape(len(squares), -1) + TINY for gram in self._grams)
        return np.array(
            [np.sum(squares[:, rows] / own[:, : len(rows)]) for rows, own in zip(self._patches, norms, strict=True)]
        )

    def fits(self, dampings: float | np.ndarray = _RIDGE) -> list[Fit]:
        """With the best amplitudes. A patch's damping is the share by which its Gram matrix's diagonal is raised."""
        real, state, fits = self._fitter.real, self._state, []
        dampings = np.broadcast_to(dampings, len(self._patches))
        for rows, plain, damping in zip(self._patches, self._grams, dampings, strict=True):
            gram, pulls, columns = plain.copy(), self._products[:, rows], state.amplitudes[rows]
            if real:  # a conjugate's derivative changes sign
                pulls = np.concatenate([pulls, np.concatenate([pulls[:1], -pulls[1:]]).conj()], axis=1)
                columns = np.vstack([columns, columns.conj()])
            pulls, count = np.ascontiguousarray(pulls).reshape(len(gram), -1), len(columns)
            norms, factor = gram.diagonal().real[:count].copy(), np.empty((count, count), complex)
            gram.flat[:: len(gram) + 1] *= 1 + damping
            eliminate(gram, pulls, norms, 0.0, real, columns, factor)
            fits.append(Fit(state.model[rows], columns, state.cost, gram, pulls, factor, norms, 0.0))
        return fits


def _stepped(
    fit: Fit, lowest: np.ndarray, highest: np.ndarray, metric: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change of a patch's values, and the amplitudes that follow it. Also the atoms' centres in time, times 2π."""
    count, columns, change = len(fit), fit.columns, np.zeros(lowest.shape)
    centres = (fit.gram[:count].reshape(count, -1, len(columns)).diagonal(0, 0, 2)[1:].imag / fit.norms[:count]).T
    unknowns = np.flatnonzero(fit.model.free & (lowest < highest))
    if len(unknowns):
        gradient, hessian, reach = fit.curvature(unknowns)
        step = damped_step(gradient, hessian, *(own.ravel()[unknowns] for own in (metric, lowest, highest)))
        change.flat[unknowns], copies = step, len(columns) // count
        atoms = (unknowns[:, None] // change[0].size + count * np.arange(copies)).ravel()
        pulls = reach.T @ (np.repeat(step, copies)[:, None] * columns[atoms])
        columns = columns - lapack.ztrtrs(fit.factor, pulls, lower=True, trans=2)[0]
    return change, columns[:count], centres


class Crowd:
    """Refines the lines of these patches. `unit` is the change of cost that is one unit of log-likelihood."""

    def __init__(self, fitter: Fitter, start: Iterate, patches: list[np.ndarray], unit: float) -> None:
        self._fitter, self._start, self._patches, self._unit = fitter, start, patches, unit / (start.cost + TINY)
        self._bounds = fitter.bounds(start.model)
        self._target = start.residual + fitter.beyond_baseline(fitter.signal(start.model, start.amplitudes))

    def _at(self, values: np.ndarray, amplitudes: np.ndarray) -> Iterate:
        fitter, model = self._fitter, self._start.model.at(np.clip(values, *self._bounds))
        return Iterate(model, amplitudes, self._target - fitter.beyond_baseline(fitter.signal(model, amplitudes)))

    def _step(self, state: Iterate, fits: list[Fit]) -> Iterate:
        model, lengths, axes = state.model, self._fitter.lengths, state.model.dimensions
        longest = np.ones(model.values.shape)
        longest[:, :axes] = _LONGEST * model.widths(lengths)[:, :, None]
        lower, upper = self._bounds
        lowest, highest = np.clip(lower - model.values, -longest, 0), np.clip(upper - model.values, 0, longest)
        metric = self._unit * state.cost * (_LONGEST / longest) ** 2  # holds lines that are no more than noise
        changes, amplitudes, centres = np.zeros(longest.shape), state.amplitudes.copy(), np.zeros((len(model), axes))
        for rows, fit in zip(self._patches, fits, strict=True):
            changes[rows], amplitudes[rows], centres[rows] = _stepped(fit, lowest[rows], highest[rows], metric[rows])
        # The step is linear about each atom's own centre, while its phase holds at the middle and its size at the peak.
        moved = model.at(model.values + changes)
        turns = 1j * ((moved.poles - model.poles) * centres).sum(axis=1, keepdims=True)
        peaks = (np.abs(moved.decays) - np.abs(model.decays)) @ (lengths[:, None] - 1) / 2
        logs = np.clip((peaks - turns).real, -_MOST_LOG, _MOST_LOG) - 1j * turns.imag
        return self._at(moved.values, (amplitudes + turns * state.amplitudes) * np.exp(logs))

    def _mixed(self, trial: Iterate, earlier: list[Iterate]) -> tuple[Iterate, float]:
        """The best combination with the earlier states, to first order, if better; and the trial's share in it."""
        gaps = [(state.residual - trial.residual).ravel() for state in earlier]
        gram = np.array([[np.vdot(one, other).real for other in gaps] for one in gaps])
        pulls = np.array([np.vdot(gap, trial.residual).real for gap in gaps])
        shares = -np.linalg.lstsq(gram, pulls, rcond=_SAME_STEP)[0]
        if -shares @ pulls <= _WORTH_MIXING * (earlier[0].cost - trial.cost):
            return trial, 1.0
        values, amplitudes = trial.model.values, trial.amplitudes
        for share, state in zip(shares, earlier, strict=True):
            values = values + share * (state.model.values - trial.model.values)
            amplitudes = amplitudes + share * (state.amplitudes - trial.amplitudes)
        return min(trial, self._at(values, amplitudes), key=lambda state: state.cost), 1 - shares.sum()

    def _retreat(self, patches: Patches, trial: Iterate) -> np.ndarray:
        """The factor on each patch's damping after a step that went too far. Among many, only a few are to blame."""
        if len(self._patches) >= _MANY_PATCHES:
            rises = patches.misfits(self._fitter.correlate(trial.model, trial.residual)) - patches.misfits()
            if rises.max() > 0:
                return np.where(rises > _BLAMED * rises.max(), _RETREAT**2, 1.0)
        return np.full(len(self._patches), _RETREAT)

    def refine(self, steps: int, enough: float, share: float, floor: float) -> tuple[Iterate, list[Fit]]:
        """Descend until a step gains less than `enough` or this `share` of all, or the cost is below `floor`.

        Also returns the patches' fits at the end.
        """
        history, damping, total = [self._start], np.full(len(self._patches), _DAMPING), 0.0
        patches = Patches(self._fitter, self._start, self._patches)
        for _ in range(steps):
            state = history[0]
            if state.cost <= floor or (state is not self._start and self._fitter.clock.expired):
                break
            for _ in range(_RETRIES):
                step = self._step(state, patches.fits(damping))
                trial, share_kept = self._mixed(step, history)
                gain = (state.cost - trial.cost) / (self._unit * state.cost)
                if gain > -enough / _RETREAT and share_kept > _TIMID:
                    damping = np.maximum(damping / _ADVANCE, _DAMPING)
                    break
                damping = damping * self._retreat(patches, step)
                if gain > _AMPLE * enough:
                    break
            if gain > 0:
                history = [trial, state]
                patches = Patches(self._fitter, trial, self._patches)
            total += max(gain, 0.0)
            if gain < max(enough, share * total):
                break
        return history[0], patches.fits()
