"""What the kernels read and write. A signal is a real vector there: its real parts, and then any imaginary ones."""

from typing import NamedTuple

import numpy as np

# Rows of `Plan.penalties`, which has a column for each number of lines.
LINES, LENIENT, OUTSIDE_LINE, DECAY, BEND, UNEVEN = range(6)
# The shapes that a line can take on each axis: a decay, a Gaussian envelope and a chirp.
SHAPES = 3
# The last rows of `Work.values`: a step that is being tried, a model that is, and the doubts of the frequencies.
STEP, TRIAL, DOUBTS = -1, -2, -3
# A node's home, if it is in no box of the prior.
BEYOND, MIRRORED = -1, -2
# In place of a number of lines, it asks for the whole loop.
UNSETTLED = -1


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
    wild: float  # the squared size of an outlier, over the geometric mean of the squares
    peaked: float  # a scan's mean square over its squared mean, beyond which it is that of many lines
    has_colour: bool
    near_misses: tuple[float, float]  # the gains at which a neighbour is as likely as not, among few or many
    near_decay: float  # and that at which a decay is


class SampleTables(NamedTuple):
    """Where the samples lie, in the `order` of the user's that puts them in C order, or by rising time.

    Sample i lies at `times[:, i]`. In a grid of `sides` it has the `indices[:, i]` and the flat index `points[i]`, and
    `places` has the sample at each point, or −1. At uneven times, that grid only ranks them.

    A scan has `nodes`, each with one of the `homes`. On a grid it is an FFT with these `turns`, for which the samples
    lie at `slots` in a padded grid of `sizes`. At uneven times it is the samples' product with `waves`.
    """

    is_even: bool
    order: np.ndarray
    times: np.ndarray
    sides: np.ndarray
    indices: np.ndarray
    points: np.ndarray
    places: np.ndarray
    sizes: np.ndarray
    slots: np.ndarray
    turns: np.ndarray
    waves: np.ndarray
    nodes: np.ndarray
    homes: np.ndarray


class Continuum(NamedTuple):
    """Tones all over the prior, in weak noise. `whitener` is the inverse of their covariance's Cholesky factor.

    `volume` is the logarithm of that factor's determinant, and `per_unknown` the part of it in what an unknown fits.
    """

    whitener: np.ndarray
    volume: float
    per_unknown: float


class Plan(NamedTuple):
    """What records of one sampling and prior share.

    A sample has so many real `parts`, a line so many `copies` with its mirror image, and a fit so many `constants`.
    A line has a value for each of the `lengths`: its frequency on each of the `axes`, and in a damped plan its decay
    over 2π. Such a plan has each box again, `steady` rows further on, for lines that do not decay.
    `slopes` has what multiplies an atom to give its derivative: by each value, then by each shape for each value.
    `windows` are scaled so that a squared correlation is a cost.
    """

    real: bool
    parts: int
    copies: int
    constants: int
    axes: int
    steady: int
    lengths: np.ndarray
    slopes: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    windows: np.ndarray
    penalties: np.ndarray
    grid: SampleTables
    continuum: Continuum
    limits: Limits


class Work(NamedTuple):
    """The arrays of one fit. `basis` and `triangle` are the QR factors of the constant, if real, and the atoms.

    `known` holds the variance of a real number, or 0, and `energy` the cost without lines. A state is a row of
    `values`, with each line's frequencies and then the last line's shapes, and of `boxes`. State k is the best with k
    lines.
    """

    known: np.ndarray
    energy: np.ndarray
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
    sums: np.ndarray
    spectrum: np.ndarray
    values: np.ndarray
    boxes: np.ndarray
    scores: np.ndarray
    losses: np.ndarray
    stakes: np.ndarray
    savings: np.ndarray
    neighbours: np.ndarray
    labels: np.ndarray


class Found(NamedTuple):
    """A row per record, in cycles per sample and the user's amplitudes. A count may be `UNSETTLED`.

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
    axes, count, lines = len(plan.lengths), len(plan.grid.order), plan.limits.most + 1
    rows, columns, unknowns = count * plan.parts, 2 * lines + 1, axes * (lines + SHAPES)
    states, nodes = lines - DOUBTS, len(plan.grid.nodes)
    return Work(
        known=np.zeros(1),
        energy=np.zeros(1),
        target=np.empty((snapshots, rows)),
        residual=np.zeros((snapshots, rows)),
        atoms=np.empty((lines, count), complex),
        powers=np.empty(plan.grid.sides.max(), complex),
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
        sums=np.empty(nodes, complex),
        spectrum=np.empty(nodes),
        values=np.zeros((states, unknowns)),
        boxes=np.zeros((states, lines), np.intp),
        scores=np.empty(lines),
        losses=np.empty(lines),
        stakes=np.empty(lines),
        savings=np.empty(lines),
        neighbours=np.empty((lines, axes)),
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
