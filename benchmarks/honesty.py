"""Seeded Monte Carlo of `estimate` on what instruments record: is it right, and are its error bars?"""

import numpy as np

from benchmarks.timing import head, main, row
from tests import instruments, noises, oracles

# The tests, and the tuning, use seeds below this.
FIRST = 6000


def seeds(count):
    return range(FIRST, FIRST + count)


def coloured():
    """100 records of noise alone and 100 with a line 20 dB above the floor. A sample set aside stops the run."""
    head("noise", "missing", "no line in noise", "exactly the line", "coverage of ±2 errors")
    for name in [*noises.FILTERS, "ridge"]:
        for missing in 0, 0.2:
            row(name, f"{missing:.0%}", *(f"{share:.1%}" for share in noises.study(name, missing, seeds(100))))


def scenes():
    """The draws of each scene, out of 50, whose lines, errors and outliers are all right."""
    head("scene", "right")
    for name, scene in (instruments.MEASUREMENTS | instruments.RING_DOWNS).items():
        draws = (scene(np.random.default_rng(seed)) for seed in seeds(50))
        row(name, sum(bool(judge(noises.quietly(**arguments))) for arguments, judge in draws))


def decays():
    """Three decaying lines at 30 dB, and the same lines steady; 200 draws of each."""
    head("samples", "right order", "signal error over a fit from the truth", "coverage", "steady lines with a decay")
    for name in oracles.GRIDS:
        right, ratio, coverage = oracles.decaying(name, seeds(200))
        row(name, f"{right:.1%}", f"{ratio:.3f}", f"{coverage:.1%}", f"{oracles.falsely_damped(name, seeds(200)):.1%}")


def positions():
    """Three steady tones, a bin apart or more and 14 dB above the noise, at uneven positions; 200 draws."""
    head("positions", "right order", "signal error over a fit from the truth", "coverage")
    for name in oracles.SAMPLINGS:
        right, ratio, coverage = oracles.scattered(name, seeds(200))
        row(name, f"{right:.1%}", f"{ratio:.3f}", f"{coverage:.1%}")


if __name__ == "__main__":
    main(__doc__, [coloured, scenes, decays, positions])
