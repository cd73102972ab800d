"""The command `mdfs-admm`. Nothing slow is imported here, so that Ctrl-C is caught from the start."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

# What a shell reports for a process ended by SIGINT or SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    try:
        if argv is None:
            # The process is ours. numba loads a million lasting objects, and each collection would walk them all.
            gc.set_threshold(100_000)
            atexit.register(gc.freeze)
        from mdfs_admm._edges.cli.dispatch import run

        return run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes both streams on exit, and would complain of the pipe again.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return PIPE_CLOSED
