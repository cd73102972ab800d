"""The flags of `targets`."""

import argparse
from pathlib import Path

from mdfs_admm._edges.cli.array_flags import spans

EXAMPLES = [
    "targets cube.npy --radar radar.toml --range 1:30 --clutter -0.1:0.1 --plot targets.png",
    "targets capture.cs16 --shape -1,64,12,256 --radar radar.toml --output targets.csv",
    "targets slot.npz --variable y --symbols sent --radar ofdm.toml --json",
]


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(phi=None)
    add = parser.add_argument_group("radar", "FILE has the axes (frames,) rounds, (antennas,) samples").add_argument
    add("--radar", type=Path, required=True, metavar="TOML", help="carrier, period, slope and fs or spacing, antennas")
    add("--symbols", metavar="NAME", help="what was sent: a variable of FILE, or another file")
    add = parser.add_argument_group(
        "prior", "each takes one value, several spans joined by commas, or any"
    ).add_argument
    add("--range", type=spans, metavar="LOW:HIGH", help="in metres (default: all that is unambiguous)")
    add(
        "--speed",
        type=spans,
        metavar="LOW:HIGH",
        help="in m/s, positive moving away (default: all that is unambiguous)",
    )
    add("--azimuth", type=spans, metavar="FROM:TO", help="in degrees from x towards y (default: all in front)")
    add("--elevation", type=spans, default=0, metavar="FROM:TO", help="in degrees (default 0)")
    add("--clutter", type=spans, metavar="LOW:HIGH", help="speeds at which nothing is listed, or hides other targets")
    add("--false-alarm", type=float, metavar="P", help="the chance that noise alone gives a target (default 1e-3)")
