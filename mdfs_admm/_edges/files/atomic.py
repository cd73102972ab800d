"""Write a file whole or not at all, and find out beforehand whether that can be done."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file, through links of either kind. Neither has to exist."""
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _temporary(target: Path) -> Path:
    """A fresh name in the target's folder: a rename is atomic only within one file system."""
    return target.with_name(f".mdfs-admm-{uuid.uuid4().hex}.tmp")


def obstacle(path: Path) -> str | None:
    """Why `replacing` would fail or do harm at this path, if it would."""
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            return "its folder does not exist"
        if os.path.lexists(target) and not target.is_file():
            return "it is not a regular file"
        if target.exists() and not os.access(target, os.W_OK):
            return "it is read-only"
        probe = _temporary(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        return f"it cannot be written ({error.strerror})"
    return None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file, or the file that a link leads to, once the block ends well."""
    target = Path(os.path.realpath(path))
    temporary = _temporary(target)
    try:
        # `tempfile` would make a file that only its owner can read; `open` honours the umask.
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
