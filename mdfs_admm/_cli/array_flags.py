"""The flags of `directions`."""

import argparse
from pathlib import Path

EXAMPLES = [
    "directions talk.wav --sensors ring.csv --speed 343 --band 300:4000 --plot talk.png",
    "directions capture.sigmf-meta --sensors antennas.csv --wavelength 0.125 --azimuth -60:60",
    "directions snapshots.npy --response chamber.npz --json",
]


def _ends(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers, as in 20:60") from None
    return low, high


def _angles(text: str) -> list[tuple[float, float]] | None:
    if text.strip().lower() == "any":
        return None
    try:
        return [_ends(part) if ":" in part else (float(part),) * 2 for part in text.split(",")]
    except (ValueError, argparse.ArgumentTypeError):
        accepted = "an angle, a sector FROM:TO, several of those joined by commas, or 'any'"
        raise argparse.ArgumentTypeError(f"{text!r} is not {accepted}") from None


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(phi=None)
    group = parser.add_argument_group("array")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--sensors", type=Path, metavar="TABLE", help="a row of x, y or x, y, z for each of FILE's channels")
    add("--response", type=Path, metavar="TABLE", help="a .npz or .mat file with measured `azimuths` and `table`")
    add = group.add_argument
    add("--snapshot-axis", type=int, metavar="AXIS", help="FILE's axis of time, where both fit the sensors")
    add("--wavelength", type=float, metavar="LENGTH", help="for snapshots, in the unit of --sensors")
    add("--speed", type=float, help="for a wideband recording, in the unit of --sensors per second")
    add("--band", type=_ends, metavar="LOW:HIGH", help="the recording's frequencies to use (default: all)")
    add("--fs", type=float, metavar="RATE", help="the recording's rate in Hz (default: from FILE)")
    add("--carrier", type=float, metavar="HZ", help="a complex recording's centre frequency (default: from FILE)")
    add = parser.add_argument_group("sources").add_argument
    add("--azimuth", type=_angles, metavar="FROM:TO", help="in degrees from x towards y (default: any)")
    add("--elevation", type=_angles, default=0, metavar="FROM:TO", help="in degrees, one value, or any (default 0)")
    add("--order", type=int, metavar="N", help="sources in the sector (default: from the data)")
    add("--false-alarm", type=float, metavar="P", help="the chance that noise alone gives a source (default 1e-3)")
