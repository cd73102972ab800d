"""The flags, their help, and the parsing of their values."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import mdfs_admm
from mdfs_admm._edges.cli import array_flags, radar_flags

Band = tuple[float, float]

_EXAMPLES = {
    "demo": ["demo"],
    "estimate": [
        "estimate radar.mat --band -0.12:0.12 --band 0.03:0.09 --plot lines.png",
        "estimate log.csv --fs auto --band 45:55,145:155 --output lines.csv",
        "estimate long.wav --stretch 60s:62s --band 400:500",
        "estimate capture.cf32 --shape 32,32 --band any --band 0.1:0.2 --json",
    ],
    "reconstruct": [
        "reconstruct gappy.csv --fs auto --band 0:40 --output filled.csv",
        "reconstruct slot.npz --phi pilots --band -0.015:0.015 --band -0.1:0 --plot channel.png",
    ],
    "track": [
        "track mains.wav --band 49:51 --window 400 --harmonics 1,2,3 --output frequency.csv",
        "track frames.cf32 --shape -1,32,128 --frame-axis 0 --frame-rate 20 --plot tracks.png",
    ],
    "directions": array_flags.EXAMPLES,
    "targets": radar_flags.EXAMPLES,
    "solve": [
        "solve run.npz --phi mask --band 0.3:0.4 --band 0.5:0.6 --output result.npz",
        "solve noisy.npy --band 0.9:0.1 --noise 0.05",
    ],
}
_FORMATS = (
    "text, xlsx, NumPy, MATLAB, HDF5, netCDF, WAV, FLAC, SigMF, Touchstone or raw I/Q, "
    "compressed or not; - for standard input"
)
_EXIT = "exit status: 0 solved, 1 not solved, 2 bad input"
_NEGATIVE = re.compile(r"-(\.?\d|inf)")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break on the day that a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def _bands(text: str) -> Band | list[Band] | None:
    if text.strip().lower() == "any":
        return None
    try:
        bands = [(float(low), float(high)) for low, high in (part.split(":") for part in text.split(","))]
    except ValueError:
        bands = []
    if not bands or not all(math.isfinite(end) for band in bands for end in band):
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW:HIGH, several of those joined by commas, or 'any'")
    return bands if len(bands) > 1 else bands[0]


def _decay(text: str) -> Band | None:
    if text.strip().lower() == "auto":
        return None
    try:
        low, *high = map(float, text.split(":", 1))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a decay, a range LOW:HIGH, or 'auto'") from None
    return low, high[0] if high else low


def _rates(text: str) -> list[float] | list[str]:
    if text.strip().lower() == "auto":
        return ["auto"]
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate, one per axis joined by commas, or 'auto'") from None


def _sides(text: str) -> tuple[int, ...]:
    try:
        sides = tuple(int(part) for part in re.split("[,x×]", text))
    except ValueError:
        sides = ()
    if not sides or sides.count(-1) > 1 or any(side < 1 and side != -1 for side in sides):
        raise argparse.ArgumentTypeError(f"{text!r} is not a grid like 32,32 or 32x32, with at most one side -1")
    return sides


def _multiples(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole multiples like 1,3,5") from None


def _add_file(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("input").add_argument
    add("file", metavar="FILE", help=_FORMATS)
    add("--format", metavar="SUFFIX", help="the suffix that FILE should have, such as cu8")
    add("--variable", metavar="NAME", help="what holds the samples: a variable, rec.y, a column, a channel, S21, ...")
    add("--channels", metavar="1-4,6", help="the channels to keep, by number from 1 or by name, in this order")
    add("--stretch", metavar="START:STOP", help="read only these samples, or seconds as in 1.5s:2s")
    add("--columns", metavar="WORDS", help="how to read text that has two readings: iq, grid, time, index, ...")
    return add


def _add_grid(parser: argparse.ArgumentParser) -> Any:
    add = _add_file(parser)
    add("--shape", type=_sides, metavar="N,N", help="the grid of flat data, last axis fastest")
    return add


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = _add_grid(parser)
    add("--phi", metavar="NAME", help="a mask, weights or a matrix: a variable of FILE, or another file")
    add("--phi-variable", metavar="NAME", help="--variable for the --phi file")
    add("--phi-columns", metavar="WORDS", help="--columns for the --phi file")
    add("--phi-format", metavar="SUFFIX", help="--format for the --phi file")
    add("--snapshot-axis", type=int, metavar="AXIS", help="the axis, from 0, of snapshots that share frequencies")
    add = parser.add_argument_group("prior").add_argument
    add(
        "--band", type=_bands, action="append", metavar="LOW:HIGH", help="once per axis; join several by commas; or any"
    )
    add("--fs", type=_rates, action="extend", metavar="RATE", help="sampling rate, one per axis, or auto: from FILE")
    add("--per", metavar="UNIT", help="count FILE's times in another unit: minute, hour, day or year")


def _add_model(parser: argparse.ArgumentParser, has_errors: bool = True) -> Any:
    group = parser.add_argument_group("model")
    group.add_argument(
        "--clutter", type=_bands, action="append", metavar="LOW:HIGH", help="as --band: left out, however strong"
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--noise", type=float, metavar="SIGMA", help="standard deviation (default: from the data)")
    if has_errors:
        add("--errors", metavar="NAME", help="the column or variable with each sample's standard deviation")
    add = group.add_mutually_exclusive_group().add_argument
    add("--real", action="store_const", const=True, help="a real signal with a mean (default for real data)")
    add("--complex", dest="real", action="store_const", const=False, help="a complex signal")
    return group


def _add_lines(group: Any) -> None:
    add = group.add_argument
    add("--order", type=int, metavar="N", help="lines in the prior (default: from the data)")
    add("--harmonics", type=_multiples, metavar="1,3,5", help="tie these multiples to a fundamental in --band")
    add("--keep-outliers", dest="outliers", action="store_false", help="set no sample aside")
    add("--no-outside", dest="outside", action="store_false", help="no line lies outside the prior")
    add("--floor", choices=("auto", "white"), help="white: the noise is white, of unknown size (default: auto)")
    add("--false-alarm", type=float, metavar="P", help="the chance that noise alone gives a line (default 1e-3)")


def _add_estimate(parser: argparse.ArgumentParser) -> None:
    _add_lines(group := _add_model(parser))
    add = group.add_argument
    add("--decay", type=_decay, action="append", metavar="LOW:HIGH", help="every line's decay, or 0; or once per axis")


def _add_track(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(errors=None)
    group = parser.add_argument_group("frames", "--band and --fs describe one frame")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--window", type=int, metavar="N", help="cut a series into frames of this many samples")
    add("--frame-axis", type=int, metavar="AXIS", help="the axis, from 0, that counts the frames")
    add = group.add_argument
    add("--hop", type=int, metavar="N", help="samples from one window to the next (default: half a window)")
    add("--frame-rate", type=float, metavar="RATE", help="frames per second")
    add("--agility", type=float, action="append", metavar="A", help="how fast rates change (default: from the data)")
    _add_lines(_add_model(parser, has_errors=False))


def _add_solve(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(errors=None)
    group = parser.add_argument_group("solver")
    add = group.add_mutually_exclusive_group().add_argument
    add("--tau", type=float, metavar="T", help="weight of the misfit (default 0: fit exactly)")
    add("--noise", type=float, metavar="SIGMA", help="set --tau for noise of this standard deviation")
    group.add_argument("--outside", type=float, metavar="W", help="allow lines outside the prior, at W times the cost")
    group.add_argument("--tol", type=float, help="relative tolerance (default 1e-6)")
    group.add_argument("--max-iter", type=int, metavar="N", help="the most ADMM iterations")
    group.add_argument("--no-polish", dest="polish", action="store_false", help="solve the paper's SDP by ADMM alone")


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="then give the best answer so far")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--output", type=Path, metavar="OUT", help="write the result to a .npz, .mat, .csv or .json file")
    add("--plot", type=Path, metavar="OUT", help="draw the result in a .png, .pdf or .svg file")


def _epilog(examples: Sequence[str]) -> str:
    return "examples:\n" + "".join(f"  mdfs-admm {example}\n" for example in examples) + "\n" + _EXIT


def _parser() -> _Parser:
    parser = _Parser(
        prog="mdfs-admm",
        description="Find the frequencies of a signal from few samples, given roughly where they lie.",
        epilog=_epilog([examples[0] for examples in _EXAMPLES.values()]),
    )
    parser.add_argument("--version", action="version", version=f"mdfs-admm {mdfs_admm.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, purpose, add_options in (
        ("demo", "run the paper's example with and without the prior", None),
        ("estimate", "find the lines in measured data, with error bars", _add_estimate),
        ("reconstruct", "fill in and denoise a signal, lines or not, with its errors", _add_model),
        ("track", "follow lines through the frames of a record", _add_track),
        ("directions", "find the directions of an array's sources, in degrees", array_flags.add_flags),
        ("targets", "find a radar's targets, in metres, m/s and degrees", radar_flags.add_flags),
        ("solve", "solve the convex program, and prove its optimum", _add_solve),
    ):
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=_epilog(_EXAMPLES[name]))
        if add_options is not None:
            {"directions": _add_file, "targets": _add_grid}.get(name, _add_input)(command)
            add_options(command)
            _add_output(command)
    return parser


def _attach_negatives(argv: Sequence[str]) -> list[str]:
    """argparse takes `-0.1:0.1` for a flag unless `=` joins it to its own."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and _NEGATIVE.match(word):
            words[-1] += "=" + word
        else:
            words.append(word)
    return words


def parse(argv: Sequence[str]) -> argparse.Namespace | None:
    """The options, or None where --help or --version has already answered."""
    try:
        return _parser().parse_args(_attach_negatives(argv))
    except SystemExit:
        return None
