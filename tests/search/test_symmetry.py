"""What does not change the problem does not change the number of lines."""

import numpy as np
import pytest

from mdfs_admm import estimate
from tests.scenes import SYMMETRIES, random_image, random_scene


@pytest.fixture(scope="module")
def counted():
    """The arguments of each scene, with its number of lines."""
    rngs = [np.random.default_rng(seed) for seed in range(30)]
    scenes = [random_scene(rng, 128) for rng in rngs[:20]] + [random_image(rng) for rng in rngs[20:]]
    return [(scene.arguments, len(estimate(**scene.arguments).amplitudes)) for scene in scenes]


@pytest.mark.long
@pytest.mark.parametrize("name", SYMMETRIES)
def test_the_number_of_lines_is_kept(counted, name):
    changed = [(SYMMETRIES[name](**arguments), count) for arguments, count in counted]
    differ = [len(estimate(**arguments).amplitudes) != count for arguments, count in changed if arguments]
    assert len(differ) >= 10
    assert sum(differ) <= 1
