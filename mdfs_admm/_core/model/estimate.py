"""What `estimate` returns."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.points import point_rows
from mdfs_admm._core.model.signal import Signal, Trend
from mdfs_admm._core.model.tones import TABLE_ROWS, Bumps, Lines, table
from mdfs_admm._core.model.units import DELAY, per_axis, period

# Stands for a field that an earlier release did not have, until it is filled in from the others.
_ABSENT: Any = None
# A short table shows this many lines outside the prior.
_OUTSIDE_ROWS = 5


def _decay_columns(decays: np.ndarray, errors: np.ndarray, unit: str) -> dict[str, list[str]]:
    """One for each axis on which some line decays."""
    columns, units = {}, per_axis(unit, decays.shape[1])
    for axis in np.flatnonzero(decays.any(axis=0) | errors.any(axis=0)):
        per, pairs = period(units[axis]), zip(decays[:, axis], errors[:, axis], strict=True)
        head = (f"decay {axis}" if len(units) > 1 else "decay") + (f" (1/{per})" if per else "")
        columns[head] = [f"{decay:.5g}" + (f" ± {error:.2g}" if error else "") for decay, error in pairs]
    return columns


class Source(Protocol):
    def field(self, name: str, row: int) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The answer of `estimate`.

    Attributes
    ----------
    x : ndarray
        The whole fitted signal, on the grid or at the positions: with the lines outside the prior and the baseline.
    frequencies, amplitudes : ndarray
        The lines in the prior, by falling energy: shapes (r, d) and (r,), or (r, snapshots). Amplitudes hold at the
        first sample.
    frequency_errors, amplitude_errors : ndarray
        Standard errors, in the same shapes. That of a complex amplitude is its RMS distance from the truth.
    noise : float
        The standard deviation per sample, as given or as found; its RMS where samples differ.
    residual : float
        ‖y − Φx‖ / ‖y‖, without the outliers and the clutter.
    outside : Lines
        The lines found outside the prior.
    offset : float or ndarray
        The mean of `baseline`, one per snapshot where there are several.
    real : bool
        Whether the model is `baseline + Σ |c| exp(−decay·t) cos(2π f·t + arg c)`.
    status : Status
    solve_time : float
        Seconds.
    decays, decay_errors : ndarray
        Shape (r, d), in the units of `fs`; 0 for a steady line.
    widths : ndarray
        Shape (r, d): the RMS spectral width of a line that is impure or stands for an unresolved group; else 0.
    snr : ndarray
        Shape (r,): each line's energy over the floor at its frequency, in dB, per snapshot.
    outliers : ndarray
        Boolean, shaped like `y`: the samples that were set aside.
    baseline : ndarray
        The slow part of `x` with any jumps, shaped like it.
    outside_decays : ndarray
        The decays of the lines in `outside`.
    uncorrelated : bool
        Whether the lines were fitted to the snapshots' covariance, as uncorrelated sources. Each amplitude is then
        its expected value given its snapshot, and `snr` comes from the source's fitted power.
    bumps : Bumps
        What stands out in the prior but is too broad for a line: `frequencies`, `widths` and `powers`.
    chirps : ndarray
        Shape (r, d): the rate at which each frequency changes, in the units of `fs` squared; 0 unless the data demand
        it. `frequencies` is then the mean over the record.
    extents : ndarray
        Shape (r, 2): when each line of a series starts and ends, in units of `1/fs` from the first sample; -inf and inf
        for one that lasts through the record.
    harmonics, multiples : ndarray or None
        If `harmonics` were asked for: each multiple's amplitude, of shape (r, multiples), and those multiples.
        `frequencies` are then the fundamentals, and `amplitudes` those of the lowest multiple.
    ids : ndarray or None
        From `Tracker.update`: the number of each line's track.
    clutter : ndarray or None
        If `clutter` was given: that part of the signal, shaped like `x` and left out of it.
    """

    x: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    frequency_errors: np.ndarray
    amplitude_errors: np.ndarray
    noise: float
    residual: float
    outside: Lines
    offset: float | np.ndarray
    real: bool
    status: Status
    solve_time: float
    decays: np.ndarray = _ABSENT
    decay_errors: np.ndarray = _ABSENT
    widths: np.ndarray = _ABSENT
    snr: np.ndarray = _ABSENT
    outliers: np.ndarray = _ABSENT
    baseline: np.ndarray = _ABSENT
    outside_decays: np.ndarray = _ABSENT
    _floor: Floor = field(default=_ABSENT)
    _signal: Signal = field(default=_ABSENT)
    _placement: Placement = field(default=_ABSENT)
    uncorrelated: bool = False
    bumps: Bumps = _ABSENT
    chirps: np.ndarray = _ABSENT
    extents: np.ndarray = _ABSENT
    harmonics: np.ndarray | None = None
    multiples: np.ndarray | None = None
    ids: np.ndarray | None = None
    clutter: np.ndarray | None = None

    def __post_init__(self) -> None:
        """The first release had steady lines in white noise. It did not keep its samples, so has no `snr`."""
        count, dimensions = self.frequencies.shape
        if self.bumps is None:
            extents = np.tile([-np.inf, np.inf], (count, 1))
            self.__dict__.update(bumps=Bumps.none(dimensions), chirps=np.zeros((count, dimensions)), extents=extents)
        if self._signal is not None:
            return
        x, amplitudes = np.asarray(self.x), np.concatenate([self.amplitudes, self.outside.amplitudes])
        columns = amplitudes if amplitudes.ndim == 2 else amplitudes[:, None]
        axis = None
        if amplitudes.ndim == 2:
            axis = max((axis for axis in range(x.ndim) if x.shape[axis] == columns.shape[1]), default=x.ndim - 1)
        offsets = np.broadcast_to(self.offset, columns.shape[1])
        baseline = np.zeros_like(x) + offsets.reshape([-1 if own == axis else 1 for own in range(x.ndim)])
        poles = np.concatenate([self.frequencies, self.outside.frequencies]) + 0j
        defaults = {
            **{name: np.zeros((count, dimensions)) for name in ("decays", "decay_errors", "widths")},
            "snr": np.full(count, np.nan),
            "outliers": np.zeros(x.shape, bool),
            "baseline": baseline,
            "outside_decays": np.zeros(self.outside.frequencies.shape),
            "_floor": Floor(self.noise**2),
            "_signal": Signal(poles, columns, Trend(0, np.zeros(dimensions), offsets[None]), self.real),
            "_placement": Placement((0,) * dimensions, np.ones(dimensions), (None,) * dimensions, axis),
        }
        self.__dict__.update({name: value for name, value in defaults.items() if getattr(self, name) is None})

    @classmethod
    def deferred(cls, source: Source, row: int) -> "Estimate":
        """One whose fields are made when they are first read, since a large batch would not fit in memory."""
        result = object.__new__(cls)
        object.__setattr__(result, "_source", (source, row))
        return result

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in self.__dict__.items() if name != "_source"}
        return {entry.name: getattr(self, entry.name) for entry in fields(self)} | own

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def floor(self, frequencies: Any) -> np.ndarray:
        """The noise's spectrum at points of shape (k, d), in the units of `fs`. White noise gives `noise²`."""
        rates = self._placement.rates
        return self._floor(point_rows("frequencies", frequencies, len(rates)) / rates)

    def predict(self, positions: Any) -> np.ndarray:
        """The fitted signal at any positions, which take the forms that `estimate` accepts.

        On a grid, sample k lies at k/fs. Beyond the record the baseline keeps the value at its end.
        """
        places, layout = self._placement.locate(positions)
        return self._placement.arranged(self._signal(places.T), layout)

    def _columns(self, unit: str) -> dict[str, list[str]]:
        """Those beside frequency and amplitude. Most appear only if some line has an entry."""
        columns = _decay_columns(self.decays, self.decay_errors, unit)
        several = self.frequencies.shape[1] > 1
        if not several and unit != DELAY and self.decays.any():
            pairs = zip(self.frequencies[:, 0], self.decays[:, 0], strict=True)
            columns["Q"] = [f"{math.pi * abs(f) / decay:.4g}" if decay > 0 else "-" for f, decay in pairs]
        for axis, widths in enumerate(self.widths.T):
            if widths.any():
                columns["width" + (f" {axis}" if several else "")] = [f"{w:.2g}" for w in widths]
        for axis, chirps in enumerate(self.chirps.T):
            if chirps.any():
                columns["chirp" + (f" {axis}" if several else "")] = [f"{chirp:.4g}" for chirp in chirps]
        for head, times in zip(("starts", "ends"), self.extents.T, strict=True):
            if np.isfinite(times).any():
                columns[head] = [f"{time:.6g}" if np.isfinite(time) else "-" for time in times]
        if self.harmonics is not None and self.multiples is not None:
            sizes = np.sqrt((np.abs(np.atleast_3d(self.harmonics)) ** 2).mean(axis=2))
            columns |= {
                f"×{m}": [f"{a:.3g}" for a in own] for m, own in zip(self.multiples[:16], sizes.T, strict=False)
            }
        columns |= {} if self.ids is None else {"id": [str(number) for number in self.ids]}
        return columns | ({"SNR (dB)": [f"{snr:.1f}" for snr in self.snr]} if np.isfinite(self.snr).all() else {})

    def _findings(self) -> str:
        notes = []
        if self._floor.profiles:
            notes.append(f"coloured noise, whose floor spans {self._floor.decibels:.0f} dB")
        if not self._signal.trend.is_constant:
            sizes = self.baseline if self.real else np.abs(self.baseline)
            notes.append(
                f"a baseline from {np.nanmin(sizes):.6g} to {np.nanmax(sizes):.6g}"
                + ("" if self.real else " in size")
                + (", which jumps" if self._signal.trend.jumps else "")
            )
        if self.clutter is not None:
            notes.append(f"clutter of RMS {np.sqrt(np.nanmean(np.abs(self.clutter) ** 2)):.3g}, left out of x")
        if count := int(np.count_nonzero(self.outliers)):
            notes.append(f"{count} outlier{'s' if count > 1 else ''}, set aside")
        return f"\nAlso found: {'; '.join(notes)}" if notes else ""

    def _leaves_most_out(self) -> bool:
        """Whether x has less power than the bumps."""
        power = self.bumps.powers.sum()
        return bool(power > 0 and power > np.nanmean(np.abs(self.x - self.baseline) ** 2))

    def _bump_notes(self) -> str:
        text = ""
        for centre, width, power in list(zip(*self.bumps, strict=True))[:3]:
            place = ", ".join(f"{f:.5g} ± {w:.2g}" for f, w in zip(centre, width, strict=True))
            text += f"\nA bump, too broad for a line: at {place}, with RMS size {math.sqrt(power):.3g}"
        if self._leaves_most_out():
            text += "\nMost of what lies in the prior is too broad to be in x; `reconstruct` gives the whole signal"
        return text

    def summary(self, rows: int | None = None, unit: str = "") -> str:
        """The printed result, with up to `rows` lines or with all. `unit` names that of the frequencies."""
        model = "complex exponentials"
        if self.real:
            model = f"real cosines, offset {math.fsum(np.ravel(self.offset)) / np.size(self.offset):.6g}"
        if self.uncorrelated:
            model += "; uncorrelated sources, from the covariance"
        lines = table(Lines(self.frequencies, self.amplitudes), self.frequency_errors, rows, self._columns(unit), unit)
        text = f"Estimate: {self.status}; {model}; noise {self.noise:.3g}, residual {self.residual:.2g}\n{lines}"
        if len(self.outside.frequencies):
            # No Q: without a band, nothing says in which period these frequencies lie.
            decays = _decay_columns(self.outside_decays, 0 * self.outside_decays, unit)
            text += f"\nOutside the prior:\n{table(self.outside, None, rows and _OUTSIDE_ROWS, decays, unit)}"
        return text + self._bump_notes() + self._findings()

    def __repr__(self) -> str:
        return self.summary(TABLE_ROWS)


class _Deferrable:
    """Is reached only for a field that an instance lacks, because it is deferred or from an earlier release."""

    def __init__(self, name: str, default: Any) -> None:
        self._name, self._default = name, default

    def __get__(self, instance: Estimate | None, owner: type) -> Any:
        if instance is None or "_source" not in instance.__dict__:
            return self._default
        source, row = instance.__dict__["_source"]
        return instance.__dict__.setdefault(self._name, source.field(self._name, row))


for _field in fields(Estimate):
    setattr(Estimate, _field.name, _Deferrable(_field.name, getattr(Estimate, _field.name, None)))
