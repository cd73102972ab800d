"""Scenes with clutter, written from each echo's delay and Doppler shift."""

from typing import NamedTuple

import numpy as np


class Scene(NamedTuple):
    y: np.ndarray
    symbols: np.ndarray
    clutter: list
    movers: np.ndarray
    static: np.ndarray


def normal(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def echoes(shape, places, amplitudes):
    dopplers, delays = (np.exp(2j * np.pi * np.outer(np.arange(n), f)) for n, f in zip(shape, places.T, strict=True))
    return (dopplers * amplitudes) @ delays.T


def symbols_of(rng, shape, kind):
    if kind == "64-QAM":
        return rng.choice(np.arange(-7, 8, 2), (*shape, 2)) @ [1, 1j] / np.sqrt(42)
    qpsk = 1j ** rng.integers(4, size=shape)
    rounds, carriers = np.indices(shape)
    return qpsk * ((carriers + 2 * rounds) % 4 == 0) if kind == "pilots" else qpsk


def passive_radar(seed, kind="64-QAM", spread=0.13, shape=(64, 1024), movers=6):
    """A direct path 50 dB over the noise in each sample, 300 echoes within `spread` bins, and movers of 22 to 30 dB."""
    rng = np.random.default_rng([27, seed])
    symbols = symbols_of(rng, shape, kind)
    places = np.column_stack([rng.uniform(-spread, spread, 300) / shape[0], rng.uniform(0, 0.25, 300)])
    static = 10**2.5 + echoes(shape, places, 10 ** rng.uniform(-1, 1.5, 300) * normal(rng, (300,)))
    dopplers = rng.choice([-1, 1], movers) * rng.uniform(3, shape[0] / 5, movers) / shape[0]
    delays = (np.arange(movers) + rng.uniform(0.1, 0.9, movers)) * 0.25 / movers
    sizes = np.sqrt(10 ** rng.uniform(2.2, 3, movers) / np.sum(np.abs(symbols) ** 2))
    moving = np.column_stack([dopplers, delays])
    y = symbols * (static + echoes(shape, moving, sizes * np.exp(2j * np.pi * rng.random(movers))))
    return Scene(y + normal(rng, shape), symbols, [(-spread / shape[0], spread / shape[0]), None], moving, static)


def missed_and_false(found, truth, shape):
    near = (np.abs((found[:, None] - truth + 0.5) % 1 - 0.5) * shape < 0.5).all(axis=2)
    hits = int(near.any(axis=0).sum())
    return len(truth) - hits, len(found) - hits
