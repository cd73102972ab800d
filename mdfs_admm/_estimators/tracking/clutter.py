"""The clutter from frame to frame. Its filter is costly to make, so it is kept until a frame calls for another."""

from dataclasses import replace
from typing import Any

from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._engine.noise.clutter_span import Spans
from mdfs_admm._estimators.tracking.frames import FrameValues, Rows
from mdfs_admm._estimators.tracking.joint import Joint


class Canceller:
    """It holds the clutter's strength, and the latest rows with their filter."""

    def __init__(self) -> None:
        self._strength: float | None = None
        self._least_variance = 0.0
        self._rows: Rows | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The filter is made again: its geometry holds plans of transforms."""
        return self.__dict__ | {"_rows": None}

    def _adopt(self, rows: Rows, clutter: Clutter) -> None:
        self._strength, self._least_variance = clutter.strength, clutter.least_variance
        self._rows = replace(rows, clutter=clutter.under(rows.weights))

    def filtered(self, frame: FrameValues) -> FrameValues:
        rows, boxes = frame.rows, frame.rows.request.clutter
        assert boxes is not None
        if self._strength is None:
            self._adopt(rows, Clutter.of(rows.geometry, boxes, frame.values))
        elif self._rows is None or self._rows.geometry is not rows.geometry:
            clutter = Clutter(Spans(rows.geometry, boxes), self._strength)
            clutter.least_variance = self._least_variance
            self._adopt(rows, clutter)
        assert self._rows is not None
        return replace(frame, rows=self._rows)

    def revise(self, fit: Joint, variance: float) -> bool:
        """Follow what this fit leaves of the frame, in noise of this variance. True if the filter has changed."""
        rows = fit.frame.rows
        assert rows.clutter is not None
        if revised := rows.clutter.revised(fit.unexplained, variance):
            self._adopt(rows, revised)
        return revised is not None
