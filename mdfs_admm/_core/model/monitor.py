"""The watch over a solve: its history, the log, the callback and the clock."""

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.problem import Options
from mdfs_admm._core.model.results import Record
from mdfs_admm._core.runtime.clock import Clock

# The log shows the first records of a phase, and then about this many a second.
_FIRST_ROWS = 10
_ROWS_PER_SECOND = 2


class Monitor:
    def __init__(self, options: Options, clock: Clock, unit: float = 1.0) -> None:
        self.options = options
        self.clock = clock
        self.history: list[Record] = []
        self.iterations = 0
        self.reserve = 0.0  # the work that must follow a halt, to give an answer and its bound
        self._unit = unit
        self._stopped = False
        self._rows = 0
        self._last_row = 0.0

    @property
    def halt(self) -> Status | None:
        """Why the solve must end now, if it must."""
        if self._stopped:
            return Status.stopped
        return Status.time_limit if self.clock.expired else None

    def allows(self, work: float) -> bool:
        """Whether to start work that cannot be interrupted. If it would end too late, the solve halts."""
        if not self.clock.affords(work + self.reserve):
            self.clock.stop()
        return self.halt is None

    def say(self, text: str) -> None:
        if self.options.verbose:
            print(text, flush=True)
            self._rows = 0

    def record(self, phase: str, objective: float, primal: float, dual: float, gap: float) -> None:
        if self._stopped:  # the history ends with the record at which the callback said so
            return
        record = Record(self.iterations, float(objective * self._unit), float(primal), float(dual), float(gap), phase)
        self.history.append(record)
        if self.options.verbose:
            self._log(record, last=max(primal, dual, gap) <= self.options.tol)
        answer = None if self.options.callback is None else self.options.callback(record)
        # Only True stops: a callback that ends in `file.write` returns a count.
        if answer is True or answer is np.True_:
            self._stopped = True

    def _log(self, record: Record, last: bool) -> None:
        now = self.clock.elapsed
        if self._rows == 0:
            print(f"{'phase':>8} {'iter':>7} {'objective':>15} {'primal':>9} {'dual':>9} {'gap':>9} {'time':>8}")
        if last or self._rows < _FIRST_ROWS or now - self._last_row > 1 / _ROWS_PER_SECOND:
            print(
                f"{record.phase:>8} {record.iteration:7d} {record.objective:15.8e} {record.primal_residual:9.2e} "
                f"{record.dual_residual:9.2e} {record.gap:9.2e} {now:7.3f}s",
                flush=True,
            )
            self._rows, self._last_row = self._rows + 1, now
