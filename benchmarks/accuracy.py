"""Seeded Monte Carlo: certificates, and the statistics of `estimate` beside an FFT, MUSIC and an oracle."""

import warnings

import numpy as np
import scipy.ndimage

import mdfs_admm
from benchmarks.timing import head, main, row, timed, unit
from tests import monte_carlo, oracles
from tests.independent import PAPER_BOX, check_certificate, mixed_problem, paper_example, relative, signal
from tests.noises import quietly
from tests.scenes import SYMMETRIES, random_image, random_scene

SAMPLES = 40, 256
PADDED = 512
# The tests, and the tuning, use seeds below these.
SEEDS = range(6000, 6200)


def certificates():
    """500 mixed problems; each certificate is checked with plain NumPy, and a false one stops the run."""
    certified = 0
    for y, mask, box, tau, true_cost in map(mixed_problem, range(500)):
        solution = mdfs_admm.solve(y, mask, box, tau=tau)
        if solution.certified:
            assert check_certificate(solution, y, mask, [box], tau) <= true_cost * (1 + 1e-9)
            certified += 1
    print(f"{certified} of 500 certified, none falsely")


def exact():
    """The share of noiseless 8×8 signals that come back to 1e-5."""
    examples = list(map(paper_example, range(30)))
    head("method", "the paper's example, of 30", "the same without the prior", "2 to 8 random tones, 700 draws")
    for name, method in [
        ("solve, polish=False", lambda *problem: mdfs_admm.solve(*problem, polish=False)),
        ("solve", mdfs_admm.solve),
        ("estimate", mdfs_admm.estimate),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            counts = [sum(relative(method(x, mask, p).x, x) < 1e-5 for x, mask in examples) for p in (PAPER_BOX, None)]
            row(name, *counts, "" if "False" in name else f"{monte_carlo.exact_recovery(700, method):.1%}")


def noisy():
    """Three unit tones on 16×16 with noise 0.1 to 0.3; 500 draws for each figure."""
    E = unit()
    columns = []
    for samples in SAMPLES:
        right, ratio = monte_carlo.order_and_signal(500, samples)
        rmse, coverage, _ = monte_carlo.efficiency(500, samples)
        draws = [monte_carlo.noisy_draw(seed, samples)[:2] for seed in range(100)]
        seconds = np.median([timed(lambda draw=draw: mdfs_admm.estimate(*draw, PAPER_BOX))[0] for draw in draws])
        columns.append(
            {
                "right order, where it can be told": f"{right:.1%}",
                "median signal error over that of a fit from the truth": f"{ratio:.3f}",
                "frequency RMSE over the Cramér-Rao bound, tones a bin apart": f"{rmse:.2f}",
                "coverage of ±2 standard errors, tones a bin apart": f"{coverage:.1%}",
                "no line in pure noise": f"{monte_carlo.quiet_on_noise(500, samples):.1%}",
                "error with a tenfold tone outside, over that without": f"{monte_carlo.interference(500, samples):.2f}",
                "median time": f"{seconds / E:.2f} E",
            }
        )
    head("", *(f"{samples} samples" for samples in SAMPLES))
    for name in columns[0]:
        row(name, *(column[name] for column in columns))


def fft_peaks(y, mask, order):
    """The highest local maxima of the zero-padded periodogram in the prior; the highest again if they are too few."""
    bins = [np.arange(np.ceil(low * PADDED), high * PADDED).astype(int) for low, high in PAPER_BOX]
    power = np.abs(np.fft.fft2(y * mask, (PADDED, PADDED)))[np.ix_(*bins)]
    places = np.argwhere(power == scipy.ndimage.maximum_filter(power, 3))
    places = np.resize(places[np.argsort(-power[tuple(places.T)])], (order, 2))
    return (places + [axis[0] for axis in bins]) / PADDED


def baselines():
    """Median errors on 500 draws, given the true order. Missing samples are zeros to the FFT and MUSIC."""
    methods = {
        "estimate": lambda y, mask: mdfs_admm.estimate(y, mask, PAPER_BOX, order=3).frequencies,
        "zero-padded FFT": lambda y, mask: fft_peaks(y, mask, 3),
        "music": lambda y, mask: np.resize(mdfs_admm.music(y * mask, PAPER_BOX, order=3).frequencies, (3, 2)),
    }
    head(
        "method", *(f"{what}, {samples} samples" for samples in SAMPLES for what in ("frequency error", "signal error"))
    )
    for name, method in methods.items():
        medians = []
        for samples in SAMPLES:
            errors = []
            for y, mask, x, truth, *_ in (monte_carlo.noisy_draw(seed, samples) for seed in range(500)):
                found = method(y, mask)
                amplitudes = np.linalg.lstsq(monte_carlo.atoms(found, mask), y[mask], rcond=None)[0]
                distance = np.sqrt(np.mean((found[monte_carlo.matched(found, truth)] - truth) ** 2))
                errors.append([distance, relative(signal(found, amplitudes, x.shape), x)])
            medians += list(np.median(errors, axis=0))
        row(name, *(f"{median:.2g}" for median in medians))


def decays():
    """Three decaying lines at 30 dB, and the same lines steady; 200 draws of each."""
    head("samples", "right order", "signal error over a fit from the truth", "coverage", "steady lines with a decay")
    for name in oracles.GRIDS:
        right, ratio, coverage = oracles.decaying(name, SEEDS)
        row(name, f"{right:.1%}", f"{ratio:.3f}", f"{coverage:.1%}", f"{oracles.falsely_damped(name, SEEDS):.1%}")


def positions():
    """Three steady tones, a bin apart or more and 14 dB above the noise, at uneven positions; 200 draws."""
    head("positions", "right order", "signal error over a fit from the truth", "coverage")
    for name in oracles.SAMPLINGS:
        right, ratio, coverage = oracles.scattered(name, SEEDS)
        row(name, f"{right:.1%}", f"{ratio:.3f}", f"{coverage:.1%}")


def symmetries():
    """The share of 300 series of 128 samples and 200 images whose number of lines changes."""
    scenes = [random_scene(np.random.default_rng(seed), 128) for seed in range(SEEDS.start, SEEDS.start + 300)]
    scenes += [random_image(np.random.default_rng(seed)) for seed in SEEDS]
    counts = [len(quietly(**scene.arguments).amplitudes) for scene in scenes]
    head("change", "another number of lines")
    for name, change in SYMMETRIES.items():
        pairs = [(change(**scene.arguments), count) for scene, count in zip(scenes, counts, strict=True)]
        differ = [len(quietly(**arguments).amplitudes) != count for arguments, count in pairs if arguments]
        row(name, f"{sum(differ)} of {len(differ)}")


if __name__ == "__main__":
    main(__doc__, [certificates, exact, noisy, baselines, decays, positions, symmetries])
