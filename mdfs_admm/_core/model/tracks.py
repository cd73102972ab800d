"""What `track` returns."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.tones import TABLE_ROWS, aligned
from mdfs_admm._core.model.units import per_axis


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """The answer of `track`. The strongest track comes first, and entries are NaN where a track is not alive.

    Attributes
    ----------
    times : ndarray
        Of the frames' middles: in frames, or in seconds where a rate is known.
    frequencies, frequency_errors, rates : ndarray
        Shape (frames, tracks, d): the frequency at each frame's middle in the units of `fs`, its standard error, and
        its change per unit of time.
    amplitudes : ndarray
        Shape (frames, tracks), or (frames, tracks, snapshots): complex, at each frame's first sample. In a missing
        frame it is the last one's modulus, and in a pause about 0.
    seen : ndarray
        Boolean, shape (frames, tracks): whether the frame itself speaks for the line. Elsewhere the track coasts.
    ids : ndarray
        Each track's number, as `Tracker.update` gave it.
    agility : ndarray
        Shape (tracks, d): the standard deviation of a rate's change over one unit of time, as given or as found.
    noise : ndarray
        The standard deviation per sample in each frame; NaN in a missing one.
    harmonics, multiples : ndarray or None
        The amplitude of each multiple, of shape (frames, tracks, multiples), and those multiples.
    real : bool
        Whether the lines are cosines.
    status : Status
    solve_time : float
        Seconds.
    decays : ndarray
        Shaped like `frequencies`: the decay within each frame, as in `Estimate`; 0 for a steady line.
    """

    times: np.ndarray
    frequencies: np.ndarray
    frequency_errors: np.ndarray
    rates: np.ndarray
    amplitudes: np.ndarray
    seen: np.ndarray
    ids: np.ndarray
    agility: np.ndarray
    noise: np.ndarray
    harmonics: np.ndarray | None
    multiples: np.ndarray | None
    real: bool
    status: Status
    solve_time: float
    _window: int | None = None  # the samples in a frame and between two, if a series was cut
    _hop: int | None = None
    _is_timed: bool = False
    _period: float = 1.0  # from one frame to the next
    decays: np.ndarray | None = None

    @property
    def alive(self) -> np.ndarray:
        """Boolean, shape (frames, tracks)."""
        return ~np.isnan(self.frequencies[:, :, 0])

    def summary(self, rows: int | None = None, unit: str = "") -> str:
        """The printed result, with up to `rows` tracks or with all. `unit` names that of the frequencies."""
        (frames, count, axes), noises = self.frequencies.shape, self.noise[~np.isnan(self.noise)]
        text = f"Tracks: {self.status}; {count} in {frames} frames"
        text += f"; noise {np.median(noises):.3g}" if len(noises) else ""
        heads = [
            f"frequency {axis} ({own})" if own else f"frequency {axis}" for axis, own in enumerate(per_axis(unit, axes))
        ]
        cells = [["id", "from", "to", *heads, "RMS amplitude"]]
        for track, alive in enumerate(self.alive.T[:rows]):
            times, path, errors = self.times[alive], self.frequencies[alive, track], self.frequency_errors[alive, track]
            ends = [
                f"{own[0]:.8g} to {own[-1]:.8g} ± {np.median(e):.2g}" for own, e in zip(path.T, errors.T, strict=True)
            ]
            size = np.sqrt(np.mean(np.abs(self.amplitudes[alive, track]) ** 2))
            cells.append([str(self.ids[track]), f"{times[0]:.6g}", f"{times[-1]:.6g}", *ends, f"{size:.6g}"])
        return f"{text}\n{aligned(cells, count)}" if count else text

    def __repr__(self) -> str:
        return self.summary(TABLE_ROWS)
