"""A network analyser's sweep. scikit-rf parses it, once `_mended` has taken out what it misreads."""

import io
import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from . import text
from .messages import BadFile, damage_reported, library, listed, quoted
from .placement import Times, anywhere
from .reading import Reading
from .request import ReadRequest, window_note
from .text.clock import resolution
from .units import SWEEP

_OPTIONS = (("[kmg]?hz", "ghz"), ("[syzgh]", "s"), ("ma|db|ri", "ma"), (r"r(?:\s+\d\S*)+", "r 50"))
_MIXED = re.compile(r"\[mixed-mode order\]([^\[]*)")
# A differential port has twice the reference impedance of its lines, and a common-mode one half.
_IMPEDANCES = {"S": 1.0, "D": 2.0, "C": 0.5}


def read(file: Path, request: ReadRequest) -> Reading:
    # The format ignores case, and an exclamation mark starts a comment anywhere.
    content = "\n".join(filter(None, (line.partition("!")[0].strip().lower() for line in text.lines_of(file))))
    # With words on its columns, the file is asked for as the plain table that it also is. So is a time series.
    if request.columns is not None or (request.suffix == "ts" and not re.match(r"\[version|#.*hz.* r +\d", content)):
        return text.read(file, request)
    if request.errors is not None:
        raise BadFile("`errors` does not apply to a Touchstone file")
    if request.suffix == "ts" and not content.startswith("[version"):
        raise BadFile('a Touchstone 1 file has its number of ports in its name; pass `format="s2p"` or the like')
    with damage_reported("Touchstone"):
        sweep, parameter, traces = _parsed(content, request.suffix)
    # An analyser that measures one path writes zeros for the others.
    measured = [name for name, trace in traces.items() if trace.any()] or list(traces)
    name = measured[0] if request.variable is None and len(measured) == 1 else str(request.variable).upper()
    if name not in traces:
        raise BadFile(f"choose one of its parameters with `variable`: {listed([quoted(name) for name in traces])}")
    digits = resolution([f"{frequency:.12g}" for frequency in sweep])
    placement = anywhere(Times(sweep, digits, lambda at: f"frequency {at + 1}"), gaps=False)
    window = request.window(placement.length)
    notes = [f"Touchstone {name} from {np.min(sweep):.9g} Hz {placement.spacing(' Hz')}", *placement.notes]
    if parameter != "s":
        notes.append(f"converted from {parameter.upper()} parameters")
    notes += window_note(window, placement.length)
    axes = {0: placement.axis(SWEEP, 1.0).cut(window)}
    return Reading(placement.arranged(traces[name])[window], notes, axes, window=window)


def _parsed(content: str, suffix: str) -> tuple[np.ndarray, str, dict[str, np.ndarray]]:
    """The frequencies, the kind of parameters that the file holds, and its S parameters by name."""
    mended, parameter = _mended(content)
    stream = io.StringIO(mended)
    stream.name = f"sweep.{suffix}"
    # skrf.Network would first try to unpickle the file.
    sweep = library("skrf.io.touchstone", "touchstone", "scikit-rf").Touchstone(stream)
    mixed = _MIXED.search(content)
    modes = mixed[1].upper().split() if mixed else [f"S{port + 1}" for port in range(sweep.rank)]
    # scikit-rf spreads a lone value over a whole matrix, and does not count the frequencies.
    is_short = not len(sweep.f) or sweep.frequency_nb not in (None, len(sweep.f)) or len(modes) != sweep.rank
    if is_short or (sweep.rank > 1 and sweep.s_flat.shape[1] == 1):
        raise BadFile(f"this Touchstone file is cut short, or does not have {sweep.rank} port(s)")
    if sweep.version == "1.0" and sweep.noise is not None:
        raise BadFile("its frequencies do not rise, as Touchstone demands")
    ports = [min(map(int, mode[1:].split(","))) - 1 for mode in modes]
    s = sweep.s
    if parameter != "s":
        # Version 1 states Y, Z, G and H normalised, which is to say against 1 ohm.
        z0 = 1.0 if sweep.version == "1.0" else sweep.z0[:, ports] * [_IMPEDANCES[mode[0]] for mode in modes]
        s = getattr(library("skrf.network", "touchstone", "scikit-rf"), f"{parameter}2s")(s, z0)
    # As on an analyser, a pair of lines is one port with two modes.
    numbers = np.unique(ports, return_inverse=True)[1] + 1
    labels = [(mode[0] if mixed else "", number) for mode, number in zip(modes, numbers, strict=True)]
    joint, indices = "_" if max(numbers) > 9 else "", np.ndindex(s.shape[1:])
    traces = {f"S{labels[i][0]}{labels[j][0]}{labels[i][1]}{joint}{labels[j][1]}": s[:, i, j] for i, j in indices}
    return sweep.f, parameter, traces


def _mended(content: str) -> tuple[str, str]:
    """The file as plain S parameters, which scikit-rf neither scales nor reorders, and the kind that they are."""
    content = _MIXED.sub("", re.sub(r"(?s)\[begin information\].*?(?:\[end information\]|\Z)", "", content))
    if re.search(r"\[matrix format\]\s+(?:upper|lower)", content):
        # It transposes the half that it has yet to fill. The order means nothing in a symmetric matrix.
        content = content.replace("21_12", "12_21").replace("[matrix", "[two-port data order] 12_21\n[matrix")
    lines = content.split("\n")
    for at, (above, row) in enumerate(pairwise(map(str.split, lines)), 1):
        # Version 1's noise data start at a frequency no higher than the last. scikit-rf looks for a lower one.
        if (len(above), len(row)) == (9, 5) and "[version" not in lines[0] and above[0][0] != "#":
            lines = lines[:at] if float(row[0]) <= float(above[0]) else lines
    options = next((line[1:] for line in lines if line.startswith("#")), None)
    if options is None:
        raise BadFile("it is named as Touchstone, but has no option line such as '# GHz S MA R 50'")
    # The specification allows the options in any order, and any to be left out.
    unit, kind, form, ohms = ((re.findall(rf"(?<!\S)(?:{one})(?!\S)", options) or [none])[0] for one, none in _OPTIONS)
    if {*options.split()} - {unit, kind, form, *ohms.split()}:
        raise BadFile(f"{quoted('#' + options)} is not a Touchstone option line")
    return "\n".join(f"# {unit} s {form} {ohms}" if line.startswith("#") else line for line in lines), kind
