"""The public measured data sets, with their suggested priors and reference tones."""

import numpy as np

from tests.independent import random_mask

RADAR_2D = [(-0.12, 0.12), (0.03, 0.09)], [(0.0742, 0.0576), (-0.0742, 0.0586)]
RADAR_3D = [(-0.12, 0.12), (-0.2, 0.15), (0.43, 0.52)], [(0.0586, 0.0625, 0.4688), (-0.0469, -0.1406, 0.4805)]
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
            and np.allclose(result.decays[:, 0] / np.pi, 0.85, rtol=0.15)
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


RECORDS = {"NMR, aspirin": aspirin, "a star's velocity": star, "carbon dioxide": carbon_dioxide}
