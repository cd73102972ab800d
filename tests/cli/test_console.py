"""What the command prints, and how it ends."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm._core.runtime import jit
from mdfs_admm._edges.cli import analyse, progress

BANDS = "--band -0.1:0.1 --band 0.3:0.4"


def test_demo(run):
    result = run("demo")
    informed, blind = map(float, re.findall(r"signal error (\S+)", result.out))
    assert result.status == 0
    assert informed < 1e-5 < 1e-2 < blind
    assert re.search(r"0\.350000 +0\.510000 +1\.0000 +\| +0\.3500\d\d +0\.5100\d\d", result.out)


@pytest.mark.parametrize("command", ["", "demo", "estimate", "solve"])
def test_help_has_examples(run, command):
    result = run(f"{command} --help")
    assert result.status == 0
    assert f"examples:\n  mdfs-admm {command}" in result.out


def test_table_lists_every_line(run):
    np.save("comb.npy", mdfs_admm.synthesize(np.arange(14) / 15, np.linspace(1, 2, 14), 128))
    assert run("estimate comb.npy").out.count("±") == 14


def test_infeasible_is_strict_json_with_a_warning_in_flags(run):
    np.save("noise.npy", np.random.default_rng(0).standard_normal(128).view(complex))
    result = run("solve noise.npy --band 0.3:0.32 --json")
    assert (result.status, result.json["status"], result.json["objective"]) == (1, "infeasible", None)
    _, warning = result.err.splitlines()
    assert warning.startswith("mdfs-admm: warning:")
    assert "--tau" in warning
    assert "intervals" not in warning


@pytest.mark.parametrize(("flag", "status"), [("--max-iter 1", "max_iter"), ("--time-limit 1e-9", "time_limit")])
def test_limits(run, flag, status):
    result = run(f"solve y.npy {BANDS} --no-polish --tol 1e-9 {flag} --json")
    assert (result.status, result.json["status"]) == (1, status)
    assert flag.split()[0] in result.err


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_for_terminals(run, monkeypatch, terminal):
    def slow(**arguments):
        solution = mdfs_admm.solve(**arguments)
        time.sleep(0.5)
        return solution

    monkeypatch.setattr(analyse, "solve", slow)
    monkeypatch.setattr(progress, "PATIENCE", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    result = run(f"solve y.npy {BANDS} --json")
    assert result.json["certified"]
    assert ("iteration" in result.err, result.err.endswith("\r")) == (terminal, terminal)
    assert result.err.count("read y.npy") == 1


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (MemoryError(), 2, "mdfs-admm: error: out of memory\n"),
        (RuntimeError("two\nlines"), 1, "mdfs-admm: internal error: RuntimeError: two lines\n"),
    ],
)
def test_no_traceback(run, monkeypatch, error, status, message):
    def fail(**_):
        raise error

    monkeypatch.setattr(analyse, "estimate", fail)
    result = run("estimate y.npy")
    assert (result.status, result.err) == (status, message)


def test_version_loads_no_extra():
    command = [sys.executable, "-X", "importtime", "-m", "mdfs_admm", "--version"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert process.stdout == f"mdfs-admm {mdfs_admm.__version__}\n"
    assert not re.search(r"matplotlib|h5py|scipy\.signal", process.stderr)


@pytest.mark.usefixtures("run")
def test_ascii_terminal():
    command = [sys.executable, "-m", "mdfs_admm", "estimate", "y.npy", *BANDS.split()]
    process = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True)
    assert b"-0.05 +- " in process.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports a closed pipe as an invalid argument")
@pytest.mark.usefixtures("run")
def test_closed_pipe_is_quiet_and_keeps_the_output():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "mdfs_admm", "estimate", "y.npy", *BANDS.split(), "--output", "out.npz"]
    with open(writer, "wb") as closed:
        process = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, text=True)
    assert (process.returncode, process.stderr.count("\n")) == (141, 1)
    assert os.path.exists("out.npz")


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_on_a_terminal(run, monkeypatch, terminal):
    def cold(**arguments):
        assert (kernels["twice"](1), kernels["twice"](1.5)) == (2, 3)
        return mdfs_admm.solve(**arguments)

    monkeypatch.setattr(analyse, "solve", cold)
    source = Path("kernels.py").resolve()
    source.write_text("@kernel\ndef twice(number):\n    return 2 * number\n")
    kernels = {"__name__": __name__, "kernel": jit.kernel}
    exec(compile(source.read_text(), source, "exec"), kernels)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert run(f"solve y.npy {BANDS}").err.count(progress.COMPILING) == terminal
    assert progress.COMPILING not in run(f"solve y.npy {BANDS}").err


@pytest.mark.parametrize("module", ["argparse", "numpy", "numba"])
def test_ctrl_c_during_import_is_quiet(module):
    code = f"""
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, what: event == "import" and what[0] == {module!r} and signal.raise_signal(signal.SIGINT))
sys.argv[1:] = ["demo"]
runpy.run_module("mdfs_admm", run_name="__main__")
"""
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (130, "")


def test_ctrl_c_that_a_library_turns_into_an_error_is_quiet(run, monkeypatch):
    def load(**_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    monkeypatch.setattr(analyse, "estimate", load)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = run("estimate y.npy")
    signal.signal(signal.SIGINT, before)
    assert (result.status, result.err) == (130, "")
