"""With an empty cache, a small call compiles nothing, and gives the compiled answer."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from tests.independent import complex_normal
from tests.noises import quietly

CODE = """
import pickle, sys, warnings, mdfs_admm
from mdfs_admm import _estimate
from mdfs_admm._engine import quick as _quick
_estimate._FIRST_CALLS.seconds = _quick.single._FIRST_CALLS.seconds = 100  # however slow this machine is
warnings.filterwarnings("ignore", ".*outliers")
results = [mdfs_admm.estimate(y, None, (0.05, 0.4), **options) for y, options in pickle.load(sys.stdin.buffer)]
pickle.dump(results, sys.stdout.buffer)
"""


def cold(folder, *arguments, given=b""):
    command, environment = [sys.executable, "-W", "error", *arguments], os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    run = subprocess.run(command, input=given, env=environment, capture_output=True)
    assert (run.returncode, run.stderr, list(folder.rglob("*.nbc"))) == (0, b"", [])
    return run.stdout


def test_first_estimates(tmp_path):
    rng, k = np.random.default_rng(0), np.arange(64)
    times, noise = k + rng.random(64), 0.1 * complex_normal(rng, 64)
    y = np.exp(2j * np.pi * 0.2 * k) + 0.5 * np.exp(2j * np.pi * 0.31 * k) + noise
    calls = [
        (y, {}),
        (np.where(k % 7, y.real, np.nan), {}),
        (np.exp(2j * np.pi * 0.2 * times) + noise, {"positions": times}),
        (np.exp(2j * np.pi * 0.2 * k - k / 20) + noise, {}),
        (np.exp(2j * np.pi * 0.2 * k + 1j * (k / 30) ** 2) + noise, {}),
        (y.real + k / 30 + 5 * (k == 9), {}),
    ]
    for first, (y, options) in zip(
        pickle.loads(cold(tmp_path, "-c", CODE, given=pickle.dumps(calls))), calls, strict=True
    ):
        compiled = quietly(y, None, (0.05, 0.4), **options)
        assert len(compiled.frequencies) > 0
        for name in ("frequencies", "frequency_errors", "amplitudes", "decays", "x", "noise"):
            assert getattr(first, name) == pytest.approx(getattr(compiled, name), rel=1e-7, abs=1e-9)


@pytest.mark.long
def test_the_first_demo(tmp_path):
    code = "from mdfs_admm._edges.cli import demo; demo._PATIENCE = 100; assert demo.run(None)"
    assert b"not compiled yet" in cold(tmp_path, "-c", code)
