"""The scoreboard's families of scenes, and the worker that runs them."""

import json
import math
import sys
import time
import traceback
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import mdfs_admm
from benchmarks.timing import measured_data, unit
from tests import arrays, hard, instruments, measured, monte_carlo, noises, oracles, rich, survey
from tests.independent import PAPER_BOX, relative
from tests.scenes import Scene, random_scene, tally


def _seeded(scene):
    return lambda seed: scene(np.random.default_rng(seed))


def _judged(scene):
    def draw(rng):
        arguments, judge = scene(rng)
        return Scene(arguments, judge=judge)

    return _seeded(draw)


def _exact(seed):
    x, mask, prior = monte_carlo.exact_draw(seed)
    return Scene({"y": x, "Phi": mask, "intervals": prior}, judge=lambda result: relative(result.x, x) < 1e-5)


def _three_tones(samples, seed):
    y, mask, x, frequencies, *_ = monte_carlo.noisy_draw(seed, samples, apart=0.5)
    return Scene({"y": y, "Phi": mask, "intervals": PAPER_BOX}, frequencies, 0.25 / 16, x=x)


def _coloured(name, missing, seed):
    """Every other record has a line 20 dB above the floor."""
    draw = noises.ridge if name == "ridge" else noises.series
    y, prior, truth = draw(name, np.random.default_rng(seed), missing, 100 * (seed % 2))
    return Scene({"y": y, "intervals": prior}, truth[: seed % 2 * len(truth)], 0.5 / len(y))


def _decaying(name, seed):
    y, mask, prior, x, frequencies, _ = oracles.ring_down(name, seed)
    return Scene({"y": y, "Phi": mask, "intervals": prior}, frequencies, 0.5 / np.array(y.shape), x=x)


def _scattered(name, seed):
    y, positions, prior, x, frequencies = oracles.at_positions(name, seed)
    arguments = {"y": y, "intervals": prior, "positions": positions}
    return Scene(arguments, frequencies, 0.5 / np.ptp(positions, axis=0), x=x)


def _array(positions, count, correlation, seed):
    rng = np.random.default_rng(seed)
    frequencies = 0.95 * arrays.spread(rng, count)
    y = arrays.snapshots(rng, positions, frequencies, 500, correlation=correlation)[0]
    arguments = {"y": y, "intervals": (-0.5, 0.5), "positions": np.array(positions), "snapshot_axis": 1}
    return Scene(arguments, frequencies, 0.01)


def _record(folder, name, _):
    arguments, judge = measured.RECORDS[name](folder)
    return Scene(arguments, judge=judge)


def _crop(folder, name, _):
    y, mask, prior, tones, strongest, tolerance = measured.scenes(folder)[name]
    return Scene({"y": y, "Phi": mask, "intervals": prior}, judge=measured.ranked_first(tones, tolerance, strongest))


def _frame(folder, name, order, _):
    y, (prior, tones) = np.load(folder / "radar" / f"{name}.npy"), measured.WHOLE_RADAR[name]
    return Scene({"y": y - y.mean(0), "intervals": prior, "order": order}, judge=measured.ranked_first(tones, 0.01, 8))


def _tides(folder, hours, seed):
    name = ("can1998_m", "honolulu_2010_mm")[seed % 2]
    return measured.tide_window(folder, name, np.random.default_rng(seed).integers(8760 - hours), hours)


def _measured_families(folder):
    yield "measured: a 3GPP link", _seeded(partial(measured.link, folder)), 100
    yield "measured: 15% of the radar crop", _seeded(partial(measured.radar_mask, folder)), 60
    yield "measured: eight array elements", lambda seed: measured.eight_elements(folder, seed % 79), 79
    yield "measured: a month of tides", partial(_tides, folder, 744), 20
    yield "measured: three months of tides", partial(_tides, folder, 2232), 20
    for name in measured.scenes(folder):
        yield f"record: {name}", partial(_crop, folder, name), 1
    for name in measured.WHOLE_RADAR:
        for order in None, 8:
            yield f"record: radar {name}, order={order}", partial(_frame, folder, name, order), 1
    for name in measured.RECORDS:
        yield f"record: {name}", partial(_record, folder, name), 1


def families():
    """The name of each, its scene for a seed, and its number of scenes."""
    yield "survey", survey.scene, 600
    yield "random scenes", _seeded(random_scene), 1000
    for length in 128, 2048:
        yield f"one size: {length} samples", _seeded(partial(random_scene, length=length)), 100
    yield "exact: crowded tones on 8×8", _exact, 200
    for samples in 40, 256:
        yield f"white: three tones from {samples} of 16×16", partial(_three_tones, samples), 100
    for name in [*noises.FILTERS, "ridge"]:
        for missing in 0, 0.2:
            yield f"coloured: {name}, {missing:.0%} missing", partial(_coloured, name, missing), 60
    for name in oracles.GRIDS:
        yield f"decays: {name}", partial(_decaying, name), 60
    for name in oracles.SAMPLINGS:
        yield f"positions: {name}", partial(_scattered, name), 60
    yield "arrays: 7 sources on 5 sensors", partial(_array, arrays.FIVE, 7, 0), 20
    yield "arrays: 4 coherent sources on 12", partial(_array, range(12), 4, 1), 20
    for name, scene in (instruments.MEASUREMENTS | instruments.RING_DOWNS).items():
        yield f"instruments: {name}", _judged(scene), 5 if "million" in name else 40
    yield "instruments: a band among 300 decaying lines", _judged(instruments.crowded_spectrum), 3
    for name, scene in hard.SCENES.items():
        is_long = scene in (hard.wide_wander, hard.under_pulses, hard.unequal_snapshots, hard.taking_turns)
        yield f"hard: {name}", _seeded(scene), 10 if is_long else 40
    for name, (scene, count) in rich.SCENES.items():
        yield f"rich: {name}", _seeded(scene), count
    if folder := measured_data():
        yield from _measured_families(folder)


def _outcome(scene, E):
    """A scene that takes over 100 E is cut short."""
    start = time.process_time()
    try:
        result = mdfs_admm.estimate(**scene.arguments, time_limit=100 * E)
    except Exception:  # one scene must not end the run
        traceback.print_exc(-2)
        return {"time": (time.process_time() - start) / E, "right": False}
    return {"time": (time.process_time() - start) / E, **tally(scene, result)}


def run(arguments):
    """Run one family for each line of input, and print its outcomes as a line of JSON."""
    first, share, wanted = int(arguments[0]), float(arguments[1]), arguments[2:]
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("ignore", mdfs_admm.ConvergenceWarning)
    E = None
    with threadpool_limits(1):
        for name, draw, count in families():
            if wanted and not any(part in name for part in wanted):
                continue
            sys.stdin.readline()
            E = E or unit(time.process_time)
            _outcome(draw(first), min(E, 0.01))  # loads the kernels
            seeds = range(first, first + math.ceil(share * count))
            print(json.dumps([name, [{"seed": seed, **_outcome(draw(seed), E)} for seed in seeds]]), flush=True)
    sys.stdin.readline()
    print("null", flush=True)
