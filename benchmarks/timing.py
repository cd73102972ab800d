"""Timing on one thread, in units of E, and Markdown tables."""

import argparse
import os
import platform
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits


def timed(function, repeats=1, clock=time.perf_counter):
    """The least time of some runs, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = clock()
        result = function()
        best = min(best, clock() - start)
    return best, result


def unit(clock=time.perf_counter):
    """E: the time of numpy.linalg.eigh on a real symmetric 1024×1024 matrix."""
    matrix = np.random.default_rng(0).standard_normal((1024, 1024))
    matrix += matrix.T
    with threadpool_limits(1):
        return timed(lambda: np.linalg.eigh(matrix), 5, clock)[0]


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def measured_data():
    """The folder of measured data, or None."""
    folder = Path(os.environ.get("MDFS_TEST_DATA", "")) / "measured"
    return folder if folder.is_dir() else None


def main(description, parts):
    """Run the named parts, or all, with BLAS held to one thread."""
    parser = argparse.ArgumentParser(description=description)
    names = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; all by default")
    chosen = parser.parse_args().parts or list(names)
    for name in set(chosen) - set(names):
        parser.error(f"no part is called {name}")
    warnings.filterwarnings("ignore", ".*the optimum has .* can determine at most")  # many are meant not to be sparse
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    kernels = {library.get("architecture") for library in threadpool_info()}
    print(f"Python {platform.python_version()}, {versions}, BLAS kernels {kernels}; E = {unit():.3f} s")
    for name in chosen:
        print(f"\n{name}: {names[name].__doc__}")
        with threadpool_limits(1):
            names[name]()
