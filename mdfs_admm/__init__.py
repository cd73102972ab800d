"""Find the frequencies of a multidimensional signal from few samples, given roughly where they lie.

The method is that of Li, Zhang, Ding and Wang, arXiv:1904.11404.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mdfs_admm import plot as plot
    from mdfs_admm import simulate
    from mdfs_admm._batch import estimate_many, solve_many
    from mdfs_admm._batch import reconstruct_many as reconstruct_many
    from mdfs_admm._directions import directions as directions
    from mdfs_admm._estimate import estimate
    from mdfs_admm._files import Recording, load, read
    from mdfs_admm._formulas import synthesize, tau_for, toeplitz
    from mdfs_admm._input.prior import union
    from mdfs_admm._model.directions import Directions as Directions
    from mdfs_admm._model.errors import BatchError, ConvergenceWarning, Status
    from mdfs_admm._model.reconstruction import Reconstruction as Reconstruction
    from mdfs_admm._model.results import Estimate, Record, Solution
    from mdfs_admm._model.tones import Lines
    from mdfs_admm._model.tracks import Tracks
    from mdfs_admm._reconstruct import reconstruct as reconstruct
    from mdfs_admm._runtime.memory import TooLargeError
    from mdfs_admm._solve import solve
    from mdfs_admm._subspace.music import music
    from mdfs_admm._subspace.vandermonde import vandermonde
    from mdfs_admm._table import table
    from mdfs_admm._track import Tracker, track

__version__ = "0.3.0"

__all__ = [
    "BatchError",
    "ConvergenceWarning",
    "Estimate",
    "Lines",
    "Record",
    "Recording",
    "Solution",
    "Status",
    "TooLargeError",
    "Tracker",
    "Tracks",
    "estimate",
    "estimate_many",
    "load",
    "music",
    "read",
    "simulate",
    "solve",
    "solve_many",
    "synthesize",
    "table",
    "tau_for",
    "toeplitz",
    "track",
    "union",
    "vandermonde",
]

# Each name is imported on first use, so that the command is in charge of Ctrl-C before NumPy and numba load.
_HOMES = {
    "_batch": ("estimate_many", "reconstruct_many", "solve_many"),
    "_directions": ("directions",),
    "_estimate": ("estimate",),
    "_files": ("Recording", "load", "read"),
    "_formulas": ("synthesize", "tau_for", "toeplitz"),
    "_input.prior": ("union",),
    "_model.directions": ("Directions",),
    "_model.errors": ("BatchError", "ConvergenceWarning", "Status"),
    "_model.reconstruction": ("Reconstruction",),
    "_model.results": ("Estimate", "Record", "Solution"),
    "_model.tones": ("Lines",),
    "_model.tracks": ("Tracks",),
    "_reconstruct": ("reconstruct",),
    "_runtime.memory": ("TooLargeError",),
    "_solve": ("solve",),
    "_subspace.music": ("music",),
    "_subspace.vandermonde": ("vandermonde",),
    "_table": ("table",),
    "_track": ("Tracker", "track"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _imported(name: str) -> Any:
    if name in ("plot", "simulate"):
        return importlib.import_module(f"mdfs_admm.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"mdfs_admm.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'mdfs_admm' has no attribute {name!r}")


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _imported
