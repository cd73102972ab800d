"""Time, peak memory and error against the grid and the number of samples."""

import math
import warnings

from threadpoolctl import threadpool_limits

import mdfs_admm
from mdfs_admm import simulate


class _Solve:
    timeout = 300

    def prepare(self, shape, bins, samples, **options):
        """Two resolved tones in bands `bins` wide, so that every size has the same answer."""
        threadpool_limits(1)
        prior = [(0.1, 0.1 + bins / n) for n in shape]
        self.scene = simulate.random_problem(shape, prior, tones=2, samples=samples, separation=1.2, rng=0)
        self.options = options
        with warnings.catch_warnings():  # this call only loads the kernels
            warnings.simplefilter("ignore")
            self.run(time_limit=0.05)

    def run(self, **more):
        return mdfs_admm.solve(self.scene.y, self.scene.Phi, self.scene.intervals, **self.options, **more)

    def time_solve(self, *_):
        self.run()

    def peakmem_solve(self, *_):
        self.run()

    def track_error(self, *_):
        return self.scene.error(self.run().x)

    track_error.unit = "relative error"


class AgainstGrid(_Solve):
    """Each step is about ten times the grid at the same n·w."""

    params = ([1, 2, 3], [200, 2000, 20_000], [True, False])
    param_names = ("dimensions", "N_D", "polish")

    def setup(self, dimensions, points, polish):
        if dimensions == 3 and points > 200 and not polish:
            raise NotImplementedError("blocks of order 2,000 and more")
        side = math.ceil(points ** (1 / dimensions))
        self.prepare((side,) * dimensions, 1.6, 40, polish=polish)


class AdmmAgainstGrid(_Solve):
    """ADMM alone, in 2-D, from where its blocks grow with the grid to where compression holds them."""

    params = ([64, 144, 256, 1024, 65_536],)
    param_names = ("N_D",)

    def setup(self, points):
        self.prepare((math.isqrt(points),) * 2, 1.6, 20, polish=False)

    def track_iterations(self, _):
        return self.run().iterations

    track_iterations.unit = "iterations"


class AgainstSamples(_Solve):
    params = ([100, 1000, 10_000],)
    param_names = ("samples",)

    def setup(self, samples):
        self.prepare((256, 256), 5, samples)


class Estimate:
    params = ([40, 256],)
    param_names = ("samples",)

    def setup(self, samples):
        threadpool_limits(1)
        prior = [(0.3, 0.4), (0.5, 0.6)]
        self.scene = simulate.random_problem((16, 16), prior, tones=3, samples=samples, noise=0.2, rng=0)
        self.time_estimate()

    def time_estimate(self, *_):
        return mdfs_admm.estimate(self.scene.y, self.scene.Phi, self.scene.intervals)

    def track_error(self, _):
        return self.scene.error(self.time_estimate().x)

    track_error.unit = "relative error"
