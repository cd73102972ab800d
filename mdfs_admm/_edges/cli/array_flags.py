"""The flags of `directions`."""

import argparse
from pathlib import Path

EXAMPLES = [
    "directions talk.wav --sensors ring.csv --speed 343 --band 300:4000 --plot talk.png",
    "directions capture.sigmf-meta --sensors antennas.csv --wavelength 0.125 --azimuth -60:60",
    "directions wind.csv --sensors sites.csv --speed 280:600 --band 1:5 --window 1000 --plot bearings.png",
    "directions snapshots.npy --response chamber.npz --json",
]


def _ends(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers, as in 20:60") from None
    return low, high


def _range(text: str) -> float | tuple[float, float]:
    try:
        return _ends(text) if ":" in text else float(text)
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a range LOW:HIGH") from None


def spans(text: str) -> list[tuple[float, float]] | None:
    if text.strip().lower() == "any":
        return None
    try:
        return [_ends(part) if ":" in part else (float(part),) * 2 for part in text.split(",")]
    except (ValueError, argparse.ArgumentTypeError):
        accepted = "a value, a span FROM:TO, several of those joined by commas, or 'any'"
        raise argparse.ArgumentTypeError(f"{text!r} is not {accepted}") from None


def _rate(text: str) -> float | str:
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate or 'auto'") from None


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(phi=None)
    group = parser.add_argument_group("array")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--sensors", type=Path, metavar="TABLE", help="a row of x, y or x, y, z for each of FILE's channels")
    add(
        "--response",
        type=Path,
        metavar="TABLE",
        help="measured responses: a row per azimuth; or variables azimuths, table",
    )
    add = group.add_argument
    add("--array-variable", metavar="NAMES", help="TABLE's columns or variables: of x,y,z; or of the azimuths,table")
    add("--array-columns", metavar="WORDS", help="--columns for TABLE")
    add("--array-format", metavar="SUFFIX", help="--format for TABLE")
    add("--response-unit", choices=("degrees", "radians"), help="of the azimuths in --response (default: from TABLE)")
    add("--snapshot-axis", type=int, metavar="AXIS", help="FILE's axis of time, where both fit the sensors")
    add("--wavelength", type=float, metavar="LENGTH", help="for snapshots, in the unit of --sensors")
    add("--speed", type=_range, help="for a recording, in the unit of --sensors per second; or LOW:HIGH to find it")
    add("--band", type=_ends, metavar="LOW:HIGH", help="the recording's frequencies to use (default: all)")
    add("--fs", type=_rate, metavar="RATE", help="the recording's rate in Hz, or auto: from FILE (default)")
    add("--carrier", type=float, metavar="HZ", help="a complex recording's centre frequency (default: from FILE)")
    add = parser.add_argument_group("sources").add_argument
    add("--azimuth", type=spans, metavar="FROM:TO", help="in degrees from x towards y (default: any)")
    add("--elevation", type=spans, default=0, metavar="FROM:TO", help="in degrees, one value, or any (default 0)")
    add("--distance", type=_range, metavar="LOW:HIGH", help="in the unit of --sensors, up to inf (default: far)")
    add("--order", type=int, metavar="N", help="sources in the sector (default: from the data)")
    add("--false-alarm", type=float, metavar="P", help="the chance that noise alone gives a source (default 1e-3)")
    add = parser.add_argument_group("bearings over time").add_argument
    add("--window", type=int, metavar="N", help="find the sources in each window of this many samples")
    add("--hop", type=int, metavar="N", help="samples from one window to the next (default: half a window)")
