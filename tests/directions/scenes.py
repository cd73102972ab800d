"""Arrays, their data and their Cramér-Rao bounds, in plain NumPy. Angles are in degrees, lengths in wavelengths."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from tests.independent import complex_normal


def ring(count=8, radius=0.6):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def line(places, axis=0):
    return np.outer(places, np.eye(3)[axis])


def lattice(*sides):
    return np.indices(sides).reshape(3, -1).T / 2


RING, CUBE = ring(), 0.8 * lattice(2, 2, 2)
ELL = np.vstack([line(np.arange(5) / 2), line(np.arange(1, 5) / 2, 1)])
TILTED = lattice(3, 3, 1) @ [[np.cos(0.5), 0, np.sin(0.5)], [0, 1, 0], [0, 0, 0]]
SPARSE = line(np.array([0, 1, 4, 7, 9]) / 2)


def towards(azimuths, elevations=0.0):
    """A column per direction."""
    across, up = np.radians(np.broadcast_arrays(np.atleast_1d(azimuths), elevations))
    return np.array([np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)])


def steering(sensors, azimuths, elevations=0.0):
    return np.exp(2j * np.pi * sensors @ towards(azimuths, elevations)[: sensors.shape[1]])


def snapshots(rng, responses, count=200, decibels=10, mixing=None):
    """Sources of unit power, or `mixing` times such."""
    responses = responses if mixing is None else responses @ mixing
    noise = 10 ** (-decibels / 20) * complex_normal(rng, (len(responses), count))
    return responses @ complex_normal(rng, (responses.shape[1], count)) + noise


def gains(rng, count, decibels=1.0, degrees=10.0):
    return (10 ** (rng.normal(0, decibels, count) / 20) * np.exp(1j * np.radians(rng.normal(0, degrees, count))))[
        :, None
    ]


def coupled(azimuths):
    """The ring, with elements that look outwards and are coupled to their neighbours."""
    patterns = 0.6 + 0.4 * RING @ towards(azimuths)[:2] / 0.6
    coupling = np.eye(8) + 0.25 * np.exp(0.9j) * (np.roll(np.eye(8), 1, 0) + np.roll(np.eye(8), -1, 0))
    return coupling @ (patterns * steering(RING, azimuths))


def recording(rng, sensors, azimuths, elevations=0.0, *, samples=8000, decibels=20, carrier=None):
    """White sources of unit power. `sensors` are in the distance that a wave goes in one sample."""
    frequencies = np.fft.rfftfreq(samples) if carrier is None else np.fft.fftfreq(samples) + carrier
    leads = sensors @ towards(azimuths, elevations)[: sensors.shape[1]]
    shifts = np.exp(2j * np.pi * leads[:, :, None] * frequencies)
    if carrier is None:
        waves = np.fft.rfft(rng.standard_normal((leads.shape[1], samples)))
        noise = rng.standard_normal((len(sensors), samples))
        return np.fft.irfft((shifts * waves).sum(axis=1), samples) + 10 ** (-decibels / 20) * noise
    waves, noise = (complex_normal(rng, (rows, samples)) for rows in leads.shape[::-1])
    return np.fft.ifft((shifts * np.fft.fft(waves)).sum(axis=1)) + 10 ** (-decibels / 20) * noise


def bound(sensors, azimuths, count=200, decibels=10, mixing=None):
    """The azimuths' least standard errors, by the Slepian-Bangs formula with numerical derivatives.

    Without `mixing` the sources are known to be uncorrelated; with it their whole covariance is unknown.
    """
    size, inverse = len(azimuths), np.linalg.inv
    powers = np.eye(size) if mixing is None else mixing @ mixing.conj().T

    def signal(angles, square):
        return steering(sensors, angles) @ square @ steering(sensors, angles).conj().T

    slopes = [(signal(azimuths + h, powers) - signal(azimuths - h, powers)) / 2e-5 for h in 1e-5 * np.eye(size)]
    for i, j in np.ndindex(size, size):
        if i == j or mixing is not None:
            entry = np.outer(np.eye(size)[i], np.eye(size)[j]) * (1j if i > j else 1)
            slopes.append(signal(azimuths, entry + entry.conj().T))
    white = np.eye(len(sensors))
    ratios = inverse(signal(azimuths, powers) + 10 ** (-decibels / 10) * white) @ np.array([*slopes, white])
    return np.sqrt(np.diag(inverse(count * np.einsum("aij,bji->ab", ratios, ratios).real))[:size])


def misses(result, azimuths, elevations=0.0):
    """For each true direction: the nearest source, and the angle to it."""
    chords = towards(azimuths, elevations)[:, :, None] - towards(result.azimuths, result.elevations)[:, None]
    angles = np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(chords, axis=0) / 2, 1)))
    return angles.argmin(axis=1), angles.min(axis=1)


class Case(NamedTuple):
    """The arguments of `directions`, the truth, and the bound if it is known."""

    arguments: dict
    azimuths: np.ndarray
    elevations: np.ndarray | float = 0.0
    bound: np.ndarray | None = None

    def is_right(self, result, tolerance):
        has_all = len(result.azimuths) == len(self.azimuths)
        return has_all and misses(result, self.azimuths, self.elevations)[1].max() < tolerance


def pair(rng, apart=25, *, coherent=False, errors=False, sector=False):
    """On the ring. In a sector the pair straddles 0°."""
    azimuths = (rng.uniform(-apart, 0) if sector else rng.uniform(0, 360)) + np.array([0.0, apart])
    mixing = np.exp(2j * np.pi * rng.uniform(size=(2, 1))) if coherent else None
    y = snapshots(rng, steering(RING, azimuths) * (gains(rng, 8) if errors else 1), mixing=mixing)
    arguments = {"y": y, "sensors": RING, "wavelength": 1, "azimuth": (300, 60) if sector else None}
    return Case(arguments, azimuths, bound=None if errors else bound(RING, azimuths, mixing=mixing))


def tabled(rng):
    """Three sources, 50 snapshots at 20 dB, and a table in steps of 5° with 1% noise."""
    azimuths, grid = rng.uniform(0, 360) + np.cumsum(rng.uniform(30, 110, 3)), np.arange(0.0, 360, 5)
    table = coupled(grid)
    table = table + 0.01 * np.sqrt(np.mean(np.abs(table) ** 2)) * complex_normal(rng, table.shape)
    return Case({"y": snapshots(rng, coupled(azimuths), 50, 20), "response": (grid, table)}, azimuths)


def spatial(rng, sensors, elevation):
    """Three sources at least 20° apart, with both angles free. For a flat array they lie above it."""
    while True:
        azimuths, elevations = rng.uniform(0, 360, 3), rng.uniform(*elevation, 3)
        if np.triu(towards(azimuths, elevations).T @ towards(azimuths, elevations), 1).max() < np.cos(np.radians(20)):
            break
    y = snapshots(rng, steering(sensors, azimuths, elevations))
    return Case({"y": y, "sensors": sensors, "wavelength": 1, "elevation": None}, azimuths, elevations)


def crowd(rng):
    """Seven sources on five sensors, 500 snapshots."""
    azimuths = np.degrees(np.arccos((np.arange(7) - 3 + rng.uniform(-0.25, 0.25, 7)) / 3.7))
    y = snapshots(rng, steering(SPARSE, azimuths), 500)
    arguments = {"y": y, "sensors": SPARSE, "wavelength": 1, "azimuth": (0, 180)}
    return Case(arguments, azimuths, bound=bound(SPARSE, azimuths, 500))


def spherical(sensors, azimuths, distances, spreading=0):
    """The responses to sources at these distances from the sensors' mean position."""
    offsets = (sensors - sensors.mean(axis=0))[:, :, None] - distances * towards(azimuths)[: sensors.shape[1]]
    paths = np.linalg.norm(offsets, axis=1)
    return np.exp(2j * np.pi * (distances - paths)) * (distances / paths) ** spreading


def sea(rng, sensors, count):
    """A field 10 dB over the sensors' own noise, which leans to one side."""
    azimuths = np.arange(-90, 90, 0.5)
    density = 0.1 + np.exp(-(((azimuths - rng.uniform(-50, 50)) / 25) ** 2) / 2)
    return snapshots(rng, steering(sensors, azimuths) * np.sqrt(10 * density / density.sum()), count, 0)


def filtered(rng, sensors, count):
    """Noise that fills a twentieth of the rate."""
    sections = scipy.signal.butter(6, 1 / 20, output="sos")
    return scipy.signal.sosfilt(sections, complex_normal(rng, (sensors, count + 400)))[:, 400:]


def pulse(rng, sensors, azimuth, speed, noise=0.1):
    """0.5 to 2 Hz, with a peak of 1 in the middle of 20 s at 20 Hz."""
    frequencies = np.fft.rfftfreq(400, 1 / 20)
    spectrum = np.sin(np.pi * np.clip((frequencies - 0.5) / 1.5, 0, 1))
    y = np.fft.irfft(spectrum * np.exp(-2j * np.pi * frequencies * (10 - sensors @ towards(azimuth)[:2] / speed)))
    return y / np.abs(y).max() + noise * rng.standard_normal(y.shape)


def misplaced(rng, sensors, azimuths, error=0.03):
    return steering(sensors + error * rng.standard_normal(sensors.shape), azimuths)


def coupled_line(rng, sensors, azimuths):
    column = np.r_[1, 0.2 * np.exp(2j * np.pi * rng.uniform()), 0.07, np.zeros(len(sensors) - 3)]
    return scipy.linalg.toeplitz(column, column) @ steering(sensors, azimuths)


def distance_bound(sensors, azimuth, distance, count=200, decibels=10):
    """One source's least standard errors of azimuth and distance, by Stoica and Nehorai's formula."""
    atom, ratio = spherical(sensors, azimuth, distance), len(sensors) * 10 ** (decibels / 10)
    moved = [spherical(sensors, azimuth + 1e-6, distance), spherical(sensors, azimuth, distance + 1e-6)]
    slopes = (np.hstack(moved) - atom) / 1e-6
    slopes -= atom @ (atom.conj().T @ slopes) / len(sensors)
    information = 2 * count * ratio**2 / (1 + ratio) / len(sensors) * (slopes.conj().T @ slopes).real
    return np.sqrt(np.diag(np.linalg.inv(information)))


def speed_bound(sensors, azimuth, band, samples, decibels):
    """The same of azimuth and relative speed for `recording`, in a band in cycles per sample."""
    frequencies, ratio = np.fft.rfftfreq(samples), len(sensors) * 10 ** (decibels / 10)
    squares = ((2 * np.pi * frequencies[(frequencies >= band[0]) & (frequencies <= band[1])]) ** 2).sum()
    slopes = (sensors - sensors.mean(axis=0)) @ (towards([azimuth + 90, azimuth])[:2] * [np.pi / 180, 1])
    return np.sqrt(np.diag(np.linalg.inv(2 * squares * ratio**2 / (1 + ratio) / len(sensors) * slopes.T @ slopes)))
