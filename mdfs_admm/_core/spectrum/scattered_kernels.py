"""Compiled atoms at any places, and sums of Gaussians. Problems on a grid never compile these."""

import math

import numpy as np

from mdfs_admm._core.runtime.jit import kernel


@kernel
def atoms(frequencies: np.ndarray, times: np.ndarray, result: np.ndarray) -> None:
    """result[l, j] = exp(2πi f_l·t_j), for `times` of shape (d, m).

    A series at a quarter of the angle, squared twice: unlike libm's sine and cosine, it vectorises.
    """
    count = times.shape[1]
    turns = np.empty(count)
    for line in range(len(frequencies)):
        for j in range(count):
            turns[j] = 0.0
        for axis in range(len(times)):
            f = frequencies[line, axis]
            for j in range(count):
                turns[j] += f * times[axis, j]
        for j in range(count):
            x = (turns[j] - np.rint(turns[j])) * (math.pi / 2)
            square, sine, cosine = x * x, 1.0, 1.0
            for k in range(16, 0, -2):
                sine = 1 - sine * square * (1 / (k * (k + 1)))
                cosine = 1 - cosine * square * (1 / (k * (k - 1)))
            sine *= x
            cosine, sine = (cosine - sine) * (cosine + sine), 2 * sine * cosine
            result[line, j] = complex((cosine - sine) * (cosine + sine), 2 * sine * cosine)


@kernel
def blur(coefficients: np.ndarray, nodes: np.ndarray, bell: np.ndarray, variance: float, result: np.ndarray) -> None:
    """result[b, i] = Σ_k coefficients[k, b]·exp(−(nodes[i] − k)²/(2·variance)), over the len(bell) nearest k.

    `bell` is that Gaussian at the integers from 1 − len(bell)/2 on. The rest of each weight is a geometric series.
    """
    taps = len(bell)
    weights = np.empty(taps)
    for i in range(len(nodes)):
        below = int(nodes[i])
        past = nodes[i] - below
        first = below + 1 - taps // 2
        ratio = math.exp(past / variance)
        factor = math.exp(past * (1 - taps // 2 - past / 2) / variance)
        for k in range(taps):
            weights[k] = factor * bell[k]
            factor *= ratio
        for b in range(coefficients.shape[1]):
            real, imaginary = 0.0, 0.0
            for k in range(taps):
                real += weights[k] * coefficients[first + k, b].real
                imaginary += weights[k] * coefficients[first + k, b].imag
            result[b, i] = complex(real, imaginary)
