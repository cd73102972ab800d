"""A tone whose phase wanders spreads into a hill, like noise. But unlike noise it keeps its amplitude."""

import numpy as np

from mdfs_admm._fit.model import OUTSIDE
from mdfs_admm._fit.record import Sampled
from mdfs_admm._fit.uneven import sampled
from mdfs_admm._model.prior import wrap
from mdfs_admm._search.groups import Sums
from mdfs_admm._search.hills import hills
from mdfs_admm._search.peaks import homes
from mdfs_admm._search.setting import Scene, Setting

# A hill is followed for at most this many bins on each side of its summit.
_REACH = 24
# A tone's amplitude varies by less than this share of its energy; that of Gaussian noise by 0.21.
_STEADY = 0.03


def with_wandering(setting: Setting, scene: Scene) -> Scene:
    """Put a comb of lines, a bin apart, on each hill whose signal is such a tone. They replace the lines there."""
    moves, fit = scene[:2]
    if len(moves.lengths) > 1 or moves.request.order is not None:
        return scene
    (length,), real = moves.lengths, moves.fitter.real
    tones, plain, record = np.full(len(fit), -1), moves, moves.fitter.record
    if isinstance(record, Sampled) and record.whitener is not None:  # the filter would all but remove the hill
        plain = setting.moves(sampled(record.problem, real, record.weights), moves.evidence.colour)
    for number, hill in enumerate(hills(moves.evidence)):
        steps = np.arange(-_REACH, _REACH + 1) / length
        comb = hill.summit + steps[(hill.summit + steps >= hill.low) & (hill.summit + steps <= hill.high)]
        comb = comb[(comb * length > 1) | (not real)]
        nearest, boxes, distances = homes(moves.problem.prior, comb[:, None], real)
        lines = moves.scout.lines_at(
            np.where(distances[:, None] > 0, comb[:, None], nearest), np.where(distances > 0, OUTSIDE, boxes)
        )
        places = np.abs(wrap(fit.model.frequencies[:, 0])) if real else fit.model.frequencies[:, 0]
        apart = np.abs(wrap(places[:, None] - comb)).min(axis=1, initial=1) * length
        # A comb follows a tone only roughly at the record's ends, so the strongest line on the hill stays.
        kept = (
            (apart > 1) | (np.arange(len(fit)) == np.where(apart <= 1, fit.tones.strengths, 0).argmax())
            if len(fit)
            else apart > 1
        )
        carrier = kept & (apart <= 1)
        if carrier.any():
            lines = lines[np.arange(len(lines)) != np.abs(wrap(comb - places[carrier])).argmin()]
        model = fit.model[kept] + lines
        if len(lines) < 4 or moves.fitter.clock.expired or 4 * moves.evidence.freedom(model) < moves.evidence.numbers:
            continue
        combed = plain.fitter.at(model)
        rows = np.r_[np.flatnonzero(carrier[kept]), np.arange(len(model) - len(lines), len(model))]
        rows = rows[np.argsort(-combed.tones.strengths[rows], kind="stable")]
        changes = Sums(plain, combed).modulations(rows)
        if changes is not None and changes.amplitude < min(_STEADY * changes.energy, changes.phase / 4):
            fit, tones = combed, np.r_[tones[kept], np.full(len(lines), number)]
            tones[rows] = number
    if fit is scene.fit:
        return scene
    return Scene(
        plain,
        fit,
        tuple(np.flatnonzero(tones == number) for number in np.unique(tones[tones >= 0])),
    )
