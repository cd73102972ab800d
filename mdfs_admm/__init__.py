"""Find the frequencies of a multidimensional signal from few samples, given roughly where they lie.

The method is that of Li, Zhang, Ding and Wang, arXiv:1904.11404.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mdfs_admm import _moved

if TYPE_CHECKING:
    from mdfs_admm import plot as plot
    from mdfs_admm import simulate as simulate
    from mdfs_admm._batch import directions_many as directions_many
    from mdfs_admm._batch import estimate_many as estimate_many
    from mdfs_admm._batch import reconstruct_many as reconstruct_many
    from mdfs_admm._batch import solve_many as solve_many
    from mdfs_admm._blocks import estimate_table as estimate_table
    from mdfs_admm._core.input.prior import union as union
    from mdfs_admm._core.model.directions import Directions as Directions
    from mdfs_admm._core.model.errors import BatchError as BatchError
    from mdfs_admm._core.model.errors import ConvergenceWarning as ConvergenceWarning
    from mdfs_admm._core.model.errors import Status as Status
    from mdfs_admm._core.model.reconstruction import Reconstruction as Reconstruction
    from mdfs_admm._core.model.results import Estimate as Estimate
    from mdfs_admm._core.model.results import Record as Record
    from mdfs_admm._core.model.results import Solution as Solution
    from mdfs_admm._core.model.targets import Targets as Targets
    from mdfs_admm._core.model.tones import Lines as Lines
    from mdfs_admm._core.model.tracks import Tracks as Tracks
    from mdfs_admm._core.runtime.memory import TooLargeError as TooLargeError
    from mdfs_admm._directions import directions as directions
    from mdfs_admm._edges.files import Recording as Recording
    from mdfs_admm._edges.files import load as load
    from mdfs_admm._edges.files import read as read
    from mdfs_admm._engine.subspace.music import music as music
    from mdfs_admm._engine.subspace.vandermonde import vandermonde as vandermonde
    from mdfs_admm._estimate import estimate as estimate
    from mdfs_admm._estimators.radar.waveforms import Fmcw as Fmcw
    from mdfs_admm._estimators.radar.waveforms import Ofdm as Ofdm
    from mdfs_admm._formulas import synthesize as synthesize
    from mdfs_admm._formulas import tau_for as tau_for
    from mdfs_admm._formulas import toeplitz as toeplitz
    from mdfs_admm._reconstruct import reconstruct as reconstruct
    from mdfs_admm._solve import solve as solve
    from mdfs_admm._table import table as table
    from mdfs_admm._targets import targets as targets
    from mdfs_admm._track import Tracker as Tracker
    from mdfs_admm._track import track as track

_moved.install()

__version__ = "0.3.0"

# Each name is imported on first use, so that the command is in charge of Ctrl-C before NumPy and numba load.
_HOMES = {
    "_batch": ("directions_many", "estimate_many", "reconstruct_many", "solve_many"),
    "_blocks": ("estimate_table",),
    "_directions": ("directions",),
    "_estimate": ("estimate",),
    "_edges.files": ("Recording", "load", "read"),
    "_formulas": ("synthesize", "tau_for", "toeplitz"),
    "_core.input.prior": ("union",),
    "_core.model.directions": ("Directions",),
    "_core.model.errors": ("BatchError", "ConvergenceWarning", "Status"),
    "_core.model.reconstruction": ("Reconstruction",),
    "_core.model.results": ("Estimate", "Record", "Solution"),
    "_core.model.targets": ("Targets",),
    "_core.model.tones": ("Lines",),
    "_core.model.tracks": ("Tracks",),
    "_estimators.radar.waveforms": ("Fmcw", "Ofdm"),
    "_reconstruct": ("reconstruct",),
    "_core.runtime.memory": ("TooLargeError",),
    "_solve": ("solve",),
    "_engine.subspace.music": ("music",),
    "_engine.subspace.vandermonde": ("vandermonde",),
    "_table": ("table",),
    "_targets": ("targets",),
    "_track": ("Tracker", "track"),
}
_MODULES = ("plot", "simulate")
_PUBLIC = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])


def __dir__() -> list[str]:
    return [*_PUBLIC, *(name for name in globals() if name.startswith("__"))]


def _imported(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"mdfs_admm.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"mdfs_admm.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'mdfs_admm' has no attribute {name!r}")


# Hidden from type checkers, which read the imports above, and would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __all__ = _PUBLIC
    __getattr__ = _imported
