"""Messages that know which of their words are Python, so that the command can spell those its own way.

Backticks mark each argument (`fs`, `tau=-1`) and each remedy that only Python can follow (`call estimate`).
"""

import re
from collections.abc import Callable
from typing import TypeVar

Error = TypeVar("Error", bound=BaseException)

_MARK = re.compile(r"`([^`]+)`")


def marked(error: Error, argument: str | None = None) -> Error:
    """Take the marks out of an error or warning's text, and keep them and the name of its `argument` beside it.

    The argument is by default the first one marked. The type stays as it is, and the marks survive pickling.
    """
    text = marked_text(error)
    if argument is None and (first := re.search(r"`(\w+)(?:=[^`]*)?`", text)):
        argument = first[1]
    error.args = (_MARK.sub(r"\1", text),)
    vars(error).update(argument=argument or getattr(error, "argument", None), _marked=text)
    return error


def marked_text(error: BaseException) -> str:
    """The text with its marks, for a message that quotes another."""
    return getattr(error, "_marked", str(error))


def spelled(error: BaseException, spell: Callable[[str], str]) -> str:
    """The text with each marked phrase as `spell` gives it."""
    if not hasattr(error, "_marked"):
        return str(error)
    return _MARK.sub(lambda match: spell(match[1]), marked_text(error))


def unmarkable(quoted: str) -> str:
    """The `repr` of a user's value, with its backticks escaped so that they are not taken for marks."""
    return quoted.replace("`", r"\x60")
