"""The problems that the benchmarks share."""

import numpy as np

import mdfs_admm
from mdfs_admm import simulate

PAPER_BOX = [(0.3, 0.4), (0.5, 0.6)]
ROUGH_BOX = [(0.2, 0.4), (0.5, 0.7)]
# No constant of the solver was tuned on the seeds from this one on.
SEED = 60_000


def seeds(count):
    return range(SEED, SEED + count)


def bands(dimensions, width):
    return [(0.1 + 0.2 * axis, 0.1 + 0.2 * axis + width) for axis in range(dimensions)]


# name: shape, prior, tones, samples, separation in bins, noise (0.1 is 20 dB per tone)
LARGE = {
    "32×32, bands 0.1 wide, 3 tones, 200 samples": ((32, 32), bands(2, 0.1), 3, 200, 1.5, 0),
    "256×256, bands 0.02 wide, 4 tones, 100 samples": ((256, 256), bands(2, 0.02), 4, 100, 1.5, 0),
    "8×8×8, bands 0.15 wide, 3 tones 0.8/n apart, 30 samples": ((8, 8, 8), bands(3, 0.15), 3, 30, 0.8, 0),
    "32×32, bands 0.1 wide, 8 tones at any spacing, 80 samples": ((32, 32), bands(2, 0.1), 8, 80, 0, 0),
    "1,024 samples, no prior, 100 tones, 20 dB in all": ((1024,), None, 100, 1024, 1.5, 1.0),
    "1,024 samples, no prior, 100 tones, 20 dB each": ((1024,), None, 100, 1024, 1.5, 0.1),
    "64×64, no prior, 10 tones, 400 samples": ((64, 64), None, 10, 400, 1.5, 0),
    "32×32×32, bands 0.2 wide, 10 tones, 1,000 samples, 20 dB each": ((32,) * 3, bands(3, 0.2), 10, 1000, 1.5, 0.1),
}


def large(name, seed):
    """A scene and its tau."""
    shape, prior, tones, samples, separation, noise = LARGE[name]
    scene = simulate.random_problem(
        shape, prior, tones=tones, samples=samples, separation=separation, noise=noise, rng=seed
    )
    return scene, mdfs_admm.tau_for(noise, samples)


def hard(seed):
    """Up to 8 tones in the paper's box, 8 to 30 samples, and one of its two priors."""
    rng = np.random.default_rng(seed)
    scene = simulate.random_problem((8, 8), PAPER_BOX, tones=rng.integers(1, 9), samples=rng.integers(8, 31), rng=rng)
    return scene, (PAPER_BOX, ROUGH_BOX)[seed % 2]


def ordinary(seed):
    """A small scene and its tau: 1-D to 3-D in turn, exact or noisy, with any bands, and tones at any spacing."""
    rng = np.random.default_rng(seed)
    low, high = ((12, 49), (5, 10), (3, 6))[seed % 3]
    shape = tuple(rng.integers(low, high, seed % 3 + 1).tolist())
    widths, starts = rng.choice([0.05, 0.1, 0.2, 0.4, 0.7, 1.0], len(shape)), rng.random(len(shape))
    prior = [None if width == 1 else (start, (start + width) % 1) for start, width in zip(starts, widths, strict=True)]
    size, noise = int(np.prod(shape)), rng.choice([0, 0, 0.03, 0.2])
    samples = int(rng.integers(max(6, size // 6), size * 3 // 4 + 1))
    scene = simulate.random_problem(shape, prior, tones=rng.integers(1, 6), samples=samples, noise=noise, rng=rng)
    return scene, mdfs_admm.tau_for(noise, samples)


def solve(scene, **options):
    return mdfs_admm.solve(scene.y, scene.Phi, scene.intervals, **options)
