"""The records from which the samples in version1_added were made."""

import numpy as np
from scipy.signal import lfilter

_RNG = np.random.default_rng(0)
TIMES = np.arange(200) / 10
RING = 2 * np.exp(-0.1 * TIMES) * np.cos(2 * np.pi * 1.1 * TIMES + 0.5)
# A ring-down on a trend with a jump, in red noise, with a spike.
CLEAN = RING + 0.05 * TIMES + 1.5 * (TIMES >= 12)
RED = CLEAN + 0.01 * lfilter([1], [1, -0.8], _RNG.standard_normal(200)) + 5 * (np.arange(200) == 77)
PLACES = np.sort(_RNG.uniform(0, 20, 40))
UNEVEN = np.exp(2j * np.pi * 0.7 * PLACES)
