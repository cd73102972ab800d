"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib: `pip install ".[plot]"` in the checkout, or `pip install matplotlib`.
"""

from mdfs_admm.plot._directions import directions
from mdfs_admm.plot._lines import lines, overview
from mdfs_admm.plot._reconstruction import reconstruction
from mdfs_admm.plot._runs import convergence, phase_transition
from mdfs_admm.plot._spectra import dual_polynomial, music
from mdfs_admm.plot._targets import targets
from mdfs_admm.plot._tracks import tracks

__all__ = [
    "convergence",
    "directions",
    "dual_polynomial",
    "lines",
    "music",
    "overview",
    "phase_transition",
    "reconstruction",
    "targets",
    "tracks",
]
