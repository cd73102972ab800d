"""Small records: `estimate_many` beside ESPRIT and NOMP in NumPy, pixels, single calls and the first call of all."""

import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np

import mdfs_admm
from benchmarks.small_scenes import BAND, FLAWS, IMAGES, SERIES, both_found, esprit, flawed, nomp, pixels, records
from benchmarks.timing import head, main, row, timed, unit
from mdfs_admm import _estimate

SEED = 700_000


def _error(found, truth, shape):
    """The RMS distance, in bins, from each true line to the nearest one found."""
    squares = [(((t[:, None] - f) * shape) ** 2).sum(axis=2).min(axis=1) for f, t in zip(found, truth, strict=True)]
    return f"{np.sqrt(np.mean(squares)):.4f}"


def _on_one_and_two(y, prior, **options):
    """The seconds for each record on one thread, the gain from a pool of two, and the results.

    Each time is the better of two runs, since a rare record can set off a kernel's compilation in the first.
    """
    call = partial(mdfs_admm.estimate_many, y, None, prior, **options)
    own, results = timed(call, 2)
    with ThreadPoolExecutor(2) as pool:
        return own / len(y), own / timed(partial(call, executor=pool), 2)[0], results


def stacks():
    """Each record's time, on one thread; and the gain from a pool of two. The rivals are told the number of lines."""
    head("record", "µs each", "rival's", "ratio", "right order", "error, bins", "rival's", "two threads")
    for shape, lines, noise in SERIES + IMAGES:
        y, truth = records(shape, lines, noise, 1_200_000 // (np.prod(shape) + 60), SEED)
        own, gain, results = _on_one_and_two(y, [BAND] * len(shape))
        rival, some = partial(esprit if len(shape) == 1 else nomp, order=lines), slice(300)
        theirs, found = timed(lambda y=y[some], rival=rival: list(map(rival, y)))
        theirs, right = theirs / len(found), np.mean([len(result.frequencies) == lines for result in results])
        errors = (_error(each, truth[some], shape) for each in ([r.frequencies for r in results[some]], found))
        cells = f"{1e6 * own:.0f}", f"{1e6 * theirs:.0f}", f"{own / theirs:.2f}", f"{right:.2%}", *errors
        row("×".join(map(str, shape)), *cells, f"{gain:.2f}")


def close_pairs():
    """10,000 pixels of 25 samples with two lines, 0.8 bin apart at 6 dB; and the first 150 by the whole loop alone."""
    head("positions", "E each", "both found", "of the first", "by the whole loop", "two threads")
    for uneven in True, False:
        y, truth, positions = pixels(10_000, SEED, uneven)
        own, gain, results = _on_one_and_two(y, BAND, positions=positions)
        with mock.patch.object(_estimate, "settled", return_value=None):
            whole = [mdfs_admm.estimate(one, None, BAND, positions=positions) for one in y[:150]]
        found = both_found(results, truth)
        shares = (f"{own.mean():.1%}" for own in (found, found[: len(whole)], both_found(whole, truth[: len(whole)])))
        row("uneven" if uneven else "even", f"{own / unit():.4f}", *shares, f"{gain:.2f}")


def single_calls():
    """One call of `estimate`. For five lines in 256 samples, the median and the mean of 20 records."""
    rng, times = np.random.default_rng(SEED), np.sort(np.random.default_rng(SEED).uniform(0, 1e5, 100_000))
    small, uneven = records(*SERIES[1], 1, SEED)[0][0], np.cos(0.7 * times) + rng.standard_normal(len(times))
    cube, E = records((32, 12, 128), 5, 3.0, 1, SEED)[0][0], unit()
    head("call", "E", "mean")
    for name, call, repeats in [
        ("64 samples", lambda: mdfs_admm.estimate(small, None, BAND), 200),
        ("32×12×128, five lines", lambda: mdfs_admm.estimate(cube, None, [BAND] * 3), 3),
        ("100,000 uneven times", lambda: mdfs_admm.estimate(uneven, None, (0.01, 0.5), positions=times), 3),
    ]:
        row(name, f"{timed(call, repeats)[0] / E:.3g}", "")
    for flaw in FLAWS:
        calls = [partial(mdfs_admm.estimate, flawed(flaw, SEED + at), None, BAND) for at in range(20)]
        for call in calls:  # this compiles what they need, and leaves no plan for the first
            call()
        seconds = [timed(call)[0] for call in calls]
        row(f"five lines, {flaw}", f"{np.median(seconds) / E:.3f}", f"{np.mean(seconds) / E:.3f}")


def _in_a_new_process(*arguments, **environment):
    return subprocess.check_output([sys.executable, *arguments], env=os.environ | environment)


def first_calls():
    """A whole process, with an empty cache."""
    start = "import numpy as np, mdfs_admm; k, noise = np.arange(64), np.random.default_rng(0).normal(0, 0.1, 64); "
    head("first call", "E")
    for name, *arguments in [
        ("estimate on 64 samples", "-c", start + "mdfs_admm.estimate(np.cos(k) + np.cos(2 * k) + noise)"),
        ("the same with a decay and a trend", "-c", start + "mdfs_admm.estimate(np.cos(k) / 1.05**k + k / 50 + noise)"),
        ("demo", "-m", "mdfs_admm", "demo"),
    ]:
        with tempfile.TemporaryDirectory() as empty:
            row(name, f"{timed(partial(_in_a_new_process, *arguments, NUMBA_CACHE_DIR=empty))[0] / unit():.0f}")


def memory():
    """The peak of a whole process, on Linux."""
    code = "import mdfs_admm; from benchmarks.small_scenes import *; y = records(*SERIES[0], 100_000, 0)[0]; "
    code += "mdfs_admm.estimate_table(y, None, BAND); print(open('/proc/self/status').read())"
    peak = float(_in_a_new_process("-c", code).split(b"VmHWM:")[1].split()[0])
    print(f"\nThe peak for a table of 100,000 records of 12 samples: {peak / 1e6:.2f} GB")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*(outliers|aliases)")
    main(__doc__, [stacks, close_pairs, single_calls, first_calls, memory])
