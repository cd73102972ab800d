"""`targets` and `clutter` beside the usual chains of a radar: what each misses and invents, its error and its time."""

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.special import gammainccinv

import mdfs_admm
from benchmarks.timing import head, main, measured_data, row, timed, unit
from tests.clutter import missed_and_false, passive_radar
from tests.radar.scenes import KINDS, C, columns, judged, matches, scene

SEEDS, FALSE_ALARM = range(1000, 1005), 1e-3


def cfar_peaks(power, looks):
    """The maxima over the mean of a ring of cells, in a map of two points a bin; and their places by a parabola."""
    outer, inner = 33, 13
    ring = uniform_filter(power, outer, mode="wrap") * outer**2 - uniform_filter(power, inner, mode="wrap") * inner**2
    factor = 1.2 * gammainccinv(looks, FALSE_ALARM / power.size) / looks / (outer**2 - inner**2)
    cells = np.argwhere((power > factor * ring) & (power == maximum_filter(power, 5, mode="wrap")))
    shifts = []
    for step in np.eye(2, dtype=int):
        left, here, right = (np.log(power[tuple(((cells + k * step) % power.shape).T)]) for k in (-1, 0, 1))
        shifts.append((right - left) / (2 * (2 * here - left - right)))
    return cells, (cells + np.transpose(shifts)) / power.shape


def fft_chain(y, radar):
    """Hann windows, CFAR on the antennas' summed power, and a beamformer that undoes the turns and the coupling."""
    rounds, antennas, samples = y.shape
    windowed = (y * np.hanning(rounds)[:, None, None] * np.hanning(samples)).astype(np.complex64)
    cube = scipy.fft.fft2(windowed, (2 * rounds, 2 * samples), axes=(0, 2))
    cells, places = cfar_peaks((np.abs(cube) ** 2).sum(axis=1), antennas)
    dopplers, turns = (places[:, 0] + 0.5) % 1 - 0.5, len(radar.transmitters)
    wavelength = C / (radar.carrier + radar.slope / radar.fs * (samples - 1) / 2)
    delays = np.arange(turns).repeat(len(radar.receivers)) / turns
    snapshots = cube[cells[:, 0], :, cells[:, 1]] * np.exp(-2j * np.pi * np.outer(dopplers, delays))
    sines = np.linspace(-1, 1, 4001)
    beams = np.abs(snapshots @ np.exp(2j * np.pi * np.outer(radar.antennas[:, 1], sines) / wavelength))
    ranges = (places[:, 1] - dopplers / (turns * radar.period * radar.fs)) * C * radar.fs / (2 * radar.slope)
    speeds = dopplers * wavelength / (2 * turns * radar.period)
    return np.column_stack([ranges, speeds, np.degrees(np.arcsin(sines[beams.argmax(axis=1)])), 0 * ranges])


def canceller_chain(y, symbols, spread, order):
    """Least squares takes a polynomial in slow time out of each subcarrier. Then a matched filter, Hann and CFAR."""
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(y)), order)
    basis = np.linalg.qr(symbols.T[:, :, None] * polynomials)[0]
    rest = y - (basis @ (basis.conj().transpose(0, 2, 1) @ y.T[:, :, None]))[:, :, 0].T
    windowed = rest * symbols.conj() * np.outer(*map(np.hanning, y.shape))
    places = cfar_peaks(np.abs(scipy.fft.fft2(windowed, 2 * np.array(y.shape))) ** 2, 1)[1]
    places[:, 0] = (places[:, 0] + 0.5) % 1 - 0.5
    return places[(np.abs(places[:, 0]) < 0.22) & (np.abs(places[:, 0]) * len(y) > spread) & (places[:, 1] < 0.25)]


def seconds(times, e):
    return f"{np.median(times):.2g} s ({np.median(times) / e:.2g} E)"


def rms(parts):
    return f"{np.sqrt(np.mean(np.vstack(parts) ** 2)):.3g}"


def frames():
    """30 targets of 25 to 55 dB at all unambiguous speeds."""
    e = unit()
    head("Frame", "Missed", "False", "RMSE over the bound", "Within ±2 errors", "Time")
    for kind in KINDS:
        outcomes, times = [], []
        for seed in SEEDS:
            own = scene(kind, seed)
            time, result = timed(lambda own=own: mdfs_admm.targets(own.y, own.waveform.radar, **own.options))
            outcomes.append(judged(own, result))
            times.append(time)
        missed, false, over_bound, over_stated = zip(*outcomes, strict=True)
        covered = f"{np.mean(np.abs(np.vstack(over_stated)) < 2):.0%}"
        row(kind, f"{sum(missed)} of {30 * len(SEEDS)}", sum(false), rms(over_bound), covered, seconds(times, e))


def beside_fft():
    """The line array's frames, with a wide sweep and a narrow one. Errors are in cells of range and of speed."""
    e, methods = unit(), {"targets": lambda y, radar: columns(mdfs_admm.targets(y, radar)), "FFT chain": fft_chain}
    head("Sweep", "Method", "Missed", "False", "RMSE, cells", "RMSE, degrees", "Time")
    for sweep in 4e9, 2e8:
        scenes = [scene("line", seed, sweep=sweep) for seed in SEEDS]
        for name, method in methods.items():
            errors, times, listed = [], [], 0
            for own in scenes:
                time, found = timed(lambda own=own, method=method: method(own.y, own.waveform.radar))
                rows = matches(found, own.truth, own.waveform.cells)
                errors.append((found[rows] - own.truth)[rows >= 0, :3] / [*own.waveform.cells, 1])
                times, listed = [*times, time], listed + len(found)
            errors = np.vstack(errors)
            counts = f"{30 * len(SEEDS) - len(errors)} of {30 * len(SEEDS)}", listed - len(errors)
            row(f"{sweep / 1e9:g} GHz", name, *counts, rms([errors[:, :2]]), rms([errors[:, 2:]]), seconds(times, e))


def passive():
    """64×1024, a direct path of 50 dB a sample, 300 echoes and six movers. The canceller gets its best order."""
    e, seeds = unit(), range(1000, 1020)
    head("Symbols, spread in bins", "Method", "Missed", "False", "RMSE, bins", "Time")

    def outcome(scenes, method):
        runs = [timed(lambda own=own: method(own)) for own in scenes]
        counts = [
            missed_and_false(found, own.movers, own.y.shape) for own, (_, found) in zip(scenes, runs, strict=True)
        ]
        gaps = [(found[:, None] - own.movers) * own.y.shape for own, (_, found) in zip(scenes, runs, strict=True)]
        errors = rms([own[(np.abs(own) < 0.5).all(axis=2)] for own in gaps])
        return *np.sum(counts, axis=0), errors, seconds([time for time, _ in runs], e)

    for kind, spread in ("64-QAM", 0.13), ("QPSK", 0.13), ("pilots", 0.13), ("64-QAM", 0.5):
        scenes, prior = [passive_radar(seed, kind, spread) for seed in seeds], [(-0.22, 0.22), (0, 0.25)]
        ours = outcome(
            scenes, lambda own, p=prior: mdfs_admm.estimate(own.y, own.symbols, p, clutter=own.clutter).frequencies
        )
        theirs = [
            outcome(scenes, lambda own, s=spread, order=order: canceller_chain(own.y, own.symbols, s, order))
            for order in range(2, 7)
        ]
        for name, (missed, *rest) in ("estimate", ours), ("Canceller", min(theirs, key=lambda own: own[0] + own[1])):
            row(f"{kind}, ±{spread}", name, f"{missed} of {6 * len(seeds)}", *rest)


def measured_cube(folder):
    """OpenRadar's (Apache-2.0), with the settings that its source states."""
    half = [0, C / 77.42e9 / 2]
    radar = mdfs_admm.Fmcw(77.42e9, 60e12, 2.5e6, 92e-6, np.outer([0, 4], half), np.outer(range(4), half))
    return np.load(folder / "radar" / "cube.npy"), radar


def measured():
    """Two extended objects that move in opposite directions."""
    if (folder := measured_data()) is None:
        print("MDFS_TEST_DATA names no folder with measured/, so this part is left out")
        return
    time, result = timed(lambda: mdfs_admm.targets(*measured_cube(folder), clutter=(-0.1, 0.1)))
    print(result, seconds([time], unit()), sep="\n")


if __name__ == "__main__":
    main(__doc__, [frames, beside_fft, passive, measured])
