"""What the command prints: results on stdout; notes and warnings on stderr."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from mdfs_admm._edges.cli.spelling import with_flags


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+-")
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def note(text: str) -> None:
    print("mdfs-admm:", " ".join(text.splitlines()), file=sys.stderr, flush=True)


def is_watched() -> bool:
    return sys.stderr.isatty()


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each distinct warning of the block once it has ended well. An error stands alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        yield
    for message in dict.fromkeys(with_flags(cast(Warning, warning.message)) for warning in caught):
        note(f"warning: {message}")
