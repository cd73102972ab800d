"""Find the frequencies of a multidimensional signal from few samples, given roughly where they lie.

The method is that of Li, Zhang, Ding and Wang, arXiv:1904.11404.
"""

import importlib
from types import ModuleType

from mdfs_admm import simulate
from mdfs_admm._batch import estimate_many, solve_many
from mdfs_admm._estimate import estimate
from mdfs_admm._files import load
from mdfs_admm._formulas import synthesize, tau_for, toeplitz
from mdfs_admm._input.prior import union
from mdfs_admm._model.errors import BatchError, ConvergenceWarning, Status
from mdfs_admm._model.results import Estimate, Record, Solution
from mdfs_admm._model.tones import Lines
from mdfs_admm._runtime.memory import TooLargeError
from mdfs_admm._solve import solve
from mdfs_admm._subspace.music import music
from mdfs_admm._subspace.vandermonde import vandermonde

__version__ = "0.1.0"

__all__ = [
    "BatchError",
    "ConvergenceWarning",
    "Estimate",
    "Lines",
    "Record",
    "Solution",
    "Status",
    "TooLargeError",
    "estimate",
    "estimate_many",
    "load",
    "music",
    "simulate",
    "solve",
    "solve_many",
    "synthesize",
    "tau_for",
    "toeplitz",
    "union",
    "vandermonde",
]


def __getattr__(name: str) -> ModuleType:
    """`plot` is imported on first use: it needs an extra, and matplotlib is slow to load."""
    if name == "plot":
        return importlib.import_module("mdfs_admm.plot")
    raise AttributeError(f"module 'mdfs_admm' has no attribute {name!r}")
