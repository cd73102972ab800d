"""A network analyser's sweep, through scikit-rf."""

import io
import re
from pathlib import Path

import numpy as np

from . import text
from .messages import BadFile, damage_reported, library, listed, quoted
from .placement import Times, anywhere
from .reading import Reading
from .request import Request, window_note
from .text.clock import resolution
from .units import SWEEP


def read(file: Path, request: Request) -> Reading:
    # With words on its columns, the file is asked for as the plain table that it also is.
    if request.columns is not None:
        return text.read(file, request)
    lines = text.lines_of(file)
    if not any(line.lstrip().startswith("#") for line in lines):
        raise BadFile("it is named as Touchstone, but has no option line such as '# GHz S MA R 50'")
    # skrf.Network would first try to unpickle the file.
    parser = library("skrf.io.touchstone", "touchstone", "scikit-rf").Touchstone
    stream = io.StringIO("\n".join(map(_in_full, lines)))
    stream.name = f"sweep.{request.suffix}"
    with damage_reported("Touchstone"):
        sweep = parser(stream)
    count, ports = len(sweep.f), range(sweep.rank)
    # scikit-rf spreads a lone value over a whole matrix, and does not count the frequencies.
    if not count or sweep.frequency_nb not in (None, count) or (sweep.rank > 1 and sweep.s_flat.shape[1] == 1):
        raise BadFile(f"this Touchstone file is cut short, or does not have {sweep.rank} port(s)")
    joint = "_" * (sweep.rank > 9)
    traces = {f"S{row + 1}{joint}{column + 1}": sweep.s[:, row, column] for row in ports for column in ports}
    # An analyser that measures one path writes zeros for the others.
    measured = [name for name, trace in traces.items() if trace.any()] or list(traces)
    name = measured[0] if request.variable is None and len(measured) == 1 else str(request.variable).upper()
    if name not in traces:
        raise BadFile(f"choose one of its parameters with `variable`: {listed([quoted(name) for name in traces])}")
    digits = resolution([f"{frequency:.12g}" for frequency in sweep.f])
    placement = anywhere(Times(sweep.f, digits, lambda at: f"frequency {at + 1}"), gaps=False)
    window = request.window(placement.length)
    notes = [f"Touchstone {name} from {np.min(sweep.f):.9g} Hz {placement.spacing(' Hz')}", *placement.notes]
    notes += [f"converted from {sweep.parameter.upper()} parameters"] * (sweep.parameter != "s")
    notes += window_note(window, placement.length)
    axes = {0: placement.axis(SWEEP, 1.0).cut(window)}
    return Reading(placement.arranged(traces[name])[window], notes, axes, window=window)


def _in_full(line: str) -> str:
    """The option line with all its fields in order. The specification allows any order, and any to be left out."""
    if not line.lstrip().startswith("#"):
        return line
    rest, fields = line.partition("!")[0].lower().replace("#", " "), []
    for pattern, default in (("[kmg]?hz", "ghz"), ("[syzgh]", "s"), ("ma|db|ri", "ma"), (r"r(?:\s+\d\S*)+", "r 50")):
        found = re.search(rf"(?<!\S)(?:{pattern})(?!\S)", rest)
        fields.append(found[0] if found else default)
        rest = rest[: found.start()] + rest[found.end() :] if found else rest
    if rest.strip():
        raise BadFile(f"{quoted(line)} is not a Touchstone option line")
    return "# " + " ".join(fields)
