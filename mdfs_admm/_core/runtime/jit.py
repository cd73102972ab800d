"""The one way in which kernels are compiled, or run as the Python that they are while that is quicker."""

import functools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from mdfs_admm._core.runtime.clock import Clock

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. Infinities stay meaningful: they mark absent bounds.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}
# On arrays of more entries than this, one call in Python can take as long as the compiler.
_MOST_INTERPRETED = 100_000

_lock = threading.Lock()


@dataclass(eq=False)
class Allowance:
    """The seconds that kernels may still run in Python. Once one has had to be compiled, none are left."""

    seconds: float


_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)
_is_within_kernel: ContextVar[bool] = ContextVar("is_within_kernel", default=False)


@contextmanager
def interpreting(allowance: Allowance) -> Iterator[None]:
    """Within this, a small call of a kernel that no cache holds runs in Python, while the allowance lasts.

    The answer is the same within rounding, and one small problem is solved long before the compiler would be done.
    """
    token = _allowance.set(allowance)
    try:
        yield
    finally:
        _allowance.reset(token)


def would_compile(function: Any, *arguments: Any) -> bool:
    """Whether no cache holds this kernel, and the call is too large for Python."""
    return bool(function.is_uncached) and not _are_small(arguments)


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
        if loaded is not None:
            return loaded
        if (allowance := _allowance.get()) is not None:
            allowance.seconds = 0.0
        if _ForgivingCache.on_miss is not None:
            _ForgivingCache.on_miss()
        elif self._is_large:
            logging.getLogger("mdfs_admm").warning("mdfs_admm is compiling its search, once: this takes 20 to 40 s")
        return None

    def is_empty(self) -> bool:
        return not self._guarded(lambda: self._cache._cache_file._load_index())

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
        with suppress(AttributeError):
            dispatcher._compiler.compile = Clock.pause_all()(dispatcher._compiler.compile)
        dispatcher._cache = _ForgivingCache(dispatcher._cache, bool(sources) and "no_cpython_wrapper" not in options)
        # A kernel that is called with a constant would be compiled again for each value.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def _arrays_in(arguments: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for value in arguments:
        if isinstance(value, tuple):
            yield from _arrays_in(value)
        elif isinstance(value, np.ndarray):
            yield value


def _are_small(arguments: tuple[Any, ...]) -> bool:
    return sum(array.size for array in _arrays_in(arguments)) <= _MOST_INTERPRETED


def _as_python(result: Any) -> Any:
    """With NumPy's scalars as numba returns them."""
    if isinstance(result, tuple):
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result


def _sources(names: dict[str, Any]) -> set[str]:
    """The other files whose kernels those of a module may call."""
    homes = [value.py_func.__globals__ for value in list(names.values()) if isinstance(value, _Kernel)]
    others = {home["__file__"]: home for home in homes if home is not names}
    return set(others).union(*map(_sources, others.values()))


class _Kernel:
    """Stands for numba's dispatcher, which is made when first needed. `py_func` and `targetoptions` are as numba's."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.targetoptions = function, options
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        with _lock:
            if self._dispatcher is None:
                sources = sorted(_sources(self.py_func.__globals__))
                self._dispatcher = _compiled(self.py_func, self.targetoptions, sources)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    @property
    def is_uncached(self) -> bool:
        dispatcher = self._dispatcher or self.dispatcher
        return hasattr(dispatcher, "_cache") and not dispatcher.overloads and self._has_no_file

    @functools.cached_property
    def _has_no_file(self) -> bool:
        return bool(self.dispatcher._cache.is_empty())

    def _interpreted(self, allowance: Allowance, arguments: tuple[Any, ...]) -> Any:
        """Where compiled arithmetic goes on with an infinity, Python may raise. Then the kernel is compiled."""
        start, token = time.thread_time(), _is_within_kernel.set(True)
        saved = [(array, array.copy()) for array in _arrays_in(arguments) if array.flags.writeable]
        try:
            with np.errstate(all="ignore"):
                return _as_python(self.py_func(*arguments))
        except Exception:
            for array, before in saved:
                array[...] = before
            return self.dispatcher(*arguments)
        finally:
            _is_within_kernel.reset(token)
            allowance.seconds -= time.thread_time() - start

    def __call__(self, *arguments: Any) -> Any:
        if _is_within_kernel.get():
            return self.py_func(*arguments)
        allowance = _allowance.get()
        if allowance is not None and allowance.seconds > 0 and self.is_uncached and _are_small(arguments):
            return self._interpreted(allowance, arguments)
        return (self._dispatcher or self.dispatcher)(*arguments)


class _InnerKernel(_Kernel):
    """It has no compiled wrapper, so a call from Python, such as that of an interpreted kernel, stays in Python."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def kernel(function: Function) -> Function:
    """Compile on first use, with a cache on disk wherever one can be written."""
    return cast(Function, _Kernel(function))


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array and returns none. Without reference counts it compiles much sooner."""
    return cast(Function, _Kernel(function, _nrt=False))


def inner_kernel(function: Function) -> Function:
    """A lean kernel that only other kernels call, so that it needs no wrapper."""
    return cast(Function, _InnerKernel(function, _nrt=False, no_cpython_wrapper=True))


def inlined_kernel(function: Function) -> Function:
    """An inner kernel with one caller. numba optimises every callee again at each level, so this saves a level."""
    return cast(Function, _InnerKernel(function, _nrt=False, no_cpython_wrapper=True, inline="always"))
