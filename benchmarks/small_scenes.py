"""Small records with a few unit lines, and what users would write for them in NumPy."""

import numpy as np

BAND = (-0.3, 0.3)
# The shape, the number of lines and the noise's deviation.
SERIES = [((12,), 2, 0.1), ((64,), 3, 0.3), ((256,), 5, 0.5)]
IMAGES = [((8, 8), 3, 0.3), ((16, 16), 5, 0.5)]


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
