"""Kernels are cached where that is possible, and run where it is not."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from mdfs_admm._core.runtime.jit import kernel, on_compile

@kernel
def twice(value):
    return 2 * value

on_compile(lambda: print("compiling"))
print(twice(21))
"""


def output(folder, prelude=""):
    if not (folder / "script.py").exists():  # old numba takes a rewritten script for a new one
        (folder / "script.py").write_text(prelude + SCRIPT)
    blocked = folder / "__pycache__"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocked / "home"), "XDG_CACHE_HOME": str(blocked / "cache")}
    run = subprocess.run(
        [sys.executable, "-B", "-W", "error", folder / "script.py"], env=environment, capture_output=True, text=True
    )
    assert run.stderr == ""
    return run.stdout.split()


def test_a_kernel_runs_without_a_cache_folder(tmp_path):
    # Permissions do not bind the superuser, but nobody can make a folder where a file is.
    (tmp_path / "__pycache__").touch()
    assert output(tmp_path) == ["compiling", "42"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.long
def test_a_damaged_cache_is_mended(tmp_path):
    assert output(tmp_path) == ["compiling", "42"]
    for pattern in ("*.nbi", "*.nbc"):
        next(tmp_path.rglob(pattern)).write_bytes(b"")
        assert output(tmp_path) == ["compiling", "42"]
    assert output(tmp_path) == ["42"]


def test_a_kernel_runs_on_a_full_disk(tmp_path):
    pytest.importorskip("resource")
    assert output(tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))") == [
        "compiling",
        "42",
    ]
    assert not list(tmp_path.rglob("*.nbc"))


FIRST = """
import numpy as np
from mdfs_admm._core.runtime.jit import Allowance, interpreting, kernel, on_compile

@kernel
def shrink(values, by):
    values[0] += 1
    return values[0] * (1 / by)

on_compile(lambda: print("compiling"))
with interpreting(Allowance({seconds})):
    print(repr(shrink(np.ones({size}), {by})))
"""


@pytest.mark.parametrize(
    ("seconds", "size", "by", "printed"),
    [
        (9, 3, 4.0, ["0.5"]),
        (0, 3, 4.0, ["compiling", "0.5"]),
        (9, 10**6, 4.0, ["compiling", "0.5"]),
        (9, 3, 0.0, ["compiling", "inf"]),
    ],
)
def test_only_a_small_first_call_runs_in_python(tmp_path, seconds, size, by, printed):
    (tmp_path / "script.py").write_text(FIRST.format(seconds=seconds, size=size, by=by))
    assert output(tmp_path) == printed


SLOW_COMPILER = """
import time
from numba.core import event
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.jit import kernel

class Slow(event.Listener):
    now = 0
    def on_start(self, _):
        Slow.now += 30
    def on_end(self, _):
        pass

@kernel
def outer(value):
    return inner(value)

@kernel
def inner(value):
    return value + 1

time.perf_counter = lambda: Slow.now
event.register("numba:run_pass", Slow())
clock = Clock(10)
outer(1)
print(Slow.now > 30, clock.elapsed, Clock().elapsed)
Slow.now += 10
print(clock.expired)
"""


def test_the_compiler_does_not_use_up_a_time_limit(tmp_path):
    (tmp_path / "script.py").write_text(SLOW_COMPILER)
    assert output(tmp_path) == ["True", "0.0", "0.0", "True"]
