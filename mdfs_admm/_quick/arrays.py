"""What the kernels read and write. A signal is a real vector there: its real parts, and then any imaginary ones."""

from typing import NamedTuple

import numpy as np

# Rows of `Plan.penalties`, which has a column for each number of lines.
LINES, LENIENT, OUTSIDE_LINE, DECAY, BEND, UNEVEN = range(6)
# The shapes that a line can take on each axis: a decay, a Gaussian envelope and a chirp.
SHAPES = 3


class Limits(NamedTuple):
    """`noise` is the deviation in the user's units, or 0 if it is to be found. `order` is −1 if it is."""

    noise: float
    order: int
    most: int  # lines in a trial
    most_listed: int
    exact: float  # relative costs below which rounding matters, and above which a few samples may hide many lines
    lost: float
    likeness: float  # the squared correlation of a line with its likest alias
    lead: float  # a peak outside the prior that is this many times the best inside ends the search
    cancelling: tuple[float, float]
    decay: float  # the gains that suggest a decay, a change at one time, and a term of the baseline
    edge: float
    trend: float
    wild: float  # the squared size of an outlier, in variances
    has_colour: bool
    near_misses: tuple[float, float]  # the gains at which a neighbour is as likely as not, among few or many


class Plan(NamedTuple):
    """What records of one sampling and prior share.

    `slopes` has what multiplies an atom to give its derivative: by each frequency, then by each shape on each axis.
    A sample lies at `slots` in a padded grid of `sizes`, whose transform has `nodes`, each in a box of `homes` or
    outside (−1), or in a mirror image (−2). In the plain grid it lies at `points`, and `places` has the sample at each
    point, or −1. `windows` are scaled so that a squared correlation is a cost.
    """

    real: bool
    lengths: np.ndarray
    indices: np.ndarray
    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sizes: np.ndarray
    slots: np.ndarray
    points: np.ndarray
    places: np.ndarray
    turns: np.ndarray
    windows: np.ndarray
    nodes: np.ndarray
    homes: np.ndarray
    penalties: np.ndarray
    limits: Limits


class Work(NamedTuple):
    """The arrays of one fit. `basis` and `triangle` are the QR factors of the constant, if real, and the atoms.

    A state is a row of `values`, with each line's frequencies and then the last line's shapes, and of `boxes`. State k
    is the best with k lines; the last three are for trials.
    """

    target: np.ndarray
    residual: np.ndarray
    atoms: np.ndarray
    powers: np.ndarray
    basis: np.ndarray
    triangle: np.ndarray
    inverse: np.ndarray
    amplitudes: np.ndarray
    jacobian: np.ndarray
    reach: np.ndarray
    hessian: np.ndarray
    factor: np.ndarray
    gradient: np.ndarray
    step: np.ndarray
    grid: np.ndarray
    spectrum: np.ndarray
    values: np.ndarray
    boxes: np.ndarray
    scores: np.ndarray
    losses: np.ndarray
    stakes: np.ndarray
    axes: np.ndarray
    labels: np.ndarray


class Found(NamedTuple):
    """A row per record, in cycles per sample and the user's amplitudes. A count of −1 asks for the whole loop.

    `sizes` has the noise's deviation and the relative residual.
    """

    counts: np.ndarray
    frequencies: np.ndarray
    boxes: np.ndarray
    frequency_errors: np.ndarray
    amplitudes: np.ndarray
    amplitude_errors: np.ndarray
    offsets: np.ndarray
    sizes: np.ndarray


def work_for(plan: Plan, snapshots: int) -> Work:
    (axes, count), lines = plan.indices.shape, plan.limits.most + 1
    rows, columns, unknowns = count * (2 - plan.real), 2 * lines + 1, axes * (lines + SHAPES)
    return Work(
        target=np.empty((snapshots, rows)),
        residual=np.empty((snapshots, rows)),
        atoms=np.empty((lines, count), complex),
        powers=np.empty(plan.lengths.max(), complex),
        basis=np.empty((columns, rows)),
        triangle=np.empty((columns, columns)),
        inverse=np.empty((columns, columns)),
        amplitudes=np.empty((snapshots, columns)),
        jacobian=np.empty((unknowns, snapshots, rows)),
        reach=np.empty((unknowns, snapshots, columns)),
        hessian=np.empty((unknowns, unknowns)),
        factor=np.empty((unknowns, unknowns)),
        gradient=np.empty(unknowns),
        step=np.empty(unknowns),
        grid=np.empty(len(plan.nodes), complex),
        spectrum=np.empty(len(plan.nodes)),
        values=np.zeros((lines + 3, unknowns)),
        boxes=np.zeros((lines + 3, lines), np.intp),
        scores=np.empty(lines),
        losses=np.empty(lines),
        stakes=np.empty(lines),
        axes=np.zeros(lines, np.intp),
        labels=np.empty(lines, np.intp),
    )


def found_for(plan: Plan, records: int, snapshots: int) -> Found:
    lines, axes = (records, plan.limits.most), len(plan.lengths)
    return Found(
        np.empty(records, np.intp),
        np.zeros((*lines, axes)),
        np.zeros(lines, np.intp),
        np.zeros((*lines, axes)),
        np.zeros((*lines, snapshots), complex),
        np.zeros((*lines, snapshots)),
        np.zeros((records, snapshots)),
        np.ones((records, 2)),
    )
