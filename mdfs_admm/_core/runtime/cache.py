"""Set-up that the problems of one batch share. Outside a batch nothing is kept."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

# One problem uses at most a coarse, a fine and a fallback set-up.
_ENTRIES = 4
_store: ContextVar[dict[Hashable, Any] | None] = ContextVar("store", default=None)
_lock = threading.Lock()


class _Entry:
    """Threads that need the same value wait for the one that builds it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.value: Any = None


@contextmanager
def sharing(store: dict[Hashable, Any]) -> Iterator[None]:
    """Within this block, set-up is looked up in `store` and kept there."""
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


def shared(key: Callable[[], Hashable], build: Callable[[], Value]) -> Value:
    """`key` is called only inside a batch, and returns None for what cannot be shared."""
    store = _store.get()
    name = None if store is None else key()
    if store is None or name is None:
        return build()
    with _lock:
        entry = store[name] = store.pop(name, None) or _Entry()  # the least recently used comes first
        if len(store) > _ENTRIES:
            del store[next(iter(store))]
    with entry.lock:
        if entry.value is None:
            entry.value = build()
    return cast(Value, entry.value)
