"""Many lines of like strength, side by side, are neither a hill of the floor nor a few lines with shapes."""

import numpy as np
import pytest

import mdfs_admm
from mdfs_admm._engine.subspace.pencil import band_poles
from tests.independent import complex_normal, phases
from tests.marks import OUTLIERS, expecting
from tests.scenes import Scene, tally


def test_the_poles_of_a_band_are_exact_beside_a_line_outside_it():
    frequencies, decays = np.array([0.2, 0.2004, 0.2011, 0.4]), np.array([0, 1e-3, 2e-3, 0])
    y = mdfs_admm.synthesize(frequencies, [1, 1j, -0.5, 1], 4000, decays=decays)
    poles = np.sort(band_poles(y[:, None], np.array([0.199, 0.202]), 1e-12))
    poles = poles[np.abs(poles.real[:, None] - frequencies[:3]).argmin(axis=0)]
    np.testing.assert_allclose(poles, frequencies[:3] + 1j * decays[:3] / (2 * np.pi), atol=1e-8)


@pytest.mark.parametrize(
    ("length", "count", "spacing", "decay", "noise", "missing"),
    [
        (1000, 8, 1.2, 0, 0.1, 0),
        (1000, 8, 2, 0, 3, 0),
        pytest.param(4096, 8, 1.5, 0, 0.1, 0, marks=pytest.mark.long),
        pytest.param(2048, 40, 3, 0, 0.1, 0, marks=pytest.mark.long),
        pytest.param(4096, 12, 2.3, 3, 0.1, 0, marks=pytest.mark.long),
        pytest.param(500, 8, 2.5, 3, 0.05, 0.2, marks=pytest.mark.long),
    ],
)
def test_each_line_is_listed(length, count, spacing, decay, noise, missing):
    faults = []
    for rng in map(np.random.default_rng, range(4)):
        frequencies = 0.1 + np.cumsum(spacing * rng.uniform(0.9, 1.1, count)) / length
        x = mdfs_admm.synthesize(frequencies, phases(rng, count), length, decays=np.full(count, decay / length))
        y = np.where(rng.random(length) < missing, np.nan, x + noise * complex_normal(rng, length))
        outcome = tally(Scene({}, frequencies, 0.4 / length), mdfs_admm.estimate(y, None, (0.05, 0.2)))
        faults.append(outcome["missed"] + outcome["false"])
    assert np.count_nonzero(faults) <= 1


@pytest.mark.long
def test_triplets_that_start_in_phase_keep_the_peaks_of_their_beats():
    centres = np.array([234.3, 268.7, 309.6, 399.5])
    frequencies = np.r_[centres, centres - 2.42, centres + 2.42] / 4096
    x = mdfs_admm.synthesize(frequencies, np.repeat([2, 1, 1], 4), 4096, decays=np.full(12, 0.0012))
    result = mdfs_admm.estimate(x + 0.02 * complex_normal(np.random.default_rng(0), 4096), None, (0.03, 0.12))
    np.testing.assert_allclose(np.sort(result.frequencies[:, 0]), np.sort(frequencies), atol=0.05 / 4096)
    assert not result.outliers.any()


def test_a_glitch_among_the_first_samples_of_a_long_record_is_still_an_outlier():
    y = np.cos(0.5 * np.arange(4096)) + 0.1 * np.random.default_rng(0).standard_normal(4096)
    y[[0, 5]] += 8, -8
    with expecting(OUTLIERS):
        result = mdfs_admm.estimate(y, None, (0.07, 0.09))
    assert (np.flatnonzero(result.outliers).tolist(), len(result.amplitudes)) == ([0, 5], 1)
