"""If most strong lines have companions within their width, that is their common shape: from a magnet's shim, or from
targets that are rough. The main lines are then refitted alone, and that fit is listed.
"""

import numpy as np
import scipy.fft

from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.sampling import Points
from mdfs_admm._noise.model import Noise
from mdfs_admm._report.groups import Sums
from mdfs_admm._search.births import lines_at
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate, fitted, is_joint
from mdfs_admm._search.finding import lines_signal
from mdfs_admm._search.score import Scorer

# A main line has at least this share of the highest one's power.
_STRONG = 0.03


def _on_several_axes(best: Candidate) -> tuple[Model, np.ndarray]:
    """The strong lines that are no other's companion, and how many signs of impurity each has."""
    model = best.model
    widths = model.widths(best.scorer.lengths).max(axis=1)
    heights = (np.linalg.norm(best.amplitudes, axis=1) * Sums(best).energies(model)) ** 2 * (model.boxes != OUTSIDE)
    companions = (heights[:, None] < heights) & (np.abs(np.log(widths[:, None] / widths)) < 1.2) & (best.apart < 0.8)
    is_main = ~companions.any(axis=1) & (widths < 3 * widths[heights.argmax()]) & (heights > _STRONG * heights.max())
    return model[is_main], companions[:, is_main].sum(axis=0) + model.shaped[is_main]


def _in_a_series(best: Candidate) -> tuple[Model, np.ndarray]:
    """Decaying lines at the peaks of the fit's spectrum. The fitted lines themselves may be large ones that cancel."""
    scorer, model, problem = best.scorer, best.model, best.scorer.geometry.problem
    axis, is_damped = scorer.lengths.argmax(), model.damped.any(axis=1) & (model.boxes != OUTSIDE)
    if is_damped.sum() < 3 or not scorer.noise.is_coloured or isinstance(problem.sampling, Points):
        return model[:0], np.zeros(0)
    from scipy.signal import find_peaks  # slow to import, and seldom needed

    decay = np.quantile(model.decays[is_damped, axis], 0.25) * (scorer.lengths > 1)
    size = scipy.fft.next_fast_len(4 * problem.sampling.size)
    signal = lines_signal(problem.sampling, model, best.amplitudes, False)
    signal *= np.exp(-decay[axis] / 3 * np.arange(len(signal)))[:, None]  # against ripples from the record's end
    powers = (np.abs(scipy.fft.fft(signal, size, axis=0)) ** 2).sum(axis=1)
    peaks = find_peaks(powers, prominence=_STRONG * powers.max())[0]
    places, boxes, gaps = homes(problem.prior, np.outer(peaks / size, scorer.lengths > 1), scorer.real)
    lines = lines_at(scorer, places, boxes, np.tile(decay, (len(boxes), 1)))[gaps <= 1e-12]
    if len(lines) == 0:
        return lines, np.zeros(0)
    # A companion lies within the width of a decaying line, and belongs to that one alone.
    gaps = model.apart_from(lines, scorer.lengths, scorer.real)
    near = (gaps < 1) & (gaps == gaps.min(axis=1, keepdims=True))
    return lines, ((1 + model.shaped) @ near - 1).clip(0) * (is_damped @ near)


def main_lines(best: Candidate) -> Candidate:
    """`best` itself, if its lines have no common shape."""
    scorer, model, is_series = best.scorer, best.model, np.count_nonzero(best.scorer.lengths > 1) == 1
    if len(model) < 5 or best.is_exact or scorer.request.order is not None or not is_joint(scorer, model, True):
        return best
    mains, signs = (_in_a_series if is_series else _on_several_axes)(best)
    if signs.sum() < 3 or np.count_nonzero(signs) < max(2 + is_series, 0.6 * len(mains)):
        return best

    def with_distant(lines: Model) -> Model:
        gaps = lines.apart_from(mains, scorer.lengths, scorer.real).min(axis=1)
        return mains + lines[gaps > (2 * NEIGHBOURS if is_series else 1)]

    lines = with_distant(model).changed((slice(None), slice(model.dimensions, None)), values=0.0, free=False)
    noise = Noise(tuple(term for term in scorer.noise.terms if term.profile is None))
    main = fitted(Scorer(scorer.record, noise, scorer.penalties.worth), lines)
    if is_series and len(lines := with_distant(main.model)) < len(main):  # a faint one has come to mend a shape
        main = fitted(main.scorer, lines)
    return main
