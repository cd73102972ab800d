"""The pictures of results in docs/images."""

from pathlib import Path

import numpy as np

import mdfs_admm
from benchmarks.timing import main, measured_data
from mdfs_admm import plot, simulate

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def co2():
    """Weekly CO₂ at Mauna Loa, measured by C. D. Keeling and T. P. Whorf: public domain, by way of statsmodels."""
    if (folder := measured_data()) is None:
        print("MDFS_TEST_DATA names no folder with measured/, so this part is left out")
        return
    problem = {"y": np.load(folder / "co2" / "mauna_loa_ppm.npy"), "intervals": (0.5, 3.5), "fs": 365.25 / 7}
    print(result := mdfs_admm.estimate(**problem))
    ax = plot.overview(result, **problem, unit="cycles per year")
    spectrum, samples, residual = ax.child_axes
    spectrum.set(title="The year and its harmonics, over coloured noise", ylabel="amplitude (dB re 1 ppm)")
    samples.set(title="Weekly CO₂ at Mauna Loa (Keeling and Whorf)", ylabel="ppm")
    residual.set_xlabel("years from March 1958")
    ax.figure.savefig(IMAGES / "co2.png", dpi=110)


def lines():
    """The example of plot.lines in docs/plots.md."""
    prior = [(0.25, 0.45), (0.45, 0.65)]
    scene = simulate.random_problem((16, 16), prior, tones=4, samples=64, noise=0.5, separation=0.6, rng=3)
    print(result := mdfs_admm.estimate(scene.y, scene.Phi, prior))
    ax = plot.lines(result, scene.y, scene.Phi, prior, truth=scene)
    ax.set_title("Four tones from 64 noisy samples of a 16×16 grid")
    ax.figure.savefig(IMAGES / "lines.png", dpi=110)


def radar():
    """The example of docs/radar.md."""
    page = (IMAGES.parent / "radar.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    names["ax"].figure.savefig(IMAGES / "radar.png", dpi=90)


if __name__ == "__main__":
    main(__doc__, [co2, lines, radar])
