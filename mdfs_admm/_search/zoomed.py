"""A long, complete series: the search runs on windows of its FFT, around the prior and around what stands out."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mdfs_admm._geometry.base import mean_power
from mdfs_admm._geometry.samples import Grid
from mdfs_admm._geometry.zoom import Zoom, transform, windows_around
from mdfs_admm._model.components import homes
from mdfs_admm._model.floor import Floor, Profile
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Picks
from mdfs_admm._model.signal import Trend, trend_columns
from mdfs_admm._noise.fitting import FEWEST_ROWS, NoiseFitter
from mdfs_admm._noise.model import WHITE
from mdfs_admm._noise.outliers import centre_of
from mdfs_admm._noise.segments import CELLS, levels_of
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._search import loop
from mdfs_admm._search.baseline import stiffness
from mdfs_admm._search.candidate import Candidate
from mdfs_admm._search.finding import MOST_OUTSIDE, Finding, lines_signal, record_of, trend_signal
from mdfs_admm._search.penalties import for_line
from mdfs_admm._search.score import Record, Setting
from mdfs_admm._search.starts import search

# A shorter series is fitted faster as it is. A prior of more bins is searched only where something stands out.
_SHORTEST, _WIDEST = 2048, 8192
# A zoom needs every sample, so outliers are replaced by the fit; but no more than this share.
_MOST_REPLACED = 0.02


def _summits(
    problem: Problem, power: np.ndarray, false_alarm: float, sizes: tuple[int, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each size: the bins around which so many stand above the spectrum's running median, and by what factor."""
    block = max(FEWEST_ROWS, len(power) // 1024)
    medians = np.median(
        np.pad(power, (0, -len(power) % block), "reflect").reshape(-1, block)[:, :: 1 + block // 64], axis=1
    )
    levels = np.repeat(median_filter(medians, min(33, len(medians)), mode="mirror"), block)[: len(power)]
    ratios = power / (
        levels / (math.log(2) if problem.snapshots == 1 else 1) + (5 * problem.rounding) ** 2 * len(power)
    )
    found = []
    for size in sizes:
        means, looks = uniform_filter1d(ratios, size) if size > 1 else ratios, size * problem.snapshots
        # A line between two bins shows in neither with more than half its height.
        bins = np.flatnonzero(
            means > (0.6 if size == 1 else 1.3) * for_line(np.array([[len(power) / size]]), looks, false_alarm) / looks
        )
        found.append((bins, means[bins]))
    return found


def _bands(setting: Setting, problem: Problem, whole: np.ndarray) -> np.ndarray:
    """Where lines of the prior may be, with margins, in cycles per sample."""
    prior, request, (length,) = problem.prior, setting.request, problem.shape
    margin = FEWEST_ROWS / length + abs(request.least_decays[0])
    if prior.width.sum() * length <= _WIDEST:
        return prior.centre + (prior.width * 5 / 8 + margin) * [-1, 1]
    bands, sizes = [], (1, 16, 256)
    for size, (bins, _) in zip(sizes, _summits(problem, mean_power(whole), request.false_alarm, sizes), strict=True):
        places = np.unique(bins // (4 * size + 4))[:, None] * (4 * size + 4) / length
        is_near = homes(prior, places, request.real)[2] < 2 * margin + 4 * size / length
        bands.append(places[is_near] + np.array([-size, 5 * size + 4]) / length + margin * np.array([-1, 1]))
    return np.vstack([*bands, prior.centre[:1] + margin * np.array([-1, 1])])


def _far(setting: Setting, zoom: Zoom, whole: np.ndarray) -> list[Candidate]:
    """The strongest lines beyond the windows, from the few bins around each."""
    problem, request, power, (length,) = zoom.problem, setting.request, mean_power(whole), zoom.problem.shape
    bins, ratios = _summits(problem, power, request.false_alarm, (1,))[0]
    bins = bins[
        (ratios > 4 * math.log(length / request.false_alarm) / problem.snapshots + 1)
        & (bins >= 3 * zoom.real)
        & (bins < len(power) - 2 * zoom.real)
    ]
    bins = bins[power[bins] >= power[(bins[:, None] + np.arange(-2, 3)) % len(power)].max(axis=1, initial=0)]
    bins = bins[~np.isin(bins, np.concatenate(zoom.windows) % length)]
    bins = bins[np.argsort(-power[bins], kind="stable")][: MOST_OUTSIDE // 2]
    if len(bins) == 0 or setting.clock.expired or not request.outside:
        return []
    windows = windows_around(wrap(bins[:, None] / length) * [1, 1], 10, length, zoom.real)
    record = Record(
        replace(setting, request=replace(request, white=True)), Zoom(problem, zoom.real, whole, windows), 0, len(bins)
    )
    return [loop.lowest(loop.path(loop.from_nothing(record, WHITE), MOST_OUTSIDE))]


def _trend(setting: Setting, problem: Problem, residual: np.ndarray) -> Trend | None:
    """By the same search, without lines, on the means of blocks. None for a large step: no zoom holds one."""
    request, (length,), count = replace(setting.request, order=None, noise=None, outliers=False), problem.shape, 1024
    starts = np.linspace(0, length, count + 1).astype(np.intp)
    means = np.add.reduceat(residual, starts[:-1]) / np.diff(starts)[:, None]
    rounding = 5 * problem.rounding * problem.rms / (float(np.abs(means).mean()) + 1e-300)
    blocks = Grid(Problem(means + 0j, Picks.everything((count,)), problem.prior, 0.0, min(rounding, 1.0)), request.real)
    degree, steps = stiffness(replace(problem, sampling=Picks(problem.shape, starts[:-1])), request.real)
    record = Record(replace(setting, request=request, clock=Clock()), blocks, 0, 0, degree, min(steps, 1))
    model = loop.pruned(loop.grown(loop.from_nothing(record, WHITE))).model
    spans = np.array([length - 1.0])
    columns = trend_columns((starts[None, :-1] + starts[1:] - 1) / 2, spans, model.degree)
    coefficients = (
        residual.mean(axis=0, keepdims=True)[: model.degree + 1]
        if model.degree < 1
        else np.linalg.lstsq(columns, means, rcond=None)[0]
    )
    stepped = trend_columns(
        np.arange(count)[None], np.array([count - 1.0]), model.degree, *zip(*model.steps, strict=True)
    )
    if (
        model.steps
        and np.var(stepped @ np.linalg.lstsq(stepped, means - columns @ coefficients, rcond=None)[0])
        > np.var(residual) / 10
    ):
        return None
    return Trend(model.degree, spans, coefficients)


def _floor(best: Candidate, zoom: Zoom, whole: np.ndarray) -> Floor | None:
    """The windows' own floor, set into a coarse one of the whole spectrum."""
    real, (length,), snapshots = zoom.real, zoom.problem.shape, zoom.problem.snapshots
    power, first = (mean_power(whole) / 2, 0) if real else (np.fft.fftshift(mean_power(whole)), -(length // 2))
    near = np.geomspace(8, length / 2, CELLS // 8) * np.array([[-1], [1]])
    starts = np.unique(np.r_[np.linspace(0, len(power), CELLS // 2), near.ravel() - first].astype(np.intp))
    starts = starts[(starts >= 0) & (starts < len(power))]
    counts = np.diff(starts, append=len(power)).astype(float)
    middles, energies = (starts + first + counts / 2) / length, np.add.reduceat(power, starts) + 1e-300
    logs, segments = levels_of(middles, energies * snapshots, counts * snapshots, math.log(CELLS * length) - 3)
    own = best.floor
    if segments == 1 and not own.profiles:
        return None
    bins = np.concatenate(zoom.windows)
    nodes = np.unique(np.r_[middles, wrap(np.concatenate([bins - 1, bins + 1]) / length)])
    within = np.isin(np.rint(nodes * length) % length, bins % length)
    return Floor(
        1.0, (Profile(0, nodes, np.where(within, np.log(own(nodes[:, None])), np.interp(nodes, middles, logs)), real),)
    )


def _zoomed(setting: Setting, problem: Problem, bands: np.ndarray) -> tuple[Finding, np.ndarray, np.ndarray] | None:
    """A finding for values without outliers, the bands that it searched, and the transform of its residual."""
    request, picks, (length,) = setting.request, problem.sampling, problem.shape
    values = problem.values.real if request.real else problem.values
    whole = transform(values, request.real)
    bands = bands if len(bands) else _bands(setting, problem, whole)
    windows = windows_around(bands, 0, length, request.real)
    if len(windows) > 8:  # each window has leaks of its own
        windows = windows_around(bands, 2 * FEWEST_ROWS, length, request.real)
    has_half = (
        request.real
        and windows[-1][-1] == (length - 1) // 2
        and homes(problem.prior, np.array([[0.5]]), True)[2][0] < 2 / length
    )
    if has_half or sum(map(len, windows)) * (1 + request.real) > length / 2:
        return None  # a real zoom has no bin at ½
    zoom = Zoom(problem, request.real, whole, windows)
    parts = [search(record_of(setting, zoom))]
    is_sudden = np.isfinite(parts[0].model.gates).any() or (parts[0].model.decays > 0.25).any()
    if is_sudden and length <= 16 * _WIDEST:
        return None  # the samples tell an edge better, or a line that is gone within a few of them
    if (len(parts[0]) > 4 or parts[0].scorer.noise.is_coloured) and _trend(setting, problem, values) is None:
        return None  # the lines may stand for a step
    signal = lines_signal(picks, parts[0].model, parts[0].amplitudes, request.real)
    parts += _far(setting, zoom, whole := transform(values - signal, request.real))
    for part in parts[1:]:
        signal += lines_signal(picks, part.model, part.amplitudes, request.real)
    if (trend := _trend(setting, problem, values - signal)) is None:
        return None
    signal += trend_signal(picks, trend)
    if len(parts) > 1 or trend.degree > 0:
        whole = transform(values - signal, request.real)
    whole[0] = whole[1] if request.real else whole[0]
    is_open = request.noise is None and not request.white and not parts[0].is_exact
    return (
        Finding(
            problem, parts, trend, _floor(parts[0], zoom, whole) if is_open else None, signal, np.zeros((0, 0), bool)
        ),
        bands,
        whole,
    )


def _with_all_samples(
    setting: Setting, problem: Problem, noises: NoiseFitter, sizes: np.ndarray, flags: np.ndarray
) -> tuple[Finding, np.ndarray, np.ndarray] | None:
    """As `_zoomed`, if lines explain the samples that look wild, as when they are in phase and beat."""
    if sizes.max() > 10 * sizes[~flags].max(initial=0):
        return None
    outcome = _zoomed(setting, problem, np.zeros((0, 2)))
    if outcome is not None and (setting.clock.expired or not noises.screen(outcome[0].residual).any()):
        return outcome
    setting.clock.work = 0.0
    return None


def search_zoomed(setting: Setting, problem: Problem) -> Finding | None:
    """None where a zoom does not serve. The search is repeated while the outliers or the windows change."""
    request, picks = setting.request, problem.sampling
    is_whole = isinstance(picks, Picks) and len(picks.shape) == 1 and picks.is_whole and picks.weights is None
    if not is_whole or picks.count < _SHORTEST or request.deviations is not None:
        return None
    noises, values = NoiseFitter(Grid(problem, request.real), request, setting.clock, 0.0), problem.values
    guess = centre_of(values.real if request.real else values)[None]
    flags, bands, finding = noises.screen(values - guess), np.zeros((0, 2)), None
    whole = _with_all_samples(setting, problem, noises, np.abs(values - guess), flags) if flags.any() else None
    flags &= whole is None
    for _ in range(4):
        filled = replace(problem, values=np.where(flags, guess, values)) if flags.any() else problem
        outcome, whole = whole or (_zoomed(setting, filled, bands) if flags.mean() <= _MOST_REPLACED else None), None
        if outcome is None:
            setting.clock.work = 0.0
            return None
        if finding is not None and setting.clock.expired:
            break
        finding, bands = replace(outcome[0], problem=problem, outliers=flags), outcome[1]
        if setting.clock.expired:
            break
        again, more = noises.screen(finding.residual), _bands(setting, problem, outcome[2])
        # A value that was replaced has pulled the fit towards itself.
        pull = np.abs(np.broadcast_to(guess, flags.shape)[flags] - finding.signal[flags]).max(initial=0) ** 2
        centres = more.mean(axis=1)[:, None]
        # Weak lines may have lain under the side lobes of strong ones. Under a floor, the floor is what stands out.
        are_covered = (
            finding.best.scorer.noise.is_coloured
            or ((centres >= bands[:, 0]) & (centres <= bands[:, 1])).any(axis=1).all()
        )
        if (
            are_covered
            and np.array_equal(again, flags)
            and (not pull or pull <= max(finding.variance, finding.best.scorer.record.rounding))
        ):
            break
        flags, guess, bands = again, finding.signal, bands if are_covered else np.vstack([bands, more])
    return finding
