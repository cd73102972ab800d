"""Two talkers in a reverberant room, simulated by pyroomacoustics, and its own estimates of their directions."""

import numpy as np
import pyroomacoustics
from scipy import signal

from tests.directions.scenes import ring, towards

RATE, SPEED, BAND = 16_000, 343.0, (300, 4000)
MICROPHONES = ring(8, 0.05)


def syllables(rng, samples):
    """Pulses at a gliding pitch, or hiss, through three formants that change with each syllable; and pauses."""
    parts, pitch = [], rng.uniform(90, 230)
    while sum(map(len, parts)) < samples:
        length = int(RATE * rng.uniform(0.12, 0.3))
        cycles = np.cumsum(pitch * np.linspace(*rng.uniform(0.85, 1.15, 2), length)) / RATE
        sound = 0.02 * rng.standard_normal(length) + np.diff(np.floor(cycles), prepend=0) * (rng.uniform() < 0.8)
        formants = rng.uniform([300, 900, 2300], [800, 2200, 3400])
        sound = sum(signal.lfilter(*signal.iirpeak(f, f / 150, RATE), sound) / k for k, f in enumerate(formants, 1))
        parts += [sound / sound.std() * np.hanning(length) * rng.uniform(0.5, 1), np.zeros(rng.integers(1200))]
    return np.concatenate(parts)[:samples]


def babble(rng, samples):
    """Noise with about the spectrum of speech, which swells four times a second."""
    noise = signal.lfilter([1], [1, -0.9], rng.standard_normal(samples))
    return noise * np.maximum(
        0.05, 0.4 + 0.6 * np.sin(2 * np.pi * (rng.uniform(3, 5) * np.arange(samples) / RATE + rng.uniform()))
    )


def talk(rng, reverberation, voice, *, uneven=False):
    """One second at 25 dB, and the azimuths. Talkers are 1 to 2 m away, at the ring's height, and over 40° apart.

    If they are `uneven`, the second is 4 dB quieter, 2 m away, and 0.4 m higher.
    """
    size = rng.uniform([5.5, 5, 2.6], [8, 6.5, 3.4])
    absorption, order = pyroomacoustics.inverse_sabine(reverberation, size)
    room = pyroomacoustics.ShoeBox(size, RATE, materials=pyroomacoustics.Material(absorption), max_order=min(order, 40))
    centre = np.append(size[:2] / 2 + rng.uniform(-0.3, 0.3, 2), rng.uniform(1, 1.6))
    azimuths = (rng.uniform(0, 360) + np.cumsum(rng.uniform(40, 180, 2))) % 360
    for way, is_far in zip(towards(azimuths).T, (False, uneven), strict=True):
        sound = voice(rng, RATE)
        offset, level = (2 * way + np.array([0, 0, 0.4]), 0.63) if is_far else (rng.uniform(1, 2) * way, 1)
        room.add_source(centre + offset, signal=level * sound / sound.std())
    room.add_microphone_array(centre[:, None] + np.vstack([MICROPHONES.T, np.zeros(8)]))
    room.simulate()
    y = room.mic_array.signals[:, :RATE]
    return y + 10 ** (-25 / 20) * y.std() * rng.standard_normal(y.shape), azimuths


def rival(name, y):
    """The azimuths by one of pyroomacoustics' methods, which is told their number."""
    spectra = np.array([pyroomacoustics.transform.stft.analysis(row, 512, 256, win=np.hanning(512)).T for row in y])
    method = pyroomacoustics.doa.algorithms[name](MICROPHONES.T, RATE, 512, c=SPEED, num_src=2, n_grid=720)
    method.locate_sources(spectra, freq_range=list(BAND))
    return np.degrees(method.azimuth_recon)
