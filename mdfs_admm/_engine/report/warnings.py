"""What a user must be told beside the result."""

import math
from collections.abc import Sequence

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.errors import ConvergenceWarning, Status, warn
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._engine.report.report import as_written, lead_in
from mdfs_admm._engine.report.rivals import Alias
from mdfs_admm._engine.search.check import Fault
from mdfs_admm._engine.search.finding import Finding

# So many aliases are named. One that loses less log-likelihood than this fits as well.
_NAMED, _AS_WELL = 3, 0.1


def _place(finding: Finding, line: Model) -> list[float]:
    written = as_written(finding.problem, line.frequencies, line.boxes, finding.best.scorer.real)[0][0]
    return [float(f"{f:.9g}") for f in written]


def warn_of_outliers(count: int, total: int) -> None:
    text = f"{count} of {total} samples lie far from the fit and were set aside as outliers"
    warn(UserWarning(f"{text}; pass `outliers=False` to keep them"))


def warn_of(result: Estimate, finding: Finding, aliases: list[Alias], faults: Sequence[Fault] = ()) -> None:
    problem, early = finding.problem, lead_in(finding)
    if early.any():
        warn(
            UserWarning(
                f"the signal starts late, so the first {early.sum()} samples hold no line and are marked as outliers; "
                "amplitudes and phases still hold at the first sample, so cut the record to get them at the onset"
            )
        )
    if count := np.count_nonzero(result.outliers) - early.sum() * problem.snapshots:
        warn_of_outliers(count, finding.outliers.size)
    for alias in aliases[:_NAMED]:
        own, twin = (_place(finding, line) for line in alias[:2])
        how = "as well" if alias.loss < _AS_WELL else f"nearly as well (odds of 1 to {math.exp(alias.loss):.3g})"
        warn(
            UserWarning(
                f"the sampling aliases: the line at {own} fits {how} at {twin}, and the prior holds both; "
                "narrow `the intervals`, or sample at other times"
            )
        )
    for fault in faults:
        place = _place(finding, fault.line)
        cause = f"the line at {place} does not stand out of the noise around it, and may be false"
        if fault.is_left:
            cause = f"a peak at {place} stands out of the residual, but no line fits it"
        warn(ConvergenceWarning(f"{cause}; look at `plot.overview`, or narrow `the intervals` to that place"))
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
