"""Hold BLAS to one thread while small matrices are worked on, and give the caller's setting back."""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import scipy.linalg  # noqa: F401 (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _Hold:
    """Most often the setting belongs to the process, and only the thread that changed it can change it back.

    So one call owns the limit, from start to end. A call that overlaps with it limits only the libraries in which
    it still sees threads: those with a setting per thread, as MKL and an OpenMP build of OpenBLAS have.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.calls = 0
        self.is_owned = False
        self.callers_threads = 1


_hold = _Hold()


def _callers_threads() -> int:
    """Some packages bring a BLAS that was built without threads, and says nothing of the caller's wishes."""
    threaded = [lib for lib in _libraries().info() if lib.get("threading_layer") not in ("disabled", "sequential")]
    return min((lib["num_threads"] for lib in threaded), default=1)


@contextmanager
def single_thread() -> Iterator[None]:
    limit = ExitStack()
    with _hold.lock:
        owns = not _hold.is_owned
        if owns:
            _hold.callers_threads = _callers_threads()
            limit.enter_context(_libraries().limit(limits=1))
        elif unheld := [lib.filepath for lib in _libraries().lib_controllers if (lib.num_threads or 1) > 1]:
            limit.enter_context(_libraries().select(filepath=unheld).limit(limits=1))
        _hold.is_owned, _hold.calls = True, _hold.calls + 1
    try:
        yield
    finally:
        with _hold.lock:
            limit.close()
            _hold.is_owned, _hold.calls = _hold.is_owned and not owns, _hold.calls - 1


def granted_cores() -> int:
    """The threads that the caller's BLAS setting allows; one inside a batch or beside another call."""
    return _hold.callers_threads if _hold.calls == 1 else 1


def all_granted_cores() -> AbstractContextManager[object]:
    """Lift the hold for one large operation."""
    cores = granted_cores()
    return _libraries().limit(limits=cores) if cores > 1 else nullcontext()
