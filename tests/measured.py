"""The public measured data sets, with their suggested priors and reference tones."""

import numpy as np

from tests.independent import complex_normal, random_mask, separation
from tests.scenes import Scene

RADAR_2D = [(-0.12, 0.12), (0.03, 0.09)], [(0.0742, 0.0576), (-0.0742, 0.0586)]
RADAR_3D = [(-0.12, 0.12), (-0.2, 0.15), (0.43, 0.52)], [(0.0586, 0.0625, 0.4688), (-0.0469, -0.1406, 0.4805)]
WHOLE_RADAR = {"frame": RADAR_2D, "cube": RADAR_3D}
ARRAY = (-0.05, 0.12), [[0.0], [0.0609]]
TIDES = [[(0.035, 0.045), (0.077, 0.085)]], [[0.03873065], [0.04178075], [0.07899925], [0.0805114], [0.08333333]]


def scenes(folder):
    """name: y, mask, prior, reference tones, among how many of the strongest lines, and within what distance."""
    flat, cube = (np.load(folder / "radar" / f"moving_{name}.npy") for name in ("2d", "3d"))
    array = np.load(folder / "doa" / "array86.npy")
    rng = np.random.default_rng
    return {
        "radar 32×32": (flat, None, *RADAR_2D, 4, 0.01),
        "radar 32×32, 20%": (flat, random_mask(rng(0), flat.shape, 205), *RADAR_2D, 4, 0.01),
        "radar 16×8×16": (cube, None, *RADAR_3D, 4, 0.01),
        "radar 16×8×16, 15%": (cube, random_mask(rng(0), cube.shape, 307), *RADAR_3D, 4, 0.01),
        "array, 86 elements": (array, None, *ARRAY, 2, 0.001),
        "array, 10 elements": (array[:10], None, *ARRAY, 2, 0.01),
        "tides, Honolulu": (np.load(folder / "tides" / "honolulu_2010_mm.npy")[:744], None, *TIDES, 20, 5e-4),
        "tides, can1998": (np.load(folder / "tides" / "can1998_m.npy")[:744], None, *TIDES, 20, 5e-4),
    }


def aspirin(folder):
    """An NMR signal, whose prior holds one proton that two neighbours split into four lines."""

    def judge(result):
        rows = np.argsort(result.frequencies[:, 0])
        return (
            len(rows) == 4
            and np.allclose(result.frequencies[rows, 0], [156.54, 158.31, 164.35, 166.14], rtol=0, atol=0.1)
            and np.allclose(np.abs(result.amplitudes[rows]), [30900, 31500, 29800, 27600], rtol=0.15)
            and np.allclose(result.decays[rows, 0] / np.pi, [0.84, 0.87, 0.86, 0.85], rtol=0.15)
        )

    return {"y": np.load(folder / "nmr" / "aspirin.npy"), "intervals": (145, 180), "fs": 4789.27203}, judge


def star(folder):
    """The radial velocity of HD 164922, which has two planets. Weaker lines may be real."""
    days, velocity, error = np.loadtxt(folder / "star" / "164922_fixed.txt", skiprows=1, usecols=(0, 1, 2)).T

    def judge(result):
        periods = 1 / result.frequencies[:2, 0]
        return len(periods) == 2 and np.all(np.abs(periods / [1206, 75.77] - 1) <= [0.03, 0.003])

    return {"y": velocity, "intervals": (1 / 2000, 1 / 50), "positions": days, "noise": error}, judge


def carbon_dioxide(folder):
    """Weekly values from Mauna Loa: the year and its harmonics, on a rising level, with gaps."""

    def judge(result):
        return (
            len(result.amplitudes) == 3
            and np.allclose(result.frequencies[:, 0], [1, 2, 3], rtol=0, atol=0.005)
            and np.allclose(np.abs(result.amplitudes), [2.8, 0.76, 0.12], rtol=0.1)
            and np.allclose(result.baseline[[0, -1]], [315, 371], rtol=0, atol=2)
        )

    return {"y": np.load(folder / "co2" / "mauna_loa_ppm.npy"), "intervals": (0.5, 3.5), "fs": 365.25 / 7}, judge


def ranked_first(tones, tolerance, among=None):
    """A judge of whether the strongest lines hold these tones."""
    tones = np.reshape(tones, (len(tones), -1))

    def judge(result):
        strongest = result.frequencies[: among or len(tones)]
        return len(strongest) > 0 and np.abs(strongest - tones[:, None]).max(axis=2).min(axis=1).max() <= tolerance

    return judge


def brain(folder):
    """NAA, creatine and choline, beside water that is 25 times higher. Creatine's line at 93 Hz rivals choline's."""
    arguments = {"y": np.load(folder / "brain" / "fid.npy"), "intervals": (60, 450), "fs": 1 / 833e-6}
    return arguments, ranked_first([330.3, 204.1, 182.2], 4, among=4)


def kepler(folder):
    """A pulsating star with hundreds of modes."""
    year = np.load(folder / "kepler" / "year.npz")
    arguments = {"y": year["mmag"], "intervals": (15, 24), "positions": year["days"]}
    return arguments, ranked_first([16.34475, 21.399, 20.907, 20.944], 0.002)


def mains(folder):
    """A tone that wanders, and its third harmonic. Nothing else near them is strong."""

    def judge(result):
        sizes = np.abs(result.amplitudes)
        is_clean = len(sizes) > 1 and np.allclose(sizes[:2], [16870, 445], rtol=0.1) and (sizes[2:] < 50).all()
        return is_clean and ranked_first([50.009, 150.027], 0.02)(result)

    return {"y": np.load(folder / "mains" / "voltage.npy"), "intervals": (40, 160), "fs": 400}, judge


def hammer(folder):
    """A struck beam."""

    def judge(result):
        return ranked_first([212.09, 34.06], 0.15)(result) and np.abs(result.amplitudes).argmax() < 2

    return {"y": np.load(folder / "hammer" / "response.npy"), "intervals": (5, 500), "fs": 1280}, judge


RECORDS = {
    "NMR, aspirin": aspirin,
    "a star's velocity": star,
    "carbon dioxide": carbon_dioxide,
    "a brain's spectrum": brain,
    "a pulsating star": kepler,
    "the mains": mains,
    "a struck beam": hammer,
}


def tide_window(folder, name, start, hours):
    """The five constituents are due. Smaller ones are real."""
    y = np.load(folder / "tides" / f"{name}.npy")[start : start + hours]
    return Scene({"y": y, "intervals": TIDES[0]}, TIDES[1], 0.4 / hours, complete=False)


def eight_elements(folder, start):
    y = np.load(folder / "doa" / "array86.npy")[start : start + 8]
    return Scene({"y": y, "intervals": ARRAY[0]}, ARRAY[1], 0.025)


def radar_mask(folder, rng):
    """15% of the 16×8×16 crop."""
    y, (prior, tones) = np.load(folder / "radar" / "moving_3d.npy"), RADAR_3D

    def judge(result):
        return len(result.frequencies) > 0 and separation(result.frequencies[:4], tones).max() <= 0.01

    return Scene({"y": y, "Phi": random_mask(rng, y.shape, 307), "intervals": prior}, judge=judge)


def link(folder, rng):
    """One antenna and symbol of a 3GPP urban micro link, on every fourth subcarrier at 20 dB."""
    links = np.load(folder.parent / "channels" / "umi.npz")
    own, antenna, symbol = (rng.integers(side) for side in links["gains"].shape[:3])
    x = links["gains"][own, antenna, symbol] @ np.exp(-2j * np.pi * np.outer(links["delays"][own], np.r_[:624] * 3e4))
    x /= np.sqrt(np.mean(np.abs(x) ** 2))
    y = np.where(np.arange(624) % 4 == 0, x + 0.1 * complex_normal(rng, 624), np.nan)
    return Scene({"y": y, "intervals": (-0.15, 0.005)}, x=x)
