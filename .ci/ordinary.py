"""The installed command finds the one tone in each file of a folder, and refuses those files cut short or misnamed."""

import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOLDER = Path(sys.argv[1])
TIMED = (
    "log.csv log.csv.gz log.xlsx newest_first.csv missing_time.csv total_row.csv sentinel.csv jitter.csv scope.csv "
    "struct.mat with_rate.mat"
)
GROUPS = [
    (TIMED, "--fs auto --band 45:55", 50.2, "Hz"),
    ("sound.wav radio.sigmf-meta radio.sigmf-data", "--band 45:55", 50.2, "Hz"),
    (
        "run.h5 radio.cfile radio.cu8 month_names.csv pandas_series.csv",
        "--band 0.045:0.055",
        0.0502,
        "cycles per sample",
    ),
    ("sweep.s1p", "--band 4e-9:6e-9", 5.02e-9, "s"),
]
CASES = {name: case for names, *case in GROUPS for name in names.split()}
CUT = ["log.csv.gz", "log.xlsx", "struct.mat", "sound.wav", "run.h5", "radio.cfile", "radio.cu8", "sweep.s1p"]
MISNAMED = {"log.csv": "log.wav", "sound.wav": "sound.h5", "radio.cu8": "radio.cfile", "run.h5": "run.csv"}


def estimate(path, flags):
    command = [sys.executable, "-m", "mdfs_admm", "estimate", str(path), *flags.split(), "--json"]
    return subprocess.run(command, capture_output=True, text=True)


def is_found(name):
    flags, frequency, unit = CASES[name]
    done = estimate(FOLDER / name, flags)
    print(done.stderr, end="")
    if done.returncode:
        return False
    result = json.loads(done.stdout)
    if len(result["frequencies"]) != 1 or result["unit"] != unit:
        return False
    # Only in this file does the phase tell whether the first line was taken for a sample.
    real, imaginary = result["amplitudes"][0]
    in_phase = name != "pandas_series.csv" or abs(imaginary) < 0.05 * real
    return in_phase and abs(result["frequencies"][0][0] / frequency - 1) < 1e-3


def is_refused(path):
    done = estimate(path, "")
    print(done.stderr, end="")
    return (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
    for name in CUT:
        content = (FOLDER / name).read_bytes()
        # In text, the cut falls before a line's last number.
        Path(scratch, f"cut-{name}").write_bytes(content[: content.rindex(b" ") if name == "sweep.s1p" else -51])
    for name, other in MISNAMED.items():
        shutil.copyfile(FOLDER / name, Path(scratch, other))
    bad = sorted(Path(scratch).iterdir())
    assert set(CASES) == {path.name for path in FOLDER.iterdir()}
    failed = [name for name, found in zip(CASES, pool.map(is_found, CASES), strict=True) if not found]
    failed += [path.name for path, refused in zip(bad, pool.map(is_refused, bad), strict=True) if not refused]
assert not failed, failed
print(f"{len(CASES)} files give their line, and {len(bad)} bad ones are refused")
