"""`solve` with many atoms, many snapshots, a band far from zero, and a prior that gives way."""

import warnings

from threadpoolctl import threadpool_limits

from . import cases


def _missed_tone():
    scene, _ = cases.missed_tone(0, 1)
    return cases.Case((scene.y, scene.Phi, cases.MISSING_BOX), {"outside": 2})


CASES = {
    "channel slot": lambda: cases.channel_slot(4),
    "200 atoms": lambda: cases.separated_tones(0),
    "30 snapshots": lambda: cases.noisy_snapshots(0),
    "far band": lambda: cases.far_band(0),
    "missed tone": _missed_tone,
}


class Corners:
    params = (list(CASES),)
    param_names = ("case",)
    timeout = 300

    def setup(self, name):
        if name == "channel slot" and cases.channel_file() is None:
            raise NotImplementedError("MDFS_TEST_DATA has no channels")
        threadpool_limits(1)
        warnings.simplefilter("ignore")
        self.case = CASES[name]()
        self.solution = self.case.solve()

    def time_solve(self, _):
        self.case.solve()

    def track_iterations(self, _):
        return self.solution.iterations

    track_iterations.unit = "iterations"

    def track_solved(self, _):
        return int(self.solution.status == "solved")

    track_solved.unit = "solved"
