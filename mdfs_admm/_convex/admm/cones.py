"""All the PSD projections of an iteration: in what precision, and on how many cores."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np

from mdfs_admm._convex.admm.cone import Cone
from mdfs_admm._convex.admm.program import Block
from mdfs_admm._core.runtime.threads import all_granted_cores, granted_cores

# From this order on, single precision is worth its second compilation and workspace.
SINGLE_FROM = 150
# Blocks from this order on take long enough to be worth a thread.
THREADS_FROM = 100
# From this order on, BLAS's own threads speed up a block that has no other to run beside.
SHARED_FROM = 400


class Cones:
    """Starts in single precision where blocks are large, until `sharpen` is called."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks
        self._pool: ThreadPoolExecutor | None = None
        self._largest = max(block.order for block in blocks)
        self.is_exact = self._largest < SINGLE_FROM
        self._cones = [Cone(block.order, self.dtype) for block in blocks]

    @property
    def dtype(self) -> type[np.floating]:
        return np.float64 if self.is_exact else np.float32

    def sharpen(self) -> None:
        self.is_exact = True
        self._cones.clear()
        self._cones.extend(Cone(block.order) for block in self._blocks)

    @contextmanager
    def on_all_cores(self) -> Iterator[None]:
        """Whole blocks go to threads, each with one BLAS thread, so the result does not depend on their number."""
        threads = min(granted_cores(), sum(block.order >= THREADS_FROM for block in self._blocks))
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        try:
            yield
        finally:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def project(self, point: np.ndarray, projected: np.ndarray) -> None:
        def project_block(cone: Cone, block: Block) -> None:
            cone.project(point[block.span], projected[block.span])

        is_lone = self._pool is None and self._largest >= SHARED_FROM
        with all_granted_cores() if is_lone else nullcontext():
            list((map if self._pool is None else self._pool.map)(project_block, self._cones, self._blocks))
