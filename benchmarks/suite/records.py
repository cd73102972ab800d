"""`estimate` on stacks of small records and on single large ones, `track` and `directions`."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mdfs_admm

BAND = (-0.3, 0.3)


def _records(shape, lines, noise, count):
    """Unit lines in slots of their own, which fill the band."""
    rng, places = np.random.default_rng(0), np.indices(shape).reshape(len(shape), -1)
    frequencies = np.linspace(-0.2, 0.2, lines)[:, None] + rng.uniform(-0.03, 0.03, (count, lines, len(shape)))
    y = np.exp(2j * np.pi * (frequencies @ places + rng.random((count, lines, 1)))).sum(axis=1)
    return (y + noise * rng.standard_normal((*y.shape, 2)) @ [1, 1j] / np.sqrt(2)).reshape(count, *shape)


class Stacks:
    """2,000 records."""

    scenes = (("12", (12,), 2, 0.1), ("64", (64,), 3, 0.3), ("256", (256,), 5, 0.5))
    scenes += (("8x8", (8, 8), 3, 0.3), ("16x16", (16, 16), 5, 0.5))
    params = ([name for name, *_ in scenes],)
    param_names = ("record",)
    timeout = 300

    def setup(self, record):
        shape, self.lines, noise = next(scene[1:] for scene in self.scenes if scene[0] == record)
        self.y, self.prior = _records(shape, self.lines, noise, 2000), [BAND] * len(shape)
        mdfs_admm.estimate_many(self.y[:40], None, self.prior)

    def time_one_thread(self, _):
        mdfs_admm.estimate_many(self.y, None, self.prior)

    def time_two_threads(self, _):
        with ThreadPoolExecutor(2) as pool:
            mdfs_admm.estimate_many(self.y, None, self.prior, executor=pool)

    def track_right_order(self, _):
        results = mdfs_admm.estimate_many(self.y, None, self.prior)
        return float(np.mean([len(result.frequencies) == self.lines for result in results]))


class ManyRecords:
    timeout = 300

    def peakmem_100_000_records(self):
        mdfs_admm.estimate_many(np.tile(_records((12,), 2, 0.1, 1000), (100, 1)), None, BAND)


class MappedStack:
    """Pixels of 25 samples at uneven positions, with two lines 0.8 bin apart, from a file: a 25th of an image."""

    shape = (25, 40, 1000)
    number, repeat, warmup_time, timeout = 1, 1, 0, 600

    def setup(self):
        rng, self.folder = np.random.default_rng(0), tempfile.TemporaryDirectory()
        self.positions, path = rng.uniform(0, 24, self.shape[0]), Path(self.folder.name, "stack.npy")
        stack = np.lib.format.open_memmap(path, "w+", np.complex64, self.shape)
        for row in range(self.shape[1]):
            frequencies = rng.uniform(-0.25, 0.25, (self.shape[2], 1)) + np.array([-0.016, 0.016])
            phases = self.positions[:, None, None] * frequencies + rng.random(frequencies.shape)
            stack[:, row] = np.exp(2j * np.pi * phases).sum(axis=2) + rng.normal(0, 0.35, phases.shape) @ [1, 1j]
        self.pixels = np.load(path, mmap_mode="r").reshape(self.shape[0], -1).T
        mdfs_admm.estimate_table(self.pixels[:1000], None, BAND, positions=self.positions)

    def teardown(self):
        del self.pixels
        self.folder.cleanup()

    def time_two_threads(self):
        with ThreadPoolExecutor(2) as pool:
            mdfs_admm.estimate_table(self.pixels, None, BAND, positions=self.positions, executor=pool)

    def peakmem_two_threads(self):
        self.time_two_threads()


class Calls:
    params = (["64 samples", "cube", "uneven", "track", "directions"],)
    param_names = ("call",)
    timeout = 300

    def setup(self, call):
        threadpool_limits(1)
        rng = np.random.default_rng(0)
        times, turns = np.sort(rng.uniform(0, 1e5, 100_000)), np.exp(2j * np.pi * np.arange(8) / 8)
        uneven, ring = np.cos(0.7 * times) + rng.standard_normal(len(times)), 0.6 * np.c_[turns.real, turns.imag]
        small, cube = _records((64,), 3, 0.3, 1)[0], _records((32, 12, 128), 5, 3.0, 1)[0]
        frames = np.exp(2j * np.pi * np.outer(np.linspace(0.1, 0.2, 100), np.arange(16))) + _records((16,), 0, 0.3, 100)
        waves = rng.standard_normal((10, 200, 2)) @ [1, 1j]
        snapshots = np.exp(2j * np.pi * ring @ [[1, 0.9], [0, 0.436]]) @ waves[:2] + 0.3 * waves[2:]
        self.call = {
            "64 samples": lambda: mdfs_admm.estimate(small, None, BAND),
            "cube": lambda: mdfs_admm.estimate(cube, None, [BAND] * 3),
            "uneven": lambda: mdfs_admm.estimate(uneven, None, (0.01, 0.5), positions=times),
            "track": lambda: mdfs_admm.track(frames, frame_axis=0),
            "directions": lambda: mdfs_admm.directions(snapshots, ring, wavelength=1),
        }[call]
        self.call()

    def time_call(self, _):
        self.call()


class FirstEstimate:
    timeout = 300
    repeat = 1

    def timeraw_cold_cache(self):
        setup = (
            "import os, tempfile; folder = tempfile.TemporaryDirectory(); os.environ['NUMBA_CACHE_DIR'] = folder.name"
        )
        record = "np.exp(1j * np.arange(64)) + 0.1 * np.random.default_rng(0).standard_normal(64)"
        return f"import numpy as np, mdfs_admm; mdfs_admm.estimate({record})", setup
