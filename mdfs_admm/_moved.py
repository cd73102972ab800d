"""Earlier releases had every part directly under the package. Their pickles name it so, and must go on loading."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

GROUPS = {
    "_core": ("runtime", "model", "input", "lift", "spectrum"),
    "_engine": ("geometry", "noise", "fit", "subspace", "search", "report", "quick"),
    "_convex": ("admm", "polish", "plan", "paths"),
    "_estimators": ("arrays", "harmonics", "tracking", "radar", "continuum"),
    "_edges": ("files", "cli"),
}
_HOMES = {f"_{part}": f"{group}.{part}" for group, parts in GROUPS.items() for part in parts}


def _today(name: str) -> str | None:
    package, _, rest = name.partition(".")
    part, dot, inner = rest.partition(".")
    return f"{package}.{_HOMES[part]}{dot}{inner}" if package == "mdfs_admm" and part in _HOMES else None


class _FormerNames:
    """Finds a module by its former name, and loads it as the very module that has today's."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _today(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_today(module.__name__)))


def install() -> None:
    """First in line, or a part's folder would be searched under the former name, and its modules loaded twice."""
    sys.meta_path.insert(0, _FormerNames())
