"""The one way in which kernels are compiled."""

import functools
import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. Infinities stay meaningful: they mark absent bounds.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}
_lock = threading.Lock()


def on_compile(callback: Callable[[], object] | None) -> None:
    """Call `callback` before each kernel that is compiled rather than loaded. It replaces the last one.

    Without one, the first miss of a kernel that calls others across files, which takes long, is logged as a warning.
    """
    _ForgivingCache.on_miss = callback


class _ForgivingCache:
    """numba's cache of one kernel, which it reads and writes during a call: a bad file or a full disk is a miss."""

    on_miss: Callable[[], object] | None = None

    def __init__(self, cache: Any, is_large: bool = False) -> None:
        self._cache, self._is_large = cache, is_large

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def _guarded(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            # An empty index mends the damage, and points at no stale file that a failed write left in place.
            with suppress(OSError):
                self._cache.flush()
            return None

    def load_overload(self, *arguments: Any) -> Any:
        loaded = self._guarded(self._cache.load_overload, *arguments)
        if loaded is None and _ForgivingCache.on_miss is not None:
            _ForgivingCache.on_miss()
        elif loaded is None and self._is_large:
            logging.getLogger("mdfs_admm").warning("mdfs_admm is compiling its search, once: this takes 20 to 40 s")
        return loaded

    def save_overload(self, *arguments: Any) -> None:
        self._guarded(self._cache.save_overload, *arguments)


def _compiled(function: Callable[..., Any], options: dict[str, Any], sources: list[str]) -> Any:
    """numba's cache misses changes to a callee in another file, so it is stamped with all these `sources`."""
    import numba  # a third of the package's import time, so it waits for the first call

    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except (RuntimeError, OSError):  # no cache folder is writable
        dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
        with suppress(AttributeError, OSError):
            index = dispatcher._cache._cache_file
            index._source_stamp = index._source_stamp, [os.stat(path).st_mtime for path in sources]
        dispatcher._cache = _ForgivingCache(dispatcher._cache, bool(sources) and "no_cpython_wrapper" not in options)
        # A kernel that is called with a constant would be compiled again for each value.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


class _Deferred:
    """Stands in for a kernel until it is called. Then those of its module become numba's, and those that it imports."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, options
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            with _lock:
                _resolve(self._function.__globals__)
        return self._compiled(*arguments)


def _resolve(names: dict[str, Any]) -> list[str]:
    """Replace the stand-ins among a module's names. Returns the files whose kernels it may call."""
    if "_kernel_sources" not in names:
        waiting = {name: value for name, value in names.items() if isinstance(value, _Deferred)}
        homes = [value._function.__globals__ for value in waiting.values()]
        sources = sorted({path for home in homes if home is not names for path in [home["__file__"], *_resolve(home)]})
        made = {name: own._compiled or _compiled(own._function, own._options, sources) for name, own in waiting.items()}
        names.update(made, _kernel_sources=sources)
        for name, value in waiting.items():
            value._compiled = made[name]
    return list(names["_kernel_sources"])


def kernel(function: Function) -> Function:
    """Compile on first use, with a cache on disk wherever one can be written."""
    return cast(Function, _Deferred(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array and returns none. Without reference counts it compiles much sooner."""
    return cast(Function, _Deferred(function, _nrt=False))


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels call, so that it needs no wrapper. A call from Python would crash."""
    return cast(Function, _Deferred(function, _nrt=False, no_cpython_wrapper=True))


def inlined_kernel(function: Function) -> Function:
    """An inner kernel with one caller. numba optimises every callee again at each level, so this saves a level."""
    return cast(Function, _Deferred(function, _nrt=False, no_cpython_wrapper=True, inline="always"))
