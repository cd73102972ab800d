"""If most strong lines have companions within their width, that is their common shape: from a magnet's shim, or from
targets that are rough. The main lines are then refitted alone, and that fit is listed.
"""

import numpy as np
import scipy.fft

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.prior import ROUNDING
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.noise.model import Noise
from mdfs_admm._engine.report.groups import Sums
from mdfs_admm._engine.search.births import lines_at
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.finding import lines_signal
from mdfs_admm._engine.search.score import Scorer

# A main line has at least this share of the highest one's power.
_STRONG = 0.03
# A companion lies within this many widths of its line, and their widths differ by less than that many nepers.
_BESIDE, _ALIKE = 0.8, 1.2
# A main line is at most this many times as wide as the highest one.
_WIDEST = 3
# A common shape takes this many lines, that many signs of impurity, and signs on this share of the main lines.
_FEWEST_LINES, _FEWEST_SIGNS, _MOST = 5, 3, 0.6
# The main lines of a series start with this quantile of the decays: those that mend a shape are mostly wider.
_NARROW = 0.25
# Their spectrum has this many nodes per bin. A window with that share of the decay damps ripples from the record's end.
_PER_BIN, _WINDOW = 4, 1 / 3


def _on_several_axes(best: Candidate) -> tuple[Model, np.ndarray]:
    """The strong lines that are no other's companion, and how many signs of impurity each has."""
    model = best.model
    widths = model.widths(best.scorer.lengths).max(axis=1)
    heights = (np.linalg.norm(best.amplitudes, axis=1) * Sums(best).energies(model)) ** 2 * (model.boxes != OUTSIDE)
    are_alike = np.abs(np.log(widths[:, None] / widths)) < _ALIKE
    companions = (heights[:, None] < heights) & are_alike & (best.apart < _BESIDE)
    is_main = ~companions.any(axis=1) & (heights > _STRONG * heights.max())
    is_main &= widths < _WIDEST * widths[heights.argmax()]
    return model[is_main], companions[:, is_main].sum(axis=0) + model.shaped[is_main]


def _in_a_series(best: Candidate) -> tuple[Model, np.ndarray]:
    """Decaying lines at the peaks of the fit's spectrum. The fitted lines themselves may be large ones that cancel."""
    scorer, model, problem = best.scorer, best.model, best.scorer.geometry.problem
    axis, is_damped = scorer.lengths.argmax(), model.damped.any(axis=1) & (model.boxes != OUTSIDE)
    if is_damped.sum() < _FEWEST_SIGNS or not scorer.noise.is_coloured or isinstance(problem.sampling, Points):
        return model[:0], np.zeros(0)
    from scipy.signal import find_peaks  # slow to import, and seldom needed

    decay = np.quantile(model.decays[is_damped, axis], _NARROW) * (scorer.lengths > 1)
    size = scipy.fft.next_fast_len(_PER_BIN * problem.sampling.size)
    signal = lines_signal(problem.sampling, model, best.amplitudes, False)
    signal *= np.exp(-_WINDOW * decay[axis] * np.arange(len(signal)))[:, None]
    powers = (np.abs(scipy.fft.fft(signal, size, axis=0)) ** 2).sum(axis=1)
    peaks = find_peaks(powers, prominence=_STRONG * powers.max())[0]
    places, boxes, gaps = homes(problem.prior, np.outer(peaks / size, scorer.lengths > 1), scorer.real)
    lines = lines_at(scorer, places, boxes, np.tile(decay, (len(boxes), 1)))[gaps <= ROUNDING]
    if len(lines) == 0:
        return lines, np.zeros(0)
    # A companion lies within the width of a decaying line, and belongs to that one alone.
    gaps = model.apart_from(lines, scorer.lengths, scorer.real)
    near = (gaps < 1) & (gaps == gaps.min(axis=1, keepdims=True))
    return lines, ((1 + model.shaped) @ near - 1).clip(0) * (is_damped @ near)


def main_lines(best: Candidate) -> Candidate:
    """`best` itself, if its lines have no common shape."""
    scorer, model, is_series = best.scorer, best.model, best.scorer.is_series
    is_open = not best.is_exact and scorer.request.order is None
    if not is_open or len(model) < _FEWEST_LINES or not scorer.fits_at_once(model, True):
        return best
    mains, signs = (_in_a_series if is_series else _on_several_axes)(best)
    needed = max(_FEWEST_SIGNS if is_series else 2, _MOST * len(mains))
    if signs.sum() < _FEWEST_SIGNS or np.count_nonzero(signs) < needed:
        return best

    def with_distant(lines: Model) -> Model:
        gaps = lines.apart_from(mains, scorer.lengths, scorer.real).min(axis=1)
        return mains + lines[gaps > (2 * NEIGHBOURS if is_series else 1)]

    lines = with_distant(model).changed((slice(None), slice(model.dimensions, None)), values=0.0, free=False)
    noise = Noise(tuple(term for term in scorer.noise.terms if term.profile is None))
    main = Candidate.of(Scorer(scorer.record, noise, scorer.penalties.worth), lines)
    if is_series and len(lines := with_distant(main.model)) < len(main):  # a faint one has come to mend a shape
        main = Candidate.of(main.scorer, lines)
    return main
