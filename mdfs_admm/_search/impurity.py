"""Whether a fit's faint lines are only what its strong ones have besides being pure."""

import numpy as np

from mdfs_admm._fit.model import mirrored
from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uncertainty import line_losses
from mdfs_admm._model.prior import wrap
from mdfs_admm._noise.skirts import IMPURITY, REACH, Skirts
from mdfs_admm._search.hills import hills
from mdfs_admm._search.moves import Moves
from mdfs_admm._search.peaks import FEW, SMALL, homes

# A train has at least this many faint neighbours. It fades to within this factor of the threshold, or leaves a hill
# in the floor. True neighbours are few, or leave nothing while the last of them still stands well clear of the noise.
_TRAIN, _FADING = 3, 10.0


def _in_reach(moves: Moves, poles: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Which lines are so near the prior, and so narrow, that their impurity matters there."""
    prior, frequencies = moves.problem.prior, poles.real
    nearest = homes(prior, frequencies, moves.fitter.real)[0]
    signs = (1, -1)[: 1 + moves.fitter.real]
    distances = np.min([np.linalg.norm(wrap(nearest - sign * frequencies) / widths, axis=1) for sign in signs], axis=0)
    return (distances < 2 * REACH) & (2 * np.abs(poles.imag) <= prior.width.max(axis=0) / 2).all(axis=1)


def _on_a_hill(moves: Moves, skirts: Skirts) -> bool:
    summits = np.array([hill.summit for hill in hills(moves.evidence)] * (len(moves.lengths) == 1))
    return bool((np.abs(wrap(summits[:, None] - skirts.centres[:, 0])) < 3 * skirts.widths[:, 0]).any())


def skirts_of(moves: Moves, fit: Fit, *, is_complete: bool) -> Skirts | None:
    """Those of a fit that shows a train. One that is not complete needs a longer train, which need not fade."""
    is_early = not is_complete and moves.fitter.record.count <= FEW
    if len(fit) < _TRAIN or moves.evidence.is_exact(fit) or is_early or moves.fitter.clock.expired:
        return None
    fitter, count, copies = moves.fitter, len(fit), 1 + moves.fitter.real
    gram = fit.frame.gram(None, False)
    lengths = gram.diagonal().real[:count] + 1e-300
    poles = mirrored(fit.model.poles) if fitter.real else fit.model.poles
    widths = np.where(moves.lengths > 1, 1 / moves.lengths + 2 * np.abs(poles.imag), np.inf)
    # The signal's own energy at each line, which lines that cancel each other or the baseline do not inflate.
    signal = (gram - fit.overlap @ fit.overlap.conj().T)[:count] @ fit.columns
    local = np.tile(copies * (np.abs(signal) ** 2).sum(axis=1) / lengths, copies)
    skirts = Skirts(poles.real, widths, local * _in_reach(moves, poles, widths))
    # A skirt that lies under a higher one adds nothing.
    tops = np.unique(skirts.each(poles.real).argmax(axis=1))
    decaying = (np.abs(poles.imag) * moves.lengths).max(axis=1) > 1 / (2 * np.pi)
    ring_down = bool(skirts.energies @ decaying > skirts.energies.sum() / 2)
    variance = fit.cost / max(1, moves.evidence.freedom(fit.model))
    skirts = Skirts(poles.real[tops], widths[tops], skirts.energies[tops], variance, ring_down)

    needed = skirts.each(fit.model.frequencies)
    needed = np.where(needed * (1 + (3 / REACH) ** 2) >= IMPURITY * skirts.energies, needed, 0).max(axis=1)
    slight = line_losses(fitter, fit) < needed
    faint = slight & (copies * fit.tones.strengths**2 * lengths < _FADING * needed)
    if not is_complete:
        return skirts if faint.sum() >= (_TRAIN + 1 if fitter.record.count > SMALL else 3 * _TRAIN) else None
    if faint.sum() >= _TRAIN and moves.strengths(fit)[faint].min() < _FADING:
        return skirts
    # What a line that decays has besides is as large as it, and cancels.
    is_train = slight.sum() >= _TRAIN - 1 if ring_down else faint.sum() >= _TRAIN
    return skirts if is_train and _on_a_hill(moves, skirts) else None
