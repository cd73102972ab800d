"""A long, complete series: the search runs on windows of its FFT, around the prior and around what stands out."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mdfs_admm._core.model.components import homes
from mdfs_admm._core.model.floor import Floor, Profile
from mdfs_admm._core.model.precision import SLACK, TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.signal import Trend, trend_columns
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum.maxima import isolated
from mdfs_admm._engine.geometry.base import mean_power
from mdfs_admm._engine.geometry.samples import Grid
from mdfs_admm._engine.geometry.zoom import Zoom, transform, windows_around
from mdfs_admm._engine.noise.fitting import FEWEST_ROWS, NoiseFitter
from mdfs_admm._engine.noise.model import WHITE
from mdfs_admm._engine.noise.robust import centre_of, noise_level
from mdfs_admm._engine.noise.segments import CELLS, levels_of
from mdfs_admm._engine.search import loop
from mdfs_admm._engine.search.baseline import stiffness
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.compare import lowest
from mdfs_admm._engine.search.finding import Finding, lines_signal, record_of, trend_signal
from mdfs_admm._engine.search.path import Growth, from_nothing, grown
from mdfs_admm._engine.search.penalties import for_line
from mdfs_admm._engine.search.score import SearchRecord, Setting
from mdfs_admm._engine.search.starts import search

# A shorter series is fitted faster as it is. A prior of more bins is searched only where something stands out.
_SHORTEST, _WIDEST = 2048, 8192
# So many lines beyond the windows are fitted. They cannot disturb the prior, and only add to the signal.
_MOST_FAR = 12
# A zoom needs every sample, so outliers are replaced by the fit; but no more than this share.
_MOST_REPLACED = 0.02
# The running median of a spectrum takes this many blocks, about so many bins of each, and that many blocks at a time.
_BLOCKS, _READ, _MEDIAN_SPAN = 1024, 64, 33
# What stands out is sought in means over so many bins: a line, a hill, a broad one.
_SIZES = (1, 16, 256)
# A line between two bins shows in neither with much over half its height. A mean stands out only well beyond chance.
_FOR_LINE, _FOR_MEAN = 0.6, 1.3
# A band is searched this share of its width beyond each end. Peaks are pooled in cells of that many times their size.
_BEYOND, _CELL = 1 / 8, 4
# A far line gains this many times what noise does, and is fitted from that many bins on each side.
_FAR_GAIN, _FAR_BINS = 4, 10
# It is the highest within this many bins. A real one lies farther than that from 0 and ½.
_PEAK_REACH = 2
# A step with more than this share of the variance is large.
_LARGE_STEP = 0.1
# The coarse floor has finer cells towards zero, from this bin on. A level pays that much less than a full search.
_NEAREST_BIN, _NEAR_CELLS, _DISCOUNT = 8, CELLS // 8, 3
# Each window has leaks of its own, so beyond this many the near ones are joined.
_MOST_WINDOWS = 8
# A line with this decay is gone within a few samples. Up to so many, they tell it or an edge better than bins do.
_SUDDEN, _LONGEST_SUDDEN = 0.25, 16 * _WIDEST
# More lines than this may stand for a step.
_FEW_LINES = 4
# Samples that are this many times the largest of the others are no beat of lines.
_WILD = 10
# The outliers and the windows nearly always settle within this many searches.
_ROUNDS = 4


def _standing_out(
    problem: Problem, power: np.ndarray, false_alarm: float, sizes: tuple[int, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each size: the bins around which so many stand above the spectrum's running median, and by what factor."""
    block = max(FEWEST_ROWS, len(power) // _BLOCKS)
    blocks = np.pad(power, (0, -len(power) % block), "reflect").reshape(-1, block)[:, :: 1 + block // _READ]
    # With snapshots the median lies a little under the mean, which keeps weak lines between bins from being missed.
    levels = noise_level(blocks, 1, axis=1) if problem.snapshots == 1 else np.median(blocks, axis=1)
    levels = median_filter(levels, min(_MEDIAN_SPAN, len(blocks)), mode="mirror")
    ratios = power / (np.repeat(levels, block)[: len(power)] + (SLACK * problem.rounding) ** 2 * len(power))
    found = []
    for size in sizes:
        means, looks = uniform_filter1d(ratios, size) if size > 1 else ratios, size * problem.snapshots
        height = for_line(np.array([[len(power) / size]]), looks, false_alarm) / looks
        bins = np.flatnonzero(means > (_FOR_LINE if size == 1 else _FOR_MEAN) * height)
        found.append((bins, means[bins]))
    return found


def _bands(setting: Setting, problem: Problem, whole: np.ndarray) -> np.ndarray:
    """Where lines of the prior may be, with margins, in cycles per sample."""
    prior, request, (length,) = problem.prior, setting.request, problem.shape
    margin = FEWEST_ROWS / length + abs(request.least_decays[0])
    if prior.width.sum() * length <= _WIDEST:
        return prior.centre + (prior.width * (0.5 + _BEYOND) + margin) * [-1, 1]
    bands, found = [], _standing_out(problem, mean_power(whole), request.false_alarm, _SIZES)
    for size, (bins, _) in zip(_SIZES, found, strict=True):
        cell = _CELL * (size + 1)
        places = np.unique(bins // cell)[:, None] * cell / length
        is_near = homes(prior, places, request.real)[2] < 2 * margin + _CELL * size / length
        bands.append(places[is_near] + np.array([-size, cell + size]) / length + margin * np.array([-1, 1]))
    return np.vstack([*bands, prior.centre[:1] + margin * np.array([-1, 1])])


def _far(setting: Setting, zoom: Zoom, whole: np.ndarray) -> list[Candidate]:
    """The strongest lines beyond the windows, from the few bins around each."""
    problem, request, power, (length,) = zoom.problem, setting.request, mean_power(whole), zoom.problem.shape
    bins, ratios = _standing_out(problem, power, request.false_alarm, (1,))[0]
    bins = bins[ratios > _FAR_GAIN * math.log(length / request.false_alarm) / problem.snapshots + 1]
    if zoom.real:
        bins = bins[(bins > _PEAK_REACH) & (bins < len(power) - _PEAK_REACH)]
    bins = isolated(power, bins, [True], _PEAK_REACH)
    bins = bins[~np.isin(bins, np.concatenate(zoom.windows) % length)][:_MOST_FAR]
    if len(bins) == 0 or setting.clock.expired or not request.outside:
        return []
    windows = windows_around(wrap(bins[:, None] / length) * [1, 1], _FAR_BINS, length, zoom.real)
    in_white = replace(setting, request=replace(request, white=True))
    record = SearchRecord(in_white, Zoom(problem, zoom.real, whole, windows), 0, len(bins))
    return [lowest(Growth(from_nothing(record, WHITE), 2 * _MOST_FAR).steps)]


def _trend(setting: Setting, problem: Problem, residual: np.ndarray) -> Trend | None:
    """By the same search, without lines, on the means of blocks. None for a large step: no zoom holds one."""
    request, (length,), count = replace(setting.request, order=None, noise=None, outliers=False), problem.shape, _BLOCKS
    starts = np.linspace(0, length, count + 1).astype(np.intp)
    means = np.add.reduceat(residual, starts[:-1]) / np.diff(starts)[:, None]
    rounding = SLACK * problem.rounding * problem.rms / (float(np.abs(means).mean()) + TINY)
    blocks = Grid(Problem(means + 0j, Picks.everything((count,)), problem.prior, 0.0, min(rounding, 1.0)), request.real)
    degree, steps = stiffness(replace(problem, sampling=Picks(problem.shape, starts[:-1])), request.real)
    record = SearchRecord(replace(setting, request=request, clock=Clock()), blocks, 0, 0, degree, min(steps, 1))
    model = loop.pruned(grown(from_nothing(record, WHITE))).model
    spans = np.array([length - 1.0])
    columns = trend_columns((starts[None, :-1] + starts[1:] - 1) / 2, spans, model.degree)
    coefficients = residual.mean(axis=0, keepdims=True)[: model.degree + 1]
    if model.degree > 0:
        coefficients = np.linalg.lstsq(columns, means, rcond=None)[0]
    if model.steps:
        jumps, rises = zip(*model.steps, strict=True)
        stepped = trend_columns(np.arange(count)[None], np.array([count - 1.0]), model.degree, jumps, rises)
        steps_part = stepped @ np.linalg.lstsq(stepped, means - columns @ coefficients, rcond=None)[0]
        if np.var(steps_part) > _LARGE_STEP * np.var(residual):
            return None
    return Trend(model.degree, spans, coefficients)


def _floor(best: Candidate, zoom: Zoom, whole: np.ndarray) -> Floor | None:
    """The windows' own floor, set into a coarse one of the whole spectrum."""
    real, (length,), snapshots = zoom.real, zoom.problem.shape, zoom.problem.snapshots
    power, first = (mean_power(whole) / 2, 0) if real else (np.fft.fftshift(mean_power(whole)), -(length // 2))
    near = np.geomspace(_NEAREST_BIN, length / 2, _NEAR_CELLS) * np.array([[-1], [1]])
    starts = np.unique(np.r_[np.linspace(0, len(power), CELLS // 2), near.ravel() - first].astype(np.intp))
    starts = starts[(starts >= 0) & (starts < len(power))]
    counts = np.diff(starts, append=len(power)).astype(float)
    middles, energies = (starts + first + counts / 2) / length, np.add.reduceat(power, starts) + TINY
    logs, segments = levels_of(middles, energies * snapshots, counts * snapshots, math.log(CELLS * length) - _DISCOUNT)
    own = best.floor
    if segments == 1 and not own.profiles:
        return None
    bins = np.concatenate(zoom.windows)
    nodes = np.unique(np.r_[middles, wrap(np.concatenate([bins - 1, bins + 1]) / length)])
    within = np.isin(np.rint(nodes * length) % length, bins % length)
    levels = np.where(within, np.log(own(nodes[:, None])), np.interp(nodes, middles, logs))
    return Floor(1.0, (Profile(0, nodes, levels, real),))


def _zoomed(setting: Setting, problem: Problem, bands: np.ndarray) -> tuple[Finding, np.ndarray, np.ndarray] | None:
    """A finding for values without outliers, the bands that it searched, and the transform of its residual."""
    request, picks, (length,) = setting.request, problem.sampling, problem.shape
    values = problem.values.real if request.real else problem.values
    whole = transform(values, request.real)
    bands = bands if len(bands) else _bands(setting, problem, whole)
    windows = windows_around(bands, 0, length, request.real)
    if len(windows) > _MOST_WINDOWS:
        windows = windows_around(bands, 2 * FEWEST_ROWS, length, request.real)
    reaches_half = request.real and windows[-1][-1] == (length - 1) // 2
    has_half = reaches_half and homes(problem.prior, np.array([[0.5]]), True)[2][0] < 2 / length
    if has_half or sum(map(len, windows)) * (1 + request.real) > length / 2:
        return None  # a real zoom has no bin at ½
    zoom = Zoom(problem, request.real, whole, windows)
    parts = [search(record_of(setting, zoom))]
    is_sudden = np.isfinite(parts[0].model.gates).any() or (parts[0].model.decays > _SUDDEN).any()
    if is_sudden and length <= _LONGEST_SUDDEN:
        return None
    if (len(parts[0]) > _FEW_LINES or parts[0].scorer.noise.is_coloured) and _trend(setting, problem, values) is None:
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
    floor = _floor(parts[0], zoom, whole) if is_open else None
    return Finding(problem, parts, trend, floor, signal, np.zeros((0, 0), bool)), bands, whole


def _with_all_samples(
    setting: Setting, problem: Problem, noises: NoiseFitter, sizes: np.ndarray, flags: np.ndarray
) -> tuple[Finding, np.ndarray, np.ndarray] | None:
    """As `_zoomed`, if lines explain the samples that look wild, as when they are in phase and beat."""
    if sizes.max() > _WILD * sizes[~flags].max(initial=0):
        return None
    outcome = _zoomed(setting, problem, np.zeros((0, 2)))
    if outcome is not None and (setting.clock.expired or not noises.screen(outcome[0].residual).any()):
        return outcome
    return None


def search_zoomed(setting: Setting, problem: Problem) -> Finding | None:
    """None where a zoom does not serve. The search is repeated while the outliers or the windows change."""
    request, picks = setting.request, problem.sampling
    is_whole = isinstance(picks, Picks) and len(picks.shape) == 1 and picks.is_whole and picks.weights is None
    if not is_whole or picks.count < _SHORTEST or request.deviations is not None or request.clutter is not None:
        return None
    noises, values = NoiseFitter(Grid(problem, request.real), request, setting.clock, 0.0), problem.values
    guess = centre_of(values.real if request.real else values)[None]
    flags, bands, finding = noises.screen(values - guess), np.zeros((0, 2)), None
    outcome = _with_all_samples(setting, problem, noises, np.abs(values - guess), flags) if flags.any() else None
    if outcome is not None:
        flags[:] = False
    for _ in range(_ROUNDS):
        filled = replace(problem, values=np.where(flags, guess, values)) if flags.any() else problem
        if outcome is None and flags.mean() <= _MOST_REPLACED:
            outcome = _zoomed(setting, filled, bands)
        if outcome is None:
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
        are_within = (centres >= bands[:, 0]) & (centres <= bands[:, 1])
        are_covered = finding.best.scorer.noise.is_coloured or are_within.any(axis=1).all()
        is_unmoved = not pull or pull <= max(finding.variance, finding.best.scorer.record.rounding)
        if are_covered and is_unmoved and np.array_equal(again, flags):
            break
        flags, guess, outcome = again, finding.signal, None
        bands = bands if are_covered else np.vstack([bands, more])
    return finding
