"""Make Ctrl-C end the command quietly, wherever it strikes."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mdfs_admm._edges.cli import INTERRUPTED


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """A compiled module that is loading turns Ctrl-C into an ImportError, and a callback prints and drops it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, complain = False, sys.unraisablehook

    def press(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def dropped(unraisable: Any) -> None:
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            os._exit(INTERRUPTED)
        if not pressed:
            complain(unraisable)

    signal.signal(signal.SIGINT, press)
    sys.unraisablehook = dropped
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt
        sys.unraisablehook = complain
