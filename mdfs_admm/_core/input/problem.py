"""Read the arguments that the public calls share, and their options."""

from dataclasses import replace
from typing import Any

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.labels import warn_if_uneven
from mdfs_admm._core.input.outside import softened, surroundings
from mdfs_admm._core.input.positions import read_placed
from mdfs_admm._core.input.prior import count_axes, read_prior, union
from mdfs_admm._core.input.samples import read_samples
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.problem import Options
from mdfs_admm._core.model.results import Solution
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Picks, Points


def read_problem(
    y: Any,
    Phi: Any,
    intervals: Any,
    shape: Any,
    fs: Any,
    snapshot_axis: Any,
    positions: Any = None,
    *,
    literal: bool = False,
) -> tuple[Samples, Prior]:
    """Positions that lie on a grid to their last digit are moved onto it, unless a proof needs them `literal`."""
    if positions is not None:
        return read_placed(y, Phi, intervals, shape, fs, snapshot_axis, positions, literal)
    samples = read_samples(y, Phi, shape, snapshot_axis, count_axes(intervals))
    prior = read_prior(intervals, samples.shape, fs)
    if samples.layout == samples.shape and isinstance(samples.sampling, Picks):
        warn_if_uneven(y, samples.snapshot_axis)
    return replace(samples, placement=Placement.of_grid(samples.shape, prior.rates, samples.signal_axis)), prior


def read_program(
    y: Any, Phi: Any, intervals: Any, shape: Any, fs: Any, snapshot_axis: Any, positions: Any, cost: float | None
) -> tuple[Samples, Prior]:
    """The samples and the prior of `solve`. With a `cost` the prior is soft, unless nothing lies outside it."""
    samples, prior = read_problem(y, Phi, intervals, shape, fs, snapshot_axis, positions, literal=True)
    if cost is None or prior.holds_everything(samples.shape):
        return samples, prior
    bands = surroundings(prior, samples.sampling)
    if not isinstance(samples.sampling, Points):
        return samples, softened(prior, bands, cost)
    # The units of an uneven axis follow from its bands.
    samples, prior = read_problem(y, Phi, union(intervals, bands), shape, fs, snapshot_axis, positions, literal=True)
    return samples, replace(prior, outside=cost)


def read_options(polish: Any, tol: Any, max_iter: Any, verbose: Any, callback: Any) -> Options:
    if callback is not None and not callable(callback):
        raise bad_type(f"`callback={checks.show(callback)}` is not callable; pass a function of one record, or None")
    return Options(
        checks.flag("polish", polish),
        checks.number("tol", tol, below=1),
        checks.integer("max_iter", max_iter, 1),
        checks.flag("verbose", verbose),
        callback,
    )


def check_warm_start(warm_start: Any, samples: Samples) -> None:
    if warm_start is None:
        return
    if not isinstance(warm_start, Solution):
        raise bad_type(f"`warm_start={checks.show(warm_start)}` is not a Solution; pass an earlier result of solve")
    if warm_start._places is not None or samples.spots is not None:
        if len(warm_start._shape) != len(samples.shape):
            raise bad_value(
                f"`warm_start` is a solution with {len(warm_start._shape)} axes, and this problem has "
                f"{len(samples.shape)}; pass a solution with the same axes, or None"
            )
    elif warm_start._shape != samples.shape:
        raise bad_value(
            f"`warm_start` is a solution on a grid of shape {warm_start._shape}, and this grid has shape "
            f"{samples.shape}; pass a solution on the same grid, or None"
        )
