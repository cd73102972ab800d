"""The floor that a tracker learns from frame to frame."""

from types import SimpleNamespace

import numpy as np
import pytest

from mdfs_admm._core.model.floor import Floor
from mdfs_admm._estimators.tracking.level import Blocks, Level


def red(pole, nodes):
    return 1 / np.abs(1 - pole * np.exp(-2j * np.pi * nodes)) ** 2


def learnt(truth, nodes, frames, seed=0):
    """The level after each frame of a real noise with this spectrum."""
    rng, level = np.random.default_rng(seed), Level(Floor(1.0))
    blocks = Blocks.of(SimpleNamespace(nodes=[nodes]), True)
    for _ in range(frames):
        power = truth * rng.exponential(size=len(nodes) // 2 + 1).repeat(2)[: len(nodes)]  # two nodes to a bin
        level, size = level.coloured_by(power, blocks, 1, np.zeros((0, 1)), None)
        level = level.sized_by(*size) if size else level
        yield level


@pytest.mark.parametrize("pole", [0.9, 0.99])
def test_the_floor_of_red_noise_does_not_sink_near_zero(pole):
    nodes = np.arange(129) / 256
    floors = [level.at(nodes[:, None]) for level in learnt(red(pole, nodes), nodes, 400)]
    from_three_bins = (np.median(floors, axis=0) / red(pole, nodes))[6:]
    assert from_three_bins.min() > 0.75
    assert from_three_bins.max() < 3


def test_a_floor_stays_true_over_a_long_record():
    nodes = np.arange(401) / 800
    *_, level = learnt(red(0.8, nodes), nodes, 3000)
    ratios = (level.at(nodes[:, None]) / red(0.8, nodes))[12:]
    assert ratios.min() > 0.6
    assert ratios.max() < 3


@pytest.mark.parametrize(("pole", "least", "most"), [(0.0, 0, 6), (0.8, 190, 200)])
def test_one_frame_tells_a_slope_from_white_noise(pole, least, most):
    nodes = np.arange(129) / 256
    levels = [next(learnt(red(pole, nodes), nodes, 1, seed)) for seed in range(200)]
    assert least <= sum(bool(level.floor.profiles) for level in levels) <= most
