"""Choose one variable in a file that holds a tree of them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .messages import BadFile, dimensions, listed, quoted

# These end a walk through references that lead in a circle.
DEEPEST = 16
MOST_VARIABLES = 100_000

TIME = re.compile(r"(?i)(?:t|times?|valid_time|time_?stamps?)(?:_(?:[munp]?s|sec|seconds|min|h|hours|days))?")

Index = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Variable:
    """What a file says of a variable before its data are read. `name` is its whole path."""

    name: str
    kind: str
    shape: tuple[int, ...] | None
    numeric: bool = False
    # Reads a slice per axis, if it is numeric.
    values: Callable[[Index], np.ndarray] = lambda index: np.zeros(0)
    # Lists what a struct, a cell or a group holds.
    contents: Callable[[], Sequence["Variable"]] = list
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # The paths of the variables that the file itself ties to each axis, if it does.
    coordinates: tuple[str | None, ...] = ()
    is_coordinate: bool = False
    parent: "Variable | None" = None

    @cached_property
    def members(self) -> list["Variable"]:
        return [replace(member, parent=self) for member in self.contents()]

    @property
    def leaf(self) -> str:
        return re.split(r"[./]", self.name)[-1]

    @property
    def size(self) -> int:
        return math.prod(self.shape or ())

    @property
    def usable(self) -> bool:
        return self.numeric and self.size != 0

    @property
    def is_time(self) -> bool:
        is_vector = self.size > 1 and self.size == max(self.shape or ())
        # The CF conventions mark a time by its attributes, whatever its name.
        is_marked = " since " in self.text("units") or self.text("axis") == "T" or self.text("standard_name") == "time"
        return is_vector and ("time" in self.kind or (self.numeric and (is_marked or bool(TIME.fullmatch(self.leaf)))))

    def text(self, attribute: str) -> str:
        return text_of(self.attributes, attribute)

    def whole(self) -> np.ndarray:
        return self.values(tuple(slice(0, side) for side in self.shape or ()))

    def __str__(self) -> str:
        size = "" if self.shape is None else dimensions(self.shape[:8]) + " "
        return f"{quoted(self.name)} ({size}{self.kind})"


def top(variables: Sequence[Variable], attributes: Mapping[str, Any] | None = None) -> Variable:
    return Variable("", "file", None, contents=lambda: variables, attributes=attributes or {})


def text_of(attributes: Mapping[str, Any], name: str) -> str:
    """netCDF-4 stores text either as characters or as an array of one string."""
    value = next(iter(np.ravel(attributes.get(name, ""))), "")
    value = value.decode("utf-8", "replace") if isinstance(value, bytes) else value
    return str(value) if isinstance(value, str) else ""


def sides(index: Index) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in index)


def leaves(root: Variable) -> list[Variable]:
    """Every variable that holds no others."""
    found, waiting = [], [(member, 0) for member in reversed(root.members)]
    while waiting:
        variable, depth = waiting.pop()
        waiting += [(member, depth + 1) for member in reversed(variable.members)]
        found += [] if variable.members else [variable]
        if depth > DEEPEST or len(found) > MOST_VARIABLES:
            raise BadFile(f"it holds over {MOST_VARIABLES} variables or {DEEPEST} levels; name one with `variable`")
    return found


def lookup(scope: Variable, path: str) -> list[Variable]:
    """The variables at `path`. Only what lies on the way is opened."""
    found = [member for member in scope.members if member.name == path]
    for member in [] if found else scope.members:
        if path.startswith(member.name) and path[len(member.name)] in "./{(":
            found += lookup(member, path)
    return found


def find(root: Variable, name: str, argument: str) -> Variable:
    found = lookup(root, str(name)) or lookup(root, str(name).lstrip("/"))
    if len(found) != 1:
        count = "several variables" if found else "no variable"
        raise BadFile(f"it has {count} {quoted(name)}; `{argument}` takes one of {_listing(leaves(root))}")
    chosen = found[0]
    if chosen.members:
        return _only(leaves(chosen), (), argument, quoted(name))
    if not chosen.usable:
        raise BadFile(f"{chosen} is {'empty' if chosen.numeric else 'not numeric'}")
    return chosen


def choose(root: Variable, besides: Sequence[str | None], top_first: bool) -> Variable:
    """The only array that may hold the samples. With `top_first`, one outside all structs and cells comes first."""
    if not root.members:
        raise BadFile("it holds no variables")
    besides = [*besides, *(name for member in root.members for name in member.text("coordinates").split())]
    on_top = top_first and any(_rank(variable, besides) == 0 for variable in root.members)
    return _only(root.members if on_top else leaves(root), besides, "variable", "it")


def _rank(variable: Variable, besides: Sequence[str | None]) -> int:
    """How unlike samples a variable is."""
    if not variable.usable:
        return 3
    if variable.size == 1:
        return 2
    is_bounds = variable.name.endswith(("_bnds", "_bounds"))
    return int(variable.is_coordinate or is_bounds or variable.is_time or variable.name in besides)


def _only(variables: Sequence[Variable], besides: Sequence[str | None], argument: str, subject: str) -> Variable:
    best = min(_rank(variable, besides) for variable in variables)
    if best == 3:
        raise BadFile(f"{subject} holds no numeric array, only {_listing(variables)}")
    found = [variable for variable in variables if _rank(variable, besides) == best]
    if len(found) > 1:
        raise BadFile(f"{subject} holds several arrays; choose one with `{argument}`: {_listing(variables)}")
    return found[0]


def _listing(variables: Sequence[Variable]) -> str:
    return listed([str(variable) for variable in sorted(variables, key=lambda variable: _rank(variable, ()))])
