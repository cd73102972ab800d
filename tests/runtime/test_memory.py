"""A container's cap is found wherever its control group keeps it."""

import sys

import pytest

from mdfs_admm._core.runtime import memory

V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw"


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("group", "root", "system", "caps"),
    [
        ("0::/", "/", V2, {"memory.max": 10**8}),
        ("0::/job/step", "/", V2, {"job/step/memory.max": 10**8, "job/memory.max": 10**9}),
        ("0::/job/step", "/", V2, {"job/step/memory.max": "max", "job/memory.max": 10**8}),
        ("4:memory:/job\n1:cpu:/other\n0::/", "/", V1, {"job/memory.limit_in_bytes": 10**8}),
        ("4:memory:/docker/abc", "/docker/abc", V1, {"memory.limit_in_bytes": 10**8}),
    ],
)
def test_the_tightest_cap_holds(group, root, system, caps, tmp_path, monkeypatch):
    files = {f"groups/{name}": cap for name, cap in caps.items()} | {
        "statm": "0 0 0",
        "cgroup": group,
        "mountinfo": f"20 1 0:5 / /proc rw - proc proc rw\n36 32 0:33 {root} {tmp_path}/groups rw shared:9 - {system}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.fits(0.9e8)
    with pytest.raises(memory.TooLargeError, match=r"limit is 0\.1 GB"):
        memory.require(1.1e8, "this", "ask for less")
