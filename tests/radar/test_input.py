"""A wrong unit, a cube that is not the radar's, or a prior that it cannot see is refused with the cause."""

import numpy as np
import pytest

from mdfs_admm import Fmcw, Ofdm, targets

RECEIVERS = np.outer(range(4), [0, 0.00195])
GOOD = {"carrier": 77e9, "slope": 60e12, "fs": 2.5e6, "period": 60e-6, "receivers": RECEIVERS}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"carrier": 77}, "carrier=77 .* in Hz"),
        ({"carrier": 77e3}, "carrier=77000 .* in Hz"),
        ({"slope": 60}, "slope=60 .* in Hz"),
        ({"slope": 60e18}, "too much for carrier"),
        ({"fs": 2.5}, "fs=2.5 .* Hz and seconds"),
        ({"fs": 2.5e5}, "longer than period"),
        ({"period": 60}, "period=60 .* in seconds"),
        ({"receivers": 1000 * RECEIVERS}, "wavelengths apart.* in metres"),
        ({"receivers": RECEIVERS / 1000}, "wavelengths apart.* in metres"),
        ({"receivers": [0, 1, 2, 3]}, "rows of"),
        ({"receivers": RECEIVERS[:3]}, r"1 transmitter\(s\) × 3 receiver\(s\)"),
        ({"transmitters": [[0, 0], [0, 0.0078]]}, r"single chirps, reshape it to \(-1, 8, 64\)"),
    ],
)
def test_a_wrong_setting_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        targets(np.ones((16, 4, 64), complex), Fmcw(**GOOD | changes))


def test_a_spacing_in_kilohertz_is_named():
    with pytest.raises(ValueError, match=r"spacing=120 .* Hz and seconds"):
        Ofdm(28e9, 120, 8.9e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"range": (0, 100)}, r"sees from 0 to 6\.246 m"),
        ({"range": (-1, 1)}, "range reaches from -1"),
        ({"range": (3, 1)}, "wrong way round"),
        ({"range": (1, 2, 3)}, "pass a pair"),
        ({"speed": (-3000, 3000)}, "speeds repeat every 32"),
        ({"clutter": (-20, 20)}, "clutter covers 40"),
        ({"elevation": (0, 120)}, "from -90 to 90"),
        ({"azimuth": (0, np.nan)}, "must be finite"),
        ({"symbols": np.ones((3, 3))}, "do not broadcast"),
        ({"symbols": np.zeros((16, 64))}, "all zero"),
        ({"false_alarm": 2}, "out of range"),
    ],
)
def test_a_bad_prior_is_named(options, words):
    with pytest.raises(ValueError, match=words) as caught:
        targets(np.ones((16, 4, 64), complex), Fmcw(**GOOD), **options)
    assert caught.value.argument in options


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (np.ones((16, 64, 4)), r"\(rounds, 4, samples\)"),
        (np.ones(64), r"\(rounds, 4, samples\)"),
        (np.ones((1, 4, 64)), "two rounds"),
        (np.full((16, 4, 64), np.nan), "no samples"),
        (np.full((16, 4, 64), np.inf), "infinite at index"),
    ],
)
def test_a_bad_cube_is_named(y, words):
    with pytest.raises(ValueError, match=words):
        targets(y, Fmcw(**GOOD))


def test_a_radar_is_needed():
    with pytest.raises(TypeError, match="pass an Fmcw or an Ofdm"):
        targets(np.ones((16, 64)), GOOD)
