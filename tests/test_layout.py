"""Imports point one way: each part uses only the rows above it."""

import ast
import importlib
from pathlib import Path

import pytest

import mdfs_admm
from mdfs_admm._moved import GROUPS

PACKAGE = Path(mdfs_admm.__file__).parent
ROWS = [
    ["_moved"],
    ["runtime"],
    ["model"],
    ["input"],
    ["lift"],
    ["spectrum"],
    ["admm", "polish", "geometry"],
    ["noise"],
    ["fit"],
    ["subspace"],
    ["search"],
    ["report", "arrays"],
    ["plan", "harmonics", "tracking", "quick", "radar"],
    ["paths"],
    ["continuum"],
    ["_solve", "_estimate", "_formulas", "_directions", "_targets"],
    ["_reconstruct", "_track", "_table", "_stacks"],
    ["_batch"],
    ["_blocks", "simulate", "files"],
    ["plot"],
    ["__init__"],
    ["cli"],
    ["__main__"],
]
LEVEL = {part: level for level, row in enumerate(ROWS) for part in row}
REFERENCES = {"cvxpy", "scs", "clarabel", "tests", "benchmarks"}


def part_of(names):
    return next((name for name in names if name not in GROUPS), "__init__")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["mdfs_admm", *path.relative_to(PACKAGE).parts[: -node.level]] if node.level else []
            yield from ([*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_from_rows_above_its_own(path):
    own = part_of([name.removesuffix(".py") for name in path.relative_to(PACKAGE).parts])
    assert own in LEVEL
    for name in imports(path):
        assert name[0] not in REFERENCES
        if name[0] == "mdfs_admm":
            part = part_of(name[1:]) if part_of(name[1:]) in LEVEL else "__init__"
            assert part == own or LEVEL[part] < LEVEL[own], f"{own} imports {part}"


def test_star_imports_dir_and_type_checkers_see_the_same_names():
    typed = {name[-1] for name in imports(PACKAGE / "__init__.py") if name[0] == "mdfs_admm"} - {"_moved"}
    starred = {}
    exec("from mdfs_admm import *", starred)
    assert {"directions", "reconstruct", "reconstruct_many", "Directions", "Reconstruction", "plot"} <= typed
    assert set(starred) - {"__builtins__"} == typed
    assert {name for name in dir(mdfs_admm) if not name.startswith("_")} == typed


def test_a_former_name_gives_the_very_module_of_today():
    assert importlib.import_module("mdfs_admm._model.results") is importlib.import_module(
        "mdfs_admm._core.model.results"
    )
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mdfs_admm._model.absent")
