"""Easy scenes in every combination come out wholly right, at a rate."""

import numpy as np
import pytest

from mdfs_admm import estimate
from tests import survey
from tests.marks import OUTLIERS, allowing
from tests.scenes import tally


def share_right(seeds):
    outcomes = [tally(scene, estimate(**scene.arguments)) for scene in map(survey.scene, seeds)]
    return np.mean([not (outcome["missed"] or outcome["false"]) for outcome in outcomes])


@allowing(OUTLIERS)  # some scenes have spikes
def test_a_slice_of_the_survey():
    seeds = [seed for seed in range(60) if survey.factors_of(seed)["snapshots"] == 1]
    assert share_right(seeds) >= 0.9


@pytest.mark.long
@pytest.mark.parametrize("first", [100, 150])
@allowing(OUTLIERS)
def test_a_longer_slice_with_snapshots(first):
    assert share_right(range(first, first + 50)) >= 0.9
