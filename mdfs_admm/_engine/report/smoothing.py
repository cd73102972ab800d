"""A line with phase noise is a hill of the floor, yet part of the signal: its expected course, given the samples."""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.linalg

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.floor import Hill
from mdfs_admm._core.model.prior import ROUNDING
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._engine.geometry.atoms import at_origin
from mdfs_admm._engine.search.finding import Finding, PhaseNoise, lines_signal

# A course is made of at most this many steady tones, half a bin apart.
_MOST_TONES = 512
# Tones half a bin apart are nearly dependent, so their Gram matrix gets this share of its diagonal more.
_RIDGE = 1e-10


def with_courses(finding: Finding, hills: list[Hill]) -> Finding:
    """By the Wiener smoother of these hills, for a series on a grid."""
    sampling, scorer = finding.problem.sampling, finding.best.scorer
    if not (hills and isinstance(sampling, Picks)):
        return finding
    size, floor = scipy.fft.next_fast_len(2 * sampling.size), finding.best.floor
    nodes = [np.arange(np.ceil(size * hill.foot[0]), size * hill.foot[1], dtype=np.intp) for hill in hills]
    bases = np.repeat([hill.base for hill in hills], [len(own) for own in nodes])
    bins, places = np.concatenate(nodes), np.zeros((len(bases), len(sampling.shape)))
    places[:, hills[0].axis] = bins / size
    # A tone's variance over the noise's. Gaps lower the hill that a given power makes.
    ratios = (floor(places) / floor.variance / bases - 1) * sampling.size / sampling.count / size
    kept = np.argsort(-ratios, kind="stable")[: min(_MOST_TONES, np.count_nonzero(ratios > 0))]
    if not len(kept):
        return finding
    bins, places, ratios = bins[kept], places[kept], ratios[kept]

    gains = np.ones(sampling.count) if sampling.weights is None else np.abs(sampling.weights) ** 2
    window = np.bincount(sampling.indices, gains * ~finding.outliers.all(axis=1), sampling.size)
    gram = scipy.fft.fft(window, size)[(bins[:, None] - bins) % size]
    sums = scipy.fft.fft(sampling.adjoint(finding.residual * ~finding.outliers), size, axis=0)[bins % size]
    inverse = scipy.linalg.inv(gram + np.diag(1 / ratios + _RIDGE * window.sum()))
    nearest, boxes, distances = homes(finding.problem.prior, places, scorer.real)
    is_inside = (distances <= ROUNDING) & np.isclose(np.exp(2j * np.pi * (nearest - places)), 1).all(axis=1)
    model = Model.of(np.where(is_inside[:, None], nearest, places), np.where(is_inside, boxes, OUTSIDE))
    amplitudes = inverse @ sums / at_origin(model.poles, scorer.lengths)[:, None]
    unknowns = (1 + scorer.real) * sums.shape[1] * float(np.vdot(inverse, gram).real)
    signal = finding.signal + lines_signal(sampling, model, amplitudes, scorer.real)
    return replace(finding, signal=signal, phase_noise=PhaseNoise(model, amplitudes, unknowns))
