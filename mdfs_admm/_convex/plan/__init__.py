"""The cost model: which path a problem takes, at what compression, and whether it fits in memory.

Costs are counts of operations, never readings of the clock, so equal inputs take equal paths.
"""

from mdfs_admm._convex.plan.costs import Lift, admm_lift, is_searchable, iteration_work, rescaling_cost, svd_work
from mdfs_admm._convex.plan.forecast import (
    answer_work,
    certificate_work,
    rotation_work,
    round_work,
    setup_work,
    signal_work,
)
from mdfs_admm._convex.plan.limits import most_atoms, most_lines, require_admm
from mdfs_admm._convex.plan.stages import (
    ADMM_ITERATIONS,
    MOST_STEPS,
    Stages,
    crowd,
    has_coarse_phases,
    plan,
    rough_budget,
    screen,
)

__all__ = [
    "ADMM_ITERATIONS",
    "MOST_STEPS",
    "Lift",
    "Stages",
    "admm_lift",
    "answer_work",
    "certificate_work",
    "crowd",
    "has_coarse_phases",
    "is_searchable",
    "iteration_work",
    "most_atoms",
    "most_lines",
    "plan",
    "require_admm",
    "rescaling_cost",
    "rotation_work",
    "rough_budget",
    "round_work",
    "screen",
    "setup_work",
    "signal_work",
    "svd_work",
]
