"""Imports point one way: each part uses only the rows above it."""

import ast
from pathlib import Path

import pytest

import mdfs_admm

PACKAGE = Path(mdfs_admm.__file__).parent
ROWS = [
    ["_runtime"],
    ["_model"],
    ["_input"],
    ["_lift"],
    ["_spectrum"],
    ["_admm", "_polish", "_geometry"],
    ["_noise"],
    ["_fit"],
    ["_subspace"],
    ["_search"],
    ["_report", "_arrays"],
    ["_plan", "_harmonics", "_tracking", "_quick"],
    ["_paths"],
    ["_continuum"],
    ["_solve", "_estimate", "_formulas", "_directions"],
    ["_reconstruct", "_track", "_table", "_stacks"],
    ["_batch"],
    ["simulate", "_files"],
    ["plot"],
    ["__init__"],
    ["_cli"],
    ["__main__"],
]
LEVEL = {part: level for level, row in enumerate(ROWS) for part in row}
REFERENCES = {"cvxpy", "scs", "clarabel", "tests", "benchmarks"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["mdfs_admm", *path.relative_to(PACKAGE).parts[: -node.level]] if node.level else []
            yield from ([*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_module_imports_only_from_rows_above_its_own(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    assert own in LEVEL
    for name in imports(path):
        assert name[0] not in REFERENCES
        if name[0] == "mdfs_admm":
            part = name[1] if name[1:] and name[1] in LEVEL else "__init__"
            assert part == own or LEVEL[part] < LEVEL[own], f"{own} imports {part}"
