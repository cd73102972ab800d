"""What a user must be told beside the result."""

import math

import numpy as np

from mdfs_admm._model.errors import ConvergenceWarning, Status, warn
from mdfs_admm._model.estimate import Estimate
from mdfs_admm._report.report import as_written, lead_in
from mdfs_admm._report.rivals import Alias
from mdfs_admm._search.finding import Finding


def warn_of(result: Estimate, finding: Finding, aliases: list[Alias]) -> None:
    problem, early = finding.problem, lead_in(finding)
    if early.any():
        warn(
            UserWarning(
                f"the signal starts late, so the first {early.sum()} samples hold no line and are marked as outliers; "
                "amplitudes and phases still hold at the first sample, so cut the record to get them at the onset"
            )
        )
    if count := np.count_nonzero(result.outliers) - early.sum() * problem.snapshots:
        warn(
            UserWarning(
                f"{count} of {finding.outliers.size} samples lie far from the fit and were set aside as outliers; "
                "pass `outliers=False` to keep them"
            )
        )
    for alias in aliases[:3]:
        own, twin = (
            [float(f"{f:.9g}") for f in as_written(problem, line.frequencies, line.boxes, result.real)[0][0]]
            for line in alias[:2]
        )
        how = "as well" if alias.loss < 0.1 else f"nearly as well (odds of 1 to {math.exp(alias.loss):.3g})"
        warn(
            UserWarning(
                f"the sampling aliases: the line at {own} fits {how} at {twin}, and the prior holds both; "
                "narrow `the intervals`, or sample at other times"
            )
        )
    if result.status is Status.time_limit:
        limit = finding.best.scorer.clock.limit
        warn(
            ConvergenceWarning(
                f"`time_limit={limit:g}` s ran out before the search for lines ended; raise it, or give `order`"
            )
        )
    if result.status is Status.max_iter:
        warn(
            ConvergenceWarning(
                f"the search stopped at its limit of {len(finding.best)} lines; "
                "narrow `the intervals`, or give `order` or `noise`"
            )
        )
