"""A long, complete series: a full search of the bins around the prior, and a glance at all the rest."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._fit.model import NO_BASELINE, OUTSIDE, Model
from mdfs_admm._fit.zoom import Zoom, transform, windows_around
from mdfs_admm._model.floor import Floor, Profile
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.request import Request
from mdfs_admm._model.sampling import Picks
from mdfs_admm._model.signal import Trend, trend_columns
from mdfs_admm._noise import threshold
from mdfs_admm._noise.colour import FEWEST_BINS, Periodogram, fit_colour
from mdfs_admm._search.finding import Finding, lines_signal, trend_signal
from mdfs_admm._search.moves import stiff_degree
from mdfs_admm._search.order import MOST_OUTSIDE
from mdfs_admm._search.scene import settle
from mdfs_admm._search.setting import Scene, Setting
from mdfs_admm._search.wandering import with_wandering

# A shorter series is fitted faster as it is.
SHORTEST = 2048
# A line far from the prior is fitted to this many bins on each side, and is judged against a block of that many.
_NEAR, _BLOCK = 10, 128


def windows_for(problem: Problem, request: Request) -> list[np.ndarray] | None:
    """The prior's bins and a margin, if they are few enough of a complete series for a zoom to pay."""
    picks, prior = problem.sampling, problem.prior
    if not (isinstance(picks, Picks) and len(picks.shape) == 1 and picks.count >= SHORTEST and picks.is_whole):
        return None
    (length,) = picks.shape
    bands = prior.centre + prior.width * [-0.5, 0.5]
    if picks.weights is not None or prior.width.sum() > 0.4:
        return None
    if request.real and (np.abs(wrap(prior.centre - 0.5)) < prior.width / 2 + 2 / length).any():
        return None  # a zoom has no bin at ½
    margins = FEWEST_BINS + length * (prior.width[:, 0] / 8 + abs(request.least_decays[0]))
    windows = windows_around(bands, margins, length, request.real)
    return windows if sum(map(len, windows)) * (1 + request.real) <= length / 2 else None


def _powers(whole: np.ndarray, real: bool) -> np.ndarray:
    return (whole.real**2 + whole.imag**2).mean(axis=1) / (1 + real)


def _far_lines(setting: Setting, zoom: Zoom, whole: np.ndarray, most: int) -> tuple[Model, np.ndarray]:
    """The highest peaks beyond the windows that stand well clear of the bins around them."""
    problem, real, (length,) = zoom.problem, zoom.real, zoom.problem.shape
    power = _powers(whole, real)
    height = (
        threshold.for_line(np.array([[length]]), problem.snapshots, setting.request.false_alarm) / problem.snapshots
    )
    blocks = np.resize(power, (-(-len(power) // _BLOCK), _BLOCK))
    levels = np.median(blocks[:, ::4], axis=1) + (zoom.problem.rounding * 5) ** 2 * zoom.energy
    bins = np.flatnonzero(blocks > 4 * height * levels[:, None])
    bins = bins[(bins < len(power) - 2 * real) & (bins >= 3 * real)]
    bins = bins[power[bins] >= power[(bins[:, None] + np.arange(-2, 3)) % len(power)].max(axis=1, initial=0)]
    bins = bins[~np.isin(bins, np.concatenate(zoom.windows) % length)]
    bins = bins[np.argsort(-power[bins], kind="stable")][:most]
    if len(bins) == 0 or setting.clock.expired:
        return Model.empty(1), np.zeros((0, problem.snapshots), complex)
    places = wrap(bins[:, None] / length)
    moves = setting.moves(Zoom(problem, real, whole, windows_around(places * [1, 1], _NEAR, length, real)))
    sides = np.sqrt(power[(bins[:, None] + [-1, 1]) % len(power)])
    shifts = np.where(sides[:, 1] > sides[:, 0], 1, -1) * sides.max(axis=1) / (sides.max(axis=1) + np.sqrt(power[bins]))
    lines = moves.scout.lines_at(places + shifts[:, None] / length, np.full(len(bins), OUTSIDE))
    fit = moves.fit(lines, (10, 0.5))
    for _ in range(3):
        if (offer := moves.decay_offer(fit, 0.0)) is not None:
            fit = moves.fit(offer.model, (10, 0.5))
    # What is left is lines that the windows do not hold, and those that only cancel each other.
    alone = fit.tones.strengths**2 * fit.frame.gram(None, False).diagonal().real[: len(fit)]
    sound = (fit.model.boxes == OUTSIDE) & (alone < 4 * moves.fitter.record.energy) & (moves.strengths(fit) > 1)
    fit = fit if sound.all() else moves.fit(fit.model[sound], (10, 0.5))
    return fit.model, fit.tones.amplitudes


def _trend(problem: Problem, request: Request, residual: np.ndarray) -> Trend:
    """From the means of many blocks, at the degree that stands out from the lowest bins of what it leaves."""
    (length,), spans = problem.shape, np.array(problem.shape, float) - 1
    starts = np.linspace(0, length, 8 * _BLOCK + 1).astype(np.intp)
    means = np.add.reduceat(residual, starts[:-1]) / np.diff(starts)[:, None]
    most = stiff_degree(problem, request.real)
    basis, triangle = np.linalg.qr(trend_columns((starts[None, :-1] + starts[1:] - 1) / 2, spans, most))
    parts = basis.T @ means
    lowest = _powers(transform(means - basis @ parts, request.real), request.real)[1:_BLOCK]
    unit = (
        (1 + request.real)
        * (max(np.median(lowest[:FEWEST_BINS]), lowest[FEWEST_BINS:].mean()) + (5 * problem.rounding) ** 2)
        / math.log(2)
    )
    price = 1.5 * threshold.for_unknowns(problem.snapshots * (2 - request.real), request.false_alarm)
    degree = int(np.r_[0, np.cumsum((np.abs(parts[1:]) ** 2).sum(axis=1) / unit - price)].argmax())
    if degree == 0:
        constant = residual.mean(axis=0, keepdims=True)
        return Trend(0, spans, constant) if request.real else Trend(NO_BASELINE, spans, constant[:0])
    return Trend(degree, spans, np.linalg.solve(triangle[: degree + 1, : degree + 1], parts[: degree + 1]))


def _floor(scene: Scene, zoom: Zoom, whole: np.ndarray, model: Model, degree: int) -> Floor | None:
    """The windows' own floor, set into a coarse one of the whole spectrum."""
    real, (length,), evidence = zoom.real, zoom.problem.shape, scene.moves.evidence
    power, nodes = _powers(whole, real), np.arange(len(whole)) / length
    if not real:
        power, nodes = np.fft.fftshift(power), np.fft.fftshift(np.fft.fftfreq(length))
    periodogram = Periodogram([nodes], power, zoom.problem.snapshots, zoom.lengths, (not real,), real)
    wide = fit_colour(periodogram, model.frequencies, (degree + 1) / 2.5, [np.zeros((0, 2))], np.zeros(0)).floor
    own = Floor(evidence.variance(scene.fit)) if evidence.colour.is_white else evidence.colour.floor
    if not (wide.profiles or own.profiles) or not wide.variance * own.variance > 0:
        return None
    ends = np.array([(run[0], run[-1]) for run in zoom.windows]) / length
    nodes = np.concatenate([profile.nodes for profile in wide.profiles + own.profiles])
    nodes = np.unique(wrap(np.r_[nodes, (ends[..., None] + np.array([-1, 0, 1]) / length).ravel()]))
    within = (np.abs(wrap(nodes[:, None] - ends.mean(axis=1))) < np.ptp(ends, axis=1) / 2 + 0.5 / length).any(axis=1)
    logs = np.log(np.where(within, own(nodes[:, None]), wide(nodes[:, None])))
    return Floor(1.0, (Profile(0, nodes, logs, real),))


def search_zoomed(setting: Setting, problem: Problem, windows: list[np.ndarray], start: Model | None) -> Finding:
    request, picks = setting.request, problem.sampling
    values = problem.values.real if request.real else problem.values
    zoom = Zoom(problem, request.real, transform(values, request.real), windows)
    scene = with_wandering(setting, settle(setting, zoom, start))
    signal = lines_signal(picks, scene.fit.model, scene.fit.tones.amplitudes, request.real)
    whole = transform(values - signal, request.real)
    far, amplitudes = _far_lines(setting, zoom, whole, MOST_OUTSIDE // 2)
    if len(far):
        signal += lines_signal(picks, far, amplitudes, request.real)
    trend = _trend(problem, request, values - signal)
    signal += trend_signal(picks, trend)
    model, floor = replace(scene.fit.model + far, degree=trend.degree), None
    if request.noise is None and not scene.moves.evidence.is_exact(scene.fit) and not setting.clock.expired:
        whole = transform(values - signal, request.real) if len(far) or trend.degree > 0 else whole
        floor = _floor(scene, zoom, whole, model, trend.degree)
    return Finding(scene, model, np.vstack([scene.fit.tones.amplitudes, amplitudes]), trend, floor, signal)
