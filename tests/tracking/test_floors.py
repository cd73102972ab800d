"""Steep noise and strong neighbours give no track and hide none."""

import numpy as np
import pytest
import scipy.signal

import mdfs_admm
from tests.independent import complex_normal

WINDOW, TIMES, BAND = 128, np.arange(40 * 128), (0.04, 0.42)


def places(y, band=BAND):
    return np.sort(np.nanmean(mdfs_admm.track(y, None, band, window=WINDOW).frequencies[:, :, 0], axis=0))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_noise_behind_an_anti_alias_filter_has_no_track(seed, real):
    y = scipy.signal.sosfilt(
        scipy.signal.butter(8, 0.8, output="sos"), complex_normal(np.random.default_rng(seed), 5120)
    )
    assert len(places(y.real if real else y)) == 0


@pytest.mark.parametrize("band", [BAND, (0.15, 0.42)])
@pytest.mark.parametrize("decibels", [60, 80])
def test_clean_hum_hides_no_line(decibels, band):
    y = np.cos(2 * np.pi * np.outer(TIMES, [0.1, 0.2, 0.31])) @ [10 ** (decibels / 20), 1, 1]
    found = places(y + 0.1 * np.random.default_rng(0).standard_normal(len(y)), band)
    np.testing.assert_allclose(found, [f for f in (0.1, 0.2, 0.31) if f > band[0]], atol=1e-4)
