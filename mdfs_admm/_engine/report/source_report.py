"""Uncorrelated sources, in the user's terms."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.signal import Signal, Trend
from mdfs_admm._core.model.tones import Bumps, Lines
from mdfs_admm._engine.fit.covariance import LEAST_NOISE, amplitudes, with_expected_noise
from mdfs_admm._engine.report.report import as_written, in_decibels
from mdfs_admm._engine.search.verdict import Verdict


def report_sources(
    result: Estimate, verdict: Verdict, samples: Samples, scales: np.ndarray, outliers: np.ndarray
) -> Estimate:
    """`result` with the verdict's sources in place of its lines. `scales` is as for `report`."""
    assert verdict.fit is not None
    assert verdict.errors is not None
    fit = with_expected_noise(verdict.fit)
    sources, problem, real = fit.sources, fit.moments.problem, fit.moments.real
    prior, sampling, units = problem.prior, problem.sampling, samples.unit * scales
    means, errors, offsets = amplitudes(fit, problem.values, ~outliers, verdict.widening)
    fitted = fit.jets[0].T @ means + fit.moments.level.T * offsets
    misfits = (problem.values - (fitted.real if real else fitted)) * scales

    frequencies, turned = as_written(problem, sources.frequencies, sources.boxes, real)
    means = units * np.where(turned[:, None], means.conj(), means)
    trend = Trend(0, np.array(problem.shape) - 1.0, (units * offsets)[None])
    signal = Signal(frequencies / prior.rates + 0j, means, trend, real)
    places = (
        sampling.places if isinstance(sampling, Points) else np.indices(problem.shape).reshape(len(prior.rates), -1)
    )
    x = signal(places.T)

    ranking = np.argsort(-sources.powers, kind="stable")
    inside, outside = ranking[sources.boxes[ranking] != OUTSIDE], ranking[sources.boxes[ranking] == OUTSIDE]
    bands = np.where((sources.boxes == OUTSIDE)[:, None], 1.0, prior.width[sources.boxes])
    snr = sources.powers * (np.abs(fit.jets[0]) ** 2 / fit.variances).sum(axis=1) / (1 + real)
    # Complex samples of a real signal were split into two real ones, each with half of the noise's variance.
    split = sampling.count // samples.sampling.count
    noise = samples.scale * math.sqrt(split * np.mean(scales**2) * np.mean(fit.variances - LEAST_NOISE))
    none = np.zeros(frequencies.shape)
    return replace(
        result,
        x=samples.as_signal(x),
        frequencies=frequencies[inside],
        amplitudes=means[inside],
        frequency_errors=np.minimum(verdict.errors, bands / 2)[inside] * prior.rates,
        amplitude_errors=units * errors[inside],
        noise=noise,
        residual=float(np.linalg.norm(misfits[~outliers]) / np.linalg.norm((problem.values * scales)[~outliers])),
        outside=Lines(frequencies[outside], means[outside]),
        offset=units * offsets if real else 0.0,
        decays=none[inside],
        decay_errors=none[inside],
        widths=none[inside],
        snr=in_decibels(snr[inside]),
        baseline=samples.as_signal(np.broadcast_to(trend.coefficients, x.shape).astype(x.dtype)),
        outside_decays=none[outside],
        _floor=Floor(noise * noise),
        _signal=signal,
        uncorrelated=True,
        bumps=Bumps.none(len(prior.rates)),
        chirps=none[inside],
        extents=np.tile([-np.inf, np.inf], (len(inside), 1)),
    )
