"""Lines as the package holds them, lines as the user gets them, and their sum."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._core.model.sampling import CHUNK, khatri_rao
from mdfs_admm._core.model.units import DELAY, per_axis

# A printed result stays on one screen.
TABLE_ROWS = 12
# A value is printed with this many digits; from that size on with more, up to the last, if its error needs them.
_DIGITS, _LARGE, _MOST_DIGITS = 8, 1e4, 13


class Lines(NamedTuple):
    """Spectral lines, strongest first.

    Attributes
    ----------
    frequencies : ndarray, shape (r, d)
    amplitudes : ndarray, shape (r,) or (r, snapshots)
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray

    def __str__(self) -> str:
        return table(self)


class Bumps(NamedTuple):
    """What stands out in the prior but is too broad for a line, strongest first.

    Attributes
    ----------
    frequencies, widths : ndarray, shape (k, d)
        Centres and RMS widths, in the units of `fs`.
    powers : ndarray, shape (k,)
        Mean squares.
    """

    frequencies: np.ndarray
    widths: np.ndarray
    powers: np.ndarray

    @classmethod
    def none(cls, dimensions: int) -> "Bumps":
        return cls(np.zeros((0, dimensions)), np.zeros((0, dimensions)), np.zeros(0))


def _number(value: float, error: float | None) -> str:
    digits = _DIGITS
    if abs(value) >= _LARGE:
        digits = (
            int(np.clip(math.log10(abs(value) / error) + 2.5, _DIGITS, _MOST_DIGITS)) if error else _MOST_DIGITS - 1
        )
    return f"{value:.{digits}g}" + ("" if error is None else f" ± {error:.2g}")


def table(
    lines: Lines,
    errors: np.ndarray | None = None,
    rows: int | None = TABLE_ROWS,
    extra: dict[str, list[str]] | None = None,
    unit: str = "",
) -> str:
    """A row per line. Several snapshots are summed up by their RMS amplitude. `extra` has further columns."""
    frequencies, amplitudes = lines
    if len(frequencies) == 0:
        return "  no lines"
    heads = [
        f"{'delay' if own == DELAY else 'frequency'} {axis}" + (f" ({own})" if own else "")
        for axis, own in enumerate(per_axis(unit, frequencies.shape[1]))
    ]
    cells = [heads + (["amplitude", "phase (rad)"] if amplitudes.ndim == 1 else ["RMS amplitude"])]
    for line, amplitude in enumerate(amplitudes[:rows]):
        row = [
            _number(value, None if errors is None else errors[line, axis])
            for axis, value in enumerate(frequencies[line])
        ]
        row.append(f"{math.hypot(*np.abs(amplitude).flat) / math.sqrt(amplitude.size):.6g}")
        cells.append(row + ([f"{np.angle(amplitude):z.4f}"] if amplitudes.ndim == 1 else []))
    for head, column in (extra or {}).items():
        cells = [[*row, text] for row, text in zip(cells, [head, *column], strict=False)]
    return aligned(cells, len(frequencies))


def aligned(cells: list[list[str]], count: int) -> str:
    """The heads and the rows in columns, and how many of `count` rows were left out."""
    widths = [max(len(text) for text in column) + 2 for column in zip(*cells, strict=True)]
    printed = ["".join(text.rjust(width) for text, width in zip(row, widths, strict=True)) for row in cells]
    hidden = count - len(cells) + 1
    return "\n".join([*printed, f"  and {hidden} weaker"] if hidden > 0 else printed)


def exponentials(frequencies: np.ndarray, shape: tuple[int, ...], *, centred: bool) -> list[np.ndarray]:
    """For each axis, the table of exp(2πi f k) with a row per frequency; k counts from 0 or from the middle."""
    return [
        np.exp(2j * np.pi * wrap(np.outer(frequencies[:, axis], np.arange(n) - centred * (n - 1) / 2)))
        for axis, n in enumerate(shape)
    ]


def _chunks(count: int, shape: tuple[int, ...], snapshots: int) -> list[slice]:
    step = max(1, CHUNK // (math.prod(shape[1:]) * snapshots + shape[0]))
    return [slice(start, start + step) for start in range(0, count, step)]


def superpose(
    frequencies: np.ndarray, amplitudes: np.ndarray, shape: tuple[int, ...], decays: np.ndarray | None = None
) -> np.ndarray:
    """Σ c·exp((2πi f − decay)·k), of shape (N_D, snapshots)."""
    snapshots = amplitudes.shape[1]
    signal = np.zeros((shape[0], math.prod(shape[1:]) * snapshots), complex)
    for rows in _chunks(len(frequencies), shape, snapshots):
        tables = exponentials(frequencies[rows], shape, centred=False)
        if decays is not None:
            tables = [
                t * np.exp(-np.outer(d, np.arange(t.shape[1]))) for t, d in zip(tables, decays[rows].T, strict=True)
            ]
        first, *rest = tables
        signal += first.T @ khatri_rao([*rest, amplitudes[rows]])
    return signal.reshape(-1, snapshots)


def correlate(signal: np.ndarray, frequencies: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """a(f)ᴴ x for each f: the adjoint of `superpose`."""
    snapshots = signal.shape[1]
    result = np.empty((len(frequencies), snapshots), complex)
    for rows in _chunks(len(frequencies), shape, snapshots):
        first, *rest = exponentials(-frequencies[rows], shape, centred=False)
        partial = (first @ signal.reshape(shape[0], -1)).reshape(len(first), -1, snapshots)
        result[rows] = np.einsum("lk,lks->ls", khatri_rao([np.ones((len(first), 1)), *rest]), partial)
    return result


def superpose_at(
    frequencies: np.ndarray, amplitudes: np.ndarray, places: np.ndarray, decays: np.ndarray | None = None
) -> np.ndarray:
    """Σ c·exp((2πi f − decay)·t) at `places` of shape (d, m), as an array (m, snapshots). NaN places give NaN."""
    signal = np.empty((places.shape[1], amplitudes.shape[1]), complex)
    step = max(1, CHUNK // (4 * len(frequencies) + 1))
    for start in range(0, len(signal), step):
        times = np.nan_to_num(places[:, start : start + step].T)
        exponents = 2j * np.pi * wrap(times @ frequencies.T)
        signal[start : start + step] = (
            np.exp(exponents if decays is None else exponents - times @ decays.T) @ amplitudes
        )
    signal[np.isnan(places).any(axis=0)] = np.nan
    return signal


def correlate_at(signal: np.ndarray, frequencies: np.ndarray, places: np.ndarray) -> np.ndarray:
    """a(f)ᴴ x for each f, of a signal at `places`. Times and frequencies only change roles."""
    return superpose_at(places.T, signal, -frequencies.T)


@dataclass(frozen=True, eq=False)
class Tones:
    """Lines inside the package: in cycles per sample, each with its box and a row of amplitudes.

    Phases refer to the middle of the grid, where they do not depend on a small change of frequency.
    """

    frequencies: np.ndarray
    boxes: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def none(cls, dimensions: int, snapshots: int) -> "Tones":
        return cls(np.zeros((0, dimensions)), np.zeros(0, np.intp), np.zeros((0, snapshots), complex))

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, rows: Any) -> "Tones":
        return Tones(self.frequencies[rows], self.boxes[rows], self.amplitudes[rows])

    @property
    def strengths(self) -> np.ndarray:
        return np.linalg.norm(self.amplitudes, axis=1)

    @property
    def ranking(self) -> np.ndarray:
        """The rows, strongest first."""
        return np.argsort(-self.strengths, kind="stable")

    def from_origin(self, shape: tuple[int, ...]) -> np.ndarray:
        """The amplitudes with their phases at the first sample, as the user counts them."""
        turns = wrap(self.frequencies * ((np.array(shape) - 1) / 2)).sum(axis=1)
        return self.amplitudes * np.exp(-2j * np.pi * turns)[:, None]

    def signal(self, shape: tuple[int, ...]) -> np.ndarray:
        return superpose(self.frequencies, self.from_origin(shape), shape)

    def report(self, prior: Prior, shape: tuple[int, ...], unit: float, *, snapshots: bool) -> Lines:
        ranked = self[self.ranking]
        amplitudes = unit * ranked.from_origin(shape)
        return Lines(prior.report(ranked.frequencies, ranked.boxes), amplitudes if snapshots else amplitudes[:, 0])
