"""Signs of life on a terminal."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mdfs_admm._core.model.results import Record
from mdfs_admm._core.runtime import jit
from mdfs_admm._edges.cli import console

# Work that ends sooner needs no sign of life.
PATIENCE = 1.0
_REFRESH = 0.2
COMPILING = "compiling the solver; this happens only once"


@contextmanager
def counted(label: str, total: int, unit: str) -> Iterator[Callable[[], object]]:
    """A bar on a terminal, for work whose size is known. Yields what counts one `unit`."""
    from tqdm import tqdm

    def announce() -> None:
        jit.on_compile(lambda: None)
        bar.clear()
        console.note(COMPILING)

    with tqdm(desc=label, total=total, unit=unit, delay=PATIENCE, leave=False, disable=not console.is_watched()) as bar:
        jit.on_compile(announce if console.is_watched() else lambda: None)
        try:
            yield bar.update
        finally:
            jit.on_compile(None)


@contextmanager
def progress(label: str) -> Iterator[Callable[[Record], None]]:
    """Keep one line up to date on a terminal while the block runs. Yields a callback for `solve`.

    A thread draws it, because compiling and `estimate` go on for seconds without a callback.
    """
    state, width, start = "", 0, time.monotonic()
    done, drawing = threading.Event(), threading.Lock()

    def update(record: Record) -> None:
        nonlocal state
        error = max(record.primal_residual, record.dual_residual, record.gap)
        state = f", {record.phase}, iteration {record.iteration}, error {error:.1e}"

    def draw() -> None:
        nonlocal width
        while not done.wait(_REFRESH if width else PATIENCE):
            with drawing:
                line = f"{label}: {time.monotonic() - start:.0f} s{state}".ljust(width)
                width = len(line)
                print("\r" + line, end="", file=sys.stderr, flush=True)

    def erase() -> None:
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)

    def announce() -> None:
        jit.on_compile(lambda: None)
        with drawing:
            erase()
            console.note(COMPILING)

    if not console.is_watched():
        jit.on_compile(lambda: None)
        try:
            yield update
        finally:
            jit.on_compile(None)
        return
    jit.on_compile(announce)
    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        jit.on_compile(None)
        done.set()
        thread.join()
        erase()
