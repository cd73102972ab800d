"""Many small records: `estimate_many` beside ESPRIT and NOMP in NumPy, which are told the number of lines."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import mdfs_admm
from benchmarks.small_scenes import BAND, IMAGES, SERIES, esprit, nomp, records
from benchmarks.timing import head, main, row, timed, unit

SEED, COUNT = 700_000, 10_000


def _error(found, truth, shape):
    """The RMS distance, in bins, from each true line to the nearest one found."""
    squares = [(((t[:, None] - f) * shape) ** 2).sum(axis=2).min(axis=1) for f, t in zip(found, truth, strict=True)]
    return f"{np.sqrt(np.mean(squares)):.4f}"


def stacks():
    """Each record's time, on one thread; and the gain from a pool of two."""
    head("record", "µs each", "rival's", "ratio", "right order", "error, bins", "rival's", "two threads")
    for shape, lines, noise in SERIES + IMAGES:
        (y, truth), prior = records(shape, lines, noise, COUNT, SEED), [BAND] * len(shape)
        rival = esprit if len(shape) == 1 else nomp
        mdfs_admm.estimate_many(y[:1000], None, prior)
        own, results = timed(lambda y=y, prior=prior: mdfs_admm.estimate_many(y, None, prior), 2)
        theirs, found = timed(lambda y=y, rival=rival, lines=lines: [rival(one, lines) for one in y[:2000]], 2)
        with ThreadPoolExecutor(2) as pool:
            both = timed(lambda y=y, prior=prior: mdfs_admm.estimate_many(y, None, prior, executor=pool), 2)[0]
        own, theirs, both = 1e6 * own / COUNT, 1e6 * theirs / 2000, 1e6 * both / COUNT
        right = np.mean([len(result.frequencies) == lines for result in results])
        errors = (_error(each, truth[:2000], shape) for each in ([r.frequencies for r in results[:2000]], found))
        cells = f"{own:.0f}", f"{theirs:.0f}", f"{own / theirs:.2f}", f"{right:.2%}", *errors, f"{own / both:.2f}"
        row("×".join(map(str, shape)), *cells)


def _in_a_new_process(code, **environment):
    start = "import time, numpy as np, mdfs_admm; from benchmarks.small_scenes import *; "
    return float(subprocess.check_output([sys.executable, "-c", start + code], env=os.environ | environment))


def single_calls():
    """One call of `estimate`."""
    rng, times = np.random.default_rng(SEED), np.sort(np.random.default_rng(SEED).uniform(0, 1e5, 100_000))
    small, uneven = records(*SERIES[1], 1, SEED)[0][0], np.cos(0.7 * times) + rng.standard_normal(len(times))
    cube = records((32, 12, 128), 5, 3.0, 1, SEED)[0][0]
    head("call", "E")
    for name, call, repeats in [
        ("64 samples", lambda: mdfs_admm.estimate(small, None, BAND), 200),
        ("32×12×128, five lines", lambda: mdfs_admm.estimate(cube, None, [BAND] * 3), 3),
        ("100,000 uneven times", lambda: mdfs_admm.estimate(uneven, None, (0.01, 0.5), positions=times), 3),
    ]:
        row(name, f"{timed(call, repeats)[0] / unit():.3g}")
    with tempfile.TemporaryDirectory() as empty:
        code = "y = records(*SERIES[1], 1, 0)[0][0]; t = time.time(); mdfs_admm.estimate(y); print(time.time() - t)"
        row("the first, with nothing compiled", f"{_in_a_new_process(code, NUMBA_CACHE_DIR=empty) / unit():.0f}")


def memory():
    """The peak of a whole process, on Linux."""
    code = "r = mdfs_admm.estimate_many(records(*SERIES[0], 100_000, 0)[0], None, BAND); [e.frequencies for e in r]; "
    peak = _in_a_new_process(code + "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])")
    print(f"\nThe process's peak for 100,000 records of 12 samples: {peak / 1e6:.2f} GB")


if __name__ == "__main__":
    main(__doc__, [stacks, single_calls, memory])
