"""The subcommands `estimate` and `solve`: from a file to a printed result."""

import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from mdfs_admm._cli import console, outputs
from mdfs_admm._cli.inputs import read_inputs
from mdfs_admm._cli.wording import with_flags
from mdfs_admm._estimate import estimate
from mdfs_admm._files.writing import Result, as_json
from mdfs_admm._formulas import tau_for
from mdfs_admm._input.problem import read_problem
from mdfs_admm._model.errors import Status
from mdfs_admm._model.results import Estimate, Record
from mdfs_admm._model.tones import Lines, table
from mdfs_admm._solve import solve


def _tau(noise: float, problem: dict[str, Any]) -> float:
    """`tau_for` assumes one snapshot and unit weights. The noise's spectrum grows with either."""
    samples, _ = read_problem(**problem)
    count, snapshots = samples.values.shape
    return tau_for(noise, max(count, 2)) * samples.gain * math.sqrt(snapshots)


def _compute(options: Namespace, problem: dict[str, Any], callback: Callable[[Record], None]) -> Result:
    limit = options.time_limit
    try:
        if options.command == "estimate":
            return estimate(**problem, noise=options.noise, order=options.order, real=options.real, time_limit=limit)
        tau = options.tau if options.noise is None else _tau(options.noise, problem)
        settings = {"tau": tau, "tol": options.tol, "max_iter": options.max_iter}
        given = {name: value for name, value in settings.items() if value is not None}
        return solve(**problem, **given, polish=options.polish, time_limit=limit, callback=callback)
    except (ValueError, TypeError) as error:
        raise ValueError(with_flags(str(error))) from error


def _text(result: Result) -> str:
    """The printed result with every line: the command's user cannot ask for the rest afterwards."""
    errors = result.frequency_errors if isinstance(result, Estimate) else None
    parts = [repr(result).partition("\n")[0], table(Lines(result.frequencies, result.amplitudes), errors, rows=None)]
    if isinstance(result, Estimate) and len(result.outside.frequencies):
        parts += ["Outside the prior:", table(result.outside, rows=None)]
    return "\n".join(parts)


def run(options: Namespace) -> bool:
    """Whether the problem was solved."""
    outputs.check(options)
    with console.progress("reading"):
        inputs = read_inputs(options)
    problem = {
        "y": inputs.y.array,
        "Phi": None if inputs.Phi is None else inputs.Phi.array,
        "intervals": options.band,
        "shape": inputs.shape,
        "fs": options.fs or 1.0,
        "snapshot_axis": options.snapshot_axis,
    }
    # A person can stop a run on a misread file. A script is better served by an error that stands alone.
    if console.is_watched():
        console.note(inputs.description)
    with console.progress(options.command) as callback:
        result = _compute(options, problem, callback)
    if not console.is_watched():
        console.note(inputs.description)
    # In this order, neither a closed pipe nor a full disk loses the result.
    try:
        outputs.save(options, result, problem)
    finally:
        console.show(as_json(result) if options.json else _text(result))
    return result.status is Status.solved
