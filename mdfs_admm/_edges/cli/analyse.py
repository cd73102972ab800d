"""The subcommands `estimate`, `reconstruct` and `solve`: from a file to a printed result."""

import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.errors import Status, warn
from mdfs_admm._core.model.results import Record
from mdfs_admm._edges.cli import console, outputs
from mdfs_admm._edges.cli.bands import clutter_for, prior_for
from mdfs_admm._edges.cli.inputs import Inputs, read_inputs
from mdfs_admm._edges.cli.progress import progress
from mdfs_admm._edges.cli.report import reported, text
from mdfs_admm._edges.cli.spelling import with_flags
from mdfs_admm._edges.files.writing import Result, as_json
from mdfs_admm._estimate import estimate
from mdfs_admm._formulas import tau_for
from mdfs_admm._reconstruct import reconstruct
from mdfs_admm._solve import solve


def _tau(noise: float, problem: dict[str, Any]) -> float:
    """`tau_for` assumes one snapshot and unit weights. The noise's spectrum grows with either."""
    defaults: dict[str, Any] = {"fs": 1.0, "snapshot_axis": None}
    samples, _ = read_problem(**(defaults | problem))
    count, snapshots = samples.values.shape
    return tau_for(noise, max(count, 2)) * samples.gain * math.sqrt(snapshots)


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _compute(options: Namespace, inputs: Inputs, problem: dict[str, Any], callback: Callable[[Record], None]) -> Result:
    try:
        noise: Any = options.noise if inputs.recording.errors is None else inputs.recording.errors
        if options.command == "reconstruct":
            return reconstruct(**problem, **_given(options, "real", "time_limit"), noise=noise)
        if options.command == "estimate":
            names = "order", "real", "time_limit", "decay", "outliers", "false_alarm", "outside", "floor", "harmonics"
            return estimate(**problem, **_given(options, *names), noise=noise)
        settings = _given(options, "tau", "tol", "max_iter", "polish", "time_limit", "outside")
        if options.noise is not None:
            settings["tau"] = _tau(options.noise, problem)
        return solve(**problem, **settings, callback=callback)
    except (ValueError, TypeError) as error:
        is_band = inputs.advice and getattr(error, "argument", None) == "intervals"
        raise ValueError(with_flags(error, y=inputs.reading.name) + f"; {inputs.advice}" * bool(is_band)) from error


def run(options: Namespace) -> bool:
    """Whether the problem was solved."""
    outputs.check(options)
    with progress("reading"):
        inputs = read_inputs(options)
    is_real = inputs.recording.y.dtype.kind != "c" and options.command != "solve" and options.real is not False
    prior = prior_for(options.band, inputs.recording, is_real)
    problem = inputs.recording.arguments | {"Phi": inputs.Phi, "intervals": prior.intervals, "shape": inputs.shape}
    description = "; ".join([inputs.description, *prior.notes])
    # A person can stop a run on a misread file. A script is better served by an error that stands alone.
    if console.is_watched():
        console.note(description)
    with progress(options.command) as callback:
        clutter = clutter_for(getattr(options, "clutter", None), inputs.recording, is_real)
        result = _compute(options, inputs, problem | clutter, callback)
    if not console.is_watched():
        console.note(description)
    if options.command == "reconstruct" and not (options.json or options.output or options.plot):
        console.note("the signal itself is written by --output, --json or --plot")
    if inputs.advice:
        warn(UserWarning(inputs.advice))
    report = reported(result, inputs.recording, prior)
    # In this order, neither a closed pipe nor a full disk loses the result.
    try:
        outputs.save(options, report, result, problem)
    finally:
        console.show(as_json(report) if options.json else text(report))
    return result.status is Status.solved
