"""`directions` on simulated arrays and rooms, and on measured data. The number of sources is never given."""

import warnings
from functools import partial

import numpy as np

import mdfs_admm
from benchmarks.timing import head, main, measured_data, row, timed, unit
from tests.directions import scenes
from tests.directions.scenes import CUBE, ELL, TILTED, misses, snapshots, steering
from tests.independent import complex_normal

# No constant was chosen on the seeds from here on.
FIRST_SEED = 5000
# The scene, the number of trials, and the angle within which a source counts as found.
CASES = {
    "Ring, 25° apart": (scenes.pair, 300, 3),
    "Ring, 8° apart, in a sector across 0°": (partial(scenes.pair, apart=8, sector=True), 300, 3),
    "Ring, 25° apart, coherent": (partial(scenes.pair, coherent=True), 300, 3),
    "The same, in a sector across 0°": (partial(scenes.pair, coherent=True, sector=True), 300, 3),
    "Ring, 25° apart, gains off by 1 dB and 10°": (partial(scenes.pair, errors=True), 100, 6),
    "Coupled ring by its table, 3 sources": (scenes.tabled, 100, 0.5),
    "L of 9, 3 sources, both angles": (partial(scenes.spatial, sensors=ELL, elevation=(15, 75)), 100, 3),
    "Tilted 3×3 plane, the same": (partial(scenes.spatial, sensors=TILTED, elevation=(40, 80)), 100, 3),
    "Cube of 8, the same": (partial(scenes.spatial, sensors=CUBE, elevation=(-70, 70)), 100, 3),
    "Line at 0, 1, 4, 7, 9, with 7 sources": (scenes.crowd, 60, 3),
}


def generators(count):
    return map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + count))


def quietly(*given, **arguments):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return mdfs_admm.directions(*given, **arguments)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def accuracy():
    """A trial is right if it has the true number, each within the angle. Errors are those of all with that number."""
    head("scene", "right", "within", "RMS error", "over the bound", "95% coverage of azimuth")
    for name, (make, count, tolerance) in CASES.items():
        right, gaps, bounds, covered = 0, [], [], []
        for case in map(make, generators(count)):
            result = quietly(**case.arguments)
            right += case.is_right(result, tolerance)
            if len(result.azimuths) == len(case.azimuths):
                rows, own = misses(result, case.azimuths, case.elevations)
                across = np.abs((result.azimuths[rows] - case.azimuths + 180) % 360 - 180)
                gaps.append(own)
                covered.append(across < 1.96 * result.azimuth_errors[rows])
                bounds += [] if case.bound is None else [case.bound]
        ratio = f"{rms(gaps) / rms(bounds):.2f}" if bounds else ""
        row(name, f"{right} of {count}", f"{tolerance}°", f"{rms(gaps):.2f}°", ratio, f"{np.mean(covered):.0%}")


def field(count=40):
    """A line at half a wavelength, with 500 snapshots. A trial is right if it has the true number, each within 1.5°."""
    head("scene", "right", "false sources", "lost sources", "95% coverage")
    sensors, three = scenes.line(np.arange(32) / 2, 1), np.array([-40, 5, 30])

    def wild(rng):
        y = snapshots(rng, steering(sensors, three), 500)
        y[:, rng.choice(500, 5)] += 30 * complex_normal(rng, (32, 5))
        return y

    def in_sea(rng):
        return scenes.sea(rng, sensors, 500) + 10**-0.25 * steering(sensors, three) @ complex_normal(rng, (3, 500))

    cases = {
        "Directional sea noise alone": (lambda rng: scenes.sea(rng, sensors, 500), three[:0]),
        "Three sources 15 dB under it": (in_sea, three),
        "Sensors misplaced by 0.03 wavelengths": (
            lambda rng: snapshots(rng, scenes.misplaced(rng, sensors, three), 500),
            three,
        ),
        "Coupled sensors": (lambda rng: snapshots(rng, scenes.coupled_line(rng, sensors, three), 500), three),
        "A source 100 wavelengths away": (
            lambda rng: snapshots(rng, scenes.spherical(sensors, 30, 100), 500),
            three[2:],
        ),
        "Noise alone, filtered to a twentieth of the rate": (lambda rng: scenes.filtered(rng, 32, 500), three[:0]),
        "Noise alone, with offsets": (
            lambda rng: complex_normal(rng, (32, 500)) + complex_normal(rng, (32, 1)),
            three[:0],
        ),
        "Five wild snapshots": (wild, three),
    }
    for name, (make, truth) in cases.items():
        counts, covered = [], []
        for y in map(make, generators(count)):
            result = quietly(y, sensors, wavelength=1, azimuth=(-90, 90))
            gaps = np.abs(result.azimuths[:, None] - truth)
            hits = (gaps < 1.5).any(axis=0).sum()
            counts.append((len(gaps) - hits, len(truth) - hits))
            covered += list((gaps < 1.96 * result.azimuth_errors[:, None])[gaps < 1.5])
        right = sum(not any(own) for own in counts)
        row(name, f"{right} of {count}", *np.sum(counts, axis=0), f"{np.mean(covered):.0%}" if covered else "")


def fronts(count=100):
    """One source whose distance or speed is unknown. Each cell has the azimuth, and then that unknown."""
    head("scene", "right number", "RMS error over the bound", "95% coverage")
    line, plane, band = scenes.line(np.arange(32) / 2, 1), np.random.default_rng(0).uniform(-6, 6, (7, 2)), (0.03, 0.25)

    def near(rng):
        y = snapshots(rng, scenes.spherical(line, 20, 100))
        return quietly(y, line, wavelength=1, azimuth=(-90, 90), distance=(10, np.inf))

    def slow(rng):
        return quietly(
            scenes.recording(rng, plane, [70], samples=4000, decibels=5), plane, fs=1, speed=(0.7, 2), band=band
        )

    cases = {
        "distance": (near, (20, 100), scenes.distance_bound(line, 20, 100)),
        "speed": (slow, (70, 1), scenes.speed_bound(plane, 70, band, 4000, 5)),
    }
    for name, (run, truth, bound) in cases.items():
        columns = mdfs_admm.table([own for own in map(run, generators(count)) if len(own.azimuths) == 1])
        gaps = np.abs(np.column_stack([columns["azimuth"], columns[name]]) - truth)
        covered = gaps < 1.96 * np.column_stack([columns["azimuth_error"], columns[f"{name}_error"]])
        ratios = np.sqrt(np.mean(gaps**2, axis=0)) / bound
        row(
            name,
            f"{len(gaps)} of {count}",
            "{:.2f}, {:.2f}".format(*ratios),
            "{:.0%}, {:.0%}".format(*covered.mean(axis=0)),
        )


def large():
    """Three sources at 0 dB on a line, with 200 snapshots."""
    head("sensors", "sources found", "time", "in E")
    scale = unit()
    for count in 64, 96, 128, 192, 256, 512, 1024:
        sensors = scenes.line(np.arange(count) / 2, 1)
        y = snapshots(next(generators(1)), steering(sensors, [-40, 5, 30]), decibels=0)
        seconds, result = timed(partial(quietly, y, sensors, wavelength=1, azimuth=(-90, 90)), 2)
        row(count, len(result.azimuths), f"{seconds:.2f} s", f"{seconds / scale:.1f}")


def speed():
    """Over 21 problems, each timed at its best of two."""
    head("scene", "median", "in E", "mean in E")
    scale = unit()
    for name, (make, _, _) in CASES.items():
        times = [timed(partial(quietly, **case.arguments), 2)[0] for case in map(make, generators(21))]
        row(name, f"{np.median(times):.3f} s", f"{np.median(times) / scale:.3f}", f"{np.mean(times) / scale:.3f}")


def room_speed():
    """The same for 12 rooms, of each reverberation in turn. It needs pyroomacoustics."""
    from benchmarks import rooms

    head("median", "in E", "mean in E", "NormMUSIC", "SRP")
    scale, times = unit(), []
    for at, rng in enumerate(generators(12)):
        y = rooms.talk(rng, (0.2, 0.4, 0.6)[at % 3], (rooms.syllables, rooms.babble)[at % 2])[0]
        own = partial(quietly, y, rooms.MICROPHONES, fs=rooms.RATE, speed=rooms.SPEED, band=rooms.BAND)
        times.append([timed(call, 2)[0] for call in (own, *(partial(rooms.rival, n, y) for n in ("NormMUSIC", "SRP")))])
    own, *others = np.median(times, axis=0)
    row(
        f"{own:.3f} s",
        f"{own / scale:.2f}",
        f"{np.mean(times, axis=0)[0] / scale:.2f}",
        *(f"{t:.3f} s" for t in others),
    )


def _gaps(found, azimuths):
    """Of the two strongest, paired at best with the truth. One that is missing counts as 90° off."""
    found = np.append(found, [np.nan] * 2)[:2]
    options = (np.nan_to_num(np.abs((own - azimuths + 180) % 360 - 180), nan=90) for own in (found, found[::-1]))
    return min(options, key=sum)


def rooms(count=40):
    """Two talkers. It needs pyroomacoustics, whose methods are told the number. Errors are mean / median."""
    from benchmarks import rooms

    head("reverberation", "right number", "error", "NormMUSIC", "SRP", "95% coverage")
    given = {"fs": rooms.RATE, "speed": rooms.SPEED, "band": rooms.BAND}
    for reverberation, uneven in (0.2, False), (0.4, False), (0.6, False), (0.6, True):
        right, gaps, covered = 0, [], []
        for at, rng in enumerate(generators(count)):
            y, azimuths = rooms.talk(rng, reverberation, (rooms.syllables, rooms.babble)[at % 2], uneven=uneven)
            result = quietly(y, rooms.MICROPHONES, **given)
            found = result.azimuths, rooms.rival("NormMUSIC", y), rooms.rival("SRP", y)
            rows, own = misses(result, azimuths)
            right += len(result.azimuths) == 2
            gaps.append([_gaps(each, azimuths) for each in found])
            covered.append(own < 1.96 * result.azimuth_errors[rows])
        errors = (f"{np.mean(own):.1f}° / {np.median(own):.1f}°" for own in np.swapaxes(gaps, 0, 1))
        row(f"{reverberation} s" + ", uneven" * uneven, f"{right} of {count}", *errors, f"{np.mean(covered):.0%}")


def measured():
    """The public recordings, if MDFS_TEST_DATA leads to them."""
    if (folder := measured_data()) is None:
        return
    head("record", "stated by its source", "found, strongest first", "SNR in dB")
    radar, talk = np.load(folder / "doa" / "array86.npy"), mdfs_admm.read(folder / "microphones" / "ring.wav")
    results = {
        (f"radar, {count} antennas", "0°, 7°"): quietly(
            radar[:count], scenes.line(np.arange(count) / 2, 1), wavelength=1, azimuth=(-90, 90)
        )
        for count in (86, 10)
    }
    results["ring of 16 microphones", "59°"] = quietly(talk.y.T, scenes.ring(16, 0.05), fs=talk.fs, speed=343)
    waves = np.load(folder / "infrasound" / "array.npz")
    event = quietly(waves["event"], waves["north_east"], fs=100, speed=(280, 600), band=(1, 5))
    results[f"infrasound, found at {event.speeds[0]:.0f} m/s", "318.2° at 371 m/s"] = event
    for names, result in results.items():
        row(
            *names,
            ", ".join(f"{each:z.1f}°" for each in result.azimuths),
            ", ".join(f"{each:z.0f}" for each in result.snr),
        )


if __name__ == "__main__":
    main(__doc__, [accuracy, field, fronts, speed, large, rooms, room_speed, measured])
