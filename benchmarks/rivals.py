"""`estimate` beside HLSVD, harminv and Lomb-Scargle. They are told the number of lines, and it is not.

The rivals come from the `bench` extra and `apt-get install harminv`. One that is absent is left out.
"""

import functools
import importlib.util
import shutil
import subprocess
from importlib.metadata import version

import numpy as np
import scipy.optimize

import mdfs_admm
from benchmarks.timing import head, main, measured_data, row, timed, unit
from tests.independent import complex_normal, phases, relative
from tests.noises import quietly

SEEDS = range(1000, 1100)
RING_BAND, RING_LENGTH = (0.1, 0.3), 256
ASPIRIN_RATE, ASPIRIN_BAND = 4789.27203, (145, 180)
# The best of a scan: of densities from 0.15 to 1, on other seeds and on aspirin; of ranks from 15 to 80, on aspirin.
DENSITY, ASPIRIN_RANK = 0.6, 25
TUNED_BASIS = "-d", str(DENSITY), "-f", "2"
STAR_BAND, STAR_SAMPLES, STAR_NOISE = (10, 40), 200, 0.1


def installed(name):
    if name == "harminv" and shutil.which(name):
        print(subprocess.run([name, "-V"], capture_output=True, text=True, check=True).stdout.split(" by ")[0])
    elif name != "harminv" and importlib.util.find_spec(name):
        print(name, version(name))
    else:
        print(f"{name} is not installed, and is left out")
        return False
    return True


def columns(poles, length):
    """A pole is 2πi·f − decay, per sample."""
    return np.exp(np.outer(np.arange(length), poles))


def with_estimate(y, band):
    result = quietly(y, None, band)
    return 2j * np.pi * result.frequencies[:, 0] - result.decays[:, 0], result.amplitudes


def with_hlsvd(y, rank, sparse=False):
    """With its default Hankel matrix, which is square."""
    from hlsvdpropy import hlsvdpro

    _, _, frequencies, dampings, sizes, angles, *_ = hlsvdpro(y, rank, sparse=sparse)
    return 2j * np.pi * frequencies + dampings, sizes * np.exp(1j * angles)


def with_harminv(y, band, *settings):
    """In our sign convention, and without its screens on Q and error: `strongest` chooses among the modes."""
    text = "\n".join(f"{value.real:.17g}{value.imag:+.17g}i" for value in y)
    command = ["harminv", "-n", "-Q", "0", "-e", "inf", "-E", "inf", *settings, f"{band[0]:.12f}-{band[1]:.12f}"]
    lines = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout.splitlines()[1:]
    frequencies, decays, _, sizes, angles, _ = np.array([line.split(",") for line in lines], float).reshape(-1, 6).T
    return 2j * np.pi * frequencies - decays, sizes * np.exp(-1j * angles)


def strongest(modes, band, count, length):
    """So many modes in the band, by their energy over the record."""
    poles, amplitudes = modes
    inside = (band[0] <= poles.imag / (2 * np.pi)) & (poles.imag / (2 * np.pi) <= band[1]) & (poles.real * length < 1)
    poles, amplitudes = poles[inside], amplitudes[inside]
    kept = np.argsort(-np.abs(amplitudes) * np.linalg.norm(columns(poles, length), axis=0))[:count]
    return poles[kept], amplitudes[kept]


def projected_fit(y, start, basis):
    """The real parameters, from `start`, at which the columns of `basis` fit best; and the amplitudes."""

    def amplitudes(parameters):
        return np.linalg.lstsq(basis(parameters), y, rcond=None)[0]

    best = scipy.optimize.least_squares(lambda p: (y - basis(p) @ amplitudes(p)).view(float), start, method="lm").x
    return best, amplitudes(best)


def ring_down(seed, apart):
    """Three lines of amplitude 0.5 to 1 that decay by 0.005 to 0.03 a sample, 30 dB above the noise."""
    rng = np.random.default_rng([seed, 10])
    frequencies = rng.uniform(0.12, 0.16) + np.cumsum(np.r_[0, rng.uniform(*apart, 2)]) / RING_LENGTH
    poles = 2j * np.pi * frequencies - rng.uniform(0.005, 0.03, 3)
    x = columns(poles, RING_LENGTH) @ (rng.uniform(0.5, 1, 3) * phases(rng, 3))
    return x + 10 ** (-30 / 20) * np.sqrt(np.mean(np.abs(x) ** 2)) * complex_normal(rng, RING_LENGTH), x, poles


def from_the_truth(y, poles):
    best, amplitudes = projected_fit(y, poles.view(float), lambda p: columns(p[::2] + 1j * p[1::2], len(y)))
    return best[::2] + 1j * best[1::2], amplitudes


def pole_errors(poles, truth):
    """The RMS error of the frequencies in bins, and the relative one of the decays."""
    if len(poles) != len(truth):
        return np.inf, np.inf
    misses = poles[np.argsort(poles.imag)] - truth
    return np.sqrt(np.mean(np.square([misses.imag * RING_LENGTH / (2 * np.pi), misses.real / truth.real]), axis=1))


def ring_downs():
    """Three decaying lines at 30 dB in 256 complex samples. Errors are medians, of each record's RMS."""
    E, best = unit(), functools.partial(strongest, band=RING_BAND, count=3, length=RING_LENGTH)
    methods = {
        "fit started at the truth": from_the_truth,
        "estimate": lambda y, _: with_estimate(y, RING_BAND),
    }
    if installed("hlsvdpropy"):
        methods["HLSVD, rank 3"] = lambda y, _: with_hlsvd(y, 3)
    if installed("harminv"):
        methods["harminv, default basis"] = lambda y, _: best(with_harminv(y, RING_BAND))
        methods[f"harminv, density {DENSITY}"] = lambda y, _: best(with_harminv(y, RING_BAND, *TUNED_BASIS))
    with_estimate(ring_down(0, (5, 15))[0], RING_BAND)
    for apart in (5, 15), (1, 2):
        print(f"\nLines {apart[0]} to {apart[1]} bins apart")
        head("method", "three lines", "frequency error, bins", "decay error", "signal error", "median time")
        for name, method in methods.items():
            times, errors = [], []
            for y, x, truth in (ring_down(seed, apart) for seed in SEEDS):
                seconds, (poles, amplitudes) = timed(functools.partial(method, y, truth))
                times.append(seconds / E)
                errors.append([*pole_errors(poles, truth), relative(columns(poles, len(y)) @ amplitudes, x)])
            (bins, decay, signal), right = np.median(errors, axis=0), np.isfinite(errors).all(axis=1).mean()
            row(name, f"{right:.0%}", f"{bins:.4f}", f"{decay:.2%}", f"{signal:.3%}", f"{np.median(times):.2f} E")


def nmr():
    """Aspirin's proton at 145 to 180 Hz, in 8,129 samples: four lines of about equal amplitude, in equal pairs."""
    if (folder := measured_data()) is None:
        print("MDFS_TEST_DATA names no folder with measured/, so this part is left out")
        return
    y, band = np.load(folder / "nmr" / "aspirin.npy").astype(complex), np.divide(ASPIRIN_BAND, ASPIRIN_RATE)
    E, best = unit(), functools.partial(strongest, band=band, count=4, length=len(y))
    methods = {"estimate": lambda: with_estimate(y, band)}
    if installed("hlsvdpropy"):
        for rank in 20, ASPIRIN_RANK, 40:
            methods[f"HLSVD, sparse, rank {rank}"] = lambda rank=rank: best(with_hlsvd(y, rank, sparse=True))
    if installed("harminv"):
        methods["harminv, default basis"] = lambda: best(with_harminv(y, band))
        methods[f"harminv, density {DENSITY}"] = lambda: best(with_harminv(y, band, *TUNED_BASIS))
    with_estimate(y, band)
    head("method", "lines, Hz", "splittings differ by, Hz", "amplitudes, thousands", "decay / π, Hz", "time")
    for name, method in methods.items():
        seconds, modes = timed(method)
        poles, amplitudes = (part[np.argsort(modes[0].imag)] for part in modes)
        hertz = poles.imag / (2 * np.pi) * ASPIRIN_RATE
        error = abs(hertz @ [1, -1, -1, 1]) if len(hertz) == 4 else np.nan
        lists = (hertz, 2), (np.abs(amplitudes) / 1000, 1), (-poles.real * ASPIRIN_RATE / np.pi, 2)
        lines, *rest = (", ".join(f"{value:.{digits}f}" for value in values) for values, digits in lists)
        row(name, lines, f"{error:.2f}", *rest, f"{seconds / E:.1f} E")


def cosines(times, frequencies):
    angles = 2 * np.pi * np.outer(times, frequencies)
    return np.column_stack([np.ones(len(times)), np.cos(angles), np.sin(angles)])


def prewhitened(times, y, count, refit):
    """Take the highest peak of the residual's periodogram, and fit all amplitudes again; or the frequencies too."""
    from astropy.timeseries import LombScargle

    found, residual, basis = np.zeros(0), y, functools.partial(cosines, times)
    for _ in range(count):
        grid, power = LombScargle(times, residual).autopower(
            minimum_frequency=STAR_BAND[0], maximum_frequency=STAR_BAND[1], samples_per_peak=50
        )
        found = np.append(found, grid[power.argmax()])
        found = projected_fit(y, found, basis)[0] if refit else found
        residual = y - basis(found) @ np.linalg.lstsq(basis(found), y, rcond=None)[0]
    return found


def close_tones(seed, count, apart):
    """Cosines of amplitude 0.5 to 1, so many bins apart, at random times in a span of 1."""
    rng = np.random.default_rng([seed, 12])
    times, truth = np.sort(rng.random(STAR_SAMPLES)), rng.uniform(15, 30) + apart * np.arange(count)
    x = np.cos(2 * np.pi * (np.outer(times, truth) + rng.random(count))) @ rng.uniform(0.5, 1, count)
    return times, x + STAR_NOISE * rng.standard_normal(STAR_SAMPLES), truth


def uneven():
    """Close cosines at 200 random times, in noise of 0.1. Resolved: the right number, each within a quarter gap."""
    methods = {
        "fit started at the truth": lambda t, y, truth: projected_fit(y, truth, functools.partial(cosines, t))[0],
        "estimate": lambda t, y, _: quietly(y, None, STAR_BAND, positions=t).frequencies[:, 0],
    }
    if installed("astropy"):
        methods["prewhitening"] = lambda t, y, truth: prewhitened(t, y, len(truth), refit=False)
        methods["prewhitening, frequencies refitted"] = lambda t, y, truth: prewhitened(t, y, len(truth), refit=True)
    for method in methods.values():
        method(*close_tones(0, 2, 1.0))
    E = unit()
    head("tones", "bins apart", "method", "resolved", "median error, bins", "median time")
    for count, apart in (2, 0.8), (2, 0.5), (3, 0.8):
        for name, method in methods.items():
            times, errors = [], []
            for problem in (close_tones(seed, count, apart) for seed in SEEDS):
                seconds, found = timed(functools.partial(method, *problem))
                times.append(seconds / E)
                errors.append(np.abs(np.sort(found) - problem[2]).max() if len(found) == count else np.inf)
            resolved = np.mean(np.array(errors) < apart / 4)
            row(count, apart, name, f"{resolved:.0%}", f"{np.median(errors):.3f}", f"{np.median(times):.2f} E")


def survey():
    """Three cosines of amplitude 0.3, 0.2 and 0.1 in unit noise, at 100,000 random times, in 10,000 bins."""
    rng, band = np.random.default_rng([SEEDS[0], 14]), (100, 10_100)
    times, truth = np.sort(rng.random(100_000)), rng.uniform(*band, 3)
    y = np.cos(2 * np.pi * (np.outer(times, truth) + rng.random(3))) @ [0.3, 0.2, 0.1] + rng.standard_normal(len(times))
    E, has_rival = unit(), installed("nifty_ls")
    head("method", "gives", "error of the strongest, bins", "time")
    seconds, result = timed(lambda: mdfs_admm.estimate(y, None, band, positions=times), 3)
    error = abs(result.frequencies[0, 0] - truth[0])
    row("estimate", f"{len(result.amplitudes)} lines", f"{error:.4f}", f"{seconds / E:.2f} E")
    if has_rival:
        from nifty_ls import lombscargle

        seconds, result = timed(lambda: lombscargle(times, y, fmin=band[0], fmax=band[1], nthreads=1), 3)
        error = abs(result.freq()[result.power.argmax()] - truth[0])
        row("nifty-ls", f"one periodogram of {result.Nf:,} points", f"{error:.4f}", f"{seconds / E:.2f} E")


if __name__ == "__main__":
    main(__doc__, [ring_downs, nmr, uneven, survey])
