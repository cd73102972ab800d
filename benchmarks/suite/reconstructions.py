"""`reconstruct` on each of its routes, with the error that the time bought."""

import numpy as np

import mdfs_admm


def _paths(shape, intervals, mask, rng):
    """Three hundred paths in the lower half of the prior, at 20 dB."""
    low, high = np.array(intervals).T
    frequencies = rng.uniform(low, (low + high) / 2, (300, len(shape)))
    x = mdfs_admm.synthesize(frequencies, np.exp(2j * np.pi * rng.random(300)) / np.sqrt(300), shape)
    return x, np.where(mask, x + 0.1 * rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2), np.nan), intervals


class Reconstructions:
    params = (["series", "pilots", "masked"],)
    param_names = ("samples",)

    def setup(self, samples):
        rng, pilots = np.random.default_rng(0), np.zeros((14, 624), bool)
        pilots[[2, 7, 11], ::2] = True
        shape, intervals, mask = {
            "series": ((624,), [(-0.15, 0)], np.arange(624) % 4 == 0),
            "pilots": ((14, 624), [(-0.014, 0.014), (-0.15, 0)], pilots),
            "masked": ((192, 192), [(0.1, 0.2)] * 2, rng.random((192, 192)) < 1 / 3),
        }[samples]
        self.x, self.y, self.intervals = _paths(shape, intervals, mask, rng)

    def time_reconstruct(self, _):
        mdfs_admm.reconstruct(self.y, None, self.intervals)

    def track_error(self, _):
        x = mdfs_admm.reconstruct(self.y, None, self.intervals).x
        return float(10 * np.log10(np.mean(np.abs(x - self.x) ** 2)))

    track_error.unit = "dB"
