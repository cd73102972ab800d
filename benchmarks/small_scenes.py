"""Small records with a few unit lines, and what users would write for them in NumPy."""

import numpy as np
import scipy.signal

BAND = (-0.3, 0.3)
# The shape, the number of lines and the noise's deviation.
SERIES = [((12,), 2, 0.1), ((64,), 3, 0.3), ((256,), 5, 0.5)]
IMAGES = [((8, 8), 3, 0.3), ((16, 16), 5, 0.5)]
FLAWS = "decaying", "in red noise", "with one outlier"


def records(shape, lines, noise, count, seed):
    """A stack of records, and their frequencies: in the band, and 0.8 bin apart or more."""
    rng, places = np.random.default_rng(seed), np.indices(shape).reshape(len(shape), -1)
    frequencies, wrong = np.empty((count, lines, len(shape))), np.ones(count, bool)
    while wrong.any():
        frequencies[wrong] = rng.uniform(*BAND, (wrong.sum(), lines, len(shape)))
        gaps = np.abs((frequencies[:, :, None] - frequencies[:, None]) * shape).max(axis=3) + np.eye(lines)
        wrong = gaps.min(axis=(1, 2)) < 0.8
    y = noise * rng.standard_normal((count, places.shape[1], 2)).view(complex)[..., 0] / np.sqrt(2)
    for line in range(lines):
        y += np.exp(2j * np.pi * (frequencies[:, line] @ places + rng.random((count, 1))))
    return y.reshape(count, *shape), frequencies


def pixels(count, seed, uneven=True, band=BAND):
    """As in radar tomography: two unit lines 0.8 bin apart, each 6 dB over the noise, at 25 positions that all share.

    Returns the records, their frequencies, and the positions if those are uneven.
    """
    rng, size = np.random.default_rng(seed), 25
    positions = np.sort(np.r_[0, rng.uniform(0, size - 1, size - 2), size - 1]) if uneven else np.arange(size)
    frequencies = rng.uniform(band[0] + 1 / size, band[1] - 1 / size, (count, 1)) + np.array([-0.4, 0.4]) / size
    y = 0.5 * rng.standard_normal((count, size, 2)).view(complex)[..., 0] / np.sqrt(2)
    for line in frequencies.T:
        y += np.exp(2j * np.pi * (np.outer(line, positions) + rng.random((count, 1))))
    return y, frequencies, positions if uneven else None


def both_found(results, frequencies):
    """For each of the `pixels`: whether it has two lines, each nearer to its own true one than to the other."""
    found = [np.sort(result.frequencies[:, 0]) for result in results]
    pairs = zip(found, frequencies, strict=True)
    return np.array([len(own) == 2 and np.abs(own - true).max() < np.ptp(true) / 2 for own, true in pairs])


def flawed(flaw, seed):
    """Five unit lines in 256 samples and noise of 0.1. A decay is of 1 to 4 nepers, and an outlier of 10."""
    rng, k, frequencies = np.random.default_rng(seed), np.arange(256), records((256,), 5, 0, 1, seed)[1][0, :, 0]
    noise = 0.1 * rng.standard_normal((256, 2)).view(complex)[:, 0] / np.sqrt(2)
    decays = rng.uniform(1, 4, 5) / 256 if flaw == "decaying" else np.zeros(5)
    if flaw == "in red noise":
        noise = scipy.signal.lfilter([1], [1, -0.9], noise)
    if flaw == "with one outlier":
        noise[rng.integers(256)] += 10
    return np.exp(2j * np.pi * (np.outer(k, frequencies) + rng.random(5)) - np.outer(k, decays)).sum(axis=1) + noise


def esprit(y, order):
    hankel = np.lib.stride_tricks.sliding_window_view(y, len(y) // 2)
    space = np.linalg.svd(hankel, full_matrices=False)[0][:, :order]
    rotation = np.linalg.lstsq(space[:-1], space[1:], rcond=None)[0]
    return np.angle(np.linalg.eigvals(rotation))[:, None] / (2 * np.pi)


def nomp(y, order):
    """Newtonised orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow), with three cyclic refinements."""
    places = 2 * np.pi * (np.indices(y.shape).reshape(y.ndim, -1) - (np.array(y.shape)[:, None] - 1) / 2)
    sizes, residual, lines, gains = 4 * np.array(y.shape), y.ravel(), [], []

    def refined(frequency, target):
        terms = target * np.exp(-1j * frequency @ places)
        value, slope, curve = terms.sum(), -1j * places @ terms, -(places * terms) @ places.T
        hessian = (value.conj() * curve + np.outer(slope.conj(), slope)).real
        if np.linalg.eigvalsh(hessian)[-1] < 0:
            frequency = frequency - np.linalg.solve(hessian, (value.conj() * slope).real)
        atom = np.exp(1j * frequency @ places)
        gain = np.vdot(atom, target) / len(target)
        return frequency, gain, target - gain * atom

    for _ in range(order):
        spectrum = np.abs(np.fft.fftn(residual.reshape(y.shape), sizes, range(y.ndim)))
        frequency, gain, residual = refined(np.array(np.unravel_index(spectrum.argmax(), sizes)) / sizes, residual)
        lines, gains = (
            [*lines, (frequency + 0.5) % 1 - 0.5],
            [*gains, gain * np.exp(1j * np.rint(frequency) @ places[:, 0])],
        )
        for line in list(range(len(lines))) * 3:
            target = residual + gains[line] * np.exp(1j * lines[line] @ places)
            lines[line], gains[line], residual = refined(lines[line], target)
        atoms = np.exp(1j * np.array(lines) @ places).T
        gains = list(np.linalg.lstsq(atoms, y.ravel(), rcond=None)[0])
        residual = y.ravel() - atoms @ gains
    return np.array(lines)
