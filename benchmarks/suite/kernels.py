"""The parts of an ADMM iteration alone, and the first call in a new process."""

import numpy as np
from threadpoolctl import threadpool_limits

from mdfs_admm._convex.admm.cone import Cone
from mdfs_admm._core.lift.axis import real_axis
from mdfs_admm._core.lift.operators import block_operators, packed_size

FIRST_CALL = """
scene = mdfs_admm.simulate.paper_example(1)
mdfs_admm.solve(scene.y, scene.Phi, scene.intervals)
"""


class Kernels:
    params = (["256", "8x8", "22x22", "8x8x8"],)
    param_names = ("basis",)

    def setup(self, basis):
        threadpool_limits(1)
        sides, rng = [int(side) for side in basis.split("x")], np.random.default_rng(0)
        self.operator = block_operators(tuple(real_axis(side, 0.0, 0.1, 0.0) for side in sides), 1.0)[0]
        self.moments = rng.standard_normal(np.prod([2 * side - 1 for side in sides]))
        self.packed, self.result = rng.standard_normal((2, packed_size(self.operator.order)))
        self.cone = Cone(self.operator.order)
        for warm_up in self.time_operator, self.time_adjoint, self.time_projection:
            warm_up(basis)

    def time_operator(self, _):
        self.operator.apply(self.moments, self.result)

    def time_adjoint(self, _):
        self.operator.adjoint(self.packed)

    def time_projection(self, _):
        self.cone.project(self.packed, self.result)


class FirstCall:
    timeout = 300

    def timeraw_import(self):
        return "import mdfs_admm"

    def timeraw_warm_cache(self):
        return FIRST_CALL, "import mdfs_admm"

    def timeraw_cold_cache(self):
        setup = (
            "import os, tempfile; folder = tempfile.TemporaryDirectory(); "
            "os.environ['NUMBA_CACHE_DIR'] = folder.name; import mdfs_admm"
        )
        return FIRST_CALL, setup
