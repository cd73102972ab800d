"""How a line moves on one axis: its frequency, in bins, is the integral of a rate that walks at random.

The agility is not known, so a bank of Kalman filters runs side by side: the interacting multiple models of Blom and
Bar-Shalom. A bank has a row per model: its weight, frequency, rate, and their two variances and covariance.

A frame's measurement is its log-likelihood about a point, to second order: for the frequency and then for the rate,
the point, the slope and the curvature there. A frame that says nothing has zeros for the last two.
"""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import inner_kernel, kernel, lean_kernel

WEIGHT, FREQUENCY, RATE, SPREAD, COUPLING, RATE_SPREAD = range(6)
# The numbers in a model's row, and in one part of a measurement.
_STATE, MEASURES = 6, 3
# In bins and frames: from a line that stands still for thousands of frames, to one that can hardly be followed.
AGILITIES = np.geomspace(1e-5, 2.0, 12)
# The smoother has time for a finer choice.
FINE_AGILITIES = np.geomspace(1e-6, 4.0, 32)
# The deviation of a new line's rate under each model, in bins a frame. Most lines are slow, and a few are very fast.
_FIRST_RATES = np.array([0.03, 0.03, 0.05, 0.05, 0.1, 0.1, 0.1, 0.2, 0.3, 0.6, 1.5, 4.0])
# The chance in a frame that the agility changes to a neighbouring model's, and to any given other's.
_DRIFT, _JUMP = 5e-3, 1e-5
# A line may come back from a pause about this far off its course, in bins and in bins a frame: the course bends.
_BLUR = (0.5, 0.03)
# A difference of variances keeps at least this share of them, lest rounding make it negative.
_DIGITS = 1e-14
# The smoother leaves out an agility with less than this share of the likeliest one's weight.
_NEGLIGIBLE = 1e-4
# Keeps a quotient or a logarithm finite.
_TINY = 1e-300


def new_bank(frequencies: np.ndarray) -> np.ndarray:
    """For each axis, before the first measurement."""
    bank = np.zeros((len(frequencies), len(AGILITIES), _STATE))
    bank[:, :, WEIGHT], bank[:, :, FREQUENCY] = 1 / len(AGILITIES), frequencies[:, None]
    bank[:, :, SPREAD], bank[:, :, RATE_SPREAD] = 1.0, _FIRST_RATES**2
    return bank


@inner_kernel
def _advance(state: np.ndarray, agility: float) -> None:
    variance = agility * agility
    state[FREQUENCY] += state[RATE]
    state[SPREAD] += 2 * state[COUPLING] + state[RATE_SPREAD] + variance / 3
    state[COUPLING] += state[RATE_SPREAD] + variance / 2
    state[RATE_SPREAD] += variance


@inner_kernel
def _correct(state: np.ndarray, measured: np.ndarray) -> float:
    """Returns the logarithm of the likelihood's mean under the prediction."""
    evidence = 0.0
    for part in range(2):
        own, other = (SPREAD, RATE_SPREAD) if part == 0 else (RATE_SPREAD, SPREAD)
        offset, slope, curvature = state[FREQUENCY + part] - measured[part, 0], measured[part, 1], measured[part, 2]
        pull, shrink = slope - curvature * offset, 1 / (1 + curvature * state[own])
        evidence += shrink * (slope * offset - curvature * offset**2 / 2 + state[own] * slope**2 / 2)
        evidence += math.log(shrink) / 2
        state[FREQUENCY + part] += state[own] * shrink * pull
        state[RATE - part] += state[COUPLING] * shrink * pull
        state[other] = max(state[other] - state[COUPLING] ** 2 * curvature * shrink, _DIGITS * state[other])
        state[own] *= shrink
        state[COUPLING] *= shrink
    return evidence


@inner_kernel
def _add(total: np.ndarray, weight: float, state: np.ndarray) -> None:
    """Merge one more Gaussian into a mixture's weight, mean and covariance."""
    total[WEIGHT] += weight
    share = weight / (total[WEIGHT] + _TINY)
    shift, turn = state[FREQUENCY] - total[FREQUENCY], state[RATE] - total[RATE]
    total[FREQUENCY] += share * shift
    total[RATE] += share * turn
    total[SPREAD] += share * (state[SPREAD] - total[SPREAD] + (1 - share) * shift * shift)
    total[COUPLING] += share * (state[COUPLING] - total[COUPLING] + (1 - share) * shift * turn)
    total[RATE_SPREAD] += share * (state[RATE_SPREAD] - total[RATE_SPREAD] + (1 - share) * turn * turn)


@kernel
def predicted(bank: np.ndarray, agilities: np.ndarray) -> np.ndarray:
    """The bank one frame on. `agilities` has a row per axis."""
    axes, models = agilities.shape
    ahead = np.zeros((axes, models, _STATE))
    for axis in range(axes):
        for model in range(models):
            for source in range(models):
                chance = 1.0 if source == model else _DRIFT if abs(source - model) == 1 else _JUMP
                _add(ahead[axis, model], chance * bank[axis, source, WEIGHT] / (1 + 2 * _DRIFT), bank[axis, source])
            _advance(ahead[axis, model], agilities[axis, model])
    return ahead


@kernel
def summary(bank: np.ndarray, typical: bool) -> np.ndarray:
    """The mean and then the variance, of the frequency and then the rate, on each axis.

    A `typical` variance is the geometric mean of the models', which a wild but unlikely model does not inflate.
    """
    moments = np.zeros((2, 2, len(bank)))
    for axis in range(len(bank)):
        total = 0.0
        for model in range(bank.shape[1]):
            total += bank[axis, model, WEIGHT]
        for part in range(2):
            mean, variance = 0.0, 0.0
            for model in range(bank.shape[1]):
                mean += bank[axis, model, WEIGHT] / total * bank[axis, model, FREQUENCY + part]
            for model in range(bank.shape[1]):
                own = bank[axis, model, SPREAD + 2 * part] + (bank[axis, model, FREQUENCY + part] - mean) ** 2
                variance += bank[axis, model, WEIGHT] / total * (math.log(own + _TINY) if typical else own)
            moments[0, part, axis], moments[1, part, axis] = mean, math.exp(variance) if typical else variance
    return moments


@lean_kernel
def correct(bank: np.ndarray, measured: np.ndarray) -> float:
    """Take in a measurement for each axis. Returns the prediction's log-likelihood, less that at the point."""
    evidence = 0.0
    for axis in range(len(bank)):
        best, total = -math.inf, 0.0
        for model in range(bank.shape[1]):
            state = bank[axis, model]
            state[WEIGHT] = math.log(state[WEIGHT] + _TINY) + _correct(state, measured[axis])
            best = max(best, state[WEIGHT])
        for model in range(bank.shape[1]):
            bank[axis, model, WEIGHT] = math.exp(bank[axis, model, WEIGHT] - best)
            total += bank[axis, model, WEIGHT]
        for model in range(bank.shape[1]):
            bank[axis, model, WEIGHT] /= total
        evidence += best + math.log(total)
    return evidence


def mapped(bank: np.ndarray, sign: int, shift: np.ndarray) -> np.ndarray:
    """With each frequency times this sign, plus the shift of its axis."""
    bank = bank.copy()
    bank[:, :, FREQUENCY : RATE + 1] *= sign
    bank[:, :, FREQUENCY] += shift[:, None]
    return bank


def log_continuity(old: np.ndarray, new: np.ndarray) -> float:
    """The logarithm of the old bank's density at the new one's state, over that of a first rate there.

    Bar-Shalom's test of track to track, for each pair of models.
    """
    first, second = old[:, :, None], new[:, None]
    (_, shift, turn, *_), (*_, spread, coupling, rate_spread) = (first - second).T, (first + second).T
    spread, rate_spread = spread + _BLUR[0] ** 2, rate_spread + _BLUR[1] ** 2
    determinant = np.maximum(spread * rate_spread - coupling**2, _DIGITS * spread * rate_spread)
    distances = (rate_spread * shift**2 - 2 * coupling * shift * turn + spread * turn**2) / determinant
    densities = np.exp(-np.abs(distances) / 2) / (2 * math.pi * np.sqrt(determinant))
    joint = ((first[..., WEIGHT] * second[..., WEIGHT]).T * densities).sum(axis=(0, 1))
    (_, rates), (_, variances) = summary(new, False)
    variances = variances[:, None] + _FIRST_RATES**2
    births = (np.exp(-(rates[:, None] ** 2) / (2 * variances)) / np.sqrt(2 * math.pi * variances)).mean(axis=1)
    return float(np.log(joint / (births + _TINY) + _TINY).sum())


def log_density(bank: np.ndarray, offsets: np.ndarray) -> float:
    """Of a frequency this far from the bank's mean on each axis, blurred by half a bin."""
    gaps = (summary(bank, False)[0, 0] + offsets)[:, None] - bank[:, :, FREQUENCY]
    spreads = bank[:, :, SPREAD] + _BLUR[0] ** 2
    densities = bank[:, :, WEIGHT] * np.exp(-(gaps**2) / (2 * spreads)) / np.sqrt(2 * math.pi * spreads)
    return float(np.log(densities.sum(axis=1) + _TINY).sum())


@lean_kernel
def _smooth(measured: np.ndarray, agility: float, first_rate: float, states: np.ndarray, ahead: np.ndarray) -> float:
    """The smoother of Rauch, Tung and Striebel. Fills `states`, and returns the log-likelihood."""
    evidence = 0.0
    for frame in range(len(states)):
        for entry in range(_STATE):
            states[frame, entry] = states[frame - 1, entry] if frame else 0.0
        if frame:
            _advance(states[frame], agility)
        else:
            states[0, FREQUENCY], states[0, SPREAD], states[0, RATE_SPREAD] = measured[0, 0, 0], 1.0, first_rate**2
        for entry in range(_STATE):
            ahead[frame, entry] = states[frame, entry]
        evidence += _correct(states[frame], measured[frame])
    for frame in range(len(states) - 2, -1, -1):
        now, guess, later = states[frame], ahead[frame + 1], states[frame + 1]
        product = guess[SPREAD] * guess[RATE_SPREAD]
        determinant = max(product - guess[COUPLING] ** 2, _DIGITS * product)
        first, second = now[SPREAD] + now[COUPLING], now[COUPLING] + now[RATE_SPREAD]
        # The gain is [[a, b], [c, d]].
        a = (first * guess[RATE_SPREAD] - now[COUPLING] * guess[COUPLING]) / determinant
        b = (now[COUPLING] * guess[SPREAD] - first * guess[COUPLING]) / determinant
        c = (second * guess[RATE_SPREAD] - now[RATE_SPREAD] * guess[COUPLING]) / determinant
        d = (now[RATE_SPREAD] * guess[SPREAD] - second * guess[COUPLING]) / determinant
        shift, turn = later[FREQUENCY] - guess[FREQUENCY], later[RATE] - guess[RATE]
        p, q, r = (
            later[SPREAD] - guess[SPREAD],
            later[COUPLING] - guess[COUPLING],
            later[RATE_SPREAD] - guess[RATE_SPREAD],
        )
        now[FREQUENCY] += a * shift + b * turn
        now[RATE] += c * shift + d * turn
        now[SPREAD] += a * a * p + 2 * a * b * q + b * b * r
        now[COUPLING] += a * c * p + (a * d + b * c) * q + b * d * r
        now[RATE_SPREAD] += c * c * p + 2 * c * d * q + d * d * r
    return evidence


def smoothed(measured: np.ndarray, agilities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """One axis's frequency, its standard error and its rate in each frame, and the agility.

    All are averaged over `agilities` by their likelihoods, so the errors allow for not knowing which is right.
    """
    states, ahead = np.empty((2, len(measured), _STATE))
    logs = np.array([_smooth(measured, agility, _FIRST_RATES[-1], states, ahead) for agility in agilities])
    weights = np.exp(logs - logs.max())
    weights[weights < _NEGLIGIBLE] = 0
    weights /= weights.sum()
    shifts, squares, rates = np.zeros((3, len(measured)))
    for model in np.flatnonzero(weights):
        _smooth(measured, agilities[model], _FIRST_RATES[-1], states, ahead)
        own = states[:, FREQUENCY] - measured[:, 0, 0]
        shifts += weights[model] * own
        squares += weights[model] * (own**2 + np.abs(states[:, SPREAD]))
        rates += weights[model] * states[:, RATE]
    errors = np.sqrt(np.maximum(squares - shifts**2, 0))
    return measured[:, 0, 0] + shifts, errors, rates, float(np.prod(agilities**weights))
