"""Run a subcommand, and turn however it ends into an exit status."""

import importlib
import sys
from collections.abc import Sequence

from mdfs_admm._edges.cli import arguments, console
from mdfs_admm._edges.cli.interrupts import interrupts_kept
from mdfs_admm._edges.cli.spelling import with_flags

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2


def run(argv: Sequence[str]) -> int:
    try:
        options = arguments.parse(argv)
        if options is None:
            sys.stdout.flush()
            return SOLVED
        with interrupts_kept():
            # Only now do NumPy and SciPy load, so --help and a mistyped flag get their answer at once.
            name = options.command if options.command in ("demo", "directions", "targets", "track") else "analyse"
            subcommand = importlib.import_module(f"mdfs_admm._edges.cli.{name}")
            with console.warnings_as_lines():
                solved = subcommand.run(options)
        return SOLVED if solved else NOT_SOLVED
    except BrokenPipeError:
        raise
    except OSError as error:
        console.note(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except (ValueError, ImportError, MemoryError) as error:
        console.note(f"error: {with_flags(error) or 'out of memory'}")
    except Exception as error:
        console.note(f"internal error: {type(error).__name__}: {error}")
        return NOT_SOLVED
    return BAD_INPUT
