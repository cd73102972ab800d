"""The files that --output and --plot write, and the checks that come before the work."""

from argparse import Namespace
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from mdfs_admm import plot
from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.reconstruction import Reconstruction
from mdfs_admm._edges.cli.inputs import STANDARD_INPUT, phi_file
from mdfs_admm._edges.cli.report import solver_unit
from mdfs_admm._edges.files import atomic, writing
from mdfs_admm.plot import _canvas

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_DOTS_PER_INCH = 150


def _check(flag: str, path: Path, suffixes: Collection[str], taken: dict[str, Path | None]) -> None:
    for role, other in taken.items():
        if other is not None and atomic.same_file(path, other):
            raise ValueError(f"{flag} {path} would overwrite {role}; choose another name")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{flag} {path} has no known format; end the name in one of {', '.join(suffixes)}")
    if obstacle := atomic.obstacle(path):
        raise ValueError(f"{flag} {path}: {obstacle}")


def check(options: Namespace, others: dict[str, Path | None] | None = None) -> None:
    """`others` are further input files, by their role."""
    # Where there is such a path, it leads to the file that a shell has put on standard input.
    source = options.file if options.file != STANDARD_INPUT else "/dev/stdin"
    sources = {"the input": Path(source), "the --phi file": phi_file(options)} | (others or {})
    if options.output is not None:
        _check("--output", options.output, writing.WRITERS, sources)
    if options.plot is not None:
        _check("--plot", options.plot, _PICTURES, sources | {"the --output file": options.output})
        _canvas.require_matplotlib()


def draw(path: Path, picture: Callable[..., Any]) -> None:
    # A figure made without pyplot needs no display and opens no window.
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    ax = picture(ax=figure.add_subplot())
    figure.set_size_inches(_canvas.figure_size(ax))
    with atomic.replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)


def save(options: Namespace, report: writing.Report, result: writing.Result, problem: dict[str, Any]) -> None:
    """The file gets the `report`. The picture shows the `result` over the `problem` that it answers."""
    if options.output is not None:
        writing.write(options.output, report)
    if options.plot is not None:
        pictures: dict[type, Any] = {Estimate: plot.overview, Reconstruction: plot.reconstruction}
        picture = pictures.get(type(result), plot.lines)
        draw(options.plot, partial(picture, result, **problem, unit=solver_unit(report.recording)))
