"""Which fitted lines are one line: those that the data do not tell apart, and the sidebands of a slow modulation."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdfs_admm._fit import atoms
from mdfs_admm._fit.model import Model
from mdfs_admm._fit.record import Sampled
from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uncertainty import Errors
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.sampling import Matrix
from mdfs_admm._search.moves import NEIGHBOURS, Moves
from mdfs_admm._search.separate import UNCERTAIN, cancelling

# A group's signal is looked at in about this many samples.
_SAMPLES = 2048
# A modulation keeps the amplitude above this share of its highest; lines that beat do not.
_SHALLOW = 0.3
# The bins that a rough source spans at most, and the share of the gap to its neighbour by which a line in it is off.
_EXTENDED, _BARELY = 1.2, 0.02
# A line with this many times the energy of its whole neighbourhood does nothing but cancel.
_CANCELS = 4.0
# A line this many times narrower than another stands out from it, as from a floor.
_NARROWER = 8.0


class Summary(NamedTuple):
    """A group's summed signal as one line: its mean pole, its spread about that, and its RMS amplitude."""

    pole: np.ndarray
    widths: np.ndarray
    amplitudes: np.ndarray


class Changes(NamedTuple):
    """The energy in a signal's changes of amplitude, in those of phase, and in all of it."""

    amplitude: float
    phase: float
    energy: float


class Sums:
    """The summed signal of some of a fit's lines, at times that stand for the samples."""

    def __init__(self, moves: Moves, fit: Fit) -> None:
        record, self._fit, self._lengths = moves.fitter.record, fit, moves.lengths
        self._real, shape = record.real, record.problem.shape
        has_times = isinstance(record, Sampled) and not isinstance(record.problem.sampling, Matrix)
        count = record.count if has_times else math.prod(shape)
        rows = (
            np.arange(count) if count <= _SAMPLES else np.sort(np.random.default_rng(0).choice(count, _SAMPLES, False))
        )
        times = record.kept_times[:, rows] if has_times else np.array(np.unravel_index(rows, shape), float)  # type: ignore[attr-defined]
        self.times = np.ascontiguousarray(times[:, np.argsort(times[self._lengths.argmax()], kind="stable")])
        self.count = count

    def _atoms(self, poles: np.ndarray) -> np.ndarray:
        return atoms.sampled(poles, self.times, self._lengths, np.zeros(len(self._lengths), bool), False)[0]

    def _parts(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their poles near the first line's, their atoms and their amplitudes. A real line may be a mirror image."""
        poles, amplitudes = self._fit.model.poles[lines], self._fit.columns[lines]
        columns, first = self._atoms(poles), poles[0].real
        if self._real:
            turn = np.linalg.norm(wrap(poles.real + first), axis=1) < np.linalg.norm(wrap(poles.real - first), axis=1)
            poles[turn], columns[turn], amplitudes[turn] = (
                -poles[turn].conj(),
                columns[turn].conj(),
                amplitudes[turn].conj(),
            )
        return poles - np.rint(poles.real - first), columns, amplitudes

    def summary(self, lines: np.ndarray, damped: np.ndarray | bool) -> Summary:
        """The derivative of the sum by time gives both moments. The pole has a decay on the `damped` axes."""
        poles, columns, amplitudes = self._parts(lines)
        signal = columns.T @ amplitudes
        energy = np.vdot(signal, signal).real + 1e-300
        slopes = [columns.T @ (offsets[:, None] * amplitudes) for offsets in (poles - poles[0]).T]
        pole = poles[0] + np.array([np.vdot(signal, slope) for slope in slopes]) / energy
        # Where lines all but cancel, the mean of what is left can lie anywhere.
        ends = poles.real.min(axis=0) - 1 / self._lengths, poles.real.max(axis=0) + 1 / self._lengths
        pole = np.clip(pole.real, *ends) + 1j * pole.imag * damped
        widths = [np.linalg.norm(slope - shift * signal) for slope, shift in zip(slopes, pole - poles[0], strict=True)]
        atom = self._atoms(pole[None])[0]
        phases = np.exp(1j * np.angle(atom.conj() @ signal))
        return Summary(
            pole, np.array(widths) / math.sqrt(energy), phases * np.linalg.norm(signal, axis=0) / np.linalg.norm(atom)
        )

    def scatter(self, lines: np.ndarray) -> np.ndarray:
        """The RMS spread of their frequencies, by energy. Broad lines may differ where no width shows."""
        poles, columns, amplitudes = self._parts(lines)
        weights = (np.abs(columns) ** 2).sum(axis=1) * (np.abs(amplitudes) ** 2).sum(axis=1) + 1e-300
        offsets = poles.real - np.average(poles.real, axis=0, weights=weights)
        return np.sqrt(np.average(offsets**2, axis=0, weights=weights))

    def energy(self, pole: np.ndarray) -> float:
        """Of one atom, over all the samples."""
        return float(np.mean(np.abs(self._atoms(pole[None])) ** 2)) * self.count

    def modulations(self, lines: np.ndarray) -> Changes | None:
        """Those of the lines' sum, if they are shallow."""
        _, columns, amplitudes = self._parts(lines)
        left, singular, _ = np.linalg.svd(columns.T @ amplitudes, full_matrices=False)
        envelope = singular[0] * left[:, 0] * self._atoms(self.summary(lines, False).pole[None])[0].conj()
        sizes = np.abs(envelope)
        if np.quantile(sizes, 0.02) < _SHALLOW * np.quantile(sizes, 0.98):
            return None
        phases = np.angle(envelope * envelope.sum().conj())
        phases = np.unwrap(phases) if np.count_nonzero(self._lengths > 1) == 1 else phases
        plane = sizes[:, None] * np.column_stack([np.ones(len(sizes)), (self.times / self._lengths[:, None]).T])
        bends = sizes * phases - plane @ np.linalg.lstsq(plane, sizes * phases, rcond=None)[0]
        rest = (singular[1:] ** 2).sum() / len(sizes) / 2
        return Changes(
            *(np.array([sizes.var(), np.mean(bends**2), np.mean(sizes**2)]) + rest) * self.count * (1 + self._real)
        )


def _are_alike(model: Model, lengths: np.ndarray) -> np.ndarray:
    """For each two lines, whether their widths are of one order."""
    widths = 1 / lengths + np.abs(model.decays) / math.pi
    return np.asarray((np.abs(np.log(widths[:, None] / widths)) < math.log(_NARROWER)).all(axis=2))


def _unresolved(moves: Moves, fit: Fit, errors: Errors, apart: np.ndarray) -> np.ndarray:
    """Links between neighbours whose error bars overlap, and from a line to the one that leaves it without meaning."""
    model, gram, strengths = fit.model, fit.frame.gram(None, False), fit.tones.strengths
    nearest = apart == apart.min(axis=1, keepdims=True)
    sizes = np.linalg.norm(errors.sizes, axis=1)
    alone = np.sqrt(moves.units(fit) * moves.evidence.snapshots / gram.diagonal().real[: len(fit)])
    sizes = np.where(sizes > 3 * alone, sizes, 0)
    reach = 2 * (errors.frequencies[:, None] + errors.frequencies) + 1e-15
    signs = (1, -1)[: 1 + moves.fitter.real]
    overlap = np.any(
        [(np.abs(wrap(model.frequencies[:, None] - s * model.frequencies)) <= reach).all(axis=2) for s in signs], axis=0
    )
    # Where lines all but coincide, rounding hides how uncertain their amplitudes are.
    cancels = ((sizes > UNCERTAIN * strengths) | (overlap & nearest).any(axis=1)) & cancelling(fit, _CANCELS)
    if moves.evidence.is_crowded:
        bands = moves.problem.prior.width[model.boxes]
        return (
            nearest
            & (cancels | ((errors.frequencies > bands / 2) | (bands == 0)).all(axis=1) & bands.any(axis=1))[:, None]
        )
    return overlap | (nearest & (cancels | (sizes > 2 * UNCERTAIN * strengths))[:, None])


def _absorbed(fit: Fit, apart: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Join each group to its nearest line's for as long as it only cancels against its neighbours."""
    count = len(fit)
    products = (fit.frame.gram(None, False)[:count, :count] * (fit.columns[:count].conj() @ fit.columns[:count].T)).real
    for line in np.tile(fit.tones.ranking, 2):
        own = labels == labels[line]
        distances = np.where(own, np.inf, apart[own].min(axis=0))
        around = own | np.isin(labels, labels[distances < NEIGHBOURS])
        if own.sum() > 1 and own @ products @ own > _CANCELS * (around @ products @ around):
            labels = np.where(own, labels[distances.argmin()], labels)
    return labels


def _is_extended(fit: Fit, apart: np.ndarray, errors: Errors, lengths: np.ndarray, lines: np.ndarray) -> bool:
    """Whether three or more lines within about a bin, strongest first, may as well be one rough source.

    Such a source fits as a few lines, of which the last is barely determined, since the next is lost in the noise.
    They clearly share one bin, or two are closer than even spacing would put them, or the last is faint. It does not
    ring down.
    """
    own, sizes = apart[np.ix_(lines, lines)], fit.tones.strengths[lines]
    spreads = np.linalg.norm(errors.frequencies[lines] * lengths, axis=1)
    is_compact = (own - spreads[:, None] - spreads)[own < np.inf].max() < _EXTENDED
    shares_bin = (own + 2 * (spreads[:, None] + spreads))[own < np.inf].max() < 1
    is_rough = shares_bin or own.min() < _EXTENDED / 3 or sizes[-1] < sizes[0] / 5
    is_steady = (np.abs(fit.model.decays[lines[0]]) * lengths).max() < 1
    return bool(is_compact and is_rough and is_steady and (spreads > _BARELY * own.min(axis=1)).any())


def group_lines(moves: Moves, fit: Fit, errors: Errors, sums: Sums, tones: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    """The rows of each group, its strongest line first."""
    model: Model = fit.model
    apart = np.where(_are_alike(model, moves.lengths), model.apart(moves.lengths, moves.fitter.real), np.inf)
    links = np.zeros(apart.shape, bool)
    if (apart < 1.5 * NEIGHBOURS).any():
        links = _unresolved(moves, fit, errors, apart) & (apart < NEIGHBOURS)
        units = moves.evidence.unit(fit) * moves.evidence.levels(model.frequencies)
        for reach in (0.5 * NEIGHBOURS, NEIGHBOURS, 1.5 * NEIGHBOURS) * (not moves.evidence.is_crowded):
            labels = connected_components(apart < reach, directed=False)[1]
            for label in np.flatnonzero(np.bincount(labels) > 2):
                lines = fit.tones.ranking[labels[fit.tones.ranking] == label]
                if reach < NEIGHBOURS and _is_extended(fit, apart, errors, moves.lengths, lines):
                    links[np.ix_(lines, lines)] = True
                # A tone beside another changes amplitude and phase alike, so either alone is a modulation.
                changes = sums.modulations(lines)
                noise = (moves.evidence.height + len(lines)) * units[lines].min()
                if changes is not None and min(changes[:2]) < min(noise, max(changes[:2]) / 4):
                    links[np.ix_(lines, lines)] = True
    for lines in tones:
        links[lines] = links[:, lines] = False
        links[np.ix_(lines, lines)] = True
    labels = connected_components(links, directed=False)[1] if links.any() else np.arange(len(fit))
    labels, ranking = _absorbed(fit, apart, labels) if links.any() else labels, fit.tones.ranking
    return [ranking[labels[ranking] == label] for label in np.unique(labels)]
