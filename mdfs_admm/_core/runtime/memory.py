"""How much memory a problem may take, and the refusal of one that needs more."""

import functools
import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from mdfs_admm._core.runtime.marks import marked

VARIABLE = "MDFS_ADMM_MEMORY_GB"
# Past this, one ADMM iteration takes seconds: a refusal that says what would fit serves better.
DEFAULT_GB = 4.0
# The bytes of a double and of a complex one.
REAL, COMPLEX = 8.0, 16.0
_GB = 1e9
# Needs below this are granted without a look at the system.
_SMALL = 32e6
_PROCESS = Path("/proc/self")


class TooLargeError(ValueError, MemoryError):
    """The problem needs more memory than the limit allows. The message says what would fit."""


def too_large(text: str, argument: str | None = None) -> TooLargeError:
    return marked(TooLargeError(text), argument)


def _configured() -> float:
    text = os.environ.get(VARIABLE, str(DEFAULT_GB))
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise ValueError(f"{VARIABLE}={text!r} is not a positive number of gigabytes")
    return gigabytes * _GB


@functools.cache
def _cap_files(process: Path) -> list[Path]:
    """Where the caps of a process's control groups are, in either version. A group's ancestors bind it too."""
    groups, files = {}, []
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in (process / "mountinfo").read_text().splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind, root, folder = system[0], mount[3], Path(mount[4])
        if kind in groups and (kind == "cgroup2" or "memory" in system[-1].split(",")):
            # A container sees its own group as the root of the mount.
            inner = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            name = "memory.max" if kind == "cgroup2" else "memory.limit_in_bytes"
            files += [folder / group / name for group in (inner, *inner.parents)]
    return files


def _granted() -> float:
    """What the address-space cap and the containers' caps leave to this process."""
    if sys.platform != "linux":
        return math.inf
    import resource

    left = math.inf
    with suppress(OSError, ValueError):  # no /proc, or no control groups
        mapped, resident = (
            int(pages) * resource.getpagesize() for pages in (_PROCESS / "statm").read_text().split()[:2]
        )
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            left = cap - mapped
        for file in _cap_files(_PROCESS):
            with suppress(OSError, ValueError):  # a group without a cap
                left = min(left, int(file.read_text()) - resident)
    return left


def fits(needed: float) -> bool:
    return needed <= _configured() and (needed <= _SMALL or needed <= _granted())


def require(needed: float, what: str, remedy: str, snapshots: int = 1) -> None:
    """Refuse `what` unless its `needed` bytes fit. It and the `remedy` may have marks.

    If the need is in proportion to a number of `snapshots`, and fewer would fit, the message says how many.
    """
    if not fits(needed):
        limit = max(0.0, min(_configured(), _granted()))
        if snapshots > 1:
            what, fitting = f"{what} with {snapshots} snapshots", int(snapshots * limit / needed)
            remedy = f"pass at most {fitting} snapshots at a time" if fitting else remedy
        raise too_large(
            f"{what} needs about {needed / _GB:.3g} GB of memory and the limit is {limit / _GB:.3g} GB "
            f"(the lesser of {VARIABLE} and what the system grants); {remedy}"
        )


def require_granted(needed: float, what: str, remedy: str) -> None:
    """As `require`, for work that may pass the configured limit, but not a cap of the system."""
    if needed > _SMALL and needed > (granted := _granted()):
        raise too_large(
            f"{what} needs over {needed / _GB:.3g} GB of memory and the system grants {max(granted, 0) / _GB:.3g} GB; "
            f"{remedy}"
        )
