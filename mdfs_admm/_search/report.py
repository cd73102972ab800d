"""A fit, in the user's terms."""

import math

import numpy as np

from mdfs_admm._fit.refit import OUTSIDE, Fit, Fitter
from mdfs_admm._fit.uncertainty import standard_errors
from mdfs_admm._model.errors import Status
from mdfs_admm._model.prior import Prior, wrap
from mdfs_admm._model.results import Estimate
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.tones import Tones
from mdfs_admm._search.evidence import Evidence


def _upright(tones: Tones, prior: Prior) -> Tones:
    """Of a cosine's f and −f, take the one whose first nonzero component is in [0, ½], if the prior holds it."""
    signed = wrap(tones.frequencies)
    decisive = (np.abs(signed) > 1e-9) & (np.abs(signed) < 0.5 - 1e-9)
    negative = (signed * decisive)[np.arange(len(tones)), decisive.argmax(axis=1)] < 0
    mirrored, homes, distances = prior.nearest(-tones.frequencies)
    turn = negative & (distances <= 1e-12)
    return Tones(
        np.where(turn[:, None], mirrored, tones.frequencies),
        np.where(turn, homes, tones.boxes),
        np.where(turn[:, None], tones.amplitudes.conj(), tones.amplitudes),
    )


def _listed(tones: Tones, prior: Prior, shape: tuple[int, ...], real: bool) -> Tones:
    if not real:
        return tones
    listed = _upright(tones, prior)
    # A whole turn of frequency changes the sign of a centred atom of even length.
    turns = (
        np.rint(listed.frequencies + tones.frequencies) * (listed.frequencies != tones.frequencies).any(axis=1)[:, None]
    )
    signs = (-1.0) ** (turns @ (np.array(shape) - 1) % 2)
    return Tones(listed.frequencies, listed.boxes, 2 * signs[:, None] * listed.amplitudes)


def _around(prior: Prior, shape: tuple[int, ...]) -> Prior:
    """The whole spectrum, signed on the axes where the user's bands are."""
    whole = Prior.everywhere(shape, prior.rates)
    shift = whole.high / 2 * (np.minimum(prior.low, prior.high) < 0).any(axis=0)
    return Prior(whole.low - shift, whole.high - shift, prior.rates)


def report(fitter: Fitter, fit: Fit, evidence: Evidence, samples: Samples, split: float, status: Status) -> Estimate:
    """`split` is the noise of a user's sample over that of one of the problem's."""
    problem, real, unit = fitter.space.problem, fitter.real, samples.unit
    shape, snapshots = problem.shape, samples.snapshot_axis is not None
    frequency_errors, amplitude_errors = standard_errors(fitter, fit, evidence.unit(fit))
    rows = np.flatnonzero(fit.tones.boxes != OUTSIDE)
    rows = rows[fit.tones[rows].ranking]
    lines = _listed(fit.tones[rows], problem.prior, shape, real).report(problem.prior, shape, unit, snapshots=snapshots)
    strays, around = fit.tones[fit.tones.boxes == OUTSIDE], _around(problem.prior, shape)
    strays = _listed(Tones(strays.frequencies, np.zeros(len(strays), np.intp), strays.amplitudes), around, shape, real)

    signal = fit.tones.signal(shape)
    offset: float | np.ndarray = 0.0
    if real:
        signal = 2 * signal.real + fit.columns[-1].real
        offset = unit * fit.columns[-1].real if snapshots else float(unit * fit.columns[-1, 0].real)
    return Estimate(
        x=samples.as_signal(unit * signal),
        frequencies=lines.frequencies,
        amplitudes=lines.amplitudes,
        frequency_errors=frequency_errors[rows] * problem.prior.rates,
        amplitude_errors=(1 + real) * unit * (amplitude_errors[rows] if snapshots else amplitude_errors[rows, 0]),
        noise=samples.scale * split * math.sqrt(evidence.variance(fit)),
        residual=math.sqrt(fit.misfit) / (problem.norm or 1.0),
        outside=strays.report(around, shape, unit, snapshots=snapshots),
        offset=offset,
        real=real,
        status=status,
        solve_time=fitter.clock.elapsed,
    )
