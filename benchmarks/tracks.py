"""What `track` finds and at what cost, beside `estimate` on each frame and a radar's usual chain; and `harmonics`."""

import tracemalloc
import warnings

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.signal import windows

import mdfs_admm
from benchmarks.timing import head, main, measured_data, row, timed, unit
from tests.independent import complex_normal
from tests.tracking import scenes
from tests.tracking.scenes import CUBE, FRAME_RATE, PERIODS, RADAR_PRIOR, are_whole, ghosts, match

# No test uses a seed from here on.
FIRST_SEED = 7000
SIGNED = (-0.5, 0.5)


def _seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def _padded(lists):
    """Each frame's rows of frequencies, as one array with NaN."""
    table = np.full((len(lists), max(map(len, lists)), lists[0].shape[1]), np.nan)
    for frame, own in zip(table, lists, strict=True):
        frame[: len(own)] = own
    return table


def _pooled(matches):
    return scenes.Match(*map(np.concatenate, zip(*matches, strict=True)))


def crossing():
    """16 sensors, one snapshot a frame, 100 frames, three lines of which two cross; 30 records. Errors are in bins."""
    head("SNR", "Found", "One track", "False tracks", "RMSE", "Within 2 errors", "Each frame: found", "RMSE")
    for decibels in -3, 10, 25:
        tracked, single, whole, false, covered = [], [], [], 0, []
        for seed in _seeds(30):
            y, paths = scenes.crossing(seed, decibels)
            tracks = mdfs_admm.track(y, None, SIGNED, frame_axis=0)
            tracked.append(own := match(tracks.frequencies, paths, 16))
            whole.extend(are_whole(tracks, paths, 16))
            false += ghosts(tracks, paths, 16)
            frames, lines = np.nonzero(own.nearest >= 0)
            stated = 16 * tracks.frequency_errors[frames, own.nearest[frames, lines]]
            covered.extend(np.abs(own.errors[frames, lines]) <= 2 * stated)
            if seed < FIRST_SEED + 10:
                with warnings.catch_warnings(action="ignore"):
                    each = [mdfs_admm.estimate(frame, None, SIGNED).frequencies for frame in y]
                single.append(match(_padded(each), paths, 16))
        ours, theirs = _pooled(tracked), _pooled(single)
        figures = f"{ours.found:.1%}", f"{sum(whole)} of {len(whole)}", false, f"{ours.rmse:.4f}"
        row(decibels, *figures, f"{np.mean(covered):.0%}", f"{theirs.found:.0%}", f"{theirs.rmse:.4f}")


def noise():
    """Tracks in each of 10 records of noise alone, of 1,000 frames."""
    head("Frames", "Tracks", "Seconds a record")
    kinds = {
        "16 sensors": lambda rng: (complex_normal(rng, (1000, 16)), {"frame_axis": 0}),
        "16×16": lambda rng: (complex_normal(rng, (1000, 16, 16)), {"frame_axis": 0}),
        "Real windows of 200": lambda rng: (rng.standard_normal(100_100), {"window": 200}),
    }
    for name, make in kinds.items():
        records = (make(np.random.default_rng(seed)) for seed in _seeds(10))
        found = [mdfs_admm.track(y, **options) for y, options in records]
        row(name, [len(tracks.ids) for tracks in found], f"{np.median([own.solve_time for own in found]):.2f}")


def _detections(cube, taper):
    """An FFT with zero padding, cell-averaging CFAR at 1e-6 a cell, and a parabola through each peak."""
    power = np.abs(np.fft.fftn(cube * taper, 2 * np.array(CUBE), axes=(0, 1, 2))) ** 2
    outer, inner = (np.prod(box) * ndimage.uniform_filter(power, box, mode="wrap") for box in [(21, 9, 41), (9, 9, 9)])
    floor = (outer - inner) / (21 * 9 * 41 - 9**3)
    is_peak = (power > -np.log(1e-6) * floor) & (power == ndimage.maximum_filter(power, 5, mode="wrap"))
    peaks = np.argwhere(is_peak)
    places = peaks.astype(float)
    for axis, step in enumerate(np.eye(3, dtype=int)):
        low, top, high = (np.log(power[tuple(((peaks + side * step) % power.shape).T)]) for side in (-1, 0, 1))
        places[:, axis] += (low - high) / (2 * (low - 2 * top + high))
    places /= power.shape
    return np.where((places > 0.5) & [True, True, False], places - 1, places) * PERIODS, power[is_peak] / floor[is_peak]


def _kalman(measured, variances, agility):
    """A constant-rate filter on each axis of one target, and its smoother. NaN is a miss."""
    move, walk = np.array([[1.0, 1], [0, 1]]), agility**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    first, estimates = np.flatnonzero(~np.isnan(measured))[0], np.full((2, len(measured)), np.nan)
    state, spread, steps = np.array([measured[first], 0]), np.eye(2), []
    for value, variance in zip(measured[first:], variances[first:], strict=True):
        before = state, spread
        if not np.isnan(value):
            gain = spread[:, 0] / (spread[0, 0] + variance)
            state, spread = state + gain * (value - state[0]), spread - np.outer(gain, spread[0])
        steps.append((before, state, spread))
        state, spread = move @ state, move @ spread @ move.T + walk
    later = [steps[-1][1]]
    for (_, state, spread), ((guess, doubt), _, _) in zip(steps[-2::-1], steps[:0:-1], strict=True):
        later.append(state + spread @ move.T @ np.linalg.solve(doubt, later[-1] - guess))
    estimates[:, first:] = [state[0] for _, state, _ in steps], [state[0] for state in later[::-1]]
    return estimates


def _usual_chain(found, paths):
    """Filtered and smoothed paths. It is told which detection is which target, and takes the best agility per axis."""
    bins, (measured, variances) = CUBE / PERIODS, np.full((2, *paths.shape), np.nan)
    for frame, (places, ratios) in enumerate(found):
        distances = np.nan_to_num(np.abs((paths[frame, :, None] - places) * bins).max(axis=2), nan=9)
        for line, peak in zip(*linear_sum_assignment(distances), strict=True):
            if distances[line, peak] < 1:
                measured[frame, line], variances[frame, line] = places[peak] * bins, 0.2 / ratios[peak]
    best = np.full((2, *paths.shape), np.nan)
    for axis in range(3):
        own = list(zip(measured[:, :, axis].T, variances[:, :, axis].T, strict=True))
        trials = np.array([[_kalman(*line, agility) for line in own] for agility in np.geomspace(1e-5, 0.1, 9)])
        trials = trials.transpose(2, 0, 3, 1) / bins[axis]
        for kind, options in enumerate(trials):
            best[kind, :, :, axis] = options[np.nanmean((options - paths[:, :, axis]) ** 2, axis=(1, 2)).argmin()]
    return best


def radar():
    """50 cubes of 32×12×128, four targets, and a fifth of 22 dB from halfway on; 6 records."""
    taper = np.einsum("i,j,k", *(windows.hamming(side) for side in CUBE))
    matches, whole, false, seconds, bins = {}, 0, 0, [], CUBE / PERIODS
    for seed in _seeds(6):
        y, paths = scenes.radar(seed)
        tracks = mdfs_admm.track(y, None, RADAR_PRIOR, frame_axis=0, fs=PERIODS, frame_rate=FRAME_RATE)
        whole, false = whole + are_whole(tracks, paths, bins).sum(), false + ghosts(tracks, paths, bins)
        seconds.append(tracks.solve_time / len(y))
        answers = {"track": tracks.frequencies}
        for name, own in ("Hamming", taper), ("no taper", 1):
            filtered, smoothed = _usual_chain([_detections(cube, own) for cube in y], paths)
            answers |= {f"FFT, CFAR, Kalman; {name}": filtered, f"The same, smoothed; {name}": smoothed}
        for name, frequencies in answers.items():
            matches.setdefault(name, []).append(match(frequencies, paths, bins))
    print(f"{whole} of 30 targets are one track; {false} false tracks; {np.median(seconds) / unit():.2f} E a frame")
    head("Method", "Found", "RMSE in mm/s", "In thousandths of a sine", "In mm")
    for name, own in matches.items():
        pooled = _pooled(own)
        errors = 1e3 * np.sqrt(np.nanmean(pooled.errors**2, axis=(0, 1))) / bins
        row(name, f"{pooled.found:.1%}", *(f"{error:.2f}" for error in errors))


def mains():
    """480 s of the mains in windows of 1 s, with three harmonics, against the phase of the analytic signal."""
    if (folder := measured_data()) is None:
        return
    y = np.load(folder / "mains" / "voltage.npy")

    def run():
        return mdfs_admm.track(y, None, (49, 51), fs=400, window=400, harmonics=[1, 2, 3])

    seconds, tracks = timed(run, 3)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    errors = 1e3 * np.abs(tracks.frequencies[:, 0, 0] - scenes.analytic_frequency(y, 400, (45, 55), 400, 200))
    head("Tracks", "RMS difference in mHz", "Largest", "But for the end frames", "E", "MB allocated")
    figures = np.sqrt(np.mean(errors**2)), errors.max(), errors[1:-1].max(), seconds / unit(), peak / 1e6
    row(len(tracks.ids), *(f"{figure:.2f}" for figure in figures))


def machine():
    """A shaft that runs up from 20 to 60 Hz by 5 Hz a second, with four orders; 10 records."""
    head("Window in s", "Records with just one, whole track", "RMSE in mHz", "Seconds a record")
    for window in 250, 500, 1000, 2000:
        right, errors, seconds = 0, [], []
        for seed in _seeds(10):
            y, speed = scenes.run_up(seed)
            tracks = mdfs_admm.track(y, None, (15, 70), fs=2000, window=window, harmonics=[1, 2, 3, 4])
            right += len(tracks.ids) == 1 and tracks.alive.all()
            errors.extend(tracks.frequencies[:, 0, 0] - speed(tracks.times))
            seconds.append(tracks.solve_time)
        row(window / 2000, right, f"{1e3 * np.sqrt(np.nanmean(np.square(errors))):.1f}", f"{np.median(seconds):.2f}")


def envelopes():
    """Records of 40 that give just one track: beacons of 25 to 70 dB a window, and lines that ring in each frame."""
    beacons = rings = 0
    for seed in _seeds(40):
        on, off, decay, decibels = np.random.default_rng(seed).uniform([2, 0.5, 0.5, 25], [10, 12, 10, 70])
        beacons += len(mdfs_admm.track(scenes.beacon(seed, on, off, decibels)[0], window=128).ids) == 1
        rings += len(mdfs_admm.track(scenes.ringing(seed, decay, decibels)[0], frame_axis=0).ids) == 1
    head("Keyed on and off", "Decaying")
    row(beacons, rings)


def harmonics():
    """The 13th harmonic of 0.2 s of simulated mains, at 1% of the fundamental; 40 records."""
    multiples, errors = np.arange(1, 14, 2), []
    for seed in _seeds(40):
        y, fundamental, amplitudes = scenes.distorted(seed, multiples)
        tied = mdfs_admm.estimate(y, None, (49, 51), fs=5000, harmonics=multiples)
        free = mdfs_admm.estimate(y, None, (0, 700), fs=5000)
        line = np.abs(free.frequencies[:, 0] - 13 * fundamental).argmin()
        errors.append(
            [
                (13 * (tied.frequencies[0, 0] - fundamental), tied.harmonics[0, -1] / amplitudes[-1] - 1),
                (free.frequencies[line, 0] - 13 * fundamental, free.amplitudes[line] / amplitudes[-1] - 1),
            ]
        )
    head("Lines", "RMSE of its frequency in mHz", "Of its complex amplitude")
    for name, (frequency, amplitude) in zip(("Tied", "Free"), np.sqrt(np.mean(np.abs(errors) ** 2, 0)), strict=True):
        row(name, f"{1e3 * frequency:.1f}", f"{amplitude:.1%}")


if __name__ == "__main__":
    main(__doc__, [crossing, noise, radar, mains, machine, envelopes, harmonics])
