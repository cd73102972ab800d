"""The ways from a validated problem to its optimum, its lines, and what to say of them."""

from mdfs_admm._convex.paths.advice import warning_for
from mdfs_admm._convex.paths.atomic import polished, rough_atoms
from mdfs_admm._convex.paths.lines import lines_of
from mdfs_admm._convex.paths.outcome import Outcome, nothing
from mdfs_admm._convex.paths.sdp import admm_alone

__all__ = ["Outcome", "admm_alone", "lines_of", "nothing", "polished", "rough_atoms", "warning_for"]
