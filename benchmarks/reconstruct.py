"""The error and the speed of `reconstruct`, beside Wiener filters, `estimate` and a spline."""

import tracemalloc
import warnings

import numpy as np
from scipy.interpolate import CubicSpline

import mdfs_admm
from benchmarks.timing import head, main, measured_data, row, timed, unit
from tests import channels
from tests.channels import decibels, flat, scores, wiener
from tests.independent import random_mask


def _links():
    folder = measured_data()
    return None if folder is None else channels.links(folder.parent)


def _estimate(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return mdfs_admm.estimate(*arguments, **options)


def _error(scenes, method):
    return f"{decibels([np.mean(np.abs(method(scene) - scene.x) ** 2) for scene in scenes]):.1f}"


def _scores(scenes):
    error, excess = scores(scenes)
    return f"{error:.1f}", f"{error + excess:.1f}"


def slots():
    """Mean error in dB on the last 12 urban micro links. Each link's covariances are trained on the other 23."""
    if (links := _links()) is None:
        return
    rng = np.random.default_rng(700)
    own = [channels.trained(link[None]) for link in links]
    others = [[(sum(axis) - axis[k]) / 23 for axis in zip(*own, strict=True)] for k in range(12, 24)]
    head("SNR", "Equal power", "Trained", "reconstruct", "Stated")
    for snr in -10, 0, 10, 20:
        scenes = [channels.slot(rng, link, snr) for link in links[12:]]
        trained = [np.mean(np.abs(wiener(s, c) - s.x) ** 2) for s, c in zip(scenes, others, strict=True)]
        row(snr, _error(scenes, wiener), f"{decibels(trained):.1f}", *_scores(scenes))


def signals():
    """Mean error in dB over 48 records. The rival is equal power in the prior, told the noise; for tones, estimate."""
    links, rng = _links(), np.random.default_rng(701)
    kinds = {
        "One antenna and symbol": lambda k, snr: channels.one_symbol(rng, links[12 + k % 12], snr),
        "TDL-C, 14×300": lambda k, snr: channels.tdl_c(rng, snr),
        "Flat, 100 of 200": lambda k, snr: flat(rng, (200,), [(0.1, 0.3)], 0.5, snr),
        "Flat, 102 of 16×16": lambda k, snr: flat(rng, (16, 16), [(0.1, 0.4)] * 2, 0.4, snr),
        "Three tones, 40 of 16×16": lambda k, snr: channels.three_tones(rng, snr),
    }
    head("Signal", "SNR", "Rival", "reconstruct", "Stated")
    for name, draw in list(kinds.items())[links is None :]:
        rival = (lambda scene: _estimate(*scene.arguments).x) if "tones" in name else wiener
        for snr in 0, 10, 20:
            scenes = [draw(k, snr) for k in range(48)]
            row(name, snr, _error(scenes, rival), *_scores(scenes))


def paths():
    """Mean error in dB on the later half of 16×28×48, from the earlier half: eight paths, and a diffuse share."""
    rng = np.random.default_rng(705)
    head("Diffuse", "SNR", "estimate", "reconstruct", "Stated")
    for diffuse, snr in (0, 20), (0, 0), (0.01, 10), (0.1, 0):
        errors = []
        for scene in [channels.paths(rng, snr, diffuse) for _ in range(6)]:
            result = mdfs_admm.reconstruct(*scene.arguments)
            misses = _estimate(*scene.arguments).x - scene.x, result.x - scene.x, result.errors
            errors.append([np.mean(np.abs(own[:, 14:]) ** 2) for own in misses])
        row(diffuse, snr, *(f"{decibels(own):.1f}" for own in np.transpose(errors)))


def _third(rng, side, width):
    """The prior is a tenth wide, and the signal fills `width` of it on each axis."""
    scene = flat(rng, (side, side), [(0.1, 0.1 + width)] * 2, 1 / 3, 20)
    return scene._replace(intervals=[(0.1, 0.2)] * 2)


def _time(problems):
    e = unit()
    head("Problem", "Time (E)", "Peak (MB)", "Error (dB)", "Stated")
    for name, (scene, repeats) in problems.items():
        tracemalloc.start()
        mdfs_admm.reconstruct(*scene.arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds, result = timed(lambda scene=scene: mdfs_admm.reconstruct(*scene.arguments), repeats)
        errors = (f"{decibels(np.abs(own) ** 2):.1f}" for own in (result.x - scene.x, result.errors))
        row(name, f"{seconds / e:.2g}", f"{peak / 1e6:.0f}", *errors)


def speed():
    """The least time of three runs at 20 dB, and the peak of NumPy's allocations."""
    links, rng = _links(), np.random.default_rng(702)
    problems = {} if links is None else {"Urban micro slot, 16×14×624": channels.slot(rng, links[12], 20)}
    problems["TDL-C, 14×300"] = channels.tdl_c(rng, 20)
    problems["TDL-C, 14×3276"] = channels.tdl_c(rng, 20, 3276)
    problems["256×256, flat"] = _third(rng, 256, 0.1)
    problems["256×256, a quarter of the prior"] = _third(rng, 256, 0.05)
    _time({name: (scene, 3) for name, scene in problems.items()})


def growth():
    """The same at ten times the size."""
    rng = np.random.default_rng(703)
    _time({"810×810, flat": (_third(rng, 810, 0.1), 1), "810×810, a quarter of the prior": (_third(rng, 810, 0.05), 1)})


def _spline(x, seen):
    """Along the first axis."""
    rows = np.flatnonzero(seen.reshape(len(x), -1).all(axis=1))
    return CubicSpline(rows, x[rows])(np.arange(len(x)))


def records():
    """RMS error on withheld stretches, which includes their noise. The stated one is √(errors² + noise²)."""
    if (folder := measured_data()) is None:
        return
    rng = np.random.default_rng(704)
    cases = {
        "Tides, Honolulu (mm), 8 days of 96": ("tides/honolulu_2010_mm.npy", (0, 0.25), 8, 24),
        "Tides, can1998 (m), 8 days of 96": ("tides/can1998_m.npy", (0, 0.25), 8, 24),
        "CO₂ (ppm), 8 half years": ("co2/mauna_loa_ppm.npy", (0, 0.08), 8, 26),
        "Radar 32×32, 2 runs of 3 chirps": ("radar/moving_2d.npy", [(-0.12, 0.12), (0.03, 0.09)], 2, 3),
        "The same, with no prior": ("radar/moving_2d.npy", None, 2, 3),
    }
    head("Record, and what is withheld", "Spline", "estimate", "reconstruct", "Stated")
    for name, (file, intervals, count, length) in cases.items():
        x = np.load(folder / file)[: 96 * 24]
        withheld = np.zeros(x.shape, bool)
        for start in length * (1 + 2 * np.flatnonzero(random_mask(rng, ((len(x) // length - 1) // 2,), count))):
            withheld[start : start + length] = True
        y, withheld = np.where(withheld, np.nan, x), withheld & np.isfinite(x)
        lines = _estimate(y, None, intervals, time_limit=60)
        result = mdfs_admm.reconstruct(y, None, intervals)
        misses = [own - x for own in (_spline(x, np.isfinite(y)), lines.x, result.x)]
        misses.append(np.hypot(result.errors, result.noise))
        cells = [f"{np.sqrt(np.mean(np.abs(own[withheld]) ** 2)):.3g}" for own in misses]
        cells[1] += " (out of time)" * (lines.status == "time_limit")
        row(name, *cells)


if __name__ == "__main__":
    main(__doc__, [slots, signals, paths, speed, growth, records])
